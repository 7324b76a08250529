"""The toolbar that switches the input and its channels while the service runs."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future
from pathlib import Path

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QAction
from PyQt6.QtWidgets import QComboBox, QLabel, QSpinBox, QToolBar

from rtrest.core.audio import MAX_CHANNELS
from rtrest.devices.listing import Device, list_devices, portaudio
from rtrest.devices.watchdog import rescan
from rtrest.errors import printable
from rtrest.gui.widgets.device_list import DeviceList
from rtrest.gui.widgets.dialogs import Background, ask_to_open
from rtrest.live.service import Service
from rtrest.live.sources.demo import DemoSource
from rtrest.live.sources.device import DeviceSource
from rtrest.live.sources.source import FileSource, Source

DEMO, FILE, RESCAN = "Demo", "Audio file…", "Look for devices again"


class SourceBar(QToolBar):
    def __init__(self, service: Service, background: Background, devices: DeviceList) -> None:
        super().__init__("Source")
        self.setObjectName("source")
        self.setMovable(False)
        self._service, self._background, self._devices = service, background, devices
        self.choice, self.ears = QComboBox(), (QSpinBox(), QSpinBox())
        self.choice.setFixedWidth(330)
        self.choice.activated.connect(self._choose)
        for text, widget in zip(
            ("&Input", "&Left", "Ri&ght"), (self.choice, *self.ears), strict=True
        ):
            label = QLabel(f" {text} ")
            label.setBuddy(widget)
            self.addWidget(label)
            self.addWidget(widget)
        self.choice.setAccessibleName("Input")
        for ear, side in zip(self.ears, ("left", "right"), strict=True):
            ear.setAccessibleName(f"The {side} ear's channel")
            ear.setRange(1, MAX_CHANNELS)
            ear.setToolTip("The channel of this ear")
            ear.editingFinished.connect(self._change_channels)
        devices.changed.connect(self._show)
        self._show()

    def add_buttons(self, actions: Sequence[QAction]) -> None:
        self.addSeparator()
        self.addActions(actions)
        for button in filter(None, map(self.widgetForAction, actions)):
            button.setFocusPolicy(Qt.FocusPolicy.TabFocus)

    def start_demo(self) -> None:
        self._switch(DemoSource)

    def open_file(self) -> None:
        if path := ask_to_open(self, "Listen to a file", "All files (*)"):
            self.play(path)
        self._show()

    def play(self, path: Path) -> None:
        self._switch(lambda: FileSource(path))

    def _choose(self, index: int) -> None:
        wanted = self.choice.itemData(index)
        if isinstance(wanted, Device):
            self._switch(lambda: DeviceSource(wanted.full_name))
        elif wanted == DEMO:
            self.start_demo()
        elif wanted == FILE:
            self.open_file()
        elif wanted == RESCAN:
            self._background.watch(self._service.while_paused(_rescan), self._rescanned)

    def _change_channels(self) -> None:
        source, channels = self._service.source, [ear.value() for ear in self.ears]
        if channels == source.inputs:
            return
        if isinstance(source, FileSource):
            self._switch(lambda: FileSource(source.path, channels))
        elif isinstance(source, DeviceSource):
            self._switch(lambda: DeviceSource(source.name, channels))

    def _switch(self, make_source: Callable[[], Source]) -> None:
        self._background.watch(self._service.switch(make_source), lambda _: self._show())

    def _rescanned(self, done: Future) -> None:
        if not done.exception():
            self._devices.replace(done.result())
        self._show()

    def _show(self) -> None:
        """Show the source that really runs, which after a failure is the old one."""
        source = self._service.source
        self.choice.clear()
        names = [device.full_name for device in self._devices.inputs]
        if source.name not in names:
            self.choice.addItem(printable(source.name))
        for device in self._devices.inputs:
            self.choice.addItem(printable(device.full_name), device)
        self.choice.setCurrentIndex(names.index(source.name) if source.name in names else 0)
        self.choice.insertSeparator(self.choice.count())
        for entry in (FILE, DEMO, RESCAN):
            self.choice.addItem(entry, entry)
        for ear, number in zip(self.ears, source.inputs, strict=True):
            ear.setValue(number)
            ear.setEnabled(isinstance(source, FileSource | DeviceSource))


def _rescan() -> list[Device]:
    rescan(portaudio())
    return list_devices()
