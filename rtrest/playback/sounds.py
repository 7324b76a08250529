"""The sounds that a source can play: files, arrays, inputs, a program's blocks, the computer's."""

from collections.abc import Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from rtrest.core.audio import MAX_CHANNELS, Floats, as_frames, check_rate
from rtrest.core.channel_layout import MAX_SPEAKERS, MONO, STEREO, UNNAMED, Layout
from rtrest.dsp import downmix
from rtrest.errors import FileError, UsageError, naming
from rtrest.io.decoding.parts import PartFile
from rtrest.io.reader import AudioReader
from rtrest.io.scratch import is_pipe
from rtrest.reverb.offline import without_spikes
from rtrest.reverb.source import MAX_SOURCES

BUILT_IN_FOLDER = Path(__file__).with_name("built_in")
BUILT_IN = {name: BUILT_IN_FOLDER / f"{name}.flac" for name in ("sample", "bell", "woodblock")}
SAMPLE_PATH = BUILT_IN["sample"]
BLOCK_S = 0.25
STREAM_MARGIN_S, MAX_BLOCK_S = 0.02, 1.0  # for a program's blocks: the jitter to allow for at first
CLIP = MAX_SOURCES  # the slot after those of the sources plays a binaural clip
CLIP_PEAK, CLIP_FADE_S = 0.25, 0.005
MAX_KEPT_S = 8.0  # a file up to this long is kept in memory, so that it starts and loops cheaply
NAN = "The file holds NaN or infinite samples, which are silenced; export it again."


@dataclass(frozen=True)
class Input:
    """A channel of an input device, counted from 1, or a left and a right one.

    With neither, it is the device's own layout, which is the first two channels for most.
    """

    device: str | None = None
    channel: int | None = None
    right_channel: int | None = None

    def __post_init__(self) -> None:
        _check_channel(self.channel)

    @property
    def name(self) -> str:
        device = self.device or "the default input"
        return f"channel {self.channel} of {device}" if self.channel else device


@dataclass(frozen=True)
class SystemSound:
    """All that other programs play to the computer's default output."""

    name = "the computer's sound"


class ReplacedError(FileError):
    """A file that holds another sound now than when it was opened."""


class Recording:
    """A file or an array, or one `channel` of it, counted from 1. A long file is streamed."""

    def __init__(self, name: str, path: Path | None, channel: int | None) -> None:
        _check_channel(channel)
        self.name = f"channel {channel} of {name}" if channel else name
        self.path, self.channel = path, channel
        self.sample_rate: int
        self.layout: Layout  # of the channels that are played
        self.frames = 0  # 0 while the length is unknown
        self.samples: Floats | None = None  # frames × channels, if it is all in memory
        self.is_pipe = self._has_nan = False
        self._reader: AudioReader | None = None

    @classmethod
    def of_array(
        cls, audio: ArrayLike, sample_rate: int, channel: int | None = None, speakers: bool = False
    ) -> "Recording":
        """Return an array as a sound. Only loudspeakers, or a `channel`, take over two channels."""
        frames = _checked_frames(audio, MAX_SPEAKERS if speakers or channel else 2)
        if not len(frames):
            raise UsageError("the sound holds no samples")
        recording = cls("an array", None, channel)
        recording.sample_rate, recording.frames = check_rate(sample_rate), len(frames)
        recording._choose_layout((UNNAMED,) * frames.shape[1])
        recording.samples = recording._cleaned(frames).copy()
        return recording

    @classmethod
    def of_file(cls, path: str | PathLike[str], channel: int | None = None) -> "Recording":
        path = located(path)
        recording = cls("the built-in sound" if path == SAMPLE_PATH else path.name, path, channel)
        recording._open(path)
        return recording

    @property
    def warnings(self) -> list[str]:
        """What is wrong with the file, as far as it has been read."""
        found = [
            *(self._reader.warnings if self._reader else ()),
            *([NAN] if self._has_nan else ()),
        ]
        return [f"{self.path}: {warning}" for warning in found]

    def refresh(self) -> None:
        """Open a streamed file again if it has been replaced."""
        if self.path and self._was_replaced():
            self._open(self.path)

    def blocks(self) -> Iterator[Floats]:
        """Yield the recording once from its start, as frames × channels."""
        size, frames = round(BLOCK_S * self.sample_rate), 0
        if self.samples is not None:
            yield from np.split(self.samples, range(size, len(self.samples), size))
            return
        assert self._reader
        blocks = self._reader.blocks(size)
        # The reader would take another file's bytes for samples of the old rate and format.
        while not self._was_replaced():
            if (block := next(blocks, None)) is None:
                break
            frames += len(block)
            yield self._cleaned(block)
        else:
            raise ReplacedError(f"{self.path}: was replaced while it played; play it again")
        if not frames:
            raise FileError(f"{self.path}: holds no samples; play another file")

    def close(self) -> None:
        if self._reader:
            self._reader.__exit__()

    def _open(self, path: Path) -> None:
        reader = AudioReader(path)
        self._choose_layout(reader.layout)
        self.sample_rate, self.frames, self._has_nan = reader.sample_rate, reader.frames, False
        with naming(path):
            self._reader, self.is_pipe = reader, is_pipe(path)
            self._size = 0 if self.is_pipe else path.stat().st_size
            self._fingerprint = b"" if self.is_pipe else _fingerprint(path, self._size)
        if 0 < reader.frames <= MAX_KEPT_S * reader.sample_rate:
            self.samples = np.concatenate(list(self.blocks()))
            self.frames = len(self.samples)
            self.close()

    def _choose_layout(self, layout: Layout) -> None:
        if self.channel and self.channel > len(layout):
            raise UsageError(f"there is no {self.name}; choose from 1 to {len(layout)}")
        self.layout = MONO if self.channel else layout

    def _cleaned(self, frames: Floats) -> Floats:
        picked = frames[:, [self.channel - 1]] if self.channel else frames
        self._has_nan |= not np.isfinite(picked).all()
        return without_spikes(picked)

    def _was_replaced(self) -> bool:
        if self.path is None or self.is_pipe or self.samples is not None:
            return False
        try:
            return _fingerprint(self.path, self._size) != self._fingerprint
        except OSError:  # a deleted file plays on to its end, and the reader then says so
            return False


class BlockStream:
    """A live sound that a program writes block by block, by its own clock."""

    name = "a program's sound"

    def __init__(self, sample_rate: int) -> None:
        from rtrest.playback.jitter_buffer import JitterBuffer

        self.buffer = JitterBuffer(check_rate(sample_rate), 1, STREAM_MARGIN_S)
        self._downmix = downmix.new_state(sample_rate, STEREO)

    def write(self, block: ArrayLike) -> None:
        """Append frames × one or two channels, without waiting."""
        frames, record = _checked_frames(block, 2), self.buffer.record
        if (block_s := len(frames) / self.buffer.sample_rate) > MAX_BLOCK_S:
            raise UsageError(
                f"a block lasts {MAX_BLOCK_S:g} s at most, not {block_s:.2f} s; "
                "send shorter ones, or give a whole sound to play()"
            )
        record["longest_block_s"] = max(record["longest_block_s"], block_s)
        mono = np.empty(len(frames), np.float32)
        downmix.process(self._downmix, without_spikes(frames).take([0, -1], axis=1), mono)
        self.buffer.ring.write(mono[:, None])


Sound = Recording | Input | SystemSound | BlockStream


def clip_of(ears: Floats, sample_rate: int, peak: float | None = None) -> Recording:
    """Return frames × 2 as a faded sound, scaled to put `peak`, or its own, at −12 dBFS."""
    steps = np.arange(len(ears))
    fade = np.minimum(np.minimum(steps, steps[::-1]) / (CLIP_FADE_S * sample_rate), 1)
    scaled = ears * fade[:, None] * CLIP_PEAK / (peak or np.abs(ears).max() or 1)
    return Recording.of_array(scaled, sample_rate)


def located(name: str | PathLike[str], folder: Path = Path()) -> Path:
    """Return the file of that name in a folder, or else the built-in sound of that name."""
    path = folder / name
    return BUILT_IN[str(name)] if str(name) in BUILT_IN and not path.is_file() else path


def _check_channel(channel: object) -> None:
    number = 1 if channel is None else channel
    if not isinstance(number, int | np.integer) or not 1 <= number <= MAX_CHANNELS:
        raise UsageError(f"channels are counted from 1, so there is no channel {number!r:.60}")


def _checked_frames(audio: ArrayLike, most_channels: int) -> Floats:
    frames = as_frames(audio)
    if frames.shape[1] > most_channels:
        raise UsageError(f"a sound is frames × 1 to {most_channels} channels, not {frames.shape}")
    if not np.isfinite(frames).all():
        raise UsageError("the sound holds NaN or infinite samples; replace them with zeros")
    return frames


def _fingerprint(path: Path, size: int) -> bytes:
    """Return some of a file's first `size` bytes: those of a WAV's format, its middle and its end.

    Unlike its time of change, they stay the same while a recorder appends to it.
    """
    with PartFile(path) as file:
        return file.at(8, 32) + file.at(size // 2, min(size // 2, 4096)) + file.at(size - 16, 16)
