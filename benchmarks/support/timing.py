"""Time whole pipelines in this process."""

import time
from collections.abc import Mapping
from typing import TypeVar

from bss_tracking_ros import MicrophoneArray, Pipeline
from bss_tracking_ros.core.types import RATE, Floats
from bss_tracking_ros.pipeline.method import Method

Key = TypeVar("Key")


def real_time_factors(
    methods: Mapping[Key, Method],
    array: MicrophoneArray,
    audio: Floats,
    rounds: int,
    rate: int = RATE,
) -> dict[Key, list[float]]:
    """For each method, the CPU seconds per second of `audio` in each round.

    The methods take turns, since a machine's speed varies. A first round, which may compile
    kernels, is left out.
    """
    factors: dict[Key, list[float]] = {key: [] for key in methods}
    for _ in range(1 + rounds):
        for key, method in methods.items():
            pipeline, start = Pipeline(array, method, rate=rate), time.process_time()
            pipeline.process(audio)
            factors[key].append((time.process_time() - start) * rate / len(audio))
    return {key: values[1:] for key, values in factors.items()}
