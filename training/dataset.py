"""Render many clips' features and labels into one file. A stopped rendering can be resumed."""

import ctypes
import math
import multiprocessing
import os
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtrest.blind.running.features import FEATURES, OCTAVES, FeatureStream
from rtrest.blind.running.outputs import STEP_FRAMES
from training.clips import LABELS, STEPS, Studio
from training.sounds import corpus
from training.speeds import clip_at_speed

FRAMES = (STEPS + 1) * STEP_FRAMES  # one step over, so that training can shift the clip
FEATURE_SCALE = 21.0  # features are stored as int8
CLIP = np.dtype(
    [
        ("features", "i1", (OCTAVES, FRAMES, FEATURES)),
        ("labels", LABELS, STEPS),
        ("processor", "U12"),
        ("kind", "U12"),  # written last: empty until the clip is whole
    ],
    align=True,
)
WORKERS = 2
SPEEDS, SPEED_SCATTER = (0.86, 0.98, 1.11), 0.025  # each rendering is stored at all three
RENDERED_STEPS = math.ceil((STEPS + 2) * (max(SPEEDS) + SPEED_SCATTER))


class Recipe(NamedTuple):
    origin: corpus.Origin
    held_out: bool
    seed: list[int]

    def studio(self) -> Studio:
        sounds = corpus.load(self.origin, self.held_out)
        return Studio(sounds, self.seed, layers=16 if self.held_out else 60)


def render(path: Path, recipe: Recipe, count: int) -> np.ndarray:
    """Return `count` renderings, each at all SPEEDS, as an array of CLIP that stays on the disk.

    Each has its own seed, so the result does not depend on who renders it, or when.
    """
    with path.open("ab") as file:
        file.truncate(max(file.tell(), count * len(SPEEDS) * CLIP.itemsize))
    clips = np.memmap(path, CLIP, "r", shape=count * len(SPEEDS))
    if np.any(clips["kind"] == ""):
        # A new interpreter, because the rendering forks, which PyTorch's threads do not survive.
        spawn = multiprocessing.get_context("spawn")
        _run([spawn.Process(target=_fill_together, args=(path, recipe, count))])
    return clips


def keep_freed_memory() -> None:
    """Stop glibc from returning each large array to the system, only to fault it in again."""
    trim_threshold, mmap_max, arena_max = -1, -4, -8
    for option, value in ((trim_threshold, 2**30), (mmap_max, 0), (arena_max, 1)):
        ctypes.CDLL(None).mallopt(option, value)


def _run(workers: list[BaseProcess]) -> None:
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join()
    if any(worker.exitcode for worker in workers):
        raise SystemExit("rendering failed; the same command goes on where it stopped")


def _fill_together(path: Path, recipe: Recipe, count: int) -> None:
    keep_freed_memory()
    os.nice(15)  # the training cannot be split, so it ends soonest if it has a core to itself
    clips, studio = np.memmap(path, CLIP, "r+", shape=(count, len(SPEEDS))), recipe.studio()
    missing, seed = np.flatnonzero(clips["kind"][:, -1] == ""), recipe.seed
    fork = multiprocessing.get_context("fork")  # the workers share the corpus and the file
    shares = (missing[first::WORKERS] for first in range(WORKERS))
    _run([fork.Process(target=_fill, args=(clips, share, studio, seed)) for share in shares])


def _fill(clips: np.ndarray, indices: np.ndarray, studio: Studio, seed: list[int]) -> None:
    for index in indices:
        rng = np.random.default_rng([*seed, index])
        rendered = studio.clip(rng, RENDERED_STEPS)
        for n, speed in enumerate(SPEEDS):
            clip = clip_at_speed(rendered, speed + rng.uniform(-SPEED_SCATTER, SPEED_SCATTER))
            stream = FeatureStream(clip.sample_rate)
            features = stream.push(clip.audio, stream.starts(0, FRAMES)).swapaxes(0, 1)
            stored = np.clip(np.round(features * FEATURE_SCALE), -127, 127).astype(np.int8)
            clips[index, n] = stored, clip.labels[:STEPS], clip.processor, clip.kind
        if index % 1000 == 0:
            print(f"clip {index} of {len(clips)}", flush=True)
