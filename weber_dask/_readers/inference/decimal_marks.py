"""Which mark is the decimal one. Most numbers show it; for 1,234 the rest of the file has to."""

import re
from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._arrays import Floats, Indices, Mask
from ..._errors import InputError, option
from ..arrow_arrays import contents, from_numpy, is_text_type, to_floats
from ..numbers import Reading, is_number, read_numbers
from ..options import ReadOptions
from ..remarks import Remarks, shown
from ..table import TableFile

_POINTED = re.compile(r"-?[0-9]+\.([0-9]{1,2}|[0-9]{4,})")
_WORDS = {".": "point", ",": "comma"}


class KnownMarks(NamedTuple):
    """What some rows of a table have shown, for whoever reads later rows."""

    seen: dict[str, set[str]]
    assumed: dict[str, str]
    elsewhere: set[str]

    @property
    def in_use(self) -> set[str]:
        return set(self.assumed.values()).union(*self.seen.values())


class DecimalMarks:
    """Reads the text columns of one table as numbers, and remembers which decimal marks each has shown."""

    def __init__(self, table: TableFile, options: ReadOptions, remarks: Remarks) -> None:
        self._table, self._given, self._remarks = table, options.decimal, remarks
        self._seen: dict[str, set[str]] = defaultdict(set)
        self._seen_in_use: set[str] = set()
        self._assumed: dict[str, str] = {}

    @property
    def decimal(self) -> str:
        """The mark to write numbers in, beside this table's own."""
        if not self._table.has_dialect:
            return "."
        seen = self._seen_in_use or set(self._assumed.values())
        if not seen and self._table.delimiter != ",":
            seen = self._seen_elsewhere
        return self._given or ("," if seen == {","} else ".")

    @property
    def known(self) -> KnownMarks:
        return KnownMarks(dict(self._seen), self._assumed, self._seen_elsewhere)

    def carry_on(self, known: KnownMarks) -> None:
        self._seen |= {column: set(marks) for column, marks in known.seen.items()}
        self._seen_in_use = set().union(*known.seen.values())
        self._assumed, self._seen_elsewhere = dict(known.assumed), known.elsewhere

    def expected(self, column: str) -> str:
        """The mark with which a plain parser may read a column, or "" if only whole numbers are safe."""
        seen = self._seen[column]
        if self._given:
            return self._given if seen <= {self._given} else ""
        if len(seen) == 1:
            return min(seen)
        if column in self._assumed or seen:
            return self._assumed.get(column, "")
        return "." if self._table.delimiter == "," and "," not in self._seen_in_use else ""

    def survey(self, column: str, texts: pa.Array, letters: str) -> Reading:
        """Read a column both ways, and learn from the cells that can be read only one way."""
        seen = self._seen[column]
        if "," not in seen and self._given != "," and (values := _plain(texts)) is not None:
            if not seen and _shows_point(texts):
                seen.add(".")
                self._seen_in_use.add(".")
            if seen or b"." not in contents(texts)[0].tobytes():
                return Reading(values, values, np.isnan(values))
        point, comma, empty = read_numbers(texts, letters)
        if letters:  # Degrees are below 1,000, so of two readings the smaller is right.
            comma[np.abs(point) < np.abs(comma)] = np.nan
            point[np.abs(comma) < np.abs(point)] = np.nan
        self._seen[column] |= _shown_marks(point, comma)
        self._seen_in_use |= self._seen[column]
        return Reading(point, comma, empty)

    def read(self, column: str, texts: pa.Array, letters: str, places: Indices) -> tuple[Floats, Mask]:
        """The values, NaN where there is none, and which cells are empty."""
        point, comma, empty = self.survey(column, texts, letters)
        seen = self._seen[column]
        if column in self._assumed and seen - {self._assumed[column]}:
            raise InputError(
                f"{self._table.name}, column {shown(column)}: numbers such as 1,234 or 1.234 were read with "
                f"a decimal {_WORDS[self._assumed[column]]}, but later rows use the other mark. "
                f"Say which is meant with {option('decimal', '.')} or {option('decimal', ',')}",
                parameter="decimal",
            )
        if len(seen) > 1:
            self._remarks.warn(
                f"{self._table.name}, column {shown(column)}, mixes decimal points and decimal commas. "
                "Each number was read with its own mark."
            )
        values = np.where(np.isnan(point), comma, point)
        doubtful = np.flatnonzero((point < comma) | (point > comma))
        if len(doubtful):
            row = doubtful[0]
            text = texts[int(row)].as_py().strip()
            uniform = len(doubtful) == np.count_nonzero(~np.isnan(values))
            mark = self._given or self._settle(column, text, places[row], uniform)
            if mark is None:
                raise InputError(
                    f"{self._table.place(places[row])}, column {shown(column)}: {shown(text)} is ambiguous. "
                    f"Use {option('decimal', '.')} if it means {point[row]:.15g}, or "
                    f"{option('decimal', ',')} if it means {comma[row]:.15g}.",
                    parameter="decimal",
                )
            values[doubtful] = (point if mark == "." else comma)[doubtful]
        return values, empty

    def _settle(self, column: str, text: str, place: int, uniform: bool) -> str | None:
        """The mark for a column's doubtful numbers, of which `text` is one. None if only the user can say."""
        if own := self._seen[column]:
            return min(own) if len(own) == 1 else None
        if column in self._assumed:
            return self._assumed[column]
        delimiter, seen = self._table.delimiter, self._seen_in_use
        if not seen and ("," in text or delimiter != ","):
            seen = self._seen_elsewhere
        # Semicolons suggest a country with decimal commas, where 1.234 among whole numbers may mean 1234.
        usual = delimiter != ";" or (uniform and bool(seen))
        if "," not in text and usual and seen <= {"."}:
            return self._assumed.setdefault(column, ".")
        if len(seen) == 1:
            mark, reason = min(seen), "as in the other columns"
        elif "," not in text and uniform:
            # If the point grouped thousands, some numbers would have no point (999) or two (1.000.000).
            mark, reason = ".", "as every number has three decimals"
        else:
            return None
        say = self._remarks.warn if delimiter == ";" and mark == "." else self._remarks.note
        say(
            f"{self._table.place(place)}, column {shown(column)}: {shown(text)} could be read two ways. "
            f"The decimal mark was taken to be a {_WORDS[mark]}, {reason}; {option('decimal')} sets it."
        )
        return self._assumed.setdefault(column, mark)

    @cached_property
    def _seen_elsewhere(self) -> set[str]:
        """The marks shown at the head of the number columns that are not in use."""
        seen: set[str] = set()
        for name, cells in list(self._table.head.cells.items())[:200]:
            if name not in self._seen and is_text_type(cells.type) and name not in self._table.head.exact:
                texts = cells.cast(pa.string()).slice(0, 1000).drop_null()
                if all(is_number(text) for text in texts.slice(0, 20).to_pylist() if text.strip()):
                    seen |= _shown_marks(*read_numbers(texts)[:2])
        return seen


def _shown_marks(point: Floats, comma: Floats) -> set[str]:
    no_point, no_comma = np.isnan(point), np.isnan(comma)
    return {mark for mark, only in ((".", no_comma & ~no_point), (",", no_point & ~no_comma)) if only.any()}


def _shows_point(texts: pa.Array) -> bool:
    """Whether one of the first few plain numbers has a point that cannot be a separator of thousands."""
    return any(_POINTED.fullmatch(text) for text in texts.slice(0, 10).to_pylist())


def _plain(texts: pa.Array) -> Floats | None:
    """The column's values, if Arrow alone can read all that are not blank."""
    filled = np.diff(contents(texts)[1]) > 0
    values = np.full(len(texts), np.nan)
    try:
        values[filled] = to_floats(
            pc.cast(texts if filled.all() else texts.filter(from_numpy(filled)), pa.float64())
        )
    except pa.ArrowInvalid:
        return None
    return values
