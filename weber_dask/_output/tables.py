"""The result's own tables. They only restate what summary.json records."""

import json
import math
from typing import Any

import numpy as np
import pyarrow as pa

from .._arrays import Floats
from .._crs import WGS84, convert, is_projected, needs_conversion, swap_if_geographic
from .._model.score import PARTS
from .._model.sites import display_names
from .._model.solution import Solution
from .._readers.spreadsheet import free_name, write_csv
from .._summaries.assignment import Assignment
from .draft import Draft
from .summary import Record

CENTERS = "centers.csv"
CLOSED = "closed.csv"
FLOWS = "flows.csv"
INBOUND = "inbound.csv"
COST_COLUMNS = {part: f"{part.removesuffix('s')}_cost" for part in PARTS}


def center_columns(record: Record) -> dict[str, Any]:
    """The columns of centers.csv. A figure that is unknown, or has no meaning, is NaN."""
    centers, sites = np.asarray(record["centers"], dtype=float), record["sites"]
    weights, costs = np.asarray(sites["weight"], dtype=float), np.asarray(sites["cost"], dtype=float)
    unknown = np.full(len(centers), np.nan)
    figures: dict[str, Any] = {
        "points": np.asarray(sites["points"], dtype=float if record.get("edited") else np.int64),
        "weight": weights,
        "cost": costs,
        "mean_distance": np.divide(costs, weights, out=unknown.copy(), where=weights > 0),
        "max_distance": np.where(
            weights > 0, np.asarray(sites.get("max_distance", unknown), dtype=float), np.nan
        ),
    }
    if record["n_fixed"] or "closed" in record:
        figures["existing"] = np.arange(len(centers)) < record["n_fixed"] + record.get("n_kept", 0)
    coordinates: dict[str, Any] = {}
    first, last = _coordinate_columns(record, centers)
    for column, values in first:
        coordinates[free_name(column, coordinates) if column in coordinates else column] = values.copy()
    table = {free_name("center", coordinates): np.arange(len(centers)), **coordinates}
    for column, values in figures.items():
        table[free_name(column, table)] = values
    for column, texts in record.get("site_names", {}).items():
        table[free_name(column, table)] = texts
    if any(titles := record.get("titles", ())):
        # A column of this name from an earlier centers.csv says nothing that the titles do not.
        repeated = all(old in ("", new) for old, new in zip(table.get("place", ()), titles, strict=False))
        table["place" if repeated else free_name("place", table)] = titles
    for column, values in [*planning_columns(record).items(), *last, *further_columns(record).items()]:
        table[free_name(column, table)] = values
    return table


def _coordinate_columns(record: Record, places: Floats) -> tuple[list[Any], list[Any]]:
    """Headings and values to stand first and last: in the input's system, and in WGS 84 if that differs."""
    own, crs = list(zip(record["columns"], places.T.copy(), strict=True)), record.get("crs")
    if not needs_conversion(crs, WGS84):
        return own, []
    if not record["geographic"]:
        return own, list(zip(("latitude", "longitude"), convert(places, crs, WGS84).T.copy(), strict=True))
    original = list(zip("xy", swap_if_geographic(convert(places, WGS84, crs), crs).T.copy(), strict=True))
    return (original, own) if is_projected(crs) else (own, original)


def planning_columns(record: Record) -> dict[str, Any]:
    """The columns that only closable sites, capacities and site costs bring."""
    sites, columns = record["sites"], {}
    if "closed" in record:
        counts = (
            record["n_fixed"],
            record["n_kept"],
            record["n_clusters"] - record["n_fixed"] - record["n_kept"],
        )
        columns["status"] = np.repeat(["fixed", "kept", "new"], counts).tolist()
    given = {name: np.array(values, dtype=float) for name, values in sites.items() if name != "traits"}
    if "load" in given:
        columns["load"] = given["load"]
    if "capacity" in given:
        room = columns["capacity"] = np.where(np.isfinite(given["capacity"]), given["capacity"], np.nan)
        columns["utilisation"] = given["load"] / np.where(room > 0, room, np.nan)
        columns["price"] = given["price"]
        if given["min_load"].any():
            columns["min_load"] = given["min_load"]
    # Read back as a site file, the table must state handling for a unit beside its total.
    return columns | {name: given[name] for name in ("site_cost", "handling") if name in given}


def further_columns(record: Record) -> dict[str, Floats]:
    """What each site costs to run, and the figures that a study adds."""
    parts = ("transport_cost", "inbound_cost", "handling_cost", "cost_to_serve")
    columns = {name: record["sites"][name] for name in parts if name in record["sites"]}
    return {
        name: np.array(own, dtype=float) for name, own in (columns | record.get("site_figures", {})).items()
    }


def inbound_columns(record: Record) -> dict[str, Any]:
    """A row for each flow from a supplier to a site."""
    supply, table = record["supply"], dict[str, Any]()
    suppliers, centers = (np.array(supply[key], dtype=np.int64) for key in ("supplier", "center"))
    table["supplier"] = suppliers
    if names := record.get("supplier_names"):
        titles = display_names(names, len(next(iter(names.values()))))
        table["supplier_name"] = [titles[supplier] for supplier in suppliers]
    table["center"] = centers
    if any(
        titles := record.get("titles") or display_names(record.get("site_names", {}), record["n_clusters"])
    ):
        table["center_name"] = [titles[center] for center in centers]
    return table | {key: np.array(supply[key], dtype=float) for key in ("amount", "cost")}


def flow_columns(assignment: Assignment) -> dict[str, Any]:
    return dict(zip(("row", "center", "share"), assignment.flows, strict=True))


def flow_table(assignment: Assignment) -> pa.Table:
    return pa.table(flow_columns(assignment))


def closed_columns(record: Record) -> dict[str, Any]:
    closed = record["closed"]
    places = np.array(closed["centers"], dtype=float).reshape(-1, len(record["columns"]))
    table: dict[str, Any] = {}
    first, last = _coordinate_columns(record, places)
    for column, values in [*first, *closed["site_names"].items(), *last]:
        table[free_name(column, table)] = values
    return table


def center_table(record: Record) -> pa.Table:
    """centers.csv in Arrow's types, with null for an empty figure."""
    return pa.table(
        {heading: pa.array(values, from_pandas=True) for heading, values in center_columns(record).items()}
    )


def write_centers(draft: Draft, record: Record, name: str = CENTERS) -> None:
    table = {
        heading: np.where(values, "true", "false").tolist() if np.asarray(values).dtype == bool else values
        for heading, values in center_columns(record).items()
    }
    write_table(draft, name, table)


def write_table(draft: Draft, name: str, table: dict[str, Any]) -> None:
    # A spreadsheet needs the mark to read accents, and plain readers are better off without it.
    words = [
        *table,
        *(
            text
            for texts in table.values()
            if isinstance(texts, list)
            for text in texts
            if isinstance(text, str)
        ),
    ]
    with draft.create(name) as file:
        write_csv(file, table, bom=not all(word.isascii() for word in words))


def cost_by_k_columns(record: Record) -> dict[str, Any]:
    """A row for each step of a sweep. One that has no plan has only its value and the reason."""
    name = record["varied"]
    rows = [_flat(row) for row in record[f"by_{name}"]]
    within = (f"within_{level['distance']:.15g}" for level in record["service"]["within"])
    further = ("total_distance", "covered", "penalized_objective", "lower_bound", "gap", "captured", "profit")
    headings = [name, "objective", "saving", "mean_distance", *within]
    headings += [heading for heading in further if any(heading in row for row in rows)]
    headings += [heading for heading in COST_COLUMNS.values() if any(row.get(heading) for row in rows)]
    last = ("saving_on_today", *["n_clusters"] * (name != "k"), "no_plan")
    headings += [heading for heading in last if any(heading in row for row in rows)]
    return {heading: [row.get(heading) for row in rows] for heading in headings}


def _flat(row: Record) -> Record:
    within = {f"within_{level['distance']:.15g}": level["share"] for level in row.get("within", ())}
    return row | within | {COST_COLUMNS[part]: cost for part, cost in row.get("costs", {}).items()}


# JOINED The sites as an RFC 7946 feature collection.
GEOJSON = "centers.geojson"


def centers_geojson(solution: Solution) -> str:
    """One point for each site of a solution whose reference system is known.

    The properties are `center`, `existing`, the solution's name columns, `points`, `weight`, `cost`,
    `mean_distance` and `max_distance`. The last two are null for a site that serves nothing.
    """
    places = convert(solution.centers, solution.crs, WGS84).tolist()
    features = [
        json.dumps(_feature(solution, site, *places[site]), ensure_ascii=False, allow_nan=False)
        for site in range(solution.k)
    ]
    return '{"type": "FeatureCollection", "features": [\n' + ",\n".join(features) + "\n]}\n"


def _feature(solution: Solution, site: int, latitude: float, longitude: float) -> dict[str, object]:
    weight, cost = float(solution.score.weights[site]), float(solution.score.costs[site])
    properties: dict[str, object] = {
        "center": site,
        "existing": site < solution.n_existing,
        "points": int(solution.score.counts[site]),
        "weight": weight,
        "cost": cost,
        "mean_distance": cost / weight if weight else None,
        "max_distance": float(solution.levels.max_distances[site]) if weight else None,
    }
    for column, texts in solution.site_names.items():
        key = column
        while key in properties:
            key = f"site_{key}"
        properties[key] = texts[site]
    if solution.places is not None:
        properties.setdefault("place", solution.titles[site])
    point = {"type": "Point", "coordinates": [math.remainder(longitude, 360.0), latitude]}
    return {
        "type": "Feature",
        "id": site,
        "geometry": None if math.isnan(latitude) else point,
        "properties": properties,
    }
