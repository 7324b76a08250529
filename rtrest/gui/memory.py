"""What the panel keeps from one start to the next."""

import contextlib
import itertools
import logging
from pathlib import Path

from rtrest.config.settings import Settings
from rtrest.errors import RtrestError
from rtrest.io import configfile
from rtrest.io.outfile import cannot_write
from rtrest.live.sinks.room_table import RoomTable

log = logging.getLogger(__name__)


class Memory:
    """Loads and saves the panel's files in the user's configuration folder.

    `last.toml` is a preset of the last settings, `panel.toml` holds the window's state as strings,
    and `rooms.json` holds the table of rooms.
    """

    def __init__(self) -> None:
        self._folder = configfile.user_folder()
        self.settings = Settings()
        self.panel: dict[str, str] = {}
        self.notices: list[str] = []  # shown in the window, as a panel often has no terminal
        if (path := self._folder / "last.toml").is_file():
            try:
                self.settings = Settings.load(path)
            except RtrestError as error:
                self._set_aside(path, error, "the default settings apply")
        if (path := self._folder / "panel.toml").is_file():
            try:
                self.panel = {
                    k: v for k, v in configfile.read(path).unwrap().items() if isinstance(v, str)
                }
            except RtrestError as error:
                self._set_aside(path, error, "the window starts afresh")

    def room_table(self) -> RoomTable:
        path = self._folder / "rooms.json"
        try:
            return RoomTable(path)
        except (ValueError, OSError) as error:
            self._set_aside(path, f"{path}: cannot be read ({error})", "the table starts empty")
        return RoomTable(None if path.exists() else path)

    def save(self, settings: Settings) -> None:
        try:
            try:
                self._folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise cannot_write(self._folder, error) from None
            settings.replace(show_thesis=False).save(self._folder / "last.toml")
            versioned = {"format_version": configfile.FORMAT_VERSION, **self.panel}
            configfile.write(self._folder / "panel.toml", versioned)
        except RtrestError as error:
            log.warning("The panel's state is not saved: %s", error)

    def _set_aside(self, path: Path, cause: object, then: str) -> None:
        """Rename an unreadable file to keep it: it may be a later release's, or have one typo."""
        names = (path.with_suffix(f".unread-{n}{path.suffix}") for n in itertools.count(1))
        aside = next(name for name in names if not name.exists())
        with contextlib.suppress(OSError):
            path = path.rename(aside)
        self.notices.append(f"{cause}. It is kept as {path.name}, and {then}.")
        log.warning("%s", self.notices[-1])
