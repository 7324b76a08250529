"""`rtrest listen`, `demo` and `devices`."""

import dataclasses
from pathlib import Path
from typing import Annotated

from typer import Option

from rtrest.cli import options
from rtrest.cli.console import announce_compilation, say, show, show_json
from rtrest.errors import UsageError

File = Annotated[Path | None, Option(metavar="F", help="Play this file at real speed instead.")]
Osc = Annotated[
    list[str] | None, Option(metavar="HOST:PORT", help="Send the RT there over OSC. Repeatable.")
]


def listen(
    device: options.DeviceName = None,
    file: File = None,
    channels: options.Channels = None,
    seconds: options.Seconds = None,
    json: options.Json = False,
    osc: Osc = None,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Estimate the RT live, in the terminal."""
    if device is not None and file is not None:
        raise UsageError("--device and --file are two sources; give one")
    options.check_seconds(seconds)
    settings, ears = options.load_settings(config, assignments), options.parse_channels(channels)
    announce_compilation()
    from rtrest.cli.watch import watch
    from rtrest.live.device_source import DeviceSource
    from rtrest.live.service import Service
    from rtrest.live.source import FileSource
    from rtrest.osc.sender import make_senders

    senders = make_senders(osc or [], None)
    source = FileSource(file, ears) if file else DeviceSource(device, ears)
    watch(Service(source, settings, senders), seconds, json)


def demo(
    seconds: options.Seconds = None,
    headless: Annotated[bool, Option("--headless", help="Stay in the terminal.")] = False,
    json: options.Json = False,
    osc: Osc = None,
    config: options.Config = None,
    assignments: options.Set = None,
) -> None:
    """Walk through three simulated rooms. Needs no hardware."""
    options.check_seconds(seconds)
    settings = options.load_settings(config, assignments)
    announce_compilation()
    from rtrest.cli.watch import watch
    from rtrest.live.demo import ROOMS_S, STAY_S, DemoSource
    from rtrest.live.service import Service
    from rtrest.osc.sender import make_senders

    service = Service(DemoSource(seconds), settings, make_senders(osc or [], None))
    watch(service, seconds or len(ROOMS_S) * STAY_S, json)


def devices(json: options.Json = False) -> None:
    """List the audio devices."""
    from rtrest.live.devices import list_devices

    found = list_devices()
    for device in found:
        if json:
            show_json(dataclasses.asdict(device))
        else:
            show(
                f"{'*' if device.default_input else ' '} {device.index:2}  {device.full_name}  "
                f"({device.inputs} in, {device.outputs} out, {device.sample_rate} Hz)"
            )
    if not any(device.inputs for device in found):
        say("No audio input found; plug one in, or try `rtrest demo`.")
