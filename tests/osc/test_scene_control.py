"""ADM-OSC and head trackers on real ports, with a player that opens no device."""

import socket
import struct
import time
from contextlib import closing, contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
from pythonosc.osc_message_builder import build_msg
from scipy.spatial.transform import Rotation

from rtrest import Mixer
from rtrest.osc import adm, listener
from rtrest.osc.hub import Hub
from rtrest.playback.player import Player
from tests.osc.test_osc import bundle
from tests.rig import free_port, send, send_bytes
from tests.support import wait_until

# 40° left, 25° up and 15° to the right ear. A source ahead is then at −45.43° and −8.42°.
TURNED = (40.0, 25.0, 15.0)
W, X, Y, Z = 0.8999, 0.1931, -0.1581, 0.3576
HEAD = Rotation.from_quat([X, Y, Z, W])


@contextmanager
def serving(kind=None, start=True, **options):
    """Yields the player, the control port, and the tracker's port."""
    player = Player(Mixer(sources=32))
    with closing(Hub([], None, str(free_port()))) as hub:
        hub.serve_player(player, kind and f"{kind}:{free_port()}", **options)
        if start:
            hub.start()
        yield player, hub.control, hub.tracker_port


def tell(port, address, *arguments):
    """Send a message, and wait until it has been dealt with."""
    before = port.taken + port.dropped
    send(port.endpoint.port, address, *arguments)
    wait_until(lambda: port.taken + port.dropped > before)


def test_objects_and_the_listener_move_and_are_clamped():
    with serving() as (player, port, _):
        mixer = player.mixer
        for address, arguments, field, expected in [
            ("2/aed", (90, 10, 0.5), "position_m", (0, 0.985, 0.174)),
            ("2/dmax", (8.0,), "distance_m", 4),
            ("2/xyz", (0.5, 0.25, 0.0), "position_m", (2, -4, 0)),
            ("2/z", (7.0,), "position_m", (2, -4, 8)),
            ("2/azim", (-999.0,), "azimuth_deg", -180),
            ("2/dist", (float("inf"),), "distance_m", 8),
            ("2/dref", (0.25,), "nearest_m", 2),
            ("2/gain", (0.5,), "gain_db", -6.02),
            ("2/gain", (-1,), "gain_db", -120),
            ("[1-3]/mute", (5,), "muted", True),
            ("*/elev", (100,), "elevation_deg", 90),
        ]:
            tell(port, f"/adm/obj/{address}", *arguments)
            assert getattr(mixer.sources[1], field) == pytest.approx(expected, abs=0.01), address
        assert [source.muted for source in mixer.sources[:4]] == [True, True, True, False]
        tell(port, "/adm/lis/ypr", *TURNED)
        tell(port, "/adm/lis/xyz", 0.5, 0.25, 0.0)
        tell(port, "/adm/lis/roll", 0.0)
        assert (mixer.head, port.dropped) == ((40, 25, 0, (2, -4, 0)), 0)
        before = mixer.sources
        bad = [("33/azim", 1), ("0/azim", 1), ("1/azim", float("nan")), ("1/aed", 1), ("1/x", "a")]
        for address, argument in bad:
            tell(port, f"/adm/obj/{address}", argument)
        tell(port, "/rtrest/obj/1/play", "secret.wav")
        assert (mixer.sources, port.dropped) == (before, len(bad) + 1)


def test_a_message_with_no_argument_is_answered(inbox, monkeypatch):
    monkeypatch.setattr(adm, "REPLY_PORT", inbox.port)
    with serving() as (_, port, _):
        tell(port, "/adm/obj/3/aed", 90, 0, 0.5)
        tell(port, "/adm/obj/3/name", "é" * 200)
        for address in ("obj/3/xyz", "obj/3/name", "obj/*/mute", "lis/ypr"):
            tell(port, f"/adm/{address}")
        wait_until(lambda: len(inbox.messages) == 35)
    assert inbox.values("/adm/obj/3/xyz") == [pytest.approx([-0.5, 0, 0])]
    assert inbox.values("/adm/obj/3/name") == [["é" * 128]]
    assert (inbox.values("/adm/obj/32/mute"), inbox.values("/adm/lis/ypr")) == ([[0]], [[0, 0, 0]])


def test_a_bundle_skips_only_what_rtrest_does_not_have():
    show = [build_msg(f"/adm/obj/{n}/aed", [float(n), 0.0, 1.0]).dgram for n in range(1, 129)]
    others = build_msg("/adm/env/change", "act two").dgram, build_msg("/desk/scene", b"blob").dgram
    with serving() as (player, port, _):
        send_bytes(port.endpoint.port, bundle(*others, *show))
        wait_until(lambda: port.taken + port.dropped)
        tell(port, "/adm/env/change", "act three")
    assert [source.azimuth_deg for source in player.mixer.sources] == list(range(1, 33))
    assert port.dropped == 0


def test_dref_is_1_until_it_is_set_and_leaves_a_scene_alone(inbox, monkeypatch):
    monkeypatch.setattr(adm, "REPLY_PORT", inbox.port)
    with serving() as (player, port, _):
        player.mixer.place(2, distance_m=1)
        player.mixer.place(3, distance_m=1, nearest_m=0.3)
        for address, *values in [
            *(("1/dref",), ("1/dist", 0.2), ("1/dmax", 10.0), ("2/dref", 0.0), ("2/y", 0.2)),
            *(("3/azim", 10.0), ("4/dist", 0.2), ("5/xyz", 0.0, 0.2, 0.0)),
        ]:
            tell(port, f"/adm/obj/{address}", *values)
    assert [source.nearest_m for source in player.mixer.sources[:5]] == [10, 0, 0, 0.3, 2]
    assert wait_until(lambda: inbox.values("/adm/obj/1/dref")) == [[1]]


def test_far_places_keep_their_direction_and_the_listener_walks_as_far_as_dmax(inbox, monkeypatch):
    monkeypatch.setattr(adm, "REPLY_PORT", inbox.port)
    with serving() as (player, port, _):
        player.mixer.place(0, position_m=(9, 3, 0))
        player.mixer.turn_head(position_m=(3, -6, 0))
        tell(port, "/adm/obj/1/xyz")
        tell(port, "/adm/lis/xyz")
        tell(port, "/adm/lis/xyz", 0.0, 0.5, 0.0)
        tell(port, "/adm/obj/1/dmax", 30.0)
        assert player.mixer.sources[0].position_m == pytest.approx((9, 3, 0))
        assert player.mixer.head.position_m == (15, 0, 0)
        wait_until(lambda: len(inbox.messages) == 2)
    assert inbox.values("/adm/obj/1/xyz") == [pytest.approx([-1 / 3, 1, 0])]
    assert inbox.values("/adm/lis/xyz") == [pytest.approx([1, 0.5, 0])]


def test_32_sources_and_a_tracker_lose_nothing_and_the_newest_value_wins():
    """Two seconds' worth of updates are sent, each as soon as the last has been accepted."""
    with serving() as (player, port, _), socket.socket(type=socket.SOCK_DGRAM) as udp:
        for step in range(1, 101):
            for number in range(1, 33):
                udp.sendto(build_msg(f"/adm/obj/{number}/aed", [step, 0, 1]).dgram, port.endpoint)
            for _ in range(5):
                udp.sendto(build_msg("/adm/lis/ypr", [step, 0, 0]).dgram, port.endpoint)
            while port.taken + port.dropped < 37 * step:
                time.sleep(0.001)
    assert port.dropped == 0
    assert (
        {source.azimuth_deg for source in player.mixer.sources} == {player.mixer.head[0]} == {100}
    )


def test_a_mute_gets_through_a_flood():
    wild = [build_msg(f"/adm/*/*{n}*/" + "*{,}" * 6 + "?", [0.0]).dgram for n in range(70)]
    with serving() as (player, port, _):
        for _ in range(100):
            send_bytes(port.endpoint.port, bundle(*wild))
            for _ in range(20):
                send(port.endpoint.port, "/adm/obj/*/name", "a")
            wait_until(lambda: port.taken + port.dropped)
            if port.dropped > 50:
                break
        send(port.endpoint.port, "/adm/obj/*/mute", 1)
        send(port.endpoint.port, "/rtrest/play/mute", 1)
        wait_until(lambda: player.mixer.muted and player.mixer.sources[31].muted)
    assert port.dropped > 50


def test_the_work_on_wildcards_is_bounded(monkeypatch):
    """Each of these patterns is new, and the fake clock charges 6 ms for it."""
    tried, real = [], listener.patterns.fitting
    monkeypatch.setattr(listener.patterns, "fitting", lambda *both: tried.append(1) or real(*both))
    clock = SimpleNamespace(monotonic=time.monotonic, thread_time=lambda: 0.006 * len(tried))
    monkeypatch.setattr(listener, "time", clock)
    slow = "/*/*/" + "*{,}" * 6
    with serving(start=False) as (_, port, _):
        for packet in range(10):
            messages = (build_msg(f"{slow}/{{x,{packet}{n}}}", [0.0]).dgram for n in range(70))
            send_bytes(port.endpoint.port, bundle(*messages))
        port.start()
        wait_until(lambda: port.taken + port.dropped == 10)
    assert (port.dropped, 0 < len(tried) <= 40) == (10, True)


def test_what_the_system_dropped_is_counted():
    with serving(start=False) as (_, port, _):
        port._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        for _ in range(200):
            send(port.endpoint.port, "/adm/lis/yaw", 1.0)
        if listener.sys.platform != "linux":
            pytest.skip("only Linux tells")
        port.start()
        wait_until(lambda: port.taken + port.dropped == 200)
        assert f"{port.lost} of them by the system" in port.describe()


@pytest.mark.parametrize(
    ("kind", "messages"),
    [
        ("adm", [("/adm/lis/ypr", *TURNED)]),
        ("iem", [("/SceneRotator/quaternions", W, -X, -Y, -Z)]),
        ("iem", [("/SceneRotator/ypr", *HEAD.inv().as_euler("ZYX", degrees=True).tolist())]),
        ("sparta", [("/ypr", 40, -25, 15)]),
        ("sparta", [("/yaw", 40), ("/pitch", -25), ("/roll", 15)]),
        ("sparta", [("/ypr", 400, -25, -705)]),
        ("sparta", [("/quaternion", W, -X, -Y, -Z)]),  # nvsonic's preset for the Rotator
        ("sparta", [("/qx", -X), ("/qy", -Y), ("/qz", -Z), ("/qw", W)]),
        ("iem", [(f"/SceneRotator/q{n}", x) for n, x in zip("wxyz", (-W, X, Y, Z), strict=True)]),
        ("headitude", [("/SceneRotator/ypr", 40, -25, 15)]),
        ("phone", [("/nxosc/quaternion", 0, 0, 0, 1), ("/nxosc/quaternion", -Y, Z, -X, W)]),
        ("phone", [("/gyrosc/quat", 1, 0, 0, 0), ("/gyrosc/quat", W, X, Y, Z)]),
        ("phone", [("/gamerotationvector", 0, 0, 0, 1), ("/gamerotationvector", X, Y, Z, W)]),
    ],
)
def test_each_tracker_gives_the_test_rotation(kind, messages):
    with serving(kind) as (player, _, port):
        for message in messages:
            tell(port, *message)
        assert player.tracker._left[:3] == pytest.approx(TURNED, abs=0.02)
        tell(port, messages[0][0], *[float("nan")] * (len(messages[0]) - 1))
        assert port.dropped == 1


def test_a_quaternions_parts_count_once_they_fit_together():
    with serving("iem") as (player, _, port):
        for name, part in zip("wxyz", (1, 0, 0, 0), strict=True):
            tell(port, f"/SceneRotator/q{name}", part)
        tell(port, "/SceneRotator/qz", -(0.5**0.5))
        assert player.mixer.head.yaw_deg == 0
        tell(port, "/SceneRotator/qw", 0.5**0.5)  # the other two have not changed
        wait_until(lambda: player.mixer.head.yaw_deg)
        assert player.mixer.head.yaw_deg == pytest.approx(90)


def test_a_calibration_over_osc_corrects_headitude_sent_to_iems_kind():
    with serving("iem") as (player, control, port):
        tell(port, "/SceneRotator/ypr", 0, 0, 0)
        tell(control, "/rtrest/tracker/calibrate")
        for angles_deg in ((45, 0, 0), (45, 30, 0), (40, -25, 15)):
            tell(port, "/SceneRotator/ypr", *angles_deg)
        assert player.tracker._left[:3] == pytest.approx(TURNED)


def test_opentrack_and_centring():
    with serving("opentrack") as (player, control, port):
        assert "No tracker has been heard" in player.status().notices[0]
        send_bytes(port.endpoint.port, struct.pack("<6d", 10, 0, -20, -40, 25, -15))
        wait_until(lambda: port.taken)
        assert np.hstack(player.tracker._left) == pytest.approx([*TURNED, 0.2, 0.1, 0])
        tell(control, "/rtrest/tracker/centre")
        ahead_cm, left_cm, up_cm = HEAD.apply([50, 0, 0]) + np.array([20, 10, 0])
        send_bytes(port.endpoint.port, struct.pack("<6d", left_cm, up_cm, -ahead_cm, -40, 25, -15))
        wait_until(lambda: port.taken == 2)
        assert np.hstack(player.tracker._left) == pytest.approx([0, 0, 0, 0.5, 0, 0], abs=1e-3)
