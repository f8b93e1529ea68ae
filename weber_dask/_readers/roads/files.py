"""Roads from the file that the command is given, and from what a result records of them."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from ..._errors import InputError, option
from ..._metrics.roads import TO_SITE
from ..._options import FILE, SWITCH, Declared, Option, Section
from .edges import read_edges
from .network import DIRECTION, MEASURE, MODE, VERSION, Roads
from .osm_file import osm_format

_ROADS = Option("roads", FILE, Section.DISTANCE, "Measure along an OpenStreetMap file, or a table of edges.")
_MODE = Option("mode", MODE, Section.DISTANCE, "How the roads are travelled. Default: drive.")
_MEASURE = Option("measure", MEASURE, Section.DISTANCE, "Minutes (default) or kilometres along the roads.")
_DIRECTION = Option(
    "direction", DIRECTION, Section.DISTANCE, "Which journey along the roads counts. Default: to-site."
)
_DIRECTED = Option(
    "directed", SWITCH, Section.DISTANCE, "An edge in the table of roads is one-way, unless its row says no."
)
_JOURNEY = "mode", "measure", "direction"


@dataclass(frozen=True, repr=False)
class RoadOptions(Declared):
    """A file of roads, and how it is travelled."""

    file: Annotated[Any, _ROADS] = None
    mode: Annotated[str | None, _MODE] = None
    measure: Annotated[str | None, _MEASURE] = None
    direction: Annotated[str | None, _DIRECTION] = None
    directed: Annotated[bool, _DIRECTED] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.file is None and (given := list(self.settings())):
            raise InputError(
                f"{option(given[0])} describes {option('roads')}, so it needs it.", parameter=given[0]
            )

    def read(self, decimal: str | None = None, distance_column: str | None = None) -> Roads | None:
        """The roads, if there is a file. The arguments are for a table of edges."""
        if self.file is None:
            return None
        is_path, direction = isinstance(self.file, str), self.direction or TO_SITE
        is_osm = is_path and osm_format(Path(self.file).expanduser()) is not None
        for_edges = {"directed": self.directed, "distance_column": distance_column}
        foreign = for_edges if is_osm else {"mode": self.mode, "measure": self.measure}
        for name in filter(foreign.get, foreign):
            kind = "an OpenStreetMap file" if is_osm else "a list of edges"
            raise InputError(
                f"{option(name)} cannot go with {option('roads')} when that is {kind}.",
                parameter=name,
            )
        if is_osm:
            return Roads.from_osm(
                self.file, mode=self.mode or "drive", measure=self.measure or "time", direction=direction
            )
        edges = read_edges(
            self.file, directed=self.directed, decimal=decimal, distance_column=distance_column
        )
        roads = Roads.from_edges(*edges[:3], directed=edges.directed, direction=direction)
        origin = roads._origin | ({"version": VERSION} if edges.states_direction else {})
        if is_path:
            given = {"layer": edges.file.layer, "decimal": decimal, "distance_column": distance_column}
            origin |= {"file": edges.file.location, "directed": self.directed}
            origin |= {name: value for name, value in given.items() if value}
        return Roads(roads._road_map, origin)


def describes_roads(description: Any) -> bool:
    return isinstance(description, dict) and description.get("type") == "roads"


def restore_roads(description: Mapping[str, Any], own: Any = None) -> Roads:
    """The roads that a result was made with: `own`, or else those of its file, if they are still the same."""
    file, how = (
        description.get("file"),
        ", ".join(str(description[key]) for key in _JOURNEY if key in description),
    )
    made = "The result was made with " + (f"the roads of {file}" if file else "a graph")
    made += f" ({how})" if how else ""
    found = own
    if own is None and isinstance(file, str) and Path(file).is_file():
        source = f"{file}:{description['layer']}" if "layer" in description else file
        options = RoadOptions.of({**description, "roads": source})
        found = options.read(description.get("decimal"), description.get("distance_column"))
    if found is None:
        raise InputError(
            f"{made}, which it does not store. Give the same again: load(folder, metric=roads) in Python, or "
            "the command's flag for roads.",
            parameter="metric",
        )
    now = found._describe(None) if isinstance(found, Roads) else {}
    is_same_journey = bool(now) and all(now.get(key) == description.get(key) for key in _JOURNEY)
    if is_same_journey and now["digest"] == description.get("digest"):
        return found
    if is_same_journey and description.get("version", 1) < now.get("version", 1):
        change = (
            "did not read which way each edge goes"
            if found.takes_nodes
            else "started each point at a node, and knew no islands, ferries, barriers or turn restrictions"
        )
        warnings.warn(
            f"{made} by an earlier release, which {change}. Its stored figures stand, but what is "
            "measured now may differ from them. Fit again to bring it up to date.",
            stacklevel=2,
        )
        return found
    other = "that file has changed since" if own is None else "the metric that you gave has other distances"
    raise InputError(f"{made}, and {other}.", parameter="metric")
