"""Finds the gain in each band that gives a line the tone of a take.

Two recordings differ in their microphones, but also in their words and perhaps in their talkers.
So like sounds are compared with like, and the difference is then believed only as far as words and
talkers cannot explain it. The constants were chosen on the scenes of benchmarks/dub.py.
"""

import math

import numpy as np
from scipy.spatial.distance import cdist

from rtrest.core.audio import Floats
from rtrest.dsp.levels import to_db
from rtrest.dubbing.bands import BANDS_HZ, OCTAVES
from rtrest.dubbing.voice import SPEECH_BANDS, Voice

ROUNDS = 4
LIKENESS_DB2 = 3.0  # two sounds' weight falls by 1/e with this much more mean square distance
LEAST_LOG = -300.0  # keeps those weights from underflowing
LOUDNESS_EXPONENT = 0.3  # powers are averaged as they are heard, so that no loud vowel dominates
LEAST_OVER_NOISE_DB = -10.0  # speech that is weaker in the take cannot be measured

# Each spread is a standard deviation in dB, and the distance in octaves over which it is alike.
# What a microphone, clothes and a room do: a gain, a tilt, broad bumps, and a ripple.
MICROPHONE_SPREADS = ((40.0, math.inf), (8.0, 3.0), (5.0, 0.7), (1.8, 0.01))
WORDS_SPREAD_DB, WORDS_RIPPLE_DB = 4.0, 1.7  # for one second of speech; they fall with its root
TALKER_SPREAD_DB, FUNDAMENTAL_SPREAD_DB = 7.0, 8.0  # the second holds up to the higher pitch
VOICE_OCTAVES = 0.9  # the distance over which those three are alike
SAME_PITCH_OCTAVES, OTHER_PITCH_OCTAVES = 0.1, 0.6  # from surely one talker to surely two
EDGE_SPREADS = 3.0  # a deeper cut is the edge of a telephone's or a codec's band, and is kept

MAX_BOOST_DB, MAX_CUT_DB = 18.0, 60.0
MIN_SNR_DB = 6.0  # a band of the line with less is noise
LACKING_DB = -45.0  # relative to its strongest band
BELOW_PITCH = 0.7  # a voice has nothing under this share of its median pitch
INAUDIBLE_NOISE_DB = -45.0  # in one band, relative to the speech


def tone_gains_db(line: Voice, take: Voice, difference_db: Floats, amount: float) -> Floats:
    """Return each band's gain. Together they leave the power of the line's speech as it is."""
    headroom_db = _headroom_db(line, take)
    # A band that the line lacks tells nothing of the microphone, and must not lift its neighbours.
    is_known = (headroom_db > 0) | (difference_db < take.level_db - line.level_db)
    is_known[line.speech_powers.argmax()] = True
    gains_db = amount * _believed_db(difference_db, is_known, _voice_covariance(line, take))
    for _ in range(ROUNDS):
        gains_db -= to_db(np.average(10 ** (gains_db / 10), weights=line.speech_powers))
        gains_db = np.clip(gains_db, -MAX_CUT_DB, headroom_db)
    return gains_db


def like_difference_db(line: Voice, take: Voice) -> Floats:
    """Return the gains under which the line's sounds, over the take's noise, are the take's."""
    sounds, noise = 10 ** (line.sounds_db / 10), 10 ** (take.noise_db / 10)
    least_db = take.noise_db + LEAST_OVER_NOISE_DB - line.spectrum_db
    gains_db = np.maximum(to_db(take.speech_powers) - line.spectrum_db, least_db)
    for _ in range(ROUNDS):
        heard_db = to_db(sounds * 10 ** (gains_db / 10) + noise)
        in_line, in_take = _weights_of_like_sounds(heard_db, take.sounds_db)
        step_db = _mean_db(take.sounds_db, in_take) - _mean_db(heard_db, in_line)
        gains_db = np.maximum(gains_db + step_db, least_db)
    return gains_db


def _weights_of_like_sounds(ones_db: Floats, others_db: Floats) -> tuple[Floats, Floats]:
    """Return a weight for each sound of two sets, which is low if the other has none like it."""
    # A sound's shape counts for more than its level.
    ones, others = (
        sounds_db[:, SPEECH_BANDS] - sounds_db[:, SPEECH_BANDS].mean(axis=1, keepdims=True) / 2
        for sounds_db in (ones_db, others_db)
    )
    distances = cdist(ones, others, "sqeuclidean") / (ones.shape[1] * LIKENESS_DB2)
    likeness = np.exp(np.maximum(distances.min() - distances, LEAST_LOG))
    # A pair counts as far as each of its sounds is the other's best match.
    rows, columns = likeness.sum(axis=1) ** -0.5, likeness.sum(axis=0) ** -0.5
    return rows * (likeness @ columns), columns * (rows @ likeness)


def _mean_db(sounds_db: Floats, weights: Floats) -> Floats:
    loudness = np.average(10 ** (LOUDNESS_EXPONENT * sounds_db / 10), axis=0, weights=weights)
    return to_db(loudness) / LOUDNESS_EXPONENT


def _voice_covariance(line: Voice, take: Voice) -> Floats:
    """Return the covariance of the difference that the words and the talkers alone would make."""
    alike = np.exp(-np.abs(OCTAVES[:, None] - OCTAVES) / VOICE_OCTAVES)
    words = WORDS_SPREAD_DB**2 * alike + WORDS_RIPPLE_DB**2 * np.eye(len(OCTAVES))
    apart_octaves = abs(math.log2(line.pitch_hz / take.pitch_hz))
    other = np.interp(apart_octaves, (SAME_PITCH_OCTAVES, OTHER_PITCH_OCTAVES), (0, 1))
    low = other * FUNDAMENTAL_SPREAD_DB / (1 + (BANDS_HZ / max(line.pitch_hz, take.pitch_hz)) ** 4)
    talkers = (other * TALKER_SPREAD_DB**2 + np.outer(low, low)) * alike
    return words * (1 / line.speech_s + 1 / take.speech_s) + talkers


def _believed_db(difference_db: Floats, is_known: np.ndarray, voices: Floats) -> Floats:
    """Return the microphone's likeliest share of a difference, by Gaussian process regression."""
    distances = OCTAVES[:, None] - OCTAVES
    prior = sum(db**2 * np.exp(-((distances / width) ** 2) / 2) for db, width in MICROPHONE_SPREADS)
    prior = np.asarray(prior)[:, is_known]
    smoother = prior @ np.linalg.inv(prior[is_known] + voices[np.ix_(is_known, is_known)])
    mean_db, reach_db = (
        np.median(difference_db[is_known]),
        EDGE_SPREADS * np.sqrt(voices.diagonal()),
    )
    edges_db = np.zeros(len(OCTAVES))
    for _ in range(5 * ROUNDS):
        smooth_db = mean_db + smoother @ (difference_db - edges_db - mean_db)[is_known]
        edges_db = np.minimum(difference_db - smooth_db + reach_db, 0)
    return smooth_db + edges_db


def _headroom_db(line: Voice, take: Voice) -> Floats:
    """Return how far each band may be boosted: not at all if the line has no speech in it.

    Elsewhere the line's own noise must stay inaudible, or under the take's.
    """
    speech_db = to_db(line.speech_powers)
    has_speech = (speech_db - line.noise_db > MIN_SNR_DB) & (BELOW_PITCH * line.pitch_hz < BANDS_HZ)
    masked_db = np.maximum(take.noise_db - take.level_db, INAUDIBLE_NOISE_DB) + line.level_db
    headroom_db = np.minimum(speech_db - speech_db.max() - LACKING_DB, masked_db - line.noise_db)
    return np.where(has_speech, np.clip(headroom_db, 0, MAX_BOOST_DB), 0)
