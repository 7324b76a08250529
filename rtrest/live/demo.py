"""A simulated walk through three rooms."""

import itertools
from collections.abc import Iterator

from rtrest.audio import Floats
from rtrest.live.source import PacedSource, in_blocks
from rtrest.simulate import scene

ROOMS_S = (0.45, 1.6, 0.8)
SAMPLE_RATE = 32_000
STAY_S, MIN_STAY_S = 20.0, 12.0


class DemoSource(PacedSource):
    """The walk takes `seconds`, unless that is too short to hear a room, and then repeats."""

    name = "Simulated walk through three rooms"
    sample_rate = SAMPLE_RATE

    def __init__(self, seconds: float | None = None, speed: float = 1) -> None:
        self._stay_s = min(max(seconds / len(ROOMS_S), MIN_STAY_S), 60) if seconds else STAY_S
        self._scenes = [
            scene(rt60_s, sound="mixed", seconds=self._stay_s, sample_rate=SAMPLE_RATE, seed=seed)
            for seed, rt60_s in enumerate(ROOMS_S)
        ]
        super().__init__(self._walk(), 2, (0, 1), speed)

    def truth_s(self, time_s: float) -> float | None:
        # The last moments of a stay belong to it, also when the clock has just run over.
        room = int(max(time_s - 0.3, 0) // self._stay_s)
        return self._scenes[room % len(ROOMS_S)].rt60_s

    def _walk(self) -> Iterator[Floats]:
        for room in itertools.cycle(self._scenes):
            yield from in_blocks(room.audio, SAMPLE_RATE)
