"""Files that libsndfile cannot read by itself: phones' containers, and WAVs left by a crash."""

import io
import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rtrest.errors import FileError

HEAD_BYTES = 65_536
# By their first bytes. ffmpeg is told which, so that it follows no playlist to another file.
CONTAINERS = {(4, b"ftyp"): "mov", (0, b"\x1aE\xdf\xa3"): "matroska", (0, b"#!AMR"): "amr"}
CONTAINERS |= {(0, b"\xff\xf1"): "aac", (0, b"\xff\xf9"): "aac"}


def container(head: bytes) -> str | None:
    return next(
        (name for (at, magic), name in CONTAINERS.items() if head.startswith(magic, at)), None
    )


@contextmanager
def decoded(path: Path, container: str) -> Iterator[Any]:
    """A temporary file with the sound."""
    if not (ffmpeg := shutil.which("ffmpeg")):
        raise FileError(f"{path}: M4A and its like need ffmpeg; install it, or convert to WAV")
    source = ["-protocol_whitelist", "file", "-f", container, "-i", f"file:{path}"]
    target = ["-vn", "-map_metadata", "-1", "-c:a", "pcm_f32be", "-f", "au", "-"]
    quiet = subprocess.DEVNULL
    with tempfile.TemporaryFile(buffering=0) as file:
        if subprocess.run(
            [ffmpeg, *source, *target], stdin=quiet, stdout=file, stderr=quiet
        ).returncode:
            raise FileError(
                f"{path}: not readable as audio (ffmpeg failed, or the temporary folder is full); "
                "convert it to WAV"
            )
        file.seek(0)
        yield file


def mended_wav(file: Any, head: bytes) -> io.RawIOBase | None:
    """A view with the sizes filled in, if the header has no data and yet samples follow."""
    if head[:4] + head[8:12] != b"RIFFWAVE":
        return None
    at, length = 12, os.fstat(file.fileno()).st_size
    while at + 8 <= len(head) and head[at : at + 4] != b"data":
        size = int.from_bytes(head[at + 4 : at + 8], "little")
        at += 8 + size + size % 2
    finished = int.from_bytes(head[4:8], "little") + 8 == length  # and truly empty
    if head[at + 4 : at + 8] != bytes(4) or length <= at + 8 or finished:
        return None
    riff, data = (min(length - start, 2**32 - 1).to_bytes(4, "little") for start in (8, at + 8))
    return Overlaid(file, b"RIFF" + riff + head[8 : at + 4] + data)


class Overlaid(io.RawIOBase):
    """A file with no name, whose first bytes may be replaced."""

    def __init__(self, file: Any, header: bytes = b"") -> None:
        self._file, self._header = file, header

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        start = self._file.tell()
        count = self._file.readinto(buffer)
        patch = self._header[start : start + count]
        buffer[: len(patch)] = patch
        return count
