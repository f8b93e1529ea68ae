"""Excel workbooks, streamed by openpyxl."""

import datetime
import re
import warnings
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import Any
from zipfile import ZipFile, ZipInfo

import numpy as np

from ..._errors import InputError, option
from .. import limits
from ..arrow_arrays import text_array
from ..files import File
from ..inference.header import ABOVE, Heading, Row, drop_filler, find_heading
from ..inference.vocabulary import folded, names_coordinates, roles_named
from ..limits import MIB
from ..remarks import Finding, Remarks, listed, require_extra, shown
from ..table import Batch, Number, TableFile, Wanted, stored_numbers

_NEVER_PARSED = re.compile(r"xl/(media|pivotcache|calcchain|model|drawings|external|embeddings|comments)")
_ITEM_END = re.compile(rb"</(?:\w+:)?(?:row|si)>|<(?:\w+:)?(?:row|si)\b[^<>]{0,300}/>")
_HIDDEN_ROW = re.compile(rb'<row [^<>]*\bhidden="(?:1|true)"[^<>/]*>')
_FORMULA = re.compile(rb'<c r="([A-Z]+)([0-9]+)"[^<>]*><f[^<>]*(?:/>|>[^<]*</f>)<v>([^<]+)</v>')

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
        is_old = not file.members and file.start.startswith(_OLD_MAGIC)
        if is_old or {"xl/workbook.bin", "content.xml"} & set(file.members):
            raise InputError(
                f"{file.name} is an .xls, .xlsb or .ods workbook, or is locked by a password. "
                "Save it as .xlsx or CSV, without a password."
            )
        return "[Content_Types].xml" in file.members

    def _open(self) -> None:
        file = self.file
        require_extra("openpyxl", "excel", f"{file.name} is a workbook, which")
        import openpyxl

        stack = ExitStack()
        weakref.finalize(self, stack.close)
        stream = stack.enter_context(file.raw())
        _check_sizes(archive := ZipFile(stream), file.name)
        with _quietly():
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        self._sheet, heading = self._choose(book.worksheets, file.layer or self.options.sheet)
        if len(book.worksheets) > 1:
            self.name = f"{file.name}, sheet {shown(self._sheet.title)}"
        rows = [*filter(None, [heading.header]), *heading.data]
        if not rows:
            raise InputError(f"{self.name} is empty.")
        filled = [index for row in rows for index, cell in enumerate(row.cells) if cell.strip()]
        self._left, self._right, self._start = min(filled), max(filled) + 1, heading.start
        self.named = heading.header is not None
        self._header = heading.header.cells[self._left : self._right] if heading.header else None
        self._name_columns(self._header or [""] * (self._right - self._left))
        self.report(self.remarks, ABOVE, heading.skipped)
        self._uncalculated = self._heed(*_read_markup(archive, self._sheet._worksheet_path))

    @property
    def origin(self) -> tuple[str, str | None]:
        return self.file.location, self._sheet.title

    def _heed(self, n_hidden: int, uncalculated: dict[str, range]) -> dict[str, range]:
        """Tell of hidden rows and of formulas without values, and return the latter's rows by column."""
        from openpyxl.utils import get_column_letter

        if n_hidden:
            self.remarks.note(
                f"{self.name} has hidden or filtered rows ({n_hidden:,}), which were read like the others. "
                "To leave them out, copy the visible rows to a new sheet."
            )
        letters = {name: get_column_letter(index) for index, name in enumerate(self.names, self._left + 1)}
        if found := {name: uncalculated[own] for name, own in letters.items() if own in uncalculated}:
            names = listed(list(found))
            self.remarks.note(f"The formulas under {names} in {self.name} have no values yet, only 0.")
        return found

    def _choose(self, sheets: list[Any], title: str | None) -> tuple[Any, Heading]:
        """The sheet asked for, or else the visible one that suits the table's role best."""
        titles, name, role = [sheet.title for sheet in sheets], self.name, self.options.role
        if title is not None:
            found = [sheet for sheet in sheets if sheet.title == title]
            found += [sheet for sheet in sheets if folded(sheet.title) == folded(title)]
            found += [sheet for number, sheet in enumerate(sheets, 1) if str(number) == title]
            if not found:
                message = f"{name} has no sheet {shown(title)}. Its sheets are {listed(titles, 30)}."
                raise InputError(message, parameter="sheet")
            return found[0], self._heading(found[0])
        visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
        advice = f"Name one, as in {name}:{visible[0].title}."
        limits.check_count(len(visible), limits.SHEETS, name, "sheets to choose from", advice)
        headings = {sheet.title: self._heading(sheet) for sheet in visible}
        ranks = {own: self._rank(own, heading) for own, heading in headings.items()}
        best, *tied = (own for own in ranks if ranks[own] == max(ranks.values()))
        purpose = "" if role == "demand" else f" for {option(role)}"
        if tied:
            raise InputError(
                f"The sheets {listed([best, *tied])} of {name} may each be meant{purpose}. "
                f"Name one, as in {name}:{best}.",
                parameter="sheet" if role == "demand" else role,
            )
        if others := [own for own in titles if own != best]:
            self.remarks.note(
                f"Only the sheet {shown(best)} of {name} was read{purpose}, and not {listed(others)}. "
                f"{name}:SHEET names another."
            )
        return sheets[titles.index(best)], headings[best]

    def _rank(self, title: str, heading: Heading) -> tuple[int, ...]:
        """How well a sheet suits a role: by the columns that the options name, its title and its contents."""
        options, cells = self.options, heading.header.cells if heading.header else []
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
        return find_heading(rows, is_matrix=self.options.is_matrix)

    def _rows(self, sheet: Any) -> Iterator[Row]:
        """The rows that hold anything, up to their last filled cell."""
        sheet.reset_dimensions()  # Many programs state the size of a sheet wrongly.
        for number, row in enumerate(sheet.iter_rows(), 1):
            limits.check_count(number, limits.SHEET_ROWS, self.name, "rows")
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
            beside = [row.cells[: self._left] + row.cells[self._right :] for row in part]
            places = np.array([row.place for row in part])
            self.report(remarks, OUTSIDE, places[[bool("".join(own).strip()) for own in beside]])
            cells, exact = {}, {}
            for index, name in enumerate(self.names, self._left):
                texts = [row.cells[index] if index < len(row.cells) else "" for row in part]
                cells[name] = text_array(texts)
                exact[name] = stored_numbers(texts)
            uncalculated = {
                name: (exact[name] == 0) & (places >= span.start) & (places < span.stop)
                for name, span in self._uncalculated.items()
            }
            batch = Batch(cells, places, exact, uncalculated=uncalculated)
            yield drop_filler(batch, self, self._header, remarks)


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


def _check_sizes(archive: ZipFile, name: str) -> None:
    """The sizes that a zip archive states can be trusted: no part is unpacked beyond its own."""
    if sum(part.file_size for part in archive.infolist()) > limits.WORKBOOK_BYTES:
        raise _too_large(name, "the workbook", limits.WORKBOOK_BYTES)
    for part in archive.infolist():
        path = part.filename.lower()
        if part.file_size <= limits.WORKBOOK_PART_BYTES or _NEVER_PARSED.match(path):
            continue
        if "sharedstrings" in path:
            if part.file_size > limits.WORKBOOK_TEXT_BYTES:
                raise _too_large(name, "its table of texts", limits.WORKBOOK_TEXT_BYTES)
        elif not path.startswith("xl/worksheets/"):
            raise _too_large(name, f"its part {shown(part.filename)}", limits.WORKBOOK_PART_BYTES)
        _check_items(archive, part, name)


def _check_items(archive: ZipFile, part: ZipInfo, name: str) -> None:
    """Sheets and texts are streamed, but each row or text is parsed whole, and every text is kept."""
    gap = n_texts = 0
    with archive.open(part) as stream:
        while piece := stream.read(MIB):
            gap = 0 if _ITEM_END.search(piece) else gap + len(piece)
            if gap > limits.LINE_BYTES:
                raise _too_large(name, "one of its rows", limits.LINE_BYTES)
            n_texts += piece.count(b"<si")
            limits.check_count(n_texts, limits.WORKBOOK_TEXTS, name, "distinct texts", "Save it as CSV.")


def _too_large(name: str, what: str, limit: int) -> InputError:
    return InputError(
        f"{name}: {what} is larger than the limit of {limit // MIB:,} MiB, unpacked. Save it as CSV."
    )


def _read_markup(archive: ZipFile, sheet_path: str) -> tuple[int, dict[str, range]]:
    """What openpyxl does not tell: the number of hidden rows, and by column letter the uncalculated rows.

    Programs that write formulas cannot work them out. They store 0, and ask Excel to recalculate. A column's
    rows are those from its first formula to its last, if all have that value.
    """
    books = (name for name in archive.namelist() if name.lower().endswith("/workbook.xml"))
    pending = any(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(name)) for name in books)
    n_hidden, formulas, calculated, held = 0, dict[bytes, range](), set(), b""
    with archive.open(sheet_path) as stream:
        while piece := stream.read(MIB):
            rows, _, held = (held + piece).rpartition(b"</row>")
            held = held[-8 * MIB :]
            n_hidden += len(_HIDDEN_ROW.findall(rows)) if b"hidden" in rows else 0
            for column, row, value in _FORMULA.findall(rows) if pending and b"<f" in rows else ():
                first = formulas[column].start if column in formulas else int(row)
                formulas[column] = range(first, int(row) + 1)
                if value != b"0":
                    calculated.add(column)
    return n_hidden, {column.decode(): own for column, own in formulas.items() if column not in calculated}
