"""Turn text into a header and a table of numbers, however a program or a spreadsheet wrote them.

`text` then works out what the columns mean. No pattern here backtracks, so the work is in
proportion to the text.
"""

import io
import itertools
import re
import statistics
from dataclasses import dataclass

import numpy as np

from rtrest.core.audio import Floats
from rtrest.errors import FileError

MAX_HEADER_LINES, MAX_HEADER_LINE = 200, 500
NUMERIC_LINE = re.compile(r"(?=\D*+\d)[-+−\d.,;|eE\s\"'\u2019\x1a]++")
# Lines to skip: comments (but not a spreadsheet's #N/A), and the headings that Audacity puts before
# each channel.
SKIPPED_LINE = re.compile(
    r"^[ \t\"]*+(?:#(?![A-Z/0]++[!?]?(?:\W|$))|[*%]|(?:Left|Right) Channel\.).*+", re.MULTILINE
)
GROUPING_MARK = re.compile(r"(?<=\d)['\u2019\xa0\u202f\u2009](?=\d{3})")
GROUPING_SPACE = re.compile(r"(?<![\d.,]\d{3})(?<![.,]\d\d)(?<![.,]\d)(?<=\d) (?=\d{3}(?!\d))")
EDGE_COMMAS = re.compile(r"^,++|(?<!,),++(?=[ \t]*+$)", re.MULTILINE)
SEPARATORS = str.maketrans(dict.fromkeys(";|\"'\xa0\x1a", " "))


@dataclass(frozen=True, eq=False)
class Table:
    header: list[str]  # in lower case
    values: Floats  # rows × columns
    has_two_blocks: bool  # whether blank lines or a heading split the rows into two equal blocks


def is_numeric(line: str) -> bool:
    return bool(NUMERIC_LINE.fullmatch(line))


def split_header(text: str) -> tuple[list[str], str]:
    """Return the lines before the numbers, and the rest. A lone number belongs to the header."""
    *lines, rest = text.split("\n", MAX_HEADER_LINES)
    filled = [at for at, line in enumerate([*lines, rest[:1000]]) if line.strip(' \t,;"')]
    numeric = [is_numeric(lines[at] if at < len(lines) else rest[:1000]) for at in filled]
    runs = zip(filled, numeric, [*numeric[1:], True], strict=True)
    start = next((at for at, this, following in runs if this and following), None)
    if start is None:
        return [line[:MAX_HEADER_LINE].lower() for line in lines], ""
    header = [line[:MAX_HEADER_LINE].lower() for line in lines[:start]]
    return header, "\n".join([*lines[start:], rest])


def parse(header: list[str], body: str) -> Table:
    """Return the table of what `split_header` gave. A FileError names the first bad line."""
    plain = _plain_numbers(SKIPPED_LINE.sub("", body))
    try:
        values = _load(plain)
    except ValueError:
        bad = _first_bad_line(plain)
        if not 0 < bad == plain.count("\n"):
            line = body.split("\n", bad + 1)[bad]
            raise FileError(
                f"line {len(header) + bad + 1} is not a row of numbers like the others "
                f"({line[:40]!r}); export the impulse response with one sample on each line"
            ) from None
        values = _load(plain.rpartition("\n")[0])  # the file was cut in its last line
    blocks = re.split(r"\n(?:[ \t]*+\n)++", plain.strip(), maxsplit=2)
    is_paired = len(blocks) == 2 and blocks[0].count("\n") == blocks[1].count("\n") > 0
    return Table(header, values, is_paired)


def _plain_numbers(text: str) -> str:
    """Return the same lines, with decimal points, no grouping, and spaces between the cells."""
    text = GROUPING_MARK.sub("", text.replace("−", "-"))
    if '"' in text:  # a comma inside quotes is part of a number; any other separates cells
        parts = text.split('"')
        if any("," in part for part in parts[1::2]):
            parts[::2] = [part.replace(",", "\t") for part in parts[::2]]
        text = "".join(parts)
    if ";" in text or "\t" in text:
        text = GROUPING_SPACE.sub("", text)
    text = text.translate(SEPARATORS)
    if "," in text:
        text = EDGE_COMMAS.sub("", text)
    for mark, decimal_mark in (".,", ",."):
        if mark in text and _groups_thousands(text, mark, decimal_mark):
            text = text.replace(mark, "")
    parts_cells = "," in text and re.search(r",[-+ ]|,[^\s,.]*+[,.]|\.[^\s,.]*+,", text)
    return text.replace(",", " " if parts_cells else ".")


def _groups_thousands(text: str, mark: str, decimal_mark: str) -> bool:
    """Return whether `mark` is a thousands separator.

    It is if every cell that has it reads like 12,345, and some cell lacks it. If it were the
    decimal mark, a decay would have cells like 0,012.
    """
    mark, decimal_mark = re.escape(mark), re.escape(decimal_mark)
    grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:{mark}\d{{3}})++(?:{decimal_mark}\d++)?")
    cells = re.finditer(rf"(?<!\S)[^\s{mark}]*+{mark}\S*+", text)
    has_plain_cell = rf"(?<!\S)[^\s{mark}]++(?!\S)"
    return all(grouped.fullmatch(cell[0]) for cell in cells) and bool(
        re.search(has_plain_cell, text)
    )


def _load(plain: str) -> Floats:
    return np.loadtxt(io.StringIO(plain), ndmin=2, comments=None)


def _first_bad_line(plain: str) -> int:
    """Return the index of the first line that is not numbers, or has the wrong count of them."""
    filled = itertools.islice(filter(None, map(str.split, io.StringIO(plain))), 100)
    columns = statistics.mode(map(len, filled))
    for at, line in enumerate(io.StringIO(plain)):
        cells = line.split()
        try:
            np.array(cells, float)
        except ValueError:
            return at
        if len(cells) not in (0, columns) or "_" in line or not line.isascii():
            return at
    return 0
