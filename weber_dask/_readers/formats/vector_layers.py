"""From an input file to the paths that GDAL opens, and to the layers in them that are meant."""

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

from ..._engine.locations import is_url
from ..._errors import InputError, option
from .. import limits
from ..files import File
from ..remarks import listed, shown

_SHAPEFILE = b"\0\0\x27\x0a"
_SIDECARS = (".shx", ".dbf", ".prj", ".cpg")
_SUFFIX_BY_START = {b"SQLi": ".gpkg", b"fgb\3": ".fgb", _SHAPEFILE: ".shp"}
_OVERLAYS = "LIBKML_READ_GROUND_OVERLAY"


class Layer(NamedTuple):
    path: str
    name: str
    has_geometry: bool

    def info(self) -> dict[str, Any]:
        import pyogrio

        with without_overlays():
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


@contextmanager
def without_overlays() -> Iterator[None]:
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
    """The file at one of our `gdal_paths`."""
    if found := re.fullmatch(r"(?is)/vsizip/(.*\.zip)/(.*)", path):
        with zipfile.ZipFile(found[1]) as archive, archive.open(found[2]) as member:
            yield member
    else:
        with Path(path).open("rb") as file:
            yield file


def gdal_paths(file: File, suffixes: tuple[str, ...], owner: object) -> list[str]:
    """Local paths, so that GDAL never uses the network. Any copy that this takes lasts as long as `owner`."""
    suffix = ".zip" if file.members else _SUFFIX_BY_START.get(file.start[:4], ".kml")
    suffix = file.suffix if suffix == ".kml" and file.suffix in suffixes else suffix
    path = file.location
    # GDAL goes by the suffix, and pyogrio reads some marks in a path as those of a URL.
    if is_url(path) or not path.lower().endswith(suffix) or set(path) & set("!?#;"):
        folder = tempfile.mkdtemp(prefix="weber-dask-")
        weakref.finalize(owner, shutil.rmtree, folder, ignore_errors=True)
        path = _copy(
            file, Path(folder, PurePosixPath(file.path or path).stem.strip("!?#;.") or "data"), suffix
        )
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


def _copy(file: File, stem: Path, suffix: str) -> str:
    stem = stem.with_name(stem.name.translate(str.maketrans("!?#;", "____")))
    with (
        file.raw() if file.members else file.unpacked() as source,
        Path(f"{stem}{suffix}").open("wb") as copy,
    ):
        shutil.copyfileobj(source, copy)
    for sidecar in sidecars(file) if suffix == ".shp" else ():
        with sidecar.raw() as source, Path(f"{stem}{sidecar.suffix}").open("wb") as copy:
            shutil.copyfileobj(source, copy)
    return f"{stem}{suffix}"


def sidecars(file: File) -> list[File]:
    """The files beside a shapefile that hold its index, attributes, reference system and encoding."""
    if file.suffix != ".shp":
        return []
    spellings = ((file.beside(end), file.beside(end.upper())) for end in _SIDECARS)
    return [found for pair in spellings if (found := next(filter(File.exists, pair), None))]


def choose_layers(name: str, paths: Sequence[str], asked: str | None) -> list[Layer]:
    """The layer asked for, or else the only one with geometry. The folders of a KML file are all read."""
    import pyogrio

    layers = [Layer(path, own, bool(kind)) for path in paths for own, kind in pyogrio.list_layers(path)]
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


def _with_subfolders(folder: Layer, layers: Sequence[Layer]) -> list[Layer]:
    """GDAL makes a layer of each folder of a KML file, in the file's order, and forgets how they nest."""
    with _opened(folder.path) as file:
        root = ElementTree.parse(file).getroot()
    layers = [layer for layer in layers if layer.path == folder.path]
    # The outermost is a layer only if it has features of its own.
    folders, place = _folders_in(root)[-len(layers) :], layers.index(folder)
    return layers[place : place + len(_folders_in(folders[place]))]


def _folders_in(element: ElementTree.Element) -> list[ElementTree.Element]:
    return [inner for inner in element.iter() if inner.tag.rpartition("}")[2] in ("Folder", "Document")]
