"""Clips with voices, sounds and buildings that training never heard, and what is found there.

The audio is rendered once into the work folder. Both paths listen to it anew on every run.
"""

import argparse
import multiprocessing
import pickle
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtrest import Estimate, Estimator
from rtrest.blind.answer import forward, fusion
from rtrest.blind.answer.history import SegmentResult
from rtrest.blind.running.outputs import FLAGS, STEP_S, Reading
from rtrest.core.audio import Floats
from training import plans
from training.clips import Clip, Studio
from training.dataset import WORKERS, Recipe
from training.sounds import corpus

STEPS = 280  # 45 s
CHANGE_ODDS = 0.35
SHORT_ODDS, SHORT_STEPS = 0.5, (25, 63)  # of a clip that opens on its first word: 4 to 10 s
SEED = [0, 2]
CLIPS = 700

_studio: Studio


class Observation(NamedTuple):
    """The arguments of `findings.finding`."""

    kind: int
    time_s: float
    rts_s: Floats
    errors: Floats
    flags: Floats


@dataclass(frozen=True)
class Heard:
    clip: Clip  # without its audio
    history: list[Reading | SegmentResult]
    estimate: Estimate  # at its end

    @property
    def seconds(self) -> float:
        return len(self.clip.truths_s) * STEP_S

    @property
    def has_move(self) -> bool:
        return self.settled_s(self.seconds) < self.seconds

    def truth_s(self, time_s: float) -> float:
        """Return the true RT; NaN in the open air."""
        return float(self.clip.truths_s[min(int(time_s / STEP_S), len(self.clip.truths_s) - 1)])

    def settled_s(self, time_s: float) -> float:
        """Return how long ago the wearer moved."""
        moves_s = STEP_S * np.flatnonzero(np.diff(np.nan_to_num(self.clip.truths_s)))
        return time_s - max(moves_s[moves_s < time_s], default=-np.inf)

    def is_knowable(self, time_s: float) -> bool:
        """Return False after a move, until the new place has made a sound that tells of it."""
        if (settled_s := self.settled_s(time_s)) > time_s:
            return True
        since = slice(round((time_s - settled_s) / STEP_S) + 1, round(time_s / STEP_S))
        cues = [FLAGS.index("evidence"), FLAGS.index("street")]
        return bool(self.clip.labels["flags"][since][:, cues].any())

    @property
    def observations(self) -> list[Observation]:
        """What `Fusion` makes its findings from. Each event is there with flags, and without."""
        out, readings = [], []
        for one in self.history:
            if isinstance(one, Reading):
                readings.append(one)
                measured = one.time_s, one.rts_s, one.errors
                out.append(Observation(forward.READING, *measured, np.array(one.flags)))
                continue
            for event in (event for event in one.examined if not event.reason):
                measured = one.time_s, event.rts_s, event.errors
                out.append(Observation(forward.LONE_EVENT, *measured, fusion.LONE_FLAGS))
                if (flags := fusion.flags_during(event, readings)) is not None:
                    out.append(Observation(forward.EVENT, *measured, flags))
        return out


def listen(origin: corpus.Origin, count: int = CLIPS) -> list[Heard]:
    """Render the clips that the work folder lacks, and run the estimator on all."""
    global _studio  # the workers inherit it
    paths = [origin.work / "validation" / f"{index}.pickle" for index in range(count)]
    paths[0].parent.mkdir(parents=True, exist_ok=True)
    if not all(path.exists() for path in paths):
        _studio = Recipe(origin, True, SEED).studio()
    with multiprocessing.get_context("fork").Pool(WORKERS) as pool:
        return pool.map(_listen, paths, chunksize=10)


def from_command_line(command: str, description: str | None) -> list[Heard]:
    parser = argparse.ArgumentParser(command, description=description)
    parser.add_argument("--clips", type=int, default=CLIPS)
    origin, args = corpus.parse_arguments(parser)
    return listen(origin, args.clips)


def _render(rng: np.random.Generator) -> Clip:
    plan = plans.draw(rng)
    if plan.traits.prompt and rng.random() < SHORT_ODDS:
        return _studio.clip(rng, int(rng.integers(*SHORT_STEPS)), 0, plan)
    return _studio.clip(rng, STEPS, CHANGE_ODDS, plan)


def _listen(path: Path) -> Heard:
    if not path.exists():
        clip = _render(np.random.default_rng([*SEED, int(path.stem)]))
        path.with_suffix(".partial").write_bytes(pickle.dumps(clip))
        path.with_suffix(".partial").rename(path)
    clip = pickle.loads(path.read_bytes())
    estimator = Estimator(clip.sample_rate)
    estimator.process(clip.audio)
    estimator.finish()
    history = estimator._pipeline.history.in_order()
    return Heard(replace(clip, audio=clip.audio[:0].copy()), history, estimator.estimate)
