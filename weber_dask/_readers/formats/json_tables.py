"""Tables in JSON: GeoJSON, as a collection or a sequence of features, and plain records."""

import json
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any, TypeAlias

import numpy as np

from ..._arrays import Indices
from ..._crs import WGS84, is_geographic, is_projected
from ..._errors import InputError
from ..._geo.shapes import parse_shapes, representative_points
from ..arrow_arrays import text_array
from ..decoding import first_text, pieces
from ..files import File
from ..limits import JSON_VALUE_CHARACTERS, MIB, check_width
from ..remarks import Remarks, listed, shown
from ..table import Batch, DeclaredPoints, Number, ShapeBatch, TableFile, Wanted, stored_numbers, unnamed

_DECODER = json.JSONDecoder(parse_float=Number, parse_int=Number, parse_constant=Number, strict=False)
# A GeoJSON sequence puts a record separator before each feature.
_GAP = re.compile(r"[\s\x1e]*")
_LOOKAHEAD = 32
"""More than any token that the end of the buffer could cut short."""
_BATCH_ROWS, _BATCH_CELLS = 10_000, 1_000_000
_TAIL_BYTES = 1 << 16

_Record: TypeAlias = dict[Any, str]
"""A feature's cells, by their properties' names or by the keys below, which are no texts."""
_X, _Y, _ID, _SHAPE, _FAULT = range(5)


class GeoJson(TableFile):
    kind = "GeoJSON"
    suffixes = (".geojson", ".json", ".geojsonl", ".geojsons", ".jsonl", ".ndjson")
    unit = "feature"

    @classmethod
    def recognizes(cls, file: File) -> bool:
        start = first_text(file)
        looks_so = re.match(r'\x1e?(\{\s*"[^"\n]*"\s*:|\[\s*\{\s*")', start)
        return bool(looks_so) or (file.suffix in cls.suffixes and bool(start))

    def _open(self) -> None:
        self.names = []
        self._columns: dict[Any, str] = {}
        self._crs_name: str | None = None
        self._crs: str | None = None
        self._in_degrees = True
        self._take_crs(_crs_at_the_end(self.file))
        if len(self.head) and _X in self._columns:
            columns = [self._columns[key] for key in ((_Y, _X) if self._in_degrees else (_X, _Y))]
            self.declared = DeclaredPoints(columns, self._in_degrees, crs=self._crs)

    def _take_crs(self, member: Any) -> None:
        """RFC 7946 dropped the "crs" member, but GIS programs still write it."""
        if not isinstance(member, dict):
            return
        about = member.get("properties") or {}
        if (name := str(about.get("name") or f"EPSG:{about.get('code', 4326)}")) == self._crs_name:
            return
        crs = self.known_system(name)
        if (self.declared or self._crs_name) and crs != (self._crs or WGS84):
            raise InputError(f"{self.name} changes to the reference system {shown(name)} midway.")
        self._crs_name, self._crs, self._in_degrees = name, crs, is_geographic(crs)

    def _features(self, remarks: Remarks) -> Iterator[Any]:
        text = pieces(self.file, self.options.encoding, remarks)
        stream, is_first = _JsonStream(text, self.name, self.options.feature_characters), True
        while stream.peek():
            if stream.peek() == "[":
                yield from stream.items()
            else:
                yield from self._features_of_object(stream, is_first)
            is_first = False

    def _features_of_object(self, stream: "_JsonStream", is_first: bool) -> Iterator[Any]:
        """Those of a collection, or else the object itself."""
        members, is_collection = {}, False
        for key in stream.members():
            if key in ("features", "geometries") and stream.peek() == "[":
                is_collection = True
                yield from stream.items()
                continue
            members[key] = stream.value()
            check_width(len(members), self.name)
            if key == "crs":
                self._take_crs(members[key])
        if is_collection:
            return
        if members.get("type") in ("FeatureCollection", "Topology"):
            raise InputError(f"{self.name} has no list of features. TopoJSON must be converted to GeoJSON.")
        if is_first and not stream.peek() and _wraps_table(members):
            raise InputError(
                f"{self.name} is one JSON object, with the keys {listed(list(members), 6)}. It must "
                "be GeoJSON or a list of records, as from pandas' to_json(orient='records')."
            )
        yield members

    def shapes(self) -> Iterator[ShapeBatch]:
        features, start = self._features(self.remarks), 1
        while some := [feature if isinstance(feature, dict) else {} for feature in islice(features, 100)]:
            found = [feature if _is_geometry(feature) else feature.get("geometry") for feature in some]
            shapes = parse_shapes([_geometry_text(each) if each else None for each in found], "geojson")
            yield ShapeBatch(shapes, np.array([bool(each) for each in found]), start + np.arange(len(some)))
            start += len(some)

    def read(self, wanted: Wanted | None, remarks: Remarks) -> Iterator[Batch]:
        stream, start = map(_record, self._features(remarks)), 1
        while records := _next_batch(stream):
            places, start = start + np.arange(len(records)), start + len(records)
            faults = {
                place: InputError(f"{self.place(place)}: {record.pop(_FAULT)}")
                for place, record in zip(places.tolist(), records, strict=True)
                if _FAULT in record
            }
            faults |= self._place_shapes(records, places, remarks)
            keys, cells, exact = dict.fromkeys(chain.from_iterable(records)), {}, {}
            for key in keys:
                name = self._name(key, keys)
                if wanted is None or name in wanted.columns:
                    texts = [record.get(key, "") for record in records]
                    cells[name], exact[name] = text_array(texts), stored_numbers(texts)
            yield Batch(cells, places, exact, faults=faults)

    def _place_shapes(
        self, records: list[_Record], places: Indices, remarks: Remarks
    ) -> dict[int, InputError]:
        """Give each polygon or line the coordinates of a point on it. Returns the faults, by place."""
        if not (rows := [row for row, record in enumerate(records) if _SHAPE in record]):
            return {}
        shapes = parse_shapes([records[row].pop(_SHAPE) for row in rows], "geojson")
        on_earth = self._in_degrees and not is_projected(self.options.crs)
        spots = representative_points(shapes, np.ones(len(shapes), bool), on_earth=on_earth)
        for row, (x, y) in zip(rows, spots.xy.tolist(), strict=True):
            if not np.isnan(x):
                records[row] |= {_X: Number(x), _Y: Number(y)}
        self.report_shapes(remarks, spots, places[rows])
        return self.shape_faults(spots, places[rows])

    def _name(self, key: Any, keys: dict[Any, None]) -> str:
        """A column's name, given when it first appears. Properties have the first claim to theirs."""
        if key not in self._columns:
            degrees = self._in_degrees
            ours = {_X: "longitude" if degrees else "x", _Y: "latitude" if degrees else "y", _ID: "id"}
            name = ours.get(key) or key.strip() or "unnamed"
            while name in self.names or (key in ours and name in keys):
                name = f"{'geometry' if key in (_X, _Y) else 'feature'}_{name}"
            self._columns[key] = name
            self.names.append(name)
            check_width(len(self.names), self.name)
        return self._columns[key]


def _next_batch(stream: Iterator[_Record]) -> list[_Record]:
    records, keys, size = [], set[Any](), 0
    for record in islice(stream, _BATCH_ROWS):
        records.append(record)
        keys.update(record)
        size += sum(map(len, record.values()))
        if size > JSON_VALUE_CHARACTERS or len(records) * len(keys) > _BATCH_CELLS:
            break
    return records


def _record(feature: Any) -> _Record:
    if isinstance(feature, list):
        return {unnamed(index): _text(value) for index, value in enumerate(feature)}
    if not isinstance(feature, dict):
        return {_FAULT: f"{shown(_text(feature))} is no feature."}
    if _is_geometry(feature):
        feature = {"geometry": feature}
    if "geometry" not in feature and feature.get("type") != "Feature":
        return {key: _text(value) for key, value in feature.items()}
    record: _Record = {_ID: _text(feature["id"])} if "id" in feature else {}
    properties = feature.get("properties") or feature.get("attributes") or {}
    if not isinstance(properties, dict):
        return record | {_FAULT: "its properties are not an object."}
    record |= {key: _text(value) for key, value in properties.items()}
    return record | {_Y: "", _X: ""} | _position(feature.get("geometry"))


def _position(geometry: Any) -> _Record:
    """A point's coordinates. Any other shape stays as text, since a whole batch of them is read at once."""
    if not geometry:
        return {}
    shape = str(geometry.get("type")) if isinstance(geometry, dict) else "unknown"
    position = geometry.get("coordinates") if isinstance(geometry, dict) else None
    if shape == "MultiPoint" and isinstance(position, list) and len(position) <= 1:
        shape, position = "Point", position[0] if position else None
    if shape.strip().casefold() != "point":
        return {_SHAPE: _geometry_text(geometry)}
    if position in (None, []):
        return {}
    if not isinstance(position, list) or len(position) < 2:
        return {_FAULT: f"{shown(_text(position))} is not [longitude, latitude]."}
    return {_X: _text(position[0]), _Y: _text(position[1])}


def _is_geometry(feature: dict[str, Any]) -> bool:
    kind = feature.get("type")
    return "coordinates" in feature and isinstance(kind, str) and kind[:1].isupper()


def _wraps_table(members: dict[str, Any]) -> bool:
    """Whether an object holds columns, or a list of rows under some key, and so is no point itself."""
    if "geometry" in members or "coordinates" in members:
        return False
    nested = [value for value in members.values() if isinstance(value, list | dict)]
    rows = any(isinstance(value, list) and value and isinstance(value[0], list | dict) for value in nested)
    return rows or len(nested) == len(members) > 1


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value
    return "" if value is None else _json_text(value)


def _json_text(value: Any) -> str:
    """A parsed value as JSON again, with its numbers as they were written."""
    if isinstance(value, list):
        return f"[{', '.join(map(_json_text, value))}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{_json_text(key)}: {_json_text(item)}' for key, item in value.items())}}}"
    return value if type(value) is Number else json.dumps(value, ensure_ascii=False)


def _geometry_text(geometry: Any) -> str:
    """Like `_json_text`, and much faster for a long list of coordinates."""
    if not isinstance(geometry, dict) or "coordinates" not in geometry:
        return _json_text(geometry)
    coordinates = json.dumps(geometry["coordinates"]).replace('"', "")
    return f'{{"type": {_json_text(geometry.get("type"))}, "coordinates": {coordinates}}}'


def _crs_at_the_end(file: File) -> Any:
    """A "crs" member after the features, which must be known before the first of them is read."""
    with file.unpacked() as stream:
        if stream.seekable() and not file.members:
            stream.seek(max(0, stream.seek(0, 2) - _TAIL_BYTES))
        tail = b""
        while piece := stream.read(MIB):
            tail = (tail + piece)[-_TAIL_BYTES:]
    for found in list(re.finditer(rb'"crs"\s*:', tail))[-3:]:
        try:  # Only a member of the outermost object is followed by just one closing brace too many.
            return json.loads(b"{" + tail[found.start() :])["crs"]
        except (ValueError, RecursionError):
            continue
    return None


class _JsonStream:
    """A document of any size, read one small value at a time by the standard library's parser.

    ijson would do the same, but refuses the NaN that Python's own `json` writes for a missing number.
    """

    def __init__(self, pieces: Iterator[bytes], name: str, limit: int) -> None:
        self._pieces, self._name, self._limit = filter(None, pieces), name, limit
        self._text, self._position, self._line = "", 0, 1

    def _read_more(self) -> bool:
        """Whether there was more. A value that was cut short is parsed anew, so the text grows fast."""
        rest = self._text[self._position :]
        if len(rest) > self._limit:
            raise InputError(
                f"{self._place(self._position)}: a feature or other JSON value is larger than the limit "
                f"of {self._limit // MIB} MiB."
            )
        n_pieces = 1 + min(3 * len(rest), self._limit - len(rest)) // MIB
        if more := b"".join(islice(self._pieces, n_pieces)):
            self._line += self._text.count("\n", 0, self._position)
            self._text, self._position = rest + more.decode(), 0
        return bool(more)

    def peek(self) -> str:
        """The next character that is not blank, or "" at the end."""
        while True:
            self._position = _GAP.match(self._text, self._position).end()  # type: ignore[union-attr]
            if self._position < len(self._text) or not self._read_more():
                return self._text[self._position : self._position + 1]

    def _expect(self, character: str) -> None:
        if self.peek() != character:
            raise self._invalid(f"expected {character!r}", self._position)
        self._position += 1

    def value(self) -> Any:
        self.peek()
        while True:
            try:
                value, end = _DECODER.raw_decode(self._text, self._position)
            except json.JSONDecodeError as error:
                is_cut = error.pos > len(self._text) - _LOOKAHEAD or error.msg.startswith("Unterminated")
                if not (is_cut and self._read_more()):
                    raise self._invalid(error.msg.removesuffix(" at").lower(), error.pos) from None
            else:
                if end < len(self._text) - _LOOKAHEAD or not self._read_more():
                    self._position = end
                    return value

    def _entries(self, opening: str, closing: str) -> Iterator[None]:
        """Stops at each entry of an array or an object, for the caller to read it."""
        self._expect(opening)
        while self.peek() != closing:
            yield
            if self.peek() != closing:
                self._expect(",")
        self._expect(closing)

    def items(self) -> Iterator[Any]:
        """The values of the array that comes next."""
        return (self.value() for _ in self._entries("[", "]"))

    def members(self) -> Iterator[str]:
        """The keys of the object that comes next. The caller reads the value after each."""
        for _ in self._entries("{", "}"):
            if self.peek() != '"':
                raise self._invalid("expected a name in double quotes", self._position)
            key = self.value()
            self._expect(":")
            yield key

    def _place(self, position: int) -> str:
        return f"{self._name}, line {self._line + self._text.count(chr(10), 0, position)}"

    def _invalid(self, cause: str, position: int) -> InputError:
        rest = self._text[position : position + 30].strip()
        where = f"at {shown(rest)}" if rest else "at the end, so the file may be cut short"
        return InputError(f"{self._place(position)}, is not valid JSON: {cause} {where}.")
