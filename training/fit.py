"""The training loop. It saves its state as it goes."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

from rtrest.blind.running.outputs import FLAGS, STEP_FRAMES
from training.clips import STEPS
from training.dataset import FEATURE_SCALE, keep_freed_memory
from training.model import HAS_BFLOAT16, Model, Outputs, with_mid
from training.muon import Muon

HALF_BATCH = 16
WARM_UP_STEPS = 60
SAVE_STEPS, REPORT_STEPS = 100, 1000
RT_WEIGHTS = torch.tensor([0.5, 0.04, 0.09, 0.1, 0.1, 0.09, 0.08])  # mid, then each octave
NO_EVIDENCE_WEIGHT = 0.3  # of an RT before any evidence, which is never shown
LEVEL_WEIGHTS = torch.tensor([0.25, 0.25, *[0.07] * 6])  # DRR, C50, then each octave's C50
FLAG_WEIGHTS = {"evidence": 0.4, "open_air": 0.6, "tails_cut": 0.4, "programme": 0.6, "steps": 0.15}
OTHER_FLAGS_WEIGHT = 0.08


def new_model(seed: int) -> Model:
    torch.manual_seed(seed)
    return Model()


def fit(
    model: Model,
    sets: list[np.ndarray],
    held_out: np.ndarray,
    steps: int,
    rates: tuple[float, float],
    seed: list[int],
    checkpoint: Path,
) -> None:
    """Train for that many steps, while the learning rate falls evenly between the two rates.

    Half of each batch is from the last set of clips, and half from each set in turn.
    """
    torch.set_num_threads(1)  # the operations are too small to split; the other core renders
    torch.set_flush_denormal(True)
    keep_freed_memory()
    weights, optimisers, done = list(model.parameters()), _optimisers(model), 0
    if checkpoint.exists():
        done, *states = torch.load(checkpoint)
        for part, state in zip((model, *optimisers), states, strict=True):
            part.load_state_dict(state)

    for step in range(done + 1, steps + 1):
        rng = np.random.default_rng([*seed, step])
        chosen = sets[-1], sets[step % len(sets)]
        batch = [clips[n] for clips in chosen for n in rng.integers(len(clips), size=HALF_BATCH)]
        outputs = model(_input([clip["features"] for clip in batch], rng.integers(STEP_FRAMES)))
        model.zero_grad()
        _loss(outputs, np.stack([clip["labels"] for clip in batch])).backward()
        torch.nn.utils.clip_grad_norm_(weights, 1.0, error_if_nonfinite=True)
        rate = float(np.interp(step, (1, steps + 1), rates)) * min(step / WARM_UP_STEPS, 1)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = rate
            optimiser.step()
        if step % SAVE_STEPS == 0 or step == steps:
            partial = checkpoint.with_suffix(".partial")
            torch.save([step, *(part.state_dict() for part in (model, *optimisers))], partial)
            partial.replace(checkpoint)
        if step % REPORT_STEPS == 0 or step == steps:
            print(f"step {step} of {steps}: {report(model, held_out)}", flush=True)


@torch.no_grad()
def report(model: Model, clips: np.ndarray) -> str:
    """Return a line with the loss, the RT's median error at the clips' end, and the levels'."""
    parts = [model(_input(p, 0)) for p in np.array_split(clips["features"], len(clips) // 20)]
    outputs, labels = Outputs(*(torch.cat(p, 1) for p in zip(*parts, strict=True))), clips["labels"]
    errors = (outputs.log_rt - with_mid(_truth(labels, "log_rt")))[-1, :, 0].abs().numpy()
    groups = np.where(clips["processor"] == "none", clips["kind"], clips["processor"])
    names = ("speech", "claps", "everyday", "walking", "speech_music", "levelled", "tails_cut")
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
    """Return Muon for the inner matrices, and Adam for the biases and the outputs."""
    inner, rest = [], []
    for name, weight in model.named_parameters():
        (inner if "weight" in name and "_out" not in name else rest).append(weight)
    return [Muon(inner, decay=0.08), torch.optim.Adam(rest, betas=(0.9, 0.98))]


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
