"""What the plug-in makes of a saved room, at any setting, rate and block size."""

import os
import subprocess
import sys
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from tests.plugin.hosts import BINAURAL, CLAP_HOST, MONO, RATE, STEREO, Clap
from tests.plugin.signals import error_db, impulse, noise, played_rt_s, saved_room
from tests.support import ROOT

SETTINGS = st.fixed_dictionaries(
    {
        "dry": st.floats(-60, 12),
        "wet": st.floats(-60, 12),
        "distance": st.floats(0.25, 4),
        "rt_factor": st.floats(0.5, 2),
        "output": st.integers(0, 2),
    }
)


@pytest.fixture
def room(clap):
    return clap.load_room(saved_room())


@given(SETTINGS, st.lists(st.integers(1, 5000), min_size=1, max_size=8))
def test_the_sound_does_not_depend_on_the_blocks(settings, sizes):
    sound = noise(0.1, 0.3)
    with Clap() as host:
        whole = host.load_room(saved_room(0.2)).set(**settings).bounce(sound, block=len(sound))
        host.reset()
        cuts = np.cumsum(np.resize(sizes, 200))
        parts = [host.process(part, block=5000) for part in np.split(sound, cuts) if len(part)]
    assert np.array_equal(np.concatenate(parts), whole)


def test_two_automated_bounces_are_identical_even_if_the_host_does_not_reset(room):
    def bounce():
        parts = []
        for n, part in enumerate(np.split(noise(1), 50)):
            parts.append(room.set(rt_factor=0.5 + n / 40, output=n // 9 % 3).process(part))
        return np.concatenate([*parts, room.process(np.zeros((3 * RATE + 17, 2)))])

    assert np.array_equal(bounce(), bounce())


@pytest.mark.parametrize(
    ("saved_rate", "rate"), [(48_000, 44_100), (44_100, 192_000), (96_000, 48_000)]
)
def test_a_room_sounds_the_same_at_another_rate(saved_rate, rate):
    def spectra(rate):
        with Clap(rate) as host:
            host.load_room(saved_room(0.25, saved_rate))
            for output in (STEREO, MONO, BINAURAL):
                response = host.set(output=output).bounce(impulse(1, rate))
                yield np.fft.rfft(response, axis=0)[50:16_000]

    stereo, mono, binaural = zip(spectra(rate), spectra(saved_rate), strict=True)
    assert max(error_db_of_spectra(*stereo), error_db_of_spectra(*mono)) < -50
    # The head's filter keeps its magnitudes. Its phase moves, by less than a sample.
    octaves = np.geomspace(50, 15_000, 9).astype(int)
    energies = (np.add.reduceat(np.abs(one) ** 2, octaves - 50) for one in binaural)
    assert np.abs(10 * np.log10(np.divide(*energies))).max() < 0.5


def error_db_of_spectra(spectrum, wanted):
    return 20 * np.log10(np.linalg.norm(spectrum - wanted) / np.linalg.norm(wanted))


@pytest.mark.parametrize("rate", [44_100, 192_000])
@pytest.mark.parametrize("output", [BINAURAL, STEREO, MONO])
def test_the_dry_sound_is_not_late(rate, output):
    with Clap(rate) as host:
        host.load_room(saved_room(0.25, 44_100)).set(output=output, wet=-60)
        response = host.process(np.roll(impulse(0.1, rate), 100, axis=0))
    assert np.flatnonzero(np.abs(response[:, 0]) > 0.01 * response.max())[0] == 100


def test_the_rt_factor_scales_the_decay_and_not_its_start(clap):
    def start_db():
        return 10 * np.log10(np.sum(clap.bounce(impulse(0.03))[100:] ** 2) / direct() ** 2)

    def direct():
        return clap.bounce(impulse(0.001))[0, 0]

    rt_s, usual_db = played_rt_s(clap.load_room(saved_room(1.0))), start_db()
    for factor in (0.5, 0.6, 0.85, 1.2, 1.7, 2):
        assert played_rt_s(clap.set(rt_factor=factor)) == pytest.approx(factor * rt_s, rel=0.05)
        assert start_db() == pytest.approx(usual_db, abs=2)


def test_the_levels_and_the_distance(room):
    sound = noise(0.2, 0.2)
    dry, wet = room.set(wet=-60).bounce(sound), room.set(dry=-60, wet=0).bounce(sound)
    mixed = room.set(dry=-6, wet=3, distance=2).bounce(sound)
    assert error_db(mixed, dry * 10 ** (-6 / 20) / 2 + wet * 10 ** (3 / 20)) < -100


def test_with_no_room_only_the_dry_level_acts(clap):
    sound = noise(0.1)
    assert np.array_equal(clap.set(distance=3, output=BINAURAL, wet=9).bounce(sound), sound)
    assert not clap.set(dry=-60).bounce(sound).any()


@pytest.mark.parametrize(
    "change",
    [
        *({"dry": -60}, {"wet": -60}, {"distance": 0.25}, {"rt_factor": 2}),
        *({"output": MONO}, {"output": BINAURAL}, 0.25, None),
    ],
    ids=str,
)
def test_no_change_clicks(room, change):
    """A jump in a low tone would put a tenth of its level above 2 kHz."""
    tone = 0.3 * np.sin(2 * np.pi * np.outer(np.arange(2 * RATE) / RATE, [211, 149]))
    before = room.process(tone[: RATE + 37])
    if isinstance(change, dict):
        room.set(**change)
    else:
        room.load_room(saved_room(change) if change else "")
    sound = np.concatenate([before, after := room.process(tone[RATE + 37 :])])
    treble = signal.sosfilt(signal.butter(8, 2000, "highpass", fs=RATE, output="sos"), sound.T)
    assert np.abs(treble[:, RATE:]).max() < 1e-3 * np.abs(sound).max()
    with Clap() as unchanged:
        assert error_db(after, unchanged.load_room(saved_room()).process(tone)[RATE + 37 :]) > -20


def test_a_room_rings_out_while_others_come(room):
    whole = room.set(dry=-60).bounce(noise(0.1, 0.5))
    parts = [room.bounce(noise(0.1))]
    for rt60_s in (0.2, 0.25) * 5:
        parts.append(room.load_room(saved_room(rt60_s)).process(noise(0, 0.05)))
    assert error_db(np.concatenate(parts), whole) < -60


def test_faulty_samples_and_parameters_are_ignored(room):
    faulty, clean = noise(0.2), noise(0.2)
    faulty[[5, 500, 900]], clean[[5, 500, 900]] = [[np.nan], [-np.inf], [1e30]], 0
    wanted = room.set(rt_factor=2).bounce(clean)
    assert np.array_equal(room.set(wet=np.nan, rt_factor=np.inf).bounce(faulty), wanted)


def test_the_first_version_of_the_state(clap):
    """Saved projects hold this form, so it is written out here, and must open for ever."""
    gap = "0" * 200
    body = f"48000 0 0.8 0.7 0.9 0 0 0 0 0 0 0 1 2 1 2 1 0.5 0.01 {gap}43 0.01 {gap}X1W1 1 0"
    response = clap.load_room(f"rtrest-room 1 {zlib.adler32(body.encode())} {body}").bounce(
        impulse(0.01)
    )
    wanted = np.zeros_like(response)
    wanted[0], wanted[200] = 0.5, (0.02, 0.2)
    assert error_db(response, wanted) < -100
    assert clap.get("rt") == pytest.approx(0.8)


@pytest.mark.parametrize(
    ("spoil", "status"),
    [
        (lambda text: text[:-1000], "Damaged room"),
        (lambda text: f"{text[:5000]}~{text[5001:]}", "Damaged room"),
        (lambda text: text[:14], "Damaged room"),
        (lambda text: "nan", "Damaged room"),
        (lambda text: f"rtrest-room 1 {zlib.adler32(b'nan')} nan", "Damaged room"),
        (lambda text: text.replace("room 1", "room 2"), "Newer room"),
    ],
)
def test_an_unusable_room_gives_dry_sound_and_is_not_lost(room, spoil, status):
    text = spoil(saved_room())
    assert np.array_equal(room.load_room(text).bounce(noise(0.1)), noise(0.1))
    assert (room.status, room.get("rt")) == (status, 0)
    assert text.encode() in room.save()


@given(st.integers(0, 400), st.integers(0, 400), st.binary(max_size=20))
def test_any_damage_to_the_hosts_state_is_survived(start, end, junk):
    with Clap() as host:
        state = host.load_room(saved_room(0.2)).save()
        for damaged in (state[:start] + junk + state[start:], state[: len(state) - end] + junk):
            assert np.isfinite(host.load(damaged).process(noise(0.02))).all()


COUNT = """
import sys
from tests.plugin.hosts import *
from tests.plugin.signals import noise

with Clap() as host:
    for n, room in enumerate(sys.stdin.read().split("\\n") * 3):
        host.load_room(room).set(listen=n % 3, output=n // 2 % 3, rt_factor=0.5 + n / 6, dry=-n)
        host.process(noise(0.3, n % 4), block=1 + 97 * n)
    host.reset()
    print(host.forbidden_calls, host.calls_in_loading > 0)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it counts calls to glibc")
def test_the_audio_thread_never_allocates_locks_or_waits():
    counts = subprocess.check_output(
        [sys.executable, "-c", COUNT],
        input="\n".join([saved_room(), "", saved_room(0.2)]),
        env=os.environ | {"LD_PRELOAD": str(CLAP_HOST)},
        cwd=ROOT,
        text=True,
    )
    assert counts == "0 True\n"  # loading shows that the counter works
