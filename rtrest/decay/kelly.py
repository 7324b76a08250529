"""Find the RT from the roots of a response, taken as a polynomial, for `--method kelly`.

Kelly, Boland and Skoglund, "Robust Estimation of Reverberation Time Using Polynomial Roots":
T60 = −ln 1000 / (fs ln r), with r the roots' median magnitude.

The median can be found without computing any root. By the argument principle, each root outside
radius r winds the phase of the spectrum of h[n] r⁻ⁿ by one full turn. So the median is the radius
at which the phase makes half as many turns as there are roots. The roots are spread evenly in
angle, so the same holds within a frequency band.
"""

import math

import numpy as np
from scipy import fft, optimize

from rtrest.core.audio import Floats

OVERSAMPLING = 16
MIN_ROOTS = 12  # the median of fewer roots within the band is unreliable
FALLS_DB = (0.1, 300.0)  # the search's limits, as the decay over the whole response


def roots_rt60_s(
    response: Floats, sample_rate: int, band_hz: tuple[float, float] | None = None
) -> float | None:
    """Return the RT, or None. `response` must start at its onset, and end above the noise."""
    count = len(response)
    low_hz, high_hz = band_hz or (0, sample_rate / 2)
    if count * (high_hz - low_hz) / sample_rate < MIN_ROOTS:
        return None
    size = 2 * fft.next_fast_len(OVERSAMPLING * count // 2, real=True)
    arc = slice(round(low_hz * size / sample_rate), round(high_hz * size / sample_rate) + 1)
    position = np.linspace(-1, 0, count)
    centring = np.exp(1j * np.pi * (count - 1) / size)  # takes out half the roots' phase per bin

    def surplus_outside(log_fall_db: float) -> float:
        flattened = response * 10 ** (position * math.exp(log_fall_db) / 20)
        spectrum = fft.rfft(flattened, size)[arc]
        return -float(np.angle(spectrum[1:] * spectrum[:-1].conj() * centring).sum())

    try:
        log_fall_db = optimize.brentq(surplus_outside, *np.log(FALLS_DB), xtol=1e-3)
    except ValueError:  # the median is not within that range
        return None
    return 60 / math.exp(log_fall_db) * (count - 1) / sample_rate
