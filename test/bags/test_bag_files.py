"""Bags of every storage, whole and damaged, give the samples that went in."""

import shutil
import sqlite3
import struct
import tempfile
import tracemalloc
from contextlib import closing

import numpy as np
import pytest
from bagging import Run, as_humble_wrote_it, read
from hypothesis import given
from hypothesis import strategies as st
from mcap.reader import make_reader
from mcap.writer import CompressionType, IndexType, Writer

from bss_tracking_ros import InputError
from bss_tracking_ros.bags.reader import Bag
from bss_tracking_ros.bags.split import group_parts

STORAGES = [
    ("mcap", None),
    ("mcap", "storage"),
    ("mcap", "file"),
    ("mcap", "message"),
    ("sqlite3", None),
    ("sqlite3", "file"),
    ("sqlite3", "message"),
    ("ros1", None),
    ("ros1", "lz4"),
    ("ros1", "bz2"),
]


@pytest.fixture(scope="module")
def speech(speech):
    return speech[:, 1:5].copy()


def saved(samples, folder, storage, compression=None):
    """The bag, and its one file."""
    run = Run(ros1=storage == "ros1").audio(samples)
    path = run.save(folder / ("run.bag" if run.ros1 else "run"), storage, compression)
    return path, path if run.ros1 else next(path.glob("run.*"))


def by_foxglove(run, path, **options):
    """Save `run` with Foxglove's `mcap` library, in the order of its messages."""
    with path.open("wb") as file:
        writer, version = Writer(file, **options), 1 if run.ros1 else 2
        writer.start(f"ros{version}")
        channels = {}
        for time, topic, kind, data in run.messages:
            if topic not in channels:
                text = run.store.generate_msgdef(kind, ros_version=version)[0].encode()
                name = kind.replace("/msg", "") if run.ros1 else kind
                schema = writer.register_schema(name, f"ros{version}msg", text)
                encoding = "ros1" if run.ros1 else "cdr"
                channels[topic] = writer.register_channel(topic, encoding, schema)
            writer.add_message(channels[topic], time, data, time)
        writer.finish()
    return path


@pytest.mark.parametrize(("storage", "compression"), STORAGES)
def test_a_bag_reads_whole_bare_and_cut_short(speech, tmp_path, storage, compression):
    bag, file = saved(speech, tmp_path, storage, compression)
    for path in (bag, file):
        samples, recording = read(path)
        assert np.array_equal(samples, speech) and not recording.warnings()
    (file.parent / "metadata.yaml").unlink(missing_ok=True)
    assert np.array_equal(read(file.parent)[0], speech)

    file.write_bytes(cut := file.read_bytes()[: file.stat().st_size * 2 // 3])
    samples, recording = read(bag)
    assert 0.5 < len(samples) / len(speech) < 0.75
    assert np.array_equal(samples, speech[: len(samples)])
    assert recording.warnings() == [f"{file} is damaged or cut short; what is whole in it is used"]
    assert file.read_bytes() == cut


@pytest.mark.parametrize(
    "options",
    [
        {"compression": CompressionType.LZ4},
        {"use_chunking": False},
        {"use_statistics": False},
        {"index_types": IndexType.CHUNK},
        {"repeat_channels": False, "repeat_schemas": False},
    ],
)
@pytest.mark.parametrize("ros1", [False, True])
def test_mcap_from_another_writer(speech, tmp_path, options, ros1):
    path = by_foxglove(Run(ros1).audio(speech, "audio_utils"), tmp_path / "a.mcap", **options)
    samples, recording = read(path)
    assert np.array_equal(samples, speech) and not recording.warnings()


def test_a_garbled_chunk_costs_only_itself(speech, tmp_path):
    path = by_foxglove(Run().audio(speech), tmp_path / "a.mcap", chunk_size=100_000)
    data = bytearray(path.read_bytes())
    data[len(data) // 2 : len(data) // 2 + 50] = bytes(50)
    path.write_bytes(data)
    samples, recording = read(path)
    assert 0.9 < np.mean((samples == speech).all(axis=1)) < 1
    assert "damaged" in recording.warnings()[0] and "missing" in recording.warnings()[1]


def chunks_of(path):
    with path.open("rb") as file:
        return make_reader(file).get_summary().chunk_indexes


def overwrite(path, offset, data):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(data)


def logged_times(path, topic):
    """When each message that can be read was logged, and the bag's warnings."""
    with Bag([path]) as bag:
        return [time for _, time, _ in bag.messages([topic])], bag.warnings([topic])


@pytest.mark.parametrize("position", [0, 3, -1])
@pytest.mark.parametrize("compression", list(CompressionType))
def test_recovery_takes_over_in_mid_file_and_repeats_no_message(
    speech, tmp_path, compression, position
):
    run = Run().audio(speech)
    path = by_foxglove(run, tmp_path / "a.mcap", chunk_size=100_000, compression=compression)
    chunk = chunks_of(path)[position]
    overwrite(path, chunk.chunk_start_offset + chunk.chunk_length // 2, b"junk" * 10)
    lost = range(chunk.message_start_time, chunk.message_end_time + 1)
    times, warnings = logged_times(path, "/audio")
    assert times == [time for time, *_ in run.messages if time not in lost]
    assert warnings == [f"{path} is damaged or cut short; what is whole in it is used"]


def test_a_garbled_chunk_index_costs_no_message(speech, tmp_path):
    run = Run().audio(speech[:4096, :1]).odometry(np.sin, 0.1)
    path = by_foxglove(run, tmp_path / "a.mcap", chunk_size=2000)
    chunk, whole = chunks_of(path)[2], path.read_bytes()
    start = whole.rindex(struct.pack("<QQ", chunk.chunk_start_offset, chunk.chunk_length))
    expected = [time for time, topic, *_ in run.messages if topic == "/audio"]
    for offset in range(start - 25, start + 62):  # every byte of its record in the summary
        overwrite(path, offset, bytes([whole[offset] ^ 3]))
        assert logged_times(path, "/audio") == (expected, [])
        path.write_bytes(whole)


def test_chunks_of_other_topics_are_not_unpacked(speech, tmp_path):
    run = Run().odometry(np.sin, 5).audio(speech)
    path = by_foxglove(run, tmp_path / "a.mcap", chunk_size=20_000)
    chunk = chunks_of(path)[1]
    overwrite(path, chunk.chunk_start_offset + chunk.chunk_length // 2, b"junk")
    assert not logged_times(path, "/audio")[1]
    assert "damaged" in logged_times(path, "/odom")[1][0]


@pytest.mark.parametrize("storage", ["mcap", "sqlite3", "ros1"])
def test_memory_does_not_grow_with_a_bags_length(tmp_path, storage):
    peaks = []
    for n_messages in (1000, 10_000):
        run = Run(ros1=storage == "ros1").audio(np.zeros((1024, 2)), "bare", size=1024)
        time, *rest = run.messages[0]
        run.messages = [(time + count, *rest) for count in range(n_messages)]
        path = run.save(tmp_path / f"{n_messages}.bag", storage)
        logged_times(path, "/audio")  # so that imports and caches do not count
        tracemalloc.start()
        try:
            with Bag([path]) as bag:
                assert sum(1 for _ in bag.messages(["/audio"])) == n_messages
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
    assert peaks[1] < peaks[0] + 1e6  # the longer bag holds 37 MB more


def test_a_ros1_bag_whose_recorder_was_killed(speech, tmp_path):
    path, _ = saved(speech[:4096], tmp_path, "ros1")
    data = bytearray(path.read_bytes())
    at = data.index(b"index_pos=") + 10
    (end,) = struct.unpack_from("<Q", data, at)
    data[at : at + 8] = bytes(8)
    size = data.index(b"size=", 4096) + 5  # its chunk is still open, so both its sizes are 0
    data[size : size + 8] = bytes(8)
    active = tmp_path / "run.bag.active"
    active.write_bytes(data[: end - 200])
    samples, recording = read(active)
    assert np.array_equal(samples, speech[: len(samples)]) and len(samples) >= 3584
    assert "cut short" in recording.warnings()[0]


def test_messages_in_a_killed_recorders_journal_are_found(speech, tmp_path):
    run = Run().audio(speech)
    bag = run.save(tmp_path / "run", "sqlite3", during=(0, 1))
    with closing(sqlite3.connect(bag / "run.db3")) as database:
        database.execute("PRAGMA journal_mode = WAL")
        with database:
            rows = [(time, data) for time, _, _, data in run.messages[31:]]
            database.executemany("INSERT INTO messages VALUES (NULL, 1, ?, ?)", rows)
        killed = shutil.copytree(bag, tmp_path / "killed")
    before = {path: path.read_bytes() for path in killed.iterdir()}
    assert np.array_equal(read(killed)[0], speech)
    assert before == {path: path.read_bytes() for path in killed.iterdir()}


@pytest.mark.parametrize("kind", ["ours", "stamped", "bare", "mgonzs13", "audio_utils"])
def test_a_bag_without_definitions_in_a_folder_with_an_odd_name(speech, tmp_path, kind):
    run = Run(neighbour=kind if kind == "mgonzs13" else "drivers").audio(speech, kind)
    if kind in ("stamped", "bare"):
        run.info(4)
    bag = as_humble_wrote_it(run.save(tmp_path / "run", "sqlite3"))
    assert np.array_equal(read(bag)[0], speech)
    samples, recording = read(bag.rename(tmp_path / "Büro #2? 50%"))
    assert np.array_equal(samples, speech) and not recording.warnings()


def test_a_split_bag_is_one_recording_even_without_a_part(speech, tmp_path):
    run, bag = Run().audio(speech), tmp_path / "run"
    bag.mkdir()
    names = [f"run_{count}.mcap" for count in range(11)]
    for count, name in enumerate(names):
        part = run.save(tmp_path / f"{count}", during=(count / 2, count / 2 + 0.5))
        (part / f"{count}.mcap").rename(bag / name)
    (bag / "metadata.yaml").write_text(
        f"rosbag2_bagfile_information:\n  relative_file_paths: {names}"
    )
    assert np.array_equal(read(bag)[0], speech)
    assert group_parts(bag.glob("*.mcap")) == [tuple(bag / name for name in names)]

    (bag / "run_4.mcap").unlink()
    (bag / "run_10.mcap").write_bytes(b"")
    samples, recording = read(bag)
    assert np.array_equal(samples[48_000:78_000], speech[48_000:78_000])
    missing, empty, gap = recording.warnings()
    assert "run_4.mcap is missing" in missing and "run_10.mcap: it is empty" in empty
    assert "0.51 s of /audio are missing, in a gap at 2.0 s" in gap


def test_numbered_ros1_bags_are_parts_only_if_they_adjoin(speech, tmp_path):
    run = Run(ros1=True).audio(speech)
    parts = tuple(
        run.save(tmp_path / f"a_2024-05-01-10-00-0{2 * n}_{n}.bag", during=(2 * n, 2 * n + 2))
        for n in range(3)
    )
    apart = [run.save(tmp_path / f"take_{n}.bag", during=(4 * n, 4 * n + 1)) for n in range(2)]
    assert group_parts(tmp_path.iterdir()) == [parts, (apart[0],), (apart[1],)]
    assert np.array_equal(read(*parts)[0], speech)


def test_an_unpacked_copy_is_removed(speech, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", tempfile.mkdtemp(dir=tmp_path))
    bag, _ = saved(speech, tmp_path, "sqlite3", "file")
    read(bag)
    with pytest.raises(InputError, match="no messages on"):
        read(bag, topic="other")
    assert not list(tmp_path.glob("tmp*/*"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "it is empty"),
        (b"<html>", "no MCAP, sqlite3 or ROS 1"),
        (b"\x89MCAP0\r\n", "cut short"),
    ],
)
def test_what_is_no_bag_is_named(tmp_path, content, cause):
    (tmp_path / "a.mcap").write_bytes(content)
    with pytest.raises(InputError, match=f"a.mcap: .*{cause}"):
        read(tmp_path / "a.mcap")


@pytest.fixture(scope="module", params=["mcap", "sqlite3", "ros1"])
def small(speech, tmp_path_factory, request):
    _, file = saved(speech[:2048, :1], tmp_path_factory.mktemp("small"), request.param)
    return file, file.read_bytes()


@given(st.floats(0, 1), st.binary(min_size=1, max_size=16), st.booleans())
def test_damage_anywhere_gives_audio_or_a_message(small, share, junk, cut):
    file, data = small
    at = int(share * len(data))
    file.write_bytes(data[:at] + junk + (b"" if cut else data[at + len(junk) :]))
    try:
        assert len(read(file)[0])
    except InputError as error:
        assert str(error).startswith(str(file))


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
@pytest.mark.parametrize("kind", ["ours", "audio_utils"])
def test_a_clock_that_is_set_back_does_not_shuffle_the_audio(tmp_path, storage, kind):
    samples = np.random.default_rng(0).integers(-9999, 9999, (48_000, 2)) / np.float32(32768)
    bag = Run().audio(samples.astype("f"), kind).save(tmp_path / "run", storage, back=(1.5, 0.5))
    np.testing.assert_array_equal(read(bag)[0], samples)


def test_one_wild_stamp_is_no_gap_and_a_cut_last_page_is_named(tmp_path):
    run = Run().audio(np.zeros((48_000, 2), "f"), "audio_utils", shift=lambda t: 1800 * (t == 1.6))
    run.messages[50] = (run.messages[49][0] + 1, *run.messages[50][1:])
    samples, recording = read(bag := run.save(tmp_path / "run", "sqlite3"))
    assert (len(samples), recording.warnings()) == (48_000, [])
    file = next(bag.glob("*.db3"))
    file.write_bytes(file.read_bytes()[:-100])
    assert "cut short" in read(bag)[1].warnings()[0]


@pytest.mark.parametrize(("size", "share"), [(128, 0.1), (512, 0.1), (512, 0.5), (2048, 0.8)])
def test_a_long_sqlite_bag_whose_b_tree_is_cut_off(speech, tmp_path, size, share):
    samples = np.resize(speech, (1200 * size if size > 128 else 5000 * size, 4))
    bag = Run().audio(samples, size=size).save(tmp_path / "run", "sqlite3")
    file = next(bag.glob("*.db3"))
    file.write_bytes(file.read_bytes()[: int(file.stat().st_size * share)])
    recovered, recording = read(bag)
    assert len(recovered) / len(samples) == pytest.approx(share, abs=0.02)
    assert np.array_equal(recovered, samples[: len(recovered)])
    assert "cut short" in recording.warnings()[0]
