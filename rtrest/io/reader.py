"""Read all the audio in a file, block by block. Every command reads its audio through this."""

from collections.abc import Iterator
from contextlib import ExitStack
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Self

import numpy as np
import soxr
from soundfile import LibsndfileError

from rtrest.core.audio import MAX_CHANNELS, Floats, check_rate
from rtrest.core.channel_layout import UNNAMED
from rtrest.errors import FileError, UsageError, naming
from rtrest.io import scratch
from rtrest.io.decoding import CUT_SHORT, DAMAGED, Stream, check_track, sndfile
from rtrest.io.decoding.parts import Part, PartFile, split

MAX_PARTS, MAX_BAD_PARTS = 10_000, 20
MIN_SURROUND_CHANNELS = 5  # a file with fewer is more often a recorder's tracks than a soundtrack


class AudioReader:
    """An open audio file, or standard input for `-`. Use it in a `with` statement.

    A pipe is decoded as its data arrives, which suits WAV. With `whole`, it is first copied to its
    end, and can then hold any format. Errors call the file `name`, and suggest `formats`. The
    attribute `layout` names the channels, as far as the file does. `centre` is the number of a
    surround track's centre channel, counted from 1, or None. With `whole`, the file or the pipe's
    copy is at `on_disk`.
    """

    def __init__(
        self,
        path: str | PathLike[str],
        *,
        track: int | None = None,
        whole: bool = False,
        name: str | None = None,
        formats: str = "WAV, FLAC, MP3, M4A or a video",
    ) -> None:
        if track is not None and (not isinstance(track, Integral) or track < 1):
            raise UsageError(f"tracks are counted from 1, so there is no track {track!r:.60}")
        self.path = Path(name or path)
        self.warnings: list[str] = []
        self._track, self._formats = track, formats
        with ExitStack() as stack, naming(self.path):
            if whole or not scratch.is_pipe(path):
                self.on_disk = stack.enter_context(scratch.on_disk(path))
                self._streams = self._file_streams(self.on_disk)
            else:
                self._streams = [self._pipe_stream(path)]
            try:
                self.sample_rate, *_ = (check_rate(one.sample_rate) for one in self._streams)
            except UsageError as error:
                raise FileError(str(error)) from None
            widest = max(self._streams, key=lambda stream: stream.channels)
            self.channels = widest.channels
            if self.channels > MAX_CHANNELS:
                raise FileError(f"over {MAX_CHANNELS} channels; extract the ears first")
            is_named = len(widest.layout) == self.channels
            self.layout = widest.layout if is_named else (UNNAMED,) * self.channels
            is_surround = self.channels >= MIN_SURROUND_CHANNELS and "FC" in self.layout
            self.centre = self.layout.index("FC") + 1 if is_surround else None
            self.frames = sum(s.frames * self.sample_rate // s.sample_rate for s in self._streams)
            self._resources = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def blocks(self, frames: int) -> Iterator[Floats]:
        """Yield float32 blocks, frames × channels, from the start. Damage gets a warning."""
        rest = np.empty((0, self.channels), np.float32)
        with naming(self.path):
            for stream in self._streams:
                for block in _resampled(stream, self.sample_rate, frames):
                    if stream.channels < self.channels:
                        block = block[:, np.arange(self.channels) % stream.channels]
                    rest = np.concatenate([rest, block]) if len(rest) else block
                    while len(rest) >= frames:
                        yield rest[:frames]
                        rest = rest[frames:]
        if len(rest):
            yield rest

    def _warn(self, warning: str) -> None:
        same = (CUT_SHORT, DAMAGED) if warning in (CUT_SHORT, DAMAGED) else (warning,)
        if not any(old in same for old in self.warnings):
            self.warnings.append(warning)

    def _pipe_stream(self, path: str | PathLike[str]) -> Stream:
        check_track(self._track, 1)
        try:
            with scratch.open_pipe(path) as pipe:
                return sndfile.open_pipe(pipe, self._warn)
        except LibsndfileError as error:
            raise FileError(f"not readable as audio ({_reason(error)}); pipe WAV") from None

    def _file_streams(self, path: Path) -> list[Stream]:
        streams, failures = [], []
        with PartFile(path) as file:
            # libsndfile would guess a sample rate for a MATLAB file that states none.
            if file.match(rb"MATLAB(?!.*samplerate)", 0, 512):
                raise FileError("is a MATLAB file; give it to `rtrest ir`, or export it as WAV")
            for part in split(file, self._warn):
                try:
                    streams.append(self._stream(path, part))
                except FileError as error:
                    failures.append(error)
                if len(streams) > MAX_PARTS or len(failures) > MAX_BAD_PARTS + len(streams):
                    raise self._not_audio("it is made of too many pieces")
        if not streams:
            raise failures[0] if failures else self._not_audio("it is empty")
        if failures:
            self._warn(
                f"{len(failures)} of the file's {len(streams + failures)} parts cannot be read."
            )
        if len(streams) > 1:
            self._warn(f"The file is {len(streams)} recordings joined; they are read as one.")
        return streams

    def _stream(self, path: Path, part: Part) -> Stream:
        try:
            stream, reason = sndfile.open_stream(path, part, self._warn), "it cannot be decoded"
        except LibsndfileError as error:
            stream, reason = None, _reason(error)
        if stream:
            check_track(self._track, 1)
            if stream.channels <= 2:
                return stream
        from rtrest.io.decoding import ffmpeg

        if stream:
            return stream._replace(layout=ffmpeg.layout_as_stored(path, part))
        if stream := ffmpeg.open_stream(path, part, self._track, self._warn):
            return stream
        raise self._not_audio(reason)

    def _not_audio(self, reason: str) -> FileError:
        if CUT_SHORT in self.warnings:
            return FileError("not readable as audio (it was cut short); copy or export it again")
        return FileError(f"not readable as audio ({reason}); give {self._formats}")


def _resampled(stream: Stream, to_rate: int, frames: int) -> Iterator[Floats]:
    if stream.sample_rate == to_rate:
        yield from stream.blocks(frames)
        return
    resampler = soxr.ResampleStream(stream.sample_rate, to_rate, stream.channels)
    yield from map(resampler.resample_chunk, stream.blocks(frames))
    yield resampler.resample_chunk(np.empty((0, stream.channels), np.float32), last=True)


def _reason(error: LibsndfileError) -> str:
    return error.error_string.rstrip(".")
