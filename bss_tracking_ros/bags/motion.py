"""The array's heading at the audio's time, from a bag's odometry, IMU, TF or tracks."""

import math
from collections.abc import Callable
from itertools import takewhile
from typing import Any

from bss_tracking_ros.bags.audio_topic import namespace
from bss_tracking_ros.bags.definitions import OURS
from bss_tracking_ros.bags.reader import Bag
from bss_tracking_ros.bags.transforms import TF_KINDS, FramePath, Tree, read_transforms
from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.core.rotations import yaw_of
from bss_tracking_ros.messages.fields import read_tracks
from bss_tracking_ros.messages.origin import SECOND, seconds_of
from bss_tracking_ros.robot.angle_history import AngleHistory
from bss_tracking_ros.robot.yaw import OTHER_CLOCK, ImuYaw, Turning, xyzw

_ODOMETRY, _IMU, _TRACKS = "nav_msgs/msg/Odometry", "sensor_msgs/msg/Imu", f"{OURS}Tracks"
MOTION_KINDS = (_ODOMETRY, _IMU, _TRACKS, *TF_KINDS)
_BASES = ("base_link", "base_footprint")
_SLACK = 1.0  # seconds of the audio that may be without a heading, without a word


class _Reports:
    """A topic of one of the three kinds, with the methods of a `FramePath`."""

    def __init__(self, kind: str) -> None:
        self.fixed_frame = ""
        self._kind, self._history, self._imu = kind, AngleHistory(), ImuYaw()

    def add(self, message: Any, time_of: Callable[[Any], float]) -> None:
        time = time_of(message.header)
        if self._kind == _IMU:
            yaw = self._imu.from_message(time, message)
        elif self._kind == _ODOMETRY:
            yaw = yaw_of(xyzw(message.pose.pose.orientation))
            self.fixed_frame = message.header.frame_id
        else:
            tracks = read_tracks(message)
            time += tracks.span.n_samples / tracks.span.rate
            yaw, self.fixed_frame = tracks.heading, tracks.fixed_frame
        self._history.add(time, yaw)

    def reach(self) -> list[float]:
        return [] if self._history.latest is None else [self._history.latest]

    def at(self, time: float) -> float | None:
        return self._history.at(time)


class BagMotion:
    """Reads the motion alongside the audio. `origin` says where from, for the user."""

    def __init__(
        self, bag: Bag, topics: list[str], source: _Reports | FramePath, origin: str
    ) -> None:
        self.topics, self.origin = topics, origin
        self._source, self._turning = source, Turning()
        if isinstance(source, FramePath):
            self._messages = bag.messages(topics, read_transforms, source.concerns)
        else:
            self._messages = bag.messages(topics)
        self._next = next(self._messages, None)
        self._now = self._implied = self._still = 0.0
        self._other_clock, self._fault = False, ""

    @property
    def fixed_frame(self) -> str:
        """The frame that the heading is in, if it has a name."""
        return self._source.fixed_frame

    def at(self, time: float, logged: int) -> tuple[float, float]:
        """The heading, and the angle turned so far, for audio of `time` that was `logged` then."""
        step, self._now = time - self._now, time
        while self._next and self._next[1] <= logged + SECOND:
            if (reach := self._source.reach()) and 0 <= min(reach) - time < OTHER_CLOCK:
                break
            self._implied = time + (self._next[1] - logged) / SECOND
            try:
                self._source.add(self._next[2], self._time_of)
            except (InputError, AttributeError) as error:
                self._fault = self._fault or str(error)
            self._next = next(self._messages, None)
        reach = self._source.reach()
        known = reach and min(abs(time - end) for end in reach) < OTHER_CLOCK
        self._still += step if not known and 0 < step < _SLACK else 0
        turned = self._turning.follow(time, self._source.at(time) if known else None)
        return wrap(self._turning.heading), turned

    def warnings(self) -> list[str]:
        """What was amiss."""
        texts = (
            self._fault and f"some of its messages are left out; the first: {self._fault}",
            self._other_clock
            and "its stamps are not on the audio's clock, so the times of logging are used",
            self._still > _SLACK
            and f"it says nothing for {self._still:.0f} s; the array is taken as still there",
        )
        return [f"{self.origin}: {text}" for text in texts if text]

    def _time_of(self, header: Any) -> float:
        if abs((stamp := seconds_of(header)) - self._implied) < OTHER_CLOCK:
            return stamp
        self._other_clock |= math.isclose(self._implied, self._now, rel_tol=0, abs_tol=_SLACK)
        return self._implied


class OnBase:
    """The turns of a `mount` on the robot's base, added to those of the `base`."""

    def __init__(self, mount: BagMotion, base: BagMotion) -> None:
        self._mount, self._base = mount, base
        self.topics, self.origin = mount.topics + base.topics, f"{base.origin} and {mount.origin}"

    @property
    def fixed_frame(self) -> str:
        """The base's."""
        return self._base.fixed_frame

    def at(self, time: float, logged: int) -> tuple[float, float]:
        """As `BagMotion.at`."""
        mount, base = self._mount.at(time, logged), self._base.at(time, logged)
        return wrap(mount[0] + base[0]), mount[1] + base[1]

    def warnings(self) -> list[str]:
        """Of both."""
        return self._mount.warnings() + self._base.warnings()


def find_motion(
    bag: Bag, choice: str, audio: str, start: int, frame: str, fixed_frame: str
) -> BagMotion | OnBase | None:
    """`choice` is a topic, `tf` or `auto`. `audio`, in `frame`, was logged from `start` on."""
    if choice not in ("auto", "tf") and bag.topics[bag.named(choice)].kind not in TF_KINDS:
        return _from_topic(bag, [bag.named(choice)])
    near = audio if choice in ("auto", "tf") else bag.named(choice)
    tree = Tree(bag, _one_robots_tf(bag, near), start, fixed_frame or "odom")
    bases = [name for name in _BASES if name in tree.parents]
    if choice != "auto" or fixed_frame:
        if not (motion := _from_tf(bag, tree, [frame] if frame else bases, fixed_frame, True)):
            frames = sorted({*tree.parents, *tree.parents.values()})
            raise InputError(
                f"its TF has no way from {frame or _BASES[0]} to {fixed_frame or 'a fixed frame'};"
                f" give --frame-id and --fixed-frame from: {', '.join(frames[:40]) or 'no frames'}"
            )
        return motion
    # Only the array's own frame has the turns of a head in it.
    if (mount := _from_tf(bag, tree, [frame], "")) and not mount.fixed_frame.endswith(_BASES):
        return mount
    odometry = _from_topic(bag, _nearest_first(bag.of_kind(_ODOMETRY), audio))
    if mount and odometry:
        return OnBase(mount, odometry)
    return (
        odometry
        or _from_topic(bag, _nearest_first(bag.of_kind(_IMU), audio))
        or mount
        or _from_tf(bag, tree, bases, "")
        or _from_topic(bag, _tracks_with_heading(bag, audio))
    )


def _tracks_with_heading(bag: Bag, audio: str) -> list[str]:
    """A graph that was not told of the robot's motion records a heading of 0."""
    beside = [name for name in bag.of_kind(_TRACKS) if namespace(name) == namespace(audio)]
    return [
        name
        for name in beside
        if any(tracks.heading for _, _, tracks in bag.messages([name], read_tracks))
    ]


def _one_robots_tf(bag: Bag, near: str) -> list[str]:
    """The TF topics in the namespace nearest to a topic. Robots often share their frames' names."""
    names = _nearest_first(bag.of_kind(*TF_KINDS), near)
    own = [name for name in names if namespace(name) == namespace(names[0])]
    for static in (False, True):  # either kind may be published for all robots at once
        if not any(name.endswith("static") == static for name in own):
            own += [name for name in names if name == ("/tf_static" if static else "/tf")]
    return own


def _from_tf(
    bag: Bag, tree: Tree, frames: list[str], fixed_frame: str, asked: bool = False
) -> BagMotion | None:
    for frame in frames:
        if (path := tree.path(frame, fixed_frame)) and path.moving:
            return BagMotion(bag, tree.topics, path, f"TF ({frame} in {path.fixed_frame})")
        if path and asked:
            raise InputError(f"in its TF, {frame!r} never turns in {path.fixed_frame!r}")
    return None


def _nearest_first(topics: list[str], audio: str) -> list[str]:
    """The audio's own robot first, and a filter's output before a raw one."""

    def distance(topic: str) -> tuple[int, bool, int]:
        pairs = zip(topic.split("/"), audio.split("/"), strict=False)
        shared = list(takewhile(lambda pair: pair[0] == pair[1], pairs))
        return -len(shared), "filtered" not in topic, len(topic)

    return sorted(topics, key=distance)


def _from_topic(bag: Bag, topics: list[str]) -> BagMotion | None:
    if not topics:
        return None
    if (kind := bag.topics[topics[0]].kind) not in (_ODOMETRY, _IMU, _TRACKS):
        usable = ", ".join(bag.of_kind(*MOTION_KINDS)) or "none"
        raise InputError(f"{topics[0]} is a {kind}, which has no heading; --motion can be {usable}")
    others = f" (not {', '.join(topics[1:])})" if topics[1:] else ""
    return BagMotion(bag, topics[:1], _Reports(kind), topics[0] + others)
