"""Read audio files block by block, and write them."""

import io
import os
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Self

import numpy as np
import soundfile
import soxr

from rtrest.audio import MAX_CHANNELS, Floats, check_rate
from rtrest.errors import FileError, UsageError, cause
from rtrest.outfile import write_whole


class AudioReader:
    """An open audio file. Use it in a `with` statement."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = Path(path)
        self.warnings: list[str] = []
        self._sound = _open(self.path)
        self.channels: int = self._sound.channels
        self.frames: int = self._sound.frames
        try:
            self.sample_rate = check_rate(self._sound.samplerate)
            if self.channels > MAX_CHANNELS:
                raise UsageError(f"over {MAX_CHANNELS} channels; extract the two ears first")
        except UsageError as error:
            self.close()
            raise FileError(f"{self.path}: {error}") from None

    def blocks(self, frames: int) -> Iterator[Floats]:
        """Yield float32 blocks, frames × channels. Damage ends the file early, with a warning."""
        done = 0
        try:
            while len(block := self._sound.read(frames, dtype="float32", always_2d=True)):
                done += len(block)
                yield block
        except soundfile.LibsndfileError as error:
            if not done:
                raise _not_audio(self.path, error) from None
            self.warnings.append(
                f"The file is damaged after {done / self.sample_rate:.1f} s; the rest is left out."
            )

    def close(self) -> None:
        self._sound.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _open(path: Path) -> soundfile.SoundFile:
    try:
        # Python opens it: libsndfile stumbles over some names, and hides the system's reason.
        with path.open("rb") as file:
            descriptor = os.dup(file.fileno())
    except OSError as error:
        raise FileError(f"{path}: {cause(error)}; check the path") from None
    try:
        return soundfile.SoundFile(descriptor)
    except soundfile.LibsndfileError as error:
        raise _not_audio(path, error) from None


def _not_audio(path: Path, error: soundfile.LibsndfileError) -> FileError:
    reason = error.error_string.rstrip(".")
    return FileError(f"{path}: not readable as audio ({reason}); give WAV, FLAC, AIFF, Ogg or MP3")


def read_audio(
    path: str | PathLike[str],
    max_s: float = 600.0,
    to_rate: int | None = None,
    too_long: str = "cut it shorter",
) -> tuple[Floats, int]:
    """A whole file, frames × channels, and its sample rate; resampled if `to_rate` is given."""
    with AudioReader(path) as reader:
        if reader.frames > max_s * reader.sample_rate:
            raise FileError(f"{path}: longer than {max_s:g} s; {too_long}")
        blocks = list(reader.blocks(reader.sample_rate))
    if not blocks:
        raise FileError(f"{path}: holds no samples; give a file with sound in it")
    audio = np.concatenate(blocks)
    if not np.isfinite(audio).all():
        raise FileError(f"{path}: holds NaN or infinite samples; export it again")
    if to_rate in (None, reader.sample_rate):
        return audio, reader.sample_rate
    return soxr.resample(audio, reader.sample_rate, to_rate), to_rate


def audio_format(path: Path) -> str:
    """The one that a name's ending asks for."""
    form = {"AIF": "AIFF"}.get(path.suffix[1:].upper(), path.suffix[1:].upper())
    if form not in ("WAV", "FLAC", "AIFF"):
        raise UsageError(f"{path}: end the name with .wav, .flac or .aiff")
    return form


def write_audio(path: Path, audio: Floats, sample_rate: int, subtype: str = "FLOAT") -> None:
    """FLAC has no floats, so it gets 24 bits instead."""
    form = audio_format(path)
    subtype = subtype if soundfile.check_format(form, subtype) else "PCM_24"
    data = io.BytesIO()
    try:
        soundfile.write(data, audio, sample_rate, subtype, format=form)
    except soundfile.LibsndfileError:
        raise FileError(f"{path}: {form} cannot hold this audio; end the name with .wav") from None
    write_whole(path, data.getvalue())
