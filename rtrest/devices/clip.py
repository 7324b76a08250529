"""Plays a short clip once, with no reverberation, so that the panel can audition an event."""

import time
from typing import Any

import numpy as np

from rtrest.core.audio import Floats
from rtrest.devices.host import portaudio
from rtrest.devices.listing import find_device, list_devices, pick_rate
from rtrest.devices.watchdog import WatchedStream
from rtrest.io.audiofile import resampled

PEAK = 0.25
# Pad with silence, since a stream's first and last blocks are often lost.
FADE_S, SILENCE_S = 0.005, 0.3


def play_clip(ears: Floats, sample_rate: int, output: str | None) -> None:
    """Play frames × 2 with a peak of −12 dBFS, and return when it has ended."""
    device = find_device(output, list_devices(output), output=True)
    rate = pick_rate(device, 2, output=True)
    sound = resampled(np.ascontiguousarray(ears), sample_rate, rate)
    steps = np.arange(len(sound))
    fade = np.minimum(np.minimum(steps, steps[::-1]) / (FADE_S * rate), 1)
    sound = sound * fade[:, None] * PEAK / (np.abs(sound).max() or 1)
    sound, position = np.pad(sound, ((round(SILENCE_S * rate),) * 2, (0, 0))), 0

    def callback(out: Floats, frames: int, *_: Any) -> None:
        nonlocal position
        part = sound[position : position + frames]
        out[: len(part)], out[len(part) :] = part, 0
        position += frames

    def open_stream(**place: Any) -> Any:
        return portaudio().sd.OutputStream(channels=2, latency=0.1, callback=callback, **place)

    watched = WatchedStream((device,), rate, open_stream, lambda: position)
    watched.start()
    try:
        while position < len(sound) and not watched.lost:
            time.sleep(0.05)
    finally:
        watched.stop()
