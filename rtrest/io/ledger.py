"""Keep track of the files that a command reads and writes, so that no input becomes an output.

The readers note each file that they open, and `outfile` each that is going to be written. Whichever
use of a file comes second is refused. Outside `guarding_inputs` nothing is noted, so a Python
program is free to replace a file that it has read earlier.
"""

import os
import stat
import unicodedata
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

from rtrest.errors import UsageError

STANDARD_INPUT = "-"


@dataclass(eq=False)
class Ledger:
    # Under each of their `_keys`: the inputs' names, and whether each may be saved again.
    inputs: dict[Hashable, dict[str, bool]] = field(default_factory=dict)
    unwritten: dict[Path, bool] = field(default_factory=dict)  # whether each may replace a file


# All threads share these, since the panel reads files in the background.
_ledgers: list[Ledger] = []


@contextmanager
def guarding_inputs() -> Iterator[None]:
    """Treat the block as one command. A block within another belongs to the outer one."""
    _ledgers.append(ledger := Ledger())
    try:
        yield
    finally:
        _ledgers.remove(ledger)


def current() -> Ledger:
    return next(iter(_ledgers), Ledger())


def note_inputs(*names: str | PathLike[str], is_document: bool = False) -> None:
    """Protect files that are read. A document, such as a preset, may still be saved as one."""
    ledger = current()
    for output in list(ledger.unwritten):
        refuse_same_file(output, names)
    for name in [os.fspath(one) for one in names]:
        for key in _keys(0 if name == STANDARD_INPUT else name):
            ledger.inputs.setdefault(key, {})[name] = is_document


def refuse_input(output: Path, is_document: bool = False) -> None:
    for key in _keys(output):
        inputs = current().inputs.get(key, {}).copy()
        refuse_same_file(output, (name for name in inputs if not (is_document and inputs[name])))


def _keys(path: str | PathLike[str] | int) -> tuple[Hashable, Hashable]:
    """Return the file's identity, and its place, which holds if another program saves it anew."""
    return identity(path), os.path.realpath(str(path)).casefold()


def refuse_same_file(output: Path, others: Iterable[str | PathLike[str]]) -> None:
    own = identity(output)
    for other in others:
        if own == identity(0 if str(other) == STANDARD_INPUT else other):
            is_same_name = str(Path(other)) == str(output)  # Windows' paths ignore letter case
            twice = "is named twice" if is_same_name else f"is the same file as {other}"
            raise UsageError(f"{output}: {twice} in this command; give the output its own name")


def identity(path: str | PathLike[str] | int) -> Hashable:
    """Return a key that all names of a file share: its links, and other letter cases."""
    real = Path(os.path.realpath(str(path)))
    try:
        status = os.fstat(path) if isinstance(path, int) else real.stat()
    except (OSError, ValueError):  # it does not exist yet; its file system may ignore case
        folder = real if real.parent == real else identity(real.parent)
        return folder, unicodedata.normalize("NFC", real.name).casefold()
    # Some network file systems give every file the inode number 0.
    numbered = status.st_ino and not stat.S_ISCHR(status.st_mode)
    return (status.st_dev, status.st_ino) if numbered else real
