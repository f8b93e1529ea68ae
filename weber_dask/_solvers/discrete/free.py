"""What centres that may go anywhere tell of a choice among candidates."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._blocks import Passes
from ..._model.domains import Anywhere
from ..._model.formulation import Formulation
from ..._summaries.statistics import Measure
from ..local_search.solver import LocalSearch
from ..solver import Task
from ..state import State
from .menu import Menu
from .start import DiscreteStart

_MANY_FOR_A_CENTER, _MANY_PAIRS = 60, 500_000
_SHARE_OF_EFFORT = 0.3
_CLOSE = 1.02


def natural_k(task: Task, menu: Menu) -> Passes[int]:
    """As many centres as free ones would be, if there are so many sites."""
    [problem] = task.problems
    states = task.journal.states or (yield from _free_states(task))
    return min(len(states[0].centers), problem.n_fixed + menu.limits(problem).most)


def has_dense_candidates(start: DiscreteStart) -> bool:
    """Whether the candidates differ only in place, and are too many to be searched all at once."""
    problem, menu, k = start.problem, start.menu, max(start.demand.n_seeds, 1)
    alike = not (problem.metric.is_discrete or menu.n_closable or problem.has_site_costs)
    return alike and len(menu) > k * max(_MANY_FOR_A_CENTER, _MANY_PAIRS / len(start.demand.points))


def snapped_states(task: Task, starts: list[DiscreteStart]) -> Passes[list[State]]:
    """For each problem, the candidates nearest to free centres, which move in small steps as swaps cannot.

    If that costs little more, and the search would see only a sample, it has nothing to add.
    """
    is_whole = starts[0].demand.searched is starts[0].demand.whole
    effort = task.options.effort * (_SHARE_OF_EFFORT if is_whole else 1)
    states = []
    for start, free in zip(starts, (yield from _free_states(task, effort=effort)), strict=True):
        state = start.state_near(free.centers[start.problem.n_fixed :])
        before, after = task.rough.reduce(
            [Measure(start.problem.assignment(s.centers)) for s in (free, state)]
        )
        is_close = after.objective <= _CLOSE * before.objective
        states.append(state.but(stage="swap") if is_close and not is_whole else state)
    return states


def _free_states(task: Task, **options: Any) -> Passes[list[State]]:
    return LocalSearch().solve(
        task.aside([_freed(problem) for problem in task.problems], n_init=1, **options)
    )


def _freed(problem: Formulation) -> Formulation:
    """With no limit on new sites but the one on all, since closable ones count as new here."""
    most = (
        None if problem.most_new is None or problem.n_new is not None else problem.n_fixed + problem.most_new
    )
    count, none = replace(problem.count, max_clusters=most, max_new=None), np.empty(0, np.int64)
    return replace(problem, domain=Anywhere(), count=count, closable=problem.closable.take(none))
