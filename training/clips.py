"""Make one random training clip: one or two scenes through a device, and the labels to learn."""

from dataclasses import dataclass, replace

import numpy as np
import soxr
from scipy import ndimage, signal

from rtrest.blind.answer.estimate import LEVELS
from rtrest.blind.running.features import FRAMES_PER_S, OCTAVES
from rtrest.blind.running.outputs import FLAGS, STEP_FRAMES
from rtrest.core.audio import Floats
from rtrest.dsp.filters import MID, band_energy
from rtrest.simulate.sounds import log_uniform
from training import plans
from training.acoustics import devices, edits, processors
from training.acoustics.microphones import Microphones
from training.plans import KINDS, Plan, Traits
from training.scenes import EVIDENCE, Library, Scene
from training.sounds import noises
from training.sounds.corpus import Corpus
from training.sounds.packages import RATE
from training.sounds.signals import Rng, choose, gain, with_tail
from training.sounds.streets import Streets

STEPS = 144  # 23 s
STEP = STEP_FRAMES * RATE // FRAMES_PER_S  # in samples
LEAD_STEPS = 16  # up to so many are cut off, so that a clip can open on running sound
EDITED_SURPLUS = 1.4  # so much more is rendered of a clip whose pauses are to be cut
# In the open air, and after a change of scene, there is often nothing to read a room from.
QUIET_KINDS = {"steps": 0.45, "nothing": 0.4, "song": 0.1, "things": 0.05}
OPEN_ODDS = {"head": 0.12, "pair": 0.07, "after a walk": 0.35}
CHANGE_ODDS = 0.24  # of a second scene,
STAY_ODDS = 0.25  # and that it is in the same place
SQUASHED_LOUDER_DB = 10  # or the compressor would only bring up the noise
LEVEL_RANGE_DB = (-13, 35)
BACKGROUND_STEPS, NEW_BACKGROUND_DB = 12, 5.0  # its mean over 2 s, against that of 4 s before
SPEECH_BAND = signal.butter(4, (350, 2800), "bandpass", fs=RATE, output="sos")
LABELS = np.dtype(
    [
        ("log_rt", "f4", OCTAVES),  # NaN in the open air, and while only a programme was heard
        ("levels_db", "f4", len(LEVELS) + OCTAVES),  # NaN while no source is heard
        ("flags", "?", len(FLAGS)),
    ]
)


@dataclass(frozen=True)
class Clip:
    kind: str  # at its end
    processor: str
    audio: Floats
    sample_rate: int
    labels: np.ndarray  # of LABELS, for each step
    truths_s: Floats  # the mid-frequency RT at each step, heard or not; NaN in the open air
    traits: Traits


class Studio:
    """Makes clips. Crowds are slow to mix, so a few are made once and cut anew for each clip."""

    def __init__(self, corpus: Corpus, seed: list[int], layers: int = 60) -> None:
        self.corpus, rng = corpus, np.random.default_rng(seed)
        dry = [noises.crowd(40 * RATE, corpus, rng) for _ in range(layers)]
        next_door = [
            with_tail(crowd, rng, rng.uniform(0.3, 1.0), rng.uniform(-3, 15))[: len(crowd)]
            for crowd in dry
        ]
        self._library = Library(corpus, dry, next_door, Streets(corpus, rng, layers))

    def clip(
        self, rng: Rng, steps: int, change_odds: float = CHANGE_ODDS, plan: Plan | None = None
    ) -> Clip:
        """Return a clip of so many steps. Without a `plan`, one is drawn."""
        plan = plan or plans.draw(rng)
        surplus = EDITED_SURPLUS if plan.traits.edited else 1
        clip = self._picked_up(plan, round(surplus * steps), change_odds, rng)
        if plan.traits.edited:
            audio, places = edits.cut_pauses(clip.audio, steps * STEP, rng)
            kept = places[STEP // 2 :: STEP] // STEP
            clip = replace(
                clip, audio=audio, labels=clip.labels[kept], truths_s=clip.truths_s[kept]
            )
        audio = devices.store(_processed(clip.audio, plan, rng), rng, plan.traits.coded)
        audio = np.pad(audio[: steps * STEP], ((0, max(steps * STEP - len(audio), 0)), (0, 0)))
        rate = 8000 if rng.random() < 0.03 else RATE
        audio = audio if rate == RATE else soxr.resample(audio, RATE, rate)
        return replace(clip, audio=np.ascontiguousarray(audio), sample_rate=rate)

    def _picked_up(self, plan: Plan, steps: int, change_odds: float, rng: Rng) -> Clip:
        """Return the clip as it leaves the microphones."""
        kind, processor, traits = plan
        microphones = Microphones(self.corpus, rng, traits.small_mic)
        level_db = rng.triangular(0, 19, 48) + SQUASHED_LOUDER_DB * traits.squashed
        changes = rng.random() < change_odds
        first = round(rng.uniform(0.25, 0.7) * steps) if changes else steps
        steady = noises.steady(steps * STEP, microphones, rng)
        parts, labels, backgrounds, truths_s, place = [], [], [], [], None
        for start, stop in ((0, first), (first, steps))[: 1 + changes]:
            place = place if rng.random() < STAY_ODDS else None
            where = "after a walk" if start else "head" if microphones.on_a_head else "pair"
            is_open = place.is_open if place else rng.random() < OPEN_ODDS[where]
            if rng.random() < (0.7 if place else 0.45 if is_open else 0.15 * (start > 0)):
                kind = choose(QUIET_KINDS, rng)
            elif start and rng.random() < 0.3:
                kind = choose(KINDS, rng)
            if kind == "television" and (is_open or microphones.is_mono):
                kind = "speech"  # one microphone cannot tell that a tail comes from one place
            frames = (stop - start + LEAD_STEPS) * STEP
            scene = Scene(
                kind, traits, frames, self._library, microphones, level_db, rng, is_open, place
            )
            if not start:
                steady *= gain(rng.uniform(-35, -3) * scene.crowded - 60 * (rng.random() < 0.02))
            elif rng.random() < 0.5:
                steady = noises.steady(steps * STEP, microphones, rng) * gain(rng.normal(2, 6))
            lead, place = _lead(scene, traits.prompt and not start, rng), scene.place
            kept = slice(lead, lead + (stop - start) * STEP)
            masker = steady[start * STEP : stop * STEP]
            parts.append(sum((sound.ears[kept] for sound in scene.sounds), masker))
            label, background = _label(scene, kept, masker, processor, microphones.is_mono)
            labels.append(label)
            backgrounds.append(background)
            truths_s += [np.nan if is_open else place.octaves_s[MID].mean()] * (stop - start)
        whole = np.concatenate(labels)
        whole["flags"][:, FLAGS.index("new_background")] = _is_new(np.concatenate(backgrounds))

        clip_odds = 0.55 if scene.own and kind == "claps" else 0.06
        audio = np.concatenate(parts)
        if traits.small_mic:
            audio = devices.small_microphone(audio, rng)
        audio = devices.pick_up(audio, rng, clip_odds, microphones.is_mono)
        return Clip(kind, processor, audio, RATE, whole, np.array(truths_s), traits)


def _processed(audio: Floats, plan: Plan, rng: Rng) -> Floats:
    if plan.processor == "none":
        return audio
    level = processors.squash if plan.traits.squashed else processors.level
    process = level if plan.processor == "levelled" else processors.cut_tails
    return np.nan_to_num(process(audio, rng))


def _lead(scene: Scene, prompt: bool, rng: Rng) -> int:
    """Return how much of the scene's start to cut off. Some open right on a word or a clap."""
    if scene.sounds and (prompt or (scene.sounds[0].what == "claps" and rng.random() < 0.3)):
        size = np.abs(scene.sounds[0].ears[:, 0])
        first = np.argmax(size > 0.05 * size.max())
        before_s = rng.uniform(0, 0.4) if prompt else log_uniform(rng, 1 / RATE, 0.125)
        return int(np.clip(first - before_s * RATE, 0, LEAD_STEPS * STEP))
    return int(rng.integers(LEAD_STEPS * STEP))


def _label(
    scene: Scene, kept: slice, noise: Floats, processor: str, is_mono: bool
) -> tuple[np.ndarray, Floats]:
    """Return each step's LABELS, and the power of its background."""
    floor = _powers(noise)
    powers = [_powers(sound.ears[kept]) for sound in scene.sounds]
    total = sum(powers, floor)

    def of(*whats: str) -> Floats:
        chosen = (p for p, sound in zip(powers, scene.sounds, strict=True) if sound.what in whats)
        return sum(chosen, 0 * floor)

    def lately(heard: np.ndarray, steps: int = 3) -> np.ndarray:
        return ndimage.maximum_filter1d(heard, steps, origin=(steps - 1) // 2, mode="constant")

    labels = np.zeros(len(floor), LABELS)
    labels["log_rt"] = np.nan if scene.place.is_open else np.log(scene.place.octaves_s[:OCTAVES])
    labels["levels_db"] = np.nan
    evidence, programme = of(*EVIDENCE), of("programme")
    audible = evidence > 1e-7 * evidence.max()
    other_source = np.zeros(len(floor), bool)
    for sound, power in zip(scene.sounds, powers, strict=True):
        if sound.what in EVIDENCE and sound.what != "programme" and not scene.place.is_open:
            is_heard = lately(audible & (power > 0.6 * total))
            labels["levels_db"][is_heard] = np.clip(sound.levels_db, *LEVEL_RANGE_DB)
            other_source[is_heard] = is_mono or not sound.own  # a headset has two microphones
    is_room_heard = np.maximum.accumulate(audible & (evidence - programme > 0.6 * total))
    is_programme_alone = programme.any() & ~is_room_heard
    labels["log_rt"][is_programme_alone] = np.nan
    flags = {
        "evidence": lately(audible & (evidence > 0.6 * total)),
        "other_source": other_source,
        "open_air": scene.place.is_open,
        "levelled": processor == "levelled",
        "tails_cut": processor == "tails_cut",
        "speech": lately(of("speech", "programme") > 0.25 * total, 7),
        **{what: lately(of(what) > 0.25 * total, 7) for what in ("steps", "music", "claps")},
        "street": lately(of("street") > 0.25 * total, 25),
        "wind": any(sound.what == "wind" for sound in scene.sounds),
        "programme": is_programme_alone,
        "new_background": False,  # known once the scenes are joined
    }
    for index, name in enumerate(FLAGS):
        labels["flags"][:, index] = flags[name]
    return labels, floor + of("noise", "street")


def _is_new(background: Floats) -> np.ndarray:
    """Return whether the background has just changed its level, and kept the new one."""
    origin = (BACKGROUND_STEPS - 1) // 2
    levels_db = 10 * np.log10(background + 1e-20)
    means_db = ndimage.uniform_filter1d(levels_db, BACKGROUND_STEPS, origin=origin, mode="nearest")
    before_db = np.pad(means_db, (2 * BACKGROUND_STEPS, 0), "edge")[: len(means_db)]
    return np.abs(means_db - before_db) > NEW_BACKGROUND_DB


def _powers(ears: Floats) -> Floats:
    """Return the power in each step, at the frequencies of speech."""
    return band_energy(ears[:, 0] + ears[:, 1], SPEECH_BAND, STEP)
