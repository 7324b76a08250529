"""Tables, JSON, CSV and plots: the four ways in which `rtrest ir` answers."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from rtrest.audiofile import audio_format
from rtrest.cli import options
from rtrest.cli.console import say, show, show_json
from rtrest.errors import FileError, NotAResponseError, RtrestError
from rtrest.outfile import Cell, check_new_files, csv_bytes, write_whole


class Output:
    def __init__(
        self,
        inputs: Iterable[Path | None],
        json: bool,
        csv: Path | None,
        plot: Path | None,
        overwrite: bool,
        audio: Path | None = None,
    ) -> None:
        if audio:
            audio_format(audio)
        check_new_files([audio, csv, plot], inputs, overwrite)
        options.prepare_plot(plot)
        self._json, self._csv, self._plot = json, csv, plot

    @contextmanager
    def about(self, file: Path) -> Iterator[None]:
        """Name the file in an error, and still give a program its line of JSON."""
        try:
            try:
                yield
            except NotAResponseError as error:
                raise FileError(f"{file}: {error}") from None
        except RtrestError as error:
            if self._json:
                show_json(
                    {"file": str(file), "status": "error", "rt60_s": None, "message": str(error)}
                )
            raise

    def tell(self, file: Path, fields: Mapping[str, Any], lines: Iterable[str]) -> None:
        if self._json:
            show_json({"file": str(file), "status": "ok", "message": None, **fields})
            return
        for line in lines:
            show(line)
        for warning in fields.get("warnings", ()):
            say(warning)

    def table(self, columns: Iterable[str], rows: Iterable[Iterable[Cell]]) -> None:
        if self._csv:
            write_whole(self._csv, csv_bytes([list(columns), *map(list, rows)]))

    def draw(self, caption: str, make_plots: Callable[[ModuleType], Sequence[Any]]) -> None:
        """`make_plots` is given `rtrest.gui.response_plots`, which needs Qt."""
        if self._plot:
            from rtrest.gui import response_plots, sheet

            sheet.save_sheet(self._plot, [(caption, make_plots(response_plots))], row_px=460)


def aligned(header: Sequence[str], rows: Iterable[Sequence[str]]) -> list[str]:
    table = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return ["  ".join(map(str.rjust, row, widths)) for row in table]


def figure(value: float | None, decimals: int = 2, scale: float = 1) -> str:
    return "-" if value is None else f"{scale * value:.{decimals}f}"
