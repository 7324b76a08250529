"""The File page's waveform of a recording, with a region that the user can drag."""

import numpy as np
import pyqtgraph as pg

from rtrest.core.audio import Floats
from rtrest.plots.canvas import BLUE, SLATE, Canvas, tint

MAX_COLUMNS = 1500


class WaveformPlot(Canvas):
    def __init__(self) -> None:
        super().__init__("Drag the stretch, or drop another recording here", "Time (s)", "Peak")
        self._outline = self.line(None, SLATE)
        edge, hovered = (pg.mkPen(BLUE, width=width) for width in (2, 4))
        self.region = pg.LinearRegionItem(
            brush=tint(BLUE, 35), hoverBrush=tint(BLUE, 55), pen=edge, hoverPen=hovered
        )
        self.region.setZValue(5)
        self.addItem(self.region, ignoreBounds=True)

    def draw(self, peaks: Floats, length_s: float) -> None:
        """Draw the outline from `peaks`, the peak levels of frames that span `length_s` evenly."""
        starts = np.arange(0, len(peaks), len(peaks) // MAX_COLUMNS + 1)
        columns = np.maximum.reduceat(np.nan_to_num(peaks, posinf=0), starts)
        time_s, top = starts / len(peaks) * length_s, float(columns.max()) or 1.0
        self._outline.setData(time_s.repeat(2), np.column_stack([columns, -columns]).ravel())
        self.region.blockSignals(True)
        self.region.setBounds((0, length_s))
        self.region.blockSignals(False)
        self.setRange(xRange=(0, length_s), yRange=(-1.05 * top, 1.05 * top), padding=0)
