"""The high-pass filter and the octave bands."""

import math
from functools import lru_cache

import numpy as np
from scipy import signal

from rtrest.audio import Floats
from rtrest.dsp.jit import vector_kernel

OCTAVES_HZ = (125, 250, 500, 1000, 2000, 4000, 8000)
MID = slice(2, 4)  # of OCTAVES_HZ: 500 Hz and 1 kHz
BAND_ORDER = 4  # `_filtered_energy` spells out as many sections


@lru_cache(maxsize=16)
def highpass_sos(cutoff_hz: float, sample_rate: int) -> Floats:
    """One second-order Butterworth section. Below 1 Hz it passes everything."""
    if cutoff_hz < 1:
        return np.array([[1.0, 0, 0, 1, 0, 0]])
    return signal.butter(2, cutoff_hz, "highpass", fs=sample_rate, output="sos")


def highpass(audio: Floats, cutoff_hz: float, sample_rate: int, from_rest: bool = False) -> Floats:
    """Filter channels × samples. Unless `from_rest`, the first sample is taken for DC."""
    if cutoff_hz < 1:
        return audio
    audio = np.ascontiguousarray(audio, np.float32)
    return _filtered(audio, highpass_sos(cutoff_hz, sample_rate), from_rest)


def name_hz(hz: float) -> str:
    return f"{hz:g} Hz" if hz < 1000 else f"{hz / 1000:g} kHz"


def octave_count(sample_rate: int) -> int:
    """How many of `OCTAVES_HZ` lie wholly below half the sample rate."""
    return sum(hz * math.sqrt(2) < sample_rate / 2 for hz in OCTAVES_HZ)


@lru_cache(maxsize=256)
def band_sos(centre_hz: float, sample_rate: int, octaves: float = 1.0) -> Floats:
    edges_hz = (centre_hz * 2 ** (-octaves / 2), centre_hz * 2 ** (octaves / 2))
    return signal.butter(BAND_ORDER, edges_hz, "bandpass", fs=sample_rate, output="sos")


def band_energy(sound: Floats, sos: Floats, frame: int) -> Floats:
    """One channel's mean energy in a band, in frames of `frame` samples."""
    return _filtered_energy(np.ascontiguousarray(sound, np.float32), sos, frame)


def octave_energies(audio: Floats, sample_rate: int, frame: int) -> Floats:
    """From channels × samples to channels × octaves × frames, without octaves above the rate."""
    bands = [band_sos(hz, sample_rate) for hz in OCTAVES_HZ[: octave_count(sample_rate)]]
    return np.array([[band_energy(sound, sos, frame) for sos in bands] for sound in audio])


@vector_kernel
def _filtered(audio: Floats, sos: Floats, from_rest: bool) -> Floats:
    out = np.empty_like(audio)
    for channel, sound in enumerate(audio):
        z, offset = (0.0, 0.0), 0.0 if from_rest else sound[0]
        for n in range(len(sound)):
            # The alternating term keeps denormals away.
            out[channel, n], z = _biquad(sos, 0, sound[n] - offset + 1e-60 * (n % 2), z)
    return out


@vector_kernel
def _filtered_energy(sound: Floats, sos: Floats, frame: int) -> Floats:
    """Several times as fast as `sosfilt`, since the states stay in registers."""
    energies = np.empty(len(sound) // frame)
    z0 = z1 = z2 = z3 = (0.0, 0.0)
    for n in range(len(energies)):
        total = 0.0
        for sample in sound[n * frame : (n + 1) * frame]:
            y, z0 = _biquad(sos, 0, sample, z0)
            y, z1 = _biquad(sos, 1, y, z1)
            y, z2 = _biquad(sos, 2, y, z2)
            y, z3 = _biquad(sos, 3, y, z3)
            total += y * y
        energies[n] = total / frame
        if total < 1e-100:  # denormals are slow
            z0 = z1 = z2 = z3 = (0.0, 0.0)
    return energies


@vector_kernel
def _biquad(
    sos: Floats, k: int, x: float, z: tuple[float, float]
) -> tuple[float, tuple[float, float]]:
    y = sos[k, 0] * x + z[0]
    return y, (sos[k, 1] * x + z[1] - sos[k, 4] * y, sos[k, 2] * x - sos[k, 5] * y)
