"""The sound of the outdoors: traffic, distant people and work, birds, and field recordings.

None of it tells of a room, though much of it echoes between houses.
"""

import numpy as np
from scipy import signal

from rtrest.core.audio import Floats
from rtrest.dsp.air import SOUND_M_PER_S
from rtrest.simulate.sounds import log_uniform
from training.acoustics import measured
from training.acoustics.microphones import Microphones
from training.sounds import noises, sources
from training.sounds.corpus import Corpus
from training.sounds.packages import RATE
from training.sounds.signals import (
    Rng,
    at_speed,
    band_pass,
    convolve,
    equalise,
    gain,
    looped,
    pick,
    rms,
    wander,
)

LAYER_FRAMES = 40 * RATE


class Streets:
    """Mixes streets from layers, which are slow to make and so are made once."""

    def __init__(self, corpus: Corpus, rng: Rng, layers: int) -> None:
        self._corpus = corpus
        self._traffic = [_traffic(rng) for _ in range(layers)]
        self._life = [_life(corpus, rng) for _ in range(layers)]

    def draw(self, frames: int, microphones: Microphones, rng: Rng) -> Floats:
        """Return frames × 2 at unit level."""
        hum = microphones.surround(noises.coloured(frames, rng.uniform(1, 2.4), rng))
        hum *= wander(frames, rng, rng.uniform(0.7, 3), log_uniform(rng, 0.3, 4))[:, None]
        ears = hum / rms(hum) * np.float32(gain(rng.uniform(-12, 5)))
        layers = [
            (0.6, lambda: _cut(self._traffic, frames, rng), rng.uniform(-14, 6)),
            (0.7, lambda: _cut(self._life, frames, rng), rng.uniform(-22, 0)),
            (0.5, lambda: noises.scenery(frames, self._corpus, rng), rng.uniform(-12, 8)),
        ]
        wanted = [rng.random() < odds for odds, _, _ in layers]
        wanted[rng.integers(len(layers))] |= not any(wanted)
        for is_wanted, (_, make, level_db) in zip(wanted, layers, strict=True):
            if is_wanted:
                ears += make() * np.float32(gain(level_db))
        ears = equalise(ears, rng, 4)
        return ears / rms(ears)


def _cut(layers: list[Floats], frames: int, rng: Rng) -> Floats:
    speed = log_uniform(rng, 0.75, 1.3)
    ears = at_speed(looped(pick(layers, rng), round(speed * frames) + 100, rng), speed)
    return ears[:frames, :: rng.choice([1, -1])]


def _traffic(rng: Rng) -> Floats:
    """Return the vehicles that pass on one road."""
    ears = np.zeros((LAYER_FRAMES, 2), np.float32)
    road_m, speed_m_per_s = log_uniform(rng, 3, 40), rng.uniform(4, 18)
    time_s = np.arange(LAYER_FRAMES) / RATE
    for _ in range(round(log_uniform(rng, 2, 12))):
        along_m = (time_s - rng.uniform(0, time_s[-1])) * speed_m_per_s * rng.uniform(0.6, 1.4)
        distance_m = np.hypot(road_m * rng.uniform(0.7, 1.5), along_m)
        lateral = rng.choice([-1, 1]) * along_m / distance_m * rng.uniform(0.3, 1)
        sound = _vehicle(rng) * gain(rng.normal(0, 4))
        shadow = rng.uniform(0, 0.6)
        for ear, side in enumerate((-lateral, lateral)):
            heard_s = time_s - (distance_m - distance_m.min() - 0.12 * side) / SOUND_M_PER_S
            ears[:, ear] += np.interp(heard_s, time_s, sound) * (1 + shadow * side) / distance_m
    echo = np.roll(ears[:, ::-1], round(rng.uniform(0.02, 0.1) * RATE), axis=0)
    ears += echo * np.float32(rng.uniform(0.2, 0.9))
    return ears / rms(ears)


def _vehicle(rng: Rng) -> Floats:
    """Return the noise of tyres, which hiss around 1 kHz, and of an engine."""
    hiss = noises.coloured(LAYER_FRAMES, 1.0, rng)[:, 0]
    tyres = band_pass(hiss, log_uniform(rng, 100, 800), log_uniform(rng, 1200, 4000), 1)
    tyres *= wander(LAYER_FRAMES, rng, rng.uniform(0, 2), log_uniform(rng, 1, 12))
    firing_hz = log_uniform(rng, 25, 130) * wander(LAYER_FRAMES, rng, rng.uniform(0.3, 2.5), 0.5)
    strokes = np.diff(np.floor(np.cumsum(firing_hz, dtype=float) / RATE), prepend=0)
    strokes = strokes * (1 + 0.3 * rng.standard_normal(LAYER_FRAMES))
    engine = band_pass(strokes, 40, log_uniform(rng, 150, 2000), 1)
    return tyres / rms(tyres) + engine / rms(engine) * gain(rng.uniform(-15, 8))


def _life(corpus: Corpus, rng: Rng) -> Floats:
    """Return distant people, work and birds, each through a response measured outdoors."""
    frames = LAYER_FRAMES
    makers = [
        lambda: sources.talk(frames, corpus, rng) * wander(frames, rng, 6, 0.3),
        lambda: sources.talk(frames, corpus, rng) * wander(frames, rng, 6, 0.3),
        lambda: sources.footsteps(frames, corpus, rng) * wander(frames, rng, 8, 0.2),
        lambda: sources.ringing(frames, corpus, rng, log_uniform(rng, 0.5, 8), 0.3),
        lambda: sources.claps(frames, corpus, rng, log_uniform(rng, 0.4, 6)) / 2,
        lambda: sources.scatter(frames, rng, lambda: _birdsong(rng), log_uniform(rng, 0.7, 6), 5),
    ]
    ears = np.zeros((frames, 2), np.float32)
    for index in rng.integers(len(makers), size=rng.integers(2, 6)):
        response = measured.draw(corpus.responses, True, rng).vary(rng)
        response[:, : RATE // 100] *= gain(rng.uniform(0, 15))
        wet = convolve(makers[index](), response).T
        loud = np.percentile(np.abs(wet[::16]), 99.5) or 1
        ears += wet * np.float32(gain(rng.normal(0, 4)) / loud)
    return ears / rms(ears)


def _birdsong(rng: Rng) -> Floats:
    """Return one gliding note, repeated."""
    count = round(log_uniform(rng, 0.03, 0.3) * RATE)
    glide_hz = np.interp(np.linspace(0, 3, count), range(4), rng.uniform(0.7, 1.3, 4))
    phase = 2 * np.pi * np.cumsum(glide_hz * log_uniform(rng, 1500, 5500)) / RATE
    note = np.pad(np.sin(phase) * signal.windows.tukey(count), (0, rng.integers(RATE // 6)))
    return np.tile(note, rng.integers(1, 7)).astype(np.float32)
