"""Render demo/three_talkers.flac and its truth: three Piper voices around a ReSpeaker USB array.

pip install ".[simulate]" piper-tts huggingface_hub && python tools/make_demo_scene.py
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile as sf
import soxr
from huggingface_hub import hf_hub_download
from piper import PiperVoice

from bss_tracking_ros import load_array
from bss_tracking_ros.core.types import RATE, Floats
from bss_tracking_ros.evaluation.room import STEP, Room, diffuse_noise

ROOM = Room((6.0, 5.0, 2.8), t60=0.3)
CENTRE = np.array([3.1, 2.4, 1.1])  # the array's position, in metres
SPEAKING_POWER = 0.02  # speech of unit power counts as speaking in frames above this


class Talker(NamedTuple):
    voice: str  # its name in rhasspy/piper-voices
    azimuths_deg: tuple[float, float]  # at the start and at the end
    distance: float  # metres
    lines: dict[float, str]  # by the second at which each starts


TALKERS = [
    Talker("en_US-ljspeech-medium", (-70, 20), 1.3, {
        0.8: "Good morning, robot. Could you bring the blue folder to the meeting room?",
        6.6: "It should be on the second shelf, next to the printer.",
        12.8: "Thank you. I will wait for you by the window.",
    }),
    Talker("en_US-john-medium", (130, 230), 1.5, {
        3.2: "The delivery arrived early today, and the boxes are still in the corridor.",
        9.6: "Somebody has to move them before lunch, or nobody will get past.",
    }),
    Talker("en_GB-cori-high", (100, 80), 1.2, {
        8.0: "Has anyone seen my keys?",
        13.6: "Never mind, they were in my coat all along.",
    }),
]  # fmt: skip


def speak(name: str, lines: dict[float, str], seconds: int) -> Floats:
    """The lines in the voice `name`, each at unit power, cut off after `seconds`."""
    locale, person, quality = name.split("-")
    stem = f"en/{locale}/{person}/{quality}/{name}.onnx"
    model, config = (hf_hub_download("rhasspy/piper-voices", stem + end) for end in ("", ".json"))
    voice = PiperVoice.load(model, config)
    signal = np.zeros(seconds * RATE)
    for time, text in lines.items():
        audio = np.concatenate([chunk.audio_float_array for chunk in voice.synthesize(text)])
        audio = soxr.resample(audio, voice.config.sample_rate, RATE)
        stretch = signal[int(time * RATE) :][: len(audio)]
        stretch += audio[: len(stretch)] / audio.std()
    return signal


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "demo")
    parser.add_argument("--seconds", type=int, default=18, help="later lines are left out")
    arguments = parser.parse_args()
    folder, seconds = arguments.out, arguments.seconds
    if seconds < 2:
        parser.error("--seconds must be at least 2")
    array = load_array("respeaker_usb_4")
    times = np.arange(seconds * RATE // STEP + 1) * STEP / RATE
    microphones = np.broadcast_to(CENTRE + array.microphones, (len(times), len(array), 3))
    mixture = np.zeros((seconds * RATE, len(array)))
    rows = ["time,talker,azimuth_deg,speaking"]
    for talker, (voice, ends, distance, all_lines) in enumerate(TALKERS):
        lines = {time: text for time, text in all_lines.items() if time < seconds}
        if not lines:
            continue
        azimuth = np.radians(np.linspace(*ends, len(times)))
        offset = distance * np.stack([np.cos(azimuth), np.sin(azimuth), 0.3 + 0 * times], axis=1)
        dry = speak(voice, lines, seconds)
        mixture += ROOM.render(dry, CENTRE + offset, microphones)[0]
        speaking = np.mean(dry.reshape(-1, 2 * STEP) ** 2, axis=1) > SPEAKING_POWER
        degrees = (np.degrees(azimuth[1::2]) + 180) % 360 - 180
        for time, angle, on in zip(times[1::2], degrees, speaking, strict=True):
            rows.append(f"{time:.2f},{talker},{angle:.1f},{on:d}")
    rng = np.random.default_rng(0)
    mixture += 0.05 * mixture.std() * diffuse_noise(array.microphones, len(mixture), rng)
    stream = np.zeros((len(mixture), 6))  # the device's processed and playback channels stay silent
    stream[:, array.channels] = 0.5 * mixture / np.abs(mixture).max()
    folder.mkdir(parents=True, exist_ok=True)
    sf.write(folder / "three_talkers.flac", stream, RATE)
    (folder / "truth.csv").write_text("\n".join(rows) + "\n")


if __name__ == "__main__":
    main()
