"""The panel's export commands: tables, plots, responses and the report."""

from collections.abc import Callable, Sequence
from pathlib import Path

from PyQt6.QtWidgets import QApplication, QWidget

from rtrest.blind.answer import wording
from rtrest.blind.answer.estimate import Estimate
from rtrest.errors import UsageError
from rtrest.gui.page import Page, Session
from rtrest.gui.widgets.report_dialog import ReportDialog
from rtrest.io.outfile import write_whole
from rtrest.live.sinks.logbook import write_events
from rtrest.plots.canvas import Canvas, picture_of, save_png
from rtrest.report.page import Walk, report_html
from rtrest.report.results import RoomResult, estimated
from rtrest.report.tables import rooms_csv, rooms_json
from rtrest.report.wording import stamp
from rtrest.reverb.room import Room
from rtrest.reverb.source import Placement

RESPONSE_RATE_HZ = 48_000
SPEAKER_FORMATS = {"hesuvi": "HeSuVi", "true-stereo": "true stereo", "sofa": "SOFA"}


class Exports:
    def __init__(self, parent: QWidget, session: Session, preset: Callable[[], str]) -> None:
        self._parent, self._session, self._preset = parent, session, preset
        self._service, self._room_table = session.service, session.room_table

    def events(self) -> None:
        if path := self._ask("Export the events", "Events.csv"):
            name = self._service.snapshot.source
            write_events(path, ((name, event) for event in self._session.trace.past.events))

    def plots(self, page: Page) -> None:
        """Save the plots of a page, without its controls."""
        if not (plots := [plot for plot in page.findChildren(Canvas) if plot.isVisible()]):
            raise UsageError("This page shows no plots; go to one that does.")
        picture, caption = picture_of(plots, page), page.caption()
        if path := self._ask("Export the plots", f"{page.title} plots.png"):
            save_png(picture, path, self._result() if caption is None else caption)

    def rooms(self, suffix: str) -> None:
        if path := self._ask("Export the rooms", f"Rooms.{suffix}"):
            table = rooms_csv if suffix == "csv" else rooms_json
            write_whole(
                path, table(self._room_table.visits, self._session.state.get("requirement") or None)
            )

    def report(self, measured: Sequence[RoomResult]) -> None:
        blind = [estimated(visit) for visit in self._room_table.visits]
        if not blind and not measured:
            raise UsageError("There is no room to report yet; listen to one, or measure one.")
        dialog = ReportDialog(self._parent, self._session.state, len(blind), len(measured))
        try:
            if dialog.exec():
                self._write_report(dialog, blind, measured)
        finally:
            dialog.deleteLater()

    def response(self, estimate: Estimate) -> None:
        """Save a response that matches the estimate, placed like the Play page's first source."""
        from rtrest.reverb import matching

        if estimate.rt60_s is None:
            raise UsageError(f"There is no RT to match. {estimate.message}")
        if path := self._ask("Save the matched response", "Matched response.wav"):
            ears = matching.response_like(self._service.player.mixer, estimate, RESPONSE_RATE_HZ)
            turned_down = matching.write_response(path, ears, RESPONSE_RATE_HZ)
            if warnings := " ".join(filter(None, (turned_down, matching.doubt(estimate)))):
                self._session.banner.tell(warnings)

    def speakers(self, estimate: Estimate, form: str) -> None:
        """Save virtual loudspeakers ahead, as far away as the Play page's, for a convolver."""
        from rtrest.reverb import exports, matching

        if estimate.rt60_s is None:
            raise UsageError(f"There is no RT to match. {estimate.message}")
        name = f"Loudspeakers ({SPEAKER_FORMATS[form]}){exports.SUFFIXES[form][0]}"
        if path := self._ask("Save the room's loudspeakers", name):
            heard = self._service.player.mixer.renderer
            own = heard.sources[min(heard.layouts)] if heard.layouts else Placement()
            ahead = Placement(distance_m=own.distance_m, distance=own.distance)
            like = matching.renderer_like(heard, ahead, RESPONSE_RATE_HZ)
            exports.write_speakers(path, form, Room.of(estimate), like)
            if doubt := matching.doubt(estimate):
                self._session.banner.tell(doubt)

    def copy(self) -> None:
        estimate, clipboard = self._service.snapshot.estimate, QApplication.clipboard()
        assert clipboard is not None
        lines = self._result(), wording.describe_bands(estimate), *estimate.warnings
        clipboard.setText("\n".join(filter(None, lines)))

    def _write_report(
        self, dialog: ReportDialog, blind: Sequence[RoomResult], measured: Sequence[RoomResult]
    ) -> None:
        cover, has_blind = dialog.cover(), dialog.with_blind.isChecked()
        rooms = [
            *(blind if has_blind else ()),
            *(measured if dialog.with_measured.isChecked() else ()),
        ]
        walk = Walk(
            "The course of the walk",
            self._room_table.of_this_input,
            self._session.trace.past.points,
        )
        if path := self._ask("Export a report", "Report.html"):
            write_whole(path, report_html(cover, rooms, [walk] if has_blind else []))

    def _result(self) -> str:
        return f"{stamp(self._preset())}: {wording.describe_rt(self._service.snapshot.estimate)}"

    def _ask(self, title: str, name: str) -> Path | None:
        return self._session.ask_to_save(self._parent, title, name)
