"""Loads targets, which define the messages that `sender` sends to a kind of reverb unit.

docs/osc.md describes the file format.
"""

import logging
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from rtrest.errors import UsageError, check_range
from rtrest.io import configfile
from rtrest.osc.values import LEVELS, SHELVES, STATES, TIMES

TARGETS = configfile.CONFIGS / "targets"
SCALES = ("seconds", "milliseconds", "linear", "logarithmic", "crossfade")
VALUES = (*TIMES, *SHELVES, *LEVELS, *STATES)
MAX_MESSAGES, MAX_ARGUMENTS = 64, 32

log = logging.getLogger(__name__)

Argument = int | float | str


@dataclass(frozen=True)
class Message:
    address: str
    arguments: tuple[Argument, ...]  # constants, which are sent before the values
    values: tuple[str, ...]
    low: float
    high: float
    scale: str

    def fill(self, known: Mapping[str, float]) -> tuple[Argument, ...] | None:
        """Return the arguments, or None while a value is unknown. A constant one needs an RT."""
        if not all(name in known for name in self.values or ("rt60",)):
            return None
        if self.low <= 0 and any(name in TIMES and not known[name] for name in self.values):
            return None  # the RT is 0 in the open air, and no range gives this unit's minimum
        return (*self.arguments, *(self._scaled(known[name]) for name in self.values))

    def _scaled(self, value: float) -> float:
        if self.scale == "crossfade":  # 0.5 at the range's upper end, approaching 1 beyond it
            return max(value - self.low, 0) / (max(value - self.low, 0) + self.high - self.low)
        value = float(min(max(value, self.low), self.high))
        match self.scale:
            case "milliseconds":
                return 1000 * value
            case "linear":
                return (value - self.low) / (self.high - self.low)
            case "logarithmic":
                return math.log(value / self.low) / math.log(self.high / self.low)
        return value


@dataclass(frozen=True)
class Target:
    name: str
    port: int | None  # where the unit usually listens
    messages: tuple[Message, ...]


def load_target(source: str | PathLike[str]) -> Target:
    path = configfile.locate(source, TARGETS)
    document = configfile.read(path)
    table = document.unwrap()
    _warn_of_decimal_commas(path, document.as_string())
    try:
        _check_keys(table, ("format_version", "port", "message"))
        if (port := table.get("port")) is not None and not (type(port) is int and 0 < port < 65536):
            raise UsageError(f"port must be a whole number from 1 to 65535, not {port!r:.60}")
        rows = table.get("message")
        if not isinstance(rows, list) or not 0 < len(rows) <= MAX_MESSAGES:
            raise UsageError(f"a target needs 1 to {MAX_MESSAGES} [[message]] tables")
        return Target(str(source), port, tuple(map(_message, rows)))
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None


def _warn_of_decimal_commas(path: Path, text: str) -> None:
    """Warn of a likely decimal comma, as in `[1, 0,5]`, but not of a compact `[1,0,5]`."""
    for number, line in enumerate(text.split("\n"), 1):
        bare = re.sub(r"""'[^']*'|"(\\.|[^"])*"|#.*""", "''", line)
        pairs, spaced = re.findall(r"(?<![\d.])\d+,\d+(?![\d.])", bare), re.search(r",(\s|$)", bare)
        if pairs and (spaced or (re.search(r"\[0,\d+\]", bare) and "range" not in bare)):
            log.warning(
                "%s: line %d: %s is read as two numbers; if it is one, write a decimal point.",
                path,
                number,
                pairs[0],
            )


def _message(row: Any) -> Message:
    _check_keys(row, ("address", "arguments", "value", "range", "scale"))
    address, scale = row.get("address"), row.get("scale", "seconds")
    if not isinstance(address, str) or not re.fullmatch(r"/[!-~]{1,255}", address):
        raise UsageError(f"address must start with / and have no spaces, not {address!r:.60}")
    arguments, values = _listed(row.get("arguments", [])), _listed(row.get("value", []))
    if len(arguments) + len(values) > MAX_ARGUMENTS:
        raise UsageError(f"{address} has over {MAX_ARGUMENTS} arguments; split it")
    for argument in arguments:
        if not (isinstance(argument, str) and argument.isprintable() and len(argument) < 256):
            check_range("an argument that is not a short text", argument, -(2**31) + 1, 2**31 - 1)
    for name, choices, given in (("value", VALUES, values), ("scale", SCALES, (scale,))):
        for word in given:
            if word not in choices:
                raise UsageError(f"{name} must be one of {', '.join(choices)}, not {word!r:.60}")
    return Message(address, arguments, values, *_range(row, scale), scale)


def _range(row: dict[str, Any], scale: str) -> tuple[float, float]:
    if "range" not in row and scale in ("seconds", "milliseconds"):
        return -math.inf, math.inf
    ends = _listed(row.get("range", []))
    for end in ends:
        check_range("an end of the range", end, -1e6, 1e6)
    if len(ends) != 2 or ends[0] >= ends[1] or (scale == "logarithmic" and ends[0] <= 0):
        raise UsageError(
            f"{row['address']} needs range = [low, high], with low under high, "
            "and above 0 if it is logarithmic"
        )
    return ends[0], ends[1]


def _listed(value: Any) -> tuple[Any, ...]:
    return tuple(value) if isinstance(value, list) else (value,)


def _check_keys(table: Any, keys: tuple[str, ...]) -> None:
    for key in table if isinstance(table, dict) else [table]:
        if key not in keys or not isinstance(table, dict):
            raise UsageError(f"unknown key {key!r:.60}; the keys here are {', '.join(keys)}")
