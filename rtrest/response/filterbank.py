"""Split a response into third-octave bands, for `tools.extension`.

This is Bryan and Abel's filter bank, a cascade of squared Butterworth crossovers. It is zero-phase,
and its bands sum to the input.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from rtrest.core.audio import Floats

ORDER = 12  # steep, so that a slowly decaying band does not leak into a fast one even 100 dB down
LOWEST_CROSSOVER_HZ = 1000 * 2 ** (-21 / 6)  # 88 Hz
PADDING_S = 0.3  # for the lowest crossover's ringing


def split(audio: Floats, sample_rate: int) -> Iterator[Floats]:
    """Yield each band as channels × samples, from the lowest up."""
    count = audio.shape[1]
    size = fft.next_fast_len(count + round(PADDING_S * sample_rate), real=True)
    rest, hz = fft.rfft(audio.astype(float), size), fft.rfftfreq(size, 1 / sample_rate)
    crossover_hz = LOWEST_CROSSOVER_HZ
    while crossover_hz < min(0.42 * sample_rate, 24_000):
        band = rest / (1 + (hz / crossover_hz) ** (2 * ORDER))
        yield fft.irfft(band, size)[:, :count]
        rest, crossover_hz = rest - band, crossover_hz * 2 ** (1 / 3)
    yield fft.irfft(rest, size)[:, :count]


def width_hz(band: int) -> float:
    """Return the width of a band, counted from 0. The lowest is treated as a third-octave too."""
    return LOWEST_CROSSOVER_HZ * 2 ** (band / 3) * (1 - 2 ** (-1 / 3))


def correlation(audio: Floats) -> Floats:
    """Return the matrix of the correlation coefficients between the rows."""
    unit = audio / np.maximum(np.linalg.norm(audio, axis=1, keepdims=True), 1e-150)
    return unit @ unit.T
