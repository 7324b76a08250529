"""A fitted line against the same line as it would have sounded on location."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import rtrest
from rtrest.dubbing import fitting, reverberation
from rtrest.dubbing.fitting import Amounts
from tests.dubbing.location import (
    RATE,
    band_db,
    in_room,
    level_db,
    noise,
    octaves_db,
    on_location,
    speech,
    take_of,
    through,
    written,
)

LINE = speech(6, seed=1)
OFF = {"tone": 0, "reverberation": 0, "level": 0, "room_tone": 0}


def fit(line, take, rate=RATE, **amounts):
    return fitting.fit(line.astype(np.float32), rate, take.profile, Amounts(**amounts))


def only(line, take, **amounts):
    return fit(line, take, **OFF | amounts)[0][:, 0]


def test_a_line_gets_the_tone_the_level_the_tails_and_the_floor(take):
    fitted, warnings = fit(LINE, take)
    fitted, truth = fitted[: len(LINE), 0], on_location(LINE, noise_seed=1)
    assert not warnings
    assert np.std(octaves_db(LINE) - octaves_db(truth)) > 4
    assert np.std(octaves_db(fitted) - octaves_db(truth)) < 2
    assert level_db(fitted) == pytest.approx(level_db(truth), abs=1)
    assert octaves_db(fitted[: RATE // 2]) == pytest.approx(octaves_db(truth[:RATE]), abs=1.5)
    pauses = RATE + np.flatnonzero(LINE[RATE:] == 0)
    assert level_db(fitted[pauses]) == pytest.approx(level_db(truth[pauses]), abs=2.5)


@pytest.mark.parametrize("rate", [8000, 44_100, 96_000])
def test_the_result_lines_up_to_the_sample_at_any_rate(take, rate):
    line = signal.resample_poly(LINE[: 3 * RATE], rate, RATE)
    fitted = fit(line, take, rate)[0][:, 0]
    # Whitening leaves the response's own first peak, whatever the voice's spectrum is.
    cross = np.fft.rfft(fitted, 4 * rate) * np.fft.rfft(line, 4 * rate).conj()
    assert np.fft.irfft(cross / (np.abs(cross) + 1e-9)).argmax() == 0
    assert len(fitted) > len(line)  # it ends in a word, whose tail is kept


def test_each_amount_acts_alone(take):
    assert np.array_equal(only(LINE, take), LINE.astype(np.float32))
    half, whole = (level_db(only(LINE, take, level=x)) - level_db(LINE) for x in (0.5, 1))
    assert whole < -6
    assert half == pytest.approx(whole / 2, abs=0.01)
    half, whole = (np.diff(octaves_db(only(LINE, take, tone=x))[[2, 5]]) for x in (0.5, 1))
    assert half == pytest.approx((whole + np.diff(octaves_db(LINE)[[2, 5]])) / 2, abs=0.5)
    assert level_db(only(LINE, take, tone=1)) == pytest.approx(level_db(LINE), abs=0.5)
    half, whole = (level_db(only(LINE, take, room_tone=x) - LINE) for x in (0.5, 1))
    assert (half, whole) == pytest.approx((-72, -66), abs=1)


def test_the_room_is_the_one_that_match_writes(take):
    response = rtrest.match(rtrest.analyze(take.files[0]), RATE, mono=True)[:, 0]
    fitted = only(LINE, take, reverberation=1)[: len(LINE)]
    assert np.corrcoef(fitted, signal.fftconvolve(LINE, response)[: len(LINE)])[0, 1] > 0.9999


def test_a_line_from_as_lively_a_room_gets_no_more(take):
    lively = in_room(LINE, wet_db=2, seed=1) + noise(len(LINE), -70)
    fitted, warnings = fit(lively, take, **OFF | {"reverberation": 1})
    assert warnings == [fitting.AS_LIVELY]
    assert fitted[:, 0] == pytest.approx(lively, abs=1e-6)
    room = take.profile.microphones[0].room
    own = reverberation.own_liveliness(in_room(LINE, wet_db=-8) + noise(len(LINE), -70), RATE)
    assert 0.7 < reverberation.missing_gain(room, own) < 0.97


@pytest.mark.parametrize("hiss_db", [-140, -80, -60])
def test_neither_a_missing_band_nor_its_noise_is_boosted(tmp_path, hiss_db):
    bright = signal.lfilter([1, -0.9], 1, speech(10))
    take = take_of(tmp_path, bright + noise(len(bright), -70))
    line = through(LINE, 16, (300, 3400), "band") + noise(len(LINE), hiss_db)
    fitted = only(line, take, tone=1)
    boost_db = band_db(fitted, 2000, 3000) - band_db(line, 2000, 3000)
    assert boost_db > 5 if hiss_db < -70 else boost_db < 2  # louder hiss would come up with it
    for band_hz in ((20, 130), (6000, 16_000)):
        assert band_db(fitted, *band_hz) < band_db(line, *band_hz) + 0.5


@pytest.mark.parametrize("tone", [0, 1])
def test_a_line_that_lacks_bands_of_the_take_is_no_louder_for_that(take, tone):
    line = through(LINE, 16, (300, 3400), "band")
    assert level_db(fit(line, take, tone=tone)[0][: len(line), 0]) == pytest.approx(
        level_db(on_location(LINE)), abs=1
    )


def test_a_take_through_a_telephone_cuts_the_line_as_steeply(tmp_path):
    def by_telephone(dry):
        return through(dry + noise(len(dry), -60), 8, (300, 3400), "band")

    fitted = only(LINE, take_of(tmp_path, by_telephone(speech(10))), tone=1, level=1)
    assert octaves_db(fitted)[1:4] == pytest.approx(octaves_db(by_telephone(LINE))[1:4], abs=2.5)
    assert band_db(fitted, 6000, 16_000) < band_db(LINE, 6000, 16_000) - 35


def test_another_talker_keeps_more_of_their_own_voice(tmp_path):
    take = take_of(tmp_path, speech(10) + noise(len(speech(10)), -70))
    higher = signal.resample_poly(LINE, 5, 8)
    change_db = octaves_db(only(higher, take, tone=1)) - octaves_db(higher)
    assert np.std(change_db) < 0.7 * np.std(octaves_db(speech(10)) - octaves_db(higher))


def test_the_noise_that_a_line_has_already_counts_as_room_tone(take):
    line = LINE + noise(len(LINE), -67, seed=2)
    assert level_db(only(line, take, room_tone=1)[: RATE * 3 // 4]) == pytest.approx(-66, abs=1)
    line[: RATE // 2] = 0
    assert level_db(only(line, take, room_tone=1)[: RATE // 3]) == pytest.approx(-66, abs=1.5)
    (warning,) = fit(LINE + noise(len(LINE), -50), take, level=0, tone=0, reverberation=0)[1]
    assert "over the take's room tone" in warning


def test_a_boom_and_a_lavalier_each_keep_their_own_sound(tmp_path):
    def heard(dry):
        lavalier = in_room(dry, 0.8, -18, seed=1) + noise(len(dry), -66, seed=1)
        return np.c_[lavalier, np.roll(on_location(dry, rt60_s=0.8, wet_db=4), 200)]

    take = take_of(tmp_path, heard(speech(14)))
    assert take.rt60_s == pytest.approx(rtrest.analyze(take.files[0]).rt60_s)
    assert any("Channel 2 is analysed alone" in warning for warning in take.warnings)
    fitted, truth = fit(LINE, take)[0][: len(LINE)], heard(LINE)
    pauses = RATE + np.flatnonzero(LINE[RATE:] == 0)
    assert level_db(fitted) == pytest.approx(level_db(truth), abs=1.5)
    assert level_db(fitted[pauses]) == pytest.approx(level_db(truth[pauses]), abs=4)


def test_each_side_of_a_call_keeps_its_own_room(tmp_path):
    turn = speech(12)
    sides = [
        on_location(np.roll(np.r_[turn, 0 * turn], side * len(turn)), side, rt60_s=rt60_s)
        for side, rt60_s in enumerate((0.35, 1.2))
    ]
    take = take_of(tmp_path, np.transpose(sides))
    assert take.rt60_s == pytest.approx(rtrest.analyze(take.files[0]).rt60_s)
    rts_s = [microphone.room.rt60_s for microphone in take.profile.microphones]
    assert rts_s == pytest.approx([0.35, 1.2], rel=0.25)


def test_a_pair_stays_wide_a_doubled_channel_mono_and_timecode_out(tmp_path):
    left, right = (on_location(speech(9), noise_seed=seed, seed=seed) for seed in (0, 1))
    fitted = fit(LINE, take_of(tmp_path, np.c_[left, right]))[0]
    assert np.corrcoef(fitted.T)[0, 1] == pytest.approx(np.corrcoef(left, right)[0, 1], abs=0.25)
    fitted = fit(LINE, take_of(tmp_path, np.c_[left, left]))[0]
    assert fitted[:, 0] == pytest.approx(fitted[:, 1], abs=1e-5)
    timecode = np.random.default_rng(0).choice([-0.2, 0.2], len(left) // 8 + 1).repeat(8)
    take = take_of(tmp_path, np.c_[timecode[: len(left)], left])
    assert "Channel 1 of the take has no speech, and gets no line." in take.warnings
    was_timecode, spoken = fit(LINE, take)[0].T
    assert np.abs(was_timecode).max() < 2**-23
    assert level_db(spoken) == pytest.approx(level_db(on_location(LINE)), abs=1.5)
    assert fit(LINE, rtrest.Take(take.files, channels=[2]))[0].shape[1] == 1


@pytest.mark.parametrize("wet_db", [3, -15, -np.inf])
def test_four_seconds_get_a_guess_and_no_advice_to_record_more(tmp_path, wet_db):
    take = take_of(tmp_path, on_location(speech(14), wet_db=wet_db), start_s=0.5, end_s=4.5)
    fitted, truth = fit(LINE, take)[0][:, 0], on_location(LINE, wet_db=wet_db)
    pauses = RATE + np.flatnonzero(LINE[RATE:] == 0)
    assert level_db(fitted[pauses]) == pytest.approx(level_db(truth[pauses]), abs=5)
    assert not any(word in " ".join(take.warnings) for word in ("clap", "record more"))


def test_a_take_without_an_estimate_still_gets_a_room_and_its_doubt():
    room, doubt = reverberation.room_of(rtrest.Estimate())
    assert room.rt60_s == 0.5
    assert "guess" in doubt
    wide = rtrest.Estimate(rt60_s=0.8, interval_s=(0.5, 1.2))
    assert "from 0.50 to 1.20 s" in reverberation.room_of(wide)[1]


def test_clips_at_two_rates_are_learned_as_one_take(take, tmp_path):
    first, second = np.array_split(on_location(speech(14)), 2)
    written(tmp_path / "scene/1.wav", first)
    written(tmp_path / "scene/2.wav", signal.resample_poly(second, 3, 2), 48_000)
    joined = rtrest.Take(tmp_path / "scene")
    assert joined.rt60_s == pytest.approx(take.rt60_s, rel=0.05)
    assert octaves_db(only(LINE, joined, tone=1, level=1)) == pytest.approx(
        octaves_db(only(LINE, take, tone=1, level=1)), abs=0.3
    )
    written(tmp_path / "scene/3.wav", np.c_[first, first])
    with pytest.raises(rtrest.RtrestError, match=r"3\.wav: has 2 channels"):
        rtrest.Take(tmp_path / "scene")


@given(st.integers(0, 2 * RATE), st.integers(1, RATE), st.floats(-120, 40), st.floats(0, 2))
def test_any_scrap_at_any_level_gives_a_finite_result_of_its_length(take, at, frames, db, amount):
    line = LINE[RATE + at :][:frames] * 10 ** (db / 20)
    fitted, _ = fit(line, take, **dict.fromkeys(OFF, amount))
    assert np.isfinite(fitted).all()
    assert len(fitted) >= frames
