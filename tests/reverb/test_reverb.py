"""`rtrest reverb`, on files and live."""

import time
import tracemalloc

import numpy as np
import pytest
import soundfile
from scipy import signal

from tests.inline import rtrest
from tests.rig import free_port, send
from tests.support import PATIENCE_S, error_line, start_rtrest, t30_s, wait_until

RATE = 48_000
NOISE = np.random.default_rng(0).uniform(-0.1, 0.1, (16_000, 2))


def impulse(seconds, rate=RATE):
    return signal.unit_impulse((round(seconds * rate), 1), dtype=np.float32)


def through_reverb(folder, dry, *options):
    soundfile.write(folder / "dry.wav", dry, 8000, "FLOAT")
    done = rtrest("reverb", "dry.wav", "wet.wav", "--overwrite", *options, cwd=folder)
    assert done.returncode == 0, done.stderr
    return soundfile.read(folder / "wet.wav", always_2d=True)[0], done.stderr


def test_a_dry_file_gets_the_room_of_a_recording(claps, claps_file, tmp_path):
    soundfile.write(tmp_path / "dry.wav", impulse(0.1, 44_100), 44_100)
    done = rtrest("reverb", "dry.wav", "wet.wav", "--match", claps_file, cwd=tmp_path)
    assert done.returncode == 0
    measured_s = t30_s(*soundfile.read(tmp_path / "wet.wav"), (500, 1000, 4000))
    assert measured_s == pytest.approx([claps.bands[hz] for hz in (500, 1000, 4000)], rel=0.12)
    refused = rtrest("reverb", "dry.wav", "new.wav", "--match", "dry.wav", cwd=tmp_path)
    assert "gives no RT to match" in error_line(refused, 1)


def test_the_dry_sound_stays_in_time_and_on_its_side(tmp_path):
    for options, dry in (([], NOISE), (["--mono"], NOISE.mean(axis=1, keepdims=True))):
        whole, wet = (
            through_reverb(tmp_path, NOISE, *options, *more)[0] for more in ([], ["--wet-only"])
        )
        assert whole.shape[1] == dry.shape[1]
        assert np.abs((whole - wet)[: len(dry)] - dry).max() < 0.01


def test_a_file_far_over_full_scale_obeys_the_volume(tmp_path):
    wet, said = through_reverb(tmp_path, 327_670 * NOISE, "--volume", -40)
    assert 0.005 < np.abs(wet).max() < 0.0101
    assert "90 dB over full scale" in said


def test_one_huge_sample_does_not_silence_the_rest_and_dc_is_blocked(tmp_path):
    spiked = NOISE.copy()
    spiked[4000, 0] = 1e20
    (clean, _), (wet, said) = through_reverb(tmp_path, NOISE), through_reverb(tmp_path, spiked)
    assert np.abs(wet - clean).max() < 0.11
    assert "samples far over full scale" in said
    assert abs(through_reverb(tmp_path, NOISE + 0.3)[0][8000:16_000].mean()) < 0.003


def test_a_long_file_takes_no_more_memory(tmp_path):
    soundfile.write(tmp_path / "long.wav", np.tile(NOISE, (150, 1)), 8000)
    through_reverb(tmp_path, NOISE)  # load everything before memory is traced
    tracemalloc.start()
    try:
        assert rtrest("reverb", "long.wav", "long.flac", cwd=tmp_path).returncode == 0
        assert tracemalloc.get_traced_memory()[1] < 12e6  # the file alone is 19 MB as floats
    finally:
        tracemalloc.stop()
    assert soundfile.info(tmp_path / "long.flac").duration == pytest.approx(301.3, abs=0.3)


def test_live_it_follows_listen_and_stops_without_a_click(headset, claps_file, tmp_path):
    """A busy machine starts a player late, and a dropout's silence would lengthen the tail.

    So the test uses a long buffer, waits for the click, and repeats a click that had a dropout.
    """

    def whole_tail():
        heard = headset.record(2, lambda: headset.play(tmp_path / "click.wav"))
        tail = heard[np.abs(heard).max(axis=1).argmax() :][: RATE // 2]
        return [tail] if len(tail) == RATE // 2 and tail.any(axis=1).all() else None

    def stop_during_a_tone():
        time.sleep(0.3)
        unit.terminate()
        said.append(unit.communicate(timeout=PATIENCE_S)[1])
        time.sleep(0.3)  # for the recorder's own buffer

    port, said = free_port(), []
    soundfile.write(tmp_path / "click.wav", np.roll(impulse(0.2), 99) / 2, RATE)
    soundfile.write(tmp_path / "tone.wav", np.sin(np.arange(60 * RATE) / 30) / 10, RATE, "FLOAT")
    options = "--device", "pulse", "--control", port, "--rt60", 3, "--latency", 0.2
    unit = start_rtrest("reverb", *options, env=headset.env)
    try:
        assert unit.stdout.readline() == "RT 3.00 s\n", unit.stderr.read()
        rtrest("listen", "--file", claps_file, "--osc", port, "--seconds", 3)
        (tail,) = wait_until(whole_tail)
        send(port, "/rtrest/space", 0.0)
        while unit.stdout.readline() != "Dry: no room\n":
            assert unit.poll() is None
        headset.start_playing(tmp_path / "tone.wav", "-d", "mic", "--latency-msec=200")
        wait_until(lambda: headset.record(0.1).max() > 0.05)
        headset.record(0.1, stop_during_a_tone)
        ending = np.fromfile(
            f"{headset.folder}/heard.raw", np.float32
        )  # the whole recording, however late the tone ended
    finally:
        unit.kill()
    assert "0 dropped" in said[0]
    assert t30_s(tail, RATE).mean() == pytest.approx(0.6, rel=0.12)
    last = np.flatnonzero(ending)[-1]
    assert np.abs(ending[last - 200 : last + 1]).max() < 1e-3 < 0.05 < ending.max()


@pytest.mark.parametrize("options", [["--wet-only"], ["--mono"], ["--azimuth", 40]], ids=str)
def test_a_miswired_voice_and_a_films_dialogue_get_their_room(tmp_path, options):
    voice, film = NOISE[:4000, 0], np.zeros((4000, 6))
    film[:, 2] = 2**0.5 * voice
    wanted, _ = through_reverb(tmp_path, voice, *options)
    for dry in (np.c_[voice, -voice], film):
        assert np.abs(through_reverb(tmp_path, dry, *options)[0] - wanted).max() < 1e-5


def test_through_loudspeakers_a_centred_sound_keeps_its_level_and_a_surround_its_side(tmp_path):
    wet, _ = through_reverb(tmp_path, NOISE[:, [0, 0]], "--speakers", "--rt60", 0.5)
    assert np.sum(wet**2) == pytest.approx(2 * np.sum(NOISE[:, 0] ** 2), rel=0.15)
    left, right = through_reverb(tmp_path, NOISE[:, :1] * np.eye(6)[5], "--speakers")[0].std(axis=0)
    assert right > 1.3 * left
    soundfile.write(tmp_path / "many.wav", np.zeros((9, 16)), 8000)
    done = rtrest("reverb", "many.wav", "new.wav", "--speakers", cwd=tmp_path)
    assert "16 channels that fit no known set of loudspeakers" in error_line(done, 2)
