"""Render a moving source in a shoebox room with pyroomacoustics' image source method.

The demo and the random rooms are rendered with this, so their sound depends on it. Its images end
at order 20, so a reverberant room decays faster than its `t60` says. Use `render` for new scenes:
it has no such error.
"""

from dataclasses import dataclass

import numpy as np
import pyroomacoustics as pra
from scipy.signal import fftconvolve

from bss_tracking_ros.core.types import RATE, Floats

STEP = 800  # samples between the points of a path: 50 ms
_SOURCE_MOVE = 0.02  # metres that the source moves before its response is recomputed
_MICROPHONE_MOVE = 0.002  # metres that a microphone moves before the response is recomputed
_MAX_ORDER = 20  # the most reflections that an image source may have
_EARLY = 0.05  # seconds of a response that count as the talker, not the room


@dataclass(frozen=True)
class Room:
    """A shoebox: its size in metres and its reverberation time in seconds."""

    size: tuple[float, float, float]
    t60: float

    def responses(self, source: Floats, microphones: Floats) -> Floats:
        """Impulse responses (n_microphones, n_taps) from `source` (3,) to `microphones`."""
        absorption, order = pra.inverse_sabine(self.t60, self.size)
        room = pra.ShoeBox(
            self.size, RATE, materials=pra.Material(absorption), max_order=min(order, _MAX_ORDER)
        )
        room.add_source(source).add_microphone_array(microphones.T).compute_rir()
        length = min(len(response) for (response,) in room.rir)
        return np.array([response[:length] for (response,) in room.rir])

    def render(self, signal: Floats, path: Floats, microphones: Floats) -> tuple[Floats, Floats]:
        """What the microphones hear of `signal` (n_samples,), and its early part at the first.

        `path` (n_steps, 3) and `microphones` (n_steps, n_microphones, 3) hold a position every
        `STEP` samples. The result has shapes (n_samples, n_microphones) and (n_samples,).
        """
        fade = np.bartlett(2 * STEP + 1)[:-1]
        padded = np.pad(signal, (STEP, 2 * STEP))
        image = np.zeros((microphones.shape[1] + 1, len(padded) + 2 * RATE))
        computed_at = None
        for step in range(len(signal) // STEP + 1):
            piece = padded[step * STEP : (step + 2) * STEP] * fade
            if not piece.any():
                continue
            if (
                computed_at is None
                or np.linalg.norm(path[step] - path[computed_at]) > _SOURCE_MOVE
                or np.abs(microphones[step] - microphones[computed_at]).max() > _MICROPHONE_MOVE
            ):
                computed_at = step
                full = self.responses(path[step], microphones[step])[:, :RATE]
                direct = np.linalg.norm(path[step] - microphones[step, 0]) / pra.constants.get("c")
                early = full[0] * (np.arange(full.shape[1]) < (direct + _EARLY) * RATE)
                responses = np.vstack([full, early])
            wet = fftconvolve(piece[None], responses, axes=1)
            image[:, step * STEP : step * STEP + wet.shape[1]] += wet
        image = image[:, STEP : STEP + len(signal)]
        return image[:-1].T, image[-1]


def diffuse_noise(microphones: Floats, n_samples: int, rng: np.random.Generator) -> Floats:
    """Pink noise (n_samples, n_microphones) of unit power that comes from all around."""
    frequency = np.fft.rfftfreq(n_samples, 1 / RATE)
    distance = np.linalg.norm(microphones[:, None] - microphones, axis=-1)
    coarse = np.linspace(0, RATE / 2, 257)
    coherence = np.sinc(2 * coarse[:, None, None] * distance / pra.constants.get("c"))
    mixing = np.linalg.cholesky(coherence + 1e-3 * np.eye(len(microphones)))
    white = np.fft.rfft(rng.standard_normal((n_samples, len(microphones))), axis=0)
    nearest = np.round(frequency / coarse[1]).astype(int)
    spectrum = np.einsum("fij,fj->fi", mixing[nearest], white)
    noise = np.fft.irfft(spectrum / np.sqrt(frequency + 100)[:, None], n_samples, axis=0)
    return noise / noise.std()
