"""`rtrest analyze`."""

from typing import Annotated

import typer

from rtrest.cli import options
from rtrest.cli.console import announce_compilation, complain, say, show, show_json


def analyze(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="Recordings of a room.")],
    json: options.Json = False,
    jobs: Annotated[int, typer.Option(min=1, metavar="N", help="Files to analyse at once.")] = 1,
    channels: options.Channels = None,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Estimate the RT in recordings."""
    settings = options.load_settings(config, assignments)
    ears = options.parse_channels(channels)
    announce_compilation()
    from rtrest.blind.wording import describe_bands, describe_events, describe_rt
    from rtrest.cli.batch import analyze_all

    failed = False
    for outcome in analyze_all(files, settings, ears, jobs):
        analysis = outcome.analysis
        failed |= outcome.failed
        if outcome.failed:
            complain(analysis.message)
        if json:
            show_json(analysis.to_dict() | ({"status": "error"} if outcome.failed else {}))
        elif not outcome.failed:
            show(f"{analysis.file}: {describe_rt(analysis)}")
            for detail in filter(None, (describe_bands(analysis), describe_events(analysis))):
                show(f"  {detail}")
            for warning in analysis.warnings:
                say(f"{analysis.file}: {warning}")
    raise typer.Exit(int(failed))
