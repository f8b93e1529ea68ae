"""Proofs that a plan is the best or how far from it.

The exact search gives them where the pairs of points and sites are few enough. Beyond that, an objective that
is stated by cuts has a bound for any number of points, by Kelley's method: a pass adds up each zone's cuts at
one fractional choice of sites, and a linear program over all the cuts so far gives the bound and the next
choice. Passes over a sample find the first choice cheaply. Other objectives are left to `_solvers.bound`.
"""

from functools import partial

import numpy as np

from ..._arrays import Floats
from ..._blocks import Block, Passes, complete
from ..._model.formulation import Formulation
from ..._model.objectives import Coverage, WorstDistance
from ..._model.solution import Solution
from ..._progress import announce
from ..._summaries.assignment import embedded_points, tiles, weights_of
from ..._summaries.statistics import AddUp
from ..solver import Task
from .cuts import by_zone, cuts_for, heights
from .exact import ExactSearch
from .instance import Demand, Instance, SiteSet
from .interchange import site_program
from .mip import GAP, Mip
from .plan import Plan
from .questions import answer
from .relaxation import Relaxation
from .search import covering_question

MOST_PAIRS = 400_000
"""Of points and sites, for a proof by the exact search."""
_WORK_OF_A_PROOF = 25.0  # In nominal seconds.

# For the bound by cuts.
_MOST_ZONES, _MOST_SLOPES = 100, 100_000  # A cut has a slope for each zone and site.
_PAIRS_OF_THE_SAMPLE, _PAIRS_IN_ALL = 5e5, 5e8
_FEWEST_PASSES, _MOST_PASSES = 3, 12
_MOST_ROUNDS = 50  # On points in memory.
_STRIDE = 0.3  # The program's solutions jump about, so cuts are taken only this far toward them.
_GAP = 1e-4  # Unless the user asks for another.
_ROUNDING = 1e-9


def proven(plan: Plan, gap: float, effort: float, rng: np.random.Generator) -> tuple[Plan, float | None]:
    """The plan or a better one, and a bound on its cost or, if the fewest are sought, on its sites.

    For the number of sites and for the worst distance, the bound is None unless the plan is proven the best.
    It is also None if the linear relaxation was too slow.
    """
    instance, work, k = plan.instance, _WORK_OF_A_PROOF * max(effort, 1), len(plan.sites)
    if effort < 1:
        plan = answer(plan, 0.3, rng)
    if not (instance.problem.seeks_fewest or isinstance(instance.objective, WorstDistance)):
        plan = plan.under(instance.with_count(k, k)) if instance.problem.seeks_natural_k else plan
        exact = over_all_sites(plan, rng, gap)
        return exact.run(work), exact.bound if exact.is_relaxed else None
    costs = instance.opening[instance.optional.ids]
    is_priced = costs.any() and (np.ptp(costs) or instance.problem.seeks_cheapest_k)
    if is_priced and not instance.problem.seeks_fewest:
        return plan, None  # A smaller radius may cost more than it saves, so the least one proves nothing.
    while (question := _one_better(plan)) is not None:
        exact = over_all_sites(plan.under(question), rng)
        if (found := exact.run(work / 2)).violation:
            if not exact.is_finished:
                return plan, None
            break
        before, plan = plan, answer(found.under(instance), 0.3, rng)
        if plan.rank >= before.rank:
            return before, None
    return plan, len(plan.sites) if instance.problem.seeks_fewest else plan.cost


def _one_better(plan: Plan) -> Instance | None:
    """The question whether a site fewer would do, or any smaller radius. None if there is no such thing."""
    instance, objective, weight = plan.instance, plan.instance.objective, plan.instance.demand.weight
    share, k = instance.problem.cover or instance.required_share, len(plan.sites)
    if isinstance(objective, WorstDistance):
        share, radius = objective.cover or 1.0, plan.reach(objective.allowance(weight))
        return covering_question(instance, np.nextafter(radius, 0), share) if radius else None
    share = share or max(1 - plan.weight_beyond(objective.radius) / weight, 0.0)
    fewer = covering_question(instance, objective.radius, share).with_count(instance.count.fewest, k - 1)
    return fewer if k > instance.count.fewest else None


def over_all_sites(plan: Plan, rng: np.random.Generator, gap: float = GAP) -> ExactSearch:
    instance = plan.instance
    sites = plan.sites.followed_by(instance.fixed, instance.closable)
    if instance.is_free:  # Only for a verdict in which places play no part.
        most = min(instance.count.most, instance.count.most_new, len(instance.demand))
        sites += instance.candidates[np.zeros(max(most - plan.sites.is_free.sum(), 0), np.int64)]
    else:
        sites = sites.followed_by(instance.candidates)
    return ExactSearch(Mip(plan, sites, most_offers=len(sites)), rng, gap)


def has_cuts(problem: Formulation) -> bool:
    objective = problem.objective
    is_summed = objective.quantity == "demand" and problem.is_nearest and not problem.seeks_fewest
    is_gradual = isinstance(objective, Coverage) and objective.is_gradual
    return is_summed and (is_gradual or not objective.is_separable)


def cut_bound(task: Task, solution: Solution) -> Passes[float]:
    """In money. It holds for the rules on sites, and leaves out any required shares."""
    announce("Proving a lower bound by cuts")
    problem, rough, options = solution.problem, task.rough, task.options
    demand = Demand.of(problem, rough)
    instance = Instance.of(problem, demand, options.deadline)
    chosen = SiteSet(solution.centers, solution.ids)
    sites = chosen.followed_by(instance.fixed, instance.closable, instance.candidates)
    gap = (_GAP if options.certify is True else options.certify) * solution.gap_scale
    ascend = partial(_ascending, instance, sites, gap * solution.penalized_objective / problem.rate)
    rng, x = np.random.default_rng(task.seed()), (np.arange(len(sites)) < len(chosen)).astype(np.float64)
    size = int(_PAIRS_OF_THE_SAMPLE / len(sites)) + 100
    thin = demand.take(*demand.evenly_drawn(demand.weights, size, rng))
    if len(thin) < task.totals.n_points / 4:
        _, x = complete(thin.sample, ascend(x, thin.weight, _MOST_ROUNDS))
    affordable = _PAIRS_IN_ALL * options.effort / (task.totals.n_points * len(sites))
    n_passes = int(np.clip(affordable, _FEWEST_PASSES, _MOST_ROUNDS if rough.complete else _MOST_PASSES))
    work = ascend(x, task.totals.weight, n_passes)
    bound, _ = complete(rough, work) if rough.complete else (yield from work)
    return problem.rate * (bound - _ROUNDING * task.totals.weight)


def _ascending(
    instance: Instance, sites: SiteSet, enough: float, x: Floats, weight: float, n_passes: int
) -> Passes[tuple[float, Floats]]:
    """The bound, and the best fractional choice of sites, from `x` on. `weight` is that of all the rows."""
    mip, centers = site_program(instance, sites), instance.embed(sites)
    n_zones = int(np.clip(_MOST_SLOPES // len(sites), 1, min(_MOST_ZONES, len(sites))))
    columns = mip.add_columns(np.full(n_zones, weight / n_zones), upper=n_zones)
    attractions = instance.problem.attribute("attraction", sites.ids)
    relaxation, bound, best, least = Relaxation(mip, np.zeros(len(mip.costs))), 0.0, x, np.inf
    pending: list[Floats] = []

    def add_pending(_: Floats) -> None:
        while pending:
            cuts = pending.pop()
            mip.add_cut_rows(columns, cuts[:, 0], cuts[:, 1:])

    mip.separators[:] = [add_pending]
    for _ in range(n_passes):
        [sums] = yield [AddUp(partial(_zone_cuts, instance.problem, centers, attractions, n_zones, x))]
        value = heights((sums[:, 0], sums[:, 1:]), x).sum() + (mip.costs[mip.open] * x).sum() + mip.offset
        best, least = (x, value) if value < least else (best, least)
        pending.append(sums / (weight / n_zones))
        relaxed = relaxation.solve(mip.lower, mip.upper, np.inf, np.inf)
        bound = max(bound, relaxed.bound)
        if relaxed.values is None or least - bound <= enough / 2 or instance.deadline.has_passed:
            break
        x = best + _STRIDE * (relaxed.values[mip.open].clip(0, 1) - best)
    return bound, best


def _zone_cuts(
    problem: Formulation, centers: Floats, attractions: Floats, n_zones: int, x: Floats, block: Block
) -> Floats:
    """A zone has the points that are nearest to one of the first sites."""
    metric, sums = problem.metric, np.zeros((n_zones, len(centers) + 1))
    points = embedded_points(metric, block)
    weights = weights_of(block)
    zones = metric.assign(points, centers[:n_zones])[0].astype(np.int64)
    for rows in tiles(metric, len(points), len(centers) // 4):
        cuts = cuts_for(problem, points[rows], centers, attractions)(x)
        sums += by_zone(cuts, weights[rows], zones[rows], n_zones)
    return sums
