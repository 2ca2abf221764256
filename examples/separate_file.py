"""Find who spoke where in a recording, and write one WAV file per speaker. It needs no ROS.

Give the recording, the array's preset or file, and a folder for the WAV files:

    python3 examples/separate_file.py demo/three_talkers.flac respeaker_usb_4 speakers
"""

import math
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
import soundfile

from bss_tracking_ros import InputError, Pipeline, load_array


def separate(recording: str, array: str, folder: Path) -> None:
    """Print each speaker's times and directions, and write `speaker_<id>.wav` into `folder`."""
    samples, rate = soundfile.read(recording, always_2d=True)  # (n_samples, n_channels)
    pipeline = Pipeline(load_array(array), rate=rate)
    # `process` takes pieces of any size, so a long recording can also go in bit by bit.
    results = pipeline.process(samples) + pipeline.finish()

    end = results[-1].span  # at the method's rate, whatever the recording's
    streams: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(end.end_sample, np.float32))
    talking: dict[int, list[tuple[float, float]]] = defaultdict(list)
    for result in results:  # one for every 32 ms
        for track in result.tracks:
            if track.activity >= 0.5:  # a track lives on through its speaker's pauses
                talking[track.id].append((result.span.end_time, math.degrees(track.azimuth)))
        for piece in result.audio:
            streams[piece.id][piece.span.first_sample : piece.span.end_sample] = piece.samples

    for speaker, moments in sorted(talking.items()):
        (start, first_azimuth), (stop, last_azimuth) = moments[0], moments[-1]
        print(
            f"speaker {speaker}: from {start:.1f} s at {first_azimuth:.0f} degrees"
            f" to {stop:.1f} s at {last_azimuth:.0f} degrees"
        )
    folder.mkdir(parents=True, exist_ok=True)
    for speaker, stream in streams.items():
        soundfile.write(folder / f"speaker_{speaker}.wav", stream, end.rate, "FLOAT")


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    try:
        separate(sys.argv[1], sys.argv[2], Path(sys.argv[3]))
    except (InputError, soundfile.SoundFileError) as error:
        sys.exit(f"error: {error}")
