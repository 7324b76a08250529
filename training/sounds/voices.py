"""Dry voices to train on: recordings from Debian's packages, and a speech synthesiser's."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np
import soxr
from scipy import signal

from rtrest.core.audio import Floats
from training.sounds.packages import RATE, ffmpeg, find, read, unpacked
from training.sounds.signals import envelope_db

# Each is `package`, or `package:pattern`.
RECORDED = [
    *(f"asterisk-core-sounds-{language}-g722" for language in ("en", "es", "fr", "it", "ru")),
    "festvox-ru",
    "klettres-data",
    "ktuberling-data",
    "tuxpaint-stamps-default:*_desc*",
]
NOT_SPEECH = ("beep", "tone", "silence", "monkeys", "tt-")
PIPER_REPOSITORY = "rhasspy/piper-voices"
PIPER_VOICES = ("en_US-john-medium", "en_US-ljspeech-medium")
SENTENCES = 100  # for each of them
HELD_OUT = ("asterisk-core-sounds-it-g722", "ktuberling_de")
MIN_FALL_DB = 17.0  # in 50 ms; a room of 0.18 s allows no more


def collect(folder: Path) -> dict[str, list[Floats]]:
    """Return the utterances of each voice that is dry enough."""
    paths = defaultdict(list)
    for path in find(folder, RECORDED):
        if name := _voice_name(path.relative_to(folder)):
            paths[name].append(path)
    voices = {name: read(files) for name, files in paths.items() if len(files) >= 20}
    voices |= {name: _synthesised(name, folder) for name in PIPER_VOICES}
    for name, sounds in list(voices.items()):
        fall_db = np.median([_fastest_fall_db(sound) for sound in sounds] or [0])
        print(f"{name}: {sum(map(len, sounds)) / RATE:.0f} s, falls {fall_db:.0f} dB in 50 ms")
        if fall_db < MIN_FALL_DB:
            del voices[name]
    return voices


def drawn_out(voices: dict[str, list[Floats]]) -> list[Floats]:
    """Return slowed speech with a vibrato, in place of singing, of which Debian has little."""
    rng, singers = np.random.default_rng(0), []
    for voice in [v for name, v in voices.items() if name not in HELD_OUT] * 2:
        words = max((voice[n] for n in rng.integers(len(voice), size=8)), key=len)[: 2 * RATE]
        slowly = f"atempo=0.5,atempo={rng.uniform(0.5, 0.6)},atempo={rng.uniform(0.6, 1)}"
        vibrato = f"vibrato=f={rng.uniform(4.5, 6.5)}:d={rng.uniform(0.1, 0.7)}"
        sung = np.nan_to_num(ffmpeg(words[:, None], f"{slowly},{vibrato}")[RATE // 50 :, 0])
        singers.append(sung * signal.windows.tukey(len(sung), 0.05).astype(np.float32))
    return singers


def _voice_name(path: Path) -> str | None:
    package = path.parts[0]
    if package.startswith("tuxpaint"):
        return f"stamps{path.stem.partition('_desc')[2]}"
    if package == "klettres-data":
        return f"klettres_{path.parts[4]}"
    if package == "ktuberling-data":
        return f"ktuberling_{path.parts[5]}"
    return None if any(word in str(path) for word in NOT_SPEECH) else package


def _synthesised(name: str, folder: Path) -> list[Floats]:
    """Have Piper read quotations from Debian's fortunes."""
    from huggingface_hub import hf_hub_download
    from piper import PiperVoice

    model = f"en/{name.replace('-', '/')}/{name}.onnx"
    voice = PiperVoice.load(*(hf_hub_download(PIPER_REPOSITORY, model + x) for x in ("", ".json")))
    text = next(unpacked(folder, "fortunes-min").rglob("literature")).read_text()
    sentences = re.findall(r"[A-Z][a-z ,']{45,130}[.?!]", " ".join(text.split()))
    chosen = np.random.default_rng(len(name)).permutation(sentences)[:SENTENCES]
    return [
        soxr.resample(chunk.audio_float_array, chunk.sample_rate, RATE)
        for sentence in chosen
        for chunk in voice.synthesize(str(sentence))
    ]


def _fastest_fall_db(sound: Floats) -> float:
    """Return the steepest fall in 50 ms. Near the peak, a close microphone would hide the room."""
    levels_db = np.maximum(envelope_db(sound)[:-5], -60)
    falls_db = (levels_db[:-5] - levels_db[5:])[levels_db[:-5] < -20]
    return float(falls_db.max(initial=0))
