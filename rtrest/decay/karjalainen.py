"""Fit a model of an exponential decay plus steady noise, by Karjalainen's method.

The blind event path and the tools for measured responses both use it.

Karjalainen, Antsalo, Mäkivirta, Peltonen and Välimäki, "Estimation of Modal Decay Parameters from
Noisy Response Measurements". The model is a(t) = √(A² exp(−2τt) + An²), and the fit minimises
Σ (w aˢ − w yˢ)². Here it is written in energies, so the exponent is s / 2.
"""

import math
from dataclasses import dataclass

import numpy as np

from rtrest.core.audio import Floats
from rtrest.core.jit import kernel, kernel_part

MIN_POINTS = 6
MAX_STEPS = 40
LOG_60_DB = 6 * math.log(10)
DEEPEST_FLOOR = 1e-16  # the lowest noise energy that is fitted, relative to the peak


@dataclass(frozen=True)
class DecayFit:
    """The fitted decay and noise floor."""

    rt60_s: float
    start_energy: float  # the decay's energy at the first point, without the noise
    noise_energy: float
    error: float  # the RT's relative standard error, assuming that the points are independent

    def energy_at(self, time_s: Floats) -> Floats:
        """Return the model's energy at these times after the first point."""
        return self.start_energy * np.exp(-LOG_60_DB * time_s / self.rt60_s) + self.noise_energy


def fit_decay(
    energy: Floats,
    rate_hz: float,
    *,
    exponent: float = 0.5,
    weights: Floats | None = None,
    noise: Floats | None = None,
) -> DecayFit | None:
    """Return the fit, or None if nothing in `energy` decays.

    `exponent` is the paper's s. At 1 the loudest points decide the fit, and at 0.1 all levels
    count about alike. `noise` holds further points that contain only the floor.
    """
    peak = float(energy.max(initial=0))
    if len(energy) < MIN_POINTS or not 0 < peak < math.inf:
        return None
    points = np.concatenate([energy, [] if noise is None else noise], dtype=np.float64)
    w = np.ones(len(points))
    w[: len(energy)] = 1 if weights is None else weights
    start, rate, floor, error = _solve(
        (points / peak) ** (exponent / 2), w, len(energy), exponent / 2
    )
    if not math.isfinite(error):
        return None
    return DecayFit(LOG_60_DB / rate / rate_hz, start * peak, floor * peak, error)


@kernel
def _solve(
    y: Floats, weights: Floats, count: int, power: float
) -> tuple[float, float, float, float]:
    """Fit the logarithms of A², 2τ and An² by the Levenberg-Marquardt method."""
    guess = _first_guess(y[:count], power)
    cost, gradient, curvature = _linearise(y, weights, count, power, guess)
    damping = 1e-3
    for _ in range(MAX_STEPS):
        step = _solve_3(curvature, gradient, damping)
        trial = guess + step / max(np.abs(step).max() / 2, 1.0)
        trial[2] = max(trial[2], math.log(DEEPEST_FLOOR))
        attempt = _linearise(y, weights, count, power, trial)
        if attempt[0] <= cost:
            done = cost - attempt[0] <= 1e-6 * cost
            guess, damping = trial, damping / 5
            cost, gradient, curvature = attempt
            if done:
                break
        else:
            damping *= 8
    variance = _solve_3(curvature, np.array([0.0, 1.0, 0.0]), 0.0)[1] * cost / (len(y) - 3)
    return np.exp(guess[0]), np.exp(guess[1]), np.exp(guess[2]), np.sqrt(variance)


@kernel_part
def _first_guess(y: Floats, power: float) -> Floats:
    """Return starting values, from the area above the level of the last tenth."""
    floor = y[len(y) - len(y) // 10 - 1 :].mean()
    top = max(y[: len(y) // 200 + 3].mean(), 1.05 * floor, 1e-3)
    length = min(max((y - floor).sum() / (top - floor), 1.0), len(y))
    noise = max(floor ** (1 / power) / 2, DEEPEST_FLOOR)
    return np.log(np.array([top ** (1 / power), 0.7 / (power * length), noise]))


@kernel_part
def _linearise(
    y: Floats, weights: Floats, count: int, power: float, guess: Floats
) -> tuple[float, Floats, Floats]:
    """Return the cost, the gradient Jᵀr and the curvature JᵀJ, for Jacobian J and residuals r."""
    decay, rate, noise = np.exp(guess[0]), np.exp(guess[1]), np.exp(guess[2])
    fall = np.exp(-rate)
    cost, gradient, curvature = 0.0, np.zeros(3), np.zeros((3, 3))
    model = noise**power
    for n in range(len(y)):
        if decay > 0:
            # Once the decay is negligible it is set to 0, which saves computing the power.
            decay *= n < count and decay > 1e-9 * noise
            model = (decay + noise) ** power
        residual = weights[n] * (y[n] - model)
        scale = weights[n] * power * model / (decay + noise)
        slopes = (scale * decay, -scale * decay * rate * n, scale * noise)
        cost += residual * residual
        for i in range(3):
            gradient[i] += slopes[i] * residual
            for j in range(3):
                curvature[i, j] += slopes[i] * slopes[j]
        decay *= fall
    return cost, gradient, curvature


@kernel_part
def _solve_3(matrix: Floats, right: Floats, damping: float) -> Floats:
    """Solve three equations by Gauss-Jordan elimination. Unlike LAPACK, this never raises."""
    a, x = matrix.copy(), right.copy()
    for i in range(3):
        a[i, i] += damping * a[i, i] + 1e-12 * matrix[0, 0]
    for i in range(3):
        for row in range(3):
            if row != i:
                factor = a[row, i] / a[i, i]
                x[row] -= factor * x[i]
                for column in range(3):
                    a[row, column] -= factor * a[i, column]
    for i in range(3):
        x[i] /= a[i, i]
    return x
