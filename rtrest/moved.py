"""Keep the old import paths of moved modules working. `rtrest/__init__.py` installs `Finder`."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# (old package, new package): the modules that moved between them under the same name.
_FOLDERS = {
    ("", "core"): "audio",
    ("", "io"): "audiofile outfile configfile",
    ("", "config"): "settings parameter",
    ("blind", "blind.capture"): "coarse health",
    ("blind", "blind.events"): "event checks fine octaves onsets",
    ("blind", "blind.running"): "features network",
    ("blind", "blind.answer"): "votes histogram estimate wording",
    ("io", "core"): "audio",
    ("dsp", "core"): "jit lanes",
    ("io", "io.containers"): "chunked ffmpeg layout mpeg parts",
    ("io", "io.responses"): "hdf5 mat5 matlab sofa stored",
    ("response", "response.detect"): "ambisonic faults prepare sounds takes voice",
    (
        "response",
        "response.measure",
    ): "bands impulse interrupted iso3382 measuring methods report sti survey wording",
    ("response", "response.tools"): "auditory deconvolution extension modes sweep",
    ("live", "devices"): "duplex gaps host priority",
    ("live", "playback"): "feed file_feed player",
    ("reverb", "playback"): "feedback",
    ("live", "live.sources"): "demo",
    ("live", "live.sinks"): "livefile logbook recorder trace",
    ("gui", "plots"): "canvas sheet",
    ("gui", "gui.tune"): "controls idleness inspector live_page osc_section readout",
    ("gui", "gui.widgets"): "device_list dialogs meter source_bar",
}
_RENAMED = {
    "blind.tally": "blind.answer.votes",
    "blind.answer.tally": "blind.answer.votes",
    "blind.answer.jury": "blind.answer.fusion",
    "blind.answer.signs": "blind.answer.conditions",
    "cli.batch": "cli.analyze.batch",
    "cli.ir_commands": "cli.ir.commands",
    "cli.ir_output": "cli.ir.output",
    "cli.live_run": "cli.live.run",
    "cli.live_view": "cli.live.view",
    "cli.panel": "cli.live.window",
    "cli.watch": "cli.live.terminal",
    "live.devices": "devices.listing",
    "live.keeper": "devices.watchdog",
    "live.playrec": "devices.sweep_stream",
    "live.callback": "devices.callback",
    "live.source": "live.sources.source",
    "live.device_source": "live.sources.device",
    "live.room_book": "live.sinks.room_table",
    "io.rewtext": "io.responses.text",
    "gui.play_section": "gui.play.page",
    "gui.plots": "plots.live",
    "gui.response_plots": "plots.responses",
}
MOVED = {
    ".".join(filter(None, ("rtrest", old, name))): f"rtrest.{new}.{name}"
    for (old, new), names in _FOLDERS.items()
    for name in names.split()
} | {f"rtrest.{old}": f"rtrest.{new}" for old, new in _RENAMED.items()}
# Private modules whose code has been replaced, so that no module has their contents.
REPLACED = {f"rtrest.{name}" for name in ("blind.continuous", "osc.reverb_port", "rescue")}
REPLACED |= {f"rtrest.reverb.{name}" for name in ("chain", "fdn", "near", "renderer", "unit")}


class Finder(MetaPathFinder, Loader):
    """An import hook that answers a module's old name with the module at its new place."""

    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])
