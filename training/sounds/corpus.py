"""Collect the dry recordings that training clips are mixed from, sorted by what they are."""

import pickle
import re
from collections import defaultdict
from dataclasses import dataclass, field, replace
from pathlib import Path

import h5py
import numpy as np
import soxr

from rtrest.core.audio import Floats
from training.acoustics import measured
from training.sounds import instruments, voices
from training.sounds.packages import RATE, find, read, unpacked
from training.sounds.signals import envelope_db

# Each is `package`, or `package:pattern`.
DRUMS = ["hydrogen-data", "hydrogen-drumkits", "lmms-common"]
THINGS = [
    "tuxpaint-stamps-default",
    *(f"scratch:Sounds/{kind}/*" for kind in ("Human", "Animal", "Effects", "Instruments")),
    *(f"ufoai-sound:{kind}/*" for kind in ("doors", "impact", "civilians")),
    "flare-game:soundfx/inventory/*",
    "flare-game:*_open.ogg",
    *(f"widelands-data:sound/{trade}/*" for trade in ("hammering", "sawmill", "smiths")),
]
STEPS = [
    "ufoai-sound:footsteps/*[0-9].ogg",
    "flare-game:steps/*",
    "lugaru-data:FootStep*",
    "lugaru-data:Land*",
]
SONGS = [
    "asterisk-moh-opsound-g722",
    "drascula-music",
    "flare-game:music/*_theme.ogg",
    "fretsonfire-songs-muldjord:song.ogg",
    "fretsonfire-songs-sectoid:song.ogg",
    "hyperrogue-music:music/*",
    "openclonk-data:Music.ocg/*",
    "scratch:Music Loops/*",
]
OUTSIDE = [
    *(f"flare-game:{name}*_loop.ogg" for name in ("bird", "forest", "raven", "river", "wind")),
    *(f"ufoai-sound:ambience/*{name}*" for name in ("wind", "city", "cricket", "water", "night")),
    "lugaru-data:Wind.ogg",
    "lugaru-data:DesertAmbient.ogg",
    "scratch:*Passing.wav",
    *(f"btanks-data:ambient/{name}.ogg" for name in ("city", "country", "forest", "swamp")),
    *(f"megaglest-data:tilesets/*/sounds/*{name}*" for name in ("day", "night", "rain", "wind")),
    *(
        f"redeclipse-data:ambience/{name}.ogg"
        for name in ("distant_cars", "forest?", "cycadas", "nightcrickets", "rain", "river", "wind")
    ),
    *(f"unknown-horizons:sounds/{name}*" for name in ("main_square", "sheepfield", "lumberjack")),
    "etw-data:crowd/crowd0*",
]
HELD_OUT_EVERY = 8  # one in so many sounds is kept for validation

MAX_CLAP_S = 0.2  # a clap falls 40 dB within this time
HEAD_TAPS = 64


@dataclass(frozen=True)
class Corpus:
    voices: dict[str, list[Floats]]
    claps: list[Floats]  # claps and snaps
    knocks: list[Floats]  # other percussion that is as short as a clap
    others: list[Floats]  # what rings or goes on by itself: drums, doors, animals, machines
    floors: list[list[Floats]]  # a few footsteps on each kind of floor
    solos: list[Floats]  # one dry instrument
    singers: list[Floats]
    songs: list[Floats]  # produced, with their own reverberation
    outside: list[Floats]
    head: Floats  # KEMAR's responses: directions × 2 × HEAD_TAPS
    head_lateral: Floats  # of each direction: −1 is left, 1 is right
    responses: list[measured.Measured] = field(default_factory=list)


def load(folder: Path, responses: Path, held_out: bool) -> Corpus:
    """Return the sounds and measured rooms to train on, or those to validate on."""
    cache = folder / "corpus.pickle"
    if not cache.exists():
        partial = cache.with_suffix(".partial")
        partial.write_bytes(pickle.dumps(_collect(folder)))
        partial.rename(cache)
    whole = pickle.loads(cache.read_bytes())
    parts = {
        name: [s for n, s in enumerate(sounds) if (n % HELD_OUT_EVERY == 3) == held_out]
        for name, sounds in vars(whole).items()
        if isinstance(sounds, list)
    }
    parts["responses"] = measured.load(responses, held_out)
    talkers = {k: v for k, v in whole.voices.items() if (k in voices.HELD_OUT) == held_out}
    return replace(whole, voices=talkers, **parts)


def _collect(folder: Path) -> Corpus:
    claps, knocks, others = [], [], []
    for path in find(folder, DRUMS):
        for sound in read([path]):
            named = "clap" in path.name.lower() or "snap" in path.name.lower()
            short = _duration_s(sound) < MAX_CLAP_S
            (others if not short else claps if named else knocks).append(sound[: 6 * RATE].copy())
    things = read([path for path in find(folder, THINGS) if "_desc" not in path.name])
    others += [sound[: 6 * RATE].copy() for sound in things]

    floors = defaultdict(list)
    for path in find(folder, STEPS):
        floors[re.sub(r"\d+$", "", path.stem)] += read([path])
    del floors["step_echo"]

    solos = instruments.solos(folder)
    songs = read(find(folder, SONGS)) + instruments.bands(folder)
    talkers = voices.collect(folder)
    singers = read(find(folder, ["scratch:Vocals/*"])) + voices.drawn_out(talkers)
    # Several of a game's landscapes share a recording.
    outside = list({len(sound): sound for sound in read(find(folder, OUTSIDE))}.values())
    return Corpus(
        talkers, claps, knocks, others, [*floors.values()], solos, singers, songs, outside,
        *_kemar(folder),
    )  # fmt: skip


def _kemar(folder: Path) -> tuple[Floats, Floats]:
    """Return Gardner and Martin's head-related responses without their delay, and their sides."""
    with h5py.File(next(unpacked(folder, "libmysofa1").rglob("MIT*.sofa"))) as sofa:
        responses, (azimuth, elevation, _) = sofa["Data.IR"][:], sofa["SourcePosition"][:].T
        rate = sofa["Data.SamplingRate"][0]
    head = np.array([soxr.resample(ears.T[16:], rate, RATE)[:HEAD_TAPS].T for ears in responses])
    head[..., -16:] *= np.linspace(1, 0, 16)
    lateral = -np.sin(np.radians(azimuth)) * np.cos(np.radians(elevation))
    return head.astype(np.float32), lateral


def _duration_s(sound: Floats) -> float:
    """Return how long the sound is within 40 dB of its peak."""
    return float(np.count_nonzero(envelope_db(sound) > -40) / 100)
