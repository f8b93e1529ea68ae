"""What the exact search can prove: that a plan is the best, or that there is none, and why."""

from dataclasses import replace

import numpy as np

from ..._errors import InfeasibleError, InputError, NotSolvedError, option
from ..._kernels.site_kinds import Cardinality
from ..._model.objectives import WorstDistance
from ..._model.rules import Capacity, RequiredShare
from ..._phrases import counted
from .exact import ExactSearch
from .instance import UNLIMITED, Instance
from .mip import GAP, Mip
from .plan import Plan, best_of
from .questions import answer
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
    while (question := _one_better(plan)) is not None:
        exact = _exact(plan.under(question), rng)
        if (found := exact.run(work / 2)).violation:
            if not exact.is_finished:
                return plan, None
            break
        plan = answer(found.under(instance), 0.3, rng)
    if instance.problem.seeks_fewest:
        return plan, len(plan.sites)
    costs = instance.opening[(instance.closable + instance.candidates).ids]
    return plan, None if costs.any() and (np.ptp(costs) or instance.problem.seeks_cheapest_k) else plan.cost


def _one_better(plan: Plan) -> Instance | None:
    """The question whether a site fewer would do, or any smaller radius. None if there is no such thing."""
    instance, objective, weight = plan.instance, plan.instance.objective, plan.instance.demand.weight
    if isinstance(objective, WorstDistance):
        radius = plan.reach(objective.allowance(weight))
        return (
            covering_question(instance, np.nextafter(radius, 0), objective.cover or 1.0) if radius else None
        )
    share = (
        instance.problem.cover or instance.required_share or 1 - plan.weight_beyond(objective.radius) / weight
    )
    fewer = covering_question(instance, objective.radius, max(share, 0.0)).with_count(
        instance.count.fewest, len(plan.sites) - 1
    )
    return fewer if len(plan.sites) > instance.count.fewest else None


def _exact(plan: Plan, rng: np.random.Generator, gap: float = GAP) -> ExactSearch:
    instance = plan.instance
    sites = plan.sites.followed_by(instance.fixed, instance.closable)
    if instance.is_free:  # Only for a verdict in which places play no part.
        count = (
            min(instance.count.most, instance.count.most_new, len(instance.demand)) - plan.sites.is_free.sum()
        )
        sites += instance.candidates[np.zeros(max(count, 0), np.int64)]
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
            without = replace(instance, rules=tuple(other for other in instance.rules if other is not rule))
            instance = without if _tried(plan, without, rng)[1] else instance
        any_count = replace(instance, count=Cardinality(max(len(instance.fixed), 1), UNLIMITED, UNLIMITED))
        instance = any_count if not instance.is_free and _tried(plan, any_count, rng)[1] else instance
    return no_plan(plan, instance, is_impossible=is_impossible)


def _tried(plan: Plan, instance: Instance, rng: np.random.Generator) -> tuple[Plan, bool]:
    """The plan nearest to keeping the rules of `instance`, and whether it is proven that none does."""
    plan, n = plan.under(replace(instance, is_feasibility=True)), len(instance.demand)
    # Where a free site lies matters to the limits on loads only if it must be within reach of its points.
    is_anywhere = all(type(rule) is Capacity for rule in instance.rules) and instance.must_serve
    n_sites = (
        instance.problem.n_existing + min(instance.count.most, n) if instance.is_free else instance.n_sites
    )
    if not plan.violation or n * n_sites > MOST_PAIRS or (instance.is_free and not is_anywhere):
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
    if conflict.count == instance.count:
        limits = count.settings() if instance.count.most > len(instance.fixed) else {}
        names += [option(name, value) for name, value in limits.items() if name != "penalty"]
    if shortfalls is None:
        shortfalls = [rule.shortfall(plan) for rule in instance.rules if rule.violation(plan)]
        shortfalls += [f"leaves {100 * plan.stranded:.3g}% of the demand unserved"] * bool(plan.stranded)
    cures = [cure for rule in conflict.rules for cure in rule.cures(instance)]
    if instance.objective.outlier_distance is not None and instance.limits.lower.any():
        cures.append(f"raise {option('outlier_distance')}")
    if instance.must_serve and (plan.stranded or not instance.is_nearest):
        cures.append(f"give {option('outlier_distance')} to leave demand unserved at that cost")
    rules = " and ".join([", ".join(names[:-1]), names[-1]][len(names) < 2 :]) if names else "every limit"
    broken = " and ".join(shortfalls) or "breaks them"
    closest = f"With {counted(len(plan.sites), 'site')}, the best found {broken}."
    parameter = next((rule.parameter for rule in conflict.rules), "n_clusters")
    if is_impossible:
        together = " together" * (len(names) > 1)
        return InfeasibleError(
            f"No plan keeps {rules}{together}. {closest} You could {'; or '.join(cures)}.",
            parameter=parameter,
        )
    cures.append(
        f"search longer with a higher {option('time_limit' if instance.deadline.has_passed else 'effort')}"
    )
    return NotSolvedError(
        f"No plan that keeps {rules} was found, but one may exist. {closest} "
        f"You could {'; or '.join(cures)}.",
        parameter=parameter,
    )
