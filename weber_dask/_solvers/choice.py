"""The list of solvers, and which of them a problem gets."""

from .._errors import InputError
from .._model.problem import Problem
from .capacity.solver import CapacitySolver
from .cover.solver import CoverSearch
from .discrete.solver import DiscreteSearch
from .given import GivenCenters
from .local_search.solver import LocalSearch
from .options import Options
from .paper.solver import PaperMethod
from .solver import Solver

SOLVERS: list[Solver] = [
    GivenCenters(),
    PaperMethod(),
    CoverSearch(),
    CapacitySolver(),
    DiscreteSearch(),
    LocalSearch(),
]


def solver_for(problem: Problem, options: Options) -> Solver:
    """The first solver that takes the problem, once it has checked it."""
    solver = next((solver for solver in SOLVERS if solver.takes(problem, options)), None)
    if solver is None:
        raise InputError(f"No solver takes {' together with '.join(problem.extras)}.")
    solver.check(problem, options)
    if options.certify is not False:
        from .bound.stating import require_provable

        require_provable(problem)
    return solver
