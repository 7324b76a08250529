"""Works out how to open an input device so that the chosen channels arrive unmixed.

Sound servers mix a device's inputs down, or up, to the number of channels that a program opens.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from rtrest.core.audio import Ears, pick_ears
from rtrest.core.channel_layout import MAX_SPEAKERS, STEREO, USUAL_LAYOUTS, Layout, named
from rtrest.devices.listing import DIRECTSOUND, MME, WASAPI, Device, is_server_plug_in
from rtrest.devices.server.libpulse import layout_of
from rtrest.devices.server.state import PIPEWIRE, PULSEAUDIO, SYSTEM_SINK

MIXING_APIS = (WASAPI, DIRECTSOUND, MME, PULSEAUDIO, PIPEWIRE)
# Drivers whose input is what programs play to their output, and outputs that may lead into one.
LOOPBACK = re.compile(r"BlackHole|Soundflower|VB-Audio|^CABLE|^Loopback: PCM")
COMBINED_OUTPUT = re.compile(r"Multi-Output|Aggregate")


class Route(NamedTuple):
    channels: int  # the number of channels to open
    ears: Ears  # the indices of the chosen inputs among the opened channels
    warning: str | None = None


def route_input(device: Device, channels: Sequence[int] | None) -> Route:
    """Return how to open a device for one or two of its inputs, which are counted from 1.

    Raises a UsageError if the device lacks one of them.
    """
    ears = pick_ears(channels, device.inputs)
    route = Route(device.inputs if device.host_api in MIXING_APIS else max(ears) + 1, ears)
    if is_server_plug_in(device) and ears != (0, 1):  # listed only if libpulse reaches no server
        return route._replace(
            warning=f"The sound server may mix the inputs of {device.name}; for single inputs, "
            "install pipewire-pulse, or choose the interface itself from `rtrest devices`."
        )
    return route


def input_layout(device: Device) -> Layout:
    """Return what a device's first inputs are for, if they are the channels of one sound."""
    if device.node and device.is_monitor:
        layout = named(layout_of(device.node.positions))
        return layout if all(layout) and len(layout) <= MAX_SPEAKERS else STEREO
    if LOOPBACK.search(device.name):
        return USUAL_LAYOUTS[min(device.inputs, max(USUAL_LAYOUTS))]
    return USUAL_LAYOUTS[min(device.inputs, 2)]  # any others are an interface's separate sockets


def may_hear(device: Device, output: str) -> bool:
    """Return whether what is played to the output of that name may reach an input."""
    if device.node and device.node.monitor == SYSTEM_SINK:
        return False
    return not LOOPBACK.search(device.name) or any(
        pattern.search(output) for pattern in (LOOPBACK, COMBINED_OUTPUT)
    )
