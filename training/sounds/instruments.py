"""Music rendered by FluidSynth: dry solos, and whole bands with a reverberation of their own."""

import subprocess
import tempfile
from pathlib import Path

import mido
import numpy as np

from rtrest.core.audio import Floats
from rtrest.simulate.sounds import log_uniform
from training.sounds.packages import RATE, read, unpacked

SOUND_FONTS = {"timgm6mb-soundfont": "TimGM6mb.sf2", "fluid-soundfont-gm": "FluidR3_GM.sf2"}
PROGRAMS = 116  # General MIDI's instruments, without its drums and effects
PHRASE_S, SLOT_S = 7, 10
BAND_S = 40
TICKS_PER_S = 960
SCALE = (0, 2, 4, 5, 7, 9, 11)


def solos(folder: Path) -> list[Floats]:
    """Return a phrase on each instrument of each sound font, with its natural end."""
    rng, phrases = np.random.default_rng(0), []
    for font in _fonts(folder):
        for program in range(PROGRAMS):
            sound = _render(_phrase(program, rng), font, reverb=False)
            heard = np.flatnonzero(np.abs(sound) > 1e-4)
            phrases.append(sound[: heard[-1]][: SLOT_S * RATE])
    return phrases


def bands(folder: Path) -> list[Floats]:
    """Return the start of each of OpenMSX's tunes, with FluidSynth's reverberation."""
    tracks = []
    for index, path in enumerate(sorted(unpacked(folder, "openttd-openmsx").rglob("*.mid"))):
        timed, now_s = [], 0.0
        for message in mido.MidiFile(path, clip=True):
            now_s += message.time
            if now_s < BAND_S and not message.is_meta:
                timed.append((now_s, message))
        tracks.append(_render(timed, _fonts(folder)[index % 2], reverb=True)[: BAND_S * RATE])
    return tracks


def _fonts(folder: Path) -> list[Path]:
    return [next(unpacked(folder, package).rglob(name)) for package, name in SOUND_FONTS.items()]


def _phrase(program: int, rng: np.random.Generator) -> list[tuple[float, mido.Message]]:
    timed = [(0.0, mido.Message("program_change", program=program))]
    beat_s, held = log_uniform(rng, 0.13, 0.7), rng.choice([0.4, 0.9, 1.05, 1.05, 2])
    key, degree, now_s = int(rng.integers(43, 72)), 0, 0.0
    chord = (0,) if rng.random() < 0.7 else (0, 2, 4)
    while now_s < rng.uniform(0.4, 1) * PHRASE_S:
        length_s = beat_s * rng.choice([1, 1, 1, 2, 2, 4])
        degree = int(np.clip(degree + rng.integers(-3, 4), -5, 10))
        for octave, step in (divmod(degree + above, 7) for above in chord if rng.random() < 0.92):
            note, velocity = key + 12 * octave + SCALE[step], int(rng.integers(60, 125))
            timed.append((now_s, mido.Message("note_on", note=note, velocity=velocity)))
            timed.append((now_s + held * length_s, mido.Message("note_off", note=note)))
        now_s += length_s
    return timed


def _render(timed: list[tuple[float, mido.Message]], font: Path, reverb: bool) -> Floats:
    track, last = mido.MidiTrack(), 0
    end = max(time_s for time_s, _ in timed) + 2, mido.Message("note_off")
    for time_s, message in sorted([*timed, end], key=lambda pair: pair[0]):
        track.append(message.copy(time=round(time_s * TICKS_PER_S) - last))
        last = round(time_s * TICKS_PER_S)
    # All Sound Off, or FluidSynth would wait for ever on a note that hangs.
    track += [mido.Message("control_change", channel=n, control=120) for n in range(16)]
    with tempfile.TemporaryDirectory() as scratch:
        score, sound = Path(scratch, "score.mid"), Path(scratch, "sound.wav")
        mido.MidiFile(tracks=[track], ticks_per_beat=TICKS_PER_S // 2).save(score)
        options = f"-niq -R {int(reverb)} -C 0 -r {2 * RATE} -O float"
        lazily = "-o", "synth.dynamic-sample-loading=1"
        command = ["fluidsynth", *options.split(), *lazily, "-F", sound, font, score]
        subprocess.run(command, check=True, capture_output=True)
        return read([sound])[0]
