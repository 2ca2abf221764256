"""Dead microphones, offsets, clipping and dropouts."""

import numpy as np
import pytest
import soundfile as sf
from scenes import PAIR, RATE, SQUARE, arriving, mix, off_by, paths, run, snr, streams, voice

from bss_tracking_ros import MicrophoneArray
from bss_tracking_ros.cli.main import main
from bss_tracking_ros.core.framing import Framer
from bss_tracking_ros.pipeline.method import Method

AZIMUTHS = 20, -130
IMAGES = [arriving(SQUARE, voice(7, (0.3 + k, 7), seed=k), a) for k, a in enumerate(AZIMUTHS)]
AUDIO = mix(*IMAGES)
START = 2 * RATE + 137  # the sample at which a fault begins, inside a block
STOP = 4 * RATE + 300  # the sample at which it ends
HISS = 1e-5 * np.random.default_rng(4).standard_normal(STOP - START)
FAULTS = {
    "zeros": (np.s_[START:, 2], 0),
    "the reference, from the start": (np.s_[:, 0], 0),
    "a constant that ends": (np.s_[START:STOP, 1], 0.3),
    "converter noise that ends": (np.s_[START:STOP, 0], HISS),
    "all but a line": (np.s_[START:, 1::2], 0),
    "all but one": (np.s_[START:STOP, 1:], 0),
    "offsets": (np.s_[START:], AUDIO[START:] + np.array([0.5, -0.3, 0.1, -0.6])),
    "clipping": (np.s_[START:STOP], AUDIO[START:STOP].clip(-0.02, 0.02)),
    "not numbers": (np.s_[START:STOP], [np.nan, np.inf, -np.inf, np.nan]),
    "digital silence": (np.s_[START:STOP], 0),
}


def faulty(kind):
    audio, (where, value) = AUDIO.copy(), FAULTS[kind]
    audio[where] = value
    return audio


def condition(array, audio, method=None):
    conditioner = (method or Method()).build("conditioning", array)
    return [conditioner.process(b) for b in Framer(RATE, len(array)).process(audio, last=True)]


def dead_changes(array, audio, method=None):
    """When the set of dead microphones changes, and to what."""
    changes = [(0, ())]
    for block in condition(array, audio, method):
        if block.dead != changes[-1][1]:
            changes.append((block.span.end_time, block.dead))
    return changes[1:]


@pytest.mark.parametrize("kind", FAULTS)
def test_both_talkers_keep_their_ids_and_nobody_else_gets_one(kind):
    results = run(SQUARE, faulty(kind))
    assert list(paths(results)) == [1, 2]
    for path, azimuth in zip(paths(results).values(), AZIMUTHS, strict=True):
        soon = path[(path[:, 0] > 4.5) & (path[:, 0] < 6)]
        assert soon[:, 3].max() > 0.5
        assert off_by(soon[-1, 1], azimuth) < 8
    assert np.isfinite(list(streams(results).values())).all()
    assert all({p.id: p.span.last for r in results for p in r.audio}.values())


def test_the_first_live_microphone_becomes_the_reference_without_a_hole():
    audio = mix(IMAGES[0])
    audio[START:, 0] = 0
    results = run(SQUARE, audio)
    assert snr(streams(results)[1][3 * RATE :], IMAGES[0][3 * RATE :, 1]) > 15
    spans = [piece.span for result in results for piece in result.audio]
    assert [s.first_sample for s in spans[1:]] == [s.end_sample for s in spans[:-1]]


def test_a_microphone_is_dead_and_alive_again_within_half_a_second():
    (died, dead), (back, none) = dead_changes(SQUARE, faulty("converter noise that ends"))
    assert (dead, none) == ((0,), ())
    assert 0.2 < died - START / RATE < 0.5
    assert 0.2 < back - STOP / RATE < 0.5
    off = Method({"conditioning": {"skip_dead_microphones": False}})
    assert dead_changes(SQUARE, faulty("zeros"), off) == []


def test_a_quiet_room_does_not_revive_a_dead_microphone():
    image = arriving(SQUARE, voice(6, (0.3, 2), (4, 6)), 0) * [1, 1, 0, 1]
    assert [dead for _, dead in dead_changes(SQUARE, mix(image))] == [(2,)]


@pytest.mark.parametrize("count", [2, 3, 4])
def test_a_talker_close_to_one_microphone_of_a_wide_array_kills_no_other(count):
    wide = MicrophoneArray(25 * SQUARE.microphones[:count])
    assert dead_changes(wide, mix(voice(3)[:, None] * [18, 1, 1, 1][:count])) == []


def test_digital_silence_stays_zero_under_an_offset_and_kills_nothing():
    audio = AUDIO[:, :2] + np.float32([0.4, -0.2])
    audio[START:STOP] = 0
    output = np.vstack([block.samples for block in condition(PAIR, audio)])
    assert not output[START:STOP].any()
    assert snr(output[STOP:], AUDIO[STOP:, :2]) > 35
    assert dead_changes(PAIR, audio) == []


def test_the_inputs_are_the_microphones_and_then_the_playback():
    array = MicrophoneArray(PAIR.microphones, channels=[3, 1], playback_channel=0)
    assert array.inputs(np.array([[10, 11, 12, 13]])).tolist() == [[13, 11, 10]]
    assert (array.n_inputs, PAIR.n_inputs) == (3, 2)


def test_the_command_names_a_dead_microphone_s_channel(speech, tmp_path, capsys):
    sf.write(tmp_path / "in.wav", speech * [1, 1, 1, 0, 1, 1], RATE)
    main(["separate", f"{tmp_path}/in.wav", "--array=respeaker_usb_4", f"--out={tmp_path}/out"])
    (line,) = capsys.readouterr().err.splitlines()
    assert "warning: the microphone on channel 3 " in line
