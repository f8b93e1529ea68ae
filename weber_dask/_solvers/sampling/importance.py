"""From all the data to a sample whose size follows k and d, and from that to one small enough to search."""

import numpy as np

from ..._arrays import Floats
from ..._blocks import Block, Passes
from ..._model.problem import Problem
from ..._progress import announce
from ..._summaries.assignment import Assignment
from ..._summaries.draws import ByCost, ByShare, Draw, Drawn, by_weight
from ..._summaries.statistics import Measure
from .sample import Sample, distinct
from .search_sample import search_sample
from .seeding import seeded

_ROWS_PER_CENTER = 2000
_FEWEST_ROWS = 50_000
_MOST_VALUES = 4_000_000
_ROUGH_ROWS_PER_CENTER = 40
_UNKNOWN_K = 100
# Data not much larger than a sample of it is taken whole.
_SPARE = 1.5


def sample_size(k: int, n_columns: int) -> int:
    """Rows enough to place k centres within about 0.03% of their cost, if memory allows."""
    return max(min(max(_ROWS_PER_CENTER * k, _FEWEST_ROWS), _MOST_VALUES // (n_columns + 2)), 20 * k)


def _rough_size(k: int) -> int:
    return max(4096, _ROUGH_ROWS_PER_CENTER * k)


def first_draw(k: int | None, n_rows: int, n_columns: int, seed: int) -> Draw:
    """What the first pass should gather: all the rows if they are few, and else a rough sample."""
    k = _UNKNOWN_K if k is None else k
    size = sample_size(k, n_columns)
    return Draw(by_weight, n_rows if n_rows <= _SPARE * size else min(_rough_size(k), size), seed)


def rough_sample(drawn: Drawn) -> Sample:
    """The answer to `first_draw`, weighted to stand for all the data."""
    _, _, points, weights, loads = drawn.joined()
    raised = np.maximum(weights, drawn.threshold)
    return distinct(points, raised, complete=drawn.threshold == 0, loads=loads * (raised / weights))


def _guide(problem: Problem, rough: Sample, seed: int) -> tuple[ByShare, ByCost, float, float]:
    """Two measures of a row's importance, from centres seeded on `rough`, and estimates of their totals."""
    metric, searched = problem.metric, search_sample(problem, rough)
    limit = max(len(rough) // 4, 1)
    wanted = problem.n_new
    if wanted is None:
        wanted = min(limit, problem.most_new or limit, limit if problem.penalty is not None else _UNKNOWN_K)
    embedded = seeded(searched, np.random.default_rng(seed), wanted, penalty=problem.penalty, tries=2)
    centers = np.concatenate(
        [problem.fixed.places, rough.points[metric.assign(embedded, searched.points)[0]]]
    )
    assignment = problem.assignment(centers)
    everyone, served = rough.reduce([Measure(Assignment(metric, centers)), Measure(assignment)])
    weights = everyone.weights
    factors = 1 / np.where(weights > 0, weights, weights[weights > 0].min())
    return (
        ByShare(assignment, factors),
        ByCost(assignment),
        float(np.count_nonzero(weights)),
        served.objective,
    )


def sensitive_sample(problem: Problem, n_points: int, rough: Sample, seed: int) -> Passes[Sample]:
    """Sample by weight within each rough cluster, and by weight times distance too, in one pass.

    The second draw finds what the rough sample missed. It is separate so that a far group, however costly,
    cannot crowd the rest out. Both use the same random numbers, so a row's chance is the greater of two.
    """
    if rough.complete:
        return rough
    announce("Drawing a sample")
    share, cost, total_share, total_cost = _guide(problem, rough, seed)
    size = sample_size(len(share.factors), rough.points.shape[1])
    most = int(_SPARE * size)
    draws = [
        Draw(share, most, seed, 0.0 if n_points <= most else total_share / size),
        Draw(cost, size // 2, seed, 4 * total_cost / size),
    ]
    answers = yield draws
    both = Drawn(0.0, answers[0].pieces + answers[1].pieces).joined()
    rows = both.take(np.unique(both.numbers, return_index=True)[1])
    block, chances = Block(0, rows.points, rows.weights), np.zeros(len(rows.points))
    for importance, drawn in zip((share(block), cost(block)), answers, strict=True):
        chances = np.maximum(chances, importance / drawn.threshold if drawn.threshold else importance > 0)
    chances, complete = np.minimum(chances, 1), answers[0].threshold == 0
    return distinct(rows.points, rows.weights / chances, complete=complete, loads=rows.loads / chances)


def thinned(problem: Problem, sample: Sample, size: int, seed: int) -> Sample:
    """About `size` of the sample's rows, taken at even steps of importance along a k-d tree's leaves.

    Neighbouring rows then stand in for each other, which is far less noisy than drawing them independently.
    """
    if len(sample) <= _SPARE * size:
        return sample
    from scipy.spatial import cKDTree

    [drawn] = sample.reduce([Draw(by_weight, max(size // 4, 1), seed)])
    share, cost, _, _ = _guide(problem, rough_sample(drawn), seed)
    block = Block(0, sample.points, sample.weights)
    chances = np.maximum(
        inclusion_chances(share(block), 0.9 * size), inclusion_chances(cost(block), 0.4 * size)
    )
    tree = cKDTree(problem.metric.embed(sample.points), 32, compact_nodes=False, balanced_tree=False)
    order = tree.indices
    reached = np.floor(np.cumsum(chances[order]) + np.random.default_rng(seed).random())
    rows = order[np.diff(reached, prepend=0) > 0]
    weights, loads = sample.weights[rows] / chances[rows], sample.loads[rows] / chances[rows]
    return Sample(sample.points[rows], weights, complete=False, loads=loads)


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
