"""What a map shows, and views of data that is not geographic: a line, a plane, and a projection."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ..._arrays import Floats
from . import drawing
from .drawing import Axis, Frame, Shape
from .numbers import percent, ticks

_TRIMMED = 0.02
_POINT_REACH = 0.3
_SITE_REACH = 0.5
_MARGIN = 0.045
_ASPECTS = (1.3, 2.1)


def subject(xy: Floats, weights: Floats, sites: Floats) -> Floats:
    """The points and sites that the frame must hold: all of them, unless some lie far from the bulk."""
    everything = np.concatenate([xy, sites])
    if len(xy) < 8:
        return everything
    trimmed = max(_TRIMMED, 1.01 / len(xy))
    # The bulk holds nearly all the weight, and nearly all the rows too.
    bounds = np.concatenate(
        [
            np.quantile(xy, [trimmed, 1 - trimmed], axis=0, method="inverted_cdf", weights=by)
            for by in (weights, None)
        ]
    )
    low, high = bounds.min(axis=0), bounds.max(axis=0)
    span = np.maximum(high - low, 0.4 * (high - low).max())
    if not span.any():
        return everything

    def near(positions: Floats, reach: float) -> Floats:
        return positions[
            np.all((positions >= low - reach * span) & (positions <= high + reach * span), axis=1)
        ]

    kept = np.concatenate([near(xy, _POINT_REACH), near(sites, _SITE_REACH)])
    # Crop far points only if that magnifies the map this much. With few points, each is missed more.
    worthwhile = 1.5 if len(xy) > 500 else 5.0
    return kept if np.ptp(everything, axis=0).max() > worthwhile * np.ptp(kept, axis=0).max() else everything


def extent(values: Floats, fallback: float) -> tuple[Floats, Floats]:
    """The middle and the size, with a margin, of the box around rows. One place gets the size `fallback`."""
    low, high = values.min(axis=0), values.max(axis=0)
    middle, size = low / 2 + high / 2, (high - low) * (1 + 2 * _MARGIN)
    if not size.any():
        size = np.full_like(size, fallback)
    # Floats must be able to tell the frame's pixels apart.
    return middle, np.maximum(size, 1e-11 * np.abs(middle).max())


def frame_around(xy: Floats, fallback: float = 2.0) -> Frame:
    """A frame of pleasant proportions around positions, with one scale for both axes."""
    (x, y), (width, height) = extent(xy, fallback)
    width = max(width, _ASPECTS[0] * height)
    height = max(height, width / _ASPECTS[1])
    return Frame(x - width / 2, x + width / 2, y - height / 2, y + height / 2, width / height)


class Window(NamedTuple):
    """The part of the globe that a map may show, in degrees. Its longitudes may run on past the date line."""

    west: float
    south: float
    east: float
    north: float


class Earth(NamedTuple):
    """How a map of the Earth lies on the globe."""

    project: Callable[[Floats], Floats]
    """From latitude and longitude to positions, in kilometres."""
    window: Window


@dataclass(frozen=True, kw_only=True)
class View:
    """How the data's coordinates lie on the map, and what is drawn behind them."""

    kind: Literal["line", "plane", "projection", "earth"]
    frame: Frame
    project: Callable[[Floats], Floats]
    """From the data's coordinates to positions, shape (n, 2)."""
    locate: Callable[[Floats], Floats] | None
    """The inverse, with NaN where a position is no place. None if many places share a position."""
    backdrop: Sequence[Shape]
    x_axis: Axis
    y_axis: Axis
    scale_bar: tuple[float, str] | None = None
    """The length that the frame's width stands for, and its unit."""
    way_to: Callable[[Floats, Floats], str] | None = None
    """How far it is from a position to a place, in words."""
    caption: str = ""
    earth: Earth | None = None

    def fractions(self, places: Floats) -> Floats:
        """Where places are drawn in the frame. NaN for one without coordinates, as a matrix's may be."""
        fractions, known = np.full((len(places), 2), np.nan), np.isfinite(places).all(axis=1)
        fractions[known] = self.frame.fractions(self.frame.snapped(self.project(places[known])))
        return fractions


def flat_view(
    points: Floats, weights: Floats, sites: Floats, columns: Sequence[str], scale: Floats | None
) -> View:
    """The view that suits the number of columns. `scale` holds their standard deviations, if those count."""
    if points.shape[1] == 1:
        return _line(points, weights, sites, columns[0])
    if points.shape[1] == 2:
        return _plane(points, weights, sites, columns, scale)
    return _projection(points, weights, sites, scale)


def _line(points: Floats, weights: Floats, sites: Floats, column: str) -> View:
    (middle,), (width,) = extent(subject(points, weights, sites), fallback=2.0)
    # Sites stand on the line y = 0, and bars of demand rise from it to at most 1.
    frame = Frame(middle - width / 2, middle + width / 2, -0.14, 1.1, aspect=2.8)
    return View(
        kind="line",
        frame=frame,
        project=lambda rows: np.column_stack([rows[:, 0], np.zeros(len(rows))]),
        locate=lambda xy: xy[:, :1],
        backdrop=[Shape([np.array([[frame.left, 0.0], [frame.right, 0.0]])], stroke=drawing.BORDER)],
        x_axis=Axis(column, ticks(frame.left, frame.right)),
        y_axis=Axis(),
    )


def _plane(
    points: Floats, weights: Floats, sites: Floats, columns: Sequence[str], scale: Floats | None
) -> View:
    x_unit, y_unit = units = np.ones(2) if scale is None else scale
    box = frame_around(subject(points / units, weights, sites / units))
    frame = Frame(box.left * x_unit, box.right * x_unit, box.bottom * y_unit, box.top * y_unit, box.aspect)
    x_axis, y_axis, grid = _ruled(frame, columns)
    return View(
        kind="plane",
        frame=frame,
        project=lambda rows: rows,
        locate=lambda xy: xy,
        backdrop=[grid],
        x_axis=x_axis,
        y_axis=y_axis,
        scale_bar=None if scale is None else (box.width, "SD"),
        caption="" if scale is None else "A standard deviation (SD) has the same length along both axes.",
    )


def _projection(points: Floats, weights: Floats, sites: Floats, scale: Floats | None) -> View:
    units = np.ones(points.shape[1]) if scale is None else scale
    origin = np.median(points, axis=0)
    offsets = (points - origin) / units
    # A single far point would claim the first component for itself.
    reach = np.abs(offsets).max(axis=1)
    bulk = reach <= (10 * np.quantile(reach, 0.9) or np.inf)
    mean = np.average(offsets[bulk], axis=0, weights=weights[bulk])
    spread = (offsets[bulk] - mean) * np.sqrt(weights[bulk] / weights[bulk].sum())[:, None]
    # Two rows of zeros change nothing, and ensure two components.
    _, singular, directions = np.linalg.svd(np.pad(spread, ((0, 2), (0, 0))), full_matrices=False)
    directions = directions[:2]
    directions *= np.sign(directions[[0, 1], np.abs(directions).argmax(axis=1)])[:, None]
    variances = (singular / singular[0]) ** 2 if singular[0] else np.zeros(2)
    shares = variances[:2] / (variances.sum() or 1.0)

    def project(rows: Floats) -> Floats:
        return ((rows - origin) / units - mean) @ directions.T

    frame = frame_around(subject(project(points), weights, project(sites)))
    titles = [f"Principal component {n} ({percent(share)} of variance)" for n, share in enumerate(shares, 1)]
    x_axis, y_axis, grid = _ruled(frame, titles)
    return View(
        kind="projection",
        frame=frame,
        project=project,
        locate=None,
        backdrop=[grid],
        x_axis=x_axis,
        y_axis=y_axis,
        caption=(
            f"This is a projection of {points.shape[1]:,} {'' if scale is None else 'standardised '}columns "
            "onto their first two principal components. Distances are measured in all the columns, so a "
            "point may look nearer to another centre than to its own."
        ),
    )


def _ruled(frame: Frame, titles: Sequence[str]) -> tuple[Axis, Axis, Shape]:
    across, up = ticks(frame.left, frame.right), ticks(frame.bottom, frame.top, 6)
    lines = [np.array([[x, frame.bottom], [x, frame.top]]) for x, _ in across]
    lines += [np.array([[frame.left, y], [frame.right, y]]) for y, _ in up]
    return Axis(titles[0], across), Axis(titles[1], up), Shape(lines, stroke=drawing.GRID, width=0.7)
