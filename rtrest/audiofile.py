"""Read audio files block by block, and write them."""

import io
import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Self

import numpy as np
import soundfile
import soxr

from rtrest import rescue
from rtrest.audio import MAX_CHANNELS, Floats, check_rate
from rtrest.errors import FileError, UsageError, cause
from rtrest.outfile import write_whole

MAX_WHOLE_SAMPLES = 400_000_000  # 1.6 GB

log = logging.getLogger(__name__)


class AudioReader:
    """An open audio file. Use it in a `with` statement."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = Path(path)
        self.warnings: list[str] = []
        with ExitStack() as stack:
            try:
                self._sound = stack.enter_context(self._open(stack))
                self.sample_rate = check_rate(self._sound.samplerate)
            except OSError as error:
                raise FileError(f"{self.path}: {cause(error)}; check the path") from None
            except soundfile.LibsndfileError as error:
                raise self._not_audio(error) from None
            except UsageError as error:
                raise FileError(f"{self.path}: {error}") from None
            self.channels: int = self._sound.channels
            if self.channels > MAX_CHANNELS:
                raise FileError(
                    f"{self.path}: over {MAX_CHANNELS} channels; extract the ears first"
                )
            # A stream does not know its length.
            self.frames: int = self._sound.frames if self._sound.seekable() else 0
            self._stack = stack.pop_all()

    def blocks(self, frames: int) -> Iterator[Floats]:
        """Yield float32 blocks, frames × channels. Damage ends the file early, with a warning."""
        done = 0
        try:
            while len(block := self._sound.read(frames, dtype="float32", always_2d=True)):
                done += len(block)
                yield block
        except soundfile.LibsndfileError as error:
            if not done:
                raise self._not_audio(error) from None
            self.warnings.append(
                f"The file is damaged after {done / self.sample_rate:.1f} s; the rest is left out."
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def _open(self, stack: ExitStack) -> soundfile.SoundFile:
        # Python opens it: libsndfile stumbles over some names, and hides the system's reason.
        file = stack.enter_context(self.path.open("rb", buffering=0))
        if file.seekable():
            head = file.read(rescue.HEAD_BYTES)
            file.seek(0)
            if container := rescue.container(head):
                file = stack.enter_context(rescue.decoded(self.path, container))
            elif mended := rescue.mended_wav(file, head):
                self.warnings.append("The WAV header has no length, as after a crash; all is read.")
                return soundfile.SoundFile(mended)
        # On Windows, libsndfile may have another C library than Python, and so other descriptors.
        return soundfile.SoundFile(
            rescue.Overlaid(file) if os.name == "nt" else os.dup(file.fileno())
        )

    def _not_audio(self, error: soundfile.LibsndfileError) -> FileError:
        reason = error.error_string.rstrip(".")
        return FileError(
            f"{self.path}: not readable as audio ({reason}); give WAV, FLAC, AIFF, Ogg or MP3"
        )


def read_audio(
    path: str | PathLike[str],
    max_s: float = 600.0,
    to_rate: int | None = None,
    too_long: str = "cut it shorter",
) -> tuple[Floats, int]:
    """A whole file, frames × channels, and its sample rate; resampled if `to_rate` is given."""
    blocks: list[Floats] = []
    with AudioReader(path) as reader:
        max_s = min(max_s, MAX_WHOLE_SAMPLES // (reader.sample_rate * reader.channels))
        for second in reader.blocks(reader.sample_rate):
            blocks.append(second)
            if max(len(blocks), reader.frames / reader.sample_rate) > max_s:
                raise FileError(f"{path}: longer than {max_s:g} s; {too_long}")
    for warning in reader.warnings:
        log.warning("%s: %s", path, warning)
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
