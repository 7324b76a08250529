"""Turns Ctrl-C, `kill` and a closing terminal into a flag, so that a live command ends cleanly."""

import ctypes
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
CTRL_CLOSE_EVENT = 2  # higher event numbers are logging off and shutting down

# Handlers are kept alive, since Windows may still be running one after its `with` block has ended.
_handlers: list[object] = []


@contextmanager
def stop_requests() -> Iterator[Callable[[], bool]]:
    """Yield a function that returns whether a stop was requested.

    Save everything inside the `with` block, since Windows may end the process right after it.
    """
    received: list[int] = []
    numbers = [getattr(signal, name) for name in STOP_SIGNALS if hasattr(signal, name)]
    before = {
        number: signal.signal(number, lambda number, _: received.append(number))
        for number in numbers
        if not (number.name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN)  # nohup
    }
    try:
        with _console_closing(received.append):
            yield lambda: bool(received)
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def _console_closing(tell: Callable[[int], None]) -> Iterator[None]:
    """On Windows, report a closing console to `tell`, and delay the exit until the block ends.

    Windows ends the process as soon as the console handler returns, and Python's returns at once.
    """
    if sys.platform != "win32":
        yield
        return
    saved = threading.Event()

    def handle(event: int) -> bool:
        if event >= CTRL_CLOSE_EVENT:
            tell(event)
            saved.wait()  # Windows itself allows five seconds
        return False

    _handlers.append(handler := ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint32)(handle))
    install = ctypes.WinDLL("kernel32").SetConsoleCtrlHandler
    install(handler, True)
    try:
        yield
    finally:
        saved.set()  # first, since removing a handler waits while one runs
        install(handler, False)
