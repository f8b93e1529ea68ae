"""Learning from batches: a weighted sample of bounded size stands for all the rows so far.

New rows join the sample whole, and the centres are placed again on it whenever those rows may have changed
the answer. The sample is then thinned. Each row that stays is weighted up by its chance of staying, so early
batches count as much as late ones, in whatever order they come.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Floats, Labels
from .._blocks import Block, complete
from .._model.formulation import Formulation
from .._model.solution import Solution
from .._summaries.assignment import weights_of
from .._summaries.survey import MeasureMoments, Moments
from .options import Options
from .sampling.importance import at_even_steps, inclusion_chances
from .sampling.sample import Sample, spatial_order
from .solve import solve_problems
from .solver import Journal

_FEWEST_ROWS, _ROWS_FOR_A_CENTER = 20_000, 200
_SPARE = 1.25
_VALUES_AT_ONCE = 1 << 22
_MOST_ORDERED_COLUMNS = 8
# New rows call for a search once they bear this share of the cost, or this much more than their weight would.
_NEW_SHARE, _SURPLUS_SHARE = 0.02, 0.002
# Beyond this share of the cost, the old centres are no better a start than fresh ones.
_FRESH_SHARE = 0.5
_LEAST_EFFORT = 0.1


@dataclass(frozen=True, eq=False)
class Stream:
    """All that is kept from batch to batch. It is a value, so a batch that is refused changes nothing."""

    seed: int
    points: Floats
    weights: Floats
    solution: Solution | None = None
    """The latest search. Its figures are those of the sample."""
    new_weight: float = 0.0
    new_cost: float = 0.0
    """Of the rows that have come since that search."""
    moments: Moments | None = None
    """Of all the rows, if the columns are standardised."""
    n_pieces: int = 0

    @classmethod
    def first(cls, problem: Formulation, seed: int) -> "Stream":
        return cls(seed, np.empty((0, problem.metric.n_columns)), np.empty(0))

    @classmethod
    def after(cls, solution: Solution, seed: int) -> "Stream":
        """A stream that goes on from a fit, whose rows are gone. Each centre stands for its cluster."""
        weights = np.nan_to_num(solution.score.weights)
        n, scale = solution.totals.n_points, solution.problem.scale
        points, weights = solution.centers[weights > 0], weights[weights > 0]
        if scale is None or not len(points):
            return cls(seed, points, weights)
        moments = Moments(n, np.average(points, 0, weights), (n - 1) * scale**2)
        return cls(seed, points, weights, moments=moments)

    def learned(self, problem: Formulation, options: Options, blocks: Iterable[Block]) -> "Stream":
        """The stream after one more batch."""
        stream = self
        for piece in _pieces(blocks):
            stream = stream._with(problem, options, piece)
        return stream

    def _with(self, problem: Formulation, options: Options, piece: list[Block]) -> "Stream":
        moments = self.moments
        for block in piece if problem.distance.standardize else ():
            own = MeasureMoments().measure(block)
            moments = own if moments is None else moments + own
        points = np.concatenate([block.points for block in piece])
        weights = np.concatenate([weights_of(block) for block in piece])
        points, weights = points[weights > 0], weights[weights > 0]
        cost = np.inf if self.solution is None else float((weights * self._served(points)[1]).sum())
        stream = replace(
            self,
            points=np.concatenate([self.points, points]),
            weights=np.concatenate([self.weights, weights]),
            new_weight=self.new_weight + float(weights.sum()),
            new_cost=self.new_cost + cost,
            moments=moments,
            n_pieces=self.n_pieces + 1,
        )
        return stream._searched(problem, options)._thinned() if len(stream.points) else stream

    def _served(self, points: Floats) -> tuple[Labels, Floats]:
        assert self.solution is not None
        assignment = self.solution.assignment
        labels, distances = assignment.metric.nearest(points, assignment.centers)
        return labels, np.minimum(distances, assignment.max_cost)

    def _searched(self, problem: Formulation, options: Options) -> "Stream":
        """With the centres placed again, unless the new rows can hardly have changed them."""
        if problem.n_new is not None and problem.n_new > len(self.points):
            problem = problem.with_k(problem.n_fixed + len(self.points))
        old = self.solution
        if (
            old is not None
            and old.problem.fingerprint() == problem.fingerprint()
            and problem.n_new in (None, old.k - problem.n_fixed)
        ):
            cost = old.score.objective + self.new_cost
            usual = self.new_weight * old.score.objective / old.totals.weight
            if self.new_cost <= _NEW_SHARE * cost and self.new_cost - usual <= _SURPLUS_SHARE * cost:
                return self
            share = self.new_cost / cost
            if share < _FRESH_SHARE and not (problem.seeks_natural_k or problem.extras):
                effort = options.effort * max(share / _FRESH_SHARE, _LEAST_EFFORT)
                options = replace(options, init=old.centers[problem.n_fixed :], effort=effort, n_init=1)
        if options.init is not None and problem.n_new not in (None, len(options.init)):
            options = replace(options, init=None)
        problem = problem.scaled(None if self.moments is None else self.moments.scale)
        journal = Journal(Journal(self.seed).seed_of(self.n_pieces))
        sample = Sample(self.points, self.weights, complete=True)
        [solution] = complete(sample, solve_problems([problem], options, len(sample), journal))
        assert isinstance(solution, Solution)  # One problem with no plan is an error.
        return replace(self, solution=solution, new_weight=0.0, new_cost=0.0)

    def _thinned(self) -> "Stream":
        """Keep as many rows of a light cluster as of a heavy one, and more of those that cost much."""
        assert self.solution is not None
        size, weights = max(_FEWEST_ROWS, _ROWS_FOR_A_CENTER * self.solution.k), self.weights
        if len(weights) <= _SPARE * size:
            return self
        labels, costs = self._served(self.points)
        by_share = weights / np.bincount(labels, weights)[labels] / self.solution.k
        chances = inclusion_chances(by_share + weights * costs / ((weights * costs).sum() or 1.0), size)
        # Rows are taken at even steps along an order in which neighbours can stand in for each other.
        if self.points.shape[1] <= _MOST_ORDERED_COLUMNS:
            order = spatial_order(self.solution.problem.metric.embed(self.points))
        else:
            order = np.argsort(labels, kind="stable")
        rows = at_even_steps(order, chances, np.random.default_rng((self.seed, self.n_pieces)))
        return replace(self, points=self.points[rows], weights=weights[rows] / chances[rows])


def _pieces(blocks: Iterable[Block]) -> Iterator[list[Block]]:
    """A batch in runs of blocks, so that a large one is never held whole."""
    piece: list[Block] = []
    for block in blocks:
        piece.append(block)
        if sum(own.points.size for own in piece) >= _VALUES_AT_ONCE:
            yield piece
            piece = []
    if piece:
        yield piece
