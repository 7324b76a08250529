"""Measure a response's true RT, DRR and C50, against which blind estimates are compared."""

import math

import numpy as np

from rtrest.core.audio import Floats
from rtrest.decay.lundeby import find_crossing, lundeby_db
from rtrest.dsp.filters import OCTAVES_HZ, octave_energies
from rtrest.response.detect.prepare import ONSET_SHARE
from rtrest.response.measure.iso3382 import decay_times


def measure_octaves_s(response: Floats, sample_rate: int) -> Floats:
    """Return the RT of frames × 2 in each of `OCTAVES_HZ`, or NaN where it cannot be measured.

    It is the mean of T20 and T30 over both ears.
    """
    size = np.abs(response).max(axis=1)
    onset = int(np.argmax(size >= ONSET_SHARE * size.max()))
    frame = sample_rate // 1000
    energies = octave_energies(response[onset:].T, sample_rate, frame)
    rt60_s = np.full(len(OCTAVES_HZ), np.nan)
    for octave in range(energies.shape[1] if energies.size else 0):
        if fits := [rt for ear in energies[:, octave] for rt in _t20_t30(ear, sample_rate / frame)]:
            rt60_s[octave] = np.mean(fits)
    return rt60_s


def measure_levels_db(response: Floats, sample_rate: int) -> tuple[float, float]:
    """Return DRR and C50 over both ears, from 354 to 1414 Hz.

    The direct sound must be the response's peak.
    """
    peak, count = int(np.abs(response).max(axis=1).argmax()), len(response) + sample_rate // 10
    hz = np.fft.rfftfreq(count, 1 / sample_rate)
    cuts = [peak + round(after_s * sample_rate) for after_s in (0.0025, 0.05)]
    direct, early, late = (
        np.sum(np.abs(np.fft.rfft(part, count, axis=0)[(hz > 354) & (hz < 1414)]) ** 2)
        for part in np.split(response, cuts)
    )
    return 10 * math.log10(direct / (early + late)), 10 * math.log10((direct + early) / late)


def _t20_t30(energy: Floats, rate_hz: float) -> list[float]:
    crossing = find_crossing(energy, rate_hz)
    if crossing is None:
        return []
    curve_db = lundeby_db(energy, crossing)
    times_s = decay_times(curve_db, rate_hz, -curve_db[-1])
    return [times_s[name] for name in ("t20_s", "t30_s") if name in times_s]
