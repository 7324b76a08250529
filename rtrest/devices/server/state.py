"""Asks the sound server for its sources and sinks, once or whenever they change."""

import ctypes
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import closing
from ctypes import POINTER, c_int, c_uint32, c_void_p
from dataclasses import dataclass
from typing import Any, TypeVar

from rtrest.devices.server.libpulse import Connection, NodeInfo, ServerInfo, pa
from rtrest.errors import DeviceError

PULSEAUDIO, PIPEWIRE = "PulseAudio", "PipeWire"
# The sink through which rtrest takes the computer's sound, and the properties that it is given.
SYSTEM_SINK, OUTPUT_PROPERTY, KEEPER_PROPERTY = "rtrest", "rtrest.output", "rtrest.keeper"
# WirePlumber links nothing so that sound would come back to where it was, and takes the sink and
# the stream that share this property for one filter.
LINK_GROUP = "node.link-group=rtrest"
RETRY_S = 1.0
PORT_PLUGGED_IN, NO_INDEX = 2, 0xFFFF_FFFF
SINK_SOURCE_SERVER_AND_CARD_EVENTS = 0x1 | 0x2 | 0x80 | 0x200

T = TypeVar("T")

_NodeCallback = ctypes.CFUNCTYPE(None, c_void_p, POINTER(NodeInfo), c_int, c_void_p)
_ServerCallback = ctypes.CFUNCTYPE(None, c_void_p, POINTER(ServerInfo), c_void_p)
_EventCallback = ctypes.CFUNCTYPE(None, c_void_p, c_int, c_uint32, c_void_p)


@dataclass(frozen=True)
class Node:
    """A source or a sink."""

    name: str  # the server's own name for it, which stays the same when it is plugged in again
    description: str
    index: int
    card: int | None  # the index of the interface that it belongs to
    is_sink: bool
    positions: tuple[int, ...]  # each channel's position, in libpulse's numbers
    sample_rate: int
    monitor: str | None  # a sink's monitor source, or the sink that a source is the monitor of
    port: str | None  # the socket in use, such as a laptop's headphones or its loudspeakers
    plugged_ports: frozenset[str]  # the sockets that sense a plug in them


@dataclass(frozen=True)
class SystemSinkInfo:
    index: int
    module: int
    output: str  # the name of the sink that was the default before
    keeper: int  # the process that will remove it


@dataclass(frozen=True)
class ServerState:
    """What the server has. rtrest's own sink is left out, since playing to it would loop.

    While that sink is the default, `default_sink` is the output that it stands in for.
    """

    kind: str  # PULSEAUDIO or PIPEWIRE
    nodes: tuple[Node, ...]
    default_source: str | None
    default_sink: str | None
    system_sink: SystemSinkInfo | None = None
    is_diverted: bool = False  # whether that sink is the default

    def find(self, name: str | None, is_sink: bool) -> Node | None:
        return next((n for n in self.nodes if (n.name, n.is_sink) == (name, is_sink)), None)

    def is_default(self, node: Node) -> bool:
        return node.name == (self.default_sink if node.is_sink else self.default_source)

    def is_plugged_in(self, node: Node) -> bool:
        """Return whether a node of an earlier state is still there, with the socket that it had."""
        if (now := self.find(node.name, node.is_sink)) is None:
            return False
        # A plug in one socket may switch another one off, which is no loss.
        has_new_plug = bool(now.plugged_ports - node.plugged_ports)
        return has_new_plug or node.port not in node.plugged_ports - now.plugged_ports


def server_state() -> ServerState | None:
    """Return the server's present state, or None if no server answers."""
    try:
        with closing(Connection()) as connection:
            return ask_state(connection)
    except DeviceError:
        return None


def server_states(stopping: threading.Event) -> Iterator[ServerState]:
    """Yield the state at each change and a few times a second, while a server is there."""
    return on_changes(stopping, SINK_SOURCE_SERVER_AND_CARD_EVENTS, ask_state)


def on_changes(
    stopping: threading.Event, events: int, ask: Callable[[Connection], T]
) -> Iterator[T]:
    """Yield the answer to `ask` after each of these events, and the same a few times a second."""
    changed = threading.Event()
    on_event = _EventCallback(lambda *_: changed.set())
    while not stopping.is_set():
        try:
            with closing(Connection()) as connection:
                pa("context_set_subscribe_callback", connection.context, on_event, None)
                connection.request("subscribe", events, None)
                changed.set()
                while not stopping.is_set():
                    if changed.is_set():
                        changed.clear()
                        answer = ask(connection)
                    yield answer
                    if not changed.is_set():
                        connection.step()
        except DeviceError:
            stopping.wait(RETRY_S)


def ask_state(connection: Connection) -> ServerState:
    own: list[SystemSinkInfo] = []
    nodes: list[Node] = []
    names: list[str | None] = []

    def add_nodes(request: str, is_sink: bool) -> None:
        def on_node(_: int, info: Any, *__: Any) -> None:
            if info and is_sink and (found := _system_sink(info.contents)):
                own.append(found)
            elif info:
                nodes.append(_node(info.contents, is_sink))

        connection.request(request, _NodeCallback(on_node))

    def on_server(_: int, info: Any, __: Any) -> None:
        if info:
            found = info.contents
            names.extend(map(_text, (found.server_name, found.default_source, found.default_sink)))

    add_nodes("get_source_info_list", is_sink=False)
    add_nodes("get_sink_info_list", is_sink=True)
    connection.request("get_server_info", _ServerCallback(on_server))
    if not names:
        raise connection.error()
    server_name, source, sink = names
    sink = os.environ.get("PULSE_SINK") or sink
    is_diverted = bool(own) and sink == SYSTEM_SINK
    return ServerState(
        PIPEWIRE if PIPEWIRE in (server_name or "") else PULSEAUDIO,
        tuple(nodes),
        os.environ.get("PULSE_SOURCE") or source,
        own[0].output if is_diverted else sink,
        own[0] if own else None,
        is_diverted,
    )


def _system_sink(info: NodeInfo) -> SystemSinkInfo | None:
    output, keeper = (
        pa("proplist_gets", info.proplist, key.encode())
        for key in (OUTPUT_PROPERTY, KEEPER_PROPERTY)
    )
    if not (output and keeper):
        return None
    name = os.fsdecode(bytes.fromhex(output.decode()))
    return SystemSinkInfo(info.index, info.owner_module, name, int(keeper))


def _node(info: NodeInfo, is_sink: bool) -> Node:
    ports = [info.ports[n].contents for n in range(info.n_ports)]
    return Node(
        name=os.fsdecode(info.name),
        description=(info.description or info.name).decode(errors="replace"),
        index=info.index,
        card=None if info.card == NO_INDEX else info.card,
        is_sink=is_sink,
        positions=tuple(info.channel_map.map[: info.channel_map.channels]),
        sample_rate=info.sample_spec.rate,
        monitor=_text(info.monitor_name),
        port=_text(info.active_port.contents.name) if info.active_port else None,
        plugged_ports=frozenset(
            os.fsdecode(port.name) for port in ports if port.available == PORT_PLUGGED_IN
        ),
    )


def _text(name: bytes | None) -> str | None:
    return os.fsdecode(name) if name else None
