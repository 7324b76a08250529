"""Do to a training clip what microphones, converters and codecs do to real sound."""

import numpy as np
from scipy import signal

from rtrest.core.audio import Floats
from rtrest.dsp.levels import frame_means
from rtrest.simulate.sounds import log_uniform
from training.acoustics import codecs
from training.sounds.packages import RATE
from training.sounds.signals import Rng, band_pass, equalise, gain, peak_filter, rms


def small_microphone(audio: Floats, rng: Rng) -> Floats:
    """Colour the sound as a capsule behind a hole in a case does, and add the capsule's hiss.

    It has little bass, the hole resonates, and the case or a hand adds peaks and dips.
    """
    bass = signal.butter(
        rng.integers(1, 5), log_uniform(rng, 70, 450), "high", fs=RATE, output="sos"
    )
    hole = peak_filter(log_uniform(rng, 2500, 7000), rng.uniform(2, 14), rng.uniform(1, 4))
    case = [
        peak_filter(log_uniform(rng, 500, 7000), rng.normal(0, 5), log_uniform(rng, 1, 6))
        for _ in range(4)
    ]
    audio = signal.sosfilt([*bass, hole, *case], audio, axis=0).astype(np.float32)
    # The hiss stays under the room's own noise, so that the labels of what is audible still hold.
    floor = np.sqrt(np.percentile(frame_means(np.square(audio[:, 0]), RATE // 10), 10))
    hiss = rng.standard_normal(audio.shape, np.float32)
    return audio + hiss * np.float32(floor * gain(rng.uniform(-25, -4)))


def pick_up(audio: Floats, rng: Rng, clip_odds: float, is_mono: bool) -> Floats:
    """Apply the microphones' colour, clipping and faults. The result peaks at 1."""
    if rng.random() < 0.4:
        audio = equalise(audio, rng, 5)
    if rng.random() < 0.15:
        audio = band_pass(audio, log_uniform(rng, 50, 300), rng.uniform(4000, 7900))
    audio[:, 1] *= gain(rng.normal(0, 1)) * rng.choice([1, -1], p=[0.95, 0.05])
    audio = audio / (np.abs(audio).max() or 1)
    if rng.random() < clip_odds:
        audio = np.clip(audio * gain(rng.uniform(1, 22)), -1, 1)
    if is_mono:
        audio[:, 1] = audio[:, 0]
    elif rng.random() < 0.02:  # a dead ear, with its amplifier's hiss
        audio[:, 1] = rng.standard_normal(len(audio)) * rms(audio) * gain(rng.uniform(-70, -5))
    return np.clip(audio, -1, 1).astype(np.float32)


def store(audio: Floats, rng: Rng, coded: bool) -> Floats:
    """Apply what follows a processor: a lossy codec, rounding to few bits, or a silent start."""
    audio = audio / (np.abs(audio).max() or 1)
    if coded:
        audio = codecs.code(audio, rng)
    if rng.random() < 0.35:
        steps = 2.0 ** rng.choice([rng.uniform(5, 7), 11, 14, 15], p=[0.07, 0.1, 0.43, 0.4])
        audio = np.round(audio * steps) / steps
    if rng.random() < 0.03:
        audio[: rng.integers(5 * RATE)] = 0
    return audio.astype(np.float32)
