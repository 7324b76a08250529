"""Two channels that are unrelated microphones, and pairs that only look so."""

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import rtrest as api
from rtrest.blind.capture.unrelated import PairWatch, Unrelated
from rtrest.io.audiofile import resampled
from rtrest.simulate.sounds import phrase
from tests.inline import rtrest
from tests.support import cached_scene, json_lines

RATE = 16_000


def speech(rt60_s, direct_db=0.0, seed=0):
    options = {"sound": "speech", "seconds": 16, "sample_rate": RATE}
    return cached_scene(rt60_s, direct_db=direct_db, seed=seed, **options).audio


def boom_and_lavalier():
    return np.c_[speech(0.8, -3)[:, 0], np.roll(speech(0.8, 18)[:, 1], -60)]


def call():
    turns = np.repeat([1, 0, 1, 0], 4 * RATE)
    hiss = 1e-4 * np.random.default_rng(0).standard_normal((len(turns), 2))
    return np.c_[turns * speech(0.4)[:, 0], (1 - turns) * speech(1.0, seed=1)[:, 0]] + hiss


def verdict(audio, rate=RATE):
    watch = PairWatch(rate, (0, 1))
    for block in np.split(audio.astype(np.float32), range(rate, len(audio), rate)):
        watch.watch(block)
    return watch.verdict()


@pytest.mark.parametrize("boom", [1, 2])
def test_the_boom_is_analysed_and_not_the_lavalier(boom, tmp_path):
    audio = boom_and_lavalier()[:, :: 1 if boom == 1 else -1]
    soundfile.write(path := tmp_path / "take.wav", audio, RATE, "FLOAT")
    heard, alone = api.analyze(path), api.analyze(path, channels=[boom])
    assert heard.channels == (boom,)
    assert heard.rt60_s == alone.rt60_s == pytest.approx(0.8, rel=0.12)
    (warning,) = heard.warnings
    assert f"{3 - boom} is much nearer" in warning
    assert f"Channel {boom} is analysed alone" in warning
    both = api.analyze(path, channels=[1, 2])
    assert both.channels == (1, 2)
    assert both.warnings[0].endswith("Choose one with --channels.")


def test_a_call_gives_one_ends_room_and_names_the_others(tmp_path):
    soundfile.write(path := tmp_path / "call.wav", call(), RATE, "FLOAT")
    (said,) = json_lines(rtrest("analyze", path, "--json", "--rooms").stdout)
    (chosen,), (warning,), (room,) = said["channels"], said["warnings"], said["rooms"]
    true_s = {1: 0.4, 2: 1.0}
    assert said["rt60_s"] == room["rt60_s"] == pytest.approx(true_s[chosen], rel=0.2)
    other_s = float(warning.split(f"channel {3 - chosen} gives ")[1].split()[0])
    assert other_s == pytest.approx(true_s[3 - chosen], rel=0.2)
    matched = rtrest("match", path, tmp_path / "room.wav")
    assert (matched.returncode, warning in matched.stderr) == (0, True)


@settings(max_examples=8)
@given(rate=st.sampled_from([8000, 11_025, 44_100]), gain_db=st.integers(-30, 30))
def test_the_verdict_depends_on_no_gain_or_rate_and_survives_bad_samples(rate, gain_db):
    for audio, right in ((boom_and_lavalier(), Unrelated(0)), (call(), Unrelated(None))):
        audio = resampled(audio, RATE, rate) * [1, 10 ** (gain_db / 20)]
        audio[rate : rate + 2] = np.nan, np.inf
        assert verdict(audio, rate) == right


@pytest.mark.parametrize("wet_db", [0, -15])
@pytest.mark.parametrize("azimuths_deg", [(90,), (90, -90)])
def test_talkers_beside_a_head_leave_it_two_ears(azimuths_deg, wet_db):
    rng, room = np.random.default_rng(0), api.Estimate(rt60_s=0.4)
    responses = [api.match(room, RATE, azimuth_deg=deg, wet_db=wet_db) for deg in azimuths_deg]
    turns = [signal.fftconvolve(phrase(RATE, rng)[:, None], one, axes=0) for one in 4 * responses]
    assert verdict(np.concatenate(turns)) is None


def test_a_spaced_pair_and_a_faulty_ear_are_not_unrelated():
    left, right = speech(0.8).T
    hiss = left.std() * np.random.default_rng(0).standard_normal(len(left))
    dies = right * (np.arange(len(right)) < len(right) / 2)
    for other in (np.roll(right, RATE // 200), right + 0.3 * hiss, hiss, 0 * right):
        assert verdict(np.c_[left, other]) is None
    assert verdict(np.c_[left, dies]) is None
