"""Reads each source's audio inside the output callback, and fades it in and out.

A file is decoded into a ring buffer well ahead, at the output's sample rate. A live sound comes
through a `jitter_buffer`.
"""

import math
from typing import Any

import numba
import numpy as np

from rtrest.core.atomics import fence
from rtrest.core.audio import Floats
from rtrest.core.channel_layout import MAX_SPEAKERS, Layout
from rtrest.core.jit import kernel_part
from rtrest.core.pointers import pointer

FADE_S = 0.01

FEED = np.dtype(
    [
        # Set from Python.
        ("sample_rate", "f8"),  # the output's rate
        ("start_frame", "i8"),  # on the output's clock
        ("jitter_buffer", "i8"),  # its address for a live sound, or 0 for a file
        ("width", "i8"),  # the number of channels that are read
        ("channels", "i8", MAX_SPEAKERS),  # for a live sound, their indices in its buffer
        ("downmix", "i8"),  # the address of the state with which they are mixed to one, or 0
        ("voices", "i8", MAX_SPEAKERS),  # the engine's column for each channel, or for their mix
        ("written", "i8"),  # the address of the frame counter of a file's ring
        ("samples", "i8"),  # the address of that ring's samples
        ("ring_frames", "i8"),
        ("length", "f8"),  # the frames in one pass through a file, or 0 while unknown
        ("loop", "i8"),
        # Kept by the callback.
        ("position", "i8"),
        ("gain", "f8"),
        ("waiting", "i8"),
        ("ended", "i8"),
        ("underruns", "i8"),
    ]
)
# The addresses of a source's feeds, or 0. The playing feed fades out when another one is wanted.
SLOT = np.dtype([("wanted", "i8"), ("playing", "i8")])


class Feed:
    """Owns the record by which the callback plays one sound."""

    may_loop = False  # whether the output may find its way back into the sound
    is_system = False  # whether it is the computer's own sound

    def __init__(self, sample_rate: int, width: int, speakers: Layout | None) -> None:
        """With `speakers`, each channel goes to a voice of its own."""
        self.speakers = speakers
        self._state = np.zeros(1, FEED)
        self.address: int = self._state.ctypes.data
        self.record = self._state[0]
        self.record["sample_rate"], self.record["width"] = sample_rate, width

    @property
    def ended(self) -> bool:
        """Whether a file has played to its end."""
        return bool(self.record["ended"])

    @property
    def underruns(self) -> int:
        return int(self.record["underruns"])

    @property
    def latency_s(self) -> float:
        """The delay from the sound's origin to the mixer."""
        return 0.0

    @property
    def problem(self) -> str | None:
        """A message that says why no sound arrives, or None."""
        return None

    def stop(self) -> None:
        """Stop the producer of the audio, unless other feeds may share it."""


@kernel_part
def claim(slot: Any) -> int:
    """Return the address of the feed to play, or 0.

    `playing` is a hazard pointer: Python frees every feed that is neither wanted nor playing.
    """
    if not slot.playing:
        slot.playing = slot.wanted
        fence()
        if slot.wanted != slot.playing:
            slot.playing = 0
    return slot.playing


@kernel_part
def frames_of(samples: Floats, frames: int, channels: int) -> Floats:
    """Return the start of a flat buffer as contiguous frames × channels."""
    return numba.carray(pointer(numba.int64(samples.ctypes.data)), (frames, channels), np.float32)


@kernel_part
def finish(slot: Any, feed: Any, frame: int, out: Floats) -> bool:
    """Fill frames × channels from `frame` on from a file, or fade the live audio that it holds.

    Return whether the feed is no longer wanted, and has faded out.
    """
    stays, waits = slot.wanted == slot.playing, min(max(feed.start_frame - frame, 0), len(out))
    out[:waits] = 0
    if feed.jitter_buffer:
        step = (1 if stays else -1) / (FADE_S * feed.sample_rate)
        for n in range(waits, len(out)):
            feed.gain = min(max(feed.gain + step, 0.0), 1.0)
            for channel in range(feed.width):
                out[n, channel] *= feed.gain * feed.gain * (3 - 2 * feed.gain)
    elif not feed.ended:
        _read_file(feed, stays, out[waits:])
    return not stays and (feed.gain == 0 or feed.ended != 0 or waits == len(out))


@kernel_part
def release(slot: Any) -> None:
    """Let Python free the feed that was playing."""
    fence()
    slot.playing = 0


@kernel_part
def _read_file(feed: Any, stays: bool, out: Floats) -> None:
    written = numba.carray(pointer(feed.written), 1, np.int64)[0]
    fence()
    ring = numba.carray(pointer(feed.samples), (feed.ring_frames, feed.width), np.float32)
    position, count, mask = feed.position, len(out), len(ring) - 1
    if feed.length and not feed.loop:
        end = round(max(math.ceil((position - 0.5) / feed.length), 1) * feed.length)
        count, feed.ended = min(count, end - position), end - position <= count
    fade = 1 / (FADE_S * feed.sample_rate)
    # If the decoder is late, start the fade-out while enough audio is left for it.
    is_underrun = written - position < count + 1 / fade
    feed.underruns += is_underrun and not feed.waiting
    feed.waiting, feed.ended = is_underrun, feed.ended and not is_underrun
    step, gain = fade if stays and not is_underrun else -fade, feed.gain
    for n in range(count):
        gain = min(max(gain + step, 0.0), 1.0)
        if gain == 0 or position >= written:
            gain = 0.0
            break
        for channel in range(feed.width):
            out[n, channel] = gain * gain * (3 - 2 * gain) * ring[position & mask, channel]
        position += 1
    feed.position, feed.gain = position, gain
