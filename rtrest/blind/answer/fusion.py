"""Feeds both paths' findings to the posterior, and reads the estimate's fields from it.

This is where the event path and the continuous path meet. `history.py` calls it in stream order.
"""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from rtrest.blind.answer import findings, forward
from rtrest.blind.answer.conditions import DecayFaults, Levels
from rtrest.blind.answer.estimate import LEVELS, ROOM
from rtrest.blind.answer.posterior import Posterior
from rtrest.blind.answer.votes import Votes
from rtrest.blind.events.checks import Check
from rtrest.blind.events.event import Event
from rtrest.blind.running.outputs import FLAGS, STEP_S, Flags, Reading
from rtrest.config.settings import Settings, thesis_beside
from rtrest.core.audio import Floats
from rtrest.dsp.filters import MID, OCTAVES_HZ

LIKELY = 0.5
RECENT_READINGS = 100  # 16 s, which is longer than the longest event
# The flags that are assumed for an event which is weighed without the network.
LONE_FLAGS = np.array([name in ("evidence", "other_source") for name in FLAGS], float)


def is_informative(flags: Flags) -> bool:
    """Return whether a reading can change the posterior. In a quiet room, none does."""
    cues = flags.evidence, flags.street, flags.wind, flags.steps, flags.new_background
    return max(cues) > findings.FLAG_RAMP[0]


def flags_during(event: Event, readings: Iterable[Reading]) -> Floats | None:
    """Return the mean flags during an event, weighted by evidence; None without any reading."""
    during = (r.flags for r in readings if event.start_s < r.time_s < event.end_s + 2 * STEP_S)
    rows = np.array(list(during))
    if not len(rows):
        return None
    evidence = rows[:, FLAGS.index("evidence")]
    weights = evidence**2 + 1e-9
    flags = weights @ rows / weights.sum()
    flags[FLAGS.index("evidence")] = evidence.max()
    return flags


class Fusion:
    """Combines readings and events into one answer, and keeps each path's own answer too.

    It depends on nothing else, so the same findings can be replayed with other settings.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.posterior = Posterior(settings)
        self.decay_faults, self._levels = DecayFaults(), Levels()
        self.thesis = Votes(thesis_beside(settings))
        is_published = not (settings.use_network or settings.follow_room_changes)
        self._votes = Votes(settings) if is_published else None
        self._events_alone = Posterior(settings)
        self._network_alone = self.posterior  # shared until the first event, to save time
        self._recent: deque[Reading] = deque(maxlen=RECENT_READINGS)
        # The times of the latest readings that counted as the room's.
        self.reading_times_s: deque[float] = deque(maxlen=RECENT_READINGS)
        self._evidence_s = 0.0

    @property
    def answer(self) -> Posterior | Votes:
        return self._votes or self.posterior

    @property
    def rt60_s(self) -> float | None:
        return None if self.decay_faults.is_gated else self.answer.rt60_s

    @property
    def space(self) -> str | None:
        if self.rt60_s:
            return ROOM
        # A gate makes every room sound like the open air.
        return None if "tails_cut" in self.decay_faults.present else self.posterior.space

    @property
    def paths_s(self) -> dict[str, float | None]:
        return {
            "thesis": self.thesis.rt60_s,
            "events": (self._votes or self._events_alone).rt60_s,
            "network": self._network_alone.rt60_s,
        }

    def point(self, time_s: float) -> tuple[float | None, ...]:
        """Return a plot's point: the time, the RT, its interval's ends, and each path's RT."""
        interval_s = (self.answer.interval_s if self.rt60_s else None) or (None, None)
        return time_s, self.rt60_s, *interval_s, *self.paths_s.values()

    def fields(self, time_s: float, widening: float) -> dict[str, Any]:
        """Return the fields of an estimate, with its intervals widened by that factor."""
        fields: dict[str, Any] = {"space": self.space, "paths": self.paths_s}
        rt60_s, interval_s = self.rt60_s, self.answer.interval_s
        if not (rt60_s and interval_s):
            return fields
        interval_s = interval_s[0] / widening, interval_s[1] * widening
        fields |= {"rt60_s": rt60_s, "interval_s": interval_s, "age_s": time_s - self._evidence_s}
        fields |= _octave_fields(self.answer.octaves, rt60_s, interval_s)
        if levels_db := self._levels.values_db:
            fields |= zip(LEVELS, levels_db, strict=False)
            octaves_db = dict(zip(OCTAVES_HZ, levels_db[len(LEVELS) :], strict=False))
            fields["band_c50_db"] = dict.fromkeys(OCTAVES_HZ) | octaves_db
        return fields

    def add_reading(self, reading: Reading) -> bool:
        """Take one of the network's readings. Return whether it counted as the room's."""
        flags = reading.flags
        finding = findings.finding(
            forward.READING, reading.time_s, reading.rts_s, reading.errors, np.array(flags)
        )
        self._recent.append(reading)
        if self._network_alone is not self.posterior:
            self._network_alone.add(finding)
        has_counted = self._add(finding) > LIKELY and flags.evidence > LIKELY
        if flags.evidence > LIKELY:
            self.decay_faults.add_reading(flags)
            if max(flags.open_air, flags.programme) < LIKELY:
                self._levels.add_reading(reading)
        if has_counted:
            self._evidence_s = reading.time_s
            self.reading_times_s.append(reading.time_s)
        return has_counted

    def add_event(self, event: Event, time_s: float) -> Event:
        """Take an event. Return it, as `unconfirmed` if it is probably not the room's decay."""
        if event.reason:
            return event
        lone = findings.finding(forward.LONE_EVENT, time_s, event.rts_s, event.errors, LONE_FLAGS)
        self._events_alone.add(lone)
        if self._network_alone is self.posterior:
            self._network_alone = self.posterior.copy()
        if self._votes:
            self._votes.add(event, time_s)
        elif self.settings.confirm_events and self.settings.use_network:
            event = self._confirm(event, time_s)
        else:
            self._add(lone)
        if not event.reason:
            self._evidence_s = time_s
        return event

    def add_thesis_events(self, events: Iterable[Event], time_s: float) -> None:
        for event in events if self.settings.show_thesis else ():
            if not event.reason:
                self.thesis.add(event, time_s)

    def _confirm(self, event: Event, time_s: float) -> Event:
        """Weigh an event by the network's flags, and return it with the outcome.

        A fit cannot tell the decay of a drum or a footstep from a room's, but the network can.
        """
        flags = flags_during(event, self._recent)
        evidence = 0.0 if flags is None else float(flags[FLAGS.index("evidence")])
        checks = [Check("unconfirmed", "Network's evidence", evidence, LIKELY)]
        if flags is not None:
            finding = findings.finding(forward.EVENT, time_s, event.rts_s, event.errors, flags)
            checks.append(Check("unconfirmed", "Agreement", self._add(finding), LIKELY))
        reason = None if all(check.passed for check in checks) else "unconfirmed"
        return replace(event, checks=(*event.checks, *checks), reason=reason)

    def _add(self, finding: np.ndarray) -> float:
        posterior = self.posterior
        changes, inlier = posterior.room_changes, posterior.add(finding)
        posterior.count_room_changes()
        if posterior.room_changes > changes or posterior.is_open or posterior.has_left:
            self._levels = Levels()
        return inlier


def _octave_fields(
    octaves: list[tuple[float, float] | None], rt60_s: float, interval_s: tuple[float, float]
) -> dict[str, Any]:
    """Return `bands` and their intervals, which add each octave's own error to the RT's."""
    low, high = octaves[MID]
    if low and high:  # the RT is defined as the mean of these two octaves
        octaves[MID] = [(2 * rt60_s * s / (low[0] + high[0]), more) for s, more in (low, high)]
    reach = math.log(interval_s[1] / interval_s[0]) / 2
    bands: dict[int, float | None] = dict.fromkeys(OCTAVES_HZ)
    intervals_s: dict[int, tuple[float, float] | None] = dict.fromkeys(OCTAVES_HZ)
    for hz, octave in zip(OCTAVES_HZ, octaves, strict=True):
        if octave:
            bands[hz], factor = octave[0], math.exp(math.hypot(reach, octave[1]))
            intervals_s[hz] = octave[0] / factor, octave[0] * factor
    return {"bands": bands, "band_intervals_s": intervals_s}
