"""Find the samples of WAV, RF64, AIFF and CAF, whose headers may give a wrong length."""

import re
from dataclasses import dataclass
from typing import Literal

from rtrest.io.containers.parts import CUT_SHORT, Bytes, Layout, Part

MAX_HEADER_BYTES, MAX_CHUNKS = 1 << 24, 1000
MAX_PADDING_BYTES = 256  # up to this many stray bytes after the samples get no warning
# The placeholder lengths that ffmpeg, SoX and arecord write into a pipe, where they cannot seek
# back to fill in the real one.
OPEN_ENDED = (range(0x7EFF_FF00, 0x7F00_0100), range(0x7FFF_E000, 0x8000_0001), [0xFFFF_FFFF])
START = rb"(?:RIFF|RIFX|RF64|BW64)....WAVE[ -~]{4}|FORM....AIF[FC][ -~]{4}|caff\0\x01\0\0desc"

UNFINISHED = (
    "The header gives {} length, as when a crash has cut short the recording; "
    "all that the file holds is read."
)


@dataclass(frozen=True)
class Form:
    """How one container format lays out its chunks."""

    order: Literal["little", "big"]
    first_chunk: int = 12
    size_bytes: int = 4
    samples_id: bytes = b"data"
    preamble: int = 0  # bytes in the samples' chunk that come before the first sample

    def padded(self, size: int) -> int:
        return size + size % 2 * (self.size_bytes == 4)


WAV = Form("little")
FORMS = {
    b"RIFF": WAV,
    b"RF64": WAV,
    b"BW64": WAV,
    b"RIFX": Form("big"),
    b"FORM": Form("big", samples_id=b"SSND", preamble=8),
    b"caff": Form("big", first_chunk=8, size_bytes=8, preamble=4),
}


def starts_at(source: Bytes, at: int) -> bool:
    return bool(re.match(START, source.at(at, 16), re.DOTALL))


def lay_out(source: Bytes, start: int) -> Layout:
    layout = Layout()
    while starts_at(source, start):
        start = _add_file(source, start, layout)
    return layout


def _add_file(source: Bytes, start: int, layout: Layout) -> int:
    """Add one file to the layout, and return where a file appended to it would begin."""
    form = FORMS[source.at(start, 4)]
    if (body := _find_samples(source, start, form)) is None:
        layout.add(Part(start, source.size))
        return source.size
    size = source.number(body - form.size_bytes, form.size_bytes, form.order)
    if is_wide := source.at(start + 12, 4) == b"ds64":
        size = source.number(start + 28, 8, "little")
    if size in (2**64 - 1, 2**63 - 1):
        size = 0
    if body + size <= source.size and (stop := _end_of_chunks(source, start, body, size, form)):
        layout.add(Part(start, stop))
        return source.find(START, stop)

    stop = source.find(START, body)
    if body + size < stop:
        layout.warn(UNFINISHED.format("too short a" if size > form.preamble else "no"))
    elif body + size > stop and (is_wide or not any(size in sizes for sizes in OPEN_ENDED)):
        layout.warn(CUT_SHORT)
    layout.add(Part(body, stop, _fixed_header(source.at(start, body - start), stop - body, form)))
    return stop


def _find_samples(source: Bytes, start: int, form: Form) -> int | None:
    at = start + form.first_chunk
    for _ in range(MAX_CHUNKS):
        body = at + 4 + form.size_bytes
        if body > min(source.size, start + MAX_HEADER_BYTES):
            break
        if source.at(at, 4) == form.samples_id:
            return body
        at = body + form.padded(source.number(at + 4, form.size_bytes, form.order))
    return None


def _end_of_chunks(source: Bytes, start: int, body: int, size: int, form: Form) -> int | None:
    """Return where the file ends, or None if it has more samples than its header declares."""
    promised = start + 8 + source.number(start + 4, 4, form.order)
    for first in (body + form.padded(size), body + size):  # some writers forget the padding
        at = first
        for _ in range(MAX_CHUNKS):
            name = source.at(at, 4)
            if starts_at(source, at) or not re.fullmatch(rb"[A-Za-z_][\w ]{3}", name):
                break
            end = at + 4 + form.size_bytes + source.number(at + 4, form.size_bytes, form.order)
            if end > source.size and not (form.size_bytes == 4 and end <= promised < 2**31):
                break
            at += form.padded(end - at)
        is_tag = source.at(at, 8).startswith((b"ID3", b"TAG", b"APETAGEX"))
        is_padding = source.size - at <= MAX_PADDING_BYTES * (size > form.preamble)
        if at > first or is_tag or is_padding or starts_at(source, at):
            return min(at, source.size)
    return None


def _fixed_header(old: bytes, size: int, form: Form) -> bytes:
    """Return the header, up to the first sample, with its sizes set for `size` bytes."""
    if form.size_bytes == 8:
        return old[:-8] + size.to_bytes(8, "big")
    chunks = old[12:-4]
    if is_wide := chunks.startswith(b"ds64"):
        chunks = chunks[8 + int.from_bytes(chunks[4:8], "little") :]
    whole = 8 + len(chunks) + size
    if form is WAV and (is_wide or whole >= 2**32):
        sizes = b"".join(n.to_bytes(8, "little") for n in (whole + 36, size, 0)) + bytes(4)
        return b"RF64\xff\xff\xff\xffWAVEds64\x1c\0\0\0" + sizes + chunks + b"\xff" * 4
    outer, inner = (min(n, 2**32 - 1).to_bytes(4, form.order) for n in (whole, size))
    return old[:4] + outer + old[8:12] + chunks + inner
