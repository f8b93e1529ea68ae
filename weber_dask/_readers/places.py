"""Rows without coordinates, located from a table of postcodes or towns."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._arrays import Floats
from .._crs import WGS84, is_geographic, label_of
from .._errors import InputError, option
from .._phrases import and_joined
from . import limits
from .arrow_arrays import distinct_texts, from_numpy, text_array
from .fields import FieldReader
from .files import File, InMemory
from .formats import open_table, single_file
from .inference.coordinates import choose_layout
from .inference.systems import axis_names
from .inference.vocabulary import folded, kind_of_place, names_label, words
from .numbers import is_empty
from .options import ReadOptions
from .remarks import Finding, Remarks, listed, shown
from .rows import RowReader
from .spreadsheet import free_name
from .table import Batch, ColumnLayout, DeclaredPoints, TableFile, TableView, Wanted

_WIDEST_DEGREES = 0.6
"""Places with one name that lie closer together, such as the postcodes of a town, count as one."""
_REGIONS = ("country", "state", "county")
_SPELLINGS = (
    (r"^(\d{5})-\d{4}$|^(\d+)\.0$|^(?:ch|de?|at?|fr?|be?|it?|dk)-(\d{4,5})$", r"\1\2\3"),  # Postcodes.
    (r"\b(?:saint|sankt)(e?)\b", r"st\1"),
    *zip("øłđıßæ", ("o", "l", "d", "i", "ss", "ae"), strict=True),  # These have no accent to take off.
    (r"[^\pL\pN]", ""),
)
NOT_FOUND = Finding("Found no place, or several far apart, for {rows} ({places}).")
_last_gazetteer: list[tuple[Any, "Gazetteer"]] = []
"""It is kept, since it serves every file of a run."""


def located(table: TableFile) -> TableFile:
    """A table with coordinates from any `places` for the rows that lack them. Sites that lack none stay."""
    options, is_demand = table.options, table.options.role == "demand"
    if options.places is None or not len(table.head):
        return table
    demand_part = table.origin if is_demand else options.demand_part
    own = ReadOptions(role="places", decimal=options.decimal, crs=options.crs, demand_part=demand_part)
    file = single_file(options.places, "places")
    # A frame may have been changed, so it counts as the same only within one set of options.
    key = id(file) if isinstance(file, InMemory) else file.version(), file, own
    gazetteer = next((kept for known, kept in _last_gazetteer if known == key), None) or Gazetteer(file, own)
    _last_gazetteer[:] = [(key, gazetteer)]
    view = Located(table, gazetteer)
    if not is_demand and not (view.joined and view.has_gaps()):
        return table
    if not view.joined:
        raise InputError(
            f"No column joins {table.name} to {gazetteer.name}, whose places are known by "
            f"{listed(gazetteer.texts.column_names) or 'nothing'}. Give a column in each the same heading, "
            "and the same texts.",
            parameter="places",
        )
    return view


class Gazetteer:
    """A table of places, held in memory. Case, accents, spaces and leading zeros do not count."""

    def __init__(self, file: File, options: ReadOptions) -> None:
        table = open_table(file, options, Remarks())
        table.limit_rows(limits.PLACES, "places")
        table.require_rows()
        if table.named and not table.has_coordinates:
            message = f"{table.name} has no coordinates among {listed(table.names)}."
            raise InputError(message, parameter="places")
        layout = choose_layout(table, options)
        self.name, self.crs = table.name, WGS84 if layout.geographic else layout.crs
        layout = replace(layout, coordinates=layout.coordinates[:2], target=self.crs)
        columns, texts, points = _text_columns(table, layout.columns), [], []
        for batch, own in RowReader(table, layout, Remarks()).kept():
            texts.append(pa.table({name: _comparable(batch.column(name)) for name in columns}))
            points.append(own)
        self.texts, self._points = pa.concat_tables(texts), np.concatenate(points)
        self._indexes: dict[tuple[str, ...], dict[tuple[str, ...], Floats]] = {}

    def find(self, texts: dict[str, str]) -> Floats | None:
        """The place that has these texts in these columns, unless there is none or several far apart."""
        if (columns := tuple(texts)) not in self._indexes:
            self._indexes[columns] = self._index(columns)
        return self._indexes[columns].get(tuple(texts.values()))

    def _index(self, columns: tuple[str, ...]) -> dict[tuple[str, ...], Floats]:
        keys = [f"key {number}" for number in range(len(columns))]
        table = pa.table([*self.texts.select(columns).columns, *self._points.T], names=[*keys, "a", "b"])
        figures = [(axis, figure) for figure in ("min", "max", "mean") for axis in "ab"]
        groups = table.group_by(keys, use_threads=False).aggregate(figures)
        values = np.column_stack([groups[f"{axis}_{figure}"] for axis, figure in figures])
        widest = _WIDEST_DEGREES if is_geographic(self.crs) else 0.02 * np.ptp(self._points, axis=0).max()
        is_one = (values[:, 2:4] - values[:, :2]).max(axis=1) <= widest
        names = zip(*(groups[key].to_pylist() for key in keys), strict=True)
        return {name: place for name, place, kept in zip(names, values[:, 4:], is_one, strict=True) if kept}


class Located(TableView):
    """Adds two coordinates, each row's own or else those of its place, and a column that says which."""

    def __init__(self, table: TableFile, gazetteer: Gazetteer) -> None:
        *axes, how = (free_name(name, table.names) for name in (*axis_names(gazetteer.crs), "located_by"))
        super().__init__(table, table.names, {**dict.fromkeys(axes, pa.float64()), how: pa.string()})
        self._gazetteer, self._layout = gazetteer, _own_layout(table, gazetteer)
        self.declared = DeclaredPoints(axes, is_geographic(gazetteer.crs), crs=gazetteer.crs)
        self.advice_if_empty = f" None was found in {gazetteer.name}."
        used = [self.options.weight, self.options.load, *self._layout.columns]
        self.joined = _joined_columns(table, _text_columns(table, used), gazetteer)
        """For each column that the places are known by, the table's own. The most telling comes first."""
        self.locating = [how, *self.joined.values(), *self._layout.columns]

    def has_gaps(self) -> bool:
        fields = FieldReader(self.table, self._layout, Remarks())
        return bool(np.isnan(self._own_points(self.table.head, fields)[0]).any())

    def read(self, wanted: Wanted | None, remarks: Remarks) -> Iterator[Batch]:
        fields = FieldReader(self.table, self._layout, remarks)
        for batch in self.table.batches(None, remarks):
            points, faults = self._own_points(batch, fields)
            ways = np.full(len(batch), "coordinates", object)
            lacking = np.flatnonzero(np.isnan(points).any(axis=1))
            columns = (_comparable(batch.column(name).take(lacking)) for name in self.joined.values())
            rows = list(zip(*(texts.to_pylist() for texts in columns), strict=True))
            found = {texts: self._find(texts) for texts in set(rows)}
            for row, texts in zip(lacking, rows, strict=True):
                points[row], ways[row] = found[texts]
            for way in sorted(set(ways) - {"coordinates", ""}):
                text = f"by {way} in {self._gazetteer.name}.".replace("{", "{{").replace("}", "}}")
                finding = Finding("Located {rows} " + text, warning=False)
                self.report(remarks, finding, batch.places[ways == way])
            self.report(remarks, NOT_FOUND, batch.places[ways == ""])
            added = zip(self.names[-3:], [*map(from_numpy, points.T), text_array(ways.tolist())], strict=True)
            yield replace(batch, cells={**batch.cells, **dict(added)}, faults=faults | dict(batch.faults))

    def _own_points(self, batch: Batch, fields: FieldReader) -> tuple[Floats, dict[int, InputError]]:
        """NaN where a row has none; and by place, the faults of the coordinates that cannot be read."""
        if not self._layout.coordinates:
            return np.full((len(batch), 2), np.nan), {}
        found, faults = fields.read(batch), {}
        for row, fault in fields.faults(batch, found, np.flatnonzero(found.faulty.any(axis=0))):
            faults[int(batch.places[row])] = InputError(f"{self.place(batch.places[row])}, {fault}")
        return np.where(found.at_origin[:, None], np.nan, found.points), faults

    def _find(self, row: Sequence[str]) -> tuple[Floats, str]:
        """A row's place, and the columns that gave it. Its regions always count, as in Paris, Texas."""
        filled = {column: text for column, text in zip(self.joined, row, strict=True) if text}
        has_local = any(kind_of_place(column) not in _REGIONS for column in self.joined)
        regions = [column for column in filled if has_local and kind_of_place(column) in _REGIONS]
        local = [column for column in filled if column not in regions]
        for size in range(len(local), 0, -1):
            for columns in ([*some, *regions] for some in combinations(local, size)):
                if (place := self._gazetteer.find({own: filled[own] for own in columns})) is not None:
                    return place, and_joined([self.joined[own] for own in columns])
        return np.full(2, np.nan), ""


def _own_layout(table: TableFile, gazetteer: Gazetteer) -> ColumnLayout:
    """The coordinates that some rows have, in the system of the places. There may be none."""
    if not (table.options.columns or table.has_coordinates):
        return ColumnLayout((), None)
    layout = choose_layout(table, table.options)
    if (layout.crs is None) != (gazetteer.crs is None):
        known = table.name if layout.crs else gazetteer.name
        raise InputError(
            f"Of {table.name} and {gazetteer.name}, only {known} is known to be in "
            f"{label_of(str(layout.crs or gazetteer.crs))}. Name the other's system with {option('crs')}.",
            parameter="crs",
        )
    is_stray = layout.geographic or layout.origin_is_stray  # A row at (0, 0) is to be located too.
    return ColumnLayout(layout.coordinates[:2], layout.crs, target=gazetteer.crs, origin_is_stray=is_stray)


def _text_columns(table: TableFile, used: Collection[str | None]) -> list[str]:
    """The columns of texts, or of numbers that are codes."""
    columns = (table[name] for name in table.names[:200] if name not in used)
    return [c.name for c in columns if c.is_text or (c.is_number and (c.is_id or kind_of_place(c.name)))]


def _joined_columns(table: TableFile, names: list[str], gazetteer: Gazetteer) -> dict[str, str]:
    """Columns join if their headings mean the same, and they have some text in common."""
    joined: dict[str, str] = {}
    known = {column: gazetteer.texts[column].unique() for column in gazetteer.texts.column_names}
    for column, texts in known.items():
        # A list of places heads its towns with "name", where a list of customers has their own names.
        kind = kind_of_place(column) or ("town" if words(column) == ("name",) else None)
        alike = [name for name in names if kind and kind_of_place(name) == kind]
        alike += [name for name in names if folded(name) == folded(column)]
        filled = texts.filter(pc.not_equal(texts, ""))
        shared = {
            name: pc.is_in(_comparable(table[name].cells).unique(), filled).true_count for name in alike
        }
        if any(shared.values()):
            joined[column] = max(shared, key=shared.__getitem__)
        elif alike and kind in _REGIONS:
            table.remarks.warn(
                f"{shown(alike[0])} of {table.name} is written otherwise than {shown(column)} of "
                f"{gazetteer.name}, so it does not help to tell places of one name apart."
            )
    # Each table numbers its own rows, so ids are alike by chance.
    ranked = [column for column, name in joined.items() if not names_label(name) or kind_of_place(name)]
    ranked = sorted(ranked or joined, key=lambda own: (kind_of_place(own) != "postcode", -len(known[own])))
    return {column: joined[column] for column in ranked[:6]}


def _comparable(cells: pa.Array) -> pa.Array:
    """Texts as they are compared. Spreadsheets drop a postcode's first zeros."""
    distinct, rows = distinct_texts(cells)
    texts = text_array(["" if is_empty(text) and text != "NA" else text for text in distinct])
    texts = pc.utf8_lower(pc.utf8_normalize(texts, "NFKD"))
    for pattern, replacement in _SPELLINGS:
        texts = pc.replace_substring_regex(texts, pattern, replacement)
    return pc.utf8_ltrim(texts, "0").take(rows)
