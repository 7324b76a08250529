"""What headsets and recorders do to the sound."""

import numpy as np
from scipy import ndimage, signal

from rtrest.audio import Floats
from rtrest.dsp.levels import frame_means, to_db
from training.corpus import RATE
from training.sources import Rng, gain, rms


def degrade(audio: Floats, rng: Rng, clip_odds: float) -> Floats:
    audio = audio / (np.abs(audio).max() or 1)
    if rng.random() < clip_odds:
        limit = gain(-rng.uniform(1, 16))
        audio = np.clip(audio / limit, -1, 1)
    wiring = rng.random()
    if wiring < 0.1:
        audio[:, 1] = audio[:, 0]
    elif wiring < 0.12:  # a dead ear, with its amplifier's hiss
        audio[:, 1] = rng.standard_normal(len(audio)) * rms(audio) * gain(rng.uniform(-80, -40))
    if rng.random() < 0.3:
        steps = 2.0 ** rng.choice([7, 11, 14, 15], p=[0.06, 0.14, 0.4, 0.4])
        audio = np.round(audio * steps) / steps
    if rng.random() < 0.03:
        audio[: rng.integers(5 * RATE)] = 0
    return audio.astype(np.float32)


def cut_tails(audio: Floats, rng: Rng) -> Floats:
    return _gate(audio, rng) if rng.random() < 0.5 else _suppress(audio, rng)


def _gate(audio: Floats, rng: Rng) -> Floats:
    hop = RATE // 200
    levels_db = to_db(frame_means(np.square(audio).mean(axis=1), hop))
    floor_db, top_db = np.percentile(levels_db, [5, 99.8])
    threshold_db = max(floor_db + 6, top_db - rng.uniform(12, 35))
    hold = int(rng.integers(1, 15))
    is_open = ndimage.maximum_filter1d(levels_db > threshold_db, hold, origin=(hold - 1) // 2)
    # Opens at once, and closes by so many dB a frame.
    ramp_db = rng.uniform(1, 12) * np.arange(len(is_open))
    closed_db = np.maximum.accumulate(np.where(is_open, ramp_db, -np.inf)) - ramp_db
    gains = 10 ** (np.maximum(closed_db, -rng.choice([rng.uniform(15, 60), 200])) / 20)
    return audio * np.interp(np.arange(len(audio)) / hop, np.arange(len(gains)), gains)[:, None]


def _suppress(audio: Floats, rng: Rng) -> Floats:
    """Spectral subtraction of the noise, and of the sound's own recent past."""
    spectra = signal.stft(audio.T, nperseg=512)[2]
    power = np.mean(np.abs(spectra) ** 2, axis=0)
    past = signal.lfilter([0, 0, 0, 0.3], [1, -0.7], power) * rng.choice([0, rng.uniform(0.1, 0.8)])
    noise = 5 * np.percentile(power, 15, axis=1, keepdims=True) * rng.uniform(2, 10)
    power = signal.lfilter([0.6], [1, -0.4], power)
    gains = np.maximum(1 - (noise + past) / (power + 1e-30), gain(-rng.uniform(18, 50)))
    return signal.istft(spectra * gains, nperseg=512)[1].T[: len(audio)]
