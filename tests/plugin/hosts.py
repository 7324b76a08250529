"""Three plug-in hosts behind one interface: pedalboard, minihost, and clap_host.cpp."""

import atexit
import contextlib
import ctypes
import os
import platform
import shutil
import sys
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import psutil
import pytest

from tests.support import ROOT, wait_until

BUILT = ROOT / ("build/plugin-windows" if sys.platform == "win32" else "build/plugin")
SUFFIX = {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")
CLAP_HOST = BUILT.with_name(f"{BUILT.name}-objects") / f"clap_host{SUFFIX}"
RATE = 48_000

OFF, INPUT, SIDE_CHAIN = BINAURAL, STEREO, MONO = range(3)
STATUSES = (
    *("No room", "Holding", "Waiting", "Listening", "Finishing", "rtrest is missing"),
    *("Wrong rtrest", "rtrest is slow", "rtrest stopped", "Audio was lost", "Damaged room"),
    "Newer room",
)
BUSY = "Finishing", "rtrest is slow"  # after Listen is switched off
# Projects store automation by a parameter's place and range, so these must never change.
RANGES = {
    "listen": (0, 2),
    "dry": (-60, 12),
    "wet": (-60, 12),
    "distance": (0.25, 4),
    "rt_factor": (0.5, 2),
    "output": (0, 2),
    "rt": (0, 20),
    "status": (0, len(STATUSES) - 1),
}


def require_build():
    if not CLAP_HOST.exists():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("`make test` builds the plug-in")


def children(parent=None):
    """The running processes of `rtrest plugin serve`."""
    found = []
    for process in psutil.Process(parent).children(recursive=True):
        with contextlib.suppress(psutil.Error, OSError):  # it is just starting or ending
            if process.cmdline()[-2:] == ["plugin", "serve"]:
                found.append(process)
    return found


class Host:
    """Audio is frames × channels, and parameters have their own units."""

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        del self.plugin

    def set(self, **values):
        for name, value in values.items():
            low, high = RANGES[name]
            self.set_share(list(RANGES).index(name), (value - low) / (high - low))
        return self

    def get(self, name):
        """A host learns of outputs only as it processes, so this plays one frame of silence."""
        self.process(np.zeros((1, 2), np.float32))
        low, high = RANGES[name]
        return low + self.share(list(RANGES).index(name)) * (high - low)

    @property
    def status(self):
        return STATUSES[round(self.get("status"))]

    def wait_for(self, status):
        wait_until(lambda: self.status == status)

    def learn(self, take):
        """Bounce a take with Listen on, and wait for the room."""
        self.set(listen=INPUT).process(take)
        return self.stop_listening()

    def stop_listening(self):
        self.set(listen=OFF)
        wait_until(lambda: self.status not in BUSY)
        return self

    def bounce(self, audio, **options):
        self.reset()
        return self.process(audio, **options)


@cache
def pedalboards_copy():
    """Two hosts in one process cannot share a VST3, since either may shut it down."""
    atexit.register(shutil.rmtree, folder := tempfile.mkdtemp(), ignore_errors=True)
    return shutil.copytree(BUILT / "rtrest.vst3", Path(folder, "rtrest.vst3"))


class Pedalboard(Host):
    def __init__(self, rate=RATE):
        import pedalboard

        bundle = pedalboards_copy()
        if sys.platform == "win32":  # there, it wants the library inside the bundle
            (bundle,) = bundle.glob("Contents/*/rtrest.vst3")
        self.plugin, self.rate = pedalboard.load_plugin(str(bundle)), rate

    def set_share(self, index, share):
        self.plugin._parameters[index].raw_value = share

    def share(self, index):
        # It reads the outputs again only after loading a state, so it gets an empty one.
        xml = b"<VST3PluginState><IComponent>1.9C</IComponent></VST3PluginState>\0"
        self.load(b"VC2!" + len(xml).to_bytes(4, "little") + xml)
        return self.plugin._parameters[index].raw_value

    def process(self, audio):
        if len(audio) < 3:  # it could not tell frames from channels
            audio = np.pad(audio, ((0, 3), (0, 0)))
        return self.plugin(audio, self.rate, buffer_size=512, reset=False)

    def reset(self):
        self.plugin.reset()

    def save(self):
        return self.plugin.raw_state

    def load(self, state):
        self.plugin.raw_state = state
        return self


class Minihost(Host):
    BLOCK = 512

    def __init__(self, rate=RATE, folder=BUILT, format="vst3", inputs=2, side_chain=0):
        if platform.machine() == "aarch64":
            pytest.skip("minihost has no wheel for Linux on ARM")
        import minihost

        path = str(folder / f"rtrest.{format}")
        self.plugin = minihost.Plugin(path, rate, self.BLOCK, inputs, 2, side_chain)

    def close(self):
        self.plugin.close()

    def set_share(self, index, share):
        self.plugin.set_param(index, share)

    def share(self, index):
        return self.plugin.get_param(index)

    def process(self, audio, side_chain=None):
        blocks = []
        for start in range(0, len(audio), self.BLOCK):
            block = audio[start : start + self.BLOCK].T.copy()
            blocks.append(out := np.zeros((2, block.shape[1]), np.float32))
            if side_chain is None:
                self.plugin.process(block, out)
            else:
                heard = side_chain[start : start + self.BLOCK].T.copy()
                self.plugin.process_sidechain(block, out, heard)
        return np.hstack(blocks).T

    def reset(self):
        self.plugin.reset()

    def save(self):
        return self.plugin.get_state()

    def load(self, state):
        self.plugin.set_state(state)
        return self


class Lv2(Minihost):
    """minihost hides an LV2's outputs, so this can only watch the child."""

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, format="lv2", **options)

    def reset(self):
        """LV2 has no reset, so the room must ring out."""
        self.process(np.zeros((4 * RATE, 2), np.float32))

    def stop_listening(self):
        wait_until(children)
        self.set(listen=OFF).process(np.zeros((1, 2), np.float32))
        wait_until(lambda: not children())
        return self


class Clap(Host):
    """`forbidden_calls` counts on the audio thread, if CLAP_HOST is preloaded."""

    def __init__(self, rate=RATE, folder=BUILT):
        self.host, path = ctypes.CDLL(str(CLAP_HOST)), str(folder / "rtrest.clap")
        self.host.host_open.restype = self.host.host_save.restype = ctypes.c_void_p
        self.host.host_get.restype = ctypes.c_double
        entry = ctypes.byref(ctypes.c_char.in_dll(ctypes.CDLL(path), "clap_entry"))
        opened = self.host.host_open(entry, path.encode(), ctypes.c_double(rate))
        self.plugin, self.forbidden_calls = ctypes.c_void_p(opened), 0

    def close(self):
        self.host.host_close(self.plugin)

    def set(self, **values):
        for name, value in values.items():
            self.host.host_set(self.plugin, list(RANGES).index(name), ctypes.c_double(value))
        return self

    def get(self, name):
        self.process(np.zeros((0, 2), np.float32))
        return self.host.host_get(self.plugin, list(RANGES).index(name))

    def process(self, audio, side_chain=None, block=256):
        channels = np.zeros((4, len(audio)), np.float32)
        channels[:2], channels[2:] = audio.T, 0 if side_chain is None else side_chain.T
        samples = ctypes.c_void_p(channels.ctypes.data)
        self.forbidden_calls += self.host.host_process(self.plugin, samples, len(audio), block)
        return channels[:2].T

    def reset(self):
        self.forbidden_calls += self.host.host_reset(self.plugin)

    def save(self):
        size = ctypes.c_size_t()
        return ctypes.string_at(self.host.host_save(self.plugin, ctypes.byref(size)), size.value)

    def load(self, state):
        self.calls_in_loading = self.host.host_load(self.plugin, state, ctypes.c_size_t(len(state)))
        return self

    def load_room(self, text):
        """Load a state with only this text for its room."""
        parts = b"__dpf_state_begin__", b"room", text.encode(), b"__dpf_state_end__", b"\xfe", b""
        return self.load(b"\0".join(parts))
