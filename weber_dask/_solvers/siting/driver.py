"""The siting solver: it refuses what cannot work, draws a sample, and starts a run for each problem."""

from dataclasses import replace

import numpy as np

from ..._arrays import Floats
from ..._blocks import Passes
from ..._errors import InfeasibleError, InputError, option
from ..._kernels.capacity.packing import ROUNDING
from ..._kernels.site_kinds import CLOSABLE, NEW
from ..._metrics.discrete import DiscreteMetric
from ..._metrics.matrix import Matrix
from ..._model.domains import Anywhere, InRegion
from ..._model.formulation import Formulation
from ..._model.objectives import TotalCost, WorstDistance
from ..._model.rules import CoverEach
from ..._model.solution import Solution
from ..._phrases import counted
from ..._progress import announce
from ..._summaries.capacity.loads import LoadTotals
from ..._summaries.capacity.priced import PricedAssignment
from ..continuous.local_search import Start
from ..options import Options
from ..sampling.importance import sensitive_sample
from ..solver import Solver, State, Task
from . import proof
from .instance import FREE, Instance, SiteSet
from .mip import GAP
from .plan import allocate
from .pricing import unpriced
from .proof import cut_bound, has_cuts
from .run import Run
from .samples import gathered
from .starts import seeded, weber_problem
from .states import PREFIX, final, finished

_MOST_COUNTED = 1_000_000


def within_totals(instance: Instance, loads: LoadTotals) -> Instance | InfeasibleError:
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


def within_rules(instance: Instance, loads: LoadTotals | None) -> Instance | InfeasibleError:
    """The instance, or the error of the first rule that totals show to be impossible."""
    for rule in instance.rules:
        if reason := rule.refusal(instance, None if loads is None else loads.total):
            return InfeasibleError(reason, parameter=rule.parameter)
    return instance if loads is None else within_totals(instance, loads)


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


_SLIGHT = 1e-9  # A point of weight 0 counts for this share of the typical weight of a point with its load.


class Siting(Solver):
    def takes(self, problem: Formulation, options: Options) -> bool:
        return True

    def check(self, problem: Formulation, options: Options) -> None:
        if isinstance(problem.objective, WorstDistance):
            asked = option("objective", problem.objective.name)
            if problem.capacity is not None:
                raise InputError(
                    f"{asked} cannot go with {option('capacity')} or {option('min_load')}. "
                    f"{option('objective', 'coverage')} can.",
                    parameter="capacity",
                )
            if not problem.is_nearest:
                other = next(rule.parameter for rule in problem.all_rules if rule.reassigns)
                raise InputError(f"{asked} cannot go with {option(other)}.", parameter=other)
        if isinstance(problem.metric, Matrix) and not problem.domain.is_listed and problem.n_new != 0:
            problem.metric.require_sure_sites()
        if problem.seeks_natural_k and not isinstance(problem.objective, TotalCost):
            raise InputError(
                f"{option('objective', problem.objective.name)} cannot go with "
                f"{option('n_clusters', 'auto')}, as more centres are always better. Give their number, or "
                f"{option('penalty')}.",
                parameter="n_clusters",
            )
        if problem.seeks_natural_k and isinstance(problem.metric, DiscreteMetric):
            raise InputError(
                "The natural number of clusters is found from coordinates, so it cannot go with "
                f"{problem.metric.title}. Give {option('n_clusters')}, {option('penalty')}, or a cost for "
                "each site.",
                parameter="n_clusters",
            )

    def relaxation(self, problem: Formulation, options: Options) -> Formulation | None:
        relaxed = replace(problem, domain=Anywhere())
        is_only_a_region = isinstance(problem.domain, InRegion) and not relaxed.extras
        return relaxed if is_only_a_region and options.init is None else None

    def solve(self, task: Task) -> Passes[list[State]]:
        options, instances, fixed = task.options, (yield from _instances(task)), task.problems[0].fixed
        earlier = task.relaxed
        if not all(state.stage.startswith(PREFIX) for state in task.journal.states):
            # States that an earlier release left say nothing here but where their centres are.
            earlier, task.journal.states = task.journal.states, []
        inits: list[np.ndarray | None] = [
            state.memory.get("trial", state.centers[len(fixed) :]) for state in earlier[: len(instances)]
        ]
        inits += [options.init] * (len(instances) - len(inits))
        runs: list[Run] = []
        for number in range(options.n_init):
            for instance, init in zip(instances, inits, strict=True):
                share_of_time = 1 / (options.n_init * len(instances) - len(runs))
                run = Run(instance, options, task.seed(number), task.totals.n_points, share_of_time)
                runs.append(run if number else replace(run, init=init, is_relaxed=bool(task.relaxed)))
        states = yield from task.run(runs, lambda: [State(PREFIX + "start", fixed.places)] * len(runs))
        best = task.best(states, lambda _, state: tuple(state.memory["rank"]))
        return [final(problem, state) for problem, state in zip(task.problems, best, strict=True)]


def _instances(task: Task) -> Passes[list[Instance | InputError]]:
    """For each problem, its instance on the sample, or the error if the totals rule it out."""
    demand, loads = yield from gathered(task)
    instances: list[Instance | InputError] = []
    for problem in task.problems:
        problem = replace(problem, metric=demand.problem.metric)
        instance = Instance.of(problem, demand, task.options.deadline, loads.grain if loads else 0.0)
        if loads is not None:
            weight_of_a_load = task.totals.weight / (loads.total or task.totals.n_points)
            instance = replace(instance, slight=_SLIGHT * weight_of_a_load)
        found: Instance | InputError = within_rules(instance, loads)
        if problem.rule(CoverEach) and not (instance.is_nearest or demand.is_complete):
            other = next(rule for rule in instance.rules if rule.reassigns)
            found = InputError(
                f"{option('cover_each')} cannot go with {option(other.parameter)} on "
                f"{task.totals.n_points:,} rows, which are allocated by prices that know no groups. Give "
                f"{option('cover')}, or join nearby rows.",
                parameter="cover_each",
            )
        found = _with_room_for_backup(found) if isinstance(found, Instance) else found
        if isinstance(found, Instance) and problem.seeks_natural_k and found.count.fewest < found.count.most:
            free = weber_problem(problem)
            sample = yield from sensitive_sample(free, task.totals.n_points, task.rough, task.seed())
            start = Start(free, sample, task.seed(), task.options.effort, deadline=task.options.deadline)
            k = int(np.clip(problem.n_fixed + len(start.natural_centers()), *found.count[:2]))
            found = found.with_count(k, found.count.most if found.rules else k)
        instances.append(found)
    return instances


def _with_room_for_backup(instance: Instance) -> Instance | InputError:
    (fewest, most, _), backup = instance.count, instance.problem.backup
    if backup > most and (instance.required_share or not instance.objective.is_separable):
        return InfeasibleError(
            f"{option('backup', backup)} needs at least {backup} open sites, but only {most} may open.",
            parameter="backup",
        )
    is_worst = isinstance(instance.objective, WorstDistance)
    return instance.with_count(max(fewest, backup), most) if is_worst else instance


def proven(task: Task, solution: Solution) -> Passes[tuple[State | None, float | None]]:
    """By the exact search, if the problem is small enough: a better final state or None, and a bound or None.

    The bound is infinite if the plan is proven the best, so that no rounding leaves a gap.
    """
    problem = solution.problem
    if problem.domain.candidates is None and problem.count.max_new != 0 and problem.n_new != 0:
        return None, None
    instance = None
    if task.totals.n_points * len(problem.sites) <= proof.MOST_PAIRS:
        [instance] = yield from _instances(replace(task, problems=[problem]))
    # Points that were joined at the nodes of roads have another form of the metric, and prove nothing.
    if not (
        isinstance(instance, Instance)
        and instance.demand.is_complete
        and instance.problem.metric is problem.metric
    ):
        return None, (yield from cut_bound(task, solution)) if has_cuts(problem) else None
    announce("Proving a lower bound with an integer program")
    sites, assignment = SiteSet(solution.centers, solution.ids), solution.assignment
    if isinstance(assignment, PricedAssignment):
        plan = unpriced(instance, sites, assignment)
    else:
        plan = allocate(instance, sites)
    if plan.violation:  # Idle sites were left out.
        plan = allocate(instance, seeded(instance, np.random.default_rng(task.seed()), sites))
    gap = GAP if task.options.certify is True else max(task.options.certify * solution.gap_scale - GAP, GAP)
    best, bound = proof.proven(plan, gap, task.options.effort, np.random.default_rng(task.seed()))
    if bound is not None and not problem.seeks_fewest:
        bound = np.inf if bound >= best.cost else bound * problem.rate
        bound += solution.costs["handling"] * (problem.common_handling is not None)
    if best.under(instance).rank[:4] >= plan.rank[:4]:
        return None, bound
    state = finished(best, State("", sites.centers), None, solution.diagnostics.stop_reason)
    return final(problem, state), bound
