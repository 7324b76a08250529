"""Render clips' features and labels into files. A stopped rendering can be resumed."""

import ctypes
import math
import multiprocessing
import os
from functools import cache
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
SPEEDS, SPEED_SCATTER = (0.92, 1.1), 0.04  # each scene is stored at both
RENDERED_STEPS = math.ceil((STEPS + 2) * (max(SPEEDS) + SPEED_SCATTER))
SCENES_PER_LAYER = 120  # so often is the studio's stock drawn on

_load_corpus = cache(corpus.load)


class Shard(NamedTuple):
    """Scenes that share a file, and a studio's stock of talk, crowds and streets."""

    origin: corpus.Origin
    held_out: bool
    seed: tuple[int, int]
    scenes: int

    @property
    def path(self) -> Path:
        return self.origin.work / "clips-{}-{}-{}".format(*self.seed, self.scenes)

    def studio(self) -> Studio:
        layers = max(self.scenes // SCENES_PER_LAYER, 8)
        return Studio(_load_corpus(self.origin, self.held_out), [*self.seed], layers)

    def clips(self) -> np.ndarray:
        """Return the finished file as an array of CLIP, which stays on the disk."""
        return np.memmap(self.path, CLIP, "r")


def render(shards: list[Shard]) -> None:
    """Render what is missing, in order. Each file gets its name only when it is whole.

    Every scene has its own seed, so the result does not depend on who renders it, or when.
    """
    keep_freed_memory()
    os.nice(15)  # the training cannot be split, so it ends soonest if it has a core to itself
    for shard in (one for one in shards if not one.path.exists()):
        partial, shape = shard.path.with_suffix(".partial"), (shard.scenes, len(SPEEDS))
        clips = np.memmap(partial, CLIP, "r+" if partial.exists() else "w+", shape=shape)
        missing, studio = np.flatnonzero(clips["kind"][:, -1] == ""), shard.studio()
        fork = multiprocessing.get_context("fork")  # the workers share the corpus and the file
        workers = [
            fork.Process(target=_fill, args=(clips, missing[first::WORKERS], studio, shard.seed))
            for first in range(WORKERS)
        ]
        for worker in workers:
            worker.start()
        for worker in workers:
            worker.join()
        if any(worker.exitcode for worker in workers):
            raise SystemExit(1)
        partial.rename(shard.path)
        print(f"{shard.path.name} is rendered", flush=True)


def keep_freed_memory() -> None:
    """Stop glibc from returning each large array to the system, only to fault it in again."""
    trim_threshold, mmap_max, arena_max = -1, -4, -8
    for option, value in ((trim_threshold, 2**30), (mmap_max, 0), (arena_max, 1)):
        ctypes.CDLL(None).mallopt(option, value)


def _fill(clips: np.ndarray, indices: np.ndarray, studio: Studio, seed: tuple[int, int]) -> None:
    for index in indices:
        rng = np.random.default_rng([*seed, index])
        rendered = studio.clip(rng, RENDERED_STEPS)
        for n, speed in enumerate(SPEEDS):
            clip = clip_at_speed(rendered, speed + rng.uniform(-SPEED_SCATTER, SPEED_SCATTER))
            stream = FeatureStream(clip.sample_rate)
            features = stream.push(clip.audio, stream.starts(0, FRAMES)).swapaxes(0, 1)
            stored = np.clip(np.round(features * FEATURE_SCALE), -127, 127).astype(np.int8)
            clips[index, n] = stored, clip.labels[:STEPS], clip.processor, clip.kind
