"""Fits files of lines into a take, one at a time, and writes each in the format that it had."""

import contextlib
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
import soundfile

from rtrest.core.audio import Floats
from rtrest.dsp.downmix import mix_down
from rtrest.dubbing.fitting import Amounts, fit
from rtrest.dubbing.take import Take
from rtrest.errors import FileError, RtrestError, UsageError, naming, plain_interrupts
from rtrest.io import ledger
from rtrest.io.audiofile import audio_format, read_all, write_blocks
from rtrest.io.broadcast import read_chunks
from rtrest.io.folders import Paths, as_paths, recordings_in
from rtrest.io.outfile import cannot_write, check_new_files
from rtrest.io.reader import AudioReader
from rtrest.reverb.offline import without_spikes

MAX_LINE_S = 1200.0
PEAK = 0.99
DC_SHARE = 0.05  # of the RMS; a larger mean is an offset, whose end would thump in the room
DEPTHS = ("PCM_U8", "PCM_S8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")
USUAL_DEPTH = "PCM_24"  # for a line that has none, such as an MP3


@dataclass(frozen=True)
class DubbedLine:
    """What `dub` has done with one line.

    Attributes
    ----------
    line : Path
        The line as it was given.
    out : Path or None
        The file that was written, or None if there is an `error`.
    warnings : tuple of str
        What was left out or changed, and why.
    error : str or None
        Why there is no result, and the cure.

    Examples
    --------
    >>> DubbedLine(Path("notes.txt"), error="notes.txt: not readable as audio").out is None
    True
    """

    line: Path
    out: Path | None = None
    warnings: tuple[str, ...] = ()
    error: str | None = None


@ledger.guarding_inputs()
def dub(
    take: Take | Paths,
    lines: Paths,
    out: str | PathLike[str],
    *,
    tone: float = 1.0,
    reverberation: float = 1.0,
    level: float = 1.0,
    room_tone: float = 1.0,
    overwrite: bool = False,
    on_progress: Callable[[float], None] | None = None,
) -> list[DubbedLine]:
    """Fit lines from a studio into a take from location, and write them into a folder.

    Parameters
    ----------
    take : Take, or what a Take is made from
        The recording whose sound the lines get.
    lines : path, or a sequence of paths
        Audio files, or folders of them.
    out : path
        The folder for the results, which is made if need be. Each keeps its line's name.
    tone, reverberation, level, room_tone : float
        The amount of each, from 0 for none, through 1 for the take's, to 2.
    overwrite : bool
        Whether a result may replace a file. It never replaces a line or the take.
    on_progress : callable, optional
        Is called after each line, with the share of the lines that is done.

    Returns
    -------
    list of DubbedLine
        One for each line, in order. A bad line has an `error`, and the others go on.

    Raises
    ------
    RtrestError
        If the take, the folder or an amount cannot be used.

    Examples
    --------
    >>> import soundfile, tempfile, rtrest.simulate
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for name, rt60_s in ("take", 0.8), ("line", 0.2):
    ...         room = rtrest.simulate.scene(rt60_s, seconds=4, sample_rate=16_000)
    ...         soundfile.write(f"{folder}/{name}.wav", room.audio, room.sample_rate)
    ...     (done,) = rtrest.dub(f"{folder}/take.wav", f"{folder}/line.wav", f"{folder}/fitted")
    >>> done.out.parts[-2:]
    ('fitted', 'line.wav')
    """
    amounts = Amounts(tone, reverberation, level, room_tone)
    batch = Batch(take if isinstance(take, Take) else Take(take), lines, Path(out), overwrite)
    results = []
    for line in batch.lines:
        results.append(batch.dub(line, amounts))
        if on_progress:
            on_progress(len(results) / len(batch.lines))
    return results


class Batch:
    """The lines of one job, and their folder. Use it within `ledger.guarding_inputs`."""

    def __init__(self, take: Take, lines: Paths, out: Path, overwrite: bool) -> None:
        self._take, self._out, self._overwrite = take, out, overwrite
        self._sources: dict[Hashable, Path] = {}  # the line behind each result so far
        self.lines = lines_in(lines, take.files)
        ledger.note_inputs(*take.files, *self.lines)  # no result may replace a later line either
        if out.exists() and not out.is_dir():
            raise FileError(f"{out}: is a file; give a folder for the results")
        try:
            out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise cannot_write(out, error) from None

    def dub(self, line: Path, amounts: Amounts) -> DubbedLine:
        try:
            with plain_interrupts():
                return self._written(line, amounts)
        except RtrestError as error:
            return DubbedLine(line, error=str(error))

    def _written(self, line: Path, amounts: Amounts) -> DubbedLine:
        samples, rate, warnings = read_line(line)
        out = self._out / result_name(line)
        if earlier := self._sources.get(ledger.identity(out)):
            raise FileError(f"{line}: {out} is the result of {earlier}; rename one of the lines")
        if ledger.identity(out) == ledger.identity(line):
            raise FileError(f"{line}: its result would replace it; choose another folder")
        check_new_files(out, overwrite=self._overwrite)
        fitted, more = fit(samples, rate, self._take.profile, amounts)
        warnings += more
        if out.name != line.name:
            warnings.append("Its format cannot be written, so the result is a WAV file.")
        depth = _depth(line)
        if depth.startswith("PCM") and (peak := float(np.abs(fitted).max())) > 1:
            fitted *= PEAK / peak
            down_db = 20 * np.log10(peak / PEAK)
            warnings.append(f"It is turned down by {down_db:.1f} dB, so that it does not clip.")
        write_blocks(out, [fitted], rate, fitted.shape, depth, read_chunks(line))
        self._sources[ledger.identity(out)] = line
        return DubbedLine(line, out, tuple(warnings))


def lines_in(names: Paths, clips: Iterable[Path]) -> list[Path]:
    """Return the lines that were named, and those of the folders, less the take's `clips`."""
    skipped = set(map(ledger.identity, clips))
    lines = []
    for path in as_paths(names):
        try:
            files = recordings_in(path)
        except FileError:  # it is reported when its turn comes, and the other lines go on
            files = [path]
        lines += [one for one in files if one == path or ledger.identity(one) not in skipped]
    return list(dict.fromkeys(lines))


def read_line(line: Path) -> tuple[Floats, int, list[str]]:
    """Return a line as one channel, with its sample rate and any warnings."""
    recordings_in(line)  # a folder that gets here has no lines, and this says so
    with naming(line):
        if str(line) == ledger.STANDARD_INPUT or (line.exists() and not line.is_file()):
            raise FileError("a line must be a file, whose name and format its result can keep")
    with AudioReader(line) as reader:
        audio = without_spikes(read_all(reader, MAX_LINE_S, "cut it into shorter lines"))
    rate = reader.sample_rate
    # A recorder that has one microphone often leaves its other channel silent.
    sounding = audio[:, audio.any(axis=0)]
    if not sounding.size:
        raise FileError(f"{line}: holds only silence; export it again")
    is_mono = sounding.shape[1] == 1
    samples = sounding[:, 0] if is_mono else mix_down(audio, rate, reader.layout)
    if abs(offset := samples.mean()) > DC_SHARE * samples.std():
        samples = samples - offset
    return samples, rate, reader.warnings


def result_name(line: Path) -> str:
    with contextlib.suppress(UsageError):
        audio_format(line)
        return line.name
    return f"{line.stem}.wav"


def _depth(line: Path) -> str:
    with contextlib.suppress(soundfile.LibsndfileError), line.open("rb") as file:
        if (subtype := soundfile.info(file).subtype) in DEPTHS:
            return subtype
    return USUAL_DEPTH
