"""How a tracker's rotations give the head's angles, and the file in which that is kept."""

import logging
import math
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from rtrest.errors import RtrestError, UsageError, check_range
from rtrest.io import configfile
from rtrest.reverb.source import Quaternion, Vector, angles_deg, checked_switch, inverse, product

NO_ROTATION: Quaternion = (1.0, 0.0, 0.0, 0.0)

log = logging.getLogger(__name__)


class Calibration(NamedTuple):
    """Holds all that senders disagree on. Swapped or mirrored axes amount to a `mounting`."""

    mounting: Quaternion = NO_ROTATION  # from the tracker's own axes to the head's
    inverted: bool = False  # it sends the scene's turn, which is the inverse of the head's
    reversed_roll: bool = False  # one angle's sign is wrong, which no mounting can correct

    def oriented(self, rotation: Quaternion) -> Quaternion:
        """Return a report as the rotation of the tracker itself."""
        return inverse(rotation) if self.inverted else rotation

    def turn(self, ahead: Quaternion, rotation: Quaternion) -> Quaternion:
        """Return the turn from one report to another, in the tracker's own axes."""
        return product(inverse(self.oriented(ahead)), self.oriented(rotation))

    def head_angles_deg(self, ahead: Quaternion, rotation: Quaternion) -> Vector:
        """Return the head's yaw, pitch and roll for a report, given the report for ahead."""
        head = product(product(self.mounting, self.turn(ahead, rotation)), inverse(self.mounting))
        yaw_deg, pitch_deg, roll_deg = angles_deg(head)
        return yaw_deg, pitch_deg, -roll_deg if self.reversed_roll else roll_deg


class Convention(NamedTuple):
    """What a message's format says about its sender."""

    usual: Calibration = Calibration()  # it holds until there is a calibration
    has_angles: bool = False  # it has Euler angles, of which each may have the wrong sign
    knows_up: bool = False  # it comes straight from a sensor, whose z is surely against gravity


def rotated(rotation: Quaternion, vector: Vector) -> Vector:
    """Return a vector that is turned by a unit quaternion."""
    return product(product(rotation, (0.0, *vector)), inverse(rotation))[1:]


def unit_quaternion(parts: object) -> Quaternion:
    """Return four numbers (w, x, y, z) scaled to a length of 1, or raise `UsageError`."""
    if not isinstance(parts, list | tuple) or len(parts) != 4:
        raise UsageError("a quaternion has four numbers")
    for part in parts:
        check_range("a part of a quaternion", part, -2, 2)
    if (size := math.hypot(*parts)) < 0.1:
        raise UsageError("a quaternion cannot be zero")
    return parts[0] / size, parts[1] / size, parts[2] / size, parts[3] / size


def calibration_path() -> Path:
    return configfile.user_folder() / "trackers.toml"


def load(kind: str, invert_option: bool) -> Calibration | None:
    """Return the stored calibration of a kind of tracker, if there is one."""
    path = calibration_path()
    try:
        stored = (configfile.read(path).unwrap() if path.exists() else {}).get(kind)
        if stored is None:
            return None
        if not isinstance(stored, Mapping):
            # The first form is a mounting alone. It left the direction to the kind and the option.
            return Calibration(unit_quaternion(stored), (kind == "iem") != invert_option)
        switches = (checked_switch(key, stored.get(key, False)) for key in Calibration._fields[1:])
        return Calibration(unit_quaternion(stored.get("mounting")), *switches)
    except RtrestError as error:
        log.warning(
            "The calibration in %s is not used (%s); correct it, or calibrate again.",
            path.name,
            error,
        )
        return None


def store(kind: str, calibration: Calibration) -> None:
    """Store a kind's calibration, and keep those of the other kinds."""
    path = calibration_path()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            others = configfile.read(path).unwrap() if path.exists() else {}
        except UsageError:
            others = {}
            log.warning("The unreadable %s is kept as %s.", path, configfile.set_aside(path).name)
        version = {"format_version": configfile.FORMAT_VERSION}
        configfile.write(path, version | others | {kind: calibration._asdict()})
    except (RtrestError, OSError) as error:
        log.warning("The calibration holds for now, but is not stored (%s).", error)
