"""Keeps what a scene has set in a mixer, so that none of it outlives the scene."""

from dataclasses import replace

from rtrest.playback.scene import Motion, SoundScene, Track
from rtrest.reverb.mixer import Mixer
from rtrest.reverb.source import Placement, Pose


class Stage:
    """Holds one scene at a time. `advance` may be called from another thread than the rest."""

    def __init__(self, mixer: Mixer) -> None:
        self._mixer, self._scene, self.motion = mixer, SoundScene(), Motion(mixer.renderer, {})
        self.zero_frame: int | None = None  # when the paths began, on the output's clock
        self._sources: set[int] = set()  # those that still have the scene's sound
        self._own_volume_m3: float | None = None  # the room's volume before the scene set it

    def enter(self, scene: SoundScene) -> None:
        """Put the head and every source where a scene begins. Its paths wait for `zero_frame`."""
        self._leave()
        for source in range(len(self._mixer.sources)):
            self.reset(source)
        self._scene, self._sources = scene, set(range(len(scene.tracks)))
        self._own_volume_m3, self.zero_frame = self._mixer.room_volume_m3, None
        self.motion = scene.arrange(self._mixer)

    def advance(self, frame: int) -> None:
        """Move the sources and the head along their paths."""
        motion, zero_frame = self.motion, self.zero_frame
        if zero_frame is not None:
            motion.advance(max(frame - zero_frame, 0) / self._mixer.sample_rate)

    def has_path(self, source: int) -> bool:
        return self.motion.remaining(source) is not None

    def release(self, source: int) -> None:
        """Take a source out of the scene, which ends with its last one.

        The source stays in its place, but a path does not leave it faded out.
        """
        if source not in self._sources:
            return
        trajectory = self.motion.remaining(source)
        self.motion.end(source)
        if trajectory and "gain_db" in trajectory.at(0):
            self._mixer.place(source, gain_db=self._scene.sources[source].gain_db)
        self._sources.remove(source)
        if not self._sources:
            self._leave()

    def reset(self, source: int) -> None:
        """Give a source the default place and level."""
        self._mixer.renderer.set_speakers(source, None)
        self._mixer.renderer.set_source(source, Placement())

    def as_scene(self, tracks: dict[int, Track]) -> SoundScene:
        """Return the tracks with their present places, and the paths that they still follow."""
        remaining, sources = self.motion.remaining, self._mixer.sources
        return SoundScene(
            tuple(replace(track, trajectory=remaining(n)) for n, track in tracks.items()),
            tuple(sources[n] for n in tracks),
            head_trajectory=remaining(None),
            room_volume_m3=self._mixer.room_volume_m3,
            seconds=self._scene.seconds,
        )

    def _leave(self) -> None:
        """Undo what the scene has done to the head and the room, unless it was changed since."""
        self.motion.end()
        if self._scene.tracks:
            self._mixer.renderer.follow_path(None, Pose()._asdict())
        if self._scene.room_volume_m3 and self._mixer.room_volume_m3 == self._scene.room_volume_m3:
            self._mixer.room_volume_m3 = self._own_volume_m3
        self._scene = SoundScene()
