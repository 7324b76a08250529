"""The panel's table of rooms: an output of the service that follows the estimate, and its edits.

`blind.answer.rooms` finds the rooms, and `room_store` keeps the rows in their file.
"""

import re
import threading
import uuid
from collections.abc import Collection
from dataclasses import fields, replace
from datetime import datetime, timedelta
from pathlib import Path

from rtrest.blind.answer.rooms import RoomFinder, Stay, join
from rtrest.errors import UsageError, check_range
from rtrest.live.sinks.room_store import Edit, RoomStore
from rtrest.live.snapshot import Snapshot
from rtrest.report.requirements import check_volume

# The fields that come from the estimate. What the user has typed is never overwritten.
FIGURES = {field.name for field in fields(Stay)} - {"id", "name", "clock", "volume_m3"}
MAX_UNDOS = 100

RowId = str | None


class RoomTable:
    """Keeps a row for each room that is heard, and lets any thread edit the rows.

    Raises `ValueError` or `OSError` if the file cannot be read.
    """

    def __init__(self, path: Path | None = None) -> None:
        self._store, self._lock = RoomStore(path), threading.RLock()
        self._finder, self._run = RoomFinder(), (0, 0)
        self.present: RowId = None  # the row that follows the estimate
        # Once this room's row has been marked, joined or removed, no new row is started for it.
        self._has_stopped_following = False
        self._since_s = 0.0  # earlier rows already cover the present room up to this time
        self._named: set[RowId] = set()  # edited by the user, and so kept even if they are short
        self._of_this_input: set[RowId] = set()
        self._undos: list[list[Edit]] = []

    @property
    def stays(self) -> list[Stay]:
        return list(self._store.rows.values())

    @property
    def of_this_input(self) -> list[Stay]:
        """The rows made since the present input started, whose `start_s` is on its clock."""
        return [stay for stay in self.stays if stay.id in self._of_this_input]

    @property
    def problem(self) -> str | None:
        """The reason why the table is not being saved, or None."""
        return self._store.problem

    @property
    def can_undo(self) -> bool:
        return bool(self._undos)

    def update(self, snapshot: Snapshot) -> None:
        estimate = snapshot.estimate
        with self._lock:
            if self._run != (run := (snapshot.run, snapshot.resets)):
                self._of_this_input = self._of_this_input if run[0] == self._run[0] else set()
                self._run, self._finder = run, RoomFinder()
                self._finder.restart(estimate.time_s if snapshot.resets else 0.0)
                self._enter_a_room()
            if snapshot.gone_dead:  # the row stays as the microphone last heard it
                return
            if self.present and self.present not in self._store.rows:
                self._stop_following()  # it has been removed, perhaps by another panel
            was, left = self._finder.present, self._finder.follow(estimate)
            present = self._finder.present
            has_moved = was is not None and (present is None or present.start_s != was.start_s)
            if left and not self._has_stopped_following:
                self._follow(left, save_now=True)
            elif has_moved and self.present and self.present not in self._named:
                self._store.edit([Edit(self.present)])  # too short a stay, such as a doorway
            if has_moved:
                self._enter_a_room()
            if present and not self._has_stopped_following:
                self._follow(present, save_now=False)

    def mark(self) -> None:
        """Keep the present room's row as it is now. Marking it again adds another row."""
        with self._lock:
            if (stay := self._finder.present) is None:
                raise UsageError("There is no estimate to mark yet; clap or speak.")
            self._follow(stay, save_now=True)
            self._stop_following()
            self._since_s = stay.end_s

    def add(self, stay: Stay, before: RowId = None) -> RowId:
        """Add a row, such as one from a file, and return its id. It gets a name if it has none."""
        with self._lock:
            number = max([len(self.stays), *map(_number, self.stays)]) + 1
            stay = replace(stay, id=uuid.uuid4().hex, name=stay.name or f"Room {number}")
            self._store.edit([Edit(stay.id, added=stay, before=before)])
            return stay.id

    def rename(self, row: RowId, name: str) -> None:
        self._named.add(row)
        self._store.edit([Edit(row, {"name": name})])

    def set_volume(self, row: RowId, volume_m3: float | None) -> None:
        self._named.add(row)
        self._store.edit([Edit(row, {"volume_m3": check_volume(volume_m3)})])

    def remove(self, *rows: RowId) -> None:
        with self._lock:
            self._push_undo(self._restoring(rows))
            self._store.edit(Edit(row) for row in rows)

    def split(self, row: RowId, after_s: float) -> None:
        """Split a row `after_s` seconds in. The second part of a live row stays live."""
        with self._lock:
            (stay,) = self._chosen([row], least=1)
            check_range("the time of the split", after_s, 0.1, stay.duration_s - 0.1, "s")
            first, second = stay.split(after_s)
            later = self.add(replace(second, name=""), before=self._following(row))
            self._store.edit([Edit(row, _figures(first))])
            self._push_undo([Edit(later), Edit(row, _figures(stay))])
            if row in self._of_this_input:
                self._of_this_input.add(later)
            if row == self.present:
                self.present, self._since_s = later, second.start_s

    def join(self, *rows: RowId) -> None:
        """Make one row of several. It no longer follows the estimate."""
        with self._lock:
            first, *others = stays = self._chosen(rows, least=2)
            joined, gone = join(stays), [stay.id for stay in others]
            before, after = (_figures(s) | {"volume_m3": s.volume_m3} for s in (first, joined))
            self._push_undo([Edit(first.id, before), *self._restoring(gone)])
            self._store.edit([Edit(first.id, after), *map(Edit, gone)])
            if self.present in rows:
                self._stop_following()

    def undo(self) -> None:
        """Take back the last removal, split or join."""
        with self._lock:
            if not self._undos:
                raise UsageError("There is nothing to undo.")
            self._store.edit(self._undos.pop())

    def save(self) -> None:
        """Save at once, and wait for it."""
        self._store.save()

    def close(self) -> None:
        self._store.close()

    def _enter_a_room(self) -> None:
        self.present, self._has_stopped_following, self._since_s = None, False, 0.0

    def _stop_following(self) -> None:
        self.present, self._has_stopped_following = None, True

    def _follow(self, stay: Stay, save_now: bool) -> None:
        """Copy the present room's figures into its row, adding the row if there is none."""
        stay = stay.since(self._since_s)
        if self.present:
            self._store.edit([Edit(self.present, _figures(stay))], save_now)
        else:
            began = datetime.now().astimezone() - timedelta(seconds=stay.duration_s)
            self.present = self.add(replace(stay, clock=began.isoformat(timespec="seconds")))
            self._of_this_input.add(self.present)

    def _chosen(self, rows: Collection[RowId], least: int) -> list[Stay]:
        stays = [stay for stay in self.stays if stay.id in rows]
        if len(stays) < least:
            raise UsageError(f"Select {'a room' if least == 1 else 'two or more rooms'} first.")
        return stays

    def _following(self, row: RowId) -> RowId:
        order = [*self._store.rows, None]
        return order[order.index(row) + 1]

    def _restoring(self, rows: Collection[RowId]) -> list[Edit]:
        """Return the edits that put rows back in their places, the last one first."""
        stays, wanted = self.stays, set(rows)
        pairs = zip(stays, [*(stay.id for stay in stays[1:]), None], strict=False)
        return [Edit(s.id, added=s, before=after) for s, after in pairs if s.id in wanted][::-1]

    def _push_undo(self, edits: list[Edit]) -> None:
        self._undos = [*self._undos, edits][-MAX_UNDOS:]


def _figures(stay: Stay) -> dict[str, object]:
    return {name: getattr(stay, name) for name in FIGURES}


def _number(stay: Stay) -> int:
    numbered = re.fullmatch(r"Room ([0-9]{1,6})", stay.name)
    return int(numbered[1]) if numbered else 0
