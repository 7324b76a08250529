"""Find where a decay meets its noise floor, by Lundeby's iteration.

Lundeby, Vigran, Bietz and Vorländer, "Uncertainties of Measurements in Room Acoustics", in the
steps that Karjalainen et al. list.
"""

import math
from dataclasses import dataclass

import numpy as np

from rtrest.core.audio import Floats
from rtrest.decay.line import fit_line
from rtrest.decay.schroeder import schroeder_db
from rtrest.dsp.levels import frame_means, to_db

FIRST_INTERVAL_S = 0.02
INTERVALS_PER_10_DB = 5
# The fit ends this far above the noise. The noise is measured from where the fitted line has fallen
# this far below it.
CLEARANCE_DB = 7.5
LATE_RANGE_DB = 20.0  # the range over which the late decay is fitted
ITERATIONS = 5


@dataclass(frozen=True)
class Crossing:
    """The point at which a decay meets its noise floor."""

    index: int  # where the late decay's line meets the noise, or the end
    noise_energy: float
    slope_db_per_s: float  # the slope of the late decay
    tail_energy: float  # the integral of that line from `index` to infinity


def find_crossing(energy: Floats, rate_hz: float) -> Crossing | None:
    """Return the crossing in `energy`, which starts at the onset, or None if nothing decays."""
    last_tenth = len(energy) - max(len(energy) // 10, 1)
    noise_from, range_db = last_tenth, math.inf
    interval = max(min(round(FIRST_INTERVAL_S * rate_hz), len(energy) // 20), 1)
    crossing = None
    for _ in range(1 + ITERATIONS):
        noise = float(energy[noise_from:].mean())
        late = _late_line(energy, interval, float(to_db(noise)) + CLEARANCE_DB, range_db)
        if late is None:
            break
        onset_db, slope_db = late
        index = min(max(round((to_db(noise) - onset_db) / slope_db), 1), len(energy))
        tail = 10 ** ((onset_db + slope_db * index) / 10) / -math.expm1(
            slope_db / 10 * math.log(10)
        )
        settled = crossing is not None and abs(index - crossing.index) <= interval
        crossing = Crossing(index, noise, slope_db * rate_hz, tail)
        if settled:
            break
        interval = max(round(-10 / slope_db / INTERVALS_PER_10_DB), 1)
        noise_from = min(index + round(-CLEARANCE_DB / slope_db), last_tenth)
        range_db = LATE_RANGE_DB
    return crossing


def lundeby_db(energy: Floats, crossing: Crossing) -> Floats:
    """Return the Schroeder curve, cut at the crossing, with the late decay continued beyond."""
    return schroeder_db(energy[: crossing.index], crossing.tail_energy)


def _late_line(
    energy: Floats, interval: int, bottom_db: float, range_db: float
) -> tuple[float, float] | None:
    """Fit the decay's last stretch above a level. Return the line as onset dB and dB per step."""
    levels_db = to_db(frame_means(energy, interval))
    if len(levels_db) < 3:
        return None
    peak = int(levels_db.argmax())
    # Counting the frames above a level is not fooled by a gap after the direct sound.
    stop = peak + int(np.count_nonzero(levels_db[peak:] > bottom_db))
    start = peak + int(np.count_nonzero(levels_db[peak:] > bottom_db + range_db))
    if stop - start < 3:
        return None
    line = fit_line(levels_db, 1 / interval, start, stop)
    if line.slope_db_per_s >= 0:
        return None
    return line.start_db - line.slope_db_per_s * (start + 0.5) * interval, line.slope_db_per_s
