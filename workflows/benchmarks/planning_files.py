"""The seeded files of a planner in the USA, in three sizes."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
from cost_problems import national_network
from point_sets import cities, write_raster
from scipy.spatial.distance import cdist

Table = dict[str, Any]

KM_IN_A_DEGREE = 100
"""Roughly, in the USA."""

STUDY = """\
input = "customers.csv"
weight = "pallets"
closable = "depots.csv"
candidates = "towns.csv"
rate = 0.1
capacity = "none"
handling = "none"
effort = {effort}

[scenario.today]
sites = "today"
"""
SCENARIO = """
[scenario.growth{step}]
k = {k}
scale = {{ region = {{ "Region {step}" = 1.5 }} }}
"""
STREAM = """\
import sys, numpy, weber_dask

model = weber_dask.WeberClustering(int(sys.argv[2]), random_state=0)
for batch in numpy.load(sys.argv[1], mmap_mode="r"):
    model.partial_fit(batch)
"""


@dataclass(frozen=True)
class Size:
    customers: int
    plots: int
    k: int
    regions: int
    steps: int
    """The scenarios of a study, and the values of a sweep."""
    postcodes: int
    junctions: int
    cells: int
    batches: int
    effort: float = 1.0

    def __str__(self) -> str:
        return (
            f"{self.customers:,} customers in {self.regions} regions, {self.plots} plots in 3 sizes or "
            f"{2 * self.plots} plain candidates, k = {self.k} unless costs choose it, {self.steps} scenarios "
            f"or steps, {self.postcodes:,} postcodes, {self.junctions:,} junctions, {self.cells:,} cells, "
            f"and {self.batches} batches of 2,000 rows"
        )


TINY = Size(40, 10, 3, 2, 1, 50, 25, 400, 1, effort=0.01)
USUAL = Size(2000, 20, 6, 5, 3, 40_000, 10_000, 1_000_000, 20)
TEN_TIMES = Size(20_000, 60, 12, 50, 6, 400_000, 100_000, 10_000_000, 200)


def mainland(n: int, seed: int) -> np.ndarray:
    """City points without Alaska and Hawaii, which no site would cover."""
    places = cities(2 * n, seed)
    return places[(places[:, 0] < 50) & (places[:, 1] > -130)][:n]


def named(prefix: str, places: np.ndarray) -> Table:
    return {
        "name": [f"{prefix} {row}" for row in range(len(places))],
        "lat": places[:, 0],
        "lon": places[:, 1],
    }


def kilometres(origins: Table, ends: Table) -> np.ndarray:
    return KM_IN_A_DEGREE * cdist(*(np.column_stack([own["lat"], own["lon"]]) for own in (origins, ends)))


@cache
def network(size: Size) -> dict[str, Table]:
    """Each customer has its nearest depot today, and one in twenty of the first depot's must keep it."""
    places, rng = mainland(size.customers, 0), np.random.default_rng(0)
    tables = national_network(0, places, size.plots)
    customers, depots = named("Customer", places) | tables["customers"], tables["depots"]
    nearest = kilometres(customers, depots).argmin(axis=1)
    customers["served_by"] = np.take(depots["name"], nearest)
    customers["contract"] = np.where((nearest == 0) & (rng.random(len(places)) < 0.05), depots["name"][0], "")
    regions = kilometres(customers, named("Region", places[: size.regions])).argmin(axis=1)
    customers["region"] = [f"Region {own}" for own in regions]
    return tables | {"customers": customers}


def lanes(size: Size) -> Table:
    """Quotes from each customer to the nearest third of the sites, within 30% of the rate."""
    customers, depots, plots = (network(size)[name] for name in ("customers", "depots", "plots"))
    sites = {column: np.append(depots[column], plots[column]) for column in ("name", "lat", "lon")}
    lengths = kilometres(customers, sites)
    rows, columns = np.nonzero(lengths <= np.quantile(lengths, 1 / 3, axis=1, keepdims=True))
    costs = 0.1 * lengths[rows, columns] * np.random.default_rng(0).uniform(0.7, 1.3, len(rows))
    return {
        "customer": np.take(customers["name"], rows),
        "site": sites["name"][columns],
        "cost": costs.round(2),
    }


def postcodes(size: Size) -> Table:
    places = mainland(size.postcodes, 3)
    return {
        "postcode": [f"P{row:06}" for row in range(len(places))],
        "lat": places[:, 0],
        "lon": places[:, 1],
    }


def orders(size: Size) -> Table:
    codes = np.random.default_rng(0).choice(postcodes(size)["postcode"], size.customers)
    return {"postcode": codes, "pallets": network(size)["customers"]["pallets"]}


def homes(size: Size) -> Table:
    spread = np.random.default_rng(0).beta(2, 2, (size.customers, 2))
    return named("Home", [40, -95] + 0.001 * (size.junctions**0.5 - 1) * spread)


def streets(size: Size) -> str:
    """OpenStreetMap XML for a grid of blocks of about 100 m. Every other inner street is one-way."""
    side = round(size.junctions**0.5)
    ids, lines = 1 + np.arange(side**2).reshape(side, side), ['<osm version="0.6">']
    for (north, east), node in np.ndenumerate(ids):
        lines.append(f'<node id="{node}" lat="{40 + 0.001 * north:.3f}" lon="{-95 + 0.001 * east:.3f}"/>')
    for number, nodes in enumerate([*ids, *ids.T]):
        place = number % side
        oneway = ("no", "yes", "no", "-1")[place % 4 if place < side - 1 else 0]
        highway = "residential" if place % 10 else "primary"
        lines += [f'<way id="{number + 1}">', *(f'<nd ref="{node}"/>' for node in nodes)]
        lines.append(f'<tag k="highway" v="{highway}"/><tag k="oneway" v="{oneway}"/></way>')
    return "\n".join([*lines, "</osm>"])


TABLES: dict[str, Callable[[Size], Table]] = {
    "customers.csv": lambda size: network(size)["customers"],
    "depots.csv": lambda size: network(size)["depots"],
    "plots.csv": lambda size: network(size)["plots"],
    "plants.csv": lambda size: network(size)["plants"],
    "towns.csv": lambda size: named("Town", mainland(2 * size.plots, 1)),
    "rivals.csv": lambda size: named("Rival", mainland(size.plots, 2)),
    "lanes.csv": lanes,
    "postcodes.csv": postcodes,
    "orders.csv": orders,
    "homes.csv": homes,
}


def write_files(folder: Path, size: Size, words: Iterable[str]) -> None:
    """Write those of the files that the words of a command name."""
    folder.mkdir(parents=True, exist_ok=True)
    for word in words:
        path = folder / word
        if word in TABLES:
            pyarrow.csv.write_csv(pa.table(TABLES[word](size)), path)
        elif word == "people.tif":
            write_raster(path, size.cells)
        elif word == "streets.osm":
            path.write_text(streets(size))
        elif word == "batches.npy":
            np.save(path, cities(2000 * size.batches).reshape(size.batches, -1, 2))
        elif word == "stream.py":
            path.write_text(STREAM)
        elif word == "study.toml":
            scenarios = (SCENARIO.format(step=step, k=size.k) for step in range(size.steps))
            path.write_text(STUDY.format(effort=size.effort) + "".join(scenarios))
            write_files(folder, size, ["customers.csv", "depots.csv", "towns.csv"])
