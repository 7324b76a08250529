"""Runs a renderer on an output device, under the feedback guard."""

import time

import numpy as np

from rtrest.core.audio import Floats
from rtrest.devices.listing import ASIO, find_device, list_devices, pick_rate
from rtrest.devices.watchdog import WatchedStream
from rtrest.playback.deck import Deck
from rtrest.playback.feedback import FeedbackGuard
from rtrest.playback.live_feed import InputStream, InputStreams, input_buffer
from rtrest.reverb.renderer import Renderer

MAX_UNREAD_S, METER_S = 2.0, 0.1
FADE_OUT_S = 0.15
MUTED_FOR_A_MOVE = "The sound is muted; plug it in or choose another output, then unmute."


class DeviceOutput:
    """Plays `deck` to a device, from its creation until `close`."""

    def __init__(self, renderer: Renderer, name: str | None, latency_s: float) -> None:
        device = find_device(name, list_devices(name), output=True)
        engine = self.engine = renderer.start(pick_rate(device, 2, output=True))
        rate, self.name, self._renderer = engine.sample_rate, device.full_name, renderer
        deck = self.deck = Deck(renderer, inputs := InputStreams(rate, latency_s, self.name))
        self.guard = FeedbackGuard(renderer)
        self._pulled, self._own_latency_s = 0, renderer.latency_s
        self._was_moved = False
        # The function holds the deck, whose memory a frozen stream may still read after `close`.
        opener, frames = deck.callback.opener(latency_s), lambda: deck.engine.frames
        if device.host_api == ASIO and device.inputs:  # it allows no second stream for its inputs
            buffer = input_buffer(rate, device.inputs, latency_s)
            opener = deck.callback.duplex_opener(buffer.ring, device.inputs, latency_s)
            self._watched = WatchedStream((device, device), rate, opener, frames)
            inputs.duplex.append(InputStream(self.name, device.inputs, buffer, self._watched))
        else:
            self._watched = WatchedStream((device,), rate, opener, frames)
        self._watched.start()

    @property
    def latency_s(self) -> float:
        """The delay from the renderer's input to the device, by the latency that it reports."""
        return self._watched.latency_s + self._own_latency_s

    @property
    def problem(self) -> str | None:
        """A message that says why the sound is not heard, or None."""
        if self._watched.lost:
            return f"No audio to {self.name}; waiting for it to come back."
        problems = (feed.problem for feed in list(self.deck.feeds.values()))
        return next(filter(None, problems), None)

    @property
    def peaks(self) -> Floats:
        """Each ear's latest peak, for a meter."""
        if self._watched.lost:
            return np.zeros(2)
        stop = self.engine.frames
        return np.abs(self._played(stop - round(METER_S * self.engine.sample_rate), stop)).max(0)

    def pull(self) -> Floats:
        """Return the frames × 2 that went to the device since the last call."""
        start, self._pulled = self._pulled, self.engine.frames
        oldest = self._pulled - round(MAX_UNREAD_S * self.engine.sample_rate)
        return self._played(max(start, oldest), self._pulled)

    def check(self) -> None:
        """Mute the output if it is no longer safe. Call it often, from one thread."""
        if (moved := self._watched.moved) and not self._was_moved:
            self._renderer.set_muted(True, f"{moved} {MUTED_FOR_A_MOVE}")
        self._was_moved = bool(moved)
        self.guard.check()

    def close(self) -> None:
        """Fade out, wait until the device has played the fade, and close it."""
        self.engine.duck(0.0, np.iinfo(np.int64).max)
        fade_s = 0.0 if self._watched.lost else FADE_OUT_S + self._watched.latency_s
        silent = self.engine.frames + fade_s * self.engine.sample_rate
        deadline_s = time.monotonic() + 2 * fade_s
        while self.engine.frames < silent and time.monotonic() < deadline_s:
            time.sleep(0.01)
        self.deck.stop()
        self._watched.stop()

    def _played(self, start: int, stop: int) -> Floats:
        assert self.engine.history
        return np.ascontiguousarray(self.engine.history.read(start, stop)[:, :2])
