"""Measure a response's decay, band by band and channel by channel."""

import dataclasses
from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal

from rtrest.audio import Floats, check_rate
from rtrest.decay.floor import find_decay
from rtrest.errors import UsageError
from rtrest.response import iso3382, methods, prepare
from rtrest.response.bands import Band, band_name, band_set, delay_s, is_mid
from rtrest.response.methods import Method
from rtrest.response.report import BandResult, DecayReport, known_mean

FRAMES_PER_S = 1000
LEAD_S = 0.002  # before the onset, so that the direct sound is filtered whole
MIN_BANDWIDTH_TIME = 12.0  # the filters themselves ring for some 8 / bandwidth
BENT_SHARE = 0.1  # ISO 3382-2's limit on curvature


def analyze_decay(
    response: ArrayLike,
    sample_rate: int,
    *,
    method: str = "combined",
    bands: str = "octaves",
    second: ArrayLike | None = None,
    exponent: float = 0.5,
    weight_time_s: float | None = None,
) -> DecayReport:
    """Measure the figures of ISO 3382, in `octaves` or `thirds`.

    `second` is another measurement of the same response, for `hirata`. `exponent` and
    `weight_time_s` are for `karjalainen`.
    """
    how, some_bands = Method(method, exponent, weight_time_s), band_set(bands)
    audio, rate = prepare.as_response(response, sample_rate), check_rate(sample_rate)
    twin = _aligned(second, audio, rate) if method == "hirata" else None
    faults = prepare.usable_channels(audio, rate)
    table: list[BandResult] = []
    for index, fault in enumerate(faults):
        if fault:
            note = f"the channel {fault}"
            table += (
                BandResult(channel=index + 1, band_hz=b.name_hz, note=note) for b in some_bands
            )
        else:
            channel = _Channel(index, audio, twin, rate)
            table += (channel.measure(band, how) for band in some_bands)
    if faults == [None, None]:
        table = _with_iacc(table, audio, rate, some_bands)
    report = DecayReport(method=method, table=tuple(table), warnings=())
    warnings = _warnings(report)
    if method != "combined":
        usual_s = analyze_decay(audio, rate, bands=bands).by_band()
        pairs = ((hz, rt_s, usual_s[hz]) for hz, rt_s in report.by_band().items())
        if apart := [
            band_name(hz) for hz, a, b in pairs if a and b and abs(a / b - 1) > BENT_SHARE
        ]:
            warnings.append(f"{method} is over 10% from the default method at {', '.join(apart)}.")
    return dataclasses.replace(report, warnings=tuple(warnings))


class _Channel:
    def __init__(self, index: int, audio: Floats, twin: Floats | None, sample_rate: int) -> None:
        self._number, self._rate, self._frame = index + 1, sample_rate, sample_rate // FRAMES_PER_S
        span = prepare.span(audio[:, index], sample_rate)
        lead = min(round(LEAD_S * sample_rate), span.start)
        self._lead_s, part = lead / sample_rate, slice(span.start - lead, span.stop)
        peak = np.abs(audio[:, index]).max()
        self._sound = audio[part, index] / peak
        self._twin = None if twin is None else twin[part, index] / peak

    def measure(self, band: Band, method: Method) -> BandResult:
        figures = self._figures(band, method)
        return BandResult(channel=self._number, band_hz=band.name_hz, **figures)

    def _figures(self, band: Band, method: Method) -> dict[str, Any]:
        if not band.fits(self._rate):
            return {"note": "above half the sample rate"}
        rate_hz, energy = self._rate / self._frame, self._energy(self._sound, band)
        if (decay := find_decay(energy, rate_hz)) is None:
            return {"note": "no decay above the noise"}
        if self._twin is not None:  # ab = ((a + b)² − (a − b)²) / 4
            energy = (
                self._energy(self._sound + self._twin, band)
                - self._energy(self._sound - self._twin, band)
            ) / 4
        curve_db = methods.decay_curve_db(method.name, decay, energy)
        figures: dict[str, Any] = {"range_db": decay.range_db, "_curve": (rate_hz, curve_db)}
        if decay.range_db >= iso3382.needed_db("edt_s"):
            figures |= iso3382.energy_ratios(
                curve_db, rate_hz, self._lead_s + delay_s(band, self._rate)
            )

        limit = "the file's end" if decay.crossing.index > 0.9 * len(energy) else "the noise"
        reason = f"too little decay before {limit}"
        if method.name in methods.CURVES:
            times = iso3382.decay_times(curve_db, rate_hz, decay.range_db)
            rt60_s = known_mean(map(times.get, ("t20_s", "t30_s")))
            missing = "T30" if "t20_s" in times else "T20 or T30"
            note = None if "t30_s" in times else f"no {missing}: {reason}"
        else:
            rt60_s = methods.model_rt60_s(method, decay, self._sound, self._rate, band.edges_hz)
            times, note = {}, None if rt60_s else f"no RT: {reason}"
        if rt60_s and band.edges_hz and rt60_s * np.ptp(band.edges_hz) < MIN_BANDWIDTH_TIME:
            return figures | {"note": "no RT: the decay is as short as the band filter's own"}
        return figures | times | {"rt60_s": rt60_s, "note": note}

    def _energy(self, sound: Floats, band: Band) -> Floats:
        return band.energy(sound, self._rate, self._frame)


def _aligned(second: ArrayLike | None, audio: Floats, sample_rate: int) -> Floats:
    """Two measurements seldom have the same latency."""
    if second is None:
        raise UsageError("hirata needs a second measurement of the same response; give --second")
    twin = prepare.as_response(second, sample_rate)
    if twin.shape[1] != audio.shape[1]:
        raise UsageError("the two measurements differ in their channels; give two alike")
    loudest = np.abs(audio).max(axis=0).argmax()
    a, b = (
        x[:, loudest].astype(float) / (np.linalg.norm(x[:, loudest].astype(float)) or 1)
        for x in (audio, twin)
    )
    likeness = signal.correlate(b, a, method="fft")
    if likeness.max() < 0.3:
        raise UsageError("the two measurements are not of one response; measure twice in one place")
    lag = int(likeness.argmax()) - (len(audio) - 1)
    return np.pad(twin, ((max(-lag, 0), len(audio)), (0, 0)))[max(lag, 0) :][: len(audio)]


def _with_iacc(
    table: list[BandResult], audio: Floats, sample_rate: int, bands: list[Band]
) -> list[BandResult]:
    onset = min(prepare.span(ear, sample_rate).start for ear in audio.T)
    lead = min(round(LEAD_S * sample_rate), onset)
    ears = audio[onset - lead :].T / np.abs(audio).max()
    for index, band in enumerate(bands):
        pair = table[index :: len(bands)]
        curves = [row._curve for row in pair if row._curve]
        if len(curves) == 2:
            # Below this, nothing adds to the figure but noise.
            stop_s = min(np.count_nonzero(db > max(db[-1] + 5, -40)) / hz for hz, db in curves)
            split = lead + round((iso3382.EARLY_S + delay_s(band, sample_rate)) * sample_rate)
            filtered = band.filter(ears[:, : max(round(stop_s * sample_rate), split)], sample_rate)
            early = iso3382.iacc(filtered, sample_rate, 0, split)
            late = iso3382.iacc(filtered, sample_rate, split, filtered.shape[1])
            table[index :: len(bands)] = (
                dataclasses.replace(row, iacc_early=early, iacc_late=late) for row in pair
            )
    return table


def _warnings(report: DecayReport) -> list[str]:
    """Each note once, with the bands and channels that share it."""
    bands: dict[tuple[str, int], list[str]] = defaultdict(list)
    for row in report.table:
        if row.note:
            bands[row.note, row.channel].append(band_name(row.band_hz))
    channels: dict[tuple[str, str], list[str]] = defaultdict(list)
    for (note, channel), names in bands.items():
        whole = len(names) == len(report.by_band())
        channels[note, "" if whole else f" at {', '.join(names)}"].append(str(channel))
    warnings = [
        f"Channel {', '.join(numbers)}{where}: {note}."
        for (note, where), numbers in channels.items()
    ]
    both = [row for row in report.table if is_mid(row.band_hz) and row.t30_s]
    t20_s, t30_s = known_mean(row.t20_s for row in both), known_mean(row.t30_s for row in both)
    if t20_s and t30_s and abs(t30_s / t20_s - 1) > BENT_SHARE:
        warnings.insert(
            0,
            f"The decay is bent: T20 is {t20_s:.2f} s and T30 {t30_s:.2f} s, so no one RT fits it.",
        )
    return warnings
