"""Tracks as rviz markers: for each speaker an arrow, its uncertainty, a label and their words."""

import itertools
import math
import textwrap
import unicodedata
from typing import Any

import numpy as np

from bss_tracking_ros.core.directions import unit_vector
from bss_tracking_ros.core.types import Track, Tracks, Transcript
from bss_tracking_ros.messages.fields import Kinds
from bss_tracking_ros.messages.origin import SECOND, Origin
from bss_tracking_ros.report.colours import colour

_PERIOD = 0.09  # seconds: every third block
_LIFETIME = SECOND // 2  # so that a stopped tracker leaves nothing on the screen
_SLICES = 4  # of the uncertainty's wedge
_LINE, _LINES = 28, 2  # the characters and lines of words that are shown
_REMEMBERED = 64  # speakers whose words are kept


class Markers:
    """Draws the live tracks by slot, and removes the markers of slots that have emptied."""

    def __init__(self, kinds: Kinds) -> None:
        self._marker = kinds("visualization_msgs/msg/Marker")
        self._marker_array = kinds("visualization_msgs/msg/MarkerArray")
        self._point = kinds("geometry_msgs/msg/Point")
        self._drawn: set[tuple[str, int]] = set()
        self._time = -_PERIOD
        self._words: dict[int, str] = {}

    def hear(self, _: Origin, transcript: Transcript) -> None:
        """Show these words from now on. rviz draws a text byte by byte, so they become ASCII."""
        letters = unicodedata.normalize("NFKD", transcript.text)
        bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
        lines = textwrap.wrap("".join(c if " " <= c <= "~" else "?" for c in bare), _LINE)
        self._words.pop(transcript.track.id, None)
        self._words[transcript.track.id] = "\n".join(lines[-_LINES:])
        if len(self._words) > _REMEMBERED:
            del self._words[next(iter(self._words))]

    def due(self, tracks: Tracks) -> bool:
        """Whether it is time to draw again."""
        return not 0 <= tracks.span.end_time - self._time < _PERIOD

    def draw(self, origin: Origin, tracks: Tracks) -> Any:
        """Arrows a metre long, thicker and more opaque the more active their speaker is."""
        markers = [
            marker
            for track in tracks.tracks
            for marker in self._speaker(track, self._words.get(track.id))
        ]
        drawn = {(marker.ns, marker.id) for marker in markers}
        markers += [
            self._marker(ns=ns, id=slot, action=self._marker.DELETE)
            for ns, slot in self._drawn - drawn
        ]
        self._drawn, self._time = drawn, tracks.span.end_time
        for marker in markers:
            origin.fill(marker.header)
        return self._marker_array(markers=markers)

    def _speaker(self, track: Track, words: str | None) -> list[Any]:
        tip = self._towards(track.azimuth, track.elevation)
        arrow = self._marker(ns="speakers", type=self._marker.ARROW, points=[self._point(), tip])
        shaft = 0.015 + 0.025 * track.activity
        arrow.scale.x, arrow.scale.y, arrow.scale.z = shaft, 2.5 * shaft, 0.12
        wedge = self._wedge(track)
        markers = [
            arrow,
            self._text("labels", f"{track.id}:{track.activity:.0%}", tip, 1.2, 0.15),
            wedge,
        ]
        if words:
            markers.append(self._text("words", words, tip, 1.8, 0.09))
            markers[-1].pose.position.z += 0.3
        for marker in markers:
            marker.id, marker.action = track.slot, self._marker.ADD
            marker.color.r, marker.color.g, marker.color.b = colour(track.id)
            marker.color.a = 1.0 if marker.ns == "words" else 0.35 + 0.65 * track.activity
            marker.lifetime.nanosec = _LIFETIME
        wedge.color.a = 0.25
        return markers

    def _towards(self, azimuth: float, elevation: float) -> Any:
        x, y, z = unit_vector(azimuth, elevation).tolist()
        return self._point(x=x, y=y, z=z)

    def _wedge(self, track: Track) -> Any:
        """Two standard deviations of azimuth to each side."""
        half = min(2 * math.sqrt(max(track.azimuth_variance, 0)), math.pi / 2)
        rim = [
            self._towards(track.azimuth + at, track.elevation)
            for at in np.linspace(-half, half, _SLICES + 1)
        ]
        points = [point for edge in itertools.pairwise(rim) for point in (self._point(), *edge)]
        wedge = self._marker(ns="uncertainty", type=self._marker.TRIANGLE_LIST, points=points)
        wedge.scale.x = wedge.scale.y = wedge.scale.z = 1.0
        return wedge

    def _text(self, namespace: str, text: str, tip: Any, reach: float, height: float) -> Any:
        marker = self._marker(ns=namespace, type=self._marker.TEXT_VIEW_FACING, text=text)
        marker.pose.position = self._point(x=reach * tip.x, y=reach * tip.y, z=reach * tip.z)
        marker.scale.x, marker.scale.z = height / 2, height  # x is the width of a space
        return marker
