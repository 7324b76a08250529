"""The compiled features and network, each against a twin in plain NumPy."""

import numpy as np
import pytest
from scipy import signal, special

from rtrest.blind.running import features as f
from rtrest.blind.running.network import LAPLACE_TO_SIGMA, WEIGHTS_PATH, Network
from rtrest.blind.running.outputs import LEVEL_SCALE_DB, STEP_FRAMES
from tests.support import cached_scene

RATE = 16_000


def smoothed(x, kept, gain=1.0):
    return signal.lfilter([gain], [1, -kept], x, axis=0)


def nearness(likeness):
    return -1 - np.log(1.01 - np.minimum(likeness, 1))


def plain_features(audio, count):
    """Frames × octaves × features, for audio at RATE that is nowhere silent."""
    frames = np.lib.stride_tricks.sliding_window_view(audio, 512, axis=0)[:: RATE // 100][:count]
    left, right = np.fft.rfft(frames * np.hanning(513)[:-1] / 512).swapaxes(0, 1)
    edges = np.ceil(f.EDGES_HZ * 512 / RATE).astype(int)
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
        np.clip(np.diff(level, axis=0, prepend=level[:1]) / 4, -5, 5),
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
    before = np.pad(size, ((f.STEADINESS_FRAMES, 0), (0, 0)))[:count]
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
    return np.dstack([np.stack(by_third, 2).reshape(count, f.OCTAVES, -1), *by_octave])


def plain_network(x):
    """From frames × octaves × features to the four output layers."""
    with np.load(WEIGHTS_PATH) as file:
        weights = {name: file[name].astype(float) for name in file}

    def dense(name, x):
        return x @ weights[name][:-1] + weights[name][-1]

    def relu(x):
        return np.maximum(x, 0)

    def halve(name, x):
        padded = np.pad(x, ((2, 0), (0, 0), (0, 0)))
        return dense(name, np.dstack([padded[tap::2][: len(x) // 2] for tap in range(4)]))

    def share(name, x):
        summary = relu(dense(f"{name}_gather", x.reshape(len(x), -1)))
        return relu(x + dense(f"{name}_spread", summary)[:, None]), summary

    def recur(name, x):
        states = [np.zeros((*x.shape[1:-1], len(weights[f"{name}_memory"]) - 1))]
        for drive in dense(f"{name}_drive", x):
            new, old = np.split(drive, 3, -1), np.split(dense(f"{name}_memory", states[-1]), 3, -1)
            reset, keep = special.expit(new[0] + old[0]), special.expit(new[1] + old[1])
            states.append(keep * states[-1] + (1 - keep) * np.tanh(new[2] + reset * old[2]))
        return np.array(states[1:])

    x, _ = share("fast", halve("to_40_ms", relu(halve("to_20_ms", x))))
    x, summary = share("slow", halve("to_160_ms", relu(halve("to_80_ms", x))))
    octaves = recur("octave", x + weights["octave_bias"])
    heard = dense("octaves_to_room", octaves.reshape(len(x), -1))
    room = recur("room", relu(heard + dense("summary_to_room", summary)))
    hidden = relu(dense("from_octave", octaves) + dense("from_room", room)[:, None])
    head = relu(dense("room_head", room))
    return dense("octave_out", hidden), *(dense(f"{n}_out", head) for n in HEADS)


HEADS = ("error", "levels", "flags")


@pytest.fixture(scope="module")
def heard():
    audio = cached_scene(0.7, sound="speech", seconds=16, sample_rate=RATE, snr_db=40).audio
    stream = f.FeatureStream(RATE)
    return audio, stream.push(audio, stream.starts(0, 40 * STEP_FRAMES))


def test_the_features_match_their_twin(heard):
    audio, features = heard
    np.testing.assert_allclose(features, plain_features(audio, len(features)), atol=2e-3)


def test_the_network_matches_its_twin(heard):
    _, features = heard
    network = Network(f.OCTAVES)
    readings = network.run(features[:STEP_FRAMES], [0]) + network.run(
        features[STEP_FRAMES:], range(39)
    )
    by_octave, error, levels, logits = plain_network(features)
    log_rts, log_errors, c50s, c50_errors = np.moveaxis(by_octave, 2, 0)
    expected = {
        "rts_s": np.c_[np.exp(log_rts[:, 2:4]).mean(axis=1), np.exp(log_rts)],
        "errors": LAPLACE_TO_SIGMA * np.exp(np.c_[error, log_errors]),
        "levels_db": LEVEL_SCALE_DB * np.c_[levels[:, :2], levels[:, 1:2] + c50s],
        "level_errors_db": LAPLACE_TO_SIGMA
        * LEVEL_SCALE_DB
        * np.exp(np.c_[levels[:, 2:], c50_errors]),
        "flags": special.expit(logits),
    }
    for name, values in expected.items():
        actual = [getattr(reading, name) for reading in readings]
        np.testing.assert_allclose(actual, values, rtol=2e-3, atol=2e-3, err_msg=name)
