"""Make the noises that mask a room's decay: crowds, steady noise, wind, and rubbing cloth."""

from functools import cache

import numpy as np
from scipy import signal

from rtrest.core.audio import Floats
from rtrest.simulate import sounds
from rtrest.simulate.sounds import log_uniform
from training.acoustics.microphones import Microphones
from training.sounds.corpus import Corpus
from training.sounds.packages import RATE
from training.sounds.signals import (
    Rng,
    at_speed,
    band_pass,
    equalise,
    gain,
    looped,
    pick,
    rms,
    wander,
)
from training.sounds.sources import claps, ringing, talk


def crowd(frames: int, corpus: Corpus, rng: Rng) -> Floats:
    """Return the dry babble of several talkers, with the clatter of crockery."""
    talkers = round(log_uniform(rng, 3, 24))
    babble = np.sum([talk(frames, corpus, rng) * gain(rng.normal(0, 4)) for _ in range(talkers)], 0)
    babble /= rms(babble)
    for _ in range(rng.integers(3)):
        babble += ringing(frames, corpus, rng, log_uniform(rng, 0.5, 5)) * gain(rng.uniform(-8, 8))
    if rng.random() < 0.5:
        babble += claps(frames, corpus, rng, log_uniform(rng, 0.5, 5)) * gain(rng.uniform(-5, 12))
    return babble


def steady(frames: int, microphones: Microphones, rng: Rng) -> Floats:
    """Return steady noise at both ears, which may hum, swell, or step as a fan starts."""
    noise = coloured(frames, rng.choice([0, 1, 1, rng.uniform(0, 2.4)]), rng)
    if rng.random() < 0.4:
        noise = microphones.surround(noise)
    if rng.random() < 0.2:
        noise += noise[:, ::-1] * np.float32(rng.uniform(0, 1))
    if rng.random() < 0.5:
        noise = equalise(noise, rng, 6)
    noise /= rms(noise)
    if rng.random() < 0.12:
        # Whole turns are dropped, so that the much faster sine of single precision will do.
        phase = (2 * np.pi * (log_uniform(rng, 48, 400) * np.arange(frames) / RATE % 1)).astype("f")
        harmonics = rng.integers(1, 10, 3).tolist()
        hum = sum(log_uniform(rng, 0.05, 1) * np.sin(k * phase) for k in harmonics)
        noise += (hum * gain(rng.uniform(-10, 35)))[:, None]
        noise /= rms(noise)
    if rng.random() < 0.12:
        noise *= wander(frames, rng, rng.uniform(1, 5), log_uniform(rng, 0.2, 3))[:, None]
    if rng.random() < 0.2:
        noise[rng.integers(frames) :] *= gain(rng.uniform(-10, 15))
    return noise


def coloured(frames: int, slope: float, rng: Rng) -> Floats:
    """Return independent noise for each ear, with a spectrum of 1 / f to the power `slope`."""
    bank = _noise_bank(round(5 * slope) / 5)
    starts = rng.integers(len(bank) - frames, size=2)
    return np.stack([bank[start:, ear][:frames] for ear, start in enumerate(starts)]).T


@cache
def _noise_bank(slope: float) -> Floats:
    return sounds.noise(200 * RATE, RATE, np.random.default_rng(round(10 * slope)), slope)


def wind(frames: int, rng: Rng) -> Floats:
    """Return gusts of rumble, which arise at each microphone and so are incoherent."""
    pole = np.exp(-2 * np.pi * log_uniform(rng, 30, 500) / RATE)
    rumble = rng.standard_normal((2, frames), np.float32)
    for corner in (pole, 0.99 * rng.choice([1, pole])):
        rumble = signal.lfilter(np.ones(1, "f"), np.array([1, -corner], "f"), rumble)
    rumble *= wander(frames, rng, rng.uniform(3, 10), log_uniform(rng, 0.5, 5))
    for ear in rumble:
        ear *= wander(frames, rng, rng.uniform(0, 3), log_uniform(rng, 1, 30))
    return rumble.T / rms(rumble)


def scenery(frames: int, corpus: Corpus, rng: Rng) -> Floats:
    """Return a field recording of birds, water or traffic, spread over both ears."""
    sound = at_speed(pick(corpus.outside, rng), log_uniform(rng, 0.7, 1.4))
    ears = np.stack([looped(sound, frames, rng) for _ in range(2)], axis=1)
    ears += ears[:, ::-1] * np.float32(rng.uniform(0, 1))
    return ears / rms(ears)


def rubbing(frames: int, corpus: Corpus, rng: Rng) -> Floats:
    """Return scrapes and thuds on one microphone at a time, each at unit level."""
    track = np.zeros((frames, 2), np.float32)
    for _ in range(round(frames / RATE / log_uniform(rng, 1.5, 9))):
        count = round(log_uniform(rng, 0.08, 2.5) * RATE)
        if rng.random() < 0.25:
            rub = pick(corpus.others, rng)[:count]
        else:
            rub = band_pass(rng.standard_normal(count), 30, log_uniform(rng, 200, 7500), 1)
            rub *= wander(count, rng, rng.uniform(2, 10), log_uniform(rng, 8, 300))
            rub *= np.exp(-np.linspace(0, rng.choice([0, rng.uniform(1, 8)]), count))
        rub = equalise(rub * signal.windows.tukey(len(rub), rng.uniform(0.01, 0.6)), rng)
        ears = rng.permutation([1, gain(rng.uniform(-90, -25))]) * gain(rng.normal(0, 3))
        at = rng.integers(frames)
        track[at : at + len(rub)] += np.outer(rub / rms(rub), ears)[: frames - at]
    return track
