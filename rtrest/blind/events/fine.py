"""Fine segmentation: the limits of integration inside an event (thesis, section 3.1.2).

`event.py` fits the decay between these limits, and the panel's inspector draws them.
"""

from functools import cached_property

import numpy as np

from rtrest.blind.capture.ears import ONE_EAR_RATIO, SAME_EARS_R2
from rtrest.config.settings import Settings
from rtrest.core.audio import Floats
from rtrest.core.jit import vector_kernel
from rtrest.decay.knee import knee_point, samples_above
from rtrest.dsp.levels import envelope_db
from rtrest.dsp.spectra import short_time_coherence

REFERENCE_RATE_HZ = 48_000  # the settings that count samples assume this rate
DIRECT_DROP_DB = 5.0  # without two ears, the direct sound ends this far below the peak
MAX_FLOOR_EXCESS_DB = 10.0  # the envelope of noise lies about 5 dB above its mean


class Limits:
    """The sample indices of an event's peak, diffuse start and end, and the curves behind them.

    The octave fits need only the peak, so the rest is computed when it is first asked for.
    """

    def __init__(
        self, ears: Floats, energy: Floats, sample_rate: int, noise_db: float, settings: Settings
    ) -> None:
        self._ears, self._rate, self._settings = ears, sample_rate, settings
        self._noise_db = noise_db
        rise_ms, fall_ms = settings.envelope_rise_ms, settings.envelope_fall_ms
        self.envelope_db = envelope_db(energy, sample_rate, rise_ms=rise_ms, fall_ms=fall_ms)
        self.peak = int(self.envelope_db.argmax())

        scale = sample_rate / REFERENCE_RATE_HZ
        self._frame = max(round(settings.coherence_frame_samples * scale), 32)
        self._step = max(round(settings.coherence_step_samples * scale), 1)
        span = round(settings.coherence_span_ms / 1000 * sample_rate)
        self._around_peak = slice(max(self.peak - span // 2, 0), self.peak + span)

    @cached_property
    def coherence(self) -> Floats:
        """The ears' short-time coherence around the peak; empty without two different ears."""
        if not self._is_binaural:
            return np.empty(0)
        return short_time_coherence(
            self._ears[:, self._around_peak],
            self._rate,
            frame=self._frame,
            step=self._step,
            smoothing=self._settings.coherence_smoothing,
            weighted=self._settings.weighted_coherence,
        )

    @property
    def coherence_at(self) -> np.ndarray:
        """The sample index of the middle of each coherence window."""
        return self._around_peak.start + self._frame + self._step * np.arange(len(self.coherence))

    @cached_property
    def diffuse(self) -> int:
        """The index at which the diffuse sound starts, which the thesis calls Td."""
        decay_db = self.envelope_db[self.peak :]
        if self._is_binaural:
            windows = np.count_nonzero(self.coherence > self._settings.direct_coherence)
            direct = self._step * int(windows)
        else:
            direct = samples_above(decay_db, decay_db[0] - DIRECT_DROP_DB)
        return self.peak + min(direct, len(decay_db) - 1)

    @cached_property
    def end(self) -> int:
        """The index at which the integration ends, which the thesis calls Ti."""
        envelope, settings = self.envelope_db, self._settings
        above_noise_db = self._noise_db + settings.simple_margin_db
        end = self.peak + samples_above(envelope[self.peak :], above_noise_db)
        # An event that never reaches the noise has no knee to find.
        if settings.use_knee_point and end < len(envelope):
            knee, floor_db = knee_point(envelope[self.diffuse :], settings.knee_margin_db)
            # The knee takes the most common level for the noise. If the event holds little noise,
            # that level is a plateau in the decay, and the knee is ignored.
            if floor_db < self._noise_db + MAX_FLOOR_EXCESS_DB:
                end = self.diffuse + knee
        return max(end, self.diffuse + 1)

    @cached_property
    def _is_binaural(self) -> bool:
        return is_binaural(self._ears)


def mix_energy(ears: Floats, settings: Settings) -> Floats:
    """Return one energy per sample: that of the ears' mean, or the mean of their energies."""
    left, right = ears
    if settings.channel_mix == "waveform":
        return ((left + right) / 2) ** 2
    return (left**2 + right**2) / 2


def is_binaural(ears: Floats) -> bool:
    """Return False for a dead ear, and for one signal in both ears at any gain or polarity."""
    left, right, cross = _products(ears[0], ears[1])
    alive = min(left, right) > ONE_EAR_RATIO * max(left, right)
    return alive and cross**2 < SAME_EARS_R2 * left * right


@vector_kernel
def _products(left: Floats, right: Floats) -> tuple[float, float, float]:
    lefts = rights = crosses = 0.0
    for n in range(len(left)):
        a, b = np.float64(left[n]), np.float64(right[n])
        lefts, rights, crosses = lefts + a * a, rights + b * b, crosses + a * b
    return lefts, rights, crosses
