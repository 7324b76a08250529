"""Put a live run together from the options of `listen`, `gui` and `demo`."""

from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from rtrest.cli import options
from rtrest.cli.console import say
from rtrest.cli.live.options import Headphones, Input, Keeping, Osc, Placing, Playing
from rtrest.config.settings import Settings
from rtrest.errors import UsageError
from rtrest.io.outfile import check_new_files
from rtrest.live.service import Service
from rtrest.live.sinks.logbook import Logbook
from rtrest.live.sinks.recorder import Recorder
from rtrest.live.snapshot import Output
from rtrest.live.sources.device import LATENCY_S, DeviceSource
from rtrest.live.sources.source import FileSource, Source
from rtrest.osc.hub import Hub

if TYPE_CHECKING:
    from rtrest.playback.player import Player


@dataclass
class Outputs:
    hub: Hub
    recorder: Recorder | None = None
    logbook: Logbook | None = None

    def service(self, source: Source, settings: Settings, *more: Output) -> Service:
        outputs: list[Output | None] = [self.hub, self.recorder, self.logbook, *more]
        # Only a panel, which brings more outputs, or a control port can change the settings.
        is_tunable = bool(more or self.hub.control)
        service = Service(source, settings, [output for output in outputs if output], is_tunable)
        self.hub.serve(service)
        return service


def played_files(playing: Playing, placing: Placing, keeping: Keeping) -> list[Path | None]:
    """Return the files that playing reads, so that no recording or log replaces one of them."""
    files = [*(playing.play or ()), playing.scene, placing.hrtf]
    if playing.scene and (keeping.record or keeping.log):
        from rtrest.playback.scene_file import read_scene

        with closing(read_scene(playing.scene)) as scene:
            files += scene.files
    return files


def make_outputs(osc: Osc, keeping: Keeping, *inputs: Path | str | None) -> Outputs:
    check_new_files([keeping.record, keeping.log], [*inputs, osc.osc_target], keeping.overwrite)
    return Outputs(
        Hub(osc.osc or [], osc.osc_target, osc.control),
        Recorder(keeping.record, keeping.overwrite) if keeping.record else None,
        Logbook(keeping.log, keeping.overwrite) if keeping.log else None,
    )


def make_source(heard: Input, latency_s: float = LATENCY_S) -> Source:
    if heard.device is not None and heard.file is not None:
        raise UsageError("--device and --file are two sources; give one")
    ears = options.parse_channels(heard.channels)
    if heard.file:
        return FileSource(heard.file, ears)
    return DeviceSource(heard.device, ears, latency_s)


def add_player(
    service: Service,
    outputs: Outputs,
    playing: Playing,
    placing: Placing,
    headphones: Headphones,
    ready: bool = False,
) -> None:
    """Start what the options ask to play. With `ready`, make a player even if they ask nothing."""
    if not (playing.wanted or ready):
        if (playing, placing, headphones) != (Playing(play=playing.play), Placing(), Headphones()):
            raise UsageError("there is nothing to play; add --play FILE, or --play sample")
        return
    from rtrest.live.headset import Headset
    from rtrest.playback.player import Player
    from rtrest.reverb.source import MAX_SOURCES

    mixer = placing.mixer(sources=MAX_SOURCES)
    mixer.volume_db = headphones.volume
    player = Player(mixer, headphones.output_device, headphones.latency)
    _load_sounds(player, playing, placing)
    if playing.room_volume is not None:
        mixer.room_volume_m3 = playing.room_volume
    outputs.hub.serve_player(player, playing.tracker, playing.invert_tracker)
    Headset._around(service, player)
    if playing.calibrate and player.tracker:
        say("Look ahead while the tracker starts, and then nod down.")
        player.tracker.calibrate()
    if playing.wanted:
        player.play_all()
        say(f"Playing to {player.output_name}; latency {1000 * player.status().latency_s:.0f} ms.")
        if player.tracker:
            say(f"A turn is heard {1000 * player.tracking_latency_s:.0f} ms after its message.")


def _load_sounds(player: "Player", playing: Playing, placing: Placing) -> None:
    """Give the player its sources: the scene's first, then the files, and then the device."""
    from rtrest.playback import sounds

    if playing.scene:
        player.load_scene(playing.scene)
        for source in player.tracks if placing.wet_only else ():
            player.mixer.place(source, wet_only=True)
    placing.place(player.mixer, range(len(player.tracks), len(player.mixer.sources)))
    for path in playing.play or ():
        recording = sounds.Recording.of_file(path)
        player.add(recording, loop=playing.loop or recording.path in sounds.BUILT_IN.values())
    if playing.play_device is not None:
        player.add(sounds.Input(playing.play_device))
