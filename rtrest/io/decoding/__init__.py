"""Turn a file into samples: `parts` splits it, and `sndfile` or `ffmpeg` decodes each part."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from rtrest.core.audio import Floats
from rtrest.core.channel_layout import Layout
from rtrest.errors import FileError

CUT_SHORT = "The file was cut short; it is read as far as it goes."
DAMAGED = "The file is damaged or was cut short; what could be decoded is read."

Warn = Callable[[str], None]


class Stream(NamedTuple):
    """The audio of one part of a file."""

    blocks: Callable[
        [int], Iterator[Floats]
    ]  # yields it from its start, about so many frames at once
    sample_rate: int
    channels: int
    frames: int  # 0 if it is not known
    layout: Layout = ()  # empty if the file does not name its channels


def check_track(track: int | None, tracks: int) -> None:
    if track and track > tracks:
        choice = "it has only one" if tracks == 1 else f"choose from 1 to {tracks}"
        raise FileError(f"there is no audio track {track}; {choice}")
