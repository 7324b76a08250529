"""A clip's labels at another speed, against those that are measured at that speed."""

import numpy as np
import pytest

from rtrest.dsp.filters import MID
from rtrest.simulate.room import RoomModel, exact_response
from rtrest.simulate.truth import measure_levels_db, measure_octaves_s
from training.clips import LABELS, Clip
from training.plans import Traits
from training.speeds import clip_at_speed

RATE = 32_000


@pytest.mark.parametrize("speed", [0.84, 1.13])
def test_the_labels_follow_the_speed(speed):
    response = exact_response(RoomModel((1.0, 0.8, 0.64, 0.5, 0.4, 0.32, 0.25)), RATE, 0)
    labels = np.zeros(100, LABELS)
    labels["log_rt"] = np.log(measure_octaves_s(response, RATE)[:6])
    labels["levels_db"][:, :2] = measure_levels_db(response, RATE)
    labels["flags"][50:] = True
    clip = clip_at_speed(
        Clip("claps", "none", response, RATE, labels, np.ones(100), Traits()), speed
    )

    true_s = measure_octaves_s(response, clip.sample_rate)
    assert np.exp(clip.labels["log_rt"][0, MID]) == pytest.approx(true_s[MID], rel=0.03)
    true_c50_db = measure_levels_db(response, clip.sample_rate)[1]
    assert clip.labels["levels_db"][0, 1] == pytest.approx(true_c50_db, abs=0.5)
    assert clip.labels["flags"][:, 0].argmax() == pytest.approx(50 / speed, abs=0.5)
