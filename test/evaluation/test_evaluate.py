"""The figures agree with cases worked by hand, and `evaluate` takes what other programs write."""

import json
import sys
from dataclasses import replace

import numpy as np
import pytest
import soundfile as sf
import soxr
from scenes import CUBE, PAIR, RATE, ROOT, SQUARE, voice

from bss_tracking_ros import MicrophoneArray
from bss_tracking_ros.cli.main import main
from bss_tracking_ros.evaluation.tracking_metrics import Rules, ospa, score_tracks
from bss_tracking_ros.evaluation.trajectories import Distance, Trajectory
from bss_tracking_ros.io.array_file import array_text

TIMES = np.arange(20) / 10
TRACKS = "time,id,azimuth_deg,elevation_deg,activity\n"
TRUTH = "time,talker,azimuth_deg,elevation_deg,speaking\n"
STANDING = MicrophoneArray(SQUARE.microphones[:, ::-1])


def at(azimuth_deg, elevation_deg=0, during=slice(None), talking=True):
    columns = np.broadcast_arrays(
        TIMES, np.radians(azimuth_deg), np.radians(elevation_deg), talking
    )
    return Trajectory(*(column[during] for column in columns))


def rows(azimuths):
    return "".join(f"{t:.1f},{k},{a},0,1\n" for k, a in azimuths.items() for t in TIMES)


@pytest.fixture
def evaluate(tmp_path):
    """Two talkers, and a result in which each leaks into the other's stream at -20 dB."""
    first, second = (each / each.std() / 20 for each in (voice(2), voice(2, seed=1)))
    (tmp_path / "truth.csv").write_text(TRUTH + rows({0: 30, 1: -90}))
    (tmp_path / "tracks.csv").write_text(TRACKS + rows({4: -88, 7: 34}))
    (tmp_path / "array.yaml").write_text(
        array_text(MicrophoneArray(SQUARE.microphones, [1, 2, 3, 4]))
    )
    for name, sound in {
        "mixture.flac": np.outer(first + second, [0, 1, 1, 1, 1]),
        "talker_0.flac": first,
        "talker_1.flac": second,
        "speaker_7.wav": first + 0.1 * second,
        "speaker_4.wav": second + 0.1 * first,
    }.items():
        sf.write(tmp_path / name, sound, RATE)

    def run(*flags, truth=tmp_path):
        scores = tmp_path / "scores.json"
        status = main(["evaluate", str(tmp_path), f"--truth={truth}", f"--json={scores}", *flags])
        return status or json.loads(scores.read_text(), parse_constant=pytest.fail)

    return run


@pytest.fixture
def audio_metrics():
    name = "bss_tracking_ros.evaluation.audio_metrics"
    return pytest.importorskip(name, reason="needs the evaluate extra")


@pytest.mark.parametrize(
    ("distances", "order", "expected"),
    [
        (np.zeros((0, 0)), 1, (0, 0, 0)),
        (np.zeros((2, 0)), 2, (10, 0, 10)),
        ([[50]], 1, (10, 10, 0)),
        ([[4, 50]], 1, (7, 2, 5)),
        ([[4], [50]], 2, (58**0.5, 8**0.5, 50**0.5)),
        ([[1, 2], [3, 9]], 1, (2.5, 2.5, 0)),  # the closest pair is not in the best assignment
        ([[0, 4], [4, 7]], 2, (4, 4, 0)),  # and the order changes which assignment that is
    ],
)
def test_ospa_of_cases_worked_by_hand(distances, order, expected):
    assert ospa(np.array(distances, float), 10, order) == pytest.approx(expected)


def test_a_missed_talker_and_a_false_track_cost_their_share():
    truth = {"a": at(179), "b": at(0, during=slice(10))}
    score = score_tracks(truth, {"1": at(-177), "2": at(90, during=slice(15, 20))}, Rules())
    assert score.ospa_localisation_deg == pytest.approx((15 * 2 + 5 * 4) / 20)
    assert score.ospa_cardinality_deg == pytest.approx(15 * 15 / 20)
    assert (score.recall, score.precision, score.error_deg) == pytest.approx((20 / 30, 20 / 25, 4))
    assert score.owners == {"1": "a"}


def test_id_switches_follow_clear_mot():
    def switches(truth, *tracks):
        return score_tracks(truth, dict(zip("123", tracks, strict=False)), Rules()).id_switches

    up = np.linspace(-57, 57, 20)
    crossing = {"a": at(up), "b": at(-up)}
    assert switches(crossing, at(up), at(-up)) == 0
    assert switches(crossing, at(np.abs(up)), at(-np.abs(up))) == 2
    assert switches({"a": at(0)}, at(10), at(0, during=slice(5, 20))) == 0
    pausing = {"a": at(0, talking=np.abs(TIMES - 1) > 0.3)}
    assert switches(pausing, at(0, during=slice(8)), at(0, during=slice(12, 20))) == 1


@pytest.mark.parametrize(
    ("array", "talker", "track", "error_deg"),
    [
        (CUBE, (0, 60), (180, 60), 60),
        (SQUARE, (30, 10), (33, 50), 3),
        (SQUARE, (150, 0), (30, 0), 120),
        (PAIR, (150, 0), (30, 0), 0),
        (PAIR, (90, 60), (35, 0), 5),
        (STANDING, (180, 20), (0, 25), 5),
        (None, (30, 10), (33, 50), 3),
    ],
)
def test_only_what_the_array_can_tell_counts_as_error(array, talker, track, error_deg):
    rules = Rules(Distance.suiting(array, elevations=True), gate_deg=180)
    score = score_tracks({"a": at(*talker)}, {"1": at(*track)}, rules)
    assert score.error_deg == pytest.approx(error_deg, abs=1e-5)


def test_a_row_stands_for_the_hold_and_no_longer():
    sparse = {"1": at(0, during=slice(0, 20, 5))}
    assert score_tracks({"a": at(0)}, sparse, Rules()).recall == 0.4
    assert score_tracks({"a": at(0)}, sparse, Rules(hold=0.5)).recall == 1


def test_the_truths_times_may_be_irregular_and_leave_out_its_pauses():
    def jittered(azimuth_deg, seed):
        times = TIMES + np.random.default_rng(seed).uniform(0, 0.03, len(TIMES))
        return replace(at(azimuth_deg), times=times)

    truth, tracks = {"a": jittered(0, 0), "b": jittered(90, 1)}, {"1": at(0), "2": at(90)}
    assert score_tracks(truth, tracks, Rules()).ospa_deg < 1
    speaks = (TIMES[3] > TIMES) | (TIMES[-3] <= TIMES)
    with_rows, without = (
        score_tracks({"a": talker}, tracks, Rules())
        for talker in (at(0, talking=speaks), at(0, during=speaks))
    )
    assert without.ospa_deg == pytest.approx(with_rows.ospa_deg)


def test_a_stream_that_is_cut_short_and_a_json_over_another_file_are_refused(
    evaluate, audio_metrics, tmp_path, capsys
):
    (labels := tmp_path / "speakers.rttm").write_text("kept")
    assert evaluate(f"--json={labels}") == 2 and labels.read_text() == "kept"
    stream = tmp_path / "speaker_7.wav"
    stream.write_bytes(stream.read_bytes()[:20_000])
    assert evaluate() == 2 and "speaker_7.wav: it is cut short" in capsys.readouterr().err


def test_sdr_and_sir_recover_known_leaks_and_forgive_a_filter(audio_metrics):
    first, second, noise = np.random.default_rng(0).standard_normal((3, 10 * RATE))
    estimate = np.convolve(first, [0, 0, 0.6, -0.8])[: len(first)] + 0.1 * second + 0.3 * noise
    sdr, sir = audio_metrics.bss_eval(np.array([first, second]), 1e-9 * estimate[None])
    assert (sdr[0, 0], sir[0, 0]) == pytest.approx((10, 20), abs=0.2)
    assert sir[1, 0] < -18


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_sdr_and_sir_agree_with_mir_eval(audio_metrics):
    separation = pytest.importorskip("mir_eval.separation", reason="needs mir_eval")
    references = np.array([voice(1), voice(1, seed=1)])
    estimates = np.tanh(10 * np.array([[1, 0.2], [0.9, 0.5]]) @ references)
    expected = separation.bss_eval_sources(references, estimates, compute_permutation=False)[:2]
    ours = [np.diag(each) for each in audio_metrics.bss_eval(references, estimates)]
    np.testing.assert_allclose(ours, expected, atol=0.01)


def test_streams_go_to_the_talkers_whom_their_tracks_follow(evaluate, audio_metrics, tmp_path):
    scores = evaluate()
    assert scores["tracking"]["followers"] == {"0": ["7"], "1": ["4"]}
    assert scores["tracking"]["ospa_deg"] == pytest.approx(3)
    mean = scores["separation"]["mean"]
    assert (mean["sdr_gain"], mean["sir_gain"]) == pytest.approx((20, 20), abs=1)
    assert mean["stoi_gain"] > 0.1
    wide = soxr.resample(sf.read(tmp_path / "speaker_7.wav")[0], RATE, 48_000)
    sf.write(tmp_path / "speaker_7.wav", wide, 48_000)
    assert evaluate()["separation"]["mean"] == pytest.approx(mean, abs=0.1)


@pytest.mark.parametrize("length", [0, RATE, None])
def test_a_silent_or_missing_stream_gains_nothing(evaluate, audio_metrics, tmp_path, length):
    (tmp_path / "speaker_4.wav").unlink()
    if length is not None:
        sf.write(tmp_path / "speaker_4.wav", np.zeros(length), RATE)
    separation = evaluate()["separation"]
    assert separation["talkers"]["1"]["sdr"] is None
    assert separation["mean"]["sdr_gain"] == separation["talkers"]["0"]["sdr_gain"] / 2


def test_one_talker_has_no_sir_and_a_perfect_stream_no_infinity(
    evaluate, audio_metrics, tmp_path, capsys
):
    (tmp_path / "truth.csv").write_text(TRUTH + rows({0: 30}))
    sf.write(tmp_path / "speaker_7.wav", *sf.read(tmp_path / "talker_0.flac"), "FLOAT")
    separation = evaluate()["separation"]
    assert separation["talkers"]["0"]["sdr"] > 80
    assert separation["talkers"]["0"]["sir"] is separation["mean"]["sir_gain"] is None
    assert "SIR is undefined" in capsys.readouterr().out


def test_no_tracks_and_no_talkers(evaluate, tmp_path):
    def figures(truth, tracks):
        (tmp_path / "truth.csv").write_text(TRUTH + rows(truth))
        (tmp_path / "tracks.csv").write_text(TRACKS + rows(tracks))
        tracking = evaluate("--cutoff=45")["tracking"]
        return [tracking[name] for name in ("ospa_deg", "recall", "precision", "error_deg")]

    assert figures({0: 30}, {}) == [45, 0, None, None]
    assert figures({}, {1: 30}) == [45, None, 0, None]
    assert figures({}, {}) == [0, None, None, None]
    (tmp_path / "tracks.csv").write_text("")
    assert evaluate()["tracking"]["ids"] == 0
    (tmp_path / "truth.csv").write_text("")
    assert evaluate() == 2


def test_without_the_extra_the_tracks_are_still_scored(evaluate, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "pystoi", None)
    monkeypatch.delitem(sys.modules, "bss_tracking_ros.evaluation.audio_metrics", raising=False)
    scores = evaluate()
    assert (scores["tracking"]["recall"], scores["separation"]) == (1, None)
    assert "pip install fast_bss_eval pystoi" in capsys.readouterr().out


def test_the_demos_truth_scores_itself_perfectly(evaluate, tmp_path):
    truth = ROOT / "demo/truth.csv"
    text = truth.read_text().replace("talker", "id").replace("speaking", "activity")
    (tmp_path / "tracks.csv").write_text(text)
    tracking = evaluate(truth=truth)["tracking"]
    assert [tracking[name] for name in ("talkers", "ospa_deg", "recall")] == [3, 0, 1]


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace(",", "\t").upper().encode("utf-16"),
        lambda text: f"Run 1\n\n{text};;;;\n".replace(",", ";").replace(".", ",").encode(),
        lambda text: text.replace(",1\n", ",TRUE\n").replace(",7,", ",7.0,").encode(),
    ],
)
def test_tables_as_people_save_them_give_the_same_figures(evaluate, tmp_path, save):
    clean = evaluate("--no-audio")
    for path in tmp_path.glob("*.csv"):
        path.write_bytes(save(path.read_text()))
    assert evaluate("--no-audio") == clean


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,id,azimuth\n0,1,2", "needs a header with the columns time, id, azimuth_deg"),
        (TRACKS + "0.1,1,nan,0,1", "line 2: azimuth_deg must be a number, not 'nan'"),
        (TRACKS + "0,1,1,30,5,0,1", "line 2 has more cells than the header"),
        (TRACKS + "0.1,1,30", "line 2: elevation_deg must be a number"),
        ("time,id,azimuth_deg\n0,1,2", "great-circle distance needs elevation_deg"),
    ],
)
def test_a_bad_table_is_refused_in_one_line(evaluate, tmp_path, capsys, text, words):
    (tmp_path / "tracks.csv").write_text(text)
    assert evaluate("--distance=great-circle") == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line


def test_names_stay_text(evaluate, audio_metrics, tmp_path, capsys):
    (tmp_path / "truth.csv").write_text(TRUTH + rows({"[red]ann": 30}))
    (tmp_path / "talker_0.flac").rename(tmp_path / "talker_[red]ann.flac")
    evaluate()
    assert "[red]ann" in capsys.readouterr().out
