"""Describe a file as parts, each of which a decoder can read as a file of its own."""

import io
import os
import re
from dataclasses import dataclass, field
from typing import Any, BinaryIO

from rtrest.errors import FileError

MAX_PARTS = 10_000
SEARCH_BYTES, LONGEST_MARK = 1 << 18, 64

CUT_SHORT = "The file was cut short; it is read as far as it goes."


@dataclass(frozen=True)
class Part:
    """One stream: `header`, and then the file from `start` to `stop`."""

    start: int
    stop: int
    header: bytes = b""


@dataclass
class Layout:
    """The parts of a file, in order, and the warnings about its structure."""

    parts: list[Part] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    has_tracks: bool = False  # whether it has parallel tracks, which only ffmpeg can separate

    def add(self, part: Part) -> None:
        if len(self.parts) == MAX_PARTS:
            raise FileError(f"made of over {MAX_PARTS} pieces; convert it to WAV")
        self.parts.append(part)

    def warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)


class Bytes:
    """Random access to an open file."""

    def __init__(self, file: BinaryIO) -> None:
        self.file, self.size = file, os.fstat(file.fileno()).st_size

    def at(self, start: int, count: int) -> bytes:
        if start >= self.size:
            return b""
        self.file.seek(start)
        return self.file.read(count)

    def number(self, start: int, count: int, order: Any = "big") -> int:
        return int.from_bytes(self.at(start, count), order)

    def find(self, mark: bytes, start: int) -> int:
        """Return where a regular expression next matches, or else the file's end."""
        pattern, count = re.compile(mark, re.DOTALL), 4096
        while start < self.size:
            if found := pattern.search(self.at(start, count + LONGEST_MARK)):
                return start + found.start()
            start, count = start + count, min(2 * count, SEARCH_BYTES)
        return self.size

    def after_tags(self, start: int) -> int:
        """Return the place after any ID3v2 tags, which are put before all kinds of audio."""
        while len(tag := self.at(start, 10)) == 10 and tag[:3] == b"ID3" and max(tag[6:]) < 128:
            size = sum(byte << 7 * (3 - n) for n, byte in enumerate(tag[6:]))
            start += 10 + size + 10 * bool(tag[5] & 0x10)
        return min(start, self.size)


class PartView(io.RawIOBase):
    """A file-like object that reads one part as if it were a whole file."""

    def __init__(self, source: Bytes, part: Part) -> None:
        self._source, self._part, self._at = source, part, 0
        self._size = len(part.header) + part.stop - part.start

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = max((0, self._at, self._size)[whence] + offset, 0)
        return self._at

    def readinto(self, buffer: Any) -> int:
        count = max(min(len(buffer), self._size - self._at), 0)
        data = self._part.header[self._at : self._at + count]
        if len(data) < count:
            start = self._part.start + self._at + len(data) - len(self._part.header)
            data += self._source.at(start, count - len(data))
        buffer[: len(data)] = data
        self._at += len(data)
        return len(data)
