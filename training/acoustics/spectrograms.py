"""Short-time spectra of room responses, in which their decay can be reshaped band by band."""

import numpy as np
from scipy import fft

from rtrest.core.audio import Floats
from rtrest.dsp.filters import OCTAVES_HZ
from training.sounds.packages import RATE

HOP = 128
HZ = fft.rfftfreq(2 * HOP, 1 / RATE)
WINDOW = np.sin(np.pi * (np.arange(2 * HOP) + 0.5) / (2 * HOP)).astype(np.float32)


def analyse(response: Floats) -> np.ndarray:
    """Return ears × frames × frequencies. Frame n is centred on sample n × HOP."""
    padded = np.pad(response.astype(np.float32), ((0, 0), (HOP, HOP + -response.shape[1] % HOP)))
    frames = np.lib.stride_tricks.sliding_window_view(padded, 2 * HOP, axis=1)[:, ::HOP]
    return fft.rfft(frames * WINDOW)


def synthesise(spectra: np.ndarray) -> Floats:
    """Return ears × samples; the inverse of `analyse`."""
    frames = fft.irfft(spectra.astype(np.complex64)) * WINDOW
    return (frames[:, :-1, HOP:] + frames[:, 1:, :HOP]).reshape(len(spectra), -1)


def times_s(spectra: np.ndarray) -> Floats:
    return np.arange(spectra.shape[1]) * HOP / RATE


def between_octaves(values: Floats, hz: Floats = HZ) -> Floats:
    """Interpolate the last axis from OCTAVES_HZ to `hz`."""
    position = np.log2(np.maximum(hz, 1) / OCTAVES_HZ[0])
    octaves = np.arange(len(OCTAVES_HZ))
    shares = np.array([np.interp(position, octaves, one) for one in np.eye(len(octaves))])
    return (values @ shares).astype(np.float32)


def with_gains(spectra: np.ndarray, octave_gains_db: Floats) -> np.ndarray:
    """Apply gains that are given as frames × OCTAVES_HZ."""
    return spectra * 10 ** (np.maximum(between_octaves(octave_gains_db), -200) / 20)
