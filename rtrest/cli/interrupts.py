"""Makes sure that a Ctrl-C stops a command. `main` runs every command under `insistent_ctrl_c`.

Python raises KeyboardInterrupt wherever the program happens to be, and some places discard it:
callbacks from C, as in numba's compiler, and an `int()` that fails, as in the TOML parser.
"""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

RETRY_S = 0.01  # long enough for the program to leave the place that discarded the interrupt


@contextmanager
def insistent_ctrl_c() -> Iterator[None]:
    """Raise a Ctrl-C again if its exception is discarded before the end of this block."""
    is_running = True

    def retry() -> None:
        if is_running:
            _thread.interrupt_main()

    class CtrlC(KeyboardInterrupt):
        def __del__(self) -> None:
            if is_running:
                threading.Timer(RETRY_S, retry).start()

    def interrupt(*_: object) -> NoReturn:
        raise CtrlC

    def report(unraisable: Any) -> None:
        if not isinstance(unraisable.exc_value, KeyboardInterrupt):
            sys.__unraisablehook__(unraisable)

    # A shell starts a background job with SIGINT ignored, and that must stay so.
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    sys.unraisablehook = report
    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        is_running = False
        signal.signal(signal.SIGINT, signal.default_int_handler)
