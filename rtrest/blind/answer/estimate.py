"""The answer as users get it, and the one table of what is estimated.

The JSON, the log's columns, the levels in OSC and in the table of rooms, the network's level
outputs and docs/estimate.md are all made from the table.
"""

# ruff: noqa: RUF009 - `_row` returns a field
import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from rtrest.dsp.filters import OCTAVES_HZ

T = TypeVar("T")

ROOM, OPEN = "room", "open"  # the values of `space`
PATHS = ("thesis", "events", "network")


class Quantity(NamedTuple):
    """One row of the table. Its name is that of the field, in Python and in the JSON."""

    meaning: str
    level: str | None = None  # the label of a source's level, such as "C50"
    columns: str | None = None  # in a CSV; `{}` stands for a key, or for `low` and `high`


def _row(default: T | Callable[[], T], meaning: str, **more: str) -> T:
    metadata = {"row": Quantity(meaning, **more)}
    if callable(default):
        return dataclasses.field(default_factory=default, metadata=metadata)
    return dataclasses.field(default=default, metadata=metadata)


def _unknown_by_octave() -> dict[int, Any]:
    return dict.fromkeys(OCTAVES_HZ)


# fmt: off
@dataclass(frozen=True, kw_only=True)
class Estimate:
    """What is known of the room at one moment.

    A field's name ends in its unit, and a value that is not known is None. docs/estimate.md
    describes every field.

    Attributes
    ----------
    rt60_s : float or None
        The mid-frequency reverberation time. While it is None, `message` says why.
    interval_s : (float, float) or None
        An interval that holds the true RT nine times in ten.
    bands : dict
        The RT of each octave, keyed by its centre frequency in Hz.

    Examples
    --------
    >>> import rtrest
    >>> estimate = rtrest.Estimate(rt60_s=0.8, interval_s=(0.72, 0.9))
    >>> estimate.status, estimate.to_dict()["interval_s"]
    ('ok', [0.72, 0.9])
    """

    time_s: float = _row(0.0, "How much audio has been heard.")
    rt60_s: float | None = _row(
        None, "The mid-frequency RT: the mean of the 500 Hz and 1 kHz octaves. With the "
        "`thesis` preset it is broadband.", columns="rt60_s")
    interval_s: tuple[float, float] | None = _row(
        None, "An interval that holds the true RT nine times in ten.", columns="interval_{}_s")
    bands: dict[int, float | None] = _row(
        _unknown_by_octave, "The RT of each octave from 125 Hz to 8 kHz. The 8 kHz octave needs a "
        "sharp sound, such as a clap.", columns="rt60_{}_s")
    age_s: float | None = _row(None, "The time since the room was last heard.")
    accepted: int = _row(0, "The number of accepted events. In the JSON it is under `events`.")
    rejected: dict[str, int] = _row(
        dict, "The number of rejected events, by reason. In the JSON it is under `events`.")
    room_changes: int = _row(0, "How often the wearer has left a room for another place.")
    warnings: tuple[str, ...] = _row((), "What is wrong with the input, each with its cure.")
    message: str | None = _row(None, "Why there is no estimate, and what would help.")
    space: str | None = _row(None, "`room`, or `open` for the open air.", columns="space")
    drr_db: float | None = _row(
        None, "The direct-to-reverberant ratio of the source that was heard last, from 354 to "
        "1414 Hz. The wearer's own sounds are left out.", level="DRR", columns="drr_db")
    c50_db: float | None = _row(
        None, "That source's clarity: its first 50 ms over the rest, in the same band.",
        level="C50", columns="c50_db")
    sound: str | None = _row(
        None, "What is heard just now, if that is clear: `speech`, `claps`, `music`, "
        "`footsteps` or `wind`.")
    paths: dict[str, float | None] = _row(
        lambda: dict.fromkeys(PATHS), "The RT that each method gives alone: `thesis` (if "
        "`show_thesis` is on), `events` and `network`.", columns="rt60_{}_s")
    band_intervals_s: dict[int, tuple[float, float] | None] = _row(
        _unknown_by_octave, "Each octave's interval.")
    band_c50_db: dict[int, float | None] = _row(
        _unknown_by_octave, "The source's C50 in each octave from 125 Hz to 4 kHz, with both "
        "ears' energy summed.", columns="c50_{}_db")
    # fmt: on

    @property
    def status(self) -> str:
        """`ok`, or `no_estimate` while there is no RT."""
        return "no_estimate" if self.rt60_s is None else "ok"

    def to_dict(self) -> dict[str, Any]:
        """Return the fields of the JSON output, with times to 1 ms and levels to 0.1 dB."""
        fields: dict[str, Any] = {"time_s": None, "status": self.status}
        for name in QUANTITIES:
            into = fields.setdefault("events", {}) if name in ("accepted", "rejected") else fields
            into[name] = plain(getattr(self, name), 1 if name.endswith("_db") else 3)
        return fields


QUANTITIES: dict[str, Quantity] = {
    field.name: field.metadata["row"] for field in dataclasses.fields(Estimate)
}
LEVELS = {name: row.level for name, row in QUANTITIES.items() if row.level}  # name: label
NO_LEVELS: dict[str, Any] = dict.fromkeys(LEVELS)


def levels_of(holder: object) -> dict[str, Any]:
    """Return the LEVELS of an estimate, or of a row in the table of rooms, by name."""
    return {name: getattr(holder, name) for name in LEVELS}


def cells(estimate: Estimate) -> dict[str, Any]:
    """Return the estimate's values by CSV column. New columns come after the old ones."""
    out = {}
    for name, row in QUANTITIES.items():
        value = getattr(estimate, name)
        if row.columns and "{}" not in row.columns:
            out[row.columns] = value
        elif row.columns:
            if not isinstance(value, Mapping):
                value = dict(zip(("low", "high"), value or (None, None), strict=True))
            out |= {row.columns.format(key): part for key, part in value.items()}
    return out


def plain(value: Any, digits: int) -> Any:
    """Return a field's value as JSON can hold it, with its numbers rounded."""
    if isinstance(value, Mapping):
        return {str(key): plain(part, digits) for key, part in value.items()}
    if isinstance(value, tuple | list):
        return [plain(part, digits) for part in value]
    return rounded(float(value), digits) if isinstance(value, float | np.floating) else value


def rounded(value: float | None, digits: int = 3) -> float | None:
    return None if value is None else round(float(value), digits)
