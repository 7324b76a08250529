"""Tables, JSON, CSV and plots: the four ways in which `rtrest ir` answers."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from types import ModuleType
from typing import Any

from rtrest.cli import options
from rtrest.cli.console import say, set_files_pending, show, show_json
from rtrest.errors import FileError, NotAResponseError, RtrestError
from rtrest.io.audiofile import audio_format
from rtrest.io.outfile import Cell, check_new_files, csv_bytes, is_standard_output, write_whole
from rtrest.response import BandResult, DecayReport

CSV_COLUMNS = (
    "method",
    *(field.name for field in fields(BandResult) if field.name != "_curve"),
    *("file", "measurement", "statistic", "warnings", "below_iso_range"),
)


class Output:
    def __init__(
        self,
        inputs: Iterable[Path | str | None],
        json: bool,
        csv: Path | None,
        plot: Path | None,
        overwrite: bool,
        audio: Path | None = None,
        report: Path | None = None,
    ) -> None:
        if audio:
            audio_format(audio)
        check_new_files([audio, csv, plot, report], inputs, overwrite)
        set_files_pending(bool(audio or csv or plot or report))
        options.prepare_plot(plot)
        self._csv, self._plot = csv, plot
        self._pipe_is_taken = is_standard_output(csv) or is_standard_output(report)
        self.is_json, self.has_table = json, csv is not None

    @contextmanager
    def about(self, file: Path | str) -> Iterator[None]:
        """Add the file's name to an error in the block, and print it as JSON too if asked."""
        try:
            try:
                yield
            except NotAResponseError as error:
                raise FileError(f"{file}: {error}") from None
        except RtrestError as error:
            if self.is_json:
                show_json(failure(file, str(error)))
            raise

    def tell(self, file: Path | str, fields: Mapping[str, Any], lines: Iterable[str]) -> None:
        if self.is_json:
            show_json({"file": str(file), "status": "ok", "message": None, **fields})
            return
        for line in lines:
            self.show(line)
        for warning in fields.get("warnings", ()):
            say(warning)

    def show(self, line: str) -> None:
        if not self.is_json:  # a pipe that takes a table or a report gets nothing else
            (say if self._pipe_is_taken else show)(line)

    def write_table(self, data: bytes) -> None:
        if self._csv:
            write_whole(self._csv, data)

    def table(self, columns: Iterable[str], rows: Iterable[Iterable[Cell]]) -> None:
        if self._csv:
            self.write_table(csv_bytes([list(columns), *map(list, rows)]))

    def draw(self, caption: str, make_plots: Callable[[ModuleType], Sequence[Any]]) -> None:
        """Save the plots if `--plot` asks for them.

        `make_plots` is given the module `rtrest.plots.responses`, imported late because it needs
        Qt.
        """
        if self._plot:
            from rtrest.plots import responses as response_plots
            from rtrest.plots import sheet

            sheet.save_sheet(self._plot, [(caption, make_plots(response_plots))], row_px=460)


def failure(file: Path | str, message: str) -> dict[str, Any]:
    return {"file": str(file), "status": "error", "rt60_s": None, "message": message}


def csv_rows(report: DecayReport) -> list[dict[str, Any]]:
    """Return a row for each channel and band. The first one carries the warnings."""
    rows = [
        {"method": report.method, **row.to_dict(), "below_iso_range": " ".join(row.below_iso_range)}
        for row in report.table
    ]
    rows[0]["warnings"] = " ".join(report.warnings)
    return rows


def aligned(header: Sequence[str], rows: Iterable[Sequence[str]]) -> list[str]:
    table = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return ["  ".join(map(str.rjust, row, widths)) for row in table]
