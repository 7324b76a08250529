"""Synthesise dry sounds, and background noise, for the simulated scenes.

The sounds are mono, with an arbitrary level.
"""

import numpy as np
from scipy import fft, signal

from rtrest.core.audio import Floats

# The first three formants of five vowels.
_VOWELS_HZ = (
    (730, 1090, 2440),
    (530, 1840, 2480),
    (270, 2290, 3010),
    (570, 840, 2410),
    (300, 870, 2240),
)


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def clap(sample_rate: int, rng: np.random.Generator) -> Floats:
    """Return a clap: a few milliseconds of noise, coloured by the hollow between the hands."""
    time_s = np.arange(round(0.06 * sample_rate)) / sample_rate
    slap = rng.standard_normal(len(time_s)) * np.exp(-time_s / log_uniform(rng, 0.0015, 0.006))
    hollow = _resonate(slap, log_uniform(rng, 700, 2400), rng.uniform(1, 4), sample_rate)
    return hollow + rng.uniform(0.05, 0.3) * signal.lfilter([0.5], [1, -0.5], slap)


def burst(sample_rate: int, rng: np.random.Generator, cutoff_hz: float, seconds: float) -> Floats:
    """Return low-passed noise that starts and stops abruptly."""
    sos = signal.butter(8, cutoff_hz, fs=sample_rate, output="sos")
    return signal.sosfilt(sos, rng.standard_normal(round(seconds * sample_rate)))


def ring(sample_rate: int, rng: np.random.Generator) -> Floats:
    """Return a struck glass, bell or drum: a few partials with decays of their own."""
    rt60_s, lowest_hz = log_uniform(rng, 0.1, 5), log_uniform(rng, 70, 3500)
    time_s = np.arange(round(1.3 * rt60_s * sample_rate), dtype=np.float32) / sample_rate
    glide = rng.choice([0, 0, 0.2]) * rng.random()  # a drum's pitch drops as its skin slackens
    cycles = time_s - glide * 0.1 * np.expm1(-time_s / 0.1)
    sound = np.zeros_like(time_s)
    for ratio in [1.0, *rng.uniform(1.02, 6, rng.choice([0, 1, 2, 4, 8]))]:
        if ratio * lowest_hz < 0.4 * sample_rate:
            decay = np.exp(time_s * np.float32(-6.9 / rt60_s * min(ratio ** rng.random(), 4)))
            phase = np.float32(2 * np.pi * ratio * lowest_hz) * cycles.astype(np.float32)
            sound += log_uniform(rng, 0.1, 1) * decay * np.sin(phase)
    strike = clap(sample_rate, rng)
    sound[: len(strike)] += rng.choice([0, 0.1, 0.5]) * strike / np.abs(strike).max()
    return sound


def footstep(sample_rate: int, floor: np.random.Generator, rng: np.random.Generator) -> Floats:
    """Return a footstep: a thud and a crunch, each with a decay of its own.

    `floor` draws the floor's properties, so seed it alike for every step of a walk.
    """
    time_s = np.arange(round(0.5 * sample_rate)) / sample_rate
    thud: Floats = rng.standard_normal(len(time_s)) * np.exp(
        -time_s / log_uniform(floor, 0.004, 0.05)
    )
    thud = _resonate(thud, log_uniform(floor, 70, 700), floor.uniform(0.7, 5), sample_rate)
    grains = rng.random(len(time_s)) < log_uniform(floor, 100, 8000) / sample_rate
    crunch: Floats = rng.standard_normal(len(time_s)) * grains
    crunch *= np.exp(-time_s / log_uniform(floor, 0.01, 0.12))
    crunch *= -np.expm1(-time_s / log_uniform(floor, 0.001, 0.06))
    crunch = _resonate(crunch, log_uniform(floor, 600, 3500), floor.uniform(0.5, 2), sample_rate)
    step = thud / thud.std() + log_uniform(floor, 0.05, 4) * crunch / crunch.std()
    return step * np.minimum((time_s[-1] - time_s) / 0.1, 1)


def phrase(sample_rate: int, rng: np.random.Generator) -> Floats:
    """Return a few syllables from a source-filter voice: the rhythm of speech, but no words."""
    pitch_hz = log_uniform(rng, 95, 230)
    parts: list[Floats] = []
    for _ in range(rng.integers(3, 9)):
        if rng.random() < 0.4:
            hiss: Floats = rng.standard_normal(round(rng.uniform(0.02, 0.1) * sample_rate))
            hiss = _resonate(hiss, rng.uniform(2000, 0.4 * min(sample_rate, 16000)), 2, sample_rate)
            parts.append(0.2 * hiss / hiss.std() * signal.windows.tukey(len(hiss)))
        parts.append(_vowel(sample_rate, rng, pitch_hz) * log_uniform(rng, 0.4, 1))
        parts.append(np.zeros(round(rng.choice([0.0, 0.03, 0.07, 0.15]) * sample_rate)))
    return np.concatenate(parts)


def noise(frames: int, sample_rate: int, rng: np.random.Generator, slope: float = 1.0) -> Floats:
    """Return frames × 2 of independent noise with unit power.

    A `slope` of 0 is white, 1 is pink, and 2 is brown.
    """
    count = fft.next_fast_len(frames, True)
    tilt = np.maximum(fft.rfftfreq(count, 1 / sample_rate), 50) ** (-slope / 2)
    white = rng.standard_normal((2, len(tilt), 2), np.float32).view(np.complex64)[..., 0]
    coloured = fft.irfft(white * tilt.astype(np.float32), count)[:, :frames].T
    return coloured / coloured.std()


def _vowel(sample_rate: int, rng: np.random.Generator, pitch_hz: float) -> Floats:
    count = round(rng.uniform(0.08, 0.28) * sample_rate)
    contour_hz = pitch_hz * np.geomspace(rng.uniform(0.8, 1.25), rng.uniform(0.8, 1.25), count)
    pulses = np.diff(np.floor(np.cumsum(contour_hz / sample_rate)), prepend=0.0)
    source = (pulses - pulses.mean() + 0.005 * rng.standard_normal(count)) * signal.windows.tukey(
        count, rng.uniform(0.2, 0.7)
    )
    source = np.pad(source, (0, round(0.02 * sample_rate)))
    formants_hz = np.multiply(_VOWELS_HZ[rng.integers(len(_VOWELS_HZ))], rng.uniform(0.9, 1.15))
    voiced = np.sum(
        [0.4**n * _resonate(source, hz, hz / 120, sample_rate) for n, hz in enumerate(formants_hz)],
        axis=0,
    )
    return voiced / voiced.std()


def _resonate(sound: Floats, hz: float, quality: float, sample_rate: int) -> Floats:
    return signal.lfilter(*signal.iirpeak(hz, quality, sample_rate), sound)
