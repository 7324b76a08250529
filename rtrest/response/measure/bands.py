"""The octave and third-octave bands that a response is measured in, and their filters."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import signal

from rtrest.core.audio import Floats
from rtrest.dsp.filters import band_energy, band_sos, bandpass, highpass, name_hz
from rtrest.dsp.levels import frame_means
from rtrest.errors import UsageError

THIRDS_HZ = (
    *(50, 63, 80, 100, 125, 160, 200, 250, 315, 400, 500, 630),
    *(800, 1000, 1250, 1600, 2000, 2500, 3150, 4000, 5000, 6300, 8000, 10_000),
)
RUMBLE_HZ = 20.0  # the high-pass cut-off for the broadband figures


@dataclass(frozen=True)
class Band:
    name_hz: int | None = None  # the nominal centre, or None for broadband
    octaves: float = 1.0

    @property
    def centre_hz(self) -> float:
        return 1000 * 2 ** ((THIRDS_HZ.index(self.name_hz or 1000) - THIRDS_HZ.index(1000)) / 3)

    @property
    def edges_hz(self) -> tuple[float, float] | None:
        half = 2 ** (self.octaves / 2)
        return (self.centre_hz / half, self.centre_hz * half) if self.name_hz else None

    def fits(self, sample_rate: int) -> bool:
        """Return whether the band lies wholly below half the sample rate."""
        return self.edges_hz is None or self.edges_hz[1] < sample_rate / 2

    def filter(self, audio: Floats, sample_rate: int) -> Floats:
        """Return channels × samples, filtered to this band."""
        if self.name_hz is None:
            return highpass(audio, RUMBLE_HZ, sample_rate, from_rest=True)
        sos = band_sos(self.centre_hz, sample_rate, self.octaves)
        return np.array([bandpass(sound, sos) for sound in audio])

    def energy(self, sound: Floats, sample_rate: int, frame: int) -> Floats:
        if self.name_hz is None:
            return frame_means(self.filter(sound[None], sample_rate)[0].astype(float) ** 2, frame)
        return band_energy(sound, band_sos(self.centre_hz, sample_rate, self.octaves), frame)


def band_name(hz: int | None) -> str:
    return name_hz(hz) if hz else "broadband"


def is_mid(hz: int | None) -> bool:
    return hz is not None and 400 <= hz <= 1250


def band_set(name: str) -> list[Band]:
    if name not in ("octaves", "thirds"):
        raise UsageError(f"the bands must be octaves or thirds, not {name!r}")
    some = (
        [Band(hz) for hz in THIRDS_HZ[1::3]]
        if name == "octaves"
        else [Band(hz, 1 / 3) for hz in THIRDS_HZ]
    )
    return [*some, Band()]


@lru_cache(maxsize=256)
def delay_s(band: Band, sample_rate: int) -> float:
    """Return the centre time of a band's filter, by which it delays a response."""
    if band.edges_hz is None:
        return 0.0
    length = round(20 * sample_rate / (band.edges_hz[1] - band.edges_hz[0]))
    energy = band.energy(signal.unit_impulse(length), sample_rate, 1)
    return float(np.arange(length) @ energy / energy.sum() / sample_rate)
