"""Collect the dry recordings that training clips are mixed from, sorted by what they are."""

import argparse
import csv
import pickle
import re
from collections import defaultdict
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
import soxr

from rtrest.core.audio import Floats
from training.acoustics import measured
from training.sounds import synthesis, voices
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
# The kinds in the data folder's noise.csv. Any other is a sound of the outdoors.
NOISE_THINGS = ("dog_bark", "rooster")
NOISE_INDOORS = ("clock_tick", "dishes", "exercise_bike", "fire_crackling", "fireplace")
UTTERANCES = 20  # of each synthetic voice
HELD_OUT_EVERY = 8  # one in so many sounds is kept for validation

MAX_CLAP_S = 0.2  # a clap falls 40 dB within this time
HEAD_TAPS = 64


class Origin(NamedTuple):
    """Where a corpus comes from."""

    work: Path
    data: Path
    utterances: int


@dataclass(frozen=True)
class Corpus:
    voices: voices.Voices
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
    indoors: list[Floats] = field(default_factory=list)  # clocks, fires, dishes
    voice_odds: Floats | None = None  # of drawing each voice


def parse_arguments(parser: argparse.ArgumentParser) -> tuple[Origin, argparse.Namespace]:
    """Add the arguments that name a corpus to a command's own, and read the command line."""
    parser.add_argument("work", type=Path, help="a folder for the sounds, clips and checkpoints")
    parser.add_argument("data", type=Path, help="a folder of measured rooms, voices and noise")
    parser.add_argument("--utterances", type=int, default=UTTERANCES, help="per synthetic voice")
    args = parser.parse_args()
    if args.utterances < 1:
        parser.error("--utterances must be 1 or more")
    return Origin(args.work, args.data, args.utterances), args


def load(origin: Origin, held_out: bool) -> Corpus:
    """Return the sounds and rooms to train on, or those to validate on. What is missing is made.

    The files keep their full bandwidth, and are resampled to RATE only as they are read.
    """
    responses = measured.load(origin.data, held_out)  # first, since a wrong folder fails here
    origin.work.mkdir(parents=True, exist_ok=True)
    whole = _with_noise(_packaged(origin.work), origin.data / "noise")
    parts = {
        name: [s for n, s in enumerate(sounds) if (n % HELD_OUT_EVERY == 3) == held_out]
        for name, sounds in vars(whole).items()
        if isinstance(sounds, list)
    }
    parts["responses"] = responses
    synthetic = synthesis.synthesise(origin.work, origin.utterances)
    paths = voices.in_folder(origin.data / "voices") | synthetic
    talkers = whole.voices | voices.read_dry(paths)
    talkers = {k: v for k, v in talkers.items() if voices.is_held_out(k) == held_out}
    return replace(whole, voices=talkers, voice_odds=voices.odds(talkers, synthetic), **parts)


def _packaged(work: Path) -> Corpus:
    """Return the sounds of Debian's packages, which are slow to decode and so are kept."""
    cache = work / f"packages-{RATE}.pickle"
    if not cache.exists():
        partial = cache.with_suffix(".partial")
        partial.write_bytes(pickle.dumps(vars(_collect(work))))
        partial.rename(cache)
    return Corpus(**pickle.loads(cache.read_bytes()))


def _with_noise(corpus: Corpus, folder: Path) -> Corpus:
    """Add the recordings that the folder's `noise.csv` lists, each by its kind."""
    if not folder.exists():
        return corpus
    things, indoors, outside = [*corpus.others], [], [*corpus.outside]
    lists = dict.fromkeys(NOISE_THINGS, things) | dict.fromkeys(NOISE_INDOORS, indoors)
    with (folder / "noise.csv").open(encoding="utf-8-sig", newline="") as file:
        for row in csv.DictReader(file):
            lists.get(row["kind"], outside).extend(read([folder / row["file"]]))
    return replace(corpus, others=things, indoors=indoors, outside=outside)


def _collect(folder: Path) -> Corpus:
    from training.sounds import instruments  # it needs the `train` extra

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
    talkers = voices.read_dry(voices.packaged(folder))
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
