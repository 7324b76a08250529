"""Models the background of a take's pauses as noise and hum, and makes any length of it.

No sample of the take is played again, so there can be no loop, breath or word in it.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, signal, special

from rtrest.core.audio import Floats
from rtrest.dsp.levels import to_db
from rtrest.dubbing.bands import SILENCE

WINDOW_S, MAX_WINDOWS = 0.25, 200
# The noise is averaged in steps of 25 Hz, and above 200 Hz in sixths of an octave.
EDGES_HZ = np.r_[0, np.arange(12, 200, 25), np.round(212 * 2 ** (np.arange(60) / 6))].astype(int)
MAINS_HZ, MAINS_HARMONICS, MAINS_REACH_HZ = (50, 60), 12, 2
LOWEST_HUM_HZ, MAX_HUMS = 30, 60
HUM_REACH_HZ, NEIGHBOURS_HZ = 10, 45  # half the width of a hum's peak, and of the noise around it
# The chance that noise passes for a hum at one frequency, and at a harmonic of the mains.
FALSE_HUM, FALSE_MAINS_HUM = 1e-7, 2e-3
MIN_HUM_RATIO = 3.0  # over the noise, however long the pauses are
HUM_RANGE = 1e-8  # a weaker peak, relative to the strongest, may be the window's own


@dataclass(frozen=True, eq=False)
class RoomTone:
    """Steady noise, with a spectrum and a width, and the pure tones in it."""

    noise_hz: Floats
    noise_db: Floats  # frequencies × channels, in dBFS per Hz
    correlations: Floats  # frequencies × channels × channels
    hum_hz: Floats  # whole numbers
    hum_db: Floats  # hums × channels, in dBFS
    hum_signs: Floats  # hums × channels

    @property
    def channels(self) -> int:
        return self.noise_db.shape[1]

    @property
    def levels_db(self) -> Floats:
        """Each channel's level in dBFS."""
        noise = np.gradient(self.noise_hz) @ 10 ** (self.noise_db / 10)
        return to_db(noise + np.sum(10 ** (self.hum_db / 10), axis=0))

    def blocks(self, frames: int, sample_rate: int, seed: int) -> Iterator[Floats]:
        """Yield so many frames × channels in blocks. Another seed gives other noise."""
        rng = np.random.default_rng(seed)
        hum, noise = self._one_second_of_hum(sample_rate, rng), self._noise(sample_rate, rng)
        start = 0
        while start < frames:
            block = next(noise)[: frames - start]
            yield block + hum.take(np.arange(start, start + len(block)) % sample_rate, axis=0)
            start += len(block)

    def _one_second_of_hum(self, sample_rate: int, rng: np.random.Generator) -> Floats:
        spectrum = np.zeros((sample_rate // 2 + 1, self.channels), np.complex64)
        fits = self.hum_hz < sample_rate // 2
        phases = np.exp(2j * np.pi * rng.random((len(fits), 1)))
        amplitudes = self.hum_signs * np.sqrt(10 ** (self.hum_db / 10) / 2) * phases
        spectrum[self.hum_hz[fits].astype(int)] = amplitudes[fits]
        return fft.irfft(spectrum, sample_rate, axis=0, norm="forward")

    def _noise(self, sample_rate: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Yield noise without end, from random spectra whose windows add up to a steady power."""
        hop = fft.next_fast_len(round(WINDOW_S * sample_rate), real=True)
        hz = fft.rfftfreq(2 * hop, 1 / sample_rate)
        top_hz = 1.5 * self.noise_hz[-1] - 0.5 * self.noise_hz[-2]
        densities = [np.interp(hz, self.noise_hz, one) for one in 10 ** (self.noise_db.T / 10)]
        gains = np.sqrt(np.array(densities) * hz[1] / 4) * ((hz > 0) & (hz < top_hz))
        values, vectors = np.linalg.eigh(self.correlations)
        roots = vectors * np.sqrt(np.maximum(values, 0))[:, None]
        nearest = np.interp(hz, self.noise_hz, range(len(roots))).round().astype(int)
        # From each independent source, to each channel, the real and imaginary parts of each bin.
        mixing = np.ascontiguousarray((gains * roots[nearest].T).repeat(2, axis=2), np.float32)
        window = signal.windows.cosine(2 * hop).astype(np.float32)

        def frame() -> Floats:
            # Uniform numbers are cheap, and the transform's sums are Gaussian all the same.
            sources = (rng.random((self.channels, 1, 2 * len(hz)), np.float32) - 0.5) * 12**0.5
            spectra = (mixing * sources).sum(axis=0).view(np.complex64)
            return window * fft.irfft(spectra, norm="forward")

        for earlier, later in itertools.pairwise(frame() for _ in itertools.count()):
            yield (earlier[:, hop:] + later[:, :hop]).T


def learn_room_tone(pauses: Sequence[Floats], sample_rate: int) -> RoomTone:
    """Return the room tone of some pauses, each of which is frames × channels."""
    cross, degrees_of_freedom = _cross_spectra(pauses, sample_rate)
    densities = np.einsum("fcc->fc", cross) + SILENCE / sample_rate
    # The median of the neighbours ignores a peak, and lies under the mean by a known factor.
    bias = special.chdtri(degrees_of_freedom, 0.5) / degrees_of_freedom
    around = ndimage.median_filter(densities, (2 * NEIGHBOURS_HZ + 1, 1), mode="mirror") / bias
    floors = np.maximum(around, HUM_RANGE * densities.max(axis=0))
    hums_hz = _hums_hz((densities / floors).max(axis=1), degrees_of_freedom)

    hums, signs = np.zeros((2, len(hums_hz), densities.shape[1]))
    for n, hz in enumerate(hums_hz):
        peak = slice(hz - HUM_REACH_HZ, hz + HUM_REACH_HZ + 1)
        hums[n] = np.sum(densities[peak] - around[peak], axis=0)
        signs[n] = np.where(cross[hz, hums[n].argmax()] < 0, -1, 1)
        densities[peak] = around[peak]

    edges_hz = np.append(EDGES_HZ[len(densities) > 1.03 * EDGES_HZ], len(densities))
    widths_hz = np.diff(edges_hz)[:, None]
    noise = np.add.reduceat(densities, edges_hz[:-1]) / widths_hz
    cross = np.add.reduceat(cross, edges_hz[:-1])
    scales = np.sqrt(np.einsum("fcc->fc", cross)) + SILENCE
    correlations = cross / (scales[:, :, None] * scales[:, None])
    centres_hz = (edges_hz[:-1] + edges_hz[1:] - 1) / 2
    return RoomTone(
        centres_hz, to_db(noise), correlations, np.array(hums_hz, float), to_db(hums), signs
    )


def _cross_spectra(pauses: Sequence[Floats], sample_rate: int) -> tuple[Floats, float]:
    """Return Welch's estimate, hertz × channels × channels, and its degrees of freedom."""
    size = min(round(WINDOW_S * sample_rate), *map(len, pauses))
    window = signal.get_window("hann", size)[:, None]
    pieces = [
        pause[start : start + size]
        for pause in pauses
        for start in np.linspace(0, len(pause) - size, round(2 * len(pause) / size) - 1, dtype=int)
    ]
    pieces = pieces[:: len(pieces) // MAX_WINDOWS + 1]
    cross = np.zeros((sample_rate // 2 + 1, pauses[0].shape[1], pauses[0].shape[1]))
    for piece in pieces:
        spectra = fft.rfft((piece - piece.mean(axis=0)) * window, sample_rate, axis=0)
        cross += (spectra[:, :, None] * spectra[:, None].conj()).real
    return cross * 2 / (len(pieces) * sample_rate * np.sum(window**2)), 1.8 * len(pieces)


def _hums_hz(ratios: Floats, degrees_of_freedom: float) -> list[int]:
    """Return the frequencies whose power is too many times their neighbours' to be chance."""

    def least_ratio(chance: float) -> float:
        neighbours = degrees_of_freedom * NEIGHBOURS_HZ * WINDOW_S
        return max(special.fdtri(degrees_of_freedom, neighbours, 1 - chance), MIN_HUM_RATIO)

    ratios = ratios[: len(ratios) - NEIGHBOURS_HZ]
    series = (hz * np.arange(1, MAINS_HARMONICS + 1) for hz in MAINS_HZ)
    harmonics_hz = max(series, key=lambda hz: ratios[hz].sum())
    peaks_hz, _ = signal.find_peaks(ratios, MIN_HUM_RATIO, distance=2 * HUM_REACH_HZ + 1)
    hums_hz = []
    for hz in sorted(peaks_hz[peaks_hz >= LOWEST_HUM_HZ], key=lambda hz: -ratios[hz]):
        harmonic_hz = harmonics_hz[np.abs(harmonics_hz - hz).argmin()]
        is_mains = abs(harmonic_hz - hz) <= MAINS_REACH_HZ
        if ratios[hz] > least_ratio(FALSE_MAINS_HUM if is_mains else FALSE_HUM):
            hums_hz.append(int(harmonic_hz if is_mains else hz))  # exact harmonics do not beat
    return sorted(hums_hz[:MAX_HUMS])
