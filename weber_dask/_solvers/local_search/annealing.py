"""Global search on a sample: rounds in which groups of neighbouring centres are solved again.

Each round cuts the map into regions afresh, and solves each with as many centres as it has, with one fewer
and with one more. Centres then move from the regions that miss them least to those that gain most. Regions
are independent and have their own random numbers, so any number of threads gives the same answer.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats, Indices, Labels
from ..._model.formulation import Formulation
from ..._progress import advance
from ..._summaries.groups import sort_by_label
from ..._threads import on_threads
from ..sampling.search_sample import SearchSample
from ..sampling.seeding import seeded
from .exchanges import exchanged, is_clear_cut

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

    thrifty: bool = False
    """Whether to spend nothing where the clusters are so distinct that a gain is most unlikely."""

    def times(self, factor: float) -> "Budget":
        return Budget(self.trials * factor, self.work * factor, self.thrifty)


def search(
    problem: Formulation, searched: SearchSample, centers: Floats, budget: Budget, seed: tuple[int, ...]
) -> Floats:
    """Anneal from `centers`, and give the best found. Their number changes only if there is a penalty."""
    rng = np.random.default_rng((*seed, 2))
    if searched.is_wide:
        centers = exchanged(searched, centers, rng)
    if searched.deadline.has_passed or (
        budget.thrifty and is_clear_cut(searched, centers, rng, problem.penalty)
    ):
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
        temperature = _HEAT * cost / max(len(centers), 1) * max(1 - number / (0.85 * n_rounds), 0)
        centers = _round(problem, searched, centers, labels, trials / n_rounds, temperature, (*seed, number))
    return best


def _work_of_a_trial(searched: SearchSample, k: int) -> float:
    metric, regional = searched.metric, min(k, 1.5 * _CENTERS_IN_A_REGION)
    n = len(searched) * regional / k
    return _SWEEPS_IN_A_TRIAL * (n * (regional * metric.cost + metric.slope_cost + 2) + 2 * metric.call_cost)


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


def _round(
    problem: Formulation,
    searched: SearchSample,
    centers: Floats,
    labels: Labels,
    trials: float,
    temperature: float,
    seed: tuple[int, ...],
) -> Floats:
    regions = _regions(searched, centers, labels, np.random.default_rng(seed))
    growths = (0, -1, 1) if len(regions) > 1 or problem.penalty is not None else (0,)

    def solve(task: tuple[int, int]) -> tuple[Floats, float]:
        region, growth = task
        start, own = regions[region][0], searched.take(regions[region][1])
        rng = np.random.default_rng((*seed, region, growth + 2))
        if growth > 0:
            start = seeded(own, rng, len(start) + 1, start=start, tries=3)
        elif growth < 0 and len(start):
            start = np.delete(start, np.argmin(own.losses(start) * rng.uniform(1, 2, len(start))), axis=0)
        if len(start) != len(regions[region][0]) + growth or not (
            len(start) or problem.n_fixed or len(regions) > 1
        ):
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
