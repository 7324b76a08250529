"""Plays a mixer's sources to the headphones, in the room of the live estimate.

The commands, the panel, OSC and `Headset` choose what is played. `device_output` makes the sound.
"""

import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from rtrest.blind.answer.estimate import OPEN, Estimate
from rtrest.core.audio import Floats
from rtrest.core.faults import FaultLog
from rtrest.errors import UsageError, check_range
from rtrest.playback.scene import STEP_S, Motion, SoundScene, Track
from rtrest.playback.scene_file import read_scene, write_scene
from rtrest.playback.sounds import BlockStream, Recording, Sound, clip_ears
from rtrest.playback.status import Playback, SourceStatus
from rtrest.playback.tracker import Tracker
from rtrest.reverb.mixer import Mixer
from rtrest.reverb.room import Room
from rtrest.reverb.source import MAX_VOICES, Placement, checked_switch

if TYPE_CHECKING:
    from rtrest.playback.device_output import DeviceOutput

MATCHED, DRY, FIXED = MODES = "matched", "dry", "fixed"
FIXED_ROOM = Estimate(rt60_s=1.2, bands={125: 1.4, 500: 1.2, 1000: 1.2, 8000: 0.7})
OUTPUT_LATENCY_S = 0.045
HALF_POSE_GLIDE_S = 0.003  # the time until the head is halfway to a new pose
START_LEAD_S = 0.05  # sounds that start together wait this long, so that none misses its frame
IDLE_STEP_S = 0.05
CLOSED = "the player is closed"


class Player:
    """Plays sounds on sources, which are counted from 0. Any thread may call any method.

    No device is opened, and no kernel is loaded, until something is played.
    """

    def __init__(
        self, mixer: Mixer, output: str | None = None, latency_s: float | None = None
    ) -> None:
        if latency_s is not None:
            check_range("the latency", latency_s, 0.001, 0.5, "s")
        self.mixer, self.renderer, self.mode = mixer, mixer.renderer, MATCHED
        self.tracker: Tracker | None = None
        self.output_name: str | None = None  # known once it is open
        self._output, self._latency_s = output, latency_s or OUTPUT_LATENCY_S
        self._tracks: dict[int, Track] = {}
        self._estimate = Estimate()
        self._seconds: float | None = None  # the loaded scene's duration, kept for `save_scene`
        self._motion, self._motion_zero = Motion(mixer, {}, None), 0
        self._device: DeviceOutput | None = None
        self._earlier_losses = 0
        self._streams: dict[
            int, tuple[BlockStream, Future]
        ] = {}  # each with the job that starts it
        self._jobs = ThreadPoolExecutor(1, "rtrest player's jobs")
        self._lock, self._closing = threading.RLock(), threading.Event()
        self._thread: threading.Thread | None = None
        self.renderer.is_live = True

    @property
    def sample_rate(self) -> int:
        return self.mixer.sample_rate

    @property
    def output(self) -> str | None:
        """The name of the output that is asked for. None is the default one."""
        return self._output

    @property
    def is_open(self) -> bool:
        return self._device is not None

    @property
    def tracks(self) -> dict[int, Track]:
        """The track of each source that has a sound, whether it is playing or not."""
        return dict(sorted(self._tracks.copy().items()))

    @property
    def files(self) -> list[Path]:
        """The files that are in use, which nothing may overwrite."""
        return SoundScene(tuple(self.tracks.values())).files

    @property
    def peaks_db(self) -> tuple[float, float]:
        """Each ear's latest peak in dBFS, for a meter."""
        peaks = device.peaks if (device := self._device) else (0, 0)
        left, right = (20 * np.log10(float(peak)) if peak else -np.inf for peak in peaks)
        return left, right

    def submit(self, job: Callable[..., Any], *arguments: Any) -> Future:
        """Run jobs in order on another thread, for a caller that must not wait for a device."""
        try:
            return self._jobs.submit(job, *arguments)
        except RuntimeError:
            raise UsageError(CLOSED) from None

    def add(self, sound: Sound, *, loop: bool = False) -> int:
        """Give a sound to the first source that has none, and return that source."""
        with self._lock:
            free = [index for index in range(len(self.mixer.sources)) if index not in self._tracks]
            if not free:
                raise UsageError(f"all {len(self._tracks)} sources have a sound; remove one")
            self._tracks[free[0]] = Track(sound, loop=checked_switch("loop", loop))
            return free[0]

    def remove(self, source: int) -> None:
        """Remove a source's sound, and reset its place and level to the defaults."""
        with self._lock:
            self.stop(source)
            self._close_sound(self._tracks.pop(source, None))
            self._motion.trajectories.pop(source, None)
        self._wait_for_fades()
        self.renderer.set_source(source, Placement())

    def play(self, source: int, sound: Sound | None = None, loop: bool | None = None) -> None:
        """Play a new sound, or the source's own again, from its beginning."""
        source = self.renderer.checked_index(source)
        with self._lock:
            old = self._tracks.get(source)
            track = old if sound is None else Track(sound)
            if track is None:
                raise UsageError(f"source {source} has no sound; give it one")
            if loop is not None:
                track = replace(track, loop=checked_switch("loop", loop))
            self._start({source: replace(track, start_s=0.0)}, 0.0)
            self._tracks[source] = track
            if sound is not None and old and old.sound is not sound:
                self._close_sound(old)

    def feed(self, source: int, block: ArrayLike, sample_rate: int) -> None:
        """Play the next block of a live sound, frames × one or two channels, without waiting.

        The first block replaces the source's sound. If the output cannot be opened, a later call
        raises that error. One thread at a time may feed a source.
        """
        source = self.renderer.checked_index(source)
        stream, started = self._streams.get(source, (None, None))
        if started and started.done() and not self._plays(source, stream):
            del self._streams[source]
            started.result()
            stream = None
        if stream and stream.buffer.sample_rate == sample_rate:
            stream.write(block)
        else:
            (stream := BlockStream(sample_rate)).write(block)
            self._streams[source] = stream, self.submit(self.play, source, stream)

    def play_clip(self, ears: Floats, sample_rate: int) -> None:
        """Play frames × 2 once, with no head or room, but through the volume, mute and limiter."""
        tracks = {MAX_VOICES + n: Track(ear) for n, ear in enumerate(clip_ears(ears, sample_rate))}
        with self._lock:
            # The start of a stream that has just opened is often lost.
            self._start(tracks, START_LEAD_S if self.is_open else 6 * START_LEAD_S)

    def play_all(self) -> None:
        """Start all the tracks together, each at its own time, and their paths from the start."""
        with self._lock:
            tracks = {index: track for index, track in self._tracks.items() if track.plays}
            self._motion_zero = self._start(tracks, START_LEAD_S)

    def stop(self, source: int | None = None) -> None:
        """Stop one source, or all. The room rings out."""
        with self._lock:
            index = None if source is None else self.renderer.checked_index(source)
            if self._device:
                self._device.deck.stop(index)

    def is_playing(self, source: int) -> bool:
        return bool((device := self._device) and device.deck.is_playing(source))

    def set_loop(self, source: int, loop: bool) -> None:
        with self._lock:
            if track := self._tracks.get(source):
                self._tracks[source] = replace(track, loop=checked_switch("loop", loop))
            if self._device and (feed := self._device.deck.feeds.get(source)):
                feed.record["loop"] = loop

    def set_name(self, source: int, name: str) -> None:
        with self._lock:
            if track := self._tracks.get(source):
                self._tracks[source] = replace(track, name=name)

    def set_mode(self, mode: str) -> None:
        """Choose one of `MODES`, to compare the matched room by ear."""
        self.mode = mode
        self.follow(self._estimate)

    def set_output(self, name: str | None) -> None:
        """Switch to another output device. If that fails, reopen the old one and raise."""
        with self._lock:
            before, self._output = self._output, name
            if not self.is_open:
                return
            playing = {
                n: replace(one, start_s=0.0) for n, one in self.tracks.items() if self.is_playing(n)
            }
            self._close_output()
            try:
                self._start(playing, START_LEAD_S)
            except Exception:
                self._output = before
                self._start(playing, START_LEAD_S)
                raise

    def load_scene(self, scene: SoundScene | str | PathLike[str]) -> None:
        """Replace all sounds with those of a scene, or of a scene file. `play_all` starts them."""
        scene = scene if isinstance(scene, SoundScene) else read_scene(scene)
        if len(scene.tracks) > (count := len(self.mixer.sources)):
            raise UsageError(f"the scene has {len(scene.tracks)} sources, and this mixer {count}")
        with self._lock:
            self.stop()
            for index in self.tracks:
                self._close_sound(self._tracks.pop(index))
            self._wait_for_fades()
            for index in range(len(scene.tracks), count):
                self.renderer.set_source(index, Placement())
            self._tracks, self._seconds = dict(enumerate(scene.tracks)), scene.seconds
            self._motion = scene.arrange(self.mixer)

    def save_scene(self, path: Path) -> None:
        """Write the sounds with their present places, and the paths that they still follow."""
        with self._lock:
            trajectories, sources = self._motion.trajectories, self.mixer.sources
            tracks = tuple(
                replace(one, trajectory=trajectories.get(n)) for n, one in self.tracks.items()
            )
            if not tracks:
                raise UsageError("there is no sound to save; add one first")
            scene = SoundScene(
                tracks,
                tuple(sources[index] for index in self.tracks),
                head_trajectory=self._motion.head_trajectory,
                room_volume_m3=self.mixer.room_volume_m3,
                seconds=self._seconds,
            )
        write_scene(path, scene)

    def follow(self, estimate: Estimate) -> None:
        """Update the room from a new estimate, unless the change would be inaudible."""
        self._estimate = estimate
        room = Room.of({MATCHED: estimate, DRY: Estimate(), FIXED: FIXED_ROOM}[self.mode])
        heard = self.renderer.room
        if room != heard and not (room and heard and room.sounds_like(heard)):
            self.renderer.set_room(room)

    def pull(self) -> Floats:
        """Return the frames × 2 that went to the device since the last call."""
        return device.pull() if (device := self._device) else np.zeros((0, 2), np.float32)

    def status(self) -> Playback:
        sources = tuple(
            SourceStatus(index, track.label, self.is_playing(index), track.loop)
            for index, track in self.tracks.items()
        )
        names = [one.name for one in sources if one.playing]
        device = self._device
        feeds = list(device.deck.feeds.values()) if device else []
        notices = device.guard.notices if device else ()
        if self.tracker and self.tracker.notice:
            notices = (*notices, self.tracker.notice)
        return Playback(
            state="stopped" if not names else "muted" if self.mixer.muted else "playing",
            sound=f"{len(names)} sounds" if len(names) > 2 else " and ".join(names) or None,
            mode=self.mode,
            rt60_s=self.mixer.rt60_s,
            dry_because=self._why_dry(),
            latency_s=self.output_latency_s + max((f.latency_s for f in feeds), default=0),
            underflows=self._earlier_losses + (device.deck.losses if device else 0),
            problem=self.renderer.muted_because or (device.problem if device else None),
            notices=notices,
            sources=sources,
            tracker=self.tracker.state if self.tracker else None,
        )

    @property
    def output_latency_s(self) -> float:
        """The delay from the mixer's input to the device, using the latency that it reports."""
        return device.latency_s if (device := self._device) else 0.0

    @property
    def tracking_latency_s(self) -> float:
        """The delay from a tracker's message until half of a turn has reached the device."""
        return self.output_latency_s + HALF_POSE_GLIDE_S

    def close(self) -> None:
        """Fade out, close the devices, and free the sounds and the engine."""
        self._closing.set()
        self._jobs.shutdown(wait=False, cancel_futures=True)
        with self._lock:
            self._close_output()
            for track in self._tracks.values():
                self._close_sound(track)
            self._tracks, self._streams = {}, {}
            self.renderer.release()

    def _start(self, tracks: dict[int, Track], lead_s: float) -> int:
        if self._closing.is_set():
            raise UsageError(CLOSED)
        if self._device is None:
            from rtrest.playback.device_output import DeviceOutput

            self._device = DeviceOutput(self.renderer, self._output, self._latency_s)
            self.output_name, self._motion_zero = self._device.name, 0
        if self._thread is None:
            self._thread = threading.Thread(target=self._watch, name="rtrest player", daemon=True)
            self._thread.start()
        return self._device.deck.start(tracks, lead_s)

    def _close_output(self) -> None:
        if device := self._device:
            device.close()
            self._device, self._earlier_losses = None, self._earlier_losses + device.deck.losses

    def _wait_for_fades(self) -> None:
        """Let stopped sounds fade out, before their sources are moved."""
        if self.is_open:
            self._closing.wait(IDLE_STEP_S)

    def _plays(self, source: int, sound: Sound | None) -> bool:
        track = self._tracks.get(source)
        return bool(track and track.sound is sound and self.is_playing(source))

    def _close_sound(self, track: Track | None) -> None:
        if track and isinstance(track.sound, Recording):
            track.sound.close()

    def _why_dry(self) -> str | None:
        if self.mode != MATCHED or self.renderer.room:
            return None
        is_open_air = self._estimate.space == OPEN
        return "this is the open air" if is_open_air else "there is no estimate yet"

    def _watch(self) -> None:
        """Move the sources and the head along their paths, and check for feedback."""
        faults = FaultLog()
        while not self._closing.wait(STEP_S if self._motion.moves else IDLE_STEP_S):
            if device := self._device:
                with faults.surviving("The feedback guard"):
                    device.check()
                with faults.surviving("Moving along a path"):
                    frames = max(device.engine.frames - self._motion_zero, 0)
                    self._motion.advance(frames / device.engine.sample_rate)
            del device  # so that a closed output is freed at once
