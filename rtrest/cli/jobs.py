"""Runs `analyze` and `ir decay` over many files, in order and in parallel if asked."""

import multiprocessing
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TypeVar

from rtrest.errors import printable
from rtrest.io.scratch import STANDARD_INPUT

Item = TypeVar("Item")
Result = TypeVar("Result")


def usable_jobs(jobs: int, files: Sequence[str]) -> int:
    if STANDARD_INPUT in files:  # a worker process has no standard input
        return 1
    return min(jobs, len(files), multiprocessing.cpu_count())


def in_order(
    work: Callable[[Item], Result], items: Sequence[Item], jobs: int, noun: str
) -> Iterator[Result]:
    with ExitStack() as stack:
        results: Iterator[Result] = map(work, items)
        if jobs > 1:  # the workers ignore Ctrl-C, which the parent handles
            pool = multiprocessing.Pool(jobs, signal.signal, (signal.SIGINT, signal.SIG_IGN))
            results = stack.enter_context(pool).imap(work, items)
        for done in range(len(items)):
            with progress_bar(f"{done} of {len(items)} {noun}") as on_progress:
                on_progress(done / len(items))
                result = next(results)
            yield result


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeRemainingColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as progress:
        task = progress.add_task(printable(label), total=1)
        yield lambda share: progress.update(task, completed=share)
