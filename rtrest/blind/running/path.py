"""The continuous path: it turns the pipeline's audio into one reading for every 160 ms step."""

import numpy as np

from rtrest.blind.running.features import EDGES_HZ, OCTAVES, FeatureStream
from rtrest.blind.running.network import Network
from rtrest.blind.running.outputs import STEP_FRAMES, Reading
from rtrest.core.audio import Floats


class ContinuousPath:
    """Buffers audio, and runs whole steps through the features and the network."""

    def __init__(self, sample_rate: int) -> None:
        self._features = FeatureStream(sample_rate)
        self._network = Network(OCTAVES - int(sample_rate / 2 < EDGES_HZ[-1]))
        # Every step is laid out as the first. At odd rates that loses under a sample a step.
        *starts, self.hop = self._features.starts(0, STEP_FRAMES + 1).tolist()
        self._starts = np.array(starts)
        self.span = starts[-1] + self._features.frame  # the samples that one step looks at
        self._pieces: list[Floats] = []
        self._first = 0  # where in the pieces the first unread step starts
        self._spare = 0  # the buffered samples from the start of the first incomplete step
        self._times_s: list[float] = []

    def hear(self, audio: Floats, time_s: float) -> None:
        """Take the next frames × 2, which end at `time_s`."""
        self._pieces.append(audio)
        self._spare += len(audio)
        while self._spare >= self.span:
            self._times_s.append(time_s)
            self._spare -= self.hop

    def read(self) -> list[Reading]:
        """Return a reading for each step heard since the last call. Several at once cost less."""
        if not self._times_s:
            return []
        audio, times_s, self._times_s = np.concatenate(self._pieces), self._times_s, []
        done = len(audio) - self._spare
        starts = np.arange(self._first, done, self.hop)[:, None] + self._starts
        # The decimation keeps its phase, so that it does not matter how many steps come at once.
        self._first = done % self._features.factor
        self._pieces = [audio[done - self._first :]]
        return self._network.run(self._features.push(audio, starts.ravel()), times_s)
