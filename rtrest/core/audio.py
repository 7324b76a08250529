"""Define and check what rtrest accepts as audio: sample rates, array shapes and channels."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtrest.errors import UsageError

Floats = NDArray[np.floating[Any]]
Ears = tuple[int, int]  # the left and the right ear's channel, counted from 0

MIN_RATE_HZ, MAX_RATE_HZ = 8_000, 192_000
MAX_CHANNELS = 256


def check_rate(sample_rate: object) -> int:
    """Return the sample rate as a whole number, or raise a UsageError if it is out of range."""
    if not isinstance(sample_rate, Real) or not MIN_RATE_HZ <= float(sample_rate) <= MAX_RATE_HZ:
        raise UsageError(
            f"a sample rate of {sample_rate!r} Hz is outside {MIN_RATE_HZ} to {MAX_RATE_HZ} Hz; "
            "resample the audio to 48000 Hz"
        )
    return round(float(sample_rate))


def as_frames(audio: ArrayLike) -> Floats:
    """Return contiguous float32, frames × channels. Integers are scaled to ±1."""
    try:
        samples = np.asarray(audio)
    except ValueError:
        raise UsageError("audio must be an array, frames × channels, with equal rows") from None
    if samples.dtype.kind not in "fiu":
        raise UsageError(f"audio must be real numbers, not {samples.dtype}")
    if samples.ndim == 1:
        samples = samples[:, None]
    if samples.ndim != 2 or not 1 <= samples.shape[1] <= MAX_CHANNELS:
        raise UsageError(
            f"audio must be frames × channels, with 1 to {MAX_CHANNELS} channels, "
            f"not {samples.shape}; transpose it if the channels come first"
        )
    if samples.dtype == np.float32 and samples.flags.carray:
        return samples
    if samples.dtype.kind != "f":
        half_range = 2.0 ** (8 * samples.itemsize - 1)
        samples = samples / half_range - (samples.dtype.kind == "u")
    with np.errstate(over="ignore"):  # values too large for float32 become infinite
        return np.require(samples, np.float32, ["C", "A", "W"])


def pick_ears(channels: Sequence[int] | None, available: int) -> Ears:
    """Return the two ears' indices, from channel numbers counted from 1. None takes 1 and 2."""
    if channels is None:
        return 0, min(1, available - 1)
    if len(channels) not in (1, 2) or not all(isinstance(c, Integral) for c in channels):
        raise UsageError(f"choose one or two channels, such as 1,2, not {channels!r}")
    for channel in channels:
        if not 1 <= channel <= available:
            raise UsageError(f"there is no channel {channel}; choose from 1 to {available}")
    return channels[0] - 1, channels[-1] - 1
