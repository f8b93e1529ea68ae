"""What every input format provides: named columns, and rows in batches."""

import difflib
import unicodedata
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pyarrow as pa

from .._arrays import Floats, Indices, Mask
from .._crs import is_geographic, system_named
from .._engine.points import Points
from .._errors import InputError, option
from .._geo.shapes import Shapes, Spots
from .arrow_arrays import from_numpy, whole
from .files import File
from .inference.columns import ColumnProfile
from .inference.vocabulary import axis_of, folded, names_coordinates
from .limits import check_count, check_width
from .options import ReadOptions
from .point_cells import spelled
from .remarks import Finding, Remarks, listed, reading, shown

_SMALL_BYTES = 1 << 18

EXTENDED = Finding(
    "Found polygons, lines or groups of points in {rows}. Each counts at one representative point on it.",
    warning=False,
)
REPAIRED = Finding("Repaired the invalid geometry of {rows} ({places}).", warning=False)


class Number(str):
    """The text of a cell that the file stores as a number, so that its point is surely a decimal point."""

    __slots__ = ()


def stored_numbers(texts: Iterable[str]) -> Floats:
    return np.array([float(text) if type(text) is Number else np.nan for text in texts])


@dataclass
class Batch:
    """Consecutive data rows."""

    cells: Mapping[str, pa.Array]
    """A column for each name, of text or of any other type."""
    places: Indices
    """For each row, the line, row or feature that messages call it by."""
    exact: Mapping[str, Floats] = field(default_factory=dict)
    """For columns of text, the cells that the file stores as numbers; NaN in the others."""
    in_full: "Callable[[], Batch] | None" = None
    """If set, this batch is a quick reading, with only the wanted columns and no true places."""
    faults: Mapping[int, InputError] = field(default_factory=dict)
    """By place, the rows that the format could not take apart. Each is in the batch all the same."""
    uncalculated: Mapping[str, Mask] = field(default_factory=dict)
    """By column, the cells that hold a formula whose value was never worked out."""

    def __len__(self) -> int:
        return len(self.places)

    def column(self, name: str) -> pa.Array:
        """The cells of a column, which are null if no row of this batch has it."""
        return whole(self.cells[name]) if name in self.cells else pa.nulls(len(self))

    def keep(self, rows: Mask) -> "Batch":
        if rows.all():
            return self
        flags = from_numpy(rows)
        cells = {name: whole(column).filter(flags) for name, column in self.cells.items()}
        exact = {name: values[rows] for name, values in self.exact.items()}
        uncalculated = {name: marks[rows] for name, marks in self.uncalculated.items()}
        return Batch(cells, self.places[rows], exact, faults=self.faults, uncalculated=uncalculated)


class ShapeBatch(NamedTuple):
    """The geometries of consecutive rows."""

    shapes: Shapes
    given: Mask
    """The rows that have something in the place of a geometry, whether or not it could be read."""
    places: Indices


class Wanted(NamedTuple):
    """The columns that the caller will use. A format may leave out the others."""

    columns: Sequence[str]
    marks: Mapping[str, str] | None = None
    """If all are plain numbers: the decimal mark of each, or "" where only whole numbers have been seen.

    The columns without a mark are wanted as text.
    """


class DeclaredPoints(NamedTuple):
    """The columns that the file itself marks as its points."""

    columns: Sequence[str]
    """Coordinates, latitude first, or one column of geometries."""
    geographic: bool | None
    """None if the file does not say."""
    weight: str | None = None
    load: str | None = None
    metric: Any = None
    """The metric, by name or as a gauge, that the file is meant for, if it says so."""
    crs: str | None = None
    """The reference system, if the file names one."""
    bounds: Sequence[float] | None = None
    """The least x and y and then the greatest, if the file states them."""
    keys: Mapping[str, str] = {}
    """For each role of `Block.keys` that the file has, its column."""


class Field(NamedTuple):
    """One number of each row: a whole column, or a part of the point in it."""

    name: str
    column: str
    part: int | None = None
    geometry: bool = False
    """Whether the parts are those of well-known text or binary."""
    is_far_side: bool = False
    """Whether its heading says that it counts degrees south or west."""
    hemisphere: str | None = None
    """A column beside it with the letter of each row's hemisphere."""
    node_names: tuple[str, ...] = ()
    """If its cells name the nodes of a graph, the texts that stand for 0, 1, 2 and so on."""


@dataclass(frozen=True)
class ColumnLayout:
    """Which columns of a table are the coordinates, the weight and the load."""

    coordinates: tuple[Field, ...]
    crs: str | None
    """The reference system, if it is known. In a geographic one the latitude comes first."""
    weight: Field | None = None
    load: Field | None = None
    target: str | None = None
    """The system to which the coordinates are converted as they are read, if both are known."""
    origin_is_stray: bool = False
    """Whether a row at (0, 0) is a failed geocode, and no point."""

    @property
    def geographic(self) -> bool:
        return is_geographic(self.crs)

    @cached_property
    def fields(self) -> tuple[Field, ...]:
        return (*self.coordinates, *filter(None, [self.weight, self.load]))

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(own.name for own in self.coordinates)

    @cached_property
    def columns(self) -> list[str]:
        """The table's columns that are read."""
        return list(dict.fromkeys(own.column for own in self.fields))

    @property
    def node_names(self) -> tuple[str, ...]:
        return self.coordinates[0].node_names if self.coordinates else ()

    @property
    def has_parts(self) -> bool:
        """Whether any coordinate shares its cell with another."""
        return any(own.part is not None for own in self.coordinates)


def of_columns(names: Sequence[str], crs: str | None = None) -> ColumnLayout:
    return ColumnLayout(tuple(Field(name, name) for name in names), crs)


class TableFile(ABC):
    """An open input in any role. `table[name]` is what its first rows show of a column.

    A format has `recognizes`, `_open`, which sets the `names`, and `read`.
    """

    kind: ClassVar[str]
    """Completes "... cannot be read as"."""
    suffixes: ClassVar[tuple[str, ...]] = ()
    """By these its files are picked from a folder."""

    names: list[str]
    """Distinct. A format without a fixed set of columns may add to them as it reads."""
    repeated_names: Sequence[str] = ()
    """The headings that the file has more than once, before they were made distinct."""
    unit = "line"
    named = True
    """False if the names are ours, as the file has none."""
    declared: DeclaredPoints | None = None
    keys: Collection[str] = ()
    """The columns that the file marks as an index or a partition, which are not taken for coordinates."""
    assignments = "csv"
    """The default format of the assignments, or "none" if it `is_array`."""
    has_dialect = False
    """Whether the assignments should follow the file's `delimiter` and decimal mark."""
    delimiter = ","
    advice_if_empty = ""
    """A sentence, with a space before it, for when every row lacks a coordinate."""
    locating: Sequence[str] = ()
    """The columns that it adds or uses to locate rows from `places`. Its declared coordinates then stand."""
    allows_gaps = True
    """Whether a NaN is an empty cell, as against an error."""
    metadata: Mapping[bytes, bytes] = {}
    """Parquet metadata that the assignments should keep."""
    schema: pa.Schema | None = None
    """The types of the columns. None if all are text."""
    group_rows: Sequence[int] = ()
    """The most rows in each of the groups that can be read alone."""
    groups: range | None = None
    """Those of the groups that are read, if not all."""
    line = next_line = 0
    """In a text file, the number of the first line that is read, and afterwards that of the next."""
    n_stated_rows: int | None = None
    """How many rows the header or footer says that there are, so that too many can be refused unread."""
    value_unit: str | None = None
    """That of a matrix's distances, if its format has one."""
    skipped_weight = 0.0
    """Of the rows that `in_place` counts as skipped."""
    _limit: tuple[int, str, str, str] | None = None
    """The arguments of `check_count` for the number of rows."""
    _only_batch: Batch | None = None
    """All rows of a small file that had nothing to remark on, so that it is parsed once."""

    def __init__(self, file: File, options: ReadOptions, remarks: Remarks) -> None:
        """`remarks` takes what is said on opening the table and on choosing its columns."""
        self.file, self.name, self.options, self.remarks = file, file.name, options, remarks
        self._profiles: dict[str, ColumnProfile] = {}
        self._open()

    @classmethod
    def recognizes(cls, file: File) -> bool:
        """Whether the file is of this format. The content counts for more than the name."""
        return False

    @abstractmethod
    def _open(self) -> None: ...

    @abstractmethod
    def read(self, wanted: Wanted | None, remarks: Remarks) -> Iterator[Batch]:
        """All data rows, in batches of bounded size. `wanted` must not change which rows these are."""

    def sibling(self, file: File, remarks: Remarks) -> "TableFile | None":
        """Another file, opened without guessing anew, if a glance shows that it is laid out like this one."""
        return None

    def remark_on_total(self, n_rows: int, weight: float) -> None:  # noqa: B027
        """Say what the user should know of all the inputs, of which this is the first, once they are read."""

    def in_place(self) -> tuple[Points, int] | None:
        """The declared coordinates and the count of skipped rows, if the engine can read the file."""
        return None

    def shapes(self) -> Iterator[ShapeBatch] | None:
        """The geometries themselves, if the format has them apart from its columns."""
        return None

    def only(self, groups: range) -> Self:
        """The same table with some of its groups of rows, which keep their places."""
        table = copy(self)
        table.groups, table._only_batch = groups, None
        return table

    def unread(self, remarks: Remarks) -> Self:
        """A copy that has yet to read its head, which may be megabytes."""
        table = copy(self)
        table.remarks, table._profiles, table._only_batch = remarks, {}, None
        vars(table).pop("head", None)
        return table

    def batches(self, wanted: Wanted | None = None, remarks: Remarks | None = None) -> Iterator[Batch]:
        """The rows. A reading without `remarks` says nothing of them, as another reading will."""
        n_rows, remarks = 0, Remarks() if remarks is None else remarks
        with reading(self.name, self.kind):
            for batch in [self._only_batch] if self._only_batch else self.read(wanted, remarks):
                n_rows += len(batch)
                if self._limit:
                    check_count(n_rows, *self._limit)
                if len(self.checked(batch)):
                    yield batch

    def checked(self, batch: Batch) -> Batch:
        """Raise a batch's first fault, unless bad rows are to be skipped."""
        if batch.faults and not self.options.skip_bad:
            raise batch.faults[min(batch.faults)]
        return batch

    def limit_rows(self, most: int, things: str, advice: str = "") -> None:
        """Refuse more rows than these: at once if the header or footer shows them, and else as they come."""
        self._limit = most, self.name, things, advice
        check_count(self.n_stated_rows or 0, *self._limit)

    def require_rows(self) -> None:
        if not len(self.head):
            raise InputError(f"{self.name} has no data rows.", parameter=self.options.role)

    @cached_property
    def head(self) -> Batch:
        """The first batch, from which the columns are chosen. It has no rows if the table has none."""
        batches = self.batches(None, remarks := Remarks())
        head = next(batches, Batch({}, np.empty(0, np.int64)))
        small = not self.file.is_folder and (self.file.version()[0] or _SMALL_BYTES) < _SMALL_BYTES
        if small and len(head) and next(batches, None) is None and not remarks:
            self._only_batch = head
        return head

    def __getitem__(self, name: str) -> ColumnProfile:
        if name not in self._profiles:
            self._profiles[name] = ColumnProfile(self.head.column(name), name, len(self.names))
        return self._profiles[name]

    @property
    def origin(self) -> tuple[str, str | None]:
        """The file's location, and which of its sheets or layers this is."""
        return self.file.location, self.file.layer

    @property
    def is_array(self) -> bool:
        """Whether it holds nothing but points, as an array, a raster and a point store do."""
        return self.assignments == "none"

    @property
    def has_coordinates(self) -> bool:
        """Whether some columns are declared, or plainly named, as coordinates."""
        return bool(self.named and self.declared and self.declared.columns) or names_coordinates(self.names)

    def find(self, name: str) -> str | None:
        """The column of this name, or else the only one that differs from it in case, accents or spacing."""
        if name in self.names:
            return name
        for key in (lambda text: text.strip().casefold(), folded):
            if len(same := [other for other in self.names if key(other) == key(name)]) == 1:
                return same[0]
        return None

    def require(self, name: str, parameter: str) -> str:
        """The column that the user means by a name, or by a number from 1."""
        if (found := self.find(name)) is not None:
            return found
        if not name.strip().isdecimal():
            raise InputError(f"{option(parameter)}: {self.lacks(name)}", parameter=parameter)
        if not 1 <= int(name) <= len(self.names):
            numbers = f"the columns of {self.name} are numbered from 1 to {len(self.names)}"
            raise InputError(f"{option(parameter, name)}: {numbers}.", parameter=parameter)
        return self.names[int(name) - 1]

    def lacks(self, name: str) -> str:
        """The message for a column that is not there."""
        keys, asked = {folded(other): other for other in reversed(self.names)}, folded(name)
        near = difflib.get_close_matches(asked, keys, 3, 0.6)
        near += [key for key in keys if key.startswith(asked) or (axis_of(name) or 0) == axis_of(keys[key])]
        guesses = " or ".join(shown(keys[key]) for key in list(dict.fromkeys(near))[:3])
        question = f" Did you mean {guesses}?" if guesses else ""
        return f"{self.name} has no column {shown(name)}.{question} Its columns are {listed(self.names, 30)}."

    def counterpart(self, column: str, first: "TableFile") -> str | None:
        """What a column of `first` is called here: by its name, or without names by its position."""
        if self.named:
            return self.find(column)
        return self.names[first.names.index(column)] if len(self.names) == len(first.names) else None

    def cells_of(self, column: str, first: "TableFile") -> Iterator[pa.Array]:
        """The cells under what `first` calls `column`, in batches. They are null if this table lacks it."""
        own = self.counterpart(column, first)
        for batch in self.batches(Wanted([own or self.names[0]])):
            yield batch.column(own) if own else pa.nulls(len(batch))

    def place(self, number: int, column: str | None = None) -> str:
        return f"{self.name}, {self.unit} {number}" + (f", column {shown(column)}" if column else "")

    def cell(self, batch: Batch, row: int, column: str) -> str:
        """A cell's place and its text, as a message about it begins."""
        text = spelled(batch.column(column).slice(row, 1))[0].as_py()
        return f"{self.place(batch.places[row], column)}: {shown(text)}"

    def require_calculated(self, batch: Batch, columns: Iterable[str], rows: Mask | bool = True) -> None:
        """Refuse to take the placeholder of a formula for its value, in the columns and rows in use."""
        for column in filter(batch.uncalculated.__contains__, columns):
            if (found := batch.uncalculated[column] & rows).any():
                raise InputError(
                    f"{self.place(batch.places[found.argmax()], column)}, is a formula that was never "
                    "calculated. Open the workbook and save it, so that its values are stored."
                )

    def report(self, remarks: Remarks, finding: Finding, places: Sequence[int] | Indices) -> None:
        remarks.count(finding, len(places), self.name, self.unit, places)

    def report_shapes(self, remarks: Remarks, spots: Spots, places: Indices) -> None:
        self.report(remarks, EXTENDED, places[spots.extended])
        self.report(remarks, REPAIRED, places[spots.repaired])

    def shape_faults(self, spots: Spots, places: Indices) -> dict[int, InputError]:
        fault = "has a geometry that cannot be read, or with a coordinate that is no finite number."
        return {place: InputError(f"{self.place(place)}, {fault}") for place in places[spots.bad].tolist()}

    def known_system(self, name: object) -> str | None:
        """The reference system that the file names. One that PROJ does not know is no reason to refuse it."""
        try:
            return system_named(name)
        except InputError:
            self.remarks.warn(
                f"{self.name} is in {shown(str(name))}, which is no known reference system. "
                f"{option('crs')} gives one."
            )
            return None

    def _name_columns(self, headings: Sequence[str]) -> None:
        self.names = distinct_names(headings, self.name)
        counts = Counter(map(str.strip, headings))
        self.repeated_names = [name for name, count in counts.items() if name and count > 1]

    def _open_as_array(self, width: int) -> None:
        """Every column is a coordinate, and every place must have a number."""
        self.names = list(map(unnamed, range(width)))
        self.declared = DeclaredPoints(self.names, None)
        self.named, self.allows_gaps, self.assignments = False, False, "none"


class TableView(TableFile):
    """A table with other rows or columns than its file has. It is written back in the format of that."""

    def __init__(self, table: TableFile, names: list[str], added: Mapping[str, pa.DataType] = {}) -> None:
        shared = "name", "kind", "unit", "named", "declared", "keys", "assignments", "metadata"
        super().__init__(table.file, table.options, table.remarks)
        vars(self).update({name: getattr(table, name) for name in (*shared, "has_dialect", "delimiter")})
        self.table, self.names = table, [*names, *added]
        kinds = [pa.string() if table.schema is None else table.schema.field(name).type for name in names]
        self.schema = pa.schema([*zip(names, kinds, strict=True), *added.items()])

    def _open(self) -> None:
        """The table is open already."""

    @property
    def origin(self) -> tuple[str, str | None]:
        return self.table.origin


def unnamed(index: int) -> str:
    return f"column_{index + 1}"


def distinct_names(cells: Iterable[str], place: str) -> list[str]:
    """Trim names, name the blank ones by position, and number the repeats."""
    given = [unicodedata.normalize("NFC", cell.strip("\ufeff\0").strip()) for cell in cells]
    check_width(len(given), place)
    reserved, names, repeats = set(given), dict[str, None](), dict[str, int]()
    for index, cell in enumerate(given):
        name = base = cell or unnamed(index)
        while name in names or (name != cell and name in reserved):
            repeats[base] = repeats.get(base, 1) + 1
            name = f"{base}_{repeats[base]}"
        names[name] = None
    return list(names)
