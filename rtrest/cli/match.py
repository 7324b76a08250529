"""`rtrest match`, and how every command finds the room of a recording."""

import math
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rtrest.cli import options
from rtrest.cli.console import announce_compilation, say, show, show_json
from rtrest.cli.jobs import progress_bar
from rtrest.cli.live.options import Excerpt, Mono, Placing
from rtrest.errors import FileError, UsageError

if TYPE_CHECKING:
    from rtrest.blind.files import Analysis, Details
    from rtrest.config.settings import Settings
    from rtrest.reverb.room import Room

Rt60 = Annotated[
    str | None, Option(metavar="S[,S...]", help="One RT, or seven for 125 Hz to 8 kHz.")
]
Match = Annotated[
    Path | None, Option(metavar="F", help="Take the RTs and the level heard in this file.")
]
MatchChannels = Annotated[
    str | None, Option(metavar="L,R", help="The channels of --match. [default: 1,2]")
]


class Format(StrEnum):
    """The names of `reverb.exports`, which is not loaded for --help."""

    HESUVI, TRUE_STEREO, SOFA = "hesuvi", "true-stereo", "sofa"


@options.grouped
def match(
    *,
    recording: Annotated[Path, Argument(metavar="RECORDING", help="Speech or claps in the room.")],
    out: Annotated[Path, Argument(metavar="OUT", help="The response to write.")],
    rate: Annotated[int, Option(metavar="HZ", help="The response's sample rate.")] = 48_000,
    form: Annotated[
        Format | None,
        Option("--format", case_sensitive=False, help="Write virtual loudspeakers in the room."),
    ] = None,
    placing: Placing,
    mono: Mono = False,
    excerpt: Excerpt,
    channels: options.Channels = None,
    json: options.Json = False,
    overwrite: options.Overwrite = False,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Write a binaural response of a recording's room, for any convolution reverb."""
    placing.check_mono(mono)
    form = form or (Format.SOFA if out.suffix.lower() == ".sofa" else None)
    if form and mono:
        raise UsageError(f"{form} is for two ears, so leave out --mono")
    settings = options.load_settings(config, assignments)
    announce_compilation()
    from rtrest.blind.answer.estimate import rounded
    from rtrest.blind.answer.wording import describe_rt
    from rtrest.io.audiofile import audio_format
    from rtrest.io.outfile import check_new_files
    from rtrest.reverb import exports, matching
    from rtrest.reverb.room import Room

    check_new_files(out, overwrite=overwrite)
    mixer = placing.mixer(rate)
    if form:
        exports.check(out, form, mixer.sources[0])
    else:
        audio_format(out)
    heard = room_in(recording, settings, options.parse_channels(channels), excerpt)
    if form:
        response = exports.write_speakers(out, form, Room.of(heard), mixer.renderer)
    else:
        mixer.set_room(heard)
        response = matching.impulse_response(mixer.renderer, mono)
        if warning := matching.write_response(out, response, rate):
            say(f"{out}: {warning}")
    drr_db, c50_db = matching.written_levels_db(response, mixer.renderer)
    if json:
        levels = {"response_drr_db": rounded(drr_db, 1), "response_c50_db": rounded(c50_db, 1)}
        show_json(heard.to_dict() | {"response": str(out)} | levels)
    else:
        direct = "no direct sound" if drr_db is None else f"DRR {drr_db:.1f} dB"
        times = describe_rt(replace(heard, drr_db=None, c50_db=None))
        show(f"{out}: {times}; written with {direct} and C50 {c50_db:.1f} dB")


def check_room_options(
    rt60: str | None, match: Path | None, channels: str | None, excerpt: Excerpt
) -> None:
    if rt60 and match:
        raise UsageError("--rt60 and --match both set the RT; give one")
    if not match and (channels or excerpt != Excerpt()):
        raise UsageError(
            "--start, --end, --track and --match-channels choose within --match; add it"
        )


def chosen_room(
    rt60: str | None,
    match: Path | None,
    channels: str | None,
    excerpt: Excerpt,
    settings: "Settings",
) -> "Room | None":
    """Return the room of `--rt60` or of `--match`, or None with neither."""
    from rtrest.reverb.room import Room

    if match:
        return Room.of(room_in(match, settings, options.parse_channels(channels), excerpt))
    return Room.with_times(options.parse_numbers("--rt60", rt60)) if rt60 else None


def room_in(
    recording: Path, settings: "Settings", channels: list[int] | None, excerpt: Excerpt
) -> "Analysis":
    """Return the recording's estimate, and print its warnings. Raises if it has no RT."""
    from rtrest.blind.files import Details, analyze_file
    from rtrest.reverb.matching import doubt

    details = Details()
    span_s = excerpt.start, excerpt.end or math.inf
    with progress_bar(str(recording)) as on_progress:
        heard = analyze_file(
            recording, settings, channels, on_progress, details, excerpt.track, span_s
        )
    rooms = _name_rooms(details, excerpt.start, ends_in_one=heard.rt60_s is not None)
    if heard.rt60_s is None:
        raise FileError(f"{recording}: gives no RT to match. {heard.message} {rooms or ''}".strip())
    for warning in filter(None, (rooms, *heard.warnings, doubt(heard))):
        say(f"{recording}: {warning}")
    return replace(heard, file=str(recording))


def _name_rooms(details: "Details", start_s: float, ends_in_one: bool) -> str | None:
    """Return a sentence that lists the rooms, or None if there is no other room to choose."""
    if len(details.rooms) <= ends_in_one:
        return None
    rooms = "; ".join(
        f"{visit.rt60_s:.2f} s from {start_s + visit.start_s:.0f} to "
        f"{start_s + visit.start_s + visit.duration_s:.0f} s"
        for visit in details.rooms
    )
    choice = "The last is matched; choose another" if ends_in_one else "Choose one"
    return f"Its rooms have an RT of {rooms}. {choice} with --start and --end."
