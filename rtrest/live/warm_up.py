"""Compiles or loads the estimator's numba kernels before the service starts its audio."""

from functools import cache

import numpy as np

from rtrest.blind.estimator import Estimator
from rtrest.config.settings import Settings

RATE = 16_000


@cache
def warm_up() -> None:
    """Run a synthetic decay through every kind of fit, once in each process."""
    time_s = np.arange(-0.7, 0.8, 1 / RATE)[:, None]
    noise = np.random.default_rng(0).standard_normal((len(time_s), 2))
    decay = noise * (1e-3 + (time_s > 0) * np.exp(-14 * np.abs(time_s)))
    estimator = Estimator(RATE)
    estimator.process(decay)
    estimator.finish()
    estimator.settings = Settings(event_fit="lundeby", show_thesis=True)
