"""The natural number of clusters: close centres one by one, and keep the set that the criterion favours."""

import numpy as np

from ..._arrays import Floats
from ..._model.problem import Problem
from ..._progress import advance, announce
from ..annealing import Budget, search
from ..sampling.sample import Sample
from ..sampling.search_sample import search_sample
from ..sampling.seeding import one_fewer, seeded
from .criterion import Criterion, Lengths

# The criterion falls without limit as the cost nears zero, so clusters must have a few points each.
_POINTS_FOR_A_CENTER = 3
_WORK = 1e9
_WEIGHT_QUANTILE = 0.95
_BUDGET = Budget(trials=6, work=3e6)


def rows_for_natural_k(problem: Problem) -> int:
    """How many rows to choose k on: 40 for each centre allowed, or fewer if distances are slow to take."""
    most = max(problem.most_new or 0, 200)
    return int(np.clip(_WORK / (most**2 * problem.metric.cost), 8 * most, 40 * most))


def natural_centers(
    problem: Problem, sample: Sample, start: Floats | None, searching: bool, seed: int
) -> Floats:
    """Embedded new centres, as many as the sample has clusters. `start` is the set to close them from."""
    announce("Choosing the number of clusters")
    assert problem.most_new is not None
    # A few very heavy rows would each pass for a cluster, and hide the rest.
    heaviest = np.quantile(sample.weights, _WEIGHT_QUANTILE)
    sample = Sample(sample.points, np.minimum(sample.weights, heaviest), complete=False)
    searched, rng = search_sample(problem, sample), np.random.default_rng(seed)
    if len(sample) <= _POINTS_FOR_A_CENTER:
        return seeded(searched, rng, problem.most_new)
    criterion = Criterion(problem, sample)
    most = min(problem.most_new, max(int(criterion.m) // _POINTS_FOR_A_CENTER, 2))
    centers = searched.improved(
        seeded(searched, rng, most, tries=3) if start is None else start, rng, tolerance=1e-2
    )[0]
    if len(centers) <= problem.fewest_new:
        return centers
    path, lengths = {}, {}
    for k in range(first := len(centers), problem.fewest_new - 1, -1):
        advance(first - k, first)
        centers = one_fewer(searched, centers, rng) if k < first else centers
        if k <= most:
            path[k], lengths[k] = centers, criterion(centers)

    # Greedy closing leaves some sets in poor local optima, so search around the best until it stays best.
    tried: set[int] = set()
    while True:
        best = _favourite(lengths)
        near = [k for k in (best, best - 1, best + 1) if k in path and k not in tried]
        if not (near and searching):
            return path[best]
        k, centers = near[0], path[best]
        tried.add(k)
        if k != best:
            centers = (
                seeded(searched, rng, k, start=centers) if k > best else one_fewer(searched, centers, rng)
            )
        centers = search(problem, searched, centers, _BUDGET, (seed, k))
        if len(centers) == k and searched.cost(centers) < searched.cost(path[k]):
            path[k], lengths[k] = centers, criterion(centers)


def _favourite(lengths: dict[int, Lengths]) -> int:
    """Clusters that must be alike are split where wide; unlike ones tile any skewed cloud. Take the fewer."""
    ks = sorted(lengths)
    return ks[int(np.argmin([lengths[k] for k in ks], axis=0).min())]
