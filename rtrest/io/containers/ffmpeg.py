"""Decode what libsndfile cannot read with the system's ffmpeg, into a file that it can read."""

import re
import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple

from rtrest.errors import FileError
from rtrest.io.containers import surround
from rtrest.io.containers.parts import CUT_SHORT
from rtrest.io.scratch import MAX_BYTES

# The formats that ffmpeg may open. It detects the format by content, so playlists, which would make
# it open other files, are left off this list.
SELF_CONTAINED = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,dsf,dts,dv,eac3,flac,flv,loas,matroska,mov,mp3,mpc,mpc8,"
    "mpeg,mpegts,mxf,nut,ogg,oma,rm,shn,tak,truehd,tta,voc,w64,wav,wtv,wv"
)
MAX_TRIED_TRACKS = 8
MAX_LOG_BYTES = 1 << 20
AUDIO_TRACK = re.compile(r"^\[info\] +Stream #0:\d+\S*: Audio: .*", re.MULTILINE)
ENDS_EARLY = re.compile(r"\[error\] .*(ended prematurely|partial file)")
BAD_PACKETS = re.compile(
    r"\[(error|warning)\] .*(rror while decoding|rror submitting packet|ecoding error|corrupt)"
)

DAMAGED = "The file is damaged or was cut short; what could be decoded is read."


class Decoded(NamedTuple):
    warnings: list[str]
    centre: int | None  # the centre channel of a surround track, counted from 1


def is_installed() -> bool:
    return shutil.which("ffmpeg") is not None


def decode(source: Path, target: Path, track: int | None, max_s: float | None) -> Decoded | None:
    """Write one track as floats: `track`, or else the first that can be decoded.

    Returns None if ffmpeg finds no audio either.
    """
    for number in [track] if track else range(1, MAX_TRIED_TRACKS + 1):
        status, log = _run(source, target, number, max_s)
        tracks = AUDIO_TRACK.findall(log.partition("Stream mapping:")[0])
        if tracks:
            check_track(number, len(tracks))
        elif "Stream #0:" in log:
            raise FileError("holds no audio track; give a file with sound in it")
        if tracks and target.stat().st_size > 64:  # more than a header
            break
        if track and len(tracks) > 1:
            raise FileError(f"audio track {track} cannot be decoded; choose another with --track")
        if number >= len(tracks):
            return None
    else:
        return None
    warnings = []
    if len(tracks) > 1 and track is None:
        skipped = ", the first that can be decoded," * (number > 1)
        warnings.append(
            f"The file has {len(tracks)} audio tracks, and track {number}{skipped} is read; "
            "choose with --track."
        )
    if ENDS_EARLY.search(log):
        warnings.append(CUT_SHORT)
    elif status or BAD_PACKETS.search(log):
        warnings.append(DAMAGED)
    return Decoded(warnings, surround.centre_in_ffmpeg_stream(tracks[number - 1]))


def _run(source: Path, target: Path, track: int, max_s: float | None) -> tuple[int, str]:
    """Return ffmpeg's exit status and its log."""
    command = [shutil.which("ffmpeg") or "ffmpeg", "-nostdin", "-hide_banner", "-nostats"]
    command += ["-loglevel", "level+info", "-protocol_whitelist", "file", "-guess_layout_max", "2"]
    command += ["-format_whitelist", SELF_CONTAINED, "-i", f"file:{source}"]
    command += ["-map", f"0:a:{track - 1}", "-map_metadata", "-1", "-fs", str(MAX_BYTES)]
    command += ["-t", f"{max_s + 2:f}"] if max_s else []
    command += ["-c:a", "pcm_f32be", "-f", "au", "-"]
    with target.open("wb") as samples, target.with_suffix(".log").open("w+b") as messages:
        done = subprocess.run(command, stdin=subprocess.DEVNULL, stdout=samples, stderr=messages)
        messages.seek(0)
        log = messages.read(MAX_LOG_BYTES).decode(errors="replace")
    if "No space left" in log or target.stat().st_size >= MAX_BYTES:
        raise FileError(
            f"decoded, it is over {MAX_BYTES / 1e9:g} GB or fills the temporary folder; "
            "split it, or set TMPDIR"
        )
    return done.returncode, log


def check_track(track: int | None, tracks: int) -> None:
    if track and track > tracks:
        choice = "it has only one" if tracks == 1 else f"choose from 1 to {tracks}"
        raise FileError(f"there is no audio track {track}; {choice}")
