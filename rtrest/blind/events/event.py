"""The event path: from a coarse segment to a vote or a rejection (thesis, figure 3.1).

`segments.py` calls `examine`, and `answer/fusion.py` combines the accepted events.
"""

import math
from dataclasses import dataclass

import numpy as np

from rtrest.blind.capture.ring import Segment
from rtrest.blind.events import checks
from rtrest.blind.events.checks import INDEPENDENT_COHERENCE, Check
from rtrest.blind.events.fine import Limits, mix_energy
from rtrest.blind.events.octaves import fit_octaves
from rtrest.blind.events.onsets import sudden_decays
from rtrest.config.settings import Settings
from rtrest.core.audio import Floats
from rtrest.decay.line import Line
from rtrest.decay.schroeder import fit_range, schroeder_db
from rtrest.dsp.filters import MID, OCTAVES_HZ, highpass
from rtrest.dsp.levels import to_db

MIN_RT_S, MAX_RT_S = 0.05, 15.0
BROADBAND_ERROR = 0.12  # the relative error of one event's RT by the thesis's broadband fit
MODEL_ERROR = 0.04  # the least relative error, since no decay is quite a straight line
# A poor fit has often caught the source's own decay. In simulated rooms, the real error grows with
# the square of the fit's error, by this factor.
FIT_ERROR_GROWTH = 40.0


@dataclass(frozen=True)
class Event:
    """One examined decay, accepted or rejected.

    `rts_s` and `errors` hold the value for the mid frequencies first, and then one for each octave.
    A value that was not measured is NaN.
    """

    start_s: float
    end_s: float
    snr_db: float
    checks: tuple[Check, ...]
    reason: str | None  # a key of `checks.REASONS`; None if accepted
    rts_s: Floats
    errors: Floats  # as fractions of the RTs

    @property
    def rt60_s(self) -> float | None:
        return None if self.reason else float(self.rts_s[0])


def examine(segment: Segment, settings: Settings) -> list[Event]:
    """Return the segment's events, accepted or rejected. There is at least one."""
    if not settings.split_events:
        return [_examine_decay(segment, settings)]
    parts = sudden_decays(segment.ears, segment.sample_rate)
    if not parts:
        return [_event(segment, (Check("not_transient", checks.SUDDEN_ONSETS, 0, 1),), *_no_fit())]
    return [_examine_decay(segment.part(part, settings.subsegment_ms), settings) for part in parts]


def _examine_decay(segment: Segment, settings: Settings) -> Event:
    """Run the checks on one decay, and fit its RT if it passes them."""
    rate = segment.sample_rate
    if not (gaps := checks.dropouts(segment)).passed:
        return _event(segment, (gaps,), *_no_fit())
    ears, energy, limits = segment_finely(segment, settings)
    tests: tuple[Check, ...] = (
        checks.loudness(_snr_db(segment), settings),
        checks.linearity(limits, rate, settings),
    )
    # The coherence is slow to compute. If its test is off, it is shown only when the fit needs it.
    if settings.transient_coherence > INDEPENDENT_COHERENCE or settings.event_fit == "schroeder":
        tests += (checks.transience(limits, settings),)
    tests += (checks.centroid(ears, limits, rate, settings),)
    if segment.cut_off and settings.event_fit == "schroeder":
        tests += (checks.completeness(energy, limits, rate),)
    rts_s, errors = _no_fit()
    if not all(test.passed for test in tests):
        return _event(segment, tests, rts_s, errors)
    if settings.event_fit == "schroeder":
        if line := fit_broadband(energy, limits, rate, settings)[1]:
            rts_s[0], errors[0] = line.rt60_s, BROADBAND_ERROR
    else:
        fits = fit_octaves(ears, rate, limits.peak, settings)
        tests += fits.checks
        errors[0] = math.hypot(MODEL_ERROR, FIT_ERROR_GROWTH * fits.error[MID].mean() ** 2)
        rts_s[1:], errors[1:] = fits.rt60_s, np.hypot(fits.error, errors[0])
        rts_s[0] = fits.rt60_s[MID].mean()
    return _event(segment, tests, rts_s, errors)


def segment_finely(segment: Segment, settings: Settings) -> tuple[Floats, Floats, Limits]:
    """Return the high-passed ears, their energy, and the limits of integration."""
    ears = highpass(segment.ears, settings.highpass_hz, segment.sample_rate)
    energy = mix_energy(ears, settings)
    noise_db = float(to_db(segment.noise_energy))
    return ears, energy, Limits(ears, energy, segment.sample_rate, noise_db, settings)


def fit_broadband(
    energy: Floats, limits: Limits, sample_rate: int, settings: Settings
) -> tuple[Floats, Line | None]:
    """Return the Schroeder curve between the limits, and the line through it."""
    curve_db = schroeder_db(energy[limits.diffuse : limits.end])
    bottom_db = -25 if settings.use_minus_25_db else -35
    return curve_db, fit_range(
        curve_db, sample_rate, -5, bottom_db, search=settings.search_fit_range
    )


def _event(segment: Segment, tests: tuple[Check, ...], rts_s: Floats, errors: Floats) -> Event:
    """Return the event, rejected for its first failed test or for a missing or implausible RT."""
    reason = next((test.reason for test in tests if not test.passed), None)
    if reason is None and not MIN_RT_S <= rts_s[0] <= MAX_RT_S:
        reason = "short_decay" if math.isnan(rts_s[0]) else "out_of_range"
    start_s, end_s = segment.start / segment.sample_rate, segment.stop / segment.sample_rate
    return Event(start_s, end_s, _snr_db(segment), tests, reason, rts_s, errors)


def _snr_db(segment: Segment) -> float:
    return float(to_db(segment.peak_energy) - to_db(segment.noise_energy))


def _no_fit() -> tuple[Floats, Floats]:
    return np.full(1 + len(OCTAVES_HZ), np.nan), np.full(1 + len(OCTAVES_HZ), np.nan)
