"""Describes the speech in one channel: the spectra of its sounds, its pitch and its level."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from rtrest.core.audio import Floats
from rtrest.dsp.levels import to_db
from rtrest.dubbing.bands import FRAME_S, SILENCE, band_powers, is_sounding, power_spectra
from rtrest.dubbing.pauses import find_pauses, frames_in
from rtrest.io.audiofile import resampled

SPEECH_BANDS = slice(2, 23)  # 100 Hz to 10 kHz
OVER_NOISE = 2.0  # a frame of speech has this many times the noise's power
SPEECH_RANGE_DB = 30.0  # and it lies within this of the active level
MIN_SPEECH_S, MIN_SWELL = 0.1, 5.0  # for so long, it must reach this many times the noise's power
MAX_SOUNDS = 400
# The active speech level is found with the margin and the hangover of ITU-T P.56.
MARGIN_DB, HANGOVER_FRAMES = 15.9, round(0.2 / FRAME_S)
PITCH_RANGE_HZ, HARMONICS_BELOW_HZ, PITCH_RATE_HZ = (70, 400), 1500, 8000


@dataclass(frozen=True, eq=False)
class Voice:
    """The speech that one microphone has heard. Its levels are in dBFS."""

    sounds_db: Floats  # frames × bands, taken evenly from all the speech, with the noise in them
    noise_db: Floats  # by band
    level_db: float  # the active speech level, without the noise
    pitch_hz: float  # the median
    speech_s: float

    @property
    def spectrum_db(self) -> Floats:
        """The long-term spectrum of the speech with its noise."""
        return to_db(np.mean(10 ** (self.sounds_db / 10), axis=0))

    @property
    def speech_powers(self) -> Floats:
        """The mean power of the speech in each band, without the noise."""
        return np.maximum(10 ** (self.spectrum_db / 10) - 10 ** (self.noise_db / 10), SILENCE)


def find_voice(samples: Floats, sample_rate: int, powers: Floats | None = None) -> Voice | None:
    """Return the voice in one channel, or None if nothing stands out from its noise."""
    powers = band_powers(samples, sample_rate) if powers is None else powers
    if not is_sounding(powers).any():
        return None
    noise = _noise(powers)
    totals, noise_total = powers[:, SPEECH_BANDS].sum(axis=1), noise[SPEECH_BANDS].sum()
    if np.sum(totals > MIN_SWELL * noise_total) * FRAME_S < MIN_SPEECH_S:
        return None
    level_db = active_level_db(powers, noise)
    sounds = powers[
        totals > max(OVER_NOISE * noise_total, 10 ** ((level_db - SPEECH_RANGE_DB) / 10))
    ]
    if not len(sounds):  # all of it is rumble
        return None
    kept = np.linspace(0, len(sounds) - 1, min(len(sounds), MAX_SOUNDS)).astype(int)
    pitch_hz = _pitch_hz(samples, sample_rate)
    return Voice(to_db(sounds[kept]), to_db(noise), level_db, pitch_hz, len(sounds) * FRAME_S)


def active_level_db(powers: Floats, noise: Floats) -> float:
    """Return the level of frames × bands while there is speech, however long its pauses are."""
    totals = np.maximum((powers - noise).sum(axis=1), SILENCE)
    held = ndimage.maximum_filter1d(totals, HANGOVER_FRAMES + 1, origin=HANGOVER_FRAMES // 2)
    level = totals.mean()
    for _ in range(4):
        level = totals[held >= level * 10 ** (-MARGIN_DB / 10)].mean()
    return float(to_db(level))


def _noise(powers: Floats) -> Floats:
    """Return each band's power in the pauses or, with none, in the quietest twentieth."""
    if pauses := find_pauses([powers]):
        return frames_in(pauses, powers).mean(axis=0)
    powers = powers[is_sounding(powers)]
    return powers[np.argsort(powers.sum(axis=1))[: len(powers) // 20 + 1]].mean(axis=0)


def _pitch_hz(samples: Floats, sample_rate: int) -> float:
    """Return the median pitch of the frames that are loud and clearly periodic."""
    slow = resampled(samples, sample_rate, PITCH_RATE_HZ)
    spectra = np.concatenate(list(power_spectra(slow, PITCH_RATE_HZ)))
    size, totals = 2 * (spectra.shape[1] - 1), spectra.sum(axis=1)
    spectra = spectra[totals >= 0.3 * totals.mean(), : size * HARMONICS_BELOW_HZ // PITCH_RATE_HZ]
    # The root evens the harmonics out, so that a strong formant is not taken for the pitch.
    correlations = fft.irfft(np.sqrt(spectra + SILENCE), size)
    lags = np.arange(*(PITCH_RATE_HZ // hz for hz in PITCH_RANGE_HZ[::-1]))
    correlations = correlations[:, lags] / correlations[:, :1]
    clarity, periods = correlations.max(axis=1), lags[correlations.argmax(axis=1)]
    return float(PITCH_RATE_HZ / np.median(periods[clarity >= np.median(clarity)]))
