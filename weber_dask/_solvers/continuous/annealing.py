"""Global search on a sample: rounds in which groups of neighbouring centres are solved again.

Each round cuts the map into regions afresh, and solves each with as many centres as it has, with one fewer
and with one more. Centres then move from the regions that miss them least to those that gain most. Regions
are independent and have their own random numbers, so any number of threads gives the same answer.

In many dimensions single relocations seldom pay, so many centres are also exchanged at once.
"""

import math
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from ..._arrays import Floats, Indices, Labels, Mask
from ..._kernels.groups import sort_by_label
from ..._model.formulation import Formulation
from ..._progress import advance
from ..._threads import on_threads
from ..sampling.sample import SearchSample
from ..sampling.seeding import close_centers, greedy_candidates, seed_centers

_MOST_EXCHANGES = 8
# It is divided by the dimension: the more columns, the less the costs of good and bad answers differ.
_TOLERANCE = 1e-2
# Once the neighbours have moved, a closing may cost half as much as it seems to, and an opening save double.
_CLEAR_MARGIN = 3.0
# A centre is starved if it has less than this share of the mean number of points in a cluster.
_STARVED_SHARE = 0.15
_NUDGE = 1e-3  # The two halves of a centre start this share of the way to a point, and away from it.

_CENTERS_IN_A_REGION = 12
_TRIALS_IN_A_ROUND = 3  # For each centre.
_FEWEST_ROUNDS = 6
# With more centres the total work stays the same, and with fewer points for each there is less to try.
_MOST_PAID_CENTERS, _POINTS_FOR_FULL_SEARCH = 200, 8
_SWEEPS_IN_A_TRIAL = 12
_HEAT = 0.03  # The first temperature, as a share of the mean cost of a cluster.
_SHARE_FOR_OTHER_COUNTS = 0.15  # Of the trials, for a region with one centre fewer or more.


@dataclass(frozen=True)
class Budget:
    """How long to search: until either runs out."""

    trials: float
    """Relocations to try for each centre."""
    work: float
    """For each centre, in the nominal nanoseconds of `Metric.cost`."""
    may_skip: bool = False
    """Whether to spend nothing where the clusters are so distinct that a gain is most unlikely."""

    def times(self, factor: float) -> "Budget":
        return Budget(self.trials * factor, self.work * factor, self.may_skip)


def anneal(
    problem: Formulation, searched: SearchSample, centers: Floats, budget: Budget, seed: tuple[int, ...]
) -> Floats:
    """Anneal from `centers`, and give the best found. Their number changes only if there is a penalty."""
    rng = np.random.default_rng((*seed, 2))
    if searched.is_wide:
        centers = _exchange(searched, centers, rng)
    if searched.deadline.has_passed:
        return centers
    if budget.may_skip and _is_clear_cut(searched, centers, rng, problem.penalty):
        return centers
    k = max(len(centers), 1)
    trials = min(budget.trials, budget.work * min(_MOST_PAID_CENTERS / k, 1) / _work_of_a_trial(searched, k))
    trials = min(trials, budget.trials * len(searched) / (_POINTS_FOR_FULL_SEARCH * k))
    n_rounds = max(math.ceil(trials / _TRIALS_IN_A_ROUND), _FEWEST_ROUNDS)
    best, least = centers, np.inf
    for number in range(n_rounds + 1):
        labels, distances = searched.served(centers)
        cost = searched.total(distances)
        if (total := cost + (problem.penalty or 0.0) * len(centers)) < least * (1 - 1e-12):
            best, least = centers, total
        if number == n_rounds or searched.deadline.has_passed:
            break
        advance(number, n_rounds)
        # It falls evenly, and the last 15% of the rounds accept only gains.
        temperature = _HEAT * cost / max(len(centers), 1) * max(1 - number / (0.85 * n_rounds), 0)
        centers = _round(problem, searched, centers, labels, trials / n_rounds, temperature, (*seed, number))
    return best


def _work_of_a_trial(searched: SearchSample, k: int) -> float:
    metric, regional = searched.metric, min(k, 1.5 * _CENTERS_IN_A_REGION)
    n = len(searched) * regional / k
    return _SWEEPS_IN_A_TRIAL * (n * (regional * metric.cost + metric.slope_cost + 2) + 2 * metric.call_cost)


def _round(
    problem: Formulation,
    searched: SearchSample,
    centers: Floats,
    labels: Labels,
    trials: float,
    temperature: float,
    seed: tuple[int, ...],
) -> Floats:
    """Solve each region with a growth of 0, −1 and 1 centres, and join the best combination."""
    regions = _regions(searched, centers, labels, np.random.default_rng(seed))
    growths = (0, -1, 1) if len(regions) > 1 or problem.penalty is not None else (0,)

    def solve(task: tuple[int, int]) -> tuple[Floats, float]:
        region, growth = task
        (start, rows), rng = regions[region], np.random.default_rng((*seed, region, growth + 2))
        own, wanted = searched.take(rows), len(start) + growth
        if growth > 0:
            start = seed_centers(own, rng, wanted, start=start, tries=3)
        elif growth < 0 and len(start):
            noisy_losses = own.losses(start) * rng.uniform(1, 2, len(start))
            start = np.delete(start, np.argmin(noisy_losses), axis=0)
        leaves_a_center = len(start) or problem.n_fixed or len(regions) > 1
        if len(start) != wanted or not leaves_a_center:
            return start, np.inf
        count = int(trials * len(start) * (_SHARE_FOR_OTHER_COUNTS if growth else 1) + rng.random())
        return own.improved(start, rng, trials=count, temperature=temperature)

    tasks = [(region, growth) for growth in growths for region in range(len(regions))]
    answers = dict(zip(tasks, on_threads(solve, tasks), strict=True))
    chosen = np.zeros(len(regions), dtype=int)
    if len(growths) > 1:
        same, fewer, more = np.reshape([cost for _, cost in answers.values()], (3, -1))
        chosen = _growths(problem, len(centers), fewer - same, same - more)
    return np.concatenate([answers[region, growth][0] for region, growth in enumerate(chosen)])


def _regions(
    searched: SearchSample, centers: Floats, labels: Labels, rng: np.random.Generator
) -> list[tuple[Floats, Indices]]:
    """The centres and rows of each region, the largest first. A region gathers about a random centre."""
    n_regions = max(1, round(len(centers) / _CENTERS_IN_A_REGION * rng.uniform(0.6, 1.4)))
    if n_regions == 1:
        return [(centers, np.arange(len(searched)))]
    owners = searched.metric.assign(centers, centers[rng.choice(len(centers), n_regions, replace=False)])[0]
    order, bounds = sort_by_label(owners[labels], n_regions)
    regions = [(centers[owners == r], order[bounds[r] : bounds[r + 1]]) for r in np.unique(owners)]
    return sorted(regions, key=lambda region: -len(region[0]) * len(region[1]))


def _growths(problem: Formulation, k: int, losses: Floats, gains: Floats) -> Indices:
    """Which regions close a centre (−1) and which open one (+1)."""
    growths = np.zeros(len(losses), dtype=int)
    givers, takers = np.argsort(losses, kind="stable"), np.argsort(-gains, kind="stable")
    if problem.penalty is not None:
        for region in givers:
            if losses[region] < problem.penalty and k + growths.sum() > problem.fewest_new:
                growths[region] = -1
        for region in takers:
            room = problem.most_new is None or k + growths.sum() < problem.most_new
            if room and gains[region] > problem.penalty and not growths[region]:
                growths[region] = 1
    for taker in takers:
        giver = next((region for region in givers if region != taker and not growths[region]), None)
        if giver is not None and not growths[taker] and gains[taker] > losses[giver]:
            growths[giver], growths[taker] = -1, 1
    return growths


def _exchange(searched: SearchSample, centers: Floats, rng: np.random.Generator) -> Floats:
    """Move centres that are hardly missed to places that save more, many at a time, while that pays."""
    centers, cost = searched.improved(centers, rng, tolerance=_tolerance(searched))
    for _ in range(_MOST_EXCHANGES if len(centers) else 0):
        if searched.deadline.has_passed:
            break
        candidates = greedy_candidates(searched, searched.served(centers)[1], rng, len(centers), tries=3)
        pairs = zip(candidates, np.sort(searched.losses(centers)), strict=False)
        added = [candidate.place for candidate, _ in takewhile(lambda pair: pair[0].saving > pair[1], pairs)]
        if not added:
            break
        trial = close_centers(searched, np.concatenate([centers, added]), len(centers))
        trial, found = searched.improved(trial, rng, tolerance=_tolerance(searched))
        if not found < cost * (1 - 1e-9):
            break
        centers, cost = trial, found
    return centers


def _is_clear_cut(
    searched: SearchSample, centers: Floats, rng: np.random.Generator, penalty: float | None
) -> bool:
    """Whether every centre would be missed far more than any other place saves, so that no move can pay."""
    if not len(centers):
        return False
    candidates = greedy_candidates(searched, searched.served(centers)[1], rng, max(len(centers), 32), tries=3)
    gain = _CLEAR_MARGIN * next((candidate.saving for candidate in candidates), 0.0)
    loss = searched.losses(centers).min() / _CLEAR_MARGIN
    return bool(gain <= loss if penalty is None else gain <= penalty <= loss)


def rebalance(searched: SearchSample, centers: Floats, rng: np.random.Generator) -> Floats:
    """Use starved centres to halve the costliest clusters, where that saves more than they do now.

    In many dimensions the mean of a large cluster is nearer to most points than the mean of a small one,
    which is noisier. So a centre that falls behind loses its points, and a new centre cannot win any.
    """
    for _ in range(_MOST_EXCHANGES):
        if searched.deadline.has_passed:
            break
        labels, costs = searched.served(centers)
        order, bounds = sort_by_label(labels, len(centers))
        # A centre fitted to a few sampled points saves about one point's cost on them, and none on others.
        overfit = np.zeros(len(centers))
        np.maximum.at(overfit, labels, searched.weights * searched.min_costs)
        losses, spare = searched.losses(centers) - overfit, starved(np.diff(bounds))
        totals = np.where(spare, 0.0, np.bincount(labels, searched.weights * costs, len(centers)))
        givers = [label for label in np.argsort(losses, kind="stable") if spare[label]]
        trial, limit = centers.copy(), searched.total(costs)
        for giver, taker in zip(givers, np.argsort(-totals, kind="stable"), strict=False):
            if totals[taker] > 0:
                cluster = searched.take(order[bounds[taker] : bounds[taker + 1]])
                halves, cost = _halved(cluster, centers[taker], rng)
                if totals[taker] - cost > losses[giver]:
                    trial[[giver, taker]], limit = halves, limit + overfit[giver]
        if np.array_equal(trial, centers):
            break
        trial, cost = searched.improved(trial, rng, tolerance=_tolerance(searched))
        if not cost < limit:
            break
        centers = trial
    return centers


def starved(counts: Indices) -> Mask:
    """Which centres serve almost no points."""
    return counts < _STARVED_SHARE * counts.sum() / max(len(counts), 1)


def _halved(cluster: SearchSample, center: Floats, rng: np.random.Generator) -> tuple[Floats, float]:
    """Two centres for a cluster, from a cut through its centre that faces a random point."""
    step, metric = _NUDGE * (cluster.points[rng.integers(len(cluster))] - center), cluster.metric
    start = metric.move(metric.restore(np.array([center, center])), np.array([step, -step]))
    return cluster.improved(metric.embed(start), rng, tolerance=_tolerance(cluster))


def _tolerance(searched: SearchSample) -> float:
    return _TOLERANCE / int(searched.points.shape[1])
