"""One round of the search: cut the centres into regions, and choose each region's sites again.

Regions are independent and have their own random numbers, so any number of threads gives the same answer.
Each is also solved with a centre fewer and with one more, so that centres can go to where they are needed
most.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Indices
from ..._kernels.capacity.site_moves import FIXED
from ..._summaries.capacity.priced import UNSERVED
from ..._threads import on_threads
from .instance import Instance
from .plan import Plan, best_of
from .pools import Counts, Pool, PoolChoice

CENTERS_IN_A_REGION = 11
_SHARE_FOR_OTHER_COUNTS = 0.15


@dataclass(frozen=True)
class TrialBudget:
    """How many trials to make for each centre that may move: until either runs out."""

    trials: float
    work: float
    """A trial's work is its points times its open sites."""
    heat: float = 0.02
    """The first temperature, as a share of the mean cost of a cluster."""

    def times(self, factor: float) -> "TrialBudget":
        return TrialBudget(self.trials * factor, self.work * factor, self.heat)

    def trials_for(self, n_points: int, k: int, movable: int) -> int:
        return int(np.ceil(max(movable, 1) * min(self.trials, self.work / (max(n_points, 1) * (k + 2)))))


class Answer(NamedTuple):
    """One way to serve a region."""

    centers: Floats
    ids: Indices
    choice: PoolChoice


class Neighbourhood(NamedTuple):
    labels: Indices
    entries: Indices
    """Of the plan's flows."""
    counts: Counts


def searched_once(
    instance: Instance, plan: Plan, budget: TrialBudget, size: int, seed: tuple[int, ...]
) -> Plan:
    """A plan that is no worse, from regions of about `size` centres."""
    regions = cut(instance, plan, size, np.random.default_rng(seed))

    def solve(number: int) -> list[Answer]:
        return _answers(instance, plan, regions[number], budget, np.random.default_rng((*seed, number + 1)))

    chosen = _combined(instance, plan, regions, on_threads(solve, range(len(regions))))
    return best_of(plan, joined(instance, plan, regions, chosen))


def cut(instance: Instance, plan: Plan, size: int, rng: np.random.Generator) -> list[Neighbourhood]:
    """Regions of a random centre and its nearest. They share out the sites that may still open or close."""
    k, terms, flows, metric = len(plan.ids), instance.terms, plan.allocation.flows, instance.problem.metric
    owners, n_regions = np.zeros(k, np.int64), max(round(k / size), 1)
    labels, embedded = flows.labels.copy(), instance.embed(plan.centers)
    if n_regions > 1:
        apart, left = instance.points.distances(embedded, instance.nearest_points(plan.centers)), np.arange(k)
        for region in range(1, n_regions):
            distances = apart[left, rng.choice(left)]
            taken = np.argsort(distances, kind="stable")[: len(left) // (n_regions - region + 1)]
            owners[left[taken]], left = region, np.delete(left, taken)
        if (unserved := labels == UNSERVED).any():
            labels[unserved] = metric.assign(instance.points.embedded[flows.rows[unserved]], embedded)[0]

    def shared_out(spare: int) -> Indices:
        return spare // n_regions + (rng.permutation(n_regions) < spare % n_regions)

    fewer, more, new = map(
        shared_out, (k - terms.fewest, terms.most - k, terms.most_new - terms.count_new(plan.ids))
    )
    regions = []
    for region in range(n_regions):
        own = np.flatnonzero(owners == region)
        counts = (
            len(own) - fewer[region],
            len(own) + more[region],
            terms.count_new(plan.ids[own]) + new[region],
        )
        regions.append(
            Neighbourhood(own, np.flatnonzero(owners[labels] == region), Counts(*map(int, counts)))
        )
    return regions


def _answers(
    instance: Instance, plan: Plan, region: Neighbourhood, budget: TrialBudget, rng: np.random.Generator
) -> list[Answer]:
    """The region's best sites; then, if others could trade with it, those for one fewer and for one more."""
    pool, terms = Pool.of(instance, plan, region.labels, region.entries, rng), instance.terms
    (costs, *_), k = pool.arrays, len(region.labels)
    trials = budget.trials_for(len(costs), k, int((terms.kinds[plan.ids[region.labels]] != FIXED).sum()))
    served = costs[np.arange(len(costs)), pool.start.labels]
    temperature = budget.heat * served.sum(where=served < costs[:, 0]) / k
    choices = [pool.annealed(pool.start, region.counts, trials, temperature, rng)]
    new_is_scarce = terms.count_new(plan.ids) >= terms.most_new > 0
    if k < len(plan.ids) and (len(plan.ids) >= terms.most or new_is_scarce):
        ids, few = pool.opened(choices[0])[1], int(_SHARE_FOR_OTHER_COUNTS * trials) + 4
        for growth in (-1, 1):
            count, n_new = len(ids) + growth, terms.count_new(ids) + growth
            if new_is_scarce and rng.random() < 0.5:
                counts = Counts(count, count, n_new)
            else:
                counts = Counts(count, count, region.counts.most_new + (growth > 0 and not new_is_scarce))
            choices.append(pool.annealed(choices[0], counts, few, 0.3 * temperature, rng))
    return [Answer(*pool.opened(choice), choice) for choice in choices]


def _combined(
    instance: Instance, plan: Plan, regions: list[Neighbourhood], answers: list[list[Answer]]
) -> list[Answer | None]:
    """An answer for each region, or None to keep its centres. Two regions may have opened the same site."""
    chosen: list[Answer | None] = [None] * len(regions)
    ids = [plan.ids[region.labels] for region in regions]

    def adopt(*changes: tuple[int, int]) -> bool:
        tried = ids.copy()
        for region, which in changes:
            tried[region] = answers[region][which].ids
        if allowed := instance.terms.allows(np.concatenate(tried)):
            for region, which in changes:
                chosen[region], ids[region] = answers[region][which], tried[region]
        return allowed

    for region in range(len(regions)):
        adopt((region, 0))
    if len(answers[0]) > 1:
        breaches, values = np.array([[answer.choice[3:] for answer in own] for own in answers]).transpose(
            2, 1, 0
        )
        # Any breach outweighs any cost.
        same, fewer, more = values + breaches * (
            1e3 * values[0].sum() / (instance.points.loads.mean() or 1.0)
        )
        givers = np.argsort(fewer - same, kind="stable").tolist()
        for taker in np.argsort(more - same, kind="stable").tolist():
            for giver in [giver for giver in givers if giver != taker][:3] if taker in givers else ():
                if fewer[giver] + more[taker] < same[giver] + same[taker] and adopt((giver, 1), (taker, 2)):
                    givers = [region for region in givers if region not in (giver, taker)]
                    break
    return chosen


def joined(
    instance: Instance, plan: Plan, regions: list[Neighbourhood], answers: list[Answer | None]
) -> Plan:
    """The plan with these answers in place, and with its points free to cross the regions' edges again."""
    flows, parts, k = plan.allocation.flows, [], 0
    labels = np.full(len(instance.points), UNSERVED, np.int32)
    for region, answer in zip(regions, answers, strict=True):
        own = flows.take(region.entries)
        if answer is None:
            parts.append((plan.centers[region.labels], plan.ids[region.labels], plan.prices[region.labels]))
            rows, places = (
                own.rows,
                np.where(own.labels < 0, 0, np.searchsorted(region.labels, own.labels) + 1),
            )
        else:
            parts.append((answer.centers, answer.ids, answer.choice.prices[1:]))
            rows, places = np.unique(own.rows), answer.choice.labels
        labels[rows] = np.where(places > 0, k + places - 1, UNSERVED)
        k += len(parts[-1][1])
    centers, ids, prices = map(np.concatenate, zip(*parts, strict=True))
    # A region's own prices may stand at its fine, which says nothing once its neighbours can help.
    bound = np.abs(plan.prices).max()
    return instance.plan(centers, ids, np.clip(prices, -bound, bound), labels)
