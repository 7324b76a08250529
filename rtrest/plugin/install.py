"""Copies the built plug-in to the user's plug-in folders, and records where rtrest is."""

import os
import shutil
import sys
from pathlib import Path

from rtrest.errors import FileError

FORMATS = ("vst3", "lv2", "clap")
BUILT = Path("build/plugin")
PYTHON_RECORD = "rtrest-python.txt"  # `plugin/child.hpp` looks for it beside its own binary


def built_folder() -> Path:
    """Return where `make plugin` wrote: below the present folder, or else in this checkout."""
    return BUILT if BUILT.is_dir() else Path(__file__).parents[2] / BUILT


def user_folder(format: str) -> Path:
    """Return the folder in which hosts look for this user's plug-ins of a format."""
    if sys.platform == "win32":
        if format == "lv2":
            return Path(os.environ["APPDATA"], "LV2")
        return Path(os.environ["LOCALAPPDATA"], "Programs/Common", format.upper())
    if sys.platform == "darwin":
        return Path.home() / "Library/Audio/Plug-Ins" / format.upper()
    return Path.home() / f".{format}"


def install(built: Path) -> list[Path]:
    """Install each format from a folder, in place of any earlier copy, and return the paths."""
    sources = [built / f"rtrest.{format}" for format in FORMATS]
    if missing := [source.name for source in sources if not source.exists()]:
        raise FileError(
            f"{built}: has no {missing[0]}; run `make plugin` in rtrest's source folder, "
            "or name the folder that has it"
        )
    targets = [user_folder(source.suffix[1:]) / source.name for source in sources]
    for source, target in zip(sources, targets, strict=True):
        for file in sorted(source.rglob("*")) if source.is_dir() else [source]:
            if file.is_file():
                _copy(file, target / file.relative_to(source))
    return targets


def _copy(file: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    # Writing into a library would crash a host that has it loaded, so it is replaced instead.
    Path(shutil.copy(file, target.with_name(f"{target.name}.new"))).replace(target)
    if file.suffix in ("", ".so", ".dll", ".dylib", ".vst3", ".clap"):
        target.with_name(PYTHON_RECORD).write_text(sys.executable, encoding="utf-8")
