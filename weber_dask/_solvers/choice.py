"""The list of solvers, and which of them a problem gets."""

from .._model.formulation import Formulation
from .capacity.solver import CapacitySolver
from .cover.solver import CoverSearch
from .cover.with_capacity import CoverWithCapacity
from .discrete.solver import DiscreteSearch
from .given import GivenCenters
from .local_search.solver import LocalSearch
from .options import Options
from .paper.solver import PaperMethod
from .region.solver import RegionSearch
from .solver import Solver, first_taker


def _plain_solver_for(problem: Formulation, options: Options) -> Solver:
    return first_taker(
        [solver for solver in SOLVERS if not isinstance(solver, RegionSearch)], problem, options
    )


SOLVERS: list[Solver] = [
    GivenCenters(),
    PaperMethod(),
    RegionSearch(_plain_solver_for),
    CoverSearch(),
    CoverWithCapacity(),
    CapacitySolver(),
    DiscreteSearch(),
    LocalSearch(),
]


def solver_for(problem: Formulation, options: Options) -> Solver:
    """The first solver that takes the problem, once it has checked it."""
    solver = first_taker(SOLVERS, problem, options)
    if options.certify is not False:
        from .bound.from_problem import require_provable

        require_provable(problem)
    return solver
