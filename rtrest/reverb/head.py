"""Prepares head-related impulse responses for `direct`, which interpolates between them.

They are Gardner and Martin's KEMAR set, or the user's own. Mixing two measured responses would
cause comb filtering, since their delays differ. So each direction is split into a minimum-phase
filter for each ear and an interaural time difference, and both are resampled onto a regular grid.
"""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from pathlib import Path

import numpy as np
from scipy import fft

from rtrest.core.audio import Floats
from rtrest.dsp.filters import OCTAVES_HZ

KEMAR_PATH = Path(__file__).with_name("kemar.npz")
GRID_DEG = 5
AZIMUTHS, ELEVATIONS = 360 // GRID_DEG, 180 // GRID_DEG + 1
MEASURED_S, LEAD_S = 0.004, 0.0012  # the time that is kept after a response's onset, and before it
LEVEL_BAND_HZ = (354, 1414)
DELAY_BAND_HZ = 1500.0  # below this, hearing localises by interaural phase
MAX_EAR_DELAY_S = 0.001
MAX_EQUALISATION_DB = 20.0


@dataclass(frozen=True, eq=False)
class Table:
    """A head's filters on the grid. Rows rise from −90° of elevation; columns turn left."""

    filters: Floats  # elevations × azimuths × 2 × taps, with unit energy at mid frequencies
    delays: Floats  # elevations × azimuths: the frames by which the right ear is later
    ahead: Floats  # the energy in each octave of a sound from straight ahead


@dataclass(frozen=True, eq=False)
class Head:
    """A set of head-related impulse responses, as they were measured."""

    responses: Floats  # directions × 2 × samples
    degrees: Floats  # directions × (azimuth, elevation); as in SOFA, 90 is to the left
    sample_rate: float

    def gap_deg(self, azimuth_deg: float, elevation_deg: float) -> float:
        """Return the angle from a direction to the nearest one that was measured."""
        wanted = _vectors(np.array([[azimuth_deg, elevation_deg]]))[0]
        return float(np.degrees(np.arccos(min((self._directions @ wanted).max(), 1))))

    @cached_property
    def _directions(self) -> Floats:
        return _vectors(self.degrees)


@cache
def kemar() -> Head:
    """Return the head that ships with rtrest."""
    with np.load(KEMAR_PATH, allow_pickle=False) as stored:
        left, degrees, rate = stored["left"], stored["degrees"], float(stored["sample_rate"])
    # The set is symmetric, so each right ear is the left ear of the mirrored direction.
    mirrored = (_vectors(degrees * [-1, 1]) @ _vectors(degrees).T).argmax(axis=1)
    return Head(np.stack([left, left[mirrored]], axis=1).astype(np.float32), degrees, rate)


def load_head(sofa: Path | None) -> Head:
    """Return the head in a SOFA file, or KEMAR's for None."""
    if sofa is None:
        return kemar()
    from rtrest.io.responses.sofa import read_head_responses

    stored = read_head_responses(sofa)
    return Head(stored.responses, stored.positions[:, :2], stored.sample_rate)


@lru_cache(maxsize=4)
def tabulate(head: Head, sample_rate: int, taps: int) -> Table:
    """Return a head resampled onto the grid, with filters that are `taps` long.

    The filters are diffuse-field equalised, since the reverberation does not carry the head's
    average colour either.
    """
    measured_hz, spectra = _spectra(head)
    sizes = np.abs(spectra)
    shared = np.sqrt(np.mean(sizes**2, axis=(0, 1)))
    equalised = sizes / np.maximum(shared, np.median(shared) * 10 ** (-MAX_EQUALISATION_DB / 20))
    hz = fft.rfftfreq(4 * taps, 1 / sample_rate)
    onto_hz = np.array([np.interp(hz, measured_hz, row) for row in np.eye(len(measured_hz))])
    # A head casts no shadow at 0 Hz, so any loss there is due to the measurement's loudspeaker.
    equalised[..., 0] = 1
    known = (equalised @ onto_hz.astype(np.float32)).reshape(len(sizes), -1)
    known = np.column_stack([known, _ear_delays_s(measured_hz, spectra) * sample_rate])
    grid = _onto_grid(known.astype(np.float32), _vectors(head.degrees))

    filters = fft.irfft(minimum_phase(grid[..., :-1].reshape(ELEVATIONS, AZIMUTHS, 2, -1)))
    filters = filters[..., :taps] * np.minimum(np.linspace(4, 0, taps, dtype=np.float32), 1)
    filters /= np.sqrt(_energy(filters, *LEVEL_BAND_HZ, sample_rate))[..., None, None]
    front = filters[ELEVATIONS // 2, 0]
    ahead = [_energy(front, hz / 2**0.5, hz * 2**0.5, sample_rate) for hz in OCTAVES_HZ]
    return Table(np.ascontiguousarray(filters, np.float32), grid[..., -1].copy(), np.array(ahead))


def _spectra(head: Head) -> tuple[Floats, np.ndarray]:
    """Return the frequencies and the spectra of the responses, each cut around its own onset."""
    sizes = np.abs(head.responses).max(axis=1)
    onsets = (sizes > 0.2 * sizes.max(axis=1, keepdims=True)).argmax(axis=1)
    lead, count = (round(time_s * head.sample_rate) for time_s in (LEAD_S, LEAD_S + MEASURED_S))
    padded = np.pad(head.responses.astype(np.float32), ((0, 0), (0, 0), (lead, count)))
    cut = np.take_along_axis(padded, onsets[:, None, None] + np.arange(count), axis=2)
    cut *= np.minimum(np.linspace(4, 0, count), 1) / np.abs(cut).max()
    size = 2 * fft.next_fast_len(count, real=True)
    return fft.rfftfreq(size, 1 / head.sample_rate), fft.rfft(cut, size)


def minimum_phase(sizes: Floats) -> np.ndarray:
    """Return the minimum-phase spectra with these magnitudes, by folding the cepstrum."""
    cepstrum = fft.irfft(np.log(np.maximum(sizes, 1e-3 * sizes.max(-1, keepdims=True) + 1e-9)))
    half = cepstrum.shape[-1] // 2
    cepstrum[..., 1:half] *= 2
    cepstrum[..., half + 1 :] = 0
    return np.exp(fft.rfft(cepstrum))


def _ear_delays_s(hz: Floats, spectra: np.ndarray) -> Floats:
    """Return the delay of the right ear behind the left, from the responses' excess phase."""
    band = (hz > 0) & (hz < DELAY_BAND_HZ)
    left, right = np.exp(1j * np.angle(spectra / minimum_phase(np.abs(spectra))))[
        ..., band
    ].swapaxes(0, 1)
    tried_s = np.linspace(-MAX_EAR_DELAY_S, MAX_EAR_DELAY_S, 801)
    fits = ((right * left.conj()) @ np.exp(2j * np.pi * np.outer(hz[band], tried_s))).real
    return tried_s[fits.argmax(axis=1)]


def _onto_grid(known: Floats, vectors: Floats) -> Floats:
    """Interpolate directions × values by inverse-distance weighting, which suits any layout."""
    some = vectors[:: len(vectors) // 500 + 1]
    apart = 2 - 2 * some @ vectors.T  # squared distances
    spacing = np.median(np.where(apart > 1e-5, apart, 4).min(axis=1))
    azimuths, rows = np.arange(AZIMUTHS) * GRID_DEG, []
    for elevation in range(-90, 91, GRID_DEG):
        points = _vectors(np.column_stack([azimuths, np.full(AZIMUTHS, elevation)]))
        weights = (spacing / (2 - 2 * points @ vectors.T + spacing / 2)).astype(np.float32) ** 3
        rows.append(weights @ known / weights.sum(axis=1, keepdims=True))
    return np.array(rows)


def _energy(ears: Floats, low_hz: float, high_hz: float, sample_rate: int) -> Floats:
    """Return the mean energy of … × 2 × taps in a band, capped just below the Nyquist frequency."""
    hz = np.minimum(np.linspace(low_hz, high_hz, 16), 0.45 * sample_rate)
    waves = np.exp(-2j * np.pi * np.outer(np.arange(ears.shape[-1]), hz) / sample_rate)
    return np.mean(np.abs(ears @ waves.astype(np.complex64)) ** 2, axis=(-2, -1))


def _vectors(degrees: Floats) -> Floats:
    azimuth, elevation = np.radians(degrees, dtype=float).T
    flat = np.cos(elevation)
    return np.stack([flat * np.cos(azimuth), flat * np.sin(azimuth), np.sin(elevation)], axis=1)
