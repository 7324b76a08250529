"""The panel's window. It reads the worker's snapshots, and never waits for it."""

import dataclasses
from collections.abc import Callable
from typing import Any

from PyQt6.QtCore import QByteArray, Qt, QTimer
from PyQt6.QtGui import QAction, QActionGroup
from PyQt6.QtWidgets import QMainWindow, QMenu, QSplitter, QTabWidget, QVBoxLayout, QWidget

from rtrest import configfile
from rtrest.errors import RtrestError, printable
from rtrest.gui import dialogs
from rtrest.gui.canvas import plain_label, save_png
from rtrest.gui.controls import Control, ControlPage
from rtrest.gui.inspector import Inspector
from rtrest.gui.live_page import SPANS_S, LivePage
from rtrest.gui.osc_section import OscSection
from rtrest.gui.readout import Readout
from rtrest.gui.source_bar import SourceBar
from rtrest.gui.theme import THEMES, apply_theme
from rtrest.live.device_source import DeviceSource
from rtrest.live.logbook import write_events
from rtrest.live.recorder import Recorder
from rtrest.live.service import Service
from rtrest.live.trace import Trace
from rtrest.osc.hub import Hub
from rtrest.outfile import check_new_files
from rtrest.parameter import Value
from rtrest.settings import PARAMETERS, Settings

FRAME_MS, TEXT_MS = 33, 250
REFRESH_S = 0.05
THESIS_CONTROLS = 15


class Window(QMainWindow):
    """`state` holds texts that outlive the window: `remember` writes into it."""

    def __init__(
        self,
        service: Service,
        trace: Trace,
        hub: Hub,
        recorder: Recorder | None,
        state: dict[str, str],
    ) -> None:
        super().__init__()
        self._service, self._trace, self._recorder, self._state = service, trace, recorder, state
        self._preset = Settings.load(
            state.get("preset", "default")
            if state.get("preset") in configfile.shipped()
            else "default"
        )
        service.refresh_s = REFRESH_S
        self._shown_settings: Settings | None = None
        self._warned: set[str] = set()
        self.setWindowTitle("rtrest")
        self.banner, self.readout = dialogs.Banner(), Readout()
        self._chores = dialogs.Chores(self.banner)
        self.live, self.inspector = LivePage(), Inspector()
        self.source_bar = SourceBar(service, self._chores)
        self.osc = OscSection(
            hub, self.banner, state.get("osc", ""), state.get("osc_target", "rtrest")
        )
        self.controls = {
            key: Control(row, lambda key: getattr(self._preset, key))
            for key, row in PARAMETERS.items()
        }
        for control in self.controls.values():
            control.edited.connect(self._change)
        self.commands: dict[str, QAction] = {}
        self._lay_out()
        self._add_menus()
        self._restore()
        for period_ms, draw in ((FRAME_MS, self.draw_fast), (TEXT_MS, self.draw_slow)):
            timer = QTimer(self)
            timer.setTimerType(Qt.TimerType.PreciseTimer)
            timer.timeout.connect(draw)
            timer.start(period_ms)
        self.draw_slow()

    def draw_fast(self) -> None:
        snapshot = self._service.snapshot
        self.readout.show_levels(snapshot)
        if self.live.isVisible() and not self.isMinimized():
            self.live.draw_fast(snapshot, self._trace.past)

    def draw_slow(self) -> None:
        snapshot = self._service.snapshot
        self.readout.show_text(snapshot)
        self.live.draw_slow(snapshot, self._trace.past)
        if self.inspector.isVisible():
            self.inspector.show_events(snapshot.heard, snapshot.settings)
        self._show_settings()
        self.osc.refresh()
        self.commands["Pause"].setChecked(snapshot.paused)
        if self._recorder and self._recorder.problem:
            self.banner.tell(self._recorder.problem)
            self._record(False)
        self.commands["Record…"].setChecked(self._recorder is not None)
        self._recording.setText(
            printable(f"  ● Recording to {self._recorder.path.name}") if self._recorder else ""
        )
        if news := set(snapshot.estimate.warnings) - self._warned:
            self.banner.tell(" ".join(sorted(news)))
        self._warned = set(snapshot.estimate.warnings)

    def remember(self) -> None:
        self._state |= {
            "geometry": self.saveGeometry().toBase64().data().decode(),
            "splitter": self._splitter.saveState().toBase64().data().decode(),
            "osc": self.osc.destinations.text(),
            "osc_target": self.osc.target.currentText(),
        }
        if isinstance(source := self._service.source, DeviceSource):
            self._state["device"] = source.name
            self._state["channels"] = ",".join(str(ear + 1) for ear in source.ears)

    def _lay_out(self) -> None:
        controls = list(self.controls.values())
        for_osc = [control for control in controls if control.row.key.startswith("osc_")]
        advanced = [control for control in controls[THESIS_CONTROLS:] if control not in for_osc]
        self.side, self.pages = QTabWidget(), QTabWidget()
        self.side.addTab(ControlPage(controls[:THESIS_CONTROLS]), "T&hesis")
        self.side.addTab(ControlPage(advanced), "&Advanced")
        self.side.addTab(ControlPage(for_osc, self.osc), "&OSC")
        self.pages.addTab(self.live, "&Plots")
        self.pages.addTab(self.inspector, "Eve&nts")
        main = QWidget()
        column = QVBoxLayout(main)
        column.setContentsMargins(4, 4, 0, 0)
        column.addWidget(self.banner)
        column.addWidget(self.readout)
        column.addWidget(self.pages, 1)
        self._splitter = QSplitter()
        self._splitter.addWidget(main)
        self._splitter.addWidget(self.side)
        self._splitter.setStretchFactor(0, 1)
        self._splitter.setSizes([850, 410])
        self.setCentralWidget(self._splitter)
        self.addToolBar(self.source_bar)

    def _add_menus(self) -> None:
        bar = self.menuBar()
        assert bar is not None
        file, run, presets, view = menus = [
            QMenu(t, self) for t in ("&File", "&Run", "Pre&sets", "&View")
        ]
        for menu in menus:
            bar.addMenu(menu)
        self._add(file, "Play audio file…", self.source_bar.open_file, "Ctrl+O")
        self._add(file, "Export events…", self._export_events, "Ctrl+E")
        self._add(file, "Export plots…", self._export_plots, "Ctrl+Shift+E")
        self._add(file, "Quit", self.close, "Ctrl+Q")
        self.source_bar.addSeparator()
        self.source_bar.addActions(
            [
                self._add(run, "Pause", self._pause, "Ctrl+P", checkable=True),
                self._add(
                    run, "New room", lambda: self._chores.watch(self._service.reset()), "Ctrl+N"
                ),
                self._add(run, "Record…", self._record, "Ctrl+R", checkable=True),
            ]
        )
        self._recording = plain_label()
        self.source_bar.addWidget(self._recording)
        for name in configfile.shipped():
            self._add(presets, name, lambda name=name: self._load(name))
        self._add(presets, "Load…", self._load_file, "Ctrl+L")
        self._add(presets, "Save…", self._save_file, "Ctrl+S")
        for key, names in (("span", SPANS_S), ("theme", THEMES)):
            group = QActionGroup(self)
            for name in names:
                group.addAction(
                    self._add(
                        view, name, lambda _, k=key, n=name: self._set_view(k, n), checkable=True
                    )
                )
            view.addSeparator()

    def _add(
        self,
        menu: QMenu,
        text: str,
        work: Callable[..., Any],
        keys: str = "",
        checkable: bool = False,
    ) -> QAction:
        def run(checked: bool) -> None:
            try:
                work(*[checked] * checkable)
            except RtrestError as error:
                self.banner.tell(error)

        action = self.commands[text] = QAction(text, self)
        action.setShortcut(keys)
        action.setCheckable(checkable)
        action.triggered.connect(run)
        menu.addAction(action)
        return action

    def _restore(self) -> None:
        self.resize(1260, 660)
        for key, restore in (
            ("geometry", self.restoreGeometry),
            ("splitter", self._splitter.restoreState),
        ):
            restore(QByteArray.fromBase64(self._state.get(key, "").encode()))
        for key, names in (("span", list(SPANS_S)), ("theme", THEMES)):
            self.commands[self._state[key] if self._state.get(key) in names else names[0]].trigger()

    def _set_view(self, key: str, name: str) -> None:
        self._state[key] = name
        if key == "theme":
            apply_theme(name)
        else:
            self.live.span_s = SPANS_S[name]

    def _change(self, key: str, value: Value) -> None:
        self._service.change(**{key: value})
        self._show_settings()

    def _show_settings(self) -> None:
        if (settings := self._service.settings) is not self._shown_settings:
            self._shown_settings = settings
            for control in self.controls.values():
                control.show_settings(settings)

    def _pause(self, paused: bool) -> None:
        self._chores.watch(self._service.pause(paused))

    def _record(self, wanted: bool) -> None:
        if self._recorder:
            self._service.remove_output(self._recorder)
            self._recorder = None
        if wanted and (path := dialogs.ask_to_save(self, "Record the input", "wav")):
            check_new_files([path], [getattr(self._service.source, "path", None)], overwrite=True)
            self._recorder = Recorder(path, overwrite=True)
            self._service.add_output(self._recorder)

    def _load(self, source: str) -> None:
        self._preset = Settings.load(source)
        self._state["preset"] = source
        self._service.change(**dataclasses.asdict(self._preset))
        self._show_settings()

    def _load_file(self) -> None:
        if path := dialogs.ask_to_open(self, "Load a preset", "TOML (*.toml)"):
            self._load(str(path))

    def _save_file(self) -> None:
        if path := dialogs.ask_to_save(self, "Save the settings as a preset", "toml"):
            self._service.settings.save(path)

    def _export_events(self) -> None:
        if path := dialogs.ask_to_save(self, "Export the events", "csv"):
            name = self._service.snapshot.source
            write_events(path, ((name, event) for event in self._trace.past.events))

    def _export_plots(self) -> None:
        if path := dialogs.ask_to_save(self, "Export the plots", "png"):
            save_png(self.pages.currentWidget() or self.live, path)
