"""Plays a mixer's sources to the headphones, in the room of the live estimate.

The commands, the panel, OSC and `Headset` choose what is played. `device_output` makes the sound.
"""

import contextlib
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from rtrest.blind.answer.estimate import OPEN, Estimate
from rtrest.core.audio import Floats
from rtrest.core.channel_layout import STEREO, Layout, named
from rtrest.core.faults import FaultLog
from rtrest.devices.server.system_sink import SystemSink
from rtrest.errors import DeviceError, RtrestError, UsageError, check_range
from rtrest.playback.scene import STEP_S, SoundScene, Track, warnings_of
from rtrest.playback.scene_file import read_scene, write_scene
from rtrest.playback.sounds import CLIP, BlockStream, Input, Recording, Sound, SystemSound, clip_of
from rtrest.playback.stage import Stage
from rtrest.playback.status import Playback, SourceStatus
from rtrest.playback.tracker import Tracker
from rtrest.reverb.mixer import Mixer
from rtrest.reverb.room import Room

if TYPE_CHECKING:
    from rtrest.playback.device_output import DeviceOutput
    from rtrest.playback.file_feed import FileFeed

MATCHED, DRY, FIXED, BYPASS = MODES = "matched", "dry", "fixed", "bypass"
FIXED_ROOM = Estimate(rt60_s=1.2, bands={125: 1.4, 500: 1.2, 1000: 1.2, 8000: 0.7})
OUTPUT_LATENCY_S = 0.045
HALF_POSE_GLIDE_S = 0.003  # the time until the head is halfway to a new pose
START_LEAD_S = 0.05  # sounds that start together wait this long, so that none misses its frame
IDLE_STEP_S = 0.05
CLOSED = "the player is closed"
FORWARDED = (
    "the output is an effect that plays to the default output, so the computer's sound would loop; "
    "name the headphones with --output-device"
)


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
        self.adds_speakers = False  # whether `add` gives a sound virtual loudspeakers
        self.output_name: str | None = None  # known once it is open
        self._output, self._latency_s = output, latency_s or OUTPUT_LATENCY_S
        self._tracks: dict[int, Track] = {}
        self._estimate = Estimate()
        self._stage = Stage(mixer)
        self._system: SystemSink | None = None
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
    def layouts(self) -> dict[int, Layout]:
        """The loudspeakers of each source that has some. A live sound is stereo until it plays."""
        return {
            source: self.renderer.layouts.get(source)
            or named(getattr(track.sound, "layout", STEREO))
            for source, track in self.tracks.items()
            if track.speakers
        }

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
            track = Track(sound).with_switches(loop=loop, speakers=self.adds_speakers)
            self._tracks[free[0]] = track
            return free[0]

    def remove(self, source: int) -> None:
        """Remove a source's sound, and reset its place and level to the defaults."""
        with self._lock:
            self.stop(source)
            self._close_sound(self._tracks.pop(source, None))
            self._wait_for_fades()
            self._stage.release(source)
            self._stage.reset(source)

    def play(
        self,
        source: int,
        sound: Sound | None = None,
        loop: bool | None = None,
        speakers: bool | None = None,
    ) -> None:
        """Play a new sound, or the source's own again, from its beginning."""
        source = self.renderer.checked_index(source)
        with self._lock:
            old = self._tracks.get(source)
            track = old if sound is None else Track(sound)
            if track is None:
                raise UsageError(f"source {source} has no sound; give it one")
            track = track.with_switches(loop=loop, speakers=speakers)
            # A path may have faded the old sound out, which must be gone before the level returns.
            waits = sound is not None and self._stage.has_path(source)
            lead_s = 2 * IDLE_STEP_S if waits else 0.0
            zero = self._start({source: replace(track, start_s=0.0)}, lead_s)
            self._tracks[source] = track
            if self._stage.zero_frame is None:
                self._stage.zero_frame = zero
            if waits:
                self._wait_for_fades()
            if sound is not None and old and old.sound is not sound:
                self._stage.release(source)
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

    def play_clip(self, ears: Floats, sample_rate: int, peak: float | None = None) -> None:
        """Play frames × 2 once, with no head or room, but through the volume, mute and limiter.

        Clips that are to keep their relative levels are given the highest `peak` among them.
        """
        tracks = {CLIP: Track(clip_of(ears, sample_rate, peak))}
        with self._lock:
            # The start of a stream that has just opened is often lost.
            self._start(tracks, START_LEAD_S if self.is_open else 6 * START_LEAD_S)

    def play_all(self) -> None:
        """Start all the tracks together, each at its own time, and their paths from the start."""
        with self._lock:
            tracks = {index: track for index, track in self._tracks.items() if track.plays}
            self._stage.zero_frame = self._start(tracks, START_LEAD_S)

    def stop(self, source: int | None = None) -> None:
        """Stop one source, or all. The room rings out."""
        with self._lock:
            index = None if source is None else self.renderer.checked_index(source)
            if self._device:
                self._device.deck.stop(index)
            self._follow_system()

    def is_playing(self, source: int) -> bool:
        return bool((device := self._device) and device.deck.is_playing(source))

    def set_loop(self, source: int, loop: bool) -> None:
        with self._lock:
            if track := self._tracks.get(source):
                self._tracks[source] = track.with_switches(loop=loop)
            if self._device and (feed := self._device.deck.feeds.get(source)):
                feed.record["loop"] = loop

    def set_speakers(self, source: int, speakers: bool) -> None:
        """Give a source virtual loudspeakers, or none. If it plays, it starts again."""
        with self._lock:
            if track := self._tracks.get(source):
                self._replace(source, track.with_switches(speakers=speakers))

    def set_channel(self, source: int, channel: int | None) -> None:
        """Choose one channel of a file or an input, or all. If it plays, it starts again."""
        with self._lock:
            if (track := self._tracks.get(source)) is None:
                return
            if isinstance(sound := track.sound, Input):
                self._replace(source, replace(track, sound=Input(sound.device, channel)))
            elif isinstance(sound, Recording) and sound.path:
                self._replace(source, replace(track, sound=Recording.of_file(sound.path, channel)))
                sound.close()

    def set_name(self, source: int, name: str) -> None:
        with self._lock:
            if track := self._tracks.get(source):
                self._tracks[source] = replace(track, name=name)

    def set_mode(self, mode: str) -> None:
        """Choose one of `MODES`, to compare the matched room by ear."""
        self.mode = mode
        self.renderer.set_bypassed(mode == BYPASS)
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
                self._stage.zero_frame = self._start(playing, START_LEAD_S)
            except Exception:
                self._output = before
                self._stage.zero_frame = self._start(playing, START_LEAD_S)
                raise

    def load_scene(self, scene: SoundScene | str | PathLike[str], play: bool = False) -> None:
        """Replace all sounds with those of a scene, or of a scene file, and perhaps start them.

        If that fails, the old sounds play on.
        """
        scene = scene if isinstance(scene, SoundScene) else read_scene(scene)
        if len(scene.tracks) > (count := len(self.mixer.sources)):
            raise UsageError(f"the scene has {len(scene.tracks)} sources, and this mixer {count}")
        with self._lock:
            if play:
                tracks = {index: track for index, track in enumerate(scene.tracks) if track.plays}
                self._stage.zero_frame = self._start(
                    tracks, START_LEAD_S, partial(self._adopt, scene)
                )
            else:
                self._adopt(scene)
                self._follow_system()

    def save_scene(self, path: Path) -> None:
        """Write the sounds with their present places, and the paths that they still follow."""
        with self._lock:
            if not self._tracks:
                raise UsageError("there is no sound to save; add one first")
            scene = self._stage.as_scene(self.tracks)
        write_scene(path, scene)

    def follow(self, estimate: Estimate) -> None:
        """Update the room from a new estimate, unless the change would be inaudible."""
        self._estimate = estimate
        room = Room.of({DRY: Estimate(), FIXED: FIXED_ROOM}.get(self.mode, estimate))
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
        notices = (*(device.guard.notices if device else ()), *warnings_of(self.tracks.values()))
        if self.tracker and self.tracker.notice:
            notices = (*notices, self.tracker.notice)
        return Playback(
            state="stopped" if not names else "muted" if self.mixer.muted else "playing",
            sound=f"{len(names)} sounds" if len(names) > 2 else " and ".join(names) or None,
            mode=self.mode,
            rt60_s=None if self.mode == BYPASS else self.mixer.rt60_s,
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
            self._follow_system()
            for track in self._tracks.values():
                self._close_sound(track)
            self._tracks, self._streams, self._stage = {}, {}, Stage(self.mixer)
            self.renderer.release()

    def _start(
        self, tracks: dict[int, Track], lead_s: float, clear: Callable[[], None] | None = None
    ) -> int:
        if self._closing.is_set():
            raise UsageError(CLOSED)
        try:
            # This comes first, since a new default would take an open output's stream with it.
            if not self._system and SystemSound() in [one.sound for one in tracks.values()]:
                self._system = SystemSink(self._on_system_change)
            if self._device is None:
                from rtrest.playback.device_output import DeviceOutput

                self._device = DeviceOutput(self.renderer, self._output, self._latency_s)
                self.output_name = self._device.name
            if self._thread is None:
                self._thread = threading.Thread(
                    target=self._watch, name="rtrest player", daemon=True
                )
                self._thread.start()
            return self._device.deck.start(tracks, lead_s, clear)
        except DeviceError as error:
            if self._system and self._system.forwards and not self._device:
                raise DeviceError(FORWARDED) from error
            raise
        finally:
            self._follow_system()

    def _on_system_change(self) -> None:
        with contextlib.suppress(UsageError):  # the player has been closed
            self.submit(self._follow_system)

    def _follow_system(self) -> None:
        """Give the computer's sound the loudspeakers that it uses, or give it back if it stops."""
        with self._lock:
            if (system := self._system) is None:
                return
            if not (
                self._device and self._device.deck.follow_system(system.layout, system.forwards)
            ):
                system.close()
                self._system = None

    def _adopt(self, scene: SoundScene) -> None:
        """Stop all sounds, and leave nothing of the last scene in this one."""
        if self._device:
            self._device.deck.stop()
        for index in self.tracks:
            self._close_sound(self._tracks.pop(index))
        self._wait_for_fades()
        self._tracks = dict(enumerate(scene.tracks))
        self._stage.enter(scene)

    def _replace(self, source: int, track: Track) -> None:
        if self.is_playing(source):
            self._start({source: replace(track, start_s=0.0)}, 0.0)
        else:
            self.renderer.set_speakers(source, None)
        self._tracks[source] = track

    def _restart_replaced(self, source: int, feed: "FileFeed") -> None:
        """Play the new version of a looping file that was replaced, or say why it cannot be."""
        with self._lock:
            track = self._tracks.get(source)
            is_current = self._device and self._device.deck.feeds.get(source) is feed
            if is_current and track and track.loop:
                try:
                    self.play(source)
                except RtrestError as error:
                    feed.failure = error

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
        while not self._closing.wait(STEP_S if self._stage.motion.moves else IDLE_STEP_S):
            if device := self._device:
                with faults.surviving("The feedback guard"):
                    device.check()
                with faults.surviving("Moving along a path"):
                    self._stage.advance(device.engine.frames)
                with faults.surviving("Reopening a file"):
                    for replaced in device.deck.newly_replaced():
                        self.submit(self._restart_replaced, *replaced)
            del device  # so that a closed output is freed at once
