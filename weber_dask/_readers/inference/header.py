"""Where a table begins among the first rows of a text file or a sheet, and which later rows are no data.

The separator of a text file is the one under which those rows look most like a table.
"""

import re
import sys
from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._arrays import Mask
from ..arrow_arrays import matches, to_mask
from ..csv_parsing import split_rows
from ..limits import check_width
from ..numbers import is_angle, is_empty, is_number
from ..options import WHITESPACE, ReadOptions
from ..point_cells import is_geometry, is_pair
from ..remarks import Finding, Remarks
from ..table import Batch, TableFile
from .vocabulary import names_coordinates, names_id, names_place

ABOVE = Finding("Not read as data: {rows} of titles, comments or units at the top ({places}).", warning=False)
FILLER = Finding("Not read as data: {rows} with no content ({places}).", warning=False)
REPEATED = Finding("Not read as data: {rows} repeating the header ({places}).", warning=False)

_FILLER = r"^[\s\x00\x1a\xa0]*(?:[:+|]?(?:---|===|___)[-=_+:| ]*|```\w*)?\s*$"
_IS_FILLER = re.compile(_FILLER)
_YEAR = re.compile(r"\s*(19|20)\d\d\s*")
_UNIT = re.compile(
    r"(?i)[\[(<].*[\])>]|(in |decimal )?(deg|grad|°).*|dd|wgs ?84|[kcm]?m|ft|mi|met(er|re)s?|k?g|t|s|h|%"
    r"|[$€£]|eur|usd|pcs|count|units?|persons|people|number|numeric|#\w+\+.*"
    r"|float\d*|double|real|decimal|int(eger)?\d*|continuous"
)

_CANDIDATES = ("\t", ";", "|", ",", WHITESPACE)
"""In order of preference: a comma or a space is often part of a cell, and a tab seldom is."""
_ONE_COLUMN = "\x1f"
_TORN = re.compile(r"[-+]?\d+\s+[-+]?\d+")
_ROWS, _CELLS = 300, 100_000


class Row(NamedTuple):
    place: int
    cells: list[str]


@dataclass
class Heading:
    """How the first rows divide into titles, a header and data."""

    header: Row | None
    start: int
    """The place of the first row that may be data."""
    skipped: list[int]
    """The places of the titles, comments and units."""
    width: int
    """The number of cells in most data rows."""
    values: list[int]
    """The columns that hold numbers or points."""
    data: list[Row]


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
    find = partial(find_heading, is_matrix=options.is_matrix)
    headings = {mark: find(rows[mark], exact=mark == WHITESPACE) for mark in candidates}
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
    n_torn = sum(bool(re.search(r"^[(|]|[,;]$|\d[;|][-+]?\d", cell)) for cell in cells)
    return heading.width > 1 and not (delimiter == WHITESPACE and 2 * n_torn >= len(rows) > 0)


def find_heading(rows: Sequence[Row], *, exact: bool = False, is_matrix: bool = False) -> Heading:
    """With `exact`, a row can be the header only if it is as wide as the data, as is needed
    when spaces separate the cells, and so split every title too. A matrix may be headed by numbers.
    """
    rows = [row for row in rows if not all(_IS_FILLER.match(cell) for cell in row.cells)]
    plain = [row for row in rows if not _is_comment(row)]
    body = [row for row in plain if any(_is_value(cell[:200]) for cell in row.cells)]
    widths = Counter(len(row.cells) for row in reversed(body or plain))
    width = widths.most_common(1)[0][0] if widths else 0
    body, wide = ([row for row in own if len(row.cells) == width] for own in (body, plain))
    values, dense = _value_columns(body[min(len(body) // 2, max(0, len(body) - 3)) :], width)
    if values:
        first = next((row for row in plain if len(_values_and_texts(row, dense)[0]) == len(dense)), body[0])
        above = [row for row in rows if row.place < first.place]
        header = _best_header(above, values, width, exact) or _late_header(plain, values, width)
        if header is None and (_counts_columns(first, body) or _counts_years(first, body, values)):
            header = first
        if is_matrix and _numbers_sites(body, values) and not (header and _fills(header, values)):
            header = body[0]
    else:
        header = next((row for row in wide if names_coordinates(row.cells)), wide[0] if wide else None)
    if header:
        below = [row for row in rows if row.place > header.place]
        below = below[1:] if below and values and _is_units(below[0], values) else below
    elif values:
        # The rows just above that have some of the values are data, with gaps or faults.
        while above and above[-1] in wide and _values_and_texts(above[-1], values)[0]:
            above.pop()
        below = rows[len(above) :]
    else:
        below = []
    start = below[0].place if below else sys.maxsize
    skipped = [row.place for row in rows if row.place < start and (not header or row.place != header.place)]
    return Heading(header, start, skipped, width, values, [row for row in below if not _is_comment(row)])


@lru_cache(maxsize=1 << 14)
def _is_value(cell: str) -> bool:
    return is_number(cell) or is_pair(cell) or is_geometry(cell)


def _values_and_texts(row: Row, columns: Sequence[int]) -> tuple[list[str], list[str]]:
    """A row's values and its texts, in some columns."""
    cells = [row.cells[index][:200] for index in columns if index < len(row.cells)]
    texts = [cell for cell in cells if not _is_value(cell) and not is_empty(cell)]
    return list(filter(_is_value, cells)), texts


def _is_comment(row: Row) -> bool:
    """Whether a row starts with "#", unless that begins an id such as #12 with numbers after it."""
    mark = row.cells[0][:2]
    return mark in ("#", "# ", "##") or (mark[:1] == "#" and not any(map(_is_value, row.cells[1:50])))


def _value_columns(body: Sequence[Row], width: int) -> tuple[list[int], list[int]]:
    """The columns with more values than texts, and those of them that are seldom empty."""
    body = body[-max(3, min(40, 20_000 // max(width, 1))) :]
    values, dense = [], []
    for index in range(width):
        cells = [row.cells[index][:200] for row in body if not is_empty(row.cells[index])]
        count = sum(map(_is_value, cells))
        if count and 2 * count >= len(cells):
            values.append(index)
            dense += [index] * (2 * count >= len(body))
    return values, dense or values


def _best_header(above: Sequence[Row], values: list[int], width: int, exact: bool) -> Row | None:
    """The row that looks most like the header. Of two alike it is the lower, as titles come first."""
    ranked = []
    for row in above:
        names = _as_names(row, width, exact)
        if rank := _rank(names, _is_comment(row), values, width, exact):
            # In a file of one number column, of two single words the upper is the name, the lower a bad cell.
            word = len(values) == 1 and not _is_comment(row) and " " not in "".join(names.cells).strip()
            ranked.append((rank, word, -row.place if word else row.place, names))
    return max(ranked)[-1] if ranked else None


def _as_names(row: Row, width: int, exact: bool) -> Row:
    cells = list(row.cells)
    if _is_comment(row):  # As NumPy writes it: "# x y".
        cells[0] = cells[0].lstrip("# ") or "#"
        cells = cells[1:] if cells[0] == "#" and len(cells) > width else cells
    if exact and len(cells) > width:  # "x (m)" is one name.
        cells = re.sub(r"\n(?=[(\[])", " ", "\n".join(cells)).split("\n")
    return Row(row.place, cells)


def _rank(row: Row, comment: bool, values: list[int], width: int, exact: bool) -> tuple[int, ...] | None:
    """How much a row looks like the header. None if it cannot be."""
    cells = row.cells
    filled = {cell.strip() for cell in cells} - {""}
    fits = len(cells) == width or (len(cells) > width and not "".join(cells[width:]).strip())
    numbers, texts = _values_and_texts(row, values)
    lone_title = len(filled) == 1 < width and cells[0].strip()
    if not texts or lone_title or (not fits and (comment or (exact and len(cells) != width - 1))):
        return None
    # Such names as "Na" and "None" are blanks in a data row, and words in a header.
    n_names = sum(bool(cell.strip()) for index in values for cell in cells[index : index + 1])
    named = names_coordinates(cells[:2000])
    years = all(map(_YEAR.fullmatch, numbers))
    if not named and (2 * n_names < len(values) or not (years or len(texts) > len(numbers))):
        return None
    named = named and (fits or n_names == len(values))
    n_names -= 0 if years else len(numbers)
    return named and not comment, named, fits, not comment, not _is_units(row, values), n_names, len(filled)


def _late_header(rows: Sequence[Row], values: list[int], width: int) -> Row | None:
    """Names of coordinates, below a few rows of numbers that were only a summary."""
    wide = (row for row in rows[:10] if len(row.cells) == width and not _values_and_texts(row, values)[0])
    return next((row for row in wide if names_coordinates(row.cells[:2000])), None)


def _is_units(row: Row, values: list[int]) -> bool:
    numbers, texts = _values_and_texts(row, values)
    if not texts:  # A dash says "no unit" if the row has nothing else, and "no value" if it has.
        return {cell.strip() for cell in row.cells} <= {"", "-"}
    return not numbers and 2 * sum(bool(_UNIT.fullmatch(text.strip())) for text in texts) >= len(texts)


def _counts_columns(first: Row, body: Sequence[Row]) -> bool:
    """Whether the row is 0, 1, 2 and so on, as pandas heads unnamed columns, above nothing but decimals."""
    cells = [cell.strip() for cell in first.cells]
    skip = int(cells[0] == "")
    below = [cell for row in body[1:20] for cell in row.cells[skip:]]
    counting = len(cells) > skip + 1 and cells[skip:] == [str(index) for index in range(len(cells) - skip)]
    return counting and len(body) > 3 and all("." in cell or "," in cell for cell in below)


def _numbers_sites(body: Sequence[Row], values: list[int]) -> bool:
    """Whether the first row is a corner and the ids of sites, such as postcodes, and not a point's own."""
    corner, *ids = (cell.strip() for cell in body[0].cells)
    if _is_value(corner) or len(set(ids)) < max(len(ids), 2):
        return False
    if not all(text.isdecimal() or not _is_value(text) for text in ids):
        return False
    if not is_empty(corner) and (0 in values or (names_id(corner) and not re.search(r"\d", corner))):
        return True
    if not all(map(str.isdecimal, ids)):
        return False
    if len(body) > 3 and {row.cells[0].strip() for row in body[1:]} <= set(ids):  # A square table.
        return True
    steps = np.diff(list(map(float, ids)))
    is_ordered = len(ids) > 2 and (steps == 1 if corner else steps > 0).all()
    below = [cell for row in body[1:20] for cell in row.cells[1:] if _is_value(cell)]
    return bool(is_ordered) or (len(body) > 3 and all("." in cell or "," in cell for cell in below))


def _fills(header: Row, values: list[int]) -> bool:
    """Whether a header has a text above each column of numbers, which a title has not."""
    return len(_values_and_texts(header, values)[1]) >= len(values) - 1


def _counts_years(first: Row, body: Sequence[Row], values: list[int]) -> bool:
    """Whether the row is a name and evenly rising years, above other numbers."""
    cells = [first.cells[index] for index in values if index < len(first.cells)]
    if 0 in values or len(cells) < 2 or not all(map(_YEAR.fullmatch, cells)):
        return False
    steps = set(np.diff(list(map(int, cells))))
    others = [row.cells[index] for row in body[1:20] for index in values]
    n_years = sum(map(bool, map(_YEAR.fullmatch, others)))
    return len(steps) == 1 and 0 < min(steps) <= 10 and 2 * n_years < len(others)


def drop_filler(batch: Batch, table: TableFile, header: Sequence[str] | None, remarks: Remarks) -> Batch:
    """Take out empty rows, ruled lines, and the repeats of the header that joining files leaves."""
    tests = {FILLER: [partial(matches, pattern=_FILLER)] * len(batch.cells)}
    if header and not any(map(is_number, header)):
        tests[REPEATED] = [partial(_repeat, heading=cell) for cell in header]
    keep = np.ones(len(batch), bool)
    for finding, own in tests.items():
        rows = np.arange(len(batch))
        for cells, test in zip(batch.cells.values(), own, strict=False):
            if not len(rows := rows[test(cells if len(rows) == len(batch) else cells.take(rows))]):
                break
        rows = rows[~np.isin(batch.places[rows], list(batch.faults))]
        table.report(remarks, finding, batch.places[rows])
        keep[rows] = False
    return batch.keep(keep)


def _repeat(cells: pa.Array, heading: str) -> Mask:
    return to_mask(pc.equal(pc.utf8_trim(cells, "\ufeff "), heading.strip("\ufeff ")))
