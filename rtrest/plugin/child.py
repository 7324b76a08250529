"""The plug-in's child process: a `Headset` whose source is the pipe, and whose view is too."""

import itertools
import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from operator import itemgetter

import numpy as np

from rtrest.blind.answer.estimate import OPEN
from rtrest.blind.answer.wording import WARNINGS
from rtrest.blind.capture.ring import Capture
from rtrest.core.audio import Floats
from rtrest.live.headset import Headset
from rtrest.live.snapshot import Snapshot
from rtrest.live.sources.source import Source
from rtrest.plugin.pipe import Pipe, Take
from rtrest.plugin.room_text import room_text
from rtrest.reverb.room import Room

STEP_S = 0.32  # the audio that the worker gets at a time
REFRESH_S = 0.25
# A room takes a good part of a second to make. Unless the RT has changed audibly, the next one
# waits so many times as long.
PAUSE_IN_COSTS, AUDIBLE_CHANGE = 15, 0.05
STARTING = "rtrest is starting, which takes a minute the first time. No audio is lost."
SILENT_INPUT = "The input is silent; play the take."
SILENT_SIDE_CHAIN = "The side-chain is silent; connect the headset to it."
USUAL_IN_A_HOST = WARNINGS["identical"], WARNINGS["gone_dead"]  # a mono track; a stopped one


class HostSource(Source):
    """The audio of one take. With four channels, the last two are the leak's reference."""

    name = "the plug-in"

    def __init__(self, take: Take) -> None:
        self.sample_rate = take.sample_rate
        self.reference = _OwnOutput(take.sample_rate) if take.channels == 4 else None
        self._has_sounded = False

    def start(self, capture: Capture) -> None:
        self._capture = capture

    def stop(self) -> None:
        pass

    def feed(self, block: Floats) -> None:
        self._has_sounded |= bool(block[:, :2].any())
        self._capture.feed(np.ascontiguousarray(block[:, :2]))
        if isinstance(self.reference, _OwnOutput):
            self.reference.blocks.append(block[:, 2:])

    def finish(self) -> None:
        self._capture.close_event()
        self.finished = True

    def problem(self) -> str | None:
        if self._has_sounded:
            return None
        return SILENT_SIDE_CHAIN if self.reference else SILENT_INPUT


class _OwnOutput:
    def __init__(self, sample_rate: int) -> None:
        self.sample_rate = sample_rate
        self.blocks: list[Floats] = []

    def pull(self) -> Floats:
        blocks, self.blocks = self.blocks, []
        return np.concatenate([np.zeros((0, 2), np.float32), *blocks])


class Child:
    """Listens to each take in the pipe, and sends its status and its rooms back."""

    def __init__(self, pipe: Pipe, default_wet_db: float) -> None:
        self._pipe, self._default_wet_db = pipe, default_wet_db
        self._words = STARTING
        # The snapshot whose room is to be played. Until there is one, the plug-in keeps its own.
        self._followed: Snapshot | None = None
        self._sent: list[Room | None] = []  # the last room, once one has been sent
        self._due_s = 0.0
        self._sending = threading.Lock()

    def run(self) -> None:
        """Serve until the input ends. It takes over the process."""
        threading.excepthook = lambda _: os._exit(1)  # so that the plug-in tells of the failure
        for job in (self._send_status, self._send_room):
            threading.Thread(target=_repeat, args=(job,), daemon=True).start()
        for take, packets in itertools.groupby(self._pipe.packets(), itemgetter(0)):
            has_place = False
            for snapshot in _listen(take, (block for _, block in packets)):
                estimate, self._words = snapshot.estimate, _status(snapshot)
                has_place |= estimate.rt60_s is not None or estimate.space == OPEN
                if has_place:
                    self._followed = snapshot
        self._send_room(is_last=True)
        self._send_status()
        self._pipe.send("done")

    def _send_status(self) -> None:
        self._pipe.send(f"status {self._words}")

    def _send_room(self, is_last: bool = False) -> None:
        with self._sending:
            if (snapshot := self._followed) is None:
                return
            start_s, room = time.thread_time(), Room.of(estimate := snapshot.estimate)
            if is_last or self._is_due(room):
                rate, wet_db = snapshot.sample_rate, self._default_wet_db
                self._pipe.send(room_text(room, estimate, rate, wet_db) if room else "dry")
                self._sent = [room]
                self._due_s = time.monotonic() + PAUSE_IN_COSTS * (time.thread_time() - start_s)

    def _is_due(self, room: Room | None) -> bool:
        if not (room and self._sent and (sent := self._sent[0])):
            return self._sent != [room]
        is_audible = abs(room.rt60_s / sent.rt60_s - 1) > AUDIBLE_CHANGE
        return is_audible or (time.monotonic() > self._due_s and not room.sounds_like(sent))


def _listen(take: Take, blocks: Iterable[Floats]) -> Iterator[Snapshot]:
    """Yield a snapshot after each step of a take, and one at its end."""
    with Headset(source := HostSource(take), interactive=False) as headset:
        # The worker feeds itself, step by step. So however fast a bounce is, the worker is never
        # late, and the reference stays in line with the input.
        for block in _joined(blocks, round(STEP_S * take.sample_rate)):
            headset.service.while_paused(partial(source.feed, block)).result()
            yield headset.service.snapshot
        headset.service.while_paused(source.finish).result()
    yield headset.service.snapshot


def _repeat(job: Callable[[], None]) -> None:
    while True:
        job()
        time.sleep(REFRESH_S)


def _joined(blocks: Iterable[Floats], frames: int) -> Iterator[Floats]:
    """Yield the blocks joined to at least so many frames, and then the rest."""
    waiting, count = [], 0
    for block in blocks:
        waiting.append(block)
        if (count := count + len(block)) >= frames:
            yield np.concatenate(waiting)
            waiting, count = [], 0
    if waiting:
        yield np.concatenate(waiting)


def _status(snapshot: Snapshot) -> str:
    """Return why there is no estimate, or what is wrong with it, or else what is heard."""
    warnings = [one for one in snapshot.warnings if one not in USUAL_IN_A_HOST]
    trouble = snapshot.problem or snapshot.estimate.message or " ".join(warnings)
    return trouble or ("" if snapshot.finished else f"Hearing {snapshot.hearing}.")
