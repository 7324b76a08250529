"""Random rooms, from a booth to a cathedral."""

import numpy as np

from rtrest.dsp.filters import MID
from rtrest.simulate.room import Room
from rtrest.simulate.sounds import log_uniform

# What air alone takes from each octave, at 20 °C and 50% humidity (ISO 9613-1).
AIR_DB_PER_S = 0.343 * np.array([0.4, 1.3, 2.7, 4.7, 9.9, 29.7, 105.0])


def draw_room(rng: np.random.Generator) -> Room:
    common_s = float(np.clip(rng.lognormal(np.log(0.7), 0.7), 0.1, 6))
    mid_s = common_s if rng.random() < 0.5 else log_uniform(rng, 0.09, 7.5)
    size = max(mid_s, 0.3) ** 0.5 * log_uniform(rng, 0.6, 1.6)

    bend = rng.random()
    if bend < 0.45:  # uneven absorption
        late_db, late_ratio = rng.uniform(-20, -3), rng.uniform(1.05, 1.5)
    elif bend < 0.52:  # a coupled space
        late_db, late_ratio = rng.uniform(-35, -12), rng.uniform(1.5, 2.5)
    else:
        late_db, late_ratio = -np.inf, 1.0

    microphones = rng.choice(["head", "spaced", "coincident"], p=[0.65, 0.2, 0.15])
    spacing_m = rng.uniform(0.17, 0.35) if microphones == "head" else log_uniform(rng, 0.05, 2)
    return Room(
        _octaves_s(mid_s / late_ratio**0.3, rng),
        direct_db=0.0,
        azimuth_deg=rng.uniform(-90, 90) * rng.choice([0.1, 1]),
        gap_s=size * log_uniform(rng, 0.001, 0.015),
        mixing_s=size * log_uniform(rng, 0.015, 0.08),
        reflections=round(log_uniform(rng, 3, 40)),
        early_db=rng.normal(1.5, 3),
        late_db=late_db,
        late_ratio=late_ratio,
        ripple=rng.uniform(0, 0.25),
        spacing_m=spacing_m,
        correlation=rng.uniform(0.2, 0.9) if microphones == "coincident" else 0.0,
    )


def _octaves_s(mid_s: float, rng: np.random.Generator) -> tuple[float, ...]:
    """A smooth tilt, with each octave's own scatter, and the air's absorption."""
    steps = rng.normal(
        [-0.08, -0.1, -0.04, -0.04, -0.06, -0.1], [0.17, 0.14, 0.07, 0.06, 0.06, 0.1]
    )
    log_rt = np.cumsum([0, *(steps + rng.normal(0, 0.08))])
    octaves_s = 1 / (
        np.exp(log_rt[MID].mean() - log_rt) / mid_s + rng.uniform(0.3, 1.3) * AIR_DB_PER_S / 60
    )
    return tuple(np.clip(octaves_s, 0.06, 10))
