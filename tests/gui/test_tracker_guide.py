"""The panel's guide to a tracker's calibration."""

import pytest

from rtrest.gui.play.tracker_guide import TrackerGuide
from rtrest.osc.trackers import HEAD_ANGLES
from rtrest.playback import tracker
from rtrest.reverb.source import quaternion


def test_the_guide_leads_through_each_movement(open_panel):
    panel = open_panel(page="Play")
    page, player = panel.window.play, panel.service.player
    page.refresh()
    assert not page.calibrate.isEnabled()
    player.tracker = tracker.Tracker(player.mixer, "adm", "port 1")
    page.refresh()
    page.calibrate.click()
    guide = page.findChild(TrackerGuide)
    assert ("port 1" in guide.words.text(), guide.start.isEnabled()) == (True, False)

    def look(*angles_deg):
        """This sender has every sign wrong."""
        player.tracker.report(quaternion(*(-deg for deg in angles_deg)), None, HEAD_ANGLES)
        guide.refresh()
        return guide.heading.text()

    assert look(0, 0, 0) == "1. Look ahead"
    guide.start.click()
    assert [look(10, 0, 0), look(45, 0, 0)] == ["2. Turn left", "3. Nod"]
    assert look(45, -30, 0).startswith("Calibrated")
    assert [look(45, 0, 25), look(-20, 10, 5)] == ["Done"] * 2
    assert guide.angles.text() == "20° right, 10° up, 5° tilted right"
    look(0, 0, 0)
    guide.start.click()
    guide.reject()
    player.tracker.report(quaternion(-40, 0, 0))
    assert (player.tracker.state, player.mixer.head.yaw_deg) == ("tracking", pytest.approx(40))
