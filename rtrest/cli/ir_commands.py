"""What the `rtrest ir` commands do."""

import dataclasses
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rtrest import response
from rtrest.audio import Floats, pick_ears
from rtrest.audiofile import read_audio, write_audio
from rtrest.cli.console import say, show
from rtrest.cli.ir_output import Output, aligned, figure
from rtrest.errors import check_range
from rtrest.response import DecayReport
from rtrest.response.bands import band_name
from rtrest.response.methods import METHODS
from rtrest.response.modes import WATERFALL_SLICES, waterfall
from rtrest.response.prepare import MAX_RESPONSE_S

# Heading, decimals and scale.
COLUMNS: dict[str, tuple[str, int, float]] = {
    "rt60_s": ("RT s", 2, 1),
    "edt_s": ("EDT s", 2, 1),
    "t20_s": ("T20 s", 2, 1),
    "t30_s": ("T30 s", 2, 1),
    "c50_db": ("C50 dB", 1, 1),
    "c80_db": ("C80 dB", 1, 1),
    "d50": ("D50", 2, 1),
    "centre_time_s": ("Ts ms", 0, 1000),
    "iacc_early": ("IACC E", 2, 1),
    "iacc_late": ("IACC L", 2, 1),
    "range_db": ("Range dB", 0, 1),
}
SHOWN_RANGE_DB = 60.0
CLIPPED = 0.999


def decay(
    file: Path,
    output: Output,
    method: str,
    bands: str,
    second: Path | None,
    exponent: float,
    weight_time_s: float | None,
) -> None:
    with output.about(file):
        audio, rate = _read(file)
        twin = read_audio(second, MAX_RESPONSE_S, rate)[0] if second else None
        names = [m for m in METHODS if second or m != "hirata"] if method == "all" else [method]
        more: dict[str, Any] = {
            "second": twin,
            "exponent": exponent,
            "weight_time_s": weight_time_s,
        }
        reports = [
            response.analyze_decay(audio, rate, method=name, bands=bands, **more) for name in names
        ]
    _tell_decay(file, output, reports)
    first = reports[0]
    series = {report.method: report.by_band() for report in reports}
    if len(reports) == 1 and first.mid("edt_s"):
        series = {name[:3].upper(): first.by_band(name) for name in ("edt_s", "t20_s", "t30_s")}
    output.draw(
        _headline(file, first), lambda plots: (plots.curves_plot(first), plots.bands_plot(series))
    )


def modes(
    file: Path, output: Output, low_hz: float, high_hz: float, count: int, channel: int
) -> None:
    with output.about(file):
        audio, rate = _read(file)
        found = response.find_modes(
            audio, rate, low_hz=low_hz, high_hz=high_hz, count=count, channel=channel
        )
    rows = [{key: round(value, 3) for key, value in vars(mode).items()} for mode in found]
    warnings = [] if found else ["No single mode stands out; try another range or position."]
    lines = aligned(["Hz", "RT s", "Level dB"], ([figure(v) for v in row.values()] for row in rows))
    output.tell(file, {"modes": rows, "warnings": warnings}, lines)
    output.table(
        (field.name for field in dataclasses.fields(response.Mode)), (row.values() for row in rows)
    )
    span_s = 0.7 * max((mode.rt60_s for mode in found), default=1)
    output.draw(
        f"{file}, channel {channel}",
        lambda plots: (
            plots.waterfall_plot(*waterfall(audio, rate, low_hz, high_hz, channel, span_s)),
            plots.modes_plot(found, low_hz, high_hz),
        ),
    )


def extend(file: Path, out: Path, output: Output, method: str, seconds: float | None) -> None:
    with output.about(file):
        audio, rate = _read(file)
        extended = response.extend(audio, rate, method=method, seconds=seconds)
        write_audio(out, extended, rate)
        report = response.analyze_decay(extended, rate)
    _tell_decay(out, output, [report])
    both = {"Measured": audio, "Extended": extended}
    output.draw(
        _headline(out, report),
        lambda plots: (plots.envelope_plot(both, rate), plots.curves_plot(report)),
    )


def auditory(file: Path, output: Output, channel: int, minus: int | None) -> None:
    with output.about(file):
        audio, rate = _read(file)
        plain = response.auditory_map(audio, rate, channel=channel)
        view = (
            plain
            if minus is None
            else response.auditory_map(audio, rate, channel=channel, minus_channel=minus)
        )
    peaks = plain.levels_db.argmax(axis=0)
    rows = [
        [figure(hz, 0), figure(view.time_s[at], 0, 1000), figure(view.levels_db[at, band], 1)]
        for band, (hz, at) in enumerate(zip(view.centres_hz, peaks, strict=True))
    ]
    fields = {
        name: np.round(values, 1 if name == "levels_db" else 4).tolist()
        for name, values in vars(view).items()
    }
    output.tell(
        file, fields, aligned(["Hz", "Peak ms", "Difference dB" if minus else "Level dB"], rows)
    )
    columns = ["time_s", *(f"level_{hz:.0f}_hz_db" for hz in view.centres_hz)]
    output.table(
        columns, ([t, *row] for t, row in zip(fields["time_s"], fields["levels_db"], strict=True))
    )

    stop = int(np.flatnonzero(plain.levels_db.max(axis=1) > -SHOWN_RANGE_DB)[-1]) + 1
    slices = np.linspace(np.median(peaks), stop - 1, WATERFALL_SLICES).astype(int)
    output.draw(
        f"{file}, channel {channel}" + (f"; the map is less channel {minus}" if minus else ""),
        lambda plots: (
            plots.map_plot(view, stop, minus is not None),
            plots.waterfall_plot(
                plain.centres_hz, plain.time_s[slices], plain.levels_db[slices], log_x=True
            ),
        ),
    )


def write_sweep(out: Path, rate: int, shape: dict[str, float]) -> None:
    write_audio(out, response.log_sweep(rate, **shape), rate)
    show(f"{out}: play this, record it, and give both files to --sweep and --recording")


def measure_files(
    out: Path, output: Output, sweep: Path, recording: Path, channels: list[int] | None
) -> None:
    with output.about(recording):
        heard, rate = read_audio(recording, 2 * MAX_RESPONSE_S)
        if channels:
            heard = heard[:, list(dict.fromkeys(pick_ears(channels, heard.shape[1])))]
        played = read_audio(sweep, MAX_RESPONSE_S, rate)[0]
    _keep_measurement(out, output, heard, played, rate)


def measure_live(
    out: Path,
    output: Output,
    device: str | None,
    output_device: str | None,
    channels: list[int] | None,
    speaker: int,
    shape: dict[str, float],
) -> None:
    from rtrest.live.duplex import Duplex
    from rtrest.live.playrec import play_and_record

    duplex = Duplex(device, output_device)
    ears = pick_ears(channels, duplex.input.inputs)
    check_range("--speaker", speaker, 1, duplex.output.outputs)
    played = response.log_sweep(duplex.sample_rate, **shape)
    say(f"Playing the sweep on {duplex.output.full_name}; keep still.")
    heard = play_and_record(duplex, played, ears, speaker - 1)
    _keep_measurement(out, output, heard, played, duplex.sample_rate)


def _keep_measurement(out: Path, output: Output, heard: Floats, played: Floats, rate: int) -> None:
    if CLIPPED <= np.abs(heard).max() <= 1:
        say("The recording clips; lower the level, and measure again.")
    with output.about(out):
        measured = response.deconvolve(heard, played, rate)
        write_audio(out, measured / max(np.abs(measured).max(), 1), rate)
        report = response.analyze_decay(measured, rate)
    _tell_decay(out, output, [report])
    output.draw(
        _headline(out, report),
        lambda plots: (
            plots.envelope_plot({"Response": measured}, rate),
            plots.curves_plot(report),
        ),
    )


def _read(file: Path) -> tuple[Floats, int]:
    return read_audio(
        file, MAX_RESPONSE_S, too_long="cut it, or use `rtrest analyze` if it is a recording"
    )


def _tell_decay(file: Path, output: Output, reports: list[DecayReport]) -> None:
    fields = reports[0].to_dict()
    if len(reports) > 1:
        fields["methods"] = {report.method: report.to_dict() for report in reports}
    table = _side_by_side(reports) if len(reports) > 1 else _by_channel(reports[0])
    output.tell(file, fields, [*table, "", _headline(file, reports[0])])
    rows = [
        {"method": report.method, **row.to_dict()} for report in reports for row in report.table
    ]
    output.table(rows[0], (row.values() for row in rows))


def _headline(file: Path, report: DecayReport) -> str:
    if report.rt60_s is None:
        return f"{file}: no RT at mid frequencies ({report.method})"
    return f"{file}: RT {report.rt60_s:.2f} s at mid frequencies ({report.method})"


def _by_channel(report: DecayReport) -> Iterator[str]:
    names = [name for name in COLUMNS if any(report.by_band(name).values())]
    for channel, rows in itertools.groupby(report.table, lambda row: row.channel):
        cells = (
            [band_name(row.band_hz), *(figure(getattr(row, n), *COLUMNS[n][1:]) for n in names)]
            for row in rows
        )
        yield from aligned([f"Channel {channel}", *(COLUMNS[name][0] for name in names)], cells)


def _side_by_side(reports: list[DecayReport]) -> list[str]:
    columns = [report.by_band() for report in reports]
    rows = [[band_name(hz), *(figure(column[hz]) for column in columns)] for hz in columns[0]]
    rows.append(["mid", *(figure(report.rt60_s) for report in reports)])
    return aligned(["RT s", *(report.method for report in reports)], rows)
