"""Fit a decay and steady noise to the Schroeder curve, for `--method xiang`.

Xiang, "Evaluation of Reverberation Times Using a Nonlinear Regression Approach", in the form that
Karjalainen et al. give: x₁ exp(−x₂ t) + x₃ (L − t). Here the residuals are relative, since plain
ones would fit the first 10 dB alone.
"""

import math

import numpy as np
from scipy import optimize

from rtrest.core.audio import Floats
from rtrest.decay.karjalainen import LOG_60_DB
from rtrest.decay.schroeder import schroeder_db

POINTS = 300
BOTTOM_DB = -35.0


def xiang_rt60_s(energy: Floats, rate_hz: float, guess_s: float) -> float | None:
    """Return the RT of `energy`, or None if none fits within a factor of five of `guess_s`."""
    curve_db = schroeder_db(energy)
    stop = min(int(np.count_nonzero(curve_db > BOTTOM_DB)), len(energy) * 9 // 10)
    if stop < 6:
        return None
    at = np.arange(0, stop, max(stop // POINTS, 1))
    time_s, length_s, curve = at / rate_hz, len(energy) / rate_hz, 10 ** (curve_db[at] / 10)

    def misfit(log_rt: float) -> float:
        """Return the residual. x₁ and x₃ are linear, so only the RT needs a search."""
        rate = LOG_60_DB / math.exp(log_rt)
        shapes = np.exp(-rate * time_s) - math.exp(-rate * length_s), length_s - time_s
        return optimize.nnls(np.transpose(shapes / curve), np.ones(len(curve)))[1]

    bounds = math.log(guess_s / 5), math.log(guess_s * 5)
    best = optimize.minimize_scalar(misfit, bounds=bounds, method="bounded").x
    return math.exp(best) if bounds[0] + 0.01 < best < bounds[1] - 0.01 else None
