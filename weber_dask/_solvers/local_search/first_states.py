"""First states for one problem, or for a run of problems that differ only in k."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..._arrays import Floats
from ..._progress import advance, announce
from ..sampling.seeding import fewer, seeded
from ..state import State
from .start import Start

_NEAR = 1.5  # The answer for a k that differs by more than this factor is no better a start than fresh seeds.
_TOLERANCE = 1e-3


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

    ks = [start.problem.n_new or 0 for start in starts]

    def from_neighbor(rung: int, centers: Floats) -> Floats:
        searched = starts[rung].searched
        centers = fewer(searched, seeded(searched, rng, ks[rung], start=centers), ks[rung])
        return searched.improved(centers, rng, tolerance=_TOLERANCE)[0]

    near = [larger <= _NEAR * smaller + 1 for smaller, larger in pairwise(ks)]
    rungs: list[Floats] = []
    for rung, start in enumerate(starts):
        advance(rung, len(starts))
        rungs.append(
            from_neighbor(rung, rungs[-1])
            if rung and near[rung - 1]
            else seeded(start.searched, rng, ks[rung])
        )
    for rung in np.flatnonzero(near)[::-1]:
        rungs[rung] = min(rungs[rung], from_neighbor(rung, rungs[rung + 1]), key=starts[rung].searched.cost)
    return [start.first_state(centers) for start, centers in zip(starts, rungs, strict=True)]
