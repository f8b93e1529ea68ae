"""Finding the separator and the header of a text table, by trying each separator on its first rows."""

import re
from bisect import bisect_right
from dataclasses import dataclass

from ..csv.records import split_rows
from ..limits import check_width
from ..numbers import is_angle, is_number
from ..options import WHITESPACE, ReadOptions
from ..point_cells import is_geometry
from .header import Heading, Row, find_heading
from .vocabulary import names_coordinates, names_place

_CANDIDATES = ("\t", ";", "|", ",", WHITESPACE)
"""In order of preference: a comma or a space is often part of a cell, and a tab seldom is."""
_ONE_COLUMN = "\x1f"
_TORN = re.compile(r"[-+]?\d+\s+[-+]?\d+")
_ROWS, _CELLS = 300, 100_000


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    heading: Heading
    offset: int
    """The bytes of UTF-8 before the line `heading.start`."""
    quoted_header: bool


def find_dialect(text: str, options: ReadOptions, name: str) -> Dialect:
    """`text` is the beginning of the file, in whole lines."""
    delimiter = options.delimiter
    starts = [0, *(end.end() for end in re.finditer(r"\r\n?|\n", text))]
    hint = re.match(r'(?i)"?sep=(\\t|[^\w\r\n"])"?[,;\t ]*(?:\r\n?|\n)', text)
    if hint and hint[1].isascii():
        delimiter = delimiter or hint[1].replace("\\t", "\t")
    skip = hint.end() if hint else 0
    candidates = [delimiter] if delimiter else [mark for mark in _CANDIDATES if mark in text] + [_ONE_COLUMN]
    if not delimiter and "\t" in text and WHITESPACE not in candidates:
        candidates.insert(-1, WHITESPACE)
    candidates.sort(key=lambda mark: mark == options.decimal)
    rows = {mark: _first_rows(text, skip, mark, starts) for mark in candidates}
    for mark in candidates:
        if rows[mark] and mark != WHITESPACE and len(rows[mark]) < 3:
            check_width(len(rows[mark][-1].cells), name)
    headings = {
        mark: find_heading(rows[mark], exact=mark == WHITESPACE, is_matrix=options.is_matrix)
        for mark in candidates
    }
    best = max(candidates, key=lambda mark: _score(mark, headings[mark]))
    heading = headings[best]
    check_width(heading.width, name)
    offset = starts[heading.start - 1] if 0 < heading.start <= len(starts) else len(text)
    quoted = heading.header is not None and text.startswith('"', starts[heading.header.place - 1])
    return Dialect(best, heading, len(text[:offset].encode()), quoted)


def _first_rows(text: str, skip: int, delimiter: str, starts: list[int]) -> list[Row]:
    rows: list[Row] = []
    n_rows = n_cells = 0
    for start, cells in split_rows(text[skip:], delimiter):
        if cells != [""]:
            rows.append(Row(bisect_right(starts, skip + start), cells))
            n_rows += not cells[0].startswith("#") or len(rows) > 10 * _ROWS
            n_cells += len(cells)
        if n_rows >= _ROWS or (n_cells > _CELLS and n_rows > 3):
            break
    return rows


def _score(delimiter: str, heading: Heading) -> tuple[int, ...]:
    """How well a separator explains the rows. Of equal scores the earlier candidate wins."""
    data, header = heading.data, heading.header
    plausible = _is_plausible(delimiter, heading)
    n_even = sum(len(row.cells) == heading.width for row in data)
    fits = header is not None and len(header.cells) == heading.width
    # Cut at its commas, "1,5 2,5" has the cell "5 2".
    torn = sum(any(map(_TORN.fullmatch, row.cells[:50])) for row in data)
    named = header is not None and fits and heading.width > 1 and names_coordinates(header.cells[:2000])
    # Under such names, "48 15 00" is one value, though it would not be taken for one elsewhere.
    angles = named and any(is_angle(cell) for row in data[:5] for cell in row.cells[:50])
    misquoted = sum(any(cell.startswith('"') for cell in row.cells[:50]) for row in data)
    return (
        named and (bool(heading.values) or angles),
        plausible and bool(heading.values),
        plausible,
        bool(data),
        2 * misquoted <= len(data),
        fits,
        header is not None,
        5 * n_even >= 3 * len(data),
        delimiter != "," or 2 * torn < len(data),
        header is not None or not heading.skipped,
        n_even == len(data),
    )


def _is_plausible(delimiter: str, heading: Heading) -> bool:
    rows = heading.data[:20]
    cells = [cell for row in rows for cell in row.cells[:50]]
    if delimiter == _ONE_COLUMN:
        if cells and not "".join(cells).strip(",;\t| "):
            return False  # The empty rows of a form that nobody has filled in.
        # A title above "1.5,2.5" is not the header of a column of pairs, nor is "x,y" the name of one column.
        name = heading.header.cells[0] if heading.header else ""
        single = 2 * sum(is_number(cell) or is_geometry(cell) for cell in cells) >= len(cells)
        return names_place(name) or (single and not re.search(r"[,;\t|]", name))
    if (
        delimiter == WHITESPACE
        and 2 * sum(bool(re.search(r"^[(|]|[,;]$|\d[;|][-+]?\d", cell)) for cell in cells) >= len(rows) > 0
    ):
        return False
    return heading.width > 1
