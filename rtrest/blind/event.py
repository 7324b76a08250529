"""The event path: from a coarse segment to a vote or a rejection (thesis, figure 3.1)."""

from dataclasses import dataclass

from rtrest.blind import checks
from rtrest.blind.capture import Segment
from rtrest.blind.checks import Check
from rtrest.blind.fine import find_limits, mix_energy
from rtrest.blind.histogram import MAX_RT_S, MIN_RT_S
from rtrest.decay.schroeder import fit_range, schroeder_db
from rtrest.dsp.filters import highpass
from rtrest.dsp.levels import to_db
from rtrest.settings import Settings


@dataclass(frozen=True)
class Event:
    start_s: float
    end_s: float
    snr_db: float
    checks: tuple[Check, ...]
    rt60_s: float | None
    reason: str | None  # a key of `checks.REASONS`; None if accepted


def examine(segment: Segment, settings: Settings) -> Event:
    rate = segment.sample_rate
    ears = highpass(segment.ears, settings.highpass_hz, rate)
    energy = mix_energy(ears, settings)
    noise_db = float(to_db(segment.noise_energy))
    snr_db = float(to_db(segment.peak_energy)) - noise_db

    limits = find_limits(ears, energy, rate, noise_db, settings)
    tests = (
        checks.loudness(snr_db, settings),
        checks.linearity(limits, rate, settings),
        checks.transience(limits, settings),
        checks.centroid(ears, limits, rate, settings),
    )
    reason = next((test.reason for test in tests if not test.passed), None)

    rt60_s = None
    if reason is None:
        curve_db = schroeder_db(energy[limits.diffuse : limits.end])
        bottom_db = -25 if settings.use_minus_25_db else -35
        line = fit_range(curve_db, rate, -5, bottom_db, search=settings.search_fit_range)
        if line is None:
            reason = "short_decay"
        elif not MIN_RT_S <= line.rt60_s <= MAX_RT_S:
            reason = "out_of_range"
        else:
            rt60_s = line.rt60_s
    return Event(segment.start / rate, segment.stop / rate, snr_db, tests, rt60_s, reason)
