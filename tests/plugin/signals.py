"""Sounds and rooms for the plug-in's tests, and ways to measure what comes out."""

from functools import cache

import numpy as np

from rtrest import Estimate
from rtrest.cli.reverb import USUAL_WET_DB
from rtrest.plugin.room_text import room_text
from rtrest.reverb.room import Room
from tests.plugin.hosts import RATE
from tests.support import cached_scene, t30_s


def speech(rt60_s=0.7, rate=RATE):
    return cached_scene(rt60_s, sound="speech", seconds=16, sample_rate=rate)


@cache
def saved_room(rt60_s=0.5, rate=RATE):
    estimate = Estimate(rt60_s=rt60_s, c50_db=4 / rt60_s, drr_db=0.0)
    return room_text(Room.of(estimate), estimate, rate, USUAL_WET_DB)


def noise(seconds, tail_s=0.0, rate=RATE, seed=0):
    sound = 0.05 * np.random.default_rng(seed).standard_normal((round(seconds * rate), 2))
    return np.pad(sound, ((0, round(tail_s * rate)), (0, 0))).astype(np.float32)


def impulse(seconds, rate=RATE):
    sound = np.zeros((round(seconds * rate), 2), np.float32)
    sound[0] = 1
    return sound


def played_rt_s(host, rate=RATE):
    """The mid-frequency T30 of the host's response."""
    return t30_s(host.bounce(impulse(3, rate)), rate).mean()


def error_db(sound, wanted):
    return 10 * np.log10(np.mean((sound - wanted) ** 2) / np.mean(wanted**2) + 1e-30)
