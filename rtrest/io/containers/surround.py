"""Find the centre channel of a surround soundtrack, from what its header says of the layout.

`io.reader` reports it, because a film has the location's own sound in the centre. The front left
and right carry the music, with the reverberation of another hall.
"""

import re
import struct

MIN_CHANNELS = 5  # a file with fewer is more often a recorder's tracks than a soundtrack
FRONTS, FRONT_CENTRE = 0b011, 0b100  # in WAVE_FORMAT_EXTENSIBLE's mask
EXTENSIBLE_FORMAT = re.compile(rb"fmt .{4}\xfe\xff.{18}(.{4})", re.DOTALL)
FLAC_MASK = re.compile(rb"WAVEFORMATEXTENSIBLE_CHANNEL_MASK=0x([0-9a-f]{1,8})", re.IGNORECASE)
SURROUND_OPUS = re.compile(rb"OpusHead.{10}\x01", re.DOTALL)  # mapping family 1
# ffmpeg's names for the layouts that begin with left, right and centre.
FFMPEG_LAYOUT = re.compile(r", [5-7]\.[01](?!\(front)[^ ,]*,")


def centre_in_header(head: bytes, channels: int) -> int | None:
    """Return the centre's number, counted from 1, in a file that libsndfile decodes."""
    if channels < MIN_CHANNELS:
        return None
    if head.startswith(b"OggS"):  # Vorbis orders its channels left, centre, right
        is_surround = b"\x01vorbis" in head or SURROUND_OPUS.search(head)
        return 2 if is_surround and channels <= 8 else None
    if head.startswith(b"fLaC"):  # with no tag, the format itself fixes the layout
        mask = int(tag[1], 16) if (tag := FLAC_MASK.search(head)) else FRONTS | FRONT_CENTRE
    else:
        found = EXTENSIBLE_FORMAT.search(head)
        mask = struct.unpack("<I", found[1])[0] if found else 0
    return (mask & FRONTS).bit_count() + 1 if mask & FRONT_CENTRE else None


def centre_in_ffmpeg_stream(description: str) -> int | None:
    """Return the centre's number, from the line in which ffmpeg describes a stream."""
    return 3 if FFMPEG_LAYOUT.search(description) else None


def centre_warning(centre: int) -> str:
    return (
        f"This is a surround track, so its centre, channel {centre}, is analysed: that is where "
        "a film has the location's sound. Choose others with --channels."
    )
