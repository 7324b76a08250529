"""What phones, browsers and recorders do to the level and the noise. Most are the real programs."""

import ctypes
import ctypes.util
from collections.abc import Callable
from functools import cache

import numpy as np
import soxr
from scipy import ndimage, signal

from rtrest.core.audio import Floats
from rtrest.dsp.levels import frame_means, to_db
from rtrest.simulate.sounds import log_uniform
from training.sounds import ffmpeg
from training.sounds.packages import RATE
from training.sounds.signals import Rng, choose, gain

FULL_SCALE = 32767
LEVEL_FRAME = RATE // 200
# From speex_preprocess.h.
SPEEX_DENOISE, SPEEX_AGC, SPEEX_NOISE_SUPPRESS, SPEEX_AGC_INCREMENT = 0, 2, 18, 26


def level(audio: Floats, rng: Rng) -> Floats:
    """Apply a compressor or automatic gain, which leaves the RT readable. `audio` peaks at 1."""
    kind = choose({"acompressor": 5, "compand": 1, "others": 1.5, "webrtc": 2, "speex": 0.7}, rng)
    if kind == "webrtc":
        return _each_ear(audio, rng, lambda: _webrtc(int(rng.integers(5, 32)), 0))
    if kind == "speex":
        rise = int(rng.integers(6, 40))
        setup = {SPEEX_NOISE_SUPPRESS: 0, SPEEX_AGC: 1, SPEEX_AGC_INCREMENT: rise}
        return _each_ear(audio, rng, lambda: _speex(setup))
    attack_ms, release_ms = log_uniform(rng, 0.5, 40), log_uniform(rng, 40, 1200)
    threshold_db, ratio = rng.uniform(-48, -14), log_uniform(rng, 2, 16)
    if kind == "acompressor":
        graph = (
            f"acompressor=threshold={gain(threshold_db)}:ratio={ratio}:attack={attack_ms}"
            f":release={release_ms}:knee={rng.uniform(1, 6)}"
            f":detection={rng.choice(['rms', 'rms', 'peak'])}"
        )
    elif kind == "compand":
        knee = f"{threshold_db}/{threshold_db}|0/{threshold_db * (1 - 1 / ratio)}"
        graph = f"compand=attacks={attack_ms / 1000}:decays={release_ms / 1000}:points={knee}"
    else:
        graph = rng.choice(
            [
                f"dynaudnorm=f={rng.integers(20, 300)}:g={rng.choice([3, 5, 11])}:m={4 * ratio}",
                f"speechnorm=e={2 * ratio}:r={log_uniform(rng, 1e-4, 5e-3)}:l=1",
                f"alimiter=level_in={2 * ratio}:release={release_ms}",
            ]
        )
    return ffmpeg.filtered(audio, graph)


def squash(audio: Floats, rng: Rng) -> Floats:
    """Compress so hard that much of each decay lies over the threshold, and is drawn out."""
    threshold_db = np.percentile(_levels_db(audio), 99) - rng.uniform(18, 42)
    ratio, attack_ms = log_uniform(rng, 4, 20), log_uniform(rng, 0.3, 15)
    release_ms = log_uniform(rng, 25, 500)
    if rng.random() < 0.6:
        return compress(audio, threshold_db, ratio, attack_ms, release_ms)
    return ffmpeg.filtered(
        audio,
        f"volume={-threshold_db - 30}dB,acompressor=threshold={gain(-30)}:ratio={ratio}"
        f":attack={attack_ms}:release={release_ms}",  # it takes no threshold under −60 dB
    )


def compress(
    audio: Floats, threshold_db: float, ratio: float, attack_ms: float, release_ms: float
) -> Floats:
    """Apply a feed-forward compressor, whose gain reduction in dB fades exponentially."""
    frame_ms = 1000 * LEVEL_FRAME / RATE
    wanted_db = np.maximum((_levels_db(audio) - threshold_db) * (1 - 1 / ratio), 1e-6)
    ramp = np.arange(len(wanted_db)) * frame_ms / release_ms
    held_db = np.exp(np.maximum.accumulate(np.log(wanted_db) + ramp) - ramp)
    pole = np.exp(-frame_ms / attack_ms)
    return _with_gains(audio, -signal.lfilter([1 - pole], [1, -pole], held_db))


def cut_tails(audio: Floats, rng: Rng) -> Floats:
    """Apply a gate, an expander or noise suppression, which makes the decay too steep."""
    odds = {"gate": 1.2, "subtract": 1.2, "agate": 3, "afftdn": 1, "webrtc": 2.5, "speex": 1.2}
    kind = choose(odds | {"rnnoise": 0.6}, rng)
    if kind in ("gate", "subtract"):
        return (_gate if kind == "gate" else _subtract)(audio, rng)
    if kind == "webrtc":
        setup = int(rng.choice([0, rng.integers(5, 32)])), int(rng.integers(1, 5))
        return _each_ear(audio, rng, lambda: _webrtc(*setup))
    if kind == "speex":
        depth = {SPEEX_NOISE_SUPPRESS: int(rng.integers(-45, -12)), SPEEX_AGC: rng.random() < 0.3}
        return _each_ear(audio, rng, lambda: _speex(depth))
    if kind == "rnnoise":
        return _each_ear(audio, rng, lambda: _rnnoise, mono_odds=1)
    floor_db, top_db = np.percentile(_levels_db(audio), [10, 99.5])
    if kind == "afftdn":
        noise_db = np.clip(floor_db + rng.uniform(3, 15), -80, -20)
        return ffmpeg.filtered(audio, f"afftdn=nr={rng.uniform(12, 40)}:nf={noise_db}")
    threshold_db = max(floor_db + 8, top_db - rng.uniform(3, 28))
    return ffmpeg.filtered(
        audio,
        f"agate=threshold={min(gain(threshold_db), 1)}:ratio={log_uniform(rng, 1.4, 6)}"
        f":range={gain(-rng.uniform(12, 50))}:attack={log_uniform(rng, 1, 25)}"
        f":release={log_uniform(rng, 30, 400)}",
    )


def _each_ear(
    audio: Floats, rng: Rng, make: Callable[[], Callable[[Floats], Floats]], mono_odds: float = 0.7
) -> Floats:
    """Apply a processor that takes one channel of 16 bits, in frames of 10 ms."""
    audio = np.pad(audio, ((0, -len(audio) % 160), (0, 0))) * gain(rng.uniform(-24, -2))
    process = make()
    ears = [process(ear) for ear in FULL_SCALE * audio.T[: 1 if rng.random() < mono_odds else 2]]
    return np.stack([ears[0], ears[-1]], axis=1).astype(np.float32) / FULL_SCALE


def _webrtc(gain_db: int, suppression: int) -> Callable[[Floats], Floats]:
    from webrtc_noise_gain import AudioProcessor

    def process(ear: Floats) -> Floats:
        unit, frames = AudioProcessor(gain_db, suppression), ear.astype("<i2").reshape(-1, 160)
        return np.frombuffer(b"".join(unit.Process10ms(f.tobytes()).audio for f in frames), "<i2")

    return process


@cache
def _speex_library() -> ctypes.CDLL:
    library = ctypes.CDLL(ctypes.util.find_library("speexdsp"))
    library.speex_preprocess_state_init.restype = ctypes.c_void_p
    return library


def _speex(setup: dict[int, int]) -> Callable[[Floats], Floats]:
    def process(ear: Floats) -> Floats:
        library, frames = _speex_library(), ear.astype(np.int16).reshape(-1, 160)
        state = ctypes.c_void_p(library.speex_preprocess_state_init(160, RATE))
        for request, value in ({SPEEX_DENOISE: 1} | setup).items():
            library.speex_preprocess_ctl(state, request, ctypes.byref(ctypes.c_int32(int(value))))
        for frame in frames:
            library.speex_preprocess_run(state, ctypes.c_void_p(frame.ctypes.data))
        library.speex_preprocess_state_destroy(state)
        return frames.ravel()

    return process


def _rnnoise(ear: Floats) -> Floats:
    from pyrnnoise import rnnoise

    frames = soxr.resample(ear.astype(np.float32), RATE, rnnoise.SAMPLE_RATE).reshape(-1, 480)
    state = rnnoise.create()
    cleaned = [rnnoise.process_mono_frame(state, f.astype(np.int16))[0] for f in frames]
    rnnoise.destroy(state)
    return soxr.resample(np.concatenate(cleaned).astype(np.float32), rnnoise.SAMPLE_RATE, RATE)


def _levels_db(audio: Floats) -> Floats:
    return to_db(frame_means(np.square(audio[:, 0]) + np.square(audio[:, 1]), LEVEL_FRAME) / 2)


def _with_gains(audio: Floats, gains_db: Floats) -> Floats:
    """Apply a gain for each of the frames of `_levels_db`."""
    at = np.arange(len(audio)) / LEVEL_FRAME
    return audio * np.interp(at, np.arange(len(gains_db)), 10 ** (gains_db / 20))[:, None]


def _gate(audio: Floats, rng: Rng) -> Floats:
    levels_db = _levels_db(audio)
    floor_db, top_db = np.percentile(levels_db, [5, 99.8])
    threshold_db = max(floor_db + 6, top_db - rng.uniform(12, 35))
    hold = int(rng.integers(1, 15))
    is_open = ndimage.maximum_filter1d(levels_db > threshold_db, hold, origin=(hold - 1) // 2)
    # Opens at once, and closes by so many dB a frame.
    ramp_db = rng.uniform(1, 12) * np.arange(len(is_open))
    closed_db = np.maximum.accumulate(np.where(is_open, ramp_db, -np.inf)) - ramp_db
    return _with_gains(audio, np.maximum(closed_db, -rng.choice([rng.uniform(15, 60), 200])))


def _subtract(audio: Floats, rng: Rng) -> Floats:
    """Subtract the noise, and the sound's own recent past, from each short-time spectrum."""
    spectra = signal.stft(audio.T, nperseg=512)[2]
    power = np.mean(np.abs(spectra) ** 2, axis=0)
    past = signal.lfilter([0, 0, 0, 0.3], [1, -0.7], power) * rng.choice([0, rng.uniform(0.1, 0.8)])
    noise = 5 * np.percentile(power, 15, axis=1, keepdims=True) * rng.uniform(2, 10)
    power = signal.lfilter([0.6], [1, -0.4], power)
    gains = np.maximum(1 - (noise + past) / (power + 1e-30), gain(-rng.uniform(18, 50)))
    return signal.istft(spectra * gains, nperseg=512)[1].T[: len(audio)]
