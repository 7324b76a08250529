"""Coherence between two channels, spectral flatness and the spectral centroid."""

import math
from functools import lru_cache

import numpy as np
from scipy import fft

from rtrest.core.audio import Floats
from rtrest.core.jit import kernel, vector_kernel
from rtrest.dsp.levels import DB

AUDIBLE_HZ = 20_000.0  # higher rates add only converter noise


def short_time_coherence(
    ears: Floats,
    sample_rate: int,
    *,
    frame: int,
    step: int,
    smoothing: float = 0.0,
    weighted: bool = False,
) -> Floats:
    """Return the squared coherence |Glr|² / (Gll Grr), averaged over frequency, every `step`.

    The spectra are averaged over two adjacent frames, which gives 0.5 for independent channels;
    or, with a smoothing β above 0, by G[k] = β G[k−1] + (1 − β) X[k] Y*[k].
    `weighted` lets each frequency count by its energy. Value k starts at sample k × step.
    """
    if ears.shape[1] < 2 * frame:
        return np.empty(0)
    ears = np.ascontiguousarray(ears, np.float32)
    count = (ears.shape[1] - 2 * frame) // step + 1
    taper = _taper(frame) / np.float32(np.abs(ears).max() or 1)
    stop = round(frame * min(0.5, AUDIBLE_HZ / sample_rate))
    starts = step * np.arange(count)
    products = np.zeros((4, count, stop - 1), np.float32)
    for offset in (0,) if smoothing > 0 else (0, frame):
        _add_products(fft.rfft(windows(ears, starts + offset, taper, frame)), products)
    if smoothing > 0:
        # Start the smoothing from the median, since the first frame alone has a coherence of 1.
        smooth = np.median(products, axis=1) * np.array([[1], [1], [1], [0]], np.float32)
        for k in range(count):
            smooth = products[:, k] = smoothing * smooth + (1 - smoothing) * products[:, k]
    return _mean_coherence(products, weighted)


@vector_kernel
def windows(ears: Floats, starts: np.ndarray, taper: Floats, size: int) -> Floats:
    """Return tapered and zero-padded frames, as starts × ears × `size`."""
    frames = np.empty((len(starts), 2, size), np.float32)
    for n, start in enumerate(starts):
        for ear in range(2):
            part, into = ears[ear, start:], frames[n, ear]
            for i in range(len(taper)):
                into[i] = part[i] * taper[i]
            for i in range(len(taper), size):
                into[i] = 0
    return frames


@lru_cache(maxsize=4)
def _taper(frame: int) -> Floats:
    return np.hanning(frame + 2)[1:-1].astype(np.float32)


@vector_kernel
def _add_products(spectra: np.ndarray, products: Floats) -> None:
    """Add Gll, Grr, and the real and imaginary parts of Glr to `products`, without the DC bin."""
    for n in range(len(spectra)):
        lefts, rights = spectra[n, 0, 1:], spectra[n, 1, 1:]
        for k in range(products.shape[2]):
            a, b, c, d = lefts[k].real, lefts[k].imag, rights[k].real, rights[k].imag
            products[0, n, k] += a * a + b * b
            products[1, n, k] += c * c + d * d
            products[2, n, k] += a * c + b * d
            products[3, n, k] += b * c - a * d


@vector_kernel
def _mean_coherence(products: Floats, weighted: bool) -> Floats:
    means = np.empty(products.shape[1])
    for n in range(len(means)):
        total = weights = 0.0
        for k in range(products.shape[2]):
            both = np.float64(products[0, n, k]) * products[1, n, k] + 1e-60
            shared = np.float64(products[2, n, k]) ** 2 + np.float64(products[3, n, k]) ** 2
            weight = math.sqrt(both) if weighted else 1.0
            total, weights = total + weight * min(shared / both, 1.0), weights + weight
        means[n] = total / weights
    return means


def summed_power(spectra: np.ndarray) -> Floats:
    """Return each bin's power, summed over the two channels of 2 × bins."""
    left, right = np.square(np.abs(spectra))
    return (left + right).astype(float)


@kernel
def band_coherence(spectra: np.ndarray, width: int) -> float:
    """Return the energy-weighted coherence of 2 × bins, averaging `width` adjacent bins."""
    shared = total = 0.0
    for start in range(0, spectra.shape[1] - width + 1, width):
        cross, lefts, rights = 0j, 0.0, 0.0
        for k in range(start, start + width):
            left, right = np.complex128(spectra[0, k]), np.complex128(spectra[1, k])
            cross += left * right.conjugate()
            lefts += left.real**2 + left.imag**2
            rights += right.real**2 + right.imag**2
        shared, total = shared + abs(cross), total + math.sqrt(lefts * rights)
    return (shared / total) ** 2 if total else 0.0


def flatness_db(power: Floats, width: int) -> float:
    """Return the spectral flatness: near 0 dB for noise, and far below that for tones.

    Flatness is the geometric mean over the arithmetic mean. It is taken in groups of `width` bins,
    weighted by their energy, so that the spectrum's overall shape does not count.
    """
    return DB * _flatness(power, np.log(power + 1e-60), min(width, len(power)))


@vector_kernel
def _flatness(power: Floats, logs: Floats, width: int) -> float:
    total = weighted = 0.0
    for start in range(0, len(power) - width + 1, max(width // 2, 1)):
        powers = log_sum = 0.0
        for k in range(np.uint64(start), np.uint64(start + width)):
            powers, log_sum = powers + power[k], log_sum + logs[k]
        mean = powers / width + 1e-60
        total, weighted = total + mean, weighted + mean * (log_sum / width - math.log(mean))
    return weighted / total


def centroid_hz(audio: Floats, sample_rate: int) -> float:
    """Return the spectral centroid, Σ |X(k)| f(k) / Σ |X(k)|, of channels × samples.

    The channels' powers are added. The window only fades out, since the audio starts on a sound's
    peak.
    """
    length = audio.shape[1]
    spectrum = fft.rfft(audio * _fade(length))
    hz = fft.rfftfreq(length, 1 / sample_rate)
    magnitude = np.linalg.norm(spectrum, axis=0) * (hz <= AUDIBLE_HZ)
    return float(magnitude @ hz / (magnitude.sum() or 1))


@lru_cache(maxsize=2)
def _fade(length: int) -> Floats:
    return np.hanning(2 * length + 1)[length:-1]
