"""Read numbers and text from HDF5, which is what SOFA and MATLAB 7.3 files are made of.

Links are not followed and plug-ins are not loaded. A `Budget` limits how much is unpacked.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from rtrest.core.audio import Floats
from rtrest.errors import FileError
from rtrest.io.responses.stored import Budget, check_count, damaged

SIGNATURE = b"\x89HDF\r\n\x1a\n"
BUILT_IN_FILTERS = {1, 2, 3, 4, 5, 6, 32000}  # any other makes HDF5 look for a plug-in
# However small a chunk is, finding it takes about as long as unpacking this many bytes.
CHUNK_OVERHEAD_BYTES = 1000
CHUNKS_AT_ONCE = 4096  # HDF5 keeps some kilobytes for each chunk of one read

Index = int | slice


class File:
    """An open HDF5 file. `root` is its top group."""

    def __init__(self, root: Any, file_bytes: int) -> None:
        self.root, self.budget = root, Budget(file_bytes)

    def numbers(self, dataset: Any, *index: Index, dtype: type = np.float32) -> Floats:
        """Return a data set, or a part of it. Each index is an integer or `slice(None)`."""
        settings = dataset.id.get_create_plist()
        if dataset.is_virtual or settings.get_external_count():
            raise FileError(
                "keeps its data in another file, which is not followed; export it whole"
            )
        if {settings.get_filter(n)[0] for n in range(settings.get_nfilters())} - BUILT_IN_FILTERS:
            raise FileError("is compressed by a plug-in; save it with gzip, or uncompressed")
        index = _for_every_axis(dataset, index)
        axes = [axis for axis, one in enumerate(index) if isinstance(one, slice)]
        check_count(math.prod(dataset.shape[axis] for axis in axes))
        self.budget.spend(unpacked_bytes(dataset, *index))
        values: Floats = np.empty([dataset.shape[axis] for axis in axes], dtype)
        converted = dataset.astype(dtype)
        for slab in _slabs(dataset, axes):
            source = tuple(slab.get(axis, one) for axis, one in enumerate(index))
            values[tuple(slab[axis] for axis in axes)] = converted[source]
        return values


@contextmanager
def opened(path: Path, kind: str) -> Iterator[File]:
    """Open a file, and turn whatever HDF5 raises into an error that names the `kind` of file."""
    import h5py

    with path.open("rb") as stream:
        try:
            with h5py.File(stream) as root:
                yield File(root, path.stat().st_size)
        except (OSError, KeyError, RuntimeError, ValueError, TypeError, OverflowError):
            raise damaged(kind) from None


def member(group: Any, name: str) -> Any:
    """Return a group's member, or None if it is missing or only a link."""
    import h5py

    return group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None


def is_numeric(item: Any) -> bool:
    return getattr(item, "shape", None) is not None and item.dtype.kind in "fiu"


def text(item: Any, name: str) -> str:
    """Return a text attribute, or an empty string."""
    value = None if item is None else item.attrs.get(name)
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return value if isinstance(value, str) else ""


def unpacked_bytes(dataset: Any, *index: Index) -> int:
    """Return the bytes that reading a part unpacks. HDF5 always unpacks a chunk whole."""
    item_bytes = max(dataset.dtype.itemsize, 4)
    whole = [isinstance(one, slice) for one in _for_every_axis(dataset, index)]
    if not dataset.chunks:
        return item_bytes * math.prod(n for n, w in zip(dataset.shape, whole, strict=True) if w)
    sides = zip(dataset.shape, dataset.chunks, whole, strict=True)
    chunks = math.prod(-(-size // chunk) for size, chunk, is_whole in sides if is_whole)
    return chunks * max(item_bytes * math.prod(dataset.chunks), CHUNK_OVERHEAD_BYTES)


def _for_every_axis(dataset: Any, index: tuple[Index, ...]) -> tuple[Index, ...]:
    return (*index, *[slice(None)] * (len(dataset.shape) - len(index)))


def _slabs(dataset: Any, axes: list[int]) -> Iterator[dict[int, slice]]:
    """Yield slices of these axes that cover them, each of at most CHUNKS_AT_ONCE chunks."""
    steps, room = {}, CHUNKS_AT_ONCE
    for axis in reversed(axes):
        chunk = max((dataset.chunks or dataset.shape)[axis], 1)
        count = max(min(-(-dataset.shape[axis] // chunk), room), 1)
        steps[axis], room = count * chunk, room // count
    counts = [-(-dataset.shape[axis] // step) for axis, step in steps.items()]
    for place in np.ndindex(*counts):
        yield {
            axis: slice(at * step, (at + 1) * step)
            for (axis, step), at in zip(steps.items(), place, strict=True)
        }
