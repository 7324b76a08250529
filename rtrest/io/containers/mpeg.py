"""Find an MP3's frames, since libsndfile stops at the length that it first reads or guesses."""

from functools import lru_cache
from typing import NamedTuple

from rtrest.io.containers.parts import CUT_SHORT, Bytes, Layout, Part

SYNC = rb"\xff[\xe2\xe3\xf2\xf3\xfa\xfb]"  # the sync word of a layer III frame
KBPS_MPEG_1 = (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0)
KBPS_MPEG_2 = (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0)
RATES_HZ = (44_100, 48_000, 32_000, 0)
MIN_CONSECUTIVE_FRAMES = 3  # other data can look like a single frame header by chance
MAX_FALSE_STARTS = 100_000
TAGS = (b"ID3", b"TAG", b"APETAGEX", b"LYRICS")

GAPS = "The file is damaged in places; what lies between them is read."


class Frame(NamedTuple):
    size: int
    rate: int
    tag_at: int  # the offset of a Xing length header, if any; it differs for mono and stereo


def starts_at(source: Bytes, at: int) -> bool:
    for _ in range(MIN_CONSECUTIVE_FRAMES):
        if (frame := _frame(source.at(at, 4))) is None:
            return False
        at += frame.size
    return True


def next_run(source: Bytes, at: int, tries: int = MAX_FALSE_STARTS) -> int:
    """Return where the next run of valid frames starts, or else the file's end."""
    for _ in range(tries):
        at = source.find(SYNC, source.after_tags(at))
        if at == source.size or starts_at(source, at):
            return at
        at += 1
    return source.size


def lay_out(source: Bytes, start: int) -> Layout:
    layout = Layout()
    while start < source.size:
        stop = _add_run(source, start, layout)
        start = next_run(source, stop)
        between = source.at(stop, min(start - stop, 8))
        if between.strip(b"\0") and not between.startswith(TAGS):
            if start < source.size:
                layout.warn(GAPS)
            elif between[0] == 0xFF:
                layout.warn(CUT_SHORT)
    return layout


def _add_run(source: Bytes, start: int, layout: Layout) -> int:
    """Add a run of frames of one format, up to the next length header, and return its end."""
    first = _frame(head := source.at(start, 4))
    assert first
    promised = _promised_frames(source.at(start, 64), first)
    at = body = start if promised is None else start + first.size
    count = 0
    while frame := _frame((data := source.at(at, 64))[:4]):
        if frame[1:] != first[1:] or at + frame.size > source.size:
            break
        if _promised_frames(data, frame) is not None:
            break
        at, count = at + frame.size, count + 1
    if promised and count < promised - 1:  # encoders differ on whether the header counts
        layout.warn(CUT_SHORT if next_run(source, at) == source.size else GAPS)
    if count and count == promised:
        layout.add(Part(start, at))
    elif count:
        layout.add(Part(body, at, _length_header(head, count)))
    return at


@lru_cache(maxsize=1024)
def _frame(head: bytes) -> Frame | None:
    if len(head) < 4 or head[0] != 0xFF or head[1] & 0xE6 != 0xE2:
        return None
    if (slowed := {3: 1, 2: 2, 0: 4}.get(head[1] >> 3 & 3)) is None:
        return None
    rate, mono = RATES_HZ[head[2] >> 2 & 3] // slowed, head[3] >> 6 == 3
    kbps = (KBPS_MPEG_1 if slowed == 1 else KBPS_MPEG_2)[head[2] >> 4]
    if not rate or not kbps:
        return None
    size = (144_000 if slowed == 1 else 72_000) * kbps // rate + (head[2] >> 1 & 1)
    return Frame(size, rate, 4 + ((32, 17) if slowed == 1 else (17, 9))[mono])


def _promised_frames(data: bytes, frame: Frame) -> int | None:
    """Return the frame count in a length header, 0 if it has none, or None for an audio frame."""
    tag = data[frame.tag_at : frame.tag_at + 12]
    if len(tag) == 12 and tag[:4] in (b"Xing", b"Info"):
        return int.from_bytes(tag[8:]) * (tag[7] & 1)
    return 0 if data[36:40] == b"VBRI" else None


def _length_header(like: bytes, count: int) -> bytes:
    """Return a Xing frame that declares `count` frames, in the format of the header `like`."""
    # The bit rate is high enough for the frame to hold the tag, and there is no checksum.
    head = bytes([0xFF, like[1] | 1, 0x90 | like[2] & 0x0C, like[3]])
    frame = _frame(head)
    assert frame
    tagged = head.ljust(frame.tag_at, b"\0") + b"Xing\0\0\0\x01" + count.to_bytes(4)
    return tagged.ljust(frame.size, b"\0")
