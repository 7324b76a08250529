"""The Play page. It only tells `playback.player` what to do, and shows what that is doing.

OSC, a tracker and the guard against feedback change the player too, so nothing is kept here.
"""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from PyQt6.QtCore import QSignalBlocker
from PyQt6.QtWidgets import QCheckBox, QGridLayout, QListWidget, QMenu, QPushButton, QRadioButton

from rtrest.core.audio import MAX_CHANNELS
from rtrest.errors import printable
from rtrest.gui.page import Page, Session
from rtrest.gui.play.knob import Knob
from rtrest.gui.play.scene_view import MIN_DISTANCE_M, SceneView, place_of
from rtrest.gui.play.tracker_guide import TrackerGuide
from rtrest.gui.widgets import dialogs, parts
from rtrest.gui.widgets.device_list import OutputChoice
from rtrest.gui.widgets.meter import Meters
from rtrest.gui.widgets.parts import STRETCH
from rtrest.live.snapshot import Snapshot
from rtrest.playback.player import BYPASS, DRY, FIXED, FIXED_ROOM, MATCHED, Player
from rtrest.playback.scene import Track
from rtrest.playback.scene_file import SAMPLE_SCENE
from rtrest.playback.sounds import BUILT_IN, SAMPLE_PATH, Input, Recording, Sound, SystemSound

MODES = {MATCHED: "Matched", DRY: "Dry", FIXED: "Fixed", BYPASS: "Bypass"}
PLAY, STOP = "▶  Play", "■  Stop"
NEXT_AZIMUTHS_DEG = (0, 60, -60, 120, -120, 180, 30, -30)  # so that new sources do not coincide
STARTING = "Starting. After an installation, the first time takes some seconds."
CARD_PX = 330


class PlayPage(Page):
    title = "Play"

    def __init__(self, session: Session, player: Player) -> None:
        super().__init__()
        self._session, self._player, self._mixer = session, player, player.mixer
        self._listed: list[tuple[int, str]] = []
        self._jobs = 0  # the number of jobs that the player has yet to finish
        self._add_output_controls()
        self._add_source_controls()
        self.scene = SceneView()
        self.scene.picked.connect(self._pick)
        self.scene.moved.connect(self._move)
        self._lay_out()
        if (remembered := session.state.get("output")) and not (player.output or player.is_open):
            self.output.wish_for(remembered)

    @property
    def is_busy(self) -> bool:
        return self._jobs > 0

    def describe(self) -> str:
        is_opening = self.is_busy and not self._player.is_open
        return STARTING if is_opening else printable(self._player.status().describe())

    def play_or_stop(self) -> None:
        """Stop the sounds, or start them all. If there are none yet, play the built-in one."""

        def play() -> None:
            if not self._player.tracks:
                self._player.add(Recording.of_file(SAMPLE_PATH), loop=True)
            self._player.play_all()

        self._run(play if self._player.status().state == "stopped" else self._player.stop)

    def open(self, paths: Sequence[Path]) -> None:
        """Open scenes, and add sounds."""
        for path in paths:
            if path.suffix.lower() == ".toml":
                self._run(partial(self._player.load_scene, path))
            else:
                self._add(partial(Recording.of_file, path))

    def draw_fast(self, snapshot: Snapshot) -> None:
        self.meters.show_levels(self._player.peaks_db)
        self._draw_scene()

    def draw_slow(self, snapshot: Snapshot) -> None:
        self.refresh()

    def refresh(self) -> None:
        player, mixer, playback = self._player, self._mixer, self._player.status()
        self.play.setText(PLAY if playback.state == "stopped" else STOP)
        self.mute_all.setChecked(mixer.muted)
        if not self.is_busy:  # a choice that is on its way to the player must not jump back
            self.modes[player.mode].setChecked(True)
            self.output.show_name(player.output)
        self.volume.show_value(mixer.volume_db)
        self.own_wet.setChecked(mixer.wet_db is None)
        self.wet.show_value(mixer.wet_db)
        lines = [self.describe(), *playback.notices]
        if player.is_open:
            lines.append(f"Latency: {1000 * playback.latency_s:.0f} ms.")
        self.status.setText("\n".join(map(printable, lines)))
        self.tracker.setText(f"Head tracker: {playback.tracker or 'none; start with --tracker'}")
        for button in (self.centre, self.calibrate):
            button.setEnabled(player.tracker is not None)
        self._show_sources()

    def _add_output_controls(self) -> None:
        player, mixer = self._player, self._mixer
        self.output = OutputChoice("Output", self._session.devices)
        self.meters = Meters("ear's output")
        self.output.chosen.connect(self._set_output)
        self.play = parts.button(PLAY, self.play_or_stop, primary=True)
        self.mute_all = QCheckBox("Mute all")
        self.mute_all.clicked.connect(partial(setattr, mixer, "muted"))
        self.modes = {mode: QRadioButton(words) for mode, words in MODES.items()}
        self.modes[FIXED].setToolTip(f"A room of {FIXED_ROOM.rt60_s:g} s")
        self.modes[BYPASS].setToolTip("Plain headphones, with no head and no room")
        for mode, button in self.modes.items():
            button.clicked.connect(lambda _, mode=mode: self._run(lambda: player.set_mode(mode)))
        self.volume = Knob("Volume", (-80, 12), " dB", partial(setattr, mixer, "volume_db"))
        self.wet = Knob("Wet", (-60, 20), " dB", partial(setattr, mixer, "wet_db"))
        self.wet.box.setToolTip("The reverberation's energy over the dry sound's")
        self.own_wet = QCheckBox("The room and the distance set the wet level")
        self.own_wet.clicked.connect(self._set_own_wet)
        self.status, self.tracker = parts.text(lines=6), parts.text(lines=1)
        self.centre = parts.button("Take this way as ahead", self._centre)
        self.calibrate = parts.button("Calibrate…", self._calibrate)

    def _add_source_controls(self) -> None:
        self.sources = parts.named(QListWidget(), "Sources")
        self.sources.currentRowChanged.connect(self._show_sources)
        self.add, self.add_menu = QPushButton("Add a sound"), QMenu(self)
        self.add.setMenu(self.add_menu)
        self._list_sounds()
        self._session.devices.changed.connect(self._list_sounds)
        self.remove = parts.button(
            "Remove", lambda: self._run(partial(self._player.remove, self._chosen()))
        )
        self.mute, self.loop = QCheckBox("Mute"), QCheckBox("Loop")
        self.mute.clicked.connect(partial(self._place, "muted"))
        self.loop.clicked.connect(lambda loop: self._player.set_loop(self._chosen(), loop))
        self.speakers, self.dry = QCheckBox("Speakers"), QCheckBox("Dry")
        self.speakers.setToolTip("Each channel comes from a virtual loudspeaker")
        self.speakers.clicked.connect(partial(self._change, self._player.set_speakers))
        self.dry.clicked.connect(partial(self._place, "dry"))
        self.head_fixed = QCheckBox("Head-fixed")
        self.head_fixed.clicked.connect(partial(self._place, "head_fixed"))
        self.channel = parts.number("Channel", 0, MAX_CHANNELS, "", decimals=0)
        self.channel.setSpecialValueText("All")
        self.channel.valueChanged.connect(
            lambda number: self._change(self._player.set_channel, round(number) or None)
        )
        self.knobs = {
            field: Knob(name, ends, unit, partial(self._place, field))
            for field, name, ends, unit in (
                ("azimuth_deg", "Azimuth", (-180, 180), "°"),
                ("elevation_deg", "Elevation", (-90, 90), "°"),
                ("distance_m", "Distance", (MIN_DISTANCE_M, 100), " m"),
                ("gain_db", "Gain", (-60, 24), " dB"),
            )
        }
        self.knobs["azimuth_deg"].slider.setInvertedAppearance(True)  # so that left is on the left
        self.open_scene = parts.button("Open a scene…", self._ask_for_a_scene)
        self.save_scene = parts.button("Save the scene…", self._session.banner.guarded(self._save))

    def _lay_out(self) -> None:
        levels, place = QGridLayout(), QGridLayout()
        for grid, knobs in ((levels, (self.volume, self.wet)), (place, self.knobs.values())):
            for knob in knobs:
                knob.add_to(grid)
        output = parts.Card(
            parts.row(parts.label_of(self.output), self.output, grows=self.output),
            *(self.meters, parts.row(self.play, self.mute_all, grows=self.play)),
            *(parts.text("Room", bold=True), parts.row(*self.modes.values()), levels, self.own_wet),
            *(self.status, STRETCH, self.tracker, parts.row(self.centre, self.calibrate)),
        )
        sources = parts.Card(
            *(parts.text("Sources", bold=True), self.sources, parts.row(self.add, self.remove)),
            parts.row(self.mute, self.loop, self.dry, self.head_fixed),
            parts.row(self.speakers, STRETCH, parts.label_of(self.channel), self.channel),
            place,
            parts.row(self.open_scene, self.save_scene),
            grows=self.sources,
        )
        for card in (output, sources):
            card.setFixedWidth(CARD_PX)
        scene = parts.Card(self.scene)
        self.setLayout(parts.with_margins(parts.row(output, scene, sources, grows=scene)))

    def _chosen(self) -> int:
        """Return the source that is chosen in the list, or −1."""
        row = self.sources.currentRow()
        return self._listed[row][0] if 0 <= row < len(self._listed) else -1

    def _pick(self, source: int) -> None:
        self.sources.setCurrentRow([index for index, _ in self._listed].index(source))

    def _show_sources(self) -> None:
        tracks, before = self._player.tracks, self._listed
        listed = [(index, printable(track.label)) for index, track in tracks.items()]
        if listed != before:
            news = [row for row, entry in enumerate(listed) if entry not in before]
            row, self._listed = min(self.sources.currentRow(), len(listed) - 1), listed
            with QSignalBlocker(self.sources):
                self.sources.clear()
                self.sources.addItems(f"{index + 1}  {name}" for index, name in listed)
                self.sources.setCurrentRow(news[0] if news else row)
        source = self._mixer.sources[chosen] if (chosen := self._chosen()) in tracks else None
        for control in (self.remove, self.mute, self.loop, self.dry, self.head_fixed):
            control.setEnabled(source is not None)
        self.mute.setChecked(bool(source and source.muted))
        self.dry.setChecked(bool(source and source.dry))
        self.head_fixed.setChecked(bool(source and source.head_fixed))
        self.loop.setChecked(source is not None and tracks[chosen].loop)
        if not self.is_busy:
            self._show_channels(tracks.get(chosen))
        values = source._asdict() if source else {}
        if source:
            values["azimuth_deg"], values["distance_m"] = place_of(source)
        for field, knob in self.knobs.items():
            knob.show_value(values.get(field))
        self._draw_scene()

    def _show_channels(self, track: Track | None) -> None:
        sound = track.sound if track else None
        for control in (self.speakers, self.channel):
            control.setEnabled(isinstance(sound, Recording | Input))
        self.speakers.setChecked(bool(track and track.speakers))
        if self.channel.value() != (channel := getattr(sound, "channel", None) or 0):
            with QSignalBlocker(self.channel):
                self.channel.setValue(channel)

    def _draw_scene(self) -> None:
        placed = self._mixer.sources
        sources = {index: (name, placed[index]) for index, name in self._listed}
        self.scene.show_scene(sources, self._mixer.head, self._chosen(), self._player.layouts)

    def _list_sounds(self) -> None:
        menu = self.add_menu
        menu.clear()
        for name, path in BUILT_IN.items():
            menu.addAction(f"Built in: {name}", partial(self.open, [path]))
        menu.addAction("Built in: a scene of all three", partial(self.open, [SAMPLE_SCENE]))
        menu.addAction(
            "Audio files…", lambda: self.open(dialogs.ask_to_open_many(self, "Add dry sounds"))
        )
        menu.addAction("The computer's own sound", partial(self._add, SystemSound))
        for device in self._session.devices.inputs:
            words = printable(f"Input: {device.full_name}").replace("&", "&&")
            menu.addAction(words, partial(self._add, partial(Input, device.full_name)))

    def _add(self, make_sound: Callable[[], Sound]) -> None:
        def add() -> None:
            player = self._player
            is_playing = player.status().state != "stopped"
            sound = make_sound()
            source = player.add(sound, loop=True)
            if source and not isinstance(sound, SystemSound):  # its screen is ahead
                azimuth_deg = NEXT_AZIMUTHS_DEG[source % len(NEXT_AZIMUTHS_DEG)]
                self._mixer.place(source, azimuth_deg=azimuth_deg)
            if is_playing:
                player.play(source)

        self._run(add)

    def _place(self, field: str, value: Any) -> None:
        if (source := self._chosen()) >= 0:
            self._mixer.place(source, **{field: value})
            self._draw_scene()

    def _change(self, setter: Callable[[int, Any], None], value: Any) -> None:
        self._run(partial(setter, self._chosen(), value))

    def _move(self, source: int, azimuth_deg: float, distance_m: float) -> None:
        self._mixer.place(source, azimuth_deg=azimuth_deg, distance_m=distance_m)
        self._show_sources()

    def _set_own_wet(self, is_own: bool) -> None:
        self._mixer.wet_db = None if is_own else self.wet.box.value()
        self.refresh()

    def _set_output(self) -> None:
        name = self.output.name()
        self._session.state["output"] = name or ""
        self._run(partial(self._player.set_output, name))

    def _centre(self) -> None:
        if self._player.tracker:
            self._player.tracker.centre()

    def _calibrate(self) -> None:
        if self._player.tracker:
            TrackerGuide(self, self._player.tracker, self._mixer).open()

    def _ask_for_a_scene(self) -> None:
        if path := dialogs.ask_to_open(self, "Open a scene", "Scenes (*.toml)"):
            self._run(partial(self._player.load_scene, path))

    def _save(self) -> None:
        if path := self._session.ask_to_save(self, "Save the scene", "Scene.toml"):
            self._player.save_scene(path)

    def _run(self, job: Callable[[], Any]) -> None:
        """Run a player's job off the window's thread, since opening a device or file is slow."""

        def finish(_: object) -> None:
            self._jobs -= 1
            self.refresh()

        self._jobs += 1
        self._session.background.watch(self._player.submit(job), finish)
