"""The yaw of one frame in another, from a bag's TF. A quaternion is (x, y, z, w)."""

import bisect
from collections.abc import Callable, Iterator
from typing import Any

from bss_tracking_ros.bags.reader import Bag, Message
from bss_tracking_ros.core.rotations import (
    IDENTITY,
    Quaternion,
    check_quaternion,
    conjugate,
    interpolate,
    multiply,
    yaw_of,
)
from bss_tracking_ros.messages.origin import SECOND
from bss_tracking_ros.robot.yaw import xyzw

TF_KINDS = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
_SURVEYED = 10 * SECOND  # of the moving transforms, from when the audio starts
_MEMORY = 10.0  # seconds
_BACK = 0.5  # seconds; a transform that is older than the last by more means that time jumped back


def _name(frame: str) -> str:
    return frame.removeprefix("/")  # ROS 1 may have the slash


def _rotation(transform: Any) -> Quaternion:
    rotation = xyzw(transform.transform.rotation)
    check_quaternion(rotation)
    return rotation


def read_transforms(message: Any) -> list[tuple[Any, str, Quaternion]]:
    """Each one's header, child and rotation."""
    return [(t.header, _name(t.child_frame_id), _rotation(t)) for t in message.transforms]


class Tree:
    """The frames on the topics `names` by the time `start` or soon after, and `fixed` if ever."""

    def __init__(self, bag: Bag, names: list[str], start: int, fixed: str) -> None:
        self.topics = [name for name in names if not name.endswith("static")]
        self.parents: dict[str, str] = {}
        self.still: dict[str, Quaternion] = {}
        for _, _, transforms in bag.messages(set(names) - set(self.topics), read_transforms):
            for header, child, rotation in transforms:
                self.parents[child], self.still[child] = _name(header.frame_id), rotation
        self._survey(bag.messages(self.topics, read_transforms), start)
        fixed = _name(fixed)
        if not any(frame.endswith(fixed) for frame in self.parents.values()):
            word = fixed.encode()
            self._survey(bag.messages(self.topics, read_transforms, lambda data: word in data), 0)

    def _survey(self, messages: Iterator[Message], start: int) -> None:
        for _, logged, transforms in messages:
            start = start or logged
            for header, child, _ in transforms:
                self.parents[child] = _name(header.frame_id)
            if logged > start + _SURVEYED:
                break

    def line(self, frame: str) -> list[str]:
        """The frame, its parent, and so on to the root."""
        line = [_name(frame)]
        while line[-1] in self.parents and self.parents[line[-1]] not in line:
            line.append(self.parents[line[-1]])
        return line

    def path(self, frame: str, fixed: str) -> "FramePath | None":
        """To `fixed`, or if that is empty to `odom` or the root. None if there is no way."""
        up = self.line(frame)
        down = self.line(fixed or next((n for n in up if n.split("/")[-1] == "odom"), up[-1]))
        if up[-1] != down[-1] or (len(up) == 1 and not fixed):
            return None
        own, other = ([n for n in a if n not in b] for a, b in ((up, down), (down, up)))
        return FramePath(own, other, self.still, down[0])


class FramePath:
    """The rotations from a frame up to a common ancestor, and down to the fixed frame."""

    def __init__(
        self, up: list[str], down: list[str], still: dict[str, Quaternion], fixed_frame: str
    ) -> None:
        self.fixed_frame = fixed_frame
        self._up, self._down, self._still = up, down, still
        self.moving: dict[str, tuple[list[float], list[Quaternion]]] = {
            child: ([], []) for child in up + down if child not in still
        }
        self._names = [child.encode() for child in self.moving]

    def concerns(self, data: bytes) -> bool:
        """Whether a message's bytes may hold one of its moving frames."""
        return any(name in data for name in self._names)

    def add(self, transforms: Any, time_of: Callable[[Any], float]) -> None:
        """Note what `read_transforms` gave."""
        for header, child, rotation in transforms:
            if child not in self.moving:
                continue
            (times, rotations), time = self.moving[child], time_of(header)
            if times and time <= times[-1]:
                if time > times[-1] - _BACK:
                    continue
                del times[:], rotations[:]
            times.append(time)
            rotations.append(rotation)
            if time - times[0] > 2 * _MEMORY:
                old = bisect.bisect(times, time - _MEMORY) - 1
                del times[:old], rotations[:old]

    def reach(self) -> list[float]:
        """The last time of each moving frame; empty until they all have one."""
        ends = [times[-1] for times, _ in self.moving.values() if times]
        return ends if len(ends) == len(self.moving) else []

    def at(self, time: float) -> float:
        """The yaw. A frame that is no longer reported stays as it was."""
        to_fixed_frame = conjugate(self._chain(self._down, time))
        return yaw_of(multiply(to_fixed_frame, self._chain(self._up, time)))

    def _chain(self, children: list[str], time: float) -> Quaternion:
        total = IDENTITY
        for child in children:
            own = (
                _between(*self.moving[child], time) if child in self.moving else self._still[child]
            )
            total = multiply(own, total)
        return total


def _between(times: list[float], rotations: list[Quaternion], time: float) -> Quaternion:
    after = bisect.bisect(times, time)
    if after in (0, len(times)):
        return rotations[max(after - 1, 0)]
    fraction = (time - times[after - 1]) / (times[after] - times[after - 1])
    return interpolate(rotations[after - 1], rotations[after], fraction)
