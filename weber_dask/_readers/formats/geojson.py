"""GeoJSON points, as a collection or a sequence of features; and plain JSON records."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..._errors import InputError
from ..arrow_arrays import text_array
from ..decoding import first_text, pieces
from ..files import File
from ..limits import JSON_VALUE_CHARACTERS, check_width
from ..options import ReadOptions
from ..remarks import Remarks, listed, shown
from ..table import Batch, Declared, Number, TableFile, Wanted, stored_numbers
from .json_stream import JsonStream

_BATCH_ROWS, _BATCH_CELLS = 10_000, 1_000_000
_IN_DEGREES = re.compile(
    r"(?i)CRS:?84|WGS ?84$|\D(4326|4979|4258|4269|4267|4283|4171|4617|4674|4612|6668|7844|4490)$"
)
_X, _Y, _ID = ("geometry", 0), ("geometry", 1), ("id", 0)


class GeoJson(TableFile):
    kind = "GeoJSON"
    suffixes = (".geojson", ".json", ".geojsonl", ".geojsons", ".jsonl", ".ndjson")
    unit = "feature"

    @classmethod
    def recognizes(cls, file: File) -> bool:
        start = first_text(file)
        looks_so = re.match(r'\x1e?(\{\s*"[^"\n]*"\s*:|\[\s*\{\s*")', start)
        return bool(looks_so) or (file.suffix in cls.suffixes and bool(start))

    def __init__(self, file: File, options: ReadOptions, remarks: Remarks) -> None:
        super().__init__(file, options, remarks)
        self._encoding, self._crs, self.names = options.encoding, "CRS84", []
        self._columns: dict[Any, str] = {}
        if len(self.head) and _X in self._columns:
            in_degrees = bool(_IN_DEGREES.search(self._crs))
            self.declared = Declared(
                [self._columns[key] for key in ((_Y, _X) if in_degrees else (_X, _Y))], in_degrees
            )
            if not in_degrees:
                remarks.note(
                    f"{file.name} is in {shown(self._crs)}, so its points were read as x and y on a plane."
                )

    def read(self, wanted: Wanted | None, remarks: Remarks) -> Iterator[Batch]:
        records, size, start = [], 0, 1
        keys: dict[Any, None] = {}
        faults: dict[int, InputError] = {}
        for number, feature in enumerate(self._features(remarks), 1):
            record: dict[Any, str] = {}
            try:
                self._fill(record, feature, number)
            except InputError as fault:
                faults[number] = fault
            records.append(record)
            keys.update(dict.fromkeys(record))
            size += sum(map(len, record.values()))
            if (
                len(records) >= _BATCH_ROWS
                or len(records) * len(keys) > _BATCH_CELLS
                or size > JSON_VALUE_CHARACTERS
            ):
                yield replace(self._batch(records, keys, start, wanted), faults=faults)
                records, keys, faults, size, start = [], {}, {}, 0, number + 1
        yield replace(self._batch(records, keys, start, wanted), faults=faults)

    def _features(self, remarks: Remarks) -> Iterator[Any]:
        stream = JsonStream(pieces(self.file, self._encoding, remarks), self.name)
        n_values = 0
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
                if key == "crs" and isinstance(members[key], dict):
                    about = members[key].get("properties") or {}
                    self._crs = str(about.get("name") or f"EPSG:{about.get('code', 4326)}")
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

    def _fill(self, record: dict[Any, str], feature: Any, number: int) -> None:
        """Put a feature's cells into `record`. After a fault, those that could be read are there."""
        if isinstance(feature, list):
            record |= {f"column_{index + 1}": _text(value) for index, value in enumerate(feature)}
            return
        if not isinstance(feature, dict):
            raise InputError(f"{self.place(number)}, is {shown(_text(feature))}, and no feature.")
        if (
            "coordinates" in feature
            and isinstance(feature.get("type"), str)
            and feature["type"][:1].isupper()
        ):
            feature = {"geometry": feature}
        if "geometry" not in feature and feature.get("type") != "Feature":
            record |= {key: _text(value) for key, value in feature.items()}
            return
        record |= {_ID: _text(feature["id"])} if "id" in feature else {}
        properties = feature.get("properties") or feature.get("attributes") or {}
        if not isinstance(properties, dict):
            raise InputError(f"{self.place(number)}: its properties are not an object.")
        record |= {key: _text(value) for key, value in properties.items()} | {_Y: "", _X: ""}
        record[_X], record[_Y] = self._position(feature.get("geometry"), number)

    def _position(self, geometry: Any, number: int) -> tuple[str, str]:
        if not geometry:
            return "", ""
        shape = str(geometry.get("type")) if isinstance(geometry, dict) else "unknown"
        position = geometry.get("coordinates") if isinstance(geometry, dict) else None
        if shape == "MultiPoint" and isinstance(position, list) and len(position) <= 1:
            shape, position = "Point", position[0] if position else None
        if shape.strip().casefold() != "point":
            raise InputError(
                f"{self.place(number)}, has a geometry of type {shown(shape)}, and only points can be read. "
                "Replace other shapes by their centroids."
            )
        if position in (None, []):
            return "", ""
        if not isinstance(position, list) or len(position) < 2:
            raise InputError(f"{self.place(number)}: {shown(_text(position))} is not [longitude, latitude].")
        return _text(position[0]), _text(position[1])

    def _name(self, key: Any, keys: dict[Any, None]) -> str:
        """A column's name, given when it first appears. Properties have the first claim to theirs."""
        if key not in self._columns:
            degrees = _IN_DEGREES.search(self._crs)
            ours = {_X: "longitude" if degrees else "x", _Y: "latitude" if degrees else "y", _ID: "id"}
            name = ours.get(key) or key.strip() or "unnamed"
            while name in self.names or (key in ours and name in keys):
                name = f"{'geometry' if key in (_X, _Y) else 'feature'}_{name}"
            self._columns[key] = name
            self.names.append(name)
            check_width(len(self.names), self.name)
        return self._columns[key]

    def _batch(
        self, records: list[dict[Any, str]], keys: dict[Any, None], start: int, wanted: Wanted | None
    ) -> Batch:
        check_width(len(keys), self.name)
        cells, exact = {}, {}
        for key in keys:
            name = self._name(key, keys)
            if wanted is None or name in wanted.columns:
                texts = [record.get(key, "") for record in records]
                cells[name] = text_array(texts)
                exact[name] = stored_numbers(texts)
        return Batch(cells, np.arange(start, start + len(records)), exact)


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
    return "" if value is None else _json(value)


def _json(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_json, value))}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{_json(key)}: {_json(item)}' for key, item in value.items())}}}"
    return value if type(value) is Number else json.dumps(value, ensure_ascii=False)
