"""Why there is no plan: totals that rule one out before any search, or a verdict after one that failed."""

import operator
from dataclasses import replace
from functools import partial

import numpy as np

from ..._arrays import Floats
from ..._errors import InfeasibleError, InputError, NotSolvedError, option
from ..._kernels.capacity.packing import ROUNDING
from ..._kernels.site_kinds import CLOSABLE, NEW, Cardinality
from ..._model.objectives import WorstDistance
from ..._model.rules import Capacity, RequiredShare, Suppliers
from ..._phrases import and_joined, counted
from ..._summaries.capacity.loads import LoadTotals
from .instance import FREE, UNLIMITED, Instance
from .plan import Plan, best_of
from .proof import MOST_PAIRS, over_all_sites
from .questions import answer
from .search import Search, covering_question

_MOST_COUNTED = 1_000_000  # Of free sites, whose number may have no limit.
_WORK_OF_A_VERDICT = 3.0


def within_rules(instance: Instance, loads: LoadTotals | None) -> Instance | InfeasibleError:
    """The instance, or the error of the first rule that totals show to be impossible."""
    for rule in instance.rules:
        if reason := rule.refusal(instance, None if loads is None else loads.total):
            return InfeasibleError(reason, parameter=rule.parameter)
    return instance if loads is None else _within_totals(instance, loads)


def with_room_for_backup(instance: Instance) -> Instance | InputError:
    (fewest, most, _), backup = instance.count, instance.problem.backup
    if backup > most and (instance.required_share or not instance.objective.is_separable):
        return InfeasibleError(
            f"{option('backup', backup)} needs at least {backup} open sites, but only {most} may open.",
            parameter="backup",
        )
    is_worst = isinstance(instance.objective, WorstDistance)
    return instance.with_count(max(fewest, backup), most) if is_worst else instance


def _within_totals(instance: Instance, loads: LoadTotals) -> Instance | InfeasibleError:
    """The instance with only those numbers of sites that the total load allows, or the error if none does."""
    (fewest, most, _), (lower, upper), n_fixed = instance.count, instance.limits, len(instance.fixed)
    if instance.must_serve:
        rooms = _best_totals(instance, upper, 1)
        enough = np.flatnonzero(rooms >= loads.total * (1 - ROUNDING))
        least = max(n_fixed + int(enough[0]), 1) if len(enough) else None
        too_large = _too_large(instance, loads)
        if least is None or least > most:
            rooms = rooms[: most - n_fixed + 1]
            if rooms[-1] or not too_large:
                return _too_little_room(instance, loads, rooms, least)
        if too_large:
            return too_large
        fewest = max(fewest, least or 0)
    duties = _best_totals(instance, np.where(lower > upper, np.inf, lower), -1)
    most = min(most, n_fixed + int(np.count_nonzero(duties <= loads.total * (1 + ROUNDING))) - 1)
    if most < fewest:
        return _too_little_load(instance.with_count(fewest, most), loads)
    return replace(instance, count=instance.count._replace(fewest=fewest, most=most))


def _amount(value: float) -> str:
    return f"{value:,.10g}" if abs(value) < 1e9 else f"{value:,.0f}"


def _best_totals(instance: Instance, values: Floats, sign: int) -> Floats:
    """Entry j is the greatest (sign 1) or least total of `values` over the fixed sites and j others."""
    kinds, most_new = instance.kinds[:FREE], min(instance.count.most_new, _MOST_COUNTED)
    is_listed = instance.problem.domain.candidates is not None
    new = values[:FREE][kinds == NEW] if is_listed else np.full(most_new, values[FREE])
    optional = np.append(values[:FREE][kinds == CLOSABLE], -sign * np.sort(-sign * new)[:most_new])
    return np.cumsum(np.append(values[: len(instance.fixed)].sum(), -sign * np.sort(-sign * optional)))


def _stated_capacities(instance: Instance) -> Floats:
    """As they were given, and not rounded down to whole points."""
    return instance.problem.attribute("capacity", np.append(np.arange(len(instance.problem.sites)), FREE))


def _too_little_room(
    instance: Instance, loads: LoadTotals, rooms: Floats, least: int | None
) -> InfeasibleError:
    count, k = instance.problem.count, len(instance.fixed) + len(rooms) - 1
    rounded = rooms[-1] < _best_totals(instance, _stated_capacities(instance), 1)[len(rooms) - 1] * (1 - 1e-9)
    ways = [f"raise {option('capacity')} to a mean of at least {_amount(loads.total / k)}"]
    if least is not None and count.n_clusters == len(instance.fixed):  # Then k may be no argument.
        ways.insert(0, f"open {counted(least, 'site')} in all")
    elif least is not None:
        ways.insert(0, f"give {option('max_clusters' if count.n_clusters is None else 'n_clusters', least)}")
    elif instance.problem.max_new is not None:
        limit = "max_new" if instance.problem.max_new == count.max_new else "budget"
        ways.insert(0, f"raise {option(limit)}")
    if rounded:
        ways.append(f"let sites share points with {option('split', True)}")
    return InfeasibleError(
        f"The total load is {_amount(loads.total)}, but {counted(k, 'site')} can hold at most "
        f"{_amount(rooms[-1])}{' in whole points' * bool(rounded)}. To make room, {', or '.join(ways)}; "
        f"or give {option('outlier_distance')} to leave demand unserved at that cost.",
        parameter="capacity",
    )


def _too_large(instance: Instance, loads: LoadTotals) -> InfeasibleError | None:
    usable, capacity = instance.kinds < NEW, instance.problem.capacity
    if not instance.has_choice:
        usable[len(instance.fixed) :] = False
    elif instance.count.most_new:
        usable[slice(FREE, None) if instance.is_free else slice(FREE)] = True
    if (capacity and capacity.split) or loads.largest <= instance.limits.upper[usable].max() * (1 + ROUNDING):
        return None
    return InfeasibleError(
        f"Row {loads.largest_row:,} (counted from 0) has a load of {_amount(loads.largest)}, but no site can "
        f"hold more than {_amount(_stated_capacities(instance)[usable].max())}. Let sites share it with "
        f"{option('split', True)}, or raise {option('capacity')}.",
        parameter="split",
    )


def _too_little_load(instance: Instance, loads: LoadTotals) -> InfeasibleError:
    (fewest, most, _), n_fixed = instance.count, len(instance.fixed)
    duty = _best_totals(instance, instance.limits.lower, -1)[fewest - n_fixed]
    if duty <= loads.total:
        return InfeasibleError(
            f"Every load is a multiple of {_amount(loads.grain)}, and too few sites have such a multiple "
            f"between their {option('min_load')} and their {option('capacity')}. Widen those limits, or give "
            f"{option('split', True)}.",
            parameter="min_load",
        )
    fewer = f", or give {option('n_clusters', most)}" if most >= max(n_fixed, 1) else ""
    return InfeasibleError(
        f"The total load is {_amount(loads.total)}, but {counted(fewest, 'site')} must have at least "
        f"{_amount(duty)}. Lower {option('min_load')} to a mean of at most "
        f"{_amount(loads.total / fewest)}{fewer}.",
        parameter="min_load",
    )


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
    exact = over_all_sites(plan, rng)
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
