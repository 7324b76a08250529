"""Measures a sound's power in third-octave bands over time, and filters it by a gain for each."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal

from rtrest.core.audio import Floats

OCTAVES = np.arange(-12, 13) / 3  # from 1 kHz
BANDS_HZ = 1000 * 2**OCTAVES  # 63 Hz to 16 kHz
EDGES_HZ = np.append(BANDS_HZ / 2 ** (1 / 6), BANDS_HZ[-1] * 2 ** (1 / 6))
WINDOW_S, FRAME_S = 0.05, 0.02
FRAMES_AT_ONCE = 256
SILENCE = 1e-16  # added to every band's power, so that each has a level in dB
FILTER_S = 0.1  # long enough to resolve the lowest bands


def band_powers(samples: Floats, sample_rate: int) -> Floats:
    """Return frames × bands of one channel. A frame's powers add up to its mean square."""
    size = round(WINDOW_S * sample_rate)
    # Each bin counts towards a band by the share of its width that lies in the band.
    bin_edges_hz = (np.arange(size // 2 + 2) - 0.5) * sample_rate / size
    overlaps_hz = np.diff(np.clip(bin_edges_hz[:, None], EDGES_HZ[:-1], EDGES_HZ[1:]), axis=0)
    weights = (2 * overlaps_hz / sample_rate).astype(np.float32)
    powers = [power @ weights for power in power_spectra(samples, sample_rate)]
    return np.concatenate(powers, dtype=float) + SILENCE


def power_spectra(samples: Floats, sample_rate: int) -> Iterator[Floats]:
    """Yield frames × bins, a few seconds at a time."""
    size = round(WINDOW_S * sample_rate)
    window = (signal.get_window("hann", size) / (0.375 * size) ** 0.5).astype(np.float32)
    samples = np.pad(samples, (0, max(size - len(samples), 0)))
    frames = sliding_window_view(samples, size)[:: round(FRAME_S * sample_rate)]
    for start in range(0, len(frames), FRAMES_AT_ONCE):
        some = frames[start : start + FRAMES_AT_ONCE]
        some = some - some.mean(axis=1, keepdims=True)
        yield np.abs(fft.rfft(some * window)) ** 2


def samples_of(frames: slice, sample_rate: int) -> slice:
    """Return the samples that a run of frames covers."""
    hop = round(FRAME_S * sample_rate)
    return slice(frames.start * hop, (frames.stop - 1) * hop + round(WINDOW_S * sample_rate))


def is_sounding(powers: Floats) -> np.ndarray:
    """Return which frames are not digital silence."""
    return powers.max(axis=-1) > 10 * SILENCE


def filtered(samples: Floats, gains_db: Floats, sample_rate: int) -> Floats:
    """Return one channel through a zero-phase filter, which moves no sound in time.

    What lies below and above the bands is never boosted.
    """
    if not gains_db.any():
        return samples
    half = round(FILTER_S * sample_rate / 2)
    hz = np.maximum(fft.rfftfreq(2 * half, 1 / sample_rate), 1)
    knots_hz = [EDGES_HZ[0], *BANDS_HZ, EDGES_HZ[-1]]
    knots_db = [min(gains_db[0], 0), *gains_db, min(gains_db[-1], 0)]
    gains = 10 ** (np.interp(np.log(hz), np.log(knots_hz), knots_db) / 20)
    taps = np.roll(fft.irfft(gains), half) * signal.get_window(("tukey", 0.5), 2 * half)
    return signal.oaconvolve(samples, taps.astype(np.float32))[half : half + len(samples)]
