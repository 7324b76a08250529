"""Converts the messages of head trackers into rotations for `playback.tracker`.

The formats are taken from each maker's source code or manual. No real tracker was tried.
"""

import math
import struct
from collections.abc import Callable
from functools import partial
from typing import Any

from rtrest.errors import UsageError
from rtrest.osc.adm import ANGLES, HEAD, TURN, clamped
from rtrest.osc.endpoint import LOOPBACK, Endpoint, parse_endpoint
from rtrest.osc.listener import Action, Listener, Method, button, numbers
from rtrest.playback.tracker import Tracker
from rtrest.playback.tracker_calibration import Calibration, Convention, unit_quaternion
from rtrest.reverb.mixer import Mixer
from rtrest.reverb.source import Quaternion, checked_position, quaternion

USUAL_PORTS = {
    "adm": 4001,
    "iem": 9000,
    "sparta": 9000,
    "headitude": 3001,
    "opentrack": 4242,
    "phone": 9000,
}
PARTS = ("qw", "qx", "qy", "qz")
UNIT_TOLERANCE = 0.05

HEAD_TURN, SCENE_TURN = Calibration(), Calibration(inverted=True)
HEAD_ANGLES, SENSOR = Convention(has_angles=True), Convention(knows_up=True)
# The Nx tracker sits on a headband, with its x to the right and its y ahead.
NX_SENSOR = Convention(Calibration(quaternion(-90, 0, 0)), knows_up=True)
# For each rotator: its prefix, the name of its quaternion, and what its angles and quaternion turn.
ROTATORS = {
    "iem": ("/SceneRotator/", "quaternions", SCENE_TURN, SCENE_TURN),
    "sparta": ("/", "quaternion", HEAD_TURN, SCENE_TURN),
    "headitude": ("/SceneRotator/", "quaternions", HEAD_TURN, HEAD_TURN),
}


def parse_tracker(text: str) -> tuple[str, Endpoint]:
    """Return the kind and the address in `KIND`, `KIND:PORT` or `KIND:HOST:PORT`."""
    kind, has_port, address = text.strip().partition(":")
    if (kind := kind.lower()) not in USUAL_PORTS:
        raise UsageError(f"--tracker takes one of {', '.join(USUAL_PORTS)}, not {kind!r:.60}")
    return kind, parse_endpoint(address) if has_port else Endpoint(LOOPBACK, USUAL_PORTS[kind])


def offer(port: Listener, mixer: Mixer, kind: str, inverted: bool = False) -> Tracker:
    """Return a tracker that is fed by `port`. `inverted` is for one that turns the wrong way."""
    tracker = Tracker(mixer, kind, str(port.endpoint), kind == "phone", inverted)
    methods: dict[str, Method] = {}
    port.on_tick = tracker.tick
    if kind == "adm":
        methods[HEAD] = partial(_adm, tracker, port.method(HEAD))
    elif kind in ROTATORS:
        rotator = _Rotator(tracker, *ROTATORS[kind])
        methods, port.on_tick = rotator.methods, rotator.tick
    elif kind == "phone":
        methods = {
            "/gamerotationvector": partial(_sensor, tracker, _android, SENSOR),
            "/rotationvector": partial(_sensor, tracker, _android, SENSOR),
            "/gyrosc/quat": partial(_sensor, tracker, _gyrosc, SENSOR),
            "/nxosc/quaternion": partial(_sensor, tracker, _nxosc, NX_SENSOR),
        }
    else:
        port.take_raw = partial(_opentrack, tracker)
    port.offer(methods, levels=True)
    return tracker


def commands(tracker: Tracker) -> dict[str, Method]:
    return {
        "/rtrest/tracker/centre": partial(button, tracker.centre),
        "/rtrest/tracker/calibrate": partial(button, tracker.calibrate),
    }


def _adm(tracker: Tracker, query: Method | None, arguments: list[Any]) -> Action:
    if query and not arguments:
        return query(arguments)
    rotation = quaternion(*clamped(numbers(arguments, 3), [TURN] * 3))
    return partial(tracker.report, rotation, None, HEAD_ANGLES)


class _Rotator:
    """Takes the messages of IEM's or SPARTA's rotator, for which a positive pitch is down.

    Each angle, and each part of a quaternion, may also come in a message of its own.
    """

    def __init__(
        self,
        tracker: Tracker,
        prefix: str,
        quaternion_name: str,
        of_angles: Calibration,
        of_quaternions: Calibration,
    ) -> None:
        self._tracker = tracker
        self._report_angles = partial(tracker.report, convention=Convention(of_angles, True))
        self._report_quaternion = partial(tracker.report, convention=Convention(of_quaternions))
        self._angles_deg = dict.fromkeys(ANGLES, 0.0)
        self._parts, self._new_parts = dict.fromkeys(PARTS, math.nan), set[str]()
        self.methods: dict[str, Method] = {
            prefix + "ypr": partial(self._angles, ANGLES),
            prefix + quaternion_name: self._quaternion,
            **{prefix + name: partial(self._angles, (name,)) for name in ANGLES},
            **{prefix + name: partial(self._part, name) for name in PARTS},
        }

    def tick(self) -> None:
        self._report_parts()  # for a sender that leaves out the parts that have not changed
        self._tracker.tick()

    def _angles(self, names: tuple[str, ...], arguments: list[Any]) -> Action:
        given = dict(zip(names, _finite(arguments, len(names)), strict=True))

        def act() -> None:
            self._angles_deg |= given
            yaw_deg, pitch_deg, roll_deg = self._angles_deg.values()
            self._report_angles(quaternion(yaw_deg, -pitch_deg, roll_deg))

        return act

    def _quaternion(self, arguments: list[Any]) -> Action:
        return partial(self._report_quaternion, unit_quaternion(arguments))

    def _part(self, name: str, arguments: list[Any]) -> Action:
        (value,) = _finite(arguments, 1)

        def act() -> None:
            self._parts[name] = value
            self._new_parts.add(name)
            if len(self._new_parts) == len(PARTS):
                self._report_parts()

        return act

    def _report_parts(self) -> None:
        """Report the parts, unless some are missing, or are too old to fit the others."""
        parts = list(self._parts.values())
        if self._new_parts and abs(math.hypot(*parts) - 1) < UNIT_TOLERANCE:
            self._new_parts.clear()
            self._report_quaternion(unit_quaternion(parts))


def _sensor(
    tracker: Tracker, reorder: Callable[..., Quaternion], convention: Convention, values: list[Any]
) -> Action:
    """Return the action for a sensor's quaternion. One sensor appends an accuracy to it."""
    rotation = unit_quaternion(reorder(*numbers(values[:4], 4)))
    return partial(tracker.report, rotation, None, convention)


def _android(x: float, y: float, z: float, w: float) -> Quaternion:
    return w, x, y, z


def _gyrosc(w: float, x: float, y: float, z: float) -> Quaternion:
    return w, x, y, z


def _nxosc(right: float, up: float, back: float, w: float) -> Quaternion:
    return w, right, -back, up


def _opentrack(tracker: Tracker, packet: bytes) -> Action:
    """Return the action for one of opentrack's packets.

    The position is in centimetres to the left, up and back. Positive angles turn the head to the
    right, tilt it up, and lower the left ear.
    """
    values = _finite(list(struct.unpack("<6d", packet)), 6)
    left_cm, up_cm, back_cm, yaw_deg, pitch_deg, roll_deg = values
    position_m = checked_position((-back_cm / 100, left_cm / 100, up_cm / 100))
    rotation = quaternion(-yaw_deg, pitch_deg, -roll_deg)
    return partial(tracker.report, rotation, position_m, HEAD_ANGLES)


def _finite(arguments: list[Any], count: int) -> list[float]:
    """Return `count` numbers of any size, since some trackers' angles keep counting past 360°."""
    if not all(map(math.isfinite, values := numbers(arguments, count))):
        raise UsageError("it takes finite numbers")
    return values
