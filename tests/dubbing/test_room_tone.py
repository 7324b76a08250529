"""Room tone against the background that the take was made with."""

import numpy as np
import pytest
import soundfile
from scipy import signal

import rtrest
from rtrest.dubbing import learning
from tests.dubbing.location import (
    RATE,
    band_db,
    in_room,
    level_db,
    noise,
    octaves_db,
    speech,
    take_of,
    through,
    written,
)

TALK = in_room(speech(12), 0.4)
TIME_S = np.arange(len(TALK)) / RATE


def room_tone_of(folder, audio, seconds=10):
    take_of(folder, audio).write_room_tone(folder / "tone.wav", seconds, overwrite=True)
    return soundfile.read(folder / "tone.wav")[0]


def test_it_keeps_the_noise_and_the_hum_and_nothing_else(tmp_path):
    hums_db = {50: -58, 150: -62, 1234: -70}
    background = noise(len(TALK), -60)
    for hz, db in hums_db.items():
        background += 2**0.5 * 10 ** (db / 20) * np.sin(2 * np.pi * hz * TIME_S)
    breath = through(noise(RATE // 3, -45, seed=1), 2, (1000, 5000), "band")
    audio = TALK + background
    audio[RATE // 2 :][: len(breath)] += breath * signal.windows.hann(len(breath))
    tone = room_tone_of(tmp_path, audio)
    assert len(tone) == 10 * RATE
    assert octaves_db(tone) == pytest.approx(octaves_db(background), abs=1)
    lines_db = 20 * np.log10(2**0.5 * np.abs(np.fft.rfft(tone, norm="forward")))
    within_1_hz = [lines_db[10 * hz - 10 : 10 * hz + 11].max() for hz in hums_db]
    assert within_1_hz == pytest.approx([*hums_db.values()], abs=1.5)
    hiss = through(tone, 8, 2000, "high")
    assert np.ptp(level_db(hiss.reshape(-1, RATE // 10).T)) < 1.5
    likeness = signal.correlate(hiss, hiss[:RATE], "valid") / np.sum(hiss[:RATE] ** 2)
    assert np.abs(likeness[RATE // 100 :]).max() < 0.1


@pytest.mark.parametrize("seed", range(3))
def test_plain_noise_gets_no_hum(tmp_path, seed):
    take = take_of(tmp_path, noise((seed + 1) * RATE, -50, seed))
    assert not len(take.profile.room_tone.hum_hz)
    assert learning.NO_SPEECH in take.warnings


def test_it_is_as_wide_as_the_take(tmp_path):
    one, other = (noise(len(TALK), -60, seed) for seed in (0, 1))
    tone = room_tone_of(tmp_path, np.c_[TALK + one, TALK + 0.3 * one + 0.4 * other])
    tone = through(tone.T, 2, 300, "high")
    assert np.corrcoef(tone)[0, 1] == pytest.approx(0.6, abs=0.05)
    assert np.diff(level_db(tone.T)) == pytest.approx(-6, abs=0.5)


def test_fades_and_digital_silence_do_not_lower_it(tmp_path):
    audio = np.r_[np.zeros(RATE), noise(RATE, -60, seed=1), TALK + noise(len(TALK), -60)]
    audio[RATE : 2 * RATE] *= np.linspace(0, 1, RATE)
    tone = room_tone_of(tmp_path, audio, 2)
    assert band_db(tone, 200, 8000) == pytest.approx(band_db(noise(RATE, -60), 200, 8000), abs=1)


def test_a_take_with_no_pause_says_so_and_gives_the_rest(tmp_path):
    words = in_room(speech(12)[speech(12) != 0], 0.9)[RATE:]
    take = take_of(tmp_path, 0.1 * words + noise(len(words), -75))
    assert learning.NO_PAUSE in take.warnings
    (done,) = rtrest.dub(take, written(tmp_path / "line.wav", speech(5, 1)), tmp_path / "out")
    fitted = soundfile.read(done.out)[0]
    assert level_db(fitted[: RATE // 2]) < -120
    assert level_db(fitted[RATE:]) == pytest.approx(level_db(0.1 * words), abs=3)
    with pytest.raises(rtrest.RtrestError, match="no pause"):
        take.write_room_tone(tmp_path / "tone.wav", 1)
    wild_track = written(tmp_path / "wild.wav", noise(2 * RATE, -75))
    levels_db = rtrest.Take([*take.files, wild_track]).profile.room_tone.levels_db
    assert levels_db == pytest.approx([-75], abs=1)
