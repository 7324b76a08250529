"""Convert energies to decibels, average them in frames, and follow their envelope."""

import math
from typing import Any

import numpy as np

from rtrest.core.audio import Floats
from rtrest.core.jit import contracted_kernel

DB = 10 / math.log(10)
SILENCE = 1e-36  # the lowest energy that `to_db` tells apart: −360 dB, near float32's limit


def to_db(energy: Any) -> Any:
    return DB * np.log(np.maximum(energy, SILENCE))  # NumPy has SIMD for `log`, not for `log10`


def frame_means(energy: Floats, length: int) -> Floats:
    """Average the last axis in frames of `length`, dropping the remainder."""
    count = energy.shape[-1] // length
    return energy[..., : count * length].reshape(*energy.shape[:-1], count, length).mean(axis=-1)


def envelope_db(energy: Floats, sample_rate: int, *, rise_ms: float, fall_ms: float) -> Floats:
    """Follow the peaks of the level in dB, with one time constant up and another down."""
    rise, fall = (-math.expm1(-1000 / (ms * sample_rate)) for ms in (rise_ms, fall_ms))
    # The floor is relative to the peak, so that digital silence has the same effect at any gain.
    return _follow(to_db(np.maximum(energy, energy.max() * 1e-12)), rise, fall)


@contracted_kernel
def _follow(level_db: Floats, rise: float, fall: float) -> Floats:
    envelope = np.empty_like(level_db)
    state = float(level_db[0])
    for i in range(len(level_db)):
        # Compute both the rise and the fall, because a branch on noise is often mispredicted.
        up, down = (1 - rise) * state + rise * level_db[i], (1 - fall) * state + fall * level_db[i]
        state = max(up, down) if rise > fall else min(up, down)
        envelope[i] = state
    return envelope
