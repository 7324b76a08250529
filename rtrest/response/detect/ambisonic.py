"""Recognise an unlabelled Ambisonic response, so that `files` measures only its W channel."""

import math

import numpy as np

from rtrest.core.audio import Floats
from rtrest.response import filterbank

DIRECT_S, LATE_S = 0.001, (0.02, 0.2)


def could_be(channels: int) -> bool:
    """Return whether the channel count is that of a full Ambisonic order: 4, 9, 16 and so on."""
    return channels >= 4 and math.isqrt(channels) ** 2 == channels


def sounds_like(audio: Floats, sample_rate: int) -> bool:
    """Return whether the first four channels behave as W and three figures of eight.

    That holds in ACN and in FuMa order alike. Being coincident, they get the direct sound
    at once, with X² + Y² + Z² = W² (SN3D) or 2 W² (FuMa). The reverberation in X, Y and Z is
    weaker than that in W, and is not correlated with it.
    """
    if not could_be(audio.shape[1]) or not np.isfinite(audio).all() or not audio[:, 0].any():
        return False
    peak, half = int(np.abs(audio[:, 0]).argmax()), round(DIRECT_S * sample_rate)
    direct = audio[max(peak - half, 0) : peak + half, :4].astype(float)
    late = audio[peak:][slice(*(round(s * sample_rate) for s in LATE_S)), :4].astype(float).T
    if not late[0].any():
        return False
    omni = direct[:, 0] @ direct[:, 0]
    shared = np.sum((direct[:, 0] @ direct[:, 1:]) ** 2) / omni
    together = 0.5 * omni < shared < 2.5 * omni and shared > 0.7 * np.sum(direct[:, 1:] ** 2)
    weaker = 0.1 < np.mean(late[1:] ** 2) / np.mean(late[0] ** 2) < 0.85
    return bool(together and weaker and np.abs(filterbank.correlation(late)[0, 1:]).mean() < 0.35)
