"""Keeps track of the feed that each of a renderer's sources is playing.

A deck does not depend on a device. `device_output` runs its callback from a stream, and `rendering`
runs the same callback to write a file, so the two sound alike.
"""

from rtrest.core.atomics import barrier
from rtrest.core.audio import Floats
from rtrest.errors import UsageError
from rtrest.playback.callback import OutputCallback
from rtrest.playback.feed import Feed
from rtrest.playback.file_feed import FileFeed
from rtrest.playback.live_feed import InputStreams, LiveFeed
from rtrest.playback.scene import Track
from rtrest.playback.sounds import Input, Recording
from rtrest.reverb.engine import Engine
from rtrest.reverb.source import MAX_SOURCES


class Deck:
    """Starts and stops feeds. With `inputs`, the deck is live, and threads decode its files."""

    def __init__(self, engine: Engine, inputs: InputStreams | None = None) -> None:
        self.engine, self._inputs = engine, inputs
        self.callback = OutputCallback(engine)
        self.feeds: dict[int, Feed] = {}
        self._fading: list[Feed] = []  # stopped, but still read by the callback
        self._earlier_underruns = 0
        engine.is_used[:] = False

    @property
    def losses(self) -> int:
        """How often the output, or any feed, has lost audio."""
        underruns = sum(feed.underruns for feed in list(self.feeds.values()))
        return self.callback.underflows + self._earlier_underruns + underruns

    def is_playing(self, source: int) -> bool:
        return (feed := self.feeds.get(source)) is not None and not feed.ended

    def start(self, tracks: dict[int, Track], lead_s: float = 0.0) -> int:
        """Start tracks together from their beginnings, and return the frame of their time 0."""
        # Two decoders cannot share an open file, so an old feed of the same file stops first. Other
        # old feeds keep playing for now, in case a new one fails.
        for source, track in tracks.items():
            if isinstance(old := self.feeds.get(source), FileFeed) and old.recording is track.sound:
                old.stop()
        # The stream that is opened for an input's highest channel serves the lower ones too.
        order = sorted(tracks, key=lambda n: -(getattr(tracks[n].sound, "channel", 0) or 0))
        try:
            feeds = {source: self._feed(tracks[source]) for source in order}
            rate = self.engine.sample_rate
            zero = self.engine.frames + round(lead_s * rate)
            for source, feed in feeds.items():
                feed.record["start_frame"] = zero + round(tracks[source].start_s * rate)
                self._put(source, feed)
                if self._inputs and isinstance(feed, FileFeed):
                    feed.start()
        finally:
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

    def _feed(self, track: Track) -> Feed:
        if isinstance(sound := track.sound, Recording):
            return FileFeed(sound, self.engine.sample_rate, track.loop)
        if not isinstance(sound, Input):
            return LiveFeed(sound.buffer, (0, 0), self.engine.sample_rate)
        if self._inputs is None:
            raise UsageError(f"{sound.name} can only be played live; give a file instead")
        return self._inputs.feed(sound)

    def _close_unused_inputs(self) -> None:
        if self._inputs:
            self._inputs.close_unused(self.feeds.values())

    def _put(self, source: int, feed: Feed | None) -> None:
        old = self.feeds.pop(source, None)
        if feed:
            self.feeds[source] = feed
            if source < MAX_SOURCES:
                self.engine.is_used[source] = True
        self.engine.mark_live([n for n, one in self.feeds.items() if isinstance(one, LiveFeed)])
        barrier()  # the callback must see a whole feed before it sees its address
        self.callback.slots["wanted"][source] = feed.address if feed else 0
        barrier()  # from here on, the callback can hold the old feed only as `playing`
        if old:
            old.stop()
            self._earlier_underruns += old.underruns
            self._fading.append(old)
        playing = self.callback.slots["playing"].tolist()
        self._fading = [one for one in self._fading if one.address in playing]
