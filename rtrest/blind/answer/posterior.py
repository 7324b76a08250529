"""Reads the RT, its interval, the octaves, the space and changes of room from the forward filter.

`Posterior` holds the state that the kernels in `forward.py` work on, and `fusion.py` feeds it.
"""

import copy
import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from rtrest.blind.answer import forward, histogram
from rtrest.blind.answer.estimate import OPEN, ROOM
from rtrest.blind.answer.findings import OCTAVES, fitted
from rtrest.blind.running.outputs import STEP_S
from rtrest.config.settings import Settings
from rtrest.core.audio import Floats

# These turn probabilities into statements, so they are matters of policy and are not fitted.
# There is a number if it has this probability of lying within NEAR_BINS, about 25%, of the truth.
# It is under a half, so that the number stays while two rooms are about as likely.
MIN_PROBABILITY, NEAR_BINS = 0.4, 8
MIN_OPEN_AIR_PROBABILITY = 0.8
MAX_OCTAVE_SPREAD = 0.4  # an octave that is less sure has no RT
MIN_CHANGE = math.log(1.15)  # a smaller step could be another seat in the same room
SAME_ROOM, OTHER_ROOM = 0.8, 0.2  # limits on the probability that the room has not changed
T_90 = 2.015  # spreads that hold 90% of Student's t with five degrees of freedom


def tuning(settings: Settings, weights: Mapping[str, Any]) -> np.ndarray:
    """Return a `forward.TUNING` record of the fitted weights and the user's settings."""
    record, values = np.zeros(1, forward.TUNING), {**weights, "step_s": STEP_S}
    for name in forward.TUNING.names or ():
        record[name] = values[name] if name in values else getattr(settings, name)
    return record


class Posterior:
    """One forward filter, and the answers that follow from its present state."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._tuning = settings, tuning(settings, fitted()["weights"])
        self._state = forward.new_state(histogram.LOG_CENTRES)
        self._reported_log_rt: float | None = None  # of the last room that got an RT
        self.room_changes = 0

    def copy(self) -> "Posterior":
        """Return an independent filter in the same state."""
        other = copy.copy(self)
        other._state = self._state.copy()
        return other

    def add(self, finding: np.ndarray) -> float:
        """Take a finding. Return the probability that it measured the room, and is no outlier."""
        for name in ("_sums", "probabilities", "rt60_s"):
            self.__dict__.pop(name, None)
        return forward.step(self._state, finding, self._tuning)

    def count_room_changes(self) -> None:
        """Raise `room_changes` if the last room has been left. Call it after each finding."""
        same_room, log_rt = forward.same_room_and_mode(self._state)
        if self.is_open:
            self.room_changes += self._reported_log_rt is not None
            self._reported_log_rt = None
        elif self._reported_log_rt is not None and same_room > SAME_ROOM:
            self._reported_log_rt = log_rt
        elif (self._reported_log_rt is None or same_room < OTHER_ROOM) and self.rt60_s:
            log_rt = math.log(self.rt60_s)  # the old room's narrow peak may still be the highest
            if self._reported_log_rt is not None and self._settings.follow_room_changes:
                self.room_changes += abs(log_rt - self._reported_log_rt) > MIN_CHANGE
            self._reported_log_rt, self._state["sums"][0, forward.SAME] = log_rt, 1.0

    @property
    def _places(self) -> Floats:
        return self._state["places"][0]

    @property
    def space(self) -> str | None:
        if self.rt60_s:
            return ROOM
        return OPEN if self.is_open else None

    @property
    def is_open(self) -> bool:
        return self._places[forward.OPEN_AIR] > MIN_OPEN_AIR_PROBABILITY

    @property
    def has_left(self) -> bool:
        """Whether a room has had an RT, and the wearer is probably no longer in it."""
        return self._reported_log_rt is not None and self._places[forward.HEARD] < 0.5

    @cached_property
    def probabilities(self) -> Floats:
        """The true RT's probability in each bin, given that the room has been heard."""
        return forward.rt_posterior(self._state, self._sums)

    @property
    def density(self) -> Floats:
        """The smoothed posterior, which the panel draws over `histogram.CENTRES_S`."""
        if self._places[forward.HEARD] < MIN_PROBABILITY:
            return np.zeros(histogram.BINS)
        return histogram.smoothed(self.probabilities, self._settings.peak_width_percent)

    @cached_property
    def rt60_s(self) -> float | None:
        if (heard := self._places[forward.HEARD]) < MIN_PROBABILITY:
            return None
        if heard * histogram.most_within(self.probabilities, NEAR_BINS) < MIN_PROBABILITY:
            return None
        return histogram.statistic_s(self.probabilities, self._settings)

    @property
    def interval_s(self) -> tuple[float, float] | None:
        if self.rt60_s is None:
            return None
        low_s, high_s = (histogram.quantile_s(self.probabilities, share) for share in (0.05, 0.95))
        return min(low_s, self.rt60_s), max(high_s, self.rt60_s)

    @property
    def octaves(self) -> list[tuple[float, float] | None]:
        """Each octave's RT, and its extra 90% error in log RT over the mid frequencies' error."""
        rt60_s, sums = self.rt60_s, self._sums.tolist()
        mid_variance = (sums[forward.SPREAD] / sums[forward.WEIGHT]) ** 2 if rt60_s else 0.0
        octaves: list[tuple[float, float] | None] = [None] * OCTAVES
        for n in range(OCTAVES):
            weight = sums[forward.OCTAVE_WEIGHTS + n]
            if rt60_s and weight > 1e-3:
                # An octave that few of the findings reached gets a further error.
                unheard = max(1 / weight - 1 / sums[forward.WEIGHT], 0)
                variance = (sums[forward.OCTAVE_SPREADS + n] / weight) ** 2 + unheard
                more = math.sqrt(max(variance - mid_variance, 0))
                rt_s = rt60_s * math.exp(sums[forward.OCTAVE_RATIOS + n] / weight)
                octaves[n] = (rt_s, T_90 * more) if more < MAX_OCTAVE_SPREAD else None
        return octaves

    @cached_property
    def _sums(self) -> Floats:
        return forward.means(self._state)
