"""The renderer's entry point, which turns a room, sources and a head pose into binaural sound.

The mixer validates and stores the settings, and converts them into gains for `engine`. The engine
is created on first use, so a mixer that never renders costs nothing.
"""

import logging
import math
import threading
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from rtrest.blind.answer.estimate import Estimate
from rtrest.core.audio import Floats, as_frames, check_rate
from rtrest.errors import UsageError
from rtrest.reverb.head import load_head
from rtrest.reverb.response import Envelope
from rtrest.reverb.room import Room
from rtrest.reverb.source import (
    MAX_SOURCES,
    TALKER_M,
    Pose,
    Source,
    checked,
    checked_position,
    checked_switch,
    quaternion,
    spherical,
)

if TYPE_CHECKING:
    from rtrest.reverb.engine import Engine

SILENT_DB = -120.0
MAX_GAP_DEG = 25.0
GAP = (
    "The head's nearest measured direction is %.0f° from azimuth %.0f°, elevation %.0f°, so the "
    "sound may not seem to come from there; give a file with more directions."
)

log = logging.getLogger(__name__)


class Mixer:
    """Renders dry sources in one room to two ears, with no device.

    The output does not depend on the block size, and is dry until a room is set. It ends in a
    limiter at −1 dBFS. One thread may call `process` while others change the settings. Every
    change is smoothed.

    Parameters
    ----------
    sample_rate : int
        The sample rate in Hz, from 8000 to 192000.
    sources : int
        The number of sources, from 1 to 32. They are counted from 0.
    hrtf : path, optional
        A SOFA file of head-related responses. The default is the KEMAR head.

    Raises
    ------
    RtrestError
        If a value is out of range or not a number, or if the SOFA file cannot be read. Every method
        and assignment checks its values too, and a rejected value leaves the sound unchanged.

    Examples
    --------
    >>> import numpy as np, rtrest
    >>> mixer = rtrest.Mixer(48_000, sources=2)
    >>> mixer.set_room(rtrest.Estimate(rt60_s=0.6))
    >>> mixer.place(0, azimuth_deg=90, distance_m=0.5)
    >>> clicks = np.zeros((4800, 2))
    >>> clicks[0, 0] = 0.1
    >>> left, right = np.abs(mixer.process(clicks)).max(axis=0)
    >>> bool(left > 2 * right)
    True
    """

    def __init__(
        self,
        sample_rate: int = 48_000,
        *,
        sources: int = 1,
        hrtf: str | PathLike[str] | None = None,
    ) -> None:
        if not isinstance(sources, int | np.integer) or not 1 <= sources <= MAX_SOURCES:
            raise UsageError(f"a mixer has 1 to {MAX_SOURCES} sources, not {sources!r:.60}")
        if not isinstance(hrtf, str | PathLike | None):
            raise UsageError(f"hrtf is the path of a SOFA file, not {hrtf!r:.60}")
        self._sample_rate = check_rate(sample_rate)
        self._head = None if hrtf is None else load_head(Path(hrtf))
        self._sources, self._pose = [Source()] * sources, Pose()
        self._room: Room | None = None
        self._room_volume_m3: float | None = None
        self._wet_db: float | None = None
        self._usual_wet_db: float | None = None  # the wet level while the room has no C50
        self._volume_db, self._muted = 0.0, False
        self._linear, self._with_head = False, True  # offline rendering may change either
        self._played_live = self._has_warned_of_a_gap = False
        self._current_engine: Engine | None = None
        self._loaded: Room | None = None  # the room whose reverberation the engine holds
        self._gains = 1.0, 0.0, 0.0  # see `_room_gains`
        # Synthesising a room takes milliseconds, so it has its own lock and delays no movement.
        self._lock, self._room_lock = threading.RLock(), threading.RLock()

    @property
    def sample_rate(self) -> int:
        """The sample rate in Hz."""
        return self._sample_rate

    @property
    def sources(self) -> tuple[Source, ...]:
        """Each source's settings, as named tuples with the fields that `place` takes."""
        return tuple(self._sources)

    @property
    def head(self) -> Pose:
        """The head's `yaw_deg`, `pitch_deg`, `roll_deg` and `position_m`, as a named tuple."""
        return self._pose

    @property
    def rt60_s(self) -> float | None:
        """The room's RT at mid frequencies in seconds, or None while the sound is dry."""
        return self._room.rt60_s if self._room else None

    @property
    def latency_s(self) -> float:
        """The delay in seconds from input to output, for a source straight ahead."""
        return (self._engine.latency_frames + self._engine.lead) / self._sample_rate

    @property
    def volume_db(self) -> float:
        """The output's volume, from −80 to 12 dB. It can be assigned."""
        return self._volume_db

    @volume_db.setter
    def volume_db(self, volume_db: float) -> None:
        self._volume_db = checked("volume_db", volume_db)
        self._send_volume()

    @property
    def muted(self) -> bool:
        """Whether the whole output is silent. It can be assigned."""
        return self._muted

    @muted.setter
    def muted(self, muted: bool) -> None:
        self._muted = checked_switch("muted", muted)
        self._send_volume()

    @property
    def wet_db(self) -> float | None:
        """The wet-to-dry energy ratio, from −60 to 20 dB. It can be assigned.

        With None, the default, the level follows from the room and the sources' distances.
        """
        return self._wet_db

    @wet_db.setter
    def wet_db(self, wet_db: float | None) -> None:
        self._wet_db = None if wet_db is None else checked("wet_db", wet_db)
        self._send_room()

    @property
    def room_volume_m3(self) -> float | None:
        """The room's volume in m³, which sets the critical distance. It can be assigned.

        With None, the default, it is guessed from the RT.
        """
        return self._room_volume_m3

    @room_volume_m3.setter
    def room_volume_m3(self, volume_m3: float | None) -> None:
        self._room_volume_m3 = None if volume_m3 is None else checked("room_volume_m3", volume_m3)
        self._send_room()

    def set_room(self, estimate: Estimate | None) -> None:
        """Crossfade to the room of an estimate, while the old room's reverberation rings out.

        Parameters
        ----------
        estimate : Estimate or None
            The room to render. None, or an estimate with no RT, makes the sound dry.

        Raises
        ------
        RtrestError
            If `estimate` is neither an `Estimate` nor None, or its RTs are out of range.

        Examples
        --------
        >>> import rtrest
        >>> mixer = rtrest.Mixer()
        >>> mixer.set_room(rtrest.Estimate(rt60_s=0.6))
        >>> round(mixer.rt60_s, 2)
        0.6
        """
        if not isinstance(estimate, Estimate | None):
            raise UsageError(f"a room is an rtrest.Estimate or None, not {estimate!r:.60}")
        self._use_room(Room.of(estimate) if estimate else None)

    def place(
        self,
        source: int,
        *,
        azimuth_deg: float | None = None,
        elevation_deg: float | None = None,
        distance_m: float | None = None,
        gain_db: float | None = None,
        position_m: tuple[float, float, float] | None = None,
        distance: float | None = None,
        nearest_m: float | None = None,
        muted: bool | None = None,
        wet_only: bool | None = None,
    ) -> None:
        """Move a source, or set its level. Omitted arguments keep their values.

        A source starts straight ahead, as far away as the talker who was heard.

        Parameters
        ----------
        source : int
            The source's index, counted from 0.
        azimuth_deg, elevation_deg : float, optional
            The direction in the room, in degrees. An azimuth of 90 is to the left, and an elevation
            of 90 is above.
        distance_m : float, optional
            The distance from the listener's starting point, from 0 to 1000 m. At 1 m, the direct
            sound has the input's level.
        gain_db : float, optional
            The gain, from −120 dB, which is silence, to 24 dB.
        position_m : (float, float, float), optional
            The position in metres ahead, to the left and up, instead of angles and a distance.
        distance : float, optional
            The distance as a multiple of the talker's, from 0.1 to 10, instead of metres.
        nearest_m : float, optional
            The distance in metres inside which the direct sound gets no louder.
        muted : bool, optional
            Whether the source is silent. Its reverberation still rings out.
        wet_only : bool, optional
            Whether to leave the direct sound out.

        Raises
        ------
        RtrestError
            If there is no such source, a value is out of range, or the place is given in two ways.

        Examples
        --------
        >>> import rtrest
        >>> mixer = rtrest.Mixer()
        >>> mixer.place(0, azimuth_deg=90, distance_m=2)
        >>> mixer.sources[0].distance_m
        2.0
        """
        if position_m is not None:
            if (azimuth_deg, elevation_deg, distance_m) != (None, None, None):
                raise UsageError("give a position, or angles and a distance, but not both")
            azimuth_deg, elevation_deg, distance_m = spherical(*checked_position(position_m))
        if distance is not None and distance_m is not None:
            raise UsageError("give a distance in metres or in times the talker's, not both")
        index = self._checked_index(source)
        with self._lock:
            old = self._sources[index]
            kept_m = old.distance_m if distance is None else None
            new = Source(
                old.azimuth_deg if azimuth_deg is None else checked("azimuth_deg", azimuth_deg),
                old.elevation_deg
                if elevation_deg is None
                else checked("elevation_deg", elevation_deg),
                kept_m if distance_m is None else checked("distance_m", distance_m),
                old.distance if distance is None else checked("distance", distance),
                old.nearest_m if nearest_m is None else checked("nearest_m", nearest_m),
                old.gain_db if gain_db is None else checked("gain_db", gain_db),
                old.muted if muted is None else checked_switch("muted", muted),
                old.wet_only if wet_only is None else checked_switch("wet_only", wet_only),
                old.plain if azimuth_deg is None and elevation_deg is None else None,
            )
            changes_unit = self._store(index, new)
        if changes_unit:
            self._send_room()

    def turn_head(
        self,
        yaw_deg: float | None = None,
        pitch_deg: float | None = None,
        roll_deg: float | None = None,
        *,
        position_m: tuple[float, float, float] | None = None,
    ) -> None:
        """Turn or move the head, while the sources stay. Omitted arguments keep their values.

        Parameters
        ----------
        yaw_deg, pitch_deg, roll_deg : float, optional
            The angles in degrees, applied in this order. Positive values turn the head to the left,
            tilt it up, and lower the right ear.
        position_m : (float, float, float), optional
            The position in metres ahead, to the left and up, from the listener's starting point.

        Raises
        ------
        RtrestError
            If a value is out of range or not a number.

        Examples
        --------
        >>> import rtrest
        >>> mixer = rtrest.Mixer()
        >>> mixer.turn_head(yaw_deg=30)
        >>> mixer.head.yaw_deg
        30.0
        """
        with self._lock:
            old = self._pose
            self._pose = Pose(
                old.yaw_deg if yaw_deg is None else checked("yaw_deg", yaw_deg),
                old.pitch_deg if pitch_deg is None else checked("pitch_deg", pitch_deg),
                old.roll_deg if roll_deg is None else checked("roll_deg", roll_deg),
                old.position_m if position_m is None else checked_position(position_m),
            )
            self._send_pose()

    def process(self, block: ArrayLike) -> Floats:
        """Render the next block of any length.

        Parameters
        ----------
        block : array
            The dry audio, frames × sources, or 1-D for one source. Integers are scaled to ±1.

        Returns
        -------
        array of float32
            The binaural audio, frames × 2, with the left ear first. It is delayed by `latency_s`.

        Raises
        ------
        RtrestError
            If the block has the wrong shape or holds NaN or infinity, or if the mixer plays to a
            device, as that of a `Headset` does.

        Examples
        --------
        >>> import numpy as np, rtrest
        >>> rtrest.Mixer().process(np.zeros(480)).shape
        (480, 2)
        """
        frames, count = as_frames(block), len(self._sources)
        if self._played_live:
            raise UsageError("this mixer plays to a device; make another one to process blocks")
        if frames.shape[1] != count:
            raise UsageError(f"a block must be frames × {count} sources, not {frames.shape}")
        if not np.isfinite(frames).all():
            raise UsageError("the block holds NaN or infinite samples; replace them with zeros")
        return self._engine.process(frames)

    # The rest is for rtrest's own players and commands.

    @property
    def _engine(self) -> "Engine":
        if self._current_engine:
            return self._current_engine
        with self._room_lock:  # so that two threads do not each make one
            return self._current_engine or self._start(self._sample_rate)

    def _start(self, sample_rate: int) -> "Engine":
        """Create an engine with the current settings, at a sample rate that a device may set."""
        from rtrest.reverb.engine import Engine

        engine = Engine(
            sample_rate, len(self._sources), self._head or load_head(None), self._linear
        )
        if self._played_live:
            engine.keep_history()
        with self._room_lock:
            with self._lock:
                self._current_engine, self._sample_rate, self._loaded = engine, sample_rate, None
                for index in range(len(self._sources)):
                    self._send_place(index)
                self._send_pose()
                self._send_volume()
                if not self._played_live:  # a device's sound fades in
                    engine.last_stage["fades"] = engine.last_stage["volume"]
            self._send_room()
        return engine

    def _checked_index(self, source: object) -> int:
        count = len(self._sources)
        if not isinstance(source, int | np.integer) or not 0 <= int(source) < count:
            raise UsageError(f"the sources are counted from 0 to {count - 1}, not {source!r:.60}")
        return int(source)

    def _use_room(self, room: Room | None) -> None:
        self._room = room
        self._send_room()

    def _set_source(self, index: int, source: Source) -> None:
        with self._lock:
            changes_unit = self._store(index, source)
        if changes_unit:
            self._send_room()

    def _store(self, index: int, new: Source) -> bool:
        """Store a source, and return whether its distance switched between metres and relative."""
        old, self._sources[index] = self._sources[index], new
        self._send_place(index)
        self._warn_of_a_gap(new)
        changes_unit = (old.distance_m is None) != (new.distance_m is None)
        if changes_unit or old[3:] != new[3:]:
            self._send_levels(index)
        return changes_unit

    def _warn_of_a_gap(self, source: Source) -> None:
        """Say once that the user's head has no response near a source's direction."""
        if self._head and not self._has_warned_of_a_gap and not source.plain:
            gap_deg = self._head.gap_deg(source.azimuth_deg, source.elevation_deg)
            if gap_deg > MAX_GAP_DEG:
                self._has_warned_of_a_gap = True
                log.warning(GAP, gap_deg, source.azimuth_deg, source.elevation_deg)

    def _send_volume(self) -> None:
        with self._lock:
            if self._current_engine:
                self._current_engine.last_stage["volume"] = (not self._muted) * 10 ** (
                    self._volume_db / 20
                )

    def _send_pose(self) -> None:
        if self._current_engine:
            wanted, rotation = self._current_engine.pose, quaternion(*self._pose[:3])
            # A quaternion and its negative are the same rotation. Glide to the nearer of the two.
            sign = math.copysign(1, sum(map(float.__mul__, wanted[:4].tolist(), rotation)))
            wanted[:7] = *(sign * part for part in rotation), *self._pose.position_m

    def _send_place(self, index: int) -> None:
        if self._current_engine:
            source, places = self._sources[index], self._current_engine.places
            before = places[index, 0]  # unwrap the azimuth, so that the glide takes the short way
            azimuth = before + math.remainder(math.radians(source.azimuth_deg) - before, math.tau)
            places[index, 0], places[index, 1] = azimuth, math.radians(source.elevation_deg)
            places[index, 2] = TALKER_M if source.distance_m is None else source.distance_m

    def _send_levels(self, index: int) -> None:
        if not self._current_engine:
            return
        source, (talker_direct, talker_send, metres_send) = self._sources[index], self._gains
        gain = 10 ** (source.gain_db / 20) * (not source.muted and source.gain_db > SILENT_DB)
        if source.distance_m is None:
            direct, send, at_m = talker_direct / source.distance, talker_send, TALKER_M
        else:
            direct, send, at_m = 1.0, metres_send, 1.0
        direct *= gain * (not source.wet_only)
        left, right = source.plain or (0.0, 0.0)
        through_the_head = 0.0 if source.plain else direct * at_m
        levels = through_the_head, gain * send, direct * left, direct * right, source.nearest_m
        self._current_engine.levels[index, : len(levels)] = levels

    def _send_room(self) -> None:
        with self._room_lock:
            if not self._current_engine:
                return
            room = self._room
            wet_db = self._wet_db
            if wet_db is None and room and room.c50_db is None:
                wet_db = self._usual_wet_db
            # A new talker must not change the apparent distance of a source that is placed in
            # metres.
            in_metres = any(source.distance_m is not None for source in self._sources)
            heard = room.without_talker() if room and (in_metres or wet_db is not None) else room
            if heard and heard != self._loaded:
                self._current_engine.load_room(Envelope(heard), self._with_head)
                self._loaded = heard
            gains = self._room_gains(room, heard, wet_db)
            with self._lock:
                self._gains = gains
                for index in range(len(self._sources)):
                    self._send_levels(index)

    def _room_gains(
        self, room: Room | None, heard: Room | None, wet_db: float | None
    ) -> tuple[float, float, float]:
        """Return three gains: direct and send for a relative distance, and send for metres."""
        if room is None or heard is None:
            return 1.0, 0.0, 0.0
        if wet_db is not None:
            return 1.0, 10 ** (wet_db / 20), 10 ** (wet_db / 20)
        talker, loaded = Envelope(room), Envelope(heard)
        energy = loaded.energy * talker.late_energy / loaded.late_energy
        scale = 1 / math.sqrt(1 + energy)  # so that the sound is as loud as when it is dry
        return scale, scale * math.sqrt(energy), 1 / room.critical_distance_m(self._room_volume_m3)
