"""`rtrest render`: renders a scene file offline to a binaural audio file."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rtrest.cli import options
from rtrest.cli.console import announce_compilation, say, show
from rtrest.cli.jobs import progress_bar
from rtrest.cli.live.options import Excerpt, RoomVolume, Speakers
from rtrest.cli.match import Match, MatchChannels, Rt60, check_room_options, chosen_room


@options.grouped
def render(
    *,
    scene: Annotated[Path, Argument(metavar="SCENE", help="A TOML file. `sample` is built in.")],
    out: Annotated[Path, Argument(metavar="OUT", help="The binaural file to write.")],
    rt60: Rt60 = None,
    match: Match = None,
    excerpt: Excerpt,
    match_channels: MatchChannels = None,
    room_volume: RoomVolume = None,
    speakers: Speakers = False,
    seconds: Annotated[
        float | None, Option(metavar="N", help="How long the sources play. [default: the scene's]")
    ] = None,
    rate: Annotated[int, Option(metavar="HZ", help="The file's sample rate.")] = 48_000,
    hrtf: Annotated[
        Path | None, Option(metavar="F", help="Your own head-related responses, as a SOFA file.")
    ] = None,
    overwrite: options.Overwrite = False,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Write a scene to a binaural file, as it would sound live. With no room, it is dry."""
    check_room_options(rt60, match, match_channels, excerpt)
    options.check_seconds(seconds)
    settings = options.load_settings(config, assignments)
    announce_compilation()
    from rtrest.io.audiofile import audio_format
    from rtrest.io.outfile import check_new_files
    from rtrest.playback.rendering import render_scene
    from rtrest.playback.scene_file import read_scene
    from rtrest.reverb.mixer import Mixer

    audio_format(out)
    check_new_files(out, overwrite=overwrite)
    with closing(read_scene(scene)) as read:
        mixer = Mixer(rate, sources=len(read.tracks), hrtf=hrtf)
        mixer.room_volume_m3 = read.room_volume_m3 if room_volume is None else room_volume
        mixer.renderer.set_room(chosen_room(rt60, match, match_channels, excerpt, settings))
        tracks = tuple(replace(one, speakers=one.speakers or speakers) for one in read.tracks)
        chosen = replace(read, tracks=tracks, seconds=seconds or read.seconds, room_volume_m3=None)
        with progress_bar(str(scene)) as on_progress:
            length_s, warnings = render_scene(chosen, mixer, out, on_progress)
    for warning in warnings:
        say(warning)
    room = f"RT {mixer.rt60_s:.2f} s" if mixer.rt60_s else "dry; --rt60 or --match gives it a room"
    show(f"{out}: {length_s:.1f} s, {room}")
