"""Writes events and estimates as CSV, for `--log` and the exports. See docs/files.md."""

from collections.abc import Iterable
from datetime import datetime
from pathlib import Path
from typing import BinaryIO

from rtrest.blind.answer.estimate import Estimate, cells
from rtrest.blind.events.event import Event
from rtrest.dsp.filters import OCTAVES_HZ
from rtrest.io.outfile import Cell, csv_bytes, write_whole
from rtrest.live.sinks.livefile import LiveFile
from rtrest.live.snapshot import Snapshot

COLUMNS = (
    *("source", "clock", "kind", "time_s", "end_s", "outcome", "snr_db"),
    *cells(Estimate()),
)
ESTIMATE_EVERY_S = 1.0  # the least time between two estimate rows


def write_events(path: Path, events: Iterable[tuple[str, Event]]) -> None:
    write_whole(path, csv_bytes([COLUMNS, *([name, None, *_event_cells(e)] for name, e in events)]))


class Logbook(LiveFile):
    """Appends a row for each event, and for each changed estimate."""

    def _begin(self, file: BinaryIO, snapshot: Snapshot) -> None:
        self._run: int | None = None
        file.write(csv_bytes([COLUMNS]))

    def _write(self, file: BinaryIO, snapshot: Snapshot) -> None:
        clock = datetime.now().astimezone().isoformat(timespec="seconds")
        file.write(csv_bytes([snapshot.source, clock, *row] for row in self._news(snapshot)))
        file.flush()

    def _news(self, snapshot: Snapshot) -> list[list[Cell]]:
        """Return the rows for what has happened since the last snapshot."""
        if snapshot.run != self._run:
            self._run, self._stop, self._last = snapshot.run, 0, Estimate(time_s=-ESTIMATE_EVERY_S)
        rows: list[list[Cell]] = []
        for segment, found in snapshot.heard:
            if segment.stop > self._stop:
                self._stop = segment.stop
                rows += map(_event_cells, found.events)
        now = snapshot.estimate
        due = snapshot.finished or now.time_s >= self._last.time_s + ESTIMATE_EVERY_S
        if due and _findings(now) != _findings(self._last):
            self._last = now
            rows.append(["estimate", now.time_s, None, now.status, None, *_findings(now)])
        return rows


def _findings(estimate: Estimate) -> list[Cell]:
    return list(cells(estimate).values())


def _event_cells(event: Event) -> list[Cell]:
    bands_s = [None] * len(OCTAVES_HZ) if event.reason else event.rts_s[1:].tolist()
    outcome = event.reason or "accepted"
    row: list[Cell] = ["event", event.start_s, event.end_s, outcome, event.snr_db, event.rt60_s]
    row += None, None, *bands_s
    return row + [None] * (len(COLUMNS) - 2 - len(row))
