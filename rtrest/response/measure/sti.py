"""The speech transmission index of IEC 60268-16, by the indirect method."""

from collections.abc import Sequence

import numpy as np

from rtrest.core.audio import Floats

MODULATIONS_HZ = np.array([0.63, 0.8, 1, 1.25, 1.6, 2, 2.5, 3.15, 4, 5, 6.3, 8, 10, 12.5])
# The standard's weights for male speech, in the octaves from 125 Hz to 8 kHz, and its redundancy
# factors for each pair of adjacent octaves.
WEIGHTS = np.array([0.085, 0.127, 0.230, 0.233, 0.309, 0.224, 0.173])
REDUNDANCIES = np.array([0.085, 0.078, 0.065, 0.011, 0.047, 0.095])
LIMIT_DB = 15.0


def modulation_transfer(curve_db: Floats, rate_hz: float, late_db_per_s: float) -> Floats:
    """Return m(F) = |∫ h² exp(−j2πFt) dt| / ∫ h² dt, from a Schroeder curve with no noise.

    Past the curve's end, the decay goes on at its late slope.
    """
    remaining = 10 ** (curve_db / 10)
    energy = remaining - np.append(remaining[1:], 0)
    phases = np.exp(-2j * np.pi * np.outer(MODULATIONS_HZ, np.arange(len(energy)) / rate_hz))
    phases[:, -1] /= 1 + 2j * np.pi * MODULATIONS_HZ / (-late_db_per_s * np.log(10) / 10)
    return np.abs(phases @ energy) / remaining[0]


def transmission_index(transfers: Sequence[Floats]) -> float:
    """Return the STI, from the seven octaves' `modulation_transfer`."""
    depth = np.clip(transfers, 1e-9, 1 - 1e-9)
    snr_db = np.clip(10 * np.log10(depth / (1 - depth)), -LIMIT_DB, LIMIT_DB)
    octaves = ((snr_db + LIMIT_DB) / (2 * LIMIT_DB)).mean(axis=1)
    return min(float(WEIGHTS @ octaves - REDUNDANCIES @ np.sqrt(octaves[1:] * octaves[:-1])), 1.0)
