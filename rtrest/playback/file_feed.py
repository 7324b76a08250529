"""Decodes a recording ahead of the output callback, at the output's rate, in constant memory.

The ring buffer is always filled as if the recording looped. The callback decides whether to play
past the end, so switching the loop acts at once, however much is already decoded.
"""

import contextlib
import itertools
import threading
import time
from collections.abc import Generator, Iterator

import numpy as np
import soxr

from rtrest.core.audio import Floats
from rtrest.core.channel_layout import speaker_layout
from rtrest.core.ring import Ring
from rtrest.dsp.downmix import mixed_down
from rtrest.errors import RtrestError
from rtrest.playback.feed import Feed
from rtrest.playback.sounds import BLOCK_S, Recording, ReplacedError

AHEAD_S, RING_S = 1.8, 2.7
POLL_S = 0.25
SETTLE_S = 0.5  # a file that has not been written to for this long is taken to be complete


class FileFeed(Feed):
    """Plays a recording, whose start is decoded at once. After `start`, a thread calls `fill`."""

    def __init__(self, recording: Recording, sample_rate: int, loop: bool, speakers: bool) -> None:
        recording.refresh()
        layout = speaker_layout(recording.layout, recording.name) if speakers else None
        self._width = len(layout) if layout else 1
        super().__init__(sample_rate, self._width, layout)
        self.ring = Ring(round(RING_S * sample_rate), self._width)
        header = self.ring.header
        self.record["written"] = header["written"].ctypes.data
        self.record["samples"], self.record["ring_frames"] = (
            header[0]["samples"],
            header[0]["frames"],
        )
        self.failure: RtrestError | None = None
        self._is_handed_over = False
        self.record["loop"], self.record["gain"] = loop, 1  # a file starts without a fade-in
        self.recording, self._rate = recording, sample_rate
        self._blocks = self._resampled()
        self._stopping = threading.Event()
        self._thread: threading.Thread | None = None
        self.fill(BLOCK_S / 2)
        if self.failure:
            self.stop()
            raise self.failure

    @property
    def problem(self) -> str | None:
        return str(self.failure) if self.failure and self.ended else None

    def take_replacement(self) -> bool:
        """Return True once, when the feed has ended and a new file in its place is complete."""
        if self._is_handed_over or not (self.ended and isinstance(self.failure, ReplacedError)):
            return False
        with contextlib.suppress(OSError):
            if (
                self.recording.path
                and 0 <= time.time() - self.recording.path.stat().st_mtime < SETTLE_S
            ):
                return False
        self._is_handed_over = True
        return True

    def fill(self, ahead_s: float = AHEAD_S) -> None:
        """Decode until `ahead_s` seconds of audio are buffered."""
        while self.ring.written - self.record["position"] < ahead_s * self._rate:
            if self._stopping.is_set():
                return
            self.ring.write(next(self._blocks))

    def start(self) -> None:
        self._thread = threading.Thread(target=self._run, name="rtrest decoder", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        if self._thread:
            self._thread.join(2)  # a pipe may never deliver its next block
        else:
            self._blocks.close()  # break a reference cycle, so that the ring is freed at once

    def _run(self) -> None:
        with contextlib.closing(self._blocks):
            while not (self.ended or self._stopping.is_set()):
                self.fill()
                self._stopping.wait(POLL_S)

    def _resampled(self) -> Generator[Floats, None, None]:
        rate, blocks = self.recording.sample_rate, self._passes()
        if len(self.recording.layout) > self._width:
            blocks = (mono[:, None] for mono in mixed_down(blocks, rate, self.recording.layout))
        if rate == self._rate:
            yield from blocks
        resampler = soxr.ResampleStream(rate, self._rate, self._width)
        yield from map(resampler.resample_chunk, blocks)

    def _passes(self) -> Iterator[Floats]:
        """Yield the recording over and over, or silence once it cannot be read again."""
        recording, frames = self.recording, 0
        size = round(BLOCK_S * recording.sample_rate)
        try:
            for count in itertools.count():
                if count and recording.samples is not None and recording.frames < size:
                    yield np.tile(recording.samples, (size // recording.frames, 1))
                    continue
                for block in recording.blocks():
                    frames += len(block)
                    yield block
                if count == 0:
                    self._note_length(frames)
                if recording.is_pipe:
                    break
        except RtrestError as error:
            self._note_length(frames)
            self.failure = error
        self.record["loop"] = False
        while True:
            yield np.zeros((size, len(recording.layout)), np.float32)

    def _note_length(self, frames: int) -> None:
        self.record["length"] = max(frames * self._rate / self.recording.sample_rate, 1)
