"""Parquet, with the geometries of GeoParquet, of GeoArrow and of its own types."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._crs import WGS84, Conversion, convert_xy, is_geographic, needs_conversion, system_named
from ..._engine.locations import is_url
from ..._errors import InputError
from ..._geo.shapes import parse_shapes
from ..arrow_arrays import from_numpy, text_array, to_floats, to_mask, whole
from ..files import SMALL_READS, File
from ..frames import index_columns
from ..inference.vocabulary import names_coordinates
from ..remarks import Remarks, shown
from ..table import Batch, DeclaredPoints, TableFile, Wanted, distinct_names

_NESTED = ("linestring", "polygon", "multipoint", "multilinestring", "multipolygon")
"""GeoArrow's encodings of shapes as lists within lists."""
_BATCH_BYTES, _BATCH_ROWS = 8 << 20, 1 << 16
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"
_SMALL_BYTES = 1 << 20
_LOCAL_BUFFER, _REMOTE_BUFFER = 1 << 18, 4 << 20


class Parquet(TableFile):
    kind = "Parquet"
    suffixes = (".parquet", ".parq", ".pq", ".geoparquet")
    unit = "row"
    assignments = "parquet"

    @classmethod
    def recognizes(cls, file: File) -> bool:
        return file.start[:4] == b"PAR1" or (file.suffix in cls.suffixes and not file.start[:40].isascii())

    def _open(self) -> None:
        file = self.file
        with file.raw(SMALL_READS) as stream:
            if file.start.startswith(b"PAR1") and stream.read(4) != b"PAR1":
                raise InputError(f"{file.name} is Parquet inside a compressed file. Unpack it first.")
            parquet = _parquet_file(stream)
            schema, metadata = parquet.schema_arrow, parquet.metadata.metadata or {}
            typed = _typed_geometry(parquet.schema, metadata)
        groups = list(map(parquet.metadata.row_group, range(parquet.num_row_groups)))
        self.group_rows = [group.num_rows for group in groups]
        self.n_stated_rows = sum(self.group_rows)
        self._row_bytes = max((own.total_byte_size // max(1, own.num_rows) for own in groups), default=0)
        self._is_large = self._row_bytes * self.n_stated_rows > _SMALL_BYTES
        codec = groups[0].column(0).compression if groups and groups[0].num_columns else "SNAPPY"
        self.codec: str = {"UNCOMPRESSED": "NONE", "UNKNOWN": "LZ4"}.get(codec, codec)
        self._stored = list(schema.names)
        self._partitions = {key: value for key, value in file.partitions.items() if key not in self._stored}
        self.names = distinct_names([*self._stored, *self._partitions], file.name)
        geo = json.loads(metadata[b"geo"]) if b"geo" in metadata else typed
        self._nested = _nested_shapes(geo or {})
        types = [pa.binary() if field.name in self._nested else field.type for field in schema]
        types += [pa.string()] * len(self._partitions)
        self.schema: pa.Schema = pa.schema(zip(self.names, types, strict=True))
        self.folder_keys = self.names[len(self._stored) :]
        """The columns that only the names of its folders hold."""
        self.keys = {*file.partitions, *index_columns(schema)}
        if b"geo" in metadata:
            self.metadata = {b"geo": metadata[b"geo"]}
        if geo and self._nested:
            geo["columns"] |= {name: geo["columns"][name] | {"encoding": "WKB"} for name in self._nested}
            self.metadata = {b"geo": json.dumps(geo).encode()}
        self.geometry = self._geometry(geo) if geo else None
        """The column of geometries, even if columns of coordinates come before it."""
        if geo and self.geometry:
            shapes = geo["columns"][geo["primary_column"]].get("geometry_types", [])
            has_pairs = not self.options.columns and names_coordinates(self.names)
            if not (has_pairs and any("Point" not in shape for shape in shapes)):
                self.declared = self.geometry

    def _geometry(self, geo: dict[str, Any]) -> DeclaredPoints | None:
        name = geo.get("primary_column")
        if name not in self.names:
            return None
        column = geo["columns"][name]
        encoding = column.get("encoding", "WKB")
        has_others = self.options.columns or names_coordinates(self.names)
        if encoding.lower() not in ("wkb", "point") and not has_others:
            raise InputError(
                f"{self.name}, column {shown(name)}, has the encoding {shown(encoding)}, which is neither "
                "WKB nor one of GeoArrow's."
            )
        # The standard's default is WGS 84, and null means unknown.
        crs, box = self.known_system(column.get("crs", WGS84)), column.get("bbox")
        bounds = box and np.reshape(box, (2, -1))[:, :2].ravel().tolist()
        kind = column["crs"].get("type") if isinstance(column.get("crs"), dict) else None
        geographic = is_geographic(crs) if crs else kind and kind in ("GeographicCRS", "GeodeticCRS")
        return DeclaredPoints([name], geographic, crs=crs, bounds=bounds)

    def narrow_head(self, columns: Sequence[str]) -> None:
        """Read only these columns, and any geometry, for the head. A small file is better parsed whole."""
        if "head" not in vars(self) and self._is_large:
            wanted = Wanted([*columns, *(self.declared.columns if self.declared else ())])
            self.head = next(self.batches(wanted))

    def read(self, wanted: Wanted | None, remarks: Remarks) -> Iterator[Batch]:
        stored = dict(zip(self.names, self._stored, strict=False))
        can_pick = len(set(self._stored)) == len(self._stored) and not any("." in own for own in self._stored)
        if wanted and can_pick:
            stored = {name: stored[name] for name in stored if name in wanted.columns} or stored
        partitions = {
            name: pa.scalar(None, pa.string()) if text == _NULL_PARTITION else text_array([text])[0]
            for name, text in zip(self.folder_keys, self._partitions.values(), strict=True)
            if not wanted or name in wanted.columns
        }
        size = max(1, min(_BATCH_ROWS, _BATCH_BYTES // max(self._row_bytes, 8 * len(stored), 1)))
        columns = list(stored.values()) if len(stored) < len(self._stored) else None
        start = 1 + sum(self.group_rows[: self.groups.start if self.groups else 0])
        with self.file.raw(SMALL_READS) as stream:
            parquet = _parquet_file(stream, _REMOTE_BUFFER if is_url(self.file.location) else _LOCAL_BUFFER)
            groups = self.groups and list(self.groups)
            for rows in parquet.iter_batches(size, groups, columns, use_threads=self._is_large):
                rows.validate(full=True)
                cells = dict(zip(stored, rows.columns, strict=True))
                for name in self._nested.keys() & cells.keys():
                    cells[name] = _as_well_known_binary(cells[name], self._nested[name])
                cells |= {name: pa.repeat(text, len(rows)) for name, text in partitions.items()}
                yield Batch(cells, np.arange(start, start + len(rows)))
                start += len(rows)


def _parquet_file(stream: IO[bytes], buffer_size: int = _LOCAL_BUFFER) -> Any:
    import pyarrow.parquet as pq

    is_small = stream.seek(0, 2) < _SMALL_BYTES
    stream.seek(0)
    # Arrow needs the GIL for each read of a Python file, which for many small files is much of the work.
    source = pa.BufferReader(stream.read()) if is_small else stream
    # Without a buffer size, a whole column of a row group is read at once, however large.
    return pq.ParquetFile(source, pre_buffer=False, buffer_size=buffer_size, page_checksum_verification=True)


def _typed_geometry(schema: Any, metadata: Mapping[bytes, bytes]) -> dict[str, Any] | None:
    """The first column of Parquet's own type GEOMETRY or GEOGRAPHY, described as GeoParquet would."""
    for column in map(schema.column, range(len(schema))):
        if str(column.logical_type).startswith(("Geometry", "Geography")):
            crs = json.loads(column.logical_type.to_json()).get("crs") or WGS84
            scheme, _, rest = crs.partition(":") if isinstance(crs, str) else ("", "", "")
            stored = {"srid": f"EPSG:{rest}", "projjson": metadata.get(rest.encode(), b"").decode()}
            crs = stored.get(scheme, crs)
            return {"primary_column": column.path, "columns": {column.path: {"crs": crs}}}
    return None


def _nested_shapes(geo: dict[str, Any]) -> dict[str, str]:
    """The columns whose shapes are in one of GeoArrow's encodings, and which."""
    encodings = {name: str(own.get("encoding")).lower() for name, own in geo.get("columns", {}).items()}
    return {name: encoding for name, encoding in encodings.items() if encoding in _NESTED}


def _as_well_known_binary(cells: pa.Array, encoding: str) -> pa.Array:
    import shapely

    inner, offsets = whole(cells), list[Any]()
    while pa.types.is_list(inner.type) or pa.types.is_large_list(inner.type):
        offsets.insert(0, np.append(0, pc.list_value_length(inner).fill_null(0)).cumsum())
        inner = inner.flatten()
    if pa.types.is_struct(inner.type):  # A record for each vertex, or else a list of two to four numbers.
        vertices = np.column_stack(
            [to_floats(inner.field(own.name)) for own in inner.type if own.name != "m"]
        )
    else:
        vertices = to_floats(inner.flatten()).reshape(-1, inner.type.list_size)[:, :3]
    shapes = shapely.from_ragged_array(shapely.GeometryType[encoding.upper()], vertices, offsets)
    shapes[to_mask(cells.is_null())] = None
    return pa.array(shapely.to_wkb(shapes, flavor="iso"), pa.binary())


def joined_metadata(parts: Sequence[Mapping[bytes, bytes]]) -> dict[bytes, bytes]:
    """GeoParquet's description of the first file, with the bounds and shapes of all files together."""
    if len(parts) == 1 or b"geo" not in parts[0]:
        return dict(parts[0])
    first, *others = (json.loads(part.get(b"geo", "{}")) for part in parts)
    for name, column in first.get("columns", {}).items():
        alike = [column, *(other.get("columns", {}).get(name, {}) for other in others)]
        shapes = [each.get("geometry_types") or [] for each in alike]  # An empty list means any.
        column["geometry_types"] = sorted(set().union(*shapes)) if all(shapes) else []
        boxes = [each.get("bbox") or [] for each in alike]
        column.pop("bbox", None)
        if any(_system_of(each) != _system_of(column) for each in alike if each):
            column.pop("covering", None)  # The boxes of single rows stay in their own systems.
            continue
        half = len(boxes[0]) // 2
        # A box whose west is above its east crosses the date line. Bounds are optional, so it gives none.
        if half and all(len(box) == 2 * half and box[0] <= box[half] for box in boxes):
            column["bbox"] = [*np.min(boxes, axis=0)[:half].tolist(), *np.max(boxes, axis=0)[half:].tolist()]
    return {**parts[0], b"geo": json.dumps(first).encode()}


def _system_of(column: Mapping[str, Any]) -> str | None:
    with suppress(InputError):
        return system_named(column.get("crs", WGS84))
    return None


def conversions_between(own: Mapping[bytes, bytes], joined: Mapping[bytes, bytes]) -> dict[str, Conversion]:
    """The columns of geometry that one file has in another system than the `joined_metadata` says."""
    theirs, ours = (json.loads(each.get(b"geo", "{}")).get("columns", {}) for each in (own, joined))
    systems = {name: (_system_of(theirs[name]), _system_of(ours[name])) for name in theirs.keys() & ours}
    return {name: Conversion(*map(str, pair)) for name, pair in systems.items() if needs_conversion(*pair)}


def converted_shapes(cells: pa.Array, conversion: Conversion) -> pa.Array:
    """Well-known binary, or GeoArrow's points, in another system."""
    import shapely

    move = partial(convert_xy, source=conversion.source, target=conversion.target)
    if pa.types.is_struct((cells := whole(cells)).type):
        x, y, *heights = cells.flatten()
        xy = map(from_numpy, move(np.column_stack([to_floats(x), to_floats(y)])).T)
        return pa.StructArray.from_arrays([*xy, *heights], fields=list(cells.type), mask=cells.is_null())
    shapes = shapely.transform(
        parse_shapes(cells.to_pylist(), "wkb"),
        lambda xyz: np.column_stack([move(xyz[:, :2]), xyz[:, 2:]]),
        include_z=None,
    )
    return pa.array(shapely.to_wkb(shapes, flavor="iso"), cells.type)
