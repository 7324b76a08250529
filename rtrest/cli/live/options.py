"""The groups of options that the live commands share."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option
from typer.core import TyperCommand

from rtrest.cli import options
from rtrest.errors import UsageError, check_range

if TYPE_CHECKING:
    from rtrest.reverb.mixer import Mixer


@dataclass(frozen=True)
class Listening:
    device: options.DeviceName = None
    file: Annotated[
        Path | None, Option(metavar="F", help="Listen to this file, at real speed, instead.")
    ] = None
    channels: options.Channels = None
    reference: Annotated[
        str,
        Option(
            metavar="auto|none|DEVICE",
            help="The sound to subtract from the input. `auto` is all that the computer plays.",
        ),
    ] = "auto"
    reference_channels: Annotated[
        str | None, Option(metavar="L,R", help="The channels of that device. [default: all]")
    ] = None


@dataclass(frozen=True)
class Osc:
    osc: Annotated[
        list[str] | None,
        Option(metavar="HOST:PORT", help="Send the RT there over OSC. Repeatable."),
    ] = None
    osc_target: Annotated[
        str | None,
        Option(
            metavar="NAME|PATH",
            help="rtrest, iem, supercollider, reaper, ardour, spat5, or a file.",
        ),
    ] = None
    control: Annotated[
        str | None, Option(metavar="[HOST:]PORT", help="Take OSC commands there.")
    ] = None


@dataclass(frozen=True)
class Logging:
    """The options that record the input and log the results."""

    record: Annotated[Path | None, Option(metavar="F", help="Record the input to a WAV file.")] = (
        None
    )
    log: Annotated[
        Path | None, Option(metavar="F", help="Log events and estimates to a CSV file.")
    ] = None
    overwrite: options.Overwrite = False


@dataclass(frozen=True)
class Placing:
    """The options that place the added sound and set its reverberation's level."""

    wet: Annotated[
        float | None,
        Option(metavar="DB", help="Reverberation over the dry sound, instead of the room's."),
    ] = None
    distance: Annotated[
        float, Option(metavar="TIMES", help="Times as far away as the talker who was heard.")
    ] = 1.0
    azimuth: Annotated[
        float | None, Option(metavar="DEGREES", help="0 is ahead, and 90 to the left.")
    ] = None
    elevation: Annotated[float | None, Option(metavar="DEGREES", help="90 is above.")] = None
    hrtf: Annotated[
        Path | None, Option(metavar="F", help="Your own head-related responses, as a SOFA file.")
    ] = None
    wet_only: Annotated[bool, Option("--wet-only", help="Leave the direct sound out.")] = False

    @property
    def has_direction(self) -> bool:
        return (self.azimuth, self.elevation, self.hrtf) != (None, None, None)

    def mixer(self, sample_rate: int = 48_000, sources: int = 1) -> "Mixer":
        """Return a mixer whose sources are all placed like this."""
        from rtrest.reverb.mixer import Mixer

        mixer = Mixer(sample_rate, sources=sources, hrtf=self.hrtf)
        self.place(mixer, range(sources))
        return mixer

    def place(self, mixer: "Mixer", sources: Iterable[int]) -> None:
        mixer.wet_db = self.wet
        for source in sources:
            mixer.place(
                source,
                azimuth_deg=self.azimuth,
                elevation_deg=self.elevation,
                distance=self.distance,
                wet_only=self.wet_only,
            )

    def check_mono(self, mono: bool) -> None:
        if mono and self.has_direction:
            raise UsageError("--mono has no head, so leave out --azimuth, --elevation and --hrtf")


@dataclass(frozen=True)
class Excerpt:
    """The part of a recording whose room is matched."""

    start: Annotated[float, Option(metavar="S", help="Match the recording from here on.")] = 0.0
    end: Annotated[float | None, Option(metavar="S", help="Match it up to here.")] = None
    track: Annotated[
        int | None, Option(min=1, metavar="N", help="A video's audio track, counted from 1.")
    ] = None

    def __post_init__(self) -> None:
        check_range("--start", self.start, 0, 1e9, "s")
        if self.end is not None and not self.start < self.end <= 1e9:
            raise UsageError(f"--end must be a time in seconds after --start, not {self.end:g}")


Mono = Annotated[bool, Option("--mono", help="One channel, with no head.")]
Speakers = Annotated[
    bool, Option("--speakers", help="Play each channel from a virtual loudspeaker, up to 7.1.")
]
RoomVolume = Annotated[
    float | None,
    Option(metavar="M3", help="The room's volume, for sources in metres. [default: guessed]"),
]


@dataclass(frozen=True)
class Headphones:
    output_device: Annotated[
        str | None, Option(metavar="NAME", help="The headphones, from `devices`.")
    ] = None
    volume: Annotated[float, Option(metavar="DB", help="The output's volume.")] = 0.0
    latency: Annotated[
        float | None,
        Option(metavar="S", help="The buffer to ask for, in seconds. [default: 0.045]"),
    ] = None

    def __post_init__(self) -> None:
        if self.latency is not None:
            check_range("--latency", self.latency, 0.001, 0.5, "s")


@dataclass(frozen=True)
class Playing:
    play: Annotated[
        list[Path] | None,
        Option(
            metavar="F",
            help="Play this dry sound in the room. Repeatable. `sample`, `bell` and `woodblock` "
            "are built in, and with no file it plays a built-in scene.",
        ),
    ] = None
    play_device: Annotated[
        str | None, Option(metavar="NAME", help="Play what this input hears in the room.")
    ] = None
    play_system: Annotated[
        bool,
        Option("--play-system", help="Play the computer's own sound from virtual loudspeakers."),
    ] = False
    speakers: Speakers = False
    loop: Annotated[bool, Option("--loop", help="Play the files over and over.")] = False
    scene: Annotated[
        Path | None, Option(metavar="F", help="Play the sources of this TOML file.")
    ] = None
    room_volume: RoomVolume = None
    tracker: Annotated[
        str | None,
        Option(
            metavar="KIND[:PORT]",
            help="Head tracker: adm, iem, headitude, sparta, opentrack or phone.",
        ),
    ] = None
    calibrate: Annotated[
        bool, Option("--calibrate", help="Learn the tracker's axes: look ahead, turn left, nod.")
    ] = False
    invert_tracker: Annotated[
        bool, Option("--invert-tracker", help="For a tracker that turns the scene the wrong way.")
    ] = False

    def __post_init__(self) -> None:
        if self.tracker is None and (self.calibrate or self.invert_tracker):
            raise UsageError("there is no tracker; add --tracker KIND")

    @property
    def wanted(self) -> bool:
        return bool(self.play or self.scene or self.play_system) or self.play_device is not None


class PlayingCommand(TyperCommand):
    """Accepts `--play` with no file, which Typer cannot, as `--scene=sample`."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        pairs = zip(args, [*args[1:], "--"], strict=False)
        is_bare = [word == "--play" and after.startswith("--") for word, after in pairs]
        words = [
            "--scene=sample" if bare else word for word, bare in zip(args, is_bare, strict=True)
        ]
        return super().parse_args(ctx, words)
