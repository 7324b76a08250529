"""Dry recordings from Debian's packages, unpacked into a work folder and never installed."""

import pickle
import subprocess
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile
import soxr
from scipy import signal

from rtrest.audio import Floats
from rtrest.dsp.levels import frame_means, to_db

RATE = 16_000
ASTERISK = [f"asterisk-core-sounds-{language}-g722" for language in ("en", "es", "fr", "it", "ru")]
VOICE_PACKAGES = [*ASTERISK, "festvox-ru", "klettres-data", "ktuberling-data"]
STAMPS = "tuxpaint-stamps-default"
DRUM_PACKAGES = ["hydrogen-data", "hydrogen-drumkits", "lmms-common"]
ENDINGS = (".wav", ".flac", ".ogg", ".opus", ".aiff", ".g722")
NOT_SPEECH = ("beep", "tone", "silence", "monkeys", "tt-")

MIN_VOICE_FALL_DB = 17.0  # in 50 ms; a room of 0.18 s allows no more
MAX_CLAP_S = 0.2  # to fall 40 dB


@dataclass(frozen=True)
class Corpus:
    voices: dict[str, list[Floats]]
    claps: list[Floats]  # claps and snaps
    knocks: list[Floats]  # other percussion that is over as quickly
    others: list[Floats]  # what rings or goes on by itself: drums, notes, animals, machines


def fetch(folder: Path) -> None:
    for package in [*VOICE_PACKAGES, STAMPS, *DRUM_PACKAGES]:
        if not (folder / package).exists():
            subprocess.run(["apt-get", "download", package], cwd=folder, check=True)
            (archive,) = folder.glob(f"{package}_*.deb")
            subprocess.run(["dpkg-deb", "-x", archive, folder / package], check=True)
            archive.unlink()


def load(folder: Path) -> Corpus:
    cache = folder / "corpus.pickle"
    if not cache.exists():
        fetch(folder)
        cache.write_bytes(pickle.dumps(_collect(folder)))
    return pickle.loads(cache.read_bytes())


def _collect(folder: Path) -> Corpus:
    paths: dict[str, list[Path]] = defaultdict(list)
    for package in [*VOICE_PACKAGES, STAMPS, *DRUM_PACKAGES]:
        for path in sorted((folder / package).rglob("*")):
            if path.suffix in ENDINGS and path.is_file() and not path.is_symlink():
                paths[_group(package, path.relative_to(folder / package))].append(path)
    paths.pop("", None)

    corpus = Corpus({}, [], [], [])
    for path in paths.pop("drums"):
        for sound in _read([path]):
            named = "clap" in path.name.lower() or "snap" in path.name.lower()
            short = _duration_s(sound) < MAX_CLAP_S
            kind = corpus.others if not short else corpus.claps if named else corpus.knocks
            kind.append(sound[: 6 * RATE])
    corpus.others.extend(sound[: 6 * RATE] for sound in _read(paths.pop("effects")))
    for name, files in paths.items():
        sounds = _read(files) if len(files) >= 20 else []
        fall_db = np.median([_fastest_fall_db(sound) for sound in sounds] or [0])
        if fall_db >= MIN_VOICE_FALL_DB:
            corpus.voices[name] = sounds
        print(f"{name}: {sum(map(len, sounds)) / RATE:.0f} s, falls {fall_db:.0f} dB in 50 ms")
    return corpus


def _group(package: str, path: Path) -> str:
    """A voice's name, `drums`, `effects`, or nothing for a file to leave out."""
    if package in DRUM_PACKAGES:
        return "drums"
    if package == STAMPS:
        _, spoken, language = path.stem.partition("_desc")
        return f"stamps{language}" if spoken else "effects"
    if package == "klettres-data":
        return f"klettres_{path.parts[3]}"
    if package == "ktuberling-data":
        return f"ktuberling_{path.parts[4]}"
    return "" if any(word in str(path) for word in NOT_SPEECH) else package


def _read(paths: list[Path]) -> list[Floats]:
    """Mono at RATE, with a peak of 1."""
    if paths[0].suffix == ".g722":
        # One stream, since ffmpeg takes longer to start than to decode a file.
        coded = [path.read_bytes() for path in paths]
        command = ["ffmpeg", "-v", "error", "-f", "g722", "-i", "-", "-f", "f32le", "-"]
        raw = subprocess.run(command, input=b"".join(coded), capture_output=True, check=True).stdout
        sounds = np.split(np.frombuffer(raw, np.float32), 2 * np.cumsum([len(c) for c in coded]))
    else:
        sounds = []
        for path in paths:
            try:
                audio, rate = soundfile.read(path, dtype="float32", always_2d=True)
            except soundfile.LibsndfileError:
                continue  # a few samples are Vorbis inside WAV
            sounds.append(soxr.resample(audio[:, 0], rate, RATE))
    return [s / np.abs(s).max() for s in sounds if len(s) > 0.05 * RATE and s.any()]


def _levels_db(sound: Floats) -> Floats:
    """Mid frequencies, every 10 ms, under the peak."""
    band = signal.sosfilt(signal.butter(2, (400, 2500), "bandpass", fs=RATE, output="sos"), sound)
    levels_db = to_db(frame_means(np.pad(band, (0, RATE // 20)) ** 2, RATE // 100))
    return levels_db - levels_db.max()


def _duration_s(sound: Floats) -> float:
    return float(np.count_nonzero(_levels_db(sound) > -40) / 100)


def _fastest_fall_db(sound: Floats) -> float:
    """Taken well below the peak, where a close microphone no longer hides the room."""
    levels_db = np.maximum(_levels_db(sound)[:-5], -60)
    falls_db = (levels_db[:-5] - levels_db[5:])[levels_db[:-5] < -20]
    return float(falls_db.max(initial=0))
