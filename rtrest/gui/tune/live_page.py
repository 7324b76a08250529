"""The Tune page's four live plots, each redrawn only as often as it needs."""

import time

from PyQt6.QtWidgets import QGridLayout, QWidget

from rtrest.live.sinks.trace import Past
from rtrest.live.snapshot import Snapshot
from rtrest.plots.live import EnergyPlot, HistogramPlot, OctavePlot, RtPlot

SPANS_S = {"1 minute": 60.0, "10 minutes": 600.0, "1 hour": 3600.0}
MAX_SCROLL_S = 0.2  # the plot scrolls no further without a snapshot, so stalled audio shows


class LivePage(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.over_time, self.energy = RtPlot(), EnergyPlot()
        self.histogram, self.octaves = HistogramPlot(), OctavePlot()
        self.span_s = 60.0
        grid = QGridLayout(self)
        grid.setContentsMargins(2, 2, 2, 2)
        grid.setSpacing(2)
        for index, plot in enumerate((self.over_time, self.histogram, self.energy, self.octaves)):
            grid.addWidget(plot, *divmod(index, 2))
        grid.setColumnStretch(0, 5)
        grid.setColumnStretch(1, 3)
        self._snapshot: Snapshot | None = None
        self._drawn_at_s = 0.0
        self.past: Past | None = None  # as it is drawn
        self._drawn_span_s = 0.0
        self._drawn: tuple[object, ...] = ()

    def draw_fast(self, snapshot: Snapshot, past: Past) -> None:
        if snapshot is not self._snapshot:
            self._snapshot, self._drawn_at_s = snapshot, time.monotonic()
            self.energy.draw(snapshot, past)
        self.energy.scroll(min(time.monotonic() - self._drawn_at_s, MAX_SCROLL_S))

    def draw_slow(self, snapshot: Snapshot, past: Past) -> None:
        if not self.isVisible():
            return
        if past is not self.past or self.span_s != self._drawn_span_s:
            self.past, self._drawn_span_s = past, self.span_s
            end_s = max(snapshot.estimate.time_s, self.span_s)
            self.over_time.draw(past, end_s - self.span_s, end_s)
        drawn = snapshot.density, snapshot.thesis_density, snapshot.estimate.rt60_s
        if not self._drawn or any(a is not b for a, b in zip(drawn, self._drawn, strict=True)):
            self._drawn = drawn
            self.histogram.draw(snapshot)
            self.octaves.draw(snapshot.estimate)
