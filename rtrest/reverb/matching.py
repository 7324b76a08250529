"""Makes the impulse response of an estimate's room, by sending an impulse through the renderer.

`rtrest.match` and the `match` command use it.
"""

import math
from os import PathLike
from pathlib import Path

import numpy as np

from rtrest.blind.answer.estimate import Estimate
from rtrest.core.audio import Floats
from rtrest.errors import UsageError
from rtrest.io.audiofile import audio_format, write_audio
from rtrest.reverb.head import LEVEL_BAND_HZ
from rtrest.reverb.levels import CLARITY_S
from rtrest.reverb.mixer import Mixer
from rtrest.reverb.renderer import Renderer
from rtrest.reverb.room import Room
from rtrest.reverb.source import Placement, checked_switch

WIDE_INTERVAL = 0.4  # an interval wider than this fraction of the RT gets a warning
FLAC_PEAK = 0.99
DIRECT_S = 0.0025


def match(
    estimate: Estimate,
    sample_rate: int = 48_000,
    *,
    azimuth_deg: float = 0.0,
    elevation_deg: float = 0.0,
    distance: float = 1.0,
    wet_db: float | None = None,
    hrtf: str | PathLike[str] | None = None,
    mono: bool = False,
    wet_only: bool = False,
) -> Floats:
    """Return an impulse response of an estimate's room, for any convolution reverb.

    Parameters
    ----------
    estimate : Estimate
        The room to match, from `analyze`, an `Estimator` or a `Headset`.
    sample_rate : int
        The response's sample rate in Hz, from 8000 to 192000.
    azimuth_deg, elevation_deg : float
        The source's direction in degrees. An azimuth of 90 is to the left.
    distance : float
        The source's distance as a multiple of the talker's, from 0.1 to 10.
    wet_db : float, optional
        The wet-to-dry energy ratio, from −60 to 20 dB. The default is the room's own level.
    hrtf : path, optional
        A SOFA file of head-related responses. The default is the KEMAR head.
    mono : bool
        Whether to return one channel, with no head-related filtering.
    wet_only : bool
        Whether to leave the direct sound out, as an effects send needs.

    Returns
    -------
    array of float32
        The response, frames × 2, or frames × 1 with `mono`. It has the renderer's own gain at
        every sample rate, so that of a near source may peak above 1; store it as floats.

    Raises
    ------
    RtrestError
        If the estimate has no RT, a value is out of range, or the SOFA file cannot be read.

    Examples
    --------
    >>> import rtrest
    >>> rtrest.match(rtrest.Estimate(rt60_s=0.5), 16_000, mono=True).shape[1]
    1
    """
    if not isinstance(estimate, Estimate):
        raise UsageError(f"match takes an estimate from rtrest.analyze(), not {estimate!r:.60}")
    if estimate.rt60_s is None:
        raise UsageError(f"there is no RT to match. {estimate.message}")
    mixer = Mixer(sample_rate, hrtf=hrtf)
    mixer.place(
        0,
        azimuth_deg=azimuth_deg,
        elevation_deg=elevation_deg,
        distance=distance,
        wet_only=wet_only,
    )
    mixer.wet_db = wet_db
    mixer.set_room(estimate)
    return impulse_response(mixer.renderer, checked_switch("mono", mono))


def response_like(heard: Mixer, estimate: Estimate, sample_rate: int) -> Floats:
    """Return the response of an estimate's room, for a source placed as a mixer's first."""
    renderer = renderer_like(
        heard.renderer, heard.sources[0]._replace(muted=False, dry=False), sample_rate
    )
    renderer.set_room(Room.of(estimate))
    return impulse_response(renderer)


def renderer_like(heard: Renderer, source: Placement, sample_rate: int) -> Renderer:
    """Return a new renderer with one source, and another's head, wet level and room volume."""
    renderer = Renderer(sample_rate, 1, heard.head)
    renderer.set_source(0, source)
    renderer.set_wet(heard.wet_db)
    renderer.set_room_volume(heard.room_volume_m3)
    return renderer


def impulse_response(renderer: Renderer, mono: bool = False) -> Floats:
    """Return the response of a new renderer with one source."""
    renderer.is_linear, renderer.reflects_through_head = True, not mono
    if mono:
        renderer.set_source(0, plain=(1.0, 1.0))
    engine = renderer.engine
    # With no head, the direct sound is the very first sample, so a dry track stays in time.
    late = engine.latency_frames + (engine.lead if mono else 0)
    impulse = np.zeros((late + renderer.tail_frames, 1), np.float32)
    impulse[0] = 1
    return engine.process(impulse)[late:, : 1 if mono else 2]


def write_response(path: Path, response: Floats, sample_rate: int) -> str | None:
    """Write a response. Return a warning if it had to be turned down, which only FLAC needs."""
    excess = float(np.abs(response).max()) / FLAC_PEAK
    if excess <= 1 or audio_format(path) != "FLAC":
        write_audio(path, response, sample_rate)
        return None
    write_audio(path, response / excess, sample_rate)
    return (
        f"The response is turned down by {20 * math.log10(excess):.1f} dB, since FLAC would clip "
        "it; a .wav keeps its level."
    )


def written_levels_db(response: Floats, renderer: Renderer) -> tuple[float | None, float]:
    """Return the DRR and the C50 at mid frequencies of a response, over all its channels.

    A response with no direct sound has no DRR.
    """
    rate, size = renderer.sample_rate, len(response) + renderer.sample_rate // 10
    start = renderer.engine.lead if response.shape[1] > 1 else 0
    hz = np.fft.rfftfreq(size, 1 / rate)
    mids = (hz > LEVEL_BAND_HZ[0]) & (hz < LEVEL_BAND_HZ[1])
    parts = np.split(response, [start + round(after_s * rate) for after_s in (DIRECT_S, CLARITY_S)])
    direct, early, late = (
        float(np.sum(np.abs(np.fft.rfft(part, size, axis=0)[mids]) ** 2)) + 1e-30 for part in parts
    )
    drr_db = None if renderer.sources[0].wet_only else 10 * math.log10(direct / (early + late))
    return drr_db, 10 * math.log10((direct + early) / late)


def doubt(estimate: Estimate) -> str | None:
    """Return a warning if the match may be far off."""
    if estimate.rt60_s is None or estimate.interval_s is None:
        return None
    low_s, high_s = estimate.interval_s
    if high_s - low_s <= WIDE_INTERVAL * estimate.rt60_s:
        return None
    return (
        f"The RT's interval is wide ({low_s:.2f} to {high_s:.2f} s), so the match is unsure; "
        "record more speech or claps."
    )
