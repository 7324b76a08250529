"""The compiled network against the one in PyTorch, where that is installed."""

import numpy as np
import pytest

from rtrest.blind.running.features import FEATURES, OCTAVES
from rtrest.blind.running.network import LAPLACE_TO_SIGMA, WEIGHTS_PATH, Network
from rtrest.blind.running.outputs import STEP_FRAMES

torch = pytest.importorskip("torch")


from training.model import Model  # noqa: E402


def test_the_network_matches_its_twin():
    model, network = Model().eval(), Network(OCTAVES)
    model.load_exported(WEIGHTS_PATH)
    features = np.random.default_rng(0).standard_normal((8, STEP_FRAMES, OCTAVES, FEATURES), "f")
    outputs = model(torch.tensor(features).flatten(0, 1).swapaxes(0, 1)[:, None].contiguous())
    log_rt, log_errors, levels_db, level_errors, logits = (x[-1, 0].detach() for x in outputs)
    reading = network.run(np.concatenate(features), range(8))[-1]
    assert reading.rts_s == pytest.approx(log_rt.exp().tolist(), rel=1e-3)
    assert reading.errors / LAPLACE_TO_SIGMA == pytest.approx(log_errors.exp().tolist(), rel=1e-3)
    assert reading.levels_db == pytest.approx(levels_db.tolist(), abs=0.01)
    assert reading.level_errors_db / LAPLACE_TO_SIGMA == pytest.approx(level_errors.exp(), 1e-3)
    assert reading.flags == pytest.approx(logits.sigmoid().tolist(), abs=1e-3)
