"""From the UTF-8 of a delimited file to columns.

The text is cut into chunks of whole rows with regular quoting, which Arrow can parse one by one: quickly as
numbers, or with care as text.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv
from numpy.typing import NDArray

from .._arrays import Indices, Mask
from .._errors import InputError, option
from .arrow_arrays import whole
from .limits import COLUMNS, LINE_BYTES, MIB
from .options import WHITESPACE
from .remarks import Finding, shown

QUOTE, FEED, RETURN = b'"\n\r'
_TRIED_LINES = 50

COMMENTS = Finding("Not read as data: {rows} of comments ({places}).", warning=False)
DISABLED = Finding("Left out {rows} marked as comments by '# ' ({places}). Quote the cell if it is a name.")
RAGGED = Finding(
    "Check {rows} with fewer or more cells than the header ({places}): cells were read from the left."
)
SWALLOWING = Finding("Check {rows} in which a quoted cell holds what looks like the next row ({places}).")


class TextChunk(NamedTuple):
    """Whole rows, each ending in a line feed. Quotes enclose whole cells, and are doubled within them."""

    data: bytes
    line: int
    """The number of the first line."""
    n_lines: int


class Parsed(NamedTuple):
    columns: list[pa.Array]
    lines: Indices
    findings: dict[Finding, Indices]
    """The lines that each is true of."""
    faults: dict[int, InputError]
    """By line, the rows whose trimmed cells were not empty."""


def chunks(
    pieces: Iterable[bytes], delimiter: str, line: int, name: str, *, has_the_end: bool = True
) -> Iterator[TextChunk]:
    """Gather pieces of UTF-8 into chunks. `line` is the number of the first line."""
    held = b""
    for piece in pieces:
        data = held + piece
        # A carriage return at the very end may be the first half of a line end.
        stop = data.rfind(b"\n") + 1
        stop = max(stop, data.rfind(b"\r", stop, len(data) - 1) + 1)
        rows, unfinished = _whole_rows(data[:stop], delimiter, final=False)
        held = unfinished + data[stop:]
        if rows:
            if len(rows) > LINE_BYTES and rows.find(b"\n") > LINE_BYTES:
                raise _too_long(name, line, b"")
            yield (chunk := _chunk(rows, line))
            line += chunk.n_lines
        if len(held) > LINE_BYTES:
            raise _too_long(name, line, unfinished)
    if held and not has_the_end:
        raise InputError(f"{name} was cut within the row at line {line}.")
    if held := held.rstrip(b"\x1a\0"):
        yield _chunk(_whole_rows(held + b"\n", delimiter, final=True)[0], line)


def _chunk(rows: bytes, line: int) -> TextChunk:
    return TextChunk(rows, line, int(np.count_nonzero(_as_bytes(rows) == FEED)))


def _too_long(name: str, line: int, unfinished: bytes) -> InputError:
    cause = "A quote opens there and is not closed." if unfinished else "Is the file a table at all?"
    return InputError(
        f"{name}, line {line}, is longer than the limit of {LINE_BYTES // MIB} MiB for a row. {cause}"
    )


def _whole_rows(data: bytes, delimiter: str, *, final: bool) -> tuple[bytes, bytes]:
    """Split whole lines into rows and the start of a row whose quotes are still open."""
    quotes = _find_quotes(data)
    if len(quotes) and (not _is_regular(data, quotes, delimiter) or (final and len(quotes) % 2)):
        data = _requote(data, delimiter, final)
        quotes = _find_quotes(data)
    if b"\r" in data:
        array = _as_bytes(data)
        returns = np.flatnonzero(array == RETURN)
        lone = _unquoted(returns[array.take(returns + 1, mode="clip") != FEED], quotes)
        if len(lone):
            array = array.copy()
            array[lone] = FEED
            data = array.tobytes()
    if len(quotes) % 2 == 0:
        return data, b""
    ends = _unquoted(np.flatnonzero(_as_bytes(data) == FEED), quotes)
    stop = ends[-1] + 1 if len(ends) else 0
    return data[:stop], data[stop:]


def _is_regular(data: bytes, quotes: Indices, delimiter: str) -> bool:
    """Whether quotes only open and close cells, so that counting them tells what is inside."""
    edge = np.zeros(256, bool)
    edge[[*_separators(delimiter).encode(), QUOTE, FEED, RETURN]] = True
    array = _as_bytes(data)  # It ends a line, so index -1 serves for a quote at the very start.
    return bool(edge[array[quotes[0::2] - 1]].all() and edge[array[quotes[1::2] + 1]].all())


def _requote(data: bytes, delimiter: str, final: bool) -> bytes:
    """Rewrite every cell that holds a quote in the regular way.

    A quote that does not enclose a whole cell is part of the text, as in 5" nails. Arrow would let a stray
    one swallow the rows up to the next.
    """

    def regular(cell: re.Match[bytes]) -> bytes:
        if cell["open"]:
            return cell["open"]
        if cell["doubled"] is not None:
            return b'"%b"' % cell["doubled"]
        text = cell["escaped"].replace(b'\\"', b'"') if cell["escaped"] else cell[0]
        return b'"%b"' % text.replace(b'"', b'""')

    return _cells_with_quotes(delimiter, final).sub(regular, data)


@cache
def _cells_with_quotes(delimiter: str, final: bool) -> re.Pattern[bytes]:
    quoted, ends = _quoted_cell(delimiter)
    unfinished = "(?!)" if final else r'"[^"]*(?:""[^"]*)*\Z'
    pad = "" if delimiter == WHITESPACE else " *"
    return re.compile(
        rf'(?<![^{ends}])(?:{quoted}|{pad}(?P<open>{unfinished})|[^{ends}"]*"[^{ends}]*)'.encode()
    )


def _quoted_cell(delimiter: str) -> tuple[str, str]:
    """A pattern for a quoted cell, with its quotes doubled or escaped; and the characters that end it."""
    ends = re.escape(_separators(delimiter)) + r"\r\n"
    pad = "" if delimiter == WHITESPACE else " *"
    doubled, escaped = r'"(?P<doubled>[^"]*(?:""[^"]*)*)"', r'"(?P<escaped>[^"\\\r\n]*(?:\\.[^"\\\r\n]*)+)"'
    return rf"{pad}(?:{doubled}|{escaped}){pad}(?=[{ends}]|\Z)", ends


def _separators(delimiter: str) -> str:
    return " \t" if delimiter == WHITESPACE else delimiter


def split_rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The rows of a short text, by the same rules, with their positions. One that is too wide is last."""
    quoted, ends = _quoted_cell(delimiter)
    pad, gap = (r"[ \t]*", r"[ \t]+") if delimiter == WHITESPACE else ("", re.escape(delimiter))
    pattern = rf"{pad}(?:{quoted}|(?P<bare>[^{ends}]*))(?:(?P<end>{pad}(?:\r\n?|\n|\Z))|{gap})"
    start, cells = 0, []
    for cell in re.finditer(pattern, text):
        cells.append(cell["bare"] if cell["bare"] is not None else _unescaped(cell))
        if cell["end"] is not None:
            yield start, cells
            start, cells = cell.end(), []
        elif len(cells) > COLUMNS:
            yield start, cells
            return


def _unescaped(cell: re.Match[str]) -> str:
    return cell["escaped"].replace('\\"', '"') if cell["escaped"] else cell["doubled"].replace('""', '"')


def likely_row_start(data: bytes, delimiter: str, width: int) -> int:
    """Where a row most likely starts, in bytes from the middle of a file. It is 0 if no line does.

    A line may also start within a quoted cell. The rows that seem to follow it seldom have the right form.
    """
    starts = [found.end() for found in islice(re.finditer(b"\n", data), _TRIED_LINES)]
    for start in starts if b'"' in data else ():
        rows = list(islice(split_rows(data[start:].decode("latin-1"), delimiter), 4))[:-1]
        if all(len(cells) == width and not any(cell.count('"') % 2 for cell in cells) for _, cells in rows):
            return start
    return starts[0] if starts else 0


def with_tabs(data: bytes) -> bytes:
    """A chunk with one tab for each run of blanks between cells, and no blanks at the ends of its lines."""
    array = _as_bytes(data)
    blank = (array == ord(" ")) | (array == ord("\t"))
    if b'"' in data:
        blank &= ~np.logical_xor.accumulate(array == QUOTE)
    spare = blank & np.roll(blank | (array == FEED), 1)
    if spare.any():
        array, blank = array[~spare], blank[~spare]
    spare = blank & np.roll((array == FEED) | (array == RETURN), -1)
    array = np.where(blank, np.uint8(ord("\t")), array)
    return (array[~spare] if spare.any() else array).tobytes()


def parse_numbers(
    chunk: TextChunk, delimiter: str, width: int, types: Mapping[int, pa.DataType], mark: str
) -> list[pa.Array] | None:
    """Some columns as numbers. None if the chunk may hold anything but regular rows of plain numbers."""
    data = chunk.data
    if b"#" in data and (data.startswith(b"#") or b"\n#" in data):
        return None
    try:
        columns = _read_csv(data, delimiter, width, types, mark)
    except pa.ArrowInvalid:
        return None
    if all(column.null_count for column in columns if column.type != pa.string()):
        # A row without any of the numbers may be an empty row, unless every line begins with some content.
        array = _as_bytes(data)
        firsts = array[np.flatnonzero(array == FEED)[:-1] + 1].tobytes() + data[:1]
        if not re.fullmatch(rb"[0-9A-Za-z\r\n\xc3-\xee]*", firsts):
            return None
    if len(columns[0]) < chunk.n_lines and b'"' in data and len(_Spans(chunk, delimiter, width).swallowing):
        return None
    return columns


def parse_text(chunk: TextChunk, delimiter: str, width: int, name: str) -> Parsed:
    """All columns as text, with the line at which each row begins. Comments are left out."""
    data, array, spans = chunk.data, _as_bytes(chunk.data), _Spans(chunk, delimiter, width)
    is_full = spans.widths == width
    # In a row of full width, "#12" is an id, and "# 12" a row that someone has turned off.
    has_a_blank = np.isin(array[spans.starts + 1], (*b" \t", FEED, RETURN))
    is_comment = (array[spans.starts] == ord("#")) & (has_a_blank | ~is_full)
    is_disabled = is_comment & is_full & (width > 1)
    findings = {
        COMMENTS: spans.lines[is_comment & ~is_disabled],
        DISABLED: spans.lines[is_disabled],
        SWALLOWING: spans.swallowing,
        RAGGED: spans.lines[~is_full & ~is_comment],
    }
    lines, faults = spans.lines[~is_comment], dict[int, InputError]()
    if not len(lines):
        return Parsed([], lines, findings, faults)
    if is_comment.any() or not is_full.all():
        if np.maximum(width - spans.widths[~is_comment], 0).sum() > 16 * MIB:
            raise InputError(
                f"{name}, from line {findings[RAGGED][0]}: the rows have far fewer cells than the "
                f"{width:,} above."
            )
        data, faults = _evened(data, delimiter, width, name, spans.rows(~is_comment, width))
    # The leading line end keeps Arrow from taking a first cell of U+FEFF for a byte-order mark.
    columns = _read_csv(b"\n" + data, delimiter, width, dict.fromkeys(range(width), pa.string()), ".")
    if len(columns[0]) != len(lines):
        raise InputError(f"{name}, from line {chunk.line}: the rows cannot be told apart. Is it damaged?")
    return Parsed(columns, lines, findings, faults)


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


def _read_csv(
    data: bytes, delimiter: str, width: int, types: Mapping[int, pa.DataType], mark: str
) -> list[pa.Array]:
    names = list(map(str, range(width)))
    reading = pa.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1)
    parsing = pa.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True)
    converting = pa.csv.ConvertOptions(
        check_utf8=False,
        column_types={str(index): kind for index, kind in types.items()},
        include_columns=list(map(str, types)),
        null_values=["", "NA", "NULL", "\\N"],
        decimal_point=mark,
    )
    table = pa.csv.read_csv(pa.py_buffer(data), reading, parsing, converting)
    return [whole(column) for column in table.columns]


class _Spans:
    """Where the rows of a chunk lie, without the blank lines."""

    def __init__(self, chunk: TextChunk, delimiter: str, width: int) -> None:
        array, quotes = _as_bytes(chunk.data), _find_quotes(chunk.data)
        feeds, gaps = np.flatnonzero(array == FEED), np.flatnonzero(array == ord(delimiter))
        ends = _unquoted(feeds, quotes)
        starts = np.concatenate([[0], ends[:-1] + 1])
        stops = ends - ((array[ends - 1] == RETURN) & (ends > starts))
        self.starts, self.stops = starts[stops > starts], stops[stops > starts]
        self.gaps = _unquoted(gaps, quotes)
        self.lines = chunk.line + np.searchsorted(feeds, self.starts)
        self.widths = self._count(self.gaps) + 1
        n_lines = self._count(feeds) + 1
        full = np.flatnonzero((n_lines > 1) & (self._count(gaps) == n_lines * (width - 1)) & (width > 2))
        rows = (chunk.data[self.starts[row] : self.stops[row]] for row in full)
        self.swallowing = self.lines[full[[_lines_are_alike(row, delimiter) for row in rows]]]

    def rows(self, kept: Mask, width: int) -> list[list[int]]:
        """For some rows: the start, the end of the first `width` cells, the stop, the line and the width."""
        limits, is_wide = self.stops.copy(), self.widths > width
        limits[is_wide] = self.gaps[np.searchsorted(self.gaps, self.starts[is_wide]) + width - 1]
        return list(
            np.column_stack([self.starts, limits, self.stops, self.lines, self.widths])[kept].tolist()
        )

    def _count(self, positions: Indices) -> Indices:
        return np.searchsorted(positions, self.stops) - np.searchsorted(positions, self.starts)


def _lines_are_alike(row: bytes, delimiter: str) -> bool:
    """Whether, but for the quotes, the lines of one row have numbers in the same cells, as rows would."""
    lines = (line.split(delimiter.encode()) for line in row.replace(b'"', b"").splitlines())
    shapes = {tuple(bool(re.fullmatch(rb"[-+\d.,eE ]*", cell)) for cell in cells) for cells in lines}
    return len(shapes) == 1


def _as_bytes(data: bytes) -> NDArray[np.uint8]:
    return np.frombuffer(data, np.uint8)


def _unquoted(positions: Indices, quotes: Indices) -> Indices:
    """Those of some positions in a chunk that lie outside quotes."""
    return positions[np.searchsorted(quotes, positions) % 2 == 0] if len(quotes) else positions


def _find_quotes(data: bytes) -> Indices:
    return np.flatnonzero(_as_bytes(data) == QUOTE) if b'"' in data else np.empty(0, np.int64)
