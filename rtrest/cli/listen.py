"""`rtrest listen`: starts the live service and shows its estimate in the terminal."""

from rtrest.cli import options
from rtrest.cli.console import announce_compilation
from rtrest.cli.live.options import Headphones, Input, Keeping, Osc, Placing, Playing


@options.grouped
def listen(
    *,
    heard: Input,
    seconds: options.Seconds = None,
    json: options.Json = False,
    playing: Playing,
    headphones: Headphones,
    placing: Placing,
    osc: Osc,
    keeping: Keeping,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Estimate the RT live, in the terminal."""
    options.check_seconds(seconds)
    settings = options.load_settings(config, assignments)
    announce_compilation()
    from rtrest.cli.live.run import add_player, make_outputs, make_source, played_files
    from rtrest.cli.live.terminal import watch
    from rtrest.live.sources.device import LATENCY_S, RELAXED_LATENCY_S

    outputs = make_outputs(
        osc, keeping, heard.file, *played_files(playing, placing, keeping), config
    )
    source = make_source(heard, LATENCY_S if playing.wanted else RELAXED_LATENCY_S)
    service = outputs.service(source, settings)
    add_player(service, outputs, playing, placing, headphones)
    watch(service, outputs.hub, seconds, json)
