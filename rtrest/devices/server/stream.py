"""A stream on the sound server, with the parts of a sounddevice stream that `watchdog` uses."""

import atexit
import ctypes
import os
import threading
from collections.abc import Sequence
from typing import Any

from rtrest.core.pointers import resident_zeros
from rtrest.devices.listing import Device, server_devices
from rtrest.devices.priority import audio_priority
from rtrest.devices.server import pump
from rtrest.devices.server.libpulse import (
    BufferAttr,
    ChannelMap,
    Connection,
    SampleSpec,
    function,
    pa,
)
from rtrest.devices.server.state import (
    LINK_GROUP,
    Node,
    ServerState,
    ask_state,
    server_state,
    server_states,
)

FLOAT32LE, SERVERS_CHOICE = 5, 0xFFFF_FFFF
STREAM_CREATING, STREAM_READY = 1, 2
START_CORKED, DONT_MOVE, EARLY_REQUESTS = 0x1, 0x200, 0x4000
STEREO = (1, 2)  # the positions front left and front right
BLOCKS_PER_BUFFER = 4
# PipeWire runs every program at the shortest block that any asks for. If ours were the only wish,
# one above its default would delay the programs that have none. It finds streams and sinks by
# one kind of name, so a stream must not take the program's, which rtrest's own sink has.
PROPERTIES = "node.max-latency=1024/48000 node.name=rtrest-stream"


class ServerStream:
    """Calls a PortAudio callback for a source, a sink, or a source and a sink.

    A device that was chosen by name is kept. On the default device, the user may move the stream;
    `devices` then follows. If a device is unplugged, the server moves the stream by itself. Then no
    more audio passes, and `unplugged` is that device. None passes to rtrest's own sink either,
    where a new default takes a stream; it is then `diverted`, and must be opened again.
    """

    def __init__(
        self,
        devices: Sequence[Device],
        channels: Sequence[int],
        sample_rate: int,
        latency_s: float,
        callback: int,
        user_data: int,
    ) -> None:
        self.devices, self.latency = list(devices), 0.0
        self.unplugged: Device | None = None
        self.diverted = False
        self._channels, self._rate, self._latency_s = channels, sample_rate, latency_s
        self._on_audio, self._on_event = pump.compiled_callbacks()
        self._state = resident_zeros(1, pump.STATE)
        self._state["callback"], self._state["user_data"] = callback, user_data
        for name in pump.FUNCTIONS:
            self._state[name] = ctypes.cast(function(name), ctypes.c_void_p).value
        self._streams: list[int] = []
        self._connection: Connection | None = None
        self._audio_thread: threading.Thread | None = None
        self._lock, self._closing = threading.Lock(), threading.Event()

    def start(self) -> None:
        with self._lock:
            self._connection = connection = Connection()
            atexit.register(self.close)  # the callbacks must end before Python frees their memory
            for device, channels in zip(self.devices, self._channels, strict=True):
                self._connect(connection, device, channels)
            for stream in self._streams:
                if uncork := pa("stream_cork", stream, False, None, None):
                    pa("operation_unref", uncork)
            self._audio_thread = threading.Thread(target=connection.run, daemon=True)
            with audio_priority():
                self._audio_thread.start()
        threading.Thread(target=self._guard, name="rtrest sound server", daemon=True).start()

    def close(self) -> None:
        self._closing.set()
        atexit.unregister(self.close)
        with self._lock:
            connection, self._connection = self._connection, None
            if connection is None:
                return
            if self._audio_thread:
                connection.quit()
                self._audio_thread.join()
            for stream in self._streams:  # the connection holds them until it is closed
                pa("stream_unref", stream)
            connection.close()

    def _connect(self, connection: Connection, device: Device, channels: int) -> None:
        node, end, frame_bytes = _node(device), self._end(device), 4 * channels
        block_s = self._latency_s / BLOCKS_PER_BUFFER
        block, buffer = (frame_bytes * round(s * self._rate) for s in (block_s, self._latency_s))
        sizes = BufferAttr(SERVERS_CHOICE, buffer, SERVERS_CHOICE, block, block)
        spec = SampleSpec(FLOAT32LE, self._rate, channels)
        layout = ChannelMap(channels, _positions(node, channels))
        is_diverted = node.is_sink and ask_state(connection).is_diverted
        follows = device.follows_default and not is_diverted
        is_default = follows and (device.default_input or device.default_output)
        target = None if is_default else os.fsencode(node.name), ctypes.byref(sizes)
        flags = START_CORKED | EARLY_REQUESTS | (0 if follows else DONT_MOVE)
        address = self._state.ctypes.data

        # Desktops show this title, and remember a volume for it.
        title = b"Output" if node.is_sink else b"Reference" if node.monitor else b"Input"
        words = f"{PROPERTIES} {LINK_GROUP}" if is_diverted else PROPERTIES
        properties = pa("proplist_from_string", words.encode())
        formats = ctypes.byref(spec), ctypes.byref(layout)
        stream = pa("stream_new_with_proplist", connection.context, title, *formats, properties)
        pa("proplist_free", properties)
        if not stream:
            raise connection.error()
        self._streams.append(stream)
        end["stream"], end["frame_bytes"], end["allowed"] = stream, frame_bytes, node.index
        end["device"] = node.index
        pa("stream_set_moved_callback", stream, self._on_event.address, address)
        if node.is_sink:
            pa("stream_set_underflow_callback", stream, self._on_event.address, address)
            if len(self.devices) == 1:  # in a duplex stream, the input sets the pace
                pa("stream_set_write_callback", stream, self._on_audio.address, address)
            pa("stream_connect_playback", stream, *target, flags, None, None)
        else:
            pa("stream_set_read_callback", stream, self._on_audio.address, address)
            pa("stream_connect_record", stream, *target, flags)
        connection.wait_until(lambda: pa("stream_get_state", stream) != STREAM_CREATING)
        if pa("stream_get_state", stream) != STREAM_READY:
            raise connection.error()
        given = BufferAttr.from_address(pa("stream_get_buffer_attr", stream))
        held_bytes = given.tlength + given.minreq if node.is_sink else given.fragsize
        self.latency += held_bytes / frame_bytes / self._rate

    def _end(self, device: Device) -> Any:
        return self._state[0]["ends"][int(_node(device).is_sink)]

    def _guard(self) -> None:
        for state in server_states(self._closing):
            for at in range(len(self.devices)):
                if not self.unplugged:
                    self._check(at, state)

    def _check(self, at: int, state: ServerState) -> None:
        device = self.devices[at]
        node, end = _node(device), self._end(device)
        index = int(end["device"])
        if index != node.index:  # the state may be older than the move
            state = server_state() or state
        if not state.is_plugged_in(node):
            end["allowed"], self.unplugged = -1, device
            return
        if node.is_sink and state.system_sink and state.system_sink.index == index:
            self.diverted = True
        for now in server_devices(state, follows_default=device.follows_default):
            if (_node(now).is_sink, _node(now).index) == (node.is_sink, index):
                end["allowed"], self.devices[at] = index, now


def _node(device: Device) -> Node:
    assert device.node
    return device.node


def _positions(node: Node, channels: int) -> Any:
    """Return the node's own positions, since the server mixes or drops those that differ."""
    has_stereo = set(STEREO) <= set(node.positions) or len(node.positions) < 2
    return STEREO if node.is_sink and channels == 2 and has_stereo else node.positions[:channels]
