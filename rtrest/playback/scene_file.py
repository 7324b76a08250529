"""Reads and writes scenes as TOML. docs/scenes.md has the format."""

import contextlib
import difflib
import os
import re
from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import tomlkit

from rtrest.errors import FileError, RtrestError, UsageError, check_range
from rtrest.io import configfile
from rtrest.playback.scene import WRAPPING_ANGLES, Route, Scene, Track
from rtrest.playback.sounds import BUILT_IN, BUILT_IN_FOLDER, Input, Recording, Sound, located
from rtrest.reverb.mixer import Mixer
from rtrest.reverb.source import MAX_SOURCES, Pose, Source, checked, checked_position

SAMPLE_SCENE = BUILT_IN_FOLDER / "sample.toml"
MAX_S = 86_400.0
WAYPOINT_KEYS = ("azimuth_deg", "elevation_deg", "distance_m", "position_m", "gain_db")
PLACE_KEYS = (*WAYPOINT_KEYS, "distance", "nearest_m", "muted", "wet_only")
PATH_KEYS = ("path", "repeat_path")
SOURCE_KEYS = (
    "name",
    "file",
    "device",
    "channel",
    "loop",
    "start_s",
    "play",
    *PLACE_KEYS,
    *PATH_KEYS,
)
SCENE_KEYS = ("format_version", "seconds", "room_volume_m3", "source", "head")
SWITCHES = ("loop", "play", "muted", "wet_only", "repeat_path")
TEXTS = ("name", "file", "device")


def read_scene(name: str | PathLike[str]) -> Scene:
    """Return the scene in a file, with its sounds open. `sample` is the built-in scene."""
    path = SAMPLE_SCENE if str(name) == "sample" and not Path(name).is_file() else Path(name)
    document = configfile.read(path)
    return _Reader(path, document.as_string()).scene(document.unwrap())


def write_scene(path: Path, scene: Scene) -> None:
    """Save a scene. Its sound files get paths relative to the scene's folder, where possible."""
    document = tomlkit.document()
    document["format_version"] = configfile.FORMAT_VERSION
    document.update(_given(seconds=scene.seconds, room_volume_m3=scene.room_volume_m3))
    if head := _changed(scene.head, Pose()) | _route_keys(scene.head_route):
        document["head"] = head
    tables = tomlkit.aot()
    for track, source in zip(scene.tracks, scene.sources, strict=True):
        place = _changed(source, Source())
        if source.distance_m is not None:
            place.pop("distance", None)
        timing = _given(loop=track.loop, start_s=track.start_s) | (
            {} if track.plays else {"play": False}
        )
        sound = _given(name=track.name) | _sound_keys(track.sound, path.parent)
        tables.append(tomlkit.item(sound | timing | place | _route_keys(track.route)))
    document["source"] = tables
    configfile.write(path, document)


class _Reader:
    """Validates a scene's tables in order, and tracks the line number for error messages."""

    def __init__(self, path: Path, text: str) -> None:
        self._path, self._lines, self._line = path, text.split("\n"), 0

    def scene(self, document: Mapping[str, Any]) -> Scene:
        tables = [key for key in document if key.casefold() == "source"]
        if len(tables) > 1:  # TOML treats the spellings as separate lists, which loses their order
            with self._at(re.escape(tables[1]), re.NOFLAG):
                raise UsageError(f"write [[{tables[0]}]] with the same letter case each time")
        top = self._checked(document, SCENE_KEYS)
        rows = top.get("source", [])
        rows = [rows] if isinstance(rows, dict) else rows
        with self._at("source"):
            if not isinstance(rows, list) or not 1 <= len(rows) <= MAX_SOURCES:
                raise UsageError(
                    f"a scene needs 1 to {MAX_SOURCES} tables that start with [[source]]"
                )
        mixer, tracks = Mixer(sources=len(rows)), []
        for index, row in enumerate(rows):
            self._line = self._find(r"\[\s*source\s*\]", self._line + bool(index))
            tracks.append(self._track(row, mixer, index))
        self._line = self._find(r"\[\s*head\b", 0)
        head = self._checked(top.get("head", {}), (*Pose._fields, *PATH_KEYS))
        pose = Pose(**{key: head[key] for key in Pose._fields if key in head})
        route = self._route(head, Pose._fields)
        return Scene(
            tuple(tracks), mixer.sources, pose, route, top.get("room_volume_m3"), top.get("seconds")
        )

    def _track(self, table: Any, mixer: Mixer, index: int) -> Track:
        row = self._checked(table, SOURCE_KEYS)
        with self._at("position_m|distance"):
            mixer.place(index, **{key: row[key] for key in PLACE_KEYS if key in row})
        route = self._route(row, WAYPOINT_KEYS)
        with self._at(
            "file|device|channel" if row.keys() & {"file", "device", "channel"} else "source"
        ):
            if ("file" in row) == bool(row.keys() & {"device", "channel"}):
                raise UsageError('a source needs either file = "…", or device = "…" and a channel')
            sound: Sound = (
                Recording.of_file(self._file(row["file"]))
                if "file" in row
                else Input(row.get("device") or None, row.get("channel"))
            )
        timing = row.get("loop", False), row.get("start_s", 0.0), row.get("play", True)
        return Track(sound, row.get("name", ""), *timing, route)

    def _route(self, row: Mapping[str, Any], keys: tuple[str, ...]) -> Route | None:
        if "path" not in row:
            return None
        with self._at("path"):
            if not isinstance(row["path"], list) or not row["path"]:
                raise UsageError("a path is a list of waypoints, such as [{ time_s = 0, … }, …]")
        table_line, points = self._line, list[dict[str, Any]]()
        for point in row["path"]:
            self._line = self._find(r"\btime_s\b", self._line + 1)
            points.append(self._checked(point, ("time_s", *keys)))
            with self._at("time_s"):
                if points[-1].get("time_s", -1) <= (points[-2]["time_s"] if points[1:] else -1):
                    raise UsageError("each waypoint needs a time_s that is later than the last")
        self._line = table_line
        used = {key for point in points for key in point}
        with self._at("path"):
            if "position_m" in used and used & set(WAYPOINT_KEYS[:3]):
                raise UsageError("give a path as positions, or as angles and distances, not both")
        return Route(tuple(points), row.get("repeat_path", False))

    def _checked(self, table: Any, keys: tuple[str, ...]) -> dict[str, Any]:
        """Return a table with its keys in lower case, and each value checked."""
        with self._at(""):
            if not isinstance(table, dict):
                raise UsageError(f"expected a table with {keys[0]} and the like, not {table!r:.60}")
        checked_table: dict[str, Any] = {}
        for typed, value in table.items():
            key = typed.casefold()
            with self._at(re.escape(typed)):
                if key in checked_table:
                    raise UsageError(f"{key} is given twice; remove one")
                if key not in keys:
                    near = difflib.get_close_matches(key, keys, 1)
                    cure = f"write {near[0]}" if near else f"the keys here are {', '.join(keys)}"
                    raise UsageError(f"unknown key {typed!r:.60}; {cure}")
                checked_table[key] = _value(key, value, is_waypoint="time_s" in keys)
        return checked_table

    def _file(self, name: str) -> Path:
        if not name.isprintable():
            raise UsageError("a \\ within double quotes is an escape; write / between folders")
        path = located(name, self._path.parent)
        if os.path.lexists(path):
            return path
        # The scene may come from a system that has backslashes, and ignores the letter case.
        found = self._path.parent
        with contextlib.suppress(OSError, ValueError):
            for part in Path(name.replace("\\", "/")).parts:
                alike = (one for one in found.iterdir() if one.name.casefold() == part.casefold())
                (found,) = [found / part] if (found / part).exists() else alike
            return found
        return BUILT_IN.get(name.casefold(), path)

    def _find(self, pattern: str, start: int, flags: int = re.IGNORECASE) -> int:
        lines = enumerate(self._lines[start:], start)
        found = (n for n, line in lines if re.search(pattern, line.partition("#")[0], flags))
        return next(found, self._line)

    @contextlib.contextmanager
    def _at(self, key: str, flags: int = re.IGNORECASE) -> Iterator[None]:
        """Prefix any error with the file's name and the next line on which `key` appears."""
        try:
            yield
        except RtrestError as error:
            line = self._find(rf"(?<!\w)({key})[\"']?\s*[=\]]", self._line, flags) + 1
            kind = FileError if isinstance(error, FileError) else UsageError
            raise kind(f"{self._path}: line {line}: {error}") from None


def _value(key: str, value: Any, is_waypoint: bool) -> Any:
    if key in SWITCHES and not isinstance(value, bool):
        raise UsageError(f"write {key} = true or {key} = false, with no quotes")
    if key in TEXTS and not isinstance(value, str):
        raise UsageError(f"write {key} as text in quotes")
    if key in (*SWITCHES, *TEXTS, "source", "head", "path"):
        return value
    if key == "position_m":
        if isinstance(value, list) and len(value) > 3:
            raise UsageError("position_m has over three numbers; write 1.5 with a decimal point")
        return checked_position(value)
    if isinstance(value, str | bool):
        raise UsageError(f"write {key} as a number, with no quotes and no unit")
    if key == "format_version":
        if value != configfile.FORMAT_VERSION:
            raise UsageError(f"this rtrest reads format {configfile.FORMAT_VERSION}; upgrade it")
    elif key in ("time_s", "start_s", "seconds"):
        check_range(key, value, 0.01 * (key == "seconds"), MAX_S, "s")
    elif is_waypoint and key in WRAPPING_ANGLES:
        check_range(key, value, -1e7, 1e7, "degrees")
    elif key != "channel":
        return checked(key, value)
    return value


def _given(**values: Any) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value}


def _changed(values: Source | Pose, usual: Source | Pose) -> dict[str, Any]:
    pairs = zip(values._asdict().items(), usual, strict=True)
    return {key: value for (key, value), default in pairs if value != default}


def _route_keys(route: Route | None) -> dict[str, Any]:
    if route is None:
        return {}
    points = tomlkit.array().multiline(True)
    for point in route.waypoints:
        points.append(table := tomlkit.inline_table())
        table.update(point)
    return _given(repeat_path=route.repeats) | {"path": points}


def _sound_keys(sound: Sound, folder: Path) -> dict[str, Any]:
    if isinstance(sound, Input):
        return {"device": sound.device or ""} | _given(channel=sound.channel)
    if sound.path is None:
        raise UsageError("a scene cannot hold an array; write it to a file, and play that")
    if sound.path in BUILT_IN.values():
        return {"file": sound.path.stem}
    path = sound.path.resolve()
    with contextlib.suppress(ValueError):  # on Windows, it may be on another drive
        path = Path(os.path.relpath(path, folder.resolve()))
    return {"file": path.as_posix()}
