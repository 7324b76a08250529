"""The network's outputs at each step. Training and listening both use these definitions."""

from typing import NamedTuple

from rtrest.core.audio import Floats

STEP_FRAMES = 16
STEP_S = 0.16
LEVEL_SCALE_DB = 8.0


class Flags(NamedTuple):
    """What the network hears, each as a probability."""

    evidence: float  # speech, a clap or a noise that stops has just been heard over the rest
    other_source: float  # and it was in a room, and not the wearer's own
    open_air: float
    levelled: float  # a compressor or automatic gain is at work
    tails_cut: float  # a gate, an expander or noise suppression is at work
    speech: float
    steps: float
    music: float
    wind: float
    claps: float
    street: float  # traffic, birds or other sounds of the outdoors
    programme: float  # all speech so far came from a loudspeaker, with another room's reverberation
    new_background: float  # the background has changed its level within the last few seconds


FLAGS = Flags._fields


class Reading(NamedTuple):
    """All that the network says at one step."""

    time_s: float
    rts_s: Floats  # the mid frequencies, then each octave that the sample rate reaches
    errors: Floats  # relative, one standard deviation
    levels_db: Floats  # LEVELS and then each octave's C50, of the source that is heard now
    level_errors_db: Floats
    flags: Flags
