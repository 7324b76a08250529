"""The compiled input callback, which feeds the estimator's capture without entering Python.

`open_stream` hands a compiled callback to PortAudio, and `playback.callback` uses it too.
"""

import ctypes
import logging
from functools import cache, partial
from typing import Any

import numba
from numba import types

from rtrest.blind.capture import coarse
from rtrest.blind.capture.ring import Capture
from rtrest.core.jit import cached, source_stamp
from rtrest.devices.host import portaudio
from rtrest.devices.watchdog import Opener

INPUT_OVERFLOW, OUTPUT_UNDERFLOW = 2, 4  # PortAudio's flags
_POINTER, _SIZE = ctypes.c_void_p, ctypes.c_ulong
PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int, _POINTER, _POINTER, _SIZE, _POINTER, _SIZE, _POINTER)
NO_COMPILED_CALLBACK = "This sounddevice takes no compiled callback; a busy Python may lose audio."

log = logging.getLogger(__name__)


def signature(record: Any) -> Any:
    """Return the type of a callback: input, output, frames, times, flags and the user's data."""
    # numba's own `ulong` has 64 bits on Windows, where C's has 32.
    size = types.Integer.from_bitwidth(8 * ctypes.sizeof(_SIZE), signed=False)
    samples, data = types.CPointer(types.float32), types.CPointer(numba.from_dtype(record))
    return types.intc(samples, samples, size, types.voidptr, size, data)


@cache
def compiled_callback() -> Any:
    stamp = source_stamp(coarse.feed)  # a closure's values are part of numba's cache key

    def callback(samples: Any, _: Any, frames: int, __: Any, flags: int, record: Any) -> int:
        state = numba.carray(record, 1)
        if flags & INPUT_OVERFLOW:
            state[0].overflows += 1
        coarse.feed(state, numba.carray(samples, (numba.intp(frames), state[0].channels)))
        return 0 * stamp  # paContinue

    return cached(partial(numba.cfunc, signature(coarse.STATE)), callback)


def input_opener(capture: Capture, channels: int, latency_s: float | str) -> Opener:
    """Return a function that opens an input stream, whose callback feeds `capture`."""
    options = {"channels": channels, "latency": latency_s}
    return partial(open_stream, "input", compiled_callback(), capture.state, **options)


def open_stream(kind: str, callback: Any, state: Any, **options: Any) -> Any:
    """Open a stream whose compiled `callback` gets a pointer to the record `state`."""
    host, options = portaudio(), options | {"dtype": "float32"}
    if compiled := host.open_compiled(kind, callback.address, state.ctypes.data, **options):
        return compiled
    log.warning(NO_COMPILED_CALLBACK)
    call = PROTOTYPE(callback.address)

    def from_python(*arguments: Any) -> None:
        *blocks, frames, _, flags = arguments
        lost = INPUT_OVERFLOW * (kind != "output" and flags.input_overflow)
        lost |= OUTPUT_UNDERFLOW * (kind != "input" and flags.output_underflow)
        call(blocks[0].ctypes.data, blocks[-1].ctypes.data, frames, None, lost, state.ctypes.data)

    stream = {"input": "InputStream", "output": "OutputStream", "duplex": "Stream"}[kind]
    return getattr(host.sd, stream)(callback=from_python, **options)
