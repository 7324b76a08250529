"""The panel's window: the input's bar, the pages, the menus and the bar for messages."""

from functools import partial
from pathlib import Path

from PyQt6.QtCore import QByteArray, QPoint, Qt, QTimer
from PyQt6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent
from PyQt6.QtWidgets import QMainWindow, QTabWidget, QWidget

from rtrest.errors import printable
from rtrest.gui import help
from rtrest.gui.commands import FileCommands, Menus
from rtrest.gui.exports import SPEAKER_FORMATS, Exports
from rtrest.gui.file.page import FilePage
from rtrest.gui.listen_page import ListenPage
from rtrest.gui.measure_page import MeasurePage
from rtrest.gui.page import Page, Session
from rtrest.gui.play.page import PlayPage
from rtrest.gui.rooms_page import RoomsPage
from rtrest.gui.theme import THEMES, apply_theme
from rtrest.gui.tune.live_page import SPANS_S
from rtrest.gui.tune.page import TunePage
from rtrest.gui.widgets import dialogs, parts, status
from rtrest.gui.widgets.device_list import DeviceList
from rtrest.gui.widgets.page_bar import PageBar
from rtrest.gui.widgets.source_bar import SourceBar
from rtrest.io import configfile
from rtrest.live.headset import Headset
from rtrest.live.sinks.room_table import RoomTable
from rtrest.live.sinks.trace import Trace
from rtrest.live.sources.device import DeviceSource
from rtrest.plots.canvas import plain_label

FRAME_MS, TEXT_MS = 33, 200


class Window(QMainWindow):
    """The main window. It restores itself from `state`, and `remember` writes back into it."""

    def __init__(
        self, headset: Headset, state: dict[str, str], room_table: RoomTable | None = None
    ) -> None:
        super().__init__()
        self.setWindowTitle("rtrest")
        self.setAcceptDrops(True)
        service = self._service = headset.service
        self._state, self.trace = state, Trace()
        self.room_table, self.banner = room_table or RoomTable(), dialogs.Banner()
        service.add_output(self.trace)
        service.add_output(self.room_table)
        self.background, devices = dialogs.Background(self.banner), DeviceList(self)
        session = Session(
            service, self.trace, self.room_table, state, self.banner, self.background, devices
        )
        self._files = FileCommands(self, session, headset.recorder)
        self._exports = Exports(self, session, self._files.describe_preset)
        self.source_bar = SourceBar(service, self.background, devices)
        self.play = PlayPage(session, headset.player)
        self.listen = ListenPage(
            session, self.source_bar.start_demo, self._analyse_a_file, self.play
        )
        self.tune, self.rooms = TunePage(session, headset.hub, self._files), RoomsPage(session)
        self.file, self.measure = FilePage(session, headset.player), MeasurePage(session)
        self.commands, self._recording, self._now = (
            Menus(self, self.banner),
            plain_label(),
            plain_label(),
        )
        self.rooms.measuring_wanted.connect(self.measure.expect)
        self.rooms.measuring_wanted.connect(lambda _: self.show_page(self.measure))
        self._lay_out()
        self._add_menus()
        self.resize(1260, 680)
        self.restoreGeometry(QByteArray.fromBase64(state.get("geometry", "").encode()))
        self.show_page(next((p for p in self._pages if p.title == state.get("page")), self.listen))
        self.pages.currentChanged.connect(self.draw_slow)
        for period_ms, draw in ((FRAME_MS, self.draw_fast), (TEXT_MS, self.draw_slow)):
            timer = QTimer(self)
            timer.setTimerType(Qt.TimerType.PreciseTimer)
            timer.timeout.connect(draw)
            timer.start(period_ms)
        self.draw_slow()

    @property
    def page(self) -> Page:
        return self._pages[self.pages.currentIndex()]

    def show_page(self, page: Page) -> None:
        self.pages.setCurrentWidget(page)

    def draw_fast(self) -> None:
        if not self.isMinimized():
            self.page.draw_fast(self._service.snapshot)

    def draw_slow(self) -> None:
        snapshot, page = self._service.snapshot, self.page
        self._service.refresh_s = page.refresh_s
        page.draw_slow(snapshot)
        self.commands["Pause"].setChecked(snapshot.paused)
        self.commands["Undo"].setEnabled(self.room_table.can_undo)
        self._show_recording()
        # The Listen and Tune pages show the estimate and the alarm themselves.
        is_shown = page in (self.listen, self.tune)
        self._now.setText("" if is_shown else f"RT now: {status.figure(snapshot.estimate)}")
        warnings = set(snapshot.warnings) - {snapshot.alarm or ""}
        is_lost = not is_shown and page not in (self.file, self.measure)
        self.banner.warn(warnings, self.room_table.problem or (snapshot.alarm if is_lost else None))

    def remember(self) -> None:
        self._state |= {
            "geometry": self.saveGeometry().toBase64().data().decode(),
            "page": self.page.title,
            "preset": self._files.preset_name,
        }
        self.tune.remember()
        if isinstance(source := self._service.source, DeviceSource):
            self._state["device"] = source.name
            self._state["channels"] = ",".join(map(str, source.inputs))

    def open_dropped(self, paths: list[Path], at: QPoint | None = None) -> None:
        """Open dropped files on the page that suits them.

        The Play and Measure pages take whatever is dropped on them, and so does the File page once
        it has a recording. Otherwise a folder or several files go to the Measure page, and a single
        file to the File page.
        """
        if self.page is self.play:
            self.play.open(paths)
        elif self.page is self.file and self.file.is_open:
            self.file.take_dropped(paths, at and self.mapToGlobal(at))
        elif self.page is self.measure or len(paths) > 1 or paths[0].is_dir():
            self.show_page(self.measure)
            self.measure.open(paths)
        else:
            self.show_page(self.file)
            self.file.open(paths[0])

    def dragEnterEvent(self, event: QDragEnterEvent | None) -> None:
        if event and _paths_in(event):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent | None) -> None:
        if event and (paths := _paths_in(event)):
            self.open_dropped(paths, event.position().toPoint())

    def closeEvent(self, event: QCloseEvent | None) -> None:
        self.background.close()
        super().closeEvent(event)

    def _lay_out(self) -> None:
        pages = self.listen, self.play, self.tune, self.rooms, self.file, self.measure
        self._pages: list[Page] = list(pages)
        self.pages = parts.named(QTabWidget(), "Pages")
        self.pages.setTabBar(PageBar())
        self.pages.setDocumentMode(True)
        for page in self._pages:
            self.pages.addTab(page, page.title)
        self._now.setFixedWidth(self.fontMetrics().horizontalAdvance("RT now: 00.00 s") + 10)
        self._now.setFixedHeight(self.fontMetrics().height() + 16)
        self.pages.setCornerWidget(self._now)
        (main := QWidget()).setLayout(
            column := parts.column(self.pages, self.banner, grows=self.pages)
        )
        column.setSpacing(2)
        self.setCentralWidget(main)
        self.addToolBar(self.source_bar)

    def _add_menus(self) -> None:
        menus, files, exports, service = self.commands, self._files, self._exports, self._service
        menus.begin("&File")
        menus.add("Analyse a file…", self._analyse_a_file, "Ctrl+O")
        menus.add("Listen to a file…", self.source_bar.open_file, "Ctrl+Shift+O")
        report = menus.add("Export report…", lambda: exports.report(self.measure.rooms()))
        self.measure.add_button(report)
        menus.add("Export events…", exports.events, "Ctrl+E")
        menus.add("Export plots…", lambda: exports.plots(self.page), "Ctrl+Shift+E")
        menus.add("Save the room's response…", lambda: exports.response(service.snapshot.estimate))
        for form, words in SPEAKER_FORMATS.items():
            menus.add(f"Save loudspeakers as {words}…", partial(self._save_speakers, form))
        menus.add("Copy the result", exports.copy, "Ctrl+Shift+C")
        menus.add("Quit", self.close, "Ctrl+Q")
        menus.begin("&Run")
        menus.add(
            "Pause", lambda on: self.background.watch(service.pause(on)), "Ctrl+P", switch=True
        )
        menus.add("New room", lambda: self.background.watch(service.reset()), "Ctrl+N")
        menus.add("Record…", files.record, "Ctrl+R", switch=True)
        menus.add("Try the demo", self.source_bar.start_demo)
        self.source_bar.add_buttons([menus[name] for name in ("Pause", "New room", "Record…")])
        self.source_bar.addWidget(self._recording)
        menus.begin("Ta&ble")
        edits = [
            menus.add("Mark this room", self.room_table.mark, "Ctrl+M"),
            menus.add("Split…", self.rooms.split_selected),
            menus.add("Join", self.rooms.join_selected),
            menus.add("Remove selected rooms", self.rooms.remove_selected),
            menus.add("Undo", self.room_table.undo, "Ctrl+Z"),
        ]
        tables = [
            menus.add(f"Export {form.upper()}…", partial(exports.rooms, form))
            for form in ("csv", "json")
        ]
        self.rooms.add_buttons(edits, [*tables, report])
        menus.begin("Pre&sets")
        for name in configfile.shipped():
            menus.add(name, partial(files.load, name))
        menus.add("Load…", files.load_file, "Ctrl+L")
        menus.add("Save…", files.save_file, "Ctrl+S")
        menus.begin("&View")
        for number, page in enumerate(self._pages, 1):
            menus.add(f"{page.title} page", partial(self.show_page, page), f"Ctrl+{number}")
        menus.add_choice(SPANS_S, self._set_span, self._state.get("span"))
        menus.add_choice(THEMES, self._set_theme, self._state.get("theme"))
        menus.begin("&Help")
        menus.add("Getting started", partial(help.show_pages, self), "F1")
        menus.add("Keys", partial(help.show_keys, self, menus))
        menus.add("About rtrest", partial(help.show_about, self))

    def _save_speakers(self, form: str) -> None:
        """Save the loudspeakers in the File page's room while it shows one, or in the live one."""
        stretch = self.file.stretch if self.page is self.file else None
        self._exports.speakers(stretch or self._service.snapshot.estimate, form)

    def _analyse_a_file(self) -> None:
        self.show_page(self.file)
        self.file.ask_for_a_file()

    def _set_span(self, name: str) -> None:
        self._state["span"] = name
        self.listen.span_s = self.tune.live.span_s = SPANS_S[name]

    def _set_theme(self, name: str) -> None:
        self._state["theme"] = name
        apply_theme(name)

    def _show_recording(self) -> None:
        if self._files.recorder and self._files.recorder.problem:
            self.banner.tell(self._files.recorder.problem)
            self._files.record(False)
        recorder = self._files.recorder
        self.commands["Record…"].setChecked(recorder is not None)
        self._recording.setText(printable(f"  ● {recorder.path.name}") if recorder else "")


def _paths_in(event: QDropEvent) -> list[Path]:
    urls = data.urls() if (data := event.mimeData()) else []
    return [Path(url.toLocalFile()) for url in urls if url.isLocalFile()]
