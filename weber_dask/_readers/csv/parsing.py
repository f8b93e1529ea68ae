"""One chunk of a text table, parsed by Arrow: quickly as numbers, or with care as text."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv

from ..._arrays import Indices
from ..._errors import InputError, option
from ..arrow_arrays import whole
from ..limits import MIB
from ..remarks import shown
from .records import FEED, QUOTE, RETURN, TextChunk, as_bytes, find_quotes, unquoted


class Parsed(NamedTuple):
    columns: list[pa.Array]
    lines: Indices
    comments: Indices
    """The lines of the comments, which are left out."""
    disabled: Indices
    """Those of the comments that have as many cells as a row."""
    ragged: Indices
    """The lines of rows that were filled or trimmed to the width of the table."""
    swallowing: Indices
    """The lines of rows in which a quoted cell holds what looks like the next row."""
    faults: dict[int, InputError]
    """By line, the rows whose trimmed cells were not empty."""


def _read(
    data: bytes, delimiter: str, width: int, types: Mapping[int, pa.DataType], mark: str
) -> list[pa.Array]:
    table = pa.csv.read_csv(
        pa.py_buffer(data),
        pa.csv.ReadOptions(
            column_names=list(map(str, range(width))), use_threads=False, block_size=len(data) + 1
        ),
        pa.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
        pa.csv.ConvertOptions(
            check_utf8=False,
            column_types={str(index): kind for index, kind in types.items()},
            include_columns=list(map(str, types)),
            null_values=["", "NA", "NULL", "\\N"],
            decimal_point=mark,
        ),
    )
    return [whole(column) for column in table.columns]


class _Spans:
    """Where the rows of a chunk lie, without the blank lines."""

    def __init__(self, chunk: TextChunk, delimiter: str, width: int) -> None:
        array, quotes = as_bytes(chunk.data), find_quotes(chunk.data)
        feeds, gaps = np.flatnonzero(array == FEED), np.flatnonzero(array == ord(delimiter))
        ends = unquoted(feeds, quotes)
        starts = np.concatenate([[0], ends[:-1] + 1])
        stops = ends - ((array[ends - 1] == RETURN) & (ends > starts))
        self.starts, self.stops = starts[stops > starts], stops[stops > starts]
        self.gaps = unquoted(gaps, quotes)
        self.lines = chunk.line + np.searchsorted(feeds, self.starts)
        self.widths = self._count(self.gaps) + 1
        n_lines = self._count(feeds) + 1
        full = np.flatnonzero((n_lines > 1) & (self._count(gaps) == n_lines * (width - 1)) & (width > 2))
        rows = (chunk.data[self.starts[row] : self.stops[row]] for row in full)
        self.swallowing = self.lines[full[[_lines_are_alike(row, delimiter) for row in rows]]]

    def _count(self, positions: Indices) -> Indices:
        return np.searchsorted(positions, self.stops) - np.searchsorted(positions, self.starts)


def _lines_are_alike(row: bytes, delimiter: str) -> bool:
    """Whether, but for the quotes, the lines of one row have numbers in the same cells, as rows would."""
    lines = (line.split(delimiter.encode()) for line in row.replace(b'"', b"").splitlines())
    shapes = {tuple(bool(re.fullmatch(rb"[-+\d.,eE ]*", cell)) for cell in cells) for cells in lines}
    return len(shapes) == 1


def parse_numbers(
    chunk: TextChunk, delimiter: str, width: int, types: Mapping[int, pa.DataType], mark: str
) -> list[pa.Array] | None:
    """Some columns as numbers. None if the chunk may hold anything but regular rows of plain numbers."""
    data = chunk.data
    if b"#" in data and (data.startswith(b"#") or b"\n#" in data):
        return None
    try:
        columns = _read(data, delimiter, width, types, mark)
    except pa.ArrowInvalid:
        return None
    if all(column.null_count for column in columns if column.type != pa.string()):
        # A row without any of the numbers may be an empty row, unless every line begins with some content.
        array = as_bytes(data)
        firsts = array[np.flatnonzero(array == FEED)[:-1] + 1].tobytes() + data[:1]
        if not re.fullmatch(rb"[0-9A-Za-z\r\n\xc3-\xee]*", firsts):
            return None
    if len(columns[0]) < chunk.n_lines and b'"' in data and len(_Spans(chunk, delimiter, width).swallowing):
        return None
    return columns


def parse_text(chunk: TextChunk, delimiter: str, width: int, name: str) -> Parsed:
    """All columns as text, with the line at which each row begins."""
    data, array, spans = chunk.data, as_bytes(chunk.data), _Spans(chunk, delimiter, width)
    # In a row of full width, "#12" is an id.
    comment = (array[spans.starts] == ord("#")) & (
        (spans.widths != width) | np.isin(array[spans.starts + 1], (*b" \t", FEED, RETURN))
    )
    comments, ragged = spans.lines[comment], spans.lines[(spans.widths != width) & ~comment]
    disabled = spans.lines[comment & (spans.widths == width) & (width > 1)]
    starts, stops, lines, widths = (
        each[~comment] for each in (spans.starts, spans.stops, spans.lines, spans.widths)
    )
    gaps, swallowing = spans.gaps, spans.swallowing
    faults: dict[int, InputError] = {}
    if len(comments) or len(ragged):
        if np.maximum(width - widths, 0).sum() > 16 * MIB:
            raise InputError(
                f"{name}, from line {ragged[0]}: the rows have far fewer cells than the {width:,} above."
            )
        limits = stops.copy()
        limits[widths > width] = gaps[np.searchsorted(gaps, starts[widths > width]) + width - 1]
        data, faults = _evened(
            data, delimiter, width, name, np.column_stack([starts, limits, stops, lines, widths]).tolist()
        )
    if not len(lines):
        return Parsed([], lines, comments, disabled, ragged, swallowing, faults)
    # The leading line end keeps Arrow from taking a first cell of U+FEFF for a byte-order mark.
    columns = _read(b"\n" + data, delimiter, width, dict.fromkeys(range(width), pa.string()), ".")
    if len(columns[0]) != len(lines):
        raise InputError(
            f"{name}, from line {chunk.line}: the rows cannot be told apart. Is the file damaged?"
        )
    return Parsed(columns, lines, comments, disabled, ragged, swallowing, faults)


def _evened(
    data: bytes, delimiter: str, width: int, name: str, rows: Sequence[Sequence[int]]
) -> tuple[bytes, dict[int, InputError]]:
    """The rows, with the short ones filled and the long ones cut; and the faults of those that lost text."""
    mark, evened, faults = delimiter.encode(), [], {}
    for start, limit, stop, line, count in rows:
        if limit < stop and data[limit:stop].strip(mark + bytes([QUOTE]) + b" "):
            faults[line] = too_wide(f"{name}, line {line}", width, data[start:stop].decode())
        evened.append(data[start:limit] + mark * (width - count) or b'""')
    return b"\n".join([*evened, b""]), faults


def too_wide(place: str, width: int, row: str) -> InputError:
    return InputError(
        f"{place}, has more cells than the table's {width} column{'s' * (width != 1)}: {shown(row)}. "
        "A cell that holds the separator must be in quotes; if the separator is wrong, use "
        f"{option('delimiter')}.",
        parameter="delimiter",
    )
