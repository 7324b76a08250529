"""Fits the samples of one line into a take: reverberation, then tone, level and room tone."""

import zlib
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from rtrest.core.audio import Floats
from rtrest.dsp.levels import to_db
from rtrest.dubbing import bands
from rtrest.dubbing.pauses import find_pauses
from rtrest.dubbing.profile import Profile
from rtrest.dubbing.reverberation import missing_gain, own_liveliness, wet_response
from rtrest.dubbing.room_tone import RoomTone
from rtrest.dubbing.tone import like_difference_db, tone_gains_db
from rtrest.dubbing.voice import Voice, active_level_db, find_voice
from rtrest.errors import check_range

MAX_AMOUNT = 2.0
TAIL_RANGE_DB = 60.0  # the result is as long as the line, or until its tail has fallen so far
LEAST_OWN_SHARE = 0.1  # of the room tone; a line's own noise that is weaker does not count
MOST_OWN_SHARE = 0.99
MEASURED_S = 2
NOISIER_DB = 6.0

AS_LIVELY = "It is already as lively as the take, so no reverberation is added."
NO_SPEECH = "No speech stands out in it, so it keeps its own tone and level."
NOISIER = "Its own noise is {:.0f} dB over the take's room tone; reduce that noise first."


@dataclass(frozen=True)
class Amounts:
    """How much of each of the take's qualities a line gets: 0 is none, and 1 is the take's.

    Tone and level scale their gains in dB. Reverberation and room tone scale their amplitudes.
    """

    tone: float = 1.0
    reverberation: float = 1.0
    level: float = 1.0
    room_tone: float = 1.0

    def __post_init__(self) -> None:
        for name, amount in vars(self).items():
            check_range(f"the amount of {name.replace('_', ' ')}", amount, 0, MAX_AMOUNT)


def fit(
    line: Floats, sample_rate: int, profile: Profile, amounts: Amounts
) -> tuple[Floats, list[str]]:
    """Return one channel as frames × the take's channels, in time with it, and any warnings."""
    powers = bands.band_powers(line, sample_rate)
    dry = find_voice(line, sample_rate, powers)
    warnings = [] if dry else [NO_SPEECH]
    channels, is_as_lively = _reverberated(line, sample_rate, profile, amounts.reverberation)
    if is_as_lively:
        warnings.append(AS_LIVELY)

    has_speech = any(microphone.voice for microphone in profile.microphones)
    out = np.zeros((max(map(len, channels)), len(channels)), np.float32)
    for index, (samples, microphone) in enumerate(zip(channels, profile.microphones, strict=True)):
        if dry and microphone.voice:
            samples = _matched(samples, sample_rate, dry, microphone.voice, amounts)
        if microphone.voice or not has_speech:
            out[: len(samples), index] = samples

    room_tone = profile.room_tone if amounts.room_tone else None
    floors = np.abs(out).max(axis=0) * 10 ** (-TAIL_RANGE_DB / 20)
    if room_tone:
        floors = np.maximum(floors, amounts.room_tone * 10 ** (room_tone.levels_db / 20))
    audible = np.flatnonzero((np.abs(out[len(line) :]) > floors).any(axis=1))
    out = out[: len(line) + audible.max(initial=-1) + 1]
    if room_tone:
        pauses = find_pauses([powers])
        warnings += _add_room_tone(out, line, pauses, sample_rate, room_tone, amounts.room_tone)
    return out, warnings


def _reverberated(
    line: Floats, sample_rate: int, profile: Profile, amount: float
) -> tuple[list[Floats], bool]:
    """Return the line as each microphone hears it, and whether its own room made that needless."""
    rooms = [microphone.room for microphone in profile.microphones]
    if not amount or not any(rooms):
        return [line] * len(rooms), False
    liveliness = own_liveliness(line, sample_rate)
    gains = [amount * missing_gain(room, liveliness) if room else 0.0 for room in rooms]
    channels = []
    for index, (room, gain) in enumerate(zip(rooms, gains, strict=True)):
        heard = line
        if room and gain:
            response = wet_response(room, sample_rate, profile.is_stereo)
            heard = signal.oaconvolve(line, gain * response[:, index if profile.is_stereo else 0])
            heard[: len(line)] += line
        channels.append(heard)
    return channels, not any(gains)


def _matched(wet: Floats, sample_rate: int, dry: Voice, take: Voice, amounts: Amounts) -> Floats:
    """Return one channel with the take's tone and level."""
    powers = bands.band_powers(wet, sample_rate)
    if not (voice := find_voice(wet, sample_rate, powers)):
        return wet
    difference_db = like_difference_db(voice, take)
    gains_db = tone_gains_db(voice, take, difference_db, amounts.tone)
    gains = 10 ** (gains_db / 10)
    level_db = active_level_db(powers * gains, 10 ** (voice.noise_db / 10) * gains)
    # Like sounds give the better level for one talker, and the active level is safer for two.
    speech = voice.speech_powers
    like_db = to_db((speech @ 10 ** (difference_db / 10)) / (speech @ gains))
    own_db, takes_db = dry.level_db - level_db, (like_db + take.level_db - level_db) / 2
    gain_db = float(own_db + amounts.level * (takes_db - own_db))
    return bands.filtered(wet, gains_db, sample_rate) * 10 ** (gain_db / 20)


def _add_room_tone(
    out: Floats,
    line: Floats,
    pauses: list[slice],
    sample_rate: int,
    room_tone: RoomTone,
    amount: float,
) -> list[str]:
    """Add the room tone that the line's own noise, which its `pauses` show, does not supply."""
    # The seed gives each line other noise, and the same on every run.
    blocks = room_tone.blocks(len(out), sample_rate, seed=zlib.crc32(line.tobytes()))
    noise, excess_db = amount * np.concatenate(list(blocks)), 0.0
    for samples, added in zip(out.T, noise.T, strict=True):
        if pauses and samples.any():
            parts = (samples[bands.samples_of(run, sample_rate)] for run in pauses)
            own = np.concatenate([bands.band_powers(part, sample_rate) for part in parts])
            own = np.median(own, axis=0)  # the added reverberation reaches into the pauses
            wanted = bands.band_powers(added[: MEASURED_S * sample_rate], sample_rate).mean(axis=0)
            excess_db = max(excess_db, to_db(own.sum() / wanted.sum()))
            shares = np.minimum(own / wanted, MOST_OWN_SHARE)
            if shares.max() > LEAST_OWN_SHARE:
                rest = bands.filtered(added, to_db(1 - shares), sample_rate)
                added += (rest - added) * _has_own_noise(line, len(out), sample_rate)
        samples += added
    return [NOISIER.format(excess_db)] if excess_db > NOISIER_DB else []


def _has_own_noise(line: Floats, frames: int, sample_rate: int) -> Floats:
    """Return 1 where the line sounds, and 0 in its digital silence and after its end."""
    sounds = np.pad(line != 0, (0, frames - len(line))).astype(np.float32)
    size = round(bands.FRAME_S * sample_rate)
    return ndimage.uniform_filter1d(ndimage.maximum_filter1d(sounds, size // 4), size)
