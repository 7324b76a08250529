"""Checks that run after a response has been measured, and that can only add a warning.

A valid response can resemble any of these faults: it may end in a fade, ring like a tone or have
late echoes. So `measuring` gives each check the finished report, and the check returns a sentence
or None. It cannot change a figure, or refuse the file.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

from rtrest.response.measure.bands import is_mid
from rtrest.response.measure.report import DecayReport, TakeResult, known_mean

MAX_CURVATURE = 0.1  # ISO 3382-2's limit on T30 / T20 − 1
MIN_BEND_S = 0.02  # a smaller difference does not show in two decimals
MAX_SPREAD = 0.15  # the standard deviation of repeated decays, over their RT
MAX_LATE_ENERGY_DB = 7.0  # see `TakeResult.late_energy_db`
PLATEAU_EDT_RATIO = 1.15  # an EDT this far over the RT means that the level holds at first
OTHER_COMMANDS = (
    "for a recording, use `rtrest analyze`; for a sweep's, `rtrest ir measure`; "
    "for interrupted noise, --kind noise"
)


@dataclass
class Findings:
    """What the detectors noticed in the audio while it was measured."""

    clipped_channels: set[int] = field(default_factory=set)
    fade_starts_s: list[float] = field(default_factory=list)  # after the onset
    sounds_voiced: bool = False


def warnings_about(report: DecayReport, findings: Findings) -> list[str]:
    """Return the warning of each check that has one."""
    return [warning for check in CHECKS if (warning := check(report, findings))]


def has_late_energy(take: TakeResult) -> bool:
    """Return whether a decay holds more late energy than an impulse would leave."""
    has_plateau = take.edt_s and take.rt60_s and take.edt_s > PLATEAU_EDT_RATIO * take.rt60_s
    return take.late_energy_db > MAX_LATE_ENERGY_DB / (3 if has_plateau else 1)


def _bent(report: DecayReport, _: Findings) -> str | None:
    """Return a warning if T20 and T30 differ, both in their means and in bands that have both."""
    both = [row for row in report.table if is_mid(row.band_hz) and row.t20_s and row.t30_s]
    t20_s, t30_s = report.mid("t20_s"), report.mid("t30_s")
    paired = known_mean(row.t30_s / row.t20_s for row in both if row.t20_s and row.t30_s)
    if not (t20_s and t30_s and paired) or abs(t30_s - t20_s) < MIN_BEND_S:
        return None
    if min(abs(paired - 1), abs(t30_s / t20_s - 1)) <= MAX_CURVATURE:
        return None
    bent = f"The decay is bent: T20 is {t20_s:.2f} s and T30 {t30_s:.2f} s, so no one RT fits it."
    return bent + " A fade or a noise gate does that." * (t30_s < t20_s)


def _spread(report: DecayReport, _: Findings) -> str | None:
    if not report.rt60_s or (report.rt60_sd_s or 0) <= MAX_SPREAD * report.rt60_s:
        return None
    return "The decays disagree by over 15%; check that all are of one room and source."


def _clipped(_: DecayReport, findings: Findings) -> str | None:
    if not findings.clipped_channels:
        return None
    channels = ", ".join(map(str, sorted(findings.clipped_channels)))
    return (
        f"Channel {channels} clips, so clarity and STI read low and EDT long; "
        "lower the gain, and measure again."
    )


def _faded(_: DecayReport, findings: Findings) -> str | None:
    if not findings.fade_starts_s:
        return None
    return (
        f"The response seems faded out or gated, from about {min(findings.fade_starts_s):.2f} s "
        "after its onset, so its RT may read short; if you have one with no fade, give that."
    )


def _cut_short(report: DecayReport, _: Findings) -> str | None:
    notes = (row.note or "" for row in report.table if is_mid(row.band_hz))
    if not any(note.endswith("the file's end") for note in notes):
        return None
    return "The decay is cut short, so any RT is of its early part; keep 40 dB of it."


def _no_impulse(report: DecayReport, findings: Findings) -> str | None:
    if findings.sounds_voiced:
        reason = "its loudest sound is like a voice or a tone"
    elif all(map(has_late_energy, report.takes)):
        reason = "its energy comes late"
    else:
        return None
    return f"This may be no impulse response, since {reason}; {OTHER_COMMANDS}."


CHECKS: tuple[Callable[[DecayReport, Findings], str | None], ...] = (
    _bent,
    _spread,
    _clipped,
    _faded,
    _cut_short,
    _no_impulse,
)
