"""The two microphones that hear a training clip, and what a plane wave does at them."""

import numpy as np
from scipy import fft, signal

from rtrest.core.audio import Floats
from rtrest.dsp.air import SOUND_M_PER_S
from rtrest.simulate.head import diffuse_correlation, ear_spectra
from rtrest.simulate.sounds import log_uniform
from training.sounds.corpus import Corpus
from training.sounds.packages import RATE
from training.sounds.signals import Rng

EARLY = 4096  # samples that hold every single reflection
HZ = fft.rfftfreq(EARLY, 1 / RATE)
# Without it, a fractional delay would ring on at half the sample rate.
ROLL_OFF = np.sin(np.pi / 2 * np.minimum((HZ[-1] - HZ) / 1500, 1)).astype(np.float32) ** 2
MONO_ODDS, SMALL_MONO_ODDS = 0.15, 0.8


class Microphones:
    """A head, measured or spherical, or a spaced or coincident pair, or those of a small device."""

    def __init__(self, corpus: Corpus, rng: Rng, small: bool = False) -> None:
        self._corpus, self._rng = corpus, rng
        kinds = {"measured": 0.5, "sphere": 0.18, "spaced": 0.18, "coincident": 0.14}
        self.kind = "spaced" if small else rng.choice(list(kinds), p=list(kinds.values()))
        self.on_a_head = self.kind in ("measured", "sphere")
        # In mono, only the left one is connected.
        self.is_mono = rng.random() < (SMALL_MONO_ODDS if small else MONO_ODDS)
        pair_m = (0.02, 0.16) if small else (0.04, 1.5)
        self.spacing_m = rng.uniform(0.17, 0.36) if self.on_a_head else log_uniform(rng, *pair_m)
        self.correlation = rng.uniform(0, 0.25) * (rng.random() < 0.4)
        if self.kind == "coincident":
            self.spacing_m, self.correlation = 0.3, rng.uniform(0.1, 0.9)

    def spectra(self, lateral: Floats, delay_s: Floats) -> np.ndarray:
        """Return the spectra of plane waves at both microphones, as 2 × waves × frequencies."""
        return self._waves(lateral, delay_s) * ROLL_OFF

    def diffuse_correlation(self, hz: Floats) -> Floats:
        """Return the correlation between the two in a diffuse field."""
        return self.correlation + (1 - self.correlation) * diffuse_correlation(hz, self.spacing_m)

    def surround(self, noise: Floats) -> Floats:
        """Make two independent noises, frames × 2, alike in the bass, as a diffuse field is."""
        pole = np.exp(-2 * np.pi * SOUND_M_PER_S / (3 * self.spacing_m) / RATE)
        side = (noise[:, 0] - noise[:, 1]) / 2
        side = signal.lfilter(np.float32([1, -1]) * np.float32(pole), np.float32([1, -pole]), side)
        middle = (noise[:, 0] + noise[:, 1]) / 2
        return np.stack([middle + side, middle - side], axis=1)

    def _waves(self, lateral: Floats, delay_s: Floats) -> np.ndarray:
        if self.kind == "sphere":
            return ear_spectra(lateral, delay_s, HZ)
        sides = np.stack([-lateral, lateral])
        if self.kind == "spaced":
            return _delays(delay_s - sides * self.spacing_m / 2 / SOUND_M_PER_S)
        if self.kind == "coincident":
            return (1 + 0.7 * sides)[..., None].astype(np.float32) * _delays(delay_s)
        # Any direction on the same cone of confusion; the set is symmetric, and no real head is.
        away = np.abs(self._corpus.head_lateral - lateral[:, None])
        nearest = np.argmin(away + self._rng.uniform(0, 0.04, away.shape), axis=1)
        ears = fft.rfft(self._corpus.head[nearest].swapaxes(0, 1), EARLY)
        return ears / self._head_colour() * _delays(delay_s - 0.0006)

    def _head_colour(self) -> Floats:
        """Return the head's diffuse-field response. The tail lacks it, so it is divided out."""
        power = np.mean(np.abs(fft.rfft(self._corpus.head[::9], 128)) ** 2, axis=(0, 1))
        return np.interp(HZ, fft.rfftfreq(128, 1 / RATE), np.sqrt(power)).astype(np.float32)


def _delays(delay_s: Floats) -> np.ndarray:
    phase = (-2 * np.pi * delay_s[..., None]).astype(np.float32) * HZ.astype(np.float32)
    return np.cos(phase) + 1j * np.sin(phase)
