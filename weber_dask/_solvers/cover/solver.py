"""The solver for coverage, for a required share within a radius, and for the worst distance."""

from ..._blocks import Passes
from ..._errors import InputError, option
from ..._model.formulation import Formulation
from ..options import Options
from ..solver import Solver, Task
from ..state import State
from .goal import Goal, Rank
from .refusals import share_missed


class CoverSearch(Solver):
    def takes(self, problem: Formulation, options: Options) -> bool:
        return problem.objective.name == "worst" or (problem.objective.has_goal and problem.capacity is None)

    def check(self, problem: Formulation, options: Options) -> None:
        asked = option("objective", problem.objective.name)
        if problem.capacity is not None:
            raise InputError(
                f"{asked} cannot go with {option('capacity')} or {option('min_load')}. "
                f"{option('objective', 'coverage')} can.",
                parameter="capacity",
            )
        if problem.seeks_natural_k:
            raise InputError(
                f"{asked} cannot go with {option('n_clusters', 'auto')}, as more centres are always better. "
                f"Give their number, or {option('penalty')}.",
                parameter="n_clusters",
            )

    def solve(self, task: Task) -> Passes[list[State]]:
        from .start import CoverStart  # It loads SciPy, which other fits do without.

        options, goals = task.options, [Goal(problem) for problem in task.problems]
        starts = [
            CoverStart(goal, task, task.seed(n), None if n else options.init)
            for n in range(options.n_init)
            for goal in goals
        ]
        states = yield from task.run(starts, lambda: [start.first_state() for start in starts])
        best = task.best(states, lambda _, state: Rank(*state.memory["rank"]))
        for problem, state in zip(task.problems, best, strict=True):
            if Rank(*state.memory["rank"]).shortfall > 0:
                raise share_missed(
                    problem, len(state.centers), 1 - float(state.memory["uncovered"]) / task.totals.weight
                )
        return [state.final(on_rows=True) for state in best]
