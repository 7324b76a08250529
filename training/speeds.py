"""Play a training clip faster or slower, which makes a new clip almost for free.

Everything shrinks or grows together: the room, the head and the talker. Rendering a clip costs
eight times as much as computing its features, and one clip with several RTs is hard to memorise.
"""

import math
from dataclasses import replace

import numpy as np

from rtrest.blind.answer.estimate import LEVELS
from rtrest.blind.running.features import OCTAVES
from rtrest.core.audio import Floats
from rtrest.dsp.filters import MID
from training.acoustics.rooms import CLARITY_S
from training.clips import Clip


def clip_at_speed(clip: Clip, speed: float) -> Clip:
    """Return the same samples at `speed` times the sample rate, with labels to match."""
    steps = ((np.arange(int(len(clip.labels) / speed)) + 0.5) * speed).astype(int)
    labels = clip.labels[steps]
    rts_s = np.exp(labels["log_rt"])
    drr_db, c50_db, bands_db = np.split(labels["levels_db"], [1, len(LEVELS)], axis=1)
    c50_db = _c50_at_speed_db(c50_db, rts_s[:, MID].mean(axis=1, keepdims=True), speed)
    bands_db = _transposed(_c50_at_speed_db(bands_db, rts_s, speed), speed)
    labels["levels_db"] = np.hstack([drr_db, c50_db, bands_db])
    labels["log_rt"] = _transposed(labels["log_rt"], speed) - math.log(speed)
    sample_rate, truths_s = round(clip.sample_rate * speed), clip.truths_s[steps] / speed
    return replace(clip, sample_rate=sample_rate, labels=labels, truths_s=truths_s)


def _transposed(by_octave: Floats, speed: float) -> Floats:
    """Interpolate steps × octaves at the frequencies that the speed moves into each octave."""
    neighbours = np.clip(np.arange(OCTAVES) + (1 if speed < 1 else -1), 0, OCTAVES - 1)
    return by_octave + abs(math.log2(speed)) * (by_octave[:, neighbours] - by_octave)


def _c50_at_speed_db(c50_db: Floats, rt60_s: Floats, speed: float) -> Floats:
    """Return the new C50. The first 50 ms now hold what took `speed` times as long before."""
    late = 1 / (1 + 10 ** (c50_db / 10)) * 10 ** (-6 * CLARITY_S * (speed - 1) / rt60_s)
    return 10 * np.log10(np.maximum(1 / late - 1, 0.01))
