import numpy as np
import pytest

from rtrest.core.channel_layout import STEREO, SURROUND_5_1, SURROUND_7_1, directions_deg
from rtrest.dsp.downmix import mix_down, mixed_down

RATE = 16_000
NOISE = np.random.default_rng(0).standard_normal((2 * RATE, 10)).astype(np.float32)
VOICE = NOISE[:, 9] * (np.arange(2 * RATE) % 8000 > 3000)


def test_the_angles_are_those_of_the_itu():
    side = (*SURROUND_5_1[:4], "SL", "SR")
    assert directions_deg(side) == directions_deg(SURROUND_5_1)
    assert [azimuth for azimuth, _ in directions_deg(side)] == [30, -30, 0, 0, 110, -110]
    assert [azimuth for azimuth, _ in directions_deg(SURROUND_7_1)][4:] == [135, -135, 90, -90]


@pytest.mark.parametrize(
    ("layout", "gains"),
    [
        (("",), [1]),
        (("", ""), [0.5, 0.5]),
        (SURROUND_5_1, [0.5, 0.5, 0.707, 0, 0.354, 0.354]),
        (("FL", "FC", "FR", "BL", "BR", "LFE"), [0.5, 0.707, 0.5, 0.354, 0.354, 0]),
        (("",) * 6, [0.5, 0.5, 0.707, 0.707, 0.354, 0.354]),
        (("",) * 9, [0.5] * 9),
    ],
)
def test_channels_are_mixed_by_their_layout(layout, gains):
    audio = NOISE[:, : len(layout)]
    assert mix_down(audio, RATE, layout) == pytest.approx(audio @ gains, abs=0.005)


@pytest.mark.parametrize("block", [64, 4000])
@pytest.mark.parametrize(("gain", "hiss"), [(1, 0), (0.5, 0.01)])
def test_a_voice_with_one_channel_inverted_is_kept(block, gain, hiss):
    audio = np.c_[VOICE, -gain * VOICE] + hiss * NOISE[:, :2]
    blocks = np.split(audio, len(audio) // block)
    mono = np.concatenate(list(mixed_down(blocks, RATE, STEREO)))
    late = round(0.25 * RATE) if hiss else 0
    assert mono[late:] == pytest.approx((1 + gain) / 2 * VOICE[late:], abs=0.05)


def test_a_voice_is_kept_beside_and_after_opposed_music():
    music, film = NOISE[:, 0], np.zeros((2 * RATE, 6), np.float32)
    film[:, :3] = np.c_[music, -music, VOICE]
    assert mix_down(film, RATE, SURROUND_5_1) == pytest.approx(music + 0.707 * VOICE, abs=0.005)
    song = np.r_[np.c_[music, -music], np.c_[NOISE[:, 1] + music, NOISE[:, 1] - music]]
    assert mix_down(song, RATE)[-3 * RATE // 2 :] == pytest.approx(NOISE[RATE // 2 :, 1], abs=0.005)
