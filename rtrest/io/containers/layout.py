"""Find the streams in a file, and whether they are complete, for `io.reader` to decode."""

from rtrest.io.containers import chunked, mpeg
from rtrest.io.containers.parts import CUT_SHORT, Bytes, Layout, Part

FLAC_START = rb"fLaC[\0\x80]\0\0\x22"
OGG_PAGE = b"OggS\0"
FIRST_PAGE, LAST_PAGE = 2, 4
ASF_HEADER = bytes.fromhex("3026b2758e66cf11")
ASF_FILE_PROPERTIES = bytes.fromhex("a1dcab8c47a9cf118ee400c00c205365")
MAX_BOXES = 100_000


def lay_out(source: Bytes) -> Layout:
    start = source.after_tags(0)
    head = source.at(start, 4096)
    if chunked.starts_at(source, start):
        return chunked.lay_out(source, start)
    if head.startswith(OGG_PAGE):
        return _ogg(source, start)
    if head.startswith(b"fLaC"):
        return _flac(source, start)
    # Padding may come before the first frame.
    if start or mpeg.starts_at(source, 0) or head.startswith(b"\0" * 16):
        first = mpeg.next_run(source, start, tries=20)
        if first < min(source.size, start + 65_536):
            return mpeg.lay_out(source, first)
    is_cut = _promised_bytes(source, start, head) > source.size
    return Layout([Part(0, source.size)], [CUT_SHORT] * is_cut)


def _flac(source: Bytes, start: int) -> Layout:
    layout = Layout()
    while start < source.size:
        stop = source.find(FLAC_START, start + 4)
        layout.add(Part(start, stop))
        start = stop
    return layout


def _ogg(source: Bytes, start: int) -> Layout:
    """Return the layout of an Ogg, with a part for each link of a chain (RFC 3533)."""
    layout, at, flags = Layout(), start, 0
    while len(page := source.at(at, 27 + 255)) >= 27:
        if not page.startswith(OGG_PAGE):
            if (again := source.find(OGG_PAGE, at)) == source.size:
                break
            layout.warn(mpeg.GAPS)
            at = again
            continue
        end = at + 27 + page[26] + sum(page[27 : 27 + page[26]])
        if end > source.size:
            flags = 0
            break
        if page[5] & FIRST_PAGE and flags & FIRST_PAGE:
            layout.has_tracks = True
        elif page[5] & FIRST_PAGE and at > start:
            layout.add(Part(start, at))
            start = at
        # A truncated page's length reaches into whatever was appended to the file.
        is_whole = page[5] & LAST_PAGE or OGG_PAGE.startswith(source.at(end, 5))
        at, flags = end if is_whole else at + 1, page[5]
    layout.add(Part(start, at))
    if not flags & LAST_PAGE:
        layout.warn(CUT_SHORT)
    return layout


def _promised_bytes(source: Bytes, start: int, head: bytes) -> int:
    """Return the file size that the header declares, or 0.

    The decoders of these formats do not notice a truncated file themselves.
    """
    if head.startswith(b"riff"):  # Wave64
        size = source.number(16, 8, "little")
    elif head.startswith(b".snd"):
        size = source.number(8, 4)
        size = 0 if size == 2**32 - 1 else size + source.number(4, 4)
    elif head.startswith(b"RIFF") and head[8:12] == b"AVI ":
        size = (source.number(4, 4, "little") + 1) % 2**32
    elif head.startswith(ASF_HEADER) and ASF_FILE_PROPERTIES in head:
        size = source.number(head.index(ASF_FILE_PROPERTIES) + 40, 8, "little")
    elif head[4:8] == b"ftyp":
        size = _end_of_boxes(source)
    else:
        size = _end_of_adts(source, start)
    return size if size < 2**62 else 0


def _end_of_boxes(source: Bytes) -> int:
    """Return where an MP4 file's top-level boxes end, by the sizes that they declare."""
    at = 0
    for _ in range(MAX_BOXES):
        size = source.number(at, 4)
        size = source.number(at + 8, 8) if size == 1 else size
        if size < 8 or not source.at(at + 4, 4).isalnum():
            break
        at += size
    return at


def _end_of_adts(source: Bytes, at: int) -> int:
    """Return where the frames of raw AAC end. Each gives its length in 13 bits."""
    while (head := source.number(at, 6)) >> 32 & 0xFFF6 == 0xFFF0 and head >> 5 & 0x1FFF:
        at += head >> 5 & 0x1FFF
    return at
