"""Small signal tools for making clips: gains, random equalisers, speeds and convolution."""

import numpy as np
import soxr
from scipy import fft, signal

from rtrest.core.audio import Floats
from rtrest.dsp.levels import frame_means, to_db
from rtrest.simulate.sounds import log_uniform
from training.sounds.packages import RATE

Rng = np.random.Generator


def gain(db: float) -> float:
    return float(10 ** (db / 20))


def rms(audio: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(audio)))) or 1.0


def envelope_db(sound: Floats) -> Floats:
    """Return the level at mid frequencies every 10 ms, relative to its peak."""
    band = signal.sosfilt(signal.butter(2, (400, 2500), "bandpass", fs=RATE, output="sos"), sound)
    levels_db = to_db(frame_means(np.pad(band, (0, RATE // 20)) ** 2, RATE // 100))
    return levels_db - levels_db.max()


def pick(items: list[Floats], rng: Rng) -> Floats:
    return items[rng.integers(len(items))]


def peak_filter(hz: float, gain_db: float, quality: float) -> Floats:
    """Return a second-order section with a peak or a dip."""
    angle, size = 2 * np.pi * hz / RATE, gain(gain_db / 2)
    width, turn = np.sin(angle) / (2 * quality), -2 * np.cos(angle)
    zeros = [1 + width * size, turn, 1 - width * size]
    poles = [1 + width / size, turn, 1 - width / size]
    return np.divide([*zeros, *poles], poles[0])


def equalise(audio: Floats, rng: Rng, depth_db: float = 8.0) -> Floats:
    """Filter the first axis with three random peaks or dips."""
    sos = [
        peak_filter(log_uniform(rng, 80, 6000), rng.normal(0, depth_db), log_uniform(rng, 0.3, 2))
        for _ in range(3)
    ]
    return signal.sosfilt(sos, audio, axis=0).astype(np.float32)


def wander(frames: int, rng: Rng, depth_db: float, per_s: float) -> Floats:
    """Return a gain that drifts by `depth_db`, changing course `per_s` times a second."""
    knots = 10 ** (rng.normal(0, depth_db, round(frames / RATE * per_s) + 2) / 20)
    positions = np.linspace(0, len(knots) - 1, frames)
    return np.interp(positions, np.arange(len(knots)), knots).astype(np.float32)


def with_tail(sound: Floats, rng: Rng, rt60_s: float, tail_db: float) -> Floats:
    """Return the sound with a reverberation of its own, `tail_db` over its direct part."""
    count = round(1.2 * rt60_s * RATE)
    tail = rng.standard_normal(count) * np.exp(-6.9 * np.arange(count) / RATE / rt60_s)
    tail *= gain(tail_db) / np.linalg.norm(tail)
    tail[0] = 1
    return signal.fftconvolve(sound.astype("f"), tail.astype("f"))


def at_speed(sound: Floats, speed: float) -> Floats:
    return soxr.resample(sound.astype("f"), RATE * speed, RATE, "QQ")


def choose(odds: dict[str, float], rng: Rng) -> str:
    """Draw a key, with a probability in proportion to its value."""
    return str(rng.choice(list(odds), p=np.divide(list(odds.values()), sum(odds.values()))))


def band_pass(audio: Floats, low_hz: float, high_hz: float, order: int = 2) -> Floats:
    """Filter the first axis with a Butterworth band-pass."""
    sos = signal.butter(order, (low_hz, high_hz), "bandpass", fs=RATE, output="sos")
    return signal.sosfilt(sos, audio + 1e-20, axis=0).astype(np.float32)


def convolve(dry: Floats, response: Floats) -> Floats:
    """Return ears × samples, as long as `dry`. Many short FFTs are faster than one long one."""
    hop = 1 << max(response.shape[1].bit_length() - 2, 11)

    def spectra(audio: Floats) -> np.ndarray:
        padded = np.pad(audio.astype(np.float32), ((0, 0), (0, -audio.shape[1] % hop)))
        return fft.rfft(padded.reshape(len(audio), -1, hop), 2 * hop)

    blocks, parts = spectra(dry[None]), spectra(response)
    wet = blocks * parts[:, :1]
    for late in range(1, min(parts.shape[1], blocks.shape[1])):
        wet[:, late:] += blocks[:, :-late] * parts[:, late, None]
    wet = fft.irfft(wet)
    wet[:, 1:, :hop] += wet[:, :-1, hop:]
    return wet[..., :hop].reshape(len(response), -1)[:, : len(dry)]


def looped(sound: Floats, frames: int, rng: Rng) -> Floats:
    """Return `frames` of the sound, repeated from a random starting point."""
    return np.resize(np.roll(sound, rng.integers(len(sound)), axis=0), (frames, *sound.shape[1:]))
