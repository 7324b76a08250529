"""`rtrest gui`: starts the live service and opens the panel on it."""

from rtrest.cli import options
from rtrest.cli.console import announce_compilation
from rtrest.cli.live.options import Headphones, Input, Keeping, Osc, Placing, Playing
from rtrest.errors import DeviceError
from rtrest.gui.display import why_no_window


@options.grouped
def gui(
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
    """Estimate the RT live, in the panel."""
    options.check_seconds(seconds)
    options.parse_channels(heard.channels)
    if reason := why_no_window():
        raise DeviceError(f"{reason}; `rtrest listen` works in the terminal")
    announce_compilation()
    from rtrest.cli.live.run import add_player, make_outputs, make_source, played_files
    from rtrest.cli.live.window import remembered_source, run_panel
    from rtrest.config.settings import Settings, with_assignments
    from rtrest.gui.memory import Memory
    from rtrest.live.sinks.trace import Trace

    memory, trace = Memory(), Trace()
    settings = with_assignments(
        Settings.load(config) if config else memory.settings,
        ["show_thesis=true", *(assignments or [])],
    )
    outputs = make_outputs(osc, keeping, heard.file, *played_files(playing, placing, keeping))
    if heard.device is None and heard.file is None:
        source, notice = remembered_source(memory, heard.channels)
    else:
        source, notice = make_source(heard), None
    service = outputs.service(source, settings, trace)
    add_player(service, outputs, playing, placing, headphones, ready=True)
    run_panel(service, trace, outputs, seconds, json, memory, config, notice)
