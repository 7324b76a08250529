"""Put a live run together from the options of `listen`, `gui` and `demo`."""

from dataclasses import dataclass
from pathlib import Path

from rtrest.cli import options
from rtrest.errors import UsageError
from rtrest.live.device_source import DeviceSource
from rtrest.live.logbook import Logbook
from rtrest.live.recorder import Recorder
from rtrest.live.service import Service
from rtrest.live.snapshot import Output
from rtrest.live.source import FileSource, Source
from rtrest.osc.hub import Hub
from rtrest.outfile import check_new_files
from rtrest.settings import Settings


@dataclass
class Outputs:
    hub: Hub
    recorder: Recorder | None = None
    logbook: Logbook | None = None

    def service(self, source: Source, settings: Settings, *more: Output) -> Service:
        outputs: list[Output | None] = [self.hub, self.recorder, self.logbook, *more]
        service = Service(source, settings, [output for output in outputs if output])
        self.hub.serve(service)
        return service


def make_outputs(
    hub: Hub, record: Path | None, log: Path | None, file: Path | None, overwrite: bool
) -> Outputs:
    check_new_files([record, log], [file], overwrite)
    return Outputs(
        hub,
        Recorder(record, overwrite) if record else None,
        Logbook(log, overwrite) if log else None,
    )


def make_source(device: str | None, file: Path | None, channels: str | None) -> Source:
    if device is not None and file is not None:
        raise UsageError("--device and --file are two sources; give one")
    ears = options.parse_channels(channels)
    return FileSource(file, ears) if file else DeviceSource(device, ears)
