"""The continuous path's network, in NumPy. `training/model.py` is its twin in PyTorch.

Each octave goes through the same layers: four causal convolutions that halve the frame rate, then
a recurrent layer. In between, each octave gets a summary of all. A second recurrent layer weighs
the octaves against each other.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy.special import expit

from rtrest.audio import Floats
from rtrest.blind.features import OCTAVES

WEIGHTS_PATH = Path(__file__).with_name("network.npz")
CONVOLUTIONS = 4
STEP_FRAMES = 2**CONVOLUTIONS  # 160 ms
LAPLACE_TO_SIGMA = 1.3  # it learns its mean absolute error; this gives about the same 90% range


@dataclass(frozen=True)
class Reading:
    """The arrays hold the mid frequencies first, then each octave."""

    log_rt: Floats
    errors: Floats  # of log_rt, as one standard deviation
    evidence: float  # the probability that a telling sound has just been heard
    tails_cut: float  # the probability that a gate or a noise suppressor is at work


@cache
def load_weights() -> dict[str, Floats]:
    with np.load(WEIGHTS_PATH, allow_pickle=False) as archive:
        return {name: np.ascontiguousarray(archive[name].T, np.float32) for name in archive}


class Network:
    def __init__(self, weights: dict[str, Floats] | None = None) -> None:
        self._weights = weights or load_weights()
        self._past: dict[str, Floats] = {}

    def step(self, features: Floats) -> Reading:
        """Take STEP_FRAMES × OCTAVES × features."""
        x = features.reshape(STEP_FRAMES, OCTAVES, -1)
        for layer in range(CONVOLUTIONS):
            x = self._convolve(f"convolutions.{layer}", x)
            if layer % 2:
                summary = _relu(self._dense(f"gather.{layer // 2}", x.reshape(len(x), -1)))
                x += self._dense(f"spread.{layer // 2}", summary)[:, None]
            x = _relu(x)
        octaves = self._recur("octave_memory", x[0] + self._weights["octave_bias"].T)
        room = self._recur("room_memory", _relu(self._dense("to_room", octaves.reshape(1, -1))))
        hidden = _relu(self._dense("from_octave", octaves) + self._dense("from_room", room))
        log_rt, log_error = self._dense("octave_out", hidden).T
        mid_error, evidence, tails_cut = self._dense("room_out", room)[0]
        return Reading(
            np.append(np.logaddexp(log_rt[2], log_rt[3]) - np.log(2), log_rt),
            LAPLACE_TO_SIGMA * np.exp(np.append(mid_error, log_error)),
            float(expit(evidence)),
            float(expit(tails_cut)),
        )

    def _dense(self, name: str, x: Floats, part: str = "") -> Floats:
        return x @ self._weights[f"{name}.weight{part}"] + self._weights[f"{name}.bias{part}"]

    def _convolve(self, name: str, x: Floats) -> Floats:
        """Four frames wide, in strides of two: each pair of frames with the pair before it."""
        pairs = np.concatenate([x[::2], x[1::2]], axis=2)
        before = np.concatenate([self._past.get(name, 0 * pairs[:1]), pairs[:-1]])
        self._past[name] = pairs[-1:]
        both = np.concatenate([before, pairs], axis=2)
        return self._dense(name, both.reshape(-1, both.shape[2])).reshape(len(pairs), OCTAVES, -1)

    def _recur(self, name: str, x: Floats) -> Floats:
        """A gated recurrent unit."""
        size = len(self._weights[f"{name}.weight_hh_l0"])
        state = self._past.get(name, np.zeros((len(x), size), np.float32))
        new, old = self._dense(name, x, "_ih_l0"), self._dense(name, state, "_hh_l0")
        gates = expit(new[:, : 2 * size] + old[:, : 2 * size])
        candidate = np.tanh(new[:, 2 * size :] + gates[:, :size] * old[:, 2 * size :])
        self._past[name] = candidate + gates[:, size:] * (state - candidate)
        return self._past[name]


def _relu(x: Floats) -> Floats:
    return np.maximum(x, 0)
