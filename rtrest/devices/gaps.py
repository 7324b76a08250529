"""Detects lost input by its timing, for `watchdog`, on host APIs that flag no overflow."""

import time
from collections import deque
from collections.abc import Callable

MIN_GAP_S = 0.015
MAX_DRIFT = 0.002  # the most relative drift between the device's clock and the computer's
CONFIRMING_CHECKS = 3  # a callback that is merely late catches up within this many checks
STEP_S, MAX_STEPS = 0.002, 100


class GapFinder:
    """Finds gaps by comparing each block's arrival time with the duration of the audio so far."""

    def __init__(self, frames: Callable[[], int], sample_rate: int) -> None:
        self._frames, self._rate = frames, sample_rate
        self._lags_s: deque[float] = deque(maxlen=CONFIRMING_CHECKS)
        self._usual_s, self._looked_s = float("inf"), time.perf_counter()

    def look(self) -> bool:
        """Wait for the next block, and return True once for each gap."""
        # Two readings of the clock bracket the block's arrival, however late this thread runs.
        before_s, count = time.perf_counter(), self._frames()
        for _ in range(MAX_STEPS):
            time.sleep(STEP_S)
            now_s = time.perf_counter()
            if (latest := self._frames()) != count:
                return self.judge(before_s, time.perf_counter(), latest)
            before_s = now_s
        return False

    def judge(self, earliest_s: float, latest_s: float, frames: int) -> bool:
        """Return whether audio was lost, given that `frames` was reached between the two times."""
        drifted_s = self._usual_s + MAX_DRIFT * abs(latest_s - self._looked_s)
        self._usual_s, self._looked_s = min(drifted_s, latest_s - frames / self._rate), latest_s
        self._lags_s.append(earliest_s - frames / self._rate)
        if min(self._lags_s) < self._usual_s + MIN_GAP_S:
            return False
        self._usual_s = float("inf")
        return True
