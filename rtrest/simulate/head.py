"""Model a head as a sphere with Brown and Duda's one-pole shadow, for the simulated rooms."""

import numpy as np

from rtrest.core.audio import Floats
from rtrest.dsp.air import SOUND_M_PER_S

HEAD_RADIUS_M = 0.0875


def ear_spectra(lateral: Floats, delay_s: Floats, hz: Floats) -> np.ndarray:
    """Return the spectra of plane waves at both ears, as 2 × waves × frequencies.

    `lateral` is the sine of each wave's angle from straight ahead: −1 is left, 1 is right.
    """
    off_axis = np.arccos(np.stack([-lateral, lateral]))[..., None]
    radius_s = HEAD_RADIUS_M / SOUND_M_PER_S
    # Straight to an ear that faces the wave; around the sphere to one that does not.
    detour_s = radius_s * np.where(off_axis < np.pi / 2, -np.cos(off_axis), off_axis - np.pi / 2)
    treble_gain = 1.05 + 0.95 * np.cos(off_axis * 180 / 150)
    s = 1j * np.pi * hz * radius_s
    phase = (-2 * np.pi * hz * (delay_s[:, None] + detour_s)).astype(np.float32)
    return (1 + treble_gain * s) / (1 + s) * (np.cos(phase) + 1j * np.sin(phase))


def diffuse_correlation(hz: Floats, spacing_m: float) -> Floats:
    """Return the correlation between two points in a diffuse field, sin(kd) / kd."""
    return np.sinc(2 * hz * spacing_m / SOUND_M_PER_S)
