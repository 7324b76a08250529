"""Read a whole audio file into memory through `reader`, and write one through `outfile`."""

import io
import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

import numpy as np
import soundfile
import soxr

from rtrest.core.audio import Floats
from rtrest.errors import FileError, UsageError
from rtrest.io import scratch
from rtrest.io.broadcast import Chunks, with_chunks
from rtrest.io.outfile import write_whole
from rtrest.io.reader import AudioReader

MAX_WAV_BYTES = 4 * 10**9
FLAC_SAMPLE_BYTES = 1.5  # a guess: half of 24 bits
MAX_WHOLE_SAMPLES = 400_000_000  # 1.6 GB

log = logging.getLogger(__name__)


def read_audio(
    path: str | PathLike[str], max_s: float = 600.0, to_rate: int | None = None
) -> tuple[Floats, int]:
    """Return a whole file as frames × channels, and its sample rate, or `to_rate` if given."""
    with AudioReader(path, whole=True) as reader:
        audio = read_all(reader, max_s, "cut it shorter")
    for warning in reader.warnings:
        log.warning("%s: %s", path, warning)
    to_rate = to_rate or reader.sample_rate
    return resampled(audio, reader.sample_rate, to_rate), to_rate


def resampled(audio: Floats, sample_rate: int, to_rate: int) -> Floats:
    return audio if to_rate == sample_rate else soxr.resample(audio, sample_rate, to_rate)


def read_all(reader: AudioReader, max_s: float, advice: str) -> Floats:
    """Return all of the audio, or raise a FileError with `advice` if it is over `max_s`."""
    blocks: list[Floats] = []
    max_s = min(max_s, MAX_WHOLE_SAMPLES // (reader.sample_rate * reader.channels))
    for second in reader.blocks(reader.sample_rate):
        blocks.append(second)
        if max(len(blocks), reader.frames / reader.sample_rate) > max_s:
            raise FileError(f"{reader.path}: longer than {max_s:g} s; {advice}")
    if not blocks:
        raise FileError(f"{reader.path}: holds no samples; give a file with sound in it")
    audio = np.concatenate(blocks)
    if not np.isfinite(audio).all():
        raise FileError(f"{reader.path}: holds NaN or infinite samples; export it again")
    return audio


def audio_format(path: Path) -> str:
    """Return the format that a name's ending asks for."""
    form = {"AIF": "AIFF", "IRS": "WAV"}.get(path.suffix[1:].upper(), path.suffix[1:].upper())
    if form not in ("WAV", "FLAC", "AIFF"):
        raise UsageError(f"{path}: end the name with .wav, .flac or .aiff")
    return form


def write_audio(path: Path, audio: Floats, sample_rate: int, subtype: str = "FLOAT") -> None:
    """Write a whole file. FLAC has no floats, so it gets 24 bits instead."""
    form = audio_format(path)
    subtype = subtype if soundfile.check_format(form, subtype) else "PCM_24"
    data = io.BytesIO()
    try:
        soundfile.write(data, audio, sample_rate, subtype, format=form)
    except soundfile.LibsndfileError:
        raise FileError(f"{path}: {form} cannot hold this audio; end the name with .wav") from None
    write_whole(path, data.getvalue())


def write_blocks(
    path: Path,
    blocks: Iterable[Floats],
    sample_rate: int,
    shape: tuple[int, int],
    subtype: str = "FLOAT",
    chunks: Chunks | None = None,
) -> None:
    """Write audio of any length in constant memory. `shape` estimates its frames × channels.

    `chunks` come from `broadcast.read_chunks`, and only a WAV file gets them.
    """
    form = audio_format(path)
    chunks = chunks if form == "WAV" else None
    subtype = subtype if soundfile.check_format(form, subtype) else "PCM_24"
    if form != "FLAC" and 4 * shape[0] * shape[1] > MAX_WAV_BYTES:
        if form != "WAV":
            raise FileError(f"{path}: {form} cannot hold this much; end the name with .wav")
        form = "RF64"
    size_bytes = (FLAC_SAMPLE_BYTES if form == "FLAC" else 4) * shape[0] * shape[1]
    scratch.check_space(path, size_bytes, size_bytes)
    with (
        temporary_audio(blocks, sample_rate, shape[1], form, subtype) as whole,
        with_chunks(whole, chunks) if chunks else whole.open("rb") as data,
    ):
        write_whole(path, data)


@contextmanager
def temporary_audio(
    blocks: Iterable[Floats], sample_rate: int, channels: int, form: str, subtype: str
) -> Iterator[Path]:
    """Yield a file with the audio, which only this user can read, and then remove it."""
    with scratch.new_file() as path:
        try:
            with soundfile.SoundFile(
                path, "w", sample_rate, channels, subtype, format=form
            ) as file:
                for block in blocks:
                    file.write(block)
        except soundfile.LibsndfileError as error:
            raise FileError(
                f"audio cannot be made in the temporary folder ({error.error_string}); set TMPDIR"
            ) from None
        yield path
