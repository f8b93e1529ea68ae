"""The natural number of clusters: close centres one by one, and keep the set that the criterion favours."""

import warnings

import numpy as np

from ..._arrays import Floats
from ..._deadline import Deadline
from ..._errors import option
from ..._model.formulation import Formulation
from ..._progress import advance, announce
from ..local_search.annealing import Budget, search
from ..sampling.sample import Sample
from ..sampling.search_sample import SearchSample, search_sample
from ..sampling.seeding import fewer, one_fewer, seeded
from .criterion import Criterion, Lengths

# The criterion falls without limit as the cost nears zero, so clusters must have a few points each.
_POINTS_FOR_A_CENTER = 3
_WORK = 1e9
_WEIGHT_QUANTILE = 0.95
_BUDGET = Budget(trials=6, work=3e6)
# Merging true clusters in pairs lengthens the description by 0.4 nats for each row, or more.
_FLAT_NATS, _FEWEST_FOR_FLATNESS = 0.15, 8
_CHANCE_NATS = 12.0  # A few scattered places can look this much like clusters by chance.
_MANY_REPEATS, _MOST_EVEN_PLACES = 5, 16


def rows_for_natural_k(problem: Formulation) -> int:
    """How many rows to choose k on: 40 for each centre allowed, or fewer if distances are slow to take."""
    most = max(problem.most_new or 0, 200)
    return int(np.clip(_WORK / (most**2 * problem.metric.cost), 8 * most, 40 * most))


def natural_centers(
    problem: Formulation, sample: Sample, start: Floats | None, searching: bool, seed: int, deadline: Deadline
) -> Floats:
    """Embedded new centres, as many as the sample has clusters. `start` is the set to close them from."""
    announce("Choosing the number of clusters")
    assert problem.most_new is not None
    # A few very heavy rows would each pass for a cluster, and hide the rest.
    heaviest = np.quantile(sample.weights, _WEIGHT_QUANTILE)
    capped = Sample(sample.points, np.minimum(sample.weights, heaviest), complete=False)
    searched, rng = search_sample(problem, capped, deadline), np.random.default_rng(seed)
    if len(sample) <= _POINTS_FOR_A_CENTER:
        return seeded(searched, rng, problem.most_new)
    criterion = Criterion(problem, capped)
    path, lengths = _closing_path(problem, searched, criterion, start, rng)
    if searching:
        _search_around_best(problem, searched, criterion, path, lengths, seed)
    best, account = _favourite(lengths)
    excess = {k: own[account] - lengths[best][account] for k, own in lengths.items()}
    if excess[min(excess)] < _CHANCE_NATS and _are_repeated_places(problem, sample):
        return seeded(searched, rng, problem.most_new)
    rivals = [k for k in excess if 2 * k <= best and excess[k] < _FLAT_NATS * criterion.m]
    if rivals and best >= _FEWEST_FOR_FLATNESS:
        warnings.warn(
            f"This demand has no natural number of clusters: {problem.n_fixed + max(rivals)} centres "
            f"describe it about as well as "
            f"the {problem.n_fixed + best} chosen, and another seed may choose otherwise. Give "
            f"{option('n_clusters')}, or "
            f"{option('penalty')}: the cost of one centre.",
            stacklevel=2,
        )
    return path[best]


def _closing_path(
    problem: Formulation,
    searched: SearchSample,
    criterion: Criterion,
    start: Floats | None,
    rng: np.random.Generator,
) -> tuple[dict[int, Floats], dict[int, Lengths]]:
    """For each number of centres, from the most down, a set of them and the length of its description."""
    assert problem.most_new is not None
    most = min(problem.most_new, max(int(criterion.m) // _POINTS_FOR_A_CENTER, 2))
    centers = searched.improved(
        seeded(searched, rng, most, tries=3) if start is None else start, rng, tolerance=1e-2
    )[0]
    path, lengths = {}, {}
    first = len(centers)
    while True:
        advance(first - (k := len(centers)), first)
        if k <= most:
            path[k], lengths[k] = centers, criterion(centers)
        if k <= problem.fewest_new:
            return path, lengths
        if searched.deadline.has_passed:
            # The small numbers come last and are the likeliest, so the way to them is cut short, not off.
            centers = fewer(searched, centers, max(2 * k // 3, problem.fewest_new))
        else:
            centers = one_fewer(searched, centers, rng)


def _search_around_best(
    problem: Formulation,
    searched: SearchSample,
    criterion: Criterion,
    path: dict[int, Floats],
    lengths: dict[int, Lengths],
    seed: int,
) -> None:
    """Greedy closing leaves some sets in poor local optima. Improve those near the best, until it holds."""
    rng, tried = np.random.default_rng((seed, 1)), set[int]()
    while not searched.deadline.has_passed:
        best = _favourite(lengths)[0]
        near = [k for k in (best, best - 1, best + 1) if k in path and k not in tried]
        if not near:
            return
        k, centers = near[0], path[best]
        tried.add(k)
        if k != best:
            centers = (
                seeded(searched, rng, k, start=centers) if k > best else one_fewer(searched, centers, rng)
            )
        centers = search(problem, searched, centers, _BUDGET, (seed, k))
        if len(centers) == k and searched.cost(centers) < searched.cost(path[k]):
            path[k], lengths[k] = centers, criterion(centers)


def _favourite(lengths: dict[int, Lengths]) -> tuple[int, int]:
    """The best k, and which of the two lengths chose it.

    If clusters must be alike, a wide one is split. If they may differ, a skewed cloud is cut into pieces.
    Both errors give too many, so the smaller k is taken.
    """
    ks = sorted(lengths)
    places = np.argmin([lengths[k] for k in ks], axis=0)
    return ks[places.min()], int(places.argmin())


def _are_repeated_places(problem: Formulation, sample: Sample) -> bool:
    """Whether the rows come back again and again to a few places, each of which is then a cluster."""
    repeats = np.quantile(sample.weights, 0.1) * sample.n_rows / sample.weights.sum()
    if len(sample) > (problem.most_new or 0) or repeats < _MANY_REPEATS:
        return False
    # Many places at even steps are rounded values, such as ages or ratings.
    points = problem.metric.embed(sample.points)
    gaps = problem.metric.two_nearest(points, points)[2]
    return len(sample) <= _MOST_EVEN_PLACES or bool(np.median(gaps) > 1.01 * gaps.min())
