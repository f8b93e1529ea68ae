"""Roads from the file that the command is given, and from what a result records of them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..._errors import InputError, option
from .edges import read_edges
from .network import Roads
from .osm import SUFFIXES


def read_roads(
    file: str,
    mode: str | None = None,
    measure: str | None = None,
    directed: bool = False,
    decimal: str | None = None,
) -> Roads:
    """An OpenStreetMap extract, or else a table of edges."""
    is_osm = file.lower().endswith(SUFFIXES)
    foreign = {"directed": directed} if is_osm else {"mode": mode, "measure": measure}
    for name in filter(foreign.get, foreign):
        kind = "an OpenStreetMap file" if is_osm else "a list of edges"
        raise InputError(
            f"{option(name)} cannot go with {option('roads', file)}, which is {kind}.", parameter=name
        )
    if is_osm:
        return Roads.from_osm(file, mode=mode or "drive", measure=measure or "time")
    edges = read_edges(file, decimal)
    road_map = Roads.from_edges(edges.tails, edges.heads, edges.lengths, directed=directed)._road_map
    return Roads(
        road_map, {"file": edges.location, "directed": directed} | ({"decimal": decimal} if decimal else {})
    )


def describes_roads(description: Any) -> bool:
    return isinstance(description, dict) and description.get("type") == "roads"


def restore_roads(description: Mapping[str, Any], own: Any = None) -> Roads:
    """The roads that a result was made with: `own`, or else those of its file, if they are still the same."""
    origin = {
        key: description[key]
        for key in ("file", "mode", "measure", "directed", "decimal")
        if key in description
    }
    how = ", ".join(str(origin[key]) for key in ("mode", "measure") if key in origin)
    made = "The result was made with " + (f"the roads of {origin.get('file')}" if origin else "a graph")
    made += f" ({how})" if how else ""
    found = own
    if own is None and isinstance(origin.get("file"), str) and Path(origin["file"]).is_file():
        found = read_roads(**origin)
    if found is None:
        raise InputError(
            f"{made}, which it does not store. Give the same again: load(folder, metric=roads) in Python, or "
            "the command's flag for roads.",
            parameter="metric",
        )
    if not isinstance(found, Roads) or found._describe(None)["digest"] != description.get("digest"):
        other = (
            "that file has changed since" if own is None else "the metric that you gave has other distances"
        )
        raise InputError(f"{made}, and {other}.", parameter="metric")
    return found
