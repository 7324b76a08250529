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
from typing import Any

from rtrest.core.channel_layout import STEREO, SURROUND_7_1, UNUSED
from rtrest.devices.server.libpulse import Connection, SinkInputInfo, layout_of
from rtrest.devices.server.state import ask_state, on_changes, server_state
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


class SystemSink:
    """Is the default output from its creation until `close`, or until this process ends.

    The sink is 7.1, and a server fills the channels that a program does not play with copies of
    the others. So `layout` marks those as unused, and `on_layout` is called when that changes.
    """

    def __init__(self, on_layout: Callable[[], object]) -> None:
        if server_state() is None:
            driver, name = LOOPBACK_DEVICES.get(sys.platform, LOOPBACK_DEVICES["linux"])
            raise DeviceError(
                f"only PulseAudio and PipeWire can hand rtrest the computer's sound; make {driver} "
                f"the computer's output, and give --play-device {name} --speakers, with your "
                "headphones as --output-device"
            )
        self.layout, self._on_layout = SURROUND_7_1, on_layout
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
        for played in on_changes(self._closing, SINK_AND_STREAM_EVENTS, _played_channels):
            layout = tuple(name if name in played else UNUSED for name in SURROUND_7_1)
            if played and layout != self.layout:
                self.layout = layout
                self._on_layout()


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


def _played_channels(connection: Connection) -> set[str]:
    """Return the channels of the programs that play to the sink, or else of the paused ones."""
    sink, playing, paused = ask_state(connection).system_sink, set[str](), set[str]()

    def on_stream(_: int, info: Any, *__: Any) -> None:
        if info and sink and info.contents.sink == sink.index:
            stream = info.contents
            layout = layout_of(stream.channel_map.map[: stream.channel_map.channels])
            if len(layout) <= 2:
                layout = STEREO
            elif not set(layout) <= set(SURROUND_7_1):  # the server may have put them anywhere
                layout = SURROUND_7_1
            (paused if stream.corked else playing).update(layout)

    connection.request("get_sink_input_info_list", _StreamCallback(on_stream))
    return playing or paused
