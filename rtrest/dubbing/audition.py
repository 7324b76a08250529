"""Prepares a take, a dry line and the fitted line to be heard and seen side by side."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from rtrest.core.audio import Floats
from rtrest.dubbing.files import read_line
from rtrest.dubbing.fitting import Amounts, fit
from rtrest.dubbing.learning import read_stretch
from rtrest.dubbing.take import Take, is_saved_take
from rtrest.dubbing.voice import find_voice
from rtrest.io.audiofile import resampled
from rtrest.io.reader import AudioReader

TAKE, DRY, FITTED = VERSIONS = "Take", "Dry", "Fitted"
MAX_S = 30.0  # of each version
TAKE_IN_TURN_S, GAP_S = 6.0, 0.3


@dataclass(frozen=True, eq=False)
class Audition:
    """The versions that there are, by name. A saved take has a spectrum, but no sound."""

    sounds: dict[str, Floats]  # frames × 2
    sample_rate: int
    spectra_db: dict[str, Floats]
    warnings: tuple[str, ...]

    @property
    def peak(self) -> float:
        return max(float(np.abs(sound).max()) for sound in self.sounds.values())

    def in_turn(self) -> Floats:
        """Return the start of the take, the dry line and the fitted one, with gaps between."""
        gap = np.zeros((round(GAP_S * self.sample_rate), 2), np.float32)
        most = {TAKE: round(TAKE_IN_TURN_S * self.sample_rate)}
        parts = [(gap, sound[: most.get(name)]) for name, sound in self.sounds.items()]
        return np.concatenate([part for pair in parts for part in pair][1:])


def audition(
    take: Take, span_s: tuple[float, float], line: Path | None, amounts: Amounts
) -> Audition:
    """Return a take that was learned from a stretch of one file, and a line if there is one."""
    profile, sounds, spectra_db = take.profile, {}, {}
    rate = profile.sample_rate
    warnings: list[str] = []
    # Unrelated microphones would comb-filter each other, so the first with speech is heard alone.
    first = next((n for n, one in enumerate(profile.microphones) if one.voice), 0)
    ears = [0, 1] if profile.is_stereo else [first, first]
    if voice := profile.microphones[first].voice:
        spectra_db[TAKE] = voice.spectrum_db
    if not is_saved_take(take.files[0]):
        sounds[TAKE] = _start_of(take, *span_s)[:, ears]
    if line:
        dry, line_rate, warnings = read_line(line)
        fitted, more = fit(dry, line_rate, profile, amounts)
        warnings += more
        for name, audio in ((DRY, np.c_[dry, dry]), (FITTED, fitted[:, ears])):
            sounds[name] = resampled(audio[: round(MAX_S * line_rate)], line_rate, rate)
            if voice := find_voice(audio[:, 0], line_rate):
                spectra_db[name] = voice.spectrum_db
    return Audition(sounds, rate, spectra_db, tuple(warnings))


@lru_cache(maxsize=1)  # a stretch late in a long file is slow to reach
def _start_of(take: Take, start_s: float, end_s: float) -> Floats:
    with AudioReader(take.files[0]) as reader:
        return read_stretch(reader, start_s, min(end_s, start_s + MAX_S))
