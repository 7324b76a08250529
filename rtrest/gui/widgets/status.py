"""The live estimate in words, as the Listen and Tune pages both say it."""

from dataclasses import replace

import numpy as np

from rtrest.blind.answer import wording
from rtrest.blind.answer.estimate import OPEN, Estimate
from rtrest.dsp.levels import to_db
from rtrest.errors import printable
from rtrest.gui.widgets.dialogs import with_labels
from rtrest.live.snapshot import Snapshot

STALE_S = 30.0
# `holds_only_claps` looks back this long, and ignores levels this far below the peak.
CLAPS_S, RANGE_DB = 1.6, 25.0
# Rises from one subsegment to the next: a clap's jump, and a syllable's gradual swell.
JUMP_DB, SWELL_DB = 10.0, 1.0


def figure(estimate: Estimate) -> str:
    """Return the RT in at most four digits, or what stands in its place."""
    if not (rt60_s := estimate.rt60_s):
        return "open" if estimate.space == OPEN else "–"
    return f"{rt60_s:.{2 if rt60_s < 9.995 else 1}f} s"


def status(snapshot: Snapshot, names_paths: bool) -> str:
    """Return what is being heard, or why nothing is."""
    return printable(with_labels(_status(snapshot, names_paths)))


def holds_only_claps(history: np.ndarray, sample_rate: int) -> bool:
    """Return whether the recent level has only jumped and fallen, and never swelled like speech.

    This corrects the status, as the network reports speech for some seconds after it has ended.
    """
    stops, energies = history["stop"], history["energy"]
    if len(stops) < 2:
        return False
    # Look back a fixed time, or further if the latest loud sound is older than that.
    loud = np.flatnonzero(
        energies >= energies[stops > stops[-1] - 2 * CLAPS_S * sample_rate].max() / 100
    )
    first = min(int(np.searchsorted(stops, stops[-1] - CLAPS_S * sample_rate)), loud[-1] - 8)
    lately = energies[max(first, 0) :]
    rises_db = np.diff(to_db(np.maximum(lately, lately.max() / 10 ** (RANGE_DB / 10))))
    is_jump = rises_db > JUMP_DB
    # A clap that begins late in a subsegment takes two of them to rise.
    is_part_of_a_jump = np.convolve(is_jump, [1, 1, 1])[1:-1] > 0
    return bool(is_jump.any() and np.all((rises_db < SWELL_DB)[1:] | is_part_of_a_jump[1:]))


def _status(snapshot: Snapshot, names_paths: bool) -> str:
    estimate = snapshot.estimate
    if snapshot.alarm:
        return f"⚠ {snapshot.alarm}"
    if snapshot.progress is not None:
        return f"Going over the audio again with the new settings: {snapshot.progress:.0%}."
    if snapshot.paused or snapshot.finished:
        return "The file has ended." if snapshot.finished else "Paused."
    if estimate.message:
        return estimate.message
    if snapshot.settings.disable_estimation:
        return "Estimation is switched off; the estimate is held."
    if snapshot.sound == "speech" and holds_only_claps(snapshot.history, snapshot.sample_rate):
        snapshot = replace(snapshot, sound="claps")
    hearing = snapshot.hearing if names_paths else snapshot.hearing.partition(": using")[0]
    heard = f"Hearing {hearing}." if snapshot.sound else "Listening."
    if estimate.age_s is not None and estimate.age_s > STALE_S:
        return f"{heard} Last evidence {wording.describe_age(estimate.age_s)}; clap or speak."
    return heard
