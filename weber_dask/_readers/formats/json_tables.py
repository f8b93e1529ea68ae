"""Tables in JSON: GeoJSON, as a collection or a sequence of features; plain records; a router's matrix."""

import json
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from ..._crs import WGS84, is_geographic, is_projected
from ..._errors import InputError, option
from ..._geo.shapes import parse_shapes, representative_points
from .. import limits
from ..arrow_arrays import text_array
from ..decoding import first_text, pieces
from ..files import File
from ..limits import JSON_DEPTH, JSON_VALUE_CHARACTERS, MIB, check_width
from ..remarks import Remarks, listed, shown
from ..table import Batch, DeclaredPoints, Number, ShapeBatch, TableFile, Wanted, stored_numbers, unnamed
from .frame import Frame

_DECODER = json.JSONDecoder(parse_float=Number, parse_int=Number, parse_constant=Number, strict=False)
_JSON_BLANKS = re.compile(r"[\s\x1e]*")  # A GeoJSON sequence puts a record separator before each feature.
_LOOKAHEAD = 32
"""More than any token that the end of the buffer could cut short."""

_BATCH_ROWS, _BATCH_CELLS = 10_000, 1_000_000
_X, _Y, _ID = ("geometry", 0), ("geometry", 1), ("id", 0)
_TAIL_BYTES = 1 << 16

_KEYS = r'"(durations|distances|times|sources|destinations|sources_to_targets|\w+_addresses)"\s*:\s*[\[{]'
_MEASURES = {"duration": ("durations", "times", "time", "duration"), "distance": ("distances", "distance")}


class _Rows:
    """The features of a batch in the making. Faults and shapes go by the feature's number."""

    def __init__(self, start: int) -> None:
        self.start, self._size = start, 0
        self.records: list[dict[Any, str]] = []
        self.keys: dict[Any, None] = {}
        self.faults: dict[int, InputError] = {}
        self.shapes: dict[int, str] = {}

    def add(self, record: dict[Any, str]) -> bool:
        """Whether the batch is now full."""
        shape = self.shapes.get(self.start + len(self.records), "")
        self._size += sum(map(len, record.values())) + len(shape)
        self.records.append(record)
        self.keys.update(dict.fromkeys(record))
        n_rows, n_cells = len(self.records), len(self.records) * len(self.keys)
        return n_rows >= _BATCH_ROWS or n_cells > _BATCH_CELLS or self._size > JSON_VALUE_CHARACTERS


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

    def _take_crs(self, name: str | None) -> None:
        if name is None or name == self._crs_name:
            return
        crs = self.known_system(name)
        if (self.declared or self._crs_name) and crs != (self._crs or WGS84):
            raise InputError(f"{self.name} changes to the reference system {shown(name)} midway.")
        self._crs_name, self._crs, self._in_degrees = name, crs, is_geographic(crs)

    def read(self, wanted: Wanted | None, remarks: Remarks) -> Iterator[Batch]:
        rows = _Rows(1)
        for number, feature in enumerate(self._features(remarks), 1):
            record: dict[Any, str] = {}
            try:
                self._fill(record, feature, number, rows.shapes)
            except InputError as fault:
                rows.faults[number] = fault
            if rows.add(record):
                yield self._batch(rows, wanted, remarks)
                rows = _Rows(number + 1)
        yield self._batch(rows, wanted, remarks)

    def shapes(self) -> Iterator[ShapeBatch]:
        features, start = self._features(self.remarks), 1
        while some := [feature if isinstance(feature, dict) else {} for feature in islice(features, 100)]:
            found = [feature if _is_geometry(feature) else feature.get("geometry") for feature in some]
            shapes = parse_shapes([_geometry_text(each) if each else None for each in found], "geojson")
            yield ShapeBatch(shapes, np.array([bool(each) for each in found]), start + np.arange(len(some)))
            start += len(some)

    def _features(self, remarks: Remarks) -> Iterator[Any]:
        text = pieces(self.file, self.options.encoding, remarks)
        stream, n_values = _JsonStream(text, self.name, self.options.feature_characters), 0
        while first := stream.peek():
            n_values += 1
            if first == "[":
                yield from stream.items()
                continue
            members, collection = {}, False
            for key in stream.members():
                if key in ("features", "geometries") and stream.peek() == "[":
                    collection = True
                    yield from stream.items()
                    continue
                members[key] = stream.value()
                check_width(len(members), self.name)
                if key == "crs":
                    self._take_crs(_crs_name(members[key]))
            if not collection:
                if members.get("type") in ("FeatureCollection", "Topology"):
                    raise InputError(
                        f"{self.name} has no list of features. TopoJSON must be converted to GeoJSON."
                    )
                if n_values == 1 and not stream.peek() and _wraps_table(members):
                    raise InputError(
                        f"{self.name} is one JSON object, with the keys {listed(list(members), 6)}. It must "
                        "be GeoJSON or a list of records, as from pandas' to_json(orient='records')."
                    )
                yield members

    def _fill(self, record: dict[Any, str], feature: Any, number: int, shapes: dict[int, str]) -> None:
        """Put a feature's cells into `record`. After a fault, those that could be read are there.

        A geometry that is no point goes into `shapes`, where a whole batch of them is read at once.
        """
        if isinstance(feature, list):
            record |= {unnamed(index): _text(value) for index, value in enumerate(feature)}
            return
        if not isinstance(feature, dict):
            raise InputError(f"{self.place(number)}, is {shown(_text(feature))}, and no feature.")
        if _is_geometry(feature):
            feature = {"geometry": feature}
        if "geometry" not in feature and feature.get("type") != "Feature":
            record |= {key: _text(value) for key, value in feature.items()}
            return
        record |= {_ID: _text(feature["id"])} if "id" in feature else {}
        properties = feature.get("properties") or feature.get("attributes") or {}
        if not isinstance(properties, dict):
            raise InputError(f"{self.place(number)}: its properties are not an object.")
        record |= {key: _text(value) for key, value in properties.items()} | {_Y: "", _X: ""}
        record[_X], record[_Y] = self._position(feature.get("geometry"), number, shapes)

    def _position(self, geometry: Any, number: int, shapes: dict[int, str]) -> tuple[str, str]:
        if not geometry:
            return "", ""
        shape = str(geometry.get("type")) if isinstance(geometry, dict) else "unknown"
        position = geometry.get("coordinates") if isinstance(geometry, dict) else None
        if shape == "MultiPoint" and isinstance(position, list) and len(position) <= 1:
            shape, position = "Point", position[0] if position else None
        if shape.strip().casefold() != "point":
            shapes[number] = _geometry_text(geometry)
            return "", ""
        if position in (None, []):
            return "", ""
        if not isinstance(position, list) or len(position) < 2:
            raise InputError(f"{self.place(number)}: {shown(_text(position))} is not [longitude, latitude].")
        return _text(position[0]), _text(position[1])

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

    def _batch(self, rows: _Rows, wanted: Wanted | None, remarks: Remarks) -> Batch:
        check_width(len(rows.keys), self.name)
        if rows.shapes:
            self._place_shapes(rows, remarks)
        cells, exact = {}, {}
        for key in rows.keys:
            name = self._name(key, rows.keys)
            if wanted is None or name in wanted.columns:
                texts = [record.get(key, "") for record in rows.records]
                cells[name] = text_array(texts)
                exact[name] = stored_numbers(texts)
        return Batch(cells, rows.start + np.arange(len(rows.records)), exact, faults=rows.faults)

    def _place_shapes(self, rows: _Rows, remarks: Remarks) -> None:
        places, shapes = np.array(list(rows.shapes)), parse_shapes(list(rows.shapes.values()), "geojson")
        on_earth = self._in_degrees and not is_projected(self.options.crs)
        spots = representative_points(shapes, np.ones(len(shapes), bool), on_earth=on_earth)
        for number, (x, y) in zip(rows.shapes, spots.xy.tolist(), strict=True):
            if x == x:
                rows.records[number - rows.start] |= {_X: Number(x), _Y: Number(y)}
        rows.faults |= self.shape_faults(spots, places)
        self.report_shapes(remarks, spots, places)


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


def _crs_name(member: Any) -> str | None:
    """What a "crs" member names. RFC 7946 dropped it, but GIS programs still write it."""
    if not isinstance(member, dict):
        return None
    about = member.get("properties") or {}
    return str(about.get("name") or f"EPSG:{about.get('code', 4326)}")


def _crs_at_the_end(file: File) -> str | None:
    """A "crs" member after the features, which must be known before the first of them is read."""
    with file.unpacked() as stream:
        if stream.seekable() and not file.members:
            stream.seek(max(0, stream.seek(0, 2) - _TAIL_BYTES))
        tail = b""
        while piece := stream.read(1 << 20):
            tail = (tail + piece)[-_TAIL_BYTES:]
    for found in list(re.finditer(rb'"crs"\s*:', tail))[-3:]:
        try:  # Only a member of the outermost object is followed by just one closing brace too many.
            return _crs_name(json.loads(b"{" + tail[found.start() :])["crs"])
        except (ValueError, RecursionError):
            continue
    return None


class _JsonStream:
    """A document of any size, read one small value at a time by the standard library's parser."""

    def __init__(self, pieces: Iterator[bytes], name: str, limit: int) -> None:
        self._pieces, self._name, self._limit = pieces, name, limit
        self._text, self._position, self._line, self._ended = "", 0, 1, False

    def _extend(self) -> None:
        self._line += self._text.count("\n", 0, self._position)
        piece = next(self._pieces, None)
        self._text, self._position = self._text[self._position :] + (piece or b"").decode(), 0
        self._ended = piece is None

    def peek(self) -> str:
        """The next character that is not blank, or "" at the end."""
        while True:
            self._position = _JSON_BLANKS.match(self._text, self._position).end()  # type: ignore[union-attr]
            if self._position < len(self._text) or self._ended:
                return self._text[self._position : self._position + 1]
            self._extend()

    def skip(self, character: str) -> bool:
        found = self.peek() == character
        self._position += found
        return found

    def expect(self, character: str) -> None:
        if not self.skip(character):
            raise self._invalid(f"expected {character!r}", self._position)

    def value(self) -> Any:
        self.peek()
        while True:
            try:
                value, end = _DECODER.raw_decode(self._text, self._position)
            except json.JSONDecodeError as error:
                cut_short = error.pos > len(self._text) - _LOOKAHEAD or error.msg.startswith("Unterminated")
                if self._ended or not cut_short:
                    raise self._invalid(error.msg.removesuffix(" at").lower(), error.pos) from None
            except RecursionError:
                raise self._too_deep() from None
            else:
                if self._ended or end < len(self._text) - _LOOKAHEAD:
                    break
            if len(self._text) - self._position > self._limit:
                raise InputError(
                    f"{self._place(self._position)}: a feature or other JSON value is larger than the limit "
                    f"of {self._limit // MIB} MiB."
                )
            # Each try starts afresh, so the text is made to grow fast.
            goal = min(self._limit, 4 * (len(self._text) - self._position))
            while not self._ended and len(self._text) - self._position <= goal:
                self._extend()
        n_brackets = sum(self._text.count(mark, self._position, end) for mark in "[{")
        if n_brackets > JSON_DEPTH and _is_too_deep(value):
            raise self._too_deep()
        self._position = end
        return value

    def items(self) -> Iterator[Any]:
        """The values of the array that comes next."""
        self.expect("[")
        while not self.skip("]"):
            yield self.value()
            if self.peek() != "]":
                self.expect(",")

    def members(self) -> Iterator[str]:
        """The keys of the object that comes next. The caller reads the value after each."""
        self.expect("{")
        while not self.skip("}"):
            if self.peek() != '"':
                raise self._invalid("expected a name in double quotes", self._position)
            key = self.value()
            self.expect(":")
            yield key
            if self.peek() != "}":
                self.expect(",")

    def _place(self, position: int) -> str:
        return f"{self._name}, line {self._line + self._text.count(chr(10), 0, position)}"

    def _invalid(self, cause: str, position: int) -> InputError:
        rest = self._text[position : position + 30].strip()
        where = f"at {shown(rest)}" if rest else "at the end, so the file may be cut short"
        return InputError(f"{self._place(position)}, is not valid JSON: {cause} {where}.")

    def _too_deep(self) -> InputError:
        return InputError(
            f"{self._place(self._position)}: the JSON is nested deeper than the limit of {JSON_DEPTH}."
        )


def _is_too_deep(value: Any) -> bool:
    level = [value]
    for _ in range(JSON_DEPTH):
        inner = (item for each in level for item in (each.values() if isinstance(each, dict) else each))
        level = [item for item in inner if isinstance(item, list | dict)]
    return bool(level)


class RouterJson(Frame):
    """The answer of OSRM, openrouteservice, Valhalla, GraphHopper or Google. Its rows go by position."""

    kind = "a router's table"

    @classmethod
    def recognizes(cls, file: File) -> bool:
        start = first_text(file)
        return start.startswith("{") and bool(re.search(_KEYS, start)) and not re.search(r'"Feature', start)

    def _open(self) -> None:
        name, text = self.name, bytearray()
        if not self.options.is_matrix:
            raise InputError(f"{name} is a router's table of distances. Give it as {option('distances')}.")
        size = self.file.version()[0] or 0
        for piece in pieces(self.file, self.options.encoding, self.remarks):
            text += piece
            advice = "Save its table as CSV or Parquet."
            limits.check_count(max(size, len(text)), limits.ROUTER_BYTES, name, "bytes", advice)
        found = _matrices(json.loads(text))
        asked = (self.options.distance_column or next(iter(found), "")).lower()
        if (chosen := next((measure for measure in found if asked in _MEASURES[measure]), None)) is None:
            raise InputError(
                f"{name} has no table of {asked or 'durations or distances'}. It has "
                f"{listed(list(found)) or 'none'}.",
                parameter="distance_column",
            )
        others = "".join(f" {option('distance_column', own)} takes those." for own in found if own != chosen)
        self.remarks.note(f"The {chosen}s in {name} were read, in the router's own unit.{others}")
        values = np.array(found[chosen], dtype=np.float64)
        self._take(np.where(np.isnan(values), np.inf, values))


def _matrices(answer: dict[str, Any]) -> dict[str, list[Any]]:
    """The durations and the distances, where the answer has them. None marks a pair with no way."""
    table = answer.get("sources_to_targets", answer)
    if "rows" in answer:
        table = [list(map(_values_of_element, row["elements"])) for row in answer["rows"]]
    found = {}
    for measure, keys in _MEASURES.items():
        for key in keys:
            if isinstance(table, dict) and table.get(key):
                found[measure] = table[key]
            elif isinstance(table, list) and any(key in cell for row in table for cell in row):
                found[measure] = [[cell.get(key) for cell in row] for row in table]
    return found


def _values_of_element(element: dict[str, Any]) -> dict[str, Any]:
    """Google gives each measure as a text and a value."""
    return {key: own["value"] for key, own in element.items() if isinstance(own, dict)}
