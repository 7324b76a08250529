"""Virtual loudspeakers: their tone and loudness, their directions, and their shared room."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from rtrest import Mixer, RtrestError
from rtrest.core.channel_layout import MONO, STEREO, SURROUND_5_1, SURROUND_7_1
from rtrest.reverb import equaliser
from rtrest.reverb.renderer import Renderer
from rtrest.reverb.room import Room
from rtrest.reverb.source import Placement
from rtrest.reverb.speakers import speaker_responses
from tests.support import ear_delay_s

RATE = 48_000
THIRDS_HZ = 1000 * 2 ** (np.arange(-10, 11) / 3)
ROOMS = {
    "dry": None,
    "booth": Room.with_times([0.2]),
    "living room": replace(Room.with_times([0.5]), c50_db=8, drr_db=-4),
    "boomy hall": replace(Room.with_times([3, 2.2, 1.5, 1.4, 1.2, 0.9, 0.6]), c50_db=-2),
}


def thirds_db(ears, rate=RATE):
    """Return each ear's gain in the third-octaves from 100 Hz to 10 kHz, bands × 2."""
    size = max(len(ears), 2 * rate)
    hz, power = np.fft.rfftfreq(size, 1 / rate), np.abs(np.fft.rfft(ears, size, axis=0)) ** 2
    bands = [np.abs(np.log2((hz + 1e-9) / centre)) < 1 / 6 for centre in THIRDS_HZ]
    return 10 * np.log10([power[band].mean(axis=0) for band in bands])


@pytest.mark.parametrize("room", ROOMS)
@pytest.mark.parametrize("place", [{}, {"distance_m": 3}, {"distance": 0.5}], ids=str)
def test_a_centred_sound_keeps_its_tone_and_loudness(room, place):
    left, right, centre = speaker_responses(
        ROOMS[room], SURROUND_5_1[:3], placement=Placement(**place)
    )
    for ears in (left + right, 2**0.5 * centre):  # a centre channel is shared by two ears
        gains_db = thirds_db(ears)
        powers = np.mean(10 ** (gains_db / 10), axis=1)
        assert np.abs(10 * np.log10(powers)).max() < 2
        assert abs(10 * np.log10(powers.mean())) < 0.5
        # Far beyond the critical distance, a short tail differs by chance between the ears.
        assert np.abs(gains_db).max() < 2 or (room, place) == ("booth", {"distance_m": 3})


@pytest.mark.parametrize("rate", [44_100, 96_000])
def test_so_does_a_mono_sound_at_any_rate_and_wet_level(rate):
    (ears,) = speaker_responses(ROOMS["living room"], MONO, rate, wet_db=-6)
    assert np.abs(thirds_db(ears, rate)).max() < 2


@pytest.mark.parametrize(
    ("layout", "azimuths_deg"),
    [(SURROUND_5_1, (30, -30, 0, None, 110, -110)), (SURROUND_7_1[4:], (135, -135, 90, -90))],
)
def test_each_channel_comes_from_its_angle_and_the_group_turns(layout, azimuths_deg):
    """A single source at that angle differs only by a filter that is the same at both ears."""
    responses = speaker_responses(None, layout, placement=Placement(azimuth_deg=20))
    for ears, azimuth_deg in zip(responses, azimuths_deg, strict=True):
        if azimuth_deg is None:
            assert np.abs(thirds_db(ears)).max() < 0.01
            continue
        mixer = Mixer()
        mixer.renderer.is_linear = True
        mixer.place(0, azimuth_deg=azimuth_deg + 20)
        single = mixer.process(signal.unit_impulse(1000) / 10)
        one, other = (signal.fftconvolve(ears[:, n], single[:, 1 - n]) for n in (0, 1))
        assert np.abs(one - other).max() < 1e-4 * np.abs(one).max()
        assert np.sign(ear_delay_s(ears, RATE)) == np.sign(azimuth_deg + 20)


def test_opposed_channels_have_as_much_reverberation_as_equal_ones():
    left, right = speaker_responses(ROOMS["living room"])[:, RATE // 16 :]
    difference_db = thirds_db(left - right) - thirds_db(left + right)
    assert abs(difference_db.mean()) < 1
    assert np.abs(difference_db).max() < 3


def bypassed_renderer():
    renderer = Renderer(RATE, 1)
    renderer.is_linear = True
    renderer.set_speakers(0, MONO)
    renderer.set_bypassed(True)
    return renderer


def test_the_equaliser_is_the_filter_that_was_designed():
    engine = bypassed_renderer().engine
    weights = np.random.default_rng(0).standard_normal((2, equaliser.WEIGHTS))
    engine.equalise(1, weights)
    late = engine.latency_frames + engine.lead
    heard = engine.process(signal.unit_impulse((late + RATE, 2), (0, 1), np.float32))[late:, 0]
    wanted = equaliser.responses(np.fft.rfftfreq(RATE, 1 / RATE), RATE) @ weights[0]
    assert np.abs(np.fft.rfft(heard) - wanted).max() < 0.01


def test_leaving_the_bypass_makes_no_click():
    renderer = bypassed_renderer()
    tone = np.sin(2 * np.pi * 440 * np.arange(RATE) / RATE, dtype=np.float32)[:, None].repeat(2, 1)
    before = renderer.engine.process(tone)
    renderer.set_bypassed(False)
    ears = np.concatenate([before, renderer.engine.process(tone)])[:, 0]
    treble = signal.sosfilt(signal.butter(8, 2000, "highpass", fs=RATE, output="sos"), ears)
    assert np.abs(treble[RATE // 2 :]).max() < 1e-3


def test_too_many_loudspeakers_are_refused_and_freed_ones_are_used_again():
    renderer = Renderer(RATE, 32)
    for source in range(8):
        renderer.set_speakers(source, SURROUND_7_1)
    with pytest.raises(RtrestError, match="66 virtual loudspeakers"):
        renderer.set_speakers(8, STEREO)
    renderer.set_speakers(3, None)
    renderer.set_speakers(8, SURROUND_7_1)
    voices = [voice for source in range(32) for voice in renderer.voices(source)]
    assert len(set(voices)) == len(voices) == 24 + 64
