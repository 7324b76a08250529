"""A response's true RT by octave: the mean of T20 and T30 over both ears (ISO 3382)."""

import numpy as np

from rtrest.audio import Floats
from rtrest.decay.lundeby import find_crossing, lundeby_db
from rtrest.dsp.filters import OCTAVES_HZ, octave_energies
from rtrest.response.iso3382 import decay_times
from rtrest.response.prepare import ONSET_SHARE


def measure_octaves_s(response: Floats, sample_rate: int) -> Floats:
    """One RT for each of `OCTAVES_HZ` from frames × 2; NaN where it cannot be measured."""
    size = np.abs(response).max(axis=1)
    onset = int(np.argmax(size >= ONSET_SHARE * size.max()))
    frame = sample_rate // 1000
    energies = octave_energies(response[onset:].T, sample_rate, frame)
    rt60_s = np.full(len(OCTAVES_HZ), np.nan)
    for octave in range(energies.shape[1] if energies.size else 0):
        if fits := [rt for ear in energies[:, octave] for rt in _t20_t30(ear, sample_rate / frame)]:
            rt60_s[octave] = np.mean(fits)
    return rt60_s


def _t20_t30(energy: Floats, rate_hz: float) -> list[float]:
    crossing = find_crossing(energy, rate_hz)
    if crossing is None:
        return []
    curve_db = lundeby_db(energy, crossing)
    times_s = decay_times(curve_db, rate_hz, -curve_db[-1])
    return [times_s[name] for name in ("t20_s", "t30_s") if name in times_s]
