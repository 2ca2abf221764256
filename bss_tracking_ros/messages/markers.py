"""Tracks as rviz markers: each speaker's arrow or ball, uncertainty, label and last words."""

import itertools
import math
import textwrap
import unicodedata
from typing import Any

import numpy as np

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.array_group import ArrayGroup
from bss_tracking_ros.core.directions import unit_vector
from bss_tracking_ros.core.types import Floats, Track, Tracks, Transcript
from bss_tracking_ros.messages.fields import Kinds
from bss_tracking_ros.messages.origin import SECOND, Origin
from bss_tracking_ros.messages.solids import Solids
from bss_tracking_ros.report.colours import colour

_PERIOD = 0.09  # seconds between two drawings, which is every third block
_LIFETIME = SECOND // 2  # nanoseconds, so that a stopped tracker leaves nothing on the screen
_WEDGE_SLICES = 4  # triangles in the wedge that shows the azimuth's uncertainty
_CAPTION_WIDTH = 28  # characters in a line of a transcript
_CAPTION_LINES = 2  # the last lines of a transcript that are shown
_MAX_CAPTIONS = 64  # speakers whose last transcript is kept
_GREY = (0.7, 0.7, 0.7)  # the arrays' colour
_UP = np.array([0.0, 0.0, 1.0])


class Markers:
    """Draws the live tracks by slot, and removes the markers of slots that have emptied.

    If `array` is a group, its members are drawn too.
    """

    def __init__(self, kinds: Kinds, array: MicrophoneArray | None = None) -> None:
        self._marker = kinds("visualization_msgs/msg/Marker")
        self._marker_array = kinds("visualization_msgs/msg/MarkerArray")
        self._point = kinds("geometry_msgs/msg/Point")
        self._drawn: set[tuple[str, int]] = set()
        self._time = -_PERIOD
        self._words: dict[int, str] = {}
        self._solids = Solids(kinds)
        self._arrays = self._members(array) if isinstance(array, ArrayGroup) else []

    def hear(self, _: Origin, transcript: Transcript) -> None:
        """Show this transcript beside its speaker, in place of the previous one."""
        lines = textwrap.wrap(_ascii(transcript.text), _CAPTION_WIDTH)
        self._words.pop(transcript.track.id, None)
        self._words[transcript.track.id] = "\n".join(lines[-_CAPTION_LINES:])
        if len(self._words) > _MAX_CAPTIONS:
            del self._words[next(iter(self._words))]

    def due(self, tracks: Tracks) -> bool:
        """Whether it is time to draw again."""
        return not 0 <= tracks.span.end_time - self._time < _PERIOD

    def draw(self, origin: Origin, tracks: Tracks) -> Any:
        """Make a `MarkerArray` with an arrow a metre long, or a ball, for each track.

        A more active speaker is drawn thicker and more opaque.
        """
        markers = [
            marker
            for track in tracks.tracks
            for marker in self._speaker(track, self._words.get(track.id))
        ]
        markers += self._arrays
        drawn = {(marker.ns, marker.id) for marker in markers}
        markers += [
            self._marker(ns=ns, id=slot, action=self._marker.DELETE)
            for ns, slot in self._drawn - drawn
        ]
        self._drawn, self._time = drawn, tracks.span.end_time
        for marker in markers:
            origin.fill(marker.header)
        return self._marker_array(markers=markers)

    def _members(self, group: ArrayGroup) -> list[Any]:
        markers = []
        for index, (name, member) in enumerate(zip(group.names, group.members, strict=True)):
            label = self._text("array_names", _ascii(name), member.centre - 0.15 * _UP, 0.09)
            markers += self._styled([*self._solids.array(group, index), label], index, _GREY, 1.0)
        return markers

    def _speaker(self, track: Track, words: str | None) -> list[Any]:
        if track.position:
            body, uncertainty = self._solids.speaker(track)
            label_at, words_at = (track.position + rise * _UP for rise in (0.25, 0.5))
        else:
            body, uncertainty = self._arrow(track), self._wedge(track)
            direction = unit_vector(track.azimuth, track.elevation)
            label_at, words_at = 1.2 * direction, 1.8 * direction + 0.3 * _UP
        label = self._text("labels", f"{track.id}:{track.activity:.0%}", label_at, 0.15)
        style = track.slot, colour(track.id)
        captions = [self._text("words", words, words_at, 0.09)] if words else []
        return [
            *self._styled([body, label], *style, 0.35 + 0.65 * track.activity),
            *self._styled([uncertainty], *style, 0.25),
            *self._styled(captions, *style, 1.0),
        ]

    def _styled(
        self, markers: list[Any], marker_id: int, rgb: tuple[float, float, float], opacity: float
    ) -> list[Any]:
        for marker in markers:
            marker.id, marker.action = marker_id, self._marker.ADD
            marker.color.r, marker.color.g, marker.color.b = rgb
            marker.color.a, marker.lifetime.nanosec = opacity, _LIFETIME
        return markers

    def _arrow(self, track: Track) -> Any:
        tip = self._towards(track.azimuth, track.elevation)
        arrow = self._marker(ns="speakers", type=self._marker.ARROW, points=[self._point(), tip])
        shaft = 0.015 + 0.025 * track.activity
        arrow.scale.x, arrow.scale.y, arrow.scale.z = shaft, 2.5 * shaft, 0.12
        return arrow

    def _towards(self, azimuth: float, elevation: float) -> Any:
        x, y, z = unit_vector(azimuth, elevation).tolist()
        return self._point(x=x, y=y, z=z)

    def _wedge(self, track: Track) -> Any:
        """A sector that reaches two standard deviations of azimuth to each side."""
        half_width = min(2 * math.sqrt(max(track.azimuth_variance, 0)), math.pi / 2)
        rim = [
            self._towards(track.azimuth + offset, track.elevation)
            for offset in np.linspace(-half_width, half_width, _WEDGE_SLICES + 1)
        ]
        points = [point for edge in itertools.pairwise(rim) for point in (self._point(), *edge)]
        wedge = self._marker(ns="uncertainty", type=self._marker.TRIANGLE_LIST, points=points)
        wedge.scale.x = wedge.scale.y = wedge.scale.z = 1.0
        return wedge

    def _text(self, namespace: str, text: str, position: Floats, height: float) -> Any:
        marker = self._marker(ns=namespace, type=self._marker.TEXT_VIEW_FACING, text=text)
        x, y, z = position.tolist()
        marker.pose.position = self._point(x=x, y=y, z=z)
        marker.scale.x, marker.scale.z = height / 2, height  # x is the width of a space
        return marker


def _ascii(text: str) -> str:
    """Drop accents and replace what else is not ASCII, since rviz draws a text byte by byte."""
    letters = unicodedata.normalize("NFKD", text)
    bare = (letter for letter in letters if not unicodedata.combining(letter))
    return "".join(c if " " <= c <= "~" else "?" for c in bare)
