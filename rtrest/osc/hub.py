"""Connects the live service to its OSC senders, its control port and a head tracker's port."""

from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Any

from rtrest.config.parameter import Parameter, Value
from rtrest.config.settings import PARAMETERS
from rtrest.errors import UsageError
from rtrest.live.service import Service
from rtrest.live.snapshot import Snapshot
from rtrest.osc import values
from rtrest.osc.endpoint import parse_endpoint
from rtrest.osc.listener import Action, Listener, Method, Reply, button
from rtrest.osc.sender import make_senders

if TYPE_CHECKING:
    from rtrest.playback.player import Player

SET = "/rtrest/set/"
MIN_REPLY_PORT = 1024


class Hub:
    """Sends the service's snapshots, and applies commands. No command can name a file or host."""

    def __init__(
        self, destinations: Iterable[str], target: str | None, control: str | None
    ) -> None:
        self.senders = make_senders(destinations, target)
        self.control = None if control is None else Listener(parse_endpoint(control))
        self.tracker_port: Listener | None = None  # None if a tracker shares the control port

    def serve(self, service: Service) -> None:
        self._service = service
        if self.control:
            methods: dict[str, Method] = {SET + key: partial(self._set, key) for key in PARAMETERS}
            methods["/rtrest/get"] = self._get
            methods["/rtrest/reset"] = partial(button, self._reset)
            methods["/rtrest/resend"] = partial(button, self._resend)
            self.control.offer(methods)
            self.control.start()

    def serve_player(
        self, player: "Player", tracker: str | None = None, inverted: bool = False
    ) -> None:
        """Let the control port play and move the sources, and listen to a `KIND[:PORT]` tracker."""
        from rtrest.osc import adm, sound_methods, trackers

        if self.control:
            self.control.offer(sound_methods.player_methods(player))
            self.control.offer(sound_methods.sound_methods(player.mixer), levels=True)
            adm.offer(self.control, player)
        if tracker is not None:
            kind, endpoint = trackers.parse_tracker(tracker)
            shared = self.control if self.control and self.control.endpoint == endpoint else None
            self.tracker_port = None if shared else Listener(endpoint)
            ports = list(filter(None, (self.control, self.tracker_port)))
            player.tracker = trackers.offer(ports[-1], player.mixer, kind, inverted)
            for port in ports:
                port.offer(trackers.commands(player.tracker))
            if self.tracker_port:
                self.tracker_port.start()

    def send_to(self, destinations: Iterable[str], target: str | None) -> None:
        old, self.senders = self.senders, make_senders(destinations, target)
        for sender in self.senders:
            sender.update(self._service.snapshot)
        for sender in old:
            sender.close()

    def describe_control(self) -> str:
        if self.control is None:
            return "off"
        return f"{self.control.endpoint}: {self.control.describe()}"

    def update(self, snapshot: Snapshot) -> None:
        for sender in self.senders:
            sender.update(snapshot)

    def close(self) -> None:
        for port in filter(None, (self.control, self.tracker_port)):
            port.close()
        for sender in self.senders:
            sender.close()

    def _set(self, key: str, arguments: list[Any]) -> Action:
        if len(arguments) != 1:
            raise UsageError(f"{key} takes one value")
        value = _value(PARAMETERS[key], arguments[0])
        return lambda: self._service.change(**{key: value})

    def _get(self, arguments: list[Any]) -> Action:
        if len(arguments) == 1 and _is_port(arguments[0]):
            return lambda: Reply(self._state(), int(arguments[0]))
        return button(lambda: Reply(self._state()), arguments)

    def _state(self) -> list[tuple[str, Any]]:
        settings, estimate = self._service.settings, self._service.snapshot.estimate
        known = {"rt60": estimate.rt60_s, **values.space_and_levels(estimate)}
        messages = [(f"/rtrest/{name}", float(x)) for name, x in known.items() if x is not None]
        for key, row in PARAMETERS.items():
            value = getattr(settings, key)
            number = float(row.choices.index(value) if row.choices else value)
            messages.append((f"/rtrest/setting/{key}", number))
        return messages

    def _reset(self) -> None:
        self._service.reset()

    def _resend(self) -> None:
        for sender in self.senders:
            sender.resend()


def _is_port(argument: Any) -> bool:
    return not isinstance(argument, str) and MIN_REPLY_PORT <= argument < 65536 and not argument % 1


def _value(row: Parameter, argument: Any) -> Value:
    """Return a setting's value. Controllers send a number for everything, often a float."""
    if isinstance(argument, str) or (isinstance(argument, bool) and not row.choices):
        return row.check(argument)
    number = float(f"{argument:.7g}")
    if isinstance(row.default, bool):
        return row.check({0.0: False, 1.0: True}.get(number))
    if row.choices:
        return row.check({float(n): choice for n, choice in enumerate(row.choices)}.get(number))
    whole = isinstance(row.default, int) and row.low <= number <= row.high
    return row.check(round(number) if whole else number)
