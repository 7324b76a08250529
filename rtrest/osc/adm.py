"""Serves ADM-OSC 1.0 on the control port. Its objects are the player's sources, counted from 1.

ADM-OSC has x to the right and y ahead, and gives distances as fractions of each object's `dmax`.
The listener moves in the largest of their spaces. A value out of range is clamped. A message with
no argument is a query.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from functools import partial
from typing import TYPE_CHECKING, Any

from rtrest.errors import UsageError
from rtrest.osc.listener import Action, Listener, Method, Reply, numbers
from rtrest.reverb.mixer import Mixer
from rtrest.reverb.source import MAX_DISTANCE_M, RANGES, SILENT_DB, TALKER_M, Vector, cartesian

if TYPE_CHECKING:
    from rtrest.playback.player import Player

REPLY_PORT = 4002
USUAL_DMAX_M = TALKER_M  # so that a source which has no distance yet is at a `dist` of 1
MAX_NAME = 128
ROUNDING = 1e-6
HEAD, PROGRAMME = "/adm/lis/ypr", "/adm/env/change"

UNIT, SIGNED, TURN = (0.0, 1.0), (-1.0, 1.0), (-180.0, 180.0)
LIMITS = {
    "azim": TURN,
    "elev": (-90.0, 90.0),
    "dist": UNIT,
    "x": SIGNED,
    "y": SIGNED,
    "z": SIGNED,
    "gain": (0.0, 10 ** (RANGES["gain_db"][2] / 20)),
    "mute": UNIT,
    "dmax": (0.01, MAX_DISTANCE_M / 2),
    "dref": UNIT,
    "w": UNIT,
}
GROUPS = {name: (name,) for name in LIMITS} | {
    "aed": ("azim", "elev", "dist"),
    "xy": ("x", "y"),
    "xyz": ("x", "y", "z"),
}
ANGLES, AXES = ("yaw", "pitch", "roll"), ("x", "y", "z")
LISTENER_GROUPS = {name: (name,) for name in (*ANGLES, *AXES)} | {"ypr": ANGLES, "xyz": AXES}


def offer(port: Listener, player: "Player") -> None:
    """Register the methods of every object, and of the listener's head, on a port."""
    mixer, levels, names = player.mixer, dict[str, Method](), dict[str, Method]()
    head = _Head(mixer)

    def add(address: str, limits: Sequence[Any], read: Callable, write: Callable) -> None:
        levels[address] = partial(_method, address, limits, read, write)

    for source in range(len(mixer.sources)):
        one, prefix = _Object(player, source, head), f"/adm/obj/{source + 1}/"
        names[prefix + "name"] = partial(_text, prefix + "name", one.label, one.rename)
        for name, keys in GROUPS.items():
            limits = [LIMITS[key] for key in keys]
            add(prefix + name, limits, partial(one.read, keys), partial(one.write, keys))

    for name, keys in LISTENER_GROUPS.items():
        limits = [LIMITS.get(key, TURN) for key in keys]
        add(f"/adm/lis/{name}", limits, partial(head.read, keys), partial(head.write, keys))
    programme = _Programme()
    names[PROGRAMME] = partial(_text, PROGRAMME, lambda: programme.name, programme.change)
    port.offer(levels, levels=True)
    port.offer(names)


def clamped(values: Sequence[float], limits: Sequence[tuple[float, float]]) -> list[float]:
    return [min(max(x, low), high) for x, (low, high) in zip(values, limits, strict=True)]


def _method(
    address: str,
    limits: Sequence[tuple[float, float]],
    read: Callable[[], list[float]],
    write: Callable[[list[float]], None],
    arguments: list[Any],
) -> Action:
    if arguments:
        return partial(write, clamped(numbers(arguments, len(limits)), limits))
    kind = round if address.endswith("/mute") else float
    return lambda: Reply([(address, [kind(x) for x in clamped(read(), limits)])], REPLY_PORT)


def _text(
    address: str, read: Callable[[], str], write: Callable[[str], None], arguments: list[Any]
) -> Action:
    if not arguments:
        return lambda: Reply([(address, [read()])], REPLY_PORT)
    if len(arguments) != 1 or not isinstance(arguments[0], str):
        raise UsageError("a name is one text")
    return partial(write, arguments[0][:MAX_NAME])


def _shares(position_m: Vector, dmax_m: float) -> Vector:
    """Return a place as ADM-OSC's x, y and z, which may be beyond ±1."""
    ahead_m, left_m, up_m = position_m
    return -left_m / dmax_m, ahead_m / dmax_m, up_m / dmax_m


def _metres(shares: Mapping[str, float], dmax_m: float) -> Vector:
    return shares["y"] * dmax_m, -shares["x"] * dmax_m, shares["z"] * dmax_m


def _in_the_cube(shares: Vector) -> list[float]:
    """Return x, y and z within ±1. Clamping each alone would change a far place's direction."""
    excess = max(1, *map(abs, shares))
    return [share / excess for share in shares]


class _Programme:
    """rtrest has no programmes, so the name is only kept for queries."""

    name = ""

    def change(self, name: str) -> None:
        self.name = name


class _Head:
    """Translates the listener's head to and from ADM-OSC's terms."""

    def __init__(self, mixer: Mixer) -> None:
        self._mixer, self._dmax_m = mixer, USUAL_DMAX_M
        self._objects_dmax_m: dict[int, float] = {}
        self._placed_m: Vector | None = None  # where ADM-OSC last put it

    def read(self, keys: Sequence[str]) -> list[float]:
        head = self._mixer.head
        shares = _in_the_cube(_shares(head.position_m, self._dmax_m))
        values = *(math.remainder(deg, 360) for deg in head[:3]), *shares
        return [values[(*ANGLES, *AXES).index(key)] for key in keys]

    def write(self, keys: Sequence[str], values: list[float]) -> None:
        given = dict(zip(keys, values, strict=True))
        if keys[0] in ANGLES:
            self._mixer.turn_head(given.get("yaw"), given.get("pitch"), given.get("roll"))
        else:
            kept = dict(zip(AXES, _shares(self._mixer.head.position_m, self._dmax_m), strict=True))
            self._placed_m = _metres(kept | given, self._dmax_m)
            self._mixer.turn_head(position_m=self._placed_m)

    def note_dmax(self, source: int, dmax_m: float) -> None:
        """Follow the largest `dmax`. Like an object, the listener keeps its x, y and z."""
        shares = self.read(AXES)
        self._objects_dmax_m[source] = dmax_m
        self._dmax_m = max(self._objects_dmax_m.values())
        if self._mixer.head.position_m == self._placed_m:
            self.write(AXES, shares)


class _Object:
    """Translates one source to and from ADM-OSC's terms. The mixer stores its place and level."""

    def __init__(self, player: "Player", source: int, head: _Head) -> None:
        self._player, self._mixer, self._source, self._head = player, player.mixer, source, head
        # The width is stored, but not rendered. `dref` applies once ADM-OSC sets a distance, so a
        # scene's source keeps its level until then.
        self._own = {"dmax": USUAL_DMAX_M, "dref": 1.0, "w": 0.0}
        self._name = ""
        self._renaming: Future | None = None

    def read(self, keys: Sequence[str]) -> list[float]:
        source, dmax_m = self._mixer.sources[self._source], self._own["dmax"]
        dist = 1.0 if source.distance_m is None else source.distance_m / dmax_m
        x, y, z = _in_the_cube(self._shares())
        known = self._own | {
            "azim": math.remainder(source.azimuth_deg, 360),
            "elev": source.elevation_deg,
            "dist": dist,
            "x": x,
            "y": y,
            "z": z,
            "gain": 10 ** (source.gain_db / 20) if source.gain_db > SILENT_DB else 0.0,
            "mute": source.muted,
            "dref": source.nearest_m / dmax_m or self._own["dref"],
        }
        return [known[key] for key in keys]

    def write(self, keys: Sequence[str], values: list[float]) -> None:
        given = dict(zip(keys, values, strict=True))
        place = partial(self._mixer.place, self._source)
        first, dmax_m = keys[0], self._own["dmax"]
        nearest_m = self._mixer.sources[self._source].nearest_m or self._own["dref"] * dmax_m
        if first in ("azim", "elev", "dist"):
            if "dist" in given:
                place = partial(place, distance_m=given["dist"] * dmax_m, nearest_m=nearest_m)
            place(azimuth_deg=given.get("azim"), elevation_deg=given.get("elev"))
        elif first in AXES:
            kept = dict(zip(AXES, self._shares(), strict=True)) if len(keys) < 3 else {}
            place(position_m=_metres(kept | given, dmax_m), nearest_m=nearest_m)
        elif first == "gain":
            gain_db = 20 * math.log10(values[0] or 1e-9)
            place(gain_db=min(max(gain_db, SILENT_DB), RANGES["gain_db"][2]))
        elif first == "mute":
            place(muted=values[0] >= 0.5)
        elif first == "dref":
            self._own |= given
            place(nearest_m=values[0] * dmax_m)
        elif first == "dmax":
            # `dist` and `dref` keep their values, so the metres change. A source that a scene has
            # put beyond `dmax` has no such value, and stays where it is.
            dist, dref = self.read(("dist", "dref"))
            if max(map(abs, self._shares())) < 1 + ROUNDING:
                place = partial(place, distance_m=dist * values[0])
            self._own |= given
            place(nearest_m=min(dref, 1) * values[0])
            self._head.note_dmax(self._source, values[0])
        else:
            self._own |= given

    def _shares(self) -> Vector:
        source, dmax_m = self._mixer.sources[self._source], self._own["dmax"]
        distance_m = dmax_m if source.distance_m is None else source.distance_m
        return _shares(cartesian(source.azimuth_deg, source.elevation_deg, distance_m), dmax_m)

    def label(self) -> str:
        track = self._player.tracks.get(self._source)
        is_waiting = self._renaming and not self._renaming.done()
        label = track.label if track and not is_waiting else self._name
        # A file name may not be valid Unicode.
        return label.encode(errors="replace").decode()[:MAX_NAME]

    def rename(self, name: str) -> None:
        self._name = name
        # The player may be busy opening a device, and a mute must not wait for that.
        self._renaming = self._player.submit(self._player.set_name, self._source, name)
