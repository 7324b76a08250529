"""Analyse many files, in order, with a progress bar."""

import multiprocessing
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

from rtrest.blind.files import Analysis, Details, analyze_file
from rtrest.errors import RtrestError, printable
from rtrest.settings import Settings


@dataclass(frozen=True)
class Outcome:
    analysis: Analysis  # after a failure, only its message counts
    details: Details
    failed: bool


def analyze_all(
    files: list[str],
    settings: Settings,
    channels: list[int] | None,
    jobs: int,
    keep_details: bool = False,
) -> Iterator[Outcome]:
    work = partial(_analyze, settings, channels, keep_details)
    jobs = min(jobs, len(files), multiprocessing.cpu_count())
    if jobs == 1:
        for file in files:
            with _progress(file) as on_progress:
                outcome = work(file, on_progress)
            yield outcome
        return
    # Ctrl-C is the parent's business.
    with multiprocessing.Pool(jobs, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        outcomes = pool.imap(work, files)
        for done in range(len(files)):
            with _progress(f"{done} of {len(files)} files") as on_progress:
                on_progress(done / len(files))
                outcome = next(outcomes)
            yield outcome


def _analyze(
    settings: Settings,
    channels: list[int] | None,
    keep_details: bool,
    file: str,
    on_progress: Callable[[float], None] | None = None,
) -> Outcome:
    details = Details()
    try:
        analysis = analyze_file(
            file, settings, channels, on_progress, details if keep_details else None
        )
        return Outcome(analysis, details, False)
    except RtrestError as error:
        return Outcome(Analysis(file=file, message=str(error)), details, True)


@contextmanager
def _progress(label: str) -> Iterator[Callable[[float], None]]:
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeRemainingColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as progress:
        task = progress.add_task(printable(label), total=1)
        yield lambda share: progress.update(task, completed=share)
