"""The page that shows a recording's rooms on a timeline, and fits lines into a stretch of it."""

import itertools
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future
from dataclasses import replace
from pathlib import Path

import numpy as np
from PyQt6.QtCore import QPoint, QSignalBlocker
from PyQt6.QtWidgets import QBoxLayout, QCheckBox, QProgressBar, QStackedLayout, QTabWidget, QWidget

from rtrest.blind.answer import wording
from rtrest.blind.answer.estimate import Estimate
from rtrest.blind.answer.rooms import RoomVisit
from rtrest.blind.files import Analysis, Details, analyze_file
from rtrest.dubbing.audition import VERSIONS
from rtrest.dubbing.reverberation import room_of
from rtrest.dubbing.take import Take, describe_take, is_saved_take
from rtrest.errors import printable
from rtrest.gui.exports import RESPONSE_RATE_HZ
from rtrest.gui.file.hearing import HearingBar
from rtrest.gui.file.lines import LinesCard, Stretch
from rtrest.gui.listen_page import likeness
from rtrest.gui.page import Page, Session
from rtrest.gui.widgets import dialogs, parts, status
from rtrest.gui.widgets.parts import STRETCH
from rtrest.io.outfile import check_writable
from rtrest.live.sinks.trace import Past
from rtrest.live.snapshot import Snapshot
from rtrest.playback.player import Player
from rtrest.plots.live import AnswerPlot, OctavePlot
from rtrest.plots.spectra import SpectraPlot
from rtrest.plots.waveform import WaveformPlot
from rtrest.report.wording import describe_method, minutes
from rtrest.reverb import matching

GUIDE = (
    "Drop an audio or video file here. rtrest finds the rooms in it, and gives the RT and a "
    "matched response for any stretch that you choose. Then drop lines from a studio, to give them "
    "that stretch's tone, reverberation, level and room tone."
)
CARD_PX = 330
MIN_STRETCH_S = 0.5
# A change of room is noticed late, so this much is left off the end of each room but the last.
NOTICING_S = 6.0


class FilePage(Page):
    title = "File"

    def __init__(self, session: Session, player: Player) -> None:
        super().__init__()
        self._session, guarded = session, session.banner.guarded
        self._player = player
        self.path: Path | None = None
        self.rooms: list[RoomVisit] = []
        self.stretch: Analysis | None = None  # None while it is being analysed
        self._jobs, self._job = itertools.count(), -1  # starting a job cancels the one before
        self._method: str | None = None  # how the stretch that is shown was estimated
        self._share: float | None = None
        self.name, self.progress = (
            parts.text(bold=True, lines=1),
            parts.named(QProgressBar(), "Progress"),
        )
        self.progress.setFixedWidth(140)
        self.waveform, self.over_time, self.octaves = WaveformPlot(), AnswerPlot(), OctavePlot()
        self.waveform.region.sigRegionChangeFinished.connect(
            lambda: self.choose(*self.waveform.region.getRegion())
        )
        self.room_choice = parts.choice("Stretch")
        self.room_choice.activated.connect(lambda: self.choose(*self.room_choice.currentData()))
        self.ends = [parts.number(name, 0, 0, " s", decimals=1) for name in ("From", "To")]
        for box in self.ends:
            box.valueChanged.connect(lambda: self.choose(*(end.value() for end in self.ends)))
        self.figure = parts.named(
            parts.text(points=30, lines=1), "The stretch's reverberation time"
        )
        self.words = parts.text(lines=5)
        self.mono = parts.named(QCheckBox("Mono"), "Mono", "One channel, with no head")
        self.save = parts.button("Save its response…", guarded(self._save_response))
        self.keep = parts.button("Add to Rooms", guarded(self._add_to_rooms))
        self.lines, self.spectra = LinesCard(session), SpectraPlot(VERSIONS)
        self.lines.fitted.connect(self.spectra.draw)
        self.hearing = HearingBar(session, player, self.lines.prepare)
        self.views = parts.named(QTabWidget(), "Plots")
        self.views.setDocumentMode(True)
        self.views.addTab(self.over_time, "RT over time")
        self.views.addTab(self.spectra, "Spectra")
        self.lines.list.currentRowChanged.connect(lambda: self.views.setCurrentWidget(self.spectra))
        self._pages = QStackedLayout(self)
        for layout in (self._empty_layout(), self._full_layout()):
            self._pages.addWidget(holder := QWidget())
            holder.setLayout(parts.with_margins(layout))

    @property
    def is_open(self) -> bool:
        return self._pages.currentIndex() == 1

    def take_dropped(self, paths: Sequence[Path], at: QPoint | None) -> None:
        """Add lines, but open a saved take, or one file that lands on the waveform."""
        is_on_waveform = at and self.waveform.rect().contains(self.waveform.mapFromGlobal(at))
        if len(paths) == 1 and paths[0].is_file() and (is_on_waveform or is_saved_take(paths[0])):
            self.open(paths[0])
        else:
            self.lines.add(paths)

    def ask_for_a_file(self) -> None:
        if path := dialogs.ask_to_open(self, "Analyse a recording", "All files (*)"):
            self.open(path)

    def open(self, path: Path) -> None:
        self.lines.forget_files()
        if is_saved_take(path):
            self._session.banner.guarded(self._open_saved_take)(path)
            return
        details = Details()

        def show(analysis: Analysis) -> None:
            self.path, self.rooms = path, details.rooms
            self._show_timeline(analysis, details)
            if len(self.rooms) > 1:
                self.room_choice.setCurrentIndex(1)
                self.choose(*self.room_choice.currentData())
            else:
                self.room_choice.setCurrentIndex(0)
                self._show_ends(0, analysis.time_s)
                self._show_stretch(analysis)

        self._pages.setCurrentIndex(1)
        self.name.setText(printable(path.name))
        self._analyse(path, details, None, show)

    def choose(self, start_s: float, end_s: float) -> None:
        """Analyse a stretch by itself, so that nothing before it counts."""
        if self.path is not None:
            start_s, end_s = sorted((start_s, end_s))
            end_s = max(end_s, start_s + MIN_STRETCH_S)
            self._show_ends(start_s, end_s)
            self._analyse(self.path, None, (start_s, end_s), self._show_stretch)

    def draw_slow(self, snapshot: Snapshot) -> None:
        share = self.lines.share if self._share is None else self._share
        self.progress.setVisible(share is not None)
        self.progress.setValue(round(100 * (share or 0)))
        take = self.lines.stretch
        self.hearing.refresh(bool(take and self.path), bool(take and self.lines.line))

    def caption(self) -> str | None:
        if self.stretch is None:
            return ""
        start_s, end_s = (box.value() for box in self.ends)
        return (
            f"{self.name.text()}, {start_s:g} to {end_s:g} s: {wording.describe_rt(self.stretch)}"
        )

    def _open_saved_take(self, path: Path) -> None:
        words = f"A saved take: {describe_take(Take(path))}."
        self.path, self.rooms, self._job, self._share = None, [], next(self._jobs), None
        self._pages.setCurrentIndex(1)
        self.name.setText(printable(path.name))
        self._show_timeline(Analysis(file=str(path)), Details())
        self._show_stretch(None, words)
        self.lines.set_take(Stretch(path))

    def _analyse(
        self,
        path: Path,
        details: Details | None,
        span_s: tuple[float, float] | None,
        then: Callable[[Analysis], None],
    ) -> None:
        job = self._job = next(self._jobs)
        settings = self._session.service.settings.replace(show_thesis=False)

        def on_progress(share: float) -> None:
            if job != self._job or self._session.background.is_closing:
                raise CancelledError
            self._share = share

        def finish(done: Future) -> None:
            if job == self._job:
                self._share = None
                if not done.exception():
                    self._method = describe_method(settings)
                    then(done.result())
                    if self.stretch:  # or else `then` has gone on to a part of the file
                        ends_s = span_s or (0.0, self.stretch.time_s)
                        self.lines.set_take(Stretch(path, *ends_s, settings))
                elif self.path is None:
                    self._pages.setCurrentIndex(0)
                else:  # keep showing the file that was open before
                    self.name.setText(printable(self.path.name))
                    self.words.setText("Choose a stretch.")

        self._share = 0.0
        self._show_stretch(None)
        self.lines.set_take(None)
        self._session.background.run(
            lambda: analyze_file(path, settings, None, on_progress, details, span_s=span_s), finish
        )

    def _show_timeline(self, analysis: Analysis, details: Details) -> None:
        length_s = max(analysis.time_s, MIN_STRETCH_S)
        self.waveform.draw(np.concatenate([[0], *details.peaks]), length_s)
        self.over_time.draw(Past.of_file(details), 0, length_s)
        self.over_time.mark_rooms(self.rooms)
        for box in self.ends:
            with QSignalBlocker(box):
                box.setMaximum(length_s)
        for control in (self.room_choice, *self.ends):
            control.setEnabled(self.path is not None)
        self.waveform.region.setVisible(self.path is not None)
        self.room_choice.clear()
        self.room_choice.addItem("The whole file", (0, length_s))
        for visit in self.rooms:
            noticing_s = 0 if visit is self.rooms[-1] else min(NOTICING_S, visit.duration_s / 2)
            end_s = visit.end_s - noticing_s
            words = f"{visit.name}: {visit.rt60_s:.2f} s, from {minutes(visit.start_s)}"
            self.room_choice.addItem(words, (visit.start_s, end_s))

    def _show_ends(self, start_s: float, end_s: float) -> None:
        with QSignalBlocker(self.waveform.region):
            self.waveform.region.setRegion((start_s, end_s))
        for box, time_s in zip(self.ends, (start_s, end_s), strict=True):
            with QSignalBlocker(box):
                box.setValue(time_s)
        if self.room_choice.currentData() != (start_s, end_s):
            self.room_choice.setCurrentIndex(-1)

    def _show_stretch(self, analysis: Analysis | None, message: str = "Analysing…") -> None:
        self.stretch, estimate = analysis, analysis or Estimate(message=message)
        self.figure.setText(status.figure(estimate))
        lines = [estimate.message or ""]
        if estimate.rt60_s and estimate.interval_s:
            interval = "90% interval: {:.2f} to {:.2f} s".format(*estimate.interval_s)
            lines = [f"Like {likeness(estimate.rt60_s)} · {interval}"]
        if estimate.room_changes:
            lines.append("The stretch holds several rooms, and this is the last one's RT.")
        self.words.setText(words := "\n".join(map(printable, (*lines, *estimate.warnings))))
        self.words.setToolTip(dialogs.as_tip(words))
        self.octaves.draw(estimate)
        for button in (self.save, self.keep):
            button.setEnabled(bool(estimate.rt60_s))

    def _result(self) -> Analysis:
        assert self.stretch  # the buttons are disabled otherwise
        return self.stretch

    def _save_response(self) -> None:
        """Save the stretch's response: mono, or else placed like the Play page's first source."""
        heard = self._result()
        name = f"{Path(heard.file).stem} response.wav"
        if path := dialogs.ask_to_save(self, "Save the matched response", name):
            check_writable(path, overwrite=True)
            if self.mono.isChecked():
                response = matching.match(heard, RESPONSE_RATE_HZ, mono=True)
            else:
                response = matching.response_like(self._player.mixer, heard, RESPONSE_RATE_HZ)
            turned_down = matching.write_response(path, response, RESPONSE_RATE_HZ)
            if warnings := " ".join(filter(None, (turned_down, room_of(heard)[1]))):
                self._session.banner.tell(warnings)

    def _add_to_rooms(self) -> None:
        visit = RoomVisit.of(self._result(), *(box.value() for box in self.ends))
        name = f"{Path(self._result().file).stem}, from {minutes(visit.start_s)}"
        self._session.room_table.add(replace(visit, name=name, method=self._method))
        self._session.banner.inform(f"“{name}” is now on the Rooms page.")

    def _empty_layout(self) -> QBoxLayout:
        opener = parts.button("Open a recording…", self.ask_for_a_file, primary=True)
        return parts.column(parts.guide("Analyse a recording, and dub", GUIDE, opener))

    def _full_layout(self) -> QBoxLayout:
        self.room_choice.setPlaceholderText("Your own choice")
        opener = parts.button("Open another…", self.ask_for_a_file)
        top = parts.row(self.name, self.progress, opener, grows=self.name)
        ends = (item for box in self.ends for item in (parts.label_of(box), box))
        stretch = parts.Card(
            parts.row(parts.label_of(self.room_choice), self.room_choice, grows=self.room_choice),
            parts.row(*ends, STRETCH),
            *(self.figure, self.words, self.octaves),
            *(parts.row(self.save, self.mono, grows=self.save), self.keep),
            grows=self.octaves,
        )
        for card in (stretch, self.lines):
            card.setFixedWidth(CARD_PX)
        self.waveform.setFixedHeight(150)
        timeline = parts.Card(top, self.waveform, self.views, self.hearing, grows=self.views)
        return parts.row(timeline, stretch, self.lines, grows=timeline)
