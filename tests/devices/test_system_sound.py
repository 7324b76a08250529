"""The computer's own sound as a source, on real PulseAudio and PipeWire servers."""

import os
import signal
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import soundfile

from rtrest import Headset, Mixer, RtrestError
from rtrest.devices import routing
from rtrest.devices.listing import Device
from rtrest.devices.server import system_sink
from rtrest.devices.server.state import server_state
from rtrest.playback.player import Player
from rtrest.playback.sounds import Recording, SystemSound
from tests.devices.signals import RATE, play_tones, tones_in
from tests.support import PATIENCE_S, ROOT, wait_until

DIVERT = (
    "from rtrest.devices.server.system_sink import SystemSink; "
    "sink = SystemSink(int); print(flush=True); input()"
)
SIDE_5_1 = "front-left,front-right,front-center,lfe,side-left,side-right"


def default_sink(server):
    return server.ask("pactl", "get-default-sink").strip()


def is_given_back(server):
    return default_sink(server) == "speaker" and not server_state().system_sink


def play_tone(server, gains, positions="front-left,front-right"):
    """Play 400 Hz to the default output, with a gain for each channel."""
    path = Path(server.folder, f"{len(server.players)}.raw")
    tone = np.sin(2 * np.pi * 400 * np.arange(30 * RATE) / RATE)
    soundfile.write(path, np.outer(tone, gains), RATE, "PCM_16")
    flags = f"--raw --rate={RATE} --channels={len(gains)} --channel-map={positions}"
    server.start_playing(path, *flags.split(), "--latency-msec=300")


def wait_for_levels(server, wanted):
    """Wait until the headphones get a tone with these amplitudes, within about 1 dB."""
    wait_until(lambda: 2**0.5 * server.record(0.2).std(axis=0) == pytest.approx(wanted, rel=0.12))


def diverting(server):
    process = subprocess.Popen(
        [sys.executable, "-c", DIVERT],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        cwd=ROOT,
        start_new_session=True,
    )
    assert process.stdout.readline() == b"\n"
    assert default_sink(server) == "rtrest"
    return process


def test_loud_music_and_a_film_come_through_at_their_level_and_the_reference_is_right(server):
    play_tone(server, [0.6, 0.6])  # it is playing already, and is taken along
    with Headset(latency_s=0.1) as headset:
        headset.play_system()
        headset.mixer.volume_db = -1
        assert default_sink(server) == "rtrest"
        wait_until(lambda: headset.player.layouts[0] == ("FL", "FR", *["NA"] * 6))
        server.record(1.5)  # an input that is as loud as this would be held down by now
        wait_for_levels(server, [0.53, 0.53])
        assert (headset.mixer.muted, headset.player.status().notices) == (False, ())
        (reference,) = headset.service.snapshot.reference.names
        assert reference.casefold() == "what plays to speaker"

        server.players[0].kill()
        play_tone(server, [0, 0, 0.2, 0, 0, 0], SIDE_5_1)
        wait_for_levels(server, [0.126, 0.126])
        assert headset.player.layouts[0] == ("FL", "FR", "FC", "LFE", "NA", "NA", "SL", "SR")
        headset.stop()
        assert is_given_back(server)
        wait_until(lambda: server.record(0.1).max() > 0.03)


def test_an_output_that_is_open_already_does_not_play_into_the_sink(server):
    with closing(Player(Mixer(sources=2), latency_s=0.1)) as player:
        player.renderer.set_source(0, plain=(1.0, 0.0))
        tone = np.sin(2 * np.pi * 800 * np.arange(RATE) / RATE) / 5
        player.play(0, Recording.of_array(tone, RATE), loop=True)
        player.play(1, SystemSound())
        server.record(1)
        wait_until(lambda: tones_in(server.record(0.1)) == [[0, 1, 0, 0], [0] * 4])
        assert not server.record(0.1, sink="rtrest").any()
    assert is_given_back(server)


def test_a_loopback_into_the_sink_is_guarded_against_feedback(server):
    server.plug_in("effect")
    assert server.pactl("load-module", "module-loopback", "source=effect.monitor")
    with closing(Player(Mixer(), "effect", latency_s=0.1)) as player:
        player.play(0, SystemSound())
        wait_until(lambda: player.renderer.engine.last_stage["may_loop"])


def test_the_sound_comes_back_after_a_kill(server):
    play_tones(server, "@DEFAULT_SINK@")
    with diverting(server) as process:
        wait_until(lambda: not server.record(0.1).any())
        keeper = server_state().system_sink.keeper
        assert b"rtrest" not in Path(f"/proc/{keeper}/cmdline").read_bytes()
        with pytest.raises(RtrestError, match="another rtrest"):
            system_sink.SystemSink(int)
        os.killpg(process.pid, signal.SIGKILL)
    wait_until(lambda: is_given_back(server))
    wait_until(lambda: tones_in(server.record(0.1)) == np.eye(4)[:2].tolist())


def test_a_sink_that_was_left_behind_is_taken_over_and_a_new_default_is_kept(server):
    with diverting(server) as process:
        os.kill(server_state().system_sink.keeper, signal.SIGKILL)
        process.kill()
    with closing(system_sink.SystemSink(int)):
        assert server_state().default_sink == "speaker"
        server.set_default("sink", "mic")
    assert (default_sink(server), server_state().system_sink) == ("mic", None)


def test_the_sink_returns_with_a_restarted_server(headset, monkeypatch):
    monkeypatch.setenv("PULSE_SERVER", headset.env["PULSE_SERVER"])
    with diverting(headset) as process:
        headset.kill()
        headset.start()
        wait_until(lambda: server_state().system_sink)
        process.communicate(b"\n", PATIENCE_S)
    wait_until(lambda: not server_state().system_sink)


@pytest.mark.parametrize(("platform", "name"), [("darwin", "BlackHole"), ("win32", "VB-CABLE")])
def test_elsewhere_it_names_a_loopback_device(monkeypatch, platform, name):
    monkeypatch.setattr(system_sink, "server_state", lambda: None)
    monkeypatch.setattr(sys, "platform", platform)
    with pytest.raises(RtrestError, match=f"make {name} the computer's output, and give --play-d"):
        system_sink.SystemSink(int)


def test_a_loopback_device_has_its_layout_and_cannot_feed_back_from_the_headphones():
    loopback = Device(0, "BlackHole 16ch", "Core Audio", 16, 16, RATE, False, False)
    interface = Device(1, "Scarlett 18i8", "Core Audio", 18, 8, RATE, False, False)
    assert [len(routing.input_layout(device)) for device in (loopback, interface)] == [8, 2]
    assert routing.may_hear(interface, "Headphones")
    outputs = "Headphones", "BlackHole 16ch", "Multi-Output Device"
    assert [routing.may_hear(loopback, output) for output in outputs] == [False, True, True]
