"""The matrix in the answer of OSRM, openrouteservice, Valhalla, GraphHopper or Google."""

import json
import re
from typing import Any

import numpy as np

from ..._errors import InputError, option
from .. import limits
from ..decoding import first_text, pieces
from ..files import File
from ..remarks import listed
from .frame import Frame

_KEYS = r'"(durations|distances|times|sources|destinations|sources_to_targets|\w+_addresses)"\s*:\s*[\[{]'
_MEASURES = {"duration": ("durations", "times", "time", "duration"), "distance": ("distances", "distance")}
_UNITS = {"s": "seconds", "m": "metres", "km": "kilometres", "mi": "miles"}


class RouterJson(Frame):
    """Its rows and columns go by position."""

    kind = "a router's table"

    @classmethod
    def recognizes(cls, file: File) -> bool:
        start = first_text(file)
        return start.startswith("{") and bool(re.search(_KEYS, start)) and '"Feature' not in start

    def _open(self) -> None:
        if not self.options.is_matrix:
            raise InputError(
                f"{self.name} is a router's table of distances. Give it as {option('distances')}."
            )
        found = _matrices(answer := self._answer())
        asked = (self.options.distance_column or next(iter(found), "")).lower()
        if (chosen := next((measure for measure in found if asked in _MEASURES[measure]), None)) is None:
            raise InputError(
                f"{self.name} has no table of {asked or 'durations or distances'}. It has "
                f"{listed(list(found)) or 'none'}.",
                parameter="distance_column",
            )
        self.value_unit = unit = "s" if chosen == "duration" else _unit_of_length(answer)
        others = "".join(
            f" {option('distance_column', own)} takes its {own}s." for own in found if own != chosen
        )
        self.remarks.note(f"The {chosen}s in {self.name} were read, as {_UNITS[unit]}.{others}")
        values = np.array(found[chosen], dtype=np.float64)
        self._take(np.where(np.isnan(values), np.inf, values))

    def _answer(self) -> Any:
        size, text = self.file.version()[0] or 0, bytearray()
        for piece in pieces(self.file, self.options.encoding, self.remarks):
            text += piece
            advice = "Save its table as CSV or Parquet."
            limits.check_count(max(size, len(text)), limits.ROUTER_BYTES, self.name, "bytes", advice)
        return json.loads(text)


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


def _unit_of_length(answer: dict[str, Any]) -> str:
    """Valhalla states it, and openrouteservice repeats the request. The others always give metres."""
    stated = answer.get("units") or answer.get("metadata", {}).get("query", {}).get("units")
    usual = "km" if "sources_to_targets" in answer else "m"
    return {"m": "m", "km": "km", "kilometers": "km", "mi": "mi", "miles": "mi"}.get(stated, usual)
