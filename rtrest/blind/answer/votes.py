"""The thesis's answer: each accepted event is a vote in a fading histogram (section 3.4).

It replaces the posterior when both `use_network` and `follow_room_changes` are off, as in the
`thesis` preset. The panel can also show it beside the posterior.
"""

import math
from functools import cached_property

import numpy as np

from rtrest.blind.answer import histogram
from rtrest.blind.events.event import Event
from rtrest.config.settings import Settings
from rtrest.core.audio import Floats
from rtrest.dsp.filters import OCTAVES_HZ

Z_90 = 1.645
EVENT_WEIGHT = 0.15  # scales a vote's precision, since events in one place are correlated
POSITION_ERROR = 0.035  # the RT differs by this much between seats in one room
SHARED_ERROR = 1.05  # times the votes' mean error is common to all, and does not average out
MAX_ERROR = 0.45  # with a larger error of the mean, no RT is given
MAX_DISTANCE, SCATTER_SHARE = 0.7, 0.7  # limit how far outliers widen the interval


class Votes:
    """One histogram for the RT, and one for each octave."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._bins = np.zeros((1 + len(OCTAVES_HZ), histogram.BINS))
        self._weighted_errors = np.zeros(len(self._bins))
        self._last_s = 0.0
        self.rt60_s: float | None = None

    def add(self, event: Event, time_s: float) -> None:
        settings, is_fitted = self._settings, np.isfinite(event.rts_s)
        fade = settings.forgetting_factor
        if settings.half_life_s:
            # A long silence costs one half-life at most, so that one stray vote cannot take over.
            fade *= 0.5 ** min((time_s - self._last_s) / settings.half_life_s, 1)
        errors = np.where(is_fitted, event.errors, 1.0)
        weights = EVENT_WEIGHT * is_fitted / errors**2
        histogram.add(self._bins, self._weighted_errors, fade, event.rts_s, errors, weights)
        self._last_s, self.rt60_s = time_s, self._statistic_s(0)
        self.__dict__.pop("density", None)

    @property
    def interval_s(self) -> tuple[float, float] | None:
        if self.rt60_s is None:
            return None
        # Distances are taken from the answer and not from the mean, as the two may differ.
        distances = np.abs(histogram.LOG_CENTRES - math.log(self.rt60_s))
        scatter = np.average(np.minimum(distances, MAX_DISTANCE), weights=self._bins[0])
        variance = POSITION_ERROR**2 + self._variances()[0] + (SCATTER_SHARE * scatter) ** 2
        reach = math.exp(Z_90 * math.sqrt(variance))
        return self.rt60_s / reach, self.rt60_s * reach

    @property
    def octaves(self) -> list[tuple[float, float] | None]:
        """Each octave's RT, and its extra 90% error in log RT over the mid frequencies' error."""
        variances = self._variances()
        reaches = np.minimum(Z_90 * np.sqrt(np.maximum(variances[1:] - variances[0], 0)), 2)
        rts_s = map(self._statistic_s, range(1, len(self._bins)))
        return [(s, r) if s else None for s, r in zip(rts_s, reaches.tolist(), strict=True)]

    @cached_property
    def density(self) -> Floats:
        """The smoothed histogram, whose peak is picked, over `histogram.CENTRES_S`."""
        return histogram.smoothed(self._bins[0], self._settings.peak_width_percent)

    def _variances(self) -> Floats:
        weights = self._bins.sum(axis=1) + 1e-30
        return (SHARED_ERROR * self._weighted_errors / weights) ** 2 + 1 / weights

    def _statistic_s(self, row: int) -> float | None:
        is_enough = self._bins[row].sum() > MAX_ERROR**-2
        return histogram.statistic_s(self._bins[row], self._settings) if is_enough else None
