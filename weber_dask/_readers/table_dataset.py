"""Tables, in files or in a frame, joined in order and read as one set of points."""

import atexit
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain, islice
from typing import Any, Self

import numpy as np
import pyarrow as pa

from .._arrays import Floats, Indices
from .._crs import WGS84, is_geographic, label_of, needs_conversion
from .._engine.checks import is_dask_array, is_path
from .._engine.inputs import as_points, with_amounts
from .._engine.locations import Location
from .._engine.points import Points
from .._engine.scan import Scan
from .._engine.sources import MemorySource
from .._engine.store import StoreInfo, StoreWriter
from .._engine.tasks import workers_are_elsewhere
from .._errors import InputError, option
from .._metrics.names import describe_metric
from .._options import number
from .._progress import announce
from .assignments import AddedColumns, AssignedRows, assigned_table, assignments_heading
from .dataset import Dataset
from .files import File, InMemory
from .formats.delimited import Delimited
from .formats.frame import Frame
from .formats.raster import Raster
from .frames import SHUFFLED, reordering_of
from .inference.coordinates import cell_order, choose_layout, describe
from .inference.systems import head_of, refuse_radians
from .options import ReadOptions
from .pieces import Census, Columns, Part, Piece, PieceReader, open_if_filled
from .remarks import Remarks, listed
from .rows import PointBatch, key_text, require_scaled_rows
from .shared_reading import plan_reading, read_shared
from .table import ColumnLayout, TableFile
from .table_rows import TableRows, Texts

_MEMORY_VALUES = 1 << 19
"""A store of this many coordinates is one chunk, so it is summed in the same order as an array in memory."""


class TableDataset(Dataset):
    """The columns are chosen at once, from the head of the first file. The rows are read once, at need."""

    _may_share = True
    """Whether a point follows from its own row alone, so that workers may each read some."""

    def __init__(self, source: Any, files: Sequence[File], options: ReadOptions, remarks: Remarks) -> None:
        """`source` is the list of inputs as the user named them, or the frame."""
        self._begin(source, options, remarks)
        self._files, self._census, self._is_counted = files, Census(remarks), False
        self._read: Points | None = None
        self._here = isinstance(files[0], InMemory)
        """Whether the rows are to be read by this process, and not by workers."""
        if not self._here:
            self.inputs, self.files = tuple(map(os.fspath, source)), files
            self.paths, self.file_names = tuple(f.location for f in files), tuple(f.name for f in files)
        self.first = self._first_with_rows()
        self.declared, self.origin = self.first.declared, self.first.origin
        if options.per_km2 and not isinstance(self.first, Raster):
            raise InputError(
                f"{option('per_km2', True)} is for a raster, whose cells have an area, and {self.first.name} "
                "is none.",
                parameter="per_km2",
            )
        if self.declared and self.declared.keys:
            self.options = replace(options, **{**self.declared.keys, **options.key_columns})  # type: ignore[arg-type]
        self.layout = layout = self._choose_layout()
        if layout.geographic:
            self.layout = replace(layout, target=WGS84)
        self.columns, self.n_columns = layout.names, len(layout.names)
        self.crs = self.layout.target or layout.crs
        self.source_crs = layout.crs if self.crs != layout.crs else None
        if needs_conversion(layout.crs, self.crs):
            remarks.note(f"{self.first.name} was converted from {label_of(str(layout.crs))} to WGS 84.")
        self.cell_order = cell_order(self.first, layout)
        self.weight_column = _weight_column(layout, options)
        self.load_column = layout.load.name if layout.load else None
        self.metric = self.declared.metric if self.declared else None
        self._is_shuffled = isinstance(self.first, Frame) and self.first.is_shuffled
        self.default_assignments = "none" if self._is_shuffled else self.first.assignments
        self.is_table = self.default_assignments != "none"

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def __reduce__(self) -> tuple[Any, ...]:
        """Open files and temporary stores cannot be pickled, so the copy reads the source again."""
        opening = self.source, self._files, self.options, Remarks()
        return type(self), opening, (self.amounts, self.factor, self.crs)

    def __setstate__(self, changes: tuple[dict[str, Any], float, str | None]) -> None:
        """Do to a dataset that has just been opened what was done to another since it was opened."""
        amounts, factor, crs = changes
        changed = self.with_amounts(amounts).in_system(crs)
        vars(self).update(vars(changed if factor == 1 else changed._times(factor)))

    def reopened(self, options: ReadOptions) -> "TableDataset":
        """The same files under other options."""
        return self.carried_to(type(self)(self.source, self._files, options, Remarks()))

    def carried_to(self, other: "TableDataset") -> "TableDataset":
        """Another opening of the same rows, with what was done to this one since it was opened."""
        other.__setstate__((self.amounts, self.factor, self.crs))
        return other

    def with_amounts(self, amounts: dict[str, Any]) -> Self:
        """With the `sample_weight` and `load` in `amounts`, which have a value for every row."""
        other = self.afresh()
        for parameter, name in (("sample_weight", "weight"), ("load", "load")):
            if parameter not in amounts:
                continue
            if (field := getattr(self.layout, name)) is not None:
                raise InputError(
                    f"Cannot use {option(parameter)}: the table has its own, from the column {field.name!r}.",
                    parameter=parameter,
                )
            if self.options.scale:
                raise InputError(
                    f"{option('scale')} by a column needs {option(parameter)} to name a column too.",
                    parameter="scale",
                )
            setattr(other, f"{name}_column", name)
        other.amounts = self.amounts | amounts
        other._change(lambda points: with_amounts(points, amounts))
        return other

    @property
    def points(self) -> Points:
        if self._read is None:
            points = self._parse()
            points = points.like(replace(points.scan, factor=self.factor)) if self.factor != 1 else points
            self._read = with_amounts(points, self.amounts)
        return self._read

    def _change(self, change: Callable[[Points], Points]) -> None:
        self._read = None if self._read is None else change(self._read)

    @property
    def skipped_weight(self) -> float:
        weight, given = self._counted().skipped_weight, self.amounts.get("sample_weight")
        if weight and given is not None and not is_path(given) and not is_dask_array(given):
            blocks = self.points.like(self.points.scan, ledger=None).blocks()
            rows = [own.start + np.flatnonzero(own.skipped) for own in blocks if own.skipped is not None]
            weights = np.broadcast_to(np.asarray(given, float), self.n_rows)
            weight = float(np.nansum(weights[np.concatenate(rows)]))
        return weight * self.factor

    @cached_property
    def name_column(self) -> str | None:
        name = None if self._is_shuffled else self.options.name
        return self.first.require(name, "name") if name else None

    def in_system(self, crs: str | None) -> Self:
        other = super().in_system(crs)
        if other is not self:
            other.layout = replace(self.layout, target=crs)
            other.source_crs = self.layout.crs if crs == WGS84 != self.layout.crs else None
            if is_geographic(crs) == is_geographic(self.crs):
                other.columns = self.columns
                other._change(lambda points: points.like(replace(points.scan, columns=self.columns)))
        return other

    def _scaled_by_column(self, scale: Mapping[str, Mapping[Any, float]]) -> Dataset:
        joined = {column: dict(factors) for column, factors in (self.options.scale or {}).items()}
        for column, factors in scale.items():
            if not isinstance(factors, Mapping):
                raise InputError(
                    f"{option('scale')} must give a factor for some values of {column!r}, not {factors!r}.",
                    parameter="scale",
                )
            own = joined.setdefault(self.first.require(column, "scale"), {})
            for value, factor in factors.items():
                own[key_text(value)] = own.get(key_text(value), 1.0) * number("scale", factor)
        return self.reopened(replace(self.options, scale=joined))

    def coordinates(self) -> Iterator[Floats]:
        for table in self.tables():
            for _, rows in self._reader.rows_of(table, Remarks()).read():
                yield rows.points[~rows.skipped]

    def ingest(self, url: Location, *, chunk_rows: int | None = None) -> StoreInfo:
        if self.amounts or self.factor != 1:
            raise InputError("A point store takes its weights and loads from columns, as they stand.")
        self._start_census()
        writer = self._store_writer(url, chunk_rows)
        # Arrow parses text on this machine's threads anyway, and one stream spares a copy of the points.
        is_local_text = isinstance(self.first, Delimited) and not workers_are_elsewhere()
        if is_local_text or (scan := self._read_shared()) is None:
            return self._write(self._rows(), writer)
        return self._write(replace(scan, roles=tuple(self.options.key_columns)), writer)

    def table_rows(self) -> TableRows:
        """The rows, to be read again. They have their own copy of `points`, so that counts as no pass."""
        points, first = self.points.like(self.points.scan, ledger=None), self.first
        # A table that is read in place has had no census, and is one part.
        parts = self._census.parts or [
            Part(
                Piece(first.file, first.file.version()),
                0,
                self.n_rows,
                Columns(first.names, first.schema, {}),
            )
        ]
        return TableRows(self._reader, parts, points, self.bad_rows, self._here)

    def assigned_rows(self, added: AddedColumns) -> AssignedRows:
        if not self.is_table:
            return super().assigned_rows(added)
        rows = self.table_rows()
        return assigned_table(rows, assignments_heading(rows, added), added)

    def names_of(self, rows: Indices) -> Texts:
        assert self.name_column is not None
        return self.table_rows().look_up(self.name_column, rows)

    def cells_of(self, name: str, parameter: str = "by") -> Iterator[pa.Array]:
        name = self.first.require(name, parameter)
        self._require_fixed_order()
        for table in self.tables():
            yield from table.cells_of(name, self.first)

    def tables(self) -> Iterator[TableFile]:
        """Those of the files that have rows."""
        return filter(None, (self._reader.open(file, Remarks()) for file in self._files))

    def has_table(self, table: TableFile) -> bool:
        """Whether a table in another role is one of the demand's own."""
        if isinstance(table.file, InMemory):
            theirs = table.file.value
            is_alike = type(theirs) is type(self.source) and hasattr(theirs, "equals")
            return theirs is self.source or (is_alike and theirs.equals(self.source))
        others = islice(self._files, 1, None)
        return table.origin == self.origin or table.origin in ((own.location, own.layer) for own in others)

    def _choose_layout(self) -> ColumnLayout:
        layout = choose_layout(self.first, self.options)
        if layout.geographic and self.declared is None and self.options.crs is None:
            refuse_radians(head_of(self.first, layout), layout.names, self.first.name)
        describe(self.first, layout, self.options)
        return layout

    def _first_with_rows(self) -> TableFile:
        for file in self._files:
            if table := open_if_filled(file, self.options, self._remarks):
                return table
        names = [file.name for file in self._files]
        what = names[0] if len(names) == 1 else f"Each of {listed(names, 3)}"
        empty = all(file.version()[0] == 0 for file in self._files)
        raise InputError(f"{what} {'is empty' if empty else 'has no data rows'}.")

    @property
    def _reader(self) -> PieceReader:
        return PieceReader(self.first, self.layout, self.options)

    def _counted(self) -> Census:
        if not self._is_counted:
            self.points  # noqa: B018 Reading the rows fills the census.
        return self._census

    def _parse(self) -> Points:
        """The points. Those of files are lazy, so their labels are computed only if they are asked for."""
        return self._in_place() or self._parse_rows()

    def _parse_rows(self) -> Points:
        self._require_fixed_order()
        frame = self.first if isinstance(self.first, Frame) else None
        is_eager, roles = frame is not None and not frame.is_lazy, tuple(self.options.key_columns)
        self._start_census()
        scan = self._read_shared() or self._keep(self._rows(), in_memory=is_eager)
        if frame is not None and frame.is_lazy:
            # Labels are chunked like the frame. A writable source would be copied, and lose that.
            scan.points.partitions, scan.points.writable = frame.partitions, False
        return Points(
            replace(scan, columns=self.columns, roles=roles),
            lazy=not is_eager,
            crs=self.crs,
            shuffled=reordering_of(self.source),
            key_texts={role: self._census.key_texts[role] for role in roles},
        )

    def _keep(self, batches: Iterator[PointBatch], *, in_memory: bool) -> Scan:
        """Keep the points for the passes: in memory if they are few, and else in a point store."""
        held, size = [], 0
        for rows in batches:
            held.append(rows)
            if (size := size + rows.points.size) > _MEMORY_VALUES and not in_memory:
                store = self.scratch or temporary_store()
                self._write(chain(held, batches), self._store_writer(store))
                return as_points(store).scan
        return _in_memory(held)

    def _write(self, points: Iterable[PointBatch] | Scan, writer: StoreWriter) -> StoreInfo:
        """Write batches as they come, or have the workers write the points that they have read."""
        census = self._census

        def add_census() -> None:
            writer.key_texts = {role: sorted(census.key_texts[role].values()) for role in writer.key_columns}
            writer.skipped_weight = census.skipped_weight

        if isinstance(points, Scan):
            announce("Writing the point store")
            add_census()
            writer.copy(census.n_rows, census.n_skipped, Points(points, lazy=True).reduce)
            return writer.info
        with writer:
            for rows in points:
                writer.append(rows.points, rows.weights, rows.skipped, rows.loads, rows.keys)
            add_census()
        return writer.info

    def _read_shared(self) -> Scan | None:
        if not self._may_share or not (plan := plan_reading(self._reader, self._files, self._remarks)):
            return None
        scan = read_shared(self._reader, plan, os.fspath(self.scratch or temporary_store()), self._census)
        self._close_census()
        self.was_shared, self._here = True, plan.here
        return scan

    def _require_fixed_order(self) -> None:
        if self._is_shuffled:
            raise InputError(f"{SHUFFLED} Use df = df.persist() first.", parameter="X")

    def _in_place(self) -> Points | None:
        """The points as the input itself holds them, if no row needs the reader."""
        first, declared, layout, keys = self.first, self.declared, self.layout, self.options.key_columns
        if len(self._files) > 1 or needs_conversion(layout.crs, self.crs) or self.options.scale:
            return None
        if isinstance(first, Frame) and first.is_lazy:
            points = None if keys else first.lazy_points(layout)
            return points and points.like(points.scan, crs=self.crs)
        amounts = [field and field.name for field in (layout.weight, layout.load)]
        if declared is None or [declared.weight, declared.load, declared.keys] != [*amounts, keys]:
            return None
        if self.options.skip_bad and not first.named:  # Only a copy of a bare array can mark its rows.
            return None
        if not set(layout.names) <= set(declared.columns) or (found := first.in_place()) is None:
            return None
        points, n_skipped = found
        self._census = Census(n_skipped=n_skipped, skipped_weight=first.skipped_weight)
        if n_skipped and self.options.strict:
            raise InputError(
                f"{first.name} has {n_skipped:,} skipped rows, which {option('strict', True)} refuses.",
                parameter="strict",
            )
        indices = {name: index for index, name in enumerate(declared.columns)}
        order = [indices[name] for name in layout.names]
        return points if order == list(range(points.n_columns)) else points.select(order)

    def _rows(self) -> Iterator[PointBatch]:
        for file in self._files:
            yield from self._reader.read(Piece(file, file.version()), self._census)
        self._close_census()

    def _start_census(self) -> None:
        announce(f"Reading {self.first.name if len(self._files) == 1 else f'{len(self._files):,} files'}")
        self._census = Census(self._remarks)

    def _close_census(self) -> None:
        census = self._census
        census.bad_rows.require_minority(census.n_rows, finished=True)
        self.first.remark_on_total(census.n_rows, census.weight)
        if census.n_skipped == census.n_rows:
            raise InputError(
                f"No row of {self.first.name} has a number in each of {listed(self.layout.columns)}."
                + self.first.advice_if_empty
            )
        require_scaled_rows(self.options, census.key_texts)
        self._is_counted = True

    @property
    def _stored_columns(self) -> tuple[str, ...]:
        return self.map_columns

    def _store_writer(self, url: Location, chunk_rows: int | None = None) -> StoreWriter:
        attributes: dict[str, object] = {"geographic": is_geographic(self.crs)}
        if self.crs is not None:
            attributes["crs"] = self.crs
        if self.declared and self.declared.metric:
            attributes["metric"] = describe_metric(self.declared.metric)
        if self.options.skip_bad:
            attributes["skip_bad"] = True
        layout, asked = self.layout, self.options.key_columns
        weight = _weight_column(layout, self.options)
        keys = {role: self.first.require(column, role) for role, column in asked.items()}
        load = layout.load.name if layout.load else None
        return StoreWriter(url, self._stored_columns, weight, attributes, chunk_rows, load, keys)


def _weight_column(layout: ColumnLayout, options: ReadOptions) -> str | None:
    """Factors on some rows make weights where the table has none."""
    if layout.weight:
        return layout.weight.name
    return "weight" if options.scale else None


def _in_memory(held: Sequence[PointBatch]) -> Scan:
    """The arrays of a point store, without the store."""
    skipped = np.concatenate([rows.skipped for rows in held])

    def source(name: str, blank: Any) -> MemorySource | None:
        if getattr(held[0], name) is None:
            return None
        values = np.ascontiguousarray(np.concatenate([getattr(rows, name) for rows in held]))
        values[skipped] = blank
        return MemorySource(values)

    points = source("points", np.nan)
    assert points is not None
    return Scan(
        points, source("weights", 0), MemorySource(skipped), loads=source("loads", 0), keys=source("keys", 0)
    )


def temporary_store() -> str:
    folder = tempfile.mkdtemp(prefix="weber-dask-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return f"{folder}/points.zarr"
