"""Store what PyTorch makes of one scene, so that the tests can check the compiled network."""

from pathlib import Path

import numpy as np
import torch

from rtrest.blind.running.features import FeatureStream
from rtrest.blind.running.network import WEIGHTS_PATH
from rtrest.blind.running.outputs import STEP_FRAMES
from rtrest.simulate import scene
from training.model import Model, Sizes
from training.sounds.packages import RATE

PATH = Path(__file__).parents[1] / "tests" / "blind" / "network_in_pytorch.npz"
STEPS = 24


@torch.no_grad()
def store() -> None:
    model, stream = Model(Sizes()).eval(), FeatureStream(RATE)
    model.load_exported(WEIGHTS_PATH)
    audio = scene(0.7, sound="speech", seconds=5, sample_rate=RATE).audio
    features = stream.push(audio, stream.starts(0, STEPS * STEP_FRAMES)).astype(np.float16)
    outputs = model(torch.tensor(features).float().swapaxes(0, 1)[:, None].contiguous())
    by_name = {name: values[:, 0].numpy() for name, values in outputs._asdict().items()}
    np.savez_compressed(PATH, features=features, **by_name)
