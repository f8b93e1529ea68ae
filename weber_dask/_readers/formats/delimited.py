"""CSV, TSV and text separated by whitespace."""

import re
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from itertools import islice
from typing import TypeVar

import numpy as np
import pyarrow as pa

from ..._errors import InputError
from ..arrow_arrays import matches
from ..csv_parsing import (
    RAGGED,
    Parsed,
    TextChunk,
    chunks,
    likely_row_start,
    parse_numbers,
    parse_text,
    split_rows,
    too_wide,
    with_tabs,
)
from ..decoding import can_be_cut, pieces
from ..files import SMALL_READS, File
from ..inference.header import ABOVE, drop_filler, find_dialect
from ..limits import LINE_BYTES, MIB
from ..numbers import is_number
from ..options import WHITESPACE
from ..remarks import Remarks, reading
from ..table import Batch, TableFile, Wanted

T = TypeVar("T")

SPAN_BYTES, LAST_SPAN_BYTES = 32 << 20, 1 << 20
"""A large file is cut into spans of whole rows, of about these sizes. The cuts depend on the file alone."""

_OTHER_FORMATS = (
    (rb"%PDF", "a PDF"),
    (rb"\x89HDF|CDF[\x01\x02\x05]", "an HDF5 or NetCDF file"),
    (rb"ARROW1", "an Arrow or Feather file"),
    (rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|\?xml|table|kml|gpx)", "a web page or XML"),
    (rb"version https://git-lfs", "a Git LFS pointer, whose data was never fetched"),
)


class Delimited(TableFile):
    kind = "a text table"
    has_dialect = True
    suffixes = (".csv", ".tsv", ".tab", ".txt", ".dat", ".xyz")

    _span: range | None = None
    _has_the_end = True

    @classmethod
    def recognizes(cls, file: File) -> bool:
        return True

    def _open(self) -> None:
        text, complete = self._beginning()
        self._dialect = dialect = find_dialect(text, self.options, self.name)
        heading = dialect.heading
        self.named, self.line = heading.header is not None, heading.start
        self._header = heading.header.cells if heading.header else None
        cells = self._header or [""] * heading.width
        if not cells:
            raise InputError(f"{self.name} has no data rows.")
        self._width = max(len(cells), heading.width)
        if self._header and len(cells) == heading.width - 1 and self._has_row_names():
            cells = ["", *cells]
        if complete and len(heading.data) < 200 and text.count("\n") < 200:
            while len(cells) > 1 and not cells[-1].strip() and self._is_blank(len(cells) - 1):
                cells = cells[:-1]
        self._name_columns(cells)
        self._separator = "\t" if dialect.delimiter == WHITESPACE else dialect.delimiter
        is_written = dialect.delimiter.isprintable() or dialect.delimiter == "\t"
        self.delimiter = dialect.delimiter if is_written else WHITESPACE
        self.report(self.remarks, ABOVE, heading.skipped)

    def sibling(self, file: File, remarks: Remarks) -> "Delimited | None":
        heading = self._dialect.heading
        if file.is_folder or file.suffix != self.file.suffix or heading.skipped or not heading.values:
            return None
        if len(self.names) != heading.width or heading.start != 1 + self.named:
            return None
        with reading(file.name, self.kind):
            ours, theirs = (b"" if each.members else each.start for each in (self.file, file))
        if self.named:
            header, _, theirs = theirs.partition(b"\n")
            if header != ours.partition(b"\n")[0]:
                return None
        _, cells = next(split_rows(theirs.partition(b"\n")[0].decode("latin-1"), self._dialect.delimiter))
        if len(cells) != heading.width or not all(is_number(cells[index]) for index in heading.values):
            return None
        table = self.unread(remarks)
        table.file, table.name = file, file.name
        return table

    def spans(self) -> list[range]:
        """The groups into which the file can be cut, each as a run of its own. A small file has none."""
        size = self.file.version()[0] or 0
        if size < 2 * SPAN_BYTES or not can_be_cut(self.file, self.options.encoding):
            return []
        return [range(number, number + 1) for number in range(len(_cuts(size)) - 1)]

    def only(self, groups: range) -> "Delimited":
        """The same table with some of its spans. Reading it fails if they end within a quoted cell."""
        table, cuts = super().only(groups), _cuts(self.file.version()[0])
        table._has_the_end = groups.stop == len(cuts) - 1
        start = self._row_start(cuts[groups.start]) if groups.start else 0
        stop = cuts[-1] if table._has_the_end else self._row_start(cuts[groups.stop])
        if stop < start:
            raise InputError(f"{self.name} has rows too long to be cut at byte {start:,}.")
        table._span = range(start, stop)
        return table

    def _row_start(self, offset: int) -> int:
        with reading(self.name, self.kind), self.file.raw(SMALL_READS) as stream:
            stream.seek(offset)
            data = stream.read(SMALL_READS) + stream.readline(LINE_BYTES)
        if not (start := likely_row_start(data, self._dialect.delimiter, self._width)):
            raise InputError(f"{self.name} has no line feed after byte {offset:,}.")
        return offset + start

    def _beginning(self) -> tuple[str, bool]:
        """The first whole lines, and whether they are all."""
        for magic, what in _OTHER_FORMATS:
            if re.match(magic, self.file.start):
                raise InputError(f"{self.name} is {what}. Convert it to CSV, Parquet or GeoJSON.")
        data, complete = b"", False
        for piece in pieces(self.file, self.options.encoding, self.remarks):
            data += piece
            stop = max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1)) + 1
            if len(data) - stop > LINE_BYTES:
                raise InputError(f"{self.name} has a line longer than the limit of {LINE_BYTES // MIB} MiB.")
            if len(data) > 2 * LINE_BYTES or (stop > MIB // 2 and len(data[:stop].split(b"\n", 20)) > 20):
                data = data[:stop]
                break
        else:
            data, complete = data.rstrip(b"\x1a\0"), True
        if not data.strip():
            raise InputError(f"{self.name} {'is empty' if complete else 'begins with megabytes of nothing'}.")
        if len(re.findall(rb"[\x01-\x08\x0e-\x19]", data[:4096])) > 2 + len(data[:4096]) // 50:
            raise InputError(f"{self.name} is not text, nor in any other format that can be read.")
        return data.decode(), complete

    def _has_row_names(self) -> bool:
        """R heads every column but the first, which names or numbers the rows."""
        rows = self._dialect.heading.data
        firsts = [row.cells[0] for row in rows]
        counted = firsts == [str(number + 1) for number in range(len(rows))] and len(rows) > 1
        quoted = self._dialect.quoted_header and len(set(firsts)) == len(firsts)
        return (counted or quoted) and not self._is_blank(self._width - 1)

    def _is_blank(self, index: int) -> bool:
        return not any("".join(row.cells[index : index + 1]).strip() for row in self._dialect.heading.data)

    def read(self, wanted: Wanted | None, remarks: Remarks) -> Iterator[Batch]:
        marks = wanted.marks if wanted and wanted.marks else {}
        mark = "," if "," in marks.values() else "."
        kinds = {name: pa.float64() if own == mark else pa.int64() for name, own in marks.items()}
        texts = [name for name in wanted.columns if name not in marks] if wanted and marks else []
        kinds |= dict.fromkeys(texts, pa.string())
        indices = {name: index for index, name in enumerate(self.names)}
        types = {indices[name]: kind for name, kind in kinds.items()}
        types |= dict.fromkeys(range(len(self.names), self._width), pa.null())

        def parse(chunk: TextChunk) -> tuple[TextChunk, list[pa.Array] | Parsed]:
            if self._dialect.delimiter == WHITESPACE:
                chunk = chunk._replace(data=with_tabs(chunk.data))
            numbers = parse_numbers(chunk, self._separator, self._width, types, mark) if marks else None
            return chunk, numbers or self._parse(chunk)

        data, delimiter = self._data(remarks), self._dialect.delimiter
        stream = chunks(data, delimiter, self.line, self.name, has_the_end=self._has_the_end)
        # Spans already run side by side, and a very wide chunk takes Arrow too much memory to hold several.
        is_alone = self._has_the_end and self._width <= 2000
        self.next_line = self.line
        for chunk, parsed in _ahead(parse, stream) if is_alone else map(parse, stream):
            self.next_line = chunk.line + chunk.n_lines
            if isinstance(parsed, Parsed):
                yield self._batch(parsed, remarks)
            else:
                places = np.broadcast_to(np.int64(chunk.line), len(parsed[0]))
                cells = dict(zip(kinds, parsed, strict=False))
                yield Batch(cells, places, in_full=partial(self._again, chunk, remarks))

    def _data(self, remarks: Remarks) -> Iterator[bytes]:
        skip, line = (0, self.line) if self._span and self._span.start else (self._dialect.offset, 1)
        for piece in pieces(self.file, self.options.encoding, remarks, self._span, line):
            yield piece[skip:]
            skip = max(0, skip - len(piece))

    def _parse(self, chunk: TextChunk) -> Parsed:
        return parse_text(chunk, self._separator, self._width, self.name)

    def _again(self, chunk: TextChunk, remarks: Remarks) -> Batch:
        return self.checked(self._batch(self._parse(chunk), remarks))

    def _batch(self, parsed: Parsed, remarks: Remarks) -> Batch:
        faults = dict(parsed.faults)
        for spare in parsed.columns[len(self.names) :]:
            for row in np.flatnonzero(matches(spare, r"\S")).tolist():
                text = self._separator.join(column[row].as_py() for column in parsed.columns)
                line = int(parsed.lines[row])
                faults.setdefault(line, too_wide(self.place(line), len(self.names), text))
        batch = Batch(dict(zip(self.names, parsed.columns, strict=False)), parsed.lines, faults=faults)
        batch = drop_filler(batch, self, self._header, remarks)
        for finding, lines in parsed.findings.items():
            if finding is RAGGED:  # Rows that were dropped or refused need no checking.
                lines = np.setdiff1d(lines[np.isin(lines, batch.places)], list(faults))
            self.report(remarks, finding, lines)
        return batch


def _cuts(size: int) -> list[int]:
    last = size - LAST_SPAN_BYTES
    return [*range(0, last - SPAN_BYTES // 2, SPAN_BYTES), last, size]


def _ahead(function: Callable[[TextChunk], T], stream: Iterator[TextChunk]) -> Iterator[T]:
    """Map in order, a few chunks ahead on other threads. The first is done alone, as it may be enough."""
    yield from map(function, islice(stream, 1))
    n_threads = min(4, pa.cpu_count())
    with ThreadPoolExecutor(n_threads) as pool:
        pending: deque[Future[T]] = deque()
        for chunk in stream:
            pending.append(pool.submit(function, chunk))
            if len(pending) > 2 * n_threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
