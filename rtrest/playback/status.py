"""The player's status, which the terminal, the JSON output and the panel show."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from rtrest.blind.answer.estimate import rounded

OVERLOAD = (
    "A sound is far over full scale, so it is limited before the volume; "
    "scale it to ±1, or turn its input down."
)
HELD_DOWN = (
    "An input has kept the output loud, as feedback would, so the output is held under −12 dBFS; "
    "turn the input or the volume down."
)


class SourceStatus(NamedTuple):
    source: int  # counted from 0
    name: str
    playing: bool
    loop: bool


@dataclass(frozen=True, kw_only=True)
class Playback:
    state: str  # `playing`, `muted` or `stopped`
    sound: str | None  # the names of the playing sounds, or their number if over two
    mode: str
    rt60_s: float | None  # None while the sound is dry
    dry_because: str | None
    latency_s: float
    underflows: int
    problem: str | None  # why the sound is not heard
    notices: tuple[str, ...] = ()  # warnings from the limiters, the files and the tracker
    sources: tuple[SourceStatus, ...] = ()
    tracker: str | None = None  # `waiting`, `tracking`, `silent` or `calibrating`

    def describe(self) -> str:
        if self.problem:
            return self.problem
        if self.state != "playing":
            return f"Playback is {self.state}."
        if self.mode == "bypass":
            return f"Playing {self.sound} as it is, with no head and no room."
        room = f"in a {self.mode} room of {self.rt60_s:.2f} s" if self.rt60_s else "dry"
        reason = f": {self.dry_because}" if self.dry_because else ""
        return f"Playing {self.sound} {room}{reason}."

    def to_dict(self) -> dict[str, Any]:
        return {
            "state": self.state,
            "rt60_s": rounded(self.rt60_s),
            "latency_s": rounded(self.latency_s),
            "underflows": self.underflows,
            "message": self.describe(),
            "warnings": list(self.notices),
            "sources": [
                {
                    "object": one.source + 1,
                    "name": one.name,
                    "playing": one.playing,
                    "loop": one.loop,
                }
                for one in self.sources
            ],
            "tracker": self.tracker,
        }
