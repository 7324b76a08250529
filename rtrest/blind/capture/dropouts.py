"""Repairs dropouts: the gaps of exact zeros that a driver or a radio link leaves in the audio.

`intake.py` passes every piece of the stream through a `Mender`. Some gaps replace a lost buffer,
and time runs on. Others are inserted, and the sound resumes where it stopped. Either would pass for
a very dry room, so the first kind is filled and the second is cut out.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from rtrest.core.audio import Floats
from rtrest.core.jit import kernel

MIN_GAP_S, MAX_GAP_S = 0.001, 0.25
# A gap is judged by the audio next to it: a short edge, and the longer context around that edge.
EDGE_S, CONTEXT_S = 0.0005, 0.008
# A dropout cuts the sound off, so the edge's mean energy exceeds this share of the context's. A
# noise gate fades further before it closes.
MIN_EDGE_RATIO = 0.03
# The edge's least RMS, in quantisation steps; below it, the zeros may be mere rounding. The lower
# limit applies once the stream has had several dropouts.
MIN_STEPS, MIN_STEPS_ONCE_KNOWN = 2.5, 0.6
# A gap longer than MAX_GAP_S is a dropout only if the sound before it had this share of the recent
# peak's energy. A noise gate closes at a lower level.
LOUD_ENERGY_RATIO = 0.01
PEAK_DECAY_PER_PIECE = 0.9


class Patch(NamedTuple):
    """Audio, as frames × 2, that replaces the stream's frames from `start` to `stop`."""

    start: int
    stop: int
    audio: Floats  # empty where the frames are cut out


class Mender:
    """Repairs a stream piece by piece, and holds back a gap until enough audio follows it."""

    def __init__(self, sample_rate: int) -> None:
        self.dropouts = 0
        self.patches: deque[Patch] = deque()  # whoever reads them removes the old ones
        self._rate, self._longest = sample_rate, round(MAX_GAP_S * sample_rate)
        self._shortest = shortest_gap(sample_rate)
        self._context = round(CONTEXT_S * sample_rate)
        self._held = np.zeros((0, 2), np.float32)
        # The latest output is kept, for the length of the longest gap that can be filled.
        self._passed, self._passed_frames = deque([self._held]), 0
        self._inserted = 0.0  # the log odds that the gaps are inserted, and replace no audio
        self._peak_energy = 0.0
        self._skipping = False  # a long dropout is being cut out

    def mend(self, audio: Floats, energy: float, end: int = 0) -> Floats:
        """Return the repaired audio that is ready, which may be shorter or longer than the piece.

        `audio` is the next piece, as frames × 2. `energy` is its mean energy, and `end` is the
        frame of the stream at which it ends.
        """
        self._peak_energy = max(energy, PEAK_DECAY_PER_PIECE * self._peak_energy)
        if len(self._held):
            audio = np.concatenate([self._held, audio])
        parts = []
        while True:
            start, stop = next_gap(audio, self._shortest)
            if start:
                self._skipping = False
                parts.append(self._pass(audio[:start]))
            audio, length = audio[start:], stop - start
            patch = self._patch(audio, length, end - len(audio)) if length else None
            if patch is None:
                self._held = audio
                return parts[0] if len(parts) == 1 else np.concatenate([audio[:0], *parts])
            parts.append(self._pass(patch))
            audio = audio[length:]

    def _pass(self, audio: Floats) -> Floats:
        """Keep the audio as context for later gaps, and return it."""
        self._passed.append(audio)
        self._passed_frames += len(audio)
        while self._passed_frames - len(self._passed[0]) > self._longest:
            self._passed_frames -= len(self._passed.popleft())
        return audio

    def _patch(self, audio: Floats, length: int, at: int) -> Floats | None:
        """Return what replaces the zeros that `audio` starts with, or None to await more audio."""
        after, zeros = audio[length:], audio[:length]
        if self._skipping:
            return zeros[:0]
        if length < self._shortest:  # the piece ends in a few zeros, which may go on
            return None
        before = np.concatenate(self._passed)
        steps = MIN_STEPS_ONCE_KNOWN if self.dropouts > 2 else MIN_STEPS
        if not ends_abruptly(before, self._rate, steps):
            return zeros
        if length > self._longest:
            self._skipping = (
                np.square(before[-self._context :]).mean() > LOUD_ENERGY_RATIO * self._peak_energy
            )
            self.dropouts += int(self._skipping)
            return zeros[:0] if self._skipping else zeros
        if len(after) < max(length, self._context):
            return None
        after = after[: max(next_gap(after, self._shortest)[0], 3)]
        if not ends_abruptly(after[: self._context][::-1], self._rate, steps):
            return zeros
        self.dropouts += 1
        self._inserted = 0.9 * self._inserted + _continuity(before[-64:], after[:64])
        patch = zeros[:0].copy() if self._inserted > 0 else _bridge(before, after, length)
        self.patches.append(Patch(at, at + length, patch))
        return patch


def shortest_gap(sample_rate: int) -> int:
    """Return the fewest zero frames in a row that count as a gap."""
    return max(round(MIN_GAP_S * sample_rate), 12)


@kernel
def next_gap(audio: Floats, shortest: int) -> tuple[int, int]:
    """Return the start and stop of the first run of zeros in both ears.

    The run must have `shortest` frames, or reach the end. With no such run, both are `len(audio)`.
    """
    at = 0
    while at < len(audio):
        probe = min(at + shortest, len(audio)) - 1  # no such run fits between two probes
        start, stop = probe + 1, probe + 1
        while start > at and audio[start - 1, 0] == 0 and audio[start - 1, 1] == 0:
            start -= 1
        while start < stop < len(audio) and audio[stop, 0] == 0 and audio[stop, 1] == 0:
            stop += 1
        if stop - start >= shortest or start < stop == len(audio):
            return start, stop
        at = stop
    return len(audio), len(audio)


def ends_abruptly(audio: Floats, sample_rate: int, min_steps: float = MIN_STEPS) -> bool:
    """Return whether the sound is cut off, rather than faded out or rounded to zero."""
    sizes = np.abs(audio[-round(CONTEXT_S * sample_rate) :], dtype=float)
    if len(sizes) < 3 or not sizes.any():
        return False
    edge = np.square(sizes[-max(round(EDGE_S * sample_rate), 8) :]).mean()
    return edge > max(
        MIN_EDGE_RATIO * np.square(sizes).mean(), (min_steps * sizes[sizes > 0].min()) ** 2
    )


def _continuity(before: Floats, after: Floats) -> float:
    """Return the log odds that `after` continues `before`, by the second difference at the join."""
    joined = np.concatenate([before, after], dtype=float)
    bends = np.square(np.diff(joined, 2, axis=0)).mean(axis=1)
    at_joint = slice(len(before) - 2, len(before))
    usual = np.delete(bends, at_joint).mean() + 1e-60
    unrelated = usual + 2 * joined.var(axis=0).mean()
    log_odds = math.log(unrelated / usual) - bends[at_joint].mean() * (1 / usual - 1 / unrelated)
    return min(max(log_odds, -3.0), 3.0)


def _bridge(before: Floats, after: Floats, length: int) -> Floats:
    """Return a crossfade from the mirror image of one side of the gap to that of the other."""
    onward = np.pad(before[-length - 1 :], ((0, length), (0, 0)), "reflect")[-length:]
    backward = np.pad(after[: length + 1], ((length, 0), (0, 0)), "reflect")[:length]
    turn = np.linspace(0, np.pi / 2, length, dtype=np.float32)[:, None]
    return onward * np.cos(turn) + backward * np.sin(turn)
