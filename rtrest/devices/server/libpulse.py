"""The few parts of libpulse that rtrest calls, and a connection whose every wait has a time limit.

The bindings on PyPI either open no streams, or wait for ever on a frozen server.
"""

import ctypes
import time
from collections.abc import Callable, Iterable
from ctypes import POINTER, c_char_p, c_int, c_uint8, c_uint32, c_uint64, c_void_p
from functools import cache
from typing import Any

from rtrest.core.channel_layout import LFE, UNNAMED, Layout
from rtrest.errors import DeviceError

PATIENCE_S, STEP_S = 3.0, 0.25
NO_AUTOSPAWN, CONTEXT_READY = 1, 4
MAX_CHANNELS = 32
POSITIONS = ("FC", "FL", "FR", "FC", "BC", "BL", "BR", LFE, "FLC", "FRC", "SL", "SR")  # 0 is mono

# Each function's result and arguments. Any other function returns an int, and takes one pointer.
_P = c_void_p
_SIGNATURES: dict[str, tuple[Any, ...]] = {
    "mainloop_new": (_P,),
    "mainloop_get_api": (_P, _P),
    "mainloop_prepare": (c_int, _P, c_int),
    "mainloop_run": (c_int, _P, _P),
    "mainloop_quit": (None, _P, c_int),
    "context_new": (_P, _P, c_char_p),
    "context_connect": (c_int, _P, c_char_p, c_int, _P),
    "context_get_server_info": (_P, _P, _P, _P),
    "context_get_sink_info_list": (_P, _P, _P, _P),
    "context_get_source_info_list": (_P, _P, _P, _P),
    "context_get_sink_input_info_list": (_P, _P, _P, _P),
    "context_load_module": (_P, _P, c_char_p, c_char_p, _P, _P),
    "context_unload_module": (_P, _P, c_uint32, _P, _P),
    "context_set_default_sink": (_P, _P, c_char_p, _P, _P),
    "context_subscribe": (_P, _P, c_int, _P, _P),
    "context_set_subscribe_callback": (None, _P, _P, _P),
    "proplist_from_string": (_P, c_char_p),
    "proplist_gets": (c_char_p, _P, c_char_p),
    "stream_new_with_proplist": (_P, _P, c_char_p, _P, _P, _P),
    "stream_connect_record": (c_int, _P, c_char_p, _P, c_int),
    "stream_connect_playback": (c_int, _P, c_char_p, _P, c_int, _P, _P),
    "stream_cork": (_P, _P, c_int, _P, _P),
    "stream_get_buffer_attr": (_P, _P),
    "strerror": (c_char_p, c_int),
    **{
        f"stream_set_{event}_callback": (None, _P, _P, _P)
        for event in ("read", "write", "moved", "underflow")
    },
}


class SampleSpec(ctypes.Structure):
    _fields_ = (("format", c_int), ("rate", c_uint32), ("channels", c_uint8))


class ChannelMap(ctypes.Structure):
    _fields_ = (("channels", c_uint8), ("map", c_int * MAX_CHANNELS))


class BufferAttr(ctypes.Structure):
    _fields_ = tuple(
        (name, c_uint32) for name in ("maxlength", "tlength", "prebuf", "minreq", "fragsize")
    )


class PortInfo(ctypes.Structure):
    _fields_ = (
        *(("name", c_char_p), ("description", c_char_p)),
        *(("priority", c_uint32), ("available", c_int)),
    )


class NodeInfo(ctypes.Structure):
    """`pa_sink_info` and `pa_source_info`, which have the same layout."""

    _fields_ = (
        *(("name", c_char_p), ("index", c_uint32), ("description", c_char_p)),
        *(("sample_spec", SampleSpec), ("channel_map", ChannelMap), ("owner_module", c_uint32)),
        *(("volume", c_uint32 * (1 + MAX_CHANNELS)), ("mute", c_int)),
        *(("monitor_index", c_uint32), ("monitor_name", c_char_p), ("latency", c_uint64)),
        *(("driver", c_char_p), ("flags", c_int), ("proplist", c_void_p)),
        *(("configured_latency", c_uint64), ("base_volume", c_uint32), ("state", c_int)),
        *(("n_volume_steps", c_uint32), ("card", c_uint32), ("n_ports", c_uint32)),
        *(("ports", POINTER(POINTER(PortInfo))), ("active_port", POINTER(PortInfo))),
    )


class SinkInputInfo(ctypes.Structure):
    _fields_ = (
        *(("index", c_uint32), ("name", c_char_p), ("owner_module", c_uint32)),
        *(("client", c_uint32), ("sink", c_uint32), ("sample_spec", SampleSpec)),
        *(("channel_map", ChannelMap), ("volume", c_uint32 * (1 + MAX_CHANNELS))),
        *(("buffer_usec", c_uint64), ("sink_usec", c_uint64), ("resample_method", c_char_p)),
        *(("driver", c_char_p), ("mute", c_int), ("proplist", c_void_p), ("corked", c_int)),
    )


class ServerInfo(ctypes.Structure):
    _fields_ = (
        *((name, c_char_p) for name in ("user_name", "host_name", "version", "server_name")),
        *(("sample_spec", SampleSpec), ("default_sink", c_char_p), ("default_source", c_char_p)),
    )


def layout_of(positions: Iterable[int]) -> Layout:
    """Return the names of channels at these positions, which are in libpulse's numbers."""
    return tuple(POSITIONS[at] if 0 <= at < len(POSITIONS) else UNNAMED for at in positions)


@cache
def function(name: str) -> Any:
    """Return libpulse's function `pa_<name>`."""
    try:
        found = ctypes.CDLL("libpulse.so.0")[f"pa_{name}"]
    except OSError:
        raise DeviceError("libpulse is not installed") from None
    found.restype, *found.argtypes = _SIGNATURES.get(name, (c_int, _P))
    return found


def pa(name: str, *arguments: Any) -> Any:
    return function(name)(*arguments)


class Connection:
    """A connection to the server. Its callbacks run in the thread that waits, or that runs it.

    libpulse's own thread is not used: its lock aborts the process if Python ends while holding it.
    """

    def __init__(self) -> None:
        self._loop = pa("mainloop_new")
        self.context = pa("context_new", pa("mainloop_get_api", self._loop), b"rtrest")
        try:
            pa("context_connect", self.context, None, NO_AUTOSPAWN, None)
            self.wait_until(lambda: pa("context_get_state", self.context) == CONTEXT_READY)
        except DeviceError:
            self.close()
            raise

    def request(self, name: str, *arguments: Any) -> None:
        """Send the request `pa_context_<name>`, and wait for the whole answer."""
        if not (operation := pa(f"context_{name}", self.context, *arguments, None)):
            raise self.error()
        try:
            self.wait_until(lambda: pa("operation_get_state", operation))
        finally:
            pa("operation_unref", operation)

    def wait_until(self, is_done: Callable[[], object]) -> None:
        """Wait for a condition, and raise `DeviceError` if the server is gone or frozen."""
        deadline_s = time.monotonic() + PATIENCE_S
        while not is_done():
            if time.monotonic() > deadline_s:
                raise DeviceError("the sound server does not respond")
            self.step()

    def step(self) -> None:
        """Handle what the server sends within `STEP_S`, and raise `DeviceError` if it is gone."""
        pa("mainloop_prepare", self._loop, round(1e6 * STEP_S))
        pa("mainloop_poll", self._loop)
        pa("mainloop_dispatch", self._loop)
        if not 0 < pa("context_get_state", self.context) <= CONTEXT_READY:
            raise self.error()

    def run(self) -> None:
        """Run the callbacks, without the GIL, until another thread calls `quit`."""
        pa("mainloop_run", self._loop, None)

    def quit(self) -> None:
        pa("mainloop_quit", self._loop, 0)

    def error(self) -> DeviceError:
        return DeviceError(pa("strerror", pa("context_errno", self.context)).decode())

    def close(self) -> None:
        pa("context_disconnect", self.context)
        pa("context_unref", self.context)
        pa("mainloop_free", self._loop)
