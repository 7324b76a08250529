import os
import sysconfig

import pytest

from tests.plugin.hosts import Clap, require_build


@pytest.fixture(autouse=True)
def built(pytestconfig, monkeypatch):
    """The plug-in is built, and finds this Python's rtrest on the PATH."""
    require_build()
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)


@pytest.fixture
def without_rtrest(monkeypatch, tmp_path):
    """Call it to leave nothing on the PATH but the test's own folder."""
    return lambda: monkeypatch.setenv("PATH", str(tmp_path))


@pytest.fixture
def clap():
    with Clap() as host:
        yield host
