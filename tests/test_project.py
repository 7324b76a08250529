"""The project's own rules."""

import ast
import doctest
import importlib
import re
import shlex
import shutil
import subprocess
import sys

import pytest

from rtrest import Settings
from rtrest.osc.targets import load_target
from rtrest.playback.scene_file import read_scene
from tests.support import ROOT, rtrest

# A package may import only from those before it. Modules at the top come first.
ORDER = (
    *("", "core", "io", "config", "dsp", "decay", "blind", "response", "simulate", "reverb"),
    *("dubbing", "report", "devices", "playback", "osc", "live", "plugin", "plots", "gui", "cli"),
)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NEED_NO_HARDWARE = ("analyze", "simulate", "ir", "match", "render", "dub")


def rank(module):
    package = [*module.split("."), ""][1]
    return ORDER.index(package) if package in ORDER else 0


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("package", ["rtrest", "rtrest.simulate"])
def test_every_public_name_has_an_example_that_runs(package, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = importlib.import_module(package)
    for name in sorted(set(module.__all__) - {"Headset"}):  # its example is run with a server
        examples = [
            one for one in doctest.DocTestFinder().find(getattr(module, name)) if one.examples
        ]
        assert examples, name
        assert not any(doctest.DocTestRunner().run(one).failed for one in examples), name


def test_imports_point_one_way():
    entries = (ROOT / "rtrest/__init__.py", ROOT / "rtrest/__main__.py")
    for path in set((ROOT / "rtrest").rglob("*.py")) - set(entries):
        own = rank(".".join(path.relative_to(ROOT).with_suffix("").parts))
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for name in (prefix + alias.name for alias in node.names):
                    assert not name.startswith("rtrest.") or rank(name) <= own, f"{path}: {name}"


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("import rtrest.cli", {"numpy", "numba"}),
        ("import rtrest.cli.live.run", {"scipy.signal", "rtrest.reverb.engine"}),
        (
            "import rtrest.cli.analyze.batch, rtrest.cli.ir.commands, rtrest.cli.live.run",
            {"PyQt6", "sounddevice", "av", "h5py", "netCDF4", "scipy.io"},
        ),
        ("import rtrest.cli.analyze.summary, rtrest.cli.ir.commands", {"jinja2", "voluptuous"}),
    ],
)
def test_heavy_libraries_load_only_when_needed(code, unwanted):
    loaded = subprocess.check_output(
        [sys.executable, "-c", f"{code}, sys; print(*sys.modules)"], text=True
    )
    assert not unwanted & set(loaded.split())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_in_the_docs(page, tmp_path):
    """Commands that need a device or a display have only their options checked."""
    shutil.copytree(ROOT / "recordings", tmp_path / "recordings")
    for line in "".join(blocks(page, "sh")).splitlines():
        program, *words = shlex.split(line, comments=True) or [""]
        if program == "rtrest":
            runs = words[0] in NEED_NO_HARDWARE or (words[0] == "reverb" and words[1][0] != "-")
            done = rtrest(*words, *["--help"] * (not runs), cwd=tmp_path)
            assert done.returncode == 0, f"{line}\n{done.stderr}"
    if code := "".join(blocks(page, "python")):
        subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    for text in blocks(page, "toml"):
        (tmp_path / "example.toml").write_text(text)
        load = read_scene if "[[source]]" in text else Settings.load
        (load_target if "[[message]]" in text else load)(tmp_path / "example.toml")
    for link in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / link).exists(), link
