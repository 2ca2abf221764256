"""A bag's audio topic is found and understood, and stays on the bag's clock."""

import numpy as np
import pytest
from bagging import Run, ns, read
from scenes import RATE, SQUARE

from bss_tracking_ros import InputError
from bss_tracking_ros.io.foreign_audio import Layout

LAYOUT = Layout(RATE, 4, "S16LE")


@pytest.fixture(scope="module")
def speech(speech):
    return speech[:, 1:5].copy()


@pytest.fixture(scope="module")
def long(speech):
    return np.tile(speech[:80_000], (4, 1))


@pytest.mark.parametrize("ros1", [False, True])
@pytest.mark.parametrize("kind", ["stamped", "bare", "mgonzs13", "audio_utils"])
def test_other_packages_audio_messages_give_the_samples(speech, tmp_path, kind, ros1):
    run = Run(ros1, kind if kind == "mgonzs13" else "drivers").audio(speech, kind, size=160)
    if kind in ("stamped", "bare"):
        run.info(4)
    samples, recording = read(run.save(tmp_path / "run.bag"), array=SQUARE)
    assert np.array_equal(samples, speech) and not recording.warnings()
    assert recording.frames_read[0].stamp == ns(0)
    told = ", as /audio_info said" if kind in ("stamped", "bare") else ""
    assert recording.notes[0] == f"Audio: /audio, 4 channels at 16000 Hz{told}."


def test_bare_bytes_need_flags_and_wrong_ones_show(speech, tmp_path):
    bag = Run().audio(speech, "bare", size=240).save(tmp_path / "run")
    with pytest.raises(InputError, match="does not say what its bytes hold"):
        read(bag, layout=Layout(RATE))
    samples, recording = read(bag, layout=LAYOUT)
    assert np.array_equal(samples, speech) and not recording.warnings()
    for wrong in (Layout(RATE, 2, "S16LE"), Layout(48_000, 4, "S16LE")):
        assert "is it really" in read(bag, layout=wrong)[1].warnings()[-1]


def test_flags_that_contradict_the_messages_are_refused(speech, tmp_path):
    with pytest.raises(InputError, match="its messages say 4 channels at 16000 Hz"):
        read(Run().audio(speech).save(tmp_path / "run"), layout=Layout(48_000))


def test_mono_is_called_mono(speech, tmp_path):
    run = Run(ros1=True).audio(speech[:, :1], "bare", size=160)
    bag = run.save(tmp_path / "bare.bag")
    with pytest.raises(InputError, match=r"is mono by the look .* at about 16000 Hz"):
        read(bag, array=SQUARE)
    with pytest.raises(InputError, match="the audio is mono, but array"):
        read(bag, array=SQUARE, layout=Layout(n_channels=1))
    assert "is mono by the look" in read(bag, array=SQUARE, layout=LAYOUT)[1].warnings()[0]
    with pytest.raises(InputError, match="the audio is mono, but array"):
        read(run.info(1).save(tmp_path / "told.bag"), array=SQUARE)


def test_mp3_is_refused_with_or_without_its_info(speech, tmp_path):
    run = Run()
    frame = np.frombuffer(b"\xff\xf3\xe8\x64" + bytes(716), np.uint8)
    for count in range(9):
        run.add("/audio", count / 28, run.new("audio_common_msgs/AudioData", frame))
    for bag in (run, Run().audio(speech, "bare").info(4, coding="mp3")):
        with pytest.raises(InputError, match=r"coded as MP3.*format:=wave"):
            read(bag.save(tmp_path / str(id(bag))), layout=LAYOUT)


def test_the_topic_that_fits_is_chosen_and_several_are_listed(speech, tmp_path):
    run = Run().audio(speech[:, :1], "audio_utils", "/tts").info(4, "/mic/audio_info")
    run.audio(speech, "bare", "/mic/audio").audio(speech, "stamped", "/mic/audio_stamped")
    assert read(run.save(tmp_path / "one"), array=SQUARE)[1].topic == "/mic/audio_stamped"
    bag = run.audio(speech[:, ::-1], "audio_utils", "/rear").save(tmp_path / "two")
    choices = r"--topic: /mic/audio_stamped \(4 channels at 16000 Hz\), /rear \("
    with pytest.raises(InputError, match=choices):
        read(bag, array=SQUARE)
    assert np.array_equal(read(bag, topic="rear")[0], speech[:, ::-1])
    assert read(run.audio(speech).save(tmp_path / "three"), array=SQUARE)[1].topic == "/audio"


def test_a_bag_without_audio_says_what_it_holds(tmp_path):
    bag = Run().odometry(np.sin, 1).save(tmp_path / "run")
    with pytest.raises(InputError, match=r"no audio topic; it holds /odom \(nav_msgs/msg/Odometry"):
        read(bag)
    with pytest.raises(InputError, match="not a kind of audio"):
        read(bag, topic="/odom")


@pytest.mark.parametrize("kind", ["ours", "audio_utils", "bare"])
def test_lost_messages_leave_gaps_and_late_ones_do_not(long, tmp_path, kind):
    rng = np.random.default_rng(0)

    def late(time):  # 4 ms of jitter, and a recorder that stalls for 2 s
        return max(4 - time, 0) if 2 < time < 4 else rng.exponential(0.004)

    delays = np.maximum.accumulate([t + late(t) for t in np.arange(0, 20, 0.01)])
    run = Run().audio(
        long,
        kind,
        size=160,
        lost=lambda t: 8 <= t < 8.05 or 12 <= t < 13.5,
        late=lambda t: delays[round(100 * t)] - t,
    )
    samples, recording = read(run.save(tmp_path / "run"), layout=LAYOUT)
    assert recording.warnings() == [
        "1.55 s of /audio are missing, in 2 gaps from 8.0 s; the result is silent there"
    ]
    assert np.array_equal(samples[: 8 * RATE], long[: 8 * RATE])
    assert np.array_equal(samples[-6 * RATE :], long[-6 * RATE :])
    assert abs(len(samples) - len(long)) <= (16 if kind == "bare" else 0)
    last = recording.frames_read[-1]
    assert abs(last.stamp - ns(20)) < 1e6


def test_a_card_that_runs_slow_has_no_gaps_and_keeps_the_bags_time(long, tmp_path):
    run = Run().audio(long, "audio_utils", size=160, shift=lambda t: 2e-4 * t)
    samples, recording = read(run.save(tmp_path / "run"))
    assert np.array_equal(samples, long)
    assert abs(recording.frames_read[-1].stamp - ns(20.004)) < 1e5


@pytest.mark.parametrize("kind", ["ours", "audio_utils"])
@pytest.mark.parametrize("jump", [-100, 86_400])
def test_a_clock_that_is_set_loses_no_audio(speech, tmp_path, kind, jump):
    run = Run().audio(speech, kind, size=500, shift=lambda t: jump * (t >= 2))
    samples, recording = read(run.save(tmp_path / "run"))
    assert np.array_equal(samples[:32_000], speech[:32_000])
    assert np.array_equal(samples[-48_100:], speech[32_000:])
    assert len(samples) <= len(speech) + RATE and recording.duration < 10
    assert "the clock" in recording.warnings()[0]
    assert recording.frames_read[-1].stamp == ns(jump + len(speech) / RATE)


def test_a_capture_that_starts_again_is_placed_by_its_stamps(speech, tmp_path):
    run = Run().audio(speech[:16_384]).audio(speech, shift=lambda _: 3)
    samples, _ = read(run.save(tmp_path / "run"))
    assert np.array_equal(samples[3 * RATE :], speech) and not samples[16_384 : 3 * RATE].any()


def test_a_message_that_cannot_be_read_is_a_gap_and_is_told(speech, tmp_path):
    run = Run().audio(speech)
    run.messages[50] = (*run.messages[50][:3], run.messages[50][3][:100])
    samples, recording = read(run.save(tmp_path / "run"))
    assert np.array_equal(samples[51 * 512 :], speech[51 * 512 :])
    assert recording.warnings()[0].startswith("1 of the messages on /audio are left out")
