"""The mean and the standard deviation over a room's positions, as ISO 3382-2 asks."""

from collections import defaultdict
from typing import Any

from rtrest.response.measure.report import DecayReport, known_mean, known_sd, tidy

FIGURES = (
    *("rt60_s", "edt_s", "t20_s", "t30_s", "c50_db", "c80_db", "d50", "centre_time_s"),
    *("iacc_early", "iacc_late", "sti"),
)
STATISTICS: dict[str, Any] = {"mean": known_mean, "sd": known_sd, "count": len}
MID = "mid"

Place = int | str | None  # a band's centre in Hz, None for broadband, or MID


class Survey:
    """Collects many positions' figures. Each counts once, whatever its channels and takes."""

    def __init__(self) -> None:
        self._values: dict[Place, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))

    def add(self, report: DecayReport) -> None:
        for name in FIGURES:
            mid = report.sti if name == "sti" else report.mid(name)
            for place, value in (*report.by_band(name).items(), (MID, mid)):
                self._values[place][name] += [] if value is None else [value]

    @property
    def bands_hz(self) -> list[int | None]:
        return [place for place in self._values if not isinstance(place, str)]

    def figures(self, statistic: str, place: Place) -> dict[str, Any]:
        values = self._values.get(place, {})
        return {name: tidy(STATISTICS[statistic](values.get(name, []))) for name in FIGURES}

    def rt60s_s(self, statistic: str) -> dict[int | None, float | None]:
        return {hz: self.figures(statistic, hz)["rt60_s"] for hz in self.bands_hz}

    def to_dict(self) -> dict[str, Any]:
        return {
            statistic: self.figures(statistic, MID)
            | {
                "bands": {str(hz): value for hz, value in self.rt60s_s(statistic).items() if hz},
                "table": [{"band_hz": hz, **self.figures(statistic, hz)} for hz in self.bands_hz],
            }
            for statistic in STATISTICS
        }
