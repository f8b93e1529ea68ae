"""The paper's method as a solver."""

from ..._blocks import Passes
from ..._errors import InputError, option
from ..._model.formulation import Formulation
from ..._progress import announce
from ..options import Options
from ..solver import Solver, Task
from ..state import State, penalized
from .steps import PaperRun, PaperSolver

_TOL, _MAX_ITER, _FIRST_K = 1e-6, 10_000, 20


class PaperMethod(Solver):
    def takes(self, problem: Formulation, options: Options) -> bool:
        return options.solver == "paper" or isinstance(options.solver, PaperSolver)

    def check(self, problem: Formulation, options: Options) -> None:
        paper = option("solver", "paper")
        if problem.extras:
            raise InputError(f"{paper} cannot go with {problem.extras[0]}.", parameter="solver")
        if problem.seeks_natural_k:
            raise InputError(
                f"{paper} needs {option('n_clusters')} or {option('penalty')}.", parameter="n_clusters"
            )

    def settings(self, options: Options) -> PaperSolver:
        return options.solver if isinstance(options.solver, PaperSolver) else PaperSolver()

    def n_starting(self, problem: Formulation, options: Options) -> int:
        if (given := super().n_starting(problem, options)) is not None:
            return given
        if problem.most_new is not None:
            return problem.most_new
        return _FIRST_K - problem.n_fixed if problem.n_fixed < _FIRST_K else _FIRST_K

    def solve(self, task: Task) -> Passes[list[State]]:
        announce("Running the paper's solver")
        options, rough = task.options, task.rough
        limits = _TOL if options.tol is None else options.tol, options.max_iter or _MAX_ITER, options.deadline
        runs = [PaperRun(self.settings(options), own, task.totals.weight, *limits) for own in task.problems]

        def begin() -> list[State]:
            return [
                run.start(
                    rough, self.n_starting(run.problem, options), task.seed(n), None if n else options.init
                )
                for n in range(options.n_init)
                for run in runs
            ]

        states = yield from task.run(runs * options.n_init, begin, rough if rough.complete else None)
        return [state.final(on_rows=not rough.complete) for state in task.best(states, penalized)]
