"""Reads and writes scenes as TOML. docs/scenes.md has the format."""

import contextlib
import os
import re
import unicodedata
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import tomlkit
from voluptuous import All, Coerce, Invalid, Length

from rtrest.config.schema import (
    SWITCH,
    TEXT,
    VERSION,
    Rule,
    TomlFile,
    listed,
    must_be,
    number,
    table,
)
from rtrest.core.audio import MAX_CHANNELS
from rtrest.errors import UNSAFE, UsageError
from rtrest.io import configfile
from rtrest.playback.scene import ANGLES_AND_DISTANCE, SoundScene, Track, Trajectory
from rtrest.playback.sounds import (
    BUILT_IN,
    BUILT_IN_FOLDER,
    Input,
    Recording,
    Sound,
    SystemSound,
    located,
)
from rtrest.reverb.mixer import Mixer
from rtrest.reverb.source import MAX_SOURCES, RANGES, Placement, Pose

SAMPLE_SCENE = BUILT_IN_FOLDER / "sample.toml"
MAX_S, MAX_WAYPOINTS = 86_400.0, 100_000
MAX_BYTES = 32_000_000


def _numbers(*keys: str) -> dict[str, Rule]:
    """Return the rules for some of the mixer's settings, with the mixer's own ranges."""
    rules = {key: number(*RANGES[key][1:]) for key in keys}
    if "position_m" in rules:
        three = must_be("[x, y, z], with decimal points, not commas", list, Length(3, 3))
        rules["position_m"] = All(three, [rules["position_m"]], Coerce(tuple))
    return rules


def _path_rules(*keys: str) -> dict[str, Rule]:
    """Return the rules for a path whose waypoints take these keys."""
    waypoint = table({"time_s": number(0, MAX_S, "s")} | _numbers(*keys), time_s="it")
    waypoints = listed(waypoint, 1, MAX_WAYPOINTS, "waypoints, such as [{ time_s = 0, … }, …]")
    return {"path": All(waypoints, _consistent_path), "repeat_path": SWITCH}


def _consistent_path(points: tuple[dict[str, Any], ...]) -> tuple[dict[str, Any], ...]:
    for index in range(1, len(points)):
        if points[index]["time_s"] <= points[index - 1]["time_s"]:
            raise Invalid("must be later than that of the waypoint before", [index, "time_s"])
    used = set().union(*points)
    if "position_m" in used and used.intersection(ANGLES_AND_DISTANCE):
        raise Invalid("takes positions, or angles and distances, but not both")
    return points


def _with_one_sound(source: dict[str, Any]) -> dict[str, Any]:
    is_input = "device" in source or ("channel" in source and "file" not in source)
    if ("file" in source) + is_input + source.get("system", False) != 1:
        raise Invalid('needs either file = "…", or device = "…", or system = true')
    return source


PLACE = _numbers(*ANGLES_AND_DISTANCE, "position_m", "distance", "nearest_m", "gain_db")
PLACE |= {"muted": SWITCH, "wet_only": SWITCH, "dry": SWITCH, "head_fixed": SWITCH}
SOURCE = {
    "name": TEXT,
    "file": TEXT,
    "device": TEXT,
    "channel": number(1, MAX_CHANNELS, kind=int),
    "system": SWITCH,
    "speakers": SWITCH,
    "loop": SWITCH,
    "start_s": number(0, MAX_S, "s"),
    "play": SWITCH,
    **PLACE,
    **_path_rules(*ANGLES_AND_DISTANCE, "position_m", "gain_db"),
}
SCENE = {
    "format_version": VERSION,
    "seconds": number(0.01, MAX_S, "s"),
    **_numbers("room_volume_m3"),
    "source": listed(All(table(SOURCE), _with_one_sound), 1, MAX_SOURCES, "[[source]] tables"),
    "head": table(_numbers(*Pose._fields) | _path_rules(*Pose._fields)),
}


def read_scene(name: str | PathLike[str]) -> SoundScene:
    """Return the scene in a file, with its sounds open. `sample` is the built-in scene."""
    path = SAMPLE_SCENE if str(name) == "sample" and not Path(name).is_file() else Path(name)
    file = TomlFile(path, MAX_BYTES)
    top = file.validated(table(SCENE, source="a [[source]] table for each sound"))
    mixer, tracks = Mixer(sources=len(top["source"])), []
    for index, row in enumerate(top["source"]):
        with file.at("source", index, "position_m" if "position_m" in row else "distance"):
            mixer.place(index, **{key: row[key] for key in PLACE if key in row})
        timing = row.get("loop", False), row.get("start_s", 0.0), row.get("play", True)
        with file.at("source", index, "file"):
            sound, speakers = _sound(row, path.parent), row.get("speakers", False)
            tracks.append(Track(sound, row.get("name", ""), *timing, _trajectory(row), speakers))
    head = top.get("head", {})
    pose = Pose(**{key: head[key] for key in Pose._fields if key in head})
    volume_m3, seconds = top.get("room_volume_m3"), top.get("seconds")
    return SoundScene(tuple(tracks), mixer.sources, pose, _trajectory(head), volume_m3, seconds)


def write_scene(path: Path, scene: SoundScene) -> None:
    """Save a scene. Its sound files get paths relative to the scene's folder, where possible."""
    document = tomlkit.document()
    document["format_version"] = configfile.FORMAT_VERSION
    document.update(_given(seconds=scene.seconds, room_volume_m3=scene.room_volume_m3))
    if head := _changed(scene.head, Pose()) | _trajectory_keys(scene.head_trajectory):
        document["head"] = head
    tables = tomlkit.aot()
    for track, source in zip(scene.tracks, scene.sources, strict=True):
        place = _changed(source, Placement())
        if source.distance_m is not None:
            place.pop("distance", None)
        timing = _given(speakers=track.speakers, loop=track.loop, start_s=track.start_s) | (
            {} if track.plays else {"play": False}
        )
        sound = _given(name=track.name) | _sound_keys(track.sound, path.parent)
        tables.append(tomlkit.item(sound | timing | place | _trajectory_keys(track.trajectory)))
    document["source"] = tables
    configfile.write(path, document)


def _trajectory(row: Mapping[str, Any]) -> Trajectory | None:
    return Trajectory(row["path"], row.get("repeat_path", False)) if "path" in row else None


def _sound(row: Mapping[str, Any], folder: Path) -> Sound:
    if "file" in row:
        return Recording.of_file(_sound_path(row["file"], folder), row.get("channel"))
    if row.get("system"):
        return SystemSound()
    return Input(row.get("device") or None, row.get("channel"))


def _sound_path(name: str, folder: Path) -> Path:
    if os.path.lexists(folder / name):
        return located(name, folder)
    if UNSAFE.search(name):
        raise UsageError("a \\ within double quotes is an escape; write / between folders")
    if (path := located(name, folder)) in BUILT_IN.values():
        return path
    # The scene may come from a system that has backslashes, ignores the letter case, or stores
    # accents in another form.
    with contextlib.suppress(OSError, ValueError):
        for part in Path(name.replace("\\", "/")).parts:
            alike = (one for one in folder.iterdir() if _folded(one.name) == _folded(part))
            (folder,) = [folder / part] if (folder / part).exists() else alike
        return folder
    return BUILT_IN.get(name.casefold(), path)


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def _given(**values: Any) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value}


def _changed(values: Placement | Pose, usual: Placement | Pose) -> dict[str, Any]:
    pairs = zip(values._asdict().items(), usual, strict=True)
    return {key: value for (key, value), default in pairs if value != default}


def _trajectory_keys(trajectory: Trajectory | None) -> dict[str, Any]:
    if trajectory is None:
        return {}
    points = tomlkit.array().multiline(True)
    for point in trajectory.waypoints:
        points.append(table := tomlkit.inline_table())
        table.update(point)
    return _given(repeat_path=trajectory.repeats) | {"path": points}


def _sound_keys(sound: Sound, folder: Path) -> dict[str, Any]:
    if isinstance(sound, Input):
        return {"device": sound.device or ""} | _given(channel=sound.channel)
    if isinstance(sound, SystemSound):
        return {"system": True}
    if not isinstance(sound, Recording) or sound.path is None:
        raise UsageError("a scene cannot hold an array; write it to a file, and play that")
    if sound.path in BUILT_IN.values():
        return {"file": sound.path.stem} | _given(channel=sound.channel)
    path = sound.path.resolve()
    with contextlib.suppress(ValueError):  # on Windows, it may be on another drive
        path = Path(os.path.relpath(path, folder.resolve()))
    if re.search("[\ud800-\udfff]", str(path)):
        raise UsageError(f"{path}: a scene can hold only names that are Unicode; rename the file")
    return {"file": path.as_posix()} | _given(channel=sound.channel)
