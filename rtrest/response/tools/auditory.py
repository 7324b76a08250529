"""Map a response in time and frequency as the ear resolves it, for `rtrest ir auditory`.

Lokki and Karjalainen, "An Auditorily Motivated Analysis Method for Room Impulse Responses": 40
gammatone bands, squared, and smoothed by a temporal window. The window's filters are derived from
its equations 3 and 4, since the printed ones hold only at 44.1 kHz.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal

from rtrest.core.audio import Floats, check_rate
from rtrest.dsp.levels import to_db
from rtrest.response.detect import prepare

BANDS = 40
LOWEST_HZ, HIGHEST_HZ = 100.0, 20_000.0
# The temporal window has two exponentials after a sound, each given as a weight and a time constant
# in seconds, and one exponential before it.
AFTER = ((0.975, 0.004), (0.025, 0.029))
BEFORE_S = 0.0035
FRAMES_PER_S = 1000


@dataclass(frozen=True, kw_only=True, eq=False)
class AuditoryMap:
    """What `auditory_map` returns: a level for each moment and auditory band.

    Attributes
    ----------
    time_s : ndarray
        The times in seconds, about a millisecond apart.
    centres_hz : ndarray
        The centre frequencies of the 40 bands, in Hz.
    levels_db : ndarray
        The levels in dB, as times × bands.

    Examples
    --------
    >>> view = auditory_map(np.eye(800)[80], 8000)
    >>> view.levels_db.shape == (len(view.time_s), len(view.centres_hz))
    True
    """

    time_s: Floats
    centres_hz: Floats
    levels_db: Floats


def auditory_map(
    response: ArrayLike, sample_rate: int, *, channel: int = 1, minus_channel: int | None = None
) -> AuditoryMap:
    """Return a response as the ear resolves it, in 40 gammatone bands and smoothed in time.

    Parameters
    ----------
    response : array_like
        Frames × channels, or one channel's frames, of up to 120 s.
    sample_rate : int
        In Hz, from 8,000 to 192,000.
    channel : int
        The channel to show, counted from 1.
    minus_channel : int, optional
        A channel whose levels are subtracted. For two microphones that face opposite ways, the
        difference shows where the sound comes from.

    Returns
    -------
    AuditoryMap
        Its levels are in dB relative to its peak, or else to `minus_channel`.

    Raises
    ------
    RtrestError
        If a channel is missing or silent, or the audio is not finite.

    Examples
    --------
    >>> tone = np.sin(2 * np.pi * 1000 * np.arange(1600) / 16_000)
    >>> view = auditory_map(tone, 16_000)
    >>> bool(abs(view.centres_hz[view.levels_db.max(axis=0).argmax()] - 1000) < 60)
    True
    """
    audio = prepare.as_response(response, sample_rate)
    audio, rate = audio / np.abs(audio).max(), check_rate(sample_rate)
    numbers = np.linspace(_erb_number(LOWEST_HZ), _erb_number(min(HIGHEST_HZ, 0.454 * rate)), BANDS)
    centres_hz, hop = (10 ** (numbers / 21.4) - 1) / 0.00437, rate // FRAMES_PER_S

    def levels_db(number: int) -> Floats:
        sound = prepare.one_channel(audio, number)
        bands = [
            temporal_window(_gammatone(sound, hz, rate) ** 2, rate)[::hop] for hz in centres_hz
        ]
        return to_db(np.maximum(np.transpose(bands), 1e-20))

    first_db = levels_db(channel)
    return AuditoryMap(
        time_s=np.arange(len(first_db)) * hop / rate,
        centres_hz=centres_hz,
        levels_db=first_db
        - (first_db.max() if minus_channel is None else levels_db(minus_channel)),
    )


def temporal_window(energy: Floats, sample_rate: int) -> Floats:
    """Return the energy, smoothed by the ear's temporal window, whose peak weight is 1."""
    after = sum(
        signal.lfilter([weight], [1, -np.exp(-1 / (tau_s * sample_rate))], energy + 1e-200)
        for weight, tau_s in AFTER
    )
    pole = np.exp(-1 / (BEFORE_S * sample_rate))
    return after + signal.lfilter([0, pole], [1, -pole], energy[::-1] + 1e-200)[::-1]


def _erb_number(hz: float) -> float:
    return 21.4 * np.log10(1 + 0.00437 * hz)


def _gammatone(sound: Floats, hz: float, sample_rate: int) -> Floats:
    """Filter with four complex poles, since SciPy's eighth-order polynomial is unstable."""
    radius = np.exp(-2 * np.pi * 1.019 * 24.7 * (1 + 0.00437 * hz) / sample_rate)
    section = [1 - radius, 0, 0, 1, -radius * np.exp(2j * np.pi * hz / sample_rate), 0]
    return 2 * signal.sosfilt([section] * 4, sound.astype(float) + 1e-60).real
