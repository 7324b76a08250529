"""Results go to standard output, and everything else to standard error."""

import io
import json
import logging
import os
import sys
from collections.abc import Mapping
from typing import Any

from rtrest.errors import printable


def say(text: object) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def complain(error: object) -> None:
    say(f"rtrest: {error}")


def show(text: str) -> None:
    print(printable(text), flush=True)


def show_json(fields: Mapping[str, Any]) -> None:
    print(json.dumps(fields, allow_nan=False), flush=True)


def tolerate_any_text() -> None:
    """A file name must not crash a terminal that cannot show it."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


class ConsoleLog(logging.Handler):
    """One line for each record. With RTREST_DEBUG set, also its traceback."""

    def emit(self, record: logging.LogRecord) -> None:
        complain(record.getMessage())
        if record.exc_info and os.environ.get("RTREST_DEBUG"):
            print(logging.Formatter().formatException(record.exc_info), file=sys.stderr)


def announce_compilation() -> None:
    """Say so if numba finds its cache empty."""
    from numba.core import event

    class Announcer(event.Listener):
        said = False

        def on_start(self, _event: Any) -> None:
            if not self.said:
                self.said = True
                say("Compiling the audio kernels. This takes about half a minute, and only once.")

        def on_end(self, _event: Any) -> None:
            pass

    event.register("numba:compile", Announcer())
