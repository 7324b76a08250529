"""The compiled PortAudio callbacks for playback, and the functions that open their streams.

The output callback reads every source and runs the renderer. The input callback copies a device's
audio into a ring buffer for `input_feed`.
"""

from functools import cache, partial
from typing import Any

import numba
import numpy as np

from rtrest.core import ring
from rtrest.core.audio import Ears, Floats
from rtrest.core.jit import cached, source_stamp
from rtrest.core.pointers import pointer, resident_zeros
from rtrest.devices.callback import (
    INPUT_OVERFLOW,
    OUTPUT_UNDERFLOW,
    PROTOTYPE,
    open_stream,
    signature,
)
from rtrest.devices.watchdog import Opener
from rtrest.playback import feed
from rtrest.reverb import engine
from rtrest.reverb.source import MAX_SOURCES

PART_FRAMES = 256

STATE = np.dtype(
    [
        ("sources", "f4", (PART_FRAMES, MAX_SOURCES)),
        ("sound", "f4", PART_FRAMES),
        ("slots", feed.SLOT, MAX_SOURCES),
        ("engine", "i8"),  # the address of the engine's record
        ("channels", "i8"),  # a duplex stream's input channel count, or 0 to play the feeds
        ("ears", "i8", 2),  # the input channels that become the first two sources
        ("losses", "i8"),
    ]
)


class Output:
    """Holds the state of the output callback, which renders an engine's sources."""

    def __init__(self, rendering: engine.Engine) -> None:
        self.engine, self._state = rendering, resident_zeros(1, STATE)
        self._record = self._state[0]
        self._record["engine"] = rendering.state.ctypes.data
        self.slots = self._record["slots"]
        self._callback = compiled_output()
        self._unflagged_losses = 0

    @property
    def losses(self) -> int:
        """How often the stream has lost audio."""
        return int(self._record["losses"]) + self._unflagged_losses

    def count_loss(self) -> None:
        """Count a loss that PortAudio did not flag."""
        self._unflagged_losses += 1

    def opener(self, latency_s: float) -> Opener:
        """Return a function that opens an output stream, which plays the feeds."""
        options = {"channels": 2, "latency": latency_s}
        return partial(open_stream, "output", self._callback, self._state, **options)

    def duplex_opener(self, channels: int, ears: Ears, latency_s: float) -> Opener:
        """Return a function that opens a duplex stream, which plays two of its input channels."""
        self._record["channels"], self._record["ears"] = channels, ears
        options = {"channels": (channels, 2), "latency": latency_s}
        return partial(open_stream, "duplex", self._callback, self._state, **options)

    def render(self, frames: int) -> Floats:
        """Call the callback as a stream would, and return its frames × 2."""
        out = np.empty((frames, 2), np.float32)
        call = PROTOTYPE(self._callback.address)
        call(None, out.ctypes.data, frames, None, 0, self._state.ctypes.data)
        return out


@cache
def compiled_output() -> Any:
    stamp = engine.stamp() ^ source_stamp(feed.read)  # part of numba's cache key

    def callback(heard: Any, played: Any, frames: int, _: Any, flags: int, record: Any) -> int:
        s, count = numba.carray(record, 1)[0], numba.intp(frames)
        s.losses += flags & (INPUT_OVERFLOW | OUTPUT_UNDERFLOW) > 0
        state = numba.carray(pointer(s.engine), 1, engine.STATE)
        block, out = numba.carray(heard, (count, s.channels)), numba.carray(played, (count, 2))
        sources = s.sources
        for start in range(0, count, PART_FRAMES):
            size = min(count - start, PART_FRAMES)
            for index in range(state[0].count):
                if s.channels:
                    for n in range(size):
                        sources[n, index] = block[start + n, s.ears[index]]
                else:
                    feed.read(s.slots, index, state[0].frames + state[0].filled, s.sound[:size])
                    for n in range(size):
                        sources[n, index] = s.sound[n]
            engine.process(state, sources[:size], out[start : start + size])
        return 0 * stamp  # paContinue

    return cached(partial(numba.cfunc, signature(STATE)), callback)


@cache
def compiled_input() -> Any:
    stamp = source_stamp(ring.write)

    def callback(heard: Any, _: Any, frames: int, __: Any, ___: int, record: Any) -> int:
        header = numba.carray(record, 1)
        block = numba.carray(heard, (numba.intp(frames), header[0].channels))
        ring.write(numba.int64(header.ctypes.data), block)
        return 0 * stamp

    return cached(partial(numba.cfunc, signature(ring.HEADER)), callback)


def input_opener(into: ring.Ring, latency_s: float) -> Opener:
    """Return a function that opens an input stream, which writes to a ring buffer."""
    options = {"channels": int(into.header[0]["channels"]), "latency": latency_s}
    return partial(open_stream, "input", compiled_input(), into.header, **options)
