"""Computes the level of reverberation that gives a dry sound the C50 of the talker.

`response` uses it for rtrest's own sound, and `osc.values` for the level of another unit.
"""

import math
from typing import NamedTuple

CLARITY_S = 0.05  # C50 is the ratio of the energy before this time to the energy after it
USUAL_DRR_DB = 0.0  # before a level is known, the source is taken to be at the critical distance
MIN_DRR_DB = -15.0
MAX_EARLY_EXCESS = 2.5  # the most early energy, as a multiple of the tail's before CLARITY_S
FULL_EXCESS_TAIL = 0.3  # for a tail with less energy, that limit shrinks in proportion


class Mix(NamedTuple):
    """The energies of the early reflections and of the tail, relative to the direct sound."""

    early: float
    tail: float


def late_share(rt60_s: float, start_s: float = 0.0) -> float:
    """Return the share of a tail's energy that comes after CLARITY_S."""
    return 10 ** (-6 * (CLARITY_S - start_s) / rt60_s)


def usual_c50_db(rt60_s: float) -> float:
    """Return the C50 of a source at USUAL_DRR_DB in a room with a plain exponential decay."""
    late = 10 ** (-USUAL_DRR_DB / 10) * late_share(rt60_s)
    return 10 * math.log10((1 + 10 ** (-USUAL_DRR_DB / 10) - late) / late)


def mix_for(c50_db: float, drr_db: float | None, late: float) -> Mix:
    """Return the energies that meet the C50, and then the DRR as far as that is possible.

    `late` is the share of the tail's energy that comes after CLARITY_S.
    """
    clarity, most = 10 ** (c50_db / 10), 10 ** (-MIN_DRR_DB / 10)
    tail = 1 / max(clarity * late - (1 - late), 1 / most)
    if drr_db is None:
        return Mix(0.0, tail)
    reverberation = min(10 ** (-drr_db / 10), most)
    wanted = reverberation - (1 + reverberation) / (1 + clarity) / late
    # After a strong direct sound, the RT is read from the very start of the decay, which strong
    # early reflections would make too steep.
    excess = MAX_EARLY_EXCESS * min(tail / FULL_EXCESS_TAIL, 1)
    early = min(max(wanted, 0.0), excess * (1 - late) * tail, most)
    return Mix(early, min((1 + early) * tail, most))
