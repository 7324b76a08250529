"""Time this tree and an earlier commit in turns, for `speed.py`."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parent.parent
TURNS = 15
TIMER = """
import sys, time, rtrest
for line in sys.stdin:
    start_s = time.process_time()
    rtrest.analyze(line.strip())
    print(time.process_time() - start_s, flush=True)
"""


def check_out(commit: str, folder: Path) -> Path:
    folder.mkdir(exist_ok=True)
    tree = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=tree, check=True)
    return folder


def analyze_cpu_s(trees: list[Path], paths: list[str]) -> list[list[float]]:
    """Return, for each file, the least CPU time that each tree took."""
    timers = [_start_timer(tree) for tree in trees]
    turns = [[[_cpu_s(timer, path) for timer in timers] for _ in range(TURNS)] for path in paths]
    for timer in timers:
        timer.communicate()
    return [[min(times_s) for times_s in zip(*rows, strict=True)] for rows in turns]


def first_run_cpu_s(tree: Path, path: str) -> float:
    """Return the CPU time of one analysis, with nothing compiled yet."""
    with tempfile.TemporaryDirectory() as cache, _start_timer(tree, NUMBA_CACHE_DIR=cache) as timer:
        return _cpu_s(timer, path)


def _start_timer(tree: Path, **variables: str) -> subprocess.Popen:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = [sys.executable, "-c", TIMER]
    return subprocess.Popen(command, cwd=tree, env=os.environ | variables, **pipes)


def _cpu_s(timer: subprocess.Popen, path: str) -> float:
    print(path, file=timer.stdin, flush=True)
    return float(timer.stdout.readline())
