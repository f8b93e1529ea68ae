"""From all the data to a sample whose size follows k and d, and from that to one small enough to search.

An outlier costs the same wherever it lies, so if most points are outliers, drawing by cost seldom hits the
few dense spots that are worth a centre. Those are then found by counting neighbours.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Floats, Indices
from ..._blocks import Block, Passes
from ..._deadline import Deadline
from ..._kernels.relocation import savings_at_points
from ..._model.formulation import Formulation
from ..._progress import announce
from ..._summaries.assignment import Assignment
from ..._summaries.draws import ByCost, ByShare, Draw, Drawn, DrawnRows, by_weight
from ..._summaries.statistics import Measure
from ..._summaries.survey import JoinRepeats
from ..._threads import on_threads
from .sample import Sample, SearchSample, centers_of, distinct, search_sample, spatial_order
from .seeding import seed_centers

_ROWS_PER_CENTER = 2000
_FEWEST_ROWS = 50_000
# A fit that makes no search draws the first of these shares of the usual rows. From large data it draws the
# second share of all rows, up to the usual number, since polishing those takes less time than passes would.
_QUICK_SHARE, _QUICK_SHARE_OF_DATA = 1 / 12, 1 / 40
_MOST_VALUES = 4_000_000
_ROUGH_ROWS_PER_CENTER = 40
_UNKNOWN_K = 100  # Samples are sized for this many centres while their number is unknown.
_LIGHTEST_SHARE = 0.25  # In many dimensions, a cluster counts as at least this much of the mean one.
# Data not much larger than a sample of it is taken whole.
_SPARE = 1.5
_REPEATED_SHARE = 0.01  # If this much of the rough sample is repeats, the distinct rows may be few.

# Two points of one centre can be twice the outlier distance apart.
_REACH = 2.0
_SPOTS_FOR_A_CENTER, _FEWEST_SPOTS, _MOST_SPOTS = 8, 256, 16_384
_WORK, _FEWEST_NEIGHBORS = 3e8, 256  # For counting neighbours: nominal nanoseconds in all, and rows for each.
_ROWS_AT_ONCE = 4096


def sample_size(k: int, n_columns: int, factor: float = 1.0) -> int:
    """Rows enough to place k centres within about 0.03% of their cost, times `factor`, if memory allows."""
    wanted = factor * max(_ROWS_PER_CENTER * k, _FEWEST_ROWS)
    return int(max(min(wanted, _MOST_VALUES // (n_columns + 2)), 20 * k))


def _rough_size(k: int) -> int:
    return max(4096, _ROUGH_ROWS_PER_CENTER * k)


def first_draw(k: int | None, n_rows: int, n_columns: int, seed: int) -> Draw:
    """What the first pass should gather: all the rows if they are few, and else a rough sample."""
    k = _UNKNOWN_K if k is None else k
    size = sample_size(k, n_columns)
    return Draw(by_weight, n_rows if n_rows <= _SPARE * size else min(_rough_size(k), size), seed)


def rough_sample(drawn: Drawn) -> Sample:
    """The answer to `first_draw`, weighted to stand for all the data."""
    rows = drawn.joined()
    raised = np.maximum(rows.weights, drawn.threshold)
    loads, chances = rows.loads * (raised / rows.weights), rows.weights / raised
    return distinct(rows.points, raised, complete=drawn.threshold == 0, loads=loads, chances=chances)


class _Sensitivity(NamedTuple):
    """Two measures of a row's importance, from roughly placed centres."""

    share: ByShare
    cost: ByCost
    total_share: float
    total_cost: float
    scarcity: float
    """Above 1 if outliers bear most of the cost: by this factor, fewer rows tell where centres belong."""


def _sensitivity(problem: Formulation, rough: Sample, seed: int, deadline: Deadline | None) -> _Sensitivity:
    """Seed centres on a rough sample, which must have four rows for each unless k is given."""
    wanted, limit = problem.n_new, max(rough.n_rows // 4, 1)
    if wanted is None:
        wanted = min(limit, problem.most_new or limit)
        wanted = min(wanted, _UNKNOWN_K) if problem.penalty is None else wanted
    rng = np.random.default_rng(seed)
    searched = search_sample(problem, rough, deadline)
    embedded = seed_centers(searched, rng, wanted, penalty=problem.penalty, tries=2)
    centers = np.concatenate([problem.fixed.places, centers_of(problem, rough, embedded)])
    if not len(centers):  # No allowed place saves anything.
        centers = rough.points[:1]
    assignment = problem.assignment(centers)
    [served] = rough.reduce([Measure(assignment)])
    everyone = served
    if assignment.max_cost < np.inf:
        [everyone] = rough.reduce([Measure(Assignment(problem.metric, centers))])
    weights, cost = everyone.weights, served.objective
    # In many dimensions a light cluster is mostly a seed that won few points, and has no more rows to give.
    lightest = _LIGHTEST_SHARE * weights.mean() if searched.is_wide else weights[weights > 0].min()
    share = ByShare(assignment, 1 / np.maximum(weights, lightest))
    total_share = float((weights / np.maximum(weights, lightest)).sum())
    share_of_inliers = served.costs.sum() / cost if cost else 1.0
    scarcity = max(0.5 / max(share_of_inliers, 1e-6), 1.0)
    return _Sensitivity(share, ByCost(assignment), total_share, cost, scarcity)


def _sensitivity_within(
    problem: Formulation, sample: Sample, n_rows: int, seed: int, deadline: Deadline | None = None
) -> _Sensitivity:
    """The same for a sample in memory, from a rough sample of `n_rows` of its rows."""
    [drawn] = sample.reduce([Draw(by_weight, n_rows, seed)])
    return _sensitivity(problem, rough_sample(drawn), seed, deadline)


def sensitive_sample(
    problem: Formulation,
    n_points: int,
    rough: Sample,
    seed: int,
    *,
    quick: bool = False,
    deadline: Deadline | None = None,
) -> Passes[Sample]:
    """Sample by weight within each rough cluster, and by weight times distance too, in one pass.

    The second draw finds what the rough sample missed. It is separate so that a far group, however costly,
    cannot crowd the rest out. Both use the same random numbers, so a row's chance is the greater of two.
    If the data has no more distinct rows than a sample would, they are all taken.
    """
    if rough.complete:
        return rough
    announce("Drawing a sample")
    measures, n_columns = _sensitivity(problem, rough, seed, deadline), rough.points.shape[1]
    k = len(measures.share.factors)
    size = sample_size(k, n_columns, measures.scarcity * (_QUICK_SHARE if quick else 1))
    size = max(size, min(int(_QUICK_SHARE_OF_DATA * n_points), sample_size(k, n_columns)))
    most = int(_SPARE * size)
    # A draw's floor is its total importance over the number of rows that are wanted of it.
    asked: list[Any] = [
        Draw(measures.share, most, seed, 0.0 if n_points <= most else measures.total_share / size),
        Draw(measures.cost, size // 2, seed, 4 * measures.total_cost / size),
    ]
    if len(rough) <= (1 - _REPEATED_SHARE) * rough.n_rows:
        asked.append(JoinRepeats(int(_SPARE * sample_size(k, n_columns))))
    by_share, by_cost, *joined = yield asked
    if joined and joined[0] is not None:
        sample = distinct(joined[0].points, joined[0].weights, complete=True, loads=joined[0].loads)
        sample.n_rows = n_points
        return sample
    return _union(measures, by_share, by_cost)


def _union(measures: _Sensitivity, by_share: Drawn, by_cost: Drawn) -> Sample:
    """The rows of two draws, each weighted up by its chance of being in either."""
    if by_share.threshold == 0:
        return rough_sample(by_share)
    shared = np.concatenate([piece.numbers for piece in by_share.pieces])
    costly = by_cost.joined()
    extra = costly.take(np.flatnonzero(~np.isin(costly.numbers, shared, assume_unique=True)))
    rows = DrawnRows.joined([*by_share.pieces, extra])
    block, chances = rows.as_block(), np.zeros(len(rows.points))
    for importance, drawn in [(measures.share(block), by_share), (measures.cost(block), by_cost)]:
        chances = np.maximum(chances, importance / drawn.threshold if drawn.threshold else importance > 0)
    chances = np.minimum(chances, 1)
    return distinct(
        rows.points, rows.weights / chances, complete=False, loads=rows.loads / chances, chances=chances
    )


def thin(
    problem: Formulation, sample: Sample, size: int, seed: int, deadline: Deadline | None = None
) -> Sample:
    """About `size` of the sample's rows, taken at even steps of importance along a k-d tree's leaves.

    Neighbouring rows then stand in for each other, which is far less noisy than drawing them independently.
    """
    if len(sample) <= _SPARE * size:
        return sample
    measures = _sensitivity_within(problem, sample, max(size // 4, 1), seed, deadline)
    block = Block(0, sample.points, sample.weights)
    chances = np.maximum(
        inclusion_chances(measures.share(block), 0.9 * size),
        inclusion_chances(measures.cost(block), 0.4 * size),
    )
    order = spatial_order(problem.metric.embed(sample.points))
    rows = at_even_steps(order, chances, np.random.default_rng(seed))
    return sample.part(rows, chances[rows])


def samples_for(
    problems: Sequence[Formulation], sample: Sample, seed: int, deadline: Deadline
) -> list[Sample]:
    """A sample for each of a rising run of k, of about the size that a fit for that k alone would draw."""
    samples = [sample]
    for problem in reversed(problems[:-1]):
        # Where there are outliers, the size was not set by k alone.
        size = sample_size(problem.count.n_clusters or 0, sample.points.shape[1])
        thinning = problem.objective.max_cost == np.inf and not deadline.has_passed
        samples.append(thin(problem, samples[-1], size, seed, deadline) if thinning else samples[-1])
    return samples[::-1]


def at_even_steps(order: Indices, chances: Floats, rng: np.random.Generator) -> Indices:
    """Systematic sampling: the rows at which the chances, added up in `order`, pass a whole number."""
    reached = np.floor(np.cumsum(chances[order]) + rng.random())
    return order[np.diff(reached, prepend=0) > 0]


def inclusion_chances(importance: Floats, size: float) -> Floats:
    """Chances in proportion to importance, but at most 1, that add up to `size` if enough are positive."""
    rising = np.sort(importance)
    # If the rows above rising[i] are certain, the rest share what is left in proportion.
    left = size - np.arange(len(rising))[::-1]
    totals = np.cumsum(rising)
    last = np.flatnonzero(rising * left <= totals)[-1]
    if not totals[last] > 0:
        return (importance > 0).astype(np.float64)
    return np.minimum(importance * (left[last] / totals[last]), 1.0)


def where_centers_pay(problem: Formulation, sample: Sample, seed: int) -> Sample:
    """The sample, or if it is mostly outliers, the part of it that is dense enough to be worth searching."""
    if problem.objective.max_cost == np.inf or problem.seeks_natural_k:
        return sample
    measures = _sensitivity_within(problem, sample, _rough_size(problem.n_new or 0), seed)
    return _near_dense_spots(problem, sample) if measures.scarcity > 1 else sample


def _near_dense_spots(problem: Formulation, sample: Sample) -> Sample:
    """The rows around the densest spots, of which there are several for each centre."""
    searched, reach = search_sample(problem, sample), _REACH * problem.objective.max_cost
    savings = _savings(searched)
    rows = np.argsort(-savings, kind="stable")
    if problem.penalty is None:
        spots = _apart(searched, rows, reach, max(_SPOTS_FOR_A_CENTER * (problem.n_new or 0), _FEWEST_SPOTS))
    else:
        worthwhile = max(np.count_nonzero(savings > problem.penalty), 1)
        spots = _apart(searched, rows[:worthwhile], reach, _MOST_SPOTS)
        if len(spots) == _MOST_SPOTS:
            return sample
    near = np.flatnonzero(searched.metric.assign(searched.points, spots)[1] <= reach)
    return sample if len(near) == len(sample) else sample.part(near)


def _savings(searched: SearchSample) -> Floats:
    """For each row, a generous figure for what a centre near it saves. Only rows nearby are counted."""
    metric, order = searched.metric, spatial_order(searched.points)
    size = max(_WORK / (len(searched) * (metric.cost + 0.5)), _FEWEST_NEIGHBORS)

    def among(rows: Indices) -> Floats:
        own = searched.points[rows], searched.weights[rows], _REACH * searched.max_costs[rows]
        savings: Floats = savings_at_points(metric.routines, *own)
        return savings

    savings = np.empty(len(searched))
    savings[order] = np.concatenate(on_threads(among, np.array_split(order, int(len(order) / size) + 1)))
    metric.check()
    return savings


def _apart(searched: SearchSample, rows: Indices, reach: float, most: int) -> Floats:
    """Up to `most` of these rows' points, in order, leaving out any within reach of an earlier one."""
    spots: list[Floats] = []
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        points = searched.points[rows[first : first + _ROWS_AT_ONCE]]
        if spots:
            points = points[searched.metric.assign(points, np.array(spots))[1] > reach]
        while len(points) and len(spots) < most:
            spots.append(points[0].copy())
            points = points[1:][searched.metric.assign(points[1:], points[:1])[1] > reach]
        if len(spots) == most:
            break
    return np.array(spots)
