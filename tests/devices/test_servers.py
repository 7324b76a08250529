"""Devices as people have them: on real PulseAudio and PipeWire servers."""

import re
from contextlib import closing, contextmanager
from dataclasses import replace

import numpy as np
import pytest

from rtrest import RtrestError, Settings
from rtrest.blind.capture.ring import Capture
from rtrest.devices.duplex import Duplex
from rtrest.devices.listing import find_device, fitting, list_devices, server_devices
from rtrest.devices.monitor import open_monitor
from rtrest.devices.server.state import Node, ServerState
from rtrest.live.sources.device import DeviceSource
from rtrest.playback.player import Player
from rtrest.playback.sounds import Recording
from rtrest.reverb.mixer import Mixer
from tests.devices.signals import RATE, play_tones, pulled, tones_in
from tests.rig import PipeWire
from tests.support import PATIENCE_S, json_lines, read_until, rtrest, start_rtrest, wait_until

AUX = "aux0,aux1,aux2,aux3"


@contextmanager
def listening(name):
    source = DeviceSource(name)
    source.start(capture := Capture(source.sample_rate, Settings(), ring_s=2))
    try:
        wait_until(lambda: capture.count("written") > RATE // 10)
        yield source, capture
    finally:
        source.stop()


def hears(capture, *tones):
    stop = capture.count("written")
    return tones_in(capture.read(stop - RATE // 10, stop)) == np.eye(4)[list(tones)].tolist()


@contextmanager
def playing(output):
    with closing(Player(Mixer(), output)) as player:
        player.play(0, Recording.of_file("sample"), loop=True)
        yield player


def sounds_in(sink):
    with closing(open_monitor(sink)) as monitor:
        return wait_until(lambda: np.abs(pulled(monitor, 0.1)).max() > 0.01)


def test_the_servers_devices_are_listed_and_chosen_by_name(server):
    server.plug_in("interface", AUX)
    rows = json_lines(rtrest("devices", "--json", env=server.env).stdout)
    listed = {row["name"]: (row["host_api"], row["inputs"], row["outputs"]) for row in rows}
    assert listed["Interface"] == (server.kind, 0, 4)
    assert listed["Monitor of Interface"] == (server.kind, 4, 0)
    assert not {"pulse", "pipewire", "default"} & set(listed)
    assert [row["index"] for row in rows] == list(range(len(rows)))
    devices = list_devices()
    for name in ("of interf", "interface.monitor", f"Monitor of Interface, {server.kind}"):
        assert find_device(name, devices).node.name == "interface.monitor"
    for name in (None, "pulse", "pipewire", "default", "pulse, ALSA"):
        assert find_device(name, devices).node.name == "mic.monitor"


def test_a_missing_pulse_source_is_not_replaced_by_another(server, monkeypatch):
    monkeypatch.setenv("PULSE_SOURCE", "headset")
    with pytest.raises(RtrestError, match="no audio input is named 'headset'"):
        find_device(None, list_devices())


def test_it_runs_at_the_servers_rate(server):
    with listening(None) as (source, _), playing(None) as player:
        assert source.sample_rate == player.sample_rate == Duplex(None, None).sample_rate == RATE
        streams = server.ask("pactl", "list", "short", "sink-inputs")
        assert re.findall(r"(\d+)Hz", streams) == [str(RATE)]


def test_an_interface_with_aux_channels_plays(server):
    server.plug_in("interface", AUX)
    with playing("interface"):
        assert sounds_in("interface")


@pytest.mark.parametrize("name", [None, "phones"])
def test_unplugged_headphones_leave_the_loudspeakers_silent_until_they_are_back(server, name):
    unplug = server.plug_in("phones")
    server.set_default("sink", "phones")
    with playing(name) as player, closing(open_monitor("speaker")) as loudspeakers:
        assert sounds_in("phones")
        unplug()
        heard = pulled(loudspeakers, 1.5)
        wait_until(lambda: player.mixer.muted)
        server.plug_in("phones")
        player.mixer.muted = False
        assert sounds_in("phones")
    # A stream that the user may move can lose what the server holds of it, but no more.
    assert np.count_nonzero(heard[:, 0]) <= (0 if name else 0.06 * RATE)


@pytest.mark.parametrize("server", [PipeWire], indirect=True)
def test_listen_mutes_and_says_that_the_headphones_were_unplugged(server):
    unplug = server.plug_in("phones")
    server.set_default("sink", "phones")
    with start_rtrest("listen", "--play", "sample", "--loop", "--json", env=server.env) as process:
        try:
            assert sounds_in("phones")
            unplug()
            line = read_until(process, lambda line: line["playback"]["state"] == "muted")
            assert not server.record(0.5).any()
        finally:
            process.terminate()
    assert "Phones, PipeWire was unplugged" in line["playback"]["message"]


@pytest.mark.parametrize("name", [None, "headset.monitor"])
def test_an_unplugged_input_is_lost_and_no_other_is_heard(server, name):
    unplug = server.plug_in("headset")
    server.set_default("source", "headset.monitor")
    play_tones(server, "mic", first=2)
    play_tones(server, "speaker", first=2)
    with listening(name) as (source, capture):
        unplug()
        assert "No audio from Monitor of Headset" in wait_until(source.problem)
        stop = capture.count("written")
        assert not capture.read(max(stop - RATE, 0), stop).any()
        server.plug_in("headset")
        play_tones(server, "headset")
        wait_until(lambda: hears(capture, 0, 1) and not source.problem())


def test_a_user_may_move_the_streams_or_change_the_default(server):
    for name in ("second", "third"):
        server.plug_in(name)
    with playing(None) as player, listening(None) as (source, capture):
        server.set_default("sink", "second")
        assert sounds_in("second")
        server.move_the_only_stream("speaker")
        assert sounds_in("speaker")
        play_tones(server, "third", first=2)
        server.set_default("source", "third.monitor")
        wait_until(lambda: hears(capture, 2, 3) and source.device.name == "Monitor of Third")
        assert (player.mixer.muted, player.status().problem) == (False, None)


@pytest.mark.parametrize("server", [PipeWire], indirect=True)
def test_a_restart_of_pipewire_while_playing_is_quiet_and_reconnects(server):
    words = "listen", "--play", "sample", "--loop", "--json"
    with start_rtrest(*words, env=server.env) as process:
        try:
            assert sounds_in("speaker")
            read_until(process, lambda line: line["time_s"] > 0)
            server.kill()
            read_until(process, lambda line: line["input_lost"])
            server.start()
            read_until(process, lambda line: not line["input_lost"])
            assert sounds_in("speaker")
        finally:
            process.terminate()
        errors = process.communicate(timeout=PATIENCE_S)[1]
    assert (process.returncode, len(errors.splitlines()) < 20) == (0, True), errors


def test_pipewires_jack_has_a_true_latency_and_a_clean_exit():
    with PipeWire() as server:
        words = "--device", "Mic, JACK", "--output-device", "Speaker, JACK", "--seconds", 1
        done = rtrest("listen", "--play", "sample", "--json", *words, env=server.jack_env)
    # The fade at the exit waits for this long.
    assert 0.005 < json_lines(done.stdout)[-1]["playback"]["latency_s"] < 0.1
    assert done.returncode == 0


def node(name, is_sink=True, **changes):
    plain = Node(name, name, 0, None, is_sink, (1, 2), RATE, None, None, frozenset())
    return replace(plain, **changes)


@pytest.mark.parametrize(
    ("before", "after", "stays"),
    [
        (("phones", ["phones"]), ("speaker", []), False),
        (("phones", ["phones", "line"]), ("line", ["line"]), False),
        (("speaker", []), ("phones", ["phones"]), True),
        (("line", ["line"]), ("phones", ["phones"]), True),
        (("phones", ["phones"]), ("speaker", ["phones"]), True),
    ],
    ids=["unplugged", "unplugged beside a line", "plugged in", "line switched off", "chosen"],
)
def test_a_laptops_socket_counts_as_a_device(before, after, stays):
    old, new = (
        node("card", port=port, plugged_ports=frozenset(on)) for port, on in (before, after)
    )
    assert ServerState("PipeWire", (new,), None, None).is_plugged_in(old) == stays


def test_an_interfaces_name_means_its_inputs_and_not_its_monitor():
    nodes = node("Monitor of Scarlett", False, monitor="out"), node("Scarlett 4i4", False)
    devices = server_devices(ServerState("PipeWire", nodes, None, None))
    assert [device.name for device in fitting("scarlett", devices)] == ["Scarlett 4i4"]
