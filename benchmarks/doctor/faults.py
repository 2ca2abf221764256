"""Count what `bss-tracking doctor` finds in healthy scenes, and in damaged copies of them.

    python -m benchmarks.doctor.faults FOLDER... [--render SPEECH] [--count 24] [--seed 0]

A scene is any folder under FOLDER with mixture.* and array.yaml. With --render, the first FOLDER
is filled beforehand with rooms in which one person speaks from two directions in turn, on arrays of
2 to 16 microphones. SPEECH holds dry 16 kHz utterances. These scenes have a from.txt, for --from.
"""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile as sf
from scipy.signal import fftconvolve, istft, lfilter, stft
from scipy.spatial.distance import pdist

from benchmarks.support import options
from benchmarks.support.commands import mixture_file
from benchmarks.support.geometry import circle, cube
from benchmarks.support.voices import by_speaker, read_utterance
from bss_tracking_ros import MicrophoneArray, load_array
from bss_tracking_ros.core.types import RATE, Floats
from bss_tracking_ros.doctor.diagnosis import Diagnosis, diagnose
from bss_tracking_ros.doctor.excerpt import take_excerpt
from bss_tracking_ros.doctor.order import symmetries
from bss_tracking_ros.io.array_file import array_text
from bss_tracking_ros.io.presets import preset_names


@dataclass
class Case:
    """A recording and an array file for the doctor, and what it should say of them."""

    name: str
    audio: Floats
    array: MicrophoneArray | None
    topics: tuple[str, ...] = ()  # of the findings that name the fault; none for a healthy case
    channel: int | None = None  # which such a finding must name
    azimuths: tuple[float, ...] = ()  # radians, as for --from
    is_right: Callable[[MicrophoneArray], bool] | None = None  # checks a proposed array file


def layouts(rng: np.random.Generator) -> list[Floats]:
    """Microphone positions: the presets, a large circle, a line, random ones, and a cube."""
    return [
        *(load_array(name).microphones for name in preset_names("array")),
        circle(16, 0.12),
        np.outer(np.arange(8) * 0.04, [0, 1, 0]),
        *(rng.uniform(-0.08, 0.08, (count, 3)) * [1, 1, 0] for count in (3, 5, 12)),
        *(rng.uniform(-0.12, 0.12, (count, 3)) for count in (4, 6, 10, 16)),
        rng.uniform(-0.08, 0.08, (6, 3)) * [0, 1, 1],
        rng.uniform(-0.35, 0.35, (8, 3)) * [1, 1, 0.3],
        cube(0.12),
    ]


def render(out: Path, speech: list[Path], index: int, seed: int) -> None:
    """Write a scene in which one person speaks for 5 s each from two stated directions."""
    from bss_tracking_ros.evaluation.room import Room, diffuse_noise

    rng = np.random.default_rng([seed, index])
    choices = layouts(rng)
    array = MicrophoneArray(MicrophoneArray(choices[index % len(choices)]).centred.round(4))
    room = Room((rng.uniform(4.6, 8), rng.uniform(4.6, 6), 2.8), rng.uniform(0.2, 0.7))
    centre = np.array([*(np.array(room.size[:2]) / 2 + rng.uniform(-0.3, 0.3, 2)), 1.1])
    actual = array.microphones + rng.normal(0, 0.0005, array.microphones.shape)
    stated = rng.choice([0, 45, 180]) + np.array([0, rng.choice([-90, 90])])
    takes = []
    for azimuth in np.radians(stated + rng.uniform(-8, 8, 2)):
        dry = np.resize(read_utterance(speech[rng.integers(len(speech))]), 5 * RATE)
        direction = np.array([np.cos(azimuth), np.sin(azimuth), rng.uniform(0, 0.6)])
        responses = room.responses(centre + rng.uniform(0.7, 1.8) * direction, centre + actual)
        wet = fftconvolve(np.pad(dry / dry.std(), (0, RATE))[None], responses, axes=1)
        takes.append(wet[:, : 6 * RATE].T)
    audio = np.concatenate(takes)
    audio /= audio.std()
    audio += diffuse_noise(actual, len(audio), rng) * 10 ** (-rng.uniform(12, 35) / 20)
    audio += rng.standard_normal(audio.shape) * 10 ** (-rng.uniform(30, 45) / 20)
    audio *= 10 ** (rng.uniform(-1.5, 1.5, len(array)) / 20)
    out.mkdir(parents=True, exist_ok=True)
    sf.write(out / "mixture.wav", 0.5 * audio / np.abs(audio).max(), RATE)
    (out / "array.yaml").write_text(array_text(array))
    (out / "from.txt").write_text(",".join(map(str, stated)))


def gain_control(signal: Floats) -> Floats:
    """An automatic gain control with a time constant of 0.2 s."""
    power = lfilter([1 / 3200], [1, 1 / 3200 - 1], signal**2)
    return 0.5 * signal * signal.std() / np.sqrt(power + 0.003 * signal.var())


def suppress_noise(signal: Floats) -> Floats:
    """Spectral subtraction, with a floor at -20 dB."""
    spectrum = stft(signal, nperseg=512)[2]
    power = np.abs(spectrum) ** 2 + 1e-20
    noise = 6 * np.percentile(power, 20, axis=1, keepdims=True)
    return istft(spectrum * np.maximum(1 - noise / power, 0.1))[1][: len(signal)]


def cases(folder: Path, rng: np.random.Generator) -> Iterator[Case]:
    """A scene as it is, and then with each fault that its array allows."""
    audio = sf.read(mixture_file(folder), dtype="float32")[0]
    array = load_array(folder / "array.yaml")
    used = array.used_channels
    yield Case("healthy", audio, array)
    yield Case("healthy, no array", audio, None)
    start = rng.integers(len(audio) - 3 * RATE)
    yield Case("healthy, 3 s", audio[start : start + 3 * RATE], array)

    target, other = map(int, rng.choice(used, 2, replace=False))
    healthy = audio[:, target]
    noise = rng.standard_normal(len(healthy)) * healthy.std()
    limit = np.percentile(np.abs(healthy), 99)
    not_a_microphone = "processed", "playback", "noise", "unrelated"
    damages = {
        "dead": (1e-3 * noise, ("dead",)),
        "noise only": (noise, ("noise",)),
        "copy": (0.7 * audio[:, other], ("copy", "firmware")),
        "clipped 1 %": (healthy.clip(-limit, limit), ("clipped",)),
        "offset": (healthy + 0.1, ("offset",)),
        "inverted": (-healthy, ("polarity",)),
        "beam, 20 ms late": (np.roll(audio[:, used].mean(axis=1), 320), not_a_microphone),
        "gain control": (gain_control(healthy), not_a_microphone),
        "noise suppression": (suppress_noise(healthy), not_a_microphone),
    }
    for name, (signal, topics) in damages.items():
        damaged = audio.copy()
        damaged[:, target] = signal
        # Of two channels that differ, either may be the odd one.
        yield Case(
            name, damaged, array, topics, None if len(used) == 2 or name == "copy" else target
        )

    def changed(channels: list[int], factor: float = 1) -> MicrophoneArray:
        return MicrophoneArray(array.microphones * factor, channels, array.playback_channel)

    def congruent(proposal: MicrophoneArray, tolerance: float = 0.03) -> bool:
        """Whether the proposal has the true distances between all channels."""
        if sorted(proposal.used_channels) != sorted(used):
            return False
        positions = proposal.microphones[[proposal.used_channels.index(c) for c in used]]
        return np.allclose(pdist(positions), pdist(array.microphones), rtol=tolerance)

    def exact(proposal: MicrophoneArray) -> bool:
        """Whether it is also turned rightly. Azimuths do not show whether it is upside down."""
        positions = proposal.centred[[proposal.used_channels.index(c) for c in used]]
        return congruent(proposal) and np.allclose(
            positions[:, :2], array.centred[:, :2], atol=3e-3
        )

    swap = [{target: other, other: target}.get(channel, channel) for channel in used]
    shuffle = list(map(int, rng.permutation(used)))
    for name, channels in {"two swapped": swap, "shuffled": shuffle}.items():
        if not congruent(changed(channels)):
            yield Case(name, audio, changed(channels), ("order", "shape"), is_right=congruent)
    for factor in (0.5, 2, 10):
        if factor * pdist(array.microphones).max() < 2:
            yield Case(
                f"scale x {factor}", audio, changed(used, factor), ("scale",), is_right=congruent
            )

    if (folder / "from.txt").exists():
        stated = tuple(np.radians([float(a) for a in (folder / "from.txt").read_text().split(",")]))
        yield Case("healthy, --from", audio, array, azimuths=stated)
        turned = [used[index] for index in rng.choice(symmetries(array))]
        mirrored = MicrophoneArray(array.microphones * [1, -1, 1])
        wrong = {"shuffled": changed(shuffle), "turned": changed(turned), "mirrored": mirrored}
        for name, wrong_array in wrong.items():
            if not exact(wrong_array):
                topics = "order", "bearing", "shape"
                yield Case(f"{name}, --from", audio, wrong_array, topics, None, stated, exact)


def outcomes(case: Case, result: Diagnosis) -> Iterator[str]:
    """What the doctor made of the case, and whether any array file that it proposes is right."""
    faults = result.faults
    if not case.topics:
        yield "false alarm" if faults else "clean"
        return
    named = any(f.topic in case.topics and case.channel in (None, *f.channels) for f in faults)
    unchecked = any(
        not f.fault and f.topic in {"speech", *case.topics} - {"bearing"} for f in result.findings
    )
    yield (
        "found" if named else "misnamed" if faults else "said unchecked" if unchecked else "missed"
    )
    if case.is_right and faults and result.proposal is not None:
        yield "right file" if case.is_right(result.proposal) else "wrong file"


def main() -> None:
    parser = options.parser(__doc__)
    parser.add_argument("folders", type=Path, nargs="+", metavar="FOLDER")
    parser.add_argument("--render", type=Path, metavar="SPEECH")
    options.add_count(parser, "--count", 24, "rooms to render")
    parser.add_argument("--seed", type=options.at_least(0), default=0)
    arguments = parser.parse_args()
    if arguments.render:
        speech = [file for files in by_speaker(arguments.render, 1) for file in files]
        for index in range(arguments.count):
            render(arguments.folders[0] / f"{index:02}", speech, index, arguments.seed)
    scenes = sorted(path.parent for top in arguments.folders for path in top.rglob("mixture.*"))
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    slowest = 0.0
    for index, scene in enumerate(scenes):
        for case in cases(scene, np.random.default_rng([arguments.seed, index])):
            start = time.process_time()
            result = diagnose(take_excerpt([case.audio], RATE), case.array, case.azimuths)
            slowest = max(slowest, time.process_time() - start)
            verdicts = list(outcomes(case, result))
            counts[case.name].update(["cases", *verdicts])
            if set(verdicts) - {"clean", "found", "right file"}:
                topics = [f.topic + "".join(f" {c}" for c in f.channels) for f in result.faults]
                print(f"{scene.name}: {case.name}: {', '.join(verdicts)} {topics}", flush=True)
    for name, count in counts.items():
        print(f"{name:20}", ", ".join(f"{n} {outcome}" for outcome, n in count.most_common()))
    print(f"{len(scenes)} scenes; the slowest case took {slowest:.1f} s of CPU")


if __name__ == "__main__":
    main()
