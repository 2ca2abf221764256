"""Turn each speaker's spectra into a stream of samples that knows its place in the input."""

import numpy as np

from bss_tracking_ros.core.stft import OVERLAP, Synthesis
from bss_tracking_ros.core.types import Floats, Span, SpeakerAudio


class Stream:
    """One speaker's stream, from the frame that ends a hop after `first_hop`, a sample index.

    Samples before `earliest` are dropped: they precede the input, or have been sent already.
    """

    def __init__(self, speaker: int, slot: int, first_hop: int, earliest: int) -> None:
        self._speaker, self.slot = speaker, slot
        self._next = first_hop - OVERLAP
        self._earliest = earliest
        self._synthesis = Synthesis()

    def write(self, spectra: np.ndarray, span: Span) -> SpeakerAudio:
        """The samples that `spectra` (n_frames, n_bins), made from the block `span`, complete."""
        samples = self._synthesis.process(spectra)
        return self._piece(samples[: span.end_sample - self._next], span.last)

    def close(self) -> SpeakerAudio:
        """The last piece, which fades out."""
        return self._piece(self._synthesis.tail(), True)

    def _piece(self, samples: Floats, last: bool) -> SpeakerAudio:
        start = max(self._next, self._earliest)
        skipped, self._next = start - self._next, self._next + len(samples)
        samples = samples[skipped:]
        return SpeakerAudio(Span(start, len(samples), last=last), self._speaker, self.slot, samples)
