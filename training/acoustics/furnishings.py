"""Give a simulated tail the irregularities of a furnished room, whose field is not diffuse."""

import numpy as np

from rtrest.core.audio import Floats
from rtrest.simulate.room import RoomModel
from rtrest.simulate.sounds import log_uniform
from training.acoustics import spectrograms
from training.sounds.packages import RATE
from training.sounds.signals import Rng, gain

# Between these depths the decay falls faster or slower than its RT says: first faster, while the
# sound meets the furniture, and then slower.
DEPTHS_DB = np.array([0, 10, 20, 35, 90])
LOG_SLOPES, LOG_SLOPE_SCATTER = np.array([0.13, 0, -0.1, -0.1]), np.array([0.28, 0.13, 0.13, 0.15])
FLUTTER_ODDS, RINGING_ODDS = 0.25, 0.3
# The level strays from the decay, in patches of so many frames and bins.
PATCH, PATCH_DB = (3, 6), 2.5


def furnish(tail: Floats, room: RoomModel, furniture: float, rng: Rng) -> Floats:
    """Return ears × samples. `furniture` is about 1 in a living room, and 0 in an empty hall."""
    spectra = spectrograms.analyse(tail)
    spectra = spectrograms.with_gains(spectra, _bends_db(spectra, room, furniture, rng))
    tail = spectrograms.synthesise(spectra * _patches(spectra, furniture, rng))
    if rng.random() < FLUTTER_ODDS:
        tail *= _flutter(tail.shape[1], rng)
    if rng.random() < RINGING_ODDS:
        tail += _ringing(tail, room, rng)
    return tail


def _bends_db(spectra: np.ndarray, room: RoomModel, furniture: float, rng: Rng) -> Floats:
    """Return frames × octaves. The bend is partly alike in all, and partly each one's own."""
    draws = rng.standard_normal((1 + len(room.octaves_s), len(LOG_SLOPES)))
    slopes = np.exp(furniture * (LOG_SLOPES + LOG_SLOPE_SCATTER * 0.7 * (draws[0] + draws[1:])))
    gains_db = [
        np.interp(
            60 * spectrograms.times_s(spectra) / rt60_s,
            DEPTHS_DB,
            np.cumsum([0, *((1 - slope) * np.diff(DEPTHS_DB))]),
        )
        for rt60_s, slope in zip(room.octaves_s, slopes, strict=True)
    ]
    return np.transpose(gains_db)


def _patches(spectra: np.ndarray, furniture: float, rng: Rng) -> Floats:
    """Return a gain for each frame and bin. Reflections come in clusters, each with its colour."""
    frames, bins = spectra.shape[1:]
    coarse_db = rng.normal(0, furniture * rng.uniform(0, PATCH_DB), (frames, bins // PATCH[1] + 1))
    gains = (10 ** (coarse_db / 20)).astype(np.float32)
    return gains[np.arange(frames) // PATCH[0]][:, np.arange(bins) // PATCH[1]]


def _flutter(samples: int, rng: Rng) -> Floats:
    """Return the envelope of sound that goes back and forth between two bare walls."""
    turns = np.arange(samples, dtype=np.float32) / (log_uniform(rng, 0.012, 0.06) * RATE)
    pulses = np.exp(rng.uniform(0.3, 2) * np.cos(2 * np.pi * turns))
    return pulses / np.sqrt(np.mean(pulses**2))


def _ringing(tail: Floats, room: RoomModel, rng: Rng) -> Floats:
    """Return a few resonances that outlast the room, as of a radiator, a pane or a room mode."""
    time_s, ringing = np.arange(tail.shape[1], dtype=np.float32) / RATE, np.zeros_like(tail)
    for _ in range(rng.integers(1, 5)):
        hz = log_uniform(rng, 100, 2500)
        rt60_s = float(room.rt60_at(np.array(hz))) * log_uniform(rng, 1.1, 1.8)
        mode = np.sin(2 * np.pi * hz * time_s) * np.exp(-6.9 * time_s / rt60_s)
        mode *= np.linalg.norm(tail[0]) / np.linalg.norm(mode) * gain(rng.uniform(-48, -32))
        ringing += np.outer(rng.normal(0, 1, 2), mode * np.minimum(time_s / 0.03, 1))
    return ringing
