"""Make the places of training clips: simulated rooms, measured rooms, and the open air.

Each gives the response from a source to both ears, with its true RT and levels as labels.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import fft

from rtrest.blind.answer.estimate import LEVELS
from rtrest.blind.running.features import OCTAVES
from rtrest.core.audio import Floats
from rtrest.dsp.air import air_loss_db_per_s
from rtrest.dsp.filters import MID, OCTAVES_HZ
from rtrest.simulate.room import ONSET_S, RoomModel, diffuse_tail
from rtrest.simulate.sounds import log_uniform
from rtrest.simulate.truth import measure_octaves_s
from training.acoustics import spectrograms
from training.acoustics.measured import Measured
from training.acoustics.microphones import EARLY, HZ, Microphones
from training.sounds.packages import RATE
from training.sounds.signals import Rng, equalise, gain

AIR_DB_PER_S = air_loss_db_per_s(OCTAVES_HZ)
DIRECT_S, CLARITY_S = 0.0025, 0.05
OCTAVE_EDGES_HZ = 125 * 2 ** (np.arange(OCTAVES + 1) - 0.5)
MAX_LENGTH = 11 * RATE

# A furnished room's decay is no straight line. Between these depths it falls faster or slower
# than its RT says: first faster, while the sound meets the furniture, and then slower.
DEPTHS_DB = np.array([0, 10, 20, 35, 90])
LOG_SLOPES, LOG_SLOPE_SCATTER = np.array([0.13, 0, -0.1, -0.1]), np.array([0.28, 0.13, 0.13, 0.15])
OCTAVE_SCATTER = np.array([0.2, 0.15, 0.1, 0.07, 0.06, 0.06, 0.06])  # of the logarithm of each RT


@dataclass(frozen=True)
class Path:
    """From one source to both ears."""

    response: Floats  # 2 × samples
    levels_db: Floats  # the DRR, the C50, and each octave's C50


class Indoors(ABC):
    """A room, in which any number of sources can be placed."""

    is_open = False

    def __init__(self, microphones: Microphones, rng: Rng, nominal_s: Floats) -> None:
        self._microphones, self._rng = microphones, rng
        # A room's RT is measured from afar; close by, the direct sound would shorten T20.
        measured_s = measure_octaves_s(self._join(rng.uniform(-4, 2), None)[0].T, RATE)
        self.octaves_s = np.where(np.isnan(measured_s), nominal_s, measured_s)

    def path(self, direct_db: float, lateral: float | None = None) -> Path:
        """Return the way from a source whose direct sound lies `direct_db` over the rest."""
        response, direct = self._join(direct_db, lateral)
        return Path(response, _levels_db(response, direct))

    def _join(self, direct_db: float, lateral: float | None) -> tuple[Floats, Floats]:
        direct, response = self._parts(lateral)
        direct *= gain(direct_db) * np.sqrt(_mid_energy(response) / _mid_energy(direct))
        response[:, : direct.shape[1]] += direct
        return response, direct

    @abstractmethod
    def _parts(self, lateral: float | None) -> tuple[Floats, Floats]:
        """Return a new source's direct sound and its reverberation, at any levels."""


class MeasuredRoom(Indoors):
    """A variation of a measured response. A head gets its own direct sound and coherence."""

    def __init__(self, microphones: Microphones, rng: Rng, measured: Measured) -> None:
        response = _at_least(measured.vary(rng), EARLY)
        end = round((ONSET_S + DIRECT_S) * RATE)
        fade = np.clip((end + 4 - np.arange(2 * end)) / 8, 0, 1).astype(np.float32)
        self._direct = response[:, : 2 * end] * fade
        response[:, : 2 * end] -= self._direct
        self._tail = (
            _between_ears(response, microphones, rng) if microphones.on_a_head else response
        )
        super().__init__(microphones, rng, np.full(len(measured.octaves_s), np.nan))

    def _parts(self, lateral: float | None) -> tuple[Floats, Floats]:
        rng = self._rng
        sides = slice(None, None, rng.choice([1, -1]))
        if lateral is None and not self._microphones.on_a_head and rng.random() < 0.75:
            return self._direct[sides].copy(), self._tail[sides].copy()
        lateral = _draw_lateral(rng) if lateral is None else lateral
        return _direct(self._microphones, lateral, rng), self._tail[sides].copy()


class SimulatedRoom(Indoors):
    def __init__(
        self,
        microphones: Microphones,
        rng: Rng,
        dry: bool = False,
        bare: bool = False,
        mid_s: float | None = None,
    ) -> None:
        furniture = 0.0 if bare else max(rng.uniform(-0.6, 1.1), 0)
        room = _draw_room(microphones, rng, mid_s or _draw_rt_s(rng, dry), furniture)
        self._room = _bare(room, rng) if bare else room
        tail = _at_least(diffuse_tail(self._room, RATE, rng)[:, :MAX_LENGTH], EARLY)
        self._tail = _bent(tail, self._room, furniture, rng) if furniture else tail
        self._farther_db = rng.choice([0, 50]) if bare else 0
        super().__init__(microphones, rng, np.array(self._room.octaves_s))

    def _join(self, direct_db: float, lateral: float | None) -> tuple[Floats, Floats]:
        return super()._join(direct_db - self._farther_db, lateral)

    def _parts(self, lateral: float | None) -> tuple[Floats, Floats]:
        """Give the source its own reflections. Sources share the tail, which is slow to make."""
        lateral = _draw_lateral(self._rng) if lateral is None else lateral
        response = self._tail[:: self._rng.choice([1, -1])].copy()
        response[:, :EARLY] += fft.irfft(self._reflections(lateral))
        return _direct(self._microphones, lateral, self._rng), response

    def _reflections(self, lateral: float) -> np.ndarray:
        """Return the early reflections' spectra. They fill in while the tail is still fading in."""
        room, rng = self._room, self._rng
        count = room.reflections
        time_s = room.gap_s + room.mixing_s * rng.triangular(0, 0, 1, count)
        share, sides = rng.exponential(size=count), rng.uniform(-1, 1, count)
        if rng.random() < 0.65:  # the floor, the ceiling and a table lie in the source's direction
            near = rng.integers(1, 4)
            time_s[:near] = rng.uniform(0.001, 0.012, near)
            sides[:near] = lateral * rng.uniform(0.4, 1, near)
            share[:near] *= max(count * rng.uniform(0.03, 0.25), 1)
        energy = share / share.sum() * gain(2 * (room.early_db + rng.normal(0, 1)))
        sizes = np.sqrt(energy * RATE * room.mixing_s / 2) * rng.choice([1, 1, -1], count)
        decays = np.exp(np.outer(-6.9 * time_s, 1 / room.rt60_at(HZ)).astype(np.float32))
        waves = self._microphones.spectra(sides, ONSET_S + time_s)
        return (waves * (sizes.astype(np.float32)[:, None] * decays)).sum(axis=1)


class Outdoors:
    """The open air: the ground, perhaps a few walls, and perhaps a faint scatter from trees."""

    is_open = True
    octaves_s = np.ones(7)  # never learnt

    def __init__(self, microphones: Microphones, rng: Rng) -> None:
        self._microphones, self._rng = microphones, rng
        self._walls = rng.choice([0, 1, 2, 3, 5])
        self._ground_db = rng.uniform(-14, -1) if rng.random() < 0.85 else -80
        self._scatter_db = rng.uniform(-55, -33) if rng.random() < 0.25 else -200

    def path(self, direct_db: float, lateral: float | None = None) -> Path:
        rng = self._rng
        lateral = _draw_lateral(rng) if lateral is None else lateral
        walls_s = np.exp(rng.uniform(np.log(0.012), np.log(0.22), self._walls))
        time_s = np.array([rng.uniform(0.0005, 0.009), *walls_s])
        walls_db = rng.uniform(-36, -14, self._walls) - 10 * np.log10(walls_s / 0.02)
        near_db = max(direct_db - 8, 0) * rng.random()
        sizes = 10 ** ((np.array([self._ground_db, *walls_db]) - near_db) / 20)
        sides = np.array([lateral * rng.choice([1, 1, -1]), *rng.uniform(-1, 1, self._walls)])
        dull = 1 / (1 + 1j * HZ / np.exp(rng.uniform(6.5, 9, (len(sides), 1))))
        waves = self._microphones.spectra(sides, ONSET_S + time_s) * sizes[:, None] * dull
        direct = _direct(self._microphones, lateral, rng)
        sparse = rng.standard_normal((2, 2 * EARLY)) * (rng.random((2, 2 * EARLY)) < 0.02)
        response = sparse * np.exp(-np.arange(2 * EARLY) / rng.uniform(400, 1500))
        response *= gain(self._scatter_db - near_db) / np.sqrt(_mid_energy(response))
        response[:, :EARLY] += direct + fft.irfft(waves.sum(axis=1))
        return Path(response.astype(np.float32), np.full(len(LEVELS) + OCTAVES, np.nan))


def _draw_rt_s(rng: Rng, dry: bool) -> float:
    if dry:
        return log_uniform(rng, 0.09, 0.5)
    common_s = float(np.clip(rng.lognormal(np.log(0.65), 0.7), 0.1, 6))
    return common_s if rng.random() < 0.6 else log_uniform(rng, 0.065, 15)


def _draw_room(microphones: Microphones, rng: Rng, mid_s: float, furniture: float) -> RoomModel:
    size = min(max(mid_s, 0.08), 6) ** 0.5 * log_uniform(rng, 0.6, 1.6)

    bend = rng.random()
    if bend < 0.45:  # uneven absorption
        late_db, late_ratio = rng.uniform(-20, -3), rng.uniform(1.05, 1.5)
    elif bend < 0.52:  # a coupled space
        late_db, late_ratio = rng.uniform(-35, -12), rng.uniform(1.5, 2.5)
    else:
        late_db, late_ratio = -np.inf, 1.0
    return RoomModel(
        _octaves_s(mid_s / late_ratio**0.3, furniture, rng),
        gap_s=size * log_uniform(rng, 0.002, 0.012),
        mixing_s=min(size * log_uniform(rng, 0.015, 0.08), 0.18),
        reflections=round(log_uniform(rng, 4, 32)),
        early_db=rng.normal(2.5, 2.8),
        late_db=late_db,
        late_ratio=late_ratio,
        ripple=rng.uniform(0, 0.25),
        spacing_m=microphones.spacing_m,
        correlation=microphones.correlation,
    )


def _bare(room: RoomModel, rng: Rng) -> RoomModel:
    """Return the room as plain decaying noise, such as a simple reverb unit makes."""
    flat_s = (float(np.mean(np.array(room.octaves_s)[MID])),) * len(room.octaves_s)
    return RoomModel(
        flat_s if rng.random() < 0.7 else room.octaves_s,
        gap_s=0.0,
        mixing_s=log_uniform(rng, 0.0005, 0.005),
        reflections=4,
        early_db=-30.0,
        spacing_m=rng.choice([room.spacing_m, 100.0], p=[0.25, 0.75]),
    )


def _octaves_s(mid_s: float, furniture: float, rng: Rng) -> tuple[float, ...]:
    """Return a smooth tilt, with each octave's own scatter, and the air's absorption."""
    steps = rng.normal(
        [-0.08, -0.1, -0.04, -0.04, -0.06, -0.1], [0.17, 0.14, 0.08, 0.06, 0.06, 0.1]
    )
    steps[:3] += furniture * rng.uniform(0, 0.3)  # light walls and windows let the bass out
    log_rt = np.cumsum([0, *(steps + rng.normal(0, 0.07))])
    log_rt += furniture * rng.normal(0, OCTAVE_SCATTER)
    octaves_s = 1 / (
        np.exp(log_rt[MID].mean() - log_rt) / mid_s + rng.uniform(0.3, 1.3) * AIR_DB_PER_S / 60
    )
    return tuple(np.clip(octaves_s, 0.05, 14))


def _bent(tail: Floats, room: RoomModel, furniture: float, rng: Rng) -> Floats:
    """Bend the decay: partly alike in all octaves, and partly in each by itself."""
    spectra = spectrograms.analyse(tail)
    draws = rng.standard_normal((1 + len(room.octaves_s), len(LOG_SLOPES)))
    slopes = np.exp(furniture * (LOG_SLOPES + LOG_SLOPE_SCATTER * 0.7 * (draws[0] + draws[1:])))
    gains_db = [
        np.interp(
            60 * spectrograms.times_s(spectra) / rt60_s,
            DEPTHS_DB,
            np.cumsum([0, *((1 - slope) * np.diff(DEPTHS_DB))]),
        )
        for rt60_s, slope in zip(room.octaves_s, slopes, strict=True)
    ]
    return spectrograms.synthesise(spectrograms.with_gains(spectra, np.transpose(gains_db)))


def _between_ears(tail: Floats, microphones: Microphones, rng: Rng) -> Floats:
    """Keep both channels' envelopes, and give them the correlation of a diffuse field."""
    left, right = spectrograms.analyse(tail)
    turns = np.array([1, 1j, -1, -1j], np.complex64)[rng.integers(4, size=right.shape)]
    # Overlapping frames with random phases add in power, and so lose 3 dB.
    other = np.sqrt(2) * right * turns
    alike = microphones.diffuse_correlation(spectrograms.HZ)
    ears = spectrograms.synthesise(np.stack([left, alike * left + np.sqrt(1 - alike**2) * other]))
    ears[:, : round((ONSET_S + DIRECT_S) * RATE)] = 0
    return ears


def _draw_lateral(rng: Rng) -> float:
    """Draw a source's side, from −1 to 1. People mostly face what they listen to."""
    return float(np.sin(np.radians(rng.uniform(-90, 90) * rng.choice([0.1, 0.6, 1]))))


def _direct(microphones: Microphones, lateral: float, rng: Rng) -> Floats:
    """Return the direct sound. A source beams its treble, at the listener or away."""
    tilt_db = rng.normal(1.0, 1.0) * np.arange(-2.5, 4.5)
    beam = 10 ** (spectrograms.between_octaves(tilt_db, HZ) / 20)
    direct = fft.irfft(microphones.spectra(np.array([lateral]), np.array([ONSET_S]))[:, 0] * beam)
    direct[:, EARLY // 2 :] = 0  # what the tilt has wrapped round
    return equalise(direct.T, rng, 2.5).T


def _at_least(response: Floats, length: int) -> Floats:
    return np.pad(response, ((0, 0), (0, max(length - response.shape[1], 0))))


def _levels_db(response: Floats, direct: Floats) -> Floats:
    peak = int(np.abs(direct).max(axis=0).argmax())
    cuts = [peak + round(after_s * RATE) for after_s in (DIRECT_S, CLARITY_S)]
    first, early, late = map(_octave_energies, np.split(response, cuts, axis=1))
    drr = first[MID].sum() / (early + late)[MID].sum()
    c50 = (first + early)[MID].sum() / late[MID].sum()
    return 10 * np.log10([drr, c50, *((first + early) / late)])


def _octave_energies(ears: Floats) -> Floats:
    count = fft.next_fast_len(max(ears.shape[1], 2048), True)
    edges = np.round(OCTAVE_EDGES_HZ * count / RATE).astype(int)
    power = (np.abs(fft.rfft(ears, count)[:, : edges[-1]]) ** 2).sum(axis=0, dtype=float)
    return np.add.reduceat(power, edges[:-1]) / np.diff(edges) * np.diff(OCTAVE_EDGES_HZ) + 1e-30


def _mid_energy(ears: Floats) -> float:
    """Return the mean power density from 354 to 1414 Hz."""
    return float(_octave_energies(ears)[MID].sum() / np.diff(OCTAVE_EDGES_HZ)[MID].sum() / 2)
