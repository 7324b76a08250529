"""A simulated talker, in a booth and on location, and measures that use SciPy alone."""

from functools import cache

import numpy as np
import soundfile
from scipy import signal

from rtrest import Take
from rtrest.simulate import sounds

RATE = 32_000
OCTAVES_HZ = np.array([250, 500, 1000, 2000, 4000, 8000])


@cache
def speech(seconds, seed=0):
    """Phrases of one voice, with pauses between them and a second of silence before."""
    rng, parts = np.random.default_rng(seed), [np.zeros(RATE)]
    while sum(map(len, parts)) < seconds * RATE:
        for _ in range(rng.integers(3, 7)):
            hiss = signal.lfilter([1, -0.9], 1, rng.standard_normal(RATE // 16))
            vowel = sounds._vowel(RATE, rng, 140)
            parts += [0.1 * hiss * signal.windows.hann(len(hiss)), vowel / vowel.std()]
        parts.append(np.zeros(round(rng.uniform(0.3, 0.7) * RATE)))
    return 0.05 * np.concatenate(parts)


def noise(frames, level_db, seed=0):
    return sounds.noise(frames, RATE, np.random.default_rng(seed))[:, 0] * 10 ** (level_db / 20)


def through(dry, order, hz, kind):
    return signal.sosfilt(signal.butter(order, hz, kind, fs=RATE, output="sos"), dry)


def in_room(dry, rt60_s=0.6, wet_db=0.0, seed=0):
    time_s = np.arange(round(rt60_s * RATE)) / RATE
    tail = np.random.default_rng(seed).standard_normal(len(time_s)) * 10 ** (-3 * time_s / rt60_s)
    tail[: RATE // 300] = 0
    return dry + signal.fftconvolve(dry, tail / np.linalg.norm(tail))[: len(dry)] * 10 ** (
        wet_db / 20
    )


def on_location(dry, noise_seed=0, **room):
    """The voice through a dull microphone with a low cut, 10 dB down, over noise."""
    heard = through(through(in_room(dry, **room), 1, 2000, "low"), 2, 200, "high")
    return 0.3 * heard + noise(len(dry), -66, noise_seed)


def written(path, audio, rate=RATE, subtype="FLOAT"):
    path.parent.mkdir(exist_ok=True)
    soundfile.write(path, audio, rate, subtype)
    return path


def take_of(folder, audio, **options):
    return Take(written(folder / "take.wav", audio), **options)


def level_db(audio):
    return 10 * np.log10(np.mean(np.square(audio), axis=0))


def band_db(audio, low_hz, high_hz, rate=RATE):
    hz, density = signal.welch(audio, rate, nperseg=rate // 4)
    return 10 * np.log10(density[(hz >= low_hz) & (hz < high_hz)].sum() * hz[1])


def octaves_db(audio, rate=RATE):
    return np.array([band_db(audio, hz / 2**0.5, hz * 2**0.5, rate) for hz in OCTAVES_HZ])
