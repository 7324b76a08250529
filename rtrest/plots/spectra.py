"""The File page's long-term spectra of a take, a dry line and the fitted line."""

from collections.abc import Mapping

import numpy as np

from rtrest.core.audio import Floats
from rtrest.dsp.filters import short_name_hz
from rtrest.dubbing.bands import BANDS_HZ
from rtrest.plots.canvas import BLUE, DASHED, GREY, SLATE, SOLID, Canvas

TICKS_HZ = (63, 125, 250, 500, 1000, 2000, 4000, 8000, 16_000)
RANGE_DB = 70
STYLES = ((SLATE, SOLID, 4), (GREY, DASHED, 1), (BLUE, SOLID, 2))


class SpectraPlot(Canvas):
    def __init__(self, names: tuple[str, str, str]) -> None:
        super().__init__("Speech by third-octave", "Frequency (Hz)", "Level (dBFS)", legend=True)
        self.curves = {
            name: self.line(name, *style) for name, style in zip(names, STYLES, strict=True)
        }
        self.log_ticks("bottom", TICKS_HZ, [short_name_hz(hz) for hz in TICKS_HZ])
        self.setXRange(*np.log10([55, 18_000]), padding=0)
        self.draw({})

    def draw(self, spectra_db: Mapping[str, Floats]) -> None:
        for name, curve in self.curves.items():
            curve.setData(*((np.log10(BANDS_HZ), spectra_db[name]) if name in spectra_db else ()))
        top_db = 10 * np.ceil(max(map(np.max, spectra_db.values()), default=-20) / 10 + 0.2)
        self.setYRange(top_db - RANGE_DB, top_db, padding=0)
