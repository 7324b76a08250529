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
from rtrest.blind.running.outputs import FLAGS, LEVEL_SCALE_DB

OCTAVE_MEMORY, ROOM_MEMORY, HEAD = 64, 128, 64
# Where the processor has bfloat16, the convolutions take half the time in it.
HAS_BFLOAT16 = bool(torch.cpu.get_capabilities().get("avx512_bf16"))


class Outputs(NamedTuple):
    """The network's outputs. Each is steps × clips × values."""

    log_rt: Tensor  # the mid frequencies, then each octave
    log_rt_errors: Tensor  # errors are logs of the mean absolute error
    levels_db: Tensor  # LEVELS, then each octave's C50
    level_errors: Tensor
    logits: Tensor  # of FLAGS


class Model(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.to_20_ms = nn.Linear(4 * FEATURES, 32)
        self.to_40_ms = nn.Linear(4 * 32, 40)
        self.fast_gather, self.fast_spread = nn.Linear(OCTAVES * 40, 32), nn.Linear(32, 40)
        self.to_80_ms = nn.Linear(4 * 40, 64)
        self.to_160_ms = nn.Linear(4 * 64, 80)
        self.slow_gather, self.slow_spread = nn.Linear(OCTAVES * 80, 48), nn.Linear(48, 80)
        self.octave_bias = nn.Parameter(torch.zeros(OCTAVES, 80))
        self.octave = nn.GRU(80, OCTAVE_MEMORY)
        self.octaves_to_room = nn.Linear(OCTAVES * OCTAVE_MEMORY, 96)
        self.summary_to_room = nn.Linear(48, 96)
        self.room = nn.GRU(96, ROOM_MEMORY)
        self.from_octave = nn.Linear(OCTAVE_MEMORY, HEAD)
        self.from_room = nn.Linear(ROOM_MEMORY, HEAD)
        self.octave_out = nn.Linear(HEAD, 4)  # the RT and the C50, each with its error
        self.room_head = nn.Linear(ROOM_MEMORY, 96)
        self.error_out = nn.Linear(96, 1)
        self.levels_out = nn.Linear(96, 2 * len(LEVELS))
        self.flags_out = nn.Linear(96, len(FLAGS))
        for layer in (self.to_20_ms, self.to_40_ms, self.to_80_ms, self.to_160_ms):
            nn.init.kaiming_normal_(layer.weight, nonlinearity="relu")
        # Memories from one step to a hundred, rather than all short.
        for memory in (self.octave, self.room):
            memory.bias_hh_l0.data.chunk(3)[1][:] = torch.linspace(-1, 4.5, memory.hidden_size)

    def forward(self, x: Tensor) -> Outputs:
        """Take octaves × clips × frames × features."""
        clips = x.shape[1]
        with torch.autocast("cpu", enabled=HAS_BFLOAT16 and self.training):
            x = _halve(_halve(x, self.to_20_ms).relu(), self.to_40_ms)
            x, _ = _share(x, self.fast_gather, self.fast_spread)
            x = _halve(_halve(x, self.to_80_ms).relu(), self.to_160_ms)
            x, summary = _share(x, self.slow_gather, self.slow_spread)

        x = x.permute(2, 1, 0, 3) + self.octave_bias
        octaves = self.octave(x.flatten(1, 2))[0].unflatten(1, (clips, OCTAVES))
        summary = self.summary_to_room(summary.float().transpose(0, 1))
        room = self.room(relu(self.octaves_to_room(octaves.flatten(2)) + summary))[0]

        hidden = relu(self.from_octave(octaves) + self.from_room(room)[:, :, None])
        log_rt, octave_errors, c50, c50_errors = self.octave_out(hidden).unbind(-1)
        head = relu(self.room_head(room))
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
        layers["octave_bias"] = self.octave_bias
        np.savez_compressed(path, **{n: w.detach().half().numpy() for n, w in layers.items()})

    def load_exported(self, path: Path, share: float = 1.0) -> None:
        """Load exported weights. With a `share` under 1, average them with the present ones."""
        with np.load(path) as layers, torch.no_grad():
            self.octave_bias.lerp_(torch.tensor(layers["octave_bias"]).float(), share)
            for name, (weight, bias) in self._layers().items():
                matrix = torch.tensor(layers[name]).float()
                weight.lerp_(matrix[:-1].T, share)
                bias.lerp_(matrix[-1], share)

    def _layers(self) -> dict[str, tuple[Tensor, Tensor]]:
        """Return each layer's weight and bias. A recurrent unit counts as two layers."""
        layers = {}
        for name, layer in self.named_children():
            if isinstance(layer, nn.GRU):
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
    """Give each octave a summary of all."""
    summary = relu(gather(torch.cat(x.unbind(), -1)))
    return relu(x + spread(summary)), summary
