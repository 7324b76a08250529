"""The dialog that asks for a report's heading, and the list of requirements to judge rooms by."""

from datetime import date

from PyQt6.QtCore import pyqtSignal
from PyQt6.QtWidgets import (
    QCheckBox,
    QComboBox,
    QDialog,
    QDialogButtonBox,
    QFormLayout,
    QLineEdit,
    QWidget,
)

from rtrest.errors import UsageError
from rtrest.gui.widgets import parts
from rtrest.report.page import DEFAULT_TITLE, Cover
from rtrest.report.requirements import TITLES, check_name

NO_REQUIREMENT = "None"
KEPT_FIELDS = ("title", "place", "author")


class RequirementChoice(QComboBox):
    """A standard from the list, or a typed limit."""

    edited = pyqtSignal(arguments=[])

    def __init__(self) -> None:
        super().__init__()
        parts.named(self, "Requirement", "Choose a standard, or type a limit: 0.8, or 0.4-0.6")
        self.setEditable(True)
        self.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
        self.addItems([NO_REQUIREMENT, *TITLES.values()])
        self.activated.connect(self.edited)
        if field := self.lineEdit():
            field.editingFinished.connect(self.edited)

    def name(self) -> str | None:
        """Return the requirement's name, or None. Raises `UsageError` if the text is invalid."""
        words = self.currentText().strip()
        names = {title: name for name, title in TITLES.items()}
        return None if words in ("", NO_REQUIREMENT) else check_name(names.get(words, words))

    def show_name(self, name: str | None) -> None:
        self.setCurrentText(TITLES.get(name or "", name or NO_REQUIREMENT))


class ReportDialog(QDialog):
    """Starts from the texts in `state`, and writes them back when it is accepted."""

    def __init__(self, parent: QWidget, state: dict[str, str], blind: int, measured: int) -> None:
        super().__init__(parent)
        self.setWindowTitle("Export a report")
        self.setMinimumWidth(480)
        self._state, form = state, QFormLayout(self)
        self.fields = {
            key: parts.named(QLineEdit(state.get(f"report_{key}", "")), key.title())
            for key in ("title", "place", "date", "author")
        }
        self.fields["title"].setPlaceholderText(DEFAULT_TITLE)
        self.fields["date"].setText(date.today().isoformat())
        self.requirement, self.problem = RequirementChoice(), parts.text(lines=3)
        self.requirement.show_name(state.get("requirement"))
        for field in (*self.fields.values(), self.requirement):
            form.addRow(parts.label_of(field), field)
        self.with_blind = QCheckBox(f"Blind estimates, from the Rooms page ({blind})")
        self.with_measured = QCheckBox(f"Measured rooms, from the Measure page ({measured})")
        for box, count in ((self.with_blind, blind), (self.with_measured, measured)):
            box.setChecked(count > 0)
            box.setEnabled(count > 0)
            form.addRow("", box)
        kinds = QDialogButtonBox.StandardButton
        buttons = QDialogButtonBox(kinds.Save | kinds.Cancel)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        form.addRow(self.problem)
        form.addRow(buttons)

    def cover(self) -> Cover:
        texts = {key: field.text() for key, field in self.fields.items()}
        return Cover(requirement=self.requirement.name(), **texts)

    def accept(self) -> None:
        try:
            self._state["requirement"] = self.requirement.name() or ""
        except UsageError as error:
            self.problem.setText(f"⚠ {error}")
            return
        self._state |= {f"report_{key}": self.fields[key].text() for key in KEPT_FIELDS}
        super().accept()
