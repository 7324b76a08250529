"""The experiments of Karjalainen et al. and of Kelly et al. The tests assert on these figures."""

import numpy as np
from scipy import fft, signal

from rtrest.core.audio import Floats
from rtrest.decay.floor import coarse_fit, find_decay
from rtrest.decay.kelly import roots_rt60_s
from rtrest.decay.schroeder import fit_range, schroeder_db
from rtrest.dsp.levels import frame_means

RATE = 44_100
TRIALS = 20
SNRS_DB = (0, 10, 20, 30, 40, 60)


def decaying_noise(rt60_s: float, count: int, seed: int) -> Floats:
    noise = np.random.default_rng(seed).standard_normal(count)
    return noise * 10 ** (-3 * np.arange(count) / RATE / rt60_s)


def figure_4(snr_db: float) -> tuple[float, float]:
    """Return the mean errors in % of the fit and of Lundeby's method, on a 1 kHz mode of 1 s."""
    time_s = np.arange(RATE * 3 // 2) / RATE
    mode = np.sin(2 * np.pi * 1000 * time_s) * 10 ** (-3 * time_s)
    results_s = []
    for seed in range(TRIALS):
        noise = np.random.default_rng(seed).standard_normal(len(mode)) * 10 ** (-snr_db / 20)
        energy = frame_means(np.abs(signal.hilbert(mode + noise)) ** 2, 49)
        fit, decay = coarse_fit(energy, 900, 0.5), find_decay(energy, 900)
        line = decay and fit_range(decay.curve_db, 900, -1, max(10 - decay.range_db, -35))
        results_s.append((fit.rt60_s if fit else np.nan, line.rt60_s if line else np.nan))
    return tuple(100 * np.abs(np.subtract(results_s, 1)).mean(axis=0))


def table_1(count: int) -> tuple[float, float]:
    """Return the median errors in % of the roots and of T20, on a truncated decay of 0.783 s."""
    responses = [decaying_noise(0.783, count, seed) for seed in range(TRIALS)]
    results_s = [
        (roots_rt60_s(h, RATE), fit_range(schroeder_db(h**2), RATE, -5, -25).rt60_s)
        for h in responses
    ]
    return tuple(100 * np.median(np.abs(np.divide(results_s, 0.783) - 1), axis=0))


def figure_6(seed: int = 0) -> Floats:
    """Return the errors in % in eleven bands of 2 kHz, whose RTs rise from 0.07 to 0.14 s."""
    count, rts_s = 6000, np.linspace(0.07, 0.14, 11)
    spectrum = fft.rfft(np.random.default_rng(seed).standard_normal(4 * count))
    band = np.minimum(fft.rfftfreq(4 * count, 1 / RATE) // 2000, 10)
    response = sum(
        fft.irfft(spectrum * (band == n))[:count] * 10 ** (-3 * np.arange(count) / RATE / rt_s)
        for n, rt_s in enumerate(rts_s)
    )
    found_s = []
    for band_hz in ((2000 * n, 2000 * (n + 1)) for n in range(11)):
        # Again, cut at −60 dB: further down, a band holds only what the slower ones leak into it.
        first_s = roots_rt60_s(response, RATE, band_hz)
        found_s.append(roots_rt60_s(response[: round(first_s * RATE)], RATE, band_hz))
    return 100 * (found_s / rts_s - 1)


if __name__ == "__main__":
    for snr_db in SNRS_DB:
        print("Figure 4, {} dB: fit {:.2f}%, Lundeby {:.2f}%".format(snr_db, *figure_4(snr_db)))
    for count in (18_000, 6000):
        print("Table 1, {} samples: roots {:.1f}%, T20 {:.1f}%".format(count, *table_1(count)))
    print("Figure 6, % by band:", figure_6().round(1))
