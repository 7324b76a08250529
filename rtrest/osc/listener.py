"""Receives OSC on a UDP port, and calls the methods that `hub` has registered.

One thread drains the socket first, so that the operating system drops nothing, and then handles the
queued packets in short time slices. Mutes go first. Messages that set a level, meaning a continuous
value such as a gain or a position, are coalesced: only the newest for each address is applied. All
other messages are rate-limited by a token bucket. Unusable packets are dropped and counted.
"""

import contextlib
import errno
import itertools
import selectors
import socket
import struct
import sys
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any, NamedTuple

from pythonosc.osc_message import OscMessage
from pythonosc.osc_message_builder import build_msg

from rtrest.core.faults import FaultLog
from rtrest.errors import DeviceError, RtrestError, UsageError, cause
from rtrest.osc import patterns
from rtrest.osc.endpoint import Endpoint

MAX_PACKET_BYTES, MAX_MESSAGE_BYTES = 65_536, 4096  # a bundle may be as large as UDP allows
SOCKET_BYTES = 1 << 22  # the receive buffer to ask for; the system may grant less
MAX_WAITING_BYTES = 1 << 18  # when a queue exceeds this, its oldest packets are dropped
TIME_SLICE_S, TICK_S, IDLE_S = 0.002, 0.02, 0.2
# The token bucket holds one second's tokens. A command, a message of a reply, and half a
# millisecond of wildcard matching each cost one token.
TOKENS_PER_S, MAX_TOKEN_DEBT, WILDCARD_S_PER_TOKEN = 600, 60, 0.0005
MAX_WILDCARD_S = 0.02  # the most CPU time to spend on one packet's patterns
MAX_ACTIONS, MAX_KNOWN_PATTERNS = 512, 256
VALUE_TAGS = (b"f", b"i", b"d", b"h", b"T", b"F")
RAW_BYTES = 48  # opentrack's six doubles
SO_MEMINFO, DROPS_INDEX = 55, 8  # Linux's socket option, and the index of its drop counter


class Reply(NamedTuple):
    messages: list[tuple[str, Any]]
    port: int | None = None  # a port on the sender's host; None is the sender's own port


Action = Callable[[], Reply | None]
# A method checks the arguments and returns the action to run, or raises `UsageError`.
Method = Callable[[list[Any]], Action]


class _PacketQueue:
    """Queues packets with their senders. A new packet replaces a queued one with the same key."""

    def __init__(self) -> None:
        self.packets: OrderedDict[Hashable, tuple[bytes, Any]] = OrderedDict()
        self.replaced = self.dropped = self._bytes = 0

    def add(self, key: Hashable, packet: bytes, sender: Any) -> None:
        if old := self.packets.pop(key, None):
            self._bytes, self.replaced = self._bytes - len(old[0]) - 32, self.replaced + 1
        self.packets[key] = packet, sender
        self._bytes += len(packet) + 32  # an empty packet takes room too
        while self._bytes > MAX_WAITING_BYTES:
            self.take()
            self.dropped += 1

    def take(self) -> tuple[bytes, Any]:
        packet, sender = self.packets.popitem(last=False)[1]
        self._bytes -= len(packet) + 32
        return packet, sender


class Listener:
    """One OSC port, to which methods can be added at any time.

    In a bundle, messages to addresses that have no method are skipped. The others are applied only
    if all of them are valid.
    """

    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self.on_tick: Callable[[], None] | None = None  # called about every TICK_S
        self.take_raw: Callable[[bytes], Action] | None = None  # handles non-OSC packets
        self._methods: dict[str, Method] = {}
        self._levels: frozenset[bytes] = frozenset()
        # Level addresses, and cached patterns that match only levels.
        self._coalesced: set[bytes] = set()
        self._tree: patterns.Tree = {}
        self._patterns: dict[str, list[str]] = {}
        self._mutes, self._others = _PacketQueue(), _PacketQueue()
        self._arrivals = itertools.count()
        self._taken = self._refused = self._lost = 0
        self._socket = _bind(endpoint)
        self._tokens, self._refilled_at_s = float(TOKENS_PER_S), time.monotonic()
        self._closing, self._faults = False, FaultLog()
        self._thread = threading.Thread(target=self._run, name="rtrest control", daemon=True)

    @property
    def taken(self) -> int:
        """The number of packets that were applied, or replaced by a newer value."""
        return self._taken + self._mutes.replaced + self._others.replaced

    @property
    def dropped(self) -> int:
        """The number of packets that were invalid, over a limit, or lost by the system."""
        return self._refused + self._mutes.dropped + self._others.dropped + self.lost

    @property
    def lost(self) -> int:
        """The number of packets that the system dropped unread. Only Linux reports it."""
        if sys.platform == "linux":
            with contextlib.suppress(OSError, struct.error):
                figures = self._socket.getsockopt(
                    socket.SOL_SOCKET, SO_MEMINFO, 4 * DROPS_INDEX + 4
                )
                (self._lost,) = struct.unpack_from("I", figures, 4 * DROPS_INDEX)
        return self._lost

    def describe(self) -> str:
        lost = f", {self.lost} of them by the system" if self.lost else ""
        return f"{self.taken} taken, {self.dropped} dropped{lost}"

    def offer(self, methods: Mapping[str, Method], levels: bool = False) -> None:
        """Add methods by address. With `levels`, their values are coalesced and cost no tokens."""
        self._methods = self._methods | dict(methods)
        if levels:
            self._levels |= {address.encode() for address in methods}
        self._tree = patterns.tree_of(self._methods)
        self._forget_patterns()

    def method(self, address: str) -> Method | None:
        return self._methods.get(address)

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._closing = True
        if self._thread.is_alive():
            self._thread.join()
        self._lost = self.lost
        self._socket.close()
        # The methods refer to the port's owner, which would else be freed only by a collection.
        self._methods, self.on_tick, self.take_raw = {}, None, None

    def _forget_patterns(self) -> None:
        self._patterns, self._coalesced = {}, set(self._levels)

    def _run(self) -> None:
        ticked_s = 0.0
        with selectors.DefaultSelector() as selector:
            selector.register(self._socket, selectors.EVENT_READ)
            while not self._closing:
                if not (self._mutes.packets or self._others.packets):
                    selector.select(TICK_S if self.on_tick else IDLE_S)
                with self._faults.surviving("Receiving OSC"):
                    self._gather(time.monotonic() + 5 * TIME_SLICE_S)
                until_s = time.monotonic() + TIME_SLICE_S
                for waiting in (self._mutes, self._others):
                    while waiting.packets:
                        self._handle(*waiting.take())
                        if time.monotonic() > until_s:
                            break
                if self.on_tick and until_s > ticked_s + TICK_S:
                    ticked_s = until_s
                    with self._faults.surviving("Following the tracker"):
                        self.on_tick()

    def _gather(self, until_s: float) -> None:
        while time.monotonic() < until_s:
            try:
                packet, sender = self._socket.recvfrom(MAX_PACKET_BYTES)
            except BlockingIOError:
                return
            except ConnectionError:  # Windows reports here that an earlier reply found no receiver
                continue
            address = packet[: packet.find(0)]
            tags_at = 4 * (len(address) // 4 + 1)
            is_value = (
                address in self._coalesced and packet[tags_at + 1 : tags_at + 2] in VALUE_TAGS
            )
            waiting = self._mutes if b"/mute\0" in packet else self._others
            waiting.add(address if is_value else next(self._arrivals), packet, sender)

    def _handle(self, packet: bytes, sender: Any) -> None:
        with self._faults.surviving("An OSC message"), contextlib.suppress(RtrestError):
            for action in self._read(packet):
                if (reply := action()) and self._spend_tokens(len(reply.messages) - 1):
                    self._answer(reply, sender)
            self._taken += 1
            return
        self._refused += 1

    def _read(self, packet: bytes) -> list[Action]:
        if self.take_raw and len(packet) == RAW_BYTES and b"/rtrest/" not in packet:
            return [self.take_raw(packet)]
        until_s, actions = time.thread_time() + MAX_WILDCARD_S, list[Action]()
        for message in _messages(packet):
            actions += self._interpret(message, until_s)
            if len(actions) > MAX_ACTIONS:
                raise UsageError("too much for one packet")
        if not actions:
            raise UsageError("no method has such an address")
        return actions

    def _interpret(self, message: bytes, until_s: float) -> list[Action]:
        """Return the action of each method that the address fits and that takes the arguments."""
        address, actions = message.partition(b"\0")[0].decode(errors="replace"), []
        names = [address] if address in self._methods else self._fitting(address, until_s)
        if not names:
            return []
        arguments = _arguments(message)
        for name in names:
            is_free = arguments and name.encode() in self._levels
            if not (is_free or self._spend_tokens(1)):
                raise UsageError("too many commands")
            with contextlib.suppress(UsageError):
                actions.append(self._methods[name](arguments))
        if not actions:
            raise UsageError(f"no method takes {address}")
        return actions

    def _fitting(self, pattern: str, until_s: float) -> list[str]:
        if pattern in self._patterns or not patterns.is_pattern(pattern):
            return self._patterns.get(pattern, [])
        start_s = time.thread_time()
        if start_s > until_s or not (pattern.endswith("/mute") or self._spend_tokens(1)):
            raise UsageError("too many wildcards")
        if len(self._patterns) >= MAX_KNOWN_PATTERNS:
            self._forget_patterns()
        names = [name for name in patterns.fitting(pattern, self._tree) if name in self._methods]
        self._patterns[pattern] = names
        if names and self._levels.issuperset(name.encode() for name in names):
            self._coalesced.add(pattern.encode())
        self._tokens = max(
            self._tokens - (time.thread_time() - start_s) / WILDCARD_S_PER_TOKEN, -MAX_TOKEN_DEBT
        )
        return names

    def _spend_tokens(self, cost: int) -> bool:
        now_s = time.monotonic()
        earned = (now_s - self._refilled_at_s) * TOKENS_PER_S
        self._tokens, self._refilled_at_s = min(self._tokens + earned, TOKENS_PER_S), now_s
        if cost and self._tokens < cost:
            return False
        self._tokens -= cost
        return True

    def _answer(self, reply: Reply, sender: Any) -> None:
        with contextlib.suppress(OSError):
            for address, value in reply.messages:
                to = sender[0], reply.port or sender[1], *sender[2:]
                self._socket.sendto(build_msg(address, value).dgram, to)


def button(press: Action, arguments: list[Any]) -> Action:
    """Return a command's action. A controller's button sends 1 when pressed, and 0 when let go."""
    if arguments not in ([], [0], [1]):
        raise UsageError("a command takes no argument, or a button's 0 or 1")
    return (lambda: None) if arguments == [0] else press


def numbers(arguments: list[Any], count: int) -> list[float]:
    """Return the arguments as floats, or raise `UsageError` unless they are `count` numbers."""
    if len(arguments) != count or any(isinstance(x, str) or x != x for x in arguments):
        raise UsageError(f"it takes {count} numbers")
    return [float(x) for x in arguments]


def _messages(packet: bytes, depth: int = 0) -> Iterator[bytes]:
    """Yield a packet's messages, or raise `UsageError` if its sizes do not add up.

    python-osc itself loops for ever on a negative size.
    """
    if len(packet) % 4 or depth > 4:
        raise UsageError("not framed")
    if not packet.startswith(b"#bundle\0"):
        if not packet.startswith(b"/"):
            raise UsageError("not OSC")
        yield packet
        return
    at = 16
    while at < len(packet):
        end = at + 4 + int.from_bytes(packet[at : at + 4])
        if end > len(packet):
            raise UsageError("not framed")
        yield from _messages(packet[at + 4 : end], depth + 1)
        at = end


def _arguments(message: bytes) -> list[Any]:
    """Return a message's values, or raise `UsageError`. python-osc would pad one that is cut."""
    start = 4 * (message.find(0) // 4 + 1)
    tags, rest = message[start:].partition(b"\0")[0], len(message) - start
    needed = sum(4 if tag in b"ifs" else 8 if tag in b"dh" else 0 for tag in tags)
    whole = not rest or rest >= 4 * (len(tags) // 4 + 1) + needed
    if not whole or len(message) > MAX_MESSAGE_BYTES or tags.translate(None, b",ifsdhTFNI"):
        raise UsageError("not framed")
    # An impulse, like nil, carries no value; python-osc knows only nil.
    message = message[:start] + tags.replace(b"I", b"N") + message[start + len(tags) :]
    try:
        return [value for value in OscMessage(message).params if value is not None]
    except Exception:  # python-osc raises many kinds of exception
        raise UsageError("not OSC") from None


def _bind(endpoint: Endpoint) -> socket.socket:
    udp = socket.socket(
        socket.AF_INET6 if ":" in endpoint.host else socket.AF_INET, socket.SOCK_DGRAM
    )
    udp.setblocking(False)
    with contextlib.suppress(OSError):
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, SOCKET_BYTES)
    try:
        udp.bind(endpoint)
    except (OSError, UnicodeError, TypeError) as error:
        udp.close()
        reason = cause(error) if isinstance(error, OSError) else "no such host"
        if getattr(error, "errno", None) == errno.EADDRINUSE:  # each system words it differently
            reason = "address already in use"
        raise DeviceError(
            f"cannot listen on {endpoint} ({reason}); choose another port or host"
        ) from None
    return udp
