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
        ("parts", "f4", (MAX_BLOCK, WEIGHTS)),  # the resonators' outputs in the current block
        ("poles", "f4", (3, POLES)),  # the real and the imaginary parts, and each input's gain
        ("glide", "f8"),  # the share of the way that the weights go in a block
    ]
)
STATE = np.dtype(
    [
        ("wanted", "f4", (2, WEIGHTS)),  # for the direct sound and for the send; set from Python
        ("weights", "f4", (2, WEIGHTS)),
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
    for at in range(0, POLES, LANES):
        cos, sin = load(bank.poles, at), load(bank.poles, POLES + at)
        gain = load(bank.poles, 2 * POLES + at)
        re, im = load(s.memory, at), load(s.memory, POLES + at)
        for n in range(len(sound)):
            re, im = add_times(cos * re - sin * im, gain, sound, n), sin * re + cos * im
            store(bank.parts, n * WEIGHTS + at, re)
            store(bank.parts, n * WEIGHTS + POLES + at, im)
    glide = bank.glide if s.rings else 1.0
    _weigh(s.weights[0], s.wanted[0], glide, bank.parts, sound)
    _weigh(s.weights[1], s.wanted[1], glide, bank.parts, sent)
    s.rings = False
    for k in range(WEIGHTS):
        last = bank.parts[len(sound) - 1, k]
        s.memory[k] = last if abs(last) > SILENT else 0  # denormal numbers are slow
        s.rings |= s.memory[k] != 0


@vector_part
def _weigh(weights: Floats, wanted: Floats, glide: float, parts: Floats, out: Floats) -> None:
    """Write the weighted sums, crossfading to the weights of one more step towards `wanted`."""
    way = np.float32(0)
    for k in range(WEIGHTS):
        way += abs(wanted[k] - weights[k])
    if way < 1e-4 or glide == 1:
        for k in range(WEIGHTS):
            weights[k] = wanted[k]
        way = np.float32(0)
    for n in range(len(out)):
        total = np.float32(0)
        for k in range(WEIGHTS):
            total += weights[k] * parts[n, k]
        out[n] = total
    if way:
        for n in range(len(out)):
            total = np.float32(0)
            for k in range(WEIGHTS):
                total += wanted[k] * parts[n, k]
            out[n] += glide * (n + 1) / len(out) * (total - out[n])
        for k in range(WEIGHTS):
            weights[k] += glide * (wanted[k] - weights[k])
