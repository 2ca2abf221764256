"""The GM-PHD filter: its recursion against Stone Soup's, its amplitudes and its labels."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from scenes import HEXAGON, off_by, paths
from scipy.integrate import quad
from scipy.signal import find_peaks
from scipy.stats import rayleigh

from bss_tracking_ros import Measurements, Span, load_method
from bss_tracking_ros.methods.ica_phd import detections
from bss_tracking_ros.methods.ica_phd.phd.amplitude import likelihood_ratio
from bss_tracking_ros.methods.ica_phd.phd.intensity import Intensity
from bss_tracking_ros.methods.ica_phd.scan_extra import write_scan_flag


def test_the_recursion_is_stone_soups():
    pytest.importorskip("stonesoup")
    from stonesoup.hypothesiser.distance import DistanceHypothesiser
    from stonesoup.hypothesiser.gaussianmixture import GaussianMixtureHypothesiser
    from stonesoup.measures import Mahalanobis
    from stonesoup.mixturereducer.gaussianmixture import GaussianMixtureReducer
    from stonesoup.models.measurement.linear import LinearGaussian
    from stonesoup.models.transition.linear import ConstantVelocity
    from stonesoup.predictor.kalman import KalmanPredictor
    from stonesoup.types.detection import Detection
    from stonesoup.types.state import TaggedWeightedGaussianState
    from stonesoup.updater.kalman import KalmanUpdater
    from stonesoup.updater.pointprocess import PHDUpdater

    rng, now, step = np.random.default_rng(0), datetime(2020, 1, 1), timedelta(seconds=0.32)
    motion, sensor = ConstantVelocity(0.01), LinearGaussian(2, (0,), np.array([[0.003]]))
    kalman = KalmanUpdater(sensor)
    near = DistanceHypothesiser(KalmanPredictor(motion), kalman, Mahalanobis(), include_all=True)
    hypothesiser = GaussianMixtureHypothesiser(near, order_by_detection=True)
    updater = PHDUpdater(kalman, clutter_spatial_density=1.5, prob_detection=0.6, prob_survival=0.9)
    means, covariance = np.array([[-0.8, 0.1], [0.7, -0.1]]), np.diag([0.01, 0.02])
    ours = Intensity(np.array([0.9, 0.4]), means, np.array([covariance] * 2), np.arange(2))
    theirs = [
        TaggedWeightedGaussianState(mean, covariance, now, weight=weight, tag=str(label))
        for weight, mean, covariance, label in zip(*ours, strict=True)
    ]

    def assert_same(intensity, states):
        their_rows = [(s.weight, *s.mean.ravel(), *s.covar.ravel(), int(s.tag)) for s in states]
        our_rows = np.column_stack(
            [
                intensity.weights,
                intensity.means,
                intensity.covariances.reshape(-1, 4),
                intensity.labels,
            ]
        )
        tables = (np.array(each, float) for each in (our_rows, their_rows))
        heavy = [t[t[:, 0] > 1e-9][np.argsort(t[t[:, 0] > 1e-9, 0])] for t in tables]
        np.testing.assert_allclose(*heavy, rtol=1e-6, atol=1e-10)

    for index in range(3):
        now, measured = now + step, np.append(rng.normal(means[:, 0], 0.05), rng.uniform(-0.2, 0.2))
        scan = {Detection([z], now, measurement_model=sensor) for z in measured}
        theirs = updater.update(hypothesiser.hypothesise(theirs, scan, now)).components
        ours = ours.predicted(motion.matrix(step), motion.covar(step), 0.9)
        ours = ours.updated(measured, np.full(3, 0.003), 0.6, np.full(3, 1.5))
        assert len(ours.weights) == 2 * 4 ** (index + 1)
        assert_same(ours, theirs)
    merged = GaussianMixtureReducer(prune_threshold=1e-3, merge_threshold=4).reduce(theirs)
    heaviest = sorted(merged, key=lambda state: -state.weight)[:2]
    intensity = ours.reduced()
    np.testing.assert_allclose(intensity.weights[:2], [float(s.weight) for s in heaviest], atol=0.1)
    np.testing.assert_allclose(intensity.means[:2, 0], [s.mean[0, 0] for s in heaviest], atol=0.01)


def test_a_merger_keeps_the_moments_and_the_heavier_label_across_the_seam():
    means = np.array([[np.pi - 0.02, 0], [0.06 - np.pi, 0], [1, 0], [2, 0]])
    intensity = Intensity(
        np.array([0.2, 0.6, 0.3, 1e-4]), means, np.array([0.01 * np.eye(2)] * 4), np.arange(4)
    )
    weights, means, covariances, labels = intensity.reduced()
    assert (weights.tolist(), labels.tolist()) == ([0.8, 0.3], [1, 2])
    assert [means[0, 0], covariances[0, 0, 0]] == pytest.approx([0.04 - np.pi, 0.0112])


@pytest.mark.parametrize("amplitude", [1.2, 3.0, 7.0])
def test_the_amplitude_likelihood_is_the_marginal_over_the_snr(amplitude):
    density = quad(lambda db: rayleigh.pdf(amplitude, scale=10 ** (db / 20)), 3, 12)[0]
    detected = quad(lambda db: rayleigh.sf(1, scale=10 ** (db / 20)), 3, 12)[0]
    expected = density / detected / (rayleigh.pdf(amplitude) / rayleigh.sf(1))
    assert likelihood_ratio(np.array(amplitude), 3, 12) == pytest.approx(expected)


def test_peaks_wrap_around_a_circle_and_weights_give_their_amplitudes_back():
    indexes, amplitudes = detections.peaks(np.array([5, 1, 0, 3, 2.5, 3, 0, 4.0]), circular=True)
    assert dict(zip(indexes.tolist(), amplitudes, strict=True)) == {3: 3, 5: 3, 0: 5}
    np.testing.assert_allclose(
        detections.as_amplitude(detections.as_weight(amplitudes)), amplitudes
    )


def filtered(talkers, seconds, **parameters):
    """Tracks from scans that miss a talker now and then, among eight false peaks."""
    changes = {f"tracking.{k}": v for k, v in (parameters | {"max_speakers": 8}).items()}
    tracker = load_method("ica-phd", changes).build("tracking", HEXAGON)
    rng = np.random.default_rng(0)
    results = []
    for index in range(round(seconds / 0.032)):
        span, due = Span(512 * index, 512), index % 10 == 9
        places = [at for where in talkers if (at := where(span.end_time - 0.32)) is not None]
        places = [at for at in places if rng.random() < 0.85]
        azimuth = np.radians(np.append(rng.normal(places, 1.5), rng.uniform(-180, 180, 8)))
        amplitude = np.append(rng.uniform(3, 6, len(places)), rng.uniform(1, 2, 8))
        zero, extra = 0 * azimuth, write_scan_flag(due)
        columns = zero, azimuth, zero, zero, detections.as_weight(amplitude), zero, zero - 5120
        results.append(tracker.process(Measurements(span, *columns, block_extra=extra)))
    return results


def test_six_talkers_come_go_and_keep_their_ids_among_clutter():
    walks = [lambda t, n=n: 60 * n + 6 * t if n / 2 < t < 8 + n / 2 else None for n in range(6)]
    results = filtered(walks, 14, hold=1)
    lasting = [speaker for speaker, path in paths(results).items() if np.ptp(path[:, 0]) > 2]
    assert (lasting, results[-1].tracks) == ([track.id for track in results[230].tracks], ())
    azimuths = np.sort(np.degrees([track.azimuth for track in results[230].tracks]) % 360)
    assert off_by(azimuths, 60 * np.arange(6) + 6 * 7.4).max() < 4
    assert np.degrees(np.mean([t.azimuth_rate for t in results[230].tracks])) == pytest.approx(
        5, abs=2
    )


def test_amplitudes_find_a_talker_sooner():
    with_amplitudes, plain = (
        filtered([lambda t: 40], 1.5, amplitudes=used) for used in (True, False)
    )
    assert (len(paths(with_amplitudes)), len(paths(plain))) == (1, 0)


def test_detections_are_scipys_peaks_also_with_flat_tops():
    rng = np.random.default_rng(0)
    for size in range(1, 200):
        for values in rng.rayleigh(1, size).astype("float32"), rng.integers(0, 4, size) / 2:
            padded = np.pad(values, 1, constant_values=values.min())
            expected, properties = find_peaks(padded, prominence=detections.THRESHOLD)
            indexes, amplitudes = detections.peaks(values, circular=False)
            np.testing.assert_array_equal(indexes, expected - 1)
            np.testing.assert_array_equal(amplitudes, properties["prominences"])
