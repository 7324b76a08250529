"""Rebuild the network's weights. Run again, it goes on where it stopped. See docs/training.md."""

import argparse
import multiprocessing
import time
from pathlib import Path

import numpy as np

from rtrest.blind.running.network import WEIGHTS_PATH
from training import dataset, reference, validation
from training.calibrate import calibrate
from training.dataset import Shard
from training.fit import Run, report
from training.model import Sizes
from training.sounds import corpus

SHARDS, SHARD_SCENES, HELD_OUT_SCENES = 30, 3000, 1000
STEPS, REPORT_STEPS = 30_000, 2000
# The training starts on some of the shards, while the rest are rendered. Fewer would be memorised.
FIRST_SHARDS, ALL_SHARDS_AT = 12, 0.8


def shards(origin: corpus.Origin, seed: int, scale: float) -> list[Shard]:
    """Return the held-out shard, and then those to train on."""
    held_out = Shard(origin, True, (0, 1), round(scale * HELD_OUT_SCENES))
    scenes = round(scale * SHARD_SCENES)
    return [held_out, *(Shard(origin, False, (seed, 10 + n), scenes) for n in range(SHARDS))]


def main() -> None:
    parser = argparse.ArgumentParser("python -m training", description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--scale", type=float, default=1.0, help="of all scenes and steps")
    parser.add_argument("--out", type=Path, help="write only the weights, and to this file")
    origin, args = corpus.parse_arguments(parser)
    origin.work.mkdir(parents=True, exist_ok=True)
    held_out, *training = wanted = shards(origin, args.seed, args.scale)
    # A new interpreter, because the rendering forks, which PyTorch's threads do not survive.
    renderer = multiprocessing.get_context("spawn").Process(target=dataset.render, args=(wanted,))
    renderer.start()

    def awaited(shard: Shard) -> np.ndarray:
        while renderer.is_alive() and not shard.path.exists():
            time.sleep(1)
        if not shard.path.exists():
            raise SystemExit("rendering failed; the same command goes on where it stopped")
        return shard.clips()

    steps, sets = round(args.scale * STEPS), []
    run = Run(steps, args.seed, origin.work / f"checkpoint-{args.seed}-{steps}.pt", Sizes())
    while run.done < steps:
        count = np.interp(run.done / steps, (0, ALL_SHARDS_AT), (FIRST_SHARDS, SHARDS))
        sets += map(awaited, training[len(sets) : int(count)])
        run.step(sets)
        if run.done % REPORT_STEPS == 0 or run.done == steps:
            print(f"step {run.done} of {steps}: {report(run.model, awaited(held_out))}", flush=True)
    run.model.export(args.out or WEIGHTS_PATH)
    if not args.out:
        reference.store()
        calibrate(validation.listen(origin))


if __name__ == "__main__":
    main()
