import os
import sys

from tests.plugin.hosts import BUILT, INPUT, Clap, Minihost, children
from tests.plugin.signals import noise
from tests.support import error_line, rtrest, wait_until


def test_installed_copies_find_rtrest_without_the_path(tmp_path, without_rtrest):
    home = dict.fromkeys(("HOME", "APPDATA", "LOCALAPPDATA"), str(tmp_path / "Zoë's home"))
    for _ in range(2):  # the second replaces the first
        done = rtrest("plugin", "install", BUILT, env=os.environ | home, errors="replace")
        assert (done.returncode, done.stdout.count("Installed")) == (0, 3)
    (vst3,), (clap,) = tmp_path.rglob("rtrest.vst3/Contents"), tmp_path.rglob("rtrest.clap")
    if sys.platform == "linux":
        assert sorted(os.listdir(home["HOME"])) == [".clap", ".lv2", ".vst3"]  # noqa: PTH208
    without_rtrest()
    with Minihost(folder=vst3.parents[1]) as host:
        host.set(listen=INPUT).process(noise(0.1))
        wait_until(children)
    with Clap(folder=clap.parent) as host:
        assert host.learn(noise(0.1)).status == "No room"


def test_with_nothing_built_it_says_how_to_build(tmp_path):
    assert "make plugin" in error_line(rtrest("plugin", "install", tmp_path), 1)
