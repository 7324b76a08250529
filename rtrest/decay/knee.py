"""The thesis's two ways to find where a decay meets the noise (sections 3.1.2 and 3.1.3)."""

import numpy as np

from rtrest.core.audio import Floats

KNEE_STEP_DB = 0.5


def samples_above(envelope_db: Floats, level_db: float) -> int:
    """Return how many samples lie at or above a level. A brief dip hardly changes the count."""
    return int(np.count_nonzero(envelope_db >= level_db))


def knee_point(envelope_db: Floats, margin_db: float) -> tuple[int, float]:
    """Return the knee's index, and the noise level, which is the envelope's most common level.

    The index is the number of samples that lie `margin_db` or more above the noise. Levels are
    binned down from the envelope's peak, so that the gain does not matter.
    """
    peak_db = envelope_db.max()
    density = np.bincount(((peak_db - envelope_db) / KNEE_STEP_DB).astype(np.intp))
    noise_db = peak_db - (density.argmax() + 0.5) * KNEE_STEP_DB
    return samples_above(envelope_db, noise_db + margin_db), float(noise_db)
