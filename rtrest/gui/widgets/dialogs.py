"""File dialogs, the bar for messages, and the running of background jobs."""

import html
import re
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from functools import wraps
from pathlib import Path
from typing import Any

from PyQt6.QtCore import QObject, Qt, pyqtSignal
from PyQt6.QtGui import QPainter, QPaintEvent
from PyQt6.QtWidgets import QFileDialog, QFrame, QInputDialog, QMessageBox, QWidget

from rtrest.config.settings import PARAMETERS
from rtrest.errors import RtrestError, printable
from rtrest.gui.widgets import parts
from rtrest.plots.canvas import GREY, RED, tint

# A setting's key in a message, unless it is part of a file's name.
KEY = re.compile(r"(?<![\w/\\.])[a-z]+(_[a-z0-9]+)+(?![\w/\\]|\.\w)")
CLOSING_S = 5.0
MAX_ASKED_S = 3600


def with_labels(message: str) -> str:
    """Return a message with each setting's label in place of its key."""
    if ".toml" in message:  # a message about a file must name the keys as the file has them
        return message
    return KEY.sub(
        lambda key: f"“{PARAMETERS[key[0]].label}”" if key[0] in PARAMETERS else key[0], message
    )


def as_tip(text: str) -> str:
    """Return a tooltip that wraps, and shows a user's text as it is."""
    return f"<p>{html.escape(text)}</p>" if text else ""


class Banner(QFrame):
    """Shows one message at a time. It keeps its space while hidden, so the layout never shifts."""

    def __init__(self) -> None:
        super().__init__()
        self.text, dismiss = parts.text(lines=2), parts.button("Dismiss", self._show_standing)
        self.text.setAlignment(Qt.AlignmentFlag.AlignVCenter)
        self.setAccessibleName("Message")
        dismiss.setShortcut("Esc")
        self.setLayout(layout := parts.row(self.text, dismiss, grows=self.text))
        layout.setContentsMargins(10, 1, 4, 1)
        policy = self.sizePolicy()
        policy.setRetainSizeWhenHidden(True)
        self.setSizePolicy(policy)
        self._colour = RED
        self._standing: set[str] = set()  # the warnings that hold now
        self._shown: set[str] = set()  # the standing warnings that the present message shows
        self._lasting: str | None = None
        self.hide()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        # A style sheet would stop the text's colour from following the theme.
        QPainter(self).fillRect(self.rect(), tint(self._colour, 80))

    def tell(self, message: object) -> None:
        """Show an error until it is dismissed."""
        self._display(str(message), RED)

    def inform(self, message: str) -> None:
        """Show that something has worked."""
        self._display(message, GREY)

    def warn(self, standing: set[str], lasting: str | None = None) -> None:
        """Show a warning when it is new, and hide it once it is no longer in `standing`.

        A `lasting` one cannot be dismissed, and comes back after any other message.
        """
        standing, self._lasting = standing | ({lasting} if lasting else set()), lasting
        if news := standing - self._standing:
            self.tell(" ".join(sorted(news)))
            self._shown = news
        elif self._shown and not self._shown & standing:
            self._show_standing()
        self._standing = standing

    def guarded(self, work: Callable[..., Any]) -> Callable[..., None]:
        """Return a slot that shows here what goes wrong in `work`."""

        @wraps(work)
        def run(*arguments: Any) -> None:
            try:
                work(*arguments)
            except RtrestError as error:
                self.tell(error)

        return run

    def _display(self, message: str, colour: str) -> None:
        self.text.setText(words := printable(with_labels(message)))
        self.text.setToolTip(as_tip(words))
        self._shown, self._colour = set(), colour
        self.show()
        self.update()

    def _show_standing(self) -> None:
        if self._lasting:
            self.tell(self._lasting)
        self._shown = {self._lasting} if self._lasting else set()
        self.setVisible(bool(self._lasting))


class Background(QObject):
    """Runs jobs in other threads, and delivers their results and errors in the window's thread."""

    _ended = pyqtSignal(object, object, arguments=["done", "then"])

    def __init__(self, banner: Banner) -> None:
        super().__init__()
        self._banner, self.is_closing = banner, False  # a long job should look at `is_closing`
        self._threads: list[threading.Thread] = []
        self._ended.connect(self._finish)

    def watch(self, future: Future, then: Callable[[Future], None] | None = None) -> None:
        future.add_done_callback(lambda done: self._ended.emit(done, then))

    def run(self, job: Callable[[], Any], then: Callable[[Future], None] | None = None) -> None:
        """Do a job in a thread of its own. One that raises `CancelledError` ends quietly."""

        def work() -> None:
            try:
                future.set_result(job())
            except Exception as error:
                future.set_exception(error)

        future: Future = Future()
        self.watch(future, then)
        thread = threading.Thread(target=work, name="rtrest chore", daemon=True)
        self._threads = [*(one for one in self._threads if one.is_alive()), thread]
        thread.start()

    def close(self) -> None:
        """Ask the jobs to end, and give them time to remove their temporary files."""
        self.is_closing = True
        for thread in self._threads:
            thread.join(CLOSING_S)

    def _finish(self, done: Future, then: Callable[[Future], None] | None) -> None:
        if self.is_closing or isinstance(error := done.exception(), CancelledError):
            return
        if error:
            self._banner.tell(error)
        if then:
            then(done)


def ask_to_open(parent: QWidget, title: str, kinds: str) -> Path | None:
    name, _ = QFileDialog.getOpenFileName(parent, title, "", kinds)
    return Path(name) if name else None


def ask_to_open_many(parent: QWidget, title: str) -> list[Path]:
    return [Path(name) for name in QFileDialog.getOpenFileNames(parent, title)[0]]


def ask_for_a_folder(parent: QWidget, title: str) -> Path | None:
    return Path(name) if (name := QFileDialog.getExistingDirectory(parent, title)) else None


def ask_for_seconds(parent: QWidget, title: str, usual_s: int) -> int | None:
    seconds, is_accepted = QInputDialog.getInt(parent, title, "Seconds:", usual_s, 1, MAX_ASKED_S)
    return seconds if is_accepted else None


def confirm(parent: QWidget, question: str) -> bool:
    yes, no = QMessageBox.StandardButton.Yes, QMessageBox.StandardButton.No
    return QMessageBox.question(parent, "rtrest", question, yes | no, no) == yes


def ask_to_save(parent: QWidget, title: str, suggested: str) -> Path | None:
    """Return the path that the user chooses to save to, or None.

    The dialog adds the suggested name's suffix itself, so that it asks before replacing a file.
    """
    suffix = suggested.rpartition(".")[2]
    dialog = QFileDialog(parent, title, "", f"{suffix.upper()} (*.{suffix})")
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setDefaultSuffix(suffix)
    dialog.selectFile(suggested)
    return Path(dialog.selectedFiles()[0]) if dialog.exec() else None
