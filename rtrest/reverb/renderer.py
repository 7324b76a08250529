"""Holds a room, sources and a head pose, and turns them into the parameters of an `Engine`.

Players, files and responses all sound through a `Renderer`. It takes values that are known to be
valid; `Mixer` is its public face, which checks them.
"""

import logging
import math
import threading
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from rtrest.core.channel_layout import Layout
from rtrest.errors import UsageError
from rtrest.reverb.head import Head, load_head
from rtrest.reverb.response import EARLY_S, LENGTH_IN_RTS, Envelope, Reverberation
from rtrest.reverb.room import Room
from rtrest.reverb.source import MAX_SPEAKERS_IN_ALL, Placement, Pose, quaternion
from rtrest.reverb.voices import RoomGains, point_levels, speaker_levels, speaker_positions_m

if TYPE_CHECKING:
    from rtrest.reverb.engine import Engine
    from rtrest.reverb.tone import Tone

PLACE_FIELDS = {"azimuth_deg", "elevation_deg", "distance_m", "distance", "position_m"}
MAX_GAP_DEG = 25.0
GAP = (
    "The head's nearest measured direction is %.0f° from azimuth %.0f°, elevation %.0f°, so the "
    "sound may not seem to come from there; give a file with more directions."
)

log = logging.getLogger(__name__)


class Renderer:
    """Any thread may read the attributes, and change them through the `set_` methods.

    The engine is created on first use, so a renderer that never sounds costs nothing.
    """

    def __init__(self, sample_rate: int, sources: int, head: Head | None = None) -> None:
        self.sample_rate, self.head = sample_rate, head  # None is the built-in head
        self.sources, self.pose = [Placement()] * sources, Pose()
        self.layouts: dict[int, Layout] = {}  # of the sources that have virtual loudspeakers
        self.is_bypassed = False  # every sound goes to the ears as it is, with no head and no room
        self.room: Room | None = None
        self.room_volume_m3: float | None = None
        self.wet_db: float | None = None
        self.volume_db, self.muted = 0.0, False
        self.muted_because: str | None = None  # why rtrest has muted it, until it is unmuted
        # Set these five before the engine starts.
        self.default_wet_db: float | None = None  # the wet level while the room has no C50
        self.is_live = False  # it plays to a device, so it fades in and keeps a history
        self.is_linear = False  # it has no volume and no output limiter
        self.reflects_through_head = True
        self.has_pair = False  # its first two sources are the left and the right of one sound
        self._engine: Engine | None = None
        self._loaded: Room | None = None  # the room whose reverberation the engine holds
        self._reverberation: Reverberation | None = None  # of that room
        self._tone: Tone | None = None  # the loudspeakers' correction in that room, once needed
        self._voices: dict[int, list[int]] = {}  # the engine's voice for each loudspeaker
        self._gains = RoomGains()
        # For each source, and under None for the head: the fields that were set since `claim`.
        self._overridden: dict[int | None, set[str]] = {}
        self._has_warned_of_a_gap = False
        # Synthesising a room takes milliseconds, so it has its own lock and delays no movement.
        self._lock, self._room_lock = threading.RLock(), threading.RLock()

    @property
    def engine(self) -> "Engine":
        if engine := self._engine:
            return engine
        with self._room_lock:  # so that two threads do not each make one
            return self._engine or self.start(self.sample_rate)

    @property
    def latency_s(self) -> float:
        """The delay from input to output, for a source straight ahead."""
        return (self.engine.latency_frames + self.engine.lead) / self.sample_rate

    @property
    def tail_frames(self) -> int:
        """The number of frames for which the room rings after its input has ended."""
        longest_s = max(self.room.octaves_s) if self.room else 0.0
        return round((LENGTH_IN_RTS * longest_s + EARLY_S) * self.sample_rate)

    def start(self, sample_rate: int) -> "Engine":
        """Create an engine with the current settings, at a sample rate that a device may set."""
        from rtrest.reverb.engine import Engine

        engine = Engine(
            sample_rate, len(self.sources), self.head or load_head(None), self.is_linear
        )
        if self.is_live:
            engine.keep_history()
        if self.has_pair:
            engine.mark_pair()
        with self._room_lock:
            with self._lock:
                self._engine, self.sample_rate, self._loaded = engine, sample_rate, None
                self._reverberation = self._tone = None
                for index in range(len(self.sources)):
                    self._send_place(index)
                self._send_pose()
                self._send_volume()
                if not self.is_live:
                    engine.last_stage["fades"] = engine.last_stage["volume"]
            self._send_room()
        return engine

    def release(self) -> None:
        """Free the engine and its buffers. The settings stay."""
        with self._room_lock, self._lock:
            self._engine = self._reverberation = self._tone = None

    def checked_index(self, source: object) -> int:
        """Return a source's index, or raise `UsageError` if there is no such source."""
        count = len(self.sources)
        if not isinstance(source, int | np.integer) or not 0 <= int(source) < count:
            raise UsageError(f"the sources are counted from 0 to {count - 1}, not {source!r:.60}")
        return int(source)

    def set_room(self, room: Room | None) -> None:
        """Crossfade to a room, or to dry sound with None."""
        self.room = room
        self._send_room()

    def set_room_volume(self, room_volume_m3: float | None) -> None:
        self.room_volume_m3 = room_volume_m3
        self._send_room()

    def set_wet(self, wet_db: float | None) -> None:
        self.wet_db = wet_db
        self._send_room()

    def set_volume(self, volume_db: float) -> None:
        self.volume_db = volume_db
        self._send_volume()

    def set_muted(self, muted: bool, because: str | None = None) -> None:
        with self._lock:
            self.muted, self.muted_because = (
                muted,
                (because or self.muted_because) if muted else None,
            )
            self._send_volume()

    def set_bypassed(self, is_bypassed: bool) -> None:
        self.is_bypassed = is_bypassed
        self._send_room()

    def set_pose(self, **changes: Any) -> None:
        """Change some fields of the head's `Pose`."""
        with self._lock:
            self._overridden.setdefault(None, set()).update(changes)
            self.pose = self.pose._replace(**changes)
            self._send_pose()

    def set_source(self, index: int, base: Placement | None = None, **changes: Any) -> None:
        """Change some fields of a source, or replace it with `base`."""
        with self._lock:
            self._overridden.setdefault(index, set()).update(base._fields if base else changes)
            changes_unit = self._change_source(
                index, (base or self.sources[index])._replace(**changes)
            )
        if changes_unit:
            self._send_room()

    def claim(self, index: int | None) -> None:
        """Let a path move a source, or the head for None, until another sets the same field."""
        with self._lock:
            self._overridden[index] = set()

    def still_claimed(self, index: int | None, fields: Iterable[str]) -> set[str]:
        """Return those of the fields that a path may still set."""
        with self._lock:
            taken = self._overridden.get(index, set())
            # A place is one thing, whichever of its coordinates is set.
            if index is None:
                return set() if taken else set(fields)
            return set(fields) - taken - (PLACE_FIELDS if taken & PLACE_FIELDS else set())

    def follow_path(self, index: int | None, values: Mapping[str, Any]) -> None:
        """Set those of a source's fields, or of the head's, that are still claimed."""
        with self._lock:
            if not (changes := {key: values[key] for key in self.still_claimed(index, values)}):
                return
            if index is None:
                self.pose = self.pose._replace(**changes)
                self._send_pose()
                return
            changes_unit = self._change_source(index, self.sources[index]._replace(**changes))
        if changes_unit:
            self._send_room()

    def set_speakers(self, index: int, layout: Layout | None) -> None:
        """Give a source a virtual loudspeaker for each channel of a layout, or none."""
        with self._room_lock:
            if layout == self.layouts.get(index):
                return
            self.check_speakers(self.layouts | {index: layout or ()})
            if layout and self._engine:
                self._measure_tone()
            with self._lock:
                own = self._voices.pop(index, [])  # they stay, since a sound may be playing on them
                self.layouts.pop(index, None)
                if layout:
                    taken = set(own).union(*self._voices.values())
                    spare = range(len(self.sources), len(self.sources) + MAX_SPEAKERS_IN_ALL)
                    self._voices[index] = [*own, *sorted(set(spare) - taken)][: len(layout)]
                    self.layouts[index] = layout
                self._send_place(index)
                self._send_levels(index)

    @staticmethod
    def check_speakers(layouts: Mapping[int, Layout]) -> None:
        """Raise `UsageError` if the sources cannot have all these loudspeakers at once."""
        if (count := sum(map(len, layouts.values()))) > MAX_SPEAKERS_IN_ALL:
            raise UsageError(
                f"{count} virtual loudspeakers are more than the {MAX_SPEAKERS_IN_ALL} that can "
                "play at once; give fewer sources speakers"
            )

    def voices(self, index: int) -> list[int]:
        """Return the columns of the engine's input that take a source's channels."""
        return self._voices.get(index, [index])

    def _change_source(self, index: int, new: Placement) -> bool:
        """Replace a source, and return whether its distance has another unit now."""
        old, self.sources[index] = self.sources[index], new
        self._send_place(index)
        self._warn_of_a_gap(new)
        changes_unit = (old.distance_m is None) != (new.distance_m is None)
        # For a point that goes through the head, the kernel itself applies the distance.
        needs_levels = old.distance_m != new.distance_m and (
            index in self.layouts or self.is_bypassed
        )
        if changes_unit or needs_levels or old[3:] != new[3:]:
            self._send_levels(index)
        return changes_unit

    def _warn_of_a_gap(self, source: Placement) -> None:
        """Say once that the user's head has no response near a source's direction."""
        if self.head and not self._has_warned_of_a_gap and not source.plain:
            gap_deg = self.head.gap_deg(source.azimuth_deg, source.elevation_deg)
            if gap_deg > MAX_GAP_DEG:
                self._has_warned_of_a_gap = True
                log.warning(GAP, gap_deg, source.azimuth_deg, source.elevation_deg)

    def _send_volume(self) -> None:
        with self._lock:
            if self._engine:
                self._engine.last_stage["volume"] = 0 if self.muted else 10 ** (self.volume_db / 20)

    def _send_pose(self) -> None:
        if self._engine:
            wanted, rotation = self._engine.pose, quaternion(*self.pose[:3])
            # A quaternion and its negative are the same rotation. Glide to the nearer of the two.
            sign = math.copysign(1, sum(map(float.__mul__, wanted[:4].tolist(), rotation)))
            wanted[:4] = [sign * part for part in rotation]
            self._engine.head_position[:] = self.pose.position_m

    def _send_place(self, index: int) -> None:
        if engine := self._engine:
            source = self.sources[index]
            if layout := self.layouts.get(index):
                for voice, position_m in zip(
                    self._voices[index], speaker_positions_m(source, layout), strict=True
                ):
                    engine.move(voice, position_m)
            else:
                engine.move(index, source.position_m)

    def _send_levels(self, index: int) -> None:
        if not (engine := self._engine):
            return
        source, voices = self.sources[index], self.voices(index)
        if layout := self.layouts.get(index):
            tone = None if self.is_bypassed else self._tone
            levels, weights = speaker_levels(source, layout, self._gains, tone)
            for voice, own in zip(voices, weights, strict=True):
                engine.equalise(voice, own)
            engine.is_used[voices] = True
        else:
            levels = [point_levels(source, self._gains, self.is_bypassed)]
        for voice, own_levels in zip(voices, levels, strict=True):
            engine.levels[voice, : len(own_levels)] = own_levels
            engine.is_head_fixed[voice] = source.head_fixed

    def _measure_tone(self) -> None:
        """Find the loudspeakers' correction, unless that of the loaded room is known."""
        from rtrest.reverb.tone import Tone

        if self._tone is None or self._tone.room is not self._reverberation:
            self._tone = Tone(self.head or load_head(None), self.sample_rate, self._reverberation)

    def _send_room(self) -> None:
        with self._room_lock:
            if not self._engine:
                return
            room, wet_db = self.room, self.wet_db
            if wet_db is None and room and room.c50_db is None:
                wet_db = self.default_wet_db
            # A new talker must not change the apparent distance of a source placed in metres.
            in_metres = any(source.distance_m is not None for source in self.sources)
            heard = room.without_talker() if room and (in_metres or wet_db is not None) else room
            if heard and heard != self._loaded:
                made = self._engine.load_room(Envelope(heard), self.reflects_through_head)
                self._loaded, self._reverberation = heard, made
            if self.layouts:
                self._measure_tone()
            gains = RoomGains.of(room, heard, wet_db, self.room_volume_m3)
            with self._lock:
                self._gains = gains
                for index in range(len(self.sources)):
                    self._send_levels(index)
