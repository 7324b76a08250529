"""Schroeder's backward integration, and the fit over a range of its levels (ISO 3382)."""

import numpy as np

from rtrest.core.audio import Floats
from rtrest.decay.line import Line, fit_line
from rtrest.dsp.levels import to_db

MIN_POINTS = 4
MIN_SEARCH_DB = 10.0  # the shortest range that `search` tries; any shorter curve looks straight


def schroeder_db(energy: Floats, tail_energy: float = 0.0) -> Floats:
    """Return L(t) = 10 log₁₀(∫ₜ e / ∫₀ e). `tail_energy` is what lies beyond the last value."""
    remaining = np.cumsum(energy[::-1], dtype=np.float64)[::-1] + tail_energy
    return to_db(remaining / (remaining[0] or 1))


def fit_range(
    curve_db: Floats, rate_hz: float, top_db: float, bottom_db: float, *, search: bool = False
) -> Line | None:
    """Fit a Schroeder curve between two levels. Return None if it does not span them.

    `search` moves the lower limit up to where r² is highest.
    """
    start, earliest, stop = np.searchsorted(
        -curve_db, [-top_db, MIN_SEARCH_DB - top_db, -bottom_db]
    ).tolist()
    if stop == len(curve_db) or stop - start < MIN_POINTS:
        return None
    earliest = min(max(earliest, start + MIN_POINTS), stop)
    return fit_line(curve_db, rate_hz, start, stop, earliest_stop=earliest if search else None)
