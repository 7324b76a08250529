"""`rtrest reverb`: the renderer alone, on a file or from an input to an output."""

from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rtrest.cli import options
from rtrest.cli.console import announce_compilation, say, show
from rtrest.cli.jobs import progress_bar
from rtrest.cli.live.options import Excerpt, Headphones, Mono, Placing, Speakers
from rtrest.cli.match import Match, MatchChannels, check_room_options, chosen_room
from rtrest.errors import UsageError

if TYPE_CHECKING:
    from rtrest.reverb.mixer import Mixer

USUAL_WET_DB = -3.0  # the reverberation's level while the room's C50 is unknown


@options.grouped
def reverb(
    *,
    dry: Annotated[Path | None, Argument(metavar="[DRY]", help="Without it, runs live.")] = None,
    out: Annotated[Path | None, Argument(metavar="[OUT]", help="The file to write.")] = None,
    rt60: Annotated[
        str | None,
        Option(metavar="S[,S...]", help="One RT, or seven for 125 Hz to 8 kHz. [default: 1]"),
    ] = None,
    match: Match = None,
    excerpt: Excerpt,
    match_channels: MatchChannels = None,
    placing: Placing,
    mono: Mono = False,
    speakers: Speakers = False,
    device: options.DeviceName = None,
    channels: Annotated[
        str | None, Option(metavar="L,R", help="The dry sound's channels. [default: all]")
    ] = None,
    headphones: Headphones,
    control: Annotated[str, Option(metavar="[HOST:]PORT", help="Where it takes OSC.")] = "9000",
    seconds: options.Seconds = None,
    overwrite: options.Overwrite = False,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Add a room's reverberation, to a file or live."""
    if dry and not out:
        raise UsageError("name the file to write too: rtrest reverb DRY OUT")
    check_room_options(rt60, match, match_channels, excerpt)
    placing.check_mono(mono)
    if mono and speakers:
        raise UsageError("--mono has no head, and loudspeakers need one; give one of the two")
    options.check_seconds(seconds)
    settings, picked = options.load_settings(config, assignments), options.parse_channels(channels)
    announce_compilation()
    from rtrest.io.audiofile import audio_format
    from rtrest.io.outfile import check_new_files
    from rtrest.reverb.mixer import Mixer
    from rtrest.reverb.offline import take_two_channels

    if out:
        audio_format(out)
    check_new_files(out, overwrite=overwrite)

    def set_up(mixer: Mixer) -> Mixer:
        placing.place(mixer, range(2))
        mixer.volume_db, mixer.renderer.default_wet_db = headphones.volume, USUAL_WET_DB
        if not speakers:
            take_two_channels(mixer.renderer, placing.has_direction, mono)
        mixer.renderer.set_room(chosen_room(rt60 or "1", match, match_channels, excerpt, settings))
        return mixer

    if dry and out:
        _on_file(dry, out, picked, set_up(Mixer(sources=2, hrtf=placing.hrtf)), mono, speakers)
        return
    from rtrest.cli.live.unit import paired_output, run_unit
    from rtrest.live.headset import Headset

    output = headphones.output_device or paired_output(device)
    headset = Headset(
        None,
        output,
        2,
        listen=False,
        control=control,
        hrtf=placing.hrtf,
        latency_s=headphones.latency,
    )
    with closing(headset):
        set_up(headset.mixer)
        run_unit(headset, device, picked, seconds, speakers)


def _on_file(
    dry: Path, out: Path, channels: list[int] | None, mixer: "Mixer", mono: bool, speakers: bool
) -> None:
    from rtrest.reverb.offline import add_room

    with progress_bar(str(dry)) as on_progress:
        warnings = add_room(dry, out, mixer.renderer, channels, mono, on_progress, speakers)
    for warning in warnings:
        say(warning)
    show(f"{out}: RT {mixer.rt60_s:.2f} s")
