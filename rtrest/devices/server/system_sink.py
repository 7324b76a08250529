"""Diverts the computer's sound to an output called "rtrest", whose monitor rtrest then plays."""

import ctypes
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from ctypes import POINTER, c_int, c_void_p
from pathlib import Path
from typing import Any, NamedTuple

from rtrest.core.channel_layout import STEREO, SURROUND_7_1, UNUSED, Layout
from rtrest.devices.server.libpulse import Connection, SinkInputInfo, layout_of, pa
from rtrest.devices.server.state import NO_INDEX, ask_state, on_changes, server_state
from rtrest.errors import DeviceError

KEEPER = Path(__file__).with_name("sink_keeper.py")
CLOSE_TIMEOUT_S = 5.0
SINK_AND_STREAM_EVENTS = 0x1 | 0x4
LOOPBACK_DEVICES = {
    "darwin": ("BlackHole", "BlackHole"),
    "win32": ("VB-CABLE", '"CABLE Output"'),
    "linux": ("ALSA's snd-aloop", "Loopback"),
}

_StreamCallback = ctypes.CFUNCTYPE(None, c_void_p, POINTER(SinkInputInfo), c_int, c_void_p)


class Stream(NamedTuple):
    """What one program plays to the sink."""

    layout: Layout
    is_paused: bool
    forwards: bool


class SystemSink:
    """Is the default output from its creation until `close`, or until this process ends.

    The sink is 7.1, and a server fills the channels that a program does not play with copies of
    the others. So `layout` marks those as unused. `forwards` says whether a loopback or a filter
    plays to the sink, which could close a feedback loop. `on_change` is called when either changes.
    """

    def __init__(self, on_change: Callable[[], object]) -> None:
        if server_state() is None:
            driver, name = LOOPBACK_DEVICES.get(sys.platform, LOOPBACK_DEVICES["linux"])
            raise DeviceError(
                f"only PulseAudio and PipeWire can hand rtrest the computer's sound; make {driver} "
                f"the computer's output, and give --play-device {name} --speakers, with your "
                "headphones as --output-device"
            )
        self.layout, self.forwards, self._on_change = SURROUND_7_1, False, on_change
        self._keeper, self._closing = _start_keeper(), threading.Event()
        assert self._keeper.stdout
        if (answer := self._keeper.stdout.readline()) != "\n":
            self.close()
            raise DeviceError(answer.strip() or "the sound server did not add rtrest's output")
        threading.Thread(target=self._follow, name="rtrest system sound", daemon=True).start()

    def close(self) -> None:
        """Give the computer its sound back."""
        self._closing.set()
        with suppress(subprocess.TimeoutExpired):  # the server is frozen
            self._keeper.communicate(timeout=CLOSE_TIMEOUT_S)

    def _follow(self) -> None:
        for streams in on_changes(self._closing, SINK_AND_STREAM_EVENTS, _streams):
            # A program that is about to play is paused. With none, the last one is ringing out.
            heard = [one for one in streams if not one.is_paused] or streams
            names = {name for one in heard for name in one.layout} or set(self.layout)
            layout = tuple(name if name in names else UNUSED for name in SURROUND_7_1)
            forwards = any(one.forwards for one in streams)
            if (layout, forwards) != (self.layout, self.forwards):
                self.layout, self.forwards = layout, forwards
                self._on_change()


def _start_keeper() -> "subprocess.Popen[str]":
    """Start the keeper where no signal that is meant for rtrest reaches it.

    It has a session of its own, and its command line does not name rtrest, since people end a
    program by its name. It needs no other package, so Python runs outside its environment.
    """
    return subprocess.Popen(
        [os.path.realpath(sys.executable), "-S", KEEPER.name],
        cwd=KEEPER.parent,
        env=os.environ | {"PYTHONPATH": str(KEEPER.parents[3])},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
        start_new_session=True,
    )


def _streams(connection: Connection) -> list[Stream]:
    sink, streams = ask_state(connection).system_sink, []

    def on_stream(_: int, found: Any, *__: Any) -> None:
        if found and sink and (info := found.contents).sink == sink.index:
            layout = layout_of(info.channel_map.map[: info.channel_map.channels])
            if len(layout) <= 2:
                layout = STEREO
            elif not set(layout) <= set(SURROUND_7_1):  # the server may have put them anywhere
                layout = SURROUND_7_1
            is_filter = bool(pa("proplist_gets", info.proplist, b"node.link-group"))
            streams.append(Stream(layout, bool(info.corked), is_filter or info.client == NO_INDEX))

    connection.request("get_sink_input_info_list", _StreamCallback(on_stream))
    return streams
