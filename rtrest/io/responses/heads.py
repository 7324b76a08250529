"""Turn the rows of an HRTF's SOFA file into one aligned pair of responses for each direction.

`sofa` reads the file and calls this module, and `reverb.head` equalises the result. Vectors have x
ahead, y to the left and z up.
"""

from dataclasses import dataclass

import numpy as np

from rtrest.core.audio import Floats
from rtrest.errors import FileError

AHEAD, UP = np.eye(3)[[0]], np.eye(3)[[2]]
LEAD_S, LENGTH_S = 0.0005, 0.01  # the time kept before a row's onset, and its total length
ONSET_SHARE = 0.2  # a response starts where it first reaches this fraction of its peak
MAX_EAR_DELAY_S = 0.005
BLANK_SHARE = 1e-4  # a row is blank if an ear peaks below this fraction of the median peak
NEAR_FIELD_M, USUAL_DISTANCE_M = 0.75, 1.5  # nearer sources have larger level differences
MIN_FAR_SHARE = 0.05  # near-field rows are dropped only if at least this fraction is far-field
# One row is kept in each cell of a grid of directions, whose size is in radians. The coarse grid is
# used if the fine one leaves more than MAX_DIRECTIONS.
MAX_DIRECTIONS, COARSE_CELL, FINE_CELL = 12_000, 0.035, 0.001
# The ears count as swapped if, for sources over 30° to the side (a sine of 0.5), the far ear is on
# average more than MIN_SHADOW_DB louder than the near one.
SIDEWAYS, MIN_SHADOW_DB = 0.5, 1.0


@dataclass(frozen=True, eq=False)
class HeadResponses:
    """A head's impulse responses, with the source's position relative to the head for each."""

    positions: Floats  # azimuth (°, to the left from ahead), elevation (°, up), distance (m)
    responses: Floats  # positions × ears (left, right) × samples; each row starts at its onset
    sample_rate: int
    warnings: tuple[str, ...] = ()


def cartesian(spherical: Floats, in_radians: bool, is_direction: bool) -> Floats:
    """Convert azimuth, elevation and radius, which run along the second axis."""
    angles = spherical[:, :2] if in_radians else np.radians(spherical[:, :2])
    azimuth, elevation, radius = angles[:, 0], angles[:, 1], spherical[:, 2]
    # Some files leave the radius at 0, and mean only the direction.
    if is_direction or (not radius.any() and len(np.unique(angles, axis=0)) > 1):
        radius = np.ones_like(radius)
    with np.errstate(invalid="ignore"):
        flat = radius * np.cos(elevation)
        return np.stack(
            [flat * np.cos(azimuth), flat * np.sin(azimuth), radius * np.sin(elevation)], axis=1
        )


def axes(view: Floats | None, up: Floats | None) -> Floats:
    """Return the unit vectors ahead, left and up, as the rows of a matrix for each measurement."""
    ahead = _unit(AHEAD if view is None else view, AHEAD)
    level_left = _unit(np.cross(UP, ahead), np.cross(UP, AHEAD))
    left = _unit(np.cross(UP if up is None else up, ahead), level_left)
    return np.stack(np.broadcast_arrays(ahead, left, np.cross(ahead, left)), axis=1)


def unwrapped(responses: Floats) -> Floats:
    """Rotate each row of an inverse FFT, so that what comes before its peak is not at the end."""
    length = responses.shape[2]
    shifts = np.abs(np.nan_to_num(responses)).max(axis=1).argmax(axis=1) - length // 4
    return np.take_along_axis(responses, (shifts[:, None, None] + np.arange(length)) % length, 2)


def prepare(
    responses: Floats, vectors: Floats, delays: Floats, sample_rate: int, is_right_first: bool
) -> HeadResponses:
    """Choose a row for each direction, align the rows, and check the ears.

    `responses` is rows × ears × samples, `vectors` is rows × xyz in metres, and `delays` is rows ×
    ears in samples. `is_right_first` is what the file says of its receivers.
    """
    distances_m = np.linalg.norm(vectors, axis=1)
    usable = _rows_with_sound(responses) & np.isfinite(distances_m + delays.sum(axis=1))
    usable &= distances_m > 0
    if not usable.any():
        raise FileError("its responses are silent or NaN, or have no direction; give another file")
    warnings = []
    if blank := np.count_nonzero(~usable):
        warnings.append(f"{blank} of its {len(usable)} responses are blank, and are left out.")
    rows = _one_for_each_direction(vectors, distances_m, np.flatnonzero(usable))
    directions, distances_m = vectors[rows] / distances_m[rows, None], distances_m[rows]
    ears = _at_one_distance(_aligned(responses[rows], delays[rows], sample_rate), distances_m)
    # Many files list the receivers in the wrong order, so the ears' levels must confirm a swap.
    if _seems_swapped(ears, directions):
        if is_right_first:
            ears = ears[:, ::-1]
        else:
            warnings.append(
                "Left and right look swapped: sources on the left are louder at the right ear. "
                "Check the order of its ears, and that its azimuths run anticlockwise."
            )
    x, y, z = directions.T
    degrees = np.round(np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]), 6)
    positions = np.column_stack([degrees[0] % 360, degrees[1], distances_m])
    return HeadResponses(positions, np.ascontiguousarray(ears), sample_rate, tuple(warnings))


def _unit(vectors: Floats, fallback: Floats) -> Floats:
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    is_usable = np.isfinite(lengths) & (lengths > 1e-9)
    return np.where(is_usable, vectors / np.where(is_usable, lengths, 1), fallback)


def _rows_with_sound(responses: Floats) -> np.ndarray:
    """Return which rows have finite sound in both ears."""
    peaks = np.maximum(responses.max(axis=2), -responses.min(axis=2))
    is_sound = np.all(np.isfinite(peaks) & (peaks > 0), axis=1)
    if not is_sound.any():
        return is_sound
    usual = np.median(peaks[is_sound])
    # netCDF fills what was never written with 1e37.
    return is_sound & np.all((peaks > BLANK_SHARE * usual) & (peaks < 1e30), axis=1)


def _one_for_each_direction(vectors: Floats, distances_m: Floats, rows: np.ndarray) -> np.ndarray:
    """Return one row for each direction: far-field, and nearest to USUAL_DISTANCE_M."""
    far = rows[distances_m[rows] >= NEAR_FIELD_M * min(distances_m[rows].max(), 1)]
    rows = far if len(far) >= MIN_FAR_SHARE * len(rows) else rows
    misfit = np.round(np.abs(np.log(distances_m[rows] / USUAL_DISTANCE_M)), 6)
    rows = rows[np.argsort(misfit, kind="stable")]
    for cell in (FINE_CELL, COARSE_CELL):
        cells = np.round(np.round(vectors[rows] / distances_m[rows, None], 7) / cell).astype(int)
        rows = rows[np.sort(np.unique(cells, axis=0, return_index=True)[1])]
        if len(rows) <= MAX_DIRECTIONS:
            break
    return np.sort(rows)


def _aligned(responses: Floats, delays: Floats, sample_rate: int) -> Floats:
    """Remove each row's propagation delay, but keep its interaural delay, to within a sample."""
    delays = np.round(delays - delays.min(axis=1, keepdims=True))
    if delays.max() > MAX_EAR_DELAY_S * sample_rate:
        raise FileError("its ears' delays are over 5 ms apart; give a head's responses")
    sizes = np.abs(responses)
    onsets = (sizes >= ONSET_SHARE * sizes.max(axis=2, keepdims=True)).argmax(axis=2) + delays
    # The far ear can be little more than noise, so the onset is the louder ear's.
    starts = np.take_along_axis(onsets, sizes.max(axis=2).argmax(axis=1)[:, None], axis=1)
    lead = round(LEAD_S * sample_rate)
    length = min(round(LENGTH_S * sample_rate), lead + sizes.shape[2] + int(delays.max()))
    index = (starts - lead - delays).astype(np.int32)[..., None] + np.arange(length, dtype=np.int32)
    inside = np.clip(index, 0, sizes.shape[2] - 1)
    return (np.take_along_axis(responses, inside, axis=2) * (index == inside)).astype(np.float32)


def _at_one_distance(ears: Floats, distances_m: Floats) -> Floats:
    """Undo the 1/r loss of level with distance, unless the file is already compensated."""
    levels = np.log(np.square(ears, dtype=float).sum(axis=(1, 2))) / 2
    gains = distances_m / np.median(distances_m)
    if np.ptp(gains) < 0.05 or np.var(levels + np.log(gains)) >= np.var(levels):
        return ears
    return ears * gains[:, None, None].astype(np.float32)


def _seems_swapped(ears: Floats, directions: Floats) -> bool:
    sideways = np.abs(directions[:, 1]) > SIDEWAYS
    if not sideways.any():
        return False
    left, right = np.square(ears[sideways], dtype=float).sum(axis=2).T + 1e-30
    shadow_db = 10 * np.log10(left / right) * np.sign(directions[sideways, 1])
    return bool(shadow_db.mean() < -MIN_SHADOW_DB)
