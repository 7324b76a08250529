"""Feeds an input device to the player. All sources that play its channels share one stream."""

from rtrest.core.audio import Ears
from rtrest.core.ring import Ring
from rtrest.devices.listing import Device, pick_rate
from rtrest.devices.watchdog import WatchedStream
from rtrest.playback import callback
from rtrest.playback.feed import FADE_S, Feed

RING_S = 2.0


class InputStream:
    """Captures a device into a ring buffer, from its creation until `close`."""

    def __init__(self, device: Device, channels: int, latency_s: float) -> None:
        self.name, self.channels = device.full_name, channels
        self.sample_rate = pick_rate(device, channels)
        self.ring = Ring(round(RING_S * self.sample_rate), channels)
        opener = callback.input_opener(self.ring, latency_s)
        self.watched = WatchedStream(
            (device,), self.sample_rate, opener, lambda: self.ring.written, lambda: None
        )
        self.watched.start()

    def close(self) -> None:
        self.watched.stop()


class InputFeed(Feed):
    """Plays the mean of two channels of a stream. For one channel, give its index twice."""

    def __init__(self, stream: InputStream, channels: Ears, sample_rate: int) -> None:
        super().__init__(stream.ring, sample_rate, channels, stream.sample_rate)
        self.stream = stream

    @property
    def problem(self) -> str | None:
        lost = self.stream.watched.lost
        return f"No audio from {self.stream.name}; waiting for it to come back." if lost else None

    @property
    def latency_s(self) -> float:
        buffered_s = float(self.record["behind"]) / self.stream.sample_rate
        return self.stream.watched.latency_s + buffered_s + FADE_S
