"""Runs the whole renderer as one compiled function, for both audio callbacks and files.

    sources ─► input limiter ─┬► direct path ────────────────┐
                              ├► six walls ─► direct path ───┼─► last stage ─► ears
                              └► one bus ─► convolver ───────┤
    a binaural clip ─────────────────────────────────────────┘

A source is one voice. One with virtual loudspeakers has a voice for each of them, whose `equaliser`
comes after the input limiter.

It renders fixed blocks of about 1.3 ms, so the sound does not depend on the caller's block size.
`renderer` computes the parameters, and `Engine` writes them into the record that the kernel reads.
The last stage is the DC blocker, output limiter and volume control of `limiter`.
"""

import math
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np

from rtrest.core import atomics, ring
from rtrest.core.atomics import fence
from rtrest.core.audio import Floats
from rtrest.core.jit import cached, keyed_by, source_stamp
from rtrest.core.lanes import LANES, add_times, load, store
from rtrest.core.pointers import resident_zeros
from rtrest.dsp import downmix
from rtrest.reverb import convolver, direct, equaliser, limiter
from rtrest.reverb.convolver import MAX_BLOCK
from rtrest.reverb.direct import FIRST_TAP, MAX_TAPS, SEND
from rtrest.reverb.head import Head, tabulate
from rtrest.reverb.response import REFLECTIONS_S, Envelope, Reverberation, synthesise
from rtrest.reverb.source import MAX_VOICES, Vector, cartesian

BLOCK_S = 0.00133
HISTORY_S = 5.0  # how late the feedback guard may be, plus the past that it looks at
# The columns of the history: the two ears, the sum of the live inputs, and the limiter's state.
LEFT, RIGHT, HEARD, LIMITER_GAIN, LIMITER_CEILING = HISTORY_COLUMNS = range(5)
# A block may have two columns after all the voices, which go to the ears as they are.
CLIP_LEFT, CLIP_RIGHT, COLUMNS = range(MAX_VOICES, MAX_VOICES + 3)
# The azimuth and elevation of each wall. A wall gives two of the early reflections.
WALLS_DEG = np.array([(15, -35), (-165, 25), (-65, 20), (75, 10), (-115, -20), (140, -10)])
WALLS = len(WALLS_DEG)
WALL_DISTANCE_M, WALL_CUTOFF_HZ = 6.0, 6000.0  # a one-pole low-pass models the absorption
WALL_FRAMES = 1 << 13  # a wall's delay line holds the last reflection plus a block at 192 kHz
# Each glide has the seconds that an isolated change takes, the longest interval in seconds at which
# changes count as a stream, and the intervals that a glide lasts in a stream. Only head tracking
# needs a low latency.
POSE_GLIDE, PLACE_GLIDE, LEVEL_GLIDE = (0.004, 0.025, 1.0), (0.03, 0.12, 2.0), (0.04, 0.0, 0.0)


def _padded(fields: list[Any]) -> np.dtype:
    """Return a record type whose size is whole cache lines, so that vectors stay aligned."""
    return np.dtype([*fields, ("padding", "u1", 64 - np.dtype(fields).itemsize % 64)])


SOURCE = _padded(
    [
        ("sent", "f4", MAX_BLOCK),  # the current block, as it goes to the room
        ("voice", direct.VOICE, 1),
        ("equaliser", equaliser.STATE, 1),
        # Gains to the walls, then the bus, for the last three blocks.
        ("sends", "f4", (WALLS + 2, 3)),
        ("input", limiter.INPUT, 1),
        ("is_live", "i8"),  # whether it comes from an input device, which may pick up the output
        ("has_sound", "i8"),  # in the current block
    ]
)
WALL = _padded(
    [
        ("past", "f4", WALL_FRAMES),
        ("bus", "f4", MAX_BLOCK),
        ("voice", direct.VOICE, 1),
        ("towards", "f8", 3),
        ("delays", "i8", 2),
        ("gains", "f8", 2),  # the gains of its two reflections at the end of the last block
        ("low_passed", "f8"),  # the state of the low-pass filter
        ("last_input", "i8"),
    ]
)
STATE = _padded(
    [
        ("sources", SOURCE, MAX_VOICES),
        ("walls", WALL, WALLS),
        ("bus", "f4", MAX_BLOCK),
        ("ears", "f4", (2, MAX_BLOCK)),
        ("clip", "f4", (2, MAX_BLOCK)),
        # The block that is written to the history.
        ("recorded", "f4", (MAX_BLOCK, len(HISTORY_COLUMNS))),
        ("bank", _padded(equaliser.BANK.descr), 1),
        ("convolver", convolver.STATE, 1),
        ("head", direct.HEAD, 1),
        ("limiter", limiter.STATE, 1),
        ("is_used", "u1", MAX_VOICES),  # the other voices are skipped, to save time
        ("has_pair", "i8"),  # whether the first two voices are the left and the right of one sound
        ("polarity", downmix.POLARITY, 1),
        ("linear", "i8"),  # whether the last stage is bypassed
        ("history", "i8"),  # the address of a ring buffer of HISTORY_COLUMNS, or 0
        ("wall_pole", "f8"),
        ("filled", "i8"),  # the frames buffered for the current block
        ("frames", "i8"),  # the frames rendered so far
    ]
)


class Engine:
    """Owns a record of `STATE` and the arrays that it points to. Any thread may set parameters."""

    def __init__(self, sample_rate: int, sources: int, head: Head, linear: bool) -> None:
        self.sample_rate = sample_rate
        self.block = max(2 ** round(math.log2(BLOCK_S * sample_rate)), 2 * LANES)
        self.state = resident_zeros(1, STATE)
        self.history: ring.Ring | None = None
        record = self._record = self.state[0]
        self.last_stage, self._convolver = record["limiter"][0], record["convolver"][0]
        self._table = tabulate(head, sample_rate, direct.filter_taps(sample_rate))
        self._rooms: list[convolver.Partitions] = []
        self._rooms_lock = threading.Lock()
        self.is_used = record["is_used"]
        self.is_used[:sources], record["linear"] = True, linear
        record["wall_pole"] = math.exp(-2 * math.pi * WALL_CUTOFF_HZ / sample_rate)
        direct.prepare(record["head"][0], self._table, sample_rate, self.block)
        convolver.prepare(self._convolver, sample_rate, self.block)
        equaliser.prepare(record["bank"][0], sample_rate, self.block)
        limiter.prepare(self.last_stage, sample_rate)
        self.lead = int(record["head"][0]["lead"])
        self.latency_frames = self.block + (0 if linear else limiter.delay_frames(sample_rate))
        record["sources"]["input"]["gain"] = 1
        self.pose = self._glides(record["head"]["pose"], POSE_GLIDE)[0]
        self.pose[0] = 1  # facing ahead
        self.head_position = record["head"][0]["position"]
        voices = record["sources"]["voice"][:, 0]
        self.levels, self.is_head_fixed = self._prepare_voices(voices), voices["is_head_fixed"]
        self._positions: Any = voices["position"].data  # faster than NumPy for single values
        self._equalisers = record["sources"]["equaliser"][:, 0]
        self._prepare_walls()

    @property
    def frames(self) -> int:
        """The number of frames rendered so far, all of which have been written to the history."""
        return atomics.load(self.state["frames"])

    @property
    def overloads(self) -> int:
        """The number of blocks in which a source was far over full scale."""
        return int(self._record["sources"]["input"]["overloads"].sum())

    def process(self, block: Floats) -> Floats:
        """Render contiguous float32, frames × voices, to frames × 2."""
        out = np.empty((len(block), 2), np.float32)
        process(self.state, block, out)
        return out

    def keep_history(self) -> None:
        """Record the latest audio in `history`, as frames × `HISTORY_COLUMNS`."""
        self.history = ring.Ring(round(HISTORY_S * self.sample_rate), len(HISTORY_COLUMNS))
        self._record["history"] = self.history.address

    def move(self, voice: int, position_m: Vector) -> None:
        positions = self._positions
        positions[voice, 0], positions[voice, 1], positions[voice, 2] = position_m

    def equalise(self, voice: int, weights: Floats | None) -> None:
        """Give a voice an `equaliser` with these two sets of weights, or none."""
        if weights is not None:
            self._equalisers["wanted"][voice] = weights.ravel()
        self._equalisers["is_on"][voice] = weights is not None

    def mark_pair(self) -> None:
        """Say that the first two voices are one sound's sides, which must not cancel in a mix."""
        self._record["has_pair"] = True

    def mark_live(self, voices: Sequence[int]) -> None:
        """Say which voices come from an input device, and so may be part of a feedback loop."""
        self._record["sources"]["is_live"] = np.isin(np.arange(MAX_VOICES), voices)
        self.last_stage["may_loop"] = bool(voices)

    def duck(self, gain: float, until_frame: int) -> None:
        """Turn the output down until a frame, after which it returns even if Python stalls."""
        self.last_stage["ducking"], self.last_stage["ducked_until"] = gain, until_frame

    def load_room(self, envelope: Envelope, with_head: bool) -> Reverberation:
        """Make and return a room's reverberation. The kernel fades it in."""
        ahead = self._table.ahead if with_head else np.ones_like(self._table.ahead)
        made = synthesise(envelope, self.sample_rate, ahead)
        diffuse = np.pad(made.diffuse, ((0, 0), (self.lead, 0)))
        room = convolver.Partitions(diffuse, self._convolver, self.block)
        with self._rooms_lock:
            self.set_reflections(made.reflections, with_head)
            atomics.barrier()
            self._convolver["offered"] = room.address
            kept = (one for one in self._rooms if not one.may_be_freed(self._convolver))
            self._rooms = [*kept, room]
        return made

    def set_reflections(self, amplitudes: Floats, with_head: bool) -> None:
        """Set the amplitude of each of `REFLECTIONS_S`."""
        self._wall_levels[:, FIRST_TAP : FIRST_TAP + 2] = amplitudes.reshape(2, WALLS).T
        self._wall_levels[:, : direct.NEAREST] = (
            (WALL_DISTANCE_M, 0, 0, 0) if with_head else (0, 0, 1, 1)
        )

    def _glides(self, glides: np.ndarray, times: tuple[float, float, float]) -> Floats:
        """Set the times of some glides, and return a view of their targets, glides × values."""
        lone, stream = (round(time_s * self.sample_rate / self.block) for time_s in times[:2])
        glides["lone_blocks"], glides["stream_blocks"] = max(lone, 2), stream
        glides["slack"] = times[2]
        return glides["wanted"].squeeze(tuple(range(1, glides.ndim)))

    def _prepare_voices(self, voices: np.ndarray) -> Floats:
        """Set the voices' glides up, and return a view of their levels' targets."""
        voices["silent_frames"] = MAX_TAPS
        self._glides(voices["place"], PLACE_GLIDE)
        return self._glides(voices["levels"], LEVEL_GLIDE)

    def _prepare_walls(self) -> None:
        walls = self._record["walls"]
        self._wall_levels = self._prepare_voices(walls["voice"])
        self._wall_levels[:, direct.NEAREST] = WALL_DISTANCE_M
        walls["towards"] = [cartesian(azimuth, elevation, 1) for azimuth, elevation in WALLS_DEG]
        walls["voice"]["position"][:, 0] = WALL_DISTANCE_M * walls["towards"]
        walls["delays"] = np.round(REFLECTIONS_S.reshape(2, WALLS).T * self.sample_rate)
        walls["last_input"] = -WALL_FRAMES


def stamp() -> int:
    """Return a cache key that changes with any kernel file; numba checks only one file."""
    parts = convolver.process, direct.render, equaliser.process, limiter.process
    return source_stamp(*parts, downmix.process, ring.write, stamp)


def _compile() -> Callable[[Any, Floats, Floats], None]:
    key = stamp()

    def process(state: Any, block: Floats, out: Floats) -> None:
        """Render frames × voices to frames × 2. It allocates nothing."""
        keyed_by(key)
        s, done = state[0], 0
        size = s.head[0].block
        while done < len(block):
            count = min(size - s.filled, len(block) - done)
            coming, going = block[done:], out[done:]
            for index in range(min(block.shape[1], MAX_VOICES)):
                if s.is_used[index]:
                    fresh = s.sources[index].voice[0].recent[MAX_TAPS + s.filled :]
                    for n in range(count):
                        fresh[n] = coming[n, index]
            if block.shape[1] == COLUMNS:
                for n in range(count):
                    s.clip[0, s.filled + n] = coming[n, CLIP_LEFT]
                    s.clip[1, s.filled + n] = coming[n, CLIP_RIGHT]
            left, right = s.ears[0, s.filled :], s.ears[1, s.filled :]
            for n in range(count):
                going[n, 0], going[n, 1] = left[n], right[n]
            done, s.filled = done + count, s.filled + count
            if s.filled == size:
                _render_block(s)
                s.filled = 0

    return cached(numba.njit, process)


def _part(function: Any) -> Any:
    """Compile a helper of `process`, uncached, since its cache would miss edits to other files."""
    return numba.njit(function, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)


@_part
def _render_block(s: Any) -> None:
    head = s.head[0]
    size, turn_index = head.block, s.frames // head.block % 3
    head_moved = direct.turn(head, s.frames == 0)
    for n in range(size):
        s.ears[0, n], s.ears[1, n] = s.clip[0, n], s.clip[1, n]
        s.bus[n] = s.recorded[n, HEARD] = 0
    for index in range(MAX_VOICES):
        if s.is_used[index]:
            _take_in(s, s.sources[index])
    if s.has_pair:
        _align_pair(s)
    for index in range(MAX_VOICES):
        if not s.is_used[index]:
            continue
        source = s.sources[index]
        voice, heard = source.voice[0], source.has_sound
        # A source that starts after a silence jumps to its place, with no glide.
        was_silent = voice.silent_frames >= MAX_TAPS
        voice.silent_frames = 0 if heard else voice.silent_frames + size
        if heard or not was_silent:
            at_once = (was_silent and voice.still_blocks < 0) or s.frames == 0
            direct.update(voice, head, turn_index, head_moved, at_once)
            _send(s, source, turn_index, at_once)
            direct.render(voice, head, turn_index, s.ears)
        else:
            voice.still_blocks = -1
    for index in range(WALLS):
        _reflect(s, s.walls[index], turn_index, head_moved)
    convolver.process(s.convolver[0], s.frames, size, s.bus, s.ears, MAX_BLOCK)
    if not s.linear:
        limiter.process(s.limiter[0], s.frames, size, s.ears)
    if s.history:
        for n in range(size):
            s.recorded[n, LEFT], s.recorded[n, RIGHT] = s.ears[0, n], s.ears[1, n]
            s.recorded[n, LIMITER_GAIN] = s.limiter[0].gain
            s.recorded[n, LIMITER_CEILING] = s.limiter[0].ceiling
        ring.write(s.history, s.recorded[:size])
    fence()
    s.frames += size


@_part
def _take_in(s: Any, source: Any) -> None:
    """Limit and equalise a voice's block in place, and fill in what it sends to the room."""
    size, tone = s.head[0].block, source.equaliser[0]
    sound, sent = source.voice[0].recent[MAX_TAPS : MAX_TAPS + size], source.sent[:size]
    source.has_sound = limiter.admit(source.input[0], sound, s.limiter[0].sample_rate) or tone.rings
    if source.is_live:
        for n in range(size):
            s.recorded[n, HEARD] += sound[n]
    if tone.is_on and source.has_sound:
        equaliser.process(tone, s.bank[0], sound, sent)
    else:
        if tone.rings:
            tone.memory[:], tone.rings = 0, 0
        for n in range(size):
            sent[n] = sound[n]


@_part
def _align_pair(s: Any) -> None:
    """Invert the right side of an opposed pair, wherever it is mixed with the left side."""
    size, left, right = s.head[0].block, s.sources[0], s.sources[1]
    rate, levels = s.limiter[0].sample_rate, right.voice[0].levels[0].wanted
    downmix.align_polarity(s.polarity[0], left.sent[:size], right.sent[:size], rate)
    if levels[direct.DIRECT] or levels[direct.PLAIN_LEFT]:
        for n in range(size):
            right.voice[0].recent[MAX_TAPS + n] = right.sent[n]


@_part
def _send(s: Any, source: Any, turn_index: int, at_once: bool) -> None:
    """Add a source to the reverberation bus and to the walls, favouring the walls on its side."""
    voice, head, sends = source.voice[0], s.head[0], source.sends
    offset, send = voice.offset, voice.levels[0].now[SEND]
    nearness = 1 / math.sqrt(offset[0] ** 2 + offset[1] ** 2 + offset[2] ** 2 + 0.01)
    wanted = given = 1e-20
    for index in range(WALLS):
        wall = s.walls[index]
        towards, taps = wall.towards, wall.voice[0].levels[0].wanted
        cosine = towards[0] * offset[0] + towards[1] * offset[1] + towards[2] * offset[2]
        sends[index, turn_index] = share = 1.3 + cosine * nearness
        energy = taps[FIRST_TAP] ** 2 + taps[FIRST_TAP + 1] ** 2
        wanted, given = wanted + energy, given + energy * share**2
    sends[WALLS, turn_index] = send
    for index in range(WALLS):
        sends[index, turn_index] *= send * math.sqrt(wanted / given)
    zero = load(head.zeros, 0)
    for index in range(WALLS + 1):
        gains = sends[index]
        if at_once:
            gains[0] = gains[1] = gains[2] = gains[turn_index]
        if voice.silent_frames or not (gains[0] or gains[1] or gains[2]):
            continue
        bus = s.bus
        if index < WALLS:
            bus, s.walls[index].last_input = s.walls[index].bus, s.frames
        for n in range(0, head.block, LANES):
            gain = zero
            for age in range(3):
                weights = load(head.spline, age * MAX_BLOCK + n)
                gain = add_times(gain, weights, gains, (turn_index + 1 + age) % 3)
            store(bus, n, load(bus, n) + gain * load(source.sent, n))


@_part
def _reflect(s: Any, wall: Any, turn_index: int, head_moved: bool) -> None:
    """Delay and low-pass a wall's input, and render it from the wall's direction."""
    voice, head, size = wall.voice[0], s.head[0], s.head[0].block
    if s.frames > wall.last_input + WALL_FRAMES + size:  # its delay line holds only zeros
        voice.still_blocks = -1
        return
    at_once = voice.still_blocks < 0 or s.frames == 0
    direct.update(voice, head, turn_index, head_moved, at_once)
    levels, low_passed, pole = voice.levels[0].now, wall.low_passed, s.wall_pole
    first, second = levels[FIRST_TAP], levels[FIRST_TAP + 1]
    if at_once:
        wall.gains[0], wall.gains[1] = first, second
    first_step, second_step = (first - wall.gains[0]) / size, (second - wall.gains[1]) / size
    past, frame, mask = wall.past, s.frames, WALL_FRAMES - 1
    first_at, second_at = frame - wall.delays[0], frame - wall.delays[1]
    for n in range(size):
        past[(frame + n) & mask], wall.bus[n] = wall.bus[n], 0
        both = (first - first_step * (size - n)) * past[(first_at + n) & mask]
        both += (second - second_step * (size - n)) * past[(second_at + n) & mask]
        low_passed = (1 - pole) * both + pole * low_passed
        voice.recent[MAX_TAPS + n] = limiter.without_denormal(low_passed)
    wall.gains[0], wall.gains[1] = first, second
    wall.low_passed = limiter.without_denormal(low_passed)
    direct.render(voice, head, turn_index, s.ears)


process = _compile()
