"""The live Python interface: a service that listens, and a player that follows it.

The commands and the panel put the same two together, through `Headset._around`.
"""

import threading
from collections.abc import Sequence
from os import PathLike
from typing import Self

from numpy.typing import ArrayLike

from rtrest.blind.answer.estimate import Estimate, rounded
from rtrest.config.settings import Settings
from rtrest.errors import UsageError, check_range
from rtrest.live.service import Service
from rtrest.live.snapshot import Snapshot
from rtrest.live.sources.device import DeviceSource
from rtrest.playback.player import Player
from rtrest.playback.sounds import Input, Recording
from rtrest.reverb.mixer import Mixer

MAX_WAIT_S = 1e6


class Headset:
    """Listens to the room, and plays sources in it. Use it in a `with` statement.

    Parameters
    ----------
    device, output_device : str or int, optional
        A part of a name, or a number, from `rtrest devices`. The defaults are the system's.
    sources : int
        How many can sound at once, from 1 to 32. They are counted from 0.
    channels : sequence of int, optional
        The input channels that are the ears, counted from 1.
    settings : Settings, optional
        Those of the estimator.
    hrtf : path, optional
        A SOFA file of head-related responses.
    latency_s : float, optional
        The output buffer to ask for, from 0.001 to 0.5. The default is 0.045.

    Attributes
    ----------
    mixer : Mixer
        Places the sources and turns the head. Its room follows the estimate.

    Raises
    ------
    RtrestError
        From here and from every method, for a device, a file or a value that cannot be used.

    Examples
    --------
    This needs a device; `examples/circle.py` is the whole program, which the tests run::

        with rtrest.Headset() as headset:
            headset.mixer.place(0, azimuth_deg=90, distance_m=2)
            headset.play("bell", loop=True)
            print(headset.next_estimate(timeout_s=10))
    """

    _was_entered = False

    def __init__(
        self,
        device: str | int | None = None,
        output_device: str | int | None = None,
        sources: int = 8,
        *,
        channels: Sequence[int] | None = None,
        settings: Settings | None = None,
        hrtf: str | PathLike[str] | None = None,
        latency_s: float | None = None,
    ) -> None:
        if not isinstance(settings, Settings | None):
            raise UsageError(
                f"settings must come from rtrest.Settings.load(), not be {settings!r:.60}"
            )
        player = Player(Mixer(sources=sources, hrtf=hrtf), _named(output_device), latency_s)
        heard = DeviceSource(_named(device), channels)
        self._join(
            Service(heard, settings or Settings(), [self._changes()], is_tunable=False), player
        )

    @classmethod
    def _around(cls, service: Service, player: Player) -> Self:
        """Return a headset of a service that has its own source and outputs."""
        headset = cls.__new__(cls)
        service.add_output(headset._changes())
        headset._join(service, player)
        return headset

    def __enter__(self) -> Self:
        if self._was_entered:
            raise UsageError("a headset can be opened only once; make a new one")
        self._was_entered = True
        self._service.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        self._service.__exit__()

    @property
    def estimate(self) -> Estimate:
        """The newest estimate. It never changes once you have it."""
        return self._service.snapshot.estimate

    @property
    def warnings(self) -> tuple[str, ...]:
        """Whatever is wrong with listening or playing just now, as sentences."""
        snapshot = self._service.snapshot
        return tuple(dict.fromkeys(filter(None, (snapshot.alarm, *snapshot.warnings))))

    def next_estimate(self, timeout_s: float | None = None) -> Estimate | None:
        """Wait until the RT, the levels or the space have changed since the last call.

        Parameters
        ----------
        timeout_s : float, optional
            The longest wait. 0 only looks, as a game's loop would; None waits for ever.

        Returns
        -------
        Estimate or None
            The newest estimate, or None if the time is up or the headset is closed.
        """
        if timeout_s is not None:
            check_range("the timeout", timeout_s, 0, MAX_WAIT_S, "s")
        return self._news.take(timeout_s)

    def play(
        self,
        sound: str | PathLike[str] | ArrayLike | None = None,
        source: int = 0,
        loop: bool | None = None,
        *,
        sample_rate: int = 48_000,
    ) -> None:
        """Play a dry sound from its beginning, in place of whatever the source was playing.

        Parameters
        ----------
        sound : path or array, optional
            Any file that rtrest reads, one of the built-in `sample`, `bell` and `woodblock`, or
            frames × one or two channels. Without it, the source's last sound starts again.
        source : int
            Counted from 0.
        loop : bool, optional
            Plays it over and over. A new sound is played once unless this says otherwise.
        sample_rate : int
            That of an array, in Hz.
        """
        self.mixer._checked_index(source)
        recording = None
        if isinstance(sound, str | PathLike):
            recording = Recording.of_file(sound)
        elif sound is not None:
            recording = Recording.of_array(sound, sample_rate)
        self._player.play(source, recording, loop)

    def play_input(
        self, device: str | int | None = None, source: int = 0, *, channel: int | None = None
    ) -> None:
        """Play what an input hears. Growing feedback mutes the mixer, and `warnings` says so.

        Parameters
        ----------
        device : str or int, optional
            A part of a name, or a number. The default is the system's input.
        source : int
            Counted from 0.
        channel : int, optional
            Counted from 1. Without it, the first two channels are mixed.
        """
        self._player.play(source, Input(_named(device), channel))

    def play_scene(self, path: str | PathLike[str]) -> None:
        """Replace all sounds with those of a scene file, and start it."""
        self._player.load_scene(path)
        self._player.play_all()

    def stop(self, source: int | None = None) -> None:
        """Stop one source, or all of them. Their reverberation dies away."""
        self._player.stop(source)

    def set_loop(self, source: int, loop: bool) -> None:
        """Let a source's sound repeat, or end when it next comes to its end."""
        self._player.set_loop(self.mixer._checked_index(source), loop)

    def is_playing(self, source: int = 0) -> bool:
        """Tell whether a source has a sound that has neither ended nor been stopped."""
        return self._player.is_playing(self.mixer._checked_index(source))

    def _changes(self) -> "_Changes":
        self._news = _Changes()
        return self._news

    def _join(self, service: Service, player: Player) -> None:
        self._service, self._player, self.mixer = service, player, player.mixer
        service.player = player


class _Changes:
    """An output of the service that keeps the newest estimate that differs from the last."""

    def __init__(self) -> None:
        self._condition = threading.Condition()
        self._last = self._gist(Estimate())
        self._newest: Estimate | None = None
        self._closed = False

    def update(self, snapshot: Snapshot) -> None:
        if self._last != (gist := self._gist(snapshot.estimate)):
            with self._condition:
                self._last, self._newest = gist, snapshot.estimate
                self._condition.notify_all()

    def close(self) -> None:
        with self._condition:
            self._closed = True
            self._condition.notify_all()

    def take(self, timeout_s: float | None) -> Estimate | None:
        with self._condition:
            self._condition.wait_for(lambda: self._newest or self._closed, timeout_s)
            newest, self._newest = self._newest, None
            return newest

    @staticmethod
    def _gist(estimate: Estimate) -> tuple[object, ...]:
        levels_db = rounded(estimate.c50_db, 0), rounded(estimate.drr_db, 0)
        return rounded(estimate.rt60_s, 2), *levels_db, estimate.space, estimate.room_changes


def _named(device: object) -> str | None:
    if not isinstance(device, str | int | None):
        raise UsageError(f"a device is a part of its name, or its number, not {device!r:.60}")
    return None if device is None else str(device)
