"""Plays audio that arrives by another clock: from an input device, or from a program.

The audio is resampled at a ratio that keeps the buffer's low-water mark at a small margin. All the
sources that play channels of one buffer share its read position, so they stay sample-aligned.
"""

from typing import Any

import numba
import numpy as np

from rtrest.core.atomics import fence
from rtrest.core.audio import Floats
from rtrest.core.channel_layout import MAX_SPEAKERS
from rtrest.core.jit import kernel_part
from rtrest.core.lanes import LANES, add_times, load, store
from rtrest.core.pointers import pointer
from rtrest.core.ring import Ring
from rtrest.reverb.direct import sinc_table

MAX_READ_FRAMES = 256
TAPS, PHASES = 24, 256
ROW_TAPS = 2 * LANES  # a filter is padded to whole vectors
SPAN_FRAMES = MAX_READ_FRAMES + 2 * TAPS
RING_S = 2.0
FADE_S = 0.004  # this much is always held back, to fade out over an underrun
WINDOW_S = 2.0  # the low-water mark is the least that was buffered in this time
CORRECTION_TIME_S = 10.0
MAX_SPEED_CORRECTION = 0.001  # a pitch shift of 1.7 cents
MAX_EXCESS_S = 0.04  # if the low-water mark is this far over the margin, the excess is skipped
MAX_BACKLOG_S = 0.25  # a backlog that exceeds the longest block by this is skipped at once
# The margin grows after each underrun. A longer gap than MAX_LATE_S is a pause, and not jitter.
MARGIN_GROWTH, MAX_MARGIN_S, MAX_LATE_S = 1.5, 0.1, 0.25

STATE = np.dtype(
    [
        # Set from Python.
        ("sample_rate", "f8"),  # the input's rate
        ("ratio", "f8"),  # input frames per output frame
        ("written", "i8"),  # the address of the ring's frame counter
        ("samples", "i8"),  # the address of the ring's samples
        ("shape", "i8", 2),
        ("longest_block_s", "f8"),
        ("sinc", "f4", (PHASES + 1, ROW_TAPS)),
        # Kept by the callback.
        ("margin_s", "f8"),
        ("position", "f8"),  # in the ring; while negative, playing starts at the newest frame
        ("correction", "f8"),
        ("gain", "f8"),
        ("is_playing", "i8"),
        ("gap_s", "f8"),  # the time since an underrun
        ("filling_s", "f8"),  # the time since audio arrived after an underrun
        ("skip_s", "f8"),  # how much to skip once the sound has faded out
        ("window_s", "f8"),
        ("lowest_s", "f8"),
        ("underruns", "i8"),
        # The plan for the output's frames from `frame` on, which every channel follows.
        ("frame", "i8"),
        ("positions", "f8", MAX_READ_FRAMES),
        ("gains", "f4", MAX_READ_FRAMES),
        # Scratch space. The span has the channels that are read, and room for a last whole vector.
        ("span", "f4", SPAN_FRAMES * MAX_SPEAKERS + LANES),
        ("weights", "f4", ROW_TAPS),
        ("interpolated", "f4", LANES),
        ("zeros", "f4", LANES),
        ("between", "f4", 2),
    ]
)


class JitterBuffer:
    """Owns a `ring` that one producer writes, and the record by which the callback reads it."""

    def __init__(self, sample_rate: int, channels: int, margin_s: float) -> None:
        self.sample_rate, self.ring = sample_rate, Ring(round(RING_S * sample_rate), channels)
        self._state = np.zeros(1, STATE)
        self.address: int = self._state.ctypes.data
        record, header = self._state[0], self.ring.header[0]
        record["written"] = self.ring.header["written"].ctypes.data
        record["samples"] = header["samples"]
        record["shape"] = header["frames"], channels
        record["sample_rate"], record["margin_s"] = sample_rate, margin_s
        record["gap_s"], record["frame"] = np.inf, -1
        self.record = record

    @property
    def latency_s(self) -> float:
        """The least time for which a frame is buffered."""
        return float(self.record["margin_s"]) + FADE_S

    def set_output_rate(self, output_rate: int) -> None:
        """Prepare the resampler. The callback must not be reading at another rate."""
        if (ratio := self.sample_rate / output_rate) != self.record["ratio"]:
            self.record["ratio"] = ratio
            self.record["sinc"][:, :TAPS] = sinc_table(TAPS, PHASES, 8, stretch=max(ratio, 1))


@kernel_part
def read(address: int, frame: int, channels: Any, out: Floats) -> None:
    """Fill the zeros in `out` with some channels, for the output's frames from `frame` on."""
    s = numba.carray(pointer(address), 1, STATE)[0]
    if s.frame != frame:
        s.frame, written = frame, numba.carray(pointer(s.written), 1, np.int64)[0]
        fence()
        _plan(s, written, len(out))
    ring = numba.carray(pointer(s.samples), (s.shape[0], s.shape[1]), np.float32)
    width, first, stop = out.shape[1], 0, 0  # the frames of the ring that are in the span
    for n in range(len(out)):
        if not s.gains[n]:
            continue
        whole = int(s.positions[n])
        if whole + TAPS > stop:
            first, stop = whole, min(int(s.positions[len(out) - 1]) + TAPS, whole + SPAN_FRAMES)
            for at in range(stop - first):
                for column in range(width):
                    s.span[at * width + column] = ring[
                        (first + at) & (len(ring) - 1), channels[column]
                    ]
        _interpolate(s, s.positions[n] - whole, (whole - first) * width, width)
        for column in range(width):
            out[n, column] = s.gains[n] * s.interpolated[column]


@kernel_part
def _plan(s: Any, written: int, frames: int) -> None:
    """Work out the read position and the gain for each of the output's next frames."""
    if s.position < 0:
        s.position = written
    frame_s = s.ratio / s.sample_rate
    spare_s = (written - TAPS - s.position) / s.sample_rate - FADE_S - frames * frame_s
    if s.is_playing and spare_s < 0:
        s.is_playing, s.gap_s, s.filling_s, s.skip_s = False, 0.0, 0.0, 0.0
    if s.is_playing:
        _steer(s, spare_s, frames * frame_s)
    else:
        _refill(s, spare_s, frames * frame_s)
    if spare_s > MAX_BACKLOG_S + s.longest_block_s + s.margin_s:
        s.skip_s = spare_s - s.longest_block_s - 2 * s.margin_s
    for n in range(frames):
        step = frame_s / FADE_S if s.is_playing and not s.skip_s else -frame_s / FADE_S
        s.gain = min(max(s.gain + step, 0.0), 1.0)
        s.positions[n], s.gains[n] = s.position, s.gain * s.gain * (3 - 2 * s.gain)
        if s.gain:
            s.position += s.ratio * (1 + s.correction)
        elif s.skip_s:
            s.position += s.skip_s * s.sample_rate
            s.skip_s = s.window_s = 0.0


@kernel_part
def _refill(s: Any, spare_s: float, elapsed_s: float) -> None:
    """Resume once audio has been arriving for twice the margin, which covers the blocks' phase."""
    s.gap_s += elapsed_s
    if spare_s >= 0 and s.filling_s >= 2 * s.margin_s:
        if s.gap_s - s.filling_s < MAX_LATE_S:
            s.underruns += 1
            s.margin_s = max(min(MARGIN_GROWTH * s.margin_s, MAX_MARGIN_S), s.margin_s)
        s.is_playing, s.window_s, s.correction = True, 0.0, 0.0
    s.filling_s = s.filling_s + elapsed_s if spare_s >= 0 else 0.0


@kernel_part
def _steer(s: Any, spare_s: float, elapsed_s: float) -> None:
    """Follow the low-water mark, and after each window correct the speed or skip the excess."""
    s.lowest_s = min(s.lowest_s, spare_s) if s.window_s else spare_s
    s.window_s += elapsed_s
    if s.window_s >= WINDOW_S:
        s.window_s, excess_s = 0.0, s.lowest_s - s.margin_s
        if excess_s > MAX_EXCESS_S + s.margin_s:
            s.skip_s, excess_s = excess_s - s.margin_s, s.margin_s
        wanted = excess_s / CORRECTION_TIME_S
        s.correction = min(max(wanted, -MAX_SPEED_CORRECTION), MAX_SPEED_CORRECTION)


@kernel_part
def _interpolate(s: Any, fraction: float, start: int, width: int) -> None:
    """Store the frame that lies a fraction after a place in the span, one channel in each lane."""
    row = int(fraction * PHASES)
    s.between[0] = fraction * PHASES - row
    for i in range(0, ROW_TAPS, LANES):
        lower, upper = load(s.sinc, row * ROW_TAPS + i), load(s.sinc, (row + 1) * ROW_TAPS + i)
        store(s.weights, i, add_times(lower, upper - lower, s.between, 0))
    even = odd = load(s.zeros, 0)
    for i in range(0, TAPS, 2):
        even = add_times(even, load(s.span, start + i * width), s.weights, i)
        odd = add_times(odd, load(s.span, start + (i + 1) * width), s.weights, i + 1)
    store(s.interpolated, 0, even + odd)
