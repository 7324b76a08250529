"""Find and read the TOML files that ship in `configs/`, or that users write."""

import itertools
import json
import os
import re
import tomllib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import platformdirs
import tomlkit
from tomlkit.exceptions import TOMLKitError

from rtrest.errors import UsageError, cause
from rtrest.io.ledger import note_inputs
from rtrest.io.outfile import write_whole

FORMAT_VERSION = 1
MAX_BYTES = 256_000

# A wheel carries configs/ inside the package; a checkout has it next door.
_PACKAGE = Path(__file__).parent.parent
CONFIGS = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"


def user_folder() -> Path:
    """Return the folder for what rtrest keeps from one start to the next."""
    usual = platformdirs.user_config_path("rtrest", appauthor=False)
    return Path(os.environ.get("RTREST_CONFIG_DIR") or usual)


def shipped(folder: Path = CONFIGS) -> list[str]:
    """Return the names, without `.toml`, of the files that come with rtrest."""
    return sorted(path.stem for path in folder.glob("*.toml"))


def locate(source: str | PathLike[str], folder: Path = CONFIGS) -> Path:
    """Return the path of the shipped file that `source` names, or else `source` as a path."""
    if source == "":  # as from a shell variable that is not set
        raise UsageError("the name of a TOML file is empty; give one, or leave the option out")
    if source in shipped(folder):
        return folder / f"{source}.toml"
    try:
        Path(source).stat()
    except OSError as error:
        names = ", ".join(shipped(folder))
        raise UsageError(f"{source}: {cause(error)}; give a TOML file or one of {names}") from None
    return Path(source)


def read(path: Path) -> tomlkit.TOMLDocument:
    """Return a file with its comments and layout, so that it can be changed and written back."""
    document = _parsed(path, read_text(path))
    _check_values(path, document.unwrap())
    return document


def values_in(path: Path, text: str) -> dict[str, Any]:
    """Return the plain values in a file's text."""
    try:
        values = tomllib.loads(text)  # tomlkit takes seconds over a path of 10,000 waypoints
    except (ValueError, RecursionError):
        values = _parsed(path, text).unwrap()  # it also reads TOML 1.1
    _check_values(path, values)
    return values


def write(path: Path, document: Mapping[str, Any]) -> None:
    write_whole(path, tomlkit.dumps(document).encode(), is_document=True)


def set_aside(path: Path) -> Path:
    """Rename an unreadable file to keep it: it may be a later release's, or have one typo."""
    names = (path.with_suffix(f".unread-{n}{path.suffix}") for n in itertools.count(1))
    return path.rename(next(name for name in names if not name.exists()))


def read_text(path: Path, max_bytes: int = MAX_BYTES) -> str:
    note_inputs(path, is_document=True)
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise UsageError(f"{path}: {cause(error)}; give a readable TOML file") from None
    if len(data) > max_bytes:
        raise UsageError(
            f"{path}: over {max_bytes // 1000:,} kB, so it is no settings file or scene"
        )
    try:
        return data.decode(json.detect_encoding(data)).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError:
        raise UsageError(f"{path}: not Unicode text; save it as UTF-8") from None


def _parsed(path: Path, text: str) -> tomlkit.TOMLDocument:
    try:
        return tomlkit.parse(text)
    except (TOMLKitError, RecursionError) as error:
        raise UsageError(f"{path}: {_explain(error, text)}") from None


def _check_values(path: Path, values: dict[str, Any]) -> None:
    try:
        key = _key_of_a_huge_number(values)
    except RecursionError:
        raise UsageError(f"{path}: nested too deeply; write each line as key = value") from None
    if key:
        raise UsageError(f"{path}: {key:.60} has a number of over 19 digits; write a smaller one")
    version = values.get("format_version", FORMAT_VERSION)
    if type(version) is not int:
        raise UsageError(
            f"{path}: write format_version = {FORMAT_VERSION}, with no quotes or point"
        )
    if version != FORMAT_VERSION:
        raise UsageError(
            f"{path}: format_version is {version!r}, and this rtrest reads {FORMAT_VERSION}; "
            "upgrade rtrest, or correct the line"
        )


def _key_of_a_huge_number(value: Any, key: str = "") -> str | None:
    """Find a whole number beyond TOML's 64 bits, which Python may fail to convert or to print."""
    if isinstance(value, dict | list):
        items = value.items() if isinstance(value, dict) else ((key, item) for item in value)
        return next(filter(None, (_key_of_a_huge_number(item, own) for own, item in items)), None)
    return key if isinstance(value, int) and abs(value) >= 10**19 else None


def _explain(error: Exception, text: str) -> str:
    if comma := re.search(r"^[ \t]*\w+[ \t]*=[ \t]*-?\d+,\d+", text, re.MULTILINE):
        line = text.count("\n", 0, comma.start()) + 1
        return f"line {line} has a decimal comma ({comma[0].strip()}); write a decimal point"
    return f"not valid TOML ({error}); write each line as key = value, with words in quotes"
