"""Adds reverberation to a file for `rtrest reverb`, in constant memory at any length.

A file needs no output limiter: its peak is known before it is written, so it is scaled as a whole.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from rtrest.core.audio import Floats, pick_ears
from rtrest.core.channel_layout import USUAL_LAYOUTS, Layout, speaker_layout, stereo_gains
from rtrest.dsp.downmix import mixed_down
from rtrest.errors import FileError, cause
from rtrest.io import scratch
from rtrest.io.audiofile import audio_format, write_blocks
from rtrest.io.broadcast import read_chunks
from rtrest.io.reader import AudioReader
from rtrest.reverb.limiter import DC_HZ, INPUT_CEILING
from rtrest.reverb.renderer import Renderer

HALF_DB = 20 * math.log10(0.5)
MAX_SPIKES, SPIKE_RATIO = 8, 10.0
MAX_PEAK_SPREAD = 1000.0  # a second whose peak is this many times the median counts as corrupt


def take_two_channels(renderer: Renderer, has_direction: bool, mono: bool) -> None:
    """Set the first two sources up for a left and a right channel.

    With a direction, their mean is rendered from there. Otherwise they bypass the head's filters.
    """
    renderer.reflects_through_head, renderer.has_pair = not mono, True
    for index, plain in enumerate([(1.0, 1.0)] * 2 if mono else [(2.0, 0.0), (0.0, 2.0)]):
        renderer.set_source(index, gain_db=HALF_DB, plain=None if has_direction else plain)


def without_spikes(frames: Floats) -> Floats:
    """Return a block with NaN and isolated spikes far above full scale replaced by zeros.

    A filter or a resampler would spread such a sample into a bang.
    """
    if np.abs(frames).max(initial=0) <= INPUT_CEILING:
        return frames
    frames = np.clip(np.nan_to_num(frames, posinf=0, neginf=0), -1e12, 1e12)
    sizes = np.abs(frames)
    usual = np.sort(sizes, axis=None)[-min(MAX_SPIKES + 1, sizes.size)]
    return np.where(sizes > max(SPIKE_RATIO * usual, INPUT_CEILING), np.float32(0), frames)


def add_room(
    dry: Path,
    out: Path,
    renderer: Renderer,
    channels: Sequence[int] | None,
    mono: bool,
    on_progress: Callable[[float], None],
    speakers: bool = False,
) -> list[str]:
    """Render a file through a new renderer with two sources, write it, and return any warnings.

    With `speakers`, the first source gets a loudspeaker for each channel. Otherwise the renderer
    has been through `take_two_channels`.
    """
    with AudioReader(dry, whole=True) as reader, scratch.new_file() as raw:
        picked, layout = list(range(reader.channels)), reader.layout
        if channels:
            picked = list(dict.fromkeys(pick_ears(channels, reader.channels)))
            layout = USUAL_LAYOUTS[len(picked)]
        if speakers:
            renderer.set_speakers(0, speaker_layout(layout, str(dry)))
        rate, width = reader.sample_rate, 1 if mono else 2
        scale, frames, warnings = _survey(reader, picked)
        blocks = (without_spikes(block[:, picked]) * scale for block in reader.blocks(rate))
        inputs = _as_voices(blocks, rate, layout, renderer)
        renderer.is_linear = True
        renderer.start(rate)
        frames, peak = frames + renderer.tail_frames, 0.0
        scratch.check_space(out, 0, 4 * frames * width)
        try:
            with raw.open("wb") as file:
                for second, block in enumerate(_rendered(inputs, renderer)):
                    peak = max(peak, float(np.abs(block[:, :width]).max(initial=0)))
                    file.write(block[:, :width].tobytes())
                    on_progress(min(second * rate / frames, 1))
        except OSError as error:
            raise FileError(f"the temporary folder: {cause(error)}; set TMPDIR") from None
        volume = 10 ** (renderer.volume_db / 20)
        excess = max(peak * max(volume, 1), 1)
        if excess > 1:
            excess_db = 20 * math.log10(excess)
            warnings.append(
                f"The result is turned down by {excess_db:.1f} dB, so that it does not clip."
            )
        if (chunks := read_chunks(reader.on_disk)) and audio_format(out) != "WAV":
            warnings.append(
                f"{dry}: its time reference and iXML are dropped; write a WAV file to keep them."
            )
        with raw.open("rb") as file:
            seconds = iter(lambda: file.read(4 * width * rate), b"")
            wet = (np.frombuffer(data, np.float32).reshape(-1, width) for data in seconds)
            scaled = (volume / excess * block for block in wet)
            write_blocks(out, scaled, rate, (frames, width), chunks=chunks)
    return [*(f"{dry}: {warning}" for warning in reader.warnings), *warnings]


def _survey(reader: AudioReader, channels: list[int]) -> tuple[float, int, list[str]]:
    """Return the gain that brings a file to full scale at most, its frames, and any warnings."""
    peaks, frames, spikes = [], 0, 0
    for block in reader.blocks(reader.sample_rate):
        picked = block[:, channels]
        if not np.isfinite(picked).all():
            raise FileError(f"{reader.path}: holds NaN or infinite samples; export it again")
        clean = without_spikes(picked)
        peaks.append(float(np.abs(clean).max()))
        frames, spikes = frames + len(block), spikes + int(np.sum(clean != picked))
    if not frames:
        raise FileError(f"{reader.path}: holds no samples; give a file with sound in it")
    usual = float(np.median([peak for peak in peaks if peak] or [0]))
    peak = max(peak for peak in (1, *peaks) if peak <= max(MAX_PEAK_SPREAD * usual, INPUT_CEILING))
    warnings = []
    if peak > INPUT_CEILING:
        warnings.append(
            f"{reader.path} is {20 * math.log10(peak):.0f} dB over full scale, "
            "so it is turned down by that before the volume."
        )
    if spikes or max(peaks) > peak:
        warnings.append(
            f"{reader.path} has samples far over full scale, which are silenced or limited."
        )
    return 1 / peak, frames, warnings


def _as_voices(
    blocks: Iterator[Floats], sample_rate: int, layout: Layout, renderer: Renderer
) -> Iterator[Floats]:
    """Return the blocks with a column for each of the renderer's voices."""
    if renderer.layouts:
        return (np.pad(block, ((0, 0), (renderer.voices(0)[0], 0))) for block in blocks)
    left, right = renderer.sources[0].plain or (1, 1)
    if left == right and len(layout) > 2:  # both sides end up in the same place
        return (np.column_stack([mono, mono]) for mono in mixed_down(blocks, sample_rate, layout))
    gains = np.array(stereo_gains(layout), np.float32)
    return (block @ gains for block in blocks)


def _rendered(blocks: Iterator[Floats], renderer: Renderer) -> Iterator[Floats]:
    """Yield the result block by block, time-aligned with the dry sound, and then its tail."""
    from scipy import signal

    engine, rate = renderer.engine, renderer.sample_rate
    late = engine.latency_frames + (engine.lead if renderer.sources[0].plain else 0)
    columns = max(2, renderer.voices(0)[-1] + 1)
    silence = np.zeros((renderer.tail_frames + late, columns), np.float32)
    pole, memory = 1 - 2 * math.pi * DC_HZ / rate, np.zeros((1, 2))
    for block in itertools.chain(blocks, [silence]):
        wet = engine.process(np.ascontiguousarray(block, np.float32))
        # The tiny offset keeps the DC blocker's state from decaying into slow denormals.
        wet, memory = signal.lfilter([1, -1], [1, -pole], wet, axis=0, zi=memory + 1e-30)
        yield wet[late:].astype(np.float32)
        late = max(late - len(wet), 0)
