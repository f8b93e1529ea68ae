"""Which solver a problem gets."""

from .._blocks import Passes
from .._model.formulation import Formulation
from .local_search.solver import LocalSearch
from .options import Options
from .paper.solver import PaperMethod
from .solver import Solver, Task
from .state import State


class GivenCenters(Solver):
    """The fixed centres are all that is allowed, and there is nothing to allocate or to check."""

    def takes(self, problem: Formulation, options: Options) -> bool:
        return 0 in (problem.n_new, problem.most_new) and not problem.all_rules

    def solve(self, task: Task) -> Passes[list[State]]:
        yield from ()
        return [State("done", problem.fixed.places, stop_reason="converged") for problem in task.problems]


def solver_for(problem: Formulation, options: Options) -> Solver:
    """The first solver that takes the problem, once it has checked it."""
    solvers: list[Solver] = [GivenCenters(), PaperMethod(), LocalSearch()]
    solver = next((solver for solver in solvers if solver.takes(problem, options)), None)
    if solver is None:
        from .siting.driver import Siting  # It loads SciPy and HiGHS, which other fits do without.

        solver = Siting()
    solver.check(problem, options)
    if options.certify is not False:
        from .bound.from_problem import require_provable

        require_provable(problem)
    return solver
