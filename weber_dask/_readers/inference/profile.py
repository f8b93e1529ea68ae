"""What the first rows of a table show of each column."""

import re
from enum import Enum
from functools import cached_property

import numpy as np
import pyarrow as pa

from ..._arrays import Floats
from ..._engine.checks import LARGEST
from ..angles import LATITUDE, LONGITUDE
from ..arrow_arrays import (
    as_text,
    from_numpy,
    is_binary_type,
    is_number_type,
    is_text_type,
    matches,
    to_floats,
)
from ..numbers import is_empty, is_number, read_numbers
from ..point_cells import is_geometry, is_pair, is_vector_type, read_binary, split
from ..table import TableFile
from .vocabulary import names_id, names_label

_SAMPLE, _SAMPLE_CELLS = 200, 200_000


class Kind(Enum):
    EMPTY = "empty"
    TEXT = "text"
    NUMBER = "numbers"
    PAIR = "pairs of numbers"
    GEOMETRY = "geometries"
    VECTOR = "lists of numbers"


class ColumnProfile:
    """One column of a table's head. It is of the kind of most of its cells: the others are faults in it."""

    def __init__(self, cells: pa.Array, name: str, sample_size: int) -> None:
        self.cells, self.name, self._sample_size = cells, name, sample_size

    @cached_property
    def sample(self) -> list[str]:
        """Cells that are not empty, from all over the head."""
        texts = as_text(self.cells.slice(0, 50_000 if is_text_type(self.cells.type) else 2000))
        rows = (
            np.flatnonzero(matches(texts, r"\S")) if len(texts) > self._sample_size else np.arange(len(texts))
        )
        rows = rows[:: -(-len(rows) // self._sample_size) or 1]
        return [text[:500] for text in texts.take(from_numpy(rows)).to_pylist() if not is_empty(text)]

    @cached_property
    def kind(self) -> Kind:
        kind = self.cells.type
        if is_number_type(kind):
            return Kind.EMPTY if np.isnan(to_floats(self.cells)).all() else Kind.NUMBER
        if self.cells.null_count == len(self.cells):
            return Kind.EMPTY
        if is_vector_type(kind):
            return Kind.VECTOR
        if is_binary_type(kind):
            return (
                Kind.TEXT
                if read_binary(self.cells.drop_null().slice(0, 50)).bad.mean() > 0.5
                else Kind.GEOMETRY
            )
        if not is_text_type(kind):
            return Kind.TEXT
        tests = (
            (Kind.GEOMETRY, is_geometry),
            (Kind.NUMBER, is_number),
            (Kind.PAIR, is_pair),
        )
        found = (kind for kind, test in tests if 2 * sum(map(test, self.sample)) >= len(self.sample))
        return next(found, Kind.TEXT) if self.sample else Kind.EMPTY

    @cached_property
    def values(self) -> Floats:
        """The first cells as numbers, roughly: the decimal mark is not settled yet."""
        return _rough(self.cells.slice(0, 1000))

    @cached_property
    def n_parts(self) -> int:
        if self.kind is not Kind.VECTOR:
            return 2
        if pa.types.is_struct(self.cells.type):
            return int(self.cells.type.num_fields)
        return max(len(cell or ()) for cell in self.cells.drop_null().slice(0, 10).to_pylist())

    @cached_property
    def parts(self) -> Floats:
        """The first two parts of the first cells, roughly. Shape (n, 2)."""
        parts, _ = split(self.cells.slice(0, 1000), 2, geometry=self.kind is Kind.GEOMETRY)
        return np.column_stack([_rough(part) for part in parts])

    @property
    def holds_shapes(self) -> bool:
        """Whether most of the first cells are polygons or lines."""
        cells = self.cells.drop_null().slice(0, 50)
        return self.kind is Kind.GEOMETRY and bool(split(cells, 2, geometry=True)[1].extended.mean() > 0.5)

    @cached_property
    def is_id(self) -> bool:
        """Whether the numbers only tell rows or groups apart."""
        if names_label(self.name):
            return True
        if names_id(self.name):
            return not (self.values % 1 > 0).any()
        padded = is_text_type(self.cells.type) and any(re.fullmatch(r"0\d{2,}", text) for text in self.sample)
        return padded and all(text.strip().isdigit() for text in self.sample)

    @property
    def counts_rows(self) -> bool:
        values = self.values[~np.isnan(self.values)]
        return len(values) > 2 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _rough(cells: pa.Array) -> Floats:
    values = _either_way(cells)
    return np.where(np.abs(values) <= LARGEST, values, np.nan)


def _either_way(cells: pa.Array) -> Floats:
    if is_number_type(cells.type):
        return to_floats(cells)
    texts = as_text(cells)
    try:
        return to_floats(texts)
    except pa.ArrowInvalid:
        point, comma, _ = read_numbers(texts, LATITUDE + LONGITUDE)
        return np.where(np.isnan(point) | (np.abs(comma) < np.abs(point)), comma, point)


class Profile(dict[str, ColumnProfile]):
    """A table's columns by name, each looked at when it is first asked for."""

    def __init__(self, table: TableFile) -> None:
        self.table = table

    def __missing__(self, name: str) -> ColumnProfile:
        head = self.table.head
        size = max(8, min(_SAMPLE, _SAMPLE_CELLS // len(self.table.names)))
        return self.setdefault(name, ColumnProfile(head.column(name), name, size))


def mostly_within(values: Floats, limit: float) -> bool:
    return bool(2 * np.count_nonzero(np.abs(values) > limit) <= np.count_nonzero(~np.isnan(values)))


def could_be_degrees(latitudes: Floats, longitudes: Floats) -> bool:
    return mostly_within(latitudes, 90) and mostly_within(longitudes, 360)
