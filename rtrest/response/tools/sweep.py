"""Make the logarithmic sweep that `rtrest ir measure` plays (thesis, 2.11.2 and 4.1)."""

import numpy as np
from scipy import signal

from rtrest.core.audio import Floats, check_rate
from rtrest.errors import check_range
from rtrest.response.tools.deconvolution import deconvolve as deconvolve  # also importable here

LOWEST_HZ, HIGHEST_HZ = 20.0, 20_000.0
FADES_S = (0.1, 0.005)  # the fade-in and the fade-out


def log_sweep(
    sample_rate: int, *, seconds: float = 3.0, silence_s: float = 2.0, level_db: float = -12.0
) -> Floats:
    """Return a logarithmic sine sweep from 20 Hz to 20 kHz, and then silence.

    Parameters
    ----------
    sample_rate : int
        In Hz, from 8,000 to 192,000. The sweep ends at 0.48 times this, if that is under 20 kHz.
    seconds : float
        The sweep's length, from 0.5 to 60 s.
    silence_s : float
        The silence after it, from 0.1 to 60 s. It should outlast the room's decay.
    level_db : float
        Its peak, from −80 to 0 dBFS.

    Returns
    -------
    ndarray
        One channel's frames.

    Raises
    ------
    RtrestError
        If an argument is out of range.

    Examples
    --------
    >>> sweep = log_sweep(48_000, seconds=1, silence_s=0.5, level_db=-20)
    >>> len(sweep), round(float(sweep.max()), 2)
    (72000, 0.1)
    """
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
