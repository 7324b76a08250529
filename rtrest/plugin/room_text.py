"""Writes a room as the line of text that the plug-in plays, and keeps as its state.

It holds all that any setting of the plug-in needs, so automation never waits for Python, and a
project opens without it. The responses come from the renderer, set up as for `rtrest reverb`.
`plugin/room_text.hpp` reads these words:

    rtrest-room VERSION CHECKSUM          the Adler-32 of the rest of the line, after one space
    SAMPLE_RATE DC_HZ                     the second is the corner of the output's DC blocker
    RT LOW HIGH OCTAVE...                 the estimate in seconds, for display; 0 is unknown
    LEFT RIGHT                            two signals: the head's filters for a sound from ahead
    FACTOR DIRECT LEFT RIGHT MONO ...     for each RT factor, a gain and three reverberations

A signal is two words: its step, and the differences of its samples in steps. See `_signal`.
"""

import math
import zlib
from dataclasses import replace

import numpy as np

from rtrest.blind.answer.estimate import Estimate
from rtrest.core.audio import Floats
from rtrest.reverb.direct import filter_taps
from rtrest.reverb.levels import late_share
from rtrest.reverb.limiter import DC_HZ
from rtrest.reverb.offline import take_two_channels
from rtrest.reverb.renderer import Renderer
from rtrest.reverb.response import Envelope
from rtrest.reverb.room import Room

VERSION = 1
# The plug-in mixes the two nearest. All rooms share one noise, so the mix decays in between.
RT_FACTORS = (0.5, 0.71, 1.0, 1.41, 2.0)
ROUNDING_DB = -74.0  # the energy of a signal's rounding error, relative to its own
FIRST_DIGIT, DIGIT_BITS = ord("0"), 5


def room_text(room: Room, estimate: Estimate, sample_rate: int, default_wet_db: float) -> str:
    """Return the line for a room. The estimate gives only the numbers that are shown."""

    def response(room: Room | None, binaural: bool = False, mono: bool = False) -> Floats:
        renderer = Renderer(sample_rate, 2)
        renderer.is_linear, renderer.default_wet_db = True, default_wet_db
        take_two_channels(renderer, binaural, mono)
        renderer.set_room(room)
        late = renderer.engine.latency_frames + renderer.engine.lead
        frames = renderer.tail_frames if room else filter_taps(sample_rate)
        impulse = np.zeros((late + frames, 2), np.float32)
        impulse[0] = 1
        return renderer.engine.process(impulse)[late:].T

    shown_s = room.rt60_s, *(estimate.interval_s or (0, 0)), *estimate.bands.values()
    words = [str(sample_rate), str(DC_HZ), *(f"{time_s or 0:.3f}" for time_s in shown_s)]
    words += map(_signal, response(None, binaural=True))
    for factor in RT_FACTORS:
        scaled = with_rt_factor(room, factor)
        signals = np.vstack([response(scaled), response(scaled, mono=True)[:1]])
        words += str(factor), f"{signals[0, 0]:.9g}"  # the direct sound is the first sample
        signals[:, 0] = 0
        words += map(_signal, signals)
    body = " ".join(words)
    return f"rtrest-room {VERSION} {zlib.adler32(body.encode())} {body}"


def with_rt_factor(room: Room, factor: float) -> Room:
    """Return the room as if its walls absorbed more or less, with the talker in the same place.

    The reverberation starts at the same level, so its energy grows with the factor. Keeping the
    C50 instead would make a drier room sound wetter.
    """
    if factor == 1:
        return room
    scaled = room.scaled_to(factor * room.rt60_s)
    gap_s, scaled_gap_s = Envelope(room).gap_s, Envelope(scaled).gap_s

    def clarity_db(c50_db: float | None, rt60_s: float) -> float | None:
        if c50_db is None:
            return None
        late, new_late = late_share(rt60_s, gap_s), late_share(factor * rt60_s, scaled_gap_s)
        # The energy that is not the tail's, relative to the whole tail.
        direct = max(10 ** (c50_db / 10) * late - (1 - late), 0.0)
        return min(10 * math.log10((direct / factor + 1 - new_late) / new_late), 60.0)

    drr_db = room.drr_db
    return replace(
        scaled,
        c50_db=clarity_db(room.c50_db, room.rt60_s),
        drr_db=None if drr_db is None else min(max(drr_db - 10 * math.log10(factor), -30), 60),
        band_c50_db=tuple(map(clarity_db, room.band_c50_db, room.octaves_s)),
    )


def _signal(samples: Floats) -> str:
    """Return a signal as two words. A decay soon needs only one character for each sample.

    A difference d becomes 2d, or −2d − 1 if it is negative. That is written from its lowest five
    bits up, each as a character counted from "0", with 32 added if another follows.
    """
    power = float(np.mean(np.square(samples, dtype=float)))
    step = float(f"{math.sqrt(12 * power * 10 ** (ROUNDING_DB / 10)) or 1:.2g}")
    differences = np.diff(np.rint(samples / step).astype(np.int32), prepend=np.int32(0))
    numbers = (differences << 1) ^ (differences >> 31)
    rests = numbers[:, None] >> np.arange(0, 30, DIGIT_BITS, dtype=np.int32)
    is_needed = rests > 0
    digits = rests.astype(np.uint8) % 2**DIGIT_BITS + FIRST_DIGIT
    digits[:, :-1] += is_needed[:, 1:] * np.uint8(2**DIGIT_BITS)
    is_needed[:, 0] = True
    return f"{step} {digits[is_needed].tobytes().decode()}"
