"""Chooses the references: the streams of what may leak from the headphones into the input."""

import math
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from typing import NamedTuple

from rtrest.blind.leak.reference import Reference
from rtrest.devices.monitor import Monitor, open_monitor, open_return
from rtrest.errors import UsageError
from rtrest.live.handover import HandoverReader
from rtrest.live.sources.device import DeviceSource
from rtrest.live.sources.source import Source
from rtrest.osc.endpoint import Endpoint
from rtrest.osc.hub import Hub
from rtrest.playback.player import Player

AUTO, NONE = "auto", "none"
OWN_SOUND = "rtrest's own sound"
# A unit on this computer is taken to be in the monitor, if that has had sound this lately.
SOUNDED_LATELY_S = 60.0


class ReferenceStatus(NamedTuple):
    """What is subtracted from a microphone's signal."""

    names: tuple[str, ...] = ()
    why_not_all: str | None = None  # why other programs' sound is not among them
    misses_a_unit: bool = False  # OSC drives a unit whose sound is in none of them
    problem: str | None = None

    @property
    def words(self) -> str:
        reason = f" ({self.why_not_all})" if self.why_not_all else ""
        held = (
            "; the OSC unit is not in it, so small changes are held" if self.misses_a_unit else ""
        )
        return f"{' and '.join(self.names) or 'none'}{reason}{held}"

    def describe(self) -> str:
        return f"Reference: {self.words}."


class References:
    """Keeps the references open while the input and the output change. The worker owns it."""

    def __init__(
        self, choice: str, channels: Sequence[int] | None, player: Player, hub: Hub
    ) -> None:
        """`choice` is what `--reference` takes."""
        if channels and choice in (AUTO, NONE):
            raise UsageError("the reference's channels need a device; add --reference DEVICE")
        self._choice, self._channels = choice, channels
        self._player, self._hub = player, hub
        self.status: ReferenceStatus | None = None  # None while the input is no microphone
        self._monitor: Monitor | None = None
        self._monitored: tuple[str | None] | None = None  # the output that was asked for, if any
        self._opening: Future | None = None
        self._handovers: dict[int, HandoverReader] = {}
        self._sounded_s = -math.inf

    def start(self, source: Source) -> None:
        """Open the monitor or the device, and raise `DeviceError` if a named one fails."""
        if self._choice not in (AUTO, NONE):
            self._monitor = open_return(self._choice, self._channels)
        elif self._choice == AUTO and isinstance(source, DeviceSource):
            self._reopen((self._player.output,))
        self.select(source, lambda _: False)

    def follow(self, source: Source, starter: Executor) -> None:
        """Have `starter` open another monitor, if the input or the output has changed."""
        wanted = (self._player.output,) if isinstance(source, DeviceSource) else None
        is_busy = self._opening and not self._opening.done()
        if self._choice == AUTO and wanted != self._monitored and not is_busy:
            self._opening = starter.submit(self._reopen, wanted)

    def select(self, source: Source, has_sound: Callable[[Reference], bool]) -> list[Reference]:
        """Return the references to cancel now, and update `status`."""
        if not isinstance(source, DeviceSource):
            self.status = None
            return [source.reference] if source.reference else []
        monitor, why_not_all, problem = self._usable_monitor(source)
        covered = monitor.output if monitor else None
        if monitor and has_sound(monitor):
            self._sounded_s = time.monotonic()
        units = [self._handover(sender.destination) for sender in self._hub.senders]

        named: list[tuple[Reference, str]] = [(monitor, monitor.name)] if monitor else []
        if self._player.is_open and self._player.output_name != covered:
            named.append((self._player, OWN_SOUND))
        named += [
            (unit, unit.name) for unit in units if unit and unit.output not in (None, covered)
        ]

        has_return = monitor is not None and covered is None
        is_lively = monitor is not None and time.monotonic() < self._sounded_s + SOUNDED_LATELY_S
        is_missed = [not (has_return or (unit and (unit.output or is_lively))) for unit in units]
        names = tuple(name for _, name in named)
        self.status = ReferenceStatus(names, why_not_all, any(is_missed), problem)
        return [reference for reference, _ in named]

    def close(self) -> None:
        if self._opening:
            self._opening.exception()  # waits, so that no monitor opens after this
        self._reopen(None)
        for handover in self._handovers.values():
            handover.close()

    def _reopen(self, wanted: tuple[str | None] | None) -> None:
        old, self._monitor, self._monitored = self._monitor, None, wanted
        if old:
            old.close()
        self._monitor = open_monitor(*wanted) if wanted else None

    def _usable_monitor(
        self, source: DeviceSource
    ) -> tuple[Monitor | None, str | None, str | None]:
        """Return the monitor, or else why there is none and the problem, if that is one."""
        if self._choice == NONE:
            return None, "other programs' sound is not subtracted", None
        if (monitor := self._monitor) is None:
            return None, "this output has no monitor, so other programs may mislead it", None
        if monitor.is_input(source.device):
            return None, f"the input is itself {monitor.name}", None
        if problem := monitor.problem():
            return None, f"{monitor.name} is lost", problem
        return monitor, None, None

    def _handover(self, endpoint: Endpoint) -> HandoverReader | None:
        """Return where `rtrest reverb` would hand its output over; None on another computer."""
        if self._choice == NONE or not endpoint.is_this_computer:
            return None
        handover = self._handovers.setdefault(endpoint.port, HandoverReader(endpoint.port))
        handover.check()
        return handover
