"""The network in PyTorch. `rtrest/blind/running/network.py` is its compiled twin."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import conv2d, relu

from rtrest.blind.answer.estimate import LEVELS
from rtrest.blind.running.features import FEATURES, OCTAVES
from rtrest.blind.running.network import MAX_KEPT, POOLS, PRIOR_WEIGHT
from rtrest.blind.running.outputs import FLAGS, LEVEL_SCALE_DB
from training.fading import fading_sum

# Where the processor has bfloat16, the training takes half the time in it.
HAS_BFLOAT16 = bool(torch.cpu.get_capabilities().get("avx512_bf16"))


class Sizes(NamedTuple):
    """The layers' widths. The compiled network wants each to be a multiple of 16."""

    first: int = 64
    fast: int = 48
    fast_summary: int = 32
    middle: int = 64
    slow: int = 80
    slow_summary: int = 48
    pooled: int = 32
    heard: int = 96
    room: int = 128
    octave_head: int = 64
    room_head: int = 96


class Outputs(NamedTuple):
    """The network's outputs. Each is steps × clips × values."""

    log_rt: Tensor  # the mid frequencies, then each octave
    log_rt_errors: Tensor  # errors are logs of the mean absolute error
    levels_db: Tensor  # LEVELS, then each octave's C50
    level_errors: Tensor
    logits: Tensor  # of FLAGS


class Model(nn.Module):
    def __init__(self, n: Sizes) -> None:
        super().__init__()
        self.to_40_ms, self.at_40_ms = nn.Linear(4 * FEATURES, n.first), nn.Linear(n.first, n.fast)
        self.fast_gather = nn.Linear(OCTAVES * n.fast, n.fast_summary)
        self.fast_spread = nn.Linear(n.fast_summary, OCTAVES * n.fast)
        self.to_80_ms = nn.Linear(4 * n.fast, n.middle)
        self.to_160_ms = nn.Linear(4 * n.middle, n.slow)
        self.slow_gather = nn.Linear(OCTAVES * n.slow, n.slow_summary)
        self.slow_spread = nn.Linear(n.slow_summary, OCTAVES * n.slow)
        self.octave = nn.LSTM(n.slow, n.slow)
        self.pool_values, self.pool_gates = (
            nn.Linear(n.slow, n.pooled),
            nn.Linear(n.slow, 2 * POOLS),
        )
        self.from_pools = nn.Linear(n.pooled + POOLS, n.slow)
        self.octaves_to_room = nn.Linear(OCTAVES * n.slow, n.heard)
        self.summary_to_room = nn.Linear(n.slow_summary, n.heard)
        self.room = nn.LSTM(n.heard, n.room)
        self.from_octave = nn.Linear(n.slow, n.octave_head)
        self.from_room = nn.Linear(n.room, n.octave_head)
        self.octave_out = nn.Linear(n.octave_head, 4)  # the RT and the C50, each with its error
        self.room_head = nn.Linear(n.room, n.room_head)
        self.error_out = nn.Linear(n.room_head, 1)
        self.levels_out = nn.Linear(n.room_head, 2 * len(LEVELS))
        self.flags_out = nn.Linear(n.room_head, len(FLAGS))
        for layer in (self.to_40_ms, self.at_40_ms, self.to_80_ms, self.to_160_ms):
            nn.init.kaiming_normal_(layer.weight, nonlinearity="relu")
        # Memories from one step to a hundred, rather than all short.
        for memory in (self.octave, self.room):
            admit, keep, _, _ = memory.bias_hh_l0.data.chunk(4)
            keep[:] = torch.linspace(-1, 4.5, memory.hidden_size)
            admit[:] = -keep
        self.pool_gates.bias.data[POOLS:] = 5

    def forward(self, x: Tensor) -> Outputs:
        """Take octaves × clips × frames × features."""
        clips = x.shape[1]
        with torch.autocast("cpu", enabled=HAS_BFLOAT16 and self.training):
            x = self.at_40_ms(_halve(x, self.to_40_ms).relu())
            x, _ = _share(x, self.fast_gather, self.fast_spread)
            x = _halve(_halve(x, self.to_80_ms).relu(), self.to_160_ms)
            x, summary = _share(x, self.slow_gather, self.slow_spread)

            x = x.permute(2, 1, 0, 3).flatten(1, 2)  # steps × each clip's octaves × values
            x = x + self.octave(x)[0].to(x.dtype)
            x = x + self.from_pools(_pool(self.pool_values(x), self.pool_gates(x)))
            octaves = x.unflatten(1, (clips, OCTAVES))
            summary = self.summary_to_room(summary.transpose(0, 1))
            room = self.room(relu(self.octaves_to_room(octaves.flatten(2)) + summary))[0]
            hidden = relu(self.from_octave(octaves) + self.from_room(room)[:, :, None])
            head = relu(self.room_head(room)).float()

        log_rt, octave_errors, c50, c50_errors = self.octave_out(hidden.float()).unbind(-1)
        levels, level_errors = self.levels_out(head).chunk(2, -1)
        return Outputs(
            with_mid(log_rt),
            torch.cat([self.error_out(head), octave_errors], -1),
            LEVEL_SCALE_DB * torch.cat([levels, levels[..., 1:] + c50], -1),
            torch.cat([level_errors, c50_errors], -1) + math.log(LEVEL_SCALE_DB),
            self.flags_out(head),
        )

    def export(self, path: Path) -> None:
        """Save each layer as inputs × outputs, with its bias as a last row."""
        layers = {name: torch.vstack([w.T, bias]) for name, (w, bias) in self._layers().items()}
        np.savez_compressed(path, **{n: w.detach().half().numpy() for n, w in layers.items()})

    def load_exported(self, path: Path) -> None:
        with np.load(path) as layers, torch.no_grad():
            for name, (weight, bias) in self._layers().items():
                matrix = torch.tensor(layers[name])
                weight.copy_(matrix[:-1].T)
                bias.copy_(matrix[-1])

    def _layers(self) -> dict[str, tuple[Tensor, Tensor]]:
        """Return each layer's weight and bias. A recurrent unit counts as two layers."""
        layers = {}
        for name, layer in self.named_children():
            if isinstance(layer, nn.LSTM):
                layers[f"{name}_drive"] = layer.weight_ih_l0, layer.bias_ih_l0
                layers[f"{name}_memory"] = layer.weight_hh_l0, layer.bias_hh_l0
            else:
                layers[name] = layer.weight, layer.bias
        return layers


def with_mid(log_rt: Tensor) -> Tensor:
    """Put the mean of the 500 Hz and 1 kHz octaves in front."""
    return torch.cat([log_rt[..., 2:4].logsumexp(-1, keepdim=True) - math.log(2), log_rt], -1)


def _halve(x: Tensor, layer: nn.Linear) -> Tensor:
    """Return a causal convolution over four frames, at every second one.

    The features stay the last axis in memory, which is the layout that a CPU convolves fastest.
    """
    kernel = layer.weight.unflatten(1, (1, 4, -1)).permute(0, 3, 1, 2)
    y = conv2d(x.permute(0, 3, 1, 2), kernel, layer.bias, stride=(1, 2), padding=(0, 2))
    return y.permute(0, 2, 3, 1)[:, :, :-1]


def _share(x: Tensor, gather: nn.Linear, spread: nn.Linear) -> tuple[Tensor, Tensor]:
    """Give each octave its own view of a summary of all."""
    summary = relu(gather(torch.cat(x.unbind(), -1)))
    return relu(x + spread(summary).unflatten(-1, (OCTAVES, -1)).movedim(-2, 0)), summary


def _pool(values: Tensor, gates: Tensor) -> Tensor:
    """Return each pool's weighted means of its values so far, and then how much it has weighed."""
    weights, kept = gates.float().chunk(2, -1)
    weights, kept = torch.exp(6 * torch.tanh(weights / 3) - 2), MAX_KEPT * kept.sigmoid()
    totals = fading_sum(weights[..., None], kept) + PRIOR_WEIGHT
    means = fading_sum(values.unflatten(-1, (POOLS, -1)) * weights[..., None], kept) / totals
    return torch.cat([means.flatten(-2), totals[..., 0].log() / 3], -1)
