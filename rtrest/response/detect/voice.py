"""Tell a voice or a note from a pop or noise, for `sounds`, even if a room blurs its pitch."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from rtrest.core.audio import Floats
from rtrest.dsp.levels import to_db

WINDOW_S, HOPS = 0.1, 3  # the window is long enough to resolve a low voice's harmonics
LOW_HZ, HIGH_HZ, BROAD_HZ = 100, 2000, 400
MAX_BELOW_PEAK_DB = 25.0


def peakiness_db(sound: Floats, sample_rate: int) -> float:
    """Return the spectrum's energy over that of its median-filtered version, in dB.

    The result is the median over the windows. Noise gives 1.6 dB, and so does a room's response,
    whose modes overlap. Harmonics give more.
    """
    size = round(WINDOW_S * sample_rate)
    if len(sound) < size:
        return 0.0
    windows = sliding_window_view(sound.astype(float), size)[:: size // HOPS]
    power = np.abs(fft.rfft(windows * np.hanning(size))) ** 2
    part = power[:, round(LOW_HZ * WINDOW_S) : round(HIGH_HZ * WINDOW_S)]
    if to_db(part.max()) < to_db(power.max()) - MAX_BELOW_PEAK_DB:  # this range may hold only hum
        return 0.0
    # A median filter follows the spectrum's slope, and ignores the notches in a balloon's.
    outline = ndimage.median_filter(part, (1, round(BROAD_HZ * WINDOW_S) | 1), mode="mirror")
    return float(np.median(to_db(part.sum(axis=1)) - to_db(outline.sum(axis=1))))
