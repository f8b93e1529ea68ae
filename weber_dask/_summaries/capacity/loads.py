"""What a pass learns of the loads: their totals and, to correct prices, each centre's load and its borders.

A point's *margin* is the change of price at which it would choose another centre. Points are sorted into
bands whose margins fall by a factor of 4 from one to the next, and each band gives a sample of the same size.
So the points that are nearest to a border are all collected, and the others are seen in as much detail as a
change of price of their size calls for.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Indices
from ..._blocks import Block
from ..._kernels.hashing import fill_with_uniforms
from ..assignment import weights_of
from ..draws import Draw, Drawn, DrawnRows, by_weight
from .priced import PricedAssignment, choose


def loads_of(block: Block) -> Floats:
    return weights_of(block) if block.loads is None else block.loads


class LoadTotals(NamedTuple):
    total: float
    largest: float
    largest_row: int
    smallest: float
    """Of those that are positive."""
    divisor: int | None
    """The greatest common divisor, if all are whole numbers."""

    @property
    def grain(self) -> float:
        """A number of which every load is a multiple; 0 if none is known."""
        return self.largest if self.smallest == self.largest else float(self.divisor or 0)


class MeasureLoads:
    def measure(self, block: Block) -> LoadTotals:
        if block.loads is None and block.weights is None:
            return LoadTotals(float(len(block.points)), 1.0, block.start, 1.0, 1)
        loads = loads_of(block)
        row, divisor = int(loads.argmax()), None
        if loads[row] < 2**53 and np.array_equal(whole := loads.astype(np.int64), loads):
            divisor = 1 if np.gcd.reduce(whole[:64]) == 1 else int(np.gcd.reduce(whole))
        smallest = float(loads.min(where=loads > 0, initial=np.inf))
        return LoadTotals(float(loads.sum()), float(loads[row]), block.start + row, smallest, divisor)

    def merge(self, left: LoadTotals, right: LoadTotals) -> LoadTotals:
        larger = right if right.largest > left.largest else left
        divisor = (
            None if left.divisor is None or right.divisor is None else math.gcd(left.divisor, right.divisor)
        )
        return larger._replace(
            total=left.total + right.total, smallest=min(left.smallest, right.smallest), divisor=divisor
        )


N_BANDS = 24


def bands_of(margins: Floats, loads: Floats, scale: float) -> Indices:
    """Band 0 has the margins of about `scale` and more, for a unit of load."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        exponents = np.abs(margins / (loads * scale)).view(np.int64) >> 52
    return np.clip((1024 - exponents) >> 1, 0, N_BANDS - 1)


@dataclass(frozen=True, eq=False)
class Borders:
    loads: Floats
    """By centre, after a first row for the unserved, and by band, before a last one for listed rows."""
    cost: float
    weight: float
    beyond: float
    """The weight that is not served within the radius, if there is one."""
    drawn: list[Drawn]
    """For each band, by load. """


class MeasureBorders:
    """Asks for the `Borders` of an assignment whose listed rows are whole, and are to stay as they are."""

    def __init__(self, assignment: PricedAssignment, scale: float, size: int, seed: int) -> None:
        self.assignment, self.scale, self.seed = assignment, scale, seed
        self.draws = [Draw(by_weight, size, seed) for _ in range(N_BANDS)]

    def measure(self, block: Block) -> Borders:
        assignment, k = self.assignment, len(self.assignment.centers)
        points, listed = assignment.points(block), assignment.listed_in(block)
        labels, distances, costs, margins = choose(
            points, assignment.embedded_centers, assignment.rule.prices
        )
        bands, own = bands_of(margins, points.loads, self.scale), points.take(listed.rows)
        labels[listed.rows], bands[listed.rows] = listed.labels, N_BANDS
        distances[listed.rows] = own.distances_to(assignment.embedded_centers, listed.labels)
        extras = own.lane_extras(np.arange(len(own)), listed.labels, distances[listed.rows])
        costs[listed.rows] = own.weights * (own.costing.point_cost(distances[listed.rows]) + extras)
        loads = np.bincount((labels + 1) * (N_BANDS + 1) + bands, points.loads, (k + 1) * (N_BANDS + 1))
        weights = weights_of(block)
        beyond = (distances > (assignment.costing.radius or 0.0)) | (labels < 0)
        sums = costs.sum(where=costs < np.inf), weights.sum(), weights.sum(where=beyond)
        return Borders(loads.reshape(k + 1, -1).astype(np.float64), *sums, self._drawn(block, bands))

    def merge(self, left: Borders, right: Borders) -> Borders:
        drawn = [draw.merge(*pair) for draw, *pair in zip(self.draws, left.drawn, right.drawn, strict=True)]
        sums = left.cost + right.cost, left.weight + right.weight, left.beyond + right.beyond
        return Borders(left.loads + right.loads, *sums, drawn)

    def _drawn(self, block: Block, bands: Indices) -> list[Drawn]:
        """What each band's own `Draw` would give, with one look at the block for all of them."""
        loads, uniforms = loads_of(block), np.empty(len(bands))
        fill_with_uniforms(self.seed, block.start, uniforms)
        priorities = loads / uniforms
        floors = [draw.floor for draw in self.draws]
        rows = np.flatnonzero(priorities > np.append(floors, np.inf)[bands])
        rows = rows[np.argsort(bands[rows].astype(np.uint8), kind="stable")]
        weights = weights_of(block, rows)
        keys = {role: codes[rows] for role, codes in block.keys.items()}
        found = DrawnRows(
            priorities[rows], block.start + rows, block.points[rows], weights, loads[rows], keys
        )
        edges = np.searchsorted(bands[rows], np.arange(N_BANDS + 1))
        drawn = []
        for band, draw in enumerate(self.draws):
            own = Drawn(floors[band], (found.take(np.arange(edges[band], edges[band + 1])),))
            drawn.append(own.thinned(draw.size) if edges[band + 1] - edges[band] > draw.size else own)
        return drawn
