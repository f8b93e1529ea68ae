"""First states for one problem, or for a run of problems that differ only in k."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._arrays import Floats
from ..._progress import advance, announce
from ..annealing import Budget, search
from ..sampling.seeding import fewer, seeded
from ..state import State
from .start import Start

_BUDGET_OF_A_RUNG = Budget(trials=2, work=2e6)
_NEAR = 1.5  # The answer for more than this many times k is no better a start than fresh seeds.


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
    rng = np.random.default_rng(starts[-1].seed)

    def fitted(centers: Floats | None, start: Start) -> Floats:
        k, budget = start.problem.n_new or 0, _BUDGET_OF_A_RUNG.times(min(start.effort, 1))
        centers = fewer(start.searched, seeded(start.searched, rng, k, start=centers), k)
        return search(start.problem, start.searched, centers, budget, (start.seed, k))

    rungs: list[Floats] = []
    for rung, start in enumerate(starts):
        advance(rung, len(starts))
        rungs.append(fitted(rungs[-1] if rungs else None, start))
    for rung, start in reversed(list(enumerate(starts[:-1]))):
        if len(rungs[rung + 1]) <= _NEAR * len(rungs[rung]) + 1:
            rungs[rung] = min(rungs[rung], fitted(rungs[rung + 1], start), key=start.searched.cost)
    return [start.first_state(centers) for start, centers in zip(starts, rungs, strict=True)]
