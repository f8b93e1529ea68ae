"""GeoTIFF rasters. Each cell with a positive value is a point at its middle, with that weight."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ..._arrays import Floats, Indices
from ..._crs import WGS84, convert_xy, is_geographic, unit_of
from ..._engine.locations import filesystem, is_url
from ..._errors import InputError, option
from ..._phrases import counted
from .. import limits
from ..arrow_arrays import from_numpy
from ..files import SMALL_READS, File
from ..remarks import Remarks, require_extra
from ..table import Batch, DeclaredPoints, TableFile, Wanted

_WINDOW_CELLS, _BATCH_CELLS = 1 << 22, 1 << 18
_MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_PER_KM2 = re.compile(r"(?i)(/|per )\s*(km\^?[2²]|sq(uare)?\.? ?k)|km\^?(-2|⁻²)")
_RADIUS_KM, _ECCENTRICITY_SQUARED = 6378.137, 0.00669437999014

FROM_DENSITY = "weight_from_density"
"""The name of the weight under `per_km2`. A result keeps it, and so later runs read the raster alike."""


class Raster(TableFile):
    """It is read in windows of whole tiles or strips, and the points are in the order of the windows."""

    kind = "a GeoTIFF"
    suffixes = (".tif", ".tiff")
    unit = "cell"
    assignments = "none"
    allows_gaps = False

    @classmethod
    def recognizes(cls, file: File) -> bool:
        if file.members:
            return any(name.lower().endswith(cls.suffixes) for name in file.members)
        return file.start.startswith(_MAGIC)

    def _open(self) -> None:
        file, options = self.file, self.options
        require_extra("rasterio", "gis", f"{self.name} is a GeoTIFF, which")
        with file.raw(SMALL_READS) as stream:
            if stream.read(4) not in _MAGIC:
                raise InputError(f"{self.name} holds a GeoTIFF inside a compressed file. Unpack it first.")
        self._weight = FROM_DENSITY if options.per_km2 or options.weight == FROM_DENSITY else "weight"
        with self._opened() as raster:
            self._require_readable(raster)
            self.shape: tuple[int, int] = raster.shape
            self.block_shape: tuple[int, int] = raster.block_shapes[0]
            self.transform = raster.transform
            self._scale, self._offset = raster.scales[0], raster.offsets[0]
            self._per_km2 = self._weight == FROM_DENSITY or bool(_PER_KM2.search(raster.units[0] or ""))
            own = self.known_system(raster.crs.to_wkt() if raster.crs else None)
        if (crs := own or options.crs) is None:
            raise InputError(
                f"{self.name} is not placed on the Earth: it names no reference system. Give it with "
                f"{option('crs')}.",
                parameter="crs",
            )
        self.crs = crs
        self._xy = ["longitude", "latitude"] if is_geographic(crs) else ["x", "y"]
        columns = self._xy[::-1] if is_geographic(crs) else self._xy
        self.names = [*columns, self._weight]
        self.schema: pa.Schema = pa.schema((name, pa.float64()) for name in self.names)
        corners = self._place(np.array([0, 0, 1, 1]) * self.shape[0], np.array([0, 1, 0, 1]) * self.shape[1])
        bounds = [*corners.min(axis=0), *corners.max(axis=0)]
        self.declared = DeclaredPoints(columns, is_geographic(crs), self._weight, crs=own, bounds=bounds)
        self._cut_into_windows()

    def _require_readable(self, raster: Any) -> None:
        if raster.count != 1:
            raise InputError(
                f"{self.name} has {raster.count} bands, and demand is one. Save the band that is meant, as "
                "with: gdal_translate -b 1 IN.tif OUT.tif"
            )
        if raster.transform.is_identity or not raster.transform.determinant:
            raise InputError(
                f"{self.name} is not placed on the Earth: it has no grid of coordinates. Georeference it "
                "first; gdalwarp does so if it has control points."
            )
        if raster.dtypes[0].startswith("complex"):
            raise InputError(f"{self.name} holds complex numbers, which are no weights.")
        n_cells = raster.height * raster.width
        limits.check_count(n_cells, limits.RASTER_CELLS, self.name, "cells", "Cut out a part of it.")
        height, width = raster.block_shapes[0]
        advice = "Save it in tiles, as with: gdal_translate -co TILED=YES IN.tif OUT.tif"
        n_bytes = height * width * np.dtype(raster.dtypes[0]).itemsize
        limits.check_count(n_bytes, limits.RASTER_TILE_BYTES, self.name, "bytes in one strip or tile", advice)

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        """A URL is read through fsspec, as every other input is, so GDAL itself never uses the network."""
        import rasterio

        system, path = filesystem(self.file.location)
        opener = system if is_url(self.file.location) else None
        with warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning):
            raster = rasterio.open(path, driver="GTiff", opener=opener)
        with raster:
            yield raster

    def _cut_into_windows(self) -> None:
        height, width = self.block_shape
        width = min(self.shape[1], width * max(1, _WINDOW_CELLS // (height * width)))
        height *= max(1, _WINDOW_CELLS // (height * width))
        self._window_shape, self._across = (height, width), -(-self.shape[1] // width)
        self.group_rows = [height * width] * (self._across * -(-self.shape[0] // height))

    def windows(self) -> Iterator[tuple[Any, NDArray[Any], NDArray[np.bool_]]]:
        """Each window, its values as they are stored, and which of its cells are points."""
        from rasterio.windows import Window

        (height, width), across = self._window_shape, self._across
        for number in self.groups or range(len(self.group_rows)):
            top, left = number // across * height, number % across * width
            window = Window(left, top, width, height).crop(*self.shape)
            with self._opened() as raster:  # GDAL keeps what it has unpacked until the file is closed.
                values = raster.read(1, window=window)
                is_point = self._scaled(values) > 0
                if is_point.any():
                    is_point &= raster.read_masks(1, window=window) > 0
            yield window, values, is_point

    def read(self, wanted: Wanted | None, remarks: Remarks) -> Iterator[Batch]:
        for window, values, is_point in self.windows():
            step = max(1, _BATCH_CELLS // window.width)
            for top in range(0, window.height, step):
                rows, columns = np.nonzero(is_point[top : top + step])
                stored = values[top + rows, columns]
                yield self._batch(window.row_off + top + rows, window.col_off + columns, stored)

    def _batch(self, rows: Indices, columns: Indices, stored: NDArray[Any]) -> Batch:
        if stored.itemsize > 1 and (marks := np.flatnonzero(stored >= _greatest(stored.dtype))).size:
            raise InputError(
                f"{self.name} has {stored[marks[0]]:g} in row {rows[marks[0]] + 1}, column "
                f"{columns[marks[0]] + 1}, which seems to mean no data, but is not declared so. Declare it, "
                "as with: gdal_translate -a_nodata VALUE IN.tif OUT.tif"
            )
        weights = self._scaled(stored).astype(np.float64)
        if self._per_km2:
            weights *= self._areas(rows, columns)
        cells = dict(zip(self._xy, map(from_numpy, self._place(rows + 0.5, columns + 0.5).T), strict=True))
        return Batch(cells | {self._weight: from_numpy(weights)}, rows * self.shape[1] + columns + 1)

    def _scaled(self, stored: NDArray[Any]) -> NDArray[Any]:
        if (self._scale, self._offset) == (1, 0):
            return stored
        return np.asarray(stored.astype(np.float64) * self._scale + self._offset)

    def _place(self, rows: NDArray[Any], columns: NDArray[Any]) -> Floats:
        """The x and y of places that are counted in cells from the raster's first corner."""
        a, b, x, d, e, y = self.transform[:6]
        return np.column_stack([x + a * columns + b * rows, y + d * columns + e * rows])

    def _areas(self, rows: Indices, columns: Indices) -> Floats:
        """The area of each cell on the ground, in km²."""
        alike: Any = slice(None)
        if is_geographic(self.crs) and self.transform.d == 0:  # The cells of a row are then of one size.
            rows, alike = np.unique(rows, return_inverse=True)
            columns = np.zeros_like(rows)
        top, bottom, left, right = (
            _in_space(convert_xy(self._place(rows + down, columns + across), self.crs, WGS84))
            for down, across in ((0, 0.5), (1, 0.5), (0.5, 0), (0.5, 1))
        )
        areas = np.linalg.norm(np.cross(top - bottom, left - right), axis=1)
        if unit := unit_of(self.crs):  # A cell at the rim of a world map may reach beyond the Earth.
            areas[np.isnan(areas)] = abs(self.transform.determinant) * (unit.metres / 1000) ** 2
        return np.asarray(areas[alike])

    def remark_on_total(self, n_rows: int, weight: float) -> None:
        """Say the total weight, so that densities taken for counts are noticed."""
        if not n_rows:
            raise InputError(f"{self.name} has no cell with a positive value.")
        total = f"{weight:,.0f}" if weight >= 1000 else f"{weight:.4g}"
        reading = (
            "Each value was multiplied by the area of its cell in km²."
            if self._per_km2
            else f"If the values are densities and not counts, give {option('per_km2', True)}."
        )
        self.remarks.note(
            f"The total weight is {total}, in {counted(n_rows, 'cell')} with a positive value. {reading}"
        )


def _greatest(dtype: "np.dtype[Any]") -> float:
    """From here on a value is no amount. Programs round the greatest float in several ways."""
    return 1e30 if dtype.kind == "f" else np.iinfo(dtype).max


def _in_space(degrees: Floats) -> Floats:
    """From longitude and latitude on WGS 84 to km from the Earth's centre along three axes."""
    longitudes, latitudes = np.radians(degrees).T
    normals = _RADIUS_KM / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitudes) ** 2)
    across, up = normals * np.cos(latitudes), normals * (1 - _ECCENTRICITY_SQUARED) * np.sin(latitudes)
    return np.column_stack([across * np.cos(longitudes), across * np.sin(longitudes), up])
