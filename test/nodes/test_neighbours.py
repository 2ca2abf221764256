"""Other packages' audio in, and their messages out. A test skips where its package is absent."""

import array

import numpy as np
import pytest
import soundfile as sf
import soxr
from scenes import RATE, arriving, mix, off_by, paths, voice

pytest.importorskip("bss_tracking_ros.msg", reason="needs ROS 2 and the build: run `make test`")
from feeding import RESPEAKER, STAGES, Feeder, frame, six_channels, stamped
from rcl_interfaces.msg import Log
from rclpy.qos import qos_profile_sensor_data
from std_msgs.msg import Bool, Float32MultiArray, UInt8MultiArray

from bss_tracking_ros import InputError, Span, Track, msg
from bss_tracking_ros.core.types import Transcript
from bss_tracking_ros.messages.origin import Origin
from bss_tracking_ros.nodes.harness.recorder import WAIT_FOR
from bss_tracking_ros.nodes.support import topics
from bss_tracking_ros.nodes.support.optional_types import message_type

BARE = {"sample_rate": 48_000, "n_channels": 6, "sample_format": "S16LE"}


def installed(name):
    return message_type(name) or pytest.skip(f"needs {name}, which is not on PyPI")


@pytest.fixture(scope="module")
def audio():
    return six_channels(mix(arriving(RESPEAKER, voice(3.2, (0.3, 1.8)), 70)))


def pcm(samples):
    return array.array("B", (samples * 32768).astype("<i2").tobytes())


def bare_bytes(samples):
    return UInt8MultiArray(data=pcm(samples))


def ros_drivers(samples):
    message = installed("audio_common_msgs/msg/AudioDataStamped")()
    message.audio.data = pcm(samples)
    return message


def ros_drivers_unstamped(samples):
    return ros_drivers(samples).audio


def mgonzs13(samples):
    message = installed("audio_common_msgs/msg/AudioStamped")()
    info = message.audio.info
    info.format, info.channels, info.rate, info.chunk = 8, 6, 48_000, len(samples)
    message.audio.audio_data.int16_data = array.array("h", bytes(pcm(samples)))
    return message


def audio_utils(samples):
    info = {"channel_count": 6, "sampling_frequency": 48_000, "frame_sample_count": len(samples)}
    return installed("audio_utils_msgs/msg/AudioFrame")(
        format="signed_16", data=pcm(samples), **info
    )


def audio_frame(samples):
    message = frame(samples, 0)
    message.span.sample_rate = 48_000
    return message


def connect(graph, message, **parameters):
    """Make the graph, and return a publisher of such messages, which capture passes on."""
    log = graph.listen(Log, "/rosout")
    graph.make("capture", *STAGES, input_topic="card/raw", **parameters)
    publisher = graph.publisher(type(message), "card/raw", qos=qos_profile_sensor_data)
    started = graph.made["capture"].get_logger().name, "listening to card/raw"
    graph.until(lambda: started in [(line.name, line.msg) for line in log])
    return publisher


def play(graph, publisher, make, audio, start=100.0, lost=()):
    fast = soxr.resample(audio, RATE, 48_000)
    for index in sorted(set(range(len(fast) // 4800)) - set(lost)):
        message, before = make(fast[index * 4800 :][:4800]), len(graph.tracks)
        publisher.publish(
            stamped(message, start + index / 10) if hasattr(message, "header") else message
        )
        graph.until(lambda before=before: len(graph.tracks) > before)
    graph.flush()


@pytest.mark.parametrize(
    "make", [bare_bytes, ros_drivers, ros_drivers_unstamped, mgonzs13, audio_utils]
)
def test_another_packages_audio_is_tracked(graph, audio, make):
    publisher = connect(graph, make(audio[:1]), **BARE if make is bare_bytes else {})
    if make in (ros_drivers, ros_drivers_unstamped):
        kind = installed("audio_common_msgs/msg/AudioInfo")
        info = kind(channels=6, sample_rate=48_000, sample_format="S16LE", coding_format="mp3")
        infos = graph.publisher(kind, "card/audio_info")
        infos.publish(info)
        graph.flush()
        publisher.publish(make(audio[:10]))
        graph.says("capture", "run audio_capture with format:=wave")
        info.coding_format = "wave"
        infos.publish(info)
        graph.flush()
    play(graph, publisher, make, audio)
    (rows,) = paths(tracks for _, tracks in graph.tracks).values()
    assert off_by(rows[-1, 1], 70) < 3
    if hasattr(make(audio[:1]), "header"):
        assert {round(o.stamp / 1e9 - t.span.first_sample / RATE, 4) for o, t in graph.tracks} == {
            100
        }


def test_its_stamps_show_lost_messages_and_a_loop(graph, audio):
    publisher = connect(graph, audio_frame(audio[:1]))
    play(graph, publisher, audio_frame, audio, lost=range(20, 25))
    assert graph.tracks[-1][1].span.end_time == pytest.approx(3.2, abs=0.08)
    play(graph, publisher, audio_frame, audio)
    assert {round(o.stamp / 1e9 - t.span.first_sample / RATE, 4) for o, t in graph.tracks} == {100}
    assert list(paths(tracks for _, tracks in graph.tracks)) == [1, 2]
    graph.until(lambda: graph.count("capture", "gaps") == 1)


def test_a_late_message_is_dropped_and_a_restarted_graph_counts_its_ids_on(graph, audio):
    publisher = connect(graph, audio_frame(audio[:1]))
    play(graph, publisher, audio_frame, audio[: RATE + 100])
    publisher.publish(stamped(audio_frame(np.ones((4800, 6), "float32")), 100.5))
    play(graph, publisher, audio_frame, audio[RATE:], start=101)
    assert list(paths(tracks for _, tracks in graph.tracks)) == [1]
    graph.until(lambda: graph.count("capture", "drops") == 1)

    graph.destroy()
    play(graph, connect(graph, audio_frame(audio[:1])), audio_frame, audio)
    assert list(paths(tracks for _, tracks in graph.tracks)) == [1, 2]


def test_bare_bytes_are_not_guessed_at(graph, audio):
    connect(graph, bare_bytes(audio[:1])).publish(bare_bytes(audio[:512]))
    graph.says("capture", "give sample_rate, n_channels and sample_format")
    assert not graph.tracks


def test_a_playback_of_bare_bytes_takes_a_layout(graph, recording):
    frames, player = (
        graph.values(topics.AUDIO),
        graph.node.create_publisher(UInt8MultiArray, "voice", 1),
    )
    parameters = {"file": recording, "wait_for": "none", "playback_topic": "voice"}
    with pytest.raises(InputError, match="give playback_layout as rate, channels and format"):
        graph.make("capture", playback_layout="mono", **parameters)
    graph.make("capture", playback_layout="8000 1 S16LE", **parameters)
    graph.until(lambda: frames and player.get_subscription_count())
    player.publish(bare_bytes(np.full(4000, 0.5)))
    graph.until(lambda: sum(block.samples[:, 5].sum() for _, block in frames) > 0.4 * 8000)


@pytest.mark.parametrize("rate", [RATE, 48_000])
def test_a_playback_topic_keeps_the_robot_from_tracking_itself(graph, tmp_path, rate):
    robot, person = 3 * voice(8, (2.2, 8), seed=3), voice(8, (5, 8), seed=4)
    file, array_file = tmp_path / "both.wav", tmp_path / "array.yaml"
    sf.write(file, mix(arriving(RESPEAKER, robot, -120), arriving(RESPEAKER, person, 40)) / 2, RATE)
    array_file.write_text(f"microphones: {RESPEAKER.microphones.tolist()}")
    frames = graph.values(topics.AUDIO)
    player = graph.node.create_publisher(msg.AudioFrame, "voice", 10)
    parameters = {"file": file, "array": array_file, "conditioning.rate": rate}
    graph.start("all_nodes", playback_topic="voice", wait_for=WAIT_FOR, **parameters)
    graph.until(lambda: frames and player.get_subscription_count())

    # The whole sentence at once and at 22.05 kHz, stamped 20 ms after the loudspeaker starts.
    sentence = frame(soxr.resample(robot[2 * RATE :, None], RATE, 22_050), 0)
    sentence.span.sample_rate = 22_050
    origin, first = frames[0]
    player.publish(stamped(sentence, origin.stamp / 1e9 - first.span.first_sample / rate + 2.02))
    graph.until(lambda: graph.node.finished)
    assert frames[-1][1].samples.shape[1] == 5
    (rows,) = paths(tracks for _, tracks in graph.tracks).values()
    assert off_by(rows[:, 1], 40).max() < 8
    assert abs(graph.count("localization", "echo delay (ms)") - 44) < 10


def bridge(graph, audio, name, *more, rate=RATE):
    graph.make("bridge", bridges=name)
    feeder = Feeder(graph, *more, **{"conditioning.rate": rate})
    feeder.send(audio)
    feeder.end()


@pytest.mark.parametrize("rate", [RATE, 48_000])
def test_whisper_ros_gets_whole_utterances_at_16_khz(graph, audio, rate):
    messages = graph.listen(Float32MultiArray, "/whisper/vad")
    utterances = graph.values(topics.UTTERANCES)
    bridge(graph, audio, "whisper_ros", rate=rate)
    ((_, utterance),), (message,) = utterances, messages
    assert utterance.span.rate == rate
    expected = utterance.samples[:: rate // RATE]
    np.testing.assert_allclose(message.data, expected, atol=0.002 * (rate > RATE))


def test_whisper_ros_gets_the_attended_speaker_in_chunks_of_512(graph, audio):
    kind = installed("audio_common_msgs/msg/AudioStamped")
    messages, attended = (
        graph.listen(kind, "/audio/in", qos_profile_sensor_data),
        graph.values(topics.HEAD_AUDIO),
    )
    bridge(graph, audio, "whisper_ros_audio", "head")
    stream = np.concatenate([piece.samples for _, piece in attended])
    graph.until(lambda: len(messages) * 512 > len(stream) + 0.7 * RATE)
    infos = {(m.audio.info.format, m.audio.info.channels, m.audio.info.rate) for m in messages}
    assert infos == {(1, 1, RATE)}
    chunks = np.array([message.audio.audio_data.float32_data for message in messages])
    assert chunks.shape[1] == 512
    np.testing.assert_array_equal(chunks.ravel(), np.pad(stream, (0, chunks.size - len(stream))))


def test_odas_tracks(graph, audio):
    if not (kind := message_type("odas_ros_msgs/msg/OdasSstArrayStamped")):
        with pytest.raises(InputError, match="build and source it from introlab/odas_ros"):
            graph.make("bridge", bridges="odas_ros")
        pytest.skip("needs odas_ros_msgs, which is not on PyPI")
    messages = graph.listen(kind, "sst")
    bridge(graph, audio, "odas_ros")
    (source,) = messages[40].sources
    assert (source.id, source.activity > 0.5) == (1, True)
    assert off_by(np.degrees(np.arctan2(source.y, source.x)), 70) < 3


def test_rep155_voices(graph, audio):
    lists = graph.listen(installed("hri_msgs/msg/IdsList"), "/humans/voices/tracked")
    root, sound = "/humans/voices/speaker1", installed("audio_common_msgs/msg/AudioDataStamped")
    pieces = graph.listen(type(sound().audio), f"{root}/audio")
    speaking = graph.listen(Bool, f"{root}/is_speaking")
    speech = graph.listen(installed("hri_msgs/msg/LiveSpeech"), f"{root}/speech")
    frames = graph.listen(installed("tf2_msgs/msg/TFMessage"), "/tf")
    bridge(graph, audio, "rep155")
    transcript = Transcript(Span(0, 0), Track(1, 0, 0.0, 0.0, 1.0), "Hello", "en", 0.9)
    words = graph.publisher(msg.Transcript, "transcripts", listeners=2)
    words.publish(topics.TRANSCRIPTS.write(Origin(0, "head"), transcript))
    graph.until(lambda: speech)

    assert (speech[0].final, speech[0].confidence) == ("Hello", 0.9)
    assert [list(lists[k].ids) for k in (0, len(lists) // 2, -1)] == [[], ["speaker1"], []]
    assert any(each.data for each in speaking)
    assert not speaking[-1].data
    samples = np.frombuffer(b"".join(bytes(piece.data) for piece in pieces), "<i2") / 32768
    stream = np.concatenate([piece.samples for _, piece in graph.audio])
    np.testing.assert_allclose(samples, stream, atol=2e-5)
    (last,) = frames[-1].transforms
    assert (last.header.frame_id, last.child_frame_id) == ("head", "voice_speaker1")
    place = last.transform.translation
    assert off_by(np.degrees(np.arctan2(place.y, place.x)), 70) < 3
