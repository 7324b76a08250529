"""Finds a recording's pauses: the stretches that hold nothing but its steady background."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from rtrest.core.audio import Floats
from rtrest.dsp.levels import to_db
from rtrest.dubbing.bands import FRAME_S, is_sounding

# Levels are followed in five ranges, whose edges are the bands of 100, 315 and 800 Hz, and of 2, 5
# and 12.5 kHz. A breath raises only the upper ones, and a long decay only the lowest.
RANGE_EDGES = (2, 7, 11, 15, 19, 23)
TOLERANCES_DB = (4.0, 3.0, 2.5, 2.5, 2.5)  # the narrower a range, the more its noise fluctuates
SMOOTHING_FRAMES = 5
PAUSE_FRAMES = 11  # with the last frame's own length, a quarter of a second
STEADY_DB = 2.0  # in that time, even a cathedral's reverberation falls by more
QUIET_PERCENT, QUIET_DB = 10, 3.0  # a pause is within so many dB of this percentile of the levels
DIP_DB = 6.0  # steady stretches further above the quietest one are held sounds
# Reverberation fills the gaps of fast speech with something steady, so a short pause counts only
# if it lies this far under the mean level.
MIN_DEPTH_DB, LONG_PAUSE_FRAMES = 12.0, round(0.5 / FRAME_S)
RESTLESS = 2.5  # rain or traffic fluctuates this many times as much, and needs a long, deep pause


def find_pauses(channels: Sequence[Floats]) -> list[slice]:
    """Return the runs of frames in which all channels, each as frames × bands, are in a pause."""
    powers = np.stack(channels, axis=1)
    sounding = ndimage.minimum_filter1d(is_sounding(powers).any(axis=1), SMOOTHING_FRAMES)
    if sounding.sum() < PAUSE_FRAMES:
        return []
    smooth_db = to_db(ndimage.convolve1d(powers, np.ones(SMOOTHING_FRAMES), axis=0))
    ranges_db = np.add.reduceat(smooth_db, RANGE_EDGES, axis=2)[..., :-1] / np.diff(RANGE_EDGES)
    steady = _runs_at_floor(ranges_db, sounding, 1.0, PAUSE_FRAMES)
    if _lie_deep(steady, powers) or any(
        run.stop - run.start >= LONG_PAUSE_FRAMES for run in steady
    ):
        return steady
    restless = _runs_at_floor(ranges_db, sounding, RESTLESS, LONG_PAUSE_FRAMES)
    return restless if _lie_deep(restless, powers) else []


def frames_in(pauses: Sequence[slice], powers: Floats) -> Floats:
    return np.concatenate([powers[pause] for pause in pauses])


def _lie_deep(runs: Sequence[slice], powers: Floats) -> bool:
    return bool(runs and to_db(powers.mean() / frames_in(runs, powers).mean()) > MIN_DEPTH_DB)


def _runs_at_floor(
    ranges_db: Floats, sounding: np.ndarray, leniency: float, least_frames: int
) -> list[slice]:
    """Return the runs whose levels, frames × channels × ranges, are the quietest steady ones."""
    level_db = ranges_db.mean(axis=(1, 2))
    windows_db = sliding_window_view(np.where(sounding, level_db, np.nan), PAUSE_FRAMES)
    means_db, quiet_db = windows_db.mean(axis=1), np.percentile(level_db[sounding], QUIET_PERCENT)
    starts = np.flatnonzero(
        (np.ptp(windows_db, axis=1) < leniency * STEADY_DB) & (means_db < quiet_db + QUIET_DB)
    )
    if not len(starts):
        return []
    starts = starts[means_db[starts] < means_db[starts].min() + DIP_DB]
    off_db = np.abs(ranges_db - np.median(ranges_db[starts + PAUSE_FRAMES // 2], axis=0))
    is_at_floor = sounding & (off_db / leniency < TOLERANCES_DB).all(axis=(1, 2))
    runs = (run for (run,) in ndimage.find_objects(ndimage.label(is_at_floor)[0]))
    return [run for run in runs if run.stop - run.start >= least_frames]
