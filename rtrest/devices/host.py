"""Loads PortAudio and runs its calls. No other module uses sounddevice's private names.

PortAudio is not thread-safe, and on Windows only the thread that initialised it has COM, which
WASAPI and ASIO need. So one dedicated thread makes every call. This also lets a caller time out
when a call hangs.
"""

import atexit
import contextlib
import importlib
import os
import queue
import re
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from rtrest.errors import DeviceError

PATIENCE_S, CLOSE_TIMEOUT_S = 20.0, 1.0  # how long a caller waits for a job, and for a close
JACK = "JACK Audio Connection Kit"

T = TypeVar("T")

_abandoned: list[Any] = []


class Host:
    """The thread that runs PortAudio's calls as jobs.

    Use `sd`, `restart` and `open_compiled` only inside a job.
    """

    def __init__(self) -> None:
        self._jobs: queue.SimpleQueue[tuple[Callable[[], Any], Future] | None] = queue.SimpleQueue()
        self._busy_since_s = float("inf")
        self.sd: Any
        self.listing: tuple[list[dict], list[dict], tuple[int, int]]  # APIs, devices, defaults
        threading.Thread(target=self._serve, name="rtrest PortAudio", daemon=True).start()
        try:
            self.call(self._load)
        except DeviceError:
            self._jobs.put(None)
            raise

    def submit(self, job: Callable[[], T]) -> "Future[T]":
        future: Future[T] = Future()
        self._jobs.put((job, future))
        return future

    def call(self, job: Callable[[], T]) -> T:
        """Run a job and return its result, or raise `DeviceError` if the thread is stuck."""
        left_s = PATIENCE_S - max(time.monotonic() - self._busy_since_s, 0)
        future = self.submit(job)
        try:
            return future.result(max(left_s, 0.1))
        except TimeoutError:
            future.cancel()
            raise DeviceError(
                "the audio system does not respond; restart its server, and then rtrest"
            ) from None

    def finish(self, job: Callable[[], object]) -> None:
        """Run a job that closes something. If it hangs, it is left to end later."""
        try:
            self.submit(job).result(CLOSE_TIMEOUT_S)
        except TimeoutError:
            abandon(job)

    def restart(self) -> None:
        """Reinitialise PortAudio, so that it lists the devices again. No stream may be open."""
        sd = self.sd
        if not hasattr(sd, "_terminate"):
            return
        if self._jack_has_died():
            self._load_a_copy()
        elif sd._initialized:
            sd._terminate()
        self.listing = [], [], (-1, -1)
        sd._initialize()
        self._list()

    def open_compiled(self, kind: str, callback: int, data: int, **options: Any) -> Any:
        """Return a stream that calls the address `callback`, or None if sounddevice cannot."""
        try:
            function, record = (self.sd._ffi.cast("void*", at) for at in (callback, data))
            return self.sd._StreamBase(
                kind, wrap_callback=None, callback=function, userdata=record, **options
            )
        except (AttributeError, TypeError):
            return None

    def _serve(self) -> None:
        for job, future in iter(self._jobs.get, None):
            if future.set_running_or_notify_cancel():
                self._busy_since_s = time.monotonic()
                try:
                    future.set_result(job())
                except Exception as error:
                    future.set_exception(error)
                self._busy_since_s = float("inf")
            del job, future  # they may keep a whole ring buffer of audio alive

    def _load(self) -> None:
        try:
            self.sd = importlib.import_module("sounddevice")
        except OSError:
            raise DeviceError(
                "PortAudio is not installed; on Debian or Ubuntu, run: apt install libportaudio2"
            ) from None
        except Exception as error:  # PortAudioError cannot be named when the import fails
            raise DeviceError(
                f"PortAudio did not start ({error}); start the audio server"
            ) from None
        self._list()
        if hasattr(self.sd, "_exit_handler"):  # it would run in the main thread, with no timeout
            atexit.unregister(self.sd._exit_handler)
            atexit.register(self._at_exit)

    def _list(self) -> None:
        sd = self.sd
        self.listing = list(sd.query_hostapis()), list(sd.query_devices()), tuple(sd.default.device)

    def _at_exit(self) -> None:
        if not _abandoned:
            self.finish(self._end)

    def _end(self) -> None:
        if not self._jack_has_died():
            self.sd._exit_handler()

    def _jack_has_died(self) -> bool:
        """Return whether JACK is gone, after which ending PortAudio hangs or aborts."""
        for api in self.listing[0]:
            if api["name"] == JACK and api["devices"]:
                device = api["devices"][0]
                hears = self.listing[1][device]["max_input_channels"]
                probe = self.sd.RawInputStream if hears else self.sd.RawOutputStream
                try:
                    probe(device=device, channels=1).close()
                except self.sd.PortAudioError:
                    return True
        return False

    def _load_a_copy(self) -> None:
        """Load PortAudio from a copy of its file, which gives it a fresh state."""
        if sys.platform == "linux":
            with contextlib.suppress(OSError, AttributeError):
                maps = Path("/proc/self/maps").read_text(errors="surrogateescape")
                for path in re.findall(r"/.*/libportaudio[^/\n]*$", maps, re.MULTILINE)[:1]:
                    copy = os.memfd_create("portaudio")  # left open, so that its name stays unique
                    os.write(copy, Path(path).read_bytes())
                    abandon(self.sd._lib)
                    self.sd._lib = self.sd._ffi.dlopen(f"/proc/self/fd/{copy}")
                    self.sd._initialized = 0
                    return
        raise DeviceError("the JACK server has stopped; start it, and then rtrest again")


@cache
def portaudio() -> Host:
    return Host()


def asks_for_asio(name: str | None) -> bool:
    return bool(re.search(r"\basio", name or "", re.IGNORECASE))


def enable_asio() -> None:
    """Make PortAudio list ASIO's devices. It has no effect once `portaudio` has been called.

    ASIO is not on by default, since loading some of its drivers interrupts other programs.
    """
    if "sounddevice" not in sys.modules:
        os.environ.setdefault("SD_ENABLE_ASIO", "1")


def enable_asio_for(*names: str | None) -> None:
    if any(map(asks_for_asio, names)):
        enable_asio()


def abandon(thing: object) -> None:
    """Keep alive an object that cannot be closed, since its stream may still call back."""
    _abandoned.append(thing)


def any_stream_hung() -> bool:
    return bool(_abandoned)
