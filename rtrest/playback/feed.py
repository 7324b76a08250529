"""Reads each source's audio from its ring buffer, inside the output callback.

A file is decoded into its ring well ahead, at the output's sample rate. An input device fills its
ring by its own clock, so it is resampled, with the ratio adjusted to keep the amount of buffered
audio constant.
"""

import math
from typing import Any

import numba
import numpy as np

from rtrest.core.atomics import fence
from rtrest.core.audio import Ears, Floats
from rtrest.core.jit import kernel, kernel_part, vector_part
from rtrest.core.pointers import pointer
from rtrest.core.ring import Ring
from rtrest.reverb.direct import sinc_table

TAPS, PHASES = 24, 256
FADE_S = 0.01
MAX_SPEED_CORRECTION = 0.001  # a pitch shift of 1.7 cents
CORRECTION_TIME_S, SMOOTH_S = 10.0, 2.0
INITIAL_BUFFER_S, MAX_BUFFER_S = 0.03, 0.5

FEED = np.dtype(
    [
        # Set from Python.
        ("sample_rate", "f8"),  # the output's rate
        ("written", "i8"),  # the address of the ring's frame counter
        ("samples", "i8"),  # the address of the ring's samples
        ("shape", "i8", 2),
        ("channels", "i8", 2),  # the two channels whose mean is played
        ("start_frame", "i8"),  # on the output's clock
        ("length", "f8"),  # the frames in one pass through a file, or 0 while unknown
        ("loop", "i8"),
        ("ratio", "f8"),  # a device's input frames per output frame, or 0 for a file
        ("behind", "f8"),  # the frames to keep buffered, which grow after each underrun
        ("sinc", "f4", (PHASES + 1, TAPS)),
        # Kept by the callback.
        ("position", "f8"),
        ("gain", "f8"),
        ("waiting", "i8"),
        ("ended", "i8"),
        ("excess", "f8"),  # the smoothed number of buffered frames above the target
        ("misses", "i8"),  # the number of underruns
    ]
)
# The addresses of a source's feeds, or 0. The playing feed fades out when another one is wanted.
SLOT = np.dtype([("wanted", "i8"), ("playing", "i8")])


class Feed:
    """Plays a ring buffer. `ring_rate` is given only for a device, which has its own clock."""

    def __init__(
        self, ring: Ring, sample_rate: int, channels: Ears = (0, 0), ring_rate: int | None = None
    ) -> None:
        self.ring, self._state = ring, np.zeros(1, FEED)
        self.address: int = self._state.ctypes.data
        record = self.record = self._state[0]
        header = ring.header[0]
        record["written"] = ring.header["written"].ctypes.data
        record["samples"], record["shape"] = (
            header["samples"],
            (header["frames"], header["channels"]),
        )
        record["sample_rate"], record["channels"] = sample_rate, channels
        if ring_rate:
            record["ratio"], record["behind"] = (
                ring_rate / sample_rate,
                INITIAL_BUFFER_S * ring_rate,
            )
            record["sinc"] = sinc_table(TAPS, PHASES, 8, stretch=max(record["ratio"], 1))
            record["position"], record["waiting"] = ring.written, True
        else:
            record["gain"] = 1  # a file starts without a fade-in

    @property
    def ended(self) -> bool:
        """Whether a file has played to its end."""
        return bool(self.record["ended"])

    @property
    def latency_s(self) -> float:
        """The delay from the sound's origin to the mixer."""
        return 0.0

    @property
    def problem(self) -> str | None:
        """A message that says why no sound arrives, or None."""
        return None

    def stop(self) -> None:
        """Stop the producer of the ring's audio, unless other feeds may share it."""


@kernel
def read(slots: Any, index: int, frame: int, out: Floats) -> None:
    """Fill `out` with what a source plays from the output's `frame` on."""
    slot = slots[index]
    wanted = slot.wanted
    fence()
    slot.playing = slot.playing or wanted
    out[:] = 0
    if not slot.playing:
        return
    feed = numba.carray(pointer(slot.playing), 1, FEED)[0]
    written = numba.carray(pointer(feed.written), 1, np.int64)[0]
    fence()
    ring = numba.carray(pointer(feed.samples), (feed.shape[0], feed.shape[1]), np.float32)
    stays, out = wanted == slot.playing, out[max(feed.start_frame - frame, 0) :]
    if feed.ratio:
        _read_device(feed, ring, written, stays, out)
    elif not feed.ended:
        _read_file(feed, ring, written, stays, out)
    if not stays and (feed.gain == 0 or feed.ended or len(out) == 0):
        slot.playing = wanted


@kernel_part
def _read_file(feed: Any, ring: Floats, written: int, stays: bool, out: Floats) -> None:
    position, count, mask = int(feed.position), len(out), len(ring) - 1
    if feed.length and not feed.loop:
        end = round(max(math.ceil((position - 0.5) / feed.length), 1) * feed.length)
        count, feed.ended = min(count, end - position), end - position <= count
    fade = 1 / (FADE_S * feed.sample_rate)
    # If the decoder is late, start the fade-out while enough audio is left for it.
    is_underrun = written - position < count + 1 / fade
    feed.misses += is_underrun and not feed.waiting
    feed.waiting, feed.ended = is_underrun, feed.ended and not is_underrun
    step, gain = fade if stays and not is_underrun else -fade, feed.gain
    for n in range(count):
        gain = min(max(gain + step, 0.0), 1.0)
        if gain == 0 or position >= written:
            gain = 0.0
            break
        out[n] = gain * gain * (3 - 2 * gain) * ring[position & mask, 0]
        position += 1
    feed.position, feed.gain = position, gain


@kernel_part
def _read_device(feed: Any, ring: Floats, written: int, stays: bool, out: Floats) -> None:
    step, fade = _read_speed(feed, written, len(out)), 1 / (FADE_S * feed.sample_rate)
    most = MAX_BUFFER_S * feed.sample_rate * feed.ratio
    for n in range(len(out)):
        available = written - feed.position - TAPS
        if available < step / fade and not feed.waiting:
            feed.waiting, feed.misses = True, feed.misses + 1
            feed.behind = min(1.3 * feed.behind, most / 2)
        elif available >= feed.behind + step / fade:
            feed.waiting = False
        sounds = stays and not feed.waiting and available <= most
        gain = feed.gain = min(feed.gain + fade, 1.0) if sounds else max(feed.gain - fade, 0.0)
        if gain:
            out[n] = gain * gain * (3 - 2 * gain) * _interpolate(feed, ring)
            feed.position += step
        elif available > most:  # the output has stalled, so skip the backlog
            feed.position = written - feed.behind


@vector_part
def _interpolate(feed: Any, ring: Floats) -> float:
    whole = int(feed.position)
    phase, between = divmod((feed.position - whole) * PHASES, 1)
    lower, upper, total = feed.sinc[int(phase)], feed.sinc[int(phase) + 1], 0.0
    for i in range(TAPS):
        at = (whole + i) & (len(ring) - 1)
        both = ring[at, feed.channels[0]] + ring[at, feed.channels[1]]
        total += (lower[i] + between * (upper[i] - lower[i])) * both
    return total / 2


@kernel_part
def _read_speed(feed: Any, written: int, frames: int) -> float:
    """Return the resampling ratio that slowly brings the buffered frames to their target."""
    if feed.gain == 0:
        feed.excess = 0.0
        return feed.ratio
    rate = feed.sample_rate
    excess = written - feed.position - TAPS - feed.behind - feed.ratio * FADE_S * rate
    feed.excess += frames / (SMOOTH_S * rate) * (excess - feed.excess)
    return feed.ratio * (
        1
        + min(
            max(feed.excess / (CORRECTION_TIME_S * rate), -MAX_SPEED_CORRECTION),
            MAX_SPEED_CORRECTION,
        )
    )
