"""The matched response: its time, level, colour, onset and direction, and `rtrest match`."""

import h5py
import numpy as np
import pytest
import soundfile
from scipy import fft, signal, special

import rtrest as api
from rtrest import Estimate, RtrestError
from rtrest.dsp.filters import OCTAVES_HZ
from rtrest.response import analyze_decay
from rtrest.reverb.matching import write_response
from rtrest.simulate.truth import measure_levels_db
from tests.inline import rtrest
from tests.support import cached_stop, error_line, json_lines, t30_s

RATE = 16_000
TILT = np.array([1.3, 1.15, 1.03, 0.97, 0.88, 0.72, 0.5])


def room(rt60_s, drr_db=None, c50_db=None, **more):
    return Estimate(rt60_s=rt60_s, drr_db=drr_db, c50_db=c50_db, **more)


def tail(octaves_s, rate=48_000):
    bands = dict(zip(OCTAVES_HZ, np.resize(octaves_s, 7).tolist(), strict=True))
    return api.match(room(bands[500], bands=bands), rate, wet_db=0, wet_only=True)


def late_correlation(ears, rate, hz):
    sos = signal.butter(3, (hz / 2**0.5, hz * 2**0.5), "bandpass", fs=rate, output="sos")
    return np.corrcoef(signal.sosfilt(sos, ears.T)[:, rate // 20 :])[0, 1]


def octave_energies(ears, rate, octaves_hz=OCTAVES_HZ):
    hz, power = fft.rfftfreq(8 * rate, 1 / rate), np.abs(fft.rfft(ears, 8 * rate, axis=0)) ** 2
    return np.array([power[(hz > f / 2**0.5) & (hz < f * 2**0.5)].mean() for f in octaves_hz])


@pytest.mark.parametrize("rt60_s", [0.2, 0.3, 0.5, 1, 2, 4, 6])
def test_t30_is_what_was_asked_for(rt60_s):
    assert t30_s(tail([rt60_s], RATE), RATE).mean() == pytest.approx(rt60_s, rel=0.05)
    tilted_s = t30_s(tail(rt60_s * TILT, 32_000), 32_000, OCTAVES_HZ)
    assert tilted_s[2:4].mean() == pytest.approx(rt60_s, rel=0.05)
    assert tilted_s == pytest.approx(rt60_s * TILT, rel=0.1)


@pytest.mark.parametrize("rate", [8000, 44_100, 192_000])
def test_other_rates(rate):
    assert t30_s(tail(0.8 * TILT, rate), rate).mean() == pytest.approx(0.8, rel=0.05)


@pytest.mark.parametrize("rt60_s", [0.3, 3])
def test_the_ears_differ_and_the_level_does_not_follow_the_rt(rt60_s):
    left, right = (ears := tail([rt60_s])).T
    assert np.abs(signal.correlate(left, right)).max() < 0.2 * (left @ left)
    for ear in ears.T:
        mids = np.average(octave_energies(ear, 48_000)[2:4], weights=(1, 2))
        assert mids == pytest.approx(1, rel=0.25)


@pytest.mark.parametrize(
    ("rt60_s", "drr_db", "c50_db"), [(0.4, -2, 11), (0.8, 6, 13), (2.0, -6, 0), (2.0, 9, 12)]
)
def test_the_response_has_the_rooms_time_level_and_ears(rt60_s, drr_db, c50_db):
    ears = api.match(room(rt60_s, drr_db, c50_db))
    assert t30_s(ears[480:], 48_000).mean() == pytest.approx(rt60_s, rel=0.06)
    assert measure_levels_db(ears, 48_000) == (
        pytest.approx(drr_db, abs=1.5),
        pytest.approx(c50_db, abs=1),
    )
    assert late_correlation(ears, 48_000, 125) > 0.9
    assert abs(late_correlation(ears, 48_000, 2000)) < 0.2


@pytest.mark.parametrize(
    ("rt60_s", "drr_db", "c50_db"), [(0.3, 6, 19), (0.3, 13, 25), (0.9, 13, 18)]
)
def test_the_early_reflections_of_a_near_talker_do_not_shorten_the_rt(rt60_s, drr_db, c50_db):
    report = analyze_decay(api.match(room(rt60_s, drr_db, c50_db)), 48_000)
    assert report.rt60_s == pytest.approx(rt60_s, rel=0.06)
    assert report.mid("c50_db") == pytest.approx(c50_db, abs=0.5)


def test_each_octave_gets_its_own_c50():
    wanted_db = dict(zip(OCTAVES_HZ, (10, 10, 6, 6, 10, 4, 12), strict=True))
    ears = api.match(room(1.0, 0, 6, band_c50_db=wanted_db))
    early, late = (octave_energies(part, 48_000) for part in np.split(ears, [2432]))
    assert 10 * np.log10(early / late) == pytest.approx(list(wanted_db.values()), abs=1.5)


def test_a_hall_is_dull_dense_and_not_metallic():
    """ISO 9613-1 takes 0.24 dB a metre at 12.5 kHz, which alone allows an RT of 0.73 s."""
    ears = api.match(room(3.5, -3, -1, bands={500: 3.6, 1000: 3.4, 4000: 1.9}))
    sos = signal.butter(6, (11_200, 14_000), "bandpass", fs=48_000, output="sos")
    treble = np.square(signal.sosfilt(sos, ears.T)).sum(axis=0)
    assert 0.3 < 6 / np.log10(treble[4800:9600].sum() / treble[9600:14_400].sum()) / 10 < 0.73
    steady = (ears[:, 0] * 10 ** (3 * np.arange(len(ears)) / 48_000 / 3.5))[2400:100_000]
    hz, power = signal.periodogram(steady, 48_000, "hann")
    assert np.std(10 * np.log10(power[(hz > 500) & (hz < 1000)])) == pytest.approx(5.6, abs=0.5)


def test_the_onset_is_dense_in_a_small_room_and_opens_out_in_a_hall():
    def echo_density(rt60_s, from_ms):
        """Return Abel and Huang's echo density, which is 1 for noise."""
        window = api.match(room(rt60_s))[48 * from_ms :][: 48 * 15]
        return np.mean(np.abs(window) > window.std(axis=0)) / special.erfc(0.5**0.5)

    assert echo_density(0.3, 8) > 0.85
    assert echo_density(3.0, 8) < 0.6
    assert echo_density(3.0, 50) > 0.9


def test_distance_and_wet_set_the_level():
    def drr_db(**options):
        return measure_levels_db(api.match(room(1.0), RATE, **options), RATE)[0]

    assert drr_db() == pytest.approx(0, abs=1.5)
    assert drr_db(distance=2) == pytest.approx(drr_db() - 6, abs=0.2)
    assert drr_db(wet_db=-12) == pytest.approx(12, abs=1.5)


@pytest.mark.parametrize(("azimuth_deg", "near"), [(90, 0), (-90, 1), (270, 1)])
def test_a_sound_from_the_side_is_earlier_and_louder_in_that_ear(azimuth_deg, near):
    direct = api.match(room(0.5), azimuth_deg=azimuth_deg)[:160]
    lag = signal.correlate(direct[:, 1 - near], direct[:, near]).argmax() - (len(direct) - 1)
    assert lag / 48_000 == pytest.approx(0.0007, abs=0.00015)
    assert np.sum(direct[:, near] ** 2) > 8 * np.sum(direct[:, 1 - near] ** 2)
    first = np.sum(api.match(room(2.0), azimuth_deg=azimuth_deg, wet_only=True)[:960] ** 2, axis=0)
    assert first[near] > 1.5 * first[1 - near]


def test_mono_has_no_head_and_wet_only_no_direct_sound():
    whole, wet = (api.match(room(0.8, 0, 8), mono=True, wet_only=only) for only in (False, True))
    assert whole.shape[1] == 1
    assert np.flatnonzero(np.abs(whole - wet) > 1e-6).tolist() == [0]
    assert measure_levels_db(whole, 48_000)[1] == pytest.approx(8, abs=1)


def test_a_near_source_has_the_same_level_at_every_rate(tmp_path):
    near = {"distance": 0.2, "azimuth_deg": 60}
    responses = {rate: api.match(room(0.4, 0, 8), rate, **near) for rate in (RATE, 44_100, 96_000)}
    energies = [octave_energies(ears, rate)[2:4].sum() for rate, ears in responses.items()]
    assert np.ptp(10 * np.log10(energies)) < 0.5
    loud = responses[RATE]
    assert write_response(tmp_path / "near.wav", loud, RATE) is None
    assert np.array_equal(soundfile.read(tmp_path / "near.wav")[0], loud)
    warning = write_response(tmp_path / "near.flac", loud, RATE)
    gain = 10 ** (float(warning.split("down by ")[1].split()[0]) / 20)
    assert gain * soundfile.read(tmp_path / "near.flac")[0] == pytest.approx(loud, 0.01, 1e-5)


def test_the_users_own_head(tmp_path):
    """The SOFA file gives an interaural delay of 0.25 ms at the left, stored in `Data.Delay`."""
    azimuths = np.radians(np.arange(0, 360, 10))
    with h5py.File(tmp_path / "own.sofa", "w") as sofa:
        sofa.attrs.update(Conventions="SOFA", DataType="FIR", SOFAConventions="SimpleFreeFieldHRIR")
        sofa["Data.IR"] = np.tile(signal.unit_impulse(64, 20), (36, 2, 1))
        sofa["Data.SamplingRate"] = [48_000]
        sofa["Data.Delay"] = np.round(6 + np.outer(np.sin(azimuths), [-6, 6]))
        sofa["SourcePosition"] = np.transpose([np.cos(azimuths), np.sin(azimuths), 0 * azimuths])
        sofa["SourcePosition"].attrs["Type"] = "cartesian"
    left, right = np.abs(api.match(room(0.5), azimuth_deg=80, hrtf=tmp_path / "own.sofa")).argmax(0)
    assert right - left == 12
    (tmp_path / "text.sofa").write_text("no")
    with pytest.raises(RtrestError, match=r"text\.sofa"):
        api.match(room(0.5), hrtf=tmp_path / "text.sofa")


def test_match_writes_the_same_response_every_time_and_says_its_levels(tmp_path):
    here = cached_stop(0.8, 24, RATE, direct_db=3)
    soundfile.write(tmp_path / "room.wav", here.audio, RATE)
    for name in ("a.wav", "b.irs"):
        assert rtrest("match", "room.wav", name, cwd=tmp_path).returncode == 0
    (ears, rate), (again, _) = (soundfile.read(tmp_path / name) for name in ("a.wav", "b.irs"))
    assert np.array_equal(ears, again)
    assert soundfile.info(tmp_path / "b.irs").format == "WAV"
    heard = api.analyze(tmp_path / "room.wav")
    assert np.abs(ears - api.match(heard)).max() < 1e-6
    assert t30_s(ears, rate).mean() == pytest.approx(here.rt60_s, rel=0.1)
    assert measure_levels_db(ears, rate)[1] == pytest.approx(heard.c50_db, abs=1)
    assert "exists already" in error_line(rtrest("match", "room.wav", "a.wav", cwd=tmp_path), 1)
    done = rtrest("match", "room.wav", "c.wav", "--distance", 2, "--json", cwd=tmp_path)
    (said,) = json_lines(done.stdout)
    written_db = measure_levels_db(*soundfile.read(tmp_path / "c.wav"))
    assert (said["response_drr_db"], said["response_c50_db"]) == pytest.approx(written_db, abs=0.15)


def test_the_rooms_of_a_recording_are_named_and_one_can_be_chosen(tmp_path):
    first, second = (
        cached_stop(1.6, 20, RATE),
        cached_stop(0.5, 20, RATE, steps=False, sound="speech"),
    )
    soundfile.write(tmp_path / "two.wav", np.concatenate([first.audio, second.audio]), RATE)
    whole = rtrest("match", "two.wav", "last.wav", cwd=tmp_path)
    assert " s from 0 to 2" in whole.stderr
    assert "The last is matched; choose another with --start and --end" in whole.stderr
    for option, true in (("--end", first), ("--start", second)):
        done = rtrest("match", "two.wav", "a.wav", option, 20, "--overwrite", cwd=tmp_path)
        assert "Its rooms" not in done.stderr
        measured_s = t30_s(*soundfile.read(tmp_path / "a.wav")).mean()
        assert measured_s == pytest.approx(true.rt60_s, rel=0.15)
    late = rtrest("match", "two.wav", "b.wav", "--start", 99, cwd=tmp_path)
    assert "lasts only 40.0 s" in error_line(late, 2)


def test_match_refuses_without_an_estimate_and_warns_of_a_wide_one(claps, tmp_path):
    soundfile.write(tmp_path / "silent.wav", np.zeros(RATE), RATE)
    refused = rtrest("match", "silent.wav", "out.wav", cwd=tmp_path)
    assert "gives no RT to match. The input is silent" in error_line(refused, 1)
    assert not (tmp_path / "out.wav").exists()
    soundfile.write(tmp_path / "one.wav", claps.audio[: 2 * claps.sample_rate], claps.sample_rate)
    unsure = rtrest("match", "one.wav", "out.wav", "--config", "thesis", cwd=tmp_path)
    assert (unsure.returncode, "interval is wide" in unsure.stderr) == (0, True)
