"""Lets the reverb unit take rtrest's own messages."""

from typing import Any

from rtrest.dsp.filters import OCTAVES_HZ
from rtrest.errors import UsageError
from rtrest.osc.endpoint import Endpoint
from rtrest.osc.listener import Action, Listener
from rtrest.reverb.unit import Reverb, check_octaves

IGNORED = ("/rtrest/interval", "/rtrest/status", "/rtrest/room_changes")


def reverb_listener(endpoint: Endpoint, reverb: Reverb) -> Listener:
    def interpret(address: str, arguments: list[Any]) -> Action:
        if address in IGNORED:
            return lambda: None
        check_octaves(arguments)
        if (address, len(arguments)) == ("/rtrest/rt60", 1):
            return lambda: reverb.set_rt60(arguments[0])
        if (address, len(arguments)) == ("/rtrest/bands", len(OCTAVES_HZ)):
            return lambda: reverb.set_octaves(arguments)
        raise UsageError(f"no such command: {address}")

    return Listener(endpoint, interpret)
