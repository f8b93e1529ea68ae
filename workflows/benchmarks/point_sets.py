"""The points that the benchmarks run on: generated ones, and public sets read from a folder."""

import csv
from pathlib import Path
from typing import Any, NamedTuple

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
    table = np.loadtxt(CITIES, delimiter=",", skiprows=1, usecols=(2, 3, 4), quotechar='"', encoding="utf-8")
    return around(table[:, :2], n, 0.1, table[:, 2], seed)


def stored_cities(folder: Path, n: int) -> Path:
    """The path of a new Zarr array of `cities`, in uncompressed chunks of 8 MiB. Memory does not limit n."""
    path, rows_at_once = folder / "points.zarr", 20 * STEP
    layout: dict[str, Any] = {"shape": (n, 2), "chunks": (STEP // 2, 2), "dtype": "f8", "compressors": None}
    array = zarr.create_array(path, overwrite=True, **layout)
    for seed, start in enumerate(range(0, n, rows_at_once)):
        array[start : start + rows_at_once] = cities(min(rows_at_once, n - start), seed)
    return path


def write_raster(path: Path, n_cells: int) -> None:
    """A GeoTIFF of 20° × 20° of land. The fifth where a smooth field plus noise is highest is peopled."""
    import rasterio

    side, rng = round(n_cells**0.5), np.random.default_rng(0)

    def field(rows: np.ndarray, columns: np.ndarray) -> Floats:
        y, x = rows / side, columns / side
        waves = np.sum([np.sin(a * x + b) * np.sin(b * y + a) for a, b in ((9, 13), (31, 23), (67, 83))], 0)
        return waves + rng.random(waves.shape)

    least = np.quantile(field(*rng.uniform(0, side, (2, min(n_cells, 1_000_000)))), 0.8)
    grid = {"crs": 4326, "transform": rasterio.Affine(20 / side, 0, -8, 0, -20 / side, 30)}
    storage = {"dtype": "float32", "nodata": -1, "tiled": True, "compress": "deflate", "bigtiff": "if_safer"}
    with (
        rasterio.Env(GDAL_CACHEMAX=64 << 20),
        rasterio.open(path, "w", "GTiff", side, side, 1, zlevel=1, **grid, **storage) as raster,
    ):
        for top in range(0, side, 256):
            values = field(*np.ogrid[top : min(top + 256, side), :side]) - least
            people = np.where(values > 0, 20 * values, 0).astype("float32")
            raster.write(people, 1, window=((top, top + len(people)), (0, side)))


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
