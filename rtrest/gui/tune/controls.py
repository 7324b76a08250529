"""A control for each row of the settings table."""

import itertools
import math
from collections.abc import Callable, Iterable

from PyQt6.QtCore import QEvent, QObject, QSignalBlocker, Qt, pyqtSignal
from PyQt6.QtWidgets import (
    QCheckBox,
    QComboBox,
    QDoubleSpinBox,
    QGridLayout,
    QLabel,
    QScrollArea,
    QSlider,
    QToolButton,
    QWidget,
)

from rtrest.config.parameter import Parameter, Value
from rtrest.config.settings import PARAMETERS, Settings
from rtrest.gui.tune.idleness import why_idle, why_weak

SLIDER_STEPS = 200
SHORT_UNITS = {"subsegments": "", "samples": "smp"}


class Control(QObject):
    """A label, a field (with a slider, if it is a number) and a reset button."""

    edited = pyqtSignal(str, object, arguments=["key", "value"])

    def __init__(self, row: Parameter, usual: Callable[[str], Value]) -> None:
        super().__init__()
        self.row = row
        self.label, self.reset = QLabel(row.label), QToolButton()
        self.note = QLabel()  # why it has no effect at the moment
        self.note.setWordWrap(True)
        self.note.setIndent(12)
        small = self.note.font()
        small.setPointSize(8)
        small.setItalic(True)
        self.note.setFont(small)
        self.slider: QSlider | None = None
        self.field: QCheckBox | QComboBox | QDoubleSpinBox
        if isinstance(row.default, bool):
            self.field = QCheckBox()
            self.field.toggled.connect(self._edit)
        elif row.choices:
            self.field = QComboBox()
            self.field.addItems(row.choices)
            self.field.currentTextChanged.connect(self._edit)
        else:
            self.field, self.slider = self._number_widgets()
        self.label.setBuddy(self.field)
        for widget in self.widgets():
            widget.setToolTip(f"{row.help}\nTakes {row.allowed}. In files: {row.key}")
            widget.setAccessibleName(row.label)
        for widget in self.widgets()[1:-1]:
            widget.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
            QObject.installEventFilter(widget, self)
        self.reset.setText("↺")
        self.reset.setAutoRaise(True)
        self.reset.setToolTip("Back to the preset's value")
        self.reset.setAccessibleName(f"Reset {row.label}")
        self.reset.clicked.connect(lambda: self._edit(usual(row.key)))

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        """Ignore the wheel without focus, so that scrolling the page changes no setting."""
        wheel = event is not None and event.type() == QEvent.Type.Wheel
        if event and wheel and isinstance(watched, QWidget) and not watched.hasFocus():
            event.ignore()
            return True
        return False

    def widgets(self) -> list[QWidget]:
        return [w for w in (self.label, self.slider, self.field, self.reset) if w is not None]

    def show_settings(self, settings: Settings) -> None:
        value = getattr(settings, self.row.key)
        with QSignalBlocker(self.field):
            if isinstance(self.field, QCheckBox):
                self.field.setChecked(value)
            elif isinstance(self.field, QComboBox):
                self.field.setCurrentText(value)
            elif value != self.field.value():
                self.field.setValue(value)
        if self.slider is not None and value != self._value_at(self.slider.value()):
            with QSignalBlocker(self.slider):
                self.slider.setValue(self._position_of(value))
        idle = why_idle(self.row, settings)
        note = idle or why_weak(self.row, settings)
        self.note.setText(note)
        self.note.setVisible(bool(note))
        for widget in self.widgets():
            widget.setEnabled(not idle)

    def _number_widgets(self) -> tuple[QDoubleSpinBox, QSlider]:
        row = self.row
        field, slider = QDoubleSpinBox(), QSlider(Qt.Orientation.Horizontal)
        span = row.high - row.low
        self._decimals = 0 if isinstance(row.default, int) or span > 500 else 2 if span <= 20 else 1
        # For a wide range, most of the slider's travel covers the low end.
        self._taper_exponent = 3 if span > 150 else 1
        field.setDecimals(self._decimals)
        field.setRange(row.low, row.high)
        field.setSingleStep(0.01 if span <= 1 else 0.1 if span <= 20 else 1 if span <= 1000 else 50)
        field.setSuffix(f" {SHORT_UNITS.get(row.unit, row.unit)}".rstrip())
        field.setKeyboardTracking(False)
        field.setAlignment(Qt.AlignmentFlag.AlignRight)
        field.valueChanged.connect(self._edit)
        slider.setRange(0, SLIDER_STEPS)
        slider.setMinimumWidth(60)
        slider.valueChanged.connect(lambda position: self._edit(self._value_at(position)))
        return field, slider

    def _value_at(self, position: int) -> float:
        share = (position / SLIDER_STEPS) ** self._taper_exponent
        return round(self.row.low + share * (self.row.high - self.row.low), self._decimals)

    def _position_of(self, value: float) -> int:
        share = (value - self.row.low) / (self.row.high - self.row.low)
        return round(SLIDER_STEPS * math.pow(share, 1 / self._taper_exponent))

    def _edit(self, value: Value) -> None:
        self.edited.emit(self.row.key, value)


class ControlPage(QScrollArea):
    def __init__(self, controls: Iterable[Control], top: QWidget | None = None) -> None:
        super().__init__()
        page = QWidget()
        grid = QGridLayout(page)
        grid.setSpacing(4)
        if top:
            grid.addWidget(top, 0, 0, 1, 4)
        for line, control in zip(itertools.count(1, 2), controls):
            grid.addWidget(control.note, line + 1, 0, 1, 4)
            grid.addWidget(control.label, line, 0)
            if control.slider is None:
                grid.addWidget(control.field, line, 1, 1, 2)
            else:
                grid.addWidget(control.slider, line, 1)
                grid.addWidget(control.field, line, 2)
            grid.addWidget(control.reset, line, 3)
        grid.setColumnStretch(1, 1)
        grid.setRowStretch(2 * len(PARAMETERS) + 1, 1)
        self.setWidget(page)
        self.setWidgetResizable(True)
        self.setFrameShape(QScrollArea.Shape.NoFrame)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
