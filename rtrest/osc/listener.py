"""A UDP port that takes OSC, and drops and counts whatever it cannot use."""

import contextlib
import socket
import threading
import time
from collections.abc import Callable
from typing import Any

from pythonosc.osc_message_builder import build_msg
from pythonosc.osc_packet import OscPacket

from rtrest.errors import DeviceError, UsageError, cause
from rtrest.osc.endpoint import Endpoint

MAX_PACKET_BYTES = 4096
PACKETS_PER_S = 300  # and as many in one burst
REPLY_COST = 60  # in packets, since a reply is many times the size of its request

Reply = list[tuple[str, Any]]
Action = Callable[[], Reply | None]


class Listener:
    """`interpret` turns a message into an action, or raises `UsageError`.

    A bundle acts only if all its messages can.
    """

    def __init__(self, endpoint: Endpoint, interpret: Callable[[str, list[Any]], Action]) -> None:
        self.endpoint, self._interpret = endpoint, interpret
        self.taken = self.dropped = 0
        self._socket = _bind(endpoint)
        self._socket.settimeout(0.2)
        self._allowance, self._allowance_at_s = float(PACKETS_PER_S), time.monotonic()
        self._closing = False
        self._thread = threading.Thread(target=self._run, name="rtrest control", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._closing = True
        if self._thread.is_alive():
            self._thread.join()
        self._socket.close()

    def _run(self) -> None:
        while not self._closing:
            try:
                packet, sender = self._socket.recvfrom(MAX_PACKET_BYTES + 1)
            except TimeoutError:
                continue
            except OSError:  # Windows raises for a packet that is too large
                self.dropped += 1
                continue
            actions = self._read(packet) if self._afford(1) else []
            for action in actions:
                if (reply := action()) and self._afford(REPLY_COST):
                    self._answer(reply, sender)
            if actions:
                self.taken += 1
            else:
                self.dropped += 1

    def _read(self, packet: bytes) -> list[Action]:
        if len(packet) > MAX_PACKET_BYTES or not _is_framed(packet):
            return []
        try:
            messages = [timed.message for timed in OscPacket(packet).messages]
        except Exception:  # python-osc lets errors of many kinds out
            return []
        try:
            return [self._interpret(message.address, message.params) for message in messages]
        except UsageError:
            return []

    def _afford(self, cost: int) -> bool:
        now_s = time.monotonic()
        earned = (now_s - self._allowance_at_s) * PACKETS_PER_S
        self._allowance, self._allowance_at_s = min(self._allowance + earned, PACKETS_PER_S), now_s
        if self._allowance < cost:
            return False
        self._allowance -= cost
        return True

    def _answer(self, reply: Reply, sender: Any) -> None:
        with contextlib.suppress(OSError):
            for address, value in reply:
                self._socket.sendto(build_msg(address, value).dgram, sender)


def _is_framed(packet: bytes, depth: int = 0) -> bool:
    """python-osc pads a float that is cut short, and loops for ever on a negative size."""
    if len(packet) % 4 or depth > 4:
        return False
    if packet.startswith(b"#bundle\0"):
        at = 16
        while at < len(packet):
            size = int.from_bytes(packet[at : at + 4])
            if at + 4 + size > len(packet) or not _is_framed(
                packet[at + 4 : at + 4 + size], depth + 1
            ):
                return False
            at += 4 + size
        return True
    rest = packet[4 * (packet.find(0) // 4 + 1) :]
    tags = rest.partition(b"\0")[0]
    needed = sum(4 if tag in b"ifs" else 8 if tag in b"dh" else 0 for tag in tags)
    whole = not rest or len(rest) >= 4 * (len(tags) // 4 + 1) + needed
    return packet.startswith(b"/") and whole and not tags.translate(None, b",ifsdhTF")


def _bind(endpoint: Endpoint) -> socket.socket:
    udp = socket.socket(
        socket.AF_INET6 if ":" in endpoint.host else socket.AF_INET, socket.SOCK_DGRAM
    )
    try:
        udp.bind(endpoint)
    except (OSError, UnicodeError, TypeError) as error:
        udp.close()
        reason = cause(error) if isinstance(error, OSError) else "no such host"
        raise DeviceError(
            f"cannot listen on {endpoint} ({reason}); choose another port or host"
        ) from None
    return udp
