"""Converts the messages of head trackers into rotations for `playback.tracker`.

The formats are taken from each maker's source code or manual. No real tracker was tried.
"""

import struct
from collections.abc import Callable
from functools import partial
from typing import Any

from rtrest.errors import UsageError
from rtrest.osc.adm import HEAD, TURN, clamped
from rtrest.osc.endpoint import LOOPBACK, Endpoint, parse_endpoint
from rtrest.osc.listener import Action, Listener, Method, button, numbers
from rtrest.playback.tracker import Tracker, unit_quaternion
from rtrest.reverb.mixer import Mixer
from rtrest.reverb.source import Quaternion, Vector, checked, checked_position, inverse, quaternion

USUAL_PORTS = {"adm": 4001, "iem": 9000, "sparta": 9000, "opentrack": 4242, "phone": 9000}
ANGLES = ("yaw", "pitch", "roll")

Report = Callable[[Quaternion], None]


def parse_tracker(text: str) -> tuple[str, Endpoint]:
    """Return the kind and the address in `KIND`, `KIND:PORT` or `KIND:HOST:PORT`."""
    kind, has_port, address = text.strip().partition(":")
    if (kind := kind.lower()) not in USUAL_PORTS:
        raise UsageError(f"--tracker takes one of {', '.join(USUAL_PORTS)}, not {kind!r:.60}")
    return kind, parse_endpoint(address) if has_port else Endpoint(LOOPBACK, USUAL_PORTS[kind])


def offer(port: Listener, mixer: Mixer, kind: str, inverted: bool = False) -> Tracker:
    """Return a tracker that is fed by `port`. `inverted` is for one that turns the wrong way."""
    tracker = Tracker(mixer, kind, str(port.endpoint), finds_ahead=kind == "phone")
    needs_inverse = (kind == "iem") != inverted  # IEM's plug-in turns the scene, not the head

    def report(rotation: Quaternion, position_m: Vector | None = None) -> None:
        tracker.report(inverse(rotation) if needs_inverse else rotation, position_m)

    methods: dict[str, Method] = {}
    if kind == "adm":
        methods[HEAD] = partial(_adm, report, port.method(HEAD))
    elif kind == "iem":
        methods = _plug_in(report, "/SceneRotator/", "quaternions")
    elif kind == "sparta":
        methods = _plug_in(report, "/", "quaternion")
    elif kind == "phone":
        addresses = ("/gamerotationvector", "/rotationvector", "/nxosc/quaternion")
        methods = dict.fromkeys(addresses, partial(_phone, report))
    else:
        port.take_raw = partial(_opentrack, report)
    port.offer(methods, levels=True)
    port.on_tick = tracker.tick
    return tracker


def commands(tracker: Tracker) -> dict[str, Method]:
    return {
        "/rtrest/tracker/centre": partial(button, tracker.centre),
        "/rtrest/tracker/calibrate": partial(button, tracker.calibrate),
    }


def _adm(report: Report, query: Method | None, arguments: list[Any]) -> Action:
    if query and not arguments:
        return query(arguments)
    return partial(report, quaternion(*clamped(numbers(arguments, 3), [TURN] * 3)))


def _plug_in(report: Report, prefix: str, quaternion_name: str) -> dict[str, Method]:
    """Return the methods of IEM's or SPARTA's rotator, for which a positive pitch is down."""
    angles_deg = dict.fromkeys(ANGLES, 0.0)

    def turn(names: tuple[str, ...], arguments: list[Any]) -> Action:
        given = [checked("yaw_deg", deg) for deg in numbers(arguments, len(names))]

        def act() -> None:
            angles_deg.update(zip(names, given, strict=True))
            report(quaternion(angles_deg["yaw"], -angles_deg["pitch"], angles_deg["roll"]))

        return act

    return {
        prefix + "ypr": partial(turn, ANGLES),
        prefix + quaternion_name: lambda arguments: partial(report, unit_quaternion(arguments)),
        **{prefix + name: partial(turn, (name,)) for name in ANGLES},
    }


def _phone(report: Report, arguments: list[Any]) -> Action:
    """Return the action for Android's x, y, z, w. One sensor appends an accuracy, to be ignored."""
    x, y, z, w = numbers(arguments[:4], 4)
    return partial(report, unit_quaternion([w, x, y, z]))


def _opentrack(report: Callable[[Quaternion, Vector], None], packet: bytes) -> Action:
    """Return the action for one of opentrack's packets.

    The signs are assumed. The position is in centimetres to the left, up and back. Positive angles
    turn the head to the right, tilt it up, and lower the right ear.
    """
    left_cm, up_cm, back_cm, *angles_deg = struct.unpack("<6d", packet)
    yaw_deg, pitch_deg, roll_deg = (checked("yaw_deg", deg) for deg in angles_deg)
    position_m = checked_position((-back_cm / 100, left_cm / 100, up_cm / 100))
    return partial(report, quaternion(-yaw_deg, pitch_deg, roll_deg), position_m)
