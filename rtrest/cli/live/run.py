"""Makes a `Headset` from the options of `listen`, `gui` and `demo`, and starts its sounds."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from rtrest.cli import options
from rtrest.cli.console import say
from rtrest.cli.live.options import Headphones, Listening, Logging, Osc, Placing, Playing
from rtrest.config.settings import Settings
from rtrest.errors import RtrestError, UsageError
from rtrest.live.headset import Headset
from rtrest.live.sources.source import Source
from rtrest.playback import sounds
from rtrest.playback.player import Player
from rtrest.reverb.source import MAX_SOURCES


@contextmanager
def headset_of(
    heard: Listening,
    settings: Settings,
    playing: Playing,
    headphones: Headphones,
    placing: Placing,
    osc: Osc,
    logging: Logging,
    *,
    source: Source | None = None,
    has_panel: bool = False,
) -> Iterator[Headset]:
    """Yield a headset that plays already, and listens once it is opened.

    `source` stands in for the input that the options name. A recording, a log or an analysis that
    has failed does not stop the run, but raises its error at the end.
    """
    # Without a sound, the output's name still says which monitor is the reference.
    unused = Playing(play=playing.play), Placing(), Headphones(headphones.output_device)
    if not (playing.wanted or has_panel) and (playing, placing, headphones) != unused:
        raise UsageError("there is nothing to play; add --play FILE, or --play sample")
    headset = Headset(
        source or heard.device,
        headphones.output_device,
        MAX_SOURCES,
        file=heard.file,
        channels=options.parse_channels(heard.channels),
        settings=settings,
        reference=heard.reference,
        reference_channels=options.parse_channels(heard.reference_channels, "--reference-channels"),
        osc=osc.osc,
        osc_target=osc.osc_target,
        control=osc.control,
        tracker=playing.tracker,
        invert_tracker=playing.invert_tracker,
        record=logging.record,
        log=logging.log,
        overwrite=logging.overwrite,
        hrtf=placing.hrtf,
        latency_s=headphones.latency,
        interactive=has_panel or osc.control is not None,
    )
    with closing(headset):
        headset.mixer.volume_db = headphones.volume
        _load_sounds(headset.player, playing, placing)
        if playing.calibrate:
            say("Look ahead while the tracker starts, then turn left, and nod down.")
            headset.calibrate_tracker()
        if playing.wanted:
            _play(headset.player)
        yield headset
    if fault := headset.service.snapshot.fault:
        raise RtrestError(fault)
    for file in headset.files:
        if file.failure:
            raise file.failure


def _load_sounds(player: Player, playing: Playing, placing: Placing) -> None:
    """Give the player its sources: the scene's, the files, the device, the computer's sound."""
    player.adds_speakers = playing.speakers
    if playing.scene:
        player.load_scene(playing.scene)
        for source in player.tracks if placing.wet_only else ():
            player.mixer.place(source, wet_only=True)
        for source in player.tracks if playing.speakers else ():
            player.set_speakers(source, True)
    placing.place(player.mixer, range(len(player.tracks), len(player.mixer.sources)))
    for path in playing.play or ():
        recording = sounds.Recording.of_file(path)
        player.add(recording, loop=playing.loop or recording.path in sounds.BUILT_IN.values())
    if playing.play_device is not None:
        player.add(sounds.Input(playing.play_device))
    if playing.play_system:
        player.add(sounds.SystemSound())
    if playing.room_volume is not None:
        player.mixer.room_volume_m3 = playing.room_volume


def _play(player: Player) -> None:
    player.play_all()
    say(f"Playing to {player.output_name}; latency {1000 * player.status().latency_s:.0f} ms.")
    if any(isinstance(track.sound, sounds.SystemSound) for track in player.tracks.values()):
        say('Other programs now play to the output "rtrest", until this one ends.')
    if player.tracker:
        say(f"A turn is heard {1000 * player.tracking_latency_s:.0f} ms after its message.")
