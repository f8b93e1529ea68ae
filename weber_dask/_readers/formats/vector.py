"""The vector formats that GDAL reads for us: GeoPackage, shapefile, FlatGeobuf and KML."""

import re
import shutil
import struct
import tempfile
import weakref
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa

from ..._crs import is_geographic, is_projected
from ..._engine.locations import is_url
from ..._errors import InputError, option
from ..._geo.shapes import Shapes, parse_shapes, representative_points
from .. import limits
from ..arrow_arrays import from_numpy, is_binary_type, is_text_type, text_array, to_mask, whole
from ..decoding import guess_encoding
from ..files import File
from ..inference.columns import could_be_degrees
from ..remarks import Remarks, listed, require_extra, shown
from ..table import Batch, DeclaredPoints, ShapeBatch, TableFile, Wanted, distinct_names

_SHAPEFILE = b"\0\0\x27\x0a"
_SIDECARS = (".shx", ".dbf", ".prj", ".cpg")
_SUFFIX_BY_START = {b"SQLi": ".gpkg", b"fgb\3": ".fgb", _SHAPEFILE: ".shp"}
_OVERLAYS = "LIBKML_READ_GROUND_OVERLAY"

_MAGIC = re.compile(rb"(?s)SQLite format 3\0|fgb.fgb|\0\0\x27\x0a|(\xef\xbb\xbf)?\s*(<[?!].*)?<(\w+:)?kml\b")
_BATCH_ROWS, _BATCH_BYTES = 1 << 15, 8 << 20
_KML_STYLING = {"altitudeMode", "tessellate", "extrude", "visibility", "drawOrder", "icon"}


class _Layer(NamedTuple):
    path: str
    name: str
    has_geometry: bool

    def info(self) -> dict[str, Any]:
        import pyogrio

        with _without_overlays():
            return dict(pyogrio.read_info(self.path, layer=self.name))

    def n_deleted(self) -> int:
        """How many records of a shapefile are flagged as deleted. GDAL counts them, but reads none."""
        if not self.path.lower().endswith(".shp"):
            return 0
        for suffix in (".dbf", ".DBF"):
            with suppress(FileNotFoundError, KeyError), _opened(self.path[:-4] + suffix) as table:
                n_records, header_bytes, record_bytes = struct.unpack("<4xIHH", table.read(12))
                table.seek(header_bytes)
                return sum(table.read(record_bytes)[:1] == b"*" for _ in range(n_records))
        return 0


class Vector(TableFile):
    """Each feature is a row of its attributes and of the coordinates at which it counts."""

    kind = "a GIS file"
    suffixes = (".gpkg", ".shp", ".fgb", ".kml", ".kmz")
    unit = "feature"

    @classmethod
    def recognizes(cls, file: File) -> bool:
        if file.members:
            return any(name.lower().endswith(cls.suffixes) for name in file.members)
        return bool(_MAGIC.match(file.start)) or (file.suffix in cls.suffixes and not file.start.isascii())

    def _open(self) -> None:
        file, options = self.file, self.options
        require_extra("pyogrio", "gis", f"{file.name} is a GIS file, which")
        paths = _gdal_paths(file, self.suffixes, self)
        self._layers = _choose_layers(self.name, paths, file.layer or options.layer)
        self._about = about = self._layers[0].info()
        self.n_stated_rows = max(0, about["features"]) or None
        fields: dict[str, pa.Field] = {}
        for layer in self._layers:
            with self._stream(layer, None, 1) as (own, _):
                fields = {field.name: field for field in own} | fields
        self._stored = stored = pa.schema(fields.values())
        crs = self.known_system(about["crs"])
        bounds = about["total_bounds"] and tuple(about["total_bounds"])
        if is_geographic(crs) and is_projected(options.crs) and bounds and not _could_be_degrees(bounds):
            crs = None  # Many programs write WGS 84 when they are told of no system.
        in_degrees = is_geographic(crs or options.crs)
        if crs is None and options.crs is None and about["geometry_type"] and bounds:
            in_degrees = _could_be_degrees(bounds)
            reading = "longitude and latitude" if in_degrees else "x and y on a plane"
            self.remarks.note(
                f"{self.name} declares no reference system, so it was read as {reading}. {option('crs')} "
                "gives one."
            )
        self._in_degrees = in_degrees
        self._attributes = distinct_names(stored.names, self.name)
        ours = ("longitude", "latitude") if in_degrees else ("x", "y")
        self._xy = [_unused(name, self._attributes) for name in ours] if about["geometry_type"] else []
        self.names = [*self._attributes, *self._xy]
        self.schema = pa.schema(zip(self.names, stored.types + [pa.float64()] * len(self._xy), strict=True))
        self.keys = {about["fid_column"]}
        if self._xy:
            columns = self._xy[:: -1 if in_degrees else 1]
            self.declared = DeclaredPoints(columns, in_degrees, crs=crs, bounds=bounds)

    @contextmanager
    def _stream(self, layer: _Layer, columns: list[str] | None, size: int) -> Iterator[tuple[pa.Schema, Any]]:
        """The attributes' schema, and a reader of batches whose last column is any geometry."""
        from pyogrio.raw import open_arrow

        about = self._about
        with (
            _without_overlays(),
            open_arrow(
                layer.path,
                layer=layer.name,
                columns=columns,
                batch_size=size,
                use_pyarrow=True,
                encoding=self.options.encoding if about["driver"] == "ESRI Shapefile" else None,
                return_fids=about["fid_column"] not in ("", "fid"),  # A key with a name of its own is data.
            ) as (_, reader),
        ):
            fields = list(reader.schema)[: -1 if about["geometry_type"] else None]
            styling = _KML_STYLING if "KML" in about["driver"] else ()
            try:
                schema = pa.schema([field for field in fields if field.name not in styling])
            except UnicodeDecodeError:
                raise InputError(
                    f"The headings of {self.name} are not UTF-8, and no .cpg file names their encoding. Give "
                    f"it with {option('encoding')}, such as cp1252, gbk or shift_jis.",
                    parameter="encoding",
                ) from None
            yield schema, reader

    def _features(self, columns: list[str] | None) -> Iterator[tuple[Any, ShapeBatch]]:
        """The rows as GDAL gives them, and their geometries."""
        start = 1
        for layer in self._layers:
            first = start
            with self._stream(layer, columns, self._batch_rows()) as (_, reader):
                for rows in reader:
                    cells = whole(rows.columns[-1]) if self._xy else pa.nulls(len(rows))
                    shapes, given = _shapes(cells, layer, start - first), to_mask(cells.is_valid())
                    yield rows, ShapeBatch(shapes, given, np.arange(start, start + len(rows)))
                    start += len(rows)
            stated = layer.info()["features"]
            if start - first < stated and start - first < stated - layer.n_deleted():
                raise InputError(
                    f"{self.name} is damaged or cut short: it ends after {start - 1:,} features."
                )

    def _batch_rows(self) -> int:
        """Fewer where the features are large. A zip archive may hide a fivefold size."""
        size = (self.file.version()[0] or 0) * (5 if self.file.members else 1)
        return int(np.clip(_BATCH_BYTES * max(self._about["features"], 1) // max(size, 1), 64, _BATCH_ROWS))

    def shapes(self) -> Iterator[ShapeBatch]:
        return (shapes for _, shapes in self._features([]))

    def read(self, wanted: Wanted | None, remarks: Remarks) -> Iterator[Batch]:
        stored = dict(zip(self._attributes, self._stored.names, strict=True))
        if wanted is not None and self._xy:
            stored = {name: own for name, own in stored.items() if name in wanted.columns}
        for rows, (shapes, given, places) in self._features([*stored.values()] if wanted else None):
            cells = {
                name: self._cells(whole(rows[own]), name, remarks)
                for name, own in stored.items()
                if own in rows.schema.names
            }
            spots = representative_points(shapes, given, on_earth=self._in_degrees)
            cells |= dict(zip(self._xy, map(from_numpy, spots.xy.T), strict=False))
            self.report_shapes(remarks, spots, places)
            yield Batch(cells, places, faults=self.shape_faults(spots, places))

    def _cells(self, cells: pa.Array, name: str, remarks: Remarks) -> pa.Array:
        """GDAL passes on a shapefile's bytes as they are if it names no encoding."""
        if not is_text_type(cells.type):
            return cells
        try:
            cells.validate(full=True)
        except pa.ArrowInvalid:
            texts = [text or b"" for text in cells.cast(pa.binary(), safe=False).to_pylist()]
            encoding = guess_encoding(b"\n".join(texts[:5000]))
            remarks.note(
                f"{self.name} is not UTF-8, and {shown(name)} was read as {encoding}. {option('encoding')} "
                "gives another."
            )
            return text_array([text.decode(encoding, "replace") for text in texts])
        return cells


def _could_be_degrees(bounds: Sequence[float]) -> bool:
    x, y = np.abs(np.reshape(bounds, (2, 2))).max(axis=0, keepdims=True).T
    return could_be_degrees(y, x)


def _shapes(cells: pa.Array, layer: _Layer, start: int) -> Shapes:
    if not is_binary_type(cells.type):
        return np.full(len(cells), None)
    shapes = parse_shapes(cells.to_pylist(), "wkb")
    if np.count_nonzero(np.equal(shapes, None)) > cells.null_count:  # type: ignore[call-overload]
        from pyogrio.raw import read

        # This slower reader turns arcs into lines.
        again = read(layer.path, layer=layer.name, columns=[], skip_features=start, max_features=len(cells))
        return parse_shapes(again[2], "wkb")
    return shapes


def _unused(name: str, taken: Sequence[str]) -> str:
    """Attributes have the first claim to a name."""
    while name in map(str.casefold, taken):
        name = f"geometry_{name}"
    return name


def _choose_layers(name: str, paths: Sequence[str], asked: str | None) -> list[_Layer]:
    """The layer asked for, or else the only one with geometry. The folders of a KML file are all read."""
    import pyogrio

    layers = [_Layer(path, own, bool(kind)) for path in paths for own, kind in pyogrio.list_layers(path)]
    if not layers:
        raise InputError(f"{name} has no vector layer.")
    if asked is not None:
        same = [layer for layer in layers if layer.name == asked]
        if same := same or [layer for layer in layers if layer.name.casefold() == asked.casefold()]:
            return _with_subfolders(same[0], layers) if same[0].path.lower().endswith(".kml") else same[:1]
        raise InputError(
            f"{name} has no layer {shown(asked)}. Its layers are {listed([layer.name for layer in layers])}.",
            parameter="layer",
        )
    layers = [layer for layer in layers if layer.has_geometry] or layers
    if len(layers) == 1 or (len(paths) == 1 and paths[0].lower().endswith(".kml")):
        return layers
    raise InputError(
        f"{name} has {len(layers)} layers: {listed([layer.name for layer in layers])}. Choose the demand's "
        f"with {option('layer', layers[0].name)}, or that of any file by writing {name}:{layers[0].name}.",
        parameter="layer",
    )


def _with_subfolders(folder: _Layer, layers: Sequence[_Layer]) -> list[_Layer]:
    """GDAL makes a layer of each folder of a KML file, in the file's order, and forgets how they nest."""
    with _opened(folder.path) as file:
        root = ElementTree.parse(file).getroot()
    layers = [layer for layer in layers if layer.path == folder.path]
    # The outermost is a layer only if it has features of its own.
    folders, place = _folders_in(root)[-len(layers) :], layers.index(folder)
    return layers[place : place + len(_folders_in(folders[place]))]


def _folders_in(element: ElementTree.Element) -> list[ElementTree.Element]:
    return [inner for inner in element.iter() if inner.tag.rpartition("}")[2] in ("Folder", "Document")]


def _gdal_paths(file: File, suffixes: tuple[str, ...], owner: object) -> list[str]:
    """Local paths, so that GDAL never uses the network. Any copy that this takes lasts as long as `owner`."""
    suffix = ".zip" if file.members else _SUFFIX_BY_START.get(file.start[:4], ".kml")
    suffix = file.suffix if suffix == ".kml" and file.suffix in suffixes else suffix
    path = file.location
    # GDAL goes by the suffix, and pyogrio reads some marks in a path as those of a URL.
    if is_url(path) or not path.lower().endswith(suffix) or set(path) & set("!?#;"):
        folder = tempfile.mkdtemp(prefix="weber-dask-")
        weakref.finalize(owner, shutil.rmtree, folder, ignore_errors=True)
        path = _copy(file, folder, suffix)
    if suffix == ".shp" and not any(Path(path).with_suffix(end).exists() for end in (".shx", ".SHX")):
        raise InputError(
            f"{file.name} is a shapefile without its .shx. Keep its .shx, .dbf and .prj beside it."
        )
    if suffix == ".shp" and 2 * int.from_bytes(file.start[24:28]) > Path(path).stat().st_size:
        raise InputError(f"{file.name} is cut short.")  # GDAL would give the rest as empty geometries.
    inside = [name for name in file.members if name.lower().endswith(suffixes)]
    advice = "Convert it to a GeoPackage, which has none."
    limits.check_count(_kml_bytes(path, inside), limits.KML_BYTES, file.name, "bytes of KML", advice)
    return [f"/vsizip/{path}/{name}" for name in inside] or [path]


def _kml_bytes(path: str, members: Sequence[str]) -> int:
    if not members:
        return Path(path).stat().st_size if path.lower().endswith(".kml") else 0
    with zipfile.ZipFile(path) as archive:
        return sum(archive.getinfo(name).file_size for name in members if name.lower().endswith(".kml"))


def _copy(file: File, folder: str, suffix: str) -> str:
    stem = re.sub(r"[!?#;]", "_", PurePosixPath(file.path or file.location).stem.strip("!?#;.")) or "data"
    for own, ending in [(file, suffix), *((own, own.suffix) for own in sidecars(file) if suffix == ".shp")]:
        opened = own.unpacked() if own is file and not file.members else own.raw()
        with opened as source, Path(folder, stem + ending).open("wb") as copy:
            shutil.copyfileobj(source, copy)
    return str(Path(folder, stem + suffix))


def sidecars(file: File) -> list[File]:
    """The files beside a shapefile that hold its index, attributes, reference system and encoding."""
    if ".shp" not in file.location.lower() or file.suffix != ".shp":  # The first test is much the quicker.
        return []
    spellings = ((file.beside(end), file.beside(end.upper())) for end in _SIDECARS)
    return [found for pair in spellings if (found := next(filter(File.exists, pair), None))]


@contextmanager
def _without_overlays() -> Iterator[None]:
    """Keep GDAL from reading the frame of a picture in a KML file as a polygon."""
    import pyogrio

    earlier = pyogrio.get_gdal_config_option(_OVERLAYS)
    pyogrio.set_gdal_config_options({_OVERLAYS: False})
    try:
        yield
    finally:
        pyogrio.set_gdal_config_options({_OVERLAYS: earlier})


@contextmanager
def _opened(path: str) -> Iterator[IO[bytes]]:
    """The file at one of our `_gdal_paths`."""
    if found := re.fullmatch(r"(?is)/vsizip/(.*\.zip)/(.*)", path):
        with zipfile.ZipFile(found[1]) as archive, archive.open(found[2]) as member:
            yield member
    else:
        with Path(path).open("rb") as file:
            yield file
