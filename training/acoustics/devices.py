"""Do to a training clip what microphones, converters and codecs do to real sound."""

import io

import numpy as np
import soundfile

from rtrest.core.audio import Floats
from rtrest.simulate.sounds import log_uniform
from training.sounds.packages import RATE
from training.sounds.signals import Rng, band_pass, equalise, gain, rms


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


def store(audio: Floats, rng: Rng) -> Floats:
    """Apply what follows a processor: a lossy codec, rounding to few bits, or a silent start."""
    audio = audio / (np.abs(audio).max() or 1)
    if rng.random() < 0.02:
        audio = _coded(audio, rng)
    if rng.random() < 0.35:
        steps = 2.0 ** rng.choice([rng.uniform(5, 7), 11, 14, 15], p=[0.07, 0.1, 0.43, 0.4])
        audio = np.round(audio * steps) / steps
    if rng.random() < 0.03:
        audio[: rng.integers(5 * RATE)] = 0
    return audio.astype(np.float32)


def _coded(audio: Floats, rng: Rng) -> Floats:
    file, same = io.BytesIO(), np.array_equal(audio[:, 0], audio[:, 1])
    options = {"compression_level": rng.uniform(0.5, 0.93), "bitrate_mode": "CONSTANT"}
    soundfile.write(file, 0.7 * audio[:, : 2 - same], RATE, format="MP3", **options)
    file.seek(0)
    return soundfile.read(file, dtype="float32", always_2d=True)[0][:, [0, -1]]
