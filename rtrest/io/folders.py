"""Lists the recordings in the folders that a user names."""

import logging
from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from rtrest.errors import FileError, UsageError, naming

Paths = str | PathLike[str] | Iterable[str | PathLike[str]]

# An editor's folder also holds sessions, notes and the programs' own files of peaks.
SUFFIXES = {
    *(".wav", ".bwf", ".w64", ".rf64", ".aif", ".aiff", ".aifc", ".caf", ".flac", ".wv"),
    *(".mp3", ".m4a", ".aac", ".ogg", ".oga", ".opus", ".wma"),
    *(".mp4", ".mov", ".mkv", ".mxf", ".webm", ".avi"),
}

log = logging.getLogger(__name__)


def as_paths(names: Paths) -> list[Path]:
    """Return one name, or several, as a list."""
    try:
        return [Path(names)] if isinstance(names, str | PathLike) else list(map(Path, names))
    except TypeError:
        raise UsageError(f"give a path or a list of paths, not {names!r:.60}") from None


def recordings_in(path: Path) -> list[Path]:
    """Return a folder's audio and video files in the order of their names, or the file itself."""
    with naming(path):
        if not path.is_dir():
            return [path]
        entries = sorted(one for one in path.iterdir() if not one.name.startswith("."))
        files = [one for one in entries if one.suffix.lower() in SUFFIXES and not one.is_dir()]
        if not files:
            raise FileError("holds no audio files; give a folder with the files directly in it")
    if skipped := sorted(set(entries) - set(files)):
        log.warning("%s: skipping %s", path, ", ".join(one.name for one in skipped))
    return files
