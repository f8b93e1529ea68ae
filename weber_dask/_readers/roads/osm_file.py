"""An OpenStreetMap file as its editors and servers save it, through pyosmium."""

import bz2
import gzip
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..._arrays import Floats, Indices
from ..._errors import InputError
from .. import limits

ADVICE = "Cut out the area that you need, as with `osmium extract`."

_SUFFIXES = {".pbf": "pbf", ".osm": "osm", ".o5m": "o5m", ".opl": "opl"}
_COMPRESSIONS: dict[bytes, tuple[str, Any]] = {b"\x1f\x8b": (".gz", gzip.open), b"BZ": (".bz2", bz2.open)}
_DAMAGE = OSError, EOFError, zlib.error  # The file's reader will say what is wrong with it.
_BLOCK_BYTES = 1 << 22
_DELETED = re.compile(rb"""<(node|way|relation)\s[^<]*?\b(?:action=["']delete|visible=["']false)["'][^<]*""")
_ID = re.compile(rb"""\sid=["'](-?\d+)""")
# Overpass adds the shapes of a relation's members, and centres, which osmium refuses.
_EXTRAS = re.compile(rb"<center [^>]*>|<nd lat=[^>]*>|<nd/>")
_FAILURE = re.compile(rb"<remark>\s*([^<]*error[^<]*)|<error>\s*([^<]*)")


def osm_format(path: Path) -> str | None:
    """The format as osmium names it, by the content or else the name. None if it is some other file."""
    named = _SUFFIXES.get(Path(path.name.lower().removesuffix(".gz").removesuffix(".bz2")).suffix)
    if not path.is_file():
        return named
    compression, stream = _opened(path)
    with stream:
        try:
            start = stream.read(4096)
        except _DAMAGE:
            start = b""
    if re.search(rb'"osm3s"\s*:', start):
        raise InputError(f"{path} is Overpass's JSON. Ask it for XML, with [out:xml].", parameter="roads")
    found = "pbf" if b"OSMHeader" in start[:32] else "osm" if re.search(rb"<osm[\s>]", start) else named
    return found and found + compression


def _opened(path: Path) -> tuple[str, IO[bytes]]:
    with path.open("rb") as file:
        compression, opener = _COMPRESSIONS.get(file.read(2), ("", open))
    return compression, opener(path, "rb")


class OsmFile:
    def __init__(self, path: Path) -> None:
        try:
            import osmium
        except ImportError:
            raise InputError(
                f"Reading {path} needs pyosmium: pip install 'weber-dask[roads]'.", parameter="roads"
            ) from None
        if not path.is_file():
            raise FileNotFoundError(f"There is no file {path}.")
        if (kind := osm_format(path)) is None:
            raise InputError(f"{path} is no OpenStreetMap file, such as an .osm.pbf.", parameter="roads")
        if kind == "pbf":
            limits.check_count(path.stat().st_size, limits.PBF_BYTES, str(path), "bytes", ADVICE)
        self._osmium = osmium
        self._file: Any = osmium.io.File(str(path.resolve()), kind)
        self._index = osmium.index.create_map("flex_mem")
        self._locator = osmium.NodeLocationsForWays(self._index)
        self._locator.ignore_errors()
        self._deleted: dict[str, set[int]] = {"node": set(), "way": set(), "relation": set()}
        if kind.startswith("osm"):
            self._read_marks(path)

    def _read_marks(self, path: Path) -> None:
        """Find what osmium passes over in XML: an editor's deletions, and a server's word that it gave up."""
        has_extras = False
        with suppress(*_DAMAGE), _opened(path)[1] as stream:
            while text := stream.read(_BLOCK_BYTES) + stream.readline():
                if (b"<remark>" in text or b"<error>" in text) and (failure := _FAILURE.search(text)):
                    said = (failure[1] or failure[2]).decode(errors="replace").strip()[:200]
                    raise InputError(
                        f"{path} is incomplete, as the server that made it says: {said!r}. Fetch it again.",
                        parameter="roads",
                    )
                if b"delete" in text or b"false" in text:
                    for element in _DELETED.finditer(text):
                        self._deleted[element[1].decode()].update(map(int, _ID.findall(element[0])))
                has_extras |= b"</member>" in text or b"<center " in text
            if has_extras:
                stream.seek(0)
                self._file = self._osmium.io.FileBuffer(_EXTRAS.sub(b"", stream.read()), "osm")

    def elements(self, kind: str, keys: Sequence[str]) -> Iterator[Any]:
        """Each "node", "way" or "relation" that has one of the keys, if any. It is valid until the next."""
        found: Any = self._osmium.FileProcessor(self._file, getattr(self._osmium.osm, kind.upper()))
        found = found.with_filter(self._locator) if kind == "node" and keys else found
        found = found.with_filter(self._osmium.filter.KeyFilter(*keys)) if keys else found
        return (own for own in found if own.visible and own.id not in self._deleted[kind])

    def locate(self, ids: Indices, known: dict[int, tuple[float, float]]) -> Floats:
        """The latitude and longitude of nodes, or NaN. `known` has those that the ways themselves gave.

        Call it after `elements` has read the nodes, which notes where all of them are.
        """
        # The locator sorts its index when it meets a way.
        with self._osmium.io.Reader(self._osmium.io.FileBuffer(b"w1 Nn1\n", "opl")) as way:
            self._osmium.apply(way, self._locator)
        # New nodes have negative ids until they are uploaded, and osmium's index takes none of them.
        new = {}
        if len(ids) and ids.min() < 0:
            new = {node.id: node.location for node in self.elements("node", ()) if node.id < 0}
        places = np.full((len(ids), 2), np.nan)
        for row, number in enumerate(ids.tolist()):
            try:
                location = new[number] if number < 0 else self._index.get(number)
            except KeyError:
                places[row] = known.get(number, np.nan)
            else:
                if location.valid() and number not in self._deleted["node"]:
                    places[row] = location.lat, location.lon
        return places
