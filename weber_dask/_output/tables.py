"""The result's own tables, and its sites as GeoJSON. They only restate what summary.json records."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from .._arrays import Floats, Mask
from .._crs import WGS84, convert, is_projected, needs_conversion, swap_if_geographic
from .._model.formulation import Formulation
from .._model.score import PARTS
from .._model.sites import display_names
from .._readers.spreadsheet import free_name, write_csv
from .._summaries.assignment import Assignment
from .draft import Draft
from .report.numbers import with_shares_within, within_heading
from .summary import Record, plain

CENTERS = "centers.csv"
GEOJSON = "centers.geojson"
CLOSED = "closed.csv"
FLOWS = "flows.csv"
INBOUND = "inbound.csv"
CONFIDENTIAL = "confidential"
COST_COLUMNS = {part: f"{part.removesuffix('s')}_cost" for part in PARTS}


def center_columns(record: Record) -> dict[str, Any]:
    """The columns of centers.csv. A figure that is unknown, or has no meaning, is NaN."""
    k, coordinates = record["n_clusters"], dict[str, Any]()
    first, last = _coordinate_columns(record, record["centers"])
    for column, values in first:
        coordinates[free_name(column, coordinates) if column in coordinates else column] = values
    figures = served_columns(record)
    if record["n_fixed"] or "closed" in record:
        figures["existing"] = _are_existing(record)
    table = {free_name("center", coordinates): np.arange(k), **coordinates}
    table = with_columns(table, [*figures.items(), *record.get("site_names", {}).items()])
    if any(titles := record.get("titles", ())):
        # A column of this name from an earlier centers.csv says nothing that the titles do not.
        table["place" if repeats(table.get("place", ()), titles) else free_name("place", table)] = titles
    further = [*planning_columns(record).items(), *last, *further_columns(record).items()]
    return with_columns(table, further) | _confidential_column(record, k)


def with_columns(table: dict[str, Any], columns: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """The table with further columns, each under a heading that it does not have yet."""
    for heading, values in columns:
        table[free_name(heading, table)] = values
    return table


def repeats(texts: Sequence[str], titles: Sequence[str]) -> bool:
    """Whether a column of the sites' texts says nothing that their titles do not."""
    return all(text in ("", title) for text, title in zip(texts, titles, strict=False))


def served_columns(record: Record) -> dict[str, Any]:
    sites = record["sites"]
    weights, costs = np.asarray(sites["weight"], dtype=float), np.asarray(sites["cost"], dtype=float)
    farthest = np.asarray(sites.get("max_distance", np.nan), dtype=float)
    return {
        "points": np.asarray(sites["points"], dtype=float if record.get("edited") else np.int64),
        "weight": weights,
        "cost": costs,
        "mean_distance": costs / np.where(weights > 0, weights, np.nan),
        "max_distance": np.where(weights > 0, farthest, np.nan),
    }


def _are_existing(record: Record) -> Mask:
    return np.arange(record["n_clusters"]) < int(record["n_fixed"] + record.get("n_kept", 0))


def _confidential_column(record: Record, n_sites: int) -> dict[str, list[str]]:
    """By this a table of sites keeps a later run confidential, even if it is copied or edited."""
    return {CONFIDENTIAL: ["true"] * n_sites} if record.get("confidential") else {}


def _coordinate_columns(record: Record, rows: Any) -> tuple[list[Any], list[Any]]:
    """Headings and values to stand first and last: in the input's system, and in WGS 84 if that differs."""
    places = np.array(rows, dtype=float).reshape(-1, len(record["columns"]))
    own, crs = list(zip(record["columns"], places.T.copy(), strict=True)), record.get("crs")
    if not needs_conversion(crs, WGS84):
        return own, []
    if not record["geographic"]:
        return own, list(zip(("latitude", "longitude"), convert(places, crs, WGS84).T.copy(), strict=True))
    original = list(zip("xy", swap_if_geographic(convert(places, WGS84, crs), crs).T.copy(), strict=True))
    return (original, own) if is_projected(crs) else (own, original)


def planning_columns(record: Record) -> dict[str, Any]:
    """The columns that only closable sites, capacities and site costs bring."""
    sites, columns = record["sites"], dict[str, Any]()
    if "closed" in record:
        n_fixed, n_kept = record["n_fixed"], record["n_kept"]
        n_new = record["n_clusters"] - n_fixed - n_kept
        columns["status"] = ["fixed"] * n_fixed + ["kept"] * n_kept + ["new"] * n_new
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
    """What each site costs to run and to build, and the figures that a study adds."""
    parts = ("transport_cost", "inbound_cost", "handling_cost", "cost_to_serve", "investment")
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
    if "titles" in record:
        table["center_name"] = [record["titles"][center] for center in centers]
    return table | {key: np.array(supply[key], dtype=float) for key in ("amount", "cost")}


def flow_columns(assignment: Assignment) -> dict[str, Any]:
    return dict(zip(("row", "center", "share"), assignment.flows, strict=True))


def flow_table(assignment: Assignment) -> pa.Table:
    return pa.table(flow_columns(assignment))


def closed_columns(record: Record) -> dict[str, Any]:
    closed = record["closed"]
    first, last = _coordinate_columns(record, closed["centers"])
    table = with_columns({}, [*first, *closed["site_names"].items(), *last])
    return table | _confidential_column(record, len(closed["centers"]))


def center_table(record: Record) -> pa.Table:
    return as_table(center_columns(record))


def as_table(columns: Mapping[str, Any]) -> pa.Table:
    """In Arrow's types, with null for NaN."""
    return pa.table({name: pa.array(values, from_pandas=True) for name, values in columns.items()})


def write_table(draft: Draft, name: str, table: Mapping[str, Any]) -> None:
    flags = {key: own for key, own in table.items() if isinstance(own, np.ndarray) and own.dtype == bool}
    table = {**table, **{key: np.where(own, "true", "false").tolist() for key, own in flags.items()}}
    cells = chain(table, *(own for own in table.values() if isinstance(own, list)))
    with draft.create(name) as file:
        # A spreadsheet needs the byte order mark to read accents, and plain readers are better without it.
        write_csv(file, table, bom=not all(str(cell).isascii() for cell in cells))


def site_files(problem: Formulation) -> list[str]:
    """What `write_site_tables` will make."""
    wanted = {CLOSED: len(problem.closable), INBOUND: "suppliers" in problem.objective.settings()}
    return [CENTERS, *filter(wanted.get, wanted)]


def write_site_tables(draft: Draft, record: Record, prefix: str = "") -> None:
    """The open sites, and any closed ones and flows from suppliers."""
    if "closed" in record:
        write_table(draft, prefix + CLOSED, closed_columns(record))
    if "supply" in record:
        write_table(draft, prefix + INBOUND, inbound_columns(record))
    write_table(draft, prefix + CENTERS, center_columns(record))


def step_rows(record: Record) -> list[Record]:
    """The steps of a sweep, with each share within a distance and each part of the cost as a figure."""
    return [
        with_shares_within(row) | {COST_COLUMNS[part]: cost for part, cost in row.get("costs", {}).items()}
        for row in record[f"by_{record['varied']}"]
    ]


def sweep_columns(record: Record) -> dict[str, Any]:
    """A row for each step of a sweep. One that has no plan has only its value and the reason."""
    name, rows = record["varied"], step_rows(record)
    within = (within_heading(level["distance"]) for level in record["service"]["within"])
    further = ("total_distance", "covered", "penalized_objective", "lower_bound", "gap", "captured", "profit")
    costs = (heading for heading in COST_COLUMNS.values() if any(row.get(heading) for row in rows))
    last = ("saving_on_today", *["n_clusters"] * (name != "k"), "no_plan")
    headings = [name, "objective", "saving", "mean_distance", *within]
    headings += [heading for heading in (*further, *costs, *last) if any(heading in row for row in rows)]
    return {heading: [row.get(heading) for row in rows] for heading in headings}


def centers_geojson(record: Record) -> str:
    """An RFC 7946 feature collection, for sites whose reference system is known."""
    k, centers = record["n_clusters"], np.asarray(record["centers"], dtype=float)
    columns = {"center": np.arange(k), "existing": _are_existing(record), **served_columns(record)}
    for heading, texts in record["site_names"].items():
        while heading in columns:
            heading = f"site_{heading}"
        columns[heading] = texts
    if "titles" in record:
        columns.setdefault("place", record["titles"])
    columns = with_columns(columns, (planning_columns(record) | further_columns(record)).items())
    columns = plain(columns | _confidential_column(record, k))
    places = centers if record["geographic"] else convert(centers, record["crs"], WGS84)
    features = []
    for site, (latitude, longitude) in enumerate(places.tolist()):
        point = {"type": "Point", "coordinates": [math.remainder(longitude, 360.0), latitude]}
        feature = {"type": "Feature", "id": site, "geometry": None if math.isnan(latitude) else point}
        properties = {heading: values[site] for heading, values in columns.items()}
        features.append(json.dumps(feature | {"properties": properties}, ensure_ascii=False))
    return '{"type": "FeatureCollection", "features": [\n' + ",\n".join(features) + "\n]}\n"
