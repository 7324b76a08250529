"""An echo canceller for open headphones, whose sound leaks into the microphones.

`intake.py` passes each piece of the input through it while rtrest plays. The leak is modelled as
the output, delayed by the two streams' buffers and passed through a short filter. The delay is
found by cross-correlation. The two clocks may differ, so it is then tracked from piece to piece,
and a Wiener filter is learnt on the aligned signals.
"""

from collections import deque
from typing import Protocol

import numpy as np
import soxr
from scipy import fft

from rtrest.core.audio import Floats

KEPT_OUTPUT_S = 6.0
SEARCH_S, MAX_DELAY_S = 0.8, 1.2
SEARCH_BAND_HZ = (200, 4000)
MIN_PROMINENCE = 12.0  # the correlation's peak must exceed its RMS by this factor
# Two different claps also correlate, but over milliseconds, and never twice at one delay. So a
# peak counts if it stands out from its own surroundings, or if later sound gives it again.
MIN_LOCAL_PROMINENCE, LOCAL_S = 7.0, 0.01
SAME_DELAY_S, KEPT_CANDIDATES = 0.0004, 4
LEVELLED_RANGE = 1e-5  # levelling amplifies a quiet frame by 50 dB at most
KEPT_LEADS, LEAD_SLACK_S = 8, 0.01
# The pieces between two searches for the delay: few at first, and more after QUICK_SEARCHES tries.
SEARCH_PIECES, SLOW_SEARCH_PIECES, QUICK_SEARCHES = 2, 12, 12
FRAME_S, MARGIN_S = 0.016, 0.03
FORGETTING_FACTOR = 0.97
MAX_SLIP_S = 0.0002  # the largest correction of the delay in one piece
MAX_MISSES = 3  # the delay is lost once cancelling has added energy this many times in a row
MAX_LEAK_TO_RESIDUAL = 1.0  # an energy ratio, above which a piece counts as drowned
# This many pieces count as drowned after the output first sounds and after the delay is lost, since
# they may hold a leak that is not cancelled yet.
HOLD_OFF_PIECES = 8


class Played(Protocol):
    """The source of what the headphones play."""

    @property
    def sample_rate(self) -> int: ...

    def pull(self) -> Floats:
        """Return the output's frames × 2 since the last call."""


class LeakCanceller:
    """Estimates the leak of `played` in the input, and subtracts it."""

    def __init__(self, played: Played, sample_rate: int) -> None:
        self.played, self._rate = played, sample_rate
        self.drowned = False  # the last piece held mostly our own sound, or may have
        self._played_rate = 0
        self._output: deque[Floats] = deque()
        self._first = self._end = 0  # the range of output frames that is kept
        # How far the output's frame count was ahead of the input's, at the latest `catch_up` calls.
        self._leads: deque[int] = deque(maxlen=KEPT_LEADS)
        # Earlier correlation peaks, each as its offset and the input frame at which it was found.
        self._candidates: deque[tuple[int, int]] = deque(maxlen=KEPT_CANDIDATES)
        self._heard: Floats = np.zeros((0, 2), np.float32)
        self._offset: float | None = None  # input frame n holds output frame n + offset
        self._drift = 0.0  # the offset's change per piece, in frames
        self._frame = 1 << round(np.log2(FRAME_S * sample_rate))
        self._hold_off, self._searches, self._until_search, self._misses = HOLD_OFF_PIECES, 0, 0, 0
        self._forget_filter()

    def catch_up(self, written: int) -> None:
        """Fetch the output up to now, when the input has reached frame `written`."""
        if self._played_rate != self.played.sample_rate:  # the output device may have changed
            self._played_rate = self.played.sample_rate
            self._resampler = soxr.ResampleStream(self._played_rate, self._rate, 2)
        fresh = self._resampler.resample_chunk(self.played.pull())
        self._output.append(fresh)
        self._end += len(fresh)
        self._leads.append(self._end + round(self._resampler.delay()) - written)
        while self._end - self._first - len(self._output[0]) > KEPT_OUTPUT_S * self._rate:
            self._first += len(self._output.popleft())

    def cancel(self, audio: Floats, stop: int) -> Floats:
        """Return the piece of the input that ends at frame `stop`, without the leak."""
        self._heard = np.concatenate([self._heard, audio])[-round(SEARCH_S * self._rate) :]
        self.drowned = False
        if self._offset is None or self._misses:
            self._search(stop)
        if self._offset is None:
            return audio
        self._offset += self._drift
        margin = round(MARGIN_S * self._rate)
        whole, fraction = divmod(self._offset, 1)
        output = self._output_frames(
            stop - len(audio) + int(whole) - margin, stop + int(whole) + margin
        )
        if not np.abs(output).max() > 1e-6:
            return audio
        size = fft.next_fast_len(len(output), real=True)
        turn = 2j * np.pi * fft.rfftfreq(size)
        spectrum = fft.rfft(output.T, size) * np.exp(turn * fraction)
        padded = fft.rfft(np.pad(audio.T, ((0, 0), (margin, 0))), size)
        filters = self._filters(size)
        slip = self._slip(padded, np.einsum("eok,ok->ek", filters, spectrum), turn.imag)
        spectrum *= np.exp(turn * slip)
        self._offset, self._drift = self._offset + slip, self._drift + 0.2 * slip

        piece = slice(margin, margin + len(audio))
        leak = fft.irfft(np.einsum("eok,ok->ek", filters, spectrum), size)[:, piece]
        self._learn(fft.irfft(spectrum, size)[:, piece], audio.T, audio.T - leak)
        heard, own, rest = (float(np.square(x).sum()) for x in (audio, leak, audio.T - leak))
        # Subtracting a leak that is not there adds energy, which shows that the delay is wrong.
        if own > 0.05 * heard:
            self._misses = self._misses + 1 if rest > heard + 0.3 * own else 0
        if self._misses >= MAX_MISSES:
            self._offset, self._hold_off, self._searches, self._misses = None, HOLD_OFF_PIECES, 0, 0
        self._hold_off = max(self._hold_off - 1, 0)
        self.drowned = own > MAX_LEAK_TO_RESIDUAL * rest or bool(self._misses or self._hold_off)
        if self._misses:
            return audio
        # A dropout stays a run of zeros.
        return np.ascontiguousarray(audio - leak.T * audio.any(axis=1, keepdims=True), np.float32)

    def _search(self, stop: int) -> None:
        """Search for the delay by cross-correlating the output and the input (GCC-PHAT)."""
        # Only what has been played can leak. When the microphones themselves are played, the
        # later output resembles the input far more than the leak does.
        end = stop + min(self._leads) + round(LEAD_SLACK_S * self._rate)
        start = end - len(self._heard) - round(MAX_DELAY_S * self._rate)
        self._until_search -= 1
        if self._until_search > 0 and not self._hold_off:
            return
        output = self._output_frames(start, end)
        if not np.abs(output).max() > 1e-6:
            return
        self.drowned, self._hold_off = bool(self._hold_off), max(self._hold_off - 1, 0)
        self._searches += 1
        quick = self._searches < QUICK_SEARCHES
        self._until_search = SEARCH_PIECES if quick else SLOW_SEARCH_PIECES
        size = fft.next_fast_len(len(output), real=True)
        band = slice(*(round(hz * size / self._rate) for hz in SEARCH_BAND_HZ))
        played, heard = (fft.rfft(self._levelled(x), size)[band] for x in (output, self._heard))
        cross = np.zeros(size // 2 + 1, np.complex64)
        cross[band] = played * heard.conj() / (np.abs(played * heard) + 1e-30)
        sizes = np.abs(fft.irfft(cross, size)[: len(output) - len(self._heard)])
        if sizes.max() > MIN_PROMINENCE * np.sqrt(np.mean(sizes**2)):
            offset = start + int(sizes.argmax()) - (stop - len(self._heard))
            is_new = self._offset is None or abs(offset - self._offset) > self._frame / 8
            if is_new and self._is_confirmed(sizes, offset, stop):
                self._offset, self._drift, self._misses = offset, 0.0, 0
                self._hold_off = HOLD_OFF_PIECES // 2
                self._forget_filter()

    def _levelled(self, ears: Floats) -> Floats:
        """Return the ears' sum, pre-emphasised and with every frame scaled to the same energy.

        This gives weight to the pauses between the room's sounds, where a leak shows best.
        """
        sound = np.diff(ears[:, 0] + ears[:, 1], prepend=np.float32(0))
        starts = np.arange(0, len(sound), self._frame)
        energies = np.add.reduceat(sound**2, starts)
        gains = (energies + LEVELLED_RANGE * energies.max() + 1e-30) ** -0.5
        return sound * np.repeat(gains, self._frame)[: len(sound)]

    def _is_confirmed(self, sizes: Floats, offset: int, stop: int) -> bool:
        """Return whether the correlation's peak comes from a leak, and not from chance."""
        peak, reach = int(sizes.argmax()), round(LOCAL_S * self._rate)
        around = sizes[max(peak - reach, 0) : peak + reach]
        is_repeated = any(
            abs(offset - earlier) <= SAME_DELAY_S * self._rate and stop - when >= len(self._heard)
            for earlier, when in self._candidates
        )
        self._candidates.append((offset, stop))
        return is_repeated or sizes[peak] > MIN_LOCAL_PROMINENCE * np.sqrt(np.mean(around**2))

    def _output_frames(self, start: int, stop: int) -> Floats:
        """Return frames of the output, with zeros where there are none."""
        out, at = np.zeros((stop - start, 2), np.float32), self._first
        for part in self._output:
            low, high = max(start, at), min(stop, at + len(part))
            if low < high:
                out[low - start : high - start] = part[low - at : high - at]
            at += len(part)
        return out

    def _forget_filter(self) -> None:
        bins = self._frame // 2 + 1
        self._auto, self._cross = np.zeros((2, bins, 2, 2), complex)

    def _filters(self, size: int) -> np.ndarray:
        """Return the Wiener filters, as ears × outputs × frequencies."""
        # Diagonal loading regularises the solution. The sums are divided by the noise power, so a
        # loading of 1 equals one frame at the noise level.
        loading = 1e-3 * np.einsum("koo->k", self._auto).real + 20
        solved = np.linalg.solve(self._auto + loading[:, None, None] * np.eye(2), self._cross)
        taps = fft.fftshift(fft.irfft(solved.T), axes=-1) * np.hanning(self._frame + 1)[:-1] ** 0.25
        padded = np.pad(taps.astype(np.float32), ((0, 0), (0, 0), (0, size - self._frame)))
        return fft.rfft(np.roll(padded, -self._frame // 2, axis=-1))

    def _slip(self, heard: np.ndarray, leak: np.ndarray, radians: Floats) -> float:
        """Return by how many frames the heard leak is ahead of the predicted one.

        This is the weighted slope of their phase difference. It shrinks to 0 where the leak is
        weak.
        """
        count = len(radians) * SEARCH_BAND_HZ[1] * 2 // self._rate // 32 * 32
        heard, leak, radians = heard[:, :count], leak[:, :count], radians[:count]
        rest = np.square(np.abs(heard - leak)).reshape(2, -1, 32).mean(axis=2).repeat(32, axis=1)
        weights = radians / (rest + 1e-30)
        slope = np.sum(weights * (heard * leak.conj()).imag)
        certainty = np.sum(weights * radians * np.square(np.abs(leak)))
        most = MAX_SLIP_S * self._rate
        return float(np.clip(slope / (certainty + 10), -most, most))

    def _learn(self, output: Floats, heard: Floats, rest: Floats) -> None:
        """Update the auto- and cross-spectra. A bin weighs more where its residual is small."""
        rows = np.concatenate([output, heard, rest], dtype=np.float32)
        frames = np.lib.stride_tricks.sliding_window_view(rows, self._frame, axis=1)
        taper = np.hanning(self._frame).astype(np.float32)
        spectra = fft.rfft(frames[:, :: self._frame // 2] * taper).astype(complex)
        played, ears, left = spectra[:2], spectra[2:4], np.square(np.abs(spectra[4:])).mean(axis=0)
        noise = (left + np.roll(left, 1, 0) + np.roll(left, -1, 0)) / 3
        weighted = played.conj() / (noise + np.roll(noise, 2, 1) + np.roll(noise, -2, 1) + 1e-14)
        self._auto = FORGETTING_FACTOR * self._auto + np.einsum("ofk,pfk->kop", weighted, played)
        self._cross = FORGETTING_FACTOR * self._cross + np.einsum("ofk,efk->koe", weighted, ears)
