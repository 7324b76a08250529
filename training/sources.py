"""Random dry tracks: talkers, claps, things that ring, crowds and steady noise."""

from collections.abc import Callable

import numpy as np
import soxr
from scipy import signal

from rtrest.audio import Floats
from rtrest.simulate import sounds
from rtrest.simulate.sounds import log_uniform
from training.corpus import RATE, Corpus

Rng = np.random.Generator


def gain(db: float) -> float:
    return float(10 ** (db / 20))


def rms(audio: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(audio)))) or 1.0


def pick(items: list[Floats], rng: Rng) -> Floats:
    return items[rng.integers(len(items))]


def equalise(audio: Floats, rng: Rng, depth_db: float = 8.0) -> Floats:
    """Three random peaks or dips, along the first axis."""
    sos = []
    for _ in range(3):
        angle, size = (
            2 * np.pi * log_uniform(rng, 80, 6000) / RATE,
            gain(rng.normal(0, depth_db) / 2),
        )
        width, turn = np.sin(angle) / (2 * log_uniform(rng, 0.3, 2)), -2 * np.cos(angle)
        section = [
            1 + width * size,
            turn,
            1 - width * size,
            1 + width / size,
            turn,
            1 - width / size,
        ]
        sos.append(np.divide(section, section[3]))
    return signal.sosfilt(sos, audio, axis=0).astype(np.float32)


def wander(frames: int, rng: Rng, depth_db: float, per_s: float) -> Floats:
    """A gain that drifts."""
    knots = 10 ** (rng.normal(0, depth_db, round(frames / RATE * per_s) + 2) / 20)
    return np.interp(np.linspace(0, len(knots) - 1, frames), np.arange(len(knots)), knots).astype(
        "f"
    )


def scatter(
    frames: int, rng: Rng, draw: Callable[[], Floats], gap_s: float, spread_db: float
) -> Floats:
    """Sounds of equal peak level, give or take, about `gap_s` apart."""
    track = np.zeros(frames, np.float32)
    at = round(rng.uniform(0, min(gap_s, 6) + 1) * RATE)
    while at < frames:
        sound = draw()[: frames - at]
        loudest = np.sqrt(np.add.reduceat(sound**2, np.arange(0, len(sound), 160)).max() / 160)
        track[at : at + len(sound)] += sound / (loudest or 1) * gain(rng.normal(0, spread_db))
        at += round(gap_s * rng.uniform(0.4, 1.6) * RATE)
    return track


def talk(frames: int, corpus: Corpus, rng: Rng) -> Floats:
    """One talker or several, in turns, each with their own pitch, pace and colour."""
    voices = list(corpus.voices.values())
    odds = np.sqrt([min(sum(map(len, voice[:200])), 1500 * RATE) for voice in voices])
    talkers = rng.choice(len(voices), rng.choice([1, 2, 5]), p=odds / odds.sum())
    pause_s = log_uniform(rng, 0.2, 2.0) * rng.choice([1, 6], p=[0.92, 0.08])
    impure_odds = rng.choice([0, 0.4, 1], p=[0.55, 0.3, 0.15])
    track = np.zeros(frames, np.float32)
    at = round(rng.uniform(0, 3) * RATE)
    while at < frames:
        synthetic = rng.random() < 0.04
        turn = sounds.phrase(RATE, rng) if synthetic else _turn(voices[rng.choice(talkers)], rng)
        turn = _less_dry(turn, rng) if rng.random() < impure_odds else turn
        turn = equalise(turn, rng, 5) * wander(len(turn), rng, rng.uniform(0, 3), 4)
        track[at : at + len(turn)] += (turn / rms(turn) * gain(rng.normal(0, 2.5)))[: frames - at]
        at += len(turn) + round(pause_s * rng.uniform(0.3, 1.7) * RATE)
    return track


def _turn(voice: list[Floats], rng: Rng) -> Floats:
    """Recordings run together: many are single words, and people do not pause after each."""
    wanted, parts = log_uniform(rng, 1.5, 9) * RATE, []
    threshold = gain(rng.uniform(-45, -18))
    while sum(map(len, parts)) < wanted:
        part = max((pick(voice, rng) for _ in range(3)), key=len)
        part = part[rng.integers(max(len(part) - 8 * RATE, 1)) :][: 8 * RATE]
        loud = np.flatnonzero(np.abs(part) >= threshold * np.abs(part).max())
        last = sum(map(len, parts)) + loud[-1] - loud[0] >= wanted
        # The last word keeps its natural end, which is what a room's decay must be told from.
        part = part[max(loud[0] - 200, 0) : loud[-1] + (4000 if last else 400)].copy()
        fade = np.linspace(0, 1, min(len(part) // 2, 2400 if last else 400))
        part[: min(len(fade), 200)] *= np.linspace(0, 1, min(len(fade), 200))
        part[len(part) - len(fade) :] *= fade[::-1]
        parts.append(part)
    return _at_speed(np.concatenate(parts), log_uniform(rng, 0.75, 1.25))


def _less_dry(turn: Floats, rng: Rng) -> Floats:
    """As from a loudspeaker: with the small room, or the hiss, of the place it was recorded in."""
    if rng.random() < 0.7:
        turn = _with_tail(turn, rng, log_uniform(rng, 0.08, 0.35), rng.uniform(-28, -8))
    if rng.random() < 0.5:
        turn = np.pad(turn, rng.integers(RATE // 4, size=2))
        hiss = signal.lfilter([1], [1, -rng.uniform(0, 0.95)], rng.standard_normal(len(turn)))
        turn = turn + hiss / rms(hiss) * rms(turn) * gain(rng.uniform(-50, -25))
    return turn


def _with_tail(sound: Floats, rng: Rng, rt60_s: float, tail_db: float) -> Floats:
    tail = rng.standard_normal(RATE // 3) * np.exp(-6.9 * np.arange(RATE // 3) / RATE / rt60_s)
    tail *= gain(tail_db) / np.linalg.norm(tail)
    tail[0] = 1
    return signal.fftconvolve(sound.astype("f"), tail.astype("f"))


def _at_speed(sound: Floats, speed: float) -> Floats:
    return soxr.resample(sound, RATE * speed, RATE, "QQ")


def claps(frames: int, corpus: Corpus, rng: Rng, gap_s: float) -> Floats:
    """Claps, snaps and knocks, often with a short tail of their own."""
    tail_s, tail_db = log_uniform(rng, 0.05, 0.28), rng.uniform(-35, -3)

    def one() -> Floats:
        kind = rng.choice(["recorded", "knock", "synthetic", "burst"], p=[0.35, 0.2, 0.4, 0.05])
        if kind == "burst":
            return sounds.burst(RATE, rng, rng.uniform(1000, 7500), log_uniform(rng, 0.003, 0.1))
        if kind != "synthetic":
            recorded = pick(corpus.claps if kind == "recorded" else corpus.knocks, rng)
            return equalise(_at_speed(recorded[:RATE], log_uniform(rng, 0.75, 1.5)), rng, 6)
        return equalise(_with_tail(sounds.clap(RATE, rng), rng, tail_s, tail_db), rng, 6)

    kit = [one() for _ in range(rng.choice([1, 3, 8]))]

    def draw() -> Floats:
        return _at_speed(pick(kit, rng).astype("f"), rng.uniform(0.93, 1.07))

    return scatter(frames, rng, draw, gap_s, rng.uniform(1, 5))


def ringing(frames: int, corpus: Corpus, rng: Rng, gap_s: float, synthetic: float = 0.5) -> Floats:
    """Sounds whose decay is their own."""

    def one() -> Floats:
        if rng.random() < synthetic:
            return sounds.ring(RATE, rng)
        return _at_speed(pick(corpus.others, rng), log_uniform(rng, 0.7, 1.4))

    kit = [one() for _ in range(rng.choice([1, 2, 5]))]
    return scatter(frames, rng, lambda: pick(kit, rng), gap_s, 3)


def crowd(frames: int, corpus: Corpus, rng: Rng) -> Floats:
    """Babble, with crockery."""
    talkers = round(log_uniform(rng, 3, 24))
    babble = np.sum([talk(frames, corpus, rng) * gain(rng.normal(0, 4)) for _ in range(talkers)], 0)
    babble /= rms(babble)
    for _ in range(rng.integers(3)):
        babble += ringing(frames, corpus, rng, log_uniform(rng, 0.5, 5)) * gain(rng.uniform(-8, 8))
    if rng.random() < 0.5:
        babble += claps(frames, corpus, rng, log_uniform(rng, 0.5, 5)) * gain(rng.uniform(-5, 12))
    return babble


def steady(frames: int, rng: Rng) -> Floats:
    """Noise at both ears, which may hum, swell, or step as a fan starts."""
    noise = sounds.noise(frames, RATE, rng, rng.choice([0, 1, 1, rng.uniform(0, 2.2)]))
    if rng.random() < 0.25:
        noise += noise[:, ::-1] * np.float32(rng.uniform(0, 1))
    if rng.random() < 0.5:
        noise = equalise(noise, rng, 6)
    noise /= rms(noise)
    if rng.random() < 0.12:
        phase = 2 * np.pi * log_uniform(rng, 48, 400) * np.arange(frames) / RATE
        hum = sum(log_uniform(rng, 0.05, 1) * np.sin(k * phase) for k in rng.integers(1, 10, 3))
        noise += (hum * gain(rng.uniform(-10, 35))).astype("f")[:, None]
        noise /= rms(noise)
    if rng.random() < 0.2:
        noise *= wander(frames, rng, rng.uniform(1, 5), log_uniform(rng, 0.2, 3))[:, None]
    if rng.random() < 0.2:
        noise[rng.integers(frames) :] *= gain(rng.uniform(-10, 15))
    return noise
