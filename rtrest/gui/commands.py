"""The menus, and what their entries do."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any

from PyQt6.QtGui import QAction, QActionGroup
from PyQt6.QtWidgets import QMenu, QWidget

from rtrest import configfile
from rtrest.errors import RtrestError
from rtrest.gui import dialogs
from rtrest.gui.canvas import save_png
from rtrest.live.logbook import write_events
from rtrest.live.recorder import Recorder
from rtrest.live.service import Service
from rtrest.live.trace import Trace
from rtrest.outfile import check_new_files
from rtrest.settings import Settings


class Menus(dict[str, QAction]):
    """Every entry by its text. An entry's error goes to the banner."""

    def __init__(self, window: Any, banner: dialogs.Banner) -> None:
        self._window, self._banner = window, banner

    def begin(self, title: str) -> None:
        self._menu: QMenu = self._window.menuBar().addMenu(title)

    def add(
        self, text: str, work: Callable[..., Any], keys: str = "", switch: bool = False
    ) -> QAction:
        """A switch's work is told whether it is on."""

        def run(on: bool) -> None:
            try:
                work(on) if switch else work()
            except RtrestError as error:
                self._banner.tell(error)

        action = self[text] = QAction(text, self._window)
        action.setShortcut(keys)
        action.setCheckable(switch)
        action.triggered.connect(run)
        self._menu.addAction(action)
        return action

    def add_choice(
        self, names: Iterable[str], choose: Callable[[str], None], chosen: str | None
    ) -> None:
        """Starts on `chosen`, or else on the first name."""
        names, group = list(names), QActionGroup(self._window)
        for name in names:
            group.addAction(self.add(name, lambda _, name=name: choose(name), switch=True))
        self._menu.addSeparator()
        self[chosen if chosen and chosen in names else names[0]].trigger()


class FileCommands:
    """Presets, recording and exports."""

    def __init__(
        self,
        parent: QWidget,
        service: Service,
        trace: Trace,
        recorder: Recorder | None,
        preset: str | None,
    ) -> None:
        self._parent, self._service, self._trace, self.recorder = parent, service, trace, recorder
        self.preset_name = preset if preset and preset in configfile.shipped() else "default"
        self.preset = Settings.load(self.preset_name)

    def load(self, source: str) -> None:
        self.preset, self.preset_name = Settings.load(source), source
        self._service.change(**dataclasses.asdict(self.preset))

    def load_file(self) -> None:
        if path := dialogs.ask_to_open(self._parent, "Load a preset", "TOML (*.toml)"):
            self.load(str(path))

    def save_file(self) -> None:
        if path := dialogs.ask_to_save(self._parent, "Save the settings as a preset", "toml"):
            self._service.settings.save(path)

    def record(self, wanted: bool) -> None:
        if self.recorder:
            self._service.remove_output(self.recorder)
            self.recorder = None
        if wanted and (path := dialogs.ask_to_save(self._parent, "Record the input", "wav")):
            check_new_files([path], [getattr(self._service.source, "path", None)], overwrite=True)
            self.recorder = Recorder(path, overwrite=True)
            self._service.add_output(self.recorder)

    def export_events(self) -> None:
        if path := dialogs.ask_to_save(self._parent, "Export the events", "csv"):
            name = self._service.snapshot.source
            write_events(path, ((name, event) for event in self._trace.past.events))

    def export_plots(self, page: Any) -> None:
        if path := dialogs.ask_to_save(self._parent, "Export the plots", "png"):
            save_png(page, path)
