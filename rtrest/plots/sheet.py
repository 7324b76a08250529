"""Lays plots out on one sheet and saves it as a PNG with no window, for `--plot`."""

from collections.abc import Sequence
from pathlib import Path

from PyQt6.QtCore import QCoreApplication
from PyQt6.QtWidgets import QGridLayout, QWidget

from rtrest.blind.answer.wording import describe_rt
from rtrest.blind.files import Analysis, Details
from rtrest.errors import printable
from rtrest.live.sinks.trace import Past
from rtrest.plots.canvas import plain_label, save_png
from rtrest.plots.live import OctavePlot, RtPlot

WIDTH_PX = 1100

Row = tuple[str, Sequence[QWidget]]  # a heading, and the plots under it


def save_sheet(path: Path, rows: Sequence[Row], row_px: int = 360, caption: str = "") -> None:
    sheet = QWidget()
    grid = QGridLayout(sheet)
    for index, (heading, plots) in enumerate(rows):
        label = plain_label(printable(heading))
        label.setWordWrap(True)
        grid.addWidget(label, 2 * index, 0, 1, 6)
        for column, plot in enumerate(plots):
            span = 6 // len(plots)
            grid.addWidget(plot, 2 * index + 1, column * span, 1, span)
        grid.setRowStretch(2 * index + 1, 1)
    for column in range(6):
        grid.setColumnStretch(column, 1)
    sheet.setFixedSize(WIDTH_PX, row_px * len(rows))
    sheet.grab()  # the axes find their sizes only when they are first drawn
    QCoreApplication.processEvents()
    save_png(sheet.grab().toImage(), path, caption)


def analysis_row(analysis: Analysis, details: Details) -> Row:
    over_time, by_octave = RtPlot(), OctavePlot()
    over_time.draw(Past.of_file(details), 0, max(analysis.time_s, 1))
    by_octave.draw(analysis)
    return f"{analysis.file}: {describe_rt(analysis)}", (over_time, by_octave)
