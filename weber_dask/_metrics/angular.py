"""The angle in radians between vectors of any length and dimension: the arc on the unit sphere."""

from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .._blocks import Block
from .._errors import InputError, option
from .._kernels.compiler import compiled
from .._kernels.lanes import root
from .._kernels.pointers import at, keep
from .._kernels.screening import squared_distance
from .._kernels.traversal import read_only
from .sphere import Sphere

_LEAST_SQUARE, _GREATEST_SQUARE = 1e-280, 1e280  # Beyond these, the squares of coordinates lose digits.
_ROUNDING = 1e-15


@compiled
def _scale_rows(rows: Floats, radius: float, out: Floats) -> bool:
    """Write the rows with the length `radius`, and say whether all their lengths could be measured."""
    n, d = rows.shape
    origin, measured = np.zeros(d), True
    for i in range(n):
        row, scaled = at(rows, i * d), at(out, i * d)
        square = squared_distance(row, at(origin, 0), d)
        measured &= _LEAST_SQUARE < square < _GREATEST_SQUARE
        factor = radius / root(square)
        for j in range(d):
            scaled[j] = row[j] * factor
    keep(origin)
    return measured


def _with_length(vectors: Floats, radius: float, first_row: int = 0) -> Floats:
    rows, out = np.ascontiguousarray(vectors, dtype=np.float64), np.empty(vectors.shape)
    if _scale_rows(read_only(rows), radius, out):
        return out
    largest = np.abs(rows).max(axis=1, keepdims=True)
    if not largest.all():
        raise InputError(
            f"Row {first_row + largest.argmin()} is all zeros (rows count from 0), so it has no direction "
            f"for {option('metric', 'angular')} to measure. Remove such rows.",
            parameter="metric",
        )
    # A power of two changes no digit, so the other rows come out as they would have.
    _scale_rows(read_only(np.ldexp(rows, -np.frexp(largest)[1])), radius, out)
    return out


class Angular(Sphere):
    """Centres are unit vectors. Distances are `radius` times the angle."""

    name = "angular"
    unit_name = "rad"

    def __init__(self, n_columns: int, scale: Floats | None = None, radius: float = 1.0) -> None:
        super().__init__(n_columns, scale, n_columns, radius)
        self.unit = self.radius

    def embed(self, points: Floats, first_row: int = 0) -> Floats:
        return _with_length(points, self.radius, first_row)

    def embed_block(self, block: Block) -> Floats:
        if block.skipped is not None:  # These rows are zeros, and any direction will do for them.
            block = replace(block, points=np.where(block.skipped[:, None], 1.0, block.points))
        return super().embed_block(block)

    def restore(self, embedded: Floats) -> Floats:
        return _with_length(embedded, 1.0)

    def tangent_coordinates(self, centers: Floats, offsets: Floats, axes: Floats) -> Floats:
        centers, offsets = centers @ axes, offsets @ axes
        # A reflection takes each centre to the last axis, and so its tangent plane to the other axes.
        normals = centers.copy()
        normals[:, -1] += np.copysign(self.radius, centers[:, -1])
        shares = 2 * np.vecdot(normals, offsets) / np.vecdot(normals, normals)
        reflected: Floats = offsets - shares[:, None] * normals
        return reflected[:, : max(len(axes.T) - 1, 1)]

    def canonical(self, centers: Floats) -> Floats:
        units = self.restore(centers)
        # Scaling a unit vector again could change its last bits.
        return np.where(np.abs(units - centers).max(axis=1, keepdims=True) < _ROUNDING, centers, units)
