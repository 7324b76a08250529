"""Compute the figures of ISO 3382-1 from a decay curve, and the IACC from two channels."""

import math
from typing import Any

import numpy as np

from rtrest.core.audio import Floats
from rtrest.decay.schroeder import fit_range

FITS_DB = {"edt_s": (-0.1, -10.0), "t20_s": (-5.0, -25.0), "t30_s": (-5.0, -35.0)}
HEADROOM_DB = 5.0  # a fit ends at least this far above the noise
STANDARD_RANGES_DB = {"t20_s": 35.0, "t30_s": 45.0}  # the standard asks for 10 dB of headroom
EARLY_S = 0.08
MAX_LAG_S = 0.001


def needed_db(name: str) -> float:
    """Return the least range of decay from which rtrest gives this figure."""
    return HEADROOM_DB - FITS_DB[name][1]


def decay_times(curve_db: Floats, rate_hz: float, range_db: float) -> dict[str, float]:
    """Return EDT, T20 and T30 by name, leaving out any that needs more than `range_db`."""
    lines = {
        name: fit_range(curve_db, rate_hz, *ends_db)
        for name, ends_db in FITS_DB.items()
        if range_db >= needed_db(name)
    }
    return {name: line.rt60_s for name, line in lines.items() if line and line.rt60_s < math.inf}


def reverberation_time(times: dict[str, float], limit: str) -> dict[str, Any]:
    """Return `rt60_s`, the mean of T20 and T30, and a `note` if either is missing.

    `limit` names what ended the decay, such as "the noise".
    """
    known = [times[name] for name in ("t20_s", "t30_s") if name in times]
    missing = "T30" if "t20_s" in times else "T20 or T30"
    note = None if "t30_s" in times else f"no {missing}: too little decay before {limit}"
    return {"rt60_s": float(np.mean(known)) if known else None, "note": note}


def energy_ratios(curve_db: Floats, rate_hz: float, delay_s: float) -> dict[str, float]:
    """Return C50, C80, D50 and the centre time, with the band filter's `delay_s` taken off."""
    remaining = 10 ** (curve_db / 10)
    figures = {"centre_time_s": max(float(remaining.sum() - 0.5) / rate_hz - delay_s, 0.0)}
    for ms in (50, 80):
        at = (ms / 1000 + delay_s) * rate_hz
        late = float(np.interp(at, np.arange(len(remaining)), remaining, right=0))
        if 0 < late < 1:
            figures[f"c{ms}_db"] = 10 * math.log10((1 - late) / late)
        if ms == 50:
            figures["d50"] = 1 - late
    return figures


def iacc(ears: Floats, sample_rate: int, start: int, stop: int) -> float | None:
    """Return the highest normalised cross-correlation within ±1 ms. `ears` is 2 × samples."""
    lag = round(MAX_LAG_S * sample_rate)
    part = ears[:, start:stop].astype(float, copy=False)
    if part.shape[1] < 10 * lag or not part.any(axis=1).all():
        return None
    left, right = (part / np.linalg.norm(part, axis=1, keepdims=True)).astype(np.float32)
    return float(np.abs(np.correlate(np.pad(left, lag), right)).max())
