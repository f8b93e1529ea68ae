"""Solvers and first states for one problem, or for a run of problems that differ only in k."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._arrays import Floats
from ..._progress import advance, announce
from ..annealing import Budget, search
from ..sampling.seeding import one_fewer, seeded
from ..state import State
from .start import DefaultSolver

_BUDGET_OF_A_RUNG = Budget(trials=2, work=2e6)


def seed_of(seed: int, start: int) -> int:
    """An independent seed for each start."""
    return int(np.random.SeedSequence((seed, start)).generate_state(1)[0])


def first_states(solvers: Sequence[DefaultSolver]) -> list[State]:
    """Independent starts of one problem. A natural k is chosen once, or their costs could not be compared."""
    first = solvers[0]
    if first.problem.n_new is not None or first.problem.penalty is not None:
        return [solver.start() for solver in solvers]
    centers = first.natural_centers()
    given = replace(first.problem, n_new=len(centers))
    return [first.start(centers), *(replace(solver, problem=given).start() for solver in solvers[1:])]


def ladder(solvers: Sequence[DefaultSolver]) -> list[State]:
    """A start for each k, in rising order, from the better of its two neighbours' answers."""
    announce("Finding a start for each k")
    top = solvers[-1]
    searched, rng = top.searched, np.random.default_rng(top.seed)

    def fitted(centers: Floats | None, rung: int) -> Floats:
        problem = solvers[rung].problem
        assert problem.n_new is not None
        centers = seeded(searched, rng, problem.n_new, start=centers)
        while len(centers) > problem.n_new:
            centers = one_fewer(searched, centers, rng)
        return search(
            problem, searched, centers, _BUDGET_OF_A_RUNG.times(min(top.effort, 1)), (top.seed, rung)
        )

    rungs: list[Floats] = []
    for rung in range(len(solvers)):
        advance(rung, len(solvers))
        rungs.append(fitted(rungs[-1] if rungs else None, rung))
    for rung in reversed(range(len(solvers) - 1)):
        rungs[rung] = min(rungs[rung], fitted(rungs[rung + 1], rung), key=searched.cost)
    return [solver.start(centers) for solver, centers in zip(solvers, rungs, strict=True)]
