"""What openpyxl's streaming reader does not tell of a sheet: hidden rows, and formulas without a value."""

import re
from dataclasses import dataclass, field
from zipfile import ZipFile

from ..limits import MIB

_HIDDEN_ROW = re.compile(rb'<row [^<>]*\bhidden="(?:1|true)"[^<>/]*>')
_FORMULA = re.compile(rb'<c r="([A-Z]+)([0-9]+)"[^<>]*><f[^<>]*(?:/>|>[^<]*</f>)<v>([^<]+)</v>')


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
