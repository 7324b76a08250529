"""Lower the sample rate by a whole factor, where only low frequencies are wanted."""

from functools import lru_cache

import numpy as np

from rtrest.core.audio import Floats
from rtrest.core.jit import vector_kernel
from rtrest.core.lanes import LANES, add_times, load, store

TAPS_PER_PHASE = 16  # flat to 0.35 of the new rate, and aliases there are 75 dB down
CHUNK = 32 * LANES  # output samples per pass, few enough for the input to stay in the L1 cache


def decimate(audio: Floats, factor: int) -> Floats:
    """Return channels × samples at the lower rate, without the last `lost_samples`."""
    if factor == 1:
        return np.ascontiguousarray(audio, np.float32)
    taps = _taps(factor)
    interleaved = audio.flags.f_contiguous
    samples = np.ascontiguousarray(audio.T if interleaved else audio, np.float32).reshape(-1)
    strides = (1, len(audio)) if interleaved else (audio.shape[1], 1)
    out = np.empty((len(audio), max(audio.shape[1] // factor - len(taps) + 1, 0)), np.float32)
    _polyphase(samples, strides, taps, np.zeros((factor + 1, CHUNK + len(taps)), np.float32), out)
    return out


def lost_samples(factor: int) -> int:
    """Return how many input samples at the end give no output, due to the filter's length."""
    return (len(_taps(factor)) - 1) * factor


@lru_cache(maxsize=16)
def _taps(factor: int) -> Floats:
    count = TAPS_PER_PHASE * factor if factor > 1 else 1
    taps = np.sinc((np.arange(count) - (count - 1) / 2) / factor) * np.kaiser(count, 7.4)
    return (taps / taps.sum()).reshape(-1, factor).astype(np.float32)


@vector_kernel
def _polyphase(
    samples: Floats, strides: tuple[int, int], taps: Floats, phases: Floats, out: Floats
) -> None:
    """Filter and decimate into `out`. Phases are deinterleaved first, for contiguous reads."""
    length, factor = taps.shape
    count, step = out.shape[1] + length - 1, factor * strides[1]
    width, chunk = phases.shape[1], phases[factor]  # the last row holds the output chunk
    zero = load(chunk, 0)
    for first in range(0, out.shape[1], CHUNK):
        for channel in range(len(out)):
            for offset in range(factor):
                sound = samples[channel * strides[0] + offset * strides[1] + first * step :]
                phase = phases[offset]
                for n in range(min(width, count - first)):
                    phase[n] = sound[np.uint64(n * step)]
            for n in range(0, min(CHUNK, out.shape[1] - first), 4 * LANES):
                a = b = c = d = zero
                for offset in range(factor):
                    for k in range(length):
                        at, tap = offset * width + n + k, k * factor + offset
                        a = add_times(a, load(phases, at), taps, tap)
                        b = add_times(b, load(phases, at + LANES), taps, tap)
                        c = add_times(c, load(phases, at + 2 * LANES), taps, tap)
                        d = add_times(d, load(phases, at + 3 * LANES), taps, tap)
                for part, sums in enumerate((a, b, c, d)):
                    store(chunk, n + part * LANES, sums)
            into = out[channel, first:]
            for n in range(min(CHUNK, len(into))):
                into[n] = chunk[n]
