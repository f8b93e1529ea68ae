"""Drawing the demand: dots whose area is their weight, or bars along a line."""

import math
from collections.abc import Sequence

import numpy as np

from ..._arrays import Floats, Indices
from . import drawing
from .drawing import NOMINAL_WIDTH, Dots, Frame, Shape

_INK = 0.05
"""The share of the map that the dots would cover if none overlapped."""
_RADII = (1.0, 14.0)
_RADIUS_STEP = 1.15
_BARS = 120


def dots(
    xy: Floats, weights: Floats, frame: Frame, shades: Indices, colors: Sequence[str], opacity: str = "c8"
) -> list[Dots]:
    """The points, in as few groups as their sizes and `colors[shades]` allow. A shade of −1 is left out."""
    if not len(xy):
        return []
    typical = min(4.5, math.sqrt(_INK * NOMINAL_WIDTH**2 / frame.aspect / (math.pi * len(xy))))
    radii = np.clip(typical * np.sqrt(weights / weights.mean()), max(_RADII[0], typical / 2.5), _RADII[1])
    sizes = np.rint(np.log(radii) / math.log(_RADIUS_STEP)).astype(np.int64)
    groups = shades * 100 + sizes
    order = np.argsort(groups, kind="stable")
    keys, starts = np.unique(groups[order], return_index=True)
    return [
        Dots(xy[rows], _RADIUS_STEP ** (key % 100), colors[key // 100] + opacity)
        for key, rows in zip(keys.tolist(), np.split(order, starts[1:]), strict=True)
        if key >= 0
    ]


def density_shades(xy: Floats, weights: Floats, frame: Frame) -> Indices | None:
    """Each point's step on the density ramp, which is logarithmic. None if the points are too few."""
    if len(xy) < 100:
        return None
    cells = np.array([200, round(200 / frame.aspect)])
    column, row = np.minimum((frame.fractions(xy) * cells).astype(np.int64), cells - 1).T
    grid = np.bincount(column * cells[1] + row, weights / weights.sum(), cells.prod()).reshape(cells)
    bandwidth = max(1.5, 25 / len(xy) ** 0.25)
    across, up = (
        np.exp(-0.5 * (np.subtract.outer(np.arange(n), np.arange(n)) / bandwidth) ** 2) for n in cells
    )
    level = np.log(np.maximum((across @ grid @ up)[column, row], 1e-300))
    low, high = np.quantile(level, [0.03, 0.99])
    # The ramp spans at least a factor of ten, so that even demand looks even.
    span = max(high - low, math.log(10))
    steps = len(drawing.DENSITY_RAMP)
    # Most points lie where it is dense, so the darkest steps are kept for the very densest places.
    height = np.clip((level - (low + high) / 2) / span + 0.5, 0, 1) ** 1.7
    return np.minimum(height * steps, steps - 1).astype(np.int64)


def bars(x: Floats, weights: Floats, frame: Frame) -> Shape:
    """A histogram whose tallest bar has height 1."""
    heights, edges = np.histogram((x - frame.left) / frame.width, _BARS, (0, 1), weights=weights)
    edges = frame.left + edges * frame.width
    tallest = heights.max()
    outlines = [
        np.array([[left, 0], [right, 0], [right, height / tallest], [left, height / tallest]])
        for left, right, height in zip(edges[:-1], edges[1:], heights, strict=True)
        if height > 0
    ]
    return Shape(outlines, fill=drawing.DENSITY_RAMP[2], stroke=drawing.PAPER, width=0.5)
