"""Chooses the room for a take, and says how much of it a line still needs.

The sound of the room is the renderer's, as `rtrest match` writes it.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from rtrest.blind.answer.estimate import OPEN, Estimate
from rtrest.blind.answer.wording import WARNINGS
from rtrest.blind.estimator import FixedEstimator
from rtrest.config.settings import Settings
from rtrest.core.audio import Floats
from rtrest.dsp.levels import to_db
from rtrest.dubbing.bands import is_sounding
from rtrest.reverb.levels import CLARITY_S
from rtrest.reverb.matching import WIDE_INTERVAL, impulse_response
from rtrest.reverb.renderer import Renderer
from rtrest.reverb.room import Room

# Speech that gives no estimate is nearly always close speech. These are the medians of such takes
# among the benchmark's scenes.
GUESSED_RT_S, GUESSED_C50_DB, C50_OVER_DRR_DB = 0.5, 19.0, 9.0
# In a tenth of a second, speech falls at most by about its C50 and this much more.
FALL_FRAMES, FALL_OVER_C50_DB, MID_BANDS = 5, 5.0, slice(7, 16)
MAX_C50_DB = 50.0
HEARD_AFTER_S = 0.1  # a room is heard as lively by what is left of a sound after this time
AS_LIVELY = 0.5  # a line with this share of the take's is within the estimates' error of it

NO_DECAY = (
    "No decay can be heard in the take, so the faint reverberation of a small room is a guess; "
    "set its amount by ear, or add other clips of the scene."
)
GATED = "The take's sounds end steeply, as behind a noise gate, so no reverberation is added."
OUTDOORS = "The take sounds like the open air, so no reverberation is added."
UNSURE = (
    "The RT is a best guess, and may be from {:.2f} to {:.2f} s; other clips of the scene would "
    "narrow that."
)


def room_of(heard: Estimate) -> tuple[Room | None, str | None]:
    """Return the best guess of a take's decay times, and its doubt."""
    if heard.space == OPEN:
        return None, OUTDOORS
    if heard.rt60_s is None or heard.interval_s is None:
        is_gated = WARNINGS["tails_cut"] in heard.warnings
        return (None, GATED) if is_gated else (Room.with_times([GUESSED_RT_S]), NO_DECAY)
    low_s, high_s = heard.interval_s
    doubt = UNSURE.format(low_s, high_s) if high_s - low_s > WIDE_INTERVAL * heard.rt60_s else None
    return Room.of(heard), doubt


def with_talker(room: Room, heard: Estimate, powers: Floats) -> Room:
    """Return a room with the talker as far away as one microphone's estimate and powers say."""
    if heard.c50_db is not None and (talker := Room.of(heard)):
        return replace(talker, octaves_s=room.octaves_s)
    levels_db = to_db(powers[:, MID_BANDS].sum(axis=1))
    falls_db = levels_db[:-FALL_FRAMES] - levels_db[FALL_FRAMES:]
    # A cut to digital silence is an edit, and says nothing of the room.
    fall_db = falls_db[is_sounding(powers)[FALL_FRAMES:]].max(initial=0)
    c50_db = float(np.clip(fall_db - FALL_OVER_C50_DB, GUESSED_C50_DB, MAX_C50_DB))
    return Room(room.octaves_s, c50_db, c50_db - C50_OVER_DRR_DB)


def own_liveliness(samples: Floats, sample_rate: int) -> float:
    """Return the liveliness of the room in which a line was recorded; 0 if none can be heard."""
    estimator = FixedEstimator(sample_rate, Settings(use_events=False))  # events give no C50
    estimator.process(samples)
    estimator.finish()
    room = Room.of(estimator.estimate)
    return _liveliness(room) if room else 0.0


def missing_gain(room: Room, liveliness: float) -> float:
    """Return the gain on a room's reverberation for a line that has some already, from 0 to 1."""
    share = liveliness / (_liveliness(room) or math.inf)
    return 0.0 if share >= AS_LIVELY else math.sqrt(1 - share)


@lru_cache(maxsize=8)
def wet_response(room: Room, sample_rate: int, is_stereo: bool) -> Floats:
    """Return frames × one or two channels of what follows a direct sound of 1 at frame 0."""
    renderer = Renderer(sample_rate, 1)
    renderer.set_source(0, plain=(1.0, 1.0))  # a microphone has no head
    renderer.set_room(room)
    response = impulse_response(renderer, mono=not is_stereo)
    response = response[renderer.engine.lead if is_stereo else 0 :]
    response /= response[0]
    response[0] = 0
    return response


def _liveliness(room: Room) -> float:
    """Return the share of the talker's energy that comes after `HEARD_AFTER_S`."""
    late = 0.0 if room.c50_db is None else 1 / (1 + 10 ** (room.c50_db / 10))
    return late * 10 ** (-6 * (HEARD_AFTER_S - CLARITY_S) / room.rt60_s)
