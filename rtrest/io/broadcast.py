"""Carry a broadcast WAV's `bext` and `iXML` chunks into a file that is made from it.

An editor places a clip on the timeline by the time reference in `bext` (EBU Tech 3285), and finds
its scene and take in `iXML`. libsndfile drops `iXML`, so the chunks are copied as bytes.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import BinaryIO, cast

from rtrest.errors import naming
from rtrest.io import scratch
from rtrest.io.decoding.parts import MAX_CHUNKS, Part, PartFile

WAV = rb"(?:RIFF|RF64|BW64)....WAVE"
KEPT = (b"bext", b"iXML")
MAX_CHUNK_BYTES = 2**24  # a larger size is damage
# The places of two fields in `bext`. From version 2 on, it has five figures of loudness.
VERSION, LOUDNESS, UNKNOWN_LOUDNESS = slice(346, 348), slice(412, 422), b"\xff\x7f" * 5
# RF64 keeps the sizes of the file and of its samples in its first chunk.
RF64_FILE_SIZE, RF64_DATA_SIZE = slice(20, 28), slice(28, 36)

Chunks = Mapping[bytes, bytes]  # each one's body, by its name


def read_chunks(path: Path) -> Chunks:
    """Return those of `bext` and `iXML` that a file has."""
    bodies = {}
    with naming(path):
        if scratch.is_pipe(path):
            return {}
        with PartFile(path) as file:
            for name, start, size in _chunks(file):
                if name in KEPT and size <= min(MAX_CHUNK_BYTES, file.size - start):
                    bodies[name] = bytearray(file.at(start, size))
    bext = bodies.get(b"bext", bytearray())
    if len(bext) >= LOUDNESS.stop and int.from_bytes(bext[VERSION], "little") >= 2:
        bext[LOUDNESS] = UNKNOWN_LOUDNESS  # the new file's sound is another
    return {name: bytes(body) for name, body in bodies.items()}


def with_chunks(wav: Path, chunks: Chunks) -> BinaryIO:
    """Open a WAV file that libsndfile has written, as if it had `chunks` before its format."""
    with PartFile(wav) as file:
        cut = next(start - 8 for name, start, _ in _chunks(file) if name == b"fmt ")
        header, size = bytearray(file.at(0, cut)), file.size
    is_rf64 = header.startswith(b"RF64")
    for name, body in chunks.items():
        if is_rf64 and len(body) % 2:  # libsndfile stumbles over a pad byte there
            body += b" "
        header += name + len(body).to_bytes(4, "little") + body + bytes(len(body) % 2)
    field = RF64_FILE_SIZE if is_rf64 else slice(4, 8)
    header[field] = (len(header) + size - cut - 8).to_bytes(field.stop - field.start, "little")
    return cast(BinaryIO, PartFile(wav, Part(cut, size, bytes(header))))


def _chunks(file: PartFile) -> Iterator[tuple[bytes, int, int]]:
    """Yield the name, the start and the size of each chunk's body, if the file is a WAV."""
    at = 12 if file.match(WAV, 0) else file.size
    for _ in range(MAX_CHUNKS):
        if len(header := file.at(at, 8)) < 8:
            return
        name, size = header[:4], int.from_bytes(header[4:], "little")
        if name == b"data" and file.match(rb"ds64", 12):
            size = int.from_bytes(file.at(0, RF64_DATA_SIZE.stop)[RF64_DATA_SIZE], "little")
        yield name, at + 8, size
        at += 8 + size
        if size % 2 and not file.match(rb"[A-Za-z]", at):  # some writers forget this pad byte
            at += 1
