"""Draw what a training clip is to hold: its kind of sound, its processor, and its hard traits."""

from typing import NamedTuple

from training.sounds.signals import Rng, choose

KINDS = {
    "speech": 0.25,
    "conversation": 0.11,
    "crowd": 0.06,
    "walking": 0.125,
    "speech_music": 0.06,
    "everyday": 0.08,
    "television": 0.07,
    "claps": 0.16,
    "pops": 0.015,
    "noise_stops": 0.02,
    "steps": 0.035,
    "things": 0.035,
    "solo": 0.03,
    "song": 0.03,
    "nothing": 0.02,
}
SPOKEN_KINDS = ("speech", "conversation", "speech_music")
PROCESSORS = {"none": 0.78, "levelled": 0.14, "tails_cut": 0.08}


class Traits(NamedTuple):
    """What makes a clip hard to read. They can come together."""

    small_mic: bool = False  # a phone's or a laptop's
    coded: bool = False  # by a lossy codec at a low rate
    edited: bool = False  # its pauses are cut out
    # It opens on the first word. The network is causal, so such a clip's start is a short message.
    prompt: bool = False
    squashed: bool = False  # its processor is a heavy compressor, mostly in a dry room or a hall
    near_claps: bool = False  # within arm's length, in a dry room


class Plan(NamedTuple):
    kind: str
    processor: str = "none"
    traits: Traits = Traits()


def draw(rng: Rng) -> Plan:
    kind, processor = choose(KINDS, rng), choose(PROCESSORS, rng)
    small_mic, is_spoken = rng.random() < 0.25, kind in SPOKEN_KINDS
    traits = Traits(
        small_mic=small_mic,
        coded=rng.random() < (0.4 if small_mic else 0.05),
        edited=is_spoken and rng.random() < 0.12,
        prompt=is_spoken and rng.random() < 0.3,
        squashed=processor == "levelled" and rng.random() < 0.35,
        near_claps=kind == "claps" and rng.random() < 0.2,
    )
    return Plan(kind, processor, traits)
