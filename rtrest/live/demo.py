"""A simulated walk through three rooms."""

import itertools
import math
from collections.abc import Iterator

from rtrest.audio import Floats
from rtrest.live.source import BLOCK_S, PacedSource, in_blocks
from rtrest.simulate import scene

ROOMS_S = (0.45, 1.6, 0.8)
SAMPLE_RATE = 32_000
STAY_S, MIN_STAY_S, MAX_STAY_S = 20, 12, 60


class DemoSource(PacedSource):
    """The rooms share `seconds`, unless that is too short to hear one. Without, it never ends."""

    name = "Simulated walk through three rooms"
    sample_rate = SAMPLE_RATE

    def __init__(self, seconds: float | None = None, speed: float = 1) -> None:
        share_s = math.ceil(seconds / len(ROOMS_S)) if seconds else STAY_S
        self._stay_s = min(max(share_s, MIN_STAY_S), MAX_STAY_S)
        self._scenes = [
            scene(rt60_s, sound="mixed", seconds=self._stay_s, sample_rate=SAMPLE_RATE, seed=seed)
            for seed, rt60_s in enumerate(ROOMS_S)
        ]
        blocks = itertools.islice(self._walk(), math.ceil(seconds / BLOCK_S) if seconds else None)
        super().__init__(blocks, 2, (0, 1), speed)

    def truth_s(self, time_s: float) -> float | None:
        room = max(math.ceil(time_s / self._stay_s) - 1, 0)
        return self._scenes[room % len(ROOMS_S)].rt60_s

    def _walk(self) -> Iterator[Floats]:
        for room in itertools.cycle(self._scenes):
            yield from in_blocks(room.audio, SAMPLE_RATE)
