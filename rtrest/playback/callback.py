"""The compiled output callback, which reads every source and runs the renderer."""

from functools import cache, partial
from typing import Any

import numba
import numpy as np

from rtrest.core import ring
from rtrest.core.audio import Floats
from rtrest.core.channel_layout import MAX_SPEAKERS
from rtrest.core.jit import cached, keyed_by, source_stamp
from rtrest.core.pointers import pointer, resident_zeros
from rtrest.devices.callback import (
    OUTPUT_UNDERFLOW,
    PROTOTYPE,
    open_stream,
    signature,
)
from rtrest.devices.watchdog import Opener
from rtrest.dsp import downmix
from rtrest.playback import feed, jitter_buffer
from rtrest.playback.sounds import CLIP
from rtrest.reverb import engine

PA_CONTINUE = 0
PART_FRAMES = jitter_buffer.MAX_READ_FRAMES

STATE = np.dtype(
    [
        ("sources", "f4", (PART_FRAMES, engine.COLUMNS)),
        ("sound", "f4", PART_FRAMES * MAX_SPEAKERS),
        ("mono", "f4", PART_FRAMES),
        ("slots", feed.SLOT, CLIP + 1),
        ("engine", "i8"),  # the address of the engine's record
        ("underflows", "i8"),
        ("input_ring", "i8"),  # in a duplex stream, the address of the ring that gets its input
    ]
)


class OutputCallback:
    """Holds the state of the output callback, which renders an engine's sources."""

    def __init__(self, rendering: engine.Engine) -> None:
        self.engine, self._state = rendering, resident_zeros(1, STATE)
        self._record = self._state[0]
        self._record["engine"] = rendering.state.ctypes.data
        self.slots = self._record["slots"]
        self._callback = compiled_output()

    @property
    def underflows(self) -> int:
        """How often the stream has lost audio."""
        return int(self._record["underflows"])

    def opener(self, latency_s: float) -> Opener:
        """Return a function that opens an output stream, which plays the feeds."""
        callback, state = self._callback, self._state
        return partial(open_stream, "output", callback, state, channels=2, latency_s=latency_s)

    def duplex_opener(self, into: ring.Ring, channels: int, latency_s: float) -> Opener:
        """Return the same for a duplex stream, which also writes its input channels to a ring."""
        self._record["input_ring"] = into.address
        callback, state, counts = self._callback, self._state, (channels, 2)
        return partial(open_stream, "duplex", callback, state, channels=counts, latency_s=latency_s)

    def render(self, frames: int) -> Floats:
        """Call the callback as a stream would, and return its frames × 2."""
        out = np.empty((frames, 2), np.float32)
        call = PROTOTYPE(self._callback.address)
        call(None, out.ctypes.data, frames, None, 0, self._state.ctypes.data)
        return out


@cache
def compiled_output() -> Any:
    stamp = engine.stamp() ^ source_stamp(feed.claim, jitter_buffer.read, ring.write)

    def callback(heard: Any, played: Any, frames: int, _: Any, flags: int, record: Any) -> int:
        s, count = numba.carray(record, 1)[0], numba.intp(frames)
        s.underflows += flags & OUTPUT_UNDERFLOW > 0
        if s.input_ring:
            channels = ring.opened(s.input_ring)[0][0].channels
            ring.write(s.input_ring, numba.carray(heard, (count, channels)))
        state = numba.carray(pointer(s.engine), 1, engine.STATE)
        sources, out = s.sources, numba.carray(played, (count, 2))
        for start in range(0, count, PART_FRAMES):
            size, frame = min(count - start, PART_FRAMES), state[0].frames + state[0].filled
            for column in range(engine.COLUMNS):
                if column >= engine.CLIP_LEFT or state[0].is_used[column]:
                    sources[:size, column] = 0
            for slot in s.slots:
                address = feed.claim(slot)
                if not address:
                    continue
                one = numba.carray(pointer(address), 1, feed.FEED)[0]
                s.sound[: size * one.width] = 0
                sound = feed.frames_of(s.sound, size, one.width)
                if one.jitter_buffer:
                    jitter_buffer.read(one.jitter_buffer, frame, one.channels, sound)
                is_over = feed.finish(slot, one, frame, sound)
                if one.downmix:
                    mixing = numba.carray(pointer(one.downmix), 1, downmix.STATE)
                    downmix.process(mixing, sound, s.mono[:size])
                    sound = feed.frames_of(s.mono, size, 1)
                for channel in range(sound.shape[1]):
                    for n in range(size):
                        sources[n, one.voices[channel]] += sound[n, channel]
                if is_over:
                    feed.release(slot)
            engine.process(state, sources[:size], out[start : start + size])
        keyed_by(stamp)
        return PA_CONTINUE

    return cached(partial(numba.cfunc, signature(STATE)), callback)
