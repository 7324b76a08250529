"""Real servers for the tests: each has a private socket or name, and is ended by its id."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import numpy as np
import pytest
from pythonosc.osc_message import OscMessage
from pythonosc.osc_message_builder import build_msg

from tests.support import wait_until

PIPEWIRE = Path(sys.prefix, "pipewire")  # where tools/pipewire.sh unpacks it


def require(*programs):
    for program in programs:
        if not shutil.which(program):
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{program} is not installed")


class Headset:
    """A PulseAudio server whose microphone hears what `play` plays."""

    kind = "PulseAudio"

    def __enter__(self):
        require("pulseaudio", "pactl", "paplay")
        self.folder = tempfile.mkdtemp()  # short, as a socket's path must be
        self.env = os.environ | {"PULSE_SERVER": f"unix:{self.folder}/socket"}
        self.players = []
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()
        for player in self.players:
            player.kill()
            player.wait()
        shutil.rmtree(self.folder)

    def start(self):
        sink = "module-null-sink rate=48000 channels=2 format=float32le norewinds=1 sink_name="
        modules = [
            f"module-native-protocol-unix socket={self.folder}/socket auth-anonymous=1",
            sink + "mic",
            sink + "speaker",
        ]
        flags = "-n --daemonize=no --exit-idle-time=-1 --use-pid-file=no --disable-shm=yes"
        self.server = subprocess.Popen(
            ["pulseaudio", *flags.split(), *(f"--load={module}" for module in modules)],
            env=self.env | {"HOME": self.folder, "XDG_RUNTIME_DIR": self.folder},
            stderr=subprocess.DEVNULL,
        )
        wait_until(lambda: self.pactl("set-default-sink", "speaker"))
        assert self.pactl("set-default-source", "mic.monitor")

    def kill(self):
        self.server.kill()
        self.server.wait()

    def pactl(self, *arguments):
        return not subprocess.run(
            ["pactl", *arguments], env=self.env, capture_output=True
        ).returncode

    def ask(self, *command):
        return subprocess.check_output(command, env=self.env | {"LC_ALL": "C"}, text=True)

    def plug_in(self, name, positions="front-left,front-right", rate=48_000):
        """Add a sink, whose monitor serves as a source, and return a function that unplugs it."""
        options = f"sink_name={name} rate={rate} format=float32le norewinds=1"
        options += f" channels={positions.count(',') + 1} channel_map={positions}"
        options += f" sink_properties=device.description={name.title()}"
        module = self.ask("pactl", "load-module", "module-null-sink", options).strip()
        wait_until(lambda: self.pactl("get-source-mute", f"{name}.monitor"))
        return lambda: self.ask("pactl", "unload-module", module)

    # PipeWire 0.3.65 loses about one of pactl's moves in 50, with any player. So these two insist.
    def set_default(self, kind, name):
        wait_until(
            lambda: (
                self.pactl(f"set-default-{kind}", name)
                and self.ask("pactl", f"get-default-{kind}").strip() == name
            )
        )

    def move_the_only_stream(self, sink):
        def listed(what):
            return [line.split() for line in self.ask("pactl", "list", "short", what).splitlines()]

        ((stream, *_),) = listed("sink-inputs")
        (index,) = (index for index, name, *_ in listed("sinks") if name == sink)
        wait_until(
            lambda: (
                self.pactl("move-sink-input", stream, sink) and listed("sink-inputs")[0][1] == index
            )
        )

    def play(self, path, sink="mic"):
        command = ["paplay", "-d", sink, "--latency-msec=500", path]
        subprocess.run(command, env=self.env, check=True)

    def start_playing(self, path, *flags):
        self.players.append(subprocess.Popen(["paplay", *flags, path], env=self.env))

    def record(self, seconds, meanwhile=lambda: None, sink="speaker"):
        """What the headphones get, at 48 kHz."""
        command = f"parec -d {sink}.monitor --format=float32le --rate=48000 --latency-msec=100"
        raw = Path(self.folder, "heard.raw")
        with raw.open("wb") as file:
            recorder = subprocess.Popen(command.split(), stdout=file, env=self.env)
        try:
            wait_until(lambda: raw.stat().st_size)
            meanwhile()
            wait_until(lambda: raw.stat().st_size >= seconds * 48_000 * 8)
        finally:
            recorder.terminate()
            recorder.wait()
        return np.fromfile(raw, np.float32, 2 * round(seconds * 48_000)).reshape(-1, 2)


class PipeWire(Headset):
    """The same headset on PipeWire, with its PulseAudio server, its ALSA plug-in and its JACK."""

    kind = "PipeWire"

    def __enter__(self):
        require("pactl", "paplay", PIPEWIRE / "usr/bin/pipewire")
        self.folder = tempfile.mkdtemp()
        library, share = PIPEWIRE / "libraries", PIPEWIRE / "usr/share"
        paths = {
            "PATH": f"{PIPEWIRE}/usr/bin:{os.environ['PATH']}",
            "LD_LIBRARY_PATH": library,
            "SPA_PLUGIN_DIR": library / "spa-0.2",
            "PIPEWIRE_MODULE_DIR": library / "pipewire-0.3",
            "PIPEWIRE_CONFIG_DIR": share / "pipewire",
            "WIREPLUMBER_MODULE_DIR": library / "wireplumber-0.4",
            "WIREPLUMBER_CONFIG_DIR": share / "wireplumber",
            "WIREPLUMBER_DATA_DIR": share / "wireplumber",
            "ALSA_CONFIG_PATH": PIPEWIRE / "alsa.conf",
            "XDG_RUNTIME_DIR": self.folder,
            "XDG_STATE_HOME": self.folder,
            "PULSE_SERVER": f"unix:{self.folder}/pulse/native",
            "DISABLE_RTKIT": 1,
        }
        self.env = os.environ | {name: str(value) for name, value in paths.items()}
        self.jack_env = self.env | {"LD_LIBRARY_PATH": f"{library}/pipewire-0.3/jack:{library}"}
        self.players = []
        self.start()
        return self

    def start(self):
        self.servers = []
        env = self.env | {"HOME": self.folder, "XDG_CONFIG_HOME": self.folder}
        for program in ("pipewire", "wireplumber", "pipewire-pulse"):
            self.servers.append(subprocess.Popen([program], env=env, stderr=subprocess.DEVNULL))
            wait_until(
                lambda: (
                    not subprocess.run(["pw-link", "-l"], env=env, capture_output=True).returncode
                )
            )
        wait_until(lambda: self.pactl("info"))
        self.plug_in("mic")
        self.plug_in("speaker")
        self.set_default("sink", "speaker")
        self.set_default("source", "mic.monitor")

    def kill(self):
        for server in self.servers:
            server.kill()
            server.wait()


class Inbox:
    """A UDP socket on this computer that keeps the OSC messages it gets."""

    def __enter__(self):
        self.messages = []
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.bind(("127.0.0.1", 0))
        self.port = self.socket.getsockname()[1]
        self.address = f"127.0.0.1:{self.port}"
        self._thread = threading.Thread(target=self._receive)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self.socket.sendto(b"", ("127.0.0.1", self.port))
        self._thread.join()
        self.socket.close()

    def values(self, address):
        return [message.params for message in list(self.messages) if message.address == address]

    def _receive(self):
        while packet := self.socket.recv(65536):
            self.messages.append(OscMessage(packet))


def free_port():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def send(port, address, *arguments):
    send_bytes(port, build_msg(address, list(arguments)).dgram)


def send_bytes(port, packet):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
        udp.sendto(packet, ("127.0.0.1", port))


if __name__ == "__main__":  # runs a command on a virtual headset
    with Headset() as server:
        sys.exit(subprocess.call(sys.argv[1:], env=server.env))
