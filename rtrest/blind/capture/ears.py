"""Detects a faulty microphone: one that is silent, or that only hisses.

`health.py` feeds it each ear's energy, and `intake.py` replaces a bad ear with the good one. An ear
is deaf if its level stays at its noise floor while the other's rises. It is dead if its level stays
far below the other's noise floor.
"""

import math
from collections import deque

ONE_EAR_RATIO = 1e-3  # an energy ratio of −30 dB; a head's shadow is far weaker
SAME_EARS_R2 = 0.995  # above this squared correlation, both channels carry one signal
FLOOR_PIECES = 40  # an ear's noise floor is its lowest level in this many pieces
ACTIVE_RISE_DB = 10.0  # an ear this far over its noise floor hears a sound
DEAF_RISE_DB = 3.5  # a working ear then rises by more, even in the head's shadow
FLOORS_APART_DB = 8.0
DEAD_DB = -10 * math.log10(ONE_EAR_RATIO)
MIN_PIECES, MAX_PIECES = 6, 20  # the number of pieces with sound over which deafness is averaged
# Hysteresis: the shares of those pieces at which an ear is declared bad, and good again.
DEAF_ON, DEAF_OFF = 0.9, 0.5


class EarWatch:
    """Decides from the two ears' levels whether one of them is faulty."""

    def __init__(self) -> None:
        self.bad: int | None = None  # the faulty ear, if any: 0 is left, and 1 is right
        self.hisses = False  # the bad ear's noise floor is near the good one's, or above it
        self.one_sided = False  # only one ear rose in the latest piece, which awaits `confirm`
        self._levels_db: tuple[deque[float], ...] = tuple(deque(maxlen=FLOOR_PIECES) for _ in "LR")
        self._floors_db = self._rises_db = (0.0, 0.0)
        self._deaf_share, self._count = [0.0, 0.0], 0

    def watch(self, left: float, right: float) -> None:
        """Update the verdict with each ear's mean energy in the next piece of the stream."""
        self.one_sided = False
        if min(left, right) <= 1e-12 * max(left, right):
            if max(left, right) > 0:
                self.bad, self.hisses = int(right < left), False
            return
        left_db, right_db, (lefts, rights) = _db(left), _db(right), self._levels_db
        lefts.append(left_db)
        rights.append(right_db)
        floors_db = self._floors_db = min(lefts), min(rights)
        rises_db = self._rises_db = left_db - floors_db[0], right_db - floors_db[1]
        if max(rises_db) > ACTIVE_RISE_DB:
            if min(rises_db) >= DEAF_RISE_DB or abs(floors_db[0] - floors_db[1]) > FLOORS_APART_DB:
                self._count_piece()
            else:
                self.one_sided = True
        self._judge()

    def confirm(self) -> None:
        """Count the one-sided piece: it held speech or a clap, which should reach both ears."""
        self.one_sided = False
        self._count_piece()
        self._judge()

    def _count_piece(self) -> None:
        """Update, for each ear, the running share of sounds that it did not hear."""
        self._count = min(self._count + 1, MAX_PIECES)
        for ear, share in enumerate(self._deaf_share):
            self._deaf_share[ear] += ((self._rises_db[ear] < DEAF_RISE_DB) - share) / self._count

    def _judge(self) -> None:
        share, floors_db = max(self._deaf_share), self._floors_db
        if self._count >= MIN_PIECES and share > (DEAF_ON if self.bad is None else DEAF_OFF):
            self.bad = self._deaf_share.index(share)
            self.hisses = floors_db[self.bad] > floors_db[1 - self.bad] - FLOORS_APART_DB
            return
        quieter = int(floors_db[1] < floors_db[0])
        levels_db, dead_db = self._levels_db[quieter], floors_db[1 - quieter] - DEAD_DB
        dead = levels_db[-1] < dead_db and len(levels_db) >= MIN_PIECES and max(levels_db) < dead_db
        self.bad, self.hisses = (quieter if dead else None), False


def _db(energy: float) -> float:
    return 10 * math.log10(energy)
