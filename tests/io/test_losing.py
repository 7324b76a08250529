"""No data is lost through a second name for a file, an open file, or a closing terminal."""

import csv
import ctypes
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path
from unittest.mock import Mock

import pytest
import soundfile

from rtrest import RtrestError, Settings
from rtrest.io import outfile
from rtrest.io.outfile import check_new_files, open_growing, write_whole
from rtrest.live import stopping
from tests import inline
from tests.support import PATIENCE_S, RTREST, error_line, rtrest, wait_until

needs_posix = pytest.mark.skipif(os.name != "posix", reason="it needs a POSIX terminal")


@pytest.fixture
def precious(tmp_path):
    (path := tmp_path / "in.wav").write_bytes(b"precious")
    (tmp_path / "link.wav").hardlink_to(path)
    return path


@pytest.mark.parametrize("command", ["listen --file in.wav --record", "match in.wav"])
def test_a_second_name_of_the_input_is_refused(precious, command):
    done = inline.rtrest(*command.split(), "link.wav", "--overwrite", cwd=precious.parent)
    assert "link.wav: is the same file as in.wav" in error_line(done, 2)
    assert precious.read_bytes() == b"precious"


def test_standard_input_is_an_input_too(precious):
    with precious.open("rb") as file:
        done = rtrest("analyze", "-", "--events", precious, "--overwrite", stdin=file)
    assert "is the same file as -" in error_line(done, 2)


def test_a_disk_that_ignores_letter_case(precious, monkeypatch):
    stat = Path.stat
    monkeypatch.setattr(Path, "stat", lambda p, **how: stat(p.parent / p.name.lower(), **how))
    with pytest.raises(RtrestError, match="the same file"):
        check_new_files([precious.with_name("IN.wav")], [precious], True)
    new = [precious.with_name(name) for name in ("caf\xe9.csv", "CAFE\u0301.csv")]
    with pytest.raises(RtrestError, match="the same file"):
        check_new_files(new, [], True)


def test_a_growing_file_spares_its_other_names_and_is_not_written_over(precious):
    link = precious.with_name("link.wav")
    with open_growing(link, overwrite=True) as file:
        file.write(b"live")
        with pytest.raises(RtrestError, match="is being recorded"):
            write_whole(link, b"export")
    assert (precious.read_bytes(), link.read_bytes()) == (b"precious", b"live")
    write_whole(link, b"export")
    assert link.read_bytes() == b"export"


@pytest.mark.parametrize("refusals", [0, 3, 99])
def test_windows_renames_and_replaces_no_open_file(precious, monkeypatch, refusals):
    opened, real_open, replace, left = [], Path.open, Path.replace, iter(range(refusals))

    def windows_replace(path, target):
        if next(left, None) is not None or not all(file.closed for file in opened):
            raise PermissionError(13, "Access is denied")
        return replace(path, target)

    monkeypatch.setattr(outfile, "REPLACE_WAIT_S", 0)
    monkeypatch.setattr(Path, "replace", windows_replace)
    monkeypatch.setattr(
        Path, "open", lambda *a, **k: opened.append(real_open(*a, **k)) or opened[-1]
    )
    if refusals < 99:
        write_whole(precious, b"new")
        expected = {"in.wav": b"new"}
    else:
        with pytest.raises(RtrestError, match=r"in in\.new-1\.wav; close the program"):
            write_whole(precious, b"new")
        expected = {"in.wav": b"precious", "in.new-1.wav": b"new"}
    assert {
        p.name: p.read_bytes() for p in precious.parent.glob("*i[an]*") if p.stem != "link"
    } == expected


@needs_posix
@pytest.mark.parametrize("command", ["listen", "gui"])
def test_closing_the_terminal_saves_everything(claps_file, tmp_path, command):
    record, log = tmp_path / "a.wav", tmp_path / "a.csv"
    window, terminal = os.openpty()
    own_terminal = (
        "import os, signal, sys; os.login_tty(0);"
        "signal.signal(signal.SIGHUP, signal.SIG_DFL);"  # the tests may be running under nohup
        "os.execv(sys.argv[1], sys.argv[1:])"
    )
    options = ["--file", claps_file, "--record", record, "--log", log, "--set", "up_db=13"]
    process = subprocess.Popen(
        [sys.executable, "-c", own_terminal, *RTREST, command, *options],
        stdin=terminal,
        env=os.environ | {"HOME": str(tmp_path)},
    )
    os.close(terminal)
    os.set_blocking(window, False)
    try:
        with os.fdopen(window, "rb", buffering=0) as screen:
            wait_until(lambda: (screen.read(), log.exists() and "accepted" in log.read_text())[1])
        assert process.wait(PATIENCE_S) != -signal.SIGHUP
    finally:
        process.kill()
    with log.open() as table:
        last = [row for row in csv.DictReader(table) if row["kind"] == "estimate"][-1]
    assert float(last["time_s"]) <= soundfile.info(record).duration + 0.001 < 8
    if command == "gui":
        assert Settings.load(next(tmp_path.rglob("last.toml"))).up_db == 13


@needs_posix
def test_nohup_is_respected():
    before = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        with stopping.stop_requests() as requested:
            signal.raise_signal(signal.SIGHUP)
            assert not requested()
    finally:
        signal.signal(signal.SIGHUP, before)


def test_ctrl_break_is_a_request_to_stop(monkeypatch):
    if not hasattr(signal, "SIGBREAK"):
        monkeypatch.setattr(signal, "SIGBREAK", signal.SIGWINCH, raising=False)
    with stopping.stop_requests() as requested:
        signal.raise_signal(signal.SIGBREAK)
        assert requested()


def test_a_closing_windows_console_waits_for_the_save(monkeypatch):
    kernel, order = Mock(), []
    windows = Mock(WinDLL=lambda _: kernel, WINFUNCTYPE=ctypes.CFUNCTYPE, wraps=ctypes)
    windows.c_int, windows.c_uint32 = ctypes.c_int, ctypes.c_uint32
    monkeypatch.setattr(stopping, "ctypes", windows)
    monkeypatch.setattr(stopping, "sys", Mock(platform="win32"))
    with stopping.stop_requests() as requested:
        handler, _ = kernel.SetConsoleCtrlHandler.call_args.args
        assert (handler(0), requested()) == (False, False)  # Ctrl-C is left to Python
        system = threading.Thread(target=lambda: (handler(2), order.append("ended")))
        system.start()
        wait_until(requested)
        system.join(0.1)
        order.append("saved")
    system.join()
    assert order == ["saved", "ended"]
