"""The solver for the total distance where centres are chosen from a list."""

from dataclasses import replace

import numpy as np

from ..._blocks import Passes
from ..._errors import InputError, option
from ..._metrics.discrete import DiscreteMetric
from ..._model.formulation import Formulation
from ..._model.objectives import TotalCost
from ..options import Options
from ..solver import Solver, Task
from ..state import State
from .demand import gather_demand
from .free import has_dense_candidates, natural_k, snapped_states
from .menu import Menu
from .seeds import seed_entries
from .start import DiscreteStart, penalized_value


class DiscreteSearch(Solver):
    def takes(self, problem: Formulation, options: Options) -> bool:
        plain = isinstance(problem.objective, TotalCost) and problem.objective.cover is None
        return plain and problem.capacity is None and problem.domain.candidates is not None

    def check(self, problem: Formulation, options: Options) -> None:
        if problem.seeks_natural_k and isinstance(problem.metric, DiscreteMetric):
            raise InputError(
                "The natural number of clusters is found from coordinates, so it cannot go with "
                f"{problem.metric.title}. Give {option('n_clusters')}, {option('penalty')}, or a cost for "
                "each site.",
                parameter="n_clusters",
            )

    def solve(self, task: Task) -> Passes[list[State]]:
        menu = Menu.of(task.problems[-1])
        if task.problems[0].seeks_natural_k:
            task = replace(task, problems=[task.problems[0].with_k((yield from natural_k(task, menu)))])
        problems, demand = yield from gather_demand(task, menu)
        seeds = [task.seed(n) for n in range(task.options.n_init)]
        starts = [
            DiscreteStart(problem, menu, demand, task.options, seed) for seed in seeds for problem in problems
        ]
        # The search follows the sample's noise, so a given start that was good already may be the better one.
        again = starts[:1] if task.options.init is not None and demand.searched is not demand.whole else []

        def begin() -> Passes[list[State]]:
            states = yield from _first_states(task, starts)
            return states + [states[0].but(stage="swap") for _ in again]

        best = task.best((yield from task.run(starts + again, begin)), penalized_value)
        return [
            _without_idle(problem, state).final(on_rows=demand.whole is None)
            for problem, state in zip(problems, best, strict=True)
        ]


def _first_states(task: Task, starts: list[DiscreteStart]) -> Passes[list[State]]:
    """Each problem's first start is at `init`, or beside free centres if that helps. Others are at seeds."""
    firsts, states = starts[: len(task.problems)], []
    if task.options.init is not None:
        states = [start.state_near(task.options.init) for start in firsts]
    elif has_dense_candidates(firsts[-1]):
        states = yield from snapped_states(task, firsts)
    points, weights = task.problems[0].metric.embed(task.rough.points), task.rough.weights
    for start in starts[len(states) :]:
        rng = np.random.default_rng(start.seed)
        states.append(start.state_at(seed_entries(start.problem, start.menu, points, weights, rng)))
    return states


def _without_idle(problem: Formulation, state: State) -> State:
    """Leave out new centres that serve nobody, unless their number is given and they are paid for."""
    if state.ids is None or (problem.n_new is not None and problem.site_cost(state.ids) > 0):
        return state
    kept = (state.known.counts > 0) | (state.ids < problem.n_existing)
    kept[0] |= not kept.any()  # If every point is an outlier wherever the centres go, one must remain.
    return state.but(centers=state.centers[kept], ids=state.ids[kept], statistics=state.known.only(kept))
