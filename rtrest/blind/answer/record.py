"""Keeps the latest readings and events, so that they can be replayed under new settings.

The pipeline hands each finding to a `Record`, which stores it and passes it on to `fusion.py`.
"""

import math
from collections import Counter, deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rtrest.blind.answer.fusion import Fusion
from rtrest.blind.events.event import Event
from rtrest.blind.running.outputs import STEP_S, Reading
from rtrest.config.settings import Settings

MAX_READINGS = 2000  # some five minutes of speech
MAX_SEGMENTS = 2000
POINT_EVERY_S = 0.5

Point = tuple[float | None, ...]  # the time, the RT, its interval's ends, and each path's RT


@dataclass(eq=False)
class Found:
    """The events that were found in one coarse segment."""

    start_s: float
    time_s: float  # the end of the segment
    examined: tuple[Event, ...]
    by_thesis: tuple[Event, ...]  # what the thesis's method found, if `show_thesis` is on
    events: tuple[Event, ...] = ()  # `examined`, after the network has confirmed or disputed each


class Retrial(NamedTuple):
    """The result of replaying the recent past under new settings."""

    points: list[Point]
    found: tuple[Found, ...]
    since_s: float  # `found` replaces all segments from this time on
    points_since_s: float  # `points` replaces all plotted points from this time on


class Record:
    """The fusion, with the history that is needed to run it again."""

    def __init__(self, settings: Settings) -> None:
        self.fusion = Fusion(settings)
        self.outcomes: Counter[str | None] = Counter()  # events by reason; None is accepted
        self._readings: deque[Reading] = deque(maxlen=MAX_READINGS)
        self._found: deque[Found] = deque(maxlen=MAX_SEGMENTS)
        self._earlier_changes = 0

    @property
    def room_changes(self) -> int:
        return self._earlier_changes + self.fusion.posterior.room_changes

    def hear(self, reading: Reading) -> bool:
        """Take a reading, and return whether it counted as the room's."""
        self._readings.append(reading)
        return self.fusion.hear(reading)

    def see(self, found: Found) -> None:
        self._found.append(found)
        self._judge(found)

    def history(self) -> list[Reading | Found]:
        """Return all that is kept, in the order in which it was judged."""
        return _in_order(self._readings, self._found)

    def retry(
        self, settings: Settings, span_s: tuple[float, float] = (0, 0), fresh: Sequence[Found] = ()
    ) -> Retrial:
        """Replay the history with new settings. `fresh` replaces the segments within `span_s`."""
        for found in self._found:
            self.outcomes.subtract(event.reason for event in found.events)
        since_s = min((f.start_s for f in (*self._found, *fresh)), default=math.inf)
        kept = [f for f in self._found if f.start_s < span_s[0] or f.time_s > span_s[1]]
        self._found = deque(sorted([*kept, *fresh], key=_turn_s), MAX_SEGMENTS)
        changes, self.fusion = self.room_changes, Fusion(settings)
        readings = self._readings if settings.use_network else ()
        # An event whose readings are forgotten keeps the verdict that it had.
        heard_s = self._readings[0].time_s if len(readings) == MAX_READINGS else -math.inf
        open_cases = []
        for found in self._found:
            if found.start_s < heard_s and found.events:
                self.fusion.see_thesis(found.by_thesis, found.time_s)
                self.outcomes.update(event.reason for event in found.events)
            else:
                open_cases.append(found)
        history = _in_order(readings, open_cases)
        points = self._judge_again(history)
        self._earlier_changes = changes - self.fusion.posterior.room_changes
        first_s = min(since_s, history[0].time_s) if history else since_s
        return Retrial(points, tuple(self._found), since_s, max(first_s, heard_s))

    def _judge_again(self, history: list[Reading | Found]) -> list[Point]:
        points, point_s = [], -math.inf
        for one in history:
            if isinstance(one, Found):
                self._judge(one)
            else:
                self.fusion.hear(one)
            if isinstance(one, Found) or one.time_s >= point_s + POINT_EVERY_S:
                point_s = max(one.time_s, point_s)
                points.append(self.fusion.point(point_s))
        return points

    def _judge(self, found: Found) -> None:
        found.events = ()
        if self.fusion.settings.use_events:
            found.events = tuple(self.fusion.see(event, found.time_s) for event in found.examined)
        self.fusion.see_thesis(found.by_thesis, found.time_s)
        self.outcomes.update(event.reason for event in found.events)


def _in_order(readings: Iterable[Reading], found: Iterable[Found]) -> list[Reading | Found]:
    return sorted([*readings, *found], key=_turn_s)


def _turn_s(one: Reading | Found) -> float:
    """Return the time at which a finding is judged. An event waits for the next reading."""
    return one.time_s + STEP_S - 1e-6 if isinstance(one, Found) else one.time_s
