"""Turns a head tracker's reports, which `osc.trackers` decodes, into the mixer's head pose.

A tracker's zero direction is arbitrary, and centring corrects that. Its axes and signs are
corrected by a calibration, which `tracker_gestures` learns.
"""

import math
import threading
import time

from rtrest.playback import tracker_calibration
from rtrest.playback.tracker_calibration import NO_ROTATION, Convention, rotated
from rtrest.playback.tracker_gestures import PROMPTS, TILT, Gestures
from rtrest.reverb.mixer import Mixer
from rtrest.reverb.source import Pose, Quaternion, Vector, inverse, quaternion

ORIGIN: Vector = (0.0, 0.0, 0.0)
# The timeout for reports, and the duration of the glide back to the front.
SILENT_S, RETURN_S = 1.0, 1.0
# How long a calibration waits for a movement, so that a later one is not mistaken for it.
STEP_S, TILT_S = 30.0, 8.0
WAITING, TRACKING, SILENT, CALIBRATING = "waiting", "tracking", "silent", "calibrating"
GIVEN_UP = "The tracker's calibration saw no turn and nod, and has changed nothing; start it again."


class Tracker:
    """Turns the mixer's head. One thread reports and ticks; any other may centre or calibrate.

    `kind` names the stored calibration, and `where` is the address shown in messages. `finds_ahead`
    centres on the first report, for a sender whose zero direction is arbitrary. `inverted` turns
    round a sender's usual direction; a calibration learns the direction by itself.
    """

    def __init__(
        self, mixer: Mixer, kind: str, where: str, finds_ahead: bool = False, inverted: bool = False
    ) -> None:
        self._mixer, self._kind, self._where, self._inverted = mixer, kind, where, inverted
        self._calibration = tracker_calibration.load(kind, inverted)
        self._ahead = None if finds_ahead or self._calibration else NO_ROTATION
        self._origin_m = ORIGIN
        self._latest: tuple[Quaternion, Vector] | None = None
        self._convention = Convention()  # that of the latest report
        self._reported_s, self._step_ends_s = -math.inf, math.inf
        self._left: Pose | None = mixer.head  # the pose that the last report gave
        self._gestures: Gestures | None = None
        self._is_silent = self.has_given_up = False  # the latter is of the latest calibration
        self._lock = threading.RLock()

    @property
    def step(self) -> str | None:
        """The movement that a calibration awaits: `turn`, `nod`, or the optional `tilt`."""
        return gestures.step if (gestures := self._gestures) else None

    @property
    def state(self) -> str:
        """`waiting` for the first report, `tracking`, `silent` or `calibrating`."""
        if self._latest is None:
            return WAITING
        return SILENT if self._is_silent else TRACKING if self.step in (None, TILT) else CALIBRATING

    @property
    def notice(self) -> str | None:
        """A message for the user, or None while tracking works."""
        if self._latest is None:
            return f"No tracker has been heard on {self._where} yet."
        if self._is_silent:
            return f"The tracker on {self._where} is silent, so the scene faces the front."
        if (step := self.step) == TILT:
            return f"The tracker is calibrated. One more movement checks its roll. {PROMPTS[step]}"
        if step:
            return f"Calibrating the tracker. {PROMPTS[step]}"
        return GIVEN_UP if self.has_given_up else None

    def report(
        self,
        rotation: Quaternion,
        position_m: Vector | None = None,
        convention: Convention = Convention(),  # noqa: B008 - it is immutable
    ) -> None:
        """Take the tracker's rotation as a unit quaternion, and its position if it knows one."""
        if self._inverted:
            usual = convention.usual
            convention = convention._replace(usual=usual._replace(inverted=not usual.inverted))
        with self._lock:
            self._latest, self._convention = (rotation, position_m or ORIGIN), convention
            self._reported_s, self._is_silent = time.monotonic(), False
            if self._ahead is None:
                self._ahead, self._origin_m = self._latest
            if self._gestures:
                self._learn(self._gestures, rotation)
            calibration = self._calibration or convention.usual
            if position_m:
                # The position is in the sender's axes, from which ahead may be turned away.
                facing = quaternion(*calibration.head_angles_deg(NO_ROTATION, self._ahead))
                x, y, z = (now - zero for now, zero in zip(position_m, self._origin_m, strict=True))
                position_m = rotated(inverse(facing), (x, y, z))
            angles_deg = calibration.head_angles_deg(self._ahead, rotation)
            self._mixer.turn_head(*angles_deg, position_m=position_m)
            self._left = self._mixer.head

    def centre(self) -> None:
        """Take the way that the head faces now as ahead."""
        with self._lock:
            self._ahead = None
            if self._latest and not self._is_silent:
                self._ahead, self._origin_m = self._latest
                self._mixer.turn_head(0, 0, 0, position_m=ORIGIN)
                self._left = self._mixer.head

    def calibrate(self) -> None:
        """Take the current pose as ahead, and learn the axes from a turn to the left and a nod."""
        with self._lock:
            self.centre()
            self._gestures, self._step_ends_s, self.has_given_up = Gestures(), math.inf, False
            if self._ahead:
                self._learn(self._gestures, self._ahead)

    def stop_calibrating(self) -> None:
        """Await no more movements. What has been learned already is kept."""
        with self._lock:
            self._gestures, self.has_given_up = None, False

    def tick(self) -> None:
        """Glide back to the front if the reports have stopped. Call it every 20 ms or so."""
        with self._lock:
            late_s = time.monotonic() - self._reported_s - SILENT_S
            if self._latest is None or late_s < 0 or self._left is None:
                return
            self._is_silent = True
            kept = (1 + math.cos(math.pi * min(late_s / RETURN_S, 1))) / 2
            x, y, z = (kept * part for part in self._left.position_m)
            self._mixer.turn_head(*(kept * angle for angle in self._left[:3]), position_m=(x, y, z))
            if not kept:  # from here on, others may turn the head
                self._left = None

    def _learn(self, gestures: Gestures, rotation: Quaternion) -> None:
        step, learned, now_s = gestures.step, gestures.calibration, time.monotonic()
        if now_s > self._step_ends_s:
            self._gestures, self.has_given_up = None, learned is None
            return
        gestures.watch(rotation, self._convention)
        if gestures.step != step or self._step_ends_s == math.inf:
            self._step_ends_s = now_s + (TILT_S if gestures.step == TILT else STEP_S)
        if gestures.calibration and gestures.calibration != learned:
            self._calibration = gestures.calibration
            tracker_calibration.store(self._kind, self._calibration)
        if gestures.step is None:
            self._gestures = None
