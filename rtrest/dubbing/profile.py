"""What has been learned from a take, and the versioned JSON file that keeps it."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from voluptuous import REMOVE_EXTRA, All, Coerce, In, Invalid, Length, Maybe, Schema

from rtrest.blind.answer.estimate import plain
from rtrest.config.schema import Rule, explain, must_be, number
from rtrest.core.audio import MAX_RATE_HZ, MIN_RATE_HZ
from rtrest.dsp.filters import OCTAVES_HZ
from rtrest.dubbing.bands import BANDS_HZ
from rtrest.dubbing.room_tone import RoomTone
from rtrest.dubbing.voice import Voice
from rtrest.errors import FileError, UsageError, naming
from rtrest.io.ledger import note_inputs
from rtrest.io.outfile import write_whole
from rtrest.reverb.room import Room

FORMAT, FORMAT_VERSION, SUFFIX = "rtrest take", 1, ".json"
MAX_CHANNELS, MAX_BYTES = 16, 20 * 10**6
DIGITS = 4
LEVELS_DB = (-400, 200)
CURE = "save it again from the take"


@dataclass(frozen=True, eq=False)
class Microphone:
    """What one channel of a take does to a talker."""

    voice: Voice | None  # None if it has no speech
    room: Room | None  # None if it gets no reverberation


@dataclass(frozen=True, eq=False)
class Profile:
    name: str
    sample_rate: int
    microphones: tuple[Microphone, ...]
    is_stereo: bool  # its two channels are a pair, and differ in their reverberation
    room_tone: RoomTone | None
    rt60_s: float | None  # of the microphone that tells most about the room
    interval_s: tuple[float, float] | None  # None if the RT is only a guess
    warnings: tuple[str, ...]


def write_profile(path: Path, profile: Profile) -> None:
    fields = {"format": FORMAT, "format_version": FORMAT_VERSION, **asdict(profile)}
    text = json.dumps(
        fields, default=lambda array: plain(array.tolist(), DIGITS), separators=(",", ":")
    )
    write_whole(path, text.encode())


def read_profile(path: Path) -> Profile:
    note_inputs(path)
    with naming(path):
        with path.open("rb") as file:
            data = file.read(MAX_BYTES)
        try:
            fields = json.loads(data)
        except (ValueError, RecursionError):
            raise FileError(f"is not JSON, or was cut short; {CURE}") from None
        if not isinstance(fields, dict) or fields.get("format") != FORMAT:
            raise FileError("is no saved take; give a file from `rtrest dub --save`")
        if (version := fields.get("format_version")) != FORMAT_VERSION:
            raise FileError(
                f"its format_version is {version!r:.20}, and this rtrest reads {FORMAT_VERSION}; "
                "upgrade rtrest"
            )
        try:
            profile = PROFILE(fields)
            _check_channels(profile)
        except Invalid as error:
            raise FileError(f"{explain(error)}; {CURE}") from None
        except UsageError as error:
            raise FileError(f"{error}; {CURE}") from None
    return profile


def _check_channels(profile: Profile) -> None:
    channels, tone = len(profile.microphones), profile.room_tone
    if profile.is_stereo and channels != 2:
        raise Invalid("needs two microphones", ["is_stereo"])
    if tone and not (
        len(tone.noise_hz) > 1
        and (np.diff(tone.noise_hz) > 0).all()
        and tone.noise_db.shape == (len(tone.noise_hz), channels)
        and tone.correlations.shape == (*tone.noise_db.shape, channels)
        and tone.hum_db.shape == tone.hum_signs.shape == (len(tone.hum_hz), channels)
    ):
        raise Invalid("has lists that do not fit each other", ["room_tone"])


def _array(low: float, high: float, *shape: int) -> Rule:
    """Return a rule for nested lists of numbers. A length of −1 stands for any."""

    def rule(lists: Any) -> np.ndarray:
        try:
            array = np.array(lists, float)
        except (TypeError, ValueError, OverflowError):
            raise Invalid("must be lists of numbers") from None
        if array.ndim != len(shape) or any(map(lambda a, b: b not in (a, -1), array.shape, shape)):
            raise Invalid("has lists of the wrong length")
        if not np.all((low <= array) & (array <= high)):
            raise Invalid(f"must be from {low} to {high}")
        return array

    return rule


def _record(kind: Any, **rules: Any) -> Rule:
    """Return a rule that makes a dataclass, all of whose fields must be there."""
    schema = Schema(rules, required=True, extra=REMOVE_EXTRA)
    return lambda fields: kind(**schema(fields))


def _or_none(rule: Rule) -> Rule:
    return lambda value: None if value is None else rule(value)


def _tuple(rule: Any, least: int, most: int) -> Rule:
    return All([rule], must_be(f"{least} to {most} items", Length(least, most)), Coerce(tuple))


def _room_tone(**fields: Any) -> RoomTone:
    """Return a room tone. JSON cannot tell the width of a table that has no rows."""
    channels = fields["noise_db"].shape[1]
    for key in ("hum_db", "hum_signs"):
        fields[key] = np.zeros((0, channels)) if fields[key] is None else fields[key]
    return RoomTone(**fields)


def _rows(low: float, high: float) -> Rule:
    return lambda rows: None if rows == [] else _array(low, high, -1, -1)(rows)


LEVEL = number(*LEVELS_DB, "dB")
VOICE = _record(
    Voice,
    sounds_db=_array(*LEVELS_DB, -1, len(BANDS_HZ)),
    noise_db=_array(*LEVELS_DB, len(BANDS_HZ)),
    level_db=LEVEL,
    pitch_hz=number(20, 2000, "Hz"),
    speech_s=number(0.01, 1e6, "s"),
)
ROOM = _record(
    Room,
    octaves_s=_tuple(number(0, 100, "s"), len(OCTAVES_HZ), len(OCTAVES_HZ)),
    c50_db=LEVEL,
    drr_db=Maybe(LEVEL),
    band_c50_db=_tuple(Maybe(LEVEL), len(OCTAVES_HZ), len(OCTAVES_HZ)),
)
ROOM_TONE = _record(
    _room_tone,
    noise_hz=_array(0, MAX_RATE_HZ, -1),
    noise_db=_array(*LEVELS_DB, -1, -1),
    correlations=_array(-1, 1, -1, -1, -1),
    hum_hz=_array(1, MAX_RATE_HZ, -1),
    hum_db=_rows(*LEVELS_DB),
    hum_signs=_rows(-1, 1),
)
PROFILE = _record(
    Profile,
    name=must_be("text", str),
    sample_rate=number(MIN_RATE_HZ, MAX_RATE_HZ, "Hz", int),
    microphones=_tuple(
        _record(Microphone, voice=_or_none(VOICE), room=_or_none(ROOM)), 1, MAX_CHANNELS
    ),
    is_stereo=must_be("true or false", In((True, False))),
    room_tone=_or_none(ROOM_TONE),
    rt60_s=_or_none(number(0, 100, "s")),
    interval_s=_or_none(_tuple(number(0, 1000, "s"), 2, 2)),
    warnings=_tuple(str, 0, 1000),
)
