"""Watches each audio stream, and reopens it when a lost device comes back."""

import contextlib
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from rtrest.devices.gaps import GapFinder
from rtrest.devices.host import JACK, Host, abandon, portaudio
from rtrest.devices.listing import (
    ALSA,
    DIRECTSOUND,
    WASAPI,
    Device,
    cannot_open,
    find_again,
    reason,
)
from rtrest.devices.priority import audio_priority
from rtrest.errors import DeviceError

POLL_S = 0.2
STALL_S = 1.2  # a frozen server raises no error; its frame count just stops
FIRST_AUDIO_S = 3.0
RETRY_S, MAX_RETRY_S = 1.0, 16.0
APIS_WITHOUT_OVERFLOW_FLAG = (WASAPI, DIRECTSOUND)

# An opener takes the devices and the sample rate, and returns a stream from `open_stream`.
Opener = Callable[[list[Device], int], Any]

_streams: list["WatchedStream"] = []  # only the host's thread may touch these or their streams


class WatchedStream:
    """Opens one stream, on a device or an input and output pair, and keeps it running."""

    def __init__(
        self,
        devices: tuple[Device, ...],
        sample_rate: int,
        opener: Opener,
        frames: Callable[[], int],
        on_gap: Callable[[], None] | None = None,
    ) -> None:
        """Prepare a stream, which `start` opens.

        `frames` returns the stream's frame count, which shows whether it is running. A stream with
        an input passes `on_gap`, which is called for lost input that PortAudio does not flag.
        """
        self._host, self.devices, self._rate = portaudio(), devices, sample_rate
        self._opener, self._frames, self._on_gap = opener, frames, on_gap
        self.lost = False
        # Says that the output was unplugged, while the stream is lost for that reason. A sound
        # server would play it on another device.
        self.moved: str | None = None
        self.latency_s = 0.0  # input plus output latency, as the stream reports them
        self._stream: Any = None
        self._deadline_s, self._retry_s = 0.0, RETRY_S
        self._stopping = threading.Event()

    def start(self) -> None:
        self.lost = False
        if self.devices[0].node:
            from rtrest.devices.server.pump import compiled_callbacks

            compiled_callbacks()  # in the host's thread, a slow compilation would look like a hang
        try:
            self._host.call(self._begin)
        except DeviceError:
            self._host.submit(self._end)  # the stream may still open after the timeout
            raise
        self._stopping = threading.Event()
        threading.Thread(target=self._watch, args=(self._stopping,), daemon=True).start()

    def stop(self) -> None:
        self._stopping.set()
        self._host.finish(self._end)

    def _watch(self, stopping: threading.Event) -> None:
        count, finder, recovery = self._frames(), GapFinder(self._frames, self._rate), None
        looks = self.devices[0].host_api in APIS_WITHOUT_OVERFLOW_FLAG
        while not stopping.wait(POLL_S):
            if self.devices[0].node and (stream := self._stream):
                self.devices = tuple(stream.devices)
                if (unplugged := stream.unplugged) and unplugged.outputs:
                    self.moved = f"{unplugged.full_name} was unplugged."
                if unplugged or stream.diverted:
                    count, self._deadline_s = self._frames(), 0.0
            if count != (count := self._frames()):
                if self._on_gap and looks and finder.look():
                    self._on_gap()
                self.lost, self.moved, self._retry_s = False, None, RETRY_S
                self._deadline_s = time.monotonic() + STALL_S
            elif time.monotonic() > self._deadline_s and (recovery is None or recovery.done()):
                self.lost = True
                recovery = self._host.submit(self._recover)

    # The rest runs in the host's thread.

    def _begin(self) -> None:
        self._open()
        _streams.append(self)

    def _end(self) -> None:
        if self in _streams:
            _streams.remove(self)
        self._close()

    def _open(self) -> None:
        devices = [find_again(device) for device in self.devices]
        try:
            with audio_priority() if devices[0].host_api == ALSA else contextlib.nullcontext():
                self._stream = self._opener(devices, self._rate)
                self._stream.start()
            self.latency_s = _latency_s(self._stream, self._rate)
        except (self._host.sd.PortAudioError, DeviceError) as error:
            self._close()
            raise cannot_open(devices[0], reason(error), self._on_gap is not None) from None
        self._deadline_s = time.monotonic() + FIRST_AUDIO_S

    def _close(self) -> None:
        stream, self._stream = self._stream, None
        if stream is None:
            return
        if self.devices[0].host_api == JACK and not (stream.active or stream.stopped):
            abandon(stream)  # its server has died, and closing would wait ten minutes for it
        else:
            stream.close()  # waits as long as the server is frozen

    def _recover(self) -> None:
        if self not in _streams or time.monotonic() < self._deadline_s:
            return  # the stream was stopped, or was reopened along with another one
        if self.devices[0].node:  # a sound server's stream comes back without disturbing others
            self._close()
            self._deadline_s = time.monotonic() + RETRY_S
            with contextlib.suppress(DeviceError):
                self._open()
            return
        if not any(watched._waits_for_jack() for watched in _streams):
            if self._stream is None:
                _open_all_again(self._host)
            else:
                self._close()
        if self._stream is None:
            # Each try interrupts the streams that still run, so try less and less often.
            disturbs = any(watched._stream is not None and not watched.lost for watched in _streams)
            self._deadline_s = time.monotonic() + self._retry_s
            self._retry_s = min(2 * self._retry_s, MAX_RETRY_S) if disturbs else RETRY_S

    def _waits_for_jack(self) -> bool:
        """Return whether JACK is frozen, which blocks closing until it resumes or dies."""
        on_jack = self.devices[0].host_api == JACK and self._stream is not None
        return on_jack and self.lost and self._stream.active


def _latency_s(stream: Any, sample_rate: int) -> float:
    """Return the sum of the latencies that a stream reports."""
    # PortAudio takes a JACK period off the port's latency, in 32 unsigned bits. Under PipeWire that
    # can fall below zero and wrap around. The shortfall, about a period, is then the best guess.
    each_s = np.asarray(stream.latency)
    return float(np.minimum(each_s, abs(2**32 / sample_rate - each_s)).sum())


def _open_all_again(host: Host) -> None:
    """Restart PortAudio and its streams, which is the only way to find a device again."""
    streams = [watched for watched in _streams if not watched.devices[0].node]
    for watched in streams:
        watched._deadline_s = time.monotonic() + FIRST_AUDIO_S
        watched._close()
    with contextlib.suppress(DeviceError, host.sd.PortAudioError):
        host.restart()
        for watched in streams:
            with contextlib.suppress(DeviceError):
                watched._open()


def rescan(host: Host) -> None:
    """Look for devices again. Streams that run are interrupted for a moment."""
    host.call(lambda: _open_all_again(host))
