"""Finds the equaliser with which virtual loudspeakers keep a centred sound's tone and loudness.

The head's filters colour a sound, the two paths from a stereo pair to each ear cancel near 2 kHz,
and the room adds bass and has dips of its own. So the whole path is measured, with the head facing
ahead, and each third-octave is brought back to the level that the sound has on plain headphones.

The front pair gets the correction for a sound that is the same in both. Every other loudspeaker
gets that of the centre, which leaves it the colour by which its own direction is heard.
"""

from functools import cache

import numpy as np
from scipy import fft

from rtrest.core.audio import Floats
from rtrest.core.channel_layout import DIRECTIONS_DEG, STEREO
from rtrest.reverb import equaliser
from rtrest.reverb.engine import Engine
from rtrest.reverb.head import Head, minimum_phase
from rtrest.reverb.response import Reverberation
from rtrest.reverb.source import TALKER_M, cartesian

BANDS_HZ = 1000 * 2 ** (np.arange(-13, 13) / 3)  # the third-octaves from 50 Hz to 16 kHz
STEPS_PER_BAND = 8  # the spectra are kept at this resolution
MAX_CORRECTION_DB = 15.0
ROUNDS = 6  # a band's gain also acts on its neighbours, so the correction is refined
EARLY_S = 0.05  # the direct sound and the single reflections are over by then
MIN_SPECTRUM_S = 1.0  # so that there are bins in each step of the lowest band
# All loudspeakers share one reverberation, in which opposed channels would cancel, and equal ones
# add up twice as strongly as in a real room. The corner frequencies of these all-pass filters put
# the left and the right side's sends 90° apart, so that their energies add.
ALL_PASS_HZ = {1: (40, 640, 10_240), -1: (160, 2560, 40_960), 0: ()}


class Tone:
    """The corrections for one head in one room, or in none."""

    def __init__(self, head: Head, sample_rate: int, room: Reverberation | None) -> None:
        self.room = room
        self._grid = grid = _grid(sample_rate)
        engine = Engine(sample_rate, 6, head, linear=True)
        direct, reflected = _early_responses(engine, room)
        diffuse = np.pad(room.diffuse, ((0, 0), (engine.lead, 0))) if room else np.zeros((2, 0))
        size = fft.next_fast_len(max(diffuse.shape[1], round(MIN_SPECTRUM_S * sample_rate)), True)
        hz = fft.rfftfreq(size, 1 / sample_rate).astype(np.float32)
        direct, wet = fft.rfft(direct, size), fft.rfft(reflected, size)
        if room:
            wet += fft.rfft(diffuse, size)
        pair_wet = wet[0] * _all_pass(1, hz, sample_rate) + wet[1] * _all_pass(-1, hz, sample_rate)
        self._pair = grid.power_terms(direct[0] + direct[1], pair_wet, hz)
        self._centre = grid.power_terms(direct[2], wet[2], hz)
        self._targets: dict[tuple[bool, float], np.ndarray] = {}

    def weights(self, name: str, send: float) -> Floats:
        """Return a loudspeaker's two sets of weights.

        `send` is the room's gain over the direct one. The weights assume that both gains are then
        scaled so that their squares add up to 1.
        """
        # A moving source would otherwise need a new correction at every step.
        send = 10 ** (round(40 * np.log10(send)) / 40) if send else 0.0
        if (key := (name in STEREO, send)) not in self._targets:
            terms = self._pair if name in STEREO else self._centre
            powers = (terms[0] + send * terms[1] + send**2 * terms[2]) / (1 + send**2)
            self._targets[key] = self._grid.inverse_of(powers)
        target, side = self._targets[key], _side(name)
        return np.array([self._grid.fit(target), self._grid.fit(target * self._grid.shifts[side])])


class _Grid:
    """The frequencies at which an equaliser is designed, and the matrices that do it."""

    def __init__(self, sample_rate: int) -> None:
        bands_hz = BANDS_HZ[sample_rate / 2 >= BANDS_HZ * 2 ** (1 / 6)]
        steps = np.arange(len(bands_hz) * STEPS_PER_BAND + 1) / STEPS_PER_BAND
        self._edges_hz = bands_hz[0] * 2 ** ((steps - 0.5) / 3)
        centres_hz = np.sqrt(self._edges_hz[1:] * self._edges_hz[:-1])
        # The fit must stay tame outside the bands too.
        outside_hz = (
            np.linspace(0, self._edges_hz[0], 8),
            np.linspace(self._edges_hz[-1], sample_rate / 2, 8),
        )
        hz = np.concatenate([centres_hz, *outside_hz])
        widths_hz = np.diff(self._edges_hz).reshape(-1, STEPS_PER_BAND)
        self._shares = widths_hz / widths_hz.sum(axis=1, keepdims=True)  # each step's, of its band
        self._responses = equaliser.responses(hz, sample_rate)
        self._solver = np.linalg.pinv(np.vstack([self._responses.real, self._responses.imag]), 1e-6)
        self.shifts = {side: _all_pass(side, hz, sample_rate) for side in ALL_PASS_HZ}
        # The logarithm of a minimum-phase response is linear in the bands' logarithmic gains.
        fine_hz = fft.rfftfreq(2 * fft.next_fast_len(sample_rate // 8), 1 / sample_rate)
        bumps = [
            np.interp(np.log(fine_hz + 1), np.log(bands_hz), row) for row in np.eye(len(bands_hz))
        ]
        self._bumps = np.array(
            [np.interp(hz, fine_hz, row) for row in np.log(minimum_phase(np.exp(bumps)))]
        )

    def power_terms(self, direct: np.ndarray, wet: np.ndarray, hz: Floats) -> Floats:
        """Return the three terms of |direct + send × wet|², each as ears × steps."""
        edges = np.searchsorted(hz, self._edges_hz)
        terms = np.array([abs(direct) ** 2, 2 * (direct * wet.conj()).real, abs(wet) ** 2])
        return np.add.reduceat(terms[..., : edges[-1]], edges[:-1], axis=-1) / np.diff(edges)

    def fit(self, target: np.ndarray) -> Floats:
        """Return the weights whose response is nearest to a complex one."""
        return _product(self._solver, np.concatenate([target.real, target.imag]))

    def inverse_of(self, powers: Floats) -> np.ndarray:
        """Return a complex response that brings each band of these powers, ears × steps, to 1.

        Where the ears differ, one ends as many decibels above that as the other below.
        """
        logs, most = np.zeros(len(self._bumps)), MAX_CORRECTION_DB / 20 * np.log(10)
        target = np.ones(len(self._responses), complex)
        for _ in range(ROUNDS):
            heard = powers * np.abs(target[: self._shares.size]) ** 2
            bands = np.sum(heard.reshape(2, *self._shares.shape) * self._shares, axis=2)
            logs = np.clip(logs - np.log(bands).mean(axis=0) / 2, -most, most)
            target = _product(self._responses, self.fit(np.exp(_product(self._bumps.T, logs))))
        return target


_grid = cache(_Grid)


def _early_responses(engine: Engine, room: Reverberation | None) -> Floats:
    """Return the direct sound, and then the single reflections, each as 3 × ears × samples.

    The three are the left, the right and the centre loudspeaker. The engine has six unused voices.
    """
    frames = round(EARLY_S * engine.sample_rate)
    if room:
        engine.set_reflections(room.reflections, with_head=True)
    clicks = np.zeros((7 * frames, 6), np.float32)
    for voice, name in enumerate(2 * (*STEREO, "FC")):
        engine.move(voice, cartesian(*DIRECTIONS_DEG[name], TALKER_M))
        engine.levels[voice, :2] = (TALKER_M, 0) if voice < 3 else (0, 1)
        clicks[voice * frames, voice] = 1
    ears = engine.process(clicks)[engine.latency_frames :][: 6 * frames]
    return ears.reshape(2, 3, frames, 2).swapaxes(2, 3)


def _product(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Return `matrix @ vector`, without BLAS, whose threads can take 100 times as long to wake."""
    return np.einsum("ij,j", matrix, vector)


def _side(name: str) -> int:
    """Return 1 for a loudspeaker on the left, −1 for one on the right, and 0 for any other."""
    azimuth_deg = DIRECTIONS_DEG[name][0]
    return int(np.sign(azimuth_deg)) if azimuth_deg % 180 else 0


def _all_pass(side: int, hz: Floats, sample_rate: int) -> np.ndarray:
    """Return the response of one side's all-pass filters, by the bilinear transform."""
    warped_hz = sample_rate / np.pi * np.abs(np.tan(np.pi / sample_rate * hz))
    phase = sum((np.arctan(warped_hz / corner) for corner in ALL_PASS_HZ[side]), 0 * hz)
    return np.cos(2 * phase) - 1j * np.sin(2 * phase)
