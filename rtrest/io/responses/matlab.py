"""Read MATLAB files, from version 4 to 7.3: find a response and its rate among the variables."""

import io
import math
import re
import struct
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from rtrest.core.audio import MAX_CHANNELS, Floats
from rtrest.errors import FileError
from rtrest.io.containers.parts import Bytes
from rtrest.io.responses import hdf5, mat5
from rtrest.io.responses.stored import Budget, Stored, check_count, damaged, measurement_index
from rtrest.io.responses.variables import MIN_SAMPLES, choose

MAX_VARIABLES, MAX_DEPTH = 10_000, 6
NOT_NUMBERS = ("char", "logical", "sparse", "function", "function_handle", "object", "opaque")
RATE_NAME = re.compile(r"(fs|sr|s?rate|fsamp(le)?|samp(le|ling)?(rate|freq(uency)?))(hz)?")
LEFT_OUT = "Some variables are left out, since they unpack to far more than the file's size."

Variables = dict[str, Floats]


def is_matlab(head: bytes) -> bool:
    if head.startswith(b"MATLAB") or head[124:128] in (b"\0\1IM", b"\1\0MI"):
        return True
    # Version 4 has no signature, so look for a matrix header: the type, the rows, the columns, a
    # flag for complex values, and the name.
    for order, kinds in (("<", range(52)), (">", range(1000, 1052))):
        kind, rows, columns, imaginary, length = struct.unpack_from(f"{order}5i", head.ljust(20))
        if kind in kinds and min(rows, columns) >= 0 and imaginary in (0, 1) and 1 < length < 65:
            return bool(re.fullmatch(rb"\w+\0", head[20 : 20 + length]))
    return False


def read_measurement(path: Path, number: int | None, variable: str | None) -> Stored:
    """Return one measurement. Time is the variable's longest axis, and channels its shortest."""
    variables, is_whole = _load(path)
    if not is_whole and not any(values.size >= MIN_SAMPLES for values in variables.values()):
        raise Budget(path.stat().st_size).exceeded()
    name, others = choose(variables, variable)
    values = np.atleast_1d(variables[name].squeeze())
    values = values.transpose(np.argsort(values.shape, kind="stable"))
    if values.ndim == 1:
        values = values[None, None]
    elif values.ndim == 2:
        values = values[None] if len(values) <= MAX_CHANNELS else values[:, None]
    else:
        values = values.swapaxes(0, 1)
    audio = values[measurement_index(number, len(values))].T
    rate_name, rate = _rate(variables, name)
    said = f"The response is the variable {name}" + f", and its rate is {rate_name}" * bool(rate)
    return Stored(audio, rate, (f"{said}{others}.", *[LEFT_OUT] * (not is_whole)), len(values))


def _rate(variables: dict[str, Floats], response: str) -> tuple[str | None, float | None]:
    """Return the sample rate's name and value, preferring one in the response's own struct.

    Both are None if there is no rate, or if the candidates disagree.
    """
    rates = {
        name: float(values.item())
        for name, values in variables.items()
        if values.size == 1 and RATE_NAME.fullmatch(name.split(".")[-1].lower().replace("_", ""))
    }
    folder = response.rpartition(".")[0]
    rates = {name: hz for name, hz in rates.items() if name.rpartition(".")[0] == folder} or rates
    return next(iter(rates.items())) if len(set(rates.values())) == 1 else (None, None)


def _load(path: Path) -> tuple[Variables, bool]:
    """Return the numeric variables, and whether the budget had room for all of them."""
    with path.open("rb") as stream:
        if (source := Bytes(stream)).at(512, 8) != hdf5.SIGNATURE:
            return _load_before_7_3(source)
    with hdf5.opened(path, mat5.KIND) as file:
        found, variables = _at_most(_in_group(file.root, "", 0)), {}
        for name, dataset in found.items():
            if hdf5.unpacked_bytes(dataset) <= file.budget.left_bytes:
                variables[name] = file.numbers(dataset).T
        return variables, len(variables) == len(found)


def _at_most(items: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    found = {}
    for count, (name, item) in enumerate(items):
        if count == MAX_VARIABLES:
            raise FileError(f"holds over {MAX_VARIABLES} variables; save the response alone")
        if item is not None:
            found[name] = item
    return found


def _in_group(group: Any, prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
    """Yield each member's name and its data set, or None if it is not numeric.

    MATLAB stores structs as groups, which are searched. Cells hold references, which are not
    followed.
    """
    for name in group:
        item = None if name.startswith("#") else hdf5.member(group, name)
        is_data = hdf5.is_numeric(item) and hdf5.text(item, "MATLAB_class") not in NOT_NUMBERS
        yield prefix + name, item if is_data else None
        if hasattr(item, "keys") and depth < MAX_DEPTH:
            yield from _in_group(item, f"{prefix}{name}.", depth + 1)


def _load_before_7_3(source: Bytes) -> tuple[Variables, bool]:
    from scipy.io import matlab

    skipped = []

    def files() -> Iterator[BinaryIO]:
        if order := mat5.byte_order(source):
            for data in mat5.variables(source, order, Budget(source.size)):
                skipped.append(data is None)
                yield from [io.BytesIO(data)] if data else []
        elif sum(math.prod(map(int, one[1])) for one in matlab.whosmat(source.file)) > source.size:
            raise damaged(mat5.KIND)
        else:
            yield source.file

    try:
        with warnings.catch_warnings(action="ignore"):
            variables = _at_most(
                one
                for file in files()
                for name, value in matlab.loadmat(file).items()
                if not name.startswith("__")
                for one in _in_value(name, value, 0)
            )
    except FileError:
        raise
    except Exception:  # SciPy raises many kinds of exception for a bad file
        raise damaged(mat5.KIND) from None
    return variables, not any(skipped)


def _in_value(name: str, value: Any, depth: int) -> Iterator[tuple[str, Floats]]:
    if type(value) is not np.ndarray or depth > MAX_DEPTH:
        return
    if value.dtype.kind in "fiu":
        check_count(value.size)
        yield name, value.astype(np.float32)
    elif value.dtype.names or value.dtype.kind == "O":
        for n, item in enumerate(value.ravel(order="F"), 1):
            if not value.dtype.names:
                yield from _in_value(f"{name}{{{n}}}", item, depth + 1)
            for field in value.dtype.names or ():
                place = f"({n})" * (value.size > 1)
                yield from _in_value(f"{name}{place}.{field}", item[field], depth + 1)
