"""The solver for coverage, for a required share within a radius, and for the worst distance."""

from ..._blocks import Passes
from ..._errors import InputError, option
from ..._model.problem import Problem
from ..options import Options
from ..solver import Solver, Task
from ..state import State
from .goal import Goal, Rank


class CoverSearch(Solver):
    def takes(self, problem: Problem, options: Options) -> bool:
        objective = problem.objective
        if objective.name == "coverage" and objective.cover is None:
            return problem.capacity is None
        return objective.name == "worst" or objective.cover is not None

    def check(self, problem: Problem, options: Options) -> None:
        objective = problem.objective
        asked = option("cover") if objective.name == "total" else option("objective", objective.name)
        if problem.capacity is not None:
            asked = asked if objective.name == "worst" else option("cover")
            raise InputError(
                f"{asked} cannot go with {option('capacity')} or {option('min_load')}. "
                f"{option('objective', 'coverage')} without {option('cover')} can.",
                parameter="capacity",
            )
        if objective.name == "worst" and problem.seeks_natural_k:
            raise InputError(
                f"{asked} cannot go with {option('n_clusters', 'auto')}, as more centres are always better. "
                f"Give their number, or {option('penalty')}.",
                parameter="n_clusters",
            )

    def solve(self, task: Task) -> Passes[list[State]]:
        from .pursuit import Pursuit  # It loads SciPy, which other fits do without.

        options, goals = task.options, [Goal(problem) for problem in task.problems]
        starts = [
            Pursuit(goal, task, task.seed(n), None if n else options.init)
            for n in range(options.n_init)
            for goal in goals
        ]
        states = yield from task.run(starts, lambda: [start.first_state() for start in starts])
        best = task.best(states, lambda _, state: Rank(*state.memory["rank"]))
        for problem, state in zip(task.problems, best, strict=True):
            if Rank(*state.memory["rank"]).shortfall > 0:
                raise _share_missed(problem, state, task.totals.weight)
        return [state.final(on_rows=True) for state in best]


def _share_missed(problem: Problem, state: State, weight: float) -> InputError:
    objective, k = problem.objective, len(state.centers)
    # Rounded down, so that it never reads as the share that was asked for.
    percent = min(int(1e6 * (1 - float(state.memory["uncovered"]) / weight) + 1e-6), 999_999) / 1e4
    return InputError(
        f"{option('cover', objective.cover)} was not reached: the best found has {percent:g}% of the weight "
        f"within {objective.radius:g} of {k:,} {'centre' if k == 1 else 'centres'}. "
        f"Allow more centres or other sites, or give a greater {option('radius')} or a smaller share.",
        parameter="cover",
    )
