"""A tracker's calibration against simulated senders of every convention, and its silence."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rtrest import Mixer
from rtrest.osc.trackers import HEAD_ANGLES, SCENE_TURN, SENSOR
from rtrest.playback import tracker
from rtrest.playback.tracker_calibration import Convention, calibration_path
from rtrest.reverb.source import quaternion

TURNED = (40.0, 25.0, 15.0)
AHEAD, TILT = (0, 0, 0), [(0, 0, 0), (0, 0, 25)]
NOD_TURNED = [AHEAD, (20, 0, 0), (45, 0, 0), (45, -12, 0), (45, -30, 0)]
NOD_AHEAD = [AHEAD, (35, 0, 0), (70, 0, 0), (30, 0, 0), AHEAD, (0, -30, 0)]


def head(angles_deg):
    return Rotation.from_euler("ZYX", np.multiply(angles_deg, (1, -1, 1)), degrees=True)


def quaternions(world, sits, inverted):
    def send(angles_deg):
        rotation = world * head(angles_deg) * sits
        return tuple(np.roll((rotation.inv() if inverted else rotation).as_quat(), 1).tolist())

    return send


def calibrated(send, convention, poses, **options):
    """Return the angles for TURNED after the poses, in a later run."""
    first = tracker.Tracker(Mixer(), "sparta", "here", **options)
    first.calibrate()
    for pose in poses:
        first.report(send(pose), None, convention)
    assert first.state == "tracking"
    later = tracker.Tracker(mixer := Mixer(), "sparta", "here", **options)
    for pose in (AHEAD, TURNED):
        later.report(send(pose), None, convention)
    return mixer.head[:3]


@pytest.mark.parametrize("inverted", [False, True])
@pytest.mark.parametrize("convention", [Convention(), Convention(SCENE_TURN)])
def test_a_turn_and_a_nod_tell_any_order_and_sign_of_a_quaternions_axes(convention, inverted):
    for axes in Rotation.create_group("O"):
        send = quaternions(axes.inv(), axes, inverted)
        assert calibrated(send, convention, NOD_TURNED) == pytest.approx(TURNED)


@pytest.mark.parametrize("option", [False, True])
@pytest.mark.parametrize("inverted", [False, True])
def test_the_direction_is_learned_from_a_nod_straight_ahead_too(inverted, option):
    right_up_back = Rotation.from_matrix([[0, 0, -1], [-1, 0, 0], [0, 1, 0]])
    for axes in (Rotation.identity(), right_up_back):
        send = quaternions(axes.inv(), axes, inverted)
        found = calibrated(send, Convention(), NOD_AHEAD, inverted=option)
        assert found == pytest.approx(TURNED)


@pytest.mark.parametrize("signs", list(itertools.product((1, -1), repeat=3)))
def test_the_sign_of_each_angle_is_learned(signs):
    def send(angles_deg):
        return quaternion(*np.multiply(angles_deg, signs).tolist())

    for poses in (NOD_TURNED, NOD_AHEAD):
        assert calibrated(send, HEAD_ANGLES, poses) == pytest.approx((40, 25, 15 * signs[2]))
        assert calibrated(send, HEAD_ANGLES, poses + TILT) == pytest.approx(TURNED)


@pytest.mark.parametrize("seed", range(10))
def test_a_tilt_settles_a_tracker_that_sits_anyhow_on_an_unsteady_head(seed):
    rng = np.random.default_rng(seed)
    world, sits = Rotation.from_quat(rng.standard_normal((2, 4)))
    keys = np.array([AHEAD, (50, 0, 0), (50, -30, 0), (50, 0, 0), (50, 0, 25)])
    path = np.concatenate([np.linspace(a, b, 30) for a, b in itertools.pairwise(keys)])
    path[1:] += rng.normal(0, 0.5, path[1:].shape)
    found = calibrated(quaternions(world, sits, seed % 2), Convention(), path)
    assert found == pytest.approx(TURNED, abs=4)


def test_a_calibration_that_sees_no_nod_gives_up_and_a_late_tilt_is_only_a_tilt(monkeypatch):
    now_s = 0.0
    monkeypatch.setattr(tracker, "time", SimpleNamespace(monotonic=lambda: now_s))
    one = tracker.Tracker(mixer := Mixer(), "adm", "here")
    for poses, late, notice in (
        (NOD_TURNED[:3], (45, 30, 0), tracker.GIVEN_UP),
        (NOD_TURNED, (0, 0, -30), None),
    ):
        one.report(quaternion(*AHEAD))
        one.calibrate()
        for pose in poses:
            one.report(quaternion(*pose))
        now_s += 31
        one.report(quaternion(*late))
        assert (mixer.head[:3], one.notice) == (pytest.approx(late, abs=1e-6), notice)


@pytest.mark.parametrize("option", [False, True])
@pytest.mark.parametrize("kind", ["iem", "sparta"])
def test_a_mounting_stored_alone_still_works_beside_a_new_calibration(kind, option, config_folder):
    sits = Rotation.from_euler("ZX", [90, 20], degrees=True)
    config_folder.mkdir(parents=True)
    mounting = np.roll(sits.as_quat(), 1).tolist()
    calibration_path().write_text(f"format_version = 1\nadm = {mounting}\n{kind} = {mounting}\n")
    other = tracker.Tracker(Mixer(), "adm", "here")
    other.calibrate()
    for pose in NOD_TURNED:
        other.report(quaternion(*pose))
    assert "[adm]" in calibration_path().read_text()
    one = tracker.Tracker(mixer := Mixer(), kind, "here", inverted=option)
    for pose in (AHEAD, TURNED):
        one.report(quaternions(Rotation.identity(), sits, (kind == "iem") != option)(pose))
    assert mixer.head[:3] == pytest.approx(TURNED)


@pytest.mark.parametrize("seed", range(5))
def test_a_nod_tells_how_a_phone_sits_and_that_is_stored(seed):
    rng = np.random.default_rng(seed)
    sits = Rotation.from_quat(rng.standard_normal(4))
    compass = Rotation.from_euler("z", rng.uniform(-180, 180), degrees=True)

    def report(one, *angles_deg):
        head = Rotation.from_quat(np.roll(quaternion(*angles_deg), -1))
        one.report(tuple(np.roll((compass * head * sits).as_quat(), 1).tolist()), None, SENSOR)

    first = tracker.Tracker(mixer := Mixer(), "phone", "here", finds_ahead=True)
    report(first, 0, 0, 0)
    first.calibrate()
    report(first, 50, 0, 0)  # a turn is no nod
    assert first.state == "calibrating"
    report(first, 0, -30, 0)
    later = tracker.Tracker(mixer, "phone", "here", finds_ahead=True)
    report(later, 0, 0, 0)
    for one in (first, later):
        report(one, *TURNED)
        assert mixer.head[:3] == pytest.approx(TURNED)


def test_a_calibration_is_stored_in_place_of_an_unreadable_one(config_folder):
    config_folder.mkdir(parents=True)
    calibration_path().write_text("iem = [1, 0")
    first = tracker.Tracker(mixer := Mixer(), "phone", "here")
    first.report(quaternion(0, 0, 0), None, SENSOR)
    first.calibrate()
    first.report(quaternion(0, 0, 30), None, SENSOR)  # this tracker takes a nod for a roll
    later = tracker.Tracker(mixer, "phone", "here")
    later.report(quaternion(0, 0, 0))
    later.report(quaternion(0, 0, 20))
    assert mixer.head[:3] == pytest.approx((0, -20, 0), abs=1e-6)
    assert (config_folder / "trackers.unread-1.toml").read_text() == "iem = [1, 0"


def test_a_silent_tracker_is_reported_and_the_scene_glides_to_the_front(monkeypatch):
    now_s, yaws_deg = 0.0, []
    monkeypatch.setattr(tracker, "time", SimpleNamespace(monotonic=lambda: now_s))
    one = tracker.Tracker(mixer := Mixer(), "adm", "port 1")
    one.report(quaternion(*TURNED))
    for now_s in np.arange(0, 2.2, 0.02):  # noqa: B007
        one.tick()
        yaws_deg.append(mixer.head.yaw_deg)
    assert (yaws_deg[45], yaws_deg[-1]) == pytest.approx((40, 0))
    assert np.abs(np.diff(yaws_deg)).max() < 2
    assert "port 1 is silent" in one.notice
    one.report(quaternion(*TURNED))
    assert (one.state, one.notice) == ("tracking", None)
