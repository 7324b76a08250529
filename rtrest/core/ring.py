"""A ring buffer of audio frames, with one writer that never waits for its readers.

Playback uses it between its threads and its callbacks. A kernel finds a ring by its `address`.
"""

import numba
import numpy as np

from rtrest.core.atomics import fence, load
from rtrest.core.audio import Floats
from rtrest.core.jit import kernel, kernel_part
from rtrest.core.pointers import pointer, resident_zeros

HEADER = np.dtype([("written", "i8"), ("frames", "i8"), ("channels", "i8"), ("samples", "i8")])


class Ring:
    """Holds at least the latest `frames` frames. Frames are counted from the first one written."""

    def __init__(self, frames: int, channels: int) -> None:
        frames = 1 << (frames - 1).bit_length()  # a power of two, so a bit mask wraps the index
        self._samples = resident_zeros(frames * channels).reshape(frames, channels)
        self.header = np.array([(0, frames, channels, self._samples.ctypes.data)], HEADER)
        self.address: int = self.header.ctypes.data

    @property
    def written(self) -> int:
        """The number of frames written so far. Their samples are visible to the calling thread."""
        return load(self.header["written"])

    def write(self, block: Floats) -> None:
        """Append frames × channels."""
        write(self.address, np.ascontiguousarray(block, np.float32))

    def read(self, start: int, stop: int) -> Floats:
        """Return a copy of these frames. The caller must know that they are not overwritten."""
        return self._samples.take(np.arange(start, stop) % len(self._samples), axis=0)


@kernel_part
def opened(address: int) -> tuple[np.ndarray, Floats]:
    """Return the header, as an array of one, and the samples of the ring at an address."""
    header = numba.carray(pointer(address), 1, HEADER)
    shape = header[0].frames, header[0].channels
    return header, numba.carray(pointer(header[0].samples), shape, np.float32)


@kernel
def write(address: int, block: Floats) -> None:
    """Append frames × channels to the ring at an address."""
    headers, samples = opened(address)
    header = headers[0]
    for n in range(len(block)):
        at = (header.written + n) & (header.frames - 1)
        for channel in range(header.channels):
            samples[at, channel] = block[n, channel]
    fence()
    header.written += len(block)
