"""The networks' boundary: named features, checked weights files, and the hooks for training."""

import json

import numpy as np
import pytest
from scenes import RATE, SQUARE, arriving, clatter, mix, spectral_blocks, voice
from scipy import signal

from bss_tracking_ros import InputError, load_method
from bss_tracking_ros.core.types import Track, Tracks
from bss_tracking_ros.methods.guided_wiener import weights
from bss_tracking_ros.methods.guided_wiener.separation import separator, variance_network
from bss_tracking_ros.methods.guided_wiener.tracking import tracker, voice_classifier
from bss_tracking_ros.methods.guided_wiener.tracking.voice_classifier import LogOdds
from bss_tracking_ros.methods.guided_wiener.tracking.voice_features import FEATURE_NAMES

VOICE = voice_classifier.SIGNATURE


@pytest.mark.parametrize("signature", [VOICE, variance_network.SIGNATURE], ids=lambda s: s.name)
def test_a_shipped_file_is_what_writing_its_weights_gives(signature, tmp_path):
    assert len(set(signature.features)) == len(signature.features)
    weights.write_weights(
        path := tmp_path / "w.json", signature, weights.shipped_weights(signature)
    )
    assert path.read_text() == (weights.SHIPPED / f"{signature.name}.json").read_text()


def narrower(content):
    hidden = content["tensors"]["hidden"]
    hidden.update(values=[row[1:] for row in hidden["values"]], shape=[48, 85])


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda c: c.update(format=2), "not of format 1"),
        (lambda c: c.update(name="variances"), "of the network 'variances', not of 'voice'"),
        (lambda c: c["features"].reverse(), "feature 0 is 'is_line', and the code has 'weight_"),
        (lambda c: c["features"].pop(), "it has 85 features, and the code has 86"),
        (lambda c: c["outputs"].reverse(), "output 0 is 'talker'"),
        (lambda c: c["tensors"].pop("output_bias"), "has no 'output_bias'"),
        (lambda c: c["tensors"]["hidden"]["values"].pop(), r"hidden holds \(47, 86\) values"),
        (lambda c: c["tensors"]["hidden"]["values"][3].pop(), "cannot use"),
        (narrower, r"hidden has the shape \(48, 85\), and the network needs \(48, 86\)"),
        (lambda c: c["tensors"]["output_bias"].update(values=[0, np.nan]), "not finite"),
    ],
)
def test_weights_that_do_not_fit_the_code_are_refused_with_the_cause(damage, words, tmp_path):
    content = json.loads((weights.SHIPPED / "voice.json").read_text())
    damage(content)
    (path := tmp_path / "damaged.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match=words) as error:
        weights.read_weights(path, VOICE)
    assert "damaged.json" in str(error.value)


@pytest.mark.parametrize("content", [None, b"", b"[[[1.0]]]", b"\xff\xfe", b'{"format": 1, "na'])
def test_what_is_no_weights_file_is_refused(content, tmp_path):
    if content is not None:
        (tmp_path / "w.json").write_bytes(content)
    with pytest.raises(InputError, match="cannot use the weights file"):
        weights.read_weights(tmp_path / "w.json", VOICE)


def test_a_network_refuses_the_other_ones_weights():
    with pytest.raises(InputError, match="hidden has the shape"):
        variance_network.VarianceNetwork(weights.shipped_weights(VOICE))


class Listener:
    """A classifier that keeps the features by name, and gives one answer to all."""

    def __init__(self, answer):
        self.answer, self.rows = answer, []

    def classify(self, features, candidate):
        self.rows.append(features)
        return LogOdds(self.answer, self.answer)

    def column(self, name):
        return np.array(self.rows)[:, FEATURE_NAMES.index(name)]


def listen(sound, answer=-10.0, elevation_deg=0.0, level=1.0):
    """The listener of a tracker that has heard `sound`, and the last tracks."""
    listener, localizer = Listener(answer), load_method().build("localization", SQUARE)
    stage = tracker.ManyMeasurementKalman(SQUARE, tracker.Parameters(), listener)
    audio = np.float32(level) * mix(arriving(SQUARE, sound, 40, elevation_deg))
    return listener, [stage.process(localizer.process(b)) for b in spectral_blocks(audio)][
        -1
    ].tracks


@pytest.mark.parametrize(("answer", "n_tracks"), [(10.0, 1), (-10.0, 0)])
def test_a_given_classifier_decides_the_births(answer, n_tracks):
    listener, tracks = listen(clatter(2, 0.5, 1.0), answer)
    assert len(tracks) == n_tracks
    assert np.shape(listener.rows)[1] == len(FEATURE_NAMES)


@pytest.mark.parametrize("pitch", [110, 230])
def test_the_features_mean_what_their_names_say(pitch):
    time = np.arange(2 * RATE) / RATE
    harmonics = sum(np.sin(2 * np.pi * n * pitch * time + n * n) for n in range(1, 3500 // pitch))
    bursts = 0.02 * (signal.square(2 * np.pi * 2.5 * (time - 0.4), 0.4) > 0) * (time > 0.3)
    sung, _ = listen(harmonics * bursts, elevation_deg=30)
    hissed, _ = listen(np.random.default_rng(0).standard_normal(len(time)) * 3 * bursts)

    assert np.median(80 * 5 ** (sung.column("pitch") * 96 / 95)) == pytest.approx(pitch, rel=0.03)
    assert np.median(sung.column("salience")) > np.median(hissed.column("salience")) + 1
    assert np.median(sung.column("elevation")) == pytest.approx(np.radians(30), abs=0.05)
    assert np.median(hissed.column("tilt_part3")) > np.median(sung.column("tilt_part3"))
    assert sung.column("earlier_there_low")[0] < 0.1 < 2 < sung.column("earlier_there_low")[-1]
    assert set(sung.column("inverse_microphone_count")) == {0.5}


@pytest.mark.parametrize("level", [1e-6, 1e6])
def test_the_features_do_not_depend_on_the_level(level):
    (usual, _), (scaled, _) = listen(voice(1)), listen(voice(1), level=level)
    np.testing.assert_allclose(scaled.rows, usual.rows, atol=0.01)


@pytest.mark.parametrize("level", [0, 1e-20, 1e20])
def test_the_features_are_finite_whatever_spectrum_is_sent(level):
    listener, localizer = Listener(-10.0), load_method().build("localization", SQUARE)
    stage = tracker.ManyMeasurementKalman(SQUARE, tracker.Parameters(), listener)
    for measurements in map(localizer.process, spectral_blocks(mix(arriving(SQUARE, voice(1), 0)))):
        measurements.block_extra["spectrum"][:] *= level
        stage.process(measurements)
    assert listener.rows
    assert np.isfinite(listener.rows).all()


def separated(parameters, **hooks):
    stage = separator.SpatialWiener(SQUARE, parameters, RATE, **hooks)
    blocks = spectral_blocks(mix(arriving(SQUARE, voice(1), 0), noise=0.01))
    live = (Track(7, 0, 0.0, 0.0, 1.0),)
    tracks = [Tracks(b.span, live if b.span.end_time > 0.5 else ()) for b in blocks]
    return np.concatenate(
        [p.samples for pair in zip(blocks, tracks, strict=True) for p in stage.process(*pair)]
    )


def test_a_given_variance_model_takes_the_networks_place():
    class Unchanged:
        def correct(self, features, variances):
            assert features.of_speakers.shape == (1, 10, variances.shape[1])

    plain = separated(separator.Parameters(network=False))
    np.testing.assert_array_equal(
        separated(separator.Parameters(), variance_model=Unchanged()), plain
    )
    assert not np.allclose(separated(separator.Parameters()), plain)


def test_an_observer_sees_each_frame_once_and_changes_nothing():
    frames = []
    observed = separated(separator.Parameters(), observer=frames.append)
    np.testing.assert_array_equal(observed, separated(separator.Parameters()))
    assert [frame.number for frame in frames] == list(range(66))
    assert (frames[0].ids, frames[-1].ids, len(frames[-1].covariances)) == ([], [7], 2)
