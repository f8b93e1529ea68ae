"""The exact median of each of many groups of clusters, all found in the same passes."""

import numpy as np

from .._arrays import Floats, Indices
from .._blocks import Passes
from .._deadline import Deadline
from .._kernels import traversal
from .._summaries.assignment import Assignment
from .._summaries.groups import Probe
from .minimizer import Minimizer

_FIRST_REACH = 0.03
_SHRINK = 20.0


def medians(
    assignment: Assignment,
    groups: Indices,
    centers: Floats,
    radii: Floats,
    tol: float,
    deadline: Deadline | None = None,
) -> Passes[Floats]:
    """Minimise the cost of serving each row of `groups` from one centre, to a relative `tol`.

    Each problem is convex. L-BFGS minimises its envelope from `centers`, at mean distances `radii`.
    At a stationary point the cost exceeds the least by at most the slack Σ w(ρ − ⟨v, z⟩), by duality, so
    μ shrinks until the slack is small enough, or the `deadline` passes.
    """
    metric, tol = assignment.metric, max(tol, 1e-13)
    centers, best, least = centers.copy(), centers.copy(), np.full(len(centers), np.inf)
    d, slope = assignment.embedded_centers.shape[1], np.sqrt(metric.stiffness)
    # A lopsided ball has directions in which the slope is only this share of the greatest.
    gentlest = 1 / metric.lopsidedness
    most_tries = (30 + 8 * d) * (1 - np.log10(gentlest))
    mus, steps = _FIRST_REACH * radii / (gentlest * metric.stiffness), np.zeros((len(centers), d))
    minimizer, tries = Minimizer.of(len(centers), d), np.zeros(len(centers), dtype=int)
    live = np.flatnonzero(radii > 0)
    while len(live) and not (deadline and deadline.has_passed):
        trials = metric.move(centers[live], steps[live])
        [statistics] = yield [Probe(assignment, groups[live], trials, mus[live])]
        weights, costs, slacks, smoothings, curvatures = statistics.table[
            :-1, traversal.WEIGHT : traversal.MEMBERS
        ].T
        better = costs < least[live]
        best[live[better]], least[live[better]] = trials[better], costs[better]
        # The curvature assumes no kinks, so a first step is also kept within reach of the previous μ.
        pull = np.sqrt(np.square(statistics.gradient).sum(axis=1))
        stride = 1 / (np.maximum(curvatures, pull / (_SHRINK * slope * mus[live])) + 1e-300)
        stride = np.repeat(stride, d).reshape(-1, d)
        accepted, steps[live] = minimizer.advance(
            live, costs - slacks - smoothings, statistics.gradient, stride, searching=True
        )
        centers[live[accepted]] = trials[accepted]
        tries[live] += 1
        flat = pull * costs <= gentlest * slope * weights * np.maximum(
            0.3 * slacks, 0.03 * np.sqrt(tol) * costs
        )
        solved = (accepted & flat) | (tries[live] > most_tries) | ~steps[live].any(axis=1)
        if solved.any():
            smooth = (slacks <= tol * costs) | (mus[live] * metric.stiffness < 0.1 * tol * radii[live])
            again = live[solved]
            mus[again] /= _SHRINK
            steps[again], tries[again] = 0.0, 0
            minimizer.restart(again)
            live = live[~(solved & smooth)]
    return best
