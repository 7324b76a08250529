"""Find the frequency and decay time of single modes, for `rtrest ir modes`.

Peaks of the spectrum are followed through a short-time transform, and the model of decay and noise
is fitted to each track from its maximum on (Karjalainen et al., sections 5.2 and 5.3).
"""

from dataclasses import dataclass

import numpy as np
import soxr
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy import fft, signal

from rtrest.core.audio import Floats
from rtrest.decay.karjalainen import fit_decay
from rtrest.dsp.levels import to_db
from rtrest.errors import UsageError, check_range
from rtrest.response.detect import prepare

PROMINENCE_DB = 6.0
RANGE_DB = 60.0  # peaks further below the strongest one are ignored
CANDIDATES = 4  # this many peaks are tried for each mode that is asked for
MIN_WINDOW_S = 0.15  # a shorter one lets more noise in
MIN_FALL_DB = 15.0
MAX_ERROR = 0.1
MIN_PURITY = 0.97  # how steadily a track's phase must advance; a pure tone gives 1
WATERFALL_SLICES = 16


@dataclass(frozen=True, kw_only=True)
class Mode:
    """One resonance, as `find_modes` returns it.

    Attributes
    ----------
    frequency_hz : float
        Its frequency in Hz.
    rt60_s : float
        The time in seconds in which it falls by 60 dB.
    level_db : float
        Its level at the response's onset, relative to that of the strongest mode.

    Examples
    --------
    >>> mode = Mode(frequency_hz=55.0, rt60_s=1.1, level_db=0.0)
    >>> round(2.2 / mode.rt60_s, 1)  # its bandwidth in Hz
    2.0
    """

    frequency_hz: float
    rt60_s: float
    level_db: float


def find_modes(
    response: ArrayLike,
    sample_rate: int,
    *,
    low_hz: float = 20.0,
    high_hz: float = 300.0,
    count: int = 12,
    channel: int = 1,
) -> list[Mode]:
    """Return the most prominent modes of a room or of a string, with their decay times.

    Parameters
    ----------
    response : array_like
        Frames × channels, or one channel's frames, of up to 120 s.
    sample_rate : int
        In Hz, from 8,000 to 192,000.
    low_hz, high_hz : float
        The range to search, in Hz. For a string's partials, raise `high_hz`.
    count : int
        The most modes to return, from 1 to 200.
    channel : int
        The channel to use, counted from 1.

    Returns
    -------
    list of Mode
        In rising frequency. Modes that overlap may be missed, or be returned as one.

    Raises
    ------
    RtrestError
        If an argument is out of range, or the audio is no response or is under 0.15 s long.

    Examples
    --------
    >>> time_s = np.arange(16_000) / 8000
    >>> (mode,) = find_modes(np.sin(2 * np.pi * 80 * time_s) * 1000**-time_s, 8000)
    >>> round(mode.frequency_hz), round(mode.rt60_s, 1)
    (80, 1.0)
    """
    check_range("the count of modes", count, 1, 200)
    sound, rate = _baseband(response, sample_rate, low_hz, high_hz, channel)
    peaks_hz = _peaks_hz(sound, rate)
    found: list[Mode] = []
    for hz in peaks_hz[(peaks_hz >= low_hz) & (peaks_hz <= high_hz)][: CANDIDATES * int(count)]:
        # Long enough to keep the nearest peak, or the mirror image, out of the window's main lobe.
        gap_hz = np.abs(np.append(peaks_hz[peaks_hz != hz], -hz) - hz).min()
        window_s = min(max(3 / gap_hz, MIN_WINDOW_S), len(sound) / rate / 3)
        mode = _follow(sound, rate, hz, window_s)
        if mode and all(
            abs(mode.frequency_hz - other.frequency_hz) > 1 / window_s for other in found
        ):
            found.append(mode)
    found = sorted(found[: int(count)], key=lambda mode: mode.frequency_hz)
    top_db = max((mode.level_db for mode in found), default=0)
    return [
        Mode(frequency_hz=m.frequency_hz, rt60_s=m.rt60_s, level_db=m.level_db - top_db)
        for m in found
    ]


def waterfall(
    response: ArrayLike,
    sample_rate: int,
    low_hz: float,
    high_hz: float,
    channel: int,
    span_s: float,
) -> tuple[Floats, Floats, Floats]:
    """Return the frequencies, the times, and the levels in dB as times × frequencies."""
    sound, rate = _baseband(response, sample_rate, low_hz, high_hz, channel)
    length = max(min(round(rate * 150 / (high_hz - low_hz)), len(sound) // 2), 8)
    starts = np.linspace(0, min(span_s * rate, len(sound) - length), WATERFALL_SLICES).astype(int)
    size = fft.next_fast_len(4 * length)
    hz = fft.rfftfreq(size, 1 / rate)
    shown = (hz >= low_hz) & (hz <= high_hz)
    spectra = fft.rfft(sliding_window_view(sound, length)[starts] * np.hanning(length), size)
    levels_db = to_db(np.abs(spectra[:, shown]) ** 2)
    return hz[shown], starts / rate, levels_db - levels_db.max()


def _baseband(
    response: ArrayLike, sample_rate: int, low_hz: float, high_hz: float, channel: int
) -> tuple[Floats, float]:
    """Return one channel from its onset on, resampled to no higher a rate than is needed."""
    sound = prepare.one_channel(prepare.as_response(response, sample_rate), channel)
    check_range("the lowest frequency", low_hz, 1, sample_rate / 2, "Hz")
    check_range("the highest frequency", high_hz, low_hz + 10, sample_rate / 2, "Hz")
    prepare.usable_channels(sound[:, None], sample_rate)
    sound = sound[prepare.span(sound, sample_rate)].astype(float)
    if len(sound) < 0.15 * sample_rate:
        raise UsageError("the response is under 0.15 s long, too short to tell modes apart")
    rate = min(max(3 * high_hz, 1000), sample_rate)
    return soxr.resample(sound / np.abs(sound).max(), sample_rate, rate), rate


def _peaks_hz(sound: Floats, rate: float) -> Floats:
    """Return the peaks, the strongest first. A fade keeps a long noise floor from adding any."""
    size = fft.next_fast_len(4 * len(sound))
    energy = np.cumsum(np.maximum(sound**2 - np.mean(sound[-len(sound) // 10 :] ** 2), 0) ** 2)
    length = min(
        max(12 * int(np.searchsorted(energy, 0.9 * energy[-1])), round(2 * rate)), len(sound)
    )
    levels_db = to_db(np.abs(fft.rfft(sound[:length] * np.hanning(2 * length)[length:], size)) ** 2)
    peaks, _ = signal.find_peaks(levels_db, levels_db.max() - RANGE_DB, prominence=PROMINENCE_DB)
    return peaks[np.argsort(-levels_db[peaks])] * rate / size


def _follow(sound: Floats, rate: float, hz: float, window_s: float) -> Mode | None:
    """Return the mode at a spectral peak, or None if the peak does not decay like one."""
    length = round(window_s * rate)
    hop = max(length // 16, 1)
    window, turn = np.blackman(length), -2j * np.pi * hz / rate
    track = signal.fftconvolve(sound, (window * np.exp(turn * np.arange(length)))[::-1], "valid")[
        ::hop
    ]
    start = int(np.abs(track).argmax())
    track = track[start:] * np.exp(turn * hop * np.arange(len(track) - start))
    fit = fit_decay(np.abs(track) ** 2, rate / hop)
    if fit is None or fit.error > MAX_ERROR:
        return None
    ends = fit.energy_at(np.array([0, len(track) * hop / rate]))
    # Noise, or leakage from a nearby mode, does not advance in phase at this peak's frequency.
    steps = track[1:] * track[:-1].conj()
    offset_hz = np.angle(steps.sum()) * rate / hop / (2 * np.pi)
    pure = abs(steps.sum()) > MIN_PURITY * np.abs(steps).sum() and abs(offset_hz) < 1 / window_s
    if not pure or to_db(ends[0]) - to_db(ends[1]) < MIN_FALL_DB:
        return None
    gain = window @ 10 ** (-3 * np.arange(length) / rate / fit.rt60_s)
    level_db = to_db(fit.start_energy / gain**2) + 60 * start * hop / rate / fit.rt60_s
    return Mode(frequency_hz=float(hz + offset_hz), rt60_s=fit.rt60_s, level_db=float(level_db))
