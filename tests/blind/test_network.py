"""The compiled features and network, against plain NumPy and against what PyTorch gave."""

import hashlib
from pathlib import Path

import numpy as np
from scipy import signal

from rtrest.blind.answer.findings import fitted
from rtrest.blind.running import features as f
from rtrest.blind.running.network import LAPLACE_TO_SIGMA, WEIGHTS_PATH, Network
from rtrest.blind.running.outputs import STEP_FRAMES
from tests.support import cached_scene

RATE, FRAME = 16_000, 640
STORED = Path(__file__).with_name("network_in_pytorch.npz")  # by `python -m training`


def smoothed(x, kept, gain=1.0):
    return signal.lfilter([gain], [1, -kept], x, axis=0)


def earlier(x, frames):
    return np.pad(x, ((frames, 0), (0, 0)))[: len(x)]


def nearness(likeness):
    return -1 - np.log(1.01 - np.minimum(likeness, 1))


def plain_features(audio, count):
    """Frames × octaves × features, for audio at RATE that is nowhere silent."""
    frames = np.lib.stride_tricks.sliding_window_view(audio, FRAME, axis=0)[:: FRAME // 2][:count]
    left, right = np.fft.rfft(frames * np.hanning(FRAME + 1)[:-1] / FRAME).swapaxes(0, 1)
    edges = np.ceil(f.EDGES_HZ * FRAME / RATE).astype(int)
    for n in range(f.THIRDS):
        edges[n + 1] = max(edges[n + 1], edges[n] + 1)

    def thirds(x):
        return np.add.reduceat(x[:, : edges[-1]], edges[:-1], axis=1)

    def octaves(x):
        return thirds(x).reshape(count, -1, 3).sum(axis=2)

    now = abs(left) ** 2, abs(right) ** 2, left * right.conj()
    lefts, rights, cross = (smoothed(x, f.COHERENCE_SMOOTHING) for x in now)
    size, bins = np.sqrt(now[0] + now[1]), np.diff(edges)
    power = thirds(size**2)

    level = 10 * np.log10(power)
    peak = level.copy()
    for n in range(1, count):
        level[n] = np.maximum(level[n], peak[n - 1].max() - f.RANGE_DB)
        peak[n] = np.maximum(level[n], peak[n - 1] - f.PEAK_FALL_DB)
    top = np.r_[peak[:1], peak[:-1]].max(axis=1, keepdims=True)
    smooth = level[0] + smoothed(level - level[0], f.FLOOR_SMOOTHING, 1 - f.FLOOR_SMOOTHING)
    firsts = (np.arange(count) // f.FLOOR_SPAN_FRAMES + 1 - f.FLOOR_SPANS) * f.FLOOR_SPAN_FRAMES
    floor = np.array([smooth[max(first, 0) : n + 1].min(axis=0) for n, first in enumerate(firsts)])
    by_third = [
        np.clip(np.diff(level, axis=0, prepend=level[:1]) / 5, -6, 6),
        np.minimum((level - floor) / 15, 6) - 1,
        np.maximum((level - peak) / 15, -6) + 1,
        4 * (thirds(abs(cross)) / thirds(np.sqrt(lefts * rights)) - 0.7),
        5 * np.log10((thirds(np.sqrt(size)) / bins) ** 4 * bins / power),
    ]

    both = np.sqrt(lefts + rights)
    lean, phase = (lefts - rights) / both, 2 * cross / both
    k = np.arange(size.shape[1])
    j = np.where(k > f.AGREEMENT_BINS, k - f.AGREEMENT_BINS, k + 2)
    pairs = octaves(both * both[:, j])
    turn = octaves(phase * phase[:, j].conj()) / pairs
    delay = np.exp(1j * np.angle(turn[:, 2:].sum(axis=1, keepdims=True)))
    before = earlier(size, f.STEADINESS_FRAMES)
    steady = octaves(size * before) / (np.sqrt(octaves(size**2) * octaves(before**2)) + 1e-60)
    where = np.stack([now[0] - now[1], 2 * now[2].real, 2 * now[2].imag], 2) / size[..., None]
    place = np.pad(smoothed(where, f.PLACE_SMOOTHING), ((1, 0), (0, 0), (0, 0)))[:count]
    along = (where * place).sum(axis=2) / (np.linalg.norm(place, axis=2) + 1e-60)
    by_octave = [
        (np.minimum(level - top, 20) / 25 + 1).reshape(count, -1, 3).mean(axis=2),
        nearness((turn * delay.conj()).real + octaves(lean * lean[:, j]) / pairs),
        nearness(octaves(both * phase.real) / octaves(both**2)),
        3 * abs(octaves(both * lean) / octaves(both**2)) - 1,
        nearness(steady) - 1,
        4 * octaves(along) / octaves(size) - 1.5,
    ]
    for then in (earlier(size, frames) ** 2 for frames in f.SURVIVAL_FRAMES):
        left = (octaves(np.minimum(size**2, then)) + 1e-60) / (octaves(then) + 1e-60)
        by_octave.append(1 + 0.7 * np.log(left + 1e-4))
    for rt60_s in f.HOLD_RTS_S:
        fall_db = 60 / rt60_s * np.arange(count)[:, None] / f.FRAMES_PER_S
        held = 10 ** ((np.maximum.accumulate(20 * np.log10(size) + fall_db) - fall_db) / 10)
        by_octave.append(1 + 0.7 * np.log(octaves(size**2) / octaves(held) + 1e-4))
    course = 5 * by_third[0].reshape(count, -1, 3).mean(axis=2).cumsum(axis=0)
    slopes, bends = [], []
    for frames in f.SLOPE_FRAMES:
        past = np.reshape([earlier(course, n) for n in reversed(range(frames))], (frames, -1))
        (slope, _), misfit, *_ = np.polyfit(range(frames), past, 1, full=True)
        slopes.append(np.sign(slope) * np.log1p(abs(slope) * frames / 2))
        bends.append(np.log(misfit / frames + 0.1) / 2 - 0.5)
    by_octave += [x.reshape(count, -1) for x in (*slopes, *bends[1:])]
    return np.dstack([np.stack(by_third, 2).reshape(count, f.OCTAVES, -1), *by_octave])


def test_the_features_match_their_twin():
    audio = cached_scene(0.7, sound="speech", seconds=16, sample_rate=RATE, snr_db=40).audio
    stream = f.FeatureStream(RATE)
    features = stream.push(audio, stream.starts(0, 40 * STEP_FRAMES))
    np.testing.assert_allclose(features, plain_features(audio, len(features)), atol=2e-3)


def test_the_network_gives_what_pytorch_gave():
    with np.load(STORED) as file:
        stored = dict(file)
    features, network = stored["features"].astype(np.float32), Network(f.OCTAVES)
    readings = network.run(features[:STEP_FRAMES], [0])
    readings += network.run(features[STEP_FRAMES:], range(len(features) // STEP_FRAMES - 1))
    expected = {
        "rts_s": np.exp(stored["log_rt"]),
        "errors": LAPLACE_TO_SIGMA * np.exp(stored["log_rt_errors"]),
        "levels_db": stored["levels_db"],
        "level_errors_db": LAPLACE_TO_SIGMA * np.exp(stored["level_errors"]),
        "flags": 1 / (1 + np.exp(-stored["logits"])),
    }
    for name, values in expected.items():
        actual = [getattr(reading, name) for reading in readings]
        np.testing.assert_allclose(actual, values, rtol=2e-3, atol=2e-3, err_msg=name)


def test_the_posterior_was_fitted_to_these_weights():
    assert fitted()["network_sha256"] == hashlib.sha256(WEIGHTS_PATH.read_bytes()).hexdigest()
