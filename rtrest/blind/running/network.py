"""The continuous path's network, which turns features into readings. PyTorch only trains it.

Each octave goes through the same layers: four causal convolutions that halve the frame rate, then
a recurrent layer. In between, each octave gets a summary of all. A second recurrent layer weighs
the octaves against each other, and says what is heard. `training/model.py` is the same network in
PyTorch; the layers' sizes are read from the weights.
"""

import math
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtrest.blind.running.features import OCTAVES
from rtrest.blind.running.outputs import FLAGS, LEVEL_SCALE_DB, Flags, Reading
from rtrest.core.audio import Floats
from rtrest.core.jit import kernel, vector_kernel, vector_part
from rtrest.core.lanes import LANES, add_times, load, store

WEIGHTS_PATH = Path(__file__).with_name("network.npz")
LAPLACE_TO_SIGMA = 1.3  # from the mean absolute error that it learns, to a standard deviation
ONE, HALF = np.float32(1), np.float32(0.5)


class Weights(NamedTuple):
    """On disk each layer is inputs × outputs, with its bias as a last row. Here it is packed."""

    to_20_ms: Floats
    to_40_ms: Floats
    fast_gather: Floats
    fast_spread: Floats
    to_80_ms: Floats
    to_160_ms: Floats
    slow_gather: Floats
    slow_spread: Floats
    octave_bias: Floats  # an embedding, which tells the shared layers their octave
    octave_drive: Floats
    octave_memory: Floats
    octaves_to_room: Floats
    summary_to_room: Floats
    room_drive: Floats
    room_memory: Floats
    from_octave: Floats
    from_room: Floats
    octave_out: Floats
    room_head: Floats
    error_out: Floats
    levels_out: Floats
    flags_out: Floats


class NetworkState(NamedTuple):
    """The state between steps: each convolution's last two frames, and both recurrent states."""

    to_20_ms: Floats
    to_40_ms: Floats
    to_80_ms: Floats
    to_160_ms: Floats
    octave_memory: Floats
    room_memory: Floats


@cache
def load_weights() -> Weights:
    with np.load(WEIGHTS_PATH, allow_pickle=False) as layers:
        packed = {name: _pack(layers[name]) for name in Weights._fields}
        bias = layers["octave_bias"].astype(np.float32).reshape(1, -1)
    return Weights(**packed | {"octave_bias": bias})


def _pack(layer: Floats) -> Floats:
    """Rearrange inputs × outputs into panels of LANES outputs, filling the last with zeros."""
    padded = np.pad(layer.astype(np.float32), ((0, 0), (0, -layer.shape[1] % LANES)))
    return np.ascontiguousarray(padded.reshape(len(layer), -1, LANES).swapaxes(0, 1))


class Network:
    def __init__(self, octaves_heard: int) -> None:
        """Start with an empty state. Readings leave out the octaves beyond `octaves_heard`."""
        w = self._weights = load_weights()
        self._rows = 1 + octaves_heard
        convolutions = w.to_20_ms, w.to_40_ms, w.to_80_ms, w.to_160_ms
        shapes = [(2 * OCTAVES, layer.shape[1] // 4) for layer in convolutions]
        shapes += (OCTAVES, w.octave_memory.shape[1] - 1), (1, w.room_memory.shape[1] - 1)
        self._past = NetworkState(*(np.zeros(shape, np.float32) for shape in shapes))

    def run(self, features: Floats, times_s: Sequence[float]) -> list[Reading]:
        """Return a reading for each time. `features` is frames × octaves × features."""
        rts, levels_db, flags = _in_units(
            *_run(features, self._weights, self._past), LEVEL_SCALE_DB
        )
        parts = (
            *rts[..., : self._rows],
            *levels_db,
            map(Flags._make, flags[:, : len(FLAGS)].tolist()),
        )
        return list(map(Reading, times_s, *parts))


@kernel
def _in_units(
    by_octave: Floats, errors: Floats, levels: Floats, logits: Floats, scale_db: float
) -> tuple[Floats, Floats, Floats]:
    """Return the RTs and the levels, each as values and errors for each step, and the flags."""
    steps, octaves = len(errors), len(by_octave) // len(errors)
    rts, levels_db = np.empty((2, steps, 1 + octaves)), np.empty((2, steps, 2 + octaves))
    flags = np.empty(logits.shape)
    for step in range(steps):
        for octave in range(octaves):
            log_rt, log_error, c50, c50_error = by_octave[step * octaves + octave, :4]
            levels_db[0, step, 2 + octave] = scale_db * (levels[step, 1] + c50)
            levels_db[1, step, 2 + octave] = LAPLACE_TO_SIGMA * scale_db * math.exp(c50_error)
            rts[0, step, 1 + octave] = math.exp(log_rt)
            rts[1, step, 1 + octave] = LAPLACE_TO_SIGMA * math.exp(log_error)
        rts[0, step, 0] = (rts[0, step, 3] + rts[0, step, 4]) / 2  # 500 Hz and 1 kHz
        rts[1, step, 0] = LAPLACE_TO_SIGMA * math.exp(errors[step, 0])
        for n in range(2):
            levels_db[0, step, n] = scale_db * levels[step, n]
            levels_db[1, step, n] = LAPLACE_TO_SIGMA * scale_db * math.exp(levels[step, 2 + n])
        for n in range(logits.shape[1]):
            flags[step, n] = 1 / (1 + math.exp(-logits[step, n]))
    return rts, levels_db, flags


@vector_kernel
def _run(features: Floats, w: Weights, past: NetworkState) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the four output layers. The first has a row for each octave of each step."""
    count = features.shape[1]
    x = features.reshape(-1, features.shape[2])  # a row for each octave of each frame
    x = _relu(_dense(_in_fours(x, past.to_20_ms), w.to_20_ms))
    x = _trim(_dense(_in_fours(x, past.to_40_ms), w.to_40_ms), past.to_80_ms.shape[1])
    _share(x, count, w.fast_gather, w.fast_spread)
    x = _relu(_dense(_in_fours(x, past.to_80_ms), w.to_80_ms))
    x = _dense(_in_fours(x, past.to_160_ms), w.to_160_ms)
    summary = _share(x, count, w.slow_gather, w.slow_spread)

    _add(x.reshape(len(summary), -1), w.octave_bias)
    octaves = _recur(_dense(x, w.octave_drive), w.octave_memory, past.octave_memory)
    heard = _dense(octaves.reshape(len(summary), -1), w.octaves_to_room)
    heard = _relu(_add(heard, _dense(summary, w.summary_to_room)))
    room = _recur(_dense(heard, w.room_drive), w.room_memory, past.room_memory)

    hidden = _relu(_add(_dense(octaves, w.from_octave), _dense(room, w.from_room)))
    head = _relu(_dense(room, w.room_head))
    return (
        _dense(hidden, w.octave_out),
        _dense(head, w.error_out),
        _dense(head, w.levels_out),
        _dense(head, w.flags_out),
    )


@vector_part
def _share(x: Floats, octaves: int, gather: Floats, spread: Floats) -> Floats:
    """Give each octave a summary of all, in place, and return the summary."""
    summary = _relu(_dense(x.reshape(len(x) // octaves, -1), gather))
    _relu(_add(x, _dense(summary, spread)))
    return summary


@vector_part
def _dense(x: Floats, panels: Floats) -> Floats:
    """Apply a packed layer. At this size BLAS would spend most of its time packing the matrix.

    Each sum runs in one order, too, so the result does not depend on how many steps come at once.
    """
    (rows, inputs), width = x.shape, len(panels) * LANES
    y, whole = np.empty((rows, width), np.float32), rows - rows % 6
    for panel in range(len(panels)):
        first = panel * (inputs + 1) * LANES
        bias = load(panels, first + inputs * LANES)
        for row in range(0, whole, 6):  # six rows' sums fill twelve of AVX2's sixteen registers
            a = b = c = d = e = f = bias
            for i in range(inputs):
                w, at = load(panels, first + i * LANES), row * inputs + i
                a, b = add_times(a, w, x, at), add_times(b, w, x, at + inputs)
                c, d = add_times(c, w, x, at + 2 * inputs), add_times(d, w, x, at + 3 * inputs)
                e, f = add_times(e, w, x, at + 4 * inputs), add_times(f, w, x, at + 5 * inputs)
            for n, sums in enumerate((a, b, c, d, e, f)):
                store(y, (row + n) * width + panel * LANES, sums)
        for row in range(whole, rows):
            a = bias
            for i in range(inputs):
                a = add_times(a, load(panels, first + i * LANES), x, row * inputs + i)
            store(y, row * width + panel * LANES, a)
    return y


@vector_part
def _trim(x: Floats, width: int) -> Floats:
    """Return `x` without the zeros that filled up the last panel."""
    y = np.empty((len(x), width), np.float32)
    for row in range(len(x)):
        _copy(y[row], x[row])
    return y


@vector_part
def _copy(into: Floats, source: Floats) -> None:
    """Copy a row. An assignment to a slice would take seconds to compile."""
    for i in range(len(into)):
        into[i] = source[i]


@vector_part
def _add(x: Floats, y: Floats) -> Floats:
    """Add in place. Each row of `y` serves an equal share of the rows of `x`."""
    for row in range(len(x)):
        into, added = x[row], y[row * len(y) // len(x)]
        for i in range(len(into)):
            into[i] += added[i]
    return x


@vector_part
def _relu(x: Floats) -> Floats:
    flat = x.reshape(-1)
    for i in range(len(flat)):
        flat[i] = max(flat[i], np.float32(0))
    return x


@vector_part
def _in_fours(x: Floats, past: Floats) -> Floats:
    """Join every second frame with the three before it. Keep the last two frames in `past`."""
    count, width = len(past) // 2, x.shape[1]
    fours = np.empty((len(x) // 2, 4 * width), np.float32)
    for row in range(len(fours)):
        first = (2 * (row // count) - 2) * count + row % count
        for tap in range(4):
            at = first + tap * count
            _copy(fours[row, tap * width : (tap + 1) * width], x[at] if at >= 0 else past[at])
    for row in range(len(past)):
        _copy(past[row], x[row - len(past)])
    return fours


@vector_part
def _recur(drive: Floats, from_state: Floats, state: Floats) -> Floats:
    """Run a gated recurrent unit, and return its state after each step."""
    rows, size = state.shape
    states = np.empty((len(drive), size), np.float32)
    for first in range(0, len(drive), rows):
        own = _dense(state, from_state)
        for row in range(rows):
            new, old = drive[first + row].reshape(3, size), own[row].reshape(3, size)
            kept = state[row]
            for i in range(size):
                reset, keep = _logistic(new[0, i] + old[0, i]), _logistic(new[1, i] + old[1, i])
                candidate = _tanh(new[2, i] + reset * old[2, i])
                kept[i] = candidate + keep * (kept[i] - candidate)
            _copy(states[first + row], kept)
    return states


@vector_part
def _logistic(x: np.float32) -> np.float32:
    return HALF + HALF * _tanh(HALF * x)


@vector_part
def _tanh(x: np.float32) -> np.float32:
    """Return tanh within 1e-5, by Lambert's continued fraction. Unlike `exp`, it can use SIMD."""
    f = np.float32
    x = min(max(x, f(-7)), f(7))
    s = x * x
    above = f(34459425) + s * (f(4729725) + s * (f(135135) + s * (f(990) + s)))
    below = f(34459425) + s * (f(16216200) + s * (f(945945) + s * (f(13860) + s * f(45))))
    return min(max(x * above / below, -ONE), ONE)
