"""Describes a scene: sounds, their places and their paths. `scene_file` reads and writes it."""

import math
import threading
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import numpy as np

from rtrest.core.audio import Floats
from rtrest.core.channel_layout import speaker_layout
from rtrest.playback.sounds import Recording, Sound, SystemSound
from rtrest.reverb.mixer import Mixer
from rtrest.reverb.renderer import Renderer
from rtrest.reverb.source import WRAPPING_ANGLES, Placement, Pose, checked_switch, spherical

STEP_S = 0.02  # the interval between updates along a path, which the mixer smooths
SMALL_STEP_DEG = 45.0
ANGLES_AND_DISTANCE = ("azimuth_deg", "elevation_deg", "distance_m")


@dataclass(frozen=True)
class Trajectory:
    """Waypoints, each with `time_s` and some arguments of `Mixer.place` or `Mixer.turn_head`."""

    waypoints: tuple[Mapping[str, Any], ...]
    repeats: bool = False

    def at(self, time_s: float) -> dict[str, Any]:
        """Return each value at a time, interpolated linearly between the waypoints that give it."""
        if self.repeats and (end_s := self.waypoints[-1]["time_s"]):
            time_s %= end_s
        values: dict[str, Any] = {}
        for key, (times_s, columns) in self._columns.items():
            between = [float(np.interp(time_s, times_s, column)) for column in columns]
            values[key] = tuple(between) if len(between) > 1 else between[0]
            if key in WRAPPING_ANGLES:
                values[key] = math.remainder(values[key], 360)
        return values

    @cached_property
    def _columns(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        columns = {}
        for key in {key for point in self.waypoints for key in point} - {"time_s"}:
            rows = np.array(
                [np.append(p["time_s"], p[key]) for p in self.waypoints if key in p], float
            )
            if key in WRAPPING_ANGLES:
                rows[:, 1] = _unwrapped(*rows.T)
            columns[key] = rows[:, 0].copy(), rows[:, 1:].T.copy()
        return columns


def _unwrapped(times_s: Floats, angles_deg: Floats) -> Floats:
    """Return a path's angles with whole turns added, wherever they only seem to jump.

    A step of over 180° may be meant, as from 0° to 270°. It is taken for a jump at the end of the
    angles' range if it is a small step across that end, or if going the short way keeps up the
    movement of the steps around it.
    """
    steps = np.diff(angles_deg)
    short = steps - 360 * np.round(steps / 360)
    low, high = np.sort([angles_deg[:-1], angles_deg[1:]], axis=0)
    crosses_an_end = ((low > -180) & (high < 180)) | ((low > 0) & (high < 360))
    is_small = crosses_an_end & (np.abs(short) <= SMALL_STEP_DEG)
    speeds = np.pad(np.where(steps == short, steps / np.diff(times_s), 0), 1)
    neighbours = np.count_nonzero([speeds[:-2], speeds[2:]], axis=0)
    expected = (speeds[:-2] + speeds[2:]) / np.maximum(neighbours, 1) * np.diff(times_s)
    keeps_up = (short * expected > 0) & (np.abs(short) <= 2 * np.abs(expected))
    # As in 170, 180, −180, −170, where one direction is written twice.
    keeps_up |= (short == 0) & (neighbours == 2) & (steps * expected < 0)
    return angles_deg + np.append(0, np.cumsum(np.where(is_small | keeps_up, short - steps, 0)))


@dataclass(frozen=True)
class Track:
    """What one source plays, and when."""

    sound: Sound
    name: str = ""
    loop: bool = False
    start_s: float = 0.0
    plays: bool = True  # otherwise it waits to be started
    trajectory: Trajectory | None = None
    speakers: bool = False  # whether each channel comes from a virtual loudspeaker

    def __post_init__(self) -> None:
        if isinstance(self.sound, SystemSound):  # a mixdown would take in the server's upmix
            object.__setattr__(self, "speakers", True)
        elif self.speakers and isinstance(self.sound, Recording):
            speaker_layout(self.sound.layout, self.sound.name)  # it raises if there is none

    @property
    def label(self) -> str:
        return self.name or self.sound.name

    def with_switches(self, **switches: bool | None) -> "Track":
        """Return the track with those of `loop` and `speakers` that are not None, once checked."""
        given = {key: checked_switch(key, on) for key, on in switches.items() if on is not None}
        return replace(self, **cast(dict[str, Any], given))


def warnings_of(tracks: Iterable[Track]) -> list[str]:
    """Return what is wrong with the tracks' files, as far as they have been read."""
    recordings = (track.sound for track in tracks if isinstance(track.sound, Recording))
    return list(dict.fromkeys(warning for one in recordings for warning in one.warnings))


@dataclass(frozen=True)
class SoundScene:
    """A set of sounds and a head. `tracks[n]` plays from the place `sources[n]`."""

    tracks: tuple[Track, ...] = ()
    sources: tuple[Placement, ...] = ()
    head: Pose = field(default_factory=Pose)
    head_trajectory: Trajectory | None = None
    room_volume_m3: float | None = None
    seconds: float | None = None  # how long it is rendered for

    @property
    def files(self) -> list[Path]:
        sounds = (track.sound for track in self.tracks)
        return [sound.path for sound in sounds if isinstance(sound, Recording) and sound.path]

    def close(self) -> None:
        for track in self.tracks:
            if isinstance(track.sound, Recording):
                track.sound.close()

    def arrange(self, mixer: Mixer) -> "Motion":
        """Put a mixer's head and its sources where the scene begins."""
        for index, source in enumerate(self.sources):
            mixer.renderer.set_source(index, source)
        mixer.turn_head(*self.head[:3], position_m=self.head.position_m)
        mixer.renderer.claim(None)
        if self.room_volume_m3:
            mixer.room_volume_m3 = self.room_volume_m3
        paths = [
            *enumerate(track.trajectory for track in self.tracks),
            (None, self.head_trajectory),
        ]
        motion = Motion(mixer.renderer, {mover: path for mover, path in paths if path})
        motion.advance(0.0)
        return motion


class Motion:
    """Moves sources and the head along their trajectories. Any thread may call any method.

    A mover is a source's index, or None for the head. Whatever else sets a source's place, or its
    gain, takes that over from the trajectory for good.
    """

    def __init__(self, renderer: Renderer, trajectories: dict[int | None, Trajectory]) -> None:
        self._renderer, self._trajectories, self._lock = renderer, trajectories, threading.Lock()
        for mover in trajectories:
            renderer.claim(mover)

    @property
    def moves(self) -> bool:
        return bool(self._trajectories)

    def advance(self, time_s: float) -> None:
        """Move everything to where it is `time_s` seconds after the scene's start."""
        with self._lock:
            for mover, trajectory in self._trajectories.items():
                values = trajectory.at(time_s)
                if mover is not None and "position_m" in values:
                    values.update(
                        zip(ANGLES_AND_DISTANCE, spherical(*values.pop("position_m")), strict=True)
                    )
                self._renderer.follow_path(mover, values)

    def remaining(self, mover: int | None) -> Trajectory | None:
        """Return as much of a mover's trajectory as it still follows."""
        if (trajectory := self._trajectories.get(mover)) is None:
            return None
        keys = self._renderer.still_claimed(mover, set().union(*trajectory.waypoints))
        points = ({key: x for key, x in one.items() if key in keys} for one in trajectory.waypoints)
        return replace(trajectory, waypoints=tuple(points)) if keys - {"time_s"} else None

    def end(self, *movers: int | None) -> None:
        """Drop the trajectories of some movers, or of all. They stay where they are."""
        with self._lock:
            for mover in movers or list(self._trajectories):
                self._trajectories.pop(mover, None)
