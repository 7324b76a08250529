"""Simulated takes and lines, with each line as it would have sounded on location.

They are made from the folder that docs/training.md describes: its rooms, its voices and its noises.
"""

import csv
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile
import soxr
from scipy import fft, signal

from rtrest.core.audio import Floats
from rtrest.decay.lundeby import find_crossing
from rtrest.dsp.filters import MID
from rtrest.simulate import sounds
from rtrest.simulate.truth import measure_octaves_s

RATE = 48_000
MAX_RT_S = 1.5
LINE_S, MAX_TAKE_S, TAIL_S = 4.5, 12.0, 0.5
# The gain of the direct sound in dB, the low cut in Hz, and the treble's roll-off in Hz.
MICROPHONES = ((5, 70, 16_000), (14, 90, 4000), (0, 180, 9000))  # a boom, a lavalier, a camera
STEADY_NOISES = ("bed_heavy_rain", "bed_stream", "bed_exercise_bike", "bed_forest_rain")

Rng = np.random.Generator


@dataclass(frozen=True)
class Scene:
    take: Floats
    line: Floats  # it begins with a second of silence
    truth: Floats  # the line through the take's room and microphone, over its room tone


def scenes(folder: Path, seed: int, other_talker: bool, line_s: float = LINE_S) -> Iterator[Scene]:
    """Yield a scene for each room whose RT is up to `MAX_RT_S`."""
    voices = _voices(folder / "voices")
    for number, room in enumerate(_rooms(folder)):
        rng = np.random.default_rng([seed, number])
        talker = rng.integers(len(voices))
        actor = (talker + rng.integers(1, len(voices)) * other_talker) % len(voices)
        way = rng.integers(2)
        on_set, in_booth = _parts(voices[talker], way)[0], _parts(voices[actor], way)[1]
        onset = max(np.argmax(np.abs(in_booth) > in_booth.std()) - RATE // 10, 0)
        in_booth = _faded(in_booth[onset:][: round(line_s * RATE)])
        direct_db, *band_hz = MICROPHONES[number % len(MICROPHONES)]
        microphone = _microphone(rng, *band_hz)
        response = room[:, rng.integers(room.shape[1])].copy()
        response[: RATE // 300] *= 10 ** (direct_db / 20)
        response = signal.fftconvolve(response, microphone)

        pause = np.zeros(round(rng.uniform(0.5, 1.5) * RATE))
        on_set = np.r_[pause, on_set, np.zeros(round(TAIL_S * RATE))]
        line = np.r_[np.zeros(RATE), in_booth, np.zeros(round(TAIL_S * RATE))]
        take, truth = (signal.fftconvolve(dry, response)[: len(dry)] for dry in (on_set, line))
        gain = 0.04 / take.std()
        noise = _room_tone(folder / "noise", rng, microphone, len(take) + len(truth))
        noise *= 0.04 * 10 ** (-rng.uniform(20, 40) / 20)
        take, truth = gain * take + noise[: len(take)], gain * truth + noise[len(take) :]
        yield Scene(take, line, truth)


def _read(path: Path) -> Floats:
    audio, rate = soundfile.read(path, always_2d=True)
    return soxr.resample(audio, rate, RATE)


def _faded(dry: Floats) -> Floats:
    return dry * signal.windows.tukey(len(dry), 0.1 * RATE / len(dry))


def _voices(folder: Path) -> list[Floats]:
    """Return the speech of each talker who has enough for a take and a line."""
    files = defaultdict(list)
    with (folder / "voices.csv").open(encoding="utf-8") as table:
        for row in csv.DictReader(table):
            files[row["voice"]].append(folder / row["file"])
    voices = [np.concatenate([_read(one)[:, 0] for one in some[:25]]) for some in files.values()]
    return [0.05 * voice / voice.std() for voice in voices if len(voice) > 2 * LINE_S * RATE]


def _parts(voice: Floats, way: int) -> tuple[Floats, Floats]:
    """Return two stretches of a voice that do not overlap, each at the same level."""
    cut = round(LINE_S * RATE)
    take, line = (voice[cut:], voice[:cut]) if way else (voice[:-cut], voice[-cut:])
    take = take[: round(MAX_TAKE_S * RATE)]
    return 0.05 * _faded(take) / take.std(), 0.05 * line / line.std()


def _rooms(folder: Path) -> Iterator[Floats]:
    """Yield the responses from their direct sound to their noise floor."""
    with (folder / "responses.csv").open(encoding="utf-8") as table:
        names = [row["file"] for row in csv.DictReader(table) if row["space"] == "room"]
    for name in names:
        response = _read(folder / name)
        size = np.abs(response).max(axis=1)
        response = response[max(np.argmax(size > size.max() / 4) - 20, 0) :]
        crossing = find_crossing((response**2).sum(axis=1), RATE)
        if crossing and measure_octaves_s(response, RATE)[MID].mean() <= MAX_RT_S:
            yield response[: crossing.index]


def _microphone(rng: Rng, low_hz: float, high_hz: float) -> Floats:
    """Return the response of a microphone with a low cut, a roll-off and four peaks or dips."""
    response = signal.unit_impulse(RATE // 10)
    for centre_hz in np.exp(rng.uniform(np.log(150), np.log(10_000), 4)):
        peak = signal.lfilter(*signal.iirpeak(centre_hz, rng.uniform(0.7, 2), RATE), response)
        response = response + (10 ** (rng.uniform(-6, 6) / 20) - 1) * peak
    response = signal.lfilter(*signal.butter(2, low_hz, "high", fs=RATE), response)
    return signal.lfilter(*signal.butter(1, high_hz, fs=RATE), response)


def _room_tone(folder: Path, rng: Rng, microphone: Floats, frames: int) -> Floats:
    """Return a recorded or a simulated noise of unit power, half the time with mains hum."""
    if rng.random() < 0.4:
        noise = np.resize(_read(folder / f"{rng.choice(STEADY_NOISES)}.flac")[:, 0], frames)
    else:
        noise = sounds.noise(fft.next_fast_len(frames), RATE, rng, rng.uniform(0.5, 1.6))[:, 0]
    noise = signal.fftconvolve(noise, microphone)[:frames]
    noise /= noise.std()
    if rng.random() < 0.5:
        phase = 2 * np.pi * rng.choice([50, 60]) * rng.uniform(0.999, 1.001) * np.arange(frames)
        for harmonic in (1, 2, 3, 5):
            noise += rng.uniform(0, 1) / harmonic * np.sin(harmonic * phase / RATE)
    return noise / noise.std()
