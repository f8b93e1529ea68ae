"""What the first rows of a table show of one column."""

import re
from enum import Enum
from functools import cached_property

import numpy as np
import pyarrow as pa

from ..._arrays import Floats
from ..._engine.checks import LARGEST
from ..arrow_arrays import as_text, is_binary_type, is_number_type, is_text_type, matches, to_floats
from ..numbers import LATITUDE, LONGITUDE, is_empty, is_number, read_numbers
from ..point_cells import is_geometry, is_pair, is_vector_type, read_binary, split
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

    def __init__(self, cells: pa.Array, name: str, n_columns: int) -> None:
        self.cells, self.name = cells, name
        self._sample_size = max(8, min(_SAMPLE, _SAMPLE_CELLS // n_columns))

    @cached_property
    def sample(self) -> list[str]:
        """Cells that are not empty, from all over the head."""
        texts = as_text(self.cells.slice(0, 50_000 if is_text_type(self.cells.type) else 2000))
        if len(texts) > self._sample_size:
            rows = np.flatnonzero(matches(texts, r"\S"))
            texts = texts.take(spread(rows, self._sample_size))
        return [text[:500] for text in texts.to_pylist() if not is_empty(text)]

    @cached_property
    def kind(self) -> Kind:
        kind = self.cells.type
        if is_number_type(kind):
            return Kind.EMPTY if np.isnan(to_floats(self.cells)).all() else Kind.NUMBER
        if self.cells.null_count == len(self.cells):
            return Kind.EMPTY
        if is_vector_type(kind):
            return Kind.VECTOR
        if is_binary_type(kind) and read_binary(self.cells.drop_null().slice(0, 50)).bad.mean() <= 0.5:
            return Kind.GEOMETRY
        if not is_text_type(kind):
            return Kind.TEXT
        tests = (Kind.GEOMETRY, is_geometry), (Kind.NUMBER, is_number), (Kind.PAIR, is_pair)
        found = (kind for kind, test in tests if 2 * sum(map(test, self.sample)) >= len(self.sample))
        return next(found, Kind.TEXT) if self.sample else Kind.EMPTY

    @property
    def is_number(self) -> bool:
        return self.kind is Kind.NUMBER

    @property
    def is_text(self) -> bool:
        return self.kind is Kind.TEXT

    @property
    def holds_points(self) -> bool:
        return self.kind in (Kind.PAIR, Kind.GEOMETRY, Kind.VECTOR)

    @property
    def holds_shapes(self) -> bool:
        """Whether most of the first cells are polygons or lines."""
        cells = self.cells.drop_null().slice(0, 50)
        return self.kind is Kind.GEOMETRY and bool(split(cells, 2, geometry=True)[1].extended.mean() > 0.5)

    @cached_property
    def values(self) -> Floats:
        """The first cells as numbers, roughly: the decimal mark is not settled yet."""
        return _roughly(self.cells.slice(0, 1000))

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
        return np.column_stack([_roughly(part) for part in parts])

    @property
    def has_fractions(self) -> bool:
        return bool((self.values % 1 > 0).any())

    @cached_property
    def is_id(self) -> bool:
        """Whether the numbers only tell rows or groups apart."""
        if names_label(self.name):
            return True
        if names_id(self.name):
            return not self.has_fractions
        padded = is_text_type(self.cells.type) and any(re.fullmatch(r"0\d{2,}", text) for text in self.sample)
        return padded and all(text.strip().isdigit() for text in self.sample)

    @property
    def is_measure(self) -> bool:
        """Whether it has numbers that are no ids."""
        return self.is_number and not self.is_id

    @property
    def counts_rows(self) -> bool:
        values = self.values[~np.isnan(self.values)]
        return len(values) > 2 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _roughly(cells: pa.Array) -> Floats:
    cells = cells if is_number_type(cells.type) else as_text(cells)
    try:
        values = to_floats(cells)
    except pa.ArrowInvalid:
        point, comma, _ = read_numbers(cells, LATITUDE + LONGITUDE)
        values = np.where(np.isnan(point) | (np.abs(comma) < np.abs(point)), comma, point)
    return np.where(np.abs(values) <= LARGEST, values, np.nan)


def spread(rows: np.ndarray, most: int) -> np.ndarray:
    """At most so many of the rows, evenly spaced."""
    return rows[:: -(-len(rows) // most) or 1]


def mostly_within(values: Floats, limit: float) -> bool:
    return bool(2 * np.count_nonzero(np.abs(values) > limit) <= np.count_nonzero(~np.isnan(values)))


def could_be_degrees(latitudes: Floats, longitudes: Floats, *, in_any_order: bool = False) -> bool:
    as_given = mostly_within(latitudes, 90) and mostly_within(longitudes, 360)
    return as_given or (in_any_order and could_be_degrees(longitudes, latitudes))
