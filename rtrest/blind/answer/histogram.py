"""The logarithmic RT axis, and the statistics (thesis, section 3.4) of a histogram on it.

The histogram may hold the thesis's votes or the posterior's probabilities.
"""

import math
from functools import lru_cache

import numpy as np

from rtrest.config.settings import Settings
from rtrest.core.audio import Floats
from rtrest.core.jit import kernel

BINS = 194  # from 0.05 to 15 s
LOG_MIN = math.log(0.05)
LOG_STEP = math.log(200) / 179  # 3%
LOG_CENTRES = LOG_MIN + LOG_STEP * np.arange(BINS)
CENTRES_S = np.exp(LOG_CENTRES)
LOWEST_PEAK_SHARE = 0.3  # a peak under this share of the highest is an outlier


@kernel
def add(
    bins: Floats, error_sums: Floats, fade: float, rt60_s: Floats, errors: Floats, weights: Floats
) -> float:
    """Fade each row, and add a vote, shared between the two nearest bins to keep its value.

    Return the total weight of the first row.
    """
    for row in range(len(bins)):
        for n in range(BINS):
            bins[row, n] = fade * bins[row, n] if bins[row, n] > 1e-100 else 0.0  # no denormals
        error_sums[row] = fade * error_sums[row] + weights[row] * errors[row] + 1e-100
        if weights[row] > 0:
            position = min(max((math.log(rt60_s[row]) - LOG_MIN) / LOG_STEP, 0.0), BINS - 1.0)
            below = min(int(position), BINS - 2)
            bins[row, below] += weights[row] * (below + 1 - position)
            bins[row, below + 1] += weights[row] * (position - below)
    total = 0.0
    for weight in bins[0]:
        total += weight
    return total


def statistic_s(bins: Floats, settings: Settings) -> float:
    """Return the RT that the chosen statistic reads from one histogram."""
    match settings.statistic:
        case "mean":
            return float(bins @ CENTRES_S / bins.sum())
        case "median":
            return quantile_s(bins, 0.5)
        case "order":
            return quantile_s(bins, settings.order_percent / 100)
        case name:
            share = LOWEST_PEAK_SHARE if name == "lowest_peak" else 1.0
            return _first_peak_s(bins, _gaussian(settings.peak_width_percent), share)


def smoothed(bins: Floats, width_percent: float) -> Floats:
    return _blurred(bins, _gaussian(width_percent))


def quantile_s(bins: Floats, share: float) -> float:
    below = np.concatenate([[0], np.cumsum(bins)])
    position = np.interp(share * below[-1], below, np.arange(BINS + 1)) - 0.5
    return math.exp(LOG_MIN + LOG_STEP * position)


@kernel
def most_within(bins: Floats, reach: int) -> float:
    """Return the largest sum of the bins that lie within `reach` of any one."""
    most = total = 0.0
    for n in range(BINS):
        total += bins[n] - (bins[n - 2 * reach - 1] if n > 2 * reach else 0.0)
        most = max(most, total)
    return most


@lru_cache(maxsize=4)
def _gaussian(width_percent: float) -> Floats:
    width_bins = math.log1p(width_percent / 100) / LOG_STEP
    reach = math.ceil(4 * width_bins)
    return np.exp(-0.5 * (np.arange(-reach, reach + 1) / width_bins) ** 2)


@kernel
def _blurred(bins: Floats, window: Floats) -> Floats:
    padded, reach = np.zeros(BINS + len(window)), len(window) // 2
    for k in range(len(window)):
        shifted, height = padded[k:], window[k]
        for n in range(BINS):
            shifted[n] += height * bins[n]
    return padded[reach : reach + BINS]


@kernel
def _first_peak_s(bins: Floats, window: Floats, share: float) -> float:
    """Return the lowest peak with that share of the highest, interpolated by a parabola."""
    density = _blurred(bins, window)
    highest, at = 0.0, 0
    for value in density:
        highest = max(highest, value)
    while density[at] < share * highest:
        at += 1
    while at < BINS - 1 and density[at + 1] > density[at]:
        at += 1
    offset = 0.0
    if 0 < at < BINS - 1 and min(density[at - 1], density[at + 1]) > 0:
        before, after = np.log(density[at - 1] / density[at]), np.log(density[at + 1] / density[at])
        offset = 0.5 * (before - after) / (before + after)
    return math.exp(LOG_MIN + LOG_STEP * (at + offset))
