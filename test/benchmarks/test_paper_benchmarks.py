"""Every part of each paper's benchmark runs at a tiny size, and its figures make sense."""

import pytest

TINY = "--rows 1 --rounds 1"


def test_informed_mvdr(run_benchmark, librispeech):
    pytest.importorskip("pesq", reason='needs the extra: pip install ".[benchmark]"')
    flags = f"{TINY} --takes 1 --seconds 3"
    output = run_benchmark("benchmarks.methods.informed_mvdr", librispeech, flags=flags)
    set_ups, (clocks,), speed = output.tables
    figures = {row["Ours (the paper's)"]: row["1"].number for row in set_ups}
    assert min(figures["IR, ours"], figures["IR, oracle"]) > 10
    assert 0.3 < figures["IR, delay and sum"] < 3
    assert figures["PESQ, ours"] > 0.5
    assert figures["error"] < 0.15
    assert clocks["Followed"].number > 0.8
    assert [row["Share of real time"].number > 0 for row in speed] == [True, True]


def test_phase_ransac(run_benchmark, librispeech):
    pytest.importorskip("filterpy", reason='needs the extra: pip install ".[benchmark]"')
    flags = f"{TINY} --trials 1 --seconds 3"
    output = run_benchmark("benchmarks.methods.phase_ransac", librispeech, flags=flags)
    (lines,), noises, (standing,), (one_source,), (two_sources,), (crossing,), speed = output.tables
    assert min(lines["80%"].numbers) > 90
    assert len(noises) == 3
    sdr, sir, _, error_deg = standing["2 talkers"].numbers
    assert 5 < sdr < sir
    assert error_deg < 5
    assert all(one_source[name].number < 0.06 for name in ("MSE: wrapped", "Extended", "Unscented"))
    assert two_sources["Log likelihood: wrapped"].number == pytest.approx(-1.35, abs=0.1)
    assert crossing["T60 0.2 s"].number > 0.6
    assert [row["8 microphones"].number > 0 for row in speed] == [True] * 4


def test_particle_mask(run_benchmark, librispeech):
    # The fourth mixture takes the path that scores tracks alone.
    flags = f"{TINY} --takes 1 --seconds 2 --mixtures 4 --seed 1"
    output = run_benchmark("benchmarks.methods.particle_mask", librispeech, flags=flags)
    (task,), (array,), speed = output.tables
    assert task["Misses"].number < 30
    assert all(task[system].numbers[1] > 10 for system in ("Ours", "Oracle", "Ideal"))  # the SIR
    assert array["3 microphones"].number > 3
    assert [row["At 48 kHz"].number > 0 for row in speed] == [True, True]


def test_ica_phd(run_benchmark, librispeech):
    flags = f"{TINY} --takes 1 --seconds 5"
    output = run_benchmark("benchmarks.methods.ica_phd", librispeech, flags=flags)
    (tracking,), (separation,), (speed,) = output.tables
    assert all(0 < tracking[name].number < 45 for name in ("Ours", "GCC-PHAT", "Threshold"))
    assert tracking["Followed"].number > 3
    assert separation["SIR"].number > 2  # the mixture of three has -3 dB
    assert speed["Share of real time"].number > 0


def test_variational_em(run_benchmark, librispeech):
    flags = f"{TINY} --takes 1 --iterations 6"
    output = run_benchmark("benchmarks.methods.variational_em", librispeech, flags=flags)
    (blind,), (semi_blind,), (speed,) = output.tables
    for row in blind, semi_blind:
        _, _, *systems = row.values()
        assert min(cell.numbers[1] for cell in systems) > 3  # the SIR; the mixture has -3 dB
    assert speed["Bins"] == "257"
    assert speed["Plain NumPy"].number > 0
