"""The programs in examples/ and in `Headset`'s docstrings, each run as its user would."""

import inspect
import itertools
import os
import re
import shutil
import subprocess
import sys
import textwrap
from contextlib import closing

import numpy as np
import pytest

from rtrest import Headset, Mixer
from rtrest.osc import adm
from rtrest.osc.endpoint import Endpoint
from rtrest.osc.listener import Listener
from rtrest.playback.player import Player
from tests.rig import free_port, require, send
from tests.support import PATIENCE_S, ROOT, wait_until

EXAMPLES = ROOT / "examples"


def test_a_sound_circles_the_wearer_in_their_room(headset, claps, claps_file):
    command = [sys.executable, EXAMPLES / "circle.py", str(PATIENCE_S)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=headset.env) as program:
        try:
            wait_until(lambda: headset.record(0.5).any() or program.poll() is not None)
            # While the sound is dry: a room's reverberation would blur the sides.
            strokes = headset.record(4).reshape(8, -1, 2)
            headset.start_playing(claps_file, "-d", "mic", "--latency-msec=500")
            said = program.stdout.readline()
        finally:
            program.kill()
    assert float(said.split()[-2]) == pytest.approx(claps.rt60_s, rel=0.3)
    left_over_right = np.divide(*np.abs(strokes).max(axis=1).T)
    assert left_over_right.max() > 2 > 0.5 > left_over_right.min()


def test_each_of_the_headsets_methods_has_an_example_that_runs(headset):
    methods = [f for name, f in vars(Headset).items() if inspect.isfunction(f) and name[0] != "_"]
    examples = [textwrap.dedent(inspect.getdoc(method).split("::\n")[1]) for method in methods]
    body = textwrap.indent("\n".join([*examples, "print(headset.is_playing(2))"]), "    ")
    program = f"import rtrest, time\nwith rtrest.Headset() as headset:{body}"
    command = [sys.executable, "-c", program]
    said = subprocess.check_output(command, env=headset.env, text=True, timeout=PATIENCE_S)
    assert said.split()[-1] == "False"


def test_the_pure_data_patch_follows_the_room(tmp_path):
    require("pd")
    port, patch, said = free_port(), EXAMPLES / "follow_the_room.pd", tmp_path / "said.txt"
    command = ["pd", "-nogui", "-noaudio", "-nomidi", "-noprefs", "-send", f"port {port}", patch]
    with said.open("w") as file, subprocess.Popen(command, stderr=file) as pd:
        try:
            wait_until(lambda: send(port, "/rtrest/rt60", 0.75) or "rt60: 0.75" in said.read_text())
        finally:
            pd.kill()
    assert "error" not in said.read_text()


# Debian has only Godot 3, which runs the project once these are spelled in its way.
GODOT_3_SPELLINGS = {
    "config_version=5": "config_version=4",
    "format=3": "format=2",
    "Node3D": "Spatial",
    r"(Camera|Light|Instance|Transform)3D": r"\1",
    r'(id=|Resource\()"1"': r"\g<1>1",
    "to_ascii_buffer": "to_ascii",
}


def test_the_godot_project_moves_sources(tmp_path):
    require("godot3-server")
    player = Player(mixer := Mixer(sources=2))
    project = shutil.copytree(EXAMPLES / "godot", tmp_path / "godot")
    for path, (new, old) in itertools.product(project.iterdir(), GODOT_3_SPELLINGS.items()):
        path.write_text(re.sub(new, old, path.read_text()))
    with closing(Listener(Endpoint("127.0.0.1", free_port()))) as port:
        adm.offer(port, player)
        port.start()
        env = os.environ | {"RTREST_PORT": str(port.endpoint.port), "HOME": str(tmp_path)}
        with subprocess.Popen(["godot3-server", "--path", project], env=env) as godot:
            try:
                wait_until(lambda: 10 < mixer.sources[0].azimuth_deg < 170 and port.taken > 200)
            finally:
                godot.kill()
    first, second = mixer.sources
    assert (first.distance_m, second.distance_m) == pytest.approx((2, 3.04), abs=0.01)
    assert (first.azimuth_deg - second.azimuth_deg) % 360 == pytest.approx(90, abs=2)
    assert first.nearest_m == pytest.approx(0.5)
    assert (second.elevation_deg, port.dropped) == (pytest.approx(9.5, abs=0.1), 0)
