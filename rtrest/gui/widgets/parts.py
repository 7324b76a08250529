"""Small pieces from which the pages are laid out, so that they all look alike."""

from collections.abc import Callable
from typing import Any, TypeVar

from PyQt6.QtCore import QRectF, Qt
from PyQt6.QtGui import QAction, QColor, QPainter, QPaintEvent, QPalette
from PyQt6.QtWidgets import (
    QAbstractItemView,
    QBoxLayout,
    QComboBox,
    QDoubleSpinBox,
    QHBoxLayout,
    QHeaderView,
    QLabel,
    QLayout,
    QPushButton,
    QSizePolicy,
    QTableWidget,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from rtrest.plots.canvas import plain_label

GAP_PX = 10
STRETCH = None  # in a row or a column, empty space that takes up the slack
# A darker blue than the plots', so that white text on it has a contrast of over 4.5.
PRIMARY_STYLE = """
QPushButton { background: #1c6fb0; color: white; border: 2px solid #1c6fb0; border-radius: 5px;
    padding: 7px 16px; font-weight: bold }
QPushButton:hover { background: #2a86cc }
QPushButton:focus { border-color: #8cc4f0 }
QPushButton:disabled { background: #888888; border-color: #888888 }
"""

Item = QWidget | QLayout | None
Named = TypeVar("Named", bound=QWidget)


class Card(QWidget):
    """A rounded panel in the plots' background colour, with its items in a column."""

    def __init__(self, *items: Item, grows: Item = None) -> None:
        super().__init__()
        self.alarm_colour: QColor | None = None
        self.setLayout(layout := column(*items, grows=grows))
        layout.setContentsMargins(14, 12, 14, 12)

    def paintEvent(self, event: QPaintEvent | None) -> None:
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(Qt.PenStyle.NoPen)
        for colour in filter(
            None, (self.palette().color(QPalette.ColorRole.Base), self.alarm_colour)
        ):
            painter.setBrush(colour)
            painter.drawRoundedRect(QRectF(self.rect()), 8, 8)


def row(*items: Item, grows: Item = None) -> QBoxLayout:
    return _filled(QHBoxLayout(), items, grows)


def column(*items: Item, grows: Item = None) -> QBoxLayout:
    return _filled(QVBoxLayout(), items, grows)


def with_margins(layout: QBoxLayout) -> QBoxLayout:
    layout.setContentsMargins(GAP_PX, GAP_PX, GAP_PX, 0)
    return layout


def text(words: str = "", points: int = 0, bold: bool = False, lines: int = 0) -> QLabel:
    """Return a label that wraps. `lines` fixes its height, so that the layout never shifts."""
    label = plain_label(words)
    font = label.font()
    font.setBold(bold)
    if points:
        font.setPointSize(points)
    label.setFont(font)
    label.setWordWrap(True)
    if lines:
        label.setAlignment(Qt.AlignmentFlag.AlignTop)
        label.setFixedHeight(lines * label.fontMetrics().lineSpacing() + 2)
        label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
    return label


def guide(heading: str, words: str, *buttons: QPushButton) -> Card:
    """Return what an empty page shows: what it is for, and how to begin."""
    labels = text(heading, 17), text(words, 11)
    for label in labels:
        label.setAlignment(Qt.AlignmentFlag.AlignCenter)
    labels[1].setFixedWidth(600)
    labels[1].setMinimumHeight(labels[1].heightForWidth(600) + GAP_PX)
    centred = row(STRETCH, labels[1], STRETCH), row(STRETCH, *buttons, STRETCH)
    return Card(STRETCH, labels[0], *centred, STRETCH)


def button(words: str, on_click: Callable[[], Any], primary: bool = False) -> QPushButton:
    made = QPushButton(words)
    made.clicked.connect(lambda: on_click())
    made.setStyleSheet(PRIMARY_STYLE if primary else "")
    made.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Preferred)
    return made


def action_button(action: QAction) -> QToolButton:
    made = QToolButton()
    made.setDefaultAction(action)
    made.setText(action.text())
    made.setMinimumHeight(QPushButton("M").sizeHint().height())
    return made


def named(widget: Named, name: str, tip: str = "") -> Named:
    """Give a control its name for screen readers."""
    widget.setAccessibleName(name)
    widget.setToolTip(tip)
    return widget


def label_of(widget: QWidget) -> QLabel:
    """Return a visible label with a control's name."""
    label = plain_label(widget.accessibleName())
    label.setBuddy(widget)
    return label


def choice(name: str) -> QComboBox:
    """Return a drop-down list that a long entry does not widen."""
    box = named(QComboBox(), name)
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.setMinimumContentsLength(14)
    return box


def number(name: str, low: float, high: float, unit: str, decimals: int = 0) -> QDoubleSpinBox:
    box = named(QDoubleSpinBox(), name)
    box.setDecimals(decimals)
    box.setRange(low, high)
    box.setSuffix(unit)
    box.setKeyboardTracking(False)
    return box


def table(name: str) -> tuple[QTableWidget, QHeaderView]:
    """Return a table and its header. It selects whole rows, and Tab moves to the next control."""
    made = named(QTableWidget(), name)
    made.setWordWrap(False)
    made.setTabKeyNavigation(False)
    made.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
    rows, columns = made.verticalHeader(), made.horizontalHeader()
    assert rows is not None and columns is not None
    rows.hide()
    rows.setDefaultSectionSize(made.fontMetrics().height() + 7)
    columns.setHighlightSections(False)
    return made, columns


def _filled(layout: QBoxLayout, items: tuple[Item, ...], grows: Item) -> QBoxLayout:
    layout.setSpacing(GAP_PX)
    layout.setContentsMargins(0, 0, 0, 0)
    for item in items:
        if item is None:
            layout.addStretch(1)
        elif isinstance(item, QWidget):
            layout.addWidget(item, item is grows)
        else:
            layout.addLayout(item, item is grows)
    return layout
