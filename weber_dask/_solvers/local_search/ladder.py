"""First states for one problem, or for a run of problems that differ only in k."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._arrays import Floats
from ..._progress import advance, announce
from ..annealing import Budget, search
from ..sampling.seeding import one_fewer, seeded
from ..state import State
from .start import Start

_BUDGET_OF_A_RUNG = Budget(trials=2, work=2e6)


def first_states(starts: Sequence[Start]) -> list[State]:
    """Independent starts of one problem. A natural k is chosen once, or their costs could not be compared."""
    first = starts[0]
    if first.problem.n_new is not None or first.problem.penalty is not None:
        return [start.first_state() for start in starts]
    centers = first.natural_centers()
    given = first.problem.with_k(first.problem.n_fixed + len(centers))
    return [
        first.first_state(centers),
        *(replace(start, problem=given).first_state() for start in starts[1:]),
    ]


def ladder(starts: Sequence[Start]) -> list[State]:
    """A start for each k, in rising order, from the better of its two neighbours' answers."""
    announce("Finding a start for each k")
    top = starts[-1]
    searched, rng = top.searched, np.random.default_rng(top.seed)

    def fitted(centers: Floats | None, rung: int) -> Floats:
        problem = starts[rung].problem
        assert problem.n_new is not None
        centers = seeded(searched, rng, problem.n_new, start=centers)
        while len(centers) > problem.n_new:
            centers = one_fewer(searched, centers, rng)
        return search(
            problem, searched, centers, _BUDGET_OF_A_RUNG.times(min(top.effort, 1)), (top.seed, rung)
        )

    rungs: list[Floats] = []
    for rung in range(len(starts)):
        advance(rung, len(starts))
        rungs.append(fitted(rungs[-1] if rungs else None, rung))
    for rung in reversed(range(len(starts) - 1)):
        rungs[rung] = min(rungs[rung], fitted(rungs[rung + 1], rung), key=searched.cost)
    return [start.first_state(centers) for start, centers in zip(starts, rungs, strict=True)]
