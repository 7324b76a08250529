"""The interface of the service's sources, and those that play in real time without a device."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from pathlib import Path

from rtrest.blind.capture.ring import Capture
from rtrest.blind.leak.reference import Reference
from rtrest.core.audio import Ears, Floats, pick_ears
from rtrest.errors import RtrestError
from rtrest.io.channels import centre_warning
from rtrest.io.reader import AudioReader

BLOCK_S = 0.02


class Source(ABC):
    """An input of the service. It can be started and stopped many times."""

    name: str
    sample_rate: int
    ears: Ears = (0, 1)
    finished = False
    failure: RtrestError | None = None  # why it finished early
    reference: Reference | None = None  # what may leak into it, if it brings that along itself

    @property
    def inputs(self) -> list[int]:
        """The two ears' channels as the user counts them, from 1."""
        return [ear + 1 for ear in self.ears]

    @abstractmethod
    def start(self, capture: Capture) -> None: ...

    @abstractmethod
    def stop(self) -> None: ...

    def problem(self) -> str | None:
        """Return why no audio arrives, or None. The worker asks often, so this must not block."""
        return None

    def warnings(self) -> list[str]:
        return []

    def again(self) -> Iterator[Floats] | None:
        """Return the ears from the start, as frames × 2, if they can be read a second time."""
        return None

    def truth_s(self, time_s: float) -> float | None:
        """Return the true RT, which only a simulation knows."""
        return None


class NoSource(Source):
    """No input: a reverb unit has none, and neither has a panel whose device cannot be opened."""

    name, sample_rate = "No input", 48_000

    def __init__(self, reason: str | None = None) -> None:
        self._reason = reason

    def start(self, capture: Capture) -> None:
        pass

    def stop(self) -> None:
        pass

    def problem(self) -> str | None:
        return self._reason


class PacedSource(Source):
    """Feeds blocks at `speed` times real time, from a thread in place of an audio callback."""

    def __init__(self, blocks: Iterator[Floats], channels: int, ears: Ears, speed: float) -> None:
        self._blocks, self._channels, self.ears, self._speed = blocks, channels, ears, speed
        self._stopping = threading.Event()
        self._thread: threading.Thread | None = None

    def start(self, capture: Capture) -> None:
        capture.route(self._channels, self.ears)
        self._stopping.clear()
        self._thread = threading.Thread(target=self._play, args=(capture,), daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        if self._thread:
            self._thread.join(2)  # a pipe may never deliver its next block

    def _play(self, capture: Capture) -> None:
        due = time.monotonic()
        try:
            for block in self._blocks:
                # After the computer has slept, go on rather than catch up.
                due = max(due, time.monotonic() - 3) + len(block) / self.sample_rate / self._speed
                stopping = self._stopping.wait(due - time.monotonic())
                capture.feed(block)
                if stopping:
                    return
        except RtrestError as error:
            self.failure = error
        capture.close_event()
        self.finished = True


class FileSource(PacedSource):
    def __init__(self, path: Path, channels: Sequence[int] | None = None, speed: float = 1) -> None:
        self._reader = AudioReader(path)
        self.path = path
        self.name, self.sample_rate = path.name, self._reader.sample_rate
        if channels is None and (centre := self._reader.centre):
            channels = [centre]
            self._reader.warnings.append(centre_warning(centre))
        ears = pick_ears(channels, self._reader.channels)
        super().__init__(self._read(), self._reader.channels, ears, speed)

    def warnings(self) -> list[str]:
        return self._reader.warnings

    def again(self) -> Iterator[Floats] | None:
        def ears() -> Iterator[Floats]:
            with AudioReader(self.path) as reader:
                yield from (block[:, self.ears] for block in reader.blocks(self.sample_rate))

        return ears() if self.path.is_file() else None

    def _read(self) -> Iterator[Floats]:
        with self._reader:
            for second in self._reader.blocks(self.sample_rate):
                yield from in_blocks(second, self.sample_rate)


def in_blocks(audio: Floats, sample_rate: int) -> Iterator[Floats]:
    size = round(BLOCK_S * sample_rate)
    return (audio[start : start + size] for start in range(0, len(audio), size))
