"""Keep a speaker's id while the robot turns, by giving `Pipeline` the robot's yaw as `heading=`.

A simulated robot turns left by 120 degrees while a talker stands still. It needs no ROS:

    python3 examples/turning_robot.py
"""

import math
from pathlib import Path

import numpy as np
import soundfile

from bss_tracking_ros import MicrophoneArray, Pipeline

DEMO = Path(__file__).parents[1] / "demo" / "three_talkers.flac"
ARRAY = MicrophoneArray([[0.04, 0, 0], [0, 0.04, 0], [-0.04, 0, 0], [0, -0.04, 0]])  # metres
TALKER = math.radians(30)  # the talker's azimuth in the room
SPEED_OF_SOUND = 343.0  # m/s


def yaw(seconds: float) -> float:
    """The robot's yaw in radians, so long after the first sample. A real robot has odometry."""
    return float(np.interp(seconds, [1.8, 2.4], [0, math.radians(120)]))


def record(voice: np.ndarray, rate: int) -> np.ndarray:
    """`voice` as a plane wave at the turning microphones: (n_samples, n_microphones)."""
    times = np.arange(len(voice)) / rate
    azimuths = TALKER - np.array([yaw(time) for time in times])
    directions = np.stack([np.cos(azimuths), np.sin(azimuths), np.zeros_like(azimuths)])
    leads = ARRAY.microphones @ directions / SPEED_OF_SOUND
    return np.stack([np.interp(times + lead, times, voice) for lead in leads], axis=1)


def main() -> None:
    """Print the talker's direction twice a second, for the array and in the room."""
    demo, rate = soundfile.read(DEMO)
    voice = demo[: round(3.3 * rate), 1]  # until then, one person talks alone

    pipeline = Pipeline(ARRAY, rate=rate, heading=yaw)
    results = pipeline.process(record(voice, rate)) + pipeline.finish()

    print("time (s)  yaw  id  azimuth  in the room (degrees)")
    for result in results[::16]:
        time = result.span.end_time
        for track in result.tracks:
            # A track is in the array's frame. Adding the yaw gives its direction in the room.
            in_room = math.remainder(track.azimuth + yaw(time), math.tau)
            print(
                f"{time:8.1f} {math.degrees(yaw(time)):4.0f} {track.id:3d}"
                f" {math.degrees(track.azimuth):8.0f} {math.degrees(in_room):12.0f}"
            )


if __name__ == "__main__":
    main()
