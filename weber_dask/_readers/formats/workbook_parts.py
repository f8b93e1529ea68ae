"""What openpyxl does not tell of a workbook: its size unpacked, hidden rows, and formulas without a value."""

import re
from dataclasses import dataclass, field
from zipfile import ZipFile, ZipInfo

from ..._errors import InputError
from ..limits import LINE_BYTES, MIB, WORKBOOK_BYTES, WORKBOOK_PART_BYTES, WORKBOOK_TEXT_BYTES, WORKBOOK_TEXTS
from ..remarks import shown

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
