"""Each format in a host: it learns a room, sounds like `rtrest reverb`, and keeps the room."""

from functools import partial

import numpy as np
import pytest
import soundfile

from rtrest.reverb.renderer import Renderer
from tests.plugin.hosts import (
    BINAURAL,
    INPUT,
    MONO,
    RATE,
    SIDE_CHAIN,
    STEREO,
    Clap,
    Lv2,
    Minihost,
    Pedalboard,
    children,
)
from tests.plugin.signals import error_db, noise, played_rt_s, speech
from tests.support import rtrest, wait_until

DRY = noise(0.3)


@pytest.fixture(scope="module")
def from_the_command(tmp_path_factory):
    """What `rtrest reverb --match` makes of the dry sound, for each of the plug-in's outputs."""
    folder = tmp_path_factory.mktemp("reverb")
    soundfile.write(folder / "take.wav", speech().audio, RATE, "FLOAT")
    soundfile.write(folder / "dry.wav", DRY, RATE, "FLOAT")
    sounds = {}
    for output, options in ((STEREO, ()), (MONO, ["--mono"]), (BINAURAL, ["--azimuth", 0])):
        rtrest("reverb", "dry.wav", f"{output}.wav", "--match", "take.wav", *options, cwd=folder)
        sounds[output] = soundfile.read(folder / f"{output}.wav", always_2d=True)[0]
    # The command keeps the time that a sound may need to the farther ear. A host wants none.
    sounds[BINAURAL] = sounds[BINAURAL][Renderer(RATE, 1).engine.lead :]
    return sounds


@pytest.mark.parametrize("open_host", [Pedalboard, Lv2, Clap])
def test_it_learns_a_room_and_keeps_it_without_rtrest(open_host, from_the_command, without_rtrest):
    def error_against_the_command_db(host, output):
        wanted = from_the_command[output]
        dry = np.pad(DRY, ((0, len(wanted) - len(DRY)), (0, 0)))
        return error_db(host.set(output=output).bounce(dry), wanted)

    with open_host() as host:
        assert np.array_equal(host.process(DRY), DRY)
        # The take is over before the child has started. To get the very estimate of the command,
        # the child must have heard every sample.
        host.learn(speech().audio)
        if open_host is Lv2:  # the child is gone, but its last room may still be loading
            wait_until(lambda: error_against_the_command_db(host, STEREO) < -60)
        else:
            assert (host.status, host.get("rt")) == ("Holding", pytest.approx(0.7, rel=0.12))
        assert played_rt_s(host) == pytest.approx(speech().rt60_s, rel=0.12)
        for output in from_the_command:
            assert error_against_the_command_db(host, output) < -60
        sound = host.set(wet=-6, distance=2, rt_factor=1.25).bounce(DRY)
        assert np.array_equal(host.bounce(DRY), sound)
        state = host.save()
    without_rtrest()
    with open_host() as host:
        assert np.array_equal(host.load(state).bounce(DRY), sound)
        assert not children()


@pytest.mark.parametrize(
    "open_host",
    [partial(Minihost, side_chain=2), partial(Lv2, side_chain=2)],
    ids=["vst3", "lv2"],
)
def test_it_listens_to_the_side_chain_and_not_to_the_input(open_host):
    with open_host() as host:
        host.set(listen=SIDE_CHAIN).process(speech(0.35).audio[::-1], side_chain=speech().audio)
        host.stop_listening()
        wait_until(lambda: host.bounce(noise(0.01, 0.1))[-1].any())
        assert played_rt_s(host) == pytest.approx(speech().rt60_s, rel=0.12)


def test_a_mono_track_reaches_both_outputs():
    with Minihost(inputs=1) as host:
        assert host.plugin.num_input_channels == 1
        assert np.array_equal(host.process(DRY[:, :1]), DRY[:, [0, 0]])


def test_hosts_see_listen_first_and_no_latency():
    plugin = Pedalboard().plugin
    name, listen = next(iter(plugin.parameters.items()))
    assert (name, listen.valid_values) == ("listen", ["Off", "Input", "Side-chain"])
    assert (listen.valid_values[INPUT], plugin.reported_latency_samples) == ("Input", 0)
