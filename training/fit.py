"""The training loop. It saves its state as it goes."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

from rtrest.blind.running import features
from rtrest.blind.running.outputs import FLAGS, STEP_FRAMES
from training.clips import STEPS
from training.dataset import FEATURE_SCALE, keep_freed_memory
from training.model import HAS_BFLOAT16, Model, Outputs, Sizes, with_mid
from training.muon import Muon

BATCH = 32
LEARNING_RATE, WEIGHT_DECAY = 2.5e-3, 0.08
WARM_UP_STEPS, FALLING_SHARE = 60, 0.8  # of the steps, in which the learning rate falls to zero
SAVE_STEPS = 100
# The network knows a clip again by its colour and its other steady traits, and then recalls its RT
# in place of reading it. So these features get a new offset each time, of about this size.
OFFSETS = torch.zeros(features.FEATURES)
OFFSETS[: features.SURVIVAL] = 0.15
OFFSETS[features.RISE : features.COLOUR : features.PER_THIRD] = 0
OFFSETS[features.COLOUR] = 0.6
RT_WEIGHTS = torch.tensor([0.55, 0.04, 0.08, 0.1, 0.1, 0.08, 0.07, 0.05])  # mid, then each octave
NO_EVIDENCE_WEIGHT = 0.3  # of an RT before any evidence, which is never shown
LEVEL_WEIGHTS = torch.tensor([0.2, 0.2, *[0.05] * 7])  # DRR, C50, then each octave's C50
FLAG_WEIGHTS = {"evidence": 0.4, "open_air": 0.6, "tails_cut": 0.4, "programme": 0.6, "steps": 0.15}
OTHER_FLAGS_WEIGHT = 0.08


class Run:
    """A model in training. It goes on from its checkpoint, if there is one."""

    def __init__(self, steps: int, seed: int, checkpoint: Path, sizes: Sizes) -> None:
        torch.set_num_threads(1)  # the operations are too small to split; the other core renders
        torch.set_flush_denormal(True)
        torch.manual_seed(seed)
        keep_freed_memory()
        self.steps, self._seed, self._checkpoint = steps, seed, checkpoint
        self.model, self.done = Model(sizes), 0
        self._optimisers = _optimisers(self.model)
        if checkpoint.exists():
            self.done, *states = torch.load(checkpoint)
            for part, state in zip((self.model, *self._optimisers), states, strict=True):
                part.load_state_dict(state)

    def step(self, shards: list[np.ndarray]) -> None:
        """Learn from one batch, drawn evenly from the shards."""
        self.done += 1
        rng = np.random.default_rng([self._seed, self.done])
        chosen = (shards[n] for n in rng.integers(len(shards), size=BATCH))
        batch = [clips[rng.integers(len(clips))] for clips in chosen]
        x = _input([clip["features"] for clip in batch], rng.integers(STEP_FRAMES))
        offsets = rng.standard_normal((features.OCTAVES, BATCH, 1, features.FEATURES), np.float32)
        x += (torch.from_numpy(offsets) * OFFSETS).to(x.dtype)
        self.model.zero_grad()
        _loss(self.model(x), np.stack([clip["labels"] for clip in batch])).backward()
        torch.nn.utils.clip_grad_norm_(self.model.parameters(), 1.0, error_if_nonfinite=True)
        left = (self.steps + 1 - self.done) / self.steps
        rate = LEARNING_RATE * min(self.done / WARM_UP_STEPS, 1, left / FALLING_SHARE)
        for optimiser in self._optimisers:
            optimiser.param_groups[0]["lr"] = rate
            optimiser.step()
        if self.done % SAVE_STEPS == 0 or self.done == self.steps:
            partial, parts = (
                self._checkpoint.with_suffix(".partial"),
                (self.model, *self._optimisers),
            )
            torch.save([self.done, *(part.state_dict() for part in parts)], partial)
            partial.replace(self._checkpoint)


@torch.no_grad()
def report(model: Model, clips: np.ndarray) -> str:
    """Return a line with the loss, the RT's median error at the clips' end, and the levels'."""
    parts = [model(_input(p, 0)) for p in np.array_split(clips["features"], len(clips) // 20)]
    outputs, labels = Outputs(*(torch.cat(p, 1) for p in zip(*parts, strict=True))), clips["labels"]
    errors = (outputs.log_rt - with_mid(_truth(labels, "log_rt")))[-1, :, 0].abs().numpy()
    groups = np.where(clips["processor"] == "none", clips["kind"], clips["processor"])
    names = ("speech", "claps", "crowd", "walking", "speech_music", "levelled", "tails_cut")
    drr_db, c50_db, *bands_db = np.nanmedian(
        (outputs.levels_db - _truth(labels, "levels_db")).abs(), (0, 1)
    )
    return ", ".join(
        [
            f"loss {_loss(outputs, labels):.3f}",
            *(f"{name} {np.nanmedian(errors[groups == name]):.1%}" for name in names),
            f"DRR {drr_db:.1f} dB, C50 {c50_db:.1f} dB, by octave {np.mean(bands_db):.1f} dB",
        ]
    )


def _optimisers(model: Model) -> list[torch.optim.Optimizer]:
    """Return Muon for the inner matrices, and Adam for the biases, gates and outputs."""
    inner, rest = [], []
    for name, weight in model.named_parameters():
        (inner if "weight" in name and "_out" not in name and "gates" not in name else rest).append(
            weight
        )
    return [Muon(inner, decay=WEIGHT_DECAY), torch.optim.Adam(rest, betas=(0.9, 0.98))]


def _input(features: Iterable[np.ndarray], shift: int) -> Tensor:
    stored = np.stack([one[:, shift : shift + STEPS * STEP_FRAMES] for one in features], axis=1)
    kind = torch.bfloat16 if HAS_BFLOAT16 else torch.float32
    return torch.from_numpy(stored).to(kind).div_(FEATURE_SCALE)


def _truth(labels: np.ndarray, name: str) -> Tensor:
    return torch.from_numpy(labels[name].swapaxes(0, 1).astype(np.float32))


def _loss(outputs: Outputs, labels: np.ndarray) -> Tensor:
    flags = _truth(labels, "flags")
    has_evidence = flags[..., FLAGS.index("evidence")].cummax(0).values
    rts = _laplace_loss(outputs.log_rt, outputs.log_rt_errors, with_mid(_truth(labels, "log_rt")))
    levels = _laplace_loss(outputs.levels_db, outputs.level_errors, _truth(labels, "levels_db"))
    flag_weights = torch.tensor([FLAG_WEIGHTS.get(name, OTHER_FLAGS_WEIGHT) for name in FLAGS])
    return (
        (rts @ RT_WEIGHTS * has_evidence.clamp(min=NO_EVIDENCE_WEIGHT)).mean()
        + (levels @ LEVEL_WEIGHTS).mean()
        + (cross_entropy(outputs.logits, flags, reduction="none") @ flag_weights).mean()
    )


def _laplace_loss(guess: Tensor, log_error: Tensor, truth: Tensor) -> Tensor:
    """Return the negative log likelihood, which also teaches the error. NaN is no label."""
    surprise = (guess - truth.nan_to_num()).abs() * torch.exp(-log_error) + log_error
    return surprise * truth.isfinite()
