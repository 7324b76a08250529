"""Works out how to open an input device so that the chosen channels arrive unmixed.

Sound servers mix a device's inputs down, or up, to the number of channels that a program opens.
"""

import os
import re
import subprocess
from collections.abc import Sequence
from typing import NamedTuple

from rtrest.core.audio import Ears, pick_ears
from rtrest.devices.listing import ALSA, DIRECTSOUND, MME, WASAPI, Device

MIXING_APIS = (WASAPI, DIRECTSOUND, MME, "PulseAudio")
# ALSA's plug-ins for sound servers report at least this many inputs, whatever the real device has.
SERVER_PLUG_INS, CLAIMED_INPUTS = ("pulse", "pipewire", "default"), 32
# The positions that PulseAudio gives to the channels of an ALSA program. Any further ones are aux.
ALSA_POSITIONS = (
    *("front-left", "front-right", "rear-left", "rear-right"),
    *("front-center", "lfe", "side-left", "side-right"),
)
ALSA_LAYOUTS = (2, 4, 5, 6, 8)
PACTL_TIMEOUT_S = 2.0


class Route(NamedTuple):
    channels: int  # the number of channels to open
    ears: Ears  # the indices of the chosen inputs among the opened channels
    warning: str | None = None


def route_input(device: Device, channels: Sequence[int] | None) -> Route:
    """Return how to open a device for one or two of its inputs, which are counted from 1.

    Raises a UsageError if the device, or the source behind a sound server, lacks one of them.
    """
    is_server = device.name in SERVER_PLUG_INS and device.inputs >= CLAIMED_INPUTS
    if device.host_api == ALSA and is_server:
        return _through_server(device, channels)
    ears = pick_ears(channels, device.inputs)
    return Route(device.inputs if device.host_api in MIXING_APIS else max(ears) + 1, ears)


def _through_server(device: Device, channels: Sequence[int] | None) -> Route:
    """Return a route whose channel map includes all of the source's, so that none is mixed."""
    positions = _source_positions()
    left, right = pick_ears(channels, len(positions) if positions else device.inputs)
    if len(positions) == 1:
        return Route(1, (0, 0))
    for count in range(2, CLAIMED_INPUTS + 1) if positions else ():
        stream = _stream_positions(count)
        if set(positions) <= set(stream) and len(set(positions)) == len(positions):
            return Route(count, (stream.index(positions[left]), stream.index(positions[right])))
    warning = (
        f"The sound server may mix the inputs of {device.name}; for single inputs, choose the "
        "interface itself from `rtrest devices`, or JACK."
    )
    is_plain_stereo = not positions and (left, right) == (0, 1)
    return Route(max(left, right) + 1, (left, right), None if is_plain_stereo else warning)


def _stream_positions(count: int) -> list[str]:
    named = max(layout for layout in ALSA_LAYOUTS if layout <= count)
    return [*ALSA_POSITIONS[:named], *(f"aux{n}" for n in range(count - named))]


def _source_positions() -> list[str]:
    """Return the channel map of the server's source, or an empty list if `pactl` gives none."""
    default = re.search(r"^Default Source: (.+)$", _pactl("info"), re.MULTILINE)
    name = os.environ.get("PULSE_SOURCE") or (default and default[1])
    if not name:
        return []
    listed = re.findall(r"\tName: (.+)\n(?:.*\n)*?\tChannel Map: (.+)", _pactl("list", "sources"))
    return next((positions.split(",") for found, positions in listed if found == name), [])


def _pactl(*arguments: str) -> str:
    try:
        return subprocess.run(
            ["pactl", *arguments],
            capture_output=True,
            text=True,
            errors="replace",
            timeout=PACTL_TIMEOUT_S,
            env=os.environ | {"LC_ALL": "C"},
        ).stdout
    except (OSError, subprocess.TimeoutExpired):
        return ""
