"""The File page's buttons that play the take and a line, through the usual volume and mute."""

from collections.abc import Callable
from functools import partial

import numpy as np
from PyQt6.QtWidgets import QCheckBox, QGridLayout, QWidget

from rtrest.dubbing.audition import TAKE, VERSIONS, Audition
from rtrest.gui.page import Session
from rtrest.gui.play.knob import Knob
from rtrest.gui.widgets import parts
from rtrest.playback.player import Player

IN_TURN = "In turn"


class HearingBar(QWidget):
    """`prepare` returns a job that makes the audition of what is chosen now."""

    def __init__(
        self, session: Session, player: Player, prepare: Callable[[], Callable[[], Audition]]
    ) -> None:
        super().__init__()
        self._session, self._player, self._prepare = session, player, prepare
        self._clicks = 0
        self.buttons = {
            name: parts.button(f"▶  {name}", partial(self._hear, name))
            for name in (*VERSIONS, IN_TURN)
        }
        self.stop = parts.button("■  Stop", self._stop)
        self.volume = Knob("Volume", (-80, 12), " dB", partial(setattr, player.mixer, "volume_db"))
        self.mute = QCheckBox("Mute")
        self.mute.clicked.connect(partial(setattr, player.mixer, "muted"))
        self.volume.add_to(volume := QGridLayout())
        buttons = parts.row(*self.buttons.values(), self.stop)
        self.setLayout(parts.column(buttons, parts.row(volume, self.mute, grows=volume)))

    def refresh(self, has_take: bool, has_line: bool) -> None:
        for name, button in self.buttons.items():
            button.setEnabled(has_take if name == TAKE else has_line)
        self.volume.show_value(self._player.mixer.volume_db)
        self.mute.setChecked(self._player.mixer.muted)

    def _hear(self, name: str) -> None:
        self._clicks += 1
        click, prepare = self._clicks, self._prepare()

        def play() -> None:
            heard = prepare()
            ears = heard.in_turn() if name == IN_TURN else heard.sounds[name]
            if click == self._clicks:
                job = self._player.play_clip, ears, heard.sample_rate, heard.peak
                self._player.submit(*job).result()

        self._session.background.run(play)

    def _stop(self) -> None:
        """Replace the clip with silence, so that the Play page's sounds go on."""
        self._clicks += 1
        if self._player.is_open:
            job = self._player.submit(self._player.play_clip, np.zeros((2, 2)), 48_000)
            self._session.background.watch(job)
