"""The matrix in a router's answer: OSRM, openrouteservice, Valhalla, GraphHopper or Google."""

import json
import re
from typing import Any

import numpy as np

from ..._errors import InputError, option
from ..decoding import first_text, pieces
from ..files import File, in_memory
from ..limits import MIB, ROUTER_BYTES, check_count
from ..options import ReadOptions
from ..remarks import Remarks, listed
from .frame import Frame

_KEYS = r'"(durations|distances|times|sources|destinations|sources_to_targets|\w+_addresses)"\s*:\s*[\[{]'
_MEASURES = {"duration": ("durations", "times", "time", "duration"), "distance": ("distances", "distance")}


class RouterJson(Frame):
    """Its rows and columns have no ids, and so go by position."""

    kind = "a router's table"

    @classmethod
    def recognizes(cls, file: File) -> bool:
        start = first_text(file)
        return start.startswith("{") and bool(re.search(_KEYS, start)) and not re.search(r'"Feature', start)

    def __init__(self, file: File, options: ReadOptions, remarks: Remarks) -> None:
        if not options.is_matrix:
            raise InputError(
                f"{file.name} is a router's table of distances. Give it as {option('distances')}."
            )
        text = bytearray()
        for piece in pieces(file, options.encoding, remarks):
            text += piece
            check_count(len(text) // MIB, ROUTER_BYTES // MIB, file.name, "MiB")
        found = _matrices(json.loads(text))
        asked = (options.distance_column or next(iter(found), "")).lower()
        chosen = next((name for name in found if asked in _MEASURES[name]), None)
        if chosen is None:
            raise InputError(
                f"{file.name} has no table of {asked or 'durations or distances'}. It has "
                f"{listed(list(found)) or 'none'}.",
                parameter="distance_column",
            )
        others = "".join(
            f" {option('distance_column', name)} takes those." for name in found if name != chosen
        )
        remarks.note(f"The {chosen}s in {file.name} were read, in the router's own unit.{others}")
        values = np.array(found[chosen], dtype=np.float64)
        super().__init__(in_memory(np.where(np.isnan(values), np.inf, values), file.name), options, remarks)
        self.file = file


def _matrices(answer: dict[str, Any]) -> dict[str, list[Any]]:
    """The durations and the distances, where the answer has them. None marks a pair with no way."""
    table = answer.get("sources_to_targets", answer)
    if "rows" in answer:
        table = [
            [
                {key: own["value"] for key, own in cell.items() if isinstance(own, dict)}
                for cell in row["elements"]
            ]
            for row in answer["rows"]
        ]
    found = {}
    for measure, keys in _MEASURES.items():
        for key in keys:
            if isinstance(table, dict) and table.get(key):
                found[measure] = table[key]
            elif isinstance(table, list) and any(key in cell for row in table for cell in row):
                found[measure] = [[cell.get(key) for cell in row] for row in table]
    return found
