import os
import sysconfig

import pytest

from rtrest.live.warm_up import warm_up
from tests.plugin.hosts import Clap, require_build
from tests.plugin.signals import saved_room


@pytest.fixture(scope="session", autouse=True)
def built():
    """The plug-in is built, and its child will not have to compile while a test waits."""
    require_build()
    warm_up()
    saved_room(0.2)


@pytest.fixture(autouse=True)
def with_rtrest(monkeypatch):
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)


@pytest.fixture
def without_rtrest(monkeypatch, tmp_path):
    """Call it to leave nothing on the PATH but the test's own folder."""
    return lambda: monkeypatch.setenv("PATH", str(tmp_path))


@pytest.fixture
def clap():
    with Clap() as host:
        yield host
