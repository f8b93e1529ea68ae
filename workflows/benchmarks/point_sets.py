"""The points that the benchmarks run on: generated ones, and public sets read from a folder."""

import csv
from pathlib import Path
from typing import NamedTuple

import numpy as np
import zarr
from numpy.typing import NDArray
from scipy.spatial.distance import pdist

Floats = NDArray[np.float64]

CITIES = Path(__file__).resolve().parents[1] / "data" / "us_cities.csv"
STEP = 1 << 20


class Known(NamedTuple):
    data: str
    k: int
    value: float


def uniform(n: int, d: int) -> Floats:
    return np.random.default_rng(0).random((n, d))


def around(centers: Floats, n: int, spread: float, shares: Floats | None = None, seed: int = 0) -> Floats:
    """Round Gaussians, in no order."""
    rng, points = np.random.default_rng(seed), np.empty((n, centers.shape[1]))
    # A table of owners is quicker to draw from than the shares are, and holds them to one part in a million.
    totals = np.cumsum(np.ones(len(centers)) if shares is None else shares)
    owners = np.searchsorted(totals, (np.arange(STEP) + 0.5) * totals[-1] / STEP)
    for start in range(0, n, STEP):
        part = rng.standard_normal(out=points[start : start + STEP])
        part *= spread
        part += centers.take(owners.take(rng.integers(STEP, size=len(part))), axis=0)
    return points


def cities(n: int, seed: int = 0) -> Floats:
    """(latitude, longitude) of US places, drawn by population, with 0.1° of noise."""
    table = read_columns(CITIES)
    places = np.array([table["latitude"], table["longitude"]], dtype=np.float64).T
    return around(places, n, 0.1, np.array(table["population"], dtype=np.float64), seed)


def stored_cities(folder: Path, n: int) -> Path:
    """The path of a new Zarr array of `cities`, in uncompressed chunks of 8 MiB. Memory does not limit n."""
    path, rows_at_once = folder / "points.zarr", 20 * STEP
    array = zarr.create_array(path, shape=(n, 2), chunks=(STEP // 2, 2), dtype="f8", compressors=None)
    for seed, start in enumerate(range(0, n, rows_at_once)):
        array[start : start + rows_at_once] = cities(min(rows_at_once, n - start), seed)
    return path


def separated(k: int, d: int) -> Floats:
    """Random centres, of which the closest two are 10 + √d apart."""
    rng, centers = np.random.default_rng(k), np.empty((0, d))
    while len(centers) < k:
        center = rng.uniform(0, 1.6 * k ** (1 / d), d)
        if (np.linalg.norm(centers - center, axis=1) >= 1).all():
            centers = np.vstack([centers, center])
    return centers * (10 + d**0.5) / pdist(centers).min()


def read_columns(path: Path) -> dict[str, list[str]]:
    with path.open(newline="", encoding="utf-8") as file:
        return {name: cells for name, *cells in zip(*csv.reader(file), strict=True)}


def read_labelled(path: Path) -> tuple[Floats, int]:
    """The points, and how many labels they have."""
    table = read_columns(path)
    k = len(set(table.pop("label")))
    return np.array(list(table.values()), dtype=np.float64).T.copy(), k


def read_instance(folder: Path, name: str) -> Floats:
    """The nodes of a TSPLIB instance."""
    text = (folder / "tsplib" / f"{name}.tsp").read_text()
    nodes = text.split("NODE_COORD_SECTION")[1].split("EOF")[0]
    return np.array(nodes.split(), dtype=np.float64).reshape(-1, 3)[:, 1:].copy()


def best_known(folder: Path) -> list[Known]:
    table = read_columns(folder / "best_known.csv")
    rows = zip(*(table[name] for name in Known._fields), strict=True)
    return [Known(data, int(k), float(value)) for data, k, value in rows]


def published(folder: Path) -> list[dict[str, str]]:
    """The siting instances, each with its `data` (a file), `problem`, `k`, `limit` and published `value`."""
    with (folder / "siting" / "published.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))
