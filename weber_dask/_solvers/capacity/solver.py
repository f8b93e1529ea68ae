"""The solver's entry, and all that other solvers may use of this folder."""

from dataclasses import replace

import numpy as np

from ..._arrays import Indices
from ..._blocks import Passes
from ..._model.formulation import Formulation
from ..._model.objectives.coverage import LEAN
from ..._summaries.assignment import Assignment
from ..._summaries.capacity.loads import LoadTotals, MeasureLoads
from ..._summaries.statistics import Measure
from ..options import Options
from ..sampling.importance import sample_size
from ..solver import Solver, Task
from ..state import State
from .refusals import fewest_with_room, most_with_load, require_possible
from .relaxation import unlimited_centers
from .samples import SPARE, ByNeed, coarse, drawn_instance, rough_instance
from .seeding import greatest_cost, seeded_centers
from .start import CapacityStart
from .terms import Terms

# A point of weight 0 counts for this share of the typical weight of a point with its load.
_SLIGHT = 1e-9


class CapacitySolver(Solver):
    def takes(self, problem: Formulation, options: Options) -> bool:
        mixes = problem.domain.candidates is None and len(problem.closable) > 0
        is_total = problem.objective.name == "total" and problem.objective.cover is None
        return is_total and (problem.capacity is not None or mixes)

    def solve(self, task: Task) -> Passes[list[State]]:
        """It serves any objective that is a sum of `point_cost`, with `max_cost` for the unserved."""
        [loads] = yield [MeasureLoads()]
        problems, options = task.problems, task.options
        all_terms = [_terms(task, problem, loads) for problem in problems]
        rough = rough_instance(problems[-1], all_terms[-1], task.rough, loads.total)
        guide = seeded_centers(coarse(rough, task.seed()), (task.seed(),))[0]
        assignment = Assignment(rough.problem.metric, guide, rough.problem.objective.outlier_distance)
        cost = task.rough.reduce([Measure(assignment)])[0].objective
        need = ByNeed(task.totals.weight, loads.total, assignment, cost if cost < np.inf else 0.0)
        size, n_points = sample_size((len(guide) + 1) // 2, rough.places.shape[1]), task.totals.n_points
        slight = _SLIGHT * task.totals.weight / (loads.total or n_points)
        size = n_points if n_points <= SPARE * size else size
        drawn = yield from drawn_instance(rough.problem, rough.terms, need, size, slight, task.seed())
        starts = [
            CapacityStart(
                task,
                replace(drawn, problem=problem, terms=terms),
                guide,
                slight,
                task.seed(n),
                None if n else options.init,
            )
            for n in range(options.n_init)
            for problem, terms in zip(problems, all_terms, strict=True)
        ]
        states = yield from task.run(starts, lambda: [start.start() for start in starts])
        best = task.best(states, lambda _, state: float(state.memory["value"]))
        return [_final(problem, state) for problem, state in zip(problems, best, strict=True)]


def range_of_k(task: Task, problem: Formulation) -> Passes[tuple[int, int, float]]:
    """The fewest and most centres that the loads allow, and about the highest cost of a unit of weight."""
    [loads] = yield [MeasureLoads()]
    require_possible(problem, terms := Terms.of(problem, loads), loads)
    most = min(terms.most, most_with_load(problem, terms, loads.total))
    most = min(most, problem.n_existing + task.totals.n_points)
    roomy = fewest_with_room(problem, terms, loads.total) if problem.objective.max_cost == np.inf else 0
    unit_cost = greatest_cost(rough_instance(problem, terms, task.rough, loads.total))
    return min(max(terms.fewest, roomy or 0), most), most, unit_cost


def may_open_together(problem: Formulation, ids: Indices) -> bool:
    """Whether these centres keep the limits on their number. Loads play no part."""
    return Terms.of(problem, LoadTotals(0.0, 0.0, 0, 0.0, None)).allows(ids)


def _terms(task: Task, problem: Formulation, loads: LoadTotals) -> Terms:
    """The problem's terms, once the totals have not ruled it out."""
    terms = Terms.of(problem, loads)
    require_possible(problem, terms, loads)
    terms = replace(terms, most=min(terms.most, most_with_load(problem, terms, loads.total)))
    if not (problem.seeks_natural_k or problem.seeks_fewest) or terms.fewest == terms.most:
        return terms
    if problem.objective.name == "coverage":
        # A centre must cover more demand: shorter ways alone never pay for it.
        return replace(terms, opening=terms.opening + 2 * LEAN * task.totals.weight)
    natural = len(unlimited_centers(task, problem, task.rough, min(task.options.effort, 1))[1])
    fewest = min(max(natural, fewest_with_room(problem, terms, loads.total) or 0, terms.fewest), terms.most)
    # A further centre costs more than any can save, so it opens only if the limits cannot be kept without it.
    dear = 4 * task.totals.weight * greatest_cost(rough_instance(problem, terms, task.rough, loads.total))
    return replace(terms, fewest=fewest, opening=terms.opening + dear)


def _final(problem: Formulation, state: State) -> State:
    """With the allocation as its only memory, or with none if points go to their nearest centres."""
    allocation = {name: value for name, value in state.memory.items() if name != "value"}
    return state.but(memory={} if problem.capacity is None else allocation)
