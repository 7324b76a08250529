"""Derives from an estimate the values that `sender` can send, and smooths the RTs among them."""

import math

import numpy as np

from rtrest.blind.answer.estimate import LEVELS as SOURCE_LEVELS
from rtrest.blind.answer.estimate import OPEN, Estimate
from rtrest.core.audio import Floats
from rtrest.dsp.filters import OCTAVES_HZ
from rtrest.reverb.levels import late_share, mix_for, usual_c50_db
from rtrest.reverb.room import all_octaves_s

TIMES = ("rt60", "interval_low", "interval_high", *(f"band_{hz}" for hz in OCTAVES_HZ))
SHELVES = ("low_shelf", "high_shelf")  # in dB per second, relative to the mid-frequency decay
LEVELS = (*map(str.lower, SOURCE_LEVELS.values()), "wet", "feed")
STATES = ("status", "room_changes", "space")
TAIL_START_S = 0.01  # the assumed pre-delay of a reverb unit's tail
NO_ESTIMATE, OK, INPUT_LOST, FAULT = 0.0, 1.0, -1.0, -2.0


def times_s(estimate: Estimate) -> Floats | None:
    """Return a value for each of TIMES, or None if there is no RT."""
    if estimate.rt60_s is None or estimate.interval_s is None:
        return None
    return np.array([estimate.rt60_s, *estimate.interval_s, *all_octaves_s(estimate)])


def space_and_levels(estimate: Estimate) -> dict[str, float]:
    """Return the space and the levels, as far as they are known."""
    known = {label.lower(): getattr(estimate, name) for name, label in SOURCE_LEVELS.items()}
    known["space"] = None if estimate.space is None else estimate.space != OPEN
    return {name: round(float(value), 1) for name, value in known.items() if value is not None}


def in_the_open_air() -> dict[str, float]:
    """Return the driest values. Each message then raises its time to the low end of its range."""
    return dict.fromkeys((*TIMES, "wet", "feed"), 0.0)


def named(times: Floats, c50_db: float | None = None) -> dict[str, float]:
    """Return the times by name, with the shelves and the levels that follow from them."""
    values = dict(zip(TIMES, times.tolist(), strict=True))
    low_s = math.sqrt(values["band_125"] * values["band_250"])
    values["low_shelf"] = 60 / values["rt60"] - 60 / low_s
    values["high_shelf"] = 60 / values["rt60"] - 60 / values["band_4000"]
    rt60_s = values["rt60"]
    c50_db = usual_c50_db(rt60_s) if c50_db is None else round(2 * c50_db) / 2
    values["wet"] = math.sqrt(mix_for(c50_db, None, late_share(rt60_s, TAIL_START_S)).tail)
    values["feed"] = values["wet"] / math.sqrt(rt60_s)  # for a unit whose tail energy grows with RT
    return values


class Glide:
    """Smooths the times: it ignores small changes, and follows others on a logarithmic scale."""

    def __init__(self) -> None:
        self._goal: Floats | None = None
        self._origin: Floats = np.zeros(0)
        self._since_s = 0.0

    def follow(
        self, times: Floats | None, now_s: float, dead_band_percent: float, glide_s: float
    ) -> Floats | None:
        """Return the smoothed times at `now_s`, given the newest estimate's `times`."""
        if times is None:
            return None
        if self._goal is None:
            self._origin = self._goal = times
        share = min((now_s - self._since_s) / glide_s, 1) if glide_s else 1
        here = self._goal if share == 1 else self._origin * (self._goal / self._origin) ** share
        if np.abs(np.log(times / self._goal)).max() > math.log1p(dead_band_percent / 100):
            self._origin, self._goal, self._since_s = here, times, now_s
            return here if glide_s else times
        return here
