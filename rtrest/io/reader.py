"""Read all the audio in a file, block by block. Every command reads its audio through this.

`containers` finds the streams in the file, and libsndfile or ffmpeg decodes each.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import soundfile
import soxr

from rtrest.core.audio import MAX_CHANNELS, Floats, check_rate
from rtrest.errors import FileError, UsageError, naming
from rtrest.io import scratch
from rtrest.io.containers import ffmpeg, surround
from rtrest.io.containers.layout import lay_out
from rtrest.io.containers.parts import CUT_SHORT, Bytes, Part, PartView

UNKNOWN_FRAMES = 2**62  # libsndfile gives about this, or more, for no length
AUDIO_FORMATS = "WAV, FLAC, AIFF, Ogg or MP3"
HEAD_BYTES = 65_536
# Starting ffmpeg takes a tenth of a second, so the number of parts that it may decode is limited in
# proportion to the file's size.
FREE_FFMPEG_RUNS, BYTES_PER_FFMPEG_RUN = 6, 50_000


class _Sound(soundfile.SoundFile):
    def seekable(self) -> bool:
        """Return False, or soundfile would seek after each read, which fails in a piped FLAC."""
        return False


class _Stream(NamedTuple):
    open: Callable[[], _Sound]
    sample_rate: int
    channels: int
    frames: int  # 0 if it is not known
    is_flac: bool = False

    @classmethod
    def tried(cls, open: Callable[[], _Sound]) -> Self:
        """Open the stream and read one frame, to check that it decodes and to get its format."""
        with open() as sound:
            sound.read(1)
            frames = sound.frames if sound.frames < UNKNOWN_FRAMES // 1024 else 0
            return cls(open, sound.samplerate, sound.channels, frames, sound.format == "FLAC")


class AudioReader:
    """An open audio file, or standard input for `-`. Use it in a `with` statement.

    A pipe is decoded as its data arrives, which suits WAV. With `whole`, it is first copied to its
    end, and can then hold any format. `max_s` stops ffmpeg from decoding much more than the caller
    will use. `formats` is the list of formats that an error message suggests. The attribute
    `centre` is the number of a surround track's centre channel, counted from 1, or None.
    """

    def __init__(
        self,
        path: str | PathLike[str],
        *,
        track: int | None = None,
        whole: bool = False,
        max_s: float | None = None,
        name: str | PathLike[str] | None = None,
        formats: str = AUDIO_FORMATS,
    ) -> None:
        if track is not None and (not isinstance(track, Integral) or track < 1):
            raise UsageError(f"tracks are counted from 1, so there is no track {track!r:.60}")
        self.path = Path(path if name is None else name)
        self.warnings: list[str] = []
        self._track, self._max_s, self._formats = track, max_s, formats
        self.centre: int | None = None
        with ExitStack() as self._stack, naming(self.path):
            if not whole and scratch.is_pipe(path):
                self._streams = [self._pipe_stream(path)]
            else:
                self._streams = self._find_streams(self._enter(scratch.on_disk(path)))
            try:
                self.sample_rate, *_ = (check_rate(one.sample_rate) for one in self._streams)
            except UsageError as error:
                raise FileError(str(error)) from None
            self.channels: int = max(one.channels for one in self._streams)
            if self.channels > MAX_CHANNELS:
                raise FileError(f"over {MAX_CHANNELS} channels; extract the ears first")
            self.frames = sum(s.frames * self.sample_rate // s.sample_rate for s in self._streams)
            self._close = self._stack.pop_all().close

    def blocks(self, frames: int) -> Iterator[Floats]:
        """Yield float32 blocks, frames × channels, from the start. Damage gets a warning."""
        rest, done = np.empty((0, self.channels), np.float32), 0
        for stream in self._streams:
            for block in self._converted(stream, self._read(stream, frames, done)):
                done += len(block)
                rest = np.concatenate([rest, block]) if len(rest) else block
                while len(rest) >= frames:
                    yield rest[:frames]
                    rest = rest[frames:]
        if len(rest):
            yield rest

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._close()

    def _enter(self, resource: Any) -> Any:
        return self._stack.enter_context(resource)

    def _warn(self, *warnings: str) -> None:
        for warning in warnings:
            is_said = "cut short" in warning and any("cut short" in old for old in self.warnings)
            if warning not in self.warnings and not is_said:
                self.warnings.append(warning)

    def _pipe_stream(self, path: str | PathLike[str]) -> _Stream:
        ffmpeg.check_track(self._track, 1)
        try:
            sound = self._enter(_Sound(os.dup(self._enter(scratch.open_pipe(path)).fileno())))
        except soundfile.LibsndfileError as error:
            raise FileError(f"not readable as audio ({_reason(error)}); pipe WAV") from None
        return _Stream(lambda: sound, sound.samplerate, sound.channels, 0)

    def _find_streams(self, path: Path) -> list[_Stream]:
        # Python opens it: libsndfile stumbles over some names, and hides the system's reason.
        source = Bytes(self._enter(path.open("rb")))
        head = source.at(0, 512)
        self._ffmpeg_runs_left = FREE_FFMPEG_RUNS + source.size // BYTES_PER_FFMPEG_RUN
        # libsndfile would guess a sample rate for a MATLAB file that states none.
        if head.startswith(b"MATLAB") and b"samplerate" not in head:
            raise FileError("is a MATLAB file; give it to `rtrest ir`, or export it as WAV")
        layout = lay_out(source)
        self._warn(*layout.warnings)
        streams, failures = [], []
        for part in layout.parts:
            try:
                streams.append(self._stream(path, source, part, layout.has_tracks))
            except FileError as error:
                failures.append(error)
        if not streams:
            raise failures[0] if failures else self._not_audio("it holds no whole frame")
        if failures:
            self._warn(f"{len(failures)} of the file's {len(layout.parts)} parts cannot be read.")
        if len(streams) > 1:
            self._warn(f"The file is {len(streams)} recordings joined; they are read as one.")
        return streams

    def _stream(self, path: Path, source: Bytes, part: Part, has_tracks: bool) -> _Stream:
        is_all = part == Part(0, source.size)
        reason = "it has several tracks"
        if not has_tracks:
            try:
                stream = _Stream.tried(
                    partial(_open_file, path) if is_all else lambda: _Sound(PartView(source, part))
                )
            except soundfile.LibsndfileError as error:
                reason = _reason(error)
            else:
                ffmpeg.check_track(self._track, 1)
                if stream.channels >= surround.MIN_CHANNELS:
                    head = PartView(source, part).read(HEAD_BYTES) or b""
                    self.centre = surround.centre_in_header(head, stream.channels)
                return stream
        if not source.size:
            raise self._not_audio("it is empty")
        if not ffmpeg.is_installed():
            raise FileError(
                f"not readable as audio ({reason}); M4A, video and their like need ffmpeg: "
                f"install it, or give {self._formats}"
            )
        if not self._ffmpeg_runs_left:
            raise self._not_audio(reason)
        self._ffmpeg_runs_left -= 1
        if not is_all:
            path = self._enter(scratch.copy_of(PartView(source, part)))
        decoded = self._enter(scratch.new_file())
        if (result := ffmpeg.decode(path, decoded, self._track, self._max_s)) is None:
            raise self._not_audio(reason)
        self._warn(*result.warnings)
        self.centre = result.centre
        try:
            return _Stream.tried(partial(_open_file, decoded))
        except soundfile.LibsndfileError as error:
            raise self._not_audio(_reason(error)) from None

    def _not_audio(self, reason: str) -> FileError:
        if any("cut short" in warning for warning in self.warnings):
            return FileError("not readable as audio (it was cut short); copy or export it again")
        return FileError(f"not readable as audio ({reason}); give {self._formats}")

    def _read(self, stream: _Stream, frames: int, before: int) -> Iterator[Floats]:
        done, is_broken = 0, False
        with naming(self.path):
            sound = stream.open()
        is_16_bit = sound.subtype == "PCM_16"
        with sound:
            while not is_broken:
                # NumPy turns 16 bits into floats five times as fast as libsndfile.
                block = np.zeros((frames, stream.channels), np.int16 if is_16_bit else np.float32)
                try:
                    count = len(sound.read(out=block))
                except soundfile.LibsndfileError:  # what came before the fault is in the block
                    count, is_broken = int(block.nonzero()[0].max(initial=-1)) + 1, True
                if not count:
                    break
                done += count
                samples = block[:count].astype(np.float32, copy=False)
                if is_16_bit:
                    samples *= 2**-15
                yield samples
        if is_broken:
            time_s = before / self.sample_rate + done / stream.sample_rate
            self._warn(
                f"The file is damaged or was cut short after {time_s:.1f} s; the rest is left out."
            )
        elif stream.is_flac and done < stream.frames:
            self._warn(CUT_SHORT)

    def _converted(self, stream: _Stream, blocks: Iterator[Floats]) -> Iterator[Floats]:
        """Return a stream's blocks at the first stream's rate, with the widest one's channels."""
        if stream.sample_rate != self.sample_rate:
            blocks = _resampled(blocks, stream, self.sample_rate)
        if stream.channels == self.channels:
            return blocks
        return (block[:, np.arange(self.channels) % stream.channels] for block in blocks)


def _open_file(path: Path) -> _Sound:
    with path.open("rb", buffering=0) as file:
        if os.name != "nt":
            return _Sound(os.dup(file.fileno()))
    # On Windows, libsndfile may use another C runtime than Python, so they cannot share a file
    # descriptor.
    source = Bytes(path.open("rb"))
    return _Sound(PartView(source, Part(0, source.size)))


def _resampled(blocks: Iterator[Floats], stream: _Stream, to_rate: int) -> Iterator[Floats]:
    resampler = soxr.ResampleStream(stream.sample_rate, to_rate, stream.channels)
    yield from map(resampler.resample_chunk, blocks)
    yield resampler.resample_chunk(np.empty((0, stream.channels), np.float32), last=True)


def _reason(error: soundfile.LibsndfileError) -> str:
    return error.error_string.rstrip(".")
