"""The plug-in's child process: a `Headset` whose source is the pipe, and whose view is too."""

import itertools
import math
import threading
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from operator import itemgetter

import numpy as np

from rtrest.blind.answer.estimate import OPEN, Estimate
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
REPORT_S = 0.5
# A room takes a good part of a second to make. Unless the RT has changed audibly, the next one
# waits so many times as long.
PAUSE_IN_COSTS, AUDIBLE_CHANGE = 15, 0.05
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
        self._words = ""
        self._maker = ThreadPoolExecutor(1, "rtrest plug-in's rooms")
        self._making: Future | None = None
        self._due_s = -math.inf
        self._room: Room | None = None  # the last that was sent
        self._follows = False  # until a take tells of a place, the plug-in keeps its own room

    def run(self) -> None:
        threading.Thread(target=self._keep_reporting, daemon=True).start()
        for take, packets in itertools.groupby(self._pipe.packets(), itemgetter(0)):
            self._listen(take, (block for _, block in packets))
        self._report()
        self._pipe.send("done")

    def _listen(self, take: Take, blocks: Iterable[Floats]) -> None:
        source, self._follows = HostSource(take), False
        with Headset(source, interactive=False) as headset:
            service = headset.service
            # The worker feeds itself, step by step. So however fast a bounce is, it is never
            # late, and the reference stays in line with the input.
            for block in _joined(blocks, round(STEP_S * take.sample_rate)):
                service.while_paused(lambda block=block: source.feed(block)).result()  # type: ignore[misc]
                self._show(service.snapshot, is_last=False)
            service.while_paused(source.finish).result()
        self._show(service.snapshot, is_last=True)

    def _show(self, snapshot: Snapshot, is_last: bool) -> None:
        self._words = _status(snapshot)
        estimate = snapshot.estimate
        self._follows |= estimate.rt60_s is not None or estimate.space == OPEN
        if self._making and (is_last or self._making.done()):
            self._making.result()
            self._making = None
        if self._follows and not self._making and (is_last or self._is_due(Room.of(estimate))):
            self._making = self._maker.submit(self._send_room, estimate, snapshot.sample_rate)
            if is_last:
                self._making.result()

    def _is_due(self, room: Room | None) -> bool:
        if room is None or self._room is None:
            return room != self._room
        is_audible = abs(room.rt60_s / self._room.rt60_s - 1) > AUDIBLE_CHANGE
        return is_audible or (time.monotonic() > self._due_s and not room.sounds_like(self._room))

    def _send_room(self, estimate: Estimate, sample_rate: int) -> None:
        start_s, room = time.thread_time(), Room.of(estimate)
        text = room_text(room, estimate, sample_rate, self._default_wet_db) if room else "dry"
        self._pipe.send(text)
        self._room = room
        self._due_s = time.monotonic() + PAUSE_IN_COSTS * (time.thread_time() - start_s)

    def _keep_reporting(self) -> None:
        while True:
            self._report()
            time.sleep(REPORT_S)

    def _report(self) -> None:
        self._pipe.send(f"status {self._words}")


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
