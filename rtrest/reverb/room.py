"""Describes a room by its RTs and levels, and extrapolates what an estimate leaves unknown.

`Room.of` is the only place where the renderer reads an estimate. `response` turns a room into
sound, and the OSC senders take their octaves from here too.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtrest.blind.answer.estimate import Estimate
from rtrest.core.audio import Floats
from rtrest.decay.times import check_times
from rtrest.dsp.air import air_loss_db_per_s
from rtrest.dsp.filters import MID, OCTAVES_HZ
from rtrest.errors import check_range

MIN_RT_S, MAX_RT_S = 0.05, 20.0
MAX_OCTAVE_RATIO = 2.0  # a larger ratio of neighbouring RTs is taken for an estimation error
WALL_LOSS_EXPONENT = 0.15  # above the measured octaves, wall loss grows as this power of frequency


@dataclass(frozen=True)
class Room:
    """The decay times of a room, and a talker's C50 and DRR in it. The ranges are validated."""

    octaves_s: tuple[float, ...] = (1.0,) * len(OCTAVES_HZ)
    c50_db: float | None = None  # at mid frequencies, as is the DRR
    drr_db: float | None = None
    band_c50_db: tuple[float | None, ...] = (None,) * len(OCTAVES_HZ)

    def __post_init__(self) -> None:
        check_times(self.octaves_s, MIN_RT_S, MAX_RT_S)
        levels = [("the DRR", self.drr_db), *(("C50", x) for x in (self.c50_db, *self.band_c50_db))]
        for name, level_db in levels:
            if level_db is not None:
                check_range(name, level_db, -30, 60, "dB")

    @classmethod
    def of(cls, estimate: Estimate) -> "Room | None":
        """Return the room that an estimate describes, or None if it has no RT."""
        if estimate.rt60_s is None:
            return None
        for rt60_s in (estimate.rt60_s, *filter(None, estimate.bands.values())):
            check_range("an estimate's RT", rt60_s, 0.001, 1000, "s")
        octaves_s = _without_steps(np.clip(all_octaves_s(estimate), MIN_RT_S, MAX_RT_S))
        bands_db = tuple(_within_range(estimate.band_c50_db.get(hz)) for hz in OCTAVES_HZ)
        return cls(
            octaves_s, _within_range(estimate.c50_db), _within_range(estimate.drr_db), bands_db
        )

    @classmethod
    def with_times(cls, times_s: Sequence[float]) -> "Room":
        """Return a room from one RT per octave, or from a single RT that applies up to 4 kHz."""
        check_times(times_s, MIN_RT_S, MAX_RT_S)
        if len(times_s) == 1:
            times_s = np.maximum(decay_times_s(OCTAVES_HZ, [4000], times_s), MIN_RT_S).tolist()
        return cls(tuple(map(float, times_s)))

    @property
    def rt60_s(self) -> float:
        """The RT at mid frequencies."""
        return sum(self.octaves_s[MID]) / 2

    def scaled_to(self, rt60_s: float) -> "Room":
        """Return the room with another mid-frequency RT, and the same proportions."""
        times_s = np.clip(np.multiply(self.octaves_s, rt60_s / self.rt60_s), MIN_RT_S, MAX_RT_S)
        return replace(self, octaves_s=tuple(times_s.tolist()))

    def without_talker(self) -> "Room":
        """Return the room with only its decay times, and no C50 or DRR."""
        return Room(self.octaves_s)

    def critical_distance_m(self, volume_m3: float | None) -> float:
        """Return the distance at which direct sound and reverberation are equally strong.

        This is Sabine's relation for a source with no directivity. A volume that is not given is
        guessed: 50 m³ for an RT of 0.4 s, 500 m³ for 1 s, and 2800 m³ for 2 s.
        """
        return 0.057 * math.sqrt((volume_m3 or 500 * self.rt60_s**2.5) / self.rt60_s)

    def sounds_like(self, other: "Room") -> bool:
        """Return whether the two rooms differ by well under the just-noticeable difference."""
        own, others = (
            np.array([room.c50_db, room.drr_db, *room.band_c50_db], float) for room in (self, other)
        )
        return np.allclose(self.octaves_s, other.octaves_s, rtol=0.015) and np.allclose(
            own, others, atol=0.3, equal_nan=True
        )


def all_octaves_s(estimate: Estimate) -> list[float]:
    """Return an RT for each octave, for an estimate that has a mid-frequency RT."""
    known = {hz: rt60_s for hz, rt60_s in estimate.bands.items() if rt60_s}
    if not (500 in known and 1000 in known):
        known |= dict.fromkeys((500, 1000), estimate.rt60_s or math.nan)
    known_hz, known_s = zip(*sorted(known.items()), strict=True)
    return decay_times_s(OCTAVES_HZ, known_hz, known_s).tolist()


def decay_times_s(
    hz: Sequence[float] | Floats, known_hz: Sequence[float], known_s: Sequence[float]
) -> Floats:
    """Return the RT at the frequencies `hz`, given the RTs at the ascending `known_hz`.

    The RT is interpolated between the known frequencies, and constant below them. Above them it
    falls, since the air's absorption rises steeply and the walls' slightly.
    """
    within_s = np.exp(np.interp(np.log(np.maximum(hz, 1)), np.log(known_hz), np.log(known_s)))
    top_hz = known_hz[-1]
    above_hz = np.maximum(hz, top_hz)
    loss_db_per_s = 60 / within_s * (above_hz / top_hz) ** WALL_LOSS_EXPONENT
    return 60 / (loss_db_per_s + (air_loss_db_per_s(above_hz) - air_loss_db_per_s(top_hz)))


def _within_range(level_db: float | None) -> float | None:
    return None if level_db is None else float(np.clip(level_db, -30, 60))


def _without_steps(octaves_s: Floats) -> tuple[float, ...]:
    """Limit each octave's ratio to its neighbour, going outwards from the middle."""
    for octave in (*range(MID.stop, len(octaves_s)), *range(MID.start - 1, -1, -1)):
        inner_s = octaves_s[octave - 1 if octave >= MID.stop else octave + 1]
        # In a hall, the air alone may more than halve the RT from one octave to the next.
        air_db_per_s = air_loss_db_per_s(OCTAVES_HZ[octave])
        shortest_s = 60 / (MAX_OCTAVE_RATIO * 60 / inner_s + air_db_per_s)
        octaves_s[octave] = np.clip(octaves_s[octave], shortest_s, inner_s * MAX_OCTAVE_RATIO)
    return tuple(octaves_s.tolist())
