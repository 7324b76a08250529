"""The forward filter's compiled kernels: one step for each finding, and the posterior of the RT.

This is a hidden Markov model, which `findings.py` feeds and `posterior.py` reads. The hidden state
is where the wearer is: in the open air, in a room of which nothing has been heard yet, or in a
heard room whose RT lies in one of the histogram's bins. Each bin also carries weighted sums of the
findings' errors and octaves, so that these are forgotten together with the room.

Findings from one place share most of their error, which no amount of listening removes. The
filter therefore tracks the apparent RT, and `rt_posterior` adds the shared error afterwards.
"""

import math
from functools import cache

import numpy as np

from rtrest.core.audio import Floats
from rtrest.core.jit import vector_kernel, vector_part

# The kinds of finding. A lone event is one that is judged without the network's flags.
READING, EVENT, LONE_EVENT = range(3)
HEARD, UNHEARD, OPEN_AIR = range(3)
OPEN_AIR_PRIOR = 0.2  # the share of moves that end in the open air

# The hazard of moving. It is set by hand, because simulated clips cannot say how people live.
# Silence has none, so that a quiet room is held for any length of time.
MAX_EVENT_PAUSE_S = 10.0  # without the network, at most this much of a pause adds to the hazard
UNNOTICED_MOVES_PER_S = 1 / 300  # a door opens or a recording is cut, while somebody talks
WALKING_MOVES_PER_S = 1 / 240  # most steps stay within a room
NEW_BACKGROUND_MOVES_PER_S = 1 / 150  # mostly a fan or a tap; the flag lasts about 4 s
WALKING_INTO_NEW_BACKGROUND_MOVES_PER_S = 1 / 10

OUTLIER_SPREAD = 0.45  # in log RT: an outlier is typically off by half
# A finding with a wider spread leaves a new room mostly unheard, until a more precise one comes.
VAGUE_SPREAD = 0.3
MAX_LOGIT = 5.0  # the network's odds of the open air are limited to 150 to 1
FLOOR = 1e-60  # keeps logarithms finite, and sums out of the denormal numbers

# The rows of the sums. SAME is the probability that this is still the room that was last reported.
SAME, WEIGHT, SPREAD, OUTLIERS, OUTLIER_BIAS = range(5)
OCTAVE_WEIGHTS, OCTAVE_RATIOS, OCTAVE_SPREADS, ROWS = 5, 12, 19, 26

TUNING = np.dtype(
    [
        # Fitted, with one value for each kind of finding.
        ("weight", "f8", 3),  # the likelihood's exponent; under 1, since findings are correlated
        ("entry", "f8", 3),  # the probability that one finding turns an unheard room into heard
        ("shared", "f8", 3),  # the share of the spread that averaging does not remove
        # Fitted: the exponent of the open air's likelihood during evidence, street sounds and wind,
        ("open_air_weight", "f8", 3),
        ("open_air_bias", "f8"),  # and what is subtracted from the network's log odds of it
        ("step_s", "f8"),  # the time between readings
        # From the settings.
        ("half_life_s", "f8"),
        ("forgetting_factor", "f8"),
        ("follow_room_changes", "?"),
    ],
    align=True,
)


def new_state(log_rts: Floats) -> np.ndarray:
    """Return the state before any finding, over bins with these evenly spaced centres."""
    state = np.zeros(1, _state_type(len(log_rts)))
    state["places"] = FLOOR, 1 - OPEN_AIR_PRIOR, OPEN_AIR_PRIOR
    state["log_rts"], state["shares"] = log_rts, 1 / len(log_rts)
    return state


@cache  # numba compares two equal types field by field at each call, unless they are one object
def _state_type(bins: int) -> np.dtype:
    fields = [
        ("places", "f8", 3),  # the probabilities of HEARD, UNHEARD and OPEN_AIR
        ("log_rts", "f8", bins),
        ("shares", "f8", bins),  # each bin's probability, given a heard room
        ("sums", "f8", (ROWS, bins)),
        ("last_s", "f8"),  # the time of the last finding with an RT
    ]
    return np.dtype(fields)


@vector_kernel
def step(states: np.ndarray, findings: np.ndarray, tunings: np.ndarray) -> float:
    """Take one finding. Return the probability that it measured the room, and is no outlier."""
    state, finding, tuning = states[0], findings[0], tunings[0]
    places, is_reading = state.places, finding.kind == READING
    if finding.kind != EVENT:  # the readings during an event have already applied the hazard
        _move(places, _hazard(state, finding, tuning.step_s), tuning.follow_room_changes)
    if is_reading:
        places[OPEN_AIR] *= _open_air_likelihood(finding, tuning)
    inlier = _measure(state, finding, tuning) if finding.presence > 0 else 0.0
    total = places[HEARD] + places[UNHEARD] + places[OPEN_AIR]
    for place in range(len(places)):
        places[place] = places[place] / total + FLOOR
    return inlier * places[HEARD]


@vector_kernel
def means(states: np.ndarray) -> Floats:
    """Return each row of the sums, averaged over the bins."""
    state, out = states[0], np.zeros(ROWS)
    for row in range(ROWS):
        total = 0.0
        for n in range(len(state.shares)):
            total += state.shares[n] * state.sums[row, n]
        out[row] = total
    return out


@vector_kernel
def same_room_and_mode(states: np.ndarray) -> tuple[float, float]:
    """Return the probability of still being in the room last reported, and the modal log RT."""
    state, same, mode = states[0], 0.0, 0
    for n in range(len(state.shares)):
        same += state.shares[n] * state.sums[SAME, n]
        mode = n if state.shares[n] > state.shares[mode] else mode
    return same, state.log_rts[mode]


@vector_kernel
def rt_posterior(states: np.ndarray, sums: Floats) -> Floats:
    """Return the true RT's probability in each bin, given a heard room. `sums` is from `means`."""
    state = states[0]
    bins, width = len(state.shares), state.log_rts[1] - state.log_rts[0]
    weight = sums[WEIGHT] + FLOOR
    spread, outliers = sums[SPREAD] / weight + width / 4, sums[OUTLIERS] / weight
    errors, out = np.empty(2 * bins), np.zeros(bins)
    for n in range(len(errors)):
        error = (bins - n) * width
        inlier, outlier = error_densities(error, spread, sums[OUTLIER_BIAS] / weight)
        errors[n] = (1 - outliers) * inlier + outliers * outlier
    for heard in range(bins):
        share, shifted = state.shares[heard], errors[bins - heard :]
        if share > 1e-5:
            for n in range(bins):
                out[n] += share * shifted[n]
    _normalise(out)
    return out


@vector_part
def error_densities(error: float, spread: float, outlier_bias: float) -> tuple[float, float]:
    """Return an inlier's and an outlier's density: Student's t with five degrees of freedom."""
    inlier = 0.38 / spread / (1 + (error / spread) ** 2 / 5) ** 3
    outlier = 0.38 / OUTLIER_SPREAD / (1 + ((error - outlier_bias) / OUTLIER_SPREAD) ** 2 / 5) ** 3
    return inlier, outlier


@vector_part
def _hazard(state: np.record, finding: np.record, step_s: float) -> float:
    """Return the probability of a move since the last finding."""
    if finding.kind != READING:
        pause_s = min(max(finding.time_s - state.last_s, step_s), MAX_EVENT_PAUSE_S)
        return UNNOTICED_MOVES_PER_S * pause_s
    moves_per_s = (
        UNNOTICED_MOVES_PER_S * max(finding.presence, finding.street * finding.open_air)
        + WALKING_MOVES_PER_S * finding.steps
        + NEW_BACKGROUND_MOVES_PER_S * finding.new_background
        + WALKING_INTO_NEW_BACKGROUND_MOVES_PER_S * finding.steps * finding.new_background
    )
    return moves_per_s * step_s


@vector_part
def _move(places: Floats, hazard: float, follows_rooms: bool) -> None:
    """Apply the transition: with the probability `hazard`, the wearer is in a new place."""
    to_open_air = hazard * OPEN_AIR_PRIOR
    to_room = hazard - to_open_air
    left = places[HEARD] * to_room
    indoors = places[HEARD] + places[UNHEARD]
    places[HEARD] = places[HEARD] * (1 - to_open_air) - left
    places[UNHEARD] = places[UNHEARD] * (1 - to_open_air) + left + places[OPEN_AIR] * to_room
    places[OPEN_AIR] = places[OPEN_AIR] * (1 - to_room) + indoors * to_open_air
    if not follows_rooms and places[HEARD] > places[UNHEARD]:  # only the open air ends this room
        places[HEARD], places[UNHEARD] = places[HEARD] + places[UNHEARD], 0.0


@vector_part
def _open_air_likelihood(finding: np.record, tuning: np.record) -> float:
    """Return the likelihood ratio of the open air to a room. It is 1 in silence and footsteps."""
    of_evidence, of_street, of_wind = tuning.open_air_weight
    weight = of_evidence * finding.presence
    weight += (1 - finding.presence) * (of_street * finding.street + of_wind * finding.wind)
    logit = math.log((finding.open_air + FLOOR) / (1 - finding.open_air + FLOOR))
    return math.exp(weight * (min(max(logit, -MAX_LOGIT), MAX_LOGIT) - tuning.open_air_bias))


@vector_part
def _measure(state: np.record, finding: np.record, tuning: np.record) -> float:
    """Multiply the bins by the finding's likelihood, and return its inlier probability."""
    places, shares, bins = state.places, state.shares, len(state.shares)
    # In the open air the network's RT means nothing, since training has no label for it there.
    presence = finding.presence * (1 - finding.open_air if finding.kind == READING else 1.0)
    weight, fade = presence * tuning.weight[finding.kind], _fade(state, finding, tuning)
    if fade < 1:  # this scales the logarithm of every earlier likelihood
        for n in range(bins):
            shares[n] = math.exp(fade * math.log(shares[n]))
        _normalise(shares)

    likelihoods, inliers, kept = np.empty(bins), np.empty(bins), np.empty(bins)
    span, total = state.log_rts[-1] - state.log_rts[0], 0.0
    for n in range(bins):
        error = finding.log_rt - state.log_rts[n]
        inlier, outlier = error_densities(error, finding.spread, finding.outlier_bias)
        density = (1 - finding.outliers) * inlier + finding.outliers * outlier
        inliers[n] = (1 - finding.outliers) * inlier / density
        likelihoods[n] = span * density  # relative to a uniform prior over all the bins
        total += likelihoods[n]

    # A new room's first finding is correlated with no earlier one, so its exponent is a full 1.
    entering = places[UNHEARD] * presence * tuning.entry[finding.kind]
    entering /= 1 + (finding.spread / VAGUE_SPREAD) ** 4
    before = places[HEARD] + places[UNHEARD]
    for n in range(bins):
        staying = places[HEARD] * shares[n]
        prior = staying + entering * likelihoods[n] / total
        kept[n], shares[n] = staying / prior, prior
    for n in range(bins):  # single precision is twice as fast, and ample
        shares[n] *= np.float32(likelihoods[n]) ** np.float32(weight)
    places[HEARD], places[UNHEARD] = _normalise(shares), places[UNHEARD] - entering
    if finding.kind == READING:  # a reading tells of the space by its flag, and not by its RT
        places[OPEN_AIR] *= (places[HEARD] + places[UNHEARD]) / before

    _carry(state.sums, kept, fade, inliers, _summands(finding, weight, tuning))
    inlier = 0.0
    for n in range(bins):
        inlier += shares[n] * inliers[n]
    return inlier


@vector_part
def _fade(state: np.record, finding: np.record, tuning: np.record) -> float:
    """Return what is left of the earlier findings' weight, and move the clock on."""
    pause_s = finding.presence * max(finding.time_s - state.last_s, 0.0)
    state.last_s += pause_s
    fade = 1.0 if finding.kind == READING else tuning.forgetting_factor**finding.presence
    # A long silence costs one half-life at most, so that one stray finding cannot take over.
    halvings = min(pause_s / tuning.half_life_s, finding.presence) if tuning.half_life_s else 0.0
    return fade * 0.5**halvings


@vector_part
def _summands(finding: np.record, weight: float, tuning: np.record) -> Floats:
    """Return what the finding adds to each row of the sums. Precise findings count for more."""
    out, shared = np.zeros(ROWS), tuning.shared[finding.kind]
    out[WEIGHT] = precision = weight / finding.spread**2
    out[SPREAD] = precision * shared * finding.spread
    out[OUTLIERS], out[OUTLIER_BIAS] = (
        precision * finding.outliers,
        precision * finding.outlier_bias,
    )
    for octave in range(len(finding.octave_spreads)):
        spread = finding.octave_spreads[octave]
        out[OCTAVE_WEIGHTS + octave] = weight / spread**2
        out[OCTAVE_RATIOS + octave] = weight / spread**2 * finding.octave_log_ratios[octave]
        out[OCTAVE_SPREADS + octave] = weight / spread * shared
    return out


@vector_part
def _carry(sums: Floats, kept: Floats, fade: float, inliers: Floats, summands: Floats) -> None:
    """Update each bin's sums: keep the share that stayed in the room, and add the new finding."""
    for row in range(ROWS):
        left, values = 1.0 if row == SAME else fade, sums[row]
        for n in range(len(kept)):
            values[n] = left * kept[n] * values[n] + inliers[n] * summands[row] + FLOOR


@vector_part
def _normalise(shares: Floats) -> float:
    """Scale the shares to a sum of 1, in place, and return the sum that they had."""
    total = 0.0
    for n in range(len(shares)):
        total += shares[n]
    for n in range(len(shares)):
        shares[n] = shares[n] / total + FLOOR
    return total
