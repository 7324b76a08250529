"""Writes a scene to a binaural file for `rtrest render`, with the callback that plays it live."""

from collections.abc import Callable, Iterator
from pathlib import Path

from rtrest.core.audio import Floats
from rtrest.errors import UsageError
from rtrest.io.audiofile import write_blocks
from rtrest.playback.deck import Deck
from rtrest.playback.feed import FADE_S
from rtrest.playback.scene import STEP_S, SoundScene, warnings_of
from rtrest.playback.sounds import Recording
from rtrest.playback.status import OVERLOAD
from rtrest.reverb.mixer import Mixer


def render_scene(
    scene: SoundScene, mixer: Mixer, out: Path, on_progress: Callable[[float], None]
) -> tuple[float, list[str]]:
    """Render with an unused mixer whose room is set. Return the file's seconds and any warnings.

    When the scene's time is up, its sources stop and the room rings out.
    """
    rate, motion = mixer.sample_rate, scene.arrange(mixer)
    deck = Deck(mixer.renderer)
    deck.start({index: track for index, track in enumerate(scene.tracks) if track.plays})
    frames, step = round(_seconds(scene) * rate), round(STEP_S * rate)
    total = frames + round(FADE_S * rate) + mixer.renderer.tail_frames

    def blocks() -> Iterator[Floats]:
        deck.render(deck.engine.latency_frames)
        for start in range(0, frames, step):
            motion.advance(start / rate)
            on_progress(start / frames)
            yield deck.render(min(step, frames - start))
        deck.stop()
        yield deck.callback.render(total - frames)

    write_blocks(out, blocks(), rate, (total, 2))
    warnings = [*warnings_of(scene.tracks), *([OVERLOAD] if deck.engine.overloads else [])]
    if limited := int(deck.engine.last_stage["limited_frames"]):
        warnings.append(f"The limiter acts for {limited / rate:.1f} s; lower the sources' gain_db.")
    return total / rate, warnings


def _seconds(scene: SoundScene) -> float:
    """Return the scene's `seconds`, or else the time until every sound has played once.

    If any sound loops, every path is given time to finish too.
    """
    if scene.seconds:
        return scene.seconds
    trajectories = (scene.head_trajectory, *(track.trajectory for track in scene.tracks))
    loops = any(track.loop for track in scene.tracks)
    ends_s = [
        trajectory.waypoints[-1]["time_s"] for trajectory in trajectories if trajectory and loops
    ]
    for track in scene.tracks:
        if track.plays and isinstance(sound := track.sound, Recording):
            if not sound.frames:
                raise UsageError(f"the length of {sound.name} is not known; add --seconds")
            ends_s.append(track.start_s + sound.frames / sound.sample_rate)
    if not ends_s:
        raise UsageError("no source of the scene plays; remove a play = false")
    return max(ends_s)
