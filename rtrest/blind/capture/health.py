"""Watches the input for faults, such as clipping, DC offset, a dead ear or reversed polarity.

`intake.py` feeds it every piece and repairs some of the faults. `pipeline.py` turns them into the
estimate's warnings.
"""

import numpy as np
from scipy import fft

from rtrest.blind.capture.ears import SAME_EARS_R2, EarWatch
from rtrest.core.audio import Floats
from rtrest.core.jit import vector_kernel

WINDOW_S = 3.0
CLIPPED_SHARE = 0.01
MIN_CLIP_LEVEL = 0.25  # below this level, equal peaks come from coarse quantisation
MIN_STEPS = 30  # with fewer quantisation steps in the loudest RMS, the input has too few bits
MIN_OFFSET = 0.01
# A dead input is under −87 dBFS, and 15 dB under the quietest piece that was heard before.
DEAD_ENERGY, DEAD_ENERGY_RATIO = 2e-9, 0.03
MIN_BASS_CORRELATION = 0.6  # the ears' bass must correlate this well to show the polarity
POLARITY_BAND_HZ = (100, 2000)
MAX_HEAD_DELAY_S = 0.001


class Health:
    """Collects the stream's statistics, and checks them for faults every `WINDOW_S` seconds."""

    def __init__(self, sample_rate: int) -> None:
        self._noted: dict[str, int] = {}  # keys of `wording.WARNINGS`, and the frame last seen
        self._frames, self._has_sounded = 0, False
        self.silent = False  # the input has lately been exact zeros
        self.ears = EarWatch()
        self.is_reversed = False  # one channel's polarity is inverted
        self.energy = 0.0  # the latest piece's mean energy, without DC
        self._sample_rate = sample_rate
        self._dead_frames, self._quietest_alive = 0, np.inf
        self._pieces: list[Floats] = []
        self._window = round(WINDOW_S * sample_rate)
        self._bass_frames = sample_rate // 600  # averaging this many frames is a 300 Hz low-pass
        self._sums = np.zeros(10)
        self._step, self._quietest, self._loudest = np.inf, np.inf, 0.0
        self._zeros = self._window // 4  # a stream that opens on zeros is called silent sooner

    @property
    def too_few_bits(self) -> bool:
        """Whether quantisation, not noise, sets the floor, which distorts the end of a decay."""
        return (
            self._quietest < (0.7 * self._step) ** 2
            and self._loudest < (MIN_STEPS * self._step) ** 2
        )

    @property
    def is_blank(self) -> bool:
        """Whether the input is exact zeros, for which the network's readings mean nothing."""
        return self.silent or not self._has_sounded

    @property
    def dead(self) -> bool:
        """Whether a whole window has held nothing but the converter's own last bit."""
        return self._dead_frames >= self._window

    def note(self, key: str) -> None:
        """Record that a fault has just occurred. `key` is one of `wording.WARNINGS`."""
        self._noted[key] = self._frames

    def found(self, within_s: float) -> list[str]:
        """Return the keys of the faults that occurred in the last `within_s` seconds."""
        since = self._frames - within_s * self._sample_rate
        return [key for key, frame in self._noted.items() if frame >= since]

    def watch(self, audio: Floats, two_ears: bool) -> None:
        """Add the next piece, as frames × 2, to the statistics."""
        self._frames += len(audio)
        sums = np.zeros(10)
        _add_sums(audio.reshape(-1), self._bass_frames, sums)
        frames, sum_left, sum_right, left, right = sums[:5].tolist()
        self._zeros = 0 if left + right else self._zeros + len(audio)
        self._has_sounded |= left + right > 0
        self.silent = self._zeros >= self._window / 3
        left, right = _variance(left, sum_left, frames), _variance(right, sum_right, frames)
        self.energy = (left + right) / 2
        is_dead = self.energy <= min(DEAD_ENERGY, DEAD_ENERGY_RATIO * self._quietest_alive)
        self._dead_frames = self._dead_frames + len(audio) if is_dead else 0
        self._quietest_alive = (
            self._quietest_alive if is_dead else min(self._quietest_alive, self.energy)
        )
        if two_ears:
            self.ears.watch(left, right)
        if (step := _step_size(audio)) < np.inf:
            self._step = min(self._step, step)
            self._quietest, self._loudest = (
                min(self._quietest, left),
                max(self._loudest, left, right),
            )
        self._sums += sums
        self._pieces.append(audio)
        if self._sums[0] >= self._window:
            self._judge(self._sums[1:] / self._sums[0], two_ears)
            self._sums[:] = 0
            self._pieces.clear()

    def _judge(self, means: Floats, two_ears: bool) -> None:
        """Note the faults of a full window, given the means of what `_add_sums` sums."""
        dc_left, dc_right, left, right, cross, clipped, low_cross, low_left, low_right = means
        left, right, cross = left - dc_left**2, right - dc_right**2, cross - dc_left * dc_right
        if max(dc_left**2, dc_right**2) > max(MIN_OFFSET**2, 0.1 * max(left, right)):
            self.note("offset")
        if clipped > CLIPPED_SHARE:
            self.note("clipping")
        if not two_ears or max(left, right) <= 1e-12 * max(dc_left**2, dc_right**2):
            return
        if self.ears.bad is not None:
            self.note(("hiss_" if self.ears.hisses else "dead_") + ("left", "right")[self.ears.bad])
        else:
            # Bass reaches both ears in phase, so its correlation shows the polarity. Uncorrelated
            # noise leaves the verdict as it was.
            if abs(low_cross) > MIN_BASS_CORRELATION * np.sqrt(low_left * low_right):
                self.is_reversed = low_cross < 0 and (self.is_reversed or self._is_inverted())
            if self.is_reversed:
                self.note("reversed")
            elif cross**2 > SAME_EARS_R2 * left * right:
                self.note("identical")

    def _is_inverted(self) -> bool:
        """Return whether the ears' cross-correlation peaks negatively, within a head's delay.

        This tells reversed polarity from the delay between spaced microphones, which inverts only
        some frequencies.
        """
        size = self._sample_rate // 25
        audio = np.concatenate(self._pieces, dtype=float)
        frames = audio[: len(audio) // size * size].T.reshape(2, -1, size)
        left, right = fft.rfft(frames * np.hanning(size))
        cross = np.sum(left * right.conj(), axis=0)
        hz = fft.rfftfreq(size, 1 / self._sample_rate)
        wanted = (hz > POLARITY_BAND_HZ[0]) & (hz < POLARITY_BAND_HZ[1])
        correlation = fft.irfft(wanted * np.exp(1j * np.angle(cross)) / np.sqrt(hz + 1), size)
        lag = int(np.abs(correlation).argmax())
        return correlation[lag] < 0 and min(lag, size - lag) < MAX_HEAD_DELAY_S * self._sample_rate


def _variance(squares: float, total: float, frames: float) -> float:
    """Return the mean energy without DC, or 0 where only rounding is left."""
    energy = (squares - total**2 / frames) / frames
    return energy if energy > 1e-12 * squares / frames else 0.0


@vector_kernel
def _add_sums(samples: Floats, bass_frames: int, sums: Floats) -> None:
    """Fill `sums` with the statistics of a piece of interleaved samples.

    They are, in order: the number of frames; the sums of L, R, L², R² and LR; half the number of
    clipped samples; and the sums of LR, L² and R² in the bass.
    """
    frames, loud = len(samples) // 2, np.float32(0)
    sum_left = sum_right = left = right = cross = 0.0
    for i in range(frames):
        a, b = np.float64(samples[2 * i]), np.float64(samples[2 * i + 1])
        sum_left, sum_right = sum_left + a, sum_right + b
        left, right, cross = left + a * a, right + b * b, cross + a * b
    sums[0], sums[1], sums[2] = frames, sum_left, sum_right
    sums[3], sums[4], sums[5] = left, right, cross
    for i in range(len(samples)):
        loud += np.float32(abs(samples[i]) > np.float32(MIN_CLIP_LEVEL))
    if loud > CLIPPED_SHARE * len(samples):
        peak = 0.0
        for i in range(len(samples)):
            peak = max(peak, abs(samples[i]))
        for i in range(len(samples)):
            sums[6] += 0.5 * (abs(samples[i]) > 0.9999 * peak)
    for start in range(0, frames - bass_frames, 4 * bass_frames):
        part, x, y = samples[2 * start :], 0.0, 0.0
        for i in range(bass_frames):
            x, y = x + part[2 * i], y + part[2 * i + 1]
        x, y = x / bass_frames - sum_left / frames, y / bass_frames - sum_right / frames
        sums[7], sums[8], sums[9] = sums[7] + x * y, sums[8] + x * x, sums[9] + y * y


@vector_kernel
def _step_size(audio: Floats) -> float:
    """Estimate the quantisation step as the least change between the first left samples."""
    least = np.inf
    for i in range(1, min(len(audio), 256)):
        change = abs(audio[i, 0] - audio[i - 1, 0])
        least = min(least, change) if change else least
    return least
