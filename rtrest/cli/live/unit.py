"""Shows a headset that is a reverb unit in the terminal, for a live `rtrest reverb`."""

import time

from rtrest.cli.console import say, show
from rtrest.devices.duplex import Duplex
from rtrest.devices.listing import find_device, list_devices, why_silent
from rtrest.devices.routing import input_layout, route_input
from rtrest.live.headset import Headset
from rtrest.live.sources.device import SILENT_S
from rtrest.live.stopping import stop_requests
from rtrest.playback.sounds import Input

POLL_S = 0.05


def paired_output(device: str | None) -> str | None:
    """Return the output of a named input's interface, or else None for the default one."""
    return None if device is None else Duplex(device, None).output.full_name


def run_unit(
    headset: Headset,
    device: str | None,
    channels: list[int] | None,
    seconds: float | None,
    speakers: bool,
) -> None:
    """Play an input until it is time to stop.

    Its left and right channel are the first two sources, unless it comes from `speakers`.
    """
    found, player, port = (
        find_device(device, list_devices(device)),
        headset.player,
        headset.hub.control,
    )
    assert port
    left, right = route_input(found, channels).ears
    if speakers:
        player.adds_speakers = True
        player.add(Input(device, *dict.fromkeys(channels or ())))
    elif channels or len(input_layout(found)) <= 2:
        for channel in (left, right):
            player.add(Input(device, channel + 1))
    else:  # a surround sound's first two channels lack its dialogue, so both sides get the mixdown
        for _ in range(2):
            player.add(Input(device))
    with stop_requests() as stop_requested:
        player.play_all()
        with headset:
            say(
                f"{found.full_name} to {player.output_name}; "
                f"latency {1000 * player.status().latency_s:.0f} ms; OSC on {port.endpoint}."
            )
            say("Use headphones: through loudspeakers, a microphone feeds back.")
            view, deadline = _View(headset, why_silent(found)), time.monotonic() + (seconds or 1e9)
            while not (stop_requested() or time.monotonic() > deadline):
                view.draw()
                time.sleep(POLL_S)
            underflows = player.status().underflows
    if underflows:
        say(f"Audio was lost {underflows} times; close other programs, or raise --latency.")
    say(f"OSC: {port.taken} packets taken, {port.dropped} dropped.")


class _View:
    """Prints the room and the warnings when they change."""

    def __init__(self, headset: Headset, advice_on_silence: str | None) -> None:
        self._headset, self._advice = headset, advice_on_silence
        self._room, self._said = "", set[str]()

    def draw(self) -> None:
        player, mixer = self._headset.player, self._headset.mixer
        status = player.status()
        present = {*filter(None, (status.problem, *status.notices))}
        if self._advice and (max(player.peaks_db) > -float("inf") or mixer.muted):
            self._advice = None
        if self._advice and mixer.renderer.engine.frames > SILENT_S * mixer.sample_rate:
            present.add(f"{self._advice}.")
        for message in present - self._said:
            say(message)
        self._said = present
        room = f"RT {mixer.rt60_s:.2f} s" if mixer.rt60_s else "Dry: no room"
        if self._room != room:
            show(room)
        self._room = room
