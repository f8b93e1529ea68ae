"""Arrays on disk, as NumPy's .npy or as Zarr.

Either may be a bare array. A .npy file may also hold records, and Zarr a point store or a group of
one-dimensional variables, as xarray writes it.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ..._blocks import block_rows
from ..._engine.inputs import as_points
from ..._engine.locations import any_chunk_grid, is_url, zarr_store
from ..._engine.points import Points
from ..._engine.scan import absence_notice
from ..._engine.sources import Rows
from ..._engine.store import parse_info
from ..._errors import InputError
from ...gauges._descriptions import restore_metric
from ..arrow_arrays import column_of, from_numpy, text_array
from ..files import File
from ..folders import ZARR_MARKS
from ..inference.vocabulary import axis_of, geographic_pairs, names_coordinates
from ..limits import LINE_BYTES, check_count, check_width
from ..remarks import Remarks, listed, reading
from ..table import Batch, DeclaredPoints, TableFile, Wanted

_MAGIC = b"\x93NUMPY"


class Npy(TableFile):
    kind = "a NumPy array"
    suffixes = (".npy",)
    unit = "index"

    @classmethod
    def recognizes(cls, file: File) -> bool:
        return file.start.startswith(_MAGIC)

    def _open(self) -> None:
        with self.file.unpacked() as stream:
            npy = np.lib.format
            is_first = npy.read_magic(stream) == (1, 0)
            read_header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
            shape, self._by_column, self._dtype = read_header(stream)
            self._offset = stream.tell()
        records = self._dtype.names
        if self._dtype.hasobject or (not records and self._dtype.kind not in "biuf"):
            raise InputError(f"{self.name} must hold real numbers, but has type {self._dtype}.")
        check_count(self._dtype.itemsize, LINE_BYTES, self.name, "bytes in a row")
        self._width = _width(self.name, shape, 1 if records else 2)
        self._n_rows = self.n_stated_rows = shape[0]
        if records:
            self._name_columns(records)
        else:
            self._open_as_array(self._width)

    def in_place(self) -> tuple[Points, int] | None:
        if is_url(self.file.location):
            return None
        with reading(self.name, self.kind), self.file.raw() as stream:
            if stream.read(len(_MAGIC)) != _MAGIC:
                return None
            if stream.seek(0, 2) < self._offset + self._n_rows * self._width * self._dtype.itemsize:
                raise self._cut_short()
            array = np.load(self.file.location, mmap_mode="r")
        points = as_points(array.reshape(self._n_rows, 1) if array.ndim == 1 else array)
        points.lazy = True
        return points, 0

    def read(self, wanted: Wanted | None, remarks: Remarks) -> Iterator[Batch]:
        step = max(1, min(block_rows(self._width), 2 * LINE_BYTES // max(1, self._dtype.itemsize)))
        with self.file.unpacked() as stream:
            stream.read(self._offset)
            for start in range(0, self._n_rows, step):
                size = min(step, self._n_rows - start)
                if self._dtype.names:
                    rows = self._values(stream, size)
                    cells = [column_of(rows[name]) for name in self._dtype.names]
                elif self._by_column:
                    places = range(start, self._width * self._n_rows, self._n_rows)
                    cells = [from_numpy(self._values(stream, size, place).astype(float)) for place in places]
                else:
                    rows = self._values(stream, size * self._width).reshape(size, -1)
                    cells = list(map(from_numpy, rows.T.astype(float)))
                yield Batch(dict(zip(self.names, cells, strict=True)), np.arange(start, start + size))

    def _values(self, stream: IO[bytes], count: int, position: int | None = None) -> NDArray[Any]:
        if position is not None:
            stream.seek(self._offset + position * self._dtype.itemsize)
        data = stream.read(count * self._dtype.itemsize)
        if len(data) < count * self._dtype.itemsize:
            raise self._cut_short()
        return np.frombuffer(data, self._dtype)

    def _cut_short(self) -> InputError:
        return InputError(f"{self.name} is cut short: it should hold {self._n_rows:,} rows.")


class Zarr(TableFile):
    kind = "Zarr"
    unit = "index"

    @classmethod
    def recognizes(cls, file: File) -> bool:
        return file.is_folder or not set(ZARR_MARKS).isdisjoint(file.members)

    def _open(self) -> None:
        import zarr

        file = self.file
        with any_chunk_grid():
            self._node: Any = zarr.open(store=zarr_store(file.location, read_only=True), mode="r")
        self._variables: dict[str, Any] = {}
        self._n_skipped = 0
        if isinstance(self._node, zarr.Array):
            self._take_array(self._node)
            return
        if (info := parse_info(dict(self._node.attrs), file.name)) is None:
            with any_chunk_grid():
                self._take_group(dict(sorted(self._node.arrays())))
            return
        said, amounts = info.attributes, (info.weight_column, info.load_column)
        self.names = list(dict.fromkeys([*info.columns, *filter(None, amounts), *info.key_columns.values()]))
        geographic = said.get("geographic", list(map(axis_of, info.columns)) == ["lat", "lon"])
        metric, crs = said.get("metric") and restore_metric(said["metric"]), said.get("crs")
        self.declared = DeclaredPoints(info.columns, geographic, *amounts, metric, crs, keys=info.key_columns)
        self.assignments, self._n_skipped = "none", info.n_skipped
        self.skipped_weight = info.skipped_weight

    def _take_array(self, array: Any) -> None:
        self._open_as_array(_width(self.name, array.shape, 2))
        self._node, self._variables = array, {self.names[0]: array} if array.ndim == 1 else {}

    def _take_group(self, arrays: dict[str, Any]) -> None:
        along: dict[tuple[Any, ...], dict[str, Any]] = defaultdict(dict)
        for name, array in arrays.items():
            if array.ndim == 1:
                along[_dimensions(array), array.shape][name] = array
        grids = [name for name, array in arrays.items() if array.ndim > 1]
        variables = max(
            along.values(), key=lambda found: (bool(geographic_pairs(list(found))), len(found)), default={}
        )
        if geographic_pairs(list(arrays)) and not geographic_pairs(list(variables)):
            raise InputError(
                f"{self.name} is a grid, not a list of points. Flatten it first, as with xarray's "
                "Dataset.stack."
            )
        if len(grids) == 1 and not names_coordinates(list(variables)) and len(variables) < 2:
            self.remarks.note(
                f"The array {grids[0]!r} of {self.name} was read. Its arrays: {listed(list(arrays))}."
            )
            self._take_array(arrays[grids[0]])
        elif variables and (not grids or names_coordinates(list(variables))):
            self._variables, self.names = variables, list(variables)
            if others := [name for name in arrays if name not in variables]:
                self.remarks.note(f"Not read from {self.name}, being of another shape: {listed(others)}.")
        else:
            raise InputError(
                f"{self.name} is a Zarr group. Name the one array to read, as in {self.name}/NAME; "
                f"it has {listed(list(arrays)) or 'none'}."
            )

    def in_place(self) -> tuple[Points, int] | None:
        return None if self._variables else (as_points(self._node), self._n_skipped)

    def read(self, wanted: Wanted | None, remarks: Remarks) -> Iterator[Batch]:
        if self._variables:
            return self._read_variables(wanted)
        return self._read_store(self.declared) if self.named and self.declared else self._read_array(remarks)

    def _read_store(self, declared: DeclaredPoints) -> Iterator[Batch]:
        stored = as_points(self._node)
        for block in stored.blocks():
            blank = False if block.skipped is None else block.skipped[:, None]
            columns = dict(zip(declared.columns, np.where(blank, np.nan, block.points).T, strict=True))
            amounts = (declared.weight, block.weights), (declared.load, block.loads)
            columns |= {name: values for name, values in amounts if name is not None}
            cells = {name: from_numpy(values) for name, values in columns.items()}
            for role, name in declared.keys.items():
                codes, rows = np.unique(block.keys[role], return_inverse=True)
                texts = [stored.key_texts[role].get(code, "") for code in codes.tolist()]
                cells.setdefault(name, text_array(texts).take(rows))
            yield Batch(cells, block.start + np.arange(len(block.points)))

    def _read_array(self, remarks: Remarks) -> Iterator[Batch]:
        """Unchecked, so that a row with a NaN can be named, or skipped."""
        from ..._engine.zarr_source import ZarrSource

        n_rows, step = self._node.shape[0], block_rows(len(self.names))
        read = ZarrSource(self._node).open(Rows(0, n_rows), [])
        for start in range(0, n_rows, step):
            stop = min(n_rows, start + step)
            columns = map(from_numpy, read(start, stop).astype(np.float64).T)
            yield Batch(dict(zip(self.names, columns, strict=True)), np.arange(start, stop))
        if read.n_absent:
            remarks.warn(absence_notice(self.name, read.n_absent))

    def _read_variables(self, wanted: Wanted | None) -> Iterator[Batch]:
        from ..._engine.zarr_source import ZarrSource

        arrays = {name: self._variables[name] for name in (wanted.columns if wanted else self.names)}
        n_rows, step = next(iter(arrays.values())).shape[0], block_rows(len(arrays))
        # A variable that is only copied or grouped by, such as a flag, may well be all fill value in a chunk.
        are_measured = wanted is not None and wanted.marks is not None
        readers = {
            name: ZarrSource(array, sparse=not are_measured).open(Rows(0, n_rows), [])
            for name, array in arrays.items()
            if array.dtype.kind in "iuf"
        }
        for start in range(0, n_rows, step):
            stop = min(n_rows, start + step)
            values = {name: read(start, stop) for name, read in readers.items()}
            values |= {name: array[start:stop] for name, array in arrays.items() if name not in readers}
            yield Batch({name: column_of(values[name]) for name in arrays}, np.arange(start, stop))


def _dimensions(array: Any) -> tuple[str, ...]:
    return tuple(getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS", ()))


def _width(name: str, shape: tuple[int, ...], most_dimensions: int) -> int:
    if not 1 <= len(shape) <= most_dimensions or 0 in shape:
        raise InputError(f"{name} must have a row for each point, but has shape {shape}.")
    check_width(width := (*shape, 1)[1], name)
    return width
