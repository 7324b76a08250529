"""The methods of `--method`: each turns one band's decay into a curve or an RT."""

from dataclasses import dataclass

import numpy as np

from rtrest.core.audio import Floats
from rtrest.decay.floor import Decay, coarse_fit
from rtrest.decay.kelly import roots_rt60_s
from rtrest.decay.schroeder import schroeder_db
from rtrest.decay.xiang import xiang_rt60_s
from rtrest.errors import UsageError, check_range

# The first ones make a decay curve; the last three give one RT from a model.
CURVES = ("combined", "schroeder", "truncation", "lundeby", "chu", "hirata")
METHODS = (*CURVES, "xiang", "karjalainen", "kelly")
START_DB = -5.0
MIN_MODEL_RANGE_DB = 10.0
MAX_MODEL_ERROR = 0.1
KELLY_BOTTOM_DB, KELLY_CLEARANCE_DB = -35.0, 10.0
KELLY_MAX_EXCESS = 1.7


@dataclass(frozen=True)
class Method:
    name: str
    exponent: float  # Karjalainen's s
    weight_time_s: float | None  # Karjalainen's w(t) = exp(−t / this)

    def __post_init__(self) -> None:
        if self.name not in METHODS:
            raise UsageError(f"the method must be one of {', '.join(METHODS)}, not {self.name!r}")
        check_range("the exponent", self.exponent, 0.1, 2)
        if self.weight_time_s is not None:
            check_range("the weighting's time", self.weight_time_s, 0.01, 1000, "s")


def decay_curve_db(name: str, decay: Decay, whole: Floats) -> Floats:
    """Return a method's decay curve.

    `whole` is the energy up to the response's end; for Hirata's method, it is the product of the
    two measurements.
    """
    above_floor = decay.energy[: decay.crossing.index]
    match name:
        case "schroeder":
            return schroeder_db(whole)
        case "truncation":
            return schroeder_db(above_floor)
        case "lundeby":
            return decay.curve_db
        case "chu":
            curve_db = schroeder_db(decay.energy - decay.crossing.noise_energy)
        case "hirata":
            curve_db = schroeder_db(whole)
        case _:
            curve_db = schroeder_db(above_floor - decay.noise_energy, decay.crossing.tail_energy)
    return np.minimum.accumulate(curve_db)  # with the noise subtracted, a curve can rise by chance


def model_rt60_s(
    method: Method,
    decay: Decay,
    sound: Floats,
    sample_rate: int,
    band_hz: tuple[float, float] | None,
) -> float | None:
    """Return the RT of a method that fits a model. `sound` is unfiltered, from the onset."""
    if decay.range_db < MIN_MODEL_RANGE_DB:
        return None
    start = decay.index_at(START_DB)
    if method.name == "xiang":
        return xiang_rt60_s(decay.energy[start:], decay.rate_hz, decay.rough_rt60_s)
    if method.name == "karjalainen":
        energy = decay.energy[start : 2 * decay.crossing.index]
        fit = coarse_fit(energy, decay.rate_hz, method.exponent, method.weight_time_s)
        return fit.rt60_s if fit and fit.error < MAX_MODEL_ERROR else None
    # Noise ruins Kelly's method but truncation does not, so stop well above the floor.
    clear_db = KELLY_CLEARANCE_DB - decay.range_db if decay.noise_energy else KELLY_BOTTOM_DB
    stop = decay.index_at(max(KELLY_BOTTOM_DB, clear_db))
    step = round(sample_rate / decay.rate_hz)
    rt60_s = roots_rt60_s(sound[start * step : stop * step], sample_rate, band_hz)
    # In a wide band, most roots can lie at frequencies that have met the noise long before.
    return rt60_s if rt60_s and rt60_s < KELLY_MAX_EXCESS * decay.rough_rt60_s else None
