"""First sites for a search, and pools of the sites that are worth trying beside a plan's."""

from dataclasses import replace

import numpy as np

from ..._arrays import Floats, Indices
from ..._model.count import Count
from ..._model.domains import Anywhere
from ..._model.formulation import Formulation
from ..._model.objectives import TotalCost
from ..continuous.local_search import Start
from ..solver import run
from .instance import Instance, SiteSet
from .plan import Plan

_MOST_IDLE_ROUNDS = 3
_SHARE_AT_RANDOM = 0.2


def seeded(instance: Instance, rng: np.random.Generator, given: SiteSet | None = None) -> SiteSet:
    """The `given` sites and as many more as are needed or seem to pay, spread out as good ones are."""
    demand, (fewest, most, _) = instance.demand, instance.count
    first = instance.closable if given is None and instance.is_free else given or instance.fixed
    sites = instance.fixed.followed_by(instance.required, first)
    needed = demand.load if instance.must_serve else 0.0
    if not instance.is_nearest and len(sites) == len(instance.fixed) < fewest:
        # Where room is scarce, sites lie as densely as the load does.
        amounts = demand.loads if demand.load else demand.weights
        sites = sites.followed_by(
            _sites_near(instance, demand.evenly_drawn(amounts, fewest - len(sites), rng)[0])
        )
    may_pay = instance.problem.seeks_cheapest_k and instance.objective.quantity != "distance"
    cap = instance.problem.objective.outlier_distance or np.inf
    n_idle = 0
    while len(sites) < most and n_idle < _MOST_IDLE_ROUNDS:
        distances = np.minimum(demand.nearest(sites)[1], cap)
        weights, opening = instance.points.weights, instance.opening[sites.ids[len(instance.fixed) :]].sum()
        # In the plane, at the best k the sites' costs are half the total distance, so stop there.
        value = float((weights * instance.objective.point_cost(distances)).sum())
        pays = may_pay and value > 2 * opening
        if len(sites) >= fewest and instance.limits.upper[sites.ids].sum() >= needed and not pays:
            break
        odds = weights * (np.isinf(distances) if np.isinf(distances).any() else distances + 1e-300)
        rows = np.argsort(-odds / rng.exponential(size=len(odds)), kind="stable")
        wanted = fewest - len(sites) if len(sites) < fewest else len(sites) // 6 + 1
        count = min(len(sites) // 2 + 1, wanted, most - len(sites))
        more = sites.followed_by(_sites_near(instance, rows[:count]))
        sites, n_idle = more, n_idle + (len(more) == len(sites))
    return limited(instance, sites, rng)


def _sites_near(instance: Instance, rows: Indices) -> SiteSet:
    demand, problem = instance.demand, instance.problem
    if instance.is_free:
        return SiteSet.free(problem.project(demand.places[rows]))
    return instance.optional[_nearest(instance, rows, instance.optional)]


def _nearest(instance: Instance, rows: Indices, sites: SiteSet) -> Indices:
    """The nearest site of some points, which are embedded already."""
    points = instance.demand.embedded[rows]
    return instance.problem.metric.assign(points, instance.embed(sites))[0].astype(np.int64)


def limited(instance: Instance, wanted: SiteSet, rng: np.random.Generator) -> SiteSet:
    """The first of the wanted sites that may be open together, and others at random if they are too few."""
    fewest, most, most_new = instance.count

    def allowed(sites: SiteSet, count: int) -> SiteSet:
        is_new = instance.is_new(sites)
        return sites[~is_new | (np.cumsum(is_new) <= most_new)][:count]

    sites = allowed(instance.fixed.followed_by(wanted[~wanted.is_free]) + wanted[wanted.is_free], most)
    if len(sites) < fewest:
        others = instance.candidates[rng.permutation(len(instance.candidates))]
        sites = sites.followed_by(instance.closable, others[: 2 * fewest])
        if instance.is_free and not instance.is_nearest:  # Sites at one place add room.
            sites += others[np.arange(fewest) % len(others)]
        sites = allowed(sites, fewest)
    return sites


def given_sites(instance: Instance, centers: Floats) -> SiteSet:
    """The closable sites among some centres, and the allowed places that are nearest to the others."""
    problem, closable = instance.problem, instance.closable
    same = (centers[:, None] == closable.centers).all(axis=2)
    others = centers[~same.any(axis=1)]
    if not (len(others) and instance.count.most_new):
        return closable[same.any(axis=0)]
    if problem.domain.candidates is None:
        return closable[same.any(axis=0)] + SiteSet.free(problem.project(others))
    places, embedded = instance.embed(instance.candidates), problem.metric.embed_centers(others)
    if problem.metric.centers_are_points:
        rows = problem.metric.assign(embedded, places)[0].astype(np.int64)
    else:
        rows = np.abs(places.T - embedded).argmin(axis=1)
    return closable[same.any(axis=0)] + instance.candidates[rows]


def weber_problem(problem: Formulation) -> Formulation:
    """The least total distance to centres that may go anywhere, with no rule and no closable site."""
    objective = TotalCost(rate=problem.objective.rate, outlier_distance=problem.objective.outlier_distance)
    most = None if problem.most_new is None else problem.n_fixed + problem.most_new
    if problem.n_new is None:
        count = Count(None, most, problem.count.penalty)
    else:
        count = Count(problem.n_fixed + problem.n_new)
    none, metric = problem.closable.take(np.arange(0)), problem.metric.rounded()
    return replace(
        problem,
        metric=metric,
        objective=objective,
        domain=Anywhere(),
        count=count,
        closable=none,
        capacity=None,
        rules=(),
    )


def weber_centers(instance: Instance, effort: float, seed: int) -> Floats:
    """The new centres that the free search finds on the instance's points, whatever the rules."""
    problem = weber_problem(instance.problem)
    if not instance.problem.seeks_cheapest_k:
        problem = problem.with_k(instance.count.fewest)
    sample = instance.demand.sample.part(np.flatnonzero(instance.demand.weights))
    sample.complete = True
    start = Start(problem, sample, seed, effort, deadline=instance.deadline)
    return run(sample, [start], [start.first_state()])[0].centers[problem.n_fixed :]


def pool(
    instance: Instance,
    sites: SiteSet,
    size: float,
    rng: np.random.Generator,
    share_near: float = 0.3,
    rows: Indices | None = None,
) -> SiteSet:
    """`sites`, the existing ones, and about `size` candidates.

    If that is not all of them, a share lie around `sites`, and most of the others beside `rows`, or else
    beside points at random.
    """
    demand, candidates = instance.demand, instance.candidates
    if len(candidates) > size:
        new, size = sites[instance.is_new(sites)], int(size)
        each = int(share_near * size) // max(len(new), 1)
        chosen = around(instance, new, each, 0.3 - 0.2 * share_near, rng)
        n_beside = int((1 - share_near) * size * (1 - _SHARE_AT_RANDOM))
        rows = rng.permutation(len(demand) if rows is None else rows)[:n_beside]
        if not instance.is_free and len(rows):
            rows = _nearest(instance, rows, candidates)
        chosen = np.union1d(chosen, rows)
        odds = (instance.opening[candidates.ids] + 1e-300) * rng.exponential(size=len(candidates))
        n_random = max(size - len(chosen), 0) * (share_near < 1)
        candidates = candidates[np.union1d(chosen, np.argsort(odds)[:n_random])]
    return sites.followed_by(instance.fixed, instance.closable, instance.required, candidates)


def around(instance: Instance, sites: SiteSet, count: int, share: float, rng: np.random.Generator) -> Indices:
    """`count` candidates' rows for each site: the nearest, and ever fewer out to a share of its area."""
    if count < 2 or not len(sites):
        return np.empty(0, np.int64)
    metric = instance.problem.metric
    centers = instance.embed(sites)
    places = instance.embed(instance.candidates)
    if metric.centers_are_points:
        # Swaps need the second nearest next, and one search along roads then serves both.
        owners, gaps = (metric.two_nearest if metric.is_discrete else metric.assign)(places, centers)[:2]
    else:
        # No distance joins two columns of a matrix, so a centre's nearest point stands in for it.
        points = instance.demand.embedded
        table = metric.table(points[metric.table(points, centers).argmin(axis=0)], places)
        owners, gaps = table.argmin(axis=0).astype(np.int32), table.min(axis=0)
    order, sizes = np.lexsort((gaps, owners)), np.bincount(owners, minlength=len(sites))[:, None]
    n_near = count // 2
    steps = (np.arange(count - n_near) + rng.random((len(sites), count - n_near))) / (count - n_near)
    far = n_near * (np.maximum(share * sizes, count) / n_near) ** steps + 1
    ranks = np.hstack([np.tile(np.arange(n_near + 1), (len(sites), 1)), far.astype(np.int64)])
    return np.unique(order[(np.cumsum(sizes)[:, None] - sizes + ranks)[ranks < sizes]])


def extended(plan: Plan, count: int) -> SiteSet:
    """The plan's sites and up to `count` more, each for the farthest point that any site can bring nearer."""
    instance, demand, sites = plan.instance, plan.instance.demand, plan.sites
    distances = np.zeros(len(demand))
    np.maximum.at(distances, plan.flows.rows, plan.distances)
    for _ in range(min(count, instance.count.most - len(sites))):
        if instance.is_new(sites).sum() < instance.count.most_new:
            options, (rows, offered) = instance.candidates, demand.nearest_candidates
        else:
            options = instance.closable[~np.isin(instance.closable.ids, sites.ids)]
            rows, offered = demand.nearest(options)  # type: ignore[assignment]
        is_closed = options.is_free | ~np.isin(options.ids, sites.ids)
        if not len(options) or not len(helped := np.flatnonzero((offered < distances) & is_closed[rows])):
            break
        site = options[np.array([rows[helped[distances[helped].argmax()]]])]
        sites, distances = sites + site, np.minimum(distances, demand.nearest(site)[1])
    return sites
