"""Splits a coarse segment into its free decays, each of which `event.py` then examines."""

import numpy as np

from rtrest.core.audio import Floats
from rtrest.core.jit import kernel
from rtrest.core.lanes import lane, quad

FRAME_S = 0.005
SETTLE_FRAMES = 3  # the high-pass's transient falls by 80 dB in each frame
SMOOTH_FRAMES = 6
RISE_DB = 6.0  # a rise this large is a new sound; a decay's level fluctuates by less
LEAD_FRAMES = 10  # this many frames before an onset are kept as its lead
ATTACK_FRAMES = 3
MIN_ATTACK_DB = 13.0  # an onset rises this far over the lead's mean within ATTACK_FRAMES
MAX_BUILD_UP_FRAMES = 20  # from the onset to the peak
MAX_BUILD_UP_DB = 6.0  # the most that the level may rise after the attack; a syllable swells more
MIN_FALL_DB = 12.0


def sudden_decays(ears: Floats, sample_rate: int) -> list[slice]:
    """Return a slice for each sound that starts suddenly and decays, up to the next sound."""
    frame = round(FRAME_S * sample_rate)
    energy = _frame_energies(ears, frame, np.exp(-2 * np.pi * 300 / sample_rate))
    if not len(energy):
        return []
    smooth_db, onsets = 10 * np.log10(_moving_average(energy, SMOOTH_FRAMES)), _onsets(energy)
    parts, n = [], 0
    for onset in np.flatnonzero(onsets).tolist():
        if onset < n:
            continue
        peak = onset + int(smooth_db[onset : onset + MAX_BUILD_UP_FRAMES].argmax())
        low, stop = _fall(smooth_db, peak)
        build_up_db = smooth_db[peak] - 10 * np.log10(energy[onset:][: 2 * ATTACK_FRAMES].max())
        n = peak + 1
        if build_up_db < MAX_BUILD_UP_DB and smooth_db[peak] - smooth_db[low] >= MIN_FALL_DB:
            parts.append(slice(max(onset - LEAD_FRAMES, 0) * frame, stop * frame))
            n = max(stop, n)
    return parts


@kernel
def _frame_energies(ears: Floats, frame: int, pole: float) -> Floats:
    """Return each frame's high-passed energy. Rumble and a voice's pitch would hide an onset."""
    energy = np.zeros(ears.shape[1] // frame)
    # A recursive filter is serial, so for speed the audio's two halves run in parallel SIMD lanes.
    # The second half starts early, to let its filter settle, and the first half's results then
    # overwrite those unsettled frames.
    later = max(len(energy) // 2 - SETTLE_FRAMES, 0)
    poles, offset = quad(pole, pole, pole, pole), quad(1e-30, 1e-30, 1e-30, 1e-30)  # no denormals
    lefts, rights, apart = ears[0], ears[1], np.uint64(later * frame)
    before, zero = quad(lefts[0], rights[0], lefts[apart], rights[apart]), quad(0, 0, 0, 0)
    high = zero
    for n in range(len(energy) - later):
        total = zero
        for i in range(np.uint64(n * frame), np.uint64((n + 1) * frame)):
            now = quad(lefts[i], rights[i], lefts[i + apart], rights[i + apart])
            high, before = (now - before + offset) + poles * high, now
            total = total + high * high
        energy[n + later] = pole**2 * (lane(total, 2) + lane(total, 3)) + 1e-40
        energy[n] = pole**2 * (lane(total, 0) + lane(total, 1)) + 1e-40
    return energy


def _moving_average(energy: Floats, count: int) -> Floats:
    """Return the trailing moving average over `count` frames."""
    sums = np.convolve(energy, np.ones(count))[: len(energy)]
    return sums / np.minimum(np.arange(1, len(energy) + 1), count)


def _onsets(energy: Floats) -> np.ndarray:
    """Return whether each frame is an onset. The first is one if the segment is loudest there."""
    attack = energy.copy()
    for ahead in range(1, ATTACK_FRAMES):
        np.maximum(attack[:-ahead], energy[ahead:], out=attack[:-ahead])
    least = _moving_average(energy, LEAD_FRAMES)[:-1] * 10 ** (MIN_ATTACK_DB / 10)
    return attack > np.concatenate([[energy.max() / 2], least])


@kernel
def _fall(smooth_db: Floats, peak: int) -> tuple[int, int]:
    """Return the lowest frame before the level rises again, and the decay's end."""
    low = stop = peak
    while stop < len(smooth_db) and smooth_db[stop] < smooth_db[low] + RISE_DB:
        low = stop if smooth_db[stop] < smooth_db[low] else low
        stop += 1
    if stop < len(smooth_db):  # step back to before the next sound began to rise
        while stop > low and smooth_db[stop] > smooth_db[low] + RISE_DB / 2:
            stop -= 1
        stop -= ATTACK_FRAMES
    return low, stop
