"""`rtrest dub`: fit studio lines into a take."""

from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from rtrest.cli import options
from rtrest.cli.console import (
    announce_compilation,
    complain,
    say,
    set_files_pending,
    show,
    show_json,
)
from rtrest.cli.jobs import in_order, progress_bar
from rtrest.cli.live.options import Excerpt
from rtrest.errors import RtrestError, UsageError

if TYPE_CHECKING:
    from rtrest.dubbing.files import DubbedLine
    from rtrest.dubbing.take import Take


def _amount(of_what: str) -> object:
    return Option(metavar="X", help=f"The amount of {of_what}, from 0 (off) to 2.")


@dataclass(frozen=True)
class AmountOptions:
    tone: Annotated[float, _amount("the take's tone")] = 1.0
    reverberation: Annotated[float, _amount("its reverberation")] = 1.0
    level: Annotated[float, _amount("its level")] = 1.0
    room_tone: Annotated[float, _amount("its room tone")] = 1.0


@options.grouped
def dub(
    *,
    take: Annotated[
        Path, Argument(metavar="TAKE", help="A recording, a folder of clips, or a saved take.")
    ],
    lines: Annotated[
        list[Path] | None, Argument(metavar="[LINE]...", help="Files, or folders of them.")
    ] = None,
    out: Annotated[Path | None, Option(metavar="FOLDER", help="Where the results go.")] = None,
    clip: Annotated[
        list[Path] | None, Option(metavar="F", help="Another clip of the scene. Repeatable.")
    ] = None,
    amounts: AmountOptions,
    fill: Annotated[
        float | None, Option(metavar="S", help="Also write this much room tone alone.")
    ] = None,
    save: Annotated[
        Path | None, Option(metavar="F", help="Save what is learned, as a .json to use as TAKE.")
    ] = None,
    excerpt: Excerpt,
    channels: Annotated[
        str | None, Option(metavar="L,R", help="One or two channels of the take. [default: all]")
    ] = None,
    json: options.Json = False,
    overwrite: options.Overwrite = False,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Give studio lines the tone, reverberation, level and room tone of a take."""
    if not (lines or save or fill is not None):
        raise UsageError("name the lines too: rtrest dub TAKE LINE... --out FOLDER")
    if out is None and (lines or fill is not None):
        raise UsageError("name the folder for the results with --out")
    settings, picked = options.load_settings(config, assignments), options.parse_channels(channels)
    announce_compilation()
    from rtrest.dubbing.files import Batch
    from rtrest.dubbing.fitting import Amounts
    from rtrest.dubbing.take import Take, describe_take

    checked = Amounts(**asdict(amounts))
    with progress_bar(str(take)) as on_progress:
        learned = Take(
            [take, *(clip or [])],
            start_s=excerpt.start,
            end_s=excerpt.end,
            channels=picked,
            track=excerpt.track,
            settings=settings,
            on_progress=on_progress,
        )
    set_files_pending(True)
    for message in (describe_take(learned), *learned.warnings):
        say(f"{take}: {message}")
    batch = Batch(learned, lines or [], out, overwrite) if out else None
    if save:
        learned.save(save, overwrite=overwrite)
    failures = 0
    if batch:
        for result in in_order(partial(batch.dub, amounts=checked), batch.lines, 1, "lines"):
            failures += _report(result, json)
    if out and fill is not None:
        failures += _report(_filled(learned, out, fill, overwrite), json)
    if failures:
        raise Exit(1)


def _filled(take: "Take", folder: Path, seconds: float, overwrite: bool) -> "DubbedLine":
    from rtrest.dubbing.files import DubbedLine

    out = folder / f"{take.files[0].stem} room tone.wav"
    try:
        take.write_room_tone(out, seconds, overwrite=overwrite)
    except RtrestError as error:
        return DubbedLine(take.files[0], error=str(error))
    return DubbedLine(take.files[0], out)


def _report(result: "DubbedLine", as_json: bool) -> bool:
    """Print one line's outcome, and return whether it has failed."""
    for warning in result.warnings:
        say(f"{result.line}: {warning}")
    if result.error:
        complain(result.error)
    if as_json:
        paths = {"line": str(result.line), "out": result.out and str(result.out)}
        show_json(asdict(result) | paths)
    elif result.out:
        show(str(result.out))
    return result.out is None
