"""The siting solver: it refuses what cannot work, draws a sample, and starts a run for each problem."""

from dataclasses import replace

import numpy as np

from ..._blocks import Passes
from ..._errors import InputError, option
from ..._metrics.discrete import DiscreteMetric
from ..._metrics.matrix import Matrix
from ..._model.domains import Anywhere, InRegion
from ..._model.formulation import Formulation
from ..._model.objectives import TotalCost, WorstDistance
from ..._model.rules import CoverEach
from ..._model.solution import Solution
from ..._progress import announce
from ..._summaries.capacity.priced import PricedAssignment
from ..continuous.local_search import Start
from ..options import Options
from ..sampling.importance import sensitive_sample
from ..solver import Solver, State, Task
from . import proof
from .instance import Instance, SiteSet
from .mip import GAP
from .plan import allocate
from .pricing import unpriced
from .proof import cut_bound, has_cuts
from .refusals import with_room_for_backup, within_rules
from .run import Run
from .samples import gathered
from .starts import seeded, weber_problem
from .states import PREFIX, final, finished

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
        found = with_room_for_backup(found) if isinstance(found, Instance) else found
        if isinstance(found, Instance) and problem.seeks_natural_k and found.count.fewest < found.count.most:
            free = weber_problem(problem)
            sample = yield from sensitive_sample(free, task.totals.n_points, task.rough, task.seed())
            start = Start(free, sample, task.seed(), task.options.effort, deadline=task.options.deadline)
            k = int(np.clip(problem.n_fixed + len(start.natural_centers()), *found.count[:2]))
            found = found.with_count(k, found.count.most if found.rules else k)
        instances.append(found)
    return instances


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
