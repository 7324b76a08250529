"""What each path puts into the histogram, and with how much weight."""

from dataclasses import dataclass

import numpy as np

from rtrest.audio import Floats
from rtrest.blind.event import Event
from rtrest.blind.features import EDGES_HZ
from rtrest.blind.network import Reading

EVENT_SHARE = 0.15  # events from one place share their error, and the network has heard them too
READING_SHARE = 0.03  # a reading mostly repeats the one before it
MIN_EVIDENCE = 0.5
MAX_READING_ERROR = 0.3
MAX_OCTAVE_ERROR = 0.4


@dataclass(frozen=True)
class Vote:
    """The arrays hold the number first, then each octave. No weight means no vote."""

    time_s: float
    rts_s: Floats
    errors: Floats  # relative, one standard deviation
    weights: Floats  # what the vote adds to 1 / variance
    from_event: bool


def event_vote(event: Event, time_s: float) -> Vote:
    cast = np.isfinite(event.rts_s)
    errors = np.where(cast, event.errors, 1.0)
    return Vote(time_s, event.rts_s, errors, EVENT_SHARE * cast / errors**2, from_event=True)


def reading_vote(reading: Reading, time_s: float, sample_rate: int) -> Vote | None:
    """The network has no 8 kHz octave, and only guesses at one above half the sample rate."""
    errors = np.append(reading.errors, 1.0).astype(np.float64)
    if reading.evidence < MIN_EVIDENCE or not errors[0] < MAX_READING_ERROR:
        return None
    weights = READING_SHARE * (errors < MAX_OCTAVE_ERROR) / errors**2
    if sample_rate / 2 < EDGES_HZ[-1]:
        weights[-2] = 0
    rts_s = np.append(np.exp(reading.log_rt), np.nan).astype(np.float64)
    return Vote(time_s, rts_s, errors, weights, from_event=False)
