"""A virtual loudspeaker's equaliser: fixed resonators in parallel, whose outputs are weighted.

This is Bank's fixed-pole parallel filter. Its response is linear in the weights, so they are found
by least squares and can glide freely. The same resonators give two outputs: the direct sound, and
what is sent to the room. `tone` chooses the weights, and `engine` runs the kernel.
"""

from typing import Any

import numpy as np

from rtrest.core.audio import Floats
from rtrest.core.jit import kernel_part, vector_part
from rtrest.core.lanes import LANES, add_times, load, store
from rtrest.reverb.convolver import MAX_BLOCK

POLES = 2 * LANES
WEIGHTS = 2 * POLES  # of each resonator's real part, and then of each imaginary part
LOWEST_HZ, HIGHEST_HZ = 45.0, 15_000.0
GLIDE_S = 0.02  # the time constant with which the weights follow a change
SILENT = 1e-12
UNCHANGED: Floats = np.eye(1, WEIGHTS)[[0, 0]]  # the weights that pass the input to both outputs

BANK = np.dtype(
    [
        ("terms", "f4", (2, MAX_BLOCK, LANES)),  # each output's sums in a block, lane by lane
        ("poles", "f4", (3, POLES)),  # the real and the imaginary parts, and each input's gain
        ("glide", "f8"),  # the share of the way that the weights go in a block
    ]
)
STATE = np.dtype(
    [
        ("wanted", "f4", 2 * WEIGHTS),  # for the direct sound and for the send; set from Python
        ("weights", "f4", 2 * WEIGHTS),  # at the start of the current block
        ("steps", "f4", 2 * WEIGHTS),
        ("memory", "f4", WEIGHTS),
        ("is_on", "i8"),
        ("rings", "i8"),
    ]
)


def poles(sample_rate: int) -> np.ndarray:
    """Return the complex poles. The first is 0, which passes the input on, and the next is real."""
    hz = np.geomspace(LOWEST_HZ, min(HIGHEST_HZ, 0.42 * sample_rate), POLES - 2)
    angles = 2 * np.pi * hz / sample_rate
    resonant = np.exp(-np.gradient(angles) / 2 + 1j * angles)  # neighbours cross at −3 dB
    return np.concatenate([[0, np.exp(-angles[0])], resonant])


def responses(hz: Floats, sample_rate: int) -> np.ndarray:
    """Return the complex response of what each weight multiplies, frequencies × WEIGHTS."""
    all_poles, delay = poles(sample_rate), np.exp(-2j * np.pi * hz[:, None] / sample_rate)
    own, mirrored = ((1 - abs(p)) / (1 - p * delay) for p in (all_poles, all_poles.conj()))
    return np.hstack([(own + mirrored) / 2, (own - mirrored) / 2j])


def prepare(bank: Any, sample_rate: int, block: int) -> None:
    """Fill in a record of `BANK`."""
    all_poles = poles(sample_rate)
    bank["poles"] = all_poles.real, all_poles.imag, 1 - abs(all_poles)
    bank["glide"] = block / (GLIDE_S * sample_rate)


@kernel_part
def process(s: Any, bank: Any, sound: Floats, sent: Floats) -> None:
    """Filter a block in place, and write the send. `s.rings` then says whether to go on calling."""
    _glide(s, bank.glide, len(sound))
    poles, memory = bank.poles, s.memory
    cos, sin, gain = _both(poles, 0), _both(poles, POLES), _both(poles, 2 * POLES)
    re, im = _both(memory, 0), _both(memory, POLES)
    direct, direct_step = _four(s.weights, 0), _four(s.steps, 0)
    send, send_step = _four(s.weights, WEIGHTS), _four(s.steps, WEIGHTS)
    # The tuples of vectors stay in the processor's registers.
    for n in range(len(sound)):
        re, im = (
            (
                add_times(cos[0] * re[0] - sin[0] * im[0], gain[0], sound, n),
                add_times(cos[1] * re[1] - sin[1] * im[1], gain[1], sound, n),
            ),
            (sin[0] * re[0] + cos[0] * im[0], sin[1] * re[1] + cos[1] * im[1]),
        )
        direct, send = _sum(direct, direct_step), _sum(send, send_step)
        store(bank.terms, n * LANES, _weighted(direct, re, im))
        store(bank.terms, (MAX_BLOCK + n) * LANES, _weighted(send, re, im))
    _add_lanes(bank.terms[0], sound)
    _add_lanes(bank.terms[1], sent)
    for half in range(2):
        store(memory, half * LANES, re[half])
        store(memory, POLES + half * LANES, im[half])
    rings = 0
    for k in range(WEIGHTS):
        memory[k] = memory[k] if abs(memory[k]) > SILENT else np.float32(0)  # denormals are slow
        rings += memory[k] != 0
    s.rings = rings


@vector_part
def _glide(s: Any, share: float, frames: int) -> None:
    """Take the weights to the end of the last block, and set their step for each frame of this."""
    weights, steps, wanted = s.weights, s.steps, s.wanted
    length, rate, rings = np.float32(frames), np.float32(share / frames), s.rings > 0
    for k in range(2 * WEIGHTS):
        now = weights[k] + length * steps[k]
        way = wanted[k] - now
        glides = rings & (abs(way) > np.float32(1e-5))
        weights[k], steps[k] = now if glides else wanted[k], rate * way if glides else np.float32(0)


@kernel_part
def _both(array: Floats, at: int) -> tuple[Any, Any]:
    return load(array, at), load(array, at + LANES)


@kernel_part
def _four(array: Floats, at: int) -> tuple[Any, ...]:
    return _both(array, at) + _both(array, at + POLES)


@kernel_part
def _sum(a: tuple[Any, ...], b: tuple[Any, ...]) -> tuple[Any, ...]:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3]


@kernel_part
def _weighted(weights: tuple[Any, ...], re: tuple[Any, Any], im: tuple[Any, Any]) -> Any:
    return weights[0] * re[0] + weights[1] * re[1] + (weights[2] * im[0] + weights[3] * im[1])


@vector_part
def _add_lanes(terms: Floats, out: Floats) -> None:
    for n in range(len(out)):
        total = np.float32(0)
        for lane in range(LANES):
            total += terms[n, lane]
        out[n] = total
