"""The methods of `Headset` that play sounds. They check their arguments, and tell the player."""

from os import PathLike

from numpy.typing import ArrayLike

from rtrest.errors import UsageError
from rtrest.playback.player import Player
from rtrest.playback.sounds import Input, Recording, SystemSound
from rtrest.reverb.mixer import Mixer

FileName = str | PathLike[str]


class HeadsetSounds:
    """The base class of `Headset`, which sets these two attributes."""

    mixer: Mixer
    player: Player

    def play(
        self,
        sound: FileName | ArrayLike | None = None,
        source: int = 0,
        loop: bool | None = None,
        *,
        sample_rate: int = 48_000,
        channel: int | None = None,
        speakers: bool | None = None,
    ) -> None:
        """Play a dry sound from its beginning, in place of whatever the source was playing.

        Parameters
        ----------
        sound : path or array, optional
            Any file that rtrest reads, one of the built-in `sample`, `bell` and `woodblock`, or
            frames × channels. An array has one or two, unless `channel` or `speakers` is given.
            Without it, the source's last sound starts again.
        source : int
            The source that plays it, counted from 0.
        loop : bool, optional
            Whether the sound repeats. By default a new sound plays once, and a restarted one keeps
            its setting.
        sample_rate : int
            The sample rate of an array, in Hz. It is ignored for a file.
        channel : int, optional
            The one channel of `sound` to play, counted from 1. By default all are mixed down.
        speakers : bool, optional
            Whether each channel comes from a virtual loudspeaker. The default is as for `loop`.

        Raises
        ------
        RtrestError
            If the sound or the output cannot be used, if there is no such source, or if the source
            has no sound to start again.

        Examples
        --------
        Repeat a built-in sound on the second source::

            headset.play("bell", source=1, loop=True)
        """
        self.mixer.renderer.checked_index(source)
        recording = None
        if isinstance(sound, str | PathLike):
            recording = Recording.of_file(sound, channel)
        elif sound is not None:
            recording = Recording.of_array(sound, sample_rate, channel, speakers is True)
        elif channel is not None:
            raise UsageError("a channel is chosen with its sound; give that too")
        self.player.play(source, recording, loop, speakers)

    def play_input(
        self,
        device: str | int | None = None,
        source: int = 0,
        *,
        channel: int | None = None,
        speakers: bool = False,
    ) -> None:
        """Play an input device's live sound through a source.

        If feedback builds up, the mixer is muted, and `warnings` says so.

        Parameters
        ----------
        device : str or int, optional
            A part of a name, or a number. The default is the system's input.
        source : int
            The source that plays it, counted from 0.
        channel : int, optional
            The input's channel, counted from 1. Without it, the first two channels are mixed, or
            all those of a monitor or a loopback device.
        speakers : bool
            Whether each of those comes from a virtual loudspeaker instead.

        Raises
        ------
        RtrestError
            If the input or the output cannot be opened, or there is no such source or channel.

        Examples
        --------
        Play the first channel of the default input::

            headset.play_input(channel=1)
        """
        self.player.play(source, Input(device_name(device), channel), speakers=speakers)

    def play_system(self, source: int = 0) -> None:
        """Play the computer's own sound from virtual loudspeakers, on PulseAudio or PipeWire.

        An output called "rtrest" is the default one, until the source stops or the program ends.

        Parameters
        ----------
        source : int
            The source that plays it, counted from 0.

        Raises
        ------
        RtrestError
            If there is no such sound server or source, or another rtrest does this already.

        Examples
        --------
        Play what other programs play, on the fifth source::

            headset.play_system(source=4)
        """
        self.player.play(source, SystemSound())

    def feed(self, block: ArrayLike, source: int = 0, *, sample_rate: int = 48_000) -> None:
        """Play the next block of a live dry sound, such as a caller's voice. It never waits.

        The first block replaces what the source was playing. Blocks may differ in length, and
        their clock may differ from the output's.

        Parameters
        ----------
        block : array
            Frames, or frames × one or two channels.
        source : int
            The source that plays it, counted from 0.
        sample_rate : int
            The block's sample rate, in Hz.

        Raises
        ------
        RtrestError
            If the block is not audio, there is no such source, or the output cannot be opened.

        Examples
        --------
        Play one packet of a call, here 20 ms of silence::

            headset.feed([0.0] * 320, source=3, sample_rate=16_000)
        """
        self.player.feed(source, block, sample_rate)

    def play_scene(self, path: FileName) -> None:
        """Replace all sounds with those of a scene file, and start it.

        Parameters
        ----------
        path : path
            A scene's TOML file, or `sample` for the built-in scene.

        Raises
        ------
        RtrestError
            If the scene cannot be read or has more sources than the headset, or if the output
            or one of its sounds cannot be opened. The old sounds then play on.

        Examples
        --------
        Play the built-in scene::

            headset.play_scene("sample")
        """
        self.player.load_scene(path, play=True)

    def stop(self, source: int | None = None) -> None:
        """Stop one source, or all of them. Their reverberation dies away.

        Parameters
        ----------
        source : int, optional
            The source to stop, counted from 0. Without it, all are stopped.

        Raises
        ------
        RtrestError
            If there is no such source.

        Examples
        --------
        Stop the second source only::

            headset.stop(1)
        """
        self.player.stop(source)

    def set_loop(self, source: int, loop: bool) -> None:
        """Set whether a source's sound repeats, without restarting it.

        Parameters
        ----------
        source : int
            The source, counted from 0.
        loop : bool
            If False, the sound stops when it next reaches its end.

        Raises
        ------
        RtrestError
            If there is no such source.

        Examples
        --------
        Let a repeating sound finish::

            headset.set_loop(0, False)
        """
        self.player.set_loop(self.mixer.renderer.checked_index(source), loop)

    def is_playing(self, source: int = 0) -> bool:
        """Return whether a source is playing.

        Parameters
        ----------
        source : int
            The source, counted from 0.

        Returns
        -------
        bool
            True if it has a sound that has neither ended nor been stopped.

        Raises
        ------
        RtrestError
            If there is no such source.

        Examples
        --------
        Play a sound, and wait for its end::

            headset.play("woodblock", source=2)
            while headset.is_playing(2):
                time.sleep(0.1)
        """
        return self.player.is_playing(self.mixer.renderer.checked_index(source))


def device_name(device: object) -> str | None:
    if not isinstance(device, str | int | None):
        raise UsageError(f"a device is a part of its name, or its number, not {device!r:.60}")
    return None if device is None else str(device)
