"""The merge step of the paper's Algorithm 3.

The state remembers the last pricing: for each pair its `members` (checksums of its two clusters), its
`medians` and its `margins` (by how much the merge would raise f + λk), and the centres it was `priced_at`.
"""

import math
from functools import cache

import numpy as np

from ..._arrays import Floats, Indices
from ..._blocks import Passes
from ..._deadline import Deadline
from ..._model.formulation import Formulation
from ..._summaries.groups import Change, PriceChanges
from ..._summaries.statistics import Measure
from ..medians import medians
from ..state import State

_TOL = 1e-6


def merged(
    problem: Formulation, state: State, quantile: float, mu: float, deadline: Deadline
) -> Passes[tuple[State, int]]:
    """Merge the closest pair that does not raise f + λk, again and again. Gives the number of merges too."""
    limit, count = None, 0
    while len(state.centers) - problem.n_fixed > 1 and not deadline.has_passed:
        embedded = problem.metric.embed(state.centers)
        pairs, gaps = _gaps(problem, embedded)
        if limit is None:
            limit = _quantile(gaps, quantile)
        [near] = (gaps <= limit).nonzero()
        pairs = pairs.take(near, 0)
        members = np.concatenate([state.known.members[pairs], state.known.weights[pairs]], axis=1)
        if not len(pairs) or _none_can_pass(problem, state, embedded, members):
            break
        state = yield from _priced(problem, state, pairs, members, deadline)
        [passing] = (state.memory["margins"] <= 0).nonzero()
        if not len(passing):
            break
        closest = passing[gaps[near[passing]].argmin()]
        (first, second), centers = pairs[closest], state.centers.copy()
        centers[first] = state.memory["medians"][closest]
        centers = np.delete(centers, second, axis=0)
        [statistics] = yield [Measure(problem.assignment(centers), mu)]
        state, count = state.but(centers=centers, statistics=statistics), count + 1
    return state, count


@cache
def _pairs(first: int, k: int) -> Indices:
    return np.column_stack(np.triu_indices(k - first, 1)) + first


def _gaps(problem: Formulation, embedded: Floats) -> tuple[Indices, Floats]:
    """Every pair of new centres, and their Euclidean distance; on the sphere, half their angle."""
    pairs = _pairs(problem.n_fixed, len(embedded))
    ends = embedded.take(pairs.T, 0)
    gaps = np.sqrt(_squared_lengths(ends[0] - ends[1]))
    if problem.metric.is_spherical:
        gaps = np.arctan2(gaps, np.sqrt(_squared_lengths(ends[0] + ends[1])))
    return pairs, gaps


def _squared_lengths(rows: Floats) -> Floats:
    lengths: Floats = np.vecdot(rows, rows)
    return lengths


def _quantile(values: Floats, share: float) -> float:
    """Interpolated linearly. NumPy's own takes longer than a whole iteration on small data."""
    place = share * (len(values) - 1)
    around = np.sort(values)[int(place) : int(place) + 2].tolist()
    return float(around[0] + (around[-1] - around[0]) * (place % 1))


def _none_can_pass(problem: Formulation, state: State, embedded: Floats, members: Floats) -> bool:
    """Whether the last pricing still rules out every merge.

    A pair with the same points has the same median. And if no centre has moved more than δ, no point's
    distance has changed by more than ‖F°‖δ, with or without the merge.
    """
    memory, metric = state.memory, problem.metric
    then = memory.get("priced_at")
    if then is None or len(then) != len(embedded) or members.tobytes() != memory["members"].tobytes():
        return False
    # An arc is at most π/2 times its chord.
    slope = math.sqrt(metric.stiffness) * (math.pi / 2 if metric.is_spherical else 1)
    drift = slope * math.sqrt(max(_squared_lengths(embedded - then).tolist()))
    return bool(min(memory["margins"].tolist()) > 2 * state.known.total_weight * drift)


def _priced(
    problem: Formulation, state: State, pairs: Indices, members: Floats, deadline: Deadline
) -> Passes[State]:
    """Remember each pair's median, and by how much merging into it would raise f + λk."""
    metric, statistics, assignment = problem.metric, state.known, problem.assignment(state.centers)
    last = state.memory["members"].tolist() if "members" in state.memory else []
    known = {tuple(key): place for place, key in enumerate(last)}
    places = np.array([known.get(tuple(key), -1) for key in members.tolist()])
    embedded, fresh = np.empty((len(pairs), state.centers.shape[1])), places < 0
    if not fresh.all():
        embedded[~fresh] = state.memory["medians"][places[~fresh]]
    if fresh.any():
        groups = pairs[fresh]
        weights, (a, b) = statistics.weights[groups], groups.T
        total, span = weights.sum(axis=1), assignment.embedded_centers[b] - assignment.embedded_centers[a]
        total[total == 0] = 1  # Earlier merges of this step may have emptied both clusters.
        starts = metric.move(state.centers[a], span * (weights[:, 1] / total)[:, None])
        spread = np.linalg.norm(span, axis=1) * np.sqrt(metric.stiffness) * weights.min(axis=1)
        radii = (statistics.costs[groups].sum(axis=1) + spread) / total
        embedded[fresh] = yield from medians(assignment, groups, starts, radii, _TOL, deadline)
    changes = [
        Change(tuple(pair), center[None]) for pair, center in zip(pairs.tolist(), embedded, strict=True)
    ]
    [prices] = yield [PriceChanges(assignment, changes)]
    return state.remembering(
        members=members,
        medians=embedded,
        margins=prices - problem.penalty,
        priced_at=assignment.embedded_centers,
    )
