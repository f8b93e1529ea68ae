"""Cutting text into chunks of whole rows, with regular quoting, that Arrow can parse one by one."""

import re
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._arrays import Indices
from ..._errors import InputError
from ..limits import COLUMNS, LINE_BYTES, MIB
from ..options import WHITESPACE

QUOTE, FEED, RETURN = b'"\n\r'
_TRIED_LINES = 50


class TextChunk(NamedTuple):
    """Whole rows, each ending in a line feed. Quotes enclose whole cells, and are doubled within them."""

    data: bytes
    line: int
    """The number of the first line."""
    n_lines: int


def as_bytes(data: bytes) -> NDArray[np.uint8]:
    return np.frombuffer(data, np.uint8)


def unquoted(positions: Indices, quotes: Indices) -> Indices:
    """Those of some positions in a chunk that lie outside quotes."""
    return positions[np.searchsorted(quotes, positions) % 2 == 0] if len(quotes) else positions


def find_quotes(data: bytes) -> Indices:
    return np.flatnonzero(as_bytes(data) == QUOTE) if b'"' in data else np.empty(0, np.int64)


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
    return TextChunk(rows, line, int(np.count_nonzero(as_bytes(rows) == FEED)))


def _too_long(name: str, line: int, unfinished: bytes) -> InputError:
    cause = "A quote opens there and is not closed." if unfinished else "Is the file a table at all?"
    return InputError(
        f"{name}, line {line}, is longer than the limit of {LINE_BYTES // MIB} MiB for a row. {cause}"
    )


def _whole_rows(data: bytes, delimiter: str, *, final: bool) -> tuple[bytes, bytes]:
    """Split whole lines into rows and the start of a row whose quotes are still open."""
    quotes = find_quotes(data)
    if len(quotes) and (not _is_regular(data, quotes, delimiter) or (final and len(quotes) % 2)):
        data = _requote(data, delimiter, final)
        quotes = find_quotes(data)
    if b"\r" in data:
        array = as_bytes(data)
        returns = np.flatnonzero(array == RETURN)
        lone = unquoted(returns[array.take(returns + 1, mode="clip") != FEED], quotes)
        if len(lone):
            array = array.copy()
            array[lone] = FEED
            data = array.tobytes()
    if len(quotes) % 2 == 0:
        return data, b""
    ends = unquoted(np.flatnonzero(as_bytes(data) == FEED), quotes)
    stop = ends[-1] + 1 if len(ends) else 0
    return data[:stop], data[stop:]


def _separators(delimiter: str) -> str:
    return " \t" if delimiter == WHITESPACE else delimiter


def _is_regular(data: bytes, quotes: Indices, delimiter: str) -> bool:
    """Whether quotes only open and close cells, so that counting them tells what is inside."""
    edge = np.zeros(256, bool)
    edge[[*_separators(delimiter).encode(), QUOTE, FEED, RETURN]] = True
    array = as_bytes(data)  # It ends a line, so index -1 serves for a quote at the very start.
    return bool(edge[array[quotes[0::2] - 1]].all() and edge[array[quotes[1::2] + 1]].all())


def _quoted_cell(delimiter: str) -> tuple[str, str]:
    """A pattern for a quoted cell, with its quotes doubled or escaped; and the characters that end it."""
    ends = re.escape(_separators(delimiter)) + r"\r\n"
    pad = "" if delimiter == WHITESPACE else " *"
    doubled, escaped = r'"(?P<doubled>[^"]*(?:""[^"]*)*)"', r'"(?P<escaped>[^"\\\r\n]*(?:\\.[^"\\\r\n]*)+)"'
    return rf"{pad}(?:{doubled}|{escaped}){pad}(?=[{ends}]|\Z)", ends


@cache
def _cells_with_quotes(delimiter: str, final: bool) -> re.Pattern[bytes]:
    quoted, ends = _quoted_cell(delimiter)
    unfinished = "(?!)" if final else r'"[^"]*(?:""[^"]*)*\Z'
    pad = "" if delimiter == WHITESPACE else " *"
    return re.compile(
        rf'(?<![^{ends}])(?:{quoted}|{pad}(?P<open>{unfinished})|[^{ends}"]*"[^{ends}]*)'.encode()
    )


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


def split_rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The rows of a short text, by the same rules, with their positions. One that is too wide is last."""
    quoted, ends = _quoted_cell(delimiter)
    pad, gap = (r"[ \t]*", r"[ \t]+") if delimiter == WHITESPACE else ("", re.escape(delimiter))
    pattern = rf"{pad}(?:{quoted}|(?P<bare>[^{ends}]*))(?:(?P<end>{pad}(?:\r\n?|\n|\Z))|{gap})"
    start, cells = 0, []
    for cell in re.finditer(pattern, text):
        if cell["bare"] is not None:
            cells.append(cell["bare"])
        else:
            cells.append(
                cell["escaped"].replace('\\"', '"') if cell["escaped"] else cell["doubled"].replace('""', '"')
            )
        if cell["end"] is not None:
            yield start, cells
            start, cells = cell.end(), []
        elif len(cells) > COLUMNS:
            yield start, cells
            return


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
    array = as_bytes(data)
    blank = (array == ord(" ")) | (array == ord("\t"))
    if b'"' in data:
        blank &= ~np.logical_xor.accumulate(array == QUOTE)
    spare = blank & np.roll(blank | (array == FEED), 1)
    if spare.any():
        array, blank = array[~spare], blank[~spare]
    spare = blank & np.roll((array == FEED) | (array == RETURN), -1)
    array = np.where(blank, np.uint8(ord("\t")), array)
    return (array[~spare] if spare.any() else array).tobytes()
