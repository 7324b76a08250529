"""The dialog that leads the wearer through a head tracker's calibration."""

from PyQt6.QtCore import QTimer
from PyQt6.QtWidgets import QDialog, QWidget

from rtrest.gui.widgets import parts
from rtrest.gui.widgets.parts import STRETCH
from rtrest.playback.tracker import SILENT, WAITING, Tracker
from rtrest.playback.tracker_gestures import NOD, PROMPTS, TILT, TURN
from rtrest.reverb.mixer import Mixer

LOOK_AHEAD = "Look straight ahead, and press Start. You will then turn left, and nod."
CALIBRATED = "The calibration is stored. Move your head, and see whether the angles follow."
HEADINGS = {TURN: "2. Turn left", NOD: "3. Nod", TILT: "Calibrated. To check the roll, tilt right"}
SIDES = (("left", "right"), ("up", "down"), ("tilted right", "tilted left"))
REFRESH_MS = 50


class TrackerGuide(QDialog):
    """Shows the step that the tracker awaits. The tracker itself notices each movement."""

    def __init__(self, parent: QWidget, tracker: Tracker, mixer: Mixer) -> None:
        super().__init__(parent)
        self._tracker, self._mixer, self._has_started = tracker, mixer, False
        self.setWindowTitle("Calibrate the head tracker")
        self.setMinimumWidth(520)
        self.heading, self.words = parts.text(points=17, lines=1), parts.text(points=11, lines=3)
        self.angles = parts.named(parts.text(lines=1), "The head's angles")
        self.start = parts.button("Start", self._start, primary=True)
        buttons = parts.row(STRETCH, parts.button("Close", self.reject), self.start)
        self.start.setDefault(True)
        self.setLayout(layout := parts.column(self.heading, self.words, self.angles, buttons))
        layout.setContentsMargins(*[2 * parts.GAP_PX] * 4)
        timer = QTimer(self)
        timer.timeout.connect(self.refresh)
        timer.start(REFRESH_MS)
        self.finished.connect(tracker.stop_calibrating)
        self.finished.connect(self.deleteLater)
        self.refresh()

    def refresh(self) -> None:
        tracker = self._tracker
        is_heard = tracker.state not in (WAITING, SILENT)
        self._has_started |= (step := tracker.step) is not None
        if not is_heard or tracker.has_given_up:
            heading, words = "Not calibrated" if is_heard else "No tracker", tracker.notice or ""
        elif step:
            heading, words = HEADINGS[step], PROMPTS[step]
        elif self._has_started:
            heading, words = "Done", CALIBRATED
        else:
            heading, words = "1. Look ahead", LOOK_AHEAD
        self.heading.setText(heading)
        self.words.setText(words)
        self.start.setEnabled(is_heard)
        self.start.setText("Start again" if self._has_started else "Start")
        angles = zip(self._mixer.head[:3], SIDES, strict=True)
        self.angles.setText(", ".join(f"{abs(d):.0f}° {side[d < -0.5]}" for d, side in angles))

    def _start(self) -> None:
        self._tracker.calibrate()
        self.refresh()
