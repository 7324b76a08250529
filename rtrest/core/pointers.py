"""Let a kernel reach an array whose address is stored in a record.

An audio callback gets one record of a fixed size. Whatever varies in size, such as a room's
response, is allocated in Python, which stores its address in the record and keeps it alive.
"""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

CACHE_LINE_BYTES = 64


@intrinsic
def pointer(_typing_context: Any, _address: Any) -> Any:
    """Turn an integer address into the pointer that `numba.carray` takes."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], cgutils.voidptr_t)

    return types.voidptr(types.int64), generate


def resident_zeros(count: int, dtype: Any = np.float32) -> np.ndarray:
    """Return zeros that start on a cache line, and that cause no page fault when first used."""
    size = count * np.dtype(dtype).itemsize
    raw = np.full(size + CACHE_LINE_BYTES, 0, np.uint8)  # `np.zeros` would leave the pages unmapped
    start = -raw.ctypes.data % CACHE_LINE_BYTES
    return raw[start : start + size].view(dtype)
