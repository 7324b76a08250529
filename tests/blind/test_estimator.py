"""The public API, and what must not change its result."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rtrest
from rtrest import Estimator, RtrestError, Settings
from rtrest.blind.estimator import FixedEstimator
from tests.support import ROOT, SHARED, cached_scene, estimate, needs_shared

RATE = 16_000
PRESETS = pytest.mark.parametrize("preset", ["default", "thesis"])


@pytest.fixture(scope="module")
def mixed():
    return cached_scene(0.7, sound="mixed", seconds=9, sample_rate=RATE).audio


@PRESETS
@given(block=st.integers(50, 40_000))
@settings(max_examples=8)
def test_block_size_does_not_matter(mixed, preset, block):
    whole = estimate(mixed, RATE, preset)
    assert whole.status == "ok"
    assert estimate(mixed, RATE, preset, block) == whole


def test_block_size_does_not_matter_where_a_step_splits_a_decimated_sample():
    audio = cached_scene(0.7, sound="speech", seconds=6, sample_rate=192_000).audio
    whole = estimate(audio, 192_000)
    assert whole.status == "ok"
    assert estimate(audio, 192_000, block=9001) == whole


def test_blocks_of_one_frame_and_of_none(mixed):
    estimator = Estimator(RATE)
    for block in (*mixed[:14_000, None], mixed[:0], mixed[14_000:]):
        estimator.process(block)
    estimator.finish()
    assert estimator.estimate == estimate(mixed, RATE)


@PRESETS
@given(gain_db=st.floats(-100, 100), swap=st.booleans())
@settings(max_examples=8)
def test_gain_and_swapping_the_ears_do_not_matter(mixed, preset, gain_db, swap):
    plain = estimate(mixed, RATE, preset)
    changed = estimate(mixed[:, :: -1 if swap else 1] * 10 ** (gain_db / 20), RATE, preset)
    assert changed.rt60_s == pytest.approx(plain.rt60_s, rel=1e-3)
    assert (changed.accepted, changed.rejected) == (plain.accepted, plain.rejected)


@PRESETS
@pytest.mark.parametrize("rate", [8000, 22_050, 44_100, 192_000])
def test_any_sample_rate(preset, rate):
    room = cached_scene((0.6,) * 7, seconds=10, sample_rate=rate)
    assert estimate(room.audio, rate, preset).rt60_s == pytest.approx(0.6, rel=0.1)


def test_integers_and_mono(mixed):
    expected_s = estimate(mixed, RATE).rt60_s
    assert estimate((mixed * 32767).astype(np.int16), RATE).rt60_s == pytest.approx(
        expected_s, 0.01
    )
    assert estimate(mixed[:, 0], RATE).rt60_s == pytest.approx(expected_s, rel=0.1)


def test_channels_pick_the_ears(mixed):
    estimator = Estimator(RATE, channels=[4, 2])
    estimator.process(np.stack([0 * mixed[:, 0], mixed[:, 1], 0 * mixed[:, 0], mixed[:, 0]], 1))
    estimator.finish()
    assert estimator.estimate == estimate(mixed, RATE)


@PRESETS
def test_silence_gets_no_estimate_and_says_why(preset):
    result = estimate(np.zeros((3 * RATE, 2)), RATE, preset)
    assert (result.status, result.rt60_s, result.interval_s) == ("no_estimate", None, None)
    assert "silent" in result.message


def test_reset_starts_afresh(mixed):
    estimator = Estimator(RATE)
    estimator.process(cached_scene(2.0, seconds=8, sample_rate=RATE).audio)
    estimator.reset()
    assert estimator.estimate.rt60_s is None
    estimator.process(mixed)
    estimator.finish()
    assert estimator.estimate == estimate(mixed, RATE)


def test_new_settings_apply_to_past_and_coming_events(claps):
    thesis = Settings.load("thesis")
    estimator = Estimator(claps.sample_rate, thesis)
    estimator.process(claps.audio)
    before = estimator.estimate
    estimator.settings = thesis.replace(up_db=60)
    assert (estimator.estimate.rt60_s, estimator.estimate.accepted) == (None, 0)
    estimator.process(claps.audio)
    estimator.settings = thesis
    assert estimator.estimate.rt60_s == pytest.approx(before.rt60_s, rel=0.03)
    assert estimator.estimate.accepted >= 2 * before.accepted - 1  # one is cut by the joint


def test_disable_estimation_holds_the_estimate(mixed):
    estimator = Estimator(RATE)
    estimator.process(mixed)
    held_s = estimator.estimate.rt60_s
    estimator.settings = estimator.settings.replace(disable_estimation=True)
    estimator.process(cached_scene(2.0, seconds=8, sample_rate=RATE).audio)
    assert estimator.estimate.rt60_s == held_s
    assert estimator.estimate.age_s > 8


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Estimator(4000), "8000 to 192000"),
        (lambda: Estimator("48k"), "sample rate"),
        (lambda: Estimator(RATE, "thesis"), "Settings.load"),
        (lambda: Estimator(RATE).process(np.zeros((2, 4800))), "transpose"),
        (lambda: Estimator(RATE).process(["a"]), "real numbers"),
        (lambda: Estimator(RATE, channels=[1, 3]).process(np.zeros((9, 2))), "no channel 3"),
        (lambda: rtrest.analyze("no such file.wav"), "no such file"),
    ],
)
def test_misuse_names_the_cure(call, words):
    with pytest.raises(RtrestError, match=words):
        call()


def test_the_recordings_give_their_true_values():
    folder = ROOT / "recordings"
    assert sum(path.stat().st_size for path in folder.iterdir()) < 3e6
    truths = [json.loads(line) for line in (folder / "truth.jsonl").read_text().splitlines()]
    assert {truth["file"] for truth in truths} == {path.name for path in folder.glob("*.flac")}
    for truth in truths:
        assert rtrest.analyze(folder / truth["file"]).rt60_s == pytest.approx(truth["rt60_s"], 0.1)


@needs_shared
@pytest.mark.parametrize("name", ["one_clap_binaural.wav", "one_clap_mono.wav"])
def test_a_real_file_that_opens_on_its_only_clap(name):
    assert 0.6 < rtrest.analyze(SHARED / "inputs" / name).rt60_s < 0.9


@pytest.mark.parametrize("max_event_s", [1.19, 5.29])  # the ring is then only just long enough
def test_the_short_ring_of_a_file_loses_no_event(max_event_s):
    rate, rng = 8000, np.random.default_rng(0)
    settings = Settings().replace(max_event_s=max_event_s, subsegment_ms=200, noise_subsegments=2)
    estimator = FixedEstimator(rate, settings)
    # Each burst outlasts the longest event, and they end at all places within a block.
    lengths = rng.integers(0, 2 * rate, 60) + round((max_event_s + 0.5) * rate)
    gains = np.repeat(np.resize([1e-3, 0.1], len(lengths)), lengths)
    estimator.process(gains[:, None] * rng.standard_normal((len(gains), 2)))
    capture = estimator._pipeline.capture
    assert capture.count("segments") >= 25
    assert capture.skipped_segments == 0
