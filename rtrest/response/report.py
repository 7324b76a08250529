"""A response's decay, by band and channel."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rtrest.audio import Floats
from rtrest.response import iso3382
from rtrest.response.bands import is_mid


@dataclass(frozen=True, kw_only=True)
class BandResult:
    """One band of one channel. None is what could not be measured, and `note` says why."""

    channel: int  # counted from 1
    band_hz: int | None  # None is broadband
    rt60_s: float | None = None  # the mean of T20 and T30, or T20 alone, or a model's RT
    edt_s: float | None = None
    t20_s: float | None = None
    t30_s: float | None = None
    c50_db: float | None = None
    c80_db: float | None = None
    d50: float | None = None
    centre_time_s: float | None = None
    iacc_early: float | None = None  # of two channels; the same in both
    iacc_late: float | None = None
    range_db: float | None = None  # of decay, above the noise
    note: str | None = None
    _curve: tuple[float, Floats] | None = field(default=None, repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        return {name: _tidy(value) for name, value in vars(self).items() if name != "_curve"}


@dataclass(frozen=True, kw_only=True)
class DecayReport:
    method: str
    table: tuple[BandResult, ...]
    warnings: tuple[str, ...]

    @property
    def rt60_s(self) -> float | None:
        """At mid frequencies, over all channels."""
        return self.mid("rt60_s")

    def by_band(self, name: str = "rt60_s") -> dict[int | None, float | None]:
        """The mean over the channels of one of `BandResult`'s figures."""
        values = defaultdict(list)
        for row in self.table:
            values[row.band_hz].append(getattr(row, name))
        return {hz: known_mean(some) for hz, some in values.items()}

    def mid(self, name: str) -> float | None:
        """The mean of `by_band` over the 500 Hz and 1 kHz octaves."""
        return known_mean(value for hz, value in self.by_band(name).items() if is_mid(hz))

    def to_dict(self) -> dict[str, Any]:
        return {
            "status": "no_estimate" if self.rt60_s is None else "ok",
            "method": self.method,
            **{name: _tidy(self.mid(name)) for name in ("rt60_s", *iso3382.FITS_DB)},
            "bands": {str(hz): _tidy(rt60_s) for hz, rt60_s in self.by_band().items() if hz},
            "table": [row.to_dict() for row in self.table],
            "warnings": list(self.warnings),
        }


def known_mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return float(np.mean(known)) if known else None


def _tidy(value: Any) -> Any:
    return round(float(value), 4) if isinstance(value, float) else value
