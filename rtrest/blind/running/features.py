"""The network's input features, which are the first stage of the continuous path.

Every 10 ms there are five for each third-octave, and six for each octave. All are level differences
or measures of similarity, so they do not depend on the gain.
"""

import math

import numpy as np
from scipy import fft

from rtrest.core.audio import Floats
from rtrest.core.jit import vector_kernel, vector_part
from rtrest.dsp.decimate import decimate, lost_samples
from rtrest.dsp.spectra import windows

WORKING_RATE_HZ = 14_700  # the audio is decimated to no less than this
FRAME_S = 0.032
FRAMES_PER_S = 100
OCTAVES = 6  # 125 Hz to 4 kHz
THIRDS = 3 * OCTAVES
EDGES_HZ = 125 * 2 ** ((np.arange(THIRDS + 1) - 1.5) / 3)

# An octave's features: these for each of its thirds,
RISE, OVER_FLOOR, UNDER_PEAK, COHERENCE, FLATNESS = range(5)
# and then these, once.
COLOUR, AGREEMENT, CENTRED, IMBALANCE, STEADINESS, SAME_PLACE = range(15, 21)
PER_THIRD, FEATURES = 5, 21

COHERENCE_SMOOTHING = 0.7
PLACE_SMOOTHING = 0.997  # about 3 s
FLOOR_SMOOTHING = 0.8
FLOOR_SPANS, FLOOR_SPAN_FRAMES = 8, 50  # the floor is the lowest level of the last 4 s
PEAK_FALL_DB = 0.06  # in each frame
RANGE_DB = 100.0  # levels are followed this far down from the recent peak
AGREEMENT_BINS = 4  # 125 Hz: beyond the window's main lobe
STEADINESS_FRAMES = 6
TINY = 1e-60
DB = 10 / math.log(10)

LEFT, RIGHT, REAL, IMAGINARY = range(4)  # the rows of a cross-spectrum
LAST, SMOOTH, PEAK, LOWS = range(4)  # the rows of the level state between frames


class FeatureStream:
    """Turns a stream's frames into features. It keeps state, so they must come in order."""

    def __init__(self, sample_rate: int) -> None:
        self.sample_rate = sample_rate
        self.factor = max(sample_rate // WORKING_RATE_HZ, 1)
        rate_hz = sample_rate / self.factor
        length = round(FRAME_S * rate_hz)
        self.frame = length * self.factor + lost_samples(self.factor)  # in input samples
        self._fft_size = fft.next_fast_len(length, real=True)
        self._taper = np.hanning(length + 1)[:-1].astype(np.float32) / length
        edges = np.ceil(EDGES_HZ * self._fft_size / rate_hz).astype(np.int64)
        for third in range(THIRDS):  # the lowest thirds are narrower than a bin
            edges[third + 1] = max(edges[third + 1], edges[third] + 1)
        self._edges = edges[sample_rate / 2 > EDGES_HZ]
        now, cross, sizes, place, scratch = (
            np.zeros((n, self._edges[-1])) for n in (4, 4, STEADINESS_FRAMES + 1, 3, 8)
        )
        levels = np.full((LOWS + FLOOR_SPANS, THIRDS), -np.inf)
        self._carried = now, cross, sizes, levels, place, scratch
        self._frames_seen = 0

    def starts(self, first: int, count: int) -> np.ndarray:
        """Return the sample at which each of these frames starts."""
        return np.arange(first, first + count) * self.sample_rate // FRAMES_PER_S

    def push(self, audio: Floats, starts: np.ndarray) -> Floats:
        """Return frames × OCTAVES × FEATURES, for the frames at `starts` in samples × 2."""
        ears = decimate(audio.T, self.factor)
        spectra = fft.rfft(windows(ears, starts // self.factor, self._taper, self._fft_size))
        features = np.zeros((len(starts), OCTAVES, FEATURES), np.float32)
        _describe(spectra, self._edges, self._carried, self._frames_seen, features)
        self._frames_seen += len(starts)
        return features


@vector_kernel
def _describe(
    spectra: np.ndarray, edges: np.ndarray, carried: tuple[Floats, ...], seen: int, features: Floats
) -> None:
    now, cross, sizes, levels, place, scratch = carried
    powers = scratch[-1, : len(edges) - 1]
    for n in range(len(spectra)):
        size, before = sizes[(seen + n) % len(sizes)], sizes[(seen + n + 1) % len(sizes)]
        _cross_spectrum(spectra[n, 0], spectra[n, 1], now, size)
        _smooth(cross, now, size)
        _measure_thirds(cross, size, edges, scratch, powers, features[n])
        if levels[PEAK, 0] == -np.inf and _highest(powers) == 0:
            continue  # nothing heard yet
        _relate_levels(powers, levels, seen + n, features[n])
        _compare_ears(cross, edges, scratch, features[n])
        _compare_frames(size, before, edges, features[n])
        _compare_places(now, size, place, edges, scratch, features[n])


@vector_part
def _cross_spectrum(lefts: np.ndarray, rights: np.ndarray, now: Floats, size: Floats) -> None:
    """Write one frame's cross-spectrum, and each bin's magnitude over both ears.

    Here and below, a loop that writes only one row is simple enough for the compiler's SIMD.
    """
    for k in range(len(size)):
        now[LEFT, k] = np.float64(lefts[k].real) ** 2 + np.float64(lefts[k].imag) ** 2
    for k in range(len(size)):
        now[RIGHT, k] = np.float64(rights[k].real) ** 2 + np.float64(rights[k].imag) ** 2
    for k in range(len(size)):
        both = np.complex128(lefts[k]) * np.complex128(rights[k]).conjugate()
        now[REAL, k], now[IMAGINARY, k] = both.real, both.imag
    for k in range(len(size)):
        size[k] = math.sqrt(now[LEFT, k] + now[RIGHT, k])


@vector_part
def _smooth(cross: Floats, now: Floats, size: Floats) -> None:
    for row in range(len(cross)):
        for k in range(len(size)):
            kept = COHERENCE_SMOOTHING if size[k] > 0 else 0.0  # silence would leave denormals
            cross[row, k] = kept * cross[row, k] + now[row, k]


@vector_part
def _measure_thirds(
    cross: Floats, size: Floats, edges: np.ndarray, scratch: Floats, powers: Floats, out: Floats
) -> None:
    """Measure power, coherence, and the flatness that shows a decay between harmonics."""
    roots, shared, totals = scratch[0], scratch[1], scratch[2]
    for k in range(len(size)):
        roots[k] = math.sqrt(size[k])
    for k in range(len(size)):
        shared[k] = math.sqrt(cross[REAL, k] ** 2 + cross[IMAGINARY, k] ** 2)
    for k in range(len(size)):
        totals[k] = math.sqrt(cross[LEFT, k] * cross[RIGHT, k])
    for third in range(len(powers)):
        power = root = share = total = 0.0
        for k in range(np.uint64(edges[third]), np.uint64(edges[third + 1])):
            power, root = power + size[k] ** 2, root + roots[k]
            share, total = share + shared[k], total + totals[k]
        powers[third] = power
        if power > 0:
            count, into = edges[third + 1] - edges[third], out[third // 3, third % 3 * PER_THIRD :]
            into[COHERENCE] = 4 * ((share / total if total > 0 else 1.0) - 0.7)
            into[FLATNESS] = DB * math.log(np.float32((root / count) ** 4 * count / power)) / 2


@vector_part
def _relate_levels(powers: Floats, levels: Floats, frame: int, out: Floats) -> None:
    """Write each level relative to the last frame's, the floor, its peak and the highest peak."""
    span, into_span = divmod(frame, FLOOR_SPAN_FRAMES)
    first = levels[PEAK, 0] == -np.inf
    top_db = DB * math.log(_highest(powers)) if first else _highest(levels[PEAK])
    for third in range(len(powers)):
        level_db = max(DB * math.log(powers[third] + TINY), top_db - RANGE_DB)
        for row in range(len(levels) if first else 0):
            levels[row, third] = level_db
        smooth_db = level_db + FLOOR_SMOOTHING * (levels[SMOOTH, third] - level_db)
        peak_db = max(level_db, levels[PEAK, third] - PEAK_FALL_DB)
        low = LOWS + span % FLOOR_SPANS
        floor_db = levels[low, third] = min(levels[low, third] if into_span else np.inf, smooth_db)
        for other in range(LOWS, LOWS + FLOOR_SPANS):
            floor_db = min(floor_db, levels[other, third])
        into = out[third // 3, third % 3 * PER_THIRD :]
        into[RISE] = min(max((level_db - levels[LAST, third]) / 4, -5.0), 5.0)
        into[OVER_FLOOR] = min((level_db - floor_db) / 15, 6.0) - 1
        into[UNDER_PEAK] = max((level_db - peak_db) / 15, -6.0) + 1
        out[third // 3, COLOUR] += (min(level_db - top_db, 20.0) / 25 + 1) / 3
        levels[LAST, third], levels[SMOOTH, third] = level_db, smooth_db
        levels[PEAK, third] = peak_db


@vector_part
def _compare_ears(cross: Floats, edges: np.ndarray, scratch: Floats, out: Floats) -> None:
    """Write the features that tell direct sound from early reflections, which are as coherent.

    With the direct sound alone, the ears' differences of level and phase are nearly the same in
    neighbouring bins, once the common delay is taken out. Reflections make them ragged.
    """
    lean, real, imaginary, size = scratch[0], scratch[1], scratch[2], scratch[3]
    for k in range(len(size)):
        size[k] = math.sqrt(cross[LEFT, k] + cross[RIGHT, k] + TINY)
    _differences(cross, size, scratch[:3])

    octaves = (len(edges) + 1) // 3
    sums, delay = scratch[4:], 0j
    for octave in range(octaves):
        pairs = leans = turn_real = turn_imaginary = power = centre = side = 0.0
        for k in _bins(edges, octave):
            j = k - np.uint64(AGREEMENT_BINS)
            if octave == 0 and k <= AGREEMENT_BINS:  # the others' loops then need no branch
                j = k + np.uint64(2)
            pairs, leans = pairs + size[k] * size[j], leans + lean[k] * lean[j]
            turn_real += real[k] * real[j] + imaginary[k] * imaginary[j]
            turn_imaginary += imaginary[k] * real[j] - real[k] * imaginary[j]
            power += size[k] ** 2
            centre, side = centre + size[k] * real[k], side + size[k] * lean[k]
        sums[0, octave], sums[1, octave] = turn_real / pairs, turn_imaginary / pairs
        sums[2, octave] = leans / pairs
        delay += complex(sums[0, octave], sums[1, octave]) * (octave > 1)
        out[octave, CENTRED] = _nearness(centre / power)
        out[octave, IMBALANCE] = 3 * abs(side / power) - 1
    delay /= math.sqrt(delay.real**2 + delay.imag**2) + TINY
    for octave in range(octaves):
        turned = sums[0, octave] * delay.real + sums[1, octave] * delay.imag
        out[octave, AGREEMENT] = _nearness(turned + sums[2, octave])


@vector_part
def _compare_frames(size: Floats, before: Floats, edges: np.ndarray, out: Floats) -> None:
    """Measure how steady the spectrum's shape is. A note keeps it, and a room's tail does not."""
    for octave in range((len(edges) + 1) // 3):
        both = now = then = 0.0
        for k in _bins(edges, octave):
            both, now, then = both + size[k] * before[k], now + size[k] ** 2, then + before[k] ** 2
        out[octave, STEADINESS] = _nearness(both / (math.sqrt(now * then) + TINY)) - 1


@vector_part
def _compare_places(
    now: Floats, size: Floats, place: Floats, edges: np.ndarray, scratch: Floats, out: Floats
) -> None:
    """Measure how much of the sound comes from where the last seconds' loud sound came from.

    `place` is a fading sum of each bin's differences of level and phase between the ears. A room's
    tail forgets them, and a tail that a loudspeaker plays keeps them.
    """
    along, differences = scratch[3], scratch[:3]
    _differences(now, size, differences)
    for k in range(len(size)):
        a, b, c = place[0, k], place[1, k], place[2, k]
        length = math.sqrt(a * a + b * b + c * c) + TINY
        along[k] = (differences[0, k] * a + differences[1, k] * b + differences[2, k] * c) / length
    for row in range(len(place)):
        for k in range(len(size)):  # TINY keeps a long silence out of the denormal numbers
            place[row, k] = PLACE_SMOOTHING * place[row, k] + differences[row, k] + TINY
    for octave in range((len(edges) + 1) // 3):
        same = total = 0.0
        for k in _bins(edges, octave):
            same, total = same + along[k], total + size[k]
        out[octave, SAME_PLACE] = 4 * same / (total + TINY) - 1.5


@vector_part
def _differences(cross: Floats, size: Floats, out: Floats) -> None:
    """Write how the ears differ in level and in phase, as three rows that scale with `size`."""
    for k in range(len(size)):
        out[0, k] = (cross[LEFT, k] - cross[RIGHT, k]) / (size[k] + TINY)
    for k in range(len(size)):
        scale = 2 / (size[k] + TINY)
        out[1, k], out[2, k] = scale * cross[REAL, k], scale * cross[IMAGINARY, k]


@vector_part
def _highest(values: Floats) -> float:
    highest = -np.inf
    for value in values:
        highest = max(highest, value)
    return highest


@vector_part
def _bins(edges: np.ndarray, octave: int) -> range:
    """Return the octave's bins, unsigned, so that numba need not check for negative indices."""
    return range(
        np.uint64(edges[3 * octave]), np.uint64(edges[min(3 * octave + 3, len(edges) - 1)])
    )


@vector_part
def _nearness(likeness: float) -> float:
    """Return a similarity on a logarithmic scale, which expands the values near 1."""
    return -1 - math.log(np.float32(1.01 - min(likeness, 1.0)))
