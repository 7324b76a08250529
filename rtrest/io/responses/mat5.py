"""Split a MATLAB file of version 5 to 7 into variables that are safe for SciPy to read.

SciPy allocates whatever a tag claims, and crashes the process on a type that it does not know.
"""

import math
import struct
import zlib
from collections.abc import Iterator

from rtrest.errors import FileError
from rtrest.io.containers.parts import Bytes
from rtrest.io.responses.stored import Budget, damaged

MAX_BYTES = 800_000_000
MAX_ELEMENTS, MAX_DEPTH = 500_000, 32
HEADER_BYTES = 128
MATRIX, COMPRESSED = 14, 15
PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
CELL, STRUCT, OBJECT, CHAR, SPARSE, LAST_NUMERIC = 1, 2, 3, 4, 5, 15  # classes of a matrix
IS_COMPLEX, IS_LOGICAL = 0x800, 0x200
KIND = "a MATLAB file"
TOO_LARGE = f"is over {MAX_BYTES // 10**6} MB, or has too many parts; save the response alone"


def byte_order(source: Bytes) -> str | None:
    """Return `<` or `>`; or None for version 4, which has no header."""
    return {b"IM": "<", b"MI": ">"}.get(source.at(126, 2)) if all(source.at(0, 4)) else None


def variables(source: Bytes, order: str, budget: Budget) -> Iterator[bytes | None]:
    """Yield each variable that can hold numbers as a file of its own, or None if over the budget.

    Strings, dates, tables and other objects are skipped.
    """
    if source.size > MAX_BYTES:
        raise FileError(TOO_LARGE)
    header, checker = source.at(0, HEADER_BYTES), _Checker(order)
    try:
        for matrix in checker.matrices(memoryview(source.at(HEADER_BYTES, source.size)), budget):
            if matrix is None:
                yield None
            else:
                yield b"".join([header, struct.pack(f"{order}2I", MATRIX, len(matrix)), matrix])
    except (struct.error, zlib.error, IndexError):
        raise damaged(KIND) from None


class _Checker:
    """Walks a file's data elements, and raises a FileError at any that is malformed."""

    def __init__(self, order: str) -> None:
        self._order, self._count = order, 0

    def matrices(self, data: memoryview, budget: Budget) -> Iterator[memoryview | None]:
        for kind, body in self._elements(data, padded=False):
            if (size := self._unpacked_size(kind, body)) > min(budget.left_bytes, MAX_BYTES):
                yield None
                continue
            budget.spend(size)
            if kind == COMPRESSED:
                unpacked = memoryview(zlib.decompressobj().decompress(body, size + 8))
                ((kind, body),) = self._elements(unpacked)
            flags = struct.unpack_from(f"{self._order}I", body, 8)[0] if body else 0
            is_numeric = SPARSE < flags & 0xFF <= LAST_NUMERIC and not flags & IS_LOGICAL
            if is_numeric or flags & 0xFF in (CELL, STRUCT):
                self._matrix(body, 0)
                yield body

    def _unpacked_size(self, kind: int, body: memoryview) -> int:
        if kind != COMPRESSED:
            return len(body)
        return struct.unpack(f"{self._order}2I", zlib.decompressobj().decompress(body[:1024], 8))[1]

    def _elements(self, data: memoryview, padded: bool = True) -> Iterator[tuple[int, memoryview]]:
        at = 0
        while at < len(data):
            self._count += 1
            if self._count > MAX_ELEMENTS:
                raise FileError(TOO_LARGE)
            kind, size = struct.unpack_from(f"{self._order}2I", data, at)
            if kind >> 16:  # a small element, whose data is inside its tag
                yield kind & 0xFFFF, data[at + 4 : at + 8]
                size = 0
            elif at + 8 + size > len(data):
                raise damaged(KIND)
            else:
                yield kind, data[at + 8 : at + 8 + size]
            at += 8 + size + -size % 8 * padded

    def _matrix(self, data: memoryview, depth: int) -> None:
        if not (parts := list(self._elements(data))):
            return
        flags, _ = struct.unpack(f"{self._order}2I", parts[0][1])
        kind, inner = flags & 0xFF, [body for what, body in parts if what == MATRIX]
        is_valid = depth < MAX_DEPTH and all(what in {MATRIX, *PLAIN_TYPES} for what, _ in parts)
        if CHAR <= kind <= LAST_NUMERIC:
            needed = 4 + 2 * (kind == SPARSE) + bool(flags & IS_COMPLEX)
            is_valid &= len(parts) == needed and not inner
        if kind in (CELL, STRUCT, OBJECT, CHAR):  # SciPy allocates these from their shape alone
            shape = struct.unpack(f"{self._order}{len(parts[1][1]) // 4}i", parts[1][1])
            is_valid &= len(shape) > 1 and 0 <= math.prod(shape) <= len(data)
        if not is_valid:
            raise damaged(KIND)
        for body in inner:
            self._matrix(body, depth + 1)
