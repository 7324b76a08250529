"""Learns a take's profile from one or more clips of a scene."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from rtrest.blind.answer.wording import WARNINGS
from rtrest.blind.files import Analysis, analyze_file
from rtrest.config.settings import Settings
from rtrest.core.audio import Floats, pick_ears
from rtrest.dsp.levels import to_db
from rtrest.dubbing.bands import WINDOW_S, band_powers, is_sounding, samples_of
from rtrest.dubbing.pauses import find_pauses
from rtrest.dubbing.profile import MAX_CHANNELS, Microphone, Profile
from rtrest.dubbing.reverberation import room_of, with_talker
from rtrest.dubbing.room_tone import RoomTone, learn_room_tone
from rtrest.dubbing.voice import Voice, find_voice
from rtrest.errors import FileError, UsageError, naming
from rtrest.io.audiofile import resampled, temporary_audio
from rtrest.io.channels import centre_warning
from rtrest.io.reader import AudioReader
from rtrest.reverb.offline import without_spikes
from rtrest.reverb.room import Room

MAX_S = 300.0  # of all the clips together; more speech would change nothing
SAME_SIGNAL = 0.995  # two channels with this correlation are one microphone
# A channel without speech that is within this of the talker's level holds timecode or music.
NOT_BACKGROUND_DB = -12.0

NO_SPEECH = "No speech stands out in the take, so the lines keep their own tone and level."
NO_PAUSE = (
    "The take has no pause with room tone in it, so none is added; add a clip with half a second "
    "in which nobody speaks."
)
SEVERAL_ROOMS = (
    "The take seems to hold several rooms, and the last is used; choose a stretch of one."
)


@dataclass(frozen=True)
class Selection:
    """The part of each clip that is learned from."""

    span_s: tuple[float, float] = (0.0, math.inf)
    channels: Sequence[int] | None = None
    track: int | None = None


def learn(
    clips: Sequence[Path],
    selection: Selection,
    settings: Settings | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> Profile:
    """Return the profile of some clips, which are heard one after another."""
    audio, rate, centre, warnings = _read(clips, selection)
    with naming(clips[0]):
        numbers = _channel_numbers(selection.channels, audio.shape[1])
    if not audio[:, numbers - 1].any():
        raise FileError(f"{clips[0]}: holds only silence; give a take with speech in it")
    if centre and selection.channels is None:
        warnings.append(centre_warning(centre))
    else:
        centre = None

    # The clips go through the analysis of a file, so that the room is the one that `match` finds.
    with temporary_audio([audio], rate, audio.shape[1], "WAV", "FLOAT") as joined:
        analyse = partial(analyze_file, joined, settings, on_progress=on_progress)
        heard = analyse([centre] if centre else selection.channels)
        audio = audio[:, numbers - 1]
        powers = [band_powers(channel, rate) for channel in audio.T]
        voices = [
            find_voice(audio[:, n], rate, powers[n]) if centre in (None, number) else None
            for n, number in enumerate(numbers)
        ]
        room, doubt = room_of(heard) if any(voices) or heard.rt60_s else (None, None)
        rooms: list[Room | None] = []
        for number, voice, own_powers in zip(numbers.tolist(), voices, powers, strict=True):
            own = analyse([number]) if room and voice and number not in heard.channels else heard
            # A lavalier beside a boom hears less of the same room, but a caller has another.
            own_room = Room.of(own) if _is_another_room(own, heard) else room
            rooms.append(own_room and with_talker(own_room, own, own_powers))

    room_tone = _room_tone(audio, rate, powers, voices)
    warnings += _editors_warnings(heard)
    warnings += _channel_warnings(numbers, voices) if not centre else []
    warnings += filter(None, (doubt, None if room_tone else NO_PAUSE))
    is_stereo = len(heard.channels) == len(numbers) == 2 and all(voices) and _differ(*audio.T)
    microphones = tuple(map(Microphone, voices, rooms))
    return Profile(
        clips[0].stem,
        rate,
        microphones,
        is_stereo,
        room_tone,
        room.rt60_s if room else None,
        heard.interval_s,
        tuple(warnings),
    )


def _read(clips: Sequence[Path], selection: Selection) -> tuple[Floats, int, int | None, list[str]]:
    """Return the clips joined, their sample rate, a surround track's centre, and warnings."""
    parts: list[Floats] = []
    warnings: list[str] = []
    left_s = MAX_S
    for clip in clips:
        with AudioReader(clip, track=selection.track, whole=True) as reader:
            if not parts:
                rate, channels, centre = reader.sample_rate, reader.channels, reader.centre
            elif reader.channels != channels:
                raise FileError(
                    f"{clip}: has {reader.channels} channels, and {clips[0]} has {channels}; give "
                    "clips from the same microphones"
                )
            start_s, end_s = selection.span_s
            part = read_stretch(reader, start_s, min(end_s, start_s + left_s))
        parts.append(resampled(part, reader.sample_rate, rate))
        warnings += (f"{clip.name}: {warning}" for warning in reader.warnings)
        if (left_s := left_s - len(part) / reader.sample_rate) < WINDOW_S:
            warnings.append(f"Only the take's first {MAX_S / 60:g} minutes are used.")
            break
    return np.concatenate(parts), rate, centre, warnings


def read_stretch(reader: AudioReader, start_s: float, end_s: float) -> Floats:
    rate, blocks = reader.sample_rate, []
    start, stop = round(start_s * rate), round(end_s * rate)
    for at, block in zip(range(0, stop, rate), reader.blocks(rate), strict=False):
        if at + len(block) > start:
            blocks.append(block[max(start - at, 0) : stop - at])
    if not sum(map(len, blocks)):
        cure = "give an earlier start" if start else "give a file with sound in it"
        raise FileError(f"{reader.path}: holds no samples from {start_s:g} s on; {cure}")
    if not np.isfinite(audio := np.concatenate(blocks)).all():
        raise FileError(f"{reader.path}: holds NaN or infinite samples; export it again")
    return without_spikes(audio)


def _channel_numbers(chosen: Sequence[int] | None, available: int) -> np.ndarray:
    if chosen is None:
        if available > MAX_CHANNELS:
            raise FileError(f"has over {MAX_CHANNELS} channels; choose one or two with --channels")
        return np.arange(1, available + 1)
    try:
        return np.array([*dict.fromkeys(pick_ears(chosen, available))]) + 1
    except UsageError as error:
        raise FileError(str(error)) from None


def _is_another_room(one: Analysis, other: Analysis) -> bool:
    if not (one.interval_s and other.interval_s):
        return False
    return one.interval_s[1] < other.interval_s[0] or other.interval_s[1] < one.interval_s[0]


def _differ(left: Floats, right: Floats) -> bool:
    return bool(abs(np.corrcoef(left, right)[0, 1]) < SAME_SIGNAL)


def _room_tone(
    audio: Floats, rate: int, powers: Sequence[Floats], voices: Sequence[Voice | None]
) -> RoomTone | None:
    spoken = [one for one, voice in zip(powers, voices, strict=True) if voice]
    pauses = find_pauses(spoken or [one for one in powers if is_sounding(one).any()] or powers)
    if not pauses:
        return None
    loudest_db = max((voice.level_db for voice in voices if voice), default=math.inf)
    is_background = [
        bool(voice) or to_db(one.mean(axis=0).sum()) < loudest_db + NOT_BACKGROUND_DB
        for one, voice in zip(powers, voices, strict=True)
    ]
    return learn_room_tone([audio[samples_of(run, rate)] * is_background for run in pauses], rate)


def _editors_warnings(heard: Analysis) -> list[str]:
    """Return the analysis's warnings, less those whose cure is to record again."""
    warnings = [warning for warning in heard.warnings if warning not in WARNINGS.values()]
    return [*warnings, SEVERAL_ROOMS] if heard.room_changes else warnings


def _channel_warnings(numbers: np.ndarray, voices: Sequence[Voice | None]) -> list[str]:
    if not any(voices):
        return [NO_SPEECH]
    empty = ", ".join(str(n) for n, voice in zip(numbers, voices, strict=True) if not voice)
    return [f"Channel {empty} of the take has no speech, and gets no line."] if empty else []
