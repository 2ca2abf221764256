"""Speakers as the voices of REP-155 (ROS4HRI)."""

import math
import time
from collections import deque
from typing import Any

import numpy as np
from geometry_msgs.msg import TransformStamped
from std_msgs.msg import Bool

from bss_tracking_ros.core.directions import unit_vector
from bss_tracking_ros.core.framing import Narrowing
from bss_tracking_ros.core.rotations import quaternion_from_euler
from bss_tracking_ros.core.types import TALKING, SpeakerAudio, Track, Tracks, Transcript
from bss_tracking_ros.messages.fields import packed
from bss_tracking_ros.messages.origin import Origin
from bss_tracking_ros.nodes.support.base import BaseNode
from bss_tracking_ros.nodes.support.optional_types import message_type, needed_type
from bss_tracking_ros.nodes.support.topics import DEPTH, QOS, TRACKS, TRANSCRIPTS, speaker_topic
from bss_tracking_ros.nodes.support.wiring import Wiring

_ROOT = "/humans/voices"
_PERIOD = 0.09  # seconds between two updates of the list, the frames and `is_speaking`
_LINGER = 30.0  # seconds for which an ended voice keeps its topics, since its words come later


class _Voice:
    """One speaker's topics."""

    def __init__(self, node: BaseNode, name: str, audio: Any, speech: Any) -> None:
        self.is_speaking = node.create_publisher(Bool, f"{_ROOT}/{name}/is_speaking", 10)
        self.speech = node.create_publisher(speech, f"{_ROOT}/{name}/speech", 10)
        self.audio = audio and node.create_publisher(audio, f"{_ROOT}/{name}/audio", QOS)
        self.unsent: deque[Any] = deque(maxlen=DEPTH - 1)  # audio that waits for a subscriber
        self.last_used = time.monotonic()


class Voices:
    """Publishes each speaker under /humans/voices.

    The id of speaker 7 is `speaker7`, since a topic's name cannot start with a digit.
    """

    def __init__(self, node: BaseNode, wiring: Wiring) -> None:
        self._list_type, self._speech_type = (
            needed_type(f"hri_msgs/msg/{name}", "ros4hri/hri_msgs")
            for name in ("IdsList", "LiveSpeech")
        )
        self._audio_type = message_type("audio_common_msgs/msg/AudioData")
        if not hasattr(self._audio_type, "data"):
            self._audio_type = None
            node.health.fault(
                "audio", "voices have no audio without ros-drivers' audio_common_msgs"
            )
        self._tf_type = message_type("tf2_msgs/msg/TFMessage")
        if not self._tf_type:
            node.health.fault("tf", "voices have no TF frames without tf2_msgs")
        self._node, self._distance = node, node.setting("head.distance")
        self._tracked = node.create_publisher(self._list_type, f"{_ROOT}/tracked", 1)
        self._tf = self._tf_type and node.create_publisher(self._tf_type, "/tf", 100)
        self._voices: dict[int, _Voice] = {}
        self._live_ids: tuple[int, ...] = ()
        self._announced_at, self._narrowing = -math.inf, Narrowing()
        for slot in range(node.n_slots() if self._audio_type else 0):
            wiring.subscribe(node, speaker_topic(slot), self._on_audio)
        wiring.subscribe(node, TRANSCRIPTS, self._on_transcript)
        wiring.subscribe(node, TRACKS, self._on_tracks).on_silence = self._on_silence

    def _voice(self, speaker: int) -> _Voice:
        if speaker not in self._voices:
            self._voices[speaker] = _Voice(
                self._node, _name(speaker), self._audio_type, self._speech_type
            )
        self._voices[speaker].last_used = time.monotonic()
        return self._voices[speaker]

    def _on_tracks(self, origin: Origin, tracks: Tracks) -> None:
        live = () if tracks.span.last else tracks.tracks
        changed = tuple(track.id for track in live) != self._live_ids
        if changed or not 0 <= tracks.span.end_time - self._announced_at < _PERIOD:
            self._announced_at = tracks.span.end_time
            self._announce(origin, live)
        self._node.health.done(origin, tracks.span)

    def _on_silence(self) -> None:
        self._announce(Origin(self._node.health.now(), ""), ())

    def _announce(self, origin: Origin, tracks: tuple[Track, ...]) -> None:
        speaking = dict.fromkeys(self._live_ids, False)  # for those whose track has just ended
        speaking |= {track.id: track.activity >= TALKING for track in tracks}
        for speaker, talks in speaking.items():
            self._voice(speaker).is_speaking.publish(Bool(data=talks))
        self._live_ids = tuple(track.id for track in tracks)
        ids = self._list_type(ids=list(map(_name, self._live_ids)))
        origin.fill(ids.header)
        self._tracked.publish(ids)
        if self._tf and tracks:
            self._tf.publish(self._tf_type(transforms=[self._frame(origin, t) for t in tracks]))
        for speaker, voice in list(self._voices.items()):
            if time.monotonic() - voice.last_used > _LINGER:
                del self._voices[speaker]
                for publisher in filter(None, (voice.is_speaking, voice.speech, voice.audio)):
                    self._node.destroy_publisher(publisher)

    def _frame(self, origin: Origin, track: Track) -> TransformStamped:
        """A voice's frame: at its position or the assumed distance, with x towards the origin."""
        frame = TransformStamped(child_frame_id=f"voice_{_name(track.id)}")
        origin.fill(frame.header)
        translation, rotation = frame.transform.translation, frame.transform.rotation
        assumed = self._distance * unit_vector(track.azimuth, track.elevation)
        translation.x, translation.y, translation.z = track.position or assumed.tolist()
        facing_origin = quaternion_from_euler(0, 0, track.azimuth + math.pi)
        rotation.x, rotation.y, rotation.z, rotation.w = facing_origin
        return frame

    def _on_audio(self, _: Origin, audio: SpeakerAudio) -> None:
        voice = self._voice(audio.id)
        self._node.health.levels.add(audio.samples[:, None])
        samples = np.round(self._narrowing.process(audio) * 32768).clip(-32768, 32767).astype("<i2")
        voice.unsent.append(self._audio_type(data=packed(samples.view(np.uint8), "B")))
        while voice.unsent and voice.audio.get_subscription_count():
            voice.audio.publish(voice.unsent.popleft())

    def _on_transcript(self, origin: Origin, transcript: Transcript) -> None:
        text, confidence = transcript.text, transcript.confidence
        speech = self._speech_type(incremental=text, final=text, confidence=confidence)
        # hri_msgs has renamed this field.
        setattr(speech, "locale" if hasattr(speech, "locale") else "language", transcript.language)
        origin.fill(speech.header)
        self._voice(transcript.track.id).speech.publish(speech)


def _name(speaker: int) -> str:
    return f"speaker{speaker}"
