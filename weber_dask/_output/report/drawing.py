"""The marks that a map is made of. The page and Matplotlib both paint these, and nothing else."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats, Mask

NOMINAL_WIDTH = 1000
"""Widths and radii are in pixels of a map this wide."""
FINEST_GRID = 2000
"""The demand is drawn on a grid of this many cells across, and a page holds no finer position."""


@dataclass(frozen=True)
class Frame:
    """The part of the plane that the map shows."""

    left: float
    right: float
    bottom: float
    top: float
    aspect: float
    """Width over height, as drawn."""

    @property
    def width(self) -> float:
        return self.right - self.left

    @property
    def height(self) -> float:
        return self.top - self.bottom

    def fractions(self, xy: Floats) -> Floats:
        """Positions from (0, 0) at the bottom left to (1, 1) at the top right."""
        return (xy - (self.left, self.bottom)) / (self.width, self.height)

    def positions(self, fractions: Floats) -> Floats:
        return fractions * (self.width, self.height) + (self.left, self.bottom)

    def snapped(self, xy: Floats) -> Floats:
        """The nearest nodes of the `FINEST_GRID`."""
        cells = np.array([FINEST_GRID, FINEST_GRID / self.aspect])
        return self.positions(np.rint(self.fractions(xy) * cells) / cells)

    def contains(self, xy: Floats) -> Mask:
        return np.all(np.abs(self.fractions(xy) - 0.5) <= 0.5, axis=1)


@dataclass(frozen=True)
class Shape:
    """Lines, or rings if it has a fill. A ring that runs against the one around it is a hole."""

    paths: Sequence[Floats]
    fill: str | None = None
    stroke: str | None = None
    width: float = 1.0
    site: int | None = None
    """The site whose territory this is."""


@dataclass(frozen=True)
class Dots:
    """Discs of one size and colour."""

    xy: Floats
    radius: float
    color: str


Mark = Shape | Dots


@dataclass(frozen=True)
class Axis:
    """The labels along one edge of a map or chart."""

    title: str = ""
    ticks: Sequence[tuple[float, str]] = ()


# Colours with eight digits end in their opacity. New and existing sites differ in shape as well.
CLEAR = "#ffffff00"
PAPER = "#ffffff"
SEA = "#d3e5f4f2"
RIVER = "#7fb2dd"
STREET = "#7d8996a0"
BORDER = "#a9b4bf"
FRONTIER = "#7d8996"
STATE_LINE = "#7d8996a8"
GRID = "#5b708526"
INK = "#1c2733"
NEW_SITE = "#d9480f"
EXISTING_SITE = "#1c2733"
SITE_KINDS = {"new": NEW_SITE, "existing": EXISTING_SITE, "closed": "#6b7785"}
MARKED = "#b0104f"
SUPPLY = "#1b7a4b"
SPOT_KINDS = {"supplier": SUPPLY, "competitor": "#5c4b8a", "worst": MARKED}
TERRITORY_EDGE = "#8a5a2bb0"
TERRITORY_TINTS = ("#fdf3d3", "#e3f3e0", "#fce6e8", "#eee8f8", "#fde9d8", "#f0f4d6", "#f0ede8")
DENSITY_RAMP = ("#86b3d9", "#6aa2d3", "#5090cb", "#3a7bc0", "#2a64b0", "#214c9a", "#1c3480")
SITE_COLORS = (
    *("#3274b5", "#3d9c5b", "#c9a020", "#9463bd", "#e08a5a"),
    *("#22a5b3", "#8c6248", "#7f9c2a", "#6b7785", "#5652c7"),
)
