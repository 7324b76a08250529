"""What all plots share: colours, axes, and saving as PNG."""

from collections.abc import Sequence
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QBuffer, QEvent, QPoint, QPointF, QRect, Qt
from PyQt6.QtGui import QColor, QImage, QPainter
from PyQt6.QtWidgets import QLabel, QWidget

from rtrest.io.outfile import write_whole

# The colours are legible on white and on black, and mostly follow Okabe and Ito's palette for
# colour-blind readers. Each means one thing, and no meaning rests on hue alone.
BLUE = "#2a86cc"  # the answer, and what is chosen
PURPLE, ORANGE, GREEN = "#c46aa0", "#d98200", "#009e73"  # the thesis, the event path, the network
SLATE, SAND = "#6f8399", "#a39a3f"  # a signal, and a threshold or limit on it
RED, GREY = "#e0442c", "#888888"  # a fault; and axes, marks and the simulation's truth
SOLID, DASHED, DOTTED = Qt.PenStyle.SolidLine, Qt.PenStyle.DashLine, Qt.PenStyle.DotLine


class Canvas(pg.PlotWidget):
    """A plot in the window's own colours."""

    legend: Any = None

    def __init__(self, title: str, x_label: str, y_label: str, legend: bool = False) -> None:
        super().__init__(enableMenu=False)
        self._texts = title, x_label, y_label
        self.setAccessibleName(title or y_label)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setMouseEnabled(False, False)
        self.hideButtons()
        self.getPlotItem().setContentsMargins(2, 2, 14, 2)
        self.getAxis("left").setWidth(52)
        for side in ("left", "bottom"):
            self.getAxis(side).enableAutoSIPrefix(False)
            self.getAxis(side).setStyle(maxTickLevel=1)
        if legend:  # in a row of its own, where it hides no data
            self.legend = pg.LegendItem(colCount=8, horSpacing=4, labelTextSize="8pt")
            self.legend.layout.setContentsMargins(8, 4, 0, 0)
            self.getPlotItem().layout.addItem(self.legend, 4, 0, 1, 3, Qt.AlignmentFlag.AlignCenter)
            self.getPlotItem().legend = self.legend
        self._notes: list[Any] = []
        self._logarithmic: set[str] = set()
        self._cross = [pg.InfiniteLine(angle=angle, pen=tint(GREY, 150)) for angle in (90, 0)]
        self.reading = self.text("")  # the values at the cursor
        for line in self._cross:
            self.addItem(line, ignoreBounds=True)
        self._show_cursor(False)
        self.scene().sigMouseMoved.connect(self._move_cursor)
        self._restyle()

    def text(self, words: str, anchor: tuple[float, float] = (0, 0)) -> Any:
        """Return a note in the window's own colours, which lies over the curves."""
        note = pg.TextItem(words, anchor=anchor)
        font = self.font()
        font.setPointSize(8)
        note.setFont(font)
        note.textItem.document().setDocumentMargin(1)
        note.setZValue(10)
        self._notes.append(note)
        self.addItem(note, ignoreBounds=True)
        self._colour(note)
        return note

    def line(
        self,
        name: str | None,
        colour: str | QColor,
        style: Any = SOLID,
        width: int = 1,
        **more: Any,
    ) -> Any:
        pen = pg.mkPen(colour, width=width, style=style)
        return self.plot(name=name, pen=pen, connect="finite", **more)

    def dots(self, name: str | None, colour: str, symbol: str = "o", size: int = 7) -> Any:
        style = {"symbolBrush": colour, "symbolPen": None, "symbolSize": size}
        dots = self.plot(name=name, pen=None, symbol=symbol, **style)
        dots.scatter.setBrush(colour)  # the legend shows this brush until there are data
        return dots

    def log_ticks(self, side: str, values: Sequence[float], labels: Sequence[str] = ()) -> None:
        """Label an axis whose data is plotted as log₁₀."""
        self._logarithmic.add(side)
        labels = labels or [f"{value:g}" for value in values]
        self.getAxis(side).setTicks([list(zip(np.log10(values), labels, strict=True))])

    def changeEvent(self, event: QEvent) -> None:
        if event.type() == QEvent.Type.PaletteChange and "reading" in self.__dict__:
            self._restyle()
        super().changeEvent(event)

    def leaveEvent(self, event: QEvent) -> None:
        self._show_cursor(False)
        super().leaveEvent(event)

    def _move_cursor(self, position: QPointF) -> None:
        view = self.getViewBox()
        area, point = view.sceneBoundingRect(), view.mapSceneToView(position)
        self._show_cursor(area.contains(position))
        values = []
        for side, label, value in zip(
            ("bottom", "left"), self._texts[1:], (point.x(), point.y()), strict=True
        ):
            value = 10 ** min(value, 9) if side in self._logarithmic else value
            unit = label.rpartition("(")[2].rstrip(")") if "(" in label else "" if label else "s"
            values.append(f"{value:.{0 if abs(value) >= 100 else 2}f} {unit}".rstrip())
        self.reading.setText(", ".join(values))
        # Put the text on the side of the cursor that has room for it.
        self.reading.setAnchor((position.x() > area.center().x(), position.y() > area.center().y()))
        for item in (*self._cross, self.reading):
            item.setPos(point)

    def _show_cursor(self, shown: bool) -> None:
        for item in (*self._cross, self.reading):
            item.setVisible(shown)

    def _colour(self, note: Any) -> None:
        note.setColor(self.palette().text().color())
        note.fill = pg.mkBrush(tint(self.palette().base().color().name(), 190))

    def _restyle(self) -> None:
        for note in self._notes:
            self._colour(note)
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
    """Return a label that never reads its text, such as a file's name, as HTML."""
    label = QLabel(text)
    label.setTextFormat(Qt.TextFormat.PlainText)
    return label


def picture_of(plots: Sequence[QWidget], page: QWidget) -> QImage:
    """Return an image of the plots as they lie on a page, without the page's other widgets."""
    places = [QRect(plot.mapTo(page, QPoint()), plot.size()) for plot in plots]
    whole, scale = reduce(QRect.united, places), page.devicePixelRatioF()
    picture = QImage(whole.size() * scale, QImage.Format.Format_RGB32)
    picture.setDevicePixelRatio(scale)
    picture.fill(page.palette().base().color())
    with QPainter(picture) as painter:
        for plot, place in zip(plots, places, strict=True):
            painter.drawPixmap(place.topLeft() - whole.topLeft(), plot.grab())
    return picture


def save_png(picture: QImage, path: Path, caption: str = "") -> None:
    """Write a picture, with a caption above it and in the file's description."""
    buffer = QBuffer()
    if caption:
        label, width = plain_label(caption), round(picture.width() / picture.devicePixelRatio())
        label.setWordWrap(True)
        label.setMargin(8)
        label.setFixedSize(width, label.heightForWidth(width))
        parts = label.grab().toImage(), picture
        picture = QImage(picture.width(), sum(part.height() for part in parts), picture.format())
        with QPainter(picture) as painter:
            for top, part in zip((0, parts[0].height()), parts, strict=True):
                painter.drawImage(part.rect().translated(0, top), part)
        picture.setText("Description", caption)
    picture.save(buffer, "PNG")
    write_whole(path, buffer.data().data())
