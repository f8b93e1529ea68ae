"""The map of a run, composed once for whichever painter draws it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..._arrays import Floats, Labels, Mask
from ..._crs import is_geographic
from . import demand, drawing
from .drawing import Mark, Shape
from .earth import earth_view
from .numbers import counted, percent, round_below, rounded
from .territories import NO_SITE, territories
from .views import flat_view

if TYPE_CHECKING:
    from ..._summaries.assignment import Assignment
    from ..._summaries.density import Density

_MOST_NUMBERED = 60
_MOST_TERRITORIES = 3000
_MOST_DOTS = 50_000


@dataclass(frozen=True)
class Overlay:
    """What one plan adds to the map."""

    tints: Sequence[Shape]
    """The territories' colours. They lie under everything else, so that the sea dims them."""
    territories: Sequence[Shape]
    """Their borders, which lie over the demand."""
    demand: Sequence[Mark]
    """In a projection, the demand in the colours of its sites."""
    sites: Floats
    """Where the markers stand."""
    outside: Mask
    """The sites beyond the frame. Their markers are hollow, and stand at its edge in their direction."""
    colors: Sequence[str]
    radius: float
    """Of a site's marker."""
    numbered: bool
    """Whether the markers are large enough to bear the sites' numbers."""
    off_map: str
    """A sentence on what lies outside the frame, if anything does."""
    caption: str


class Scene:
    """The view and the demand, which several plans can share.

    Parameters
    ----------
    density : Density
    assignments : sequence of Assignment
        All that will be overlaid. They have one metric, and the view holds the sites of each.
    columns : sequence of str
    crs : str, optional
        The reference system of the columns, if the metric does not fix one.
    detail : float
        At most 1. It scales the number of marks, and so the size of a page.
    """

    def __init__(
        self,
        density: Density,
        assignments: Sequence[Assignment],
        columns: Sequence[str],
        *,
        crs: str | None = None,
        detail: float = 1.0,
    ) -> None:
        metric = assignments[0].metric
        sites = np.concatenate([assignment.centers for assignment in assignments])
        self._share = detail / len(assignments)
        # A projection draws the demand again for each plan.
        size = math.ceil(_MOST_DOTS * (self._share if sites.shape[1] > 2 else detail))
        points, weights = density.sample(size)
        weights = weights / weights.max()

        on_earth = (
            is_geographic(metric.crs or crs) and sites.shape[1] == 2 and np.abs(points[:, 0]).max() <= 90
        )
        self._eastward = on_earth and points[:, 1].max() > 180
        self.view = view = (
            earth_view(points, weights, sites)
            if on_earth
            else flat_view(points, weights, sites, columns, metric.scale)
        )
        xy = view.project(points)
        shown = view.frame.contains(xy)
        self._share_outside = float(weights[~shown].sum() / weights.sum())
        self._points, self._xy, self._weights = points[shown], xy[shown], weights[shown]

        self.demand: Sequence[Mark] = ()
        self.shaded = False
        """Whether the colour of a dot tells the density around it."""
        if view.kind == "line":
            self.demand = [demand.bars(self._xy[:, 0], self._weights, view.frame)]
        elif view.kind != "projection":
            shades = demand.density_shades(self._xy, self._weights, view.frame)
            self.shaded = shades is not None
            if shades is None:
                shades = np.full(len(self._xy), 3)
            self.demand = demand.dots(self._xy, self._weights, view.frame, shades, drawing.DENSITY_RAMP)

        remarks = []
        if not density.is_whole(size):
            remarks.append(f"The map shows a weighted sample of {counted(len(points), 'point')}.")
        if view.kind != "line" and np.ptp(weights) > 0:
            remarks.append("Larger dots weigh more.")
        self.caption = " ".join(remarks)

    def overlay(self, assignment: Assignment, n_fixed: int) -> Overlay:
        """The territories and sites of a plan whose first `n_fixed` sites exist already."""
        sites = self.view.project(assignment.centers)
        outside = ~self.view.frame.contains(sites)
        off_map = self._outside(int(outside.sum()))
        remarks = [off_map]
        tints: Sequence[Shape] = ()
        regions: Sequence[Shape] = ()
        colored: Sequence[Mark] = ()
        colors = [drawing.EXISTING_SITE] * n_fixed + [drawing.NEW_SITE] * (len(sites) - n_fixed)
        if self.view.locate is None:
            palette = drawing.SITE_COLORS
            colors = [palette[site % len(palette)] for site in range(len(sites))]
            if len(sites) > len(palette):
                remarks.append(f"The colours repeat every {len(palette)} sites.")
            labels = self._serving(assignment, self._points).astype(np.int64)
            shades = np.where(labels == NO_SITE, 0, 1 + labels % len(palette))
            colored = demand.dots(
                self._xy, self._weights, self.view.frame, shades, (drawing.BORDER, *palette)
            )
        elif len(sites) > _MOST_TERRITORIES * math.sqrt(self._share):
            remarks.append("The territories are too many to draw.")
        else:
            locate = self.view.locate
            cells = min(640, 400 + len(sites)) * self._share**0.3
            tints, regions = territories(
                lambda xy: self._serving(assignment, locate(xy)), self.view.frame, math.ceil(cells)
            )
        if math.isfinite(assignment.max_cost):
            remarks.append(
                "Outliers are grey."
                if colored
                else "Territories end at the outlier distance."
                if regions
                else ""
            )
        numbered = len(sites) <= _MOST_NUMBERED
        radius = 10.5 if numbered else float(np.clip(70 / math.sqrt(len(sites)), 1.2, 6))
        caption = " ".join(filter(None, remarks))
        sites = self.view.frame.pinned(sites)
        return Overlay(tints, regions, colored, sites, outside, colors, radius, numbered, off_map, caption)

    def scale_bar(self) -> tuple[float, str] | None:
        """The bar's share of the map's width, and its label."""
        if self.view.scale_bar is None:
            return None
        width, unit = self.view.scale_bar
        length = round_below(width / 5)
        return length / width, f"{rounded(length)} {unit}".strip()

    def _serving(self, assignment: Assignment, points: Floats) -> Labels:
        labels = np.full(len(points), NO_SITE, dtype=np.int32)
        real = ~np.isnan(points[:, 0])
        if real.any():
            points = np.ascontiguousarray(points[real])
            if self._eastward:
                # A flat metric on longitudes from 0 to 360 must meet them in that range.
                points[:, 1] %= 360
            nearest, distances = assignment.metric.nearest(points, assignment.centers)
            labels[real] = np.where(distances > assignment.max_cost, NO_SITE, nearest)
        return labels

    def _outside(self, n_sites: int) -> str:
        parts = [f"{counted(n_sites, 'site')} (hollow, at the edge)"] if n_sites else []
        if self._share_outside:
            parts.append(f"{percent(self._share_outside)} of the demand")
        return f"Off the map: {' and '.join(parts)}." if parts else ""
