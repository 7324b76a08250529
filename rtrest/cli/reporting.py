"""The options with which `analyze` and `ir decay` judge rooms and write a report."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from rtrest.errors import UsageError

if TYPE_CHECKING:
    from rtrest.report.page import Cover
    from rtrest.report.requirements import Assessment
    from rtrest.report.results import RoomResult

PAGE_SUFFIXES = (".html", ".htm", "")  # /dev/stdout has none
REQUIREMENTS = "din18041-a1 to -a5, ansi-s12.60, or seconds: 0.8 at most, or 0.4-0.6."
VOLUMES = "In m³: 200 for every room, or NAME=200 for one. Repeatable."

CoverText = Annotated[str, Option(metavar="TEXT", help="For the report.", show_default=False)]


@dataclass(frozen=True)
class Reporting:
    report: Annotated[Path | None, Option(metavar="F", help="Write a report of the rooms.")] = None
    requirement: Annotated[str | None, Option(metavar="NAME", help=REQUIREMENTS)] = None
    room_volume: Annotated[list[str] | None, Option(metavar="M3", help=VOLUMES)] = None
    title: CoverText = ""
    place: CoverText = ""
    date: CoverText = ""
    author: CoverText = ""

    def check(self, suffixes: tuple[str, ...] = PAGE_SUFFIXES) -> None:
        """Raise `UsageError` for a bad option, before the work begins."""
        if self.report and self.report.suffix.lower() not in suffixes:
            *others, last = (suffix for suffix in suffixes if suffix not in ("", ".htm"))
            forms = " or ".join(filter(None, [", ".join(others), last]))
            raise UsageError(f"{self.report}: --report writes {forms}; end the name so")
        if not self.report and any((self.title, self.place, self.date, self.author)):
            raise UsageError("--title, --place, --date and --author are for a --report; add one")
        volumes_m3 = self._volumes_m3()
        if self.requirement is not None:
            from rtrest.report.requirements import TITLES, check_name, requirement_for

            if check_name(self.requirement) in TITLES and not volumes_m3:
                raise UsageError(
                    f"{self.requirement} needs the room's volume; add --room-volume M3"
                )
            for volume_m3 in volumes_m3.values():
                requirement_for(self.requirement, volume_m3)

    def volume_m3(self, *names: str) -> float | None:
        """Return the volume that is given for the first of a room's names, or else for all."""
        volumes_m3 = self._volumes_m3()
        return next((volumes_m3[name] for name in (*names, "") if name in volumes_m3), None)

    def unused_volumes(self, names: list[str]) -> list[str]:
        """Return a warning for each `--room-volume` that names none of the rooms."""
        unused = [name for name in self._volumes_m3() if name and name not in names]
        return [
            f"--room-volume names {name!r}, which is none of {', '.join(names)}." for name in unused
        ]

    def assess(self, room: "RoomResult") -> tuple[dict[str, object], list[str]]:
        """Return a room's verdict as JSON fields and as lines of text; nothing if none is asked."""
        if (outcome := room.assess_or_explain(self.requirement)) is None:
            return {}, []
        if isinstance(outcome, str):
            return {"requirement": None}, [f"no verdict: {outcome}"]
        return {"requirement": outcome.to_dict()}, [_in_words(outcome, room.is_measured)]

    def cover(self) -> "Cover":
        from rtrest.report.page import Cover

        texts = {key: getattr(self, key) for key in ("title", "place", "date", "author")}
        return Cover(requirement=self.requirement, **texts)

    def _volumes_m3(self) -> dict[str, float | None]:
        from rtrest.report.requirements import parse_volume

        pairs = (text.rpartition("=") for text in self.room_volume or ())
        return {name.strip(): parse_volume(number) for name, _, number in pairs}


def _in_words(assessment: "Assessment", is_measured: bool) -> str:
    requirement, basis = assessment.requirement, "measured" if is_measured else "blind estimate"
    return (
        f"{requirement.title} (target {requirement.target_s:.2f} s): {assessment.verdict}, {basis}"
    )
