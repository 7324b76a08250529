"""The compiled audio callback, and the only use of sounddevice's private names."""

import atexit
import logging
from functools import cache, partial
from types import ModuleType
from typing import Any

import numba
from numba import types

from rtrest.blind import coarse
from rtrest.blind.capture import Capture
from rtrest.dsp.jit import cached, source_stamp

INPUT_OVERFLOW = 2  # PortAudio's paInputOverflow
SIGNATURE = types.intc(
    types.CPointer(types.float32),  # input
    types.voidptr,  # output
    types.ulong,  # frames
    types.voidptr,  # times
    types.ulong,  # flags
    types.CPointer(numba.from_dtype(coarse.STATE)),
)

log = logging.getLogger(__name__)


@cache
def compiled_callback() -> Any:
    stamp = source_stamp(coarse.feed)  # a closure's values are part of numba's cache key

    def callback(samples: Any, _: Any, frames: int, __: Any, flags: int, record: Any) -> int:
        state = numba.carray(record, 1)
        if flags & INPUT_OVERFLOW:
            state[0].overflows += 1
        coarse.feed(state, numba.carray(samples, (numba.intp(frames), state[0].channels)))
        return 0 * stamp  # paContinue

    return cached(partial(numba.cfunc, SIGNATURE), callback)


def open_input(sd: ModuleType, capture: Capture, device: int, channels: int) -> Any:
    """A stream that feeds the capture, which must outlive it."""
    options = {"device": device, "channels": channels, "samplerate": capture.sample_rate}
    try:
        return open_compiled(sd, "input", compiled_callback(), capture.state, **options)
    except (AttributeError, TypeError):
        log.warning("This sounddevice takes no compiled callback; a busy Python may lose audio.")

    def callback(block: Any, _frames: int, _times: Any, flags: Any) -> None:
        capture.feed(block, flags.input_overflow)

    return sd.InputStream(callback=callback, dtype="float32", **options)


def open_compiled(sd: ModuleType, kind: str, callback: Any, state: Any, **options: Any) -> Any:
    """PortAudio calls `callback` directly, with a pointer to the record `state`."""
    return sd._StreamBase(
        kind,
        wrap_callback=None,
        callback=sd._ffi.cast("void*", callback.address),
        userdata=sd._ffi.cast("void*", state.ctypes.data),
        dtype="float32",
        **options,
    )


def rescan(sd: ModuleType) -> None:
    """PortAudio lists the devices only when it starts. No stream may be open."""
    if hasattr(sd, "_terminate"):
        if sd._initialized:
            sd._terminate()
        sd._initialize()


def skip_shutdown(sd: ModuleType) -> None:
    """PortAudio's shutdown waits for every stream, and one of a dead server never ends."""
    if hasattr(sd, "_exit_handler"):
        atexit.unregister(sd._exit_handler)
