"""The real-time half: ring buffer, noise floor and coarse segmentation (thesis, section 3.1.1).

The audio callback calls `feed`, and the worker reads the results through `ring.Capture`. The level
is measured in short subsegments. An event starts when it rises well above the noise floor, and is
queued as a segment when it has fallen back.

All state is one preallocated record. One thread calls `feed`; any other may read. Every ring has a
counter that only grows, and that is raised after the data it covers is in place.
"""

import math
from typing import Any

import numpy as np

from rtrest.core.atomics import fence
from rtrest.core.audio import Floats
from rtrest.core.jit import contracted_part, kernel, kernel_part
from rtrest.core.lanes import lane, quad

MAX_RING_FRAMES = 1 << 23  # 43 s at 192 kHz
WRITE_AHEAD_FRAMES = 4096  # the most frames that are stored before `written` is raised
QUEUE_LENGTH = 256
HISTORY_LENGTH = 4096
MAX_NOISE_SUBSEGMENTS = 512
MAX_SAMPLE = 1e12  # its square still fits float32
SILENT_ENERGY = 1e-30
SETTLE_S = 0.5  # with no floor known, a level that has not fallen for this long is the floor
SETTLE_FALL_RATIO = 0.8  # an energy ratio of 1 dB; even a 10 s hall falls 3 dB in SETTLE_S
COUNTERS = ("written", "segments", "subsegments", "overflows", "bad_samples")

# Levels are energy ratios here, and times are frames.
TUNING = np.dtype(
    [
        ("up", "f8"),
        ("down", "f8"),
        ("highpass", "f8", 6),
        ("subsegment_frames", "i8"),
        ("noise_subsegments", "i8"),
        ("max_event_frames", "i8"),
        ("clear_noise", "i8"),
        ("mix_waveforms", "i8"),
    ]
)
SEGMENT = np.dtype(
    [("start", "i8"), ("stop", "i8"), ("peak", "f8"), ("noise", "f8"), ("cut", "i8")]
)
SUBSEGMENT = np.dtype([("stop", "i8"), ("energy", "f8"), ("noise", "f8"), ("peaks", "f8", 2)])
STATE = np.dtype(
    [
        ("sample_rate", "i8"),
        ("channels", "i8"),
        ("ears", "i8", 2),
        ("ring_frames", "i8"),  # a power of two
        # New settings cross threads by a sequence lock: `offered` is complete while `offer_count`
        # is even.
        ("offer_count", "i8"),
        ("taken_count", "i8"),
        ("offered", TUNING, 1),
        ("copied", TUNING, 1),
        ("tuning", TUNING, 1),
        *((name, "i8") for name in COUNTERS),  # other threads read these
        # The subsegment under way.
        ("filter", "f8", (4, 2)),  # each ear's last two inputs, and then its last two outputs
        ("filled", "i8"),
        ("sum", "f8"),
        ("peaks", "f8", 2),
        # The noise floor: 0 while unknown.
        ("noise", "f8"),
        ("noise_count", "i8"),
        ("noise_ring", "f8", MAX_NOISE_SUBSEGMENTS),
        # The event under way.
        ("in_event", "i8"),
        ("event_start", "i8"),
        ("event_peak", "f8"),
        ("event_low", "f8"),  # the lowest level since the peak
        ("event_low_at", "i8"),
        ("queue", SEGMENT, QUEUE_LENGTH),
        ("history", SUBSEGMENT, HISTORY_LENGTH),
        ("ring", "f4", (MAX_RING_FRAMES, 2)),
    ],
    align=True,
)


@kernel
def feed(state: Any, block: Floats) -> None:
    """Store and segment a block of frames × channels, without allocating or waiting."""
    s = state[0]
    _take_tuning(s)
    done = 0
    while done < len(block):
        missing = max(s.tuning[0].subsegment_frames - s.filled, 0)
        count = min(len(block) - done, missing, WRITE_AHEAD_FRAMES)
        _store(s, block[done : done + count])
        done += count
        if count == missing:
            _end_subsegment(s, s.written + count)
        fence()
        s.written += count
        fence()


@kernel
def close_event(state: Any) -> None:
    """Queue the unfinished event, if there is one, because the stream has ended."""
    s = state[0]
    if s.in_event:
        _publish(s, s.written, True)


@kernel_part
def _take_tuning(s: Any) -> None:
    """Adopt the settings that `Capture.tune` has offered, if they are new and complete."""
    count = s.offer_count
    if count != s.taken_count and count % 2 == 0:
        fence()
        s.copied[0] = s.offered[0]
        fence()
        if s.offer_count == count:  # otherwise the copy is torn, and the next block tries again
            s.tuning[0] = s.copied[0]
            s.taken_count = count


@contracted_part
def _store(s: Any, block: Floats) -> None:
    """Copy the ears into the ring, and add their high-passed energy to the subsegment."""
    # Copy the record's fields to locals, or they would be reloaded after each write to the ring.
    ring, mask, written, ears = s.ring, s.ring_frames - 1, s.written, (s.ears[0], s.ears[1])
    sos, mixes, past = s.tuning[0].highpass, s.tuning[0].mix_waveforms, s.filter
    # A biquad in direct form I, where only one multiplication depends on the previous output.
    b0, b1, b2, a1, a2 = _both(sos[0]), _both(sos[1]), _both(sos[2]), _both(sos[4]), _both(sos[5])
    x1, x2, y1, y2 = _pair(past[0]), _pair(past[1]), _pair(past[2]), _pair(past[3])
    total, left_peak, right_peak = s.sum, np.float32(s.peaks[0]), np.float32(s.peaks[1])
    for i in range(len(block)):
        left, right = block[i, np.uint64(ears[0])], block[i, np.uint64(ears[1])]
        if not abs(left) + abs(right) <= np.float32(MAX_SAMPLE):
            left, right = _valid_or_zero(s, left), _valid_or_zero(s, right)
        at = np.uint64((written + i) & mask)
        ring[at, 0], ring[at, 1] = left, right
        left_peak, right_peak = max(left_peak, abs(left)), max(right_peak, abs(right))
        x = quad(left, right, 0, 0)
        y = b0 * x + b1 * x1 + b2 * x2 - a2 * y2 - a1 * y1
        x1, x2, y1, y2 = x, x1, y, y1
        a, b = lane(y, 0), lane(y, 1)
        total += (a + b) ** 2 / 4 if mixes else (a * a + b * b) / 2
    for row, values in enumerate((x1, x2, y1, y2)):
        past[row, 0], past[row, 1] = lane(values, 0), lane(values, 1)
    s.sum, s.peaks[0], s.peaks[1] = total, left_peak, right_peak
    s.filled += len(block)


@kernel_part
def _valid_or_zero(s: Any, sample: np.float32) -> np.float32:
    """Return the sample, or count it and return 0 if it is NaN, infinite or far too large."""
    if abs(sample) <= MAX_SAMPLE:
        return sample
    s.bad_samples += 1
    return np.float32(0)


@kernel_part
def _both(value: float) -> Any:
    """Return a SIMD vector with the value in both ears' lanes."""
    return quad(value, value, 0, 0)


@kernel_part
def _pair(ears: Floats) -> Any:
    """Return a SIMD vector with each ear's value in its own lane."""
    return quad(ears[0], ears[1], 0, 0)


@kernel_part
def _end_subsegment(s: Any, now: int) -> None:
    energy = s.sum / s.filled
    if energy < SILENT_ENERGY or s.peaks[0] == s.peaks[1] == 0:
        energy = 0.0
    _segment(s, energy, now)
    row = s.history[s.subsegments % HISTORY_LENGTH]
    row.stop, row.energy, row.noise = now, energy, s.noise
    for ear in range(2):
        row.peaks[ear], s.peaks[ear] = s.peaks[ear], 0.0
        if abs(s.filter[2, ear]) < SILENT_ENERGY:  # denormals are slow
            s.filter[2, ear] = s.filter[3, ear] = 0.0
    s.sum, s.filled = 0.0, 0
    fence()
    s.subsegments += 1


@kernel_part
def _segment(s: Any, energy: float, now: int) -> None:
    """Start or continue an event with this subsegment's energy, or else update the noise floor."""
    tuning = s.tuning[0]
    if energy == 0:  # digital silence says nothing of the noise
        if s.in_event:
            _publish(s, now, False)
        s.noise, s.noise_count = 0.0, 0
    elif s.in_event:
        _follow_event(s, energy, now)
    elif energy > s.noise * tuning.up:  # always true while the floor is unknown
        s.in_event = True
        s.event_start = max(now - 2 * s.filled, 0)  # with the subsegment before the onset
        s.event_peak, s.event_low, s.event_low_at = energy, energy, now
    else:
        _learn_noise(s, energy)


@kernel_part
def _follow_event(s: Any, energy: float, now: int) -> None:
    """Track the event's peak and lowest level, and end the event when it is over."""
    tuning = s.tuning[0]
    if s.noise == 0 and s.event_peak < s.event_low * tuning.up < energy:
        s.event_start = now - 2 * s.filled  # all before this onset was noise
    if energy * SETTLE_FALL_RATIO > s.event_peak or energy < s.event_low * SETTLE_FALL_RATIO:
        s.event_low, s.event_low_at = energy, now
    s.event_peak = max(energy, s.event_peak)
    settled = s.noise == 0 and now - s.event_low_at >= SETTLE_S * s.sample_rate
    if energy < s.noise * tuning.down:
        _publish(s, now, False)
        if tuning.clear_noise:
            s.noise_count = 0
        _learn_noise(s, energy)
    elif settled or now - s.event_start >= tuning.max_event_frames:
        # Without this, a fan that starts would be one event for ever.
        _publish(s, now, False)
        s.noise_count = 0
        _learn_noise(s, s.event_low)


@kernel_part
def _learn_noise(s: Any, energy: float) -> None:
    """Add a subsegment's energy to the moving average that is the noise floor."""
    s.noise_ring[s.noise_count % MAX_NOISE_SUBSEGMENTS] = energy
    s.noise_count += 1
    count = min(s.noise_count, s.tuning[0].noise_subsegments)
    total = 0.0
    for age in range(1, count + 1):
        total += s.noise_ring[(s.noise_count - age) % MAX_NOISE_SUBSEGMENTS]
    s.noise = total / count


@kernel_part
def _publish(s: Any, now: int, cut: bool) -> None:
    """End the event, and queue it as a segment if its peak is far enough above the noise."""
    s.in_event = False
    noise = s.noise or s.event_low
    if s.event_peak > noise * s.tuning[0].up:  # false for a stream that opens on mere noise
        row = s.queue[s.segments % QUEUE_LENGTH]
        row.start, row.stop, row.peak, row.noise = s.event_start, now, s.event_peak, noise
        row.cut = cut
        fence()
        s.segments += 1


def ring_frames(sample_rate: int, seconds: float) -> int:
    """Return a ring length that holds `seconds`: a power of two, at most `MAX_RING_FRAMES`."""
    return min(1 << math.ceil(math.log2(seconds * sample_rate)), MAX_RING_FRAMES)
