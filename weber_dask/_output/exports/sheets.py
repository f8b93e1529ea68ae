"""Tables as worksheets: frozen headings, number formats, and text that stays text."""

import datetime
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

MOST_ROWS, MOST_COLUMNS, _LONGEST_TEXT = 1_048_575, 16_384, 32_767
"""Excel's limits, beside a row of headings."""
GENERAL, WHOLE, AMOUNT, SHARE, DEGREES = "General", "#,##0", "#,##0.00", "0.0%", "0.00000"


class SheetHeading(NamedTuple):
    text: str
    number_format: str = GENERAL
    width: int = 14


class Sheets:
    """Adds sheets to an XlsxWriter workbook, whose rows must come in order."""

    def __init__(self, workbook: Any) -> None:
        self._workbook, self._formats = workbook, dict[str, Any]()
        self._heading = workbook.add_format(
            {
                "bold": True,
                "bottom": 1,
                "bg_color": "#eef2f6",
                "text_wrap": True,
                "valign": "top",
                "num_format": "@",
            }
        )

    def add(
        self,
        title: str,
        headings: Sequence[SheetHeading],
        rows: Iterable[Sequence[Any]],
        *,
        filters: bool = True,
    ) -> None:
        """A cell is a value, or a pair of a value and a number format of its own."""
        sheet, n_rows = self._workbook.add_worksheet(title), 0
        sheet.freeze_panes(1, 0)
        sheet.repeat_rows(0)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        sheet.set_row(0, 32)
        for column, heading in enumerate(headings):
            sheet.set_column(column, column, heading.width)
            sheet.write_string(0, column, _inert(heading.text), self._heading)
        for n_rows, row in enumerate(rows, 1):
            for column, (cell, heading) in enumerate(zip(row, headings, strict=False)):
                self._write(
                    sheet, n_rows, column, *(cell if type(cell) is tuple else (cell, heading.number_format))
                )
        sheet.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})
        if filters:
            sheet.autofilter(0, 0, n_rows, len(headings) - 1)

    def _write(self, sheet: Any, row: int, column: int, value: Any, number_format: str) -> None:
        if value is None or value == "" or (isinstance(value, float) and not math.isfinite(value)):
            return
        if isinstance(value, bool):
            sheet.write_boolean(row, column, value)
        elif isinstance(value, float) or (isinstance(value, int) and abs(value) < 10**15):
            sheet.write_number(row, column, value, self._format(number_format))
        elif isinstance(value, datetime.date) and value.year >= 1900 and not getattr(value, "tzinfo", None):
            with_time = " hh:mm:ss" * isinstance(value, datetime.datetime)
            sheet.write_datetime(row, column, value, self._format(f"yyyy-mm-dd{with_time}"))
        else:  # Never `write`, which makes formulas and links of some texts. Excel would round a longer id.
            sheet.write_string(row, column, _inert(str(value)), self._format("@"))

    def _format(self, number_format: str) -> Any:
        if number_format not in self._formats:
            self._formats[number_format] = self._workbook.add_format({"num_format": number_format})
        return self._formats[number_format]


def _inert(text: str) -> str:
    """XlsxWriter copies a text of the form <r>…</r> into the file as markup, unless something follows it."""
    text = text[: _LONGEST_TEXT - 1]
    return f"{text} " if text.startswith("<r>") and text.endswith("</r>") else text
