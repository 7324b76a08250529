"""The File page's card for dubbing: the lines, the amounts, and saving the results."""

from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future
from dataclasses import dataclass, fields
from functools import lru_cache, partial
from pathlib import Path

from PyQt6.QtCore import QSignalBlocker, pyqtSignal
from PyQt6.QtWidgets import QGridLayout, QListWidget, QWidget

from rtrest.config.settings import Settings
from rtrest.dubbing.audition import Audition, audition
from rtrest.dubbing.files import Batch, DubbedLine, lines_in, result_name
from rtrest.dubbing.fitting import MAX_AMOUNT, Amounts
from rtrest.dubbing.take import Take, describe_take
from rtrest.errors import printable
from rtrest.gui.page import Session
from rtrest.gui.play.knob import Knob
from rtrest.gui.widgets import dialogs, parts
from rtrest.io.ledger import note_inputs

GUIDE = "Drop lines from the studio here. Each gets the sound of the stretch."
FILL_S = 60


@dataclass(frozen=True)
class Stretch:
    """The part of a recording that is the take. A saved take has no end."""

    path: Path
    start_s: float = 0.0
    end_s: float | None = None
    settings: Settings | None = None


class LinesCard(QWidget):
    fitted = pyqtSignal(object, arguments=["spectra_db"])

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, guarded = session, session.banner.guarded
        self.stretch: Stretch | None = None
        self.lines: list[Path] = []
        self.share: float | None = None  # how far saving has come
        self.is_fitting = self._is_stale = False
        self._learned, self._auditioned = lru_cache(1)(_learned), lru_cache(1)(self._audition)
        self.list = parts.named(QListWidget(), "Lines")
        self.list.setMinimumHeight(50)
        self.list.currentRowChanged.connect(self._fit)
        add = parts.button("Add lines…", self._ask_for_lines)
        self.remove = parts.button("Remove", self._remove)
        self.amounts, grid = {}, QGridLayout()
        for field in fields(Amounts):
            name = field.name.replace("_", " ").capitalize()
            knob = self.amounts[field.name] = Knob(name, (0, 100 * MAX_AMOUNT), "%", self._fit)
            knob.show_value(100)
            knob.box.setSpecialValueText("Off")
            knob.add_to(grid)
        self.words = parts.text(lines=6)
        self.save = parts.button("Save all lines…", guarded(self._save_lines), primary=True)
        self.save_fill = parts.button("Save room tone…", guarded(self._save_room_tone))
        self.save_take = parts.button("Save the take…", guarded(self._save_take))
        card = parts.Card(
            *(parts.text("Lines", bold=True), self.list, parts.row(add, self.remove), grid),
            *(self.words, parts.row(self.save_fill, self.save_take), self.save),
            grows=self.list,
        )
        self.setLayout(parts.column(card))
        self._fit()

    @property
    def line(self) -> Path | None:
        row = self.list.currentRow()
        return self.lines[row] if 0 <= row < len(self.lines) else None

    def set_take(self, stretch: Stretch | None) -> None:
        self.stretch = stretch
        self._fit()

    def add(self, paths: Sequence[Path]) -> None:
        """Add files and folders, and choose the first line that is new."""
        clips = [self.stretch.path] if self.stretch else []
        first, self.lines = len(self.lines), lines_in([*self.lines, *paths], clips)
        note_inputs(*self.lines)
        self._auditioned.cache_clear()  # a line may have been recorded again
        self.list.addItems(printable(line.name) for line in self.lines[first:])
        if first < len(self.lines):
            self.list.setCurrentRow(first)
        self._fit()

    def forget_files(self) -> None:
        """Read the take afresh, since it may have changed on the disk."""
        self._learned.cache_clear()
        self._auditioned.cache_clear()

    def prepare(self) -> Callable[[], Audition]:
        """Return a job for another thread, which makes the audition of what is chosen now."""
        return partial(self._auditioned, self.stretch, self.line, self._amounts())

    def _ask_for_lines(self) -> None:
        self.add(dialogs.ask_to_open_many(self, "Add studio lines"))

    def _amounts(self) -> Amounts:
        return Amounts(**{name: knob.box.value() / 100 for name, knob in self.amounts.items()})

    def _audition(self, stretch: Stretch, line: Path | None, amounts: Amounts) -> Audition:
        span_s = stretch.start_s, stretch.end_s or stretch.start_s
        return audition(self._learned(stretch), span_s, line, amounts)

    def _remove(self) -> None:
        row = self.list.currentRow()
        with QSignalBlocker(self.list):
            self.list.takeItem(row)
        del self.lines[row]
        self._fit()

    def _fit(self, *_: object) -> None:
        """Fit the chosen line. Changes that come meanwhile are fitted together afterwards."""
        self._enable_buttons()
        self._is_stale = self.is_fitting
        if self.is_fitting:
            return
        if not (self.line and (stretch := self.stretch)):
            self._show({}, [] if self.line else [GUIDE])
            return

        def finish(done: Future) -> None:
            self.is_fitting = False
            if self._is_stale:
                self._fit()
            elif error := done.exception():
                self._show({}, [str(error)])
            else:
                heard, take = done.result()
                sentences = [*heard.warnings, f"{describe_take(take)}.", *take.warnings]
                self._show(heard.spectra_db, sentences)

        self.is_fitting, prepare = True, self.prepare()
        self._session.background.run(lambda: (prepare(), self._learned(stretch)), finish)

    def _enable_buttons(self) -> None:
        self.remove.setEnabled(self.line is not None)
        self.save.setEnabled(bool(self.stretch and self.lines and self.share is None))
        for button in (self.save_fill, self.save_take):
            button.setEnabled(self.stretch is not None)

    def _show(self, spectra_db: object, sentences: Sequence[str]) -> None:
        self.words.setText(words := "\n".join(map(printable, sentences)))
        self.words.setToolTip(dialogs.as_tip(words))
        self.fitted.emit(spectra_db)

    def _save_lines(self) -> None:
        stretch, lines, amounts = self.stretch, list(self.lines), self._amounts()
        if not (stretch and (folder := dialogs.ask_for_a_folder(self, "Save the fitted lines in"))):
            return
        # In a line's own folder nothing is replaced, so there is nothing to ask.
        results = (folder / result_name(line) for line in lines if line.parent != folder)
        existing = sum(path.exists() for path in results)
        question = f"{existing} of the lines have a file in this folder already. Replace those?"
        if existing and not dialogs.confirm(self, question):
            return

        def save() -> list[DubbedLine]:
            batch, results = Batch(self._learned(stretch), lines, folder, bool(existing)), []
            for line in batch.lines:
                if self._session.background.is_closing:
                    raise CancelledError
                results.append(batch.dub(line, amounts))
                self.share = len(results) / len(lines)
            return results

        def finish(done: Future) -> None:
            self.share = None
            self._enable_buttons()
            if not done.exception():
                self._report(done.result(), folder)

        self.share = 0.0
        self._enable_buttons()
        self._session.background.run(save, finish)

    def _report(self, results: Sequence[DubbedLine], folder: Path) -> None:
        errors = [result.error for result in results if result.error]
        warnings = [f"{one.line.name}: {words}" for one in results for words in one.warnings]
        saved = f"{len(results) - len(errors)} of {len(results)} lines are saved in {folder}."
        banner = self._session.banner
        (banner.tell if errors else banner.inform)(" ".join([saved, *errors, *warnings]))

    def _save_room_tone(self) -> None:
        if seconds := dialogs.ask_for_seconds(self, "Save room tone", FILL_S):
            write = partial(Take.write_room_tone, seconds=seconds, overwrite=True)
            self._save_from_take("Save room tone", " room tone.wav", write)

    def _save_take(self) -> None:
        write = partial(Take.save, overwrite=True)
        self._save_from_take("Save what was learned from the take", ".json", write)

    def _save_from_take(self, title: str, ending: str, write: Callable[[Take, Path], None]) -> None:
        stretch = self.stretch
        if stretch and (path := dialogs.ask_to_save(self, title, stretch.path.stem + ending)):

            def finish(done: Future) -> None:
                if not done.exception():
                    self._session.banner.inform(f"{path.name} is saved.")

            self._session.background.run(lambda: write(self._learned(stretch), path), finish)


def _learned(stretch: Stretch) -> Take:
    return Take(
        stretch.path, start_s=stretch.start_s, end_s=stretch.end_s, settings=stretch.settings
    )
