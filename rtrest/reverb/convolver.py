"""Partitioned convolution of the reverberation bus with a room's binaural impulse response.

`engine` calls `process` once per block. The response is cut into partitions of three sizes, small
ones first. The first partition of each size starts one partition length into the response, which
hides the time needed to buffer its input. The spectral products of a large partition are spread
over many blocks, so that every block costs about the same.

Each room keeps its own input history. When the room changes, the input is crossfaded to the new
room, and the old room rings out undisturbed.

The two ears are the real and the imaginary part of one complex signal. A spectrum holds all real
parts and then all imaginary parts, with the bins in the permuted order that the FFT leaves.
"""

import math
from typing import Any

import numba
import numpy as np

from rtrest.core.atomics import barrier, fence
from rtrest.core.audio import Floats
from rtrest.core.jit import kernel, kernel_part
from rtrest.core.lanes import LANES, add_times, load, store
from rtrest.core.pointers import pointer, resident_zeros

SIZES, GROWTH = 3, 8  # the partitions are 1, 8 and 64 blocks long
LARGEST_IN_BLOCKS = GROWTH ** (SIZES - 1)
MAX_BLOCK = 256
MAX_PARTITION = MAX_BLOCK * LARGEST_IN_BLOCKS
MAX_ROOMS = 8  # the most rooms that can sound at once
FADE_S = 0.1

ROOM = np.dtype(
    [
        ("counts", "i8", SIZES),  # the number of partitions of each size
        ("responses", "i8", SIZES),  # the addresses of the partitions' spectra
        # The addresses of ring buffers with one input spectrum per partition.
        ("inputs", "i8", SIZES),
        ("sounding", "i8", SIZES),  # the addresses of one flag per input spectrum; 0 means silence
        ("recent", "i8"),  # the address of a ring buffer of input, one largest partition long
        ("in_use", "i8"),
        ("length", "i8"),  # the frames that an input takes to die away
        ("last_input", "i8"),  # the frame at which the last non-silent block ended
    ]
)
STATE = np.dtype(
    [
        ("sums", "f4", 8 * MAX_PARTITION),  # each size's output spectrum, at an offset of 4 × size
        ("tail", "f4", 4 * MAX_PARTITION),  # a ring buffer of future output for each ear
        ("twiddles", "f4", 4 * MAX_PARTITION),  # each FFT stage's factors, at an offset of 2 × span
        ("matrix", "f4", 2 * LANES * LANES),  # the DFT matrix for one SIMD vector
        ("offered", "i8"),  # the address of the newest room, set by `Engine.load_room`
        ("claimed", "i8"),  # a hazard pointer: the address of the room that the kernel is adopting
        ("rooms", "i8", MAX_ROOMS),  # the addresses of the sounding rooms, newest first
        ("changed", "i8"),  # the frame at which the newest room began to fade in
        ("fade_frames", "i8"),
        ("summed", "i8", SIZES),  # whether each spectrum in `sums` has been added to
    ]
)


def prepare(state: Any, sample_rate: int, block: int) -> None:
    """Fill in the tables of a record of `STATE`."""
    state["fade_frames"] = block * math.ceil(FADE_S * sample_rate / block)
    span = LANES
    while span <= block * LARGEST_IN_BLOCKS:
        turns = np.exp(-1j * np.pi * np.arange(span) / span)
        state["twiddles"][2 * span : 4 * span] = np.concatenate([turns.real, turns.imag])
        span *= 2
    turns = np.exp(-2j * np.pi * np.outer(np.arange(LANES), np.arange(LANES)) / LANES)
    state["matrix"] = np.concatenate([turns.real, turns.imag], axis=None)


class Partitions:
    """A response of 2 × samples, as spectra for the kernel. Its first block is ignored."""

    def __init__(self, ears: Floats, state: Any, block: int) -> None:
        self._header = np.zeros(1, ROOM)
        self._arrays: list[np.ndarray] = []
        header = self._header[0]
        for index in range(SIZES):
            size = block * GROWTH**index
            part = ears[:, size : None if index == SIZES - 1 else size * GROWTH]
            count = max(math.ceil(part.shape[1] / size), 1)
            spectra = self._allocate(count * 4 * size).reshape(count, 2, 2 * size)
            part = np.pad(part / (2 * size), ((0, 0), (0, count * size - part.shape[1])))
            spectra[:, :, :size] = part.reshape(2, count, size).swapaxes(0, 1)
            _transform_all(state, spectra.reshape(count, -1))
            header["counts"][index], header["responses"][index] = count, spectra.ctypes.data
            header["inputs"][index] = self._allocate(spectra.size).ctypes.data
            header["sounding"][index] = self._allocate(count, np.uint8).ctypes.data
        header["recent"] = self._allocate(size).ctypes.data
        header["length"] = (count + 2) * size
        header["last_input"] = -header["length"]
        self.address: int = self._header.ctypes.data

    def may_be_freed(self, state: Any) -> bool:
        """Return whether the kernel has finished with this room. A newer one must be offered."""
        barrier()
        claimed = state["claimed"] == self.address
        barrier()
        return not (claimed or self._header[0]["in_use"])

    def _allocate(self, count: int, dtype: Any = np.float32) -> np.ndarray:
        self._arrays.append(resident_zeros(count, dtype))
        return self._arrays[-1]


@kernel_part
def process(s: Any, frame: int, block: int, bus: Floats, out: Floats, stride: int) -> None:
    """Add the reverberation of the block that starts at `frame` to `out`.

    In `out`, the right ear starts `stride` samples after the left ear.
    """
    _change_rooms(s, frame)
    for index in range(MAX_ROOMS):
        if s.rooms[index]:
            room = numba.carray(pointer(s.rooms[index]), 1, ROOM)[0]
            _take_input(s, room, index, frame, block, bus)
            for size_index in range(SIZES):
                _multiply(s, room, size_index, frame, block)
    ring = 2 * block * LARGEST_IN_BLOCKS
    for ear in range(2):
        for n in range(0, block, LANES):
            at, to = ear * ring + frame % ring + n, ear * stride + n
            coming = load(s.tail, at)
            store(out, to, load(out, to) + coming)
            store(s.tail, at, coming - coming)
    for index in range(SIZES):
        size = block * GROWTH**index
        if (frame + block) % size == 0 and s.summed[index]:
            s.summed[index] = False
            _overlap_add(s, size, frame + block, ring)


@kernel_part
def _change_rooms(s: Any, frame: int) -> None:
    """Drop the rooms that have died away, and adopt the offered room once a change is allowed."""
    fading, kept = frame < s.changed + s.fade_frames, 0
    pause = 0
    for index in range(MAX_ROOMS):
        address = s.rooms[index]
        if address:
            room = numba.carray(pointer(address), 1, ROOM)[0]
            rings = frame < room.last_input + room.length
            if index <= fading or rings:
                s.rooms[kept] = address
                kept += 1
                if index == 0 and rings:  # space the changes, so that the list never fills
                    pause = room.length // (MAX_ROOMS - 2)
            else:
                room.in_use = False
    for index in range(kept, MAX_ROOMS):
        s.rooms[index] = 0
    offered = s.offered
    is_time = not fading and frame >= s.changed + pause and kept < MAX_ROOMS
    if offered == s.rooms[0] or not (is_time or kept == 0):
        return
    s.claimed = offered
    fence()
    if s.offered == offered:  # otherwise the room may have been freed before it was claimed
        numba.carray(pointer(offered), 1, ROOM)[0].in_use = True
        for index in range(kept, 0, -1):
            s.rooms[index] = s.rooms[index - 1]
        s.rooms[0] = offered
        s.changed = frame if pause else frame - s.fade_frames  # after silence, no fade is needed
        fence()


@kernel_part
def _take_input(s: Any, room: Any, index: int, frame: int, block: int, bus: Floats) -> None:
    """Store the room's input. The newest room gets the whole bus, except during a crossfade."""
    largest = block * LARGEST_IN_BLOCKS
    recent = numba.carray(pointer(room.recent), largest, np.float32)[frame % largest :]
    fading, heard = frame < s.changed + s.fade_frames, False
    for n in range(block):
        share = np.float32(index == 0)
        if fading and index < 2:
            done = (frame + n - s.changed) / s.fade_frames
            done = done * done * (3 - 2 * done)
            share = np.float32(1 - done if index else done)
        recent[n] = share * bus[n]
        heard |= recent[n] != 0
    if heard:
        room.last_input = frame + block


@kernel_part
def _multiply(s: Any, room: Any, index: int, frame: int, block: int) -> None:
    """Accumulate this block's part of the spectral products for one partition size."""
    steps, count = GROWTH**index, room.counts[index]
    size = block * steps
    newest, step = frame // size, frame // block % steps
    responses = numba.carray(pointer(room.responses[index]), (count, 4 * size), np.float32)
    inputs = numba.carray(pointer(room.inputs[index]), (count, 4 * size), np.float32)
    sounding = numba.carray(pointer(room.sounding[index]), count, np.uint8)
    if step == steps - 1:  # the newest input partition is complete, so it can be transformed
        sounding[newest % count] = room.last_input > newest * size
        if sounding[newest % count]:
            largest, spectrum = block * LARGEST_IN_BLOCKS, inputs[newest % count]
            recent = numba.carray(pointer(room.recent), largest, np.float32)
            spectrum[:] = 0
            for n in range(0, size, LANES):
                store(spectrum, n, load(recent, newest * size % largest + n))
            _transform(s, spectrum)
    sums, points = s.sums[4 * size :], 2 * size
    for partition in range(steps - 1 - step, count, steps):
        past = (newest - partition) % count
        if sounding[past]:
            s.summed[index] = True
            x, h = inputs[past], responses[partition]
            for re in range(0, points, LANES):
                im = re + points
                x_re, x_im, h_re, h_im = load(x, re), load(x, im), load(h, re), load(h, im)
                store(sums, re, load(sums, re) + x_re * h_re - x_im * h_im)
                store(sums, im, load(sums, im) + x_re * h_im + x_im * h_re)


@kernel_part
def _overlap_add(s: Any, size: int, start: int, ring: int) -> None:
    spectrum = s.sums[4 * size : 8 * size]
    _transform_back(s, spectrum)
    for ear in range(2):
        for n in range(0, 2 * size, LANES):
            at = ear * ring + ((start + n) & (ring - 1))
            store(s.tail, at, load(s.tail, at) + load(spectrum, 2 * size * ear + n))
    spectrum[:] = 0


@kernel
def _transform_all(s: Any, signals: Floats) -> None:
    for index in range(len(signals)):
        _transform(s, signals[index])


@kernel_part
def _transform(s: Any, x: Floats) -> None:
    """Run an in-place radix-2 FFT by decimation in frequency, since numba has no FFT."""
    points = len(x) // 2
    span = points // 2
    while span >= LANES:
        for start in range(0, points, 2 * span):
            for k in range(0, span, LANES):
                a, b = start + k, start + k + span
                cos, sin = load(s.twiddles, 2 * span + k), load(s.twiddles, 3 * span + k)
                a_re, a_im, b_re, b_im = (
                    load(x, a),
                    load(x, a + points),
                    load(x, b),
                    load(x, b + points),
                )
                store(x, a, a_re + b_re)
                store(x, a + points, a_im + b_im)
                store(x, b, (a_re - b_re) * cos - (a_im - b_im) * sin)
                store(x, b + points, (a_re - b_re) * sin + (a_im - b_im) * cos)
        span //= 2
    _transform_vectors(s, x[:points], x[points:])


@kernel_part
def _transform_back(s: Any, x: Floats) -> None:
    """Run the inverse of `_transform`, without dividing by the number of points."""
    points, span = len(x) // 2, LANES
    _transform_vectors(s, x[points:], x[:points])  # swapping re and im gives the inverse DFT
    while span < points:
        for start in range(0, points, 2 * span):
            for k in range(0, span, LANES):
                a, b = start + k, start + k + span
                cos, sin = load(s.twiddles, 2 * span + k), load(s.twiddles, 3 * span + k)
                b_re = load(x, b) * cos + load(x, b + points) * sin
                b_im = load(x, b + points) * cos - load(x, b) * sin
                a_re, a_im = load(x, a), load(x, a + points)
                store(x, a, a_re + b_re)
                store(x, a + points, a_im + b_im)
                store(x, b, a_re - b_re)
                store(x, b + points, a_im - b_im)
        span *= 2


@kernel_part
def _transform_vectors(s: Any, re: Floats, im: Floats) -> None:
    """Run the FFT stages that fall within one SIMD vector, as a product with the DFT matrix."""
    zero = load(s.matrix, LANES * LANES)  # the sines of the first row are all zero
    for start in range(0, len(re), LANES):
        re_cos = re_sin = im_cos = im_sin = zero
        for n in range(LANES):
            cos, sin = load(s.matrix, n * LANES), load(s.matrix, (LANES + n) * LANES)
            re_cos = add_times(re_cos, cos, re, start + n)
            re_sin = add_times(re_sin, sin, re, start + n)
            im_cos = add_times(im_cos, cos, im, start + n)
            im_sin = add_times(im_sin, sin, im, start + n)
        store(re, start, re_cos - im_sin)
        store(im, start, re_sin + im_cos)
