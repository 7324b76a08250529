"""Feeds live sounds to the player: the channels of input devices, and a program's blocks."""

import logging
from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

from rtrest.core.channel_layout import MONO, USUAL_LAYOUTS, Layout
from rtrest.devices.callback import open_stream, ring_callback
from rtrest.devices.listing import Device, find_device, list_devices, pick_rate
from rtrest.devices.routing import input_layout, may_hear, route_input
from rtrest.devices.server.state import SYSTEM_SINK
from rtrest.devices.watchdog import WatchedStream
from rtrest.dsp import downmix
from rtrest.playback.feed import Feed
from rtrest.playback.jitter_buffer import JitterBuffer
from rtrest.playback.sounds import Input, SystemSound

MARGIN_PER_LATENCY = 0.25  # a stream's period is about this share of the latency that it asks for
PROGRAM_MARGIN_PER_LATENCY = 0.5  # for the sound of other programs

log = logging.getLogger(__name__)


class LiveFeed(Feed):
    """Plays some channels of a buffer, which are mixed down unless they go to `speakers`."""

    may_loop = True

    def __init__(
        self,
        buffer: JitterBuffer,
        channels: Sequence[int],
        sample_rate: int,
        layout: Layout = MONO,
        speakers: bool = False,
    ) -> None:
        super().__init__(sample_rate, len(layout), layout if speakers else None)
        buffer.set_output_rate(sample_rate)
        self.buffer, self._earlier_underruns = buffer, int(buffer.record["underruns"])
        self.record["jitter_buffer"] = buffer.address
        self.record["channels"][: len(channels)] = channels
        if len(layout) > 1 and not speakers:
            self._downmix = downmix.new_state(sample_rate, layout)
            self.record["downmix"] = self._downmix.ctypes.data

    @property
    def underruns(self) -> int:
        return int(self.buffer.record["underruns"]) - self._earlier_underruns

    @property
    def latency_s(self) -> float:
        return self.buffer.latency_s


class InputStream(NamedTuple):
    """A device that is captured into a jitter buffer, until `watched` is stopped."""

    name: str
    channels: int
    buffer: JitterBuffer
    watched: WatchedStream


def input_buffer(sample_rate: int, channels: int, latency_s: float) -> JitterBuffer:
    buffer = JitterBuffer(sample_rate, channels, MARGIN_PER_LATENCY * latency_s)
    buffer.record["position"] = -1  # what it hears before it is played is stale
    return buffer


def _open_input(device: Device, channels: int, latency_s: float) -> InputStream:
    buffer = input_buffer(pick_rate(device, channels), channels, latency_s)
    ring = buffer.ring
    opener = partial(
        open_stream, "input", ring_callback(), ring.header, channels=channels, latency_s=latency_s
    )
    watched = WatchedStream(
        (device,), buffer.sample_rate, opener, lambda: ring.written, lambda: None
    )
    watched.start()
    return InputStream(device.full_name, channels, buffer, watched)


class InputFeed(LiveFeed):
    stream: InputStream

    @property
    def problem(self) -> str | None:
        lost = self.stream.watched.lost
        return f"No audio from {self.stream.name}; waiting for it to come back." if lost else None

    @property
    def latency_s(self) -> float:
        return self.stream.watched.latency_s + self.buffer.latency_s


class InputStreams:
    """Opens input devices on demand. All the feeds of one device share a stream."""

    def __init__(self, sample_rate: int, latency_s: float, output: str) -> None:
        self._sample_rate, self._latency_s, self._output = sample_rate, latency_s, output
        self._streams: list[InputStream] = []
        self.duplex: list[InputStream] = []  # an input that comes with the output's own stream

    def feed(self, sound: Input | SystemSound, speakers: bool) -> InputFeed:
        wanted = sound if isinstance(sound, Input) else Input(f"{SYSTEM_SINK}.monitor")
        device = find_device(wanted.device, list_devices(wanted.device))
        chosen = [number for number in (wanted.channel, wanted.right_channel) if number]
        layout = USUAL_LAYOUTS[len(chosen)] if chosen else input_layout(device)
        route = route_input(device, chosen or None)
        if route.warning:
            log.warning("%s", route.warning)
        count = max(route.channels, len(layout) if not chosen else 0)
        for stream in (*self.duplex, *self._streams):
            if stream.name == device.full_name and stream.channels >= count:
                break
        else:
            self._streams.append(stream := _open_input(device, count, self._latency_s))
        channels = [number - 1 for number in chosen] or range(len(layout))
        feed = InputFeed(stream.buffer, channels, self._sample_rate, layout, speakers)
        feed.stream, feed.may_loop = stream, may_hear(device, self._output)
        feed.is_system = isinstance(sound, SystemSound)
        if not feed.may_loop:  # nobody hears it live as well, so a longer delay beats a dropout
            stream.buffer.record["margin_s"] = PROGRAM_MARGIN_PER_LATENCY * self._latency_s
        return feed

    def close_unused(self, feeds: Iterable[Feed]) -> None:
        used = [feed.stream for feed in feeds if isinstance(feed, InputFeed)]
        for stream in [stream for stream in self._streams if stream not in used]:
            self._streams.remove(stream)
            stream.watched.stop()
