"""Mixes a sound's channels down to one, by their layout. Files, arrays and inputs all use this.

The result is the mean of the two sides of the standard stereo downmix. A miswired cable inverts one
channel, and then that mean would be silence. So while the sides are opposed, the right one is
inverted back.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from rtrest.core.audio import MAX_CHANNELS, Floats
from rtrest.core.channel_layout import UNNAMED, Layout, stereo_gains
from rtrest.core.jit import kernel, kernel_part

MEMORY_S = 0.3  # the time constant of the correlation between the sides
# The sides are opposed once their correlation has been under OPPOSED for PROOF_S, or at once if it
# is under INVERTED. They stay so up to RELEASED, which wide music is above.
INVERTED, OPPOSED, RELEASED, PROOF_S = -0.9999, -0.8, -0.6, 0.03
TURN_S = 0.005  # the time in which the sign glides from one end to the other
ONSET_RATIO = 100.0  # after a rise in energy by this factor it jumps, since no click can be heard
PIECE_S = 0.05  # the sign is chosen for this much at once, so that it is right from an onset on

POLARITY = np.dtype(
    [
        ("left_energy", "f8"),
        ("right_energy", "f8"),
        ("product", "f8"),
        ("opposed_s", "f8"),
        ("is_inverted", "i8"),
        ("inversion", "f8"),  # glides from 0 to 1 as the right side's sign goes from 1 to −1
    ]
)
PIECE_FRAMES = 4096
STATE = np.dtype(
    [
        ("sides", "f4", (2, PIECE_FRAMES)),
        ("gains", "f4", (MAX_CHANNELS, 3)),  # to the left side, to the right side, and to neither
        ("polarity", POLARITY, 1),
        ("sample_rate", "f8"),
    ]
)


def mix_down(audio: Floats, sample_rate: int, layout: Layout | None = None) -> Floats:
    """Return frames × channels as one channel, in one dimension.

    `layout` is that of the file's `AudioReader`. Without it, the channels are in the usual order.
    """
    return next(mixed_down([audio], sample_rate, layout or (UNNAMED,) * audio.shape[1]))


def mixed_down(blocks: Iterable[Floats], sample_rate: int, layout: Layout) -> Iterator[Floats]:
    """Yield each block of a sound as `mix_down` would return it."""
    state = new_state(sample_rate, layout)
    for block in blocks:
        out = np.empty(len(block), np.float32)
        process(state, np.require(block, np.float32, ["C", "W"]), out)
        yield out


def new_state(sample_rate: int, layout: Layout) -> np.ndarray:
    """Return the state of `process`, as an array of one record."""
    state = np.zeros(1, STATE)
    state["sample_rate"] = sample_rate
    for index, (left, right) in enumerate(stereo_gains(layout)):
        # What is on both sides, such as a film's dialogue, must not be inverted on one of them.
        state["gains"][0, index] = (0, 0, left) if left == right else (left / 2, right / 2, 0)
    return state


@kernel
def process(state: Any, block: Floats, out: Floats) -> None:
    """Mix frames × channels into `out`. It allocates nothing."""
    s = state[0]
    size = min(round(PIECE_S * s.sample_rate), PIECE_FRAMES)
    for start in range(0, len(out), size):
        count = min(size, len(out) - start)
        left, right = s.sides[0, :count], s.sides[1, :count]
        for n in range(count):
            to_left = to_right = to_neither = np.float32(0)
            for channel in range(block.shape[1]):
                sample = block[start + n, channel]
                to_left += s.gains[channel, 0] * sample
                to_right += s.gains[channel, 1] * sample
                to_neither += s.gains[channel, 2] * sample
            left[n], right[n], out[start + n] = to_left, to_right, to_neither
        align_polarity(s.polarity[0], left, right, s.sample_rate)
        for n in range(count):
            out[start + n] += left[n] + right[n]


@kernel_part
def align_polarity(s: Any, left: Floats, right: Floats, sample_rate: float) -> None:
    """Invert `right` in place while it is opposed to `left`. `s` is a record of `POLARITY`."""
    left_energy = right_energy = product = 0.0
    for n in range(len(left)):
        left_energy += left[n] * left[n]
        right_energy += right[n] * right[n]
        product += left[n] * right[n]
    if not 0 < left_energy + right_energy < math.inf:  # neither silence nor NaN is evidence
        return
    elapsed_s = len(left) / sample_rate
    keep = math.exp(-elapsed_s / MEMORY_S)
    is_onset = left_energy + right_energy > ONSET_RATIO * (s.left_energy + s.right_energy)
    s.left_energy = keep * s.left_energy + left_energy + 1e-30
    s.right_energy = keep * s.right_energy + right_energy + 1e-30
    s.product = keep * s.product + product + 1e-30
    correlation = s.product / math.sqrt(s.left_energy * s.right_energy)
    s.opposed_s = s.opposed_s + elapsed_s if correlation < OPPOSED else 0.0
    is_proven = s.opposed_s >= PROOF_S or correlation < INVERTED
    s.is_inverted = is_proven or (s.is_inverted and correlation < RELEASED)
    if is_onset:
        s.inversion = s.is_inverted
    if s.is_inverted or s.inversion:
        step = (1 if s.is_inverted else -1) / (TURN_S * sample_rate)
        for n in range(len(right)):
            s.inversion = min(max(s.inversion + step, 0.0), 1.0)
            right[n] *= 1 - 2 * s.inversion
