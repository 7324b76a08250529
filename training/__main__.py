"""Rebuild the network's weights. Run again, it goes on where it stopped. See docs/training.md."""

import argparse
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtrest.blind.running.network import WEIGHTS_PATH
from training import dataset
from training.fit import fit, new_model
from training.sounds import corpus


class Round(NamedTuple):
    renderings: int  # each gives a clip at three speeds
    steps: int
    learning_rates: tuple[float, float]  # at its start and at its end


# After some six passes the network has memorised a set of clips, and reads them twice as well as
# fresh ones. So each round brings new clips.
ROUNDS = (
    Round(4000, 1800, (3e-3, 2.5e-3)),
    Round(5000, 2400, (2.5e-3, 1.3e-3)),
    Round(6000, 2500, (1.3e-3, 7e-4)),
    Round(7000, 3500, (7e-4, 0)),
)
# For weights that are already trained. The lower learning rates keep what they have learnt.
REFINING_ROUNDS = (
    Round(4000, 600, (1.2e-3, 1.2e-3)),
    Round(5000, 1100, (1.2e-3, 1.2e-3)),
    Round(6000, 1900, (1.2e-3, 1e-3)),
    Round(7000, 3000, (1e-3, 6e-4)),
    Round(7000, 3900, (6e-4, 0)),
)
# Refined weights are too sure of themselves in unknown buildings. Averaging them with the starting
# weights lowers the validation loss (Wortsman et al., "Robust Fine-Tuning of Zero-Shot Models").
STARTING_WEIGHTS_SHARE = 0.3
HELD_OUT_RENDERINGS = 300


def main() -> None:
    parser = argparse.ArgumentParser("python -m training", description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--scale", type=float, default=1.0, help="of all clips and steps")
    parser.add_argument("--refine", type=Path, help="train these weights further")
    parser.add_argument("--out", type=Path, default=WEIGHTS_PATH)
    origin, args = corpus.parse_arguments(parser)
    args.work.mkdir(parents=True, exist_ok=True)

    def render(name: str, stream: int, count: int) -> np.ndarray:
        path, seed = args.work / f"clips-{args.seed}-{name}", [args.seed, stream]
        recipe = dataset.Recipe(origin, name == "held-out", seed)
        return dataset.render(path, recipe, count)

    model, sets = new_model(args.seed), []
    if args.refine:
        model.load_exported(args.refine)
    held_out = render("held-out", 1, HELD_OUT_RENDERINGS)
    rounds = list(enumerate(REFINING_ROUNDS if args.refine else ROUNDS))
    renderer = ThreadPoolExecutor(1)  # the next round's clips are made while this one trains
    coming = [
        renderer.submit(render, str(n), 10 + n, round(args.scale * one.renderings))
        for n, one in rounds
    ]
    for (n, one), clips in zip(rounds, coming, strict=True):
        sets.append(clips.result())
        checkpoint = args.work / f"{'refined' if args.refine else 'checkpoint'}-{args.seed}-{n}.pt"
        steps = round(args.scale * one.steps)
        fit(model, sets, held_out, steps, one.learning_rates, [args.seed, n], checkpoint)
        model.export(checkpoint.with_suffix(".npz"))
    if args.refine:
        model.load_exported(args.refine, share=STARTING_WEIGHTS_SHARE)
    model.export(args.out)


if __name__ == "__main__":
    main()
