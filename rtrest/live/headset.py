"""The one way in to a live run: it joins an input, the worker, the player and OSC.

`listen`, `gui`, `demo` and a live `reverb` are each some options and a view around a `Headset`.
"""

import dataclasses
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from os import PathLike
from pathlib import Path
from typing import Any, Self

from rtrest.blind.answer.estimate import Estimate
from rtrest.config.parameter import Value
from rtrest.config.settings import Settings, checked_settings
from rtrest.devices.host import enable_asio_for
from rtrest.errors import UsageError, check_range
from rtrest.io.ledger import guarding_inputs, note_inputs, refuse_input
from rtrest.io.outfile import check_new_files
from rtrest.live.headset_sounds import FileName, HeadsetSounds, device_name
from rtrest.live.references import AUTO, References
from rtrest.live.service import Service
from rtrest.live.sinks.changes import Callback, Changes
from rtrest.live.sinks.logbook import Logbook
from rtrest.live.sinks.recorder import Recorder
from rtrest.live.snapshot import Output, Snapshot
from rtrest.live.sources.device import LATENCY_S, RELAXED_LATENCY_S, DeviceSource
from rtrest.live.sources.source import FileSource, NoSource, Source
from rtrest.live.unit import ReverbUnit
from rtrest.osc.hub import Hub
from rtrest.playback.player import Player
from rtrest.playback.tracker import Tracker
from rtrest.reverb.mixer import Mixer

MAX_WAIT_S = 1e6


class Headset(HeadsetSounds):
    """Listen to the room through a headset, and play sounds with the room's reverberation.

    Use it in a `with` statement, which starts listening and closes everything at its end. A
    headset can be opened only once. Its parameters take the values of `rtrest listen`'s options.

    Parameters
    ----------
    device, output_device : str or int, optional
        The input and the output, each as a part of its name or as its number in `rtrest devices`.
        The defaults are the system's.
    sources : int
        The number of sounds that can play at once, from 1 to 32. Sources are counted from 0.
    file : path, optional
        A file to listen to at real speed, in place of `device`.
    channels : sequence of int, optional
        The one or two input channels that are the ears, counted from 1.
    settings : Settings, optional
        The estimator's settings. The default is the `default` preset.
    reference : str or int
        What is subtracted from the input. `auto` is all that the computer plays to the output,
        `none` is only the headset's own sound, and anything else names an input device.
    reference_channels : sequence of int, optional
        The one or two channels of that device, counted from 1.
    osc : str or int, or a sequence of them, optional
        Where to send the estimate, as `HOST:PORT` or as a port on this computer.
    osc_target : str or path, optional
        The kind of reverb unit that gets it: a shipped target's name, or a file.
    control : str or int, optional
        Where to take OSC commands, as `[HOST:]PORT`.
    tracker : str, optional
        A head tracker, as `KIND[:PORT]`.
    invert_tracker : bool
        For a tracker that turns the scene the wrong way.
    record, log : path, optional
        A WAV file for the input, and a CSV file for the events and estimates.
    overwrite : bool
        Whether those two may replace a file.
    on_estimate : callable, optional
        Is called with each changed `Estimate`, in a thread of its own.
    hrtf : path, optional
        A SOFA file of head-related responses.
    latency_s : float, optional
        The output buffer to ask for, in seconds, from 0.001 to 0.5. The default is 0.045.
    listen : bool
        If False, the headset is a reverb unit. It has no input, and gets its room on `control`.
    interactive : bool
        If False, it saves memory and time: it reads the input in longer blocks, and keeps little
        of the past to apply new settings to.

    Attributes
    ----------
    mixer : Mixer
        Places the sources and turns the head. Its room follows the estimate.

    Raises
    ------
    RtrestError
        If a device, a file, a port or a value cannot be used.

    Examples
    --------
    This needs an audio device. `examples/circle.py` is a complete program::

        with rtrest.Headset(osc=9000) as headset:
            headset.mixer.place(0, azimuth_deg=90, distance_m=2)
            headset.play("bell", loop=True)
            print(headset.next_estimate(timeout_s=10))
    """

    @guarding_inputs()
    def __init__(
        self,
        device: str | int | Source | None = None,
        output_device: str | int | None = None,
        sources: int = 8,
        *,
        file: FileName | None = None,
        channels: Sequence[int] | None = None,
        settings: Settings | None = None,
        reference: str | int = AUTO,
        reference_channels: Sequence[int] | None = None,
        osc: str | int | Sequence[str | int] | None = None,
        osc_target: FileName | None = None,
        control: str | int | None = None,
        tracker: str | None = None,
        invert_tracker: bool = False,
        record: FileName | None = None,
        log: FileName | None = None,
        overwrite: bool = False,
        on_estimate: Callable[[Estimate], object] | None = None,
        hrtf: FileName | None = None,
        latency_s: float | None = None,
        listen: bool = True,
        interactive: bool = True,
    ) -> None:
        settings = Settings() if settings is None else checked_settings(settings)
        output_name, reference = device_name(output_device), device_name(reference) or AUTO
        enable_asio_for(output_name, reference)  # before the input loads PortAudio
        file, record, log, hrtf, _ = map(_path, (file, record, log, hrtf, osc_target))
        check_new_files(record, log, overwrite=overwrite)
        self._was_entered = False
        # `service`, `player`, `hub`, `recorder` and `files` are for rtrest's own views.
        self.recorder = Recorder(record, overwrite) if record else None
        self.files = [one for one in (self.recorder, log and Logbook(log, overwrite)) if one]
        self.mixer = Mixer(sources=sources, hrtf=hrtf)
        with ExitStack() as parts:
            self.player = parts.enter_context(closing(Player(self.mixer, output_name, latency_s)))
            self.hub = parts.enter_context(closing(Hub(osc, osc_target, control)))
            self.hub.serve_player(self.player, tracker, invert_tracker)
            self._unit = None if listen else ReverbUnit(self.player, self.hub.control)
            source = _source(device, file, channels, interactive) if listen else NoSource()
            references = References(reference, reference_channels, self.player, self.hub)

            self._changes = Changes()
            outputs: list[Output] = [*self.files]
            if listen:
                outputs += _RoomOfPlayer(self.player, interactive), self.hub
            if on_estimate is not None:
                outputs.append(callback := Callback(on_estimate))
                parts.callback(callback.join)
                parts.callback(callback.close)
            outputs.append(self._changes)  # last, so that whoever it wakes finds the rest done
            self.service = Service(source, settings, self.player, references, outputs, interactive)
            parts.callback(self.service.close)
            if listen:
                self.hub.serve_estimator(self.service)
            self._parts = parts.pop_all()

    @guarding_inputs()
    def __enter__(self) -> Self:
        if self._was_entered:
            raise UsageError("a headset can be opened only once; make a new one")
        self._was_entered = True
        with self._parts as parts:
            note_inputs(*self.player.files)  # a program may have loaded them since `__init__`
            for file in self.files:
                refuse_input(file.path)
            if self._unit:
                parts.enter_context(self._unit)
            self.service.start()
            self.hub.start()
            self._parts = parts.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Stop listening and playing, and close the devices, ports and files.

        Examples
        --------
        A `with` statement does this by itself. Free a headset that was never opened::

            spare = rtrest.Headset()
            spare.close()
        """
        self._was_entered = True
        self._parts.close()

    @property
    def estimate(self) -> Estimate:
        """The newest `Estimate`. It is immutable, so read this again for a later one."""
        return self.service.estimate

    @property
    def warnings(self) -> tuple[str, ...]:
        """The present problems with listening, playing or writing, as a tuple of sentences."""
        snapshot = self.service.snapshot
        problems = snapshot.alarm, *snapshot.warnings, *(file.problem for file in self.files)
        return tuple(dict.fromkeys(filter(None, problems)))

    @property
    def status(self) -> dict[str, Any]:
        """The fields of a line of `rtrest listen --json`, which include the reference's name."""
        return self.service.snapshot.to_dict()

    @property
    def settings(self) -> Settings:
        """The estimator's settings. New ones apply from now on, and to the last 30 s."""
        return self.service.settings

    @settings.setter
    def settings(self, settings: Settings) -> None:
        self.change(**dataclasses.asdict(checked_settings(settings)))

    def change(self, **values: Value) -> None:
        """Change some settings, and keep the others.

        Raises
        ------
        RtrestError
            If a key or a value is not valid. Nothing is changed then.

        Examples
        --------
        Forget old evidence sooner::

            headset.change(half_life_s=10)
        """
        self.service.change(**values)

    def reset(self) -> None:
        """Forget the room. When this returns, `estimate` has no RT.

        Examples
        --------
        Start again behind a door::

            headset.reset()
        """
        self.service.reset().result()

    def wait(self, timeout_s: float | None = None) -> bool:
        """Wait until a file has ended or the headset is closed; False if the time is up first.

        Raises
        ------
        RtrestError
            If the file could not be read to its end.

        Examples
        --------
        Listen for a second at most::

            headset.wait(timeout_s=1)
        """
        has_ended = self._changes.wait_for_the_end(_checked_timeout(timeout_s))
        if failure := self.service.source.failure:
            raise failure
        return has_ended

    def centre_tracker(self) -> None:
        """Take the direction in which the head points now as straight ahead.

        Examples
        --------
        This needs a tracker::

            with rtrest.Headset(tracker="opentrack") as tracked:
                tracked.centre_tracker()
        """
        self._tracker().centre()

    def calibrate_tracker(self) -> None:
        """Learn the tracker's axes and signs, while the wearer looks ahead, turns left and nods.

        Examples
        --------
        This needs a tracker::

            with rtrest.Headset(tracker="opentrack") as tracked:
                tracked.calibrate_tracker()
        """
        self._tracker().calibrate()

    def next_estimate(self, timeout_s: float | None = None) -> Estimate | None:
        """Wait for an estimate that differs from the one that the last call returned.

        It differs if the RT (rounded to 0.01 s), the DRR or C50 (rounded to 1 dB) or the space has
        changed, or if a new room has been noticed.

        Parameters
        ----------
        timeout_s : float, optional
            The longest wait, in seconds. 0 returns at once, which suits a game's loop. None waits
            without a limit.

        Returns
        -------
        Estimate or None
            The newest estimate. None if the time is up, a file has ended or the headset is closed.

        Raises
        ------
        RtrestError
            If the timeout is not from 0 to 1,000,000 s.

        Examples
        --------
        Print each new RT, until none has come for two seconds::

            while estimate := headset.next_estimate(timeout_s=2):
                print(estimate.rt60_s)
        """
        return self._changes.take(_checked_timeout(timeout_s))

    def _tracker(self) -> Tracker:
        if self.player.tracker is None:
            raise UsageError('there is no tracker; give the headset one, as in tracker="opentrack"')
        return self.player.tracker


class _RoomOfPlayer:
    """An output of the service that keeps a player in the estimated room."""

    def __init__(self, player: Player, always: bool) -> None:
        """Without `always`, no time is spent on a player that has nothing to play."""
        self._player, self._always = player, always

    def update(self, snapshot: Snapshot) -> None:
        if self._always or snapshot.playback:
            self._player.follow(snapshot.estimate)

    def close(self) -> None:
        pass


def _source(
    device: object, file: Path | None, channels: Sequence[int] | None, interactive: bool
) -> Source:
    if file and device is not None:
        raise UsageError("a device and a file are two sources; give one")
    if isinstance(device, Source):  # such as the demo
        return device
    if file:
        return FileSource(file, channels)
    return DeviceSource(
        device_name(device), channels, LATENCY_S if interactive else RELAXED_LATENCY_S
    )


def _checked_timeout(timeout_s: float | None) -> float | None:
    if timeout_s is not None:
        check_range("the timeout", timeout_s, 0, MAX_WAIT_S, "s")
    return timeout_s


def _path(name: object) -> Path | None:
    if not isinstance(name, str | PathLike | None):
        raise UsageError(f"a file is given by its path, not as {name!r:.60}")
    return None if name is None else Path(name)
