"""Renders the direct sound: head-related filtering from a position to the two ears.

`engine` runs it for each voice. A voice is a source, a virtual loudspeaker, or one of the walls
that the early reflections come from. In every block, the voice's direction relative to the head
gives a new FIR filter for each ear. The output blends the last three filters with quadratic
B-spline weights, so that neither the filter nor its slope jumps during a movement.

Coordinates are in metres, with x ahead, y to the left and z up.
"""

import math
from typing import Any

import numba
import numpy as np

from rtrest.core.audio import Floats
from rtrest.core.jit import kernel_part
from rtrest.core.lanes import LANES, add_times, load, store
from rtrest.core.pointers import pointer
from rtrest.reverb.convolver import MAX_BLOCK
from rtrest.reverb.head import AZIMUTHS, ELEVATIONS, GRID_DEG, MAX_EAR_DELAY_S, Table

FILTER_S = 0.0013  # the length of an ear's minimum-phase filter
MAX_TAPS = 512  # enough for a filter and its delay at 192 kHz
SINC_TAPS, SINC_PHASES = 16, 64  # the size of the fractional-delay table
CORNERS = 6  # the number of grid points that a direction is interpolated from
# Within a metre, the nearer ear gets louder and the farther ear quieter. For a rigid sphere, the
# level difference is 1.5 times what the distances to the two ears alone would give.
NEAR_FIELD_M = 1.5 * 0.0875
MIN_DISTANCE_M = 0.1  # a source inside the head is rendered at this distance

# A glide smooths a set of parameters towards their targets. See `follow`.
VALUES = 8
GLIDE = np.dtype(
    [
        ("wanted", "f8", VALUES),  # the targets, which other threads set
        ("goal", "f8", VALUES),  # the targets as last read
        ("now", "f8", VALUES),
        ("blocks_left", "i8"),
        ("blocks_since", "i8"),  # the blocks since `wanted` last changed
        ("interval", "f8"),  # the mean number of blocks between changes in a stream, or else 0
        ("lone_blocks", "i8"),  # the duration of the glide after an isolated change
        ("stream_blocks", "i8"),  # changes at most this far apart count as a stream
        ("slack", "f8"),  # in a stream, each glide lasts this many intervals
    ]
)
# Indices into a place, in radians and metres. It is counted from the head's position, so that a
# source which moves along with the head has nothing to glide, and cannot lag behind it.
AZIMUTH, ELEVATION, DISTANCE = range(3)
# Indices into a voice's levels. DIRECT is the direct gain at 1 m, and SEND the reverb send. The two
# PLAIN gains bypass the head's filters. The direct sound gets no louder inside the distance
# NEAREST. A wall keeps the gains of its two reflections at FIRST_TAP and the next index.
DIRECT, SEND, PLAIN_LEFT, PLAIN_RIGHT, NEAREST, FIRST_TAP = range(6)

VOICE = np.dtype(
    [
        # Past input, then the current block from MAX_TAPS on.
        ("recent", "f4", MAX_TAPS + MAX_BLOCK),
        ("filters", "f4", (3, 2, MAX_TAPS)),  # the filters of the last three blocks, in rotation
        ("spans", "i8", (3, 2, 2)),  # where each filter's non-zero taps begin and end
        ("position", "f8", 3),  # set from Python
        ("is_head_fixed", "i8"),  # whether `position` is in the head's axes, and not the room's
        ("was_head_fixed", "i8"),
        ("aimed_at", "f8", 3),  # the offset from the head that `place` glides towards
        ("place", GLIDE, 1),
        ("levels", GLIDE, 1),
        ("offset", "f8", 3),  # the position relative to the listener, in the room's axes
        ("silent_frames", "i8"),
        ("still_blocks", "i8"),  # the blocks since anything moved, or −1 while the voice is idle
    ]
)
HEAD = np.dtype(
    [
        ("spline", "f4", (3, MAX_BLOCK)),  # the weights of the three filters, oldest first
        ("sinc", "f4", (SINC_PHASES + 1, SINC_TAPS)),
        ("scratch", "f4", MAX_TAPS + 2 * SINC_TAPS),
        ("weights", "f4", SINC_TAPS),
        ("zeros", "f4", LANES),
        ("pose", GLIDE, 1),  # a quaternion (w, x, y, z)
        ("position", "f8", 3),  # set from Python
        ("axes", "f8", (3, 3)),  # the head's forward, left and up vectors
        ("corners", "i8", CORNERS),
        ("shares", "f8", CORNERS),
        ("filters", "i8"),  # the addresses of the arrays of a `Table`
        ("delays", "i8"),
        ("taps", "i8"),
        ("lead", "i8"),  # the frames by which a sound from ahead is delayed
        ("block", "i8"),
    ]
)


def filter_taps(sample_rate: int) -> int:
    """Return the length of an ear's filter, rounded up to whole SIMD vectors."""
    return LANES * max(math.ceil(FILTER_S * sample_rate / LANES), 2)


def prepare(head: Any, table: Table, sample_rate: int, block: int) -> None:
    """Fill in a record of `HEAD`. The caller keeps the table alive."""
    head["filters"], head["delays"] = table.filters.ctypes.data, table.delays.ctypes.data
    head["taps"], head["block"] = table.filters.shape[-1], block
    head["lead"] = math.ceil(MAX_EAR_DELAY_S / 2 * sample_rate) + SINC_TAPS // 2
    done = (np.arange(block) + 0.5) / block
    head["spline"][:, :block] = (1 - done) ** 2 / 2, 0.5 + done * (1 - done), done**2 / 2
    head["sinc"] = sinc_table(SINC_TAPS, SINC_PHASES, sharpness=5)


def sinc_table(taps: int, phases: int, sharpness: float, stretch: float = 1.0) -> Floats:
    """Return Kaiser-windowed sincs, whose centres go from tap `taps // 2 - 1` to the next one."""
    away = np.arange(taps) - (taps // 2 - 1) - np.linspace(0, 1, phases + 1)[:, None]
    table = np.sinc(away / stretch) * np.i0(sharpness * np.sqrt(1 - (2 * away / taps) ** 2))
    return table / table.sum(axis=1, keepdims=True)


@kernel_part
def follow(glide: Any, at_once: bool) -> bool:
    """Advance a glide by one block, and return whether any value moved.

    When positions arrive in a steady stream, each glide lasts at least until the next position is
    expected, which joins them into one even movement.
    """
    changed = False
    for i in range(VALUES):
        wanted = glide.wanted[i]
        changed |= wanted != glide.goal[i]
        glide.goal[i] = wanted
    glide.blocks_since += 1
    if changed:
        if glide.blocks_since > glide.stream_blocks or at_once:
            glide.interval, glide.blocks_left = 0, glide.lone_blocks
        else:
            glide.interval += (glide.blocks_since - glide.interval) / (4 if glide.interval else 1)
            glide.blocks_left = round(glide.slack * glide.interval) + 2
        glide.blocks_since = 0
    if not glide.blocks_left:
        return False
    glide.blocks_left = 0 if at_once else glide.blocks_left - 1
    keep = glide.blocks_left / (glide.blocks_left + 1)
    for i in range(VALUES):
        glide.now[i] = glide.goal[i] + keep * (glide.now[i] - glide.goal[i])
    return True


@kernel_part
def turn(head: Any, at_once: bool) -> bool:
    """Advance the head towards the newest pose, and return whether it moved."""
    if not follow(head.pose[0], at_once):
        return False
    now, axes = head.pose[0].now, head.axes
    w, x, y, z = now[0], now[1], now[2], now[3]
    k = 2 / (w * w + x * x + y * y + z * z + 1e-12)  # an interpolated quaternion needs normalising
    axes[0, 0], axes[0, 1], axes[0, 2] = (
        1 - k * (y * y + z * z),
        k * (x * y + w * z),
        k * (x * z - w * y),
    )
    axes[1, 0], axes[1, 1], axes[1, 2] = (
        k * (x * y - w * z),
        1 - k * (x * x + z * z),
        k * (y * z + w * x),
    )
    axes[2, 0], axes[2, 1], axes[2, 2] = (
        k * (x * z + w * y),
        k * (y * z - w * x),
        1 - k * (x * x + y * y),
    )
    return True


@kernel_part
def update(voice: Any, head: Any, turn_index: int, head_moved: bool, at_once: bool) -> None:
    """Advance the voice's place and levels, and compute new filters if anything has moved.

    `turn_index` is the slot, of the three, that holds this block's filter. With `at_once`, the
    voice jumps to its targets without a glide.
    """
    _aim(voice, head)
    moved = follow(voice.place[0], at_once) | follow(voice.levels[0], at_once) | head_moved
    moved |= voice.was_head_fixed != voice.is_head_fixed
    voice.was_head_fixed = voice.is_head_fixed
    voice.still_blocks = 0 if moved or at_once else voice.still_blocks + 1
    if voice.still_blocks < 3:
        place, offset, axes = voice.place[0].now, voice.offset, head.axes
        flat_m = place[DISTANCE] * math.cos(place[ELEVATION])
        x, y = flat_m * math.cos(place[AZIMUTH]), flat_m * math.sin(place[AZIMUTH])
        z = place[DISTANCE] * math.sin(place[ELEVATION])
        offset[0], offset[1], offset[2] = x, y, z
        if voice.is_head_fixed:
            for i in range(3):
                offset[i] = x * axes[0, i] + y * axes[1, i] + z * axes[2, i]
        for index in range(3):
            if at_once or index == turn_index:
                _make_filters(voice, head, index)


@kernel_part
def _aim(voice: Any, head: Any) -> None:
    """Set the target of the voice's place, if the voice or the head has a new position."""
    aimed_at, wanted, has_moved = voice.aimed_at, voice.place[0].wanted, False
    for i in range(3):
        offset = voice.position[i] - (0 if voice.is_head_fixed else head.position[i])
        has_moved |= offset != aimed_at[i]
        aimed_at[i] = offset
    if has_moved:
        flat_m = math.hypot(aimed_at[0], aimed_at[1])
        turn = math.atan2(aimed_at[1], aimed_at[0]) - wanted[AZIMUTH]
        wanted[AZIMUTH] += (turn + math.pi) % math.tau - math.pi  # the glide takes the short way
        wanted[ELEVATION] = math.atan2(aimed_at[2], flat_m)
        wanted[DISTANCE] = math.hypot(flat_m, aimed_at[2])


@kernel_part
def _make_filters(voice: Any, head: Any, index: int) -> None:
    ahead = left = up = 0.0
    for i in range(3):
        ahead += head.axes[0, i] * voice.offset[i]
        left += head.axes[1, i] * voice.offset[i]
        up += head.axes[2, i] * voice.offset[i]
    flat_m = math.sqrt(ahead * ahead + left * left)
    distance_m, levels = (
        max(math.sqrt(flat_m * flat_m + up * up), MIN_DISTANCE_M),
        voice.levels[0].now,
    )
    corners, shares = head.corners, head.shares
    _look_up(math.atan2(left, ahead), math.atan2(up, flat_m), corners, shares)

    taps, zero = head.taps, load(head.zeros, 0)
    delays = numba.carray(pointer(head.delays), ELEVATIONS * AZIMUTHS, np.float32)
    table = numba.carray(pointer(head.filters), ELEVATIONS * AZIMUTHS * 2 * taps, np.float32)
    apart = 0.0
    for i in range(CORNERS):
        apart += shares[i] * delays[corners[i]]
    gain = levels[DIRECT] / max(distance_m, levels[NEAREST])
    near = math.exp(NEAR_FIELD_M * left / distance_m * max(1 / distance_m - 1, 0))
    for ear in range(2):
        for i in range(CORNERS):
            head.weights[i] = shares[i] * gain * (1 / near if ear else near)
        for tap in range(0, taps, LANES):
            blend = zero
            for i in range(CORNERS):
                measured = load(table, (2 * corners[i] + ear) * taps + tap)
                blend = add_times(blend, measured, head.weights, i)
            store(head.scratch, SINC_TAPS + tap, blend)
        delay = head.lead + (ear - 0.5) * apart - (SINC_TAPS // 2 - 1)
        _store_delayed(voice, head, index, ear, delay, levels[PLAIN_LEFT + ear])


@kernel_part
def _look_up(azimuth: float, elevation: float, corners: Any, shares: Floats) -> None:
    """Store the grid points around a direction in `corners`, and their weights in `shares`.

    Sources and heads move mostly sideways, so the azimuth is interpolated with a smooth spline. The
    elevation is interpolated linearly.
    """
    column = math.degrees(azimuth) / GRID_DEG + AZIMUTHS - 0.5
    row = min(math.degrees(elevation) / GRID_DEG + ELEVATIONS // 2, ELEVATIONS - 1.001)
    across, upward = column - int(column), row - int(row)
    for i, share in enumerate(((1 - across) ** 2 / 2, 0.5 + across * (1 - across), across**2 / 2)):
        corners[i] = int(row) * AZIMUTHS + (int(column) + i) % AZIMUTHS
        corners[i + 3] = corners[i] + AZIMUTHS
        shares[i], shares[i + 3] = share * (1 - upward), share * upward


@kernel_part
def _store_delayed(voice: Any, head: Any, index: int, ear: int, delay: float, plain: float) -> None:
    """Store `head.scratch`, delayed, as an ear's filter, and add a bypass tap of gain `plain`."""
    taps, span, zero = voice.filters[index, ear], voice.spans[index, ear], load(head.zeros, 0)
    for tap in range(span[0], span[1], LANES):
        store(taps, tap, zero)
    start, phase = int(delay), (delay - int(delay)) * SINC_PHASES
    lower, between = int(phase), np.float32(phase - int(phase))
    for i in range(SINC_TAPS):
        below = head.sinc[lower, i]
        head.weights[i] = below + between * (head.sinc[lower + 1, i] - below)
    for tap in range(0, head.taps + SINC_TAPS, LANES):
        total = zero
        for i in range(SINC_TAPS):
            total = add_times(total, load(head.scratch, SINC_TAPS + tap - i), head.weights, i)
        store(taps, start + tap, total)
    taps[head.lead] += plain
    span[0], span[1] = min(start, head.lead) if plain else start, start + head.taps + SINC_TAPS
    span[1] = max(span[1], head.lead + 1)


@kernel_part
def render(voice: Any, head: Any, turn_index: int, out: Floats) -> None:
    """Filter the voice's current block for both ears, and add it to `out` (2 × MAX_BLOCK)."""
    recent, levels = voice.recent, voice.levels[0].now
    if voice.still_blocks < 3:
        _render_moving(voice, head, turn_index, out)
    elif levels[DIRECT] or levels[PLAIN_LEFT] or levels[PLAIN_RIGHT]:
        _render_still(voice, head, out)  # the three filters are the same
    for n in range(MAX_TAPS - reach(head), MAX_TAPS, LANES):
        store(recent, n, load(recent, n + head.block))


@kernel_part
def _render_still(voice: Any, head: Any, out: Floats) -> None:
    recent, spans = voice.recent, voice.spans[0]
    left, right = voice.filters[0, 0], voice.filters[0, 1]
    for n in range(0, head.block, 2 * LANES):
        left_a, left_b = load(out, n), load(out, n + LANES)
        right_a, right_b = load(out, MAX_BLOCK + n), load(out, MAX_BLOCK + n + LANES)
        for tap in range(min(spans[0, 0], spans[1, 0]), max(spans[0, 1], spans[1, 1])):
            a, b = load(recent, MAX_TAPS + n - tap), load(recent, MAX_TAPS + n + LANES - tap)
            left_a, left_b = add_times(left_a, a, left, tap), add_times(left_b, b, left, tap)
            right_a, right_b = add_times(right_a, a, right, tap), add_times(right_b, b, right, tap)
        store(out, n, left_a)
        store(out, n + LANES, left_b)
        store(out, MAX_BLOCK + n, right_a)
        store(out, MAX_BLOCK + n + LANES, right_b)


@kernel_part
def _render_moving(voice: Any, head: Any, turn_index: int, out: Floats) -> None:
    recent, spans, zero = voice.recent, voice.spans, load(head.zeros, 0)
    for ear in range(2):
        start = min(spans[0, ear, 0], spans[1, ear, 0], spans[2, ear, 0])
        stop = max(spans[0, ear, 1], spans[1, ear, 1], spans[2, ear, 1])
        old, mid = (
            voice.filters[(turn_index + 1) % 3, ear],
            voice.filters[(turn_index + 2) % 3, ear],
        )
        new = voice.filters[turn_index, ear]
        # Two vectors of frames at a time: six sums keep the processor's multipliers busy.
        for n in range(0, head.block, 2 * LANES):
            old_a = old_b = mid_a = mid_b = new_a = new_b = zero
            for tap in range(start, stop):
                a, b = load(recent, MAX_TAPS + n - tap), load(recent, MAX_TAPS + n + LANES - tap)
                old_a, old_b = add_times(old_a, a, old, tap), add_times(old_b, b, old, tap)
                mid_a, mid_b = add_times(mid_a, a, mid, tap), add_times(mid_b, b, mid, tap)
                new_a, new_b = add_times(new_a, a, new, tap), add_times(new_b, b, new, tap)
            _add_blend(out, ear * MAX_BLOCK + n, head.spline, n, old_a, mid_a, new_a)
            _add_blend(
                out, ear * MAX_BLOCK + n + LANES, head.spline, n + LANES, old_b, mid_b, new_b
            )


@kernel_part
def reach(head: Any) -> int:
    """Return how many past frames a filter can read, rounded up to whole SIMD vectors."""
    return (head.taps + 2 * head.lead + LANES) // LANES * LANES + LANES


@kernel_part
def _add_blend(out: Floats, at: int, spline: Floats, n: int, old: Any, mid: Any, new: Any) -> None:
    blend = old * load(spline, n) + mid * load(spline, MAX_BLOCK + n)
    store(out, at, load(out, at) + blend + new * load(spline, 2 * MAX_BLOCK + n))
