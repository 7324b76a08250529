"""The plots of measured responses, for `rtrest ir` and the panel's Measure page."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
import pyqtgraph as pg

from rtrest.core.audio import Floats
from rtrest.dsp.filters import name_hz
from rtrest.dsp.levels import frame_means, to_db
from rtrest.plots.canvas import BLUE, DASHED, DOTTED, GREY, SAND, SLATE, SOLID, Canvas
from rtrest.response import AuditoryMap, DecayReport, Mode

STYLES = [(c, s) for s in (SOLID, DASHED, DOTTED) for c in (BLUE, SLATE, SAND)]
# The octaves' colours run from dark to light, and neighbours differ in their dashes.
OCTAVE_COLOURS = ("#4a5fc1", "#3f74c9", "#2a86cc", "#35a0cf", "#4bb3c9", "#6dbfc4", "#8fc4c9")
SYMBOLS = "o", "s", "t1", "d", "t", "+", "x", "star", "p"
OCTAVE_TICKS_HZ = (63, 125, 250, 500, 1000, 2000, 4000, 8000, 16_000)
MAP_RANGE_DB, DIFFERENCE_RANGE_DB = 60.0, 12.0
WATERFALL_RANGE_DB = 60.0


def curves_plot(report: DecayReport) -> Canvas:
    rows = [row for row in report.table if row._curve and row.band_hz in OCTAVE_TICKS_HZ[1:-1]]
    channel = rows[0].channel if rows else 1
    plot = Canvas(f"Decay curves, channel {channel}", "Time (s)", "Level (dB)", legend=True)
    styles = zip(OCTAVE_COLOURS, itertools.cycle((SOLID, DASHED, DOTTED)))
    plot.legend.setColumnCount(4)
    for row, style in zip((row for row in rows if row.channel == channel), styles, strict=False):
        assert row._curve and row.band_hz
        rate_hz, curve_db = row._curve
        shown_db = curve_db[curve_db > -70]
        plot.line(name_hz(row.band_hz), *style, 2).setData(
            np.arange(len(shown_db)) / rate_hz, shown_db
        )
    plot.setYRange(-70, 0)
    return plot


def bands_plot(series: Mapping[str, Mapping[int | None, float | None]]) -> Canvas:
    plot = Canvas("By band, over all channels", "Band (Hz)", "RT (s)", legend=True)
    plot.legend.setColumnCount(5)
    top_s = 0.1
    for (name, values), (colour, style), symbol in zip(
        series.items(), STYLES, SYMBOLS, strict=False
    ):
        hz, rts_s = np.array([(hz, rt_s) for hz, rt_s in values.items() if hz], float).T
        if np.isfinite(rts_s).any():
            line = plot.line(
                name, colour, style, symbol=symbol, symbolBrush=colour, symbolPen=None, symbolSize=7
            )
            line.setData(np.log10(hz), rts_s)
            top_s = max(top_s, np.nanmax(rts_s))
    plot.log_ticks("bottom", OCTAVE_TICKS_HZ)
    plot.setYRange(0, 1.1 * top_s, padding=0)
    return plot


def envelope_plot(responses: Mapping[str, Floats], sample_rate: int) -> Canvas:
    plot = Canvas("Energy, over all channels", "Time (s)", "Level (dB)", legend=True)
    frame, top_db = sample_rate // 200, None
    for (name, audio), style in zip(responses.items(), STYLES[::4], strict=False):
        levels_db = to_db(frame_means(np.mean(audio.astype(float) ** 2, axis=1), frame))
        top_db = levels_db.max() if top_db is None else top_db
        plot.line(name, *style).setData(
            np.arange(len(levels_db)) / 200, np.maximum(levels_db - top_db, -140)
        )
    return plot


def modes_plot(modes: Sequence[Mode], low_hz: float, high_hz: float) -> Canvas:
    plot = Canvas("Modes", "Frequency (Hz)", "RT (s)")
    hz, rts_s = np.reshape([(mode.frequency_hz, mode.rt60_s) for mode in modes], (-1, 2)).T
    plot.line(None, GREY).setData(np.repeat(hz, 3), np.outer(rts_s, [0, 1, np.nan]).ravel())
    plot.dots(None, BLUE, size=9).setData(hz, rts_s)
    plot.setRange(xRange=(low_hz, high_hz), yRange=(0, 1.1 * rts_s.max(initial=0.1)), padding=0)
    return plot


def waterfall_plot(x: Floats, time_s: Floats, levels_db: Floats, log_x: bool = False) -> Canvas:
    """Return a waterfall of `levels_db`, times × frequencies. Later slices stand in front."""
    plot = Canvas("Waterfall", "Frequency (Hz)", "Level of the first slice (dB)")
    x = np.log10(x) if log_x else x
    step_db = WATERFALL_RANGE_DB / 2 / len(time_s)
    for index, slice_db in enumerate(np.maximum(levels_db, -WATERFALL_RANGE_DB)):
        base_db = -WATERFALL_RANGE_DB - index * step_db
        line = plot.line(None, BLUE, fillLevel=base_db, brush=plot.palette().base())
        line.setData(x, slice_db - index * step_db)
        if index % 3 == 0:
            label = pg.TextItem(
                f"{time_s[index]:.2f} s", plot.palette().text().color(), anchor=(0, 0.5)
            )
            label.setPos(x[-1], base_db)
            plot.addItem(label)
    plot.setXRange(x[0], x[-1] + 0.12 * np.ptp(x), padding=0)
    plot.getAxis("left").setTicks(
        [[(db, str(db)) for db in range(0, -round(WATERFALL_RANGE_DB) - 1, -20)]]
    )
    if log_x:
        plot.log_ticks("bottom", OCTAVE_TICKS_HZ)
    return plot


def map_plot(auditory: AuditoryMap, stop: int, difference: bool) -> Canvas:
    plot = Canvas("Auditory map", "Time (s)", "Band (Hz)")
    image = pg.ImageItem(auditory.levels_db[:stop])
    image.setRect(0, -0.5, float(auditory.time_s[stop - 1]), len(auditory.centres_hz))
    plot.addItem(image)
    plot.getViewBox().setDefaultPadding(0)
    ticks_hz = [
        hz for hz in OCTAVE_TICKS_HZ if auditory.centres_hz[0] <= hz <= auditory.centres_hz[-1]
    ]
    places = np.interp(ticks_hz, auditory.centres_hz, np.arange(len(auditory.centres_hz)))
    plot.getAxis("left").setTicks([list(zip(places, map(str, ticks_hz), strict=True))])
    bar = pg.ColorBarItem(
        (-DIFFERENCE_RANGE_DB, DIFFERENCE_RANGE_DB) if difference else (-MAP_RANGE_DB, 0),
        colorMap="CET-D1" if difference else "viridis",
        interactive=False,
    )
    bar.setImageItem(image, insert_in=plot.getPlotItem())
    text = plot.palette().text().color()
    bar.getAxis("right").setTextPen(text)
    bar.getAxis("right").setLabel(
        "Difference (dB)" if difference else "Level (dB)", color=text.name()
    )
    bar.getAxis("right").setWidth(56)
    return plot
