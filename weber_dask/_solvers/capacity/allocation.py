"""Allocating points in memory to given centres: shared exactly, and whole by a search from there."""

import numpy as np

from ..._arrays import Floats, Labels
from ..._summaries.capacity.points import LoadedPoints
from ..._summaries.capacity.priced import Flows
from .plan import Allocation
from .rounding import whole_shares
from .terms import Limits
from .transport_problem import Transport

_FEWEST_OFFERS, _MOST_OFFERS, _PAIRS = 5, 24, 200_000
_ADDED_OFFERS = 2


def allocate(
    points: LoadedPoints,
    embedded_centers: Floats,
    limits: Limits,
    prices: Floats,
    *,
    whole: bool,
    labels: Labels | None = None,
    nodes: int = 0,
) -> Allocation:
    """`prices` are a guess, and `labels` a whole plan to start from. `nodes` allows an integer program."""
    problem, shares, prices = _shared(points, embedded_centers, limits, prices, labels)
    if whole:
        shares = whole_shares(problem, shares, prices, labels, nodes)
    rows, slots = np.nonzero(shares)
    flows = Flows(rows, problem.options[rows, slots] - 1, shares[rows, slots])
    return Allocation(
        flows if len(rows) == len(points) else Flows.ordered(flows), prices[1:], *problem.score(shares)
    )


def _shared(
    points: LoadedPoints, centers: Floats, limits: Limits, prices: Floats, start: Labels | None
) -> tuple[Transport, Floats, Floats]:
    """Solve with each point's cheapest few centres, and add others while any is cheaper."""
    count = np.clip(_PAIRS // len(points), _FEWEST_OFFERS, _MOST_OFFERS)
    labels, _, costs = points.offers(centers, prices, count)
    if (
        start is not None
        and (missing := np.flatnonzero((start >= 0) & (labels != start[:, None]).all(axis=1))).size
    ):
        own = start[missing, None]
        distances = np.take_along_axis(points.distances(centers, missing).T, own, axis=1)
        labels[missing, -1:], costs[missing, -1:] = own, points.take(missing).costs_at(own, distances)
    first, guess = prices, np.append(0.0, prices)
    # No centre that was left out costs a point less than this at the first prices.
    floors = (costs + points.loads[:, None] * prices[labels])[
        :, -1 if start is None else max(len(labels.T) - 2, 0)
    ]
    while True:
        problem = Transport.of(points, labels, costs, limits)
        shares, guess = problem.solved(guess)
        paid = problem.priced(guess).min(axis=1)
        doubtful = np.flatnonzero(paid > floors + points.loads * (guess[1:] - first).min())
        if count >= len(centers) or not len(doubtful):
            return problem, shares, guess
        more, _, more_costs = points.take(doubtful).offers(centers, guess[1:], _ADDED_OFFERS)
        more_costs[(more[:, :, None] == labels[doubtful, None]).any(axis=2)] = np.inf
        priced = more_costs + points.loads[doubtful, None] * guess[1:][more]
        if not (priced.min(axis=1) < paid[doubtful] - 1e-12 * np.abs(paid[doubtful])).any():
            return problem, shares, guess
        labels = np.pad(labels, ((0, 0), (0, _ADDED_OFFERS)), mode="edge")
        costs = np.pad(costs, ((0, 0), (0, _ADDED_OFFERS)), constant_values=np.inf)
        labels[doubtful, -_ADDED_OFFERS:], costs[doubtful, -_ADDED_OFFERS:] = more, more_costs
