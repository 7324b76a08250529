"""Learns a tracker's calibration while its wearer looks ahead, turns left and nods.

The turn shows which of the tracker's axes is up, and the nod which is ahead. Two readings fit any
such pair of movements: that the sender gives the head's turn, and that it gives the scene's. They
differ in the roll, and in how a yaw and a pitch combine. A nod with the head still turned tells
them apart, since the wrong reading then needs axes that are askew. A tilt to the right afterwards
is optional, and settles the roll for certain.
"""

import math
from collections.abc import Iterator

import numpy as np

from rtrest.core.audio import Floats
from rtrest.playback.tracker_calibration import Calibration, Convention, rotated
from rtrest.reverb.source import Quaternion, Vector, inverse

TURN, NOD, TILT = "turn", "nod", "tilt"
PROMPTS = {
    TURN: "Turn your head to the left, about halfway to your shoulder.",
    NOD: "Keep it turned, and nod well down.",
    TILT: "Hold your head level, then tilt it to your right shoulder.",
}
TURN_DEG, NOD_DEG, TILT_DEG = 28.0, 20.0, 20.0  # the least movement that counts as each
# A wider turn gives a better axis. It is taken in such steps, while they keep to the same axis.
FURTHER_DEG, SAME_AXIS_DEG, WIDEST_DEG = 5.0, 20.0, 120.0
# Each way in which a reading is unusual counts as much as axes that are so far askew.
UNUSUAL_DEG = 15.0
FRONT, LEFT, UP = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)


class Gestures:
    """Follows one calibration. `step` is the awaited movement, or None at the end."""

    def __init__(self) -> None:
        self.step: str | None = TURN
        self.calibration: Calibration | None = None  # known from the nod on
        self._ahead: Quaternion | None = None
        self._turned: Quaternion | None = None
        self._readings: list[Calibration] = []  # the likeliest is first

    def watch(self, rotation: Quaternion, convention: Convention) -> None:
        """Take the next report. The first one is that of looking ahead."""
        ahead = self._ahead = self._ahead or rotation
        usual = convention.usual
        if self.step == TILT:
            self._watch_for_tilt(ahead, rotation)
        elif convention.knows_up and (found := self._nod(ahead, rotation, usual, turned=None)):
            self.calibration, self.step = found, None  # gravity has left nothing in doubt
        elif self._turned is None:
            if np.linalg.norm(_rotation_deg(usual.turn(ahead, rotation))) > TURN_DEG:
                self._turned, self.step = rotation, NOD
        elif not convention.knows_up:
            self._follow_the_turn(ahead, self._turned, rotation)
            if ranked := sorted(self._ranked_readings(ahead, rotation, convention)):
                self._readings = [reading for _, reading in ranked]
                self.calibration, self.step = self._readings[0], TILT

    def _follow_the_turn(self, ahead: Quaternion, turned: Quaternion, rotation: Quaternion) -> None:
        so_far = _rotation_deg(Calibration().turn(ahead, turned))
        further = _rotation_deg(Calibration().turn(turned, rotation))
        if np.linalg.norm(further) < FURTHER_DEG or np.linalg.norm(so_far + further) > WIDEST_DEG:
            return
        if _angle_deg(so_far, further) < SAME_AXIS_DEG:
            self._turned = rotation

    @staticmethod
    def _nod(
        ahead: Quaternion, rotation: Quaternion, reading: Calibration, turned: Quaternion | None
    ) -> Calibration | None:
        """Return the reading with the mounting that makes this report a nod, if it is one.

        Up is the axis of the turn to the report `turned`, or with None the sender's own z.
        """
        if turned is None:
            up = np.array(rotated(inverse(reading.oriented(ahead)), UP))
        else:
            up = _rotation_deg(reading.turn(ahead, turned))
        # For a head that looks down, the vertical leans towards its back, whatever the yaw is.
        vertical = np.array(rotated(inverse(reading.turn(ahead, rotation)), tuple(up)))
        if _angle_deg(up, vertical) < NOD_DEG:
            return None
        from scipy.spatial.transform import Rotation

        mounting = Rotation.align_vectors([UP, FRONT], [up, -vertical], [math.inf, 1])[0]
        x, y, z, w = mounting.as_quat().tolist()
        return Calibration((w, x, y, z), reading.inverted)

    def _ranked_readings(
        self, ahead: Quaternion, rotation: Quaternion, convention: Convention
    ) -> Iterator[tuple[float, Calibration]]:
        """Yield each reading that fits the turn and the nod, with how unlikely it is."""
        for inverted in (False, True):
            reading = self._nod(ahead, rotation, Calibration(inverted=inverted), self._turned)
            if reading is None:
                return
            front, left, up = (rotated(inverse(reading.mounting), v) for v in (FRONT, LEFT, UP))
            vertical = rotated(reading.oriented(ahead), up)  # in the axes of the sender's world
            is_plain = min(front[0], left[1]) > math.sqrt(0.5)
            is_opposite = inverted != convention.usual.inverted
            cost = 2 * _askew_deg(vertical) + _askew_deg(left)
            if is_opposite or not is_plain:
                # Few senders compute an inverse's angles, and few have an axis that points down.
                is_rare = inverted if convention.has_angles else sum(vertical) < 0
                cost += UNUSUAL_DEG * (1 + is_rare)
            if not convention.has_angles:
                yield cost, reading
                continue
            # That the yaw or the pitch has the wrong sign says nothing about the roll's.
            keeps_roll = is_plain or (sum(front) < 0) == is_opposite
            yield cost, reading._replace(reversed_roll=not keeps_roll)
            yield cost + UNUSUAL_DEG / 2, reading._replace(reversed_roll=keeps_roll)

    def _watch_for_tilt(self, ahead: Quaternion, rotation: Quaternion) -> None:
        _, pitch_deg, roll_deg = self._readings[0].head_angles_deg(ahead, rotation)
        if abs(roll_deg) > max(TILT_DEG, 2 * abs(pitch_deg)):
            fit = (one for one in self._readings if one.head_angles_deg(ahead, rotation)[2] > 0)
            self.calibration, self.step = next(fit, self.calibration), None


def _rotation_deg(rotation: Quaternion) -> Floats:
    """Return a vector along a rotation's axis, whose length is its angle in degrees."""
    w, *axis = np.copysign(1, rotation[0]) * np.array(rotation)
    sine = math.hypot(*axis)
    return np.array(axis) * 2 * math.degrees(math.atan2(sine, w)) / (sine or 1)


def _angle_deg(a: Floats, b: Floats) -> float:
    return math.degrees(math.atan2(np.linalg.norm(np.cross(a, b)), a @ b))


def _askew_deg(direction: Vector) -> float:
    """Return the angle between a unit vector and the nearest axis."""
    return math.degrees(math.acos(min(max(map(abs, direction)), 1)))
