"""Problems whose fixed centres are all that is allowed, so that there is nothing to solve."""

from .._blocks import Passes
from .._model.formulation import Formulation
from .options import Options
from .solver import Solver, Task
from .state import State


class GivenCenters(Solver):
    def takes(self, problem: Formulation, options: Options) -> bool:
        return (
            0 in (problem.n_new, problem.most_new)
            and problem.capacity is None
            and not problem.objective.has_goal
        )

    def solve(self, task: Task) -> Passes[list[State]]:
        yield from ()
        return [State("done", problem.fixed.places, stop_reason="converged") for problem in task.problems]
