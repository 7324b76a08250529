"""Notices that a file's two channels are unrelated microphones, and not a pair such as two ears.

The estimator takes the two channels for one view of one room, so it misreads these:

- Each channel has sounds that the other lacks, as in a call or with a microphone on each talker.
- One microphone is far nearer to the sound, as a lavalier is beside a boom. Its level then falls
  further after each sound than the other's.

`files.py` then analyses one channel alone. Gains do not matter here, and nor does a delay.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from rtrest.core.audio import Ears, Floats

FRAME_S = 0.04
REDUCED_RATE_HZ = 4000
BAND_HZ = (200, 1400)  # a head's shadow is weak here, and speech is strong
BASS_HZ = (100, 300)
# The following levels are relative to this percentile of the channel's own levels.
TOP_PERCENTILE, FLOOR_PERCENTILE = 99, 5
LOUD_DB, LOWEST_DB = -15.0, -50.0
MAX_FLOOR_DB = -12.0  # a channel that is steadier holds only noise, which `ears.py` deals with
MIN_FRAMES = 10  # the fewest that any figure is taken from
OWN_DB, OWN_SHARE = 12.0, 0.1  # both channels lead by so much, in this share of their loud frames
PEAK_DB, DECAYED_DB, DECAY_FRAMES = -2.0, -8.0, 6  # relative to the loudest of so many frames
OVER_FLOOR_DB = 6.0
NEARER_DB = 5.0  # ears and stereo pairs in measured rooms reach 4 dB, and a lavalier 5 to 15
IN_PHASE = 0.6  # bass that is more in phase comes from microphones close together


class Unrelated(NamedTuple):
    """Two unrelated microphones. `farther` is 0 or 1, or None if they hear different sounds."""

    farther: int | None

    def describe(self, numbers: Sequence[int]) -> str:
        """Return the finding as a sentence, given the two channels' numbers."""
        if self.farther is None:
            reason = "each has sounds of its own, as in a call"
        else:
            reason = f"{numbers[1 - self.farther]} is much nearer to the sound, as a lavalier is"
        return f"Channels {numbers[0]} and {numbers[1]} are unrelated microphones: {reason}."


class PairWatch:
    """Keeps two channels' levels over time, which takes 1 MB for an hour."""

    def __init__(self, sample_rate: int, pair: Ears) -> None:
        self._pair, self._step = pair, sample_rate // REDUCED_RATE_HZ
        self._size = round(FRAME_S * sample_rate / self._step)
        self._window = np.hanning(self._size).astype(np.float32)
        hz = fft.rfftfreq(self._size, self._step / sample_rate)
        self._band, self._bass = (slice(*np.searchsorted(hz, ends)) for ends in (BAND_HZ, BASS_HZ))
        self._rows = [np.empty((3, 0), np.float32)]  # the two energies, and the bass's agreement

    def watch(self, block: Floats) -> None:
        """Add a block of frames × channels. What does not fill a last frame is left out."""
        if self._pair[0] == self._pair[1]:
            return
        frames = len(block) // (self._size * self._step)
        shape = frames, self._size, self._step
        with np.errstate(all="ignore"):  # frames with NaN or overflow are dropped below
            parts = (block[: np.prod(shape), channel].reshape(shape) for channel in self._pair)
            reduced = np.array([np.einsum("ijk->ij", part) for part in parts])
            spectra = fft.rfft(reduced * self._window)
            energies = np.square(np.abs(spectra[..., self._band])).sum(axis=-1)
            cross = spectra[0, :, self._bass] * spectra[1, :, self._bass].conj()
            rows = np.vstack([energies, np.cos(np.angle(cross)).mean(axis=-1)])
        self._rows.append(rows[:, np.isfinite(rows).all(axis=0)])

    def verdict(self) -> Unrelated | None:
        """Return how the channels are unrelated, or None if they may be a pair."""
        rows = np.concatenate(self._rows, axis=1)
        if rows.shape[1] < MIN_FRAMES:
            return None
        levels_db = 10 * np.log10(rows[:2] + 1e-30)
        levels_db -= np.percentile(levels_db, TOP_PERCENTILE, axis=1, keepdims=True)
        levels_db = np.maximum(levels_db, LOWEST_DB)
        floors_db = np.percentile(levels_db, FLOOR_PERCENTILE, axis=1)
        if floors_db.max() > MAX_FLOOR_DB:
            return None
        if min(_own_share(*levels_db), _own_share(*levels_db[::-1])) > OWN_SHARE:
            return Unrelated(None)
        if abs(rows[2, levels_db.max(axis=0) > LOUD_DB].mean()) > IN_PHASE:
            return None
        for one, other in ((0, 1), (1, 0)):
            if _lingering_db(levels_db[one], levels_db[other], floors_db[one]) > NEARER_DB:
                return Unrelated(one)
        return None


def _own_share(own_db: Floats, other_db: Floats) -> float:
    """Return the share of a channel's loud frames that the other channel hardly hears."""
    is_loud = own_db > LOUD_DB
    own_frames = np.count_nonzero(is_loud & (own_db - other_db > OWN_DB))
    return own_frames / np.count_nonzero(is_loud) if own_frames >= MIN_FRAMES else 0.0


def _lingering_db(own_db: Floats, other_db: Floats, floor_db: float) -> float:
    """Return how much less a channel's level falls after a sound than the other's."""
    mean_db, lead_db = (own_db + other_db) / 2, own_db - other_db
    padded_db = np.pad(mean_db, (DECAY_FRAMES - 1, 0), "edge")
    recent_db = sliding_window_view(padded_db, DECAY_FRAMES).max(axis=1)
    is_heard = (recent_db > LOUD_DB) & (own_db > floor_db + OVER_FLOOR_DB)
    peaks_db = lead_db[is_heard & (mean_db - recent_db > PEAK_DB)]
    decays_db = lead_db[is_heard & (mean_db - recent_db < DECAYED_DB)]
    if min(len(peaks_db), len(decays_db)) < MIN_FRAMES:
        return 0.0
    return float(np.median(decays_db) - np.median(peaks_db))
