"""Measure the RT that the network is to learn, in each of its octaves."""

import numpy as np

from rtrest.core.audio import Floats
from rtrest.dsp.filters import band_sos
from rtrest.simulate.truth import measure_band_s, measure_octaves_s
from training.sounds.packages import RATE

# Clips hold only the lowest third of the 8 kHz octave. In 114 measured rooms the octave's RT was
# this share of that third's, with a median scatter of 3%. From the 4 kHz octave it scatters by 9%.
TOP_THIRD_HZ, TOP_OCTAVE_SHARE = 6300, 0.93


def octaves_s(response: Floats) -> Floats:
    """Return the RT of ears × samples in each octave, or NaN where it cannot be measured."""
    top_s = measure_band_s(response.T, RATE, band_sos(TOP_THIRD_HZ, RATE, 1 / 3))
    return np.append(measure_octaves_s(response.T, RATE)[:-1], TOP_OCTAVE_SHARE * top_s)
