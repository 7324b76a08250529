"""Read pyfar's .far: a ZIP archive with JSON and NumPy arrays for each object that was saved."""

import io
import json
import math
import zipfile
import zlib
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from rtrest.core.audio import Floats
from rtrest.errors import FileError
from rtrest.io.responses import variables
from rtrest.io.responses.stored import (
    FORMATS,
    Budget,
    Stored,
    check_count,
    damaged,
    measurement_index,
)

SIGNATURE = b"PK\x03\x04"
CLASSES = ("$Signal", "$TimeData")
_READ_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, LookupError, TypeError, ValueError)


def read_measurement(path: Path, number: int | None, variable: str | None) -> Stored:
    """Return one measurement of a signal in the archive.

    A signal's last axis is time, and the one before it the channels. Any others index measurements.
    """
    try:
        with zipfile.ZipFile(path) as archive:
            signals = _signals(_Archive(archive, Budget(path.stat().st_size)))
    except (*_READ_ERRORS, ArithmeticError, AttributeError, RuntimeError):
        raise damaged("pyfar's .far") from None
    if not signals:
        raise FileError(f"is a ZIP archive with no pyfar signal in it; give {FORMATS}")
    name, others = variables.choose({name: one[0] for name, one in signals.items()}, variable)
    values, rate = signals[name]
    values = values.reshape(-1, *np.atleast_2d(values).shape[-2:])
    audio = values[measurement_index(number, len(values))].T
    return Stored(audio, rate, (f"The response is the variable {name}{others}.",), len(values))


class _Archive:
    def __init__(self, archive: zipfile.ZipFile, budget: Budget) -> None:
        self._archive, self._budget = archive, budget
        self.names = archive.namelist()

    def read(self, name: str) -> bytes:
        entry = self._archive.getinfo(name)
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError  # pyfar writes no other, and zipfile unpacks them without a limit
        self._budget.spend(entry.file_size)
        with self._archive.open(entry) as file:
            return file.read(entry.file_size)

    def array(self, reference: list[str]) -> np.ndarray:
        """Return a view of the stored bytes. `np.load` would allocate what the header claims."""
        stream = io.BytesIO(data := self.read(reference[1]))
        is_first_version = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, is_fortran, dtype = read_header(stream)
        check_count(math.prod(shape))
        values = np.frombuffer(data, dtype, math.prod(shape), stream.tell())
        return values.reshape(shape, order="F" if is_fortran else "C")


def _signals(archive: _Archive) -> dict[str, tuple[Floats, float]]:
    """Return the samples and the rate of each real signal, by name."""
    signals = {}
    for entry in archive.names:
        name, _, kind = entry.rpartition("/")
        if kind not in CLASSES:
            continue
        fields = json.loads(archive.read(entry))
        values = archive.array(fields["_data"])
        if fields.get("_domain") == "freq" and not fields.get("_complex"):
            values = np.fft.irfft(values, 2 * values.shape[-1] - 2 + fields["_n_samples"] % 2)
        if (rate := fields.get("_sampling_rate")) is None:
            times_s = archive.array(fields["_times"]).tolist()
            rate = (len(times_s) - 1) / (times_s[-1] - times_s[0])
        if values.dtype.kind in "fiu":
            # A NumPy scalar is stored as its type and its value.
            rate = float(rate[1] if isinstance(rate, list) else rate)
            with np.errstate(over="ignore"):
                signals[name] = values.astype(np.float32), rate
    return signals
