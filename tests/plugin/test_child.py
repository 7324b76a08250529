"""The child process: what it hears, when it runs, and what happens if it fails."""

import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import psutil
import pytest

from tests.plugin.hosts import BUSY, INPUT, OFF, RATE, SIDE_CHAIN, Clap, children
from tests.plugin.signals import noise, played_rt_s, saved_room, speech
from tests.support import ROOT, wait_until

needs_a_shell = pytest.mark.skipif(sys.platform == "win32", reason="the stand-in is a script")


@pytest.fixture
def stand_in(without_rtrest, tmp_path):
    """Call it with the shell script that is to stand in for rtrest."""

    def put(script):
        without_rtrest()
        (tmp_path / "rtrest").write_text(f"#!/bin/sh\nPATH=/usr/bin:/bin\n{script}\n")
        (tmp_path / "rtrest").chmod(0o755)

    return put


def assert_the_sound_goes_on(host):
    with Clap() as undisturbed:
        assert np.array_equal(
            host.bounce(noise(1)), undisturbed.load_room(saved_room()).bounce(noise(1))
        )


def test_it_follows_from_room_to_room_and_holds_through_silence(clap):
    clap.load_room(saved_room(0.2)).set(listen=INPUT).process(noise(0, 5))
    for scene in (speech(0.35), speech(1.2)):
        clap.process(scene.audio)
        wait_until(lambda scene=scene: clap.get("rt") == pytest.approx(scene.rt60_s, rel=0.2))
    assert not any(child.net_connections("all") for child in children())
    clap.process(noise(0, 120))
    assert played_rt_s(clap.stop_listening()) == pytest.approx(speech(1.2).rt60_s, rel=0.2)
    assert not children()


def test_a_take_that_tells_nothing_keeps_the_room_and_each_take_starts_afresh(clap):
    clap.load_room(saved_room()).learn(noise(3))
    assert_the_sound_goes_on(clap)
    clap.set(listen=INPUT).process(speech(1.2).audio)
    clap.set(listen=OFF).process(noise(0.01))
    assert clap.learn(speech(0.35).audio[: 5 * RATE]).get("rt") == pytest.approx(0.35, rel=0.25)


def test_its_own_output_in_the_side_chain_is_no_evidence(clap):
    """The track holds speech from a hall, which leaks from the headphones in a small room."""
    small, hall = speech(0.35), speech(1.2).audio
    track = np.roll(np.tile(hall, (2, 1)), 3 * RATE // 2, axis=0)
    microphones = np.concatenate([small.audio, noise(16) / 100])
    clap.set(listen=SIDE_CHAIN)
    leak = np.zeros((RATE // 25, 2))
    for start in range(0, len(track), len(leak)):
        block = slice(start, start + len(leak))
        leak = 0.2 * clap.process(track[block], side_chain=microphones[block] + leak)
    assert clap.stop_listening().get("rt") == pytest.approx(small.rt60_s, rel=0.2)


@needs_a_shell
def test_a_long_and_fast_bounce_loses_no_audio(clap, stand_in, tmp_path):
    stand_in(f"echo rtrest-plugin 1; sleep 1; wc -c >'{tmp_path}/bytes'; echo done")
    clap.set(listen=INPUT)
    for _ in range(12):  # longer than the ring between the audio thread and the rest
        clap.process(np.zeros((2**21, 2), np.float32))
    assert clap.stop_listening().status == "No room"
    assert int((tmp_path / "bytes").read_text()) == 12 * 2**21 * 8 + 12 * 2**21 // 256 * 16


def test_a_loaded_room_is_not_replaced_by_what_was_heard_before(clap):
    clap.set(listen=INPUT).process(speech().audio)
    wait_until(children)
    assert clap.set(listen=OFF).status in BUSY
    clap.load_room(saved_room()).wait_for("Holding")
    assert_the_sound_goes_on(clap)


@needs_a_shell
def test_twenty_instances_that_do_not_listen_start_no_process(stand_in, tmp_path):
    stand_in(f"echo >>'{tmp_path}/starts'")
    with ExitStack() as stack:
        hosts = [stack.enter_context(Clap(44_100)) for _ in range(20)]
        for host in hosts:
            host.load_room(saved_room(0.2)).set(rt_factor=1.3).process(noise(0.05))
        hosts[0].set(listen=INPUT).process(noise(0.05))
        hosts[0].wait_for("Wrong rtrest")
    assert (tmp_path / "starts").read_text() == "\n"


def test_a_missing_rtrest(clap, without_rtrest):
    without_rtrest()
    clap.load_room(saved_room()).set(listen=INPUT).process(noise(0.1))
    clap.wait_for("rtrest is missing")
    assert_the_sound_goes_on(clap)


@needs_a_shell
@pytest.mark.parametrize(
    ("script", "status"),
    [
        ("echo \"No such command 'plugin'.\" >&2; exit 2", "Wrong rtrest"),
        ("echo rtrest-plugin 2; sleep 600", "Wrong rtrest"),
        ("echo A warning >&2; echo rtrest-plugin 1; printf 'rtrest-room 1 5'", "rtrest stopped"),
    ],
)
def test_an_rtrest_that_does_not_answer_as_it_should(clap, stand_in, script, status):
    stand_in(script)
    clap.load_room(saved_room()).set(listen=INPUT).process(noise(1))
    clap.wait_for(status)
    assert_the_sound_goes_on(clap)


def test_a_frozen_or_killed_child_is_named_and_can_be_restarted(clap):
    def listen_to(scene):
        clap.set(listen=OFF).process(noise(0.01))
        clap.set(listen=INPUT).process(scene.audio[: 8 * RATE])
        wait_until(lambda: clap.get("rt") == pytest.approx(scene.rt60_s, rel=0.25))
        return children()

    for child in (frozen := listen_to(speech(0.7))):
        child.suspend()
    clap.wait_for("rtrest is slow")
    assert clap.process(noise(2, 0.1))[-1].any()  # more than the pipe holds
    second = listen_to(speech(0.35))
    assert not {child.pid for child in frozen} & {child.pid for child in second}
    second[-1].kill()
    clap.wait_for("rtrest stopped")
    assert clap.process(noise(2, 0.1))[-1].any()


HOST = """
from tests.plugin.hosts import *

host = Clap()
host.set(listen=INPUT).process(np.zeros((RATE, 2)))
input()
"""


def test_not_even_a_frozen_child_outlives_a_killed_host():
    def is_alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    with subprocess.Popen([sys.executable, "-c", HOST], stdin=subprocess.PIPE, cwd=ROOT) as host:
        orphans = wait_until(lambda: children(host.pid))
        if sys.platform != "darwin":  # there, a child has only its pipes to go by
            orphans[-1].suspend()
        host.kill()
    wait_until(lambda: not any(map(is_alive, orphans)))
