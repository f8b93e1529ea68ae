"""What the bound keeps of the points: all of them, cells that hold them all, or a sample to start from."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..._arrays import Floats, Indices
from ..._blocks import Block, Passes
from ..._metrics.metric import Metric
from ..._model.solution import Solution
from ..._summaries.assignment import Assignment
from ..._summaries.bounds import MeasureCells
from ..._summaries.draws import Draw, Drawn, DrawnRows, Importance, by_weight
from ..sampling.sample import Sample, distinct
from .cells import BoxSpace, Cells, grow_tree
from .relaxation import fits_in_space, has_free_sites

_CELLS_PER_CENTER, _FEWEST_CELLS, _MOST_CELLS = 400, 20_000, 60_000
_ROWS_PER_CELL = 5
_MOST_VALUES = 1e7
# A covering subset has three draws. Each draw favours far points by a power of their distance (the first
# number), and takes the sample's size divided by the second.
_DRAWS = (0, 1), (4, 4), (32, 4)
_SEED = 0
MOST_ENTRIES_KEPT = 1 << 23


@dataclass(frozen=True, eq=False)
class Demand:
    """Cells and listed sites. In a `space` the distances are its own, and else the metric's."""

    metric: Metric
    space: BoxSpace | None
    cells: Cells
    sites: Floats
    """In the user's coordinates."""
    sample: Sample
    """The cells as weighted points, in the user's coordinates."""
    is_estimate: bool = False
    """Whether a bound on these cells says nothing of all the points, so that it takes a pass to prove one."""

    def embed(self, centers: Floats) -> Floats:
        return self.metric.embed_centers(centers) if self.space is None else self.space.embed(centers)

    @cached_property
    def places(self) -> Floats:
        return self.embed(self.sites)

    @cached_property
    def table(self) -> Floats | None:
        """The table of sites by cells, if it is small."""
        if not 0 < len(self.cells) * len(self.sites) <= MOST_ENTRIES_KEPT:
            return None
        if self.space is None:
            return np.ascontiguousarray(self.metric.table(self.cells.points, self.places).T)
        return self.space.table(self.cells.points, self.places)


def cell_count(n_centers: int, effort: float) -> int:
    return int(
        np.clip(_CELLS_PER_CENTER * n_centers, _FEWEST_CELLS, _MOST_CELLS) * math.sqrt(max(effort, 0.01))
    )


def whole_demand(solution: Solution, n_cells: int, *, covering: bool) -> Passes[Demand]:
    """All the weight, in one pass if the points are few and else in two, or an estimate of it."""
    problem, nearest = solution.problem, _nearest(solution)
    mean = solution.score.total_distance / solution.totals.weight
    mean = mean if 0 < mean < math.inf else 1.0

    def importance(block: Block) -> Floats:
        """Half of the rows are drawn by weight, and half by cost."""
        distances = np.minimum(nearest.assign(block)[1], min(nearest.max_cost, 1e6 * mean))
        return by_weight(block) * (distances + mean)

    size = max(min(_ROWS_PER_CELL * n_cells, int(_MOST_VALUES / problem.distance.n_columns)), 10 * solution.k)
    [drawn] = yield [Draw(importance, size, _SEED)]
    sample = _weighted(drawn, importance)
    # Cells blur the edge of a radius, which a pass over the points themselves does not.
    in_cells = has_free_sites(problem) or (fits_in_space(problem) and not covering)
    if sample.complete and (len(sample) <= n_cells or not in_cells):
        return _as_points(solution, sample)
    if in_cells:
        return (yield from _as_cells(solution, sample, n_cells, covering))
    sample = _weighted(drawn.thinned(n_cells), importance)
    return replace(_as_points(solution, sample), is_estimate=True)


def covering_subset(solution: Solution, n_cells: int) -> Passes[Demand]:
    """Points of weight 1, the farthest among them. What covers all the points must cover these."""
    problem, nearest, farthest = solution.problem, _nearest(solution), solution.score.max_distance
    n_kept = min(n_cells // 4, int(_MOST_VALUES / problem.distance.n_columns)) + 1
    size = n_kept * (40 if fits_in_space(problem) else 1)
    farthest = farthest if 0 < farthest < math.inf else 1.0

    def importance(power: int, block: Block) -> Floats:
        shares = np.minimum(nearest.assign(block)[1] / farthest, 1.0)
        return (by_weight(block) > 0) * shares**power

    answers = yield [Draw(partial(importance, power), size // part + 1, _SEED) for power, part in _DRAWS]
    rows = DrawnRows.joined(piece for drawn in answers for piece in drawn.pieces)
    rows = rows.take(np.unique(rows.numbers, return_index=True)[1])
    if fits_in_space(problem) and len(rows.points) > n_kept:
        rows = rows.take(_spread_out(rows.points, nearest, n_kept))
    return _as_points(solution, _distinct(rows.points, np.ones(len(rows.loads)), rows.loads, complete=False))


def _spread_out(points: Floats, nearest: Assignment, n_kept: int) -> Indices:
    """The farthest point in each box of a grid. A lone point needs a site as much as a crowd does."""
    embedded = nearest.metric.embed(points)
    order = np.argsort(-nearest.metric.assign(embedded, nearest.embedded_centers)[1], kind="stable")
    offsets, n_boxes = embedded[order] - embedded.min(axis=0), 2.0**16
    shares = offsets / (offsets.max() or 1.0)
    while True:
        boxes = ((shares * n_boxes).astype(np.int64) << 20 * np.arange(shares.shape[1])).sum(axis=1)
        firsts = np.sort(np.unique(boxes, return_index=True)[1])
        order, shares, n_boxes = order[firsts], shares[firsts], n_boxes / 1.25
        if len(order) <= n_kept:
            return order


def _nearest(solution: Solution) -> Assignment:
    return Assignment(solution.problem.metric, solution.centers, solution.problem.objective.outlier_distance)


def _weighted(drawn: Drawn, importance: Importance) -> Sample:
    rows = drawn.joined()
    factors = np.maximum(drawn.threshold / importance(rows.as_block()), 1.0)
    return _distinct(rows.points, rows.weights * factors, rows.loads * factors, drawn.threshold == 0)


def _distinct(points: Floats, weights: Floats, loads: Floats, complete: bool) -> Sample:
    """Join equal points only if their loads per weight are equal too: a capacity tells the others apart."""
    if points.shape[1] > 4:
        return Sample(points, weights, complete=complete, loads=loads)
    joined = distinct(np.column_stack([points, loads / weights]), weights, complete=complete, loads=loads)
    return Sample(joined.points[:, :-1].copy(), joined.weights, complete=complete, loads=joined.loads)


def _space(solution: Solution, sample: Sample) -> BoxSpace:
    """With the pole of a sphere at the point that is nearest to the points' mean."""
    metric = solution.problem.metric
    embedded = metric.embed(sample.points)
    middle = np.square(embedded - embedded.mean(axis=0)).sum(axis=1).argmin()
    return BoxSpace(metric, sample.points[middle])


def _as_points(solution: Solution, sample: Sample) -> Demand:
    problem = solution.problem
    space = _space(solution, sample) if has_free_sites(problem) else None
    cells = Cells.of_points((space or problem.metric).embed(sample.points), sample.weights, sample.loads)
    metric = problem.metric if space is None else space.metric
    return Demand(metric, space, cells, problem.sites.places, sample)


def _as_cells(solution: Solution, sample: Sample, n_cells: int, covering: bool) -> Passes[Demand]:
    space = _space(solution, sample)
    points, sensitivities = space.embed(sample.points), sample.weights
    if not covering:
        # Distance bends less, and so a cell may be wider, the farther it is from its centre.
        labels, distances = space.metric.assign(points, space.embed(solution.centers))
        radii = (
            np.bincount(labels, sensitivities * distances)[labels]
            / np.bincount(labels, sensitivities)[labels]
        )
        sensitivities = sensitivities / (
            distances + radii + (0.01 * np.average(distances, weights=sensitivities) or 1.0)
        )
    tree = grow_tree(points, sensitivities, n_cells)
    [sums] = yield [MeasureCells(tree, space.embed_block)]
    cells = Cells.of_sums(tree, sums, space.steepest)
    means = Sample(
        space.restore(cells.points), cells.weights, complete=False, loads=cells.ratios * cells.weights
    )
    return Demand(space.metric, space, cells, solution.problem.sites.places, means)
