"""CSV that a spreadsheet opens correctly, and in which text never becomes a formula."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .arrow_arrays import as_text, contents, from_numpy, is_number_type, matches, text_array, whole

_FORMULA = r"^(?:[\t\r]|[\s\pZ]*[=+\-@＝＋－＠])"
_NUMBER = r"^ *[+-]?(?:\d+(?:[.,'’ \x{a0}\x{202f}]\d+)*\.?|[.,]\d+)(?:[eE][+-]?\d+)? ?%? *$"
_FORMULA_BYTES = np.zeros(256, bool)
_FORMULA_BYTES[[*range(33), *b"=+-@", 0xC2, 0xE1, 0xE2, 0xE3, 0xEF]] = True


def free_name(name: str, taken: Collection[str]) -> str:
    """The name for an added column: `name`, prefixed with "weber_" until it is free, in any case."""
    folded = {other.strip().casefold() for other in taken}
    while name.casefold() in folded:
        name = f"weber_{name}"
    return name


def unescaped(text: str) -> str:
    """A cell that may come from our own CSV, without the apostrophe that kept it from being a formula."""
    return re.sub(r"^'(?=[\t\r]|\s*[=+\-@＝＋－＠])", "", text)


def write_csv(
    file: IO[bytes],
    columns: Mapping[str, Any],
    *,
    delimiter: str = ",",
    decimal: str = ".",
    bom: bool = False,
) -> None:
    """Write a whole table as UTF-8. A column is a sequence of texts or numbers; None and NaN are empty."""
    writer = CsvWriter(file, list(columns), delimiter=delimiter, decimal=decimal, bom=bom)
    writer.write([_column(values, decimal) for values in columns.values()])


def _column(values: Iterable[Any], decimal: str) -> pa.Array:
    if isinstance(values, np.ndarray) and values.dtype.kind in "iuf":
        return from_numpy(values)
    return text_array([_cell(value, decimal) for value in values])


def _cell(value: Any, decimal: str) -> str:
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else str(value).removesuffix(".0").replace(".", decimal)
    return "" if value is None else str(value)


class CsvWriter:
    """Writes the header at once, and then batches of Arrow columns."""

    def __init__(
        self, file: IO[bytes], names: Sequence[str], *, delimiter: str, decimal: str, bom: bool
    ) -> None:
        self._file, self._delimiter, self._decimal = file, delimiter, decimal
        # The other separators are quoted too: a spreadsheet set to another language splits at them.
        self._special = {delimiter, '"', "\r", "\n", ";", "\t"}
        if bom:
            file.write("\ufeff".encode())
        self.write([text_array([name]) for name in names])

    def write(self, columns: Sequence[pa.Array]) -> None:
        if not columns or not len(columns[0]):
            return
        cells = [self._quoted(self._text(whole(column))) for column in columns]
        cells[-1] = pc.binary_join_element_wise(cells[-1], "\r\n", "")
        self._file.write(contents(pc.binary_join_element_wise(*cells, self._delimiter))[0].data)

    def _text(self, column: pa.Array) -> pa.Array:
        texts = as_text(column)
        if is_number_type(column.type):
            return texts if self._decimal == "." else pc.replace_substring(texts, ".", self._decimal)
        data, edges = contents(texts)
        if not _FORMULA_BYTES[data[edges[:-1][np.diff(edges) > 0]]].any():
            return texts
        risky = matches(texts, _FORMULA) & ~matches(texts, _NUMBER)
        return pc.if_else(risky, pc.binary_join_element_wise("'", texts, ""), texts) if risky.any() else texts

    def _quoted(self, texts: pa.Array) -> pa.Array:
        data = contents(texts)[0].tobytes()
        present = "".join(rf"\x{ord(mark):02x}" for mark in self._special if mark.encode() in data)
        if not present:
            return texts
        quoted = pc.binary_join_element_wise('"', pc.replace_substring(texts, '"', '""'), '"', "")
        return pc.if_else(pc.match_substring_regex(texts, f"[{present}]"), quoted, texts)
