"""Live sounds, and the player's output, with a simulated device that the test clocks."""

import gc
import threading
import tracemalloc
import weakref
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import signal

from rtrest import Mixer, RtrestError
from rtrest.errors import DeviceError
from rtrest.osc import adm
from rtrest.osc.endpoint import parse_endpoint
from rtrest.osc.listener import Listener
from rtrest.osc.sound_methods import player_methods, sound_methods
from rtrest.playback import device_output
from rtrest.playback.deck import Deck
from rtrest.playback.jitter_buffer import JitterBuffer
from rtrest.playback.live_feed import LiveFeed
from rtrest.playback.player import Player
from rtrest.playback.scene import SoundScene, Track, Trajectory
from rtrest.playback.sounds import Input, Recording
from rtrest.reverb.source import Placement
from tests.playback.conftest import RATE
from tests.rig import free_port, send
from tests.support import wait_until

BLOCK = 160
NOISE = np.random.default_rng(0).standard_normal((RATE, 2)).astype(np.float32) / 30


@pytest.fixture
def player(stream):
    with closing(Player(Mixer(sources=2))) as player:
        player.renderer.set_source(0, plain=(1.0, 1.0))
        yield player


def settle(player):
    player.submit(int).result()


def played(player, seconds):
    return player._device.deck.callback.render(round(seconds * RATE))


def fed(player, sound, rate, arrivals):
    """Feed `sound`, whose frames up to `stop` arrive at `time_s`. Return the left ear's output."""
    player.feed(0, np.zeros(0), rate)
    settle(player)
    heard, start = [], 0
    for time_s, stop in arrivals:
        while len(heard) * BLOCK < time_s * RATE:
            heard.append(played(player, BLOCK / RATE)[:, 0])
        player.feed(0, sound[start:stop], rate)
        start = stop
    return np.concatenate(heard)


def tone(seconds, rate, hz=1000):
    return np.sin(2 * np.pi * hz / rate * np.arange(round(seconds * rate))) / 10


def last_delay_s(heard, sound):
    """Return the delay of the last second that was heard."""
    start = signal.correlate(sound, heard[-RATE // 4 :], "valid").argmax()
    return (len(heard) - RATE // 4 - start) / RATE


@pytest.mark.parametrize(("rate", "ppm"), [(16_000, 300), (11_025, -300), (44_100, 0)])
def test_another_clock_is_followed_without_a_gap(player, rate, ppm):
    stops = np.arange(200, 150 * rate, 200)
    heard = fed(
        player, tone(150, rate), rate, zip(stops / rate / (1 + ppm / 1e6), stops, strict=True)
    )
    buffer = player.tracks[0].sound.buffer
    assert player.status().underflows == 0
    assert buffer.ring.written - buffer.record["position"] < 0.07 * rate
    hz, power = signal.welch(heard[RATE:], RATE, "blackmanharris", 4096)
    assert power[np.abs(hz - 1000) > 25].sum() < 1e-6 * power.sum()


@pytest.mark.parametrize("seed", range(3))
def test_uneven_blocks_with_a_stall_make_no_click_and_leave_a_small_delay(player, seed):
    rng = np.random.default_rng(seed)
    stops = np.cumsum(rng.integers(1, 0.05 * RATE, 800))
    times_s = np.maximum.accumulate(stops / RATE + rng.uniform(0, 0.01, len(stops)))
    times_s[(times_s > 5) & (times_s < 5.8)] = 5.8
    bass = signal.butter(8, 600, fs=RATE, output="sos")
    sound = signal.sosfilt(bass, rng.standard_normal(stops[-1])) / 10
    heard = fed(player, sound, RATE, zip(times_s, stops, strict=True))
    treble = signal.sosfilt(signal.butter(8, 3000, "highpass", fs=RATE, output="sos"), heard)
    assert np.abs(treble).max() < 1e-3 * np.abs(heard).max()
    assert np.abs(heard[round(5.4 * RATE) : round(5.7 * RATE)]).max() < 1e-4
    assert last_delay_s(heard, sound) < 0.15
    assert np.std(heard[10 * RATE :][: 8 * RATE].reshape(-1, 320), axis=1).min() > 0.005


def test_pauses_of_a_caller_add_no_delay_and_cut_nothing(player):
    stops = np.arange(1, 201) * 320
    times_s = stops / RATE + np.arange(200) // 10 * 0.5
    heard = fed(player, tone(4, RATE), RATE, [*zip(times_s, stops, strict=True), (15, stops[-1])])
    assert np.sum(heard**2) == pytest.approx(np.sum(tone(4, RATE) ** 2), rel=0.06)
    assert player.status().latency_s < 0.03


def test_feeding_waits_for_no_device_and_reports_its_failure(player, stream):
    def fail_later():
        may_fail.wait()
        raise DeviceError("no such output")

    may_fail, stream.start = threading.Event(), fail_later
    for _ in range(3):
        player.feed(0, NOISE[:160], RATE)
    may_fail.set()
    settle(player)
    with pytest.raises(DeviceError):
        player.feed(0, NOISE[:160], RATE)
    stream.start = int
    for _ in range(2):
        player.stop()
        player.feed(0, NOISE[:160], RATE)
        settle(player)
        assert player.is_playing(0)
    for source, block, rate in ((2, [0], RATE), (0, [np.nan], RATE), (0, [0], 1), (0, NOISE, 8000)):
        with pytest.raises(RtrestError):
            player.feed(source, block, rate)


def test_two_channels_of_an_input_stay_aligned_whenever_they_start():
    buffer, rng, renderer = (
        JitterBuffer(44_100, 2, 0.005),
        np.random.default_rng(0),
        Mixer(RATE, sources=2).renderer,
    )
    inputs = SimpleNamespace(
        feed=lambda sound, _: LiveFeed(buffer, [sound.channel - 1], RATE), close_unused=list
    )
    deck, heard = Deck(renderer, inputs), []
    for source, plain in enumerate([(1.0, 0.0), (0.0, 1.0)]):
        renderer.set_source(source, plain=plain)
        deck.start({source: Track(Input(channel=source + 1))})
        for _ in range(400):
            buffer.ring.write(NOISE[: rng.integers(1, 882), [0, 0]])
            heard.append(deck.callback.render(BLOCK))
    left, right = np.concatenate(heard)[-3 * RATE :].T
    assert deck.losses > 0
    assert np.abs(left - right).max() < 1e-6 < 0.01 < np.abs(left).max()


def test_a_clip_goes_through_the_volume_and_the_mute_and_is_pulled(player):
    clip, heard = np.transpose([tone(0.1, 8000, 300), tone(0.1, 8000, 500) / 2]), []
    for volume_db, muted in ((0, False), (-20, False), (0, True)):
        player.mixer.volume_db, player.mixer.muted = volume_db, muted
        if player.is_open:
            heard.append(played(player, 0.5))
        player.play_clip(clip, 8000)
        heard.append(played(player, 0.5))
        wanted = np.array([0.25, 0.125]) * 10 ** (volume_db / 20) * (not muted)
        assert np.abs(heard[-1]).max(axis=0) == pytest.approx(wanted, rel=0.02, abs=1e-6)
        device = np.concatenate(heard)[player._device.engine.block :]
        if len(heard) == 1:
            assert np.array_equal(player.pull()[: len(device)], device)
    assert (player.tracks, player.status().state) == ({}, "stopped")


def test_unplugged_headphones_are_muted_until_the_user_unmutes(player, stream):
    player.play(0, Recording.of_array(NOISE, RATE), loop=True)
    stream.lost, stream.moved = True, "Headphones was unplugged."
    wait_until(lambda: player.mixer.muted)
    stream.lost, stream.moved = False, None
    player.set_output("Loudspeakers")
    wait_until(lambda: player._device.deck.feeds[0].ring.written > RATE)  # a thread decodes it
    assert "Headphones was unplugged. The sound is muted" in player.status().describe()
    assert not played(player, 0.3).any()
    player.mixer.muted = False
    assert player.status().describe().startswith("Playing")
    assert np.abs(played(player, 0.3)).max() > 0.01


def test_playing_to_a_lost_output_keeps_no_memory(player, stream):
    bell, stream.lost = Recording.of_array(NOISE, RATE), True
    player.play(0, bell)
    played(player, 0.1)
    tracemalloc.start()
    for _ in range(50):
        player.play(0)
    kept_bytes = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert kept_bytes < 1e6  # each play takes 0.26 MB


def test_a_closed_player_and_its_port_are_freed_without_a_collection(stream):
    gc.disable()
    try:
        player, port = Player(Mixer(sources=2)), Listener(parse_endpoint(str(free_port())))
        port.offer(player_methods(player) | sound_methods(player.mixer))
        adm.offer(port, player)
        player.play(0, Recording.of_array(NOISE, RATE), loop=True)
        player.feed(1, NOISE, RATE)
        settle(player)
        played(player, 0.1)
        parts = [
            weakref.ref(x) for x in (player._device.engine, *player._device.deck.feeds.values())
        ]
        player.close()
        port.close()
        wait_until(lambda: not any(part() for part in parts))
        assert (len(player.pull()), player.status().state) == (0, "stopped")
        player = weakref.ref(player)
        wait_until(lambda: not player())
    finally:
        gc.enable()


def test_a_mute_over_osc_does_not_wait_for_a_play_and_outlives_a_fault(player, stream, caplog):
    opening, may_open, number = threading.Event(), threading.Event(), free_port()
    stream.start = lambda: (opening.set(), may_open.wait())
    player.add(Recording.of_array(NOISE, RATE))
    with closing(Listener(parse_endpoint(str(number)))) as port:
        port.offer(player_methods(player) | sound_methods(player.mixer))
        adm.offer(port, player)
        port.on_tick = lambda: 1 / 0
        port.start()
        try:
            send(number, "/rtrest/obj/1/play")
            wait_until(opening.is_set)
            send(number, "/rtrest/obj/1/loop", 1)
            send(number, "/adm/obj/1/name", "Rain")
            wait_until(lambda: port.taken == 3 and "division by zero" in caplog.text)
            send(number, "/rtrest/play/mute", 1)
            wait_until(lambda: player.mixer.muted)
        finally:
            may_open.set()
        settle(player)
    assert player.status().sources == ((0, "Rain", True, True),)
    assert len(caplog.records) == 1


def test_the_guard_outlives_a_fault_in_itself_and_in_a_path(player, monkeypatch, caplog):
    trajectory = Trajectory(({"time_s": 0, "azimuth_deg": 0}, {"time_s": 1, "azimuth_deg": 90}))
    player.load_scene(
        SoundScene((Track(Recording.of_array(NOISE, RATE), trajectory=trajectory),), (Placement(),))
    )
    checks = []
    monkeypatch.setattr(Trajectory, "at", lambda *_: 1 / 0)
    monkeypatch.setattr(device_output.FeedbackGuard, "check", lambda _: checks.append(0) / 0)
    player.play_all()
    wait_until(lambda: len(checks) > 2)
    assert len(caplog.records) == 2
