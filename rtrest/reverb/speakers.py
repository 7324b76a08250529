"""Gives the response of virtual loudspeakers in a room, for convolvers other than rtrest's.

It sends impulses through the renderer, so they sound as `--speakers` does. `core.channel_layout`
has the layouts and their angles, and `tone` the correction.
"""

import numpy as np

from rtrest.core.audio import Floats
from rtrest.core.channel_layout import STEREO, Layout
from rtrest.reverb.head import Head
from rtrest.reverb.renderer import Renderer
from rtrest.reverb.room import Room
from rtrest.reverb.source import Placement

RING_S = 0.1  # with no room, the equaliser has rung out after this time


def speaker_responses(
    room: Room | None,
    layout: Layout = STEREO,
    sample_rate: int = 48_000,
    *,
    head: Head | None = None,
    placement: Placement | None = None,
    wet_db: float | None = None,
) -> Floats:
    """Return each loudspeaker's response at the two ears, as loudspeakers × frames × 2.

    They are in the layout's order, and keep a centred sound's tone and loudness, so scale them all
    alike if at all. `placement` turns the group, and sets its distance and `wet_only`. The low-
    frequency effects go to both ears as they are. With no room, the responses are dry.
    """
    renderer = Renderer(sample_rate, 1, head)
    renderer.is_linear = True
    renderer.set_source(0, placement, muted=False, dry=False)
    renderer.set_speakers(0, layout)
    renderer.set_wet(wet_db)
    renderer.set_room(room)
    engine, frames = renderer.engine, renderer.tail_frames + round(RING_S * sample_rate)
    responses, voices = [], renderer.voices(0)
    for voice in voices:
        impulse = np.zeros((engine.latency_frames + frames, max(voices) + 1), np.float32)
        impulse[0, voice] = 1
        responses.append(engine.process(impulse)[engine.latency_frames :])
    return np.array(responses)
