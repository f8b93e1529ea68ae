"""The result's own tables, centers.csv and cost_by_k.csv. Both only restate what summary.json records."""

from typing import Any

import numpy as np

from .._readers.spreadsheet import free_name, write_csv
from .draft import Draft
from .summary import Record

CENTERS = "centers.csv"
COST_BY_K = "cost_by_k.csv"


def write_centers(draft: Draft, record: Record, name: str = CENTERS) -> None:
    """One row for each centre. A figure that is unknown, or has no meaning, is left empty."""
    centers, sites = np.asarray(record["centers"], dtype=float), record["sites"]
    weights, costs = np.asarray(sites["weight"], dtype=float), np.asarray(sites["cost"], dtype=float)
    unknown = np.full(len(centers), np.nan)
    figures: dict[str, Any] = {
        "points": np.asarray(sites["points"]),
        "weight": weights,
        "cost": costs,
        "mean_distance": np.divide(costs, weights, out=unknown.copy(), where=weights > 0),
        "max_distance": np.where(weights > 0, sites.get("max_distance", unknown), np.nan),
    }
    if record["n_fixed"]:
        figures["existing"] = [
            "true" if site < record["n_fixed"] else "false" for site in range(len(centers))
        ]
    coordinates: dict[str, Any] = {}
    for column, values in zip(record["columns"], centers.T, strict=True):
        coordinates[free_name(column, coordinates) if column in coordinates else column] = values.copy()
    table = {free_name("center", coordinates): np.arange(len(centers)), **coordinates}
    for column, values in figures.items():
        table[free_name(column, table)] = values
    for column, texts in record.get("site_names", {}).items():
        table[free_name(column, table)] = texts
    # A spreadsheet needs the mark to read accents, and plain readers are better off without it.
    words = [*table, *(text for texts in record.get("site_names", {}).values() for text in texts)]
    with draft.create(name) as file:
        write_csv(file, table, bom=not all(word.isascii() for word in words))


def write_cost_by_k(draft: Draft, record: Record) -> None:
    rows = record["by_k"]
    with draft.create(COST_BY_K) as file:
        columns = ("k", "objective", "saving", "mean_distance")
        write_csv(file, {column: [row[column] for row in rows] for column in columns})
