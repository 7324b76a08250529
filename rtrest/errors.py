"""The errors that rtrest raises on purpose. Each message is one line: the cause, then the cure."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real
from typing import cast

# Control characters, line breaks, right-to-left overrides, and bytes that were not valid Unicode.
UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


class RtrestError(Exception):
    """The base class of every error that rtrest raises on purpose.

    Its message is one line, which names the cause and the cure.

    Examples
    --------
    >>> import rtrest
    >>> try:
    ...     rtrest.Settings(up_db=0)
    ... except rtrest.RtrestError as error:
    ...     print(error)
    up_db must be a number from 1 to 80 dB, not 0
    """


class UsageError(RtrestError, ValueError):
    """A setting, an option or an argument that cannot be used."""


class FileError(RtrestError):
    """A file that cannot be read or written."""


class NotAResponseError(RtrestError, ValueError):
    """Audio that cannot be taken for an impulse response."""


class DeviceError(RtrestError):
    """An audio device or a network port that cannot be used."""


def check_range(name: str, value: object, low: float, high: float, unit: str = "") -> None:
    """Raise a UsageError unless `value` is a number from `low` to `high`."""
    if not isinstance(value, Real) or not low <= cast(float, value) <= high:
        limits = f"{low:.10g} to {high:.10g} {unit}".rstrip()
        raise UsageError(f"{name} must be from {limits}, not {value!r:.60}")


def cause(error: OSError) -> str:
    """Return the system's reason, without the number and the path that `str` puts around it."""
    if isinstance(error, FileNotFoundError):  # Windows has several wordings for it
        return "no such file or directory"
    return (error.strerror or str(error)).lower()


@contextmanager
def naming(file: object) -> Iterator[None]:
    """Turn an error in reading a file into a FileError that starts with the file's name."""
    try:
        yield
    except OSError as error:
        raise FileError(f"{file}: {cause(error)}; check the path") from None
    except FileError as error:
        raise FileError(f"{file}: {error}") from None


@contextmanager
def plain_interrupts() -> Iterator[None]:
    """Raise KeyboardInterrupt where numba has turned a Ctrl-C in a kernel into another error."""
    try:
        yield
    except Exception as error:
        earlier: BaseException | None = error
        while earlier := earlier and (earlier.__cause__ or earlier.__context__):
            if isinstance(earlier, KeyboardInterrupt):
                raise KeyboardInterrupt from None
        raise


def printable(text: object) -> str:
    """Spell out control characters, so that a file or device name cannot steer a terminal.

    Everything else stays as it was typed: spaces of every kind, joiners, and emoji.
    """
    return UNSAFE.sub(lambda found: repr(found[0])[1:-1], str(text))
