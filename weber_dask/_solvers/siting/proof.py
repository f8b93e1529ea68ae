"""Proofs: that a plan is the best or how far from it, or that there is no plan, and why.

The exact search gives them where the pairs of points and sites are few enough. Beyond that, an objective that
is stated by cuts has a bound for any number of points, by Kelley's method: a pass adds up each zone's cuts at
one fractional choice of sites, and a linear program over all the cuts so far gives the bound and the next
choice. Passes over a sample find the first choice cheaply. Other objectives are left to `_solvers.bound`.
"""

import operator
from dataclasses import replace
from functools import partial

import numpy as np

from ..._arrays import Floats
from ..._blocks import Block, Passes, complete
from ..._errors import InfeasibleError, InputError, NotSolvedError, option
from ..._kernels.site_kinds import Cardinality
from ..._model.formulation import Formulation
from ..._model.objectives import Coverage, WorstDistance
from ..._model.rules import Capacity, RequiredShare, Suppliers
from ..._model.solution import Solution
from ..._phrases import and_joined, counted
from ..._progress import announce
from ..._summaries.assignment import embedded_points, tiles, weights_of
from ..._summaries.statistics import AddUp
from ..solver import Task
from .cuts import by_zone, cuts_for, heights
from .exact import ExactSearch
from .instance import UNLIMITED, Demand, Instance, SiteSet
from .interchange import site_program
from .mip import GAP, Mip
from .plan import Plan, best_of
from .questions import answer
from .relaxation import Relaxation
from .search import Search, covering_question

MOST_PAIRS = 400_000
"""Of points and sites, for a proof by the exact search."""
_WORK_OF_A_PROOF, _WORK_OF_A_VERDICT = 25.0, 3.0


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
        exact = _exact(plan, rng, gap)
        return exact.run(work), exact.bound if exact.is_relaxed else None
    costs = instance.opening[instance.optional.ids]
    is_priced = costs.any() and (np.ptp(costs) or instance.problem.seeks_cheapest_k)
    if is_priced and not instance.problem.seeks_fewest:
        return plan, None  # A smaller radius may cost more than it saves, so the least one proves nothing.
    while (question := _one_better(plan)) is not None:
        exact = _exact(plan.under(question), rng)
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


def _exact(plan: Plan, rng: np.random.Generator, gap: float = GAP) -> ExactSearch:
    instance = plan.instance
    sites = plan.sites.followed_by(instance.fixed, instance.closable)
    if instance.is_free:  # Only for a verdict in which places play no part.
        most = min(instance.count.most, instance.count.most_new, len(instance.demand))
        sites += instance.candidates[np.zeros(max(most - plan.sites.is_free.sum(), 0), np.int64)]
    else:
        sites = sites.followed_by(instance.candidates)
    return ExactSearch(Mip(plan, sites, most_offers=len(sites)), rng, gap)


def verdict(plan: Plan, rng: np.random.Generator) -> Plan | InputError:
    """For a search that ended with a rule broken: a plan after all, or the error that says why not."""
    instance = plan.instance
    if instance.rule(RequiredShare) is not None and instance.is_nearest and not instance.deadline.has_passed:
        # A search for a full cover ignores weights, so what it leaves out says little of the best share.
        k, radius = len(plan.sites), instance.objective.radius
        most = replace(covering_question(instance, radius, 0.0), is_feasibility=False).with_count(k, k)
        plan = best_of(plan, Search(rng).improved(plan.under(most), 0.3).under(instance))
    found, is_impossible = _tried(plan, instance, rng)
    if not found.violation:
        return answer(found.under(instance), 0.3, rng)
    if is_impossible:
        # A rule is in the conflict if the others alone allow a plan, or are not proven to forbid one.
        for rule in instance.rules:
            without = instance.keeping(partial(operator.is_not, rule))
            if isinstance(rule, Capacity):  # It has narrowed the number of sites.
                without = replace(
                    without, count=Instance.of(plan.instance.problem, without.demand, without.deadline).count
                )
            instance = without if _tried(plan, without, rng)[1] else instance
        any_count = replace(instance, count=Cardinality(max(len(instance.fixed), 1), UNLIMITED, UNLIMITED))
        instance = any_count if not instance.is_free and _tried(plan, any_count, rng)[1] else instance
    return no_plan(plan, instance, is_impossible=is_impossible)


def _tried(plan: Plan, instance: Instance, rng: np.random.Generator) -> tuple[Plan, bool]:
    """The plan nearest to keeping the rules of `instance`, and whether it is proven that none does."""
    plan, n = plan.under(replace(instance, is_feasibility=True)), len(instance.demand)
    # Where a free site lies matters to the limits on loads only if it must be within reach of its points.
    is_anywhere = all(type(rule) is Capacity for rule in instance.rules) and instance.must_serve
    n_free = min(instance.count.most, n)
    n_sites = instance.problem.n_existing + n_free if instance.is_free else instance.n_sites
    is_tractable = n * n_sites <= MOST_PAIRS and (is_anywhere or not instance.is_free)
    if not (plan.violation and is_tractable) or instance.deadline.has_passed:
        return plan, False
    if isinstance(instance.objective, WorstDistance):
        plan = plan.under(covering_question(instance, 0.0, 0.0))
    exact = _exact(plan, rng)
    found = exact.run(_WORK_OF_A_VERDICT)
    return found, bool(found.violation and exact.is_finished and instance.demand.is_complete)


def no_plan(
    plan: Plan, conflict: Instance, *, is_impossible: bool, shortfalls: list[str] | None = None
) -> InputError:
    """`conflict` has the rules that cannot hold together, and `plan` is the closest that was found."""
    instance, count = plan.instance, plan.instance.problem.count
    names = [name for rule in conflict.rules for name in rule.names(instance)]
    if conflict.count.most < UNLIMITED or conflict.count == instance.count:
        limits = count.settings() if instance.has_choice else {}
        names += [option(name, value) for name, value in limits.items() if name != "penalty"]
    broken = [rule for rule in instance.rules if rule.violation(plan)]
    if shortfalls is None:
        shortfalls = [rule.shortfall(plan) for rule in broken]
        shortfalls += [f"leaves {100 * plan.stranded:.3g}% of the demand unserved"] * bool(plan.stranded)
    # With no proof of which rules conflict, those that the plan breaks are the ones to loosen.
    suspects = conflict.rules if is_impossible else broken or conflict.rules
    cures = list(dict.fromkeys(cure for rule in suspects for cure in rule.cures(instance)))
    if instance.objective.outlier_distance is not None and instance.limits.lower.any():
        cures.append(f"raise {option('outlier_distance')}")
    lacks_room = (
        any(isinstance(rule, Capacity | Suppliers) for rule in suspects) and not conflict.required_share
    )
    if instance.must_serve and (plan.stranded or lacks_room):
        cures.append(f"give {option('outlier_distance')} to leave demand unserved at that cost")
    rules = and_joined(names) if names else "every limit"
    faults = " and ".join(shortfalls) or "breaks them"
    closest = f"With {counted(len(plan.sites), 'site')}, the best found {faults}."
    parameter = next((rule.parameter for rule in conflict.rules), "n_clusters")
    kind: type[InputError]
    if is_impossible:
        kind, headline = InfeasibleError, f"No plan keeps {rules}{' together' * (len(names) > 1)}."
    else:
        kind, headline = NotSolvedError, f"No plan that keeps {rules} was found, but one may exist."
        limit = "time_limit" if instance.deadline.has_passed else "effort"
        cures.insert(0, f"search longer with a higher {option(limit)}")
    return kind(f"{headline} {closest} You could {'; or '.join(cures)}.", parameter=parameter)


_MOST_ZONES, _MOST_SLOPES = 100, 100_000
_PAIRS_OF_THE_SAMPLE, _PAIRS_IN_ALL = 5e5, 5e8
_FEWEST_PASSES, _MOST_PASSES, _MOST_ROUNDS = 3, 12, 50
_STRIDE = 0.3  # The program's solutions jump about, so cuts are taken only this far toward them.
_GAP, _ROUNDING = 1e-4, 1e-9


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
