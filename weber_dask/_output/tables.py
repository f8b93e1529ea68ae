"""The result's own tables. They only restate what summary.json records."""

from typing import Any

import numpy as np
import pyarrow as pa

from .._arrays import Floats
from .._crs import WGS84, convert, is_projected, needs_conversion, swap_if_geographic
from .._readers.spreadsheet import free_name, write_csv
from .._summaries.assignment import Assignment
from .draft import Draft
from .summary import Record

CENTERS = "centers.csv"
CLOSED = "closed.csv"
FLOWS = "flows.csv"
COST_BY_K = "cost_by_k.csv"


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
    for column, values in [*planning_columns(record).items(), *last]:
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
    given = {name: np.array(values, dtype=float) for name, values in sites.items()}
    if "load" in given:
        columns["load"] = given["load"]
    if "capacity" in given:
        room = columns["capacity"] = np.where(np.isfinite(given["capacity"]), given["capacity"], np.nan)
        columns["utilisation"] = given["load"] / np.where(room > 0, room, np.nan)
        columns["price"] = given["price"]
        if given["min_load"].any():
            columns["min_load"] = given["min_load"]
    if "site_cost" in given:
        columns["site_cost"] = given["site_cost"]
    return columns


def flow_columns(assignment: Assignment) -> dict[str, Any]:
    return dict(zip(("row", "center", "share"), assignment.flows, strict=True))


def flow_table(assignment: Assignment) -> pa.Table:
    return pa.table(flow_columns(assignment))


def write_flows(draft: Draft, assignment: Assignment) -> None:
    _write_table(draft, FLOWS, flow_columns(assignment))


def write_closed(draft: Draft, record: Record) -> None:
    _write_table(draft, CLOSED, closed_columns(record))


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
    _write_table(draft, name, table)


def _write_table(draft: Draft, name: str, table: dict[str, Any]) -> None:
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


def write_cost_by_k(draft: Draft, record: Record) -> None:
    _write_table(draft, COST_BY_K, cost_by_k_columns(record))


def cost_by_k_columns(record: Record) -> dict[str, Any]:
    rows = record["by_k"]
    table = {
        column: [row[column] for row in rows] for column in ("k", "objective", "saving", "mean_distance")
    }
    for index, level in enumerate(rows[0]["within"]):
        table[f"within_{level['distance']:.15g}"] = [row["within"][index]["share"] for row in rows]
    for column in ("total_distance", "covered", "penalized_objective", "lower_bound", "gap"):
        if column in rows[-1]:
            table[column] = [row.get(column) for row in rows]
    return table
