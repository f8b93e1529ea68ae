"""Roads, or any other graph, as a metric: from arrays, from a file, or from what a result records."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from ..._arrays import Floats, Mask
from ..._errors import InputError, option
from ..._metrics.matrix_table import SITE_ID
from ..._metrics.metric import Metric
from ..._metrics.names import MetricSource
from ..._metrics.road_map import RoadMap
from ..._metrics.roads import DIRECTIONS, FROM_SITE, ROUND_TRIP, TO_SITE, RoadDistance
from ..._metrics.sphere import GreatCircle
from ..._options import FILE, SWITCH, Declared, Option, Section, choice, truth
from ..arrow_arrays import text_array
from ..formats import are_paths
from ..frames import has_only_numbers, is_frame
from ..matrices.ids import numbered
from ..numbers import is_number
from ..options import ReadOptions
from ..table_dataset import TableDataset
from .edges import node_column, read_edges
from .islands import with_parts
from .osm import osm_format, read_osm
from .tags import MODES

_UNITS = {"time": "min", "distance": "km"}
MODE, MEASURE, DIRECTION = choice(*MODES), choice(*_UNITS), choice(*DIRECTIONS)
VERSION = 2
"""Of the rules for measuring. A description has it if the first rules, which had no number, differed."""
_LARGEST_NUMBER = 2**53  # Up to here a float holds every whole number.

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


class Roads(MetricSource):
    """Distance along roads, between each point and its site. Pass it as `metric`.

    Make one with `from_osm` or `from_edges`. Sites are chosen among the `candidates`, or else among the
    junctions. The straight line from a point or a site to its nearest road counts as a part of the way.

    Examples
    --------
    >>> from weber_dask import Roads, WeberClustering
    >>> roads = Roads.from_edges([0, 1, 2], [1, 2, 3], [1.0, 1.0, 5.0])
    >>> model = WeberClustering(2, metric=roads).fit([[0], [1], [2], [3]])
    >>> model.cluster_centers_.ravel().tolist(), model.objective_
    ([1.0, 3.0], 2.0)
    """

    def __init__(
        self,
        road_map: RoadMap,
        origin: Mapping[str, Any],
        node_names: tuple[str, ...] = (),
        unit: str | None = None,
    ) -> None:
        self._road_map, self._origin, self._node_names = road_map, dict(origin), node_names
        self._unit = unit or _UNITS.get(origin.get("measure", ""))

    @classmethod
    def from_osm(
        cls,
        path: str | os.PathLike[str],
        *,
        mode: str = "drive",
        measure: str = "time",
        direction: str = TO_SITE,
    ) -> "Roads":
        """Read an OpenStreetMap extract. The points are then (latitude, longitude) in degrees.

        Parameters
        ----------
        path : str or path
            An ``.osm.pbf`` or ``.osm`` file. Reading it needs the extra ``weber-dask[roads]``.
        mode : "drive", "bike" or "walk"
            It decides which ways may be used, in which direction, and how fast.
        measure : "time" or "distance"
            Minutes along the quickest way, or kilometres along the shortest.
        direction : "to-site", "from-site" or "round-trip"
            Which journey counts. An ambulance goes from its site, and a delivery van there and back.
        """
        how = {"mode": MODE.check("mode", mode), "measure": MEASURE.check("measure", measure)}
        file, heading = Path(path).expanduser().absolute(), _heading(direction)
        return cls(read_osm(file, mode, measure), {"file": str(file), **how, **heading})

    @classmethod
    def from_edges(
        cls,
        tails: Any,
        heads: Any,
        lengths: Any,
        *,
        nodes: Any = None,
        directed: Any = False,
        geographic: bool = False,
        direction: str = TO_SITE,
    ) -> "Roads":
        """Take any graph.

        Parameters
        ----------
        tails, heads : arrays of whole numbers, or of texts
            The nodes at the two ends of each edge. If they are texts, the points and the sites are tables
            with a column of those, and a site's `site_id` is the name of its node.
        lengths : array
            In any unit, which is then the unit of all distances.
        nodes : array of shape (number of nodes, d), optional
            Row i has the coordinates of node i. The points are then coordinates too, and each joins the
            nearest place on an edge. Without it, a point is the number of its node.
        directed : bool or array of bool
            Whether the edges, or which of them, lead only from tail to head.
        geographic : bool
            Whether `nodes` are (latitude, longitude) in degrees.
        direction : "to-site", "from-site" or "round-trip"
            Which journey counts. An ambulance goes from its site, and a delivery van there and back.
        """
        places = None if nodes is None else _places(nodes, truth("geographic", geographic))
        names: dict[str, int] = {}
        if places is None and _are_names(tails):
            tails, heads = (numbered(text_array(list(map(str, own))), names) for own in (tails, heads))
        ends = [_numbers("tails", tails, places), _numbers("heads", heads, places)]
        sizes = _lengths(lengths, *map(len, ends))
        both, heading = ~_directed(directed, len(sizes)), _heading(direction)
        ends = [np.append(ends[0], ends[1][both]), np.append(ends[1], ends[0][both])]
        sizes = np.append(sizes, sizes[both])
        if places is not None:
            return cls(_located(ends, sizes, places, bool(geographic)), heading)
        if geographic:
            raise InputError(
                f"{option('geographic')} describes {option('nodes')}, so it needs them.", parameter="nodes"
            )
        numbers, own = np.unique(np.concatenate(ends), return_inverse=True)
        own_tails, own_heads = np.split(own.astype(np.int32), 2)
        road_map = RoadMap(own_tails, own_heads, sizes, numbers[:, None].astype(np.float64), False)
        return cls(road_map, heading, tuple(names))

    @property
    def is_geographic(self) -> bool:
        """Whether the points are latitude and longitude."""
        return self._road_map.is_geographic

    @property
    def takes_nodes(self) -> bool:
        """Whether a point is the number of a node."""
        return not self._road_map.is_located

    def __repr__(self) -> str:
        return f"<Roads: {self._label()}, {len(self._road_map.places):,} nodes>"

    def __deepcopy__(self, memo: Any) -> "Roads":
        return self  # It never changes, and scikit-learn's `clone` would copy all its arrays.

    def _bind(self, n_columns: int, scale: Floats | None) -> Metric:
        direction = self._origin.get("direction", TO_SITE)
        metric = RoadDistance(n_columns, scale, self._road_map, self._unit, direction)
        if self._node_names:
            metric.site_names = {SITE_ID: [self._node_names[int(own)] for own in self._road_map.places[:, 0]]}
        return metric

    def _describe(self, n_columns: int | None) -> dict[str, Any]:
        version = {"version": VERSION} if self._road_map.is_located else {}
        return {"type": "roads", "digest": self._road_map.digest, **version, **self._origin}

    def _label(self) -> str:
        ways = {TO_SITE: "", FROM_SITE: ", from the site", ROUND_TRIP: ", there and back"}
        way = ways[self._origin.get("direction", TO_SITE)]
        if "mode" not in self._origin:
            return f"shortest paths in a graph{way}"
        return f"{self._origin['mode']} {self._origin['measure']} by road{way}"


def _are_names(nodes: Any) -> bool:
    return np.ndim(nodes) == 1 and any(
        isinstance(own, str) and not is_number(own) for own in islice(nodes, 1000)
    )


def _heading(direction: str) -> dict[str, str]:
    return {} if DIRECTION.check("direction", direction) == TO_SITE else {"direction": direction}


def _directed(values: Any, n_edges: int) -> Mask:
    if not np.ndim(values):
        return np.full(n_edges, truth("directed", values))
    if (flags := np.asarray(values)).dtype != bool or flags.shape != (n_edges,):
        raise InputError(
            f"directed must be True or False, or one of them for each of the {n_edges:,} edges.",
            parameter="directed",
        )
    return flags


def _floats(name: str, values: Any, ndim: int) -> Floats:
    try:
        array = np.array(values, dtype=np.float64)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} must be numbers: {error}", parameter=name) from None
    if array.ndim != ndim or not array.size:
        wanted = "a list, with a value for each edge" if ndim == 1 else "a table, with a row for each node"
        raise InputError(f"{name} must be {wanted}, but has shape {array.shape}.", parameter=name)
    return array


def _require(name: str, values: Floats, is_good: Any, wanted: str) -> None:
    if not is_good.all():
        place = tuple(np.argwhere(~is_good)[0])
        raise InputError(
            f"{name} must be {wanted}, but row {place[0]} has {values[place]:.15g} (rows count from 0).",
            parameter=name,
        )


def _numbers(name: str, values: Any, places: Floats | None) -> Floats:
    numbers = _floats(name, values, 1)
    is_whole = (numbers == np.floor(numbers)) & (np.abs(numbers) < _LARGEST_NUMBER)
    _require(name, numbers, is_whole, "whole numbers")
    if places is not None:
        last = len(places) - 1
        _require(name, numbers, (numbers >= 0) & (numbers <= last), f"rows of nodes, from 0 to {last}")
    return numbers


def _lengths(values: Any, n_tails: int, n_heads: int) -> Floats:
    lengths = _floats("lengths", values, 1)
    if not n_tails == n_heads == len(lengths):
        raise InputError(
            f"There are {n_tails:,} tails, {n_heads:,} heads and {len(lengths):,} lengths. "
            "Each edge has one of each.",
            parameter="lengths",
        )
    _require("lengths", lengths, (lengths >= 0) & (lengths < np.inf), "finite and 0 or more")
    return lengths


def _places(nodes: Any, is_geographic: bool) -> Floats:
    places = _floats("nodes", nodes, 2)
    _require("nodes", places, np.isfinite(places), "finite")
    if is_geographic and places.shape[1] != 2:
        raise InputError("Geographic nodes have two columns, a latitude and a longitude.", parameter="nodes")
    return places


def _located(ends: list[Floats], lengths: Floats, places: Floats, is_geographic: bool) -> RoadMap:
    tails, heads = (own.astype(np.int32) for own in ends)
    nodes = GreatCircle(2).embed(places) if is_geographic else places
    spans = np.sqrt(sum((column[tails] - column[heads]) ** 2 for column in nodes.T))
    # Lengths may be in any unit, even minutes, so the way to a road goes at the pace of a typical edge.
    pace = float(np.median(lengths[spans > 0] / spans[spans > 0])) if spans.any() else 0.0
    if (roads := with_parts(RoadMap(tails, heads, lengths, places, True, is_geographic, pace))) is None:
        raise InputError(
            "No two nodes at different places can be reached from each other.", parameter="nodes"
        )
    return roads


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
        return Roads(roads._road_map, origin, edges.node_names, edges.unit)


def options_for_nodes(roads: Roads, source: Any, options: ReadOptions) -> ReadOptions:
    """The options that read demand as the nodes of a graph that has no coordinates."""
    if roads._node_names:
        return replace(options, node_names=roads._node_names)
    if options.columns is not None:
        return options
    if isinstance(source, TableDataset) and source.options.columns is None:
        return replace(options, columns=(node_column(source.source, source.options),))
    if are_paths(source) or (is_frame(source) and not has_only_numbers(source)):
        return replace(options, columns=(node_column(source, options),))
    return options


def describes_roads(description: Any) -> bool:
    return isinstance(description, dict) and description.get("type") == "roads"


def restore_roads(description: Mapping[str, Any], own: Any = None) -> Roads:
    """The roads that a result was made with: `own`, or else those of its file, if they are still the same."""
    file = description.get("file")
    how = ", ".join(str(description[key]) for key in _JOURNEY if key in description)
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
