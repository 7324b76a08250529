"""Keeps track of the feed that each of a renderer's sources is playing.

A deck does not depend on a device. `device_output` runs its callback from a stream, and `rendering`
runs the same callback to write a file, so the two sound alike.
"""

from collections.abc import Callable

from rtrest.core.atomics import barrier
from rtrest.core.audio import Floats
from rtrest.core.channel_layout import Layout
from rtrest.errors import UsageError
from rtrest.playback.callback import OutputCallback
from rtrest.playback.feed import Feed
from rtrest.playback.file_feed import FileFeed
from rtrest.playback.live_feed import InputStreams, LiveFeed
from rtrest.playback.scene import Track
from rtrest.playback.sounds import CLIP, BlockStream, Recording
from rtrest.reverb.engine import CLIP_LEFT, CLIP_RIGHT
from rtrest.reverb.renderer import Renderer


class Deck:
    """Starts and stops feeds. With `inputs`, the deck is live, and threads decode its files."""

    def __init__(self, renderer: Renderer, inputs: InputStreams | None = None) -> None:
        self._renderer, self.engine, self._inputs = renderer, renderer.engine, inputs
        self.callback = OutputCallback(self.engine)
        self.feeds: dict[int, Feed] = {}
        self._fading: list[Feed] = []  # stopped, but still read by the callback
        self._ready: dict[int, Feed] = {}  # opened, and about to start
        self._earlier_underruns = 0
        self.engine.is_used[:] = False

    @property
    def losses(self) -> int:
        """How often the output, or any feed, has lost audio."""
        underruns = sum(feed.underruns for feed in list(self.feeds.values()))
        return self.callback.underflows + self._earlier_underruns + underruns

    def follow_system(self, layout: Layout, may_loop: bool) -> bool:
        """Say what the computer's sound is like now, and return whether any source plays it."""
        feeds = {source: feed for source, feed in self.feeds.items() if feed.is_system}
        for source, feed in feeds.items():
            self._renderer.set_speakers(source, layout)
            feed.may_loop = may_loop
        self._mark_live()
        return bool(feeds)

    def newly_replaced(self) -> list[tuple[int, FileFeed]]:
        """Return the feeds that have ended because another file took their file's place, once."""
        feeds = list(self.feeds.items())
        return [
            (n, feed) for n, feed in feeds if isinstance(feed, FileFeed) and feed.take_replacement()
        ]

    def is_playing(self, source: int) -> bool:
        return (feed := self.feeds.get(source)) is not None and not feed.ended

    def start(
        self, tracks: dict[int, Track], lead_s: float = 0.0, clear: Callable[[], None] | None = None
    ) -> int:
        """Start tracks together from their beginnings, and return the frame of their time 0.

        `clear` must stop all else. It is called once every track is sure to play.
        """
        # Two decoders cannot share an open file, so an old feed of the same file stops first. Other
        # old feeds keep playing for now, in case a new one fails.
        for source, track in tracks.items():
            if isinstance(old := self.feeds.get(source), FileFeed) and old.recording is track.sound:
                old.stop()
        # The stream that is opened for an input's highest channel serves the lower ones too.
        order = sorted(tracks, key=lambda n: -(getattr(tracks[n].sound, "channel", 0) or 0))
        try:
            feeds = self._ready = {source: self._feed(source, tracks[source]) for source in order}
            layouts = {n: feed.speakers or () for n, feed in feeds.items() if n != CLIP}
            self._renderer.check_speakers(layouts if clear else self._renderer.layouts | layouts)
            if clear:
                clear()
            for source, layout in layouts.items():
                self._renderer.set_speakers(source, layout or None)
            rate = self.engine.sample_rate
            zero = self.engine.frames + round(lead_s * rate)
            for source, feed in feeds.items():
                feed.record["start_frame"] = zero + round(tracks[source].start_s * rate)
                self._put(source, feed)
                if self._inputs and isinstance(feed, FileFeed):
                    feed.start()
        finally:
            self._ready = {}
            self._close_unused_inputs()
        return zero

    def stop(self, source: int | None = None) -> None:
        """Fade one source out, or all. The reverberation dies away."""
        for index in list(self.feeds) if source is None else [source]:
            self._put(index, None)
        self._close_unused_inputs()

    def render(self, frames: int) -> Floats:
        """Return the next frames × 2 of a deck that is not live. Ask for a second at most."""
        for feed in self.feeds.values():
            if isinstance(feed, FileFeed) and not feed.ended:
                feed.fill(frames / self.engine.sample_rate + 0.05)
                if feed.failure:
                    raise feed.failure
        return self.callback.render(frames)

    def _feed(self, source: int, track: Track) -> Feed:
        rate = self.engine.sample_rate
        if isinstance(sound := track.sound, Recording):
            return FileFeed(sound, rate, track.loop, track.speakers or source == CLIP)
        if isinstance(sound, BlockStream):
            return LiveFeed(sound.buffer, [0], rate)
        if self._inputs is None:
            raise UsageError(f"{sound.name} can only be played live; give a file instead")
        return self._inputs.feed(sound, track.speakers)

    def _close_unused_inputs(self) -> None:
        if self._inputs:
            self._inputs.close_unused([*self.feeds.values(), *self._ready.values()])

    def _mark_live(self) -> None:
        looping = (source for source, feed in self.feeds.items() if feed.may_loop)
        self.engine.mark_live([voice for n in looping for voice in self._renderer.voices(n)])

    def _put(self, source: int, feed: Feed | None) -> None:
        old = self.feeds.pop(source, None)
        if feed:
            self.feeds[source] = feed
            voices = [CLIP_LEFT, CLIP_RIGHT] if source == CLIP else self._renderer.voices(source)
            feed.record["voices"][: len(voices)] = voices
            if source != CLIP:
                self.engine.is_used[voices] = True
        self._mark_live()
        barrier()  # the callback must see a whole feed before it sees its address
        self.callback.slots["wanted"][source] = feed.address if feed else 0
        barrier()  # from here on, the callback can hold the old feed only as `playing`
        if old:
            old.stop()
            self._earlier_underruns += old.underruns
            self._fading.append(old)
        playing = self.callback.slots["playing"].tolist()
        self._fading = [one for one in self._fading if one.address in playing]
