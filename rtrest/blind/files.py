"""Estimate the RT of a whole file, which is streamed and so may be of any length."""

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from os import PathLike, fspath
from typing import Any, NamedTuple

import numpy as np

from rtrest.blind.answer.estimate import Estimate, rounded
from rtrest.blind.answer.fusion import Fusion
from rtrest.blind.answer.history import Point
from rtrest.blind.answer.rooms import RoomFinder, RoomVisit
from rtrest.blind.capture.unrelated import PairWatch, Unrelated
from rtrest.blind.estimator import BLOCK_S, FixedEstimator
from rtrest.blind.events.event import Event
from rtrest.config.settings import Settings
from rtrest.core.audio import Floats, pick_ears
from rtrest.errors import FileError, UsageError, plain_interrupts
from rtrest.io.channels import ChannelLevels, centre_warning
from rtrest.io.reader import AudioReader

PEAKS_PER_S = 50
TRACK_STEP = 0.005  # smaller relative changes of the RT are left out of the track
TRACK_EVERY_S = 0.45  # at most; reading the RT from the posterior costs more than updating it
FRONTS_ANALYSED = (
    "Channels 1 and 2 are analysed. If they are a soundtrack's fronts, that may be the score's "
    "hall; the location's sound is in the centre, which --channels chooses."
)


@dataclass(frozen=True, kw_only=True)
class Analysis(Estimate):
    """What `analyze` returns: the `Estimate` at a file's end, and the way there.

    Attributes
    ----------
    file : str
        The path as it was given.
    track : tuple of (float, float)
        Pairs of a time in seconds and the RT as it was known then, at each change of over 0.5%.
    channels : tuple of int
        The one or two channels that were analysed, counted from 1.

    Examples
    --------
    >>> Analysis(file="hall.wav", rt60_s=2.0, track=((3.0, 2.0),)).to_dict()["track"]
    [[3.0, 2.0]]
    """

    file: str
    track: tuple[tuple[float, float], ...] = ()
    channels: tuple[int, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        track = [[rounded(time_s), rounded(rt60_s)] for time_s, rt60_s in self.track]
        own = {"track": track, "channels": list(self.channels)}
        return {"file": self.file, **super().to_dict(), **own}


@dataclass
class Details:
    """The history that plots and tables need. It grows with the file, so it is optional."""

    events: list[Event] = field(default_factory=list)
    points: list[Point] = field(default_factory=list)
    rooms: list[RoomVisit] = field(default_factory=list)
    peaks: list[Floats] = field(default_factory=list)  # the waveform's outline, by the second
    _finder: RoomFinder = field(default_factory=RoomFinder)

    def follow(self, estimate: Estimate, last: bool = False) -> None:
        interval_s = estimate.interval_s or (None, None)
        self.points.append(
            (estimate.time_s, estimate.rt60_s, *interval_s, *estimate.paths.values())
        )
        left = self._finder.follow(estimate)
        for visit in (left, self._finder.present if last else None):
            if visit:
                self.rooms.append(replace(visit, name=f"Room {len(self.rooms) + 1}"))


class _Run(NamedTuple):
    """The result of one pass through the file, on one choice of channels."""

    analysis: Analysis
    details: Details | None
    unrelated: Unrelated | None


def analyze(
    path: str | PathLike[str],
    settings: Settings | None = None,
    *,
    channels: Sequence[int] | None = None,
    track: int | None = None,
) -> Analysis:
    """Estimate the reverberation time in a recording of everyday sound.

    Parameters
    ----------
    path : str or path
        An audio or video file. `-` is standard input.
    settings : Settings, optional
        By default, those of the `default` preset.
    channels : sequence of int, optional
        One or two channels, counted from 1. By default the first two, or a surround centre. Of
        two unrelated microphones, the default is the one that tells more about the room.
    track : int, optional
        A video's audio track, counted from 1. By default, the first that can be decoded.

    Returns
    -------
    Analysis
        With too little evidence its `rt60_s` is None, and its `message` says why.

    Raises
    ------
    RtrestError
        If the file cannot be read, or lacks the channels or the track.

    Examples
    --------
    >>> import tempfile, soundfile, rtrest.simulate
    >>> room = rtrest.simulate.scene(0.6, seconds=6, sample_rate=16_000)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     soundfile.write(f"{folder}/claps.wav", room.audio, room.sample_rate)
    ...     result = analyze(f"{folder}/claps.wav")
    >>> round(result.rt60_s, 1)
    0.6
    """
    return analyze_file(path, settings, channels, audio_track=track)


def analyze_file(
    path: str | PathLike[str],
    settings: Settings | None,
    channels: Sequence[int] | None,
    on_progress: Callable[[float], None] | None = None,
    details: Details | None = None,
    audio_track: int | None = None,
    span_s: tuple[float, float] | None = None,
) -> Analysis:
    """Analyse a file, or only the stretch `span_s`, from whose start the times then count."""
    with plain_interrupts(), AudioReader(path, track=audio_track, whole=True) as reader:
        run = partial(_analyze_channels, reader, span_s, settings, on_progress, bool(details))
        (analysis, its_details, _), advice = _on_the_best_channels(run, reader, channels)
    if details:
        vars(details).update(vars(its_details))
    warnings = (*advice, *analysis.warnings, *reader.warnings)
    return replace(analysis, file=fspath(path), warnings=warnings)


def _on_the_best_channels(
    run: Callable[..., _Run], reader: AudioReader, channels: Sequence[int] | None
) -> tuple[_Run, list[str]]:
    """Return the best run, and warnings if other channels were, or should be, analysed."""
    if channels is None and reader.centre:
        centre = run([reader.centre])
        if centre.analysis.rt60_s or centre.analysis.space:
            return centre, [centre_warning(reader.centre)]
    levels, advice = ChannelLevels(reader.channels, channels), []
    best = run(channels, levels)
    if louder := levels.louder_channels(has_estimate=best.analysis.rt60_s is not None):
        silent, others = (",".join(map(str, some)) for some in (levels.chosen, louder))
        cure = f"{others} is not; try --channels {others}"
        if channels is None and best.analysis.rt60_s is None:
            best, cure = run(louder), f"{others} is analysed instead; choose with --channels"
        advice.append(f"Channel {silent} is silent or nearly so, and {cure}.")
    elif channels is None and (reader.centre or reader.channels == 6):
        return best, [FRONTS_ANALYSED]
    if best.unrelated:
        pair, cure = best.analysis.channels, "Choose one with --channels."
        reason = best.unrelated.describe(pair)
        if channels is None:
            best, cure = _on_the_better_microphone(run, pair, best.unrelated)
        advice.append(f"{reason} {cure}")
    return best, advice


def _on_the_better_microphone(
    run: Callable[..., _Run], pair: Sequence[int], unrelated: Unrelated
) -> tuple[_Run, str]:
    """Return the run on the microphone that tells more about the room, and say which it is.

    That is the farther one, if it gives an RT, and otherwise the one with the surer RT.
    """
    runs: list[_Run] = []
    for number in pair[::-1] if unrelated.farther == 1 else pair:
        runs.append(run([number]))
        if unrelated.farther is not None and runs[-1].analysis.rt60_s:
            break
    best, *others = sorted(runs, key=lambda one: _interval_ratio(one.analysis))
    choice = f"Channel {best.analysis.channels[0]} is analysed alone"
    if best.analysis.rt60_s:
        choice += ", as it tells more about the room"
    if others and (other := others[0].analysis).rt60_s:
        choice += f" (channel {other.channels[0]} gives {other.rt60_s:.2f} s)"
    return best, f"{choice}; choose with --channels."


def _interval_ratio(estimate: Estimate) -> float:
    return estimate.interval_s[1] / estimate.interval_s[0] if estimate.interval_s else math.inf


def _analyze_channels(
    reader: AudioReader,
    span_s: tuple[float, float] | None,
    settings: Settings | None,
    on_progress: Callable[[float], None] | None,
    keeps_details: bool,
    channels: Sequence[int] | None,
    levels: ChannelLevels | None = None,
) -> _Run:
    track: list[tuple[float, float]] = []
    due_s = 0.0

    def extend_track(time_s: float, fusion: Fusion) -> None:
        nonlocal due_s
        if track and time_s < due_s:
            return
        due_s = time_s + TRACK_EVERY_S
        if (rt60_s := fusion.rt60_s) and (not track or abs(rt60_s / track[-1][1] - 1) > TRACK_STEP):
            # An event is dated by its start, but is known only after later readings have come.
            track.append((max(time_s, track[-1][0]) if track else time_s, rt60_s))

    estimator = FixedEstimator(reader.sample_rate, settings, channels=channels)
    estimator._pipeline.on_vote = extend_track
    try:
        ears = pick_ears(channels, reader.channels)
    except UsageError as error:
        raise FileError(f"{reader.path}: {error}") from None
    pair, details = PairWatch(reader.sample_rate, ears), Details() if keeps_details else None
    if details:
        estimator._pipeline.on_event = details.events.append
    block_s = 1 if details else BLOCK_S  # the details have a point for every second
    for block, fraction in _blocks(reader, span_s, block_s):
        estimator.process(block)
        pair.watch(block)
        if details:
            details.follow(estimator.estimate)
            details.peaks.append(_peaks(block, reader.sample_rate))
        if levels:
            levels.watch(block)
        if on_progress:
            on_progress(fraction)
    estimator.finish()

    estimate = estimator.estimate
    if details:
        details.follow(estimate, last=True)
    values = dict(vars(estimate))
    if estimate.time_s == 0:
        values["message"] = "The file holds no samples."
    elif estimate.rt60_s and (not track or track[-1][1] != estimate.rt60_s):
        track.append((estimate.time_s, estimate.rt60_s))
    numbers = tuple(int(index) + 1 for index in dict.fromkeys(ears))
    analysis = Analysis(file=str(reader.path), track=tuple(track), channels=numbers, **values)
    return _Run(analysis, details, pair.verdict())


def _blocks(
    reader: AudioReader, span_s: tuple[float, float] | None, block_s: int
) -> Iterator[tuple[Floats, float]]:
    """Yield a stretch's audio in blocks, with the fraction of the reading that is done."""
    rate, size = reader.sample_rate, block_s * reader.sample_rate
    start, stop = (round(min(s * rate, sys.maxsize)) for s in span_s or (0, math.inf))
    total, done = min(reader.frames or math.inf, stop), 0
    for at, block in zip(range(0, stop, size), reader.blocks(size), strict=False):
        if (done := at + len(block)) > start:
            yield block[max(start - at, 0) : min(stop - at, size)], min(done / total, 1)
    if start and done <= start:
        raise UsageError(f"{reader.path}: lasts only {done / rate:.1f} s; give an earlier start")


def _peaks(block: Floats, sample_rate: int) -> Floats:
    starts = np.arange(0, block.size, block.shape[1] * (sample_rate // PEAKS_PER_S))
    return np.maximum.reduceat(np.abs(block).ravel(), starts)
