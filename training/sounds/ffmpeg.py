"""Run FFmpeg's filters and codecs in this process. The program takes longer to start than to work.

Audio is frames × channels, at RATE.
"""

import io
from collections.abc import Iterable
from typing import Any

import numpy as np

from rtrest.core.audio import Floats
from training.sounds.packages import RATE

LAYOUTS = {1: "mono", 2: "stereo"}


def filtered(audio: Floats, chain: str) -> Floats:
    """Return the audio after a chain of filters, written as for `ffmpeg -af`."""
    import av

    graph, layout = av.filter.Graph(), LAYOUTS[audio.shape[1]]
    graph.threads = 1
    source = graph.add_abuffer(sample_rate=RATE, format="flt", layout=layout)
    filters = [graph.add(*text.split("=", 1)) for text in chain.split(",")]
    graph.link_nodes(source, *filters, graph.add("abuffersink")).configure()
    graph.push(_frame(audio))
    graph.push(None)
    frames = []
    while True:
        try:
            frames.append(graph.pull())
        except av.EOFError:
            return _audio(frames, audio.shape[1])


def transcoded(
    audio: Floats, container: str, encoder: str, sample_rate: int, options: dict[str, str]
) -> Floats:
    """Return the audio after it was encoded at `sample_rate`, and decoded."""
    import av

    file, layout = io.BytesIO(), LAYOUTS[audio.shape[1]]
    with av.open(file, "w", container) as output:
        stream = output.add_stream(encoder, sample_rate, options, layout=layout)
        output.mux(stream.encode(_frame(audio)) + stream.encode(None))
    file.seek(0)
    with av.open(file, "r") as coded:
        return _audio(coded.decode(audio=0), audio.shape[1])


def _frame(audio: Floats) -> Any:
    import av

    interleaved = np.ascontiguousarray(audio, np.float32).reshape(1, -1)
    frame = av.AudioFrame.from_ndarray(interleaved, "flt", LAYOUTS[audio.shape[1]])
    frame.sample_rate, frame.pts = RATE, 0
    return frame


def _audio(frames: Iterable[Any], channels: int) -> Floats:
    import av

    resampler = av.AudioResampler("flt", LAYOUTS[channels], RATE)
    parts = [part.to_ndarray() for frame in (*frames, None) for part in resampler.resample(frame)]
    return np.concatenate(parts, axis=1).reshape(-1, channels)
