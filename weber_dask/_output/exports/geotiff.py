"""plan.tif: the site of each cell of a raster, and its distance."""

from pathlib import Path

import numpy as np
import rasterio

from ..._errors import InputError, option
from ..._model.formulation import Formulation
from ..._readers.arrow_arrays import to_floats
from ..._readers.assignments import AddedCells, AddedColumns
from ..._readers.dataset import Dataset
from ..._readers.formats.raster import Raster
from ..._readers.table_dataset import TableDataset
from . import Contents

_CACHE_BYTES = 64 << 20


def check(problem: Formulation, data: Dataset) -> None:
    _raster_of(data)


def _raster_of(data: Dataset) -> Raster:
    if not (isinstance(data, TableDataset) and len(data.paths) == 1 and isinstance(data.first, Raster)):
        raise InputError(
            f"{option('export', 'tif')} writes to the grid of the input, which must be one GeoTIFF. "
            f"{option('export', 'gpkg')} makes a map of any other.",
            parameter="export",
        )
    return data.first


def write(path: Path, contents: Contents) -> None:
    """Two bands for each plan. The input is read again, to find the cell of each point."""
    source, solutions = _raster_of(contents.data), contents.solutions
    plans = [
        AddedCells(AddedColumns(own.assignment), contents.data.points.blocks(), 0, None) for own in solutions
    ]
    height, width = source.block_shape
    profile = {
        "driver": "GTiff",
        "height": source.shape[0],
        "width": source.shape[1],
        "crs": source.crs,
        "transform": source.transform,
        "count": 2 * len(solutions),
        "dtype": "float32",
        "nodata": np.nan,
        "interleave": "band",
        "compress": "deflate",
        "zlevel": 1,
        "bigtiff": "if_safer",
        # With the input's tiles or strips, each is compressed and written once.
        "tiled": width != source.shape[1],
        "blockysize": height,
        "blockxsize": width,
    }
    with rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES), rasterio.open(path, "w", **profile) as target:
        suffixes = [
            "" if own.step is None else f", {own.step.name}={own.step.value:.15g}" for own in solutions
        ]
        target.descriptions = [name + suffix for suffix in suffixes for name in ("center", "distance")]
        target.units = ["", solutions[0].problem.metric.unit_name or ""] * len(solutions)
        for window, _, is_point in source.windows():
            for place, answers in enumerate(plans):
                for band, cells in enumerate(answers.take(int(is_point.sum())), 2 * place + 1):
                    values, grid = to_floats(cells), np.full(is_point.shape, np.nan, np.float32)
                    grid[is_point] = np.where(np.isinf(values), np.nan, values)
                    target.write(grid, band, window=window)
