"""A command that is stopped, or whose reader leaves, ends cleanly and keeps its files."""

import contextlib
import logging
import os
import signal
import sys
import time

import numpy as np
import pytest

from rtrest.blind.estimator import FixedEstimator
from rtrest.cli import app, main
from tests.inline import rtrest
from tests.support import ROOT

RESPONSE = ROOT / "tests/released/689e299/response.wav"


@pytest.fixture(autouse=True)
def usual_sigint():
    """A shell starts a background job with SIGINT ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def press_ctrl_c(*_):
    signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize("command", ["analyze --report", "ir decay --csv"])
def test_files_are_written_after_the_reader_has_left(claps_file, tmp_path, monkeypatch, command):
    reader, writer = os.pipe()
    os.close(reader)
    file, table = str(claps_file if "analyze" in command else RESPONSE), tmp_path / "table.csv"
    with os.fdopen(writer, "w") as pipe, pytest.raises(SystemExit) as ended:
        monkeypatch.setattr(sys, "stdout", pipe)
        monkeypatch.setattr(sys, "unraisablehook", sys.unraisablehook)
        monkeypatch.setattr(logging.getLogger("rtrest"), "handlers", [])
        monkeypatch.setattr(sys, "argv", ["rtrest", *command.split(), str(table), file, file])
        main()
    assert not ended.value.code
    assert table.read_text().count(file) >= 2


@pytest.mark.skipif(sys.platform == "win32", reason="it needs a timer of CPU time")
def test_ctrl_c_at_any_moment_of_an_analysis(claps_file, monkeypatch):
    def app_with_timer(**options):  # armed any earlier, it could interrupt pytest itself
        signal.setitimer(signal.ITIMER_VIRTUAL, rng.uniform(0.02, 0.05))
        app(**options)

    assert rtrest("analyze", claps_file).returncode == 0
    rng = np.random.default_rng(0)
    monkeypatch.setattr("rtrest.cli.app", app_with_timer)
    before = signal.signal(signal.SIGVTALRM, press_ctrl_c)
    try:
        for _ in range(25):
            assert rtrest("analyze", *[claps_file] * 99).returncode == 130
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)


def drop_in_a_callback():
    class Interrupted:
        def __del__(self):
            press_ctrl_c()

    Interrupted()


def drop_in_a_library():
    with contextlib.suppress(BaseException):
        press_ctrl_c()


@pytest.mark.parametrize("drop", [drop_in_a_callback, drop_in_a_library])
def test_ctrl_c_that_is_dropped_still_stops(claps_file, monkeypatch, drop):
    def process(*_):
        drop()
        for _ in range(500):
            time.sleep(0.01)
        pytest.fail("it went on")

    monkeypatch.setattr(FixedEstimator, "process", process)
    done = rtrest("analyze", claps_file)
    assert (done.returncode, done.stderr.strip()) == (130, "")
