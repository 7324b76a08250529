"""Mix one place's sounds for a training clip: who and what is heard there, and how loud."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from rtrest.core.audio import Floats
from rtrest.dsp.levels import frame_means
from rtrest.simulate.sounds import log_uniform
from training.acoustics import measured
from training.acoustics.microphones import Microphones
from training.acoustics.rooms import Indoors, MeasuredRoom, Outdoors, SimulatedRoom
from training.plans import Traits
from training.sounds import noises, sources
from training.sounds.corpus import Corpus
from training.sounds.packages import RATE
from training.sounds.signals import (
    Rng,
    at_speed,
    band_pass,
    convolve,
    equalise,
    gain,
    looped,
    pick,
    rms,
)
from training.sounds.streets import Streets

# The sounds from which a room's RT can be read. A programme is speech from another room.
EVIDENCE = ("speech", "claps", "noise_stops", "programme")
MEASURED_ODDS = {"head": 0.22, "pair": 0.6}  # the responses were measured with pairs
# A near sound in a dry room is the hardest to tell from the open air, so it is made often.
DRY_ODDS, OWN_DRY_ODDS, DRY_NEARER_DB = 0.11, 0.25, 4.0
BARE_ODDS, BARE_POPS_ODDS = 0.04, 0.5  # of mere decaying noise, as from a simple reverb unit
# A compressor makes a dry room read long and a hall short, and a near clap hides a dry room.
DRY_RT_S, HALL_RT_S = (0.13, 0.45), (1.4, 5.0)
NEAR_CLAP_DB = (16, 34)  # its direct sound, over the rest


@dataclass(frozen=True)
class Sound:
    what: str
    ears: Floats  # frames × 2
    own: bool = False  # the wearer's
    levels_db: Floats | float = np.nan  # of its path


@dataclass(frozen=True)
class Library:
    """All that scenes are made from."""

    corpus: Corpus
    crowds: list[Floats]  # dry
    crowds_next_door: list[Floats]  # with a reverberation of their own
    streets: Streets


class Scene:
    """Levels are in dB over the steady noise, which the clip adds."""

    def __init__(
        self,
        kind: str,
        traits: Traits,
        frames: int,
        library: Library,
        microphones: Microphones,
        level_db: float,
        rng: Rng,
        is_open: bool,
        place: Indoors | Outdoors | None = None,
    ) -> None:
        """Without a `place`, a new one is drawn."""
        self.frames, self._corpus, self._rng = frames, library.corpus, rng
        self._library, self._microphones = library, microphones
        self.sounds: list[Sound] = []
        self._traits, self._near_claps = traits, traits.near_claps and kind == "claps"
        self.own = self._near_claps or rng.random() < (0.4 if kind == "claps" else 0.22)
        self._nearer_db = 0.0
        self.place = place or (Outdoors(microphones, rng) if is_open else self._draw_room(kind))
        self._foreground(kind, level_db)
        self._background(kind, level_db)

    def _draw_room(self, kind: str) -> Indoors:
        microphones, rng = self._microphones, self._rng
        if self._near_claps or (self._traits.squashed and rng.random() < 0.7):
            range_s = DRY_RT_S if self._near_claps or rng.random() < 0.55 else HALL_RT_S
            return SimulatedRoom(microphones, rng, mid_s=log_uniform(rng, *range_s))
        if rng.random() < MEASURED_ODDS["head" if microphones.on_a_head else "pair"]:
            return MeasuredRoom(microphones, rng, measured.draw(self._corpus.responses, False, rng))
        dry = rng.random() < (OWN_DRY_ODDS if self.own else DRY_ODDS)
        self._nearer_db = dry * DRY_NEARER_DB
        bare = rng.random() < (BARE_POPS_ODDS if kind == "pops" else BARE_ODDS) and not self.own
        return SimulatedRoom(microphones, rng, dry, bare)

    def _foreground(self, kind: str, level_db: float) -> None:
        frames, corpus, rng = self.frames, self._corpus, self._rng
        if kind in ("speech", "conversation", "walking", "speech_music", "everyday"):
            own = self.own or (kind == "conversation" and rng.random() < 0.5)
            self._hear("speech", sources.talk(frames, corpus, rng), level_db, own)
        if kind == "conversation":
            for _ in range(rng.integers(1, 3)):
                self._hear("speech", sources.talk(frames, corpus, rng), level_db + rng.normal(0, 4))
        if kind == "crowd":
            self._crowd(level_db)
        if kind == "television":
            self._television(level_db)
        if kind == "claps" or (kind == "everyday" and rng.random() < 0.7):
            gap_s = log_uniform(rng, 0.9, 8) if kind == "claps" else rng.uniform(3, 14)
            dry, own = sources.claps(frames, corpus, rng, gap_s), self.own or rng.random() < 0.1
            self._hear("claps", dry, level_db + rng.uniform(8, 24), own)
        if kind == "pops":
            dry = sources.pops(frames, rng, log_uniform(rng, 1.2, 6))
            self._hear("claps", dry, level_db + rng.uniform(12, 28))
        if kind == "noise_stops":
            self._hear(kind, sources.stopping_noise(frames, rng), level_db + rng.uniform(3, 15))
        if kind in ("everyday", "things") or (kind == "claps" and rng.random() < 0.15):
            synthetic = rng.choice([0.1, 0.9]) if kind == "things" else 0.4
            dry = sources.ringing(frames, corpus, rng, log_uniform(rng, 1.2, 9), synthetic)
            self._hear("things", dry, level_db + rng.uniform(-3, 15 + 20 * (kind == "things")))
        if kind in ("walking", "steps") or (self.place.is_open and rng.random() < 0.3):
            over_db = rng.uniform(-10, 6) if kind != "steps" else rng.uniform(-4, 10)
            dry, direct_db = sources.footsteps(frames, corpus, rng), rng.uniform(-4, 18)
            self._hear("steps", dry, level_db + over_db, direct_db=direct_db)
        if kind in ("solo", "song", "speech_music"):
            play = sources.solo if kind == "solo" or rng.random() < 0.1 else sources.song
            over_db = rng.uniform(-22, -3) if kind == "speech_music" else rng.uniform(3, 15)
            self._hear("music", play(frames, corpus, rng), level_db + over_db)

    def _crowd(self, level_db: float) -> None:
        """Add the babble of this very place, and the nearest talkers, who barely stand out."""
        frames, corpus, rng = self.frames, self._corpus, self._rng
        for _ in range(rng.integers(1, 5)):
            dry, direct_db = sources.talk(frames, corpus, rng), rng.uniform(-8, 10)
            self._hear("speech", dry, level_db + rng.normal(0, 3), direct_db=direct_db)
        babble_db = level_db + rng.uniform(-15, 1)
        for _ in range(2):
            dry = looped(pick(self._library.crowds, rng), frames, rng)
            self._hear("noise", dry, babble_db - 3, direct_db=rng.uniform(-18, -3))

    def _television(self, level_db: float) -> None:
        """Add speech from a livelier room through a loudspeaker, and perhaps a talker over it."""
        frames, corpus, rng = self.frames, self._corpus, self._rng
        here_s = np.nan_to_num(self.place.octaves_s[3], nan=0.5)
        rt60_s = np.clip(here_s * log_uniform(rng, 1.4, 5), 0.4, 5)
        studio = SimulatedRoom(self._microphones, rng, mid_s=float(rt60_s))
        response = studio.path(rng.uniform(-4, 12)).response[:1]
        recorded = convolve(sources.talk(frames, corpus, rng), response)[0]
        if rng.random() < 0.4:
            recorded = band_pass(recorded, log_uniform(rng, 80, 400), 7500)
        self._hear("programme", recorded, level_db, direct_db=rng.triangular(-10, 2, 12))
        if rng.random() < 0.45:
            talker = sources.talk(frames, corpus, rng)
            self._hear("speech", talker, level_db + rng.uniform(-2, 14), self.own)
        elif rng.random() < 0.2:
            dry = sources.claps(frames, corpus, rng, rng.uniform(2, 8))
            self._hear("claps", dry, level_db + rng.uniform(12, 26), self.own)

    def _background(self, kind: str, level_db: float) -> None:
        frames, corpus, rng, is_open = self.frames, self._corpus, self._rng, self.place.is_open
        if rng.random() < (0.55 if kind in ("walking", "steps") else 0.06):
            rubs = noises.rubbing(frames, corpus, rng)
            self.sounds.append(Sound("rubbing", rubs * gain(level_db + rng.uniform(-12, 10))))
        if rng.random() < (0.35 if is_open else 0.04):
            self.sounds.append(Sound("wind", noises.wind(frames, rng) * gain(rng.uniform(0, 22))))
        if rng.random() < (0.75 if is_open else 0.03):
            street = self._library.streets.draw(frames, self._microphones, rng)
            if is_open:
                loud_db = rng.uniform(0, 14) if rng.random() < 0.35 else level_db + rng.normal(2, 8)
                self.sounds.append(Sound("street", street * np.float32(gain(max(loud_db, 0)))))
            else:  # through a window
                muffled = signal.lfilter(np.float32([1]), np.float32([1, -0.9]), street, axis=0)
                self.sounds.append(Sound("noise", muffled / rms(muffled) * gain(rng.normal(2, 5))))
        if corpus.indoors and not is_open and rng.random() < 0.1:
            household = at_speed(pick(corpus.indoors, rng), log_uniform(rng, 0.8, 1.25))
            self._hear("noise", looped(household, frames, rng), rng.uniform(-8, 6))
        self.crowded = rng.random() < (0.08 if is_open else 0.4 if kind == "claps" else 0.27)
        if self.crowded:
            crowds = self._library.crowds + self._library.crowds_next_door
            dry = equalise(looped(pick(crowds, rng), frames, rng), rng, 5)
            self._hear("noise", dry, 0, direct_db=rng.uniform(-25, -5))

    def _hear(
        self,
        what: str,
        dry: Floats,
        level_db: float,
        own: bool = False,
        direct_db: float | None = None,
    ) -> None:
        """Add a source. Its level is that of the loudest 10 ms for single sounds, else the mean."""
        rng, lateral = self._rng, None
        if self._near_claps and what == "claps":
            direct_db = rng.uniform(*NEAR_CLAP_DB)
        elif own and rng.random() < 0.6:
            direct_db, lateral = rng.uniform(11, 30), rng.normal(0, 0.02)
        elif own:  # nobody else comes this near, from any side
            direct_db = rng.uniform(17, 28 if what == "speech" else 34)
        elif direct_db is None:
            direct_db = rng.triangular(-19, 0, 15) if rng.random() < 0.83 else rng.uniform(6, 20)
            direct_db = min(direct_db + self._nearer_db, 20)
        if what in EVIDENCE:  # what is near is loud
            level_db += max(direct_db - 8, 0) * rng.uniform(0.2, 1.1)
        path = self.place.path(direct_db, lateral)
        wet = convolve(dry, path.response)
        power = frame_means(np.square(wet[0]) + np.square(wet[1]), RATE // 100) / 2
        loudness = np.sqrt(power.max() if what in ("claps", "things") else power.mean())
        if loudness > 0:
            ears = wet.T * np.float32(gain(level_db) / loudness)
            self.sounds.append(Sound(what, ears, own, path.levels_db))
