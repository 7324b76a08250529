"""The protocol between the plug-in and its child. `plugin/child.hpp` is the other end.

The child's standard input carries packets: a `HEADER`, and then frames × channels of float32. Two
channels are what is listened to. Two more, if there are four, are the plug-in's own output. The
input ends when Listen is switched off, or when the host is gone.

Its standard output carries lines of UTF-8:

    rtrest-plugin VERSION    the first line
    status WORDS             several a second, so that silence shows a frozen child
    rtrest-room ...          the room to play; see `room_text`
    dry                      there is no room any more
    done                     the last line, once all the audio has been heard
"""

import os
import struct
import threading
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rtrest.core.audio import Floats

VERSION = 1
HEADER = struct.Struct("=4I")  # a `Take`, and the number of frames


class Take(NamedTuple):
    """One stretch of listening. A new one starts with no estimate."""

    number: int
    sample_rate: int
    channels: int


class Pipe:
    """Takes over the standard streams, and greets the plug-in. Any thread may send."""

    def __init__(self) -> None:
        # No library may print into a line. And on Windows, a library that looks at the standard
        # input as it loads would hang while another thread is reading that.
        self._input, self._output = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
        nowhere = os.open(os.devnull, os.O_RDWR)
        for stream in range(3):
            os.dup2(nowhere, stream)
        self._lock = threading.Lock()
        self.send(f"rtrest-plugin {VERSION}")

    def packets(self) -> Iterator[tuple[Take, Floats]]:
        """Yield each packet's take and its frames × channels, until the input ends."""
        while len(header := self._input.read(HEADER.size)) == HEADER.size:
            number, sample_rate, channels, frames = HEADER.unpack(header)
            if len(samples := self._input.read(size := 4 * channels * frames)) == size:
                block = np.frombuffer(samples, np.float32).reshape(frames, channels)
                yield Take(number, sample_rate, channels), block

    def send(self, line: str) -> None:
        """Send a line. If the host is gone, end this process at once, whatever it is busy with."""
        with self._lock:
            try:
                self._output.write(f"{line}\n".encode())
                self._output.flush()
            except OSError:
                os._exit(1)
