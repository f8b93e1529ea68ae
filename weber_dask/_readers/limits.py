"""The sizes past which an input is refused, so that no file can exhaust the memory."""

from .._errors import InputError

MIB = 1 << 20

LINE_BYTES = 4 * MIB
"""One row of a text table, quoted line breaks included."""
COLUMNS = 20_000
JSON_DEPTH = 100
JSON_VALUE_CHARACTERS = 4 * MIB
"""One feature. The file as a whole is streamed, and has no limit."""
WORKBOOK_BYTES = 1024 * MIB
"""All parts of a workbook, unpacked."""
WORKBOOK_TEXT_BYTES = 128 * MIB
"""Its table of shared texts, which must be held in memory."""
WORKBOOK_TEXTS = 3_000_000
WORKBOOK_PART_BYTES = 8 * MIB
"""Any other part that is parsed whole, such as the styles."""
SHEET_ROWS = 1 << 20
SITE_VALUES = 20_000_000
"""The cells of a site file, which is held in memory."""


def check_width(count: int, place: str) -> None:
    if count > COLUMNS:
        raise InputError(f"{place} has more than {COLUMNS:,} columns, which is the limit.")
