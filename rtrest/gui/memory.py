"""What the panel keeps from one start to the next."""

import contextlib
import itertools
import logging
from pathlib import Path

import platformdirs

from rtrest import configfile
from rtrest.errors import RtrestError
from rtrest.outfile import cannot_write
from rtrest.settings import Settings

log = logging.getLogger(__name__)


class Memory:
    """Two files: `last.toml` is a preset like any other, and `panel.toml` holds texts by name."""

    def __init__(self) -> None:
        self._folder = platformdirs.user_config_path("rtrest", appauthor=False)
        self.settings = Settings()
        self.panel: dict[str, str] = {}
        if (path := self._folder / "last.toml").is_file():
            try:
                self.settings = Settings.load(path)
            except RtrestError as error:
                _set_aside(path, error)
        if (path := self._folder / "panel.toml").is_file():
            try:
                self.panel = {
                    k: v for k, v in configfile.read(path).unwrap().items() if isinstance(v, str)
                }
            except RtrestError as error:
                _set_aside(path, error)

    def save(self, settings: Settings) -> None:
        try:
            try:
                self._folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise cannot_write(self._folder, error) from None
            settings.save(self._folder / "last.toml")
            versioned = {"format_version": configfile.FORMAT_VERSION, **self.panel}
            configfile.write(self._folder / "panel.toml", versioned)
        except RtrestError as error:
            log.warning("The panel's state is not saved: %s", error)


def _set_aside(path: Path, error: RtrestError) -> None:
    """It may be a later release's, or hold an hour of tuning with one slip."""
    names = (path.with_suffix(f".unread-{n}.toml") for n in itertools.count(1))
    aside = next(name for name in names if not name.exists())
    with contextlib.suppress(OSError):
        path.rename(aside)
    log.warning("%s. It is kept as %s, and the defaults apply.", error, aside.name)
