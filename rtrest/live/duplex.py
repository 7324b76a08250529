"""Streams that both listen and play."""

import threading
import time
from collections.abc import Callable
from typing import Any

from rtrest.audio import MAX_RATE_HZ, MIN_RATE_HZ
from rtrest.errors import DeviceError
from rtrest.live import callback
from rtrest.live.device_source import CLOSE_S, FIRST_AUDIO_S
from rtrest.live.devices import cannot_open, find_device, list_devices, portaudio


class Duplex:
    """An input and an output, which by default are the same device."""

    def __init__(self, input_name: str | None, output_name: str | None) -> None:
        self.sd, devices = portaudio(), list_devices()
        self.input = find_device(input_name, devices)
        if output_name is None and input_name is not None and self.input.outputs:
            self.output = self.input
        else:
            self.output = find_device(output_name, devices, output=True)
        self.indices = self.input.index, self.output.index
        self.sample_rate = min(max(self.input.sample_rate, MIN_RATE_HZ), MAX_RATE_HZ)

    def run(
        self, open_stream: Callable[[], Any], frames: Callable[[], int], done: Callable[[], bool]
    ) -> None:
        """Run a stream until `done`. `frames` counts its progress."""
        try:
            stream = open_stream()
            stream.start()
        except self.sd.PortAudioError as error:
            raise cannot_open(self.output, error.args[0]) from None
        try:
            count, deadline = 0, time.monotonic() + FIRST_AUDIO_S
            while not done():
                time.sleep(0.05)
                if count != (count := frames()):
                    deadline = time.monotonic() + FIRST_AUDIO_S
                elif time.monotonic() > deadline:
                    raise DeviceError(
                        f"{self.input.full_name} has stopped; check it, and start again"
                    )
        finally:
            closer = threading.Thread(target=stream.close, daemon=True)
            closer.start()
            closer.join(CLOSE_S)
            if closer.is_alive():
                callback.abandon(self.sd, stream, open_stream)
