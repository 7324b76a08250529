"""Decode MP3, M4A, video and whatever else libsndfile cannot, with FFmpeg's libraries in PyAV."""

import itertools
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import av
import numpy as np

from rtrest.core.audio import Floats
from rtrest.core.channel_layout import DIRECTIONS_DEG, SURROUND_5_1, SURROUND_7_1, Layout
from rtrest.errors import FileError
from rtrest.io.decoding import CUT_SHORT, DAMAGED, Stream, Warn, check_track
from rtrest.io.decoding.parts import Part, PartFile

# A playlist would make FFmpeg open other files, so only self-contained formats are allowed.
OPTIONS = {
    "format_whitelist": "aac,ac3,aiff,amr,ape,asf,au,avi,caf,dsf,dts,dv,eac3,flac,flv,loas,mov,mp3,"
    "matroska,mpc,mpc8,mpeg,mpegts,mxf,nut,ogg,oma,rm,shn,tak,truehd,tta,voc,w64,wav,wtv,wv",
    "protocol_whitelist": "none",
}
VORBIS_ORDER = ("FL", "FC", "FR", "SL", "SR", "BL", "BR", "BC", "LFE")
# libsndfile and older Windows programs label ordinary 7.1 as a cinema's five screen channels.
WIDE_7_1 = (*SURROUND_5_1, "FLC", "FRC")
MAX_PADDING_FRAMES = 8192  # at both ends together
ITUNES_LENGTH = re.compile(r" ?(?:\w{8} ){3}([0-9A-F]{16})")  # in the tag iTunSMPB
MAX_GAP_S = 0.1  # a shorter gap between packets may be the jitter of a recorder's clock
MP3_KBPS = (  # by the index in a frame's header, for MPEG-2 and for MPEG-1
    (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0),
    (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0),
)


def open_stream(path: Path, part: Part, track: int | None, warn: Warn) -> Stream | None:
    """Return audio track number `track`, or else the first that can be decoded, or else None."""
    try:
        with _audio_tracks(path, part) as tracks:
            count = len(tracks)
    except av.FFmpegError:
        return None
    if not count:
        raise FileError("holds no audio track; give a file with sound in it")
    check_track(track, count)
    for number in [track] if track else range(1, count + 1):
        if first := next(_decoded(path, part, number, _ignore), None):
            break
    else:
        if track and count > 1:
            raise FileError(f"audio track {track} cannot be decoded; choose another with --track")
        return None
    if count > 1 and not track:
        chosen = f"track {number}, the first that can be decoded," if number > 1 else "track 1"
        warn(f"The file has {count} audio tracks, and {chosen} is read; choose with --track.")
    rate, layout, channels = first.sample_rate, first.layout, first.layout.nb_channels

    def padded_blocks(frames: int) -> Iterator[Floats]:
        # A broadcast may change its format on the way, and a resampler takes only one.
        for _, run in itertools.groupby(_decoded(path, part, number, warn), _format_of):
            resampler = av.AudioResampler("flt", layout, rate)
            for batch in itertools.chain(_batches(run, frames), [None]):
                for block in resampler.resample(batch):
                    yield np.asarray(block.to_ndarray(), np.float32).reshape(-1, channels)

    length = round(_duration_s(path, part, number, warn) * rate)
    stated = _mp4_frames(path, part, number, length, rate)

    def blocks(frames: int) -> Iterator[Floats]:
        return _without_padding(padded_blocks(frames), stated) if stated else padded_blocks(frames)

    return Stream(blocks, rate, channels, stated or length, _names(layout))


def layout_as_stored(path: Path, part: Part) -> Layout:
    """Return the names of the channels in the order in which libsndfile gives them, or none."""
    try:
        with _audio_tracks(path, part) as (track, *_):
            names = _names(track.layout)
            if track.container.format.name == "ogg" and track.codec_context.name != "flac":
                return tuple(sorted(names, key=VORBIS_ORDER.index))  # FFmpeg reorders these
            return names
    except (av.FFmpegError, AttributeError, ValueError):  # it has no decoder, or finds no track
        return ()


@contextmanager
def _audio_tracks(path: Path, part: Part) -> Iterator[tuple[Any, ...]]:
    with (
        PartFile(path, part) as file,
        av.open(file, "r", container_options=OPTIONS, metadata_errors="ignore") as container,
    ):
        yield container.streams.audio


def _packets(track: Any, warn: Warn) -> Iterator[av.Packet]:
    """Yield a track's packets. Where FFmpeg skips damaged data, their times show a gap."""
    due, max_gap = math.inf, float(MAX_GAP_S / track.time_base)
    try:
        for packet in track.container.demux(track):
            if packet.is_corrupt or (packet.pts or 0) > due + max_gap:
                warn(DAMAGED)
            due = packet.pts + packet.duration if packet.pts and packet.duration else math.inf
            yield packet
    except av.FFmpegError:
        warn(DAMAGED)


def _decoded(path: Path, part: Part, number: int, warn: Warn) -> Iterator[av.AudioFrame]:
    with _audio_tracks(path, part) as tracks:
        track = tracks[number - 1]
        for packet in _packets(track, warn) if track.codec_context else ():
            try:
                yield from track.decode(packet)
            except av.FFmpegError:
                is_last = (packet.pos or 0) + packet.size >= track.container.size
                if not (is_last and track.container.format.name == "mp3"):  # MP3s end in tags
                    warn(DAMAGED)


def _batches(decoded: Iterator[av.AudioFrame], frames: int) -> Iterator[av.AudioFrame | None]:
    """Join the packets' samples, since converting each alone takes almost as long as decoding."""
    queue = av.AudioFifo()
    for one in decoded:
        one.pts = None  # the queue would refuse a gap in time
        queue.write(one)
        if queue.samples >= frames:
            yield queue.read()
    if queue.samples:
        yield queue.read()


def _duration_s(path: Path, part: Part, number: int, warn: Warn) -> float:
    """Return a track's duration by its packets, since FFmpeg's own may be a guess from the size."""
    with _audio_tracks(path, part) as tracks:
        track, ticks, last_packet, size_before = tracks[number - 1], 0, b"", 0
        for packet in _packets(track, warn):
            if packet.size and not packet.is_discard:
                ticks += packet.duration or 0
                size_before, last_packet = len(last_packet), bytes(packet)
        # AC-3 has a constant bit rate, so its frames differ by one word of padding at most.
        if track.container.format.name in ("ac3", "eac3") and len(last_packet) < size_before - 2:
            warn(CUT_SHORT)
        if track.container.format.name == "mp3" and _is_partial_mp3_frame(last_packet, track.rate):
            warn(CUT_SHORT)
        return float(ticks * track.time_base)


def _mp4_frames(path: Path, part: Part, number: int, length: int, sample_rate: int) -> int | None:
    """Return the frames of an MP4's track before its encoder's padding, or None for other files.

    FFmpeg drops the padding at the start only. Writers state the end by a short last packet, which
    `length` takes in, by the track's duration, or in iTunes' tag.
    """
    with _audio_tracks(path, part) as tracks:
        track = tracks[number - 1]
        if "mp4" not in track.container.format.name:
            return None
        ends = [length, round((track.duration or 0) * track.time_base * sample_rate)]
        if tag := ITUNES_LENGTH.match(track.container.metadata.get("iTunSMPB", "")):
            ends.append(int(tag[1], 16))
        return min((n for n in ends if n > max(length - MAX_PADDING_FRAMES, 0)), default=None)


def _without_padding(blocks: Iterator[Floats], frames: int) -> Iterator[Floats]:
    """Yield so many frames, or all of them if the rest is too long to be padding."""
    rest: list[Floats] = []
    for block in blocks:
        if frames > 0:
            yield block[:frames]
        if len(block) > frames:
            rest.append(block[max(frames, 0) :])
        frames -= len(block)
        if frames < -MAX_PADDING_FRAMES:
            yield from itertools.chain(rest, blocks)


def _is_partial_mp3_frame(frame: bytes, sample_rate: int) -> bool:
    if len(frame) < 4 or frame[1] & 0xE6 != 0xE2:
        return False
    is_mpeg_1 = sample_rate >= 32_000
    kbps = MP3_KBPS[is_mpeg_1][frame[2] >> 4]
    return len(frame) < (144_000 if is_mpeg_1 else 72_000) * kbps // sample_rate


def _names(layout: av.AudioLayout) -> Layout:
    names = tuple(channel.name for channel in layout.channels)
    if names == WIDE_7_1:
        return SURROUND_7_1
    return names if set(names) & set(DIRECTIONS_DEG) else ()


def _format_of(frame: av.AudioFrame) -> tuple[str, av.AudioLayout, int]:
    return frame.format.name, frame.layout, frame.sample_rate


def _ignore(warning: str) -> None:
    """Drop a warning about a track that may not be the one that is read."""
