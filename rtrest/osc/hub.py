"""All of a service's OSC: its senders, and its control port."""

from collections.abc import Iterable
from typing import Any

from rtrest.errors import UsageError
from rtrest.live.service import Service
from rtrest.live.snapshot import Snapshot
from rtrest.osc.endpoint import parse_endpoint
from rtrest.osc.listener import Action, Listener, Reply
from rtrest.osc.sender import make_senders
from rtrest.parameter import Parameter, Value
from rtrest.settings import PARAMETERS

SET = "/rtrest/set/"


class Hub:
    """An output of the service. No message can name a file or a destination."""

    def __init__(
        self, destinations: Iterable[str], target: str | None, control: str | None
    ) -> None:
        self.senders = make_senders(destinations, target)
        self.control = (
            None if control is None else Listener(parse_endpoint(control), self._interpret)
        )

    def serve(self, service: Service) -> None:
        self._service = service
        if self.control:
            self.control.start()

    def send_to(self, destinations: Iterable[str], target: str | None) -> None:
        old, self.senders = self.senders, make_senders(destinations, target)
        for sender in self.senders:
            sender.update(self._service.snapshot)
        for sender in old:
            sender.close()

    def describe_control(self) -> str:
        if self.control is None:
            return "off"
        return (
            f"{self.control.endpoint}: {self.control.taken} taken, {self.control.dropped} dropped"
        )

    def update(self, snapshot: Snapshot) -> None:
        for sender in self.senders:
            sender.update(snapshot)

    def close(self) -> None:
        if self.control:
            self.control.close()
        for sender in self.senders:
            sender.close()

    def _interpret(self, address: str, arguments: list[Any]) -> Action:
        key = address.removeprefix(SET)
        if key in PARAMETERS and len(arguments) == 1:
            value = _value(PARAMETERS[key], arguments[0])
            return lambda: self._service.change(**{key: value})
        commands = {
            "/rtrest/get": self._get,
            "/rtrest/reset": self._reset,
            "/rtrest/resend": self._resend,
        }
        if address not in commands or arguments not in ([], [0], [1]):
            raise UsageError(f"no such command: {address}")
        # A controller's button sends 1 when pressed, and 0 when let go.
        return (lambda: None) if arguments == [0] else commands[address]

    def _get(self) -> Reply:
        settings, rt60_s = self._service.settings, self._service.snapshot.estimate.rt60_s
        reply: Reply = [("/rtrest/rt60", float(rt60_s))] if rt60_s else []
        for key, row in PARAMETERS.items():
            value = getattr(settings, key)
            reply.append(
                (
                    f"/rtrest/setting/{key}",
                    float(row.choices.index(value) if row.choices else value),
                )
            )
        return reply

    def _reset(self) -> None:
        self._service.reset()

    def _resend(self) -> None:
        for sender in self.senders:
            sender.resend()


def _value(row: Parameter, argument: Any) -> Value:
    """Controllers send a number for everything, often as a 32-bit float."""
    if isinstance(argument, str) or (isinstance(argument, bool) and not row.choices):
        return row.check(argument)
    number = float(f"{argument:.7g}")
    if isinstance(row.default, bool):
        return row.check({0.0: False, 1.0: True}.get(number))
    if row.choices:
        return row.check({float(n): choice for n, choice in enumerate(row.choices)}.get(number))
    whole = isinstance(row.default, int) and row.low <= number <= row.high
    return row.check(round(number) if whole else number)
