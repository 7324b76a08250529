"""`Mixer`, the public face of the renderer, which checks every value that it is given."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtrest.blind.answer.estimate import Estimate
from rtrest.core.audio import Floats, as_frames, check_rate
from rtrest.errors import UsageError
from rtrest.reverb.head import load_head
from rtrest.reverb.renderer import Renderer
from rtrest.reverb.room import Room
from rtrest.reverb.source import (
    MAX_SOURCES,
    Placement,
    Pose,
    checked,
    checked_position,
    checked_switch,
    spherical,
)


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
        head = None if hrtf is None else load_head(Path(hrtf))
        self.renderer = Renderer(check_rate(sample_rate), sources, head)  # for rtrest's own use

    @property
    def sample_rate(self) -> int:
        """The sample rate in Hz."""
        return self.renderer.sample_rate

    @property
    def sources(self) -> tuple[Placement, ...]:
        """Each source's settings, as named tuples with the fields that `place` takes."""
        return tuple(self.renderer.sources)

    @property
    def head(self) -> Pose:
        """The head's `yaw_deg`, `pitch_deg`, `roll_deg` and `position_m`, as a named tuple."""
        return self.renderer.pose

    @property
    def rt60_s(self) -> float | None:
        """The room's RT at mid frequencies in seconds, or None while the sound is dry."""
        return room.rt60_s if (room := self.renderer.room) else None

    @property
    def latency_s(self) -> float:
        """The delay in seconds from input to output, for a source straight ahead."""
        return self.renderer.latency_s

    @property
    def volume_db(self) -> float:
        """The output's volume, from −80 to 12 dB. It can be assigned."""
        return self.renderer.volume_db

    @volume_db.setter
    def volume_db(self, volume_db: float) -> None:
        self.renderer.set_volume(checked("volume_db", volume_db))

    @property
    def muted(self) -> bool:
        """Whether the whole output is silent. It can be assigned."""
        return self.renderer.muted

    @muted.setter
    def muted(self, muted: bool) -> None:
        self.renderer.set_muted(checked_switch("muted", muted))

    @property
    def wet_db(self) -> float | None:
        """The wet-to-dry energy ratio, from −60 to 20 dB. It can be assigned.

        With None, the default, the level follows from the room and the sources' distances.
        """
        return self.renderer.wet_db

    @wet_db.setter
    def wet_db(self, wet_db: float | None) -> None:
        self.renderer.set_wet(None if wet_db is None else checked("wet_db", wet_db))

    @property
    def room_volume_m3(self) -> float | None:
        """The room's volume in m³, which sets the critical distance. It can be assigned.

        With None, the default, it is guessed from the RT.
        """
        return self.renderer.room_volume_m3

    @room_volume_m3.setter
    def room_volume_m3(self, volume_m3: float | None) -> None:
        self.renderer.set_room_volume(
            None if volume_m3 is None else checked("room_volume_m3", volume_m3)
        )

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
        self.renderer.set_room(Room.of(estimate) if estimate else None)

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
        dry: bool | None = None,
        head_fixed: bool | None = None,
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
        dry : bool, optional
            Whether to leave the room out.
        head_fixed : bool, optional
            Whether the place is counted from the head, so that the source turns and moves with it.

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
        index = self.renderer.checked_index(source)
        changes = _checked(
            azimuth_deg=azimuth_deg,
            elevation_deg=elevation_deg,
            distance_m=distance_m,
            distance=distance,
            nearest_m=nearest_m,
            gain_db=gain_db,
        )
        switches = {"muted": muted, "wet_only": wet_only, "dry": dry, "head_fixed": head_fixed}
        for name, switch in switches.items():
            if switch is not None:
                changes[name] = checked_switch(name, switch)
        if distance is not None:
            changes["distance_m"] = None
        if azimuth_deg is not None or elevation_deg is not None:
            changes["plain"] = None
        self.renderer.set_source(index, **changes)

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
        changes = _checked(yaw_deg=yaw_deg, pitch_deg=pitch_deg, roll_deg=roll_deg)
        if position_m is not None:
            changes["position_m"] = checked_position(position_m)
        self.renderer.set_pose(**changes)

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
        frames, count = as_frames(block), len(self.renderer.sources)
        if self.renderer.is_live:
            raise UsageError("this mixer plays to a device; make another one to process blocks")
        if frames.shape[1] != count:
            raise UsageError(f"a block must be frames × {count} sources, not {frames.shape}")
        if not np.isfinite(frames).all():
            raise UsageError("the block holds NaN or infinite samples; replace them with zeros")
        return self.renderer.engine.process(frames)


def _checked(**values: Any) -> dict[str, Any]:
    """Return the values that are not None, or raise `UsageError` if one is out of range."""
    return {name: checked(name, value) for name, value in values.items() if value is not None}
