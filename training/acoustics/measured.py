"""Measured room responses from a folder, and random variations of them.

The folder holds the audio files and `responses.csv`, with the columns `file` and `space` (`room`
or `outdoors`). docs/training.md names the public repositories that the files come from.
"""

import csv
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile
import soxr

from rtrest.core.audio import Floats
from rtrest.decay.lundeby import find_crossing
from rtrest.dsp.filters import MID, OCTAVES_HZ
from rtrest.simulate.room import ONSET_S
from rtrest.simulate.sounds import log_uniform
from rtrest.simulate.truth import measure_octaves_s
from training.acoustics import spectrograms
from training.sounds.packages import RATE
from training.sounds.signals import Rng

# A file's building is the first word of its name. These are kept for validation.
HELD_OUT_BUILDINGS = (
    *("gold", "occc", "royal", "sunnybrook", "tyndallbrucemonument", "flat", "rome"),
    *("aachen", "bras", "dixon", "heslington", "skalsky", "trollers", "venetian"),
)
ONSET_SHARE = 0.25  # of the peak
HOME_RT_S = 1.2  # rooms up to this RT are few in the folder and common in life
SPEEDS = (0.78, 1.3)
RT_RATIOS = (0.5, 1.1)  # a longer decay would run past the end of the file
OCTAVE_SCATTER = (0.16, 0.13, 0.1, 0.08, 0.08, 0.08, 0.08)  # of the logarithm of each RT


@dataclass(frozen=True)
class Measured:
    building: str
    is_outdoors: bool
    response: Floats  # 2 × samples, from ONSET_S before the direct sound, without its noise
    octaves_s: Floats

    def vary(self, rng: Rng) -> Floats:
        """Return the response of a similar room: of another size, and with other absorption."""
        speed, lead = log_uniform(rng, *SPEEDS), round(ONSET_S * RATE)
        resized = soxr.resample(np.pad(self.response.T, ((lead, 0), (0, 0))), RATE * speed, RATE)
        spectra = spectrograms.analyse(resized[round(2 * lead / speed) - lead :].T)
        tilt = rng.normal(0, 0.05) * np.arange(-2.5, 4.5)
        ratios = log_uniform(rng, *RT_RATIOS) * np.exp(tilt + rng.normal(0, OCTAVE_SCATTER))
        extra_db_per_s = 60 * speed / self.octaves_s * (1 / np.minimum(ratios, 1.2) - 1)
        gains_db = np.minimum(-np.outer(spectrograms.times_s(spectra), extra_db_per_s), 10)
        varied = spectrograms.synthesise(spectrograms.with_gains(spectra, gains_db))
        return varied[:, : round((1.4 * np.max(self.octaves_s * ratios) / speed + 0.1) * RATE)]


def load(folder: Path, held_out: bool) -> list[Measured]:
    """Read the responses to train on, or those to validate on."""
    table = folder / "responses.csv"
    if not table.exists():
        raise SystemExit(f"{table} is missing; docs/training.md says what the folder must hold")
    responses = []
    with table.open(encoding="utf-8-sig", newline="") as file:
        for row in csv.DictReader(file):
            building = Path(row["file"]).stem.split("_")[0]
            if (building in HELD_OUT_BUILDINGS) == held_out:
                response = _without_noise(_read(folder / row["file"]))
                octaves_s = measure_octaves_s(response.T, RATE)
                octaves_s[np.isnan(octaves_s)] = np.nanmedian(octaves_s)
                responses.append(Measured(building, row["space"] != "room", response, octaves_s))
    return responses


def draw(responses: list[Measured], outdoors: bool, rng: Rng) -> Measured:
    """Pick one, so that no building with many files outweighs the others."""
    files = Counter(one.building for one in responses)
    odds = np.array(
        [
            (one.is_outdoors == outdoors)
            * files[one.building] ** -0.3
            * (3 if one.octaves_s[MID].mean() < HOME_RT_S else 1)
            for one in responses
        ]
    )
    return responses[rng.choice(len(responses), p=odds / odds.sum())]


def _read(path: Path) -> Floats:
    audio, rate = soundfile.read(path, dtype="float32", always_2d=True)
    audio = soxr.resample(audio[:, [0, -1]], rate, RATE)
    size = np.abs(audio).max(axis=1)
    onset = int(np.argmax(size > ONSET_SHARE * size.max()))
    return np.pad(audio, ((round(ONSET_S * RATE), 0), (0, 0)))[onset:].T / size.max()


def _without_noise(response: Floats) -> Floats:
    """Fade each octave's noise floor, so that it continues the late decay."""
    spectra = spectrograms.analyse(response)
    power, time_s = (np.abs(spectra) ** 2).sum(axis=0), spectrograms.times_s(spectra)
    gains_db = np.zeros((len(time_s), len(OCTAVES_HZ)))
    for octave, hz in enumerate(OCTAVES_HZ):
        inside = np.abs(np.log2(np.maximum(spectrograms.HZ, 1) / hz)) <= 0.6
        if crossing := find_crossing(power[:, inside].sum(axis=1), 1 / time_s[1]):
            over_noise_db = crossing.slope_db_per_s * (time_s - crossing.index * time_s[1])
            gains_db[:, octave] = -10 * np.log10(1 + 10 ** np.minimum(-over_noise_db / 10, 20))
    return spectrograms.synthesise(spectrograms.with_gains(spectra, gains_db))
