"""Rows without coordinates, located from a table of postcodes or towns."""

from collections.abc import Iterator, Sequence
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
from .arrow_arrays import as_text, from_numpy, text_array
from .fields import DecimalMarks, FieldReader
from .files import File, InMemory, find_files
from .formats import SUFFIXES, open_table
from .inference.columns import Kind, Profile
from .inference.coordinates import choose_layout
from .inference.systems import axis_names, with_origin_judged
from .inference.vocabulary import folded, kind_of_place, names_coordinates, names_label, words
from .numbers import is_empty
from .options import ReadOptions
from .remarks import Finding, Remarks, listed, shown
from .rows import RowReader
from .spreadsheet import free_name
from .table import Batch, DeclaredPoints, TableFile, TableView, Wanted

_WIDEST_DEGREES = 0.6
"""Places with one name that lie closer together, such as the postcodes of a town, count as one."""
_REGIONS = ("country", "state", "county")


class Gazetteer:
    """A table of places, held in memory. Case, accents, spaces and leading zeros do not count."""

    def __init__(self, file: File, options: ReadOptions) -> None:
        table = open_table(file, options, remarks := Remarks())
        limits.check_count(table.n_stated_rows or 0, limits.PLACES, table.name, "places")
        if not len(table.head):
            raise InputError(f"{table.name} has no data rows.", parameter="places")
        if not (table.declared or names_coordinates(table.names) or not table.named):
            raise InputError(
                f"{table.name} has no coordinates among {listed(table.names)}.", parameter="places"
            )
        profile, self.name = Profile(table), table.name
        layout = with_origin_judged(profile, choose_layout(profile, options, remarks))
        layout = replace(
            layout, coordinates=layout.coordinates[:2], target=WGS84 if layout.geographic else None
        )
        self.crs = layout.target or layout.crs
        self.columns = _text_columns(profile, layout.columns)
        parts, points = [], []
        for batch, rows in RowReader(table, layout, options, remarks, of_demand=False).read(all_columns=True):
            batch = batch.keep(~rows.skipped)
            parts.append(pa.table({name: _plain(batch.column(name)) for name in self.columns}))
            points.append(rows.points[~rows.skipped])
            limits.check_count(sum(map(len, points)), limits.PLACES, table.name, "places")
        self._texts, self._points = pa.concat_tables(parts), np.concatenate(points)
        self._indexes: dict[tuple[str, ...], dict[tuple[str, ...], Floats]] = {}

    def distinct(self, column: str) -> pa.Array:
        return self._texts[column].unique()

    def find(self, texts: dict[str, str]) -> Floats | None:
        """The place that has these texts in these columns, unless there is none or several far apart."""
        if (columns := tuple(texts)) not in self._indexes:
            self._indexes[columns] = self._index(columns)
        return self._indexes[columns].get(tuple(texts.values()))

    def _index(self, columns: tuple[str, ...]) -> dict[tuple[str, ...], Floats]:
        keys = [f"key {number}" for number in range(len(columns))]
        table = pa.table([*self._texts.select(columns).columns, *self._points.T], names=[*keys, "a", "b"])
        figures = [(axis, figure) for figure in ("min", "max", "mean") for axis in "ab"]
        groups = table.group_by(keys, use_threads=False).aggregate(figures)
        values = np.column_stack([groups[f"{axis}_{figure}"] for axis, figure in figures])
        widest = _WIDEST_DEGREES if is_geographic(self.crs) else 0.02 * np.ptp(self._points, axis=0).max()
        is_one = (values[:, 2:4] - values[:, :2]).max(axis=1) <= widest
        names = zip(*(groups[key].to_pylist() for key in keys), strict=True)
        return {name: place for name, place, kept in zip(names, values[:, 4:], is_one, strict=True) if kept}


_last: list[tuple[Any, Gazetteer]] = []


def _gazetteer(file: File, options: ReadOptions) -> Gazetteer:
    """The last one is kept, since it serves every file of a run."""
    # A frame may have been changed, so it counts as the same only within one set of options.
    key = id(file) if isinstance(file, InMemory) else file.version(), file, options
    kept = [own for known, own in _last if known == key]
    _last[:] = [(key, kept[0] if kept else Gazetteer(file, options))]
    return _last[0][1]


def open_located(file: File, options: ReadOptions, remarks: Remarks) -> TableFile:
    """A table, with coordinates from any table of places for the rows that lack them.

    A site table that lacks none stays as it is.
    """
    table = open_table(file, options, remarks)
    if options.places is None or not len(table.head):
        return table
    files = find_files(options.places, SUFFIXES, Remarks())
    if len(files) != 1:
        raise InputError(
            f"{option('places')} must be one table, not {len(files):,} files.", parameter="places"
        )
    own = ReadOptions(
        role="places",
        decimal=options.decimal,
        crs=options.crs,
        demand_part=table.origin if options.role == "demand" else options.demand_part,
    )
    view = Located(table, _gazetteer(files[0], own), options, remarks)
    if options.role != "demand" and not (view.joined and view.has_gaps):
        return table
    if not view.joined:
        raise InputError(
            f"No column joins {table.name} to {view.gazetteer.name}, whose places are known by "
            f"{listed(view.gazetteer.columns) or 'nothing'}. Give a column in each the same heading, and "
            "the same texts.",
            parameter="places",
        )
    return view


class Located(TableView):
    """Adds two coordinates, each row's own or else those of its place, and a column that says which."""

    def __init__(
        self, table: TableFile, gazetteer: Gazetteer, options: ReadOptions, remarks: Remarks
    ) -> None:
        *self._axes, self._how = (
            free_name(name, table.names) for name in (*axis_names(gazetteer.crs), "located_by")
        )
        super().__init__(
            table, table.names, {**dict.fromkeys(self._axes, pa.float64()), self._how: pa.string()}
        )
        self.gazetteer, self._options, profile = gazetteer, options, Profile(table)
        self.declared = DeclaredPoints(self._axes, is_geographic(gazetteer.crs), crs=gazetteer.crs)
        self.advice_if_empty = f" None was found in {gazetteer.name}."
        self._layout = None
        if options.columns or (table.declared and table.named) or names_coordinates(table.names):
            layout = with_origin_judged(profile, choose_layout(profile, options, remarks))
            if (layout.crs is None) != (gazetteer.crs is None):
                known = table.name if layout.crs else gazetteer.name
                raise InputError(
                    f"Of {table.name} and {gazetteer.name}, only {known} is known to be in "
                    f"{label_of(str(layout.crs or gazetteer.crs))}. Name the other's system with "
                    f"{option('crs')}.",
                    parameter="crs",
                )
            self._layout = replace(
                layout, coordinates=layout.coordinates[:2], weight=None, load=None, target=gazetteer.crs
            )
        used = [options.weight, options.load, *(self._layout.columns if self._layout else ())]
        self.joined = _joined_columns(profile, _text_columns(profile, used), gazetteer, remarks)
        """For each column that the places are known by, the table's own. The most telling comes first."""
        self.locating = [self._how, *self.joined.values(), *(self._layout.columns if self._layout else ())]
        self.has_gaps = self._layout is None or bool(
            np.isnan(self._own_points(table.head, self._fields(Remarks()), {})).any()
        )

    def read(self, wanted: Wanted | None, remarks: Remarks) -> Iterator[Batch]:
        fields = self._fields(remarks)
        for batch in self.table.batches(None, remarks):
            faults = dict(batch.faults)
            points = self._own_points(batch, fields, faults)
            lacking = np.flatnonzero(np.isnan(points).any(axis=1))
            ways = np.full(len(batch), "coordinates", object)
            columns = [
                _plain(batch.column(name).take(from_numpy(lacking))).to_pylist()
                for name in self.joined.values()
            ]
            rows = list(zip(*columns, strict=True))
            found = {texts: self._find(texts) for texts in set(rows)}
            for row, texts in zip(lacking, rows, strict=True):
                points[row], ways[row] = found[texts]
            for way in sorted(set(ways) - {"coordinates", ""}):
                text = f"by {way} in {self.gazetteer.name}".replace("{", "{{").replace("}", "}}")
                self.report(
                    remarks, Finding("Located {rows} " + text + ".", warning=False), batch.places[ways == way]
                )
            added = dict(zip(self._axes, map(from_numpy, points.T), strict=True)) | {
                self._how: text_array(ways.tolist())
            }
            yield replace(batch, cells={**batch.cells, **added}, faults=faults)

    def _fields(self, remarks: Remarks) -> FieldReader | None:
        if self._layout is None:
            return None
        fields = FieldReader(self.table, self._layout, DecimalMarks(self.table, self._options, remarks))
        fields.wanted()  # It learns the decimal marks from the head.
        return fields

    def _own_points(self, batch: Batch, fields: FieldReader | None, faults: dict[int, InputError]) -> Floats:
        """NaN where a row has none. Coordinates that cannot be read are added to the `faults`."""
        if fields is None or self._layout is None:
            return np.full((len(batch), 2), np.nan)
        found = fields.read(batch)
        rows = np.flatnonzero(found.faulty.any(axis=0))
        for place, (column, fault) in zip(
            batch.places[rows].tolist(), fields.faults(batch, found, rows), strict=True
        ):
            faults.setdefault(place, InputError(f"{self.place(place)}, column {shown(column)}: {fault}"))
        is_stray = np.logical_and(self._layout.origin_is_stray, ~found.values.any(axis=0))
        return np.where(is_stray[:, None], np.nan, found.points)

    def _find(self, row: Sequence[str]) -> tuple[Floats, str]:
        """A row's place, and the columns that gave it. Its regions always count, as in Paris, Texas."""
        filled = {column: text for column, text in zip(self.joined, row, strict=True) if text}
        has_local = any(kind_of_place(column) not in _REGIONS for column in self.joined)
        regions = [column for column in filled if has_local and kind_of_place(column) in _REGIONS]
        local = [column for column in filled if column not in regions]
        for size in range(len(local), 0, -1):
            for columns in combinations(local, size):
                if (
                    place := self.gazetteer.find({own: filled[own] for own in (*columns, *regions)})
                ) is not None:
                    return place, and_joined([self.joined[own] for own in (*columns, *regions)])
        return np.full(2, np.nan), ""


def _text_columns(profile: Profile, used: Sequence[str | None]) -> list[str]:
    """The columns of texts, or of numbers that are codes."""
    columns = [profile[name] for name in profile.table.names[:200] if name not in used]
    is_code = {
        own.name: own.kind is Kind.NUMBER and (own.is_id or kind_of_place(own.name)) for own in columns
    }
    return [own.name for own in columns if own.kind is Kind.TEXT or is_code[own.name]]


def _joined_columns(
    profile: Profile, names: list[str], gazetteer: Gazetteer, remarks: Remarks
) -> dict[str, str]:
    """Columns join if their headings mean the same, and they have some text in common."""
    joined: dict[str, str] = {}
    for column in gazetteer.columns:
        # A list of places heads its towns with "name", where a list of customers has their own names.
        kind = kind_of_place(column) or ("town" if words(column) == ("name",) else None)
        alike = [name for name in names if kind and kind_of_place(name) == kind]
        alike += [name for name in names if folded(name) == folded(column)]
        known = gazetteer.distinct(column)
        shared = {
            name: pc.is_in(_filled(_plain(profile[name].cells).unique()), known).true_count for name in alike
        }
        if any(shared.values()):
            joined[column] = max(shared, key=shared.__getitem__)
        elif alike and kind in _REGIONS:
            remarks.warn(
                f"{shown(alike[0])} of {profile.table.name} is written otherwise than {shown(column)} of "
                f"{gazetteer.name}, so it does not help to tell places of one name apart."
            )
    # Each table numbers its own rows, so ids are alike by chance.
    joined = {
        column: name for column, name in joined.items() if not names_label(name) or kind_of_place(name)
    } or joined
    ranked = sorted(
        joined, key=lambda column: (kind_of_place(column) != "postcode", -len(gazetteer.distinct(column)))
    )
    return {column: joined[column] for column in ranked[:6]}


def _filled(texts: pa.Array) -> pa.Array:
    return texts.filter(pc.not_equal(texts, ""))


def _plain(cells: pa.Array) -> pa.Array:
    """Texts as they are compared. Spreadsheets drop a postcode's first zeros, and a ZIP+4 is in its ZIP."""
    coded = as_text(cells).dictionary_encode()
    texts = text_array(
        ["" if is_empty(text) and text.strip() != "NA" else text for text in coded.dictionary.to_pylist()]
    )
    texts = pc.replace_substring_regex(texts, r"^\s*(\d{5})-\d{4}\s*$|^(\d+)\.0$", r"\1\2")
    texts = pc.replace_substring_regex(pc.utf8_lower(pc.utf8_normalize(texts, "NFKD")), r"[^\pL\pN]", "")
    return pc.utf8_ltrim(texts, "0").take(coded.indices)
