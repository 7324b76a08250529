"""A sum that fades from step to step, with its gradient. PyTorch has no quick form of it."""

from typing import Any

import numba
import numpy as np
import torch
from torch import Tensor


def fading_sum(values: Tensor, kept: Tensor) -> Tensor:
    """Return y[t] = kept[t] × y[t − 1] + values[t]. `values` has one more axis, at the end."""
    return _FadingSum.apply(values.flatten(1, -2), kept.flatten(1)).view_as(values)


class _FadingSum(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, values: Tensor, kept: Tensor) -> Tensor:
        sums = torch.from_numpy(_forward(*_arrays(values, kept)))
        context.save_for_backward(sums, kept)
        return sums

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, ...]:
        return tuple(map(torch.from_numpy, _backward(*_arrays(gradient, *context.saved_tensors))))


def _arrays(*tensors: Tensor) -> list[np.ndarray]:
    return [one.detach().contiguous().numpy() for one in tensors]


@numba.njit
def _forward(values: np.ndarray, kept: np.ndarray) -> np.ndarray:
    sums = values.copy()
    for t in range(1, len(sums)):
        for row, i in np.ndindex(sums.shape[1:]):
            sums[t, row, i] += kept[t, row] * sums[t - 1, row, i]
    return sums


@numba.njit
def _backward(gradient: np.ndarray, sums: np.ndarray, kept: np.ndarray) -> tuple[np.ndarray, ...]:
    of_values, of_kept = gradient.copy(), np.zeros_like(kept)
    for t in range(len(sums) - 1, 0, -1):
        for row, i in np.ndindex(sums.shape[1:]):
            of_values[t - 1, row, i] += kept[t, row] * of_values[t, row, i]
            of_kept[t, row] += sums[t - 1, row, i] * of_values[t, row, i]
    return of_values, of_kept
