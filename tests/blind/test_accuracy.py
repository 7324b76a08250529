"""The `default` preset on simulated scenes that are seeded, and none of which trained it."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import signal

from rtrest import Estimator
from rtrest.blind.running.network import WEIGHTS_PATH
from rtrest.simulate import scene as simulated_scene
from rtrest.simulate import sounds
from rtrest.simulate.room import RoomModel, exact_response
from tests.support import cached_scene, estimate, noise_decay

RATE = 16_000
ROOMS_S = (0.2, 0.35, 0.6, 1.0, 1.8, 3.0)
TIME_S = np.arange(12 * RATE)[:, None] / RATE
HISS = np.random.default_rng(0).standard_normal((len(TIME_S), 2))


def room(rt60_s, sound, seconds=20, **options):
    return cached_scene(rt60_s, sound=sound, seconds=seconds, sample_rate=RATE, **options)


def errors_in_all_rooms(spoil, changes, **options):
    """Of claps, with another seed in each room. No answer is an error of 100%."""
    scenes = [room(rt60_s, "claps", seed=seed, **options) for seed, rt60_s in enumerate(ROOMS_S)]
    answers_s = [estimate(spoil(scene.audio), RATE, **changes).rt60_s or 0 for scene in scenes]
    return np.abs(np.divide(answers_s, [scene.rt60_s for scene in scenes]) - 1)


@pytest.mark.parametrize(
    ("sound", "options", "median_error"),
    [
        ("claps", {}, 0.04),
        ("claps", {"snr_db": 28}, 0.08),
        ("claps", {"direct_db": 18, "snr_db": 65}, 0.07),
        ("speech", {"snr_db": 38}, 0.07),
        ("speech", {"snr_db": 22}, 0.12),
        ("speech", {"direct_db": 18, "snr_db": 50}, 0.08),
    ],
    ids=str,
)
def test_rooms_from_a_booth_to_a_church(sound, options, median_error):
    errors, band_errors, covered = [], [], []
    for seed, rt60_s in enumerate(ROOMS_S):
        scene = room(rt60_s, sound, seed=seed, **options)
        result = estimate(scene.audio, RATE)
        errors.append(abs(result.rt60_s / scene.rt60_s - 1))
        covered.append(result.interval_s[0] < scene.rt60_s < result.interval_s[1])
        band_errors += [abs((result.bands[hz] or 0) / scene.bands[hz] - 1) for hz in (250, 2000)]
        assert (result.bands[500] + result.bands[1000]) / 2 == pytest.approx(result.rt60_s)
    assert np.median(errors) < median_error
    assert np.median(band_errors) < 0.12
    assert sum(covered) >= 5


@pytest.mark.parametrize(
    "changes",
    [{"use_events": False}, {"use_network": False}, {"use_network": False, "event_fit": "lundeby"}],
    ids=str,
)
@pytest.mark.parametrize("ears", [[0, 1], [0]])
def test_each_path_alone_with_two_ears_and_with_one(changes, ears):
    result = estimate(room(1.0, "claps").audio[:, ears], RATE, **changes)
    assert result.rt60_s == pytest.approx(1.0, rel=0.1)
    errors = errors_in_all_rooms(lambda audio: audio[:, ears], changes)
    tolerance = 0.15 if "event_fit" in changes else 0.1  # Lundeby's fit scatters more
    assert np.mean(errors < tolerance) >= 5 / 6


def test_the_8_khz_octave_needs_the_rate_for_it(claps):
    assert estimate(claps.audio, 48_000).bands[8000] == pytest.approx(claps.bands[8000], rel=0.1)
    assert estimate(room(1.0, "claps").audio, RATE).bands[8000] is None


@pytest.mark.parametrize("changes", [{}, {"use_network": False}, {"confirm_events": False}])
def test_a_words_treble_is_no_decay_of_the_room(changes):
    """A second syllable within one event would make it up to three times too long."""
    hall = exact_response(RoomModel((2.2, 2.0, 1.7, 1.5, 1.2, 0.9, 0.6), azimuth_deg=0), 48_000, 1)
    for seed in (9, 11):
        speech = simulated_scene(sound="speech", response=hall, seconds=35, seed=seed)
        result = estimate(speech.audio, 48_000, **changes)
        assert result.accepted > 0
        from_network = pytest.approx(0.9, rel=0.1) if changes.get("use_network", True) else None
        assert (result.bands[4000], result.bands[8000]) == (from_network, None)


def test_the_wearers_clipped_claps():
    audio = np.clip(room(0.6, "claps", direct_db=20, snr_db=65).audio, -0.1, 0.1)
    assert estimate(audio, RATE, use_network=False).rt60_s == pytest.approx(0.6, rel=0.07)
    for changes in ({}, {"use_network": False}):
        errors = errors_in_all_rooms(
            lambda audio: np.clip(audio, -0.1, 0.1), changes, direct_db=18, snr_db=65
        )
        assert np.mean(errors < 0.1) >= 5 / 6


def test_claps_that_overlap_are_split():
    first = noise_decay(1.0, 3, RATE, -55, lead_s=1)
    audio = first + np.roll(noise_decay(1.0, 3, RATE, seed=1, lead_s=1), RATE * 6 // 10, axis=0)
    result = estimate(audio, RATE, use_network=False)
    assert result.accepted == 2
    assert result.rt60_s == pytest.approx(1.0, rel=0.07)


@pytest.mark.parametrize(
    "audio",
    [
        HISS,
        HISS * 10 ** (np.sin(2 * TIME_S) / 3),
        HISS * (1 + 9 * (TIME_S > 5)),
        np.sin(2 * np.pi * 120 * TIME_S) + 0.01 * HISS,
        np.sin(2 * np.pi * 660 * TIME_S) * np.exp(-5 * (TIME_S % 2.5)) + 0.001 * HISS,
        (TIME_S % 1 == 0) + 1e-4 * HISS,
    ],
    ids=["hiss", "swell", "fan", "hum", "bell", "clicks"],
)
def test_nothing_is_invented(audio):
    result = estimate(audio, RATE)
    assert result.rt60_s is None
    assert "clap or speak" in result.message


def ringing(kind):
    decay = noise_decay(1.5, 2.5, RATE, lead_s=1)
    floor = 2e-4 * HISS[: len(decay)]
    if kind == "coherent_tail":  # one source, which reaches the right ear later
        return np.stack([decay[:, 0], np.roll(decay[:, 0], 6)], 1) + floor
    if kind == "bands_disagree":
        low = signal.sosfilt(signal.butter(24, 480, fs=RATE, output="sos"), decay, axis=0)
        return low + noise_decay(0.3, 2.5, RATE, lead_s=1, seed=1) + floor
    time_s = np.maximum(TIME_S[: len(decay)] - 1, 0)
    return np.sin(2 * np.pi * time_s * [[520, 1130]]) * np.exp(-4 * time_s) + floor


@pytest.mark.parametrize("reason", ["narrow_band", "coherent_tail", "bands_disagree"])
def test_what_rings_by_itself_is_rejected(reason):
    assert estimate(ringing(reason), RATE, use_network=False).rejected == {reason: 1}


def test_a_glass_does_not_lengthen_the_room():
    scene, rng = room(0.35, "mixed"), np.random.default_rng(3)
    dry = np.sin(2 * np.pi * 940 * TIME_S) * np.exp(-3 * (TIME_S % 4))
    glass = signal.fftconvolve(dry, exact_response(RoomModel((0.35,) * 7), RATE, 1))[: len(dry)]
    audio = scene.audio[: len(dry)] + 0.1 * glass / np.abs(glass).max()
    audio += 1e-4 * sounds.noise(len(dry), RATE, rng)
    assert estimate(audio, RATE).rt60_s == pytest.approx(0.35, rel=0.15)


@pytest.mark.parametrize(("old_s", "new_s"), [(0.35, 1.0), (1.8, 0.6)])
@pytest.mark.parametrize("sound", ["speech", "claps"])
def test_a_change_of_room(old_s, new_s, sound):
    estimator = Estimator(RATE)
    for _ in range(3):
        estimator.process(room(old_s, sound).audio)
    assert estimator.estimate.room_changes == 0
    estimator.process(room(new_s, sound, seed=1).audio[: 15 * RATE])
    assert estimator.estimate.room_changes >= 1
    assert estimator.estimate.rt60_s == pytest.approx(new_s, rel=0.2)


@pytest.mark.parametrize(("sound", "options"), [("claps", {}), ("speech", {"snr_db": 38})], ids=str)
def test_most_changes_between_neighbouring_rooms_are_followed(sound, options):
    scenes = [room(rt60_s, sound, seed=seed, **options) for seed, rt60_s in enumerate(ROOMS_S)]
    followed = []
    for old, new in [*pairwise(scenes), *pairwise(scenes[::-1])]:
        result = estimate(np.concatenate([old.audio, new.audio]), RATE)
        followed.append(result.room_changes and abs(result.rt60_s / new.rt60_s - 1) < 0.2)
    assert np.count_nonzero(followed) >= 9


def test_the_interval_opens_before_a_change_is_proven():
    estimator = Estimator(RATE)
    estimator.process(room(0.35, "claps").audio)
    for block in np.split(room(1.8, "claps").audio, 200):
        before = estimator.estimate
        estimator.process(block)
        if estimator.estimate.room_changes:
            break
    assert before.rt60_s == pytest.approx(0.35, rel=0.1)
    assert before.interval_s[1] > 0.7


def test_a_quiet_spell_holds_the_estimate_and_shows_its_age():
    estimator, rng = Estimator(RATE), np.random.default_rng(0)
    audio = room(0.6, "claps").audio
    estimator.process(audio)
    before = estimator.estimate
    estimator.process(sounds.noise(120 * RATE, RATE, rng) * audio[: RATE // 2].std())
    assert estimator.estimate.rt60_s == pytest.approx(before.rt60_s, rel=0.01)
    assert estimator.estimate.age_s == pytest.approx(120, abs=4)


def test_the_weights_are_small():
    assert WEIGHTS_PATH.stat().st_size < 1e6
