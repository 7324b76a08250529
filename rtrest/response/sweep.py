"""Measure a response with a logarithmic sweep (thesis, sections 2.11.2 and 4.1)."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, signal

from rtrest.audio import Floats, as_frames, check_rate
from rtrest.errors import UsageError, check_range

LOWEST_HZ, HIGHEST_HZ = 20.0, 20_000.0
FADES_S = (0.1, 0.005)
LEAD_S = 0.02  # kept before time zero, where a band-limited impulse already rings
FLOOR = 1e-3  # under the sweep's own spectrum; outside it there is only noise to amplify


def log_sweep(
    sample_rate: int, *, seconds: float = 3.0, silence_s: float = 2.0, level_db: float = -12.0
) -> Floats:
    """A sine from 20 Hz to 20 kHz, then silence, which should outlast the room's decay."""
    rate = check_rate(sample_rate)
    check_range("the sweep's length", seconds, 0.5, 60, "s")
    check_range("the silence", silence_s, 0.1, 60, "s")
    check_range("the level", level_db, -80, 0, "dBFS")
    time_s = np.arange(round(seconds * rate)) / rate
    top_hz = min(HIGHEST_HZ, 0.48 * rate)
    sweep = signal.chirp(time_s, LOWEST_HZ, seconds, top_hz, "logarithmic", phi=-90)
    ramp = np.minimum(np.minimum(time_s / FADES_S[0], time_s[::-1] / FADES_S[1]), 1)
    sweep *= np.sin(np.pi / 2 * ramp) ** 2 * 10 ** (level_db / 20)
    return np.pad(sweep, (0, round(silence_s * rate))).astype(np.float32)


def deconvolve(recording: ArrayLike, sweep: ArrayLike, sample_rate: int) -> Floats:
    """H = Y / X, for as long as the recording outlasts the sweep. It starts 20 ms early."""
    heard, played = as_frames(recording).astype(float), as_frames(sweep)[:, 0].astype(float)
    lead = round(LEAD_S * check_rate(sample_rate))
    for name, audio in (("recording", heard), ("sweep", played)):
        if not audio.any() or not np.isfinite(audio).all():
            raise UsageError(f"the {name} is silent, or holds NaN; check the input and its level")
    loud = np.flatnonzero(np.abs(played) > 1e-3 * np.abs(played).max())
    played = played[loud[0] : loud[-1] + 1]
    if len(heard) < len(played) + 2 * lead:
        raise UsageError("the recording does not outlast the sweep; record its decay too")
    size = fft.next_fast_len(len(heard) + len(played), real=True)  # distortion then falls outside
    x = fft.rfft(played, size)
    power, bins = np.abs(x) ** 2, np.arange(1, len(x) + 1)
    inverse = x.conj() / (power + FLOOR * (power * bins).max() / bins)
    response = fft.irfft(fft.rfft(heard, size, axis=0) * inverse[:, None], size, axis=0)
    return np.roll(response, lead, axis=0)[: len(heard) - len(played) + lead].astype(np.float32)
