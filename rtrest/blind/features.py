"""What the network hears: five figures for each third-octave, every 10 ms.

All are differences of levels, or coherences, so gain and a headset's colour drop out.
"""

import math

import numpy as np
from scipy import fft

from rtrest.audio import Floats
from rtrest.dsp.jit import kernel, vector_kernel

FRAME_S = 0.032
FRAMES_PER_S = 100
OCTAVES = 6  # 125 Hz to 4 kHz
THIRDS = 3 * OCTAVES
KINDS = 5
EDGES_HZ = 125 * 2 ** ((np.arange(THIRDS + 1) - 1.5) / 3)

COHERENCE_SMOOTHING = 0.7
FLOOR_SMOOTHING = 0.8
FLOOR_SPANS, FLOOR_SPAN_FRAMES = 8, 50  # the floor is the lowest level of the last 4 s
PEAK_FALL_DB = 0.06  # a frame
RANGE = 1e-10  # levels are followed 100 dB down from the recent peak


class FeatureStream:
    """Turns a stream's frames into features. It must see them in order."""

    def __init__(self, sample_rate: int) -> None:
        self.sample_rate = sample_rate
        self.frame = round(FRAME_S * sample_rate)
        self._fft_size = fft.next_fast_len(self.frame, real=True)
        self._taper = np.hanning(self.frame + 1)[:-1].astype(np.float32) / self.frame
        edges = np.ceil(EDGES_HZ * self._fft_size / sample_rate).astype(np.int64)
        for third in range(THIRDS):  # the lowest thirds are narrower than a bin
            edges[third + 1] = max(edges[third + 1], edges[third] + 1)
        self._edges = edges[sample_rate / 2 > EDGES_HZ]
        self._cross = np.zeros((4, self._edges[-1]))
        self._levels = np.full((3 + FLOOR_SPANS, THIRDS), np.nan)
        self._frames_seen = 0

    def starts(self, first: int, count: int) -> np.ndarray:
        """The sample at which each of these frames starts."""
        return np.arange(first, first + count) * self.sample_rate // FRAMES_PER_S

    def push(self, audio: Floats, starts: np.ndarray) -> Floats:
        """From samples × 2, and the frames' starts in it, to frames × octaves × 3 × KINDS."""
        spectra = fft.rfft(_windows(audio, starts, self._taper, self._fft_size), overwrite_x=True)
        bands = _sum_bands(spectra, self._edges, self._cross)
        features = _relate(bands, self._levels, self._frames_seen)
        self._frames_seen += len(starts)
        return features.reshape(len(starts), OCTAVES, 3, KINDS)


@vector_kernel
def _windows(audio: Floats, starts: np.ndarray, taper: Floats, size: int) -> Floats:
    frames = np.zeros((len(starts), 2, size), np.float32)
    for n, start in enumerate(starts):
        part, left, right = audio[start : start + len(taper)], frames[n, 0], frames[n, 1]
        for i in range(len(taper)):
            left[i], right[i] = part[i, 0] * taper[i], part[i, 1] * taper[i]
    return frames


@kernel
def _sum_bands(spectra: np.ndarray, edges: np.ndarray, cross: Floats) -> Floats:
    """Frames × thirds × (power, coherence, flatness in dB). `cross` carries the smoothed spectra.

    Coherence is weighted by energy. Flatness shows the decay between a voice's harmonics.
    """
    bands = np.zeros((len(spectra), len(edges) - 1, 3))
    for n in range(len(spectra)):
        for third in range(len(edges) - 1):
            power = amplitude = shared = total = 0.0
            for k in range(edges[third], edges[third + 1]):
                left, right = np.complex128(spectra[n, 0, k]), np.complex128(spectra[n, 1, k])
                both = left * right.conjugate()
                powers = left.real**2 + left.imag**2, right.real**2 + right.imag**2
                for row, value in enumerate((powers[0], powers[1], both.real, both.imag)):
                    cross[row, k] = COHERENCE_SMOOTHING * cross[row, k] + value
                power += powers[0] + powers[1]
                amplitude += math.sqrt(math.sqrt(powers[0] + powers[1]))
                shared += math.sqrt(cross[2, k] ** 2 + cross[3, k] ** 2)
                total += math.sqrt(cross[0, k] * cross[1, k])
            if power > 0:
                count = edges[third + 1] - edges[third]
                flatness_db = 10 * math.log10((amplitude / count) ** 4 * count / power)
                coherence = shared / total if total > 0 else 1.0  # a dead ear is as one ear
                bands[n, third] = power, coherence, flatness_db
    return bands


@kernel
def _relate(bands: Floats, levels: Floats, frames_seen: int) -> Floats:
    """Set each level against the last, the floor and the peak. `levels` carries those."""
    features = np.zeros((len(bands), THIRDS, KINDS), np.float32)
    last, smooth, peak, lows = levels[0], levels[1], levels[2], levels[3:]
    for n in range(len(bands)):
        span, into_span = divmod(frames_seen + n, FLOOR_SPAN_FRAMES)
        loudest = bands[n, :, 0].max()
        if np.isnan(peak[0]) and loudest == 0:
            continue  # nothing heard yet
        least = RANGE * (loudest if np.isnan(peak[0]) else 10 ** (np.nanmax(peak) / 10))
        for third in range(bands.shape[1]):
            power, coherence, flatness_db = bands[n, third]
            level = 10 * math.log10(max(power, least, 1e-60))
            if np.isnan(peak[third]):
                levels[:, third] = level
            smooth[third] += (1 - FLOOR_SMOOTHING) * (level - smooth[third])
            peak[third] = max(level, peak[third] - PEAK_FALL_DB)
            low = lows[span % FLOOR_SPANS]
            low[third] = min(low[third], smooth[third]) if into_span else smooth[third]
            features[n, third] = (
                min(max((level - last[third]) / 4, -5.0), 5.0),
                min((level - lows[:, third].min()) / 15, 6.0) - 1,
                max((level - peak[third]) / 15, -6.0) + 1,
                4 * (coherence - 0.7),
                flatness_db / 2,
            )
            last[third] = level
    return features
