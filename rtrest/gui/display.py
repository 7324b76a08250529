"""Starts Qt for the panel and the plots, or says why it cannot start."""

import os
import subprocess
import sys
from functools import cache
from typing import Any

from rtrest.errors import DeviceError

PROBE = "from PyQt6.QtWidgets import QApplication; QApplication([])"
PACKAGES = "libegl1 libgl1 libglib2.0-0 libfontconfig1 libdbus-1-3 libxkbcommon0 fonts-dejavu-core"


def why_no_window() -> str | None:
    """Return why no window can open, or None if one can.

    Qt is tried in a child process, since it ends the whole process if it fails.
    """
    if sys.platform in ("darwin", "win32"):
        return None
    if not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))):
        return "there is no display"
    if subprocess.run([sys.executable, "-c", PROBE], capture_output=True).returncode:
        return "Qt cannot open the display, or lacks a library such as libxcb-cursor0"
    return None


@cache
def application(offscreen: bool = False) -> Any:
    try:
        from PyQt6.QtWidgets import QApplication
    except ImportError as error:
        raise DeviceError(
            f"Qt does not load ({error}); on Debian or Ubuntu, run: apt install {PACKAGES}"
        ) from None
    hidden = offscreen and sys.platform not in ("darwin", "win32")
    return QApplication.instance() or QApplication(["rtrest", *["-platform", "offscreen"] * hidden])
