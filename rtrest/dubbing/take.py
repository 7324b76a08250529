"""The public face of what is learned from a take."""

import math
import zlib
from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path

from rtrest.config.settings import Settings
from rtrest.dubbing.learning import NO_PAUSE, Selection, learn
from rtrest.dubbing.profile import SUFFIX, read_profile, write_profile
from rtrest.errors import FileError, UsageError, check_range, plain_interrupts
from rtrest.io.audiofile import audio_format, write_blocks
from rtrest.io.folders import Paths, as_paths, recordings_in
from rtrest.io.ledger import guarding_inputs, note_inputs
from rtrest.io.outfile import check_new_files

MAX_FILL_S, MAX_START_S = 86_400, 1e9


class Take:
    """The tone, reverberation, level and room tone of a recording from location.

    Parameters
    ----------
    recording : path, or a sequence of paths
        An audio or video file, or several clips of one scene, or a folder of them. A `.json` file
        from `save` is loaded instead.
    start_s, end_s : float, optional
        The stretch of each clip to learn from.
    channels : sequence of int, optional
        One or two channels, counted from 1, which the results then have. By default all.
    track : int, optional
        A video's audio track, counted from 1.
    settings : Settings, optional
        The estimator's settings.
    on_progress : callable, optional
        Is called with the share of the analysis that is done.

    Raises
    ------
    RtrestError
        If a file cannot be read or holds only silence. What a take merely lacks is in `warnings`.

    Examples
    --------
    >>> import soundfile, tempfile, rtrest.simulate
    >>> room = rtrest.simulate.scene(0.6, seconds=6, sample_rate=16_000)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     soundfile.write(f"{folder}/take.wav", room.audio, room.sample_rate)
    ...     rtrest.Take(f"{folder}/take.wav").save(f"{folder}/take.json")
    ...     take = rtrest.Take(f"{folder}/take.json")
    >>> round(take.rt60_s, 1)
    0.6
    """

    def __init__(
        self,
        recording: Paths,
        *,
        start_s: float = 0.0,
        end_s: float | None = None,
        channels: Sequence[int] | None = None,
        track: int | None = None,
        settings: Settings | None = None,
        on_progress: Callable[[float], None] | None = None,
    ) -> None:
        check_range("start_s", start_s, 0, MAX_START_S, "s")
        if end_s is not None:
            check_range("end_s", end_s, start_s, MAX_START_S, "s")
        selection = Selection((start_s, math.inf if end_s is None else end_s), channels, track)
        if not (clips := [one for path in as_paths(recording) for one in recordings_in(path)]):
            raise UsageError("a take needs a recording; give at least one")
        self.files = [clip.absolute() for clip in clips]  # this and `profile` are for rtrest's use
        if not any(map(is_saved_take, clips)):
            with plain_interrupts():
                self.profile = learn(clips, selection, settings, on_progress)
        elif len(clips) == 1 and selection == Selection():
            self.profile = read_profile(clips[0])
        else:
            raise UsageError("a saved take is used as it is; give no clip, stretch or channels")

    @property
    def rt60_s(self) -> float | None:
        """The RT that the lines get, or None if they get no reverberation."""
        return self.profile.rt60_s

    @property
    def interval_s(self) -> tuple[float, float] | None:
        """The RT's 90% interval, or None if the RT is only a guess."""
        return self.profile.interval_s

    @property
    def warnings(self) -> tuple[str, ...]:
        """What is doubtful or missing in the take, as sentences."""
        return self.profile.warnings

    @guarding_inputs()
    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write what was learned to a `.json` file, which every later release can read."""
        if not is_saved_take(path := Path(path)):
            raise UsageError(f"{path}: a saved take is JSON; end the name with {SUFFIX}")
        note_inputs(*self.files)
        check_new_files(path, overwrite=overwrite)
        write_profile(path, self.profile)

    @guarding_inputs()
    def write_room_tone(
        self, path: str | PathLike[str], seconds: float, *, overwrite: bool = False
    ) -> None:
        """Write room tone alone, in 24 bits at the take's rate."""
        check_range("the room tone's length", seconds, 0.01, MAX_FILL_S, "s")
        audio_format(path := Path(path))
        if not (room_tone := self.profile.room_tone):
            raise FileError(f"{path}: is not written. {NO_PAUSE}")
        note_inputs(*self.files)
        check_new_files(path, overwrite=overwrite)
        rate = self.profile.sample_rate
        frames = round(seconds * rate)
        # Files of other names or lengths get other noise, so that they can follow one another.
        blocks = room_tone.blocks(frames, rate, zlib.crc32(ascii((path.name, frames)).encode()))
        write_blocks(path, blocks, rate, (frames, room_tone.channels), "PCM_24")


def is_saved_take(path: Path) -> bool:
    return path.suffix.lower() == SUFFIX


def describe_take(take: Take) -> str:
    """Return a line of text with the take's RT, its speech level and its room tone."""
    parts = [f"RT {take.rt60_s:.2f} s" if take.rt60_s else "no reverberation"]
    if take.rt60_s:
        interval = take.interval_s and "90% interval {:.2f} to {:.2f} s".format(*take.interval_s)
        parts[0] += f" ({interval or 'a guess'})"
    if levels_db := [one.voice.level_db for one in take.profile.microphones if one.voice]:
        parts.append(f"speech at {max(levels_db):.0f} dBFS")
    if room_tone := take.profile.room_tone:
        parts.append(f"room tone at {room_tone.levels_db.max():.0f} dBFS")
    return ", ".join(parts)
