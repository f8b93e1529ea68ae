"""Excel workbooks, streamed by openpyxl."""

import datetime
import re
import warnings
import weakref
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from itertools import islice
from typing import Any
from zipfile import ZipFile, ZipInfo

import numpy as np

from ..._errors import InputError, option
from ..arrow_arrays import text_array
from ..files import File
from ..inference.header import ABOVE, Heading, Row, drop_filler, find_heading
from ..inference.vocabulary import folded, names_coordinates, roles_named
from ..limits import (
    LINE_BYTES,
    MIB,
    SHEET_ROWS,
    WORKBOOK_BYTES,
    WORKBOOK_PART_BYTES,
    WORKBOOK_TEXT_BYTES,
    WORKBOOK_TEXTS,
)
from ..options import ReadOptions
from ..remarks import Finding, Remarks, listed, shown
from ..table import Batch, Number, TableFile, Wanted, distinct_names, stored_numbers

# JOINED What openpyxl does not tell of a workbook: its size unpacked, hidden rows, and formulas
# JOINED without a value.
_NEVER_PARSED = re.compile(r"xl/(media|pivotcache|calcchain|model|drawings|external|embeddings|comments)")
_ITEM_END = re.compile(rb"</(?:\w+:)?(?:row|si)>|<(?:\w+:)?(?:row|si)\b[^<>]{0,300}/>")
_HIDDEN_ROW = re.compile(rb'<row [^<>]*\bhidden="(?:1|true)"[^<>/]*>')
_FORMULA = re.compile(rb'<c r="([A-Z]+)([0-9]+)"[^<>]*><f[^<>]*(?:/>|>[^<]*</f>)<v>([^<]+)</v>')


def check_sizes(archive: ZipFile, name: str) -> None:
    """The sizes that a zip archive states can be trusted: no part is unpacked beyond its own."""
    if sum(part.file_size for part in archive.infolist()) > WORKBOOK_BYTES:
        raise _too_large(name, "the workbook", WORKBOOK_BYTES)
    for part in archive.infolist():
        path = part.filename.lower()
        if part.file_size <= WORKBOOK_PART_BYTES or _NEVER_PARSED.match(path):
            continue
        if "sharedstrings" in path:
            if part.file_size > WORKBOOK_TEXT_BYTES:
                raise _too_large(name, "its table of texts", WORKBOOK_TEXT_BYTES)
        elif not path.startswith("xl/worksheets/"):
            raise _too_large(name, f"its part {shown(part.filename)}", WORKBOOK_PART_BYTES)
        _check_items(archive, part, name)


def _check_items(archive: ZipFile, part: ZipInfo, name: str) -> None:
    """Sheets and texts are streamed, but each row or text is parsed whole, and every text is kept."""
    gap = n_texts = 0
    with archive.open(part) as stream:
        while piece := stream.read(MIB):
            gap = 0 if _ITEM_END.search(piece) else gap + len(piece)
            if gap > LINE_BYTES:
                raise _too_large(name, "one of its rows", LINE_BYTES)
            n_texts += piece.count(b"<si")
            if n_texts > WORKBOOK_TEXTS:
                raise InputError(
                    f"{name} has more distinct texts than the limit of {WORKBOOK_TEXTS:,}. Save it as CSV."
                )


def _too_large(name: str, what: str, limit: int) -> InputError:
    return InputError(
        f"{name}: {what} is larger than the limit of {limit // MIB:,} MiB, unpacked. Save it as CSV."
    )


@dataclass
class SheetMarkup:
    n_hidden: int = 0
    uncalculated: dict[str, range] = field(default_factory=dict)
    """By column letter, the rows from the first formula to the last, if all have only a placeholder."""


def read_markup(archive: ZipFile, sheet_path: str) -> SheetMarkup:
    """Programs that write formulas cannot work them out. They store 0, and ask Excel to recalculate."""
    books = (name for name in archive.namelist() if name.lower().endswith("/workbook.xml"))
    pending = any(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(name)) for name in books)
    markup, calculated, held = SheetMarkup(), set(), b""
    with archive.open(sheet_path) as stream:
        while piece := stream.read(MIB):
            rows, _, held = (held + piece).rpartition(b"</row>")
            held = held[-8 * MIB :]
            markup.n_hidden += len(_HIDDEN_ROW.findall(rows)) if b"hidden" in rows else 0
            for letters, row, value in _FORMULA.findall(rows) if pending and b"<f" in rows else ():
                column = letters.decode()
                first = markup.uncalculated[column].start if column in markup.uncalculated else int(row)
                markup.uncalculated[column] = range(first, int(row) + 1)
                if value != b"0":
                    calculated.add(column)
    for column in calculated:
        del markup.uncalculated[column]
    return markup


_OLD_MAGIC = b"\xd0\xcf\x11\xe0"
OUTSIDE = Finding("Cells to the side of the table were not read in {rows} ({places}).")
_HEAD_ROWS, _BATCH_ROWS, _BATCH_CELLS = 200, 5000, 200_000


class Excel(TableFile):
    kind = "an Excel workbook"
    suffixes = (".xlsx", ".xlsm")
    unit = "row"
    advice_if_empty = (
        " If the cells hold formulas, open the workbook and save it, so that their values are stored."
    )

    @classmethod
    def recognizes(cls, file: File) -> bool:
        if {"xl/workbook.bin", "content.xml"} & set(file.members) or (
            not file.members and file.start.startswith(_OLD_MAGIC)
        ):
            raise InputError(
                f"{file.name} is an .xls, .xlsb or .ods workbook, or is locked by a password. "
                "Save it as .xlsx or CSV, without a password."
            )
        return "[Content_Types].xml" in file.members

    def __init__(self, file: File, options: ReadOptions, remarks: Remarks) -> None:
        super().__init__(file, options, remarks)
        self._is_matrix = options.is_matrix
        try:
            import openpyxl
        except ImportError:
            raise InputError(
                f"{file.name} is a workbook. To read it: pip install 'weber-dask[excel]'"
            ) from None
        stack = ExitStack()
        weakref.finalize(self, stack.close)
        stream = stack.enter_context(file.raw())
        check_sizes(archive := zipfile.ZipFile(stream), file.name)
        with _quietly():
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        self._sheet, heading = self._choose(book.worksheets, file.layer or options.sheet, options, remarks)
        if len(book.worksheets) > 1:
            self.name = f"{file.name}, sheet {shown(self._sheet.title)}"
        rows = [*filter(None, [heading.header]), *heading.data]
        if not rows:
            raise InputError(f"{self.name} is empty.")
        filled = [index for row in rows for index, cell in enumerate(row.cells) if cell.strip()]
        self._left, self._right, self._start = min(filled), max(filled) + 1, heading.start
        self.named = heading.header is not None
        self._header = heading.header.cells[self._left : self._right] if heading.header else None
        self.names = distinct_names(self._header or [""] * (self._right - self._left), self.name)
        self.report(remarks, ABOVE, heading.skipped)
        self._uncalculated = self._heed(read_markup(archive, self._sheet._worksheet_path), remarks)

    @property
    def origin(self) -> tuple[str, str | None]:
        return self.file.location, self._sheet.title

    def _heed(self, markup: SheetMarkup, remarks: Remarks) -> dict[str, range]:
        """Tell of hidden rows and of formulas without values, and return the latter's rows by column."""
        from openpyxl.utils import get_column_letter

        if markup.n_hidden:
            remarks.note(
                f"{self.name} has hidden or filtered rows ({markup.n_hidden:,}), which were read like the "
                "others. To leave them out, copy the visible rows to a new sheet."
            )
        letters = {name: get_column_letter(index) for index, name in enumerate(self.names, self._left + 1)}
        found = {
            name: markup.uncalculated[own] for name, own in letters.items() if own in markup.uncalculated
        }
        if found:
            remarks.note(
                f"The formulas under {listed(list(found))} in {self.name} have no values yet, only 0."
            )
        return found

    def _choose(
        self, sheets: list[Any], title: str | None, options: ReadOptions, remarks: Remarks
    ) -> tuple[Any, Heading]:
        """The sheet asked for, or else the visible one that suits the table's role best."""
        titles = [sheet.title for sheet in sheets]
        if title is not None:
            found = [sheet for sheet in sheets if sheet.title == title]
            found += [sheet for sheet in sheets if folded(sheet.title) == folded(title)]
            found += [sheet for number, sheet in enumerate(sheets, 1) if str(number) == title]
            if not found:
                raise InputError(
                    f"{self.name} has no sheet {shown(title)}. Its sheets are {listed(titles, 30)}.",
                    parameter="sheet",
                )
            return found[0], self._heading(found[0])
        visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
        headings = [self._heading(sheet) for sheet in visible]
        ranks = [self._rank(sheet.title, own, options) for sheet, own in zip(visible, headings, strict=True)]
        best = [sheet.title for sheet, rank in zip(visible, ranks, strict=True) if rank == max(ranks)]
        purpose = "" if options.role == "demand" else f" for {option(options.role)}"
        if len(best) > 1:
            raise InputError(
                f"The sheets {listed(best)} of {self.name} may each be meant{purpose}. "
                f"Name one, as in {self.name}:{best[0]}.",
                parameter="sheet" if options.role == "demand" else options.role,
            )
        if len(sheets) > 1:
            others = listed([other for other in titles if other != best[0]])
            remarks.note(
                f"Only the sheet {shown(best[0])} of {self.name} was read{purpose}, and not {others}. "
                f"{self.name}:SHEET names another."
            )
        return visible[ranks.index(max(ranks))], headings[ranks.index(max(ranks))]

    def _rank(self, title: str, heading: Heading, options: ReadOptions) -> tuple[int, ...]:
        """How well a sheet suits a role: by the columns that the options name, its title and its contents."""
        cells = heading.header.cells if heading.header else []
        asked = [*(options.columns or ()), options.weight, options.load, *dict(options.text_columns).values()]
        n_asked = len({folded(name) for name in asked if name} & set(map(folded, cells)))
        roles = roles_named(title)
        is_of_pairs = options.is_matrix and options.role != "demand"
        is_located = not is_of_pairs and options.distances is None and names_coordinates(cells)
        return (
            bool(heading.data),
            n_asked,
            is_located,
            options.role in roles,
            bool(heading.values) or (options.distances is not None and not is_of_pairs),
            (self.file.location, title) != options.demand_part,
            not roles,
            min(2, len(heading.values)),
        )

    def _heading(self, sheet: Any) -> Heading:
        with _quietly():
            rows = list(islice(self._rows(sheet), _HEAD_ROWS))
        width = max((len(row.cells) for row in rows), default=0)
        rows = [Row(row.place, row.cells + [""] * (width - len(row.cells))) for row in rows]
        return find_heading(rows, is_matrix=self._is_matrix)

    def _rows(self, sheet: Any) -> Iterator[Row]:
        """The rows that hold anything, up to their last filled cell."""
        sheet.reset_dimensions()  # Many programs state the size of a sheet wrongly.
        for number, row in enumerate(sheet.iter_rows(), 1):
            if number > SHEET_ROWS:
                raise InputError(f"{self.name} has more than the {SHEET_ROWS:,} rows that a sheet can have.")
            cells = ["" if cell.value is None else _text(cell) for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(number, cells)

    def read(self, wanted: Wanted | None, remarks: Remarks) -> Iterator[Batch]:
        rows = (row for row in self._rows(self._sheet) if row.place >= self._start)
        size = max(1, min(_BATCH_ROWS, _BATCH_CELLS // self._right))
        while True:
            with _quietly():
                part = list(islice(rows, size))
            if not part:
                return
            outside = [
                row.place
                for row in part
                if "".join(row.cells[: self._left] + row.cells[self._right :]).strip()
            ]
            self.report(remarks, OUTSIDE, outside)
            cells, exact = {}, {}
            for index, name in enumerate(self.names, self._left):
                texts = [row.cells[index] if index < len(row.cells) else "" for row in part]
                cells[name] = text_array(texts)
                exact[name] = stored_numbers(texts)
            places = np.array([row.place for row in part])
            uncalculated = {
                name: (exact[name] == 0) & (places >= span.start) & (places < span.stop)
                for name, span in self._uncalculated.items()
            }
            yield drop_filler(
                Batch(cells, places, exact, uncalculated=uncalculated), self, self._header, remarks
            )


@contextmanager
def _quietly() -> Iterator[None]:
    """openpyxl warns of every feature that it would lose on saving, and we never save."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        yield


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        text = repr(value).removesuffix(".0")
        # A postcode is stored as a number, and its leading zeros as a format.
        padded = text.isdigit() and re.fullmatch("0{2,20}", cell.number_format or "")
        return Number(text.zfill(len(padded[0])) if padded else text)
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return str(value)
