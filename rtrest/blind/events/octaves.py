"""Fits an event's RT in each octave, and tests whether the source itself rings, as a bell does.

`event.py` calls `fit_octaves`, unless the settings choose the thesis's broadband Schroeder fit.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from statistics import fmean

import numpy as np
from scipy import fft

from rtrest.blind.events.checks import Check
from rtrest.blind.events.fine import is_binaural
from rtrest.blind.events.onsets import RISE_DB, SMOOTH_FRAMES
from rtrest.config.settings import Settings
from rtrest.core.audio import Floats
from rtrest.decay.karjalainen import fit_decay
from rtrest.decay.knee import samples_above
from rtrest.decay.lundeby import find_crossing, lundeby_db
from rtrest.decay.schroeder import fit_range
from rtrest.dsp.decimate import decimate
from rtrest.dsp.filters import MID, OCTAVES_HZ, band_pair_energies, band_sos, octave_count
from rtrest.dsp.levels import DB, SILENCE, to_db
from rtrest.dsp.spectra import band_coherence, flatness_db, summed_power

FRAME_S = 0.005
DIRECT_FRAMES = 5  # this many frames after the peak count as direct sound
ONSET_FRAMES = 2  # the filters may smear an onset into this many frames before it
FIRST_TREBLE = OCTAVES_HZ.index(4000)
MAX_LAG_S, MAX_LAG_SHARE = 0.004, 0.2  # of a struck band's centre time, over that of its decay
MAX_LEAD_SHARE = 0.1  # of its peak, before the onset
FIT_RANGE_DB = 27.0  # the fit starts this far above the noise, within the limits below
MIN_DROP_DB, MAX_DROP_DB = 7.0, 27.0  # how far below the peak the fit may start
MAX_DEPTH_DB = 60.0  # the fit ends this far below the peak, before a second slope takes over
EXPONENT = 0.15  # Karjalainen's compression of the energy before the fit
MAX_ERROR, MAX_MID_ERROR = 0.25, 0.11  # relative errors: any octave's, and the mid octaves' mean
# The octaves up to 2 kHz are filtered after decimation to no less than this rate.
LOW_OCTAVES, LOW_RATE_HZ = 5, 8000
PAIRED_OCTAVES = (1, 0, 3, 2, 4, 6, 5)  # octaves are filtered in pairs, for speed
TAIL_S = 0.15
COHERENCE_BAND_HZ = (700, 4000)
GROUP_HZ = 120  # a clap's spectrum is smooth over this width, and a room's is not


@dataclass(frozen=True)
class OctaveFits:
    """The fitted RTs and their errors in the order of `OCTAVES_HZ`; NaN where there is no fit."""

    rt60_s: Floats
    error: Floats  # relative
    checks: tuple[Check, ...]


def fit_octaves(ears: Floats, sample_rate: int, peak: int, settings: Settings) -> OctaveFits:
    """Return each octave's RT, and the tests for ringing. `peak` is the peak's sample index."""
    flatness, coherence = _describe_tail(
        ears, sample_rate, peak + round(DIRECT_FRAMES * FRAME_S * sample_rate)
    )
    factor = max(sample_rate // LOW_RATE_HZ, 1)
    frame = round(FRAME_S * sample_rate / factor) * factor
    low = decimate(ears, factor)

    count, energies = octave_count(sample_rate), dict[int, Floats]()

    def energy(octave: int) -> Floats:
        if octave not in energies:
            pair = octave, min(PAIRED_OCTAVES[octave], count - 1)
            audio, step = (low, factor) if octave < LOW_OCTAVES else (ears, 1)
            sections = [band_sos(OCTAVES_HZ[one], sample_rate / step) for one in pair]
            both = band_pair_energies(audio, sections[0], sections[1], frame // step)
            energies.update(zip(pair, both, strict=True))
        return energies[octave]

    mids = range(MID.start, MID.stop)
    levels_db = to_db(sum(map(energy, mids)))
    top = min(peak // frame, len(levels_db) - 1)
    onset = int(np.argmax(levels_db > (levels_db[: top + 2].max() + levels_db[0]) / 2 - 5))

    def fit(octave: int) -> tuple[float, float]:
        if not flatness[octave] >= settings.min_flatness_db:
            return math.nan, math.nan
        band = energy(octave)
        lead = band[: max(onset - ONSET_FRAMES, 0)]
        rt_s, error = _fit(band[top:], lead, sample_rate / frame, settings)
        if octave >= FIRST_TREBLE and not _is_struck(band, lead, onset, rt_s):
            return math.nan, math.nan
        return rt_s, error

    # An event needs reliable mid octaves to give an RT, so the others are fitted only then.
    rt60_s, error = np.full((2, len(OCTAVES_HZ)), np.nan)
    mid_fits = {octave: fit(octave) for octave in mids}
    if np.mean([mid_error for _, mid_error in mid_fits.values()]) < MAX_MID_ERROR:
        for octave in range(count):
            rt60_s[octave], error[octave] = mid_fits.get(octave) or fit(octave)

    ratios = _ratios_to_neighbours(rt60_s)
    checks = (
        Check("narrow_band", "Tail flatness (dB)", min(flatness[MID]), settings.min_flatness_db),
        Check("coherent_tail", "Tail coherence", coherence, high=settings.max_tail_coherence),
        Check("bands_disagree", "Octave ratio", max(ratios[MID]), high=settings.max_band_ratio),
    )
    rt60_s[ratios > settings.max_band_ratio] = np.nan
    return OctaveFits(rt60_s, error, checks)


def _is_struck(energy: Floats, lead: Floats, onset: int, rt60_s: float) -> bool:
    """Return whether all of the band's sound came at the event's onset, as a clap's does.

    A word's treble is a hiss before or after its vowel, or a second syllable that the event's own
    level hardly shows. Either can double the RT.
    """
    heard = energy[onset:]
    if lead.max(initial=0) > MAX_LEAD_SHARE * heard.max():
        return False
    heard = heard * (heard > heard.max() / 100)  # the noise would draw the centre out
    centre_s = FRAME_S * np.average(np.arange(len(heard)), weights=heard + SILENCE)
    smooth_db = to_db(np.convolve(energy, np.ones(SMOOTH_FRAMES)))
    falling_db = smooth_db[smooth_db.argmax() :]
    rise_db = (falling_db - np.minimum.accumulate(falling_db)).max()
    latest_s = (1 + MAX_LAG_SHARE) * rt60_s * DB / 60 + MAX_LAG_S
    return bool(centre_s < latest_s and rise_db < RISE_DB)


def _fit(energy: Floats, lead: Floats, rate_hz: float, settings: Settings) -> tuple[float, float]:
    """Return one band's RT and its relative error, or NaNs if it cannot be fitted.

    `energy` holds the frames from the peak on, and `lead` those before the onset.
    """
    peak = max(energy[: 2 * DIRECT_FRAMES].tolist())
    floor = fmean(energy[-2 * DIRECT_FRAMES :].tolist())  # the noise, or where the next sound began
    before = fmean(lead.tolist()) if len(lead) else math.inf
    if before > 2 * floor:  # the lead holds an earlier sound, and not the noise
        lead = lead[:0]
    else:
        floor = max(before, floor / 2)
    snr_db = DB * math.log(max(peak, SILENCE) / max(floor, SILENCE))
    if snr_db < settings.min_band_snr_db:
        return math.nan, math.nan

    # The fit starts as late as the noise allows, because a near or clipped source adds a short
    # decay of its own at the top.
    drop_db = min(max(snr_db - FIT_RANGE_DB, MIN_DROP_DB), MAX_DROP_DB)
    start, stop = (samples_above(energy, peak * 10 ** (-db / 10)) for db in (drop_db, MAX_DEPTH_DB))
    start = max(start, DIRECT_FRAMES)
    decay = energy[start : max(stop, start + 4 * DIRECT_FRAMES)]
    if settings.event_fit == "lundeby":
        return _fit_truncated(decay, rate_hz)
    fit = fit_decay(decay, rate_hz, exponent=EXPONENT, noise=lead)
    return (fit.rt60_s, fit.error) if fit and fit.error < MAX_ERROR else (math.nan, math.nan)


def _fit_truncated(energy: Floats, rate_hz: float) -> tuple[float, float]:
    """Return the RT and its relative error from a Schroeder curve with Lundeby's truncation."""
    if len(energy) > 2 * DIRECT_FRAMES and (crossing := find_crossing(energy, rate_hz)):
        curve_db = lundeby_db(energy, crossing)
        bottom_db = max(curve_db[-1] + 3, -35)
        if bottom_db < -8 and (line := fit_range(curve_db, rate_hz, -0.5, bottom_db)):
            return line.rt60_s, 1.5 / -bottom_db
    return math.nan, math.nan


def _describe_tail(ears: Floats, sample_rate: int, start: int) -> tuple[Floats, float]:
    """Return the flatness of each octave, and the coherence, just after the direct sound."""
    size = fft.next_fast_len(round(TAIL_S * sample_rate), real=True)
    tail = ears[:, start : start + size]
    spectra = fft.rfft(tail * _taper(tail.shape[1]) / (np.abs(tail).max(initial=0) or 1), size)
    power = summed_power(spectra)

    def bins(low_hz: float, high_hz: float) -> slice:
        return slice(round(low_hz * size / sample_rate), round(high_hz * size / sample_rate))

    width = round(GROUP_HZ * size / sample_rate)
    octaves = (power[bins(hz / math.sqrt(2), hz * math.sqrt(2))] for hz in OCTAVES_HZ)
    flatness = np.array([flatness_db(octave, width) if len(octave) else 0.0 for octave in octaves])
    if not is_binaural(ears):
        return flatness, 0.0
    return flatness, band_coherence(spectra[:, bins(*COHERENCE_BAND_HZ)], width)


@lru_cache(maxsize=2)
def _taper(length: int) -> Floats:
    return np.hanning(length).astype(np.float32)


def _ratios_to_neighbours(rt60_s: Floats) -> Floats:
    """Return each octave's RT ratio to its more similar neighbour; 1 if it has none."""
    logs = np.log([np.nan, *rt60_s, np.nan])
    steps = np.abs(logs[1:] - logs[:-1])
    nearest = np.fmin(steps[:-1], steps[1:])
    nearest[MID] = np.fmax(nearest[MID], steps[MID.start + 1])  # the mid octaves must agree
    return np.exp(np.fmax(nearest, 0))
