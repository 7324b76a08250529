"""Fit the posterior's parameters on the validation clips, and write `fitted.json`.

First each kind of finding gets its distribution of errors, by maximum likelihood. Then the
filter's weights are chosen so that its posterior gives the truth the highest probability.
"""

import json
import math
from pathlib import Path

import numba
import numpy as np
import torch
from scipy import optimize

from rtrest import Settings
from rtrest.blind.answer import findings, forward, histogram
from rtrest.blind.answer.findings import CONDITIONS, KINDS, TERMS
from rtrest.blind.answer.forward import EVENT, LONE_EVENT, READING
from rtrest.blind.answer.posterior import tuning
from rtrest.core.audio import Floats
from training import validation
from training.validation import Heard

SETTLING_S = 3.0  # after a move, in which a finding's error is only lag
SCORE_EVERY_S = 2.0
MOVE_SHARE = 0.3
# These bound a clip's loss. Otherwise the few that fool the network throughout would decide, and
# the filter would learn never to commit itself.
MIN_BIN_PROBABILITY, MIN_OPEN_AIR_PROBABILITY = 2e-3, 0.03
# Each coefficient is drawn towards its start by a normal prior with its term's spread.
START = np.zeros((len(TERMS), len(CONDITIONS)))
START[1, :2], START[2, 0] = (math.log(0.08), 1.0), -3.0
# Few events pass their tests during speech or music, which is too little to fit on. They are
# expected to be outliers more often, since what they measure may be a vowel's or a note's decay.
EVENT_START = START.copy()
EVENT_START[TERMS.index("outlier_logit"), [CONDITIONS.index(c) for c in ("speech", "music")]] = 2.0
PRIOR_SPREADS = np.array([0.01, 0.25, 1.5, 0.3])[:, None]
START_WEIGHTS = {
    # A reading's own weight stays as it is: about one a second is new. Clips of under a minute
    # would favour the latest reading alone, which the network has already averaged.
    "weight": [0.15, 0.7, 0.5],
    "entry": [0.4, 0.8, 0.9],
    "shared": [0.85, 0.85, 0.7],
    "open_air_weight": [0.1, 0.05, 0.02],
    "open_air_bias": 0.3,
}


def fit_errors(clips: list[Heard], kind: int) -> Floats:
    """Return TERMS × CONDITIONS for one kind of finding."""
    rows = []
    for clip in clips:
        usable = [
            (findings.conditions(one.rts_s[0], one.errors[0], one.flags), error, presence)
            for one in clip.observations
            if one.kind == kind
            and clip.settled_s(one.time_s) > SETTLING_S
            and math.isfinite(error := math.log(one.rts_s[0] / clip.truth_s(one.time_s)))
            and (presence := findings.finding(*one, np.zeros((3, *START.shape)))["presence"][0])
        ]
        # A clip's findings repeat each other, so a long run of them counts as a few.
        share = 1 / math.sqrt(max(len(usable), 1) * (20 if kind == READING else 3))
        rows += [(*values, error, presence * share) for values, error, presence in usable]
    table = torch.tensor(rows)
    values, errors, weights = table[:, :-2], table[:, -2], table[:, -1]
    start = EVENT_START if kind == EVENT else START
    steps = torch.zeros(START.shape, dtype=torch.double, requires_grad=True)
    optimiser = torch.optim.LBFGS([steps], max_iter=300, line_search_fn="strong_wolfe")

    def loss() -> torch.Tensor:
        optimiser.zero_grad()
        coefficients = torch.tensor(start) + torch.tensor(PRIOR_SPREADS) * steps
        bias, log_spread, outlier_logit, outlier_bias = coefficients @ values.T
        densities = forward.error_densities.py_func(errors - bias, log_spread.exp(), outlier_bias)
        mixed = torch.lerp(*densities, outlier_logit.sigmoid())
        total = -(weights * mixed.log()).sum() + steps.square().sum() / 2
        total.backward()
        return total

    optimiser.step(loss)
    return start + PRIOR_SPREADS * steps.detach().numpy()


def fit_weights(clips: list[Heard], coefficients: Floats) -> dict[str, list[float] | float]:
    """Search the logarithms of the weights, for both paths together and for the events alone."""
    runs = [_run(clip, kinds, coefficients) for clip in clips for kinds in _PATHS]
    # Moves are made more often in the clips than the hazard expects them, so each counts for less.
    shares = np.repeat([MOVE_SHARE if clip.has_move else 1.0 for clip in clips], len(_PATHS))
    fresh, sizes = forward.new_state(histogram.LOG_CENTRES), [3, 6, 9, 12]
    start = np.log(np.hstack(list(START_WEIGHTS.values())))

    def weights(logs: Floats) -> dict[str, list[float] | float]:
        *lists, bias = np.split(np.exp(logs).round(4), sizes)
        return dict(zip(START_WEIGHTS, [*(x.tolist() for x in lists), bias.item()], strict=True))

    def surprise(logs: Floats) -> float:
        record = tuning(Settings(), weights(logs))
        each = [_surprise(fresh.copy(), found, truths, record) for found, truths in runs]
        return (shares @ each + np.sum((logs - start) ** 2)) / len(clips)

    most = np.log(np.hstack([[2] * 3, [1] * 3, [2] * 3, [1] * 3, 4]))  # `entry` is a share
    bounds = optimize.Bounds(start - 2, most)
    bounds.lb[0] = bounds.ub[0] = start[0]
    options = {"maxfev": 90, "initial_tr_radius": 0.6, "final_tr_radius": 0.05}
    best = optimize.minimize(surprise, start, method="COBYQA", bounds=bounds, options=options)
    print(f"mean surprise {surprise(start):.3f} at the start, and {best.fun:.3f} when fitted")
    return weights(best.x)


_PATHS = (READING, EVENT), (LONE_EVENT,)


def _run(clip: Heard, kinds: tuple[int, ...], coefficients: Floats) -> tuple[np.ndarray, Floats]:
    """Return the findings, and rows of: how many come before, and the true RT's place in the bins.

    The place is NaN in the open air.
    """
    made = [findings.finding(*one, coefficients) for one in clip.observations if one.kind in kinds]
    found = np.concatenate([np.zeros(0, findings.FINDING), *made])
    times_s = list(filter(clip.is_knowable, np.arange(SCORE_EVERY_S, clip.seconds, SCORE_EVERY_S)))
    places = [(math.log(clip.truth_s(t)) - histogram.LOG_MIN) / histogram.LOG_STEP for t in times_s]
    counts = np.searchsorted(np.maximum.accumulate(found["time_s"]), times_s)
    return found, np.column_stack([counts, np.clip(places, 0, histogram.BINS - 1.001)])


@numba.njit
def _surprise(state: np.ndarray, found: np.ndarray, truths: Floats, record: np.ndarray) -> float:
    """Return the mean of the negative logarithm of the truth's probability."""
    total, done, places = 0.0, 0, state[0].places
    for row in range(len(truths)):
        count, place = int(truths[row, 0]), truths[row, 1]
        for n in range(done, count):
            forward.step(state, found[n : n + 1], record)
        done, probability = count, places[forward.OPEN_AIR] + MIN_OPEN_AIR_PROBABILITY
        if not math.isnan(place):
            bins, below = forward.rt_posterior(state, forward.means(state)), int(place)
            heard = bins[below] + (bins[below + 1] - bins[below]) * (place - below)
            probability = places[forward.HEARD] * heard + places[forward.UNHEARD] / len(bins)
            probability += MIN_BIN_PROBABILITY
        total -= math.log(probability)
    return total / len(truths)


def calibrate(clips: list[Heard], out: Path = findings.FITTED_PATH) -> None:
    coefficients = np.array([fit_errors(clips, kind) for kind in range(len(KINDS))]).round(3) + 0
    errors = {
        kind: {
            term: dict(zip(CONDITIONS, row, strict=True))
            for term, row in zip(TERMS, table.tolist(), strict=True)
        }
        for kind, table in zip(KINDS, coefficients, strict=True)
    }
    parameters = {"weights": fit_weights(clips, coefficients), "errors": errors}
    out.write_text(json.dumps(parameters, indent=1) + "\n")


if __name__ == "__main__":
    calibrate(validation.from_command_line("python -m training.calibrate", __doc__))
