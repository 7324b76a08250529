"""What all plots share: colours, axes, and saving as PNG."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QBuffer, QEvent, Qt
from PyQt6.QtGui import QColor
from PyQt6.QtWidgets import QLabel, QWidget

from rtrest.outfile import write_whole

# After Okabe and Ito, in tones that stand on white and on black. No meaning rests on hue alone.
BLUE, ORANGE, GREEN, PURPLE, GREY = "#2a86cc", "#d98200", "#009e73", "#c46aa0", "#888888"
SOLID, DASHED, DOTTED = Qt.PenStyle.SolidLine, Qt.PenStyle.DashLine, Qt.PenStyle.DotLine
RT_TICKS_S = (0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10)


class Canvas(pg.PlotWidget):
    """A plot in the window's own colours."""

    legend: Any = None

    def __init__(self, title: str, x_label: str, y_label: str, legend: bool = False) -> None:
        super().__init__(enableMenu=False)
        self._texts = title, x_label, y_label
        self.setAccessibleName(title)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setMouseEnabled(False, False)
        self.hideButtons()
        self.getPlotItem().setContentsMargins(2, 2, 14, 2)
        self.getAxis("left").setWidth(52)
        for side in ("left", "bottom"):
            self.getAxis(side).enableAutoSIPrefix(False)
        if legend:  # in a row of its own, where it hides no data
            self.legend = pg.LegendItem(colCount=8, horSpacing=4, labelTextSize="8pt")
            self.legend.layout.setContentsMargins(0, 0, 0, 0)
            self.getPlotItem().layout.addItem(self.legend, 4, 0, 1, 3, Qt.AlignmentFlag.AlignCenter)
            self.getPlotItem().legend = self.legend
        self._restyle()

    def line(
        self, name: str | None, colour: str, style: Any = SOLID, width: int = 1, **more: Any
    ) -> Any:
        pen = pg.mkPen(colour, width=width, style=style)
        return self.plot(name=name, pen=pen, connect="finite", **more)

    def dots(self, name: str | None, colour: str, symbol: str = "o", size: int = 7) -> Any:
        style = {"symbolBrush": colour, "symbolPen": None, "symbolSize": size}
        dots = self.plot(name=name, pen=None, symbol=symbol, **style)
        dots.scatter.setBrush(colour)  # the legend's, until there are data
        return dots

    def log_ticks(self, side: str, values: Sequence[float], labels: Sequence[str] = ()) -> None:
        """For data that is plotted as log₁₀."""
        labels = labels or [f"{value:g}" for value in values]
        self.getAxis(side).setTicks([list(zip(np.log10(values), labels, strict=True))])

    def changeEvent(self, event: QEvent) -> None:
        if event.type() == QEvent.Type.PaletteChange and "_texts" in self.__dict__:
            self._restyle()
        super().changeEvent(event)

    def _restyle(self) -> None:
        text = self.palette().text().color()
        self.setBackground(self.palette().base().color())
        title, x_label, y_label = self._texts
        self.setTitle(title or None, color=text, size="10pt")
        for side, label in (("bottom", x_label), ("left", y_label)):
            self.getAxis(side).setPen(GREY)
            self.getAxis(side).setTextPen(text)
            self.setLabel(side, label or None, color=text.name())
        if self.legend is not None:
            self.legend.setLabelTextColor(text)
            for _, label in self.legend.items:
                label.setText(label.text, color=text)


def tint(colour: str, alpha: int = 60) -> QColor:
    tinted = QColor(colour)
    tinted.setAlpha(alpha)
    return tinted


def plain_label(text: str = "") -> QLabel:
    """A label would otherwise take a file's name for HTML."""
    label = QLabel(text)
    label.setTextFormat(Qt.TextFormat.PlainText)
    return label


def save_png(widget: QWidget, path: Path) -> None:
    buffer = QBuffer()
    widget.grab().save(buffer, "PNG")
    write_whole(path, buffer.data().data())
