"""Steps and transcripts to make a report from, without running the stages."""

import numpy as np
from scenes import RATE, voice

from bss_tracking_ros.core import types
from bss_tracking_ros.core.types import BLOCK, Span, Track, Tracks, Transcript


def steps_of(
    samples, first=0, speakers=lambda time: {}, heading=lambda time: 0, dead=(), rate=RATE
):
    """Steps with no stage behind them. `speakers` gives each id's azimuth in degrees.

    Every speaker talks, is measured where they are, and has microphone 1's audio, halved.
    """
    for at in range(0, len(samples), size := BLOCK * rate // RATE):
        block = samples[at : at + size].astype("float32")
        span = Span(first + at, len(block), rate)
        live = {n: np.radians((a + 180) % 360 - 180) for n, a in speakers(span.end_time).items()}
        azimuth = np.array(list(live.values()), "float32")
        zero = np.zeros_like(azimuth)
        measurements = types.Measurements(span, zero, azimuth, zero, zero, zero + 1, zero, zero)
        tracks = tuple(Track(n, 0, a, 0.0, 1.0) for n, a in live.items())
        audio = tuple(types.SpeakerAudio(span, n, 0, block[:, 1] / 2) for n in live)
        yaw = np.radians(heading(span.end_time))
        yield types.Step(
            types.Block(span, block),
            dead,
            measurements,
            Tracks(span, tracks, types.RobotPose.facing(yaw)),
            audio,
        )


def voices(seconds):
    return np.stack([voice(seconds, (0, seconds), seed=seed) for seed in range(4)], axis=1)


def transcript_of(speaker, start, end, text, confidence=0.5):
    span = Span(round(start * RATE), round((end - start) * RATE))
    return Transcript(span, Track(speaker, 0, np.pi / 2, 0, 1), text, "en", confidence)
