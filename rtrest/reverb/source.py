"""The settings of a source and of the head, their valid ranges, and the geometry they need.

The mixer, scene files and OSC all check their values here. Coordinates are in metres from the
listener's starting point, with x ahead, y to the left and z up.
"""

import math
from typing import Any, NamedTuple

from rtrest.errors import UsageError, check_range

MAX_SOURCES = 32
MAX_SPEAKERS_IN_ALL = 64
MAX_VOICES = MAX_SOURCES + MAX_SPEAKERS_IN_ALL
MAX_DISTANCE_M = 1000.0
MIN_VOLUME_M3, MAX_VOLUME_M3 = 1, 1e6
SILENT_DB = -120.0
MAX_DEG = 1e9  # an angle that a game or a motor counts may go on for many turns
WRAPPING_ANGLES = ("azimuth_deg", "yaw_deg", "pitch_deg", "roll_deg")
TALKER_M = 2.0  # the assumed distance of a source that has no distance in metres

# For each setting: its name in error messages, its lowest and highest value, and its unit.
RANGES = {
    "azimuth_deg": ("the azimuth", -MAX_DEG, MAX_DEG, "degrees"),
    "elevation_deg": ("the elevation", -90, 90, "degrees"),
    "distance_m": ("the distance", 0, MAX_DISTANCE_M, "m"),
    "distance": ("the distance", 0.1, 10, "times the talker's"),
    "nearest_m": ("the nearest distance", 0, MAX_DISTANCE_M, "m"),
    "gain_db": ("the gain", SILENT_DB, 24, "dB"),
    "wet_db": ("the wet level", -60, 20, "dB"),
    "volume_db": ("the volume", -80, 12, "dB"),
    "room_volume_m3": ("the room's volume", MIN_VOLUME_M3, MAX_VOLUME_M3, "m³"),
    "yaw_deg": ("the yaw", -MAX_DEG, MAX_DEG, "degrees"),
    "pitch_deg": ("the pitch", -MAX_DEG, MAX_DEG, "degrees"),
    "roll_deg": ("the roll", -MAX_DEG, MAX_DEG, "degrees"),
    "position_m": ("a coordinate", -MAX_DISTANCE_M / 2, MAX_DISTANCE_M / 2, "m"),
}

Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]  # w, x, y, z


class Placement(NamedTuple):
    """One source's place and level. `Mixer.place` describes the fields."""

    azimuth_deg: float = 0.0
    elevation_deg: float = 0.0
    distance_m: float | None = None  # if it is None, `distance` is used
    distance: float = 1.0
    nearest_m: float = 0.0
    gain_db: float = 0.0
    muted: bool = False
    wet_only: bool = False
    dry: bool = False
    head_fixed: bool = False
    plain: tuple[float, float] | None = None  # left and right gains that replace the head's filters

    @property
    def position_m(self) -> Vector:
        """The place as (x, y, z)."""
        distance_m = TALKER_M if self.distance_m is None else self.distance_m
        return cartesian(self.azimuth_deg, self.elevation_deg, distance_m)


class Pose(NamedTuple):
    """The head's position and angles. Positive is left, up, and right ear down."""

    yaw_deg: float = 0.0
    pitch_deg: float = 0.0
    roll_deg: float = 0.0
    position_m: Vector = (0.0, 0.0, 0.0)


def checked(name: str, value: float) -> float:
    """Return a value as a float, or raise `UsageError` if it is outside `RANGES[name]`.

    An angle of more than a turn loses its whole turns.
    """
    words, low, high, unit = RANGES[name]
    # Skip the full check for a valid float.
    if type(value) is not float or not low <= value <= high:
        check_range(words, value, low, high, unit)
    if abs(value) > 360 and name in WRAPPING_ANGLES:
        return math.remainder(value, 360)
    return float(value)


def checked_switch(name: str, value: object) -> bool:
    """Return a switch as a bool, or raise `UsageError`."""
    if getattr(value, "ndim", 0) or value not in (0, 1):
        raise UsageError(f"{name} must be True or False, not {value!r:.60}")
    return bool(value)


def checked_position(position_m: Any) -> Vector:
    """Return three coordinates as floats, or raise `UsageError`."""
    try:
        x, y, z = position_m
    except (TypeError, ValueError):
        raise UsageError(f"a position is (x, y, z) in metres, not {position_m!r:.60}") from None
    return checked("position_m", x), checked("position_m", y), checked("position_m", z)


def cartesian(azimuth_deg: float, elevation_deg: float, distance: float) -> Vector:
    """Return (x, y, z) for a direction in degrees and a distance."""
    azimuth, elevation = math.radians(azimuth_deg), math.radians(elevation_deg)
    flat = distance * math.cos(elevation)
    return flat * math.cos(azimuth), flat * math.sin(azimuth), distance * math.sin(elevation)


def spherical(x: float, y: float, z: float) -> Vector:
    """Return the azimuth and the elevation in degrees, and the distance."""
    elevation = math.atan2(z, math.hypot(x, y))
    return math.degrees(math.atan2(y, x)), math.degrees(elevation), math.hypot(x, y, z)


def quaternion(yaw_deg: float, pitch_deg: float, roll_deg: float) -> Quaternion:
    """Return the quaternion of a yaw, then a pitch, then a roll."""
    yaw, pitch, roll = (
        math.radians(yaw_deg) / 2,
        -math.radians(pitch_deg) / 2,
        math.radians(roll_deg) / 2,
    )
    turned = product((math.cos(yaw), 0, 0, math.sin(yaw)), (math.cos(pitch), 0, math.sin(pitch), 0))
    return product(turned, (math.cos(roll), math.sin(roll), 0, 0))


def angles_deg(rotation: Quaternion) -> Vector:
    """Return the yaw, pitch and roll of a unit quaternion."""
    w, x, y, z = rotation
    # Sums and differences of the half angles stay accurate at gimbal lock (looking straight up).
    total, difference = math.atan2(z + x, w - y), math.atan2(z - x, w + y)
    pitch = 2 * math.atan2(math.hypot(w - y, z + x), math.hypot(w + y, z - x)) - math.pi / 2
    yaw, roll = (
        math.remainder(angle, math.tau) for angle in (total + difference, total - difference)
    )
    return math.degrees(yaw), math.degrees(pitch), math.degrees(roll)


def product(a: Quaternion, b: Quaternion) -> Quaternion:
    """Return the rotation `b` followed by `a`. For a single product, SciPy is 20 times slower."""
    return (
        a[0] * b[0] - a[1] * b[1] - a[2] * b[2] - a[3] * b[3],
        a[0] * b[1] + a[1] * b[0] + a[2] * b[3] - a[3] * b[2],
        a[0] * b[2] - a[1] * b[3] + a[2] * b[0] + a[3] * b[1],
        a[0] * b[3] + a[1] * b[2] - a[2] * b[1] + a[3] * b[0],
    )


def inverse(rotation: Quaternion) -> Quaternion:
    """Return the rotation that undoes a unit quaternion."""
    return rotation[0], -rotation[1], -rotation[2], -rotation[3]
