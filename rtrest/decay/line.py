"""Fit least-squares lines to levels in dB, such as a Schroeder curve or an envelope."""

import math
from dataclasses import dataclass

import numpy as np

from rtrest.core.audio import Floats
from rtrest.core.jit import kernel


@dataclass(frozen=True)
class Line:
    """A line through `curve_db[start:stop]`."""

    start: int
    stop: int
    start_db: float
    slope_db_per_s: float
    correlation: float  # Pearson's r, negative for a decay

    @property
    def rt60_s(self) -> float:
        return -60 / self.slope_db_per_s if self.slope_db_per_s < 0 else math.inf


def fit_line(
    curve_db: Floats, rate_hz: float, start: int, stop: int, *, earliest_stop: int | None = None
) -> Line:
    """Fit `curve_db[start:stop]`. With `earliest_stop`, end instead where r² is highest."""
    shortest = (stop if earliest_stop is None else earliest_stop) - start
    count, start_db, slope_db, correlation = _best_prefix(curve_db[start:stop], shortest)
    return Line(start, start + count, start_db, slope_db * rate_hz, correlation)


@kernel
def _best_prefix(y: Floats, shortest: int) -> tuple[int, float, float, float]:
    """Return the best prefix's length, start, slope and r. Running sums fit all in one pass."""
    best = (len(y), 0.0, 0.0, 0.0)
    sum_y = sum_yy = sum_xy = 0.0
    for x in range(len(y)):
        value = float(y[x]) - float(y[0])
        sum_y += value
        sum_yy += value * value
        sum_xy += x * value
        if x + 1 >= max(shortest, 2):
            n = x + 1.0
            spread_x = n * (n * n - 1) / 12
            covariance = sum_xy - sum_y * x / 2
            r = covariance / np.sqrt(spread_x * (sum_yy - sum_y * sum_y / n))
            if abs(r) > abs(best[3]):
                slope = covariance / spread_x
                best = (x + 1, y[0] + sum_y / n - slope * x / 2, slope, r)
    return best
