"""What the Help menu shows."""

import html
from collections.abc import Mapping

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QAction, QKeySequence
from PyQt6.QtWidgets import QMessageBox, QWidget

from rtrest import __version__

PAGES = {
    "Listen": "Speak or clap, and read how long the room rings. One button plays a sound in it.",
    "Play": "Choose the headphones, and place sounds around you.",
    "Tune": "Watch the three estimation paths, and change their settings.",
    "Rooms": "Keep a table of the rooms that you walk through, and export a report.",
    "File": "Analyse a recording, and fit studio lines into any stretch of it.",
    "Measure": "Measure with a sweep, or open impulse responses.",
}
ABOUT = (
    "The reverberation time (RT) is how long a sound takes to fall by 60 dB. rtrest estimates it "
    "from whatever a headset hears, with no test signal, and plays added sound with the room's own "
    "reverberation. It follows Sampo Vesa's thesis, with further methods of its own."
)


def show_pages(parent: QWidget) -> None:
    _show(parent, "Getting started", _table(PAGES))


def show_keys(parent: QWidget, actions: Mapping[str, QAction]) -> None:
    form = QKeySequence.SequenceFormat.NativeText
    keys = {action.shortcut().toString(form): name for name, action in actions.items()}
    keys |= {"Esc": "Dismiss a message", "Tab": "Go to the next control"}
    _show(parent, "Keys", _table({key: name.rstrip("…") for key, name in keys.items() if key}))


def show_about(parent: QWidget) -> None:
    _show(parent, "About rtrest", f"<h3>rtrest {__version__}</h3><p>{html.escape(ABOUT)}</p>")


def _table(rows: Mapping[str, str]) -> str:
    cells = (f"<td><b>{html.escape(a)}</b></td><td>{html.escape(b)}</td>" for a, b in rows.items())
    return f'<table cellpadding="3">{"".join(f"<tr>{row}</tr>" for row in cells)}</table>'


def _show(parent: QWidget, title: str, text: str) -> None:
    """Show rich text in a message box that does not block the window."""
    box = QMessageBox(QMessageBox.Icon.NoIcon, title, text, parent=parent)
    box.setTextFormat(Qt.TextFormat.RichText)
    box.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    box.setModal(False)
    box.show()
