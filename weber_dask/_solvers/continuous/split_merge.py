"""The search for many centres in many dimensions: alternate, and split some clusters as others are merged.

Trying every centre for every row costs n·k·d, which can be afforded only a few times. So the first centres
are found cell by cell, and a row then tries the centres near its own. Only rows in doubt try them all.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._arrays import Floats, Indices, Labels
from ..._deadline import Deadline
from ..._kernels.groups import sort_by_label
from ..._progress import advance
from ..._threads import on_threads
from ..sampling.importance import inclusion_chances
from .coded_sample import CodedSample, Lists, Step

_NEIGHBORS, _MOST_LISTED = 24, 72  # With no more centres than the second, every row tries them all.
# The share of the rows that try every centre in a round. At first many are in the wrong cell.
_DOUBTFUL_SHARE, _EARLY_DOUBTFUL_SHARE, _EARLY_ROUNDS = 0.3, 0.5, 2
# For a rough answer the share falls beyond this many centres, but to no less than this part of itself.
_CENTERS_FOR_ALL_DOUBTS, _LEAST_PART_OF_DOUBTS = 1000, 0.4
_WORK_AT_ONCE = 5e10  # Multiplications between two looks at the time limit.
# Rows follow a centre that moves, so a longer step than Weiszfeld's comes to rest sooner.
_GAIN = 1.5
_TO_THE_MEAN, _COARSE, _FINE = 1e6, 0.3, 0.01  # Values of `Step.smoothing`.
_NUDGE = 0.01  # The parts of a centre start at this share of the mean distance from it.
# Once the neighbours have moved, closing a centre costs only about this share of what it seems to.
_SHARE_OF_LOSS = 0.8
_TOLERANCE = 1e-4
_ROWS_IN_A_GROUP = 1024


class Clusters:
    """Embedded centres, with each row's own centre and its rival: the nearest other that is known."""

    def __init__(self, sample: CodedSample, rng: np.random.Generator, *, is_rough: bool) -> None:
        """At first the cells are the clusters."""
        self.sample, self.rng, self.weights, self.is_rough = sample, rng, sample.rows.weights, is_rough
        self.max_cost = np.inf
        """The outlier distance."""
        self.centers, self.labels, self.distances = sample.origins, sample.rows.cells, sample.rows.distances
        self.rivals, self.rival_distances = self.labels, self.distances

    @property
    def k(self) -> int:
        return len(self.centers)

    @property
    def cost(self) -> float:
        return float(self._costs(self.distances).sum())

    def divide(self, k: int) -> None:
        """Share k centres among the clusters by their cost, and cut each into that many."""
        occupied = np.bincount(self.labels, minlength=self.k) > 0
        # A far row may bear most of the cost, but it has use for one centre only.
        shares = inclusion_chances(self._costs(self.distances) + 1e-300, min(k, len(self.sample)))
        reached = np.cumsum(np.bincount(self.labels, shares, self.k))
        further = np.diff(np.round(reached / reached[-1] * (k - occupied.sum())), prepend=0).astype(np.int64)
        self.centers, self.labels, self.distances = self._parts(occupied + further, n_steps=1)
        self._step(_COARSE, 1.0)

    def start_at(self, centers: Floats) -> None:
        self.centers = centers.copy()
        self.labels, self.distances = self._nearest_of_all(np.arange(len(self.sample)))

    def search(self, n_rounds: int, deadline: Deadline, *, exchanging: bool = True) -> None:
        """Make rounds of two iterations, until one gains next to nothing. The last iteration is finer."""
        before = np.inf
        for number in range(n_rounds):
            if deadline.has_passed:
                return
            advance(number, n_rounds)
            self._reassign()
            self._resolve_doubts(number, deadline)
            cost = self.cost
            moved = exchanging and not deadline.has_passed and self._exchange()
            self._step(_COARSE, _GAIN)
            if deadline.has_passed:
                return
            self._reassign()
            if number == n_rounds - 1 or (not moved and cost > before * (1 - _TOLERANCE)):
                self._step(_FINE, 1.0)
                self._fill_empty()
                return
            self._step(_COARSE, _GAIN)
            before = cost

    def _costs(self, distances: Floats) -> Floats:
        return self.weights * np.minimum(distances, self.max_cost)

    def _step(self, smoothing: float, gain: float) -> None:
        self.sample.move(self.centers, self.labels, self.distances, Step(smoothing, gain, self.max_cost))

    def _fill_empty(self) -> None:
        """Put each centre that has lost all its rows on a costly row. Later that would take another pass."""
        empty = np.flatnonzero(np.bincount(self.labels, self.distances <= self.max_cost, self.k) == 0)
        if len(empty):
            rows = np.argsort(-self._costs(self.distances), kind="stable")[: len(empty)]
            self.centers[empty[: len(rows)]] = self.sample.points(rows)
            self.labels[rows], self.distances[rows] = empty[: len(rows)], 0.0

    def _reassign(self) -> None:
        """Let each row choose between its own centre and those near it, by Hartigan's rule.

        A centre has been drawn towards its own rows, and would be towards a newcomer. With few rows in many
        dimensions that outweighs the differences between centres, and no row would ever leave.
        """
        weights, near = self.weights, np.empty(len(self.sample))
        clusters = sort_by_label(self.labels, self.k)
        others, far = self.sample.nearest(clusters, self.centers, self._neighbors(), own_distances=near)
        totals = np.bincount(self.labels, weights, self.k)
        staying = near * (1 + 0.5 * weights / np.maximum(totals[self.labels] - weights, weights))
        leaving = far * (1 - 0.5 * weights / (totals[others] + weights))
        self.labels, self.distances, self.rivals, self.rival_distances = self.labels.copy(), near, others, far
        rows = np.flatnonzero(leaving < staying)
        self._hand_over(rows, others[rows], far[rows])

    def _hand_over(self, rows: Indices, labels: Labels, distances: Floats) -> None:
        self.rivals[rows], self.rival_distances[rows] = self.labels[rows], self.distances[rows]
        self.labels[rows], self.distances[rows] = labels, distances

    def _neighbors(self) -> Lists:
        """For each centre some others near it: the nearest in each of a few random sets, or else all."""
        k, centers, metric = self.k, self.centers, self.sample.metric
        labels = np.arange(k)[:, None]
        if k <= _MOST_LISTED:
            table = labels + np.arange(1, max(k, 2))
        else:
            sets = np.array_split(self.rng.permutation(k), _NEIGHBORS)
            table = np.column_stack(
                on_threads(lambda own: own[metric.assign(centers, centers[own])[0]], sets)
            )
            # In its own set a centre finds itself. A random other takes that place.
            table += (table == labels) * (1 + self.rng.integers(k - 1, size=(k, 1)))
        return table.ravel() % k, np.arange(k + 1) * table.shape[1]

    def _resolve_doubts(self, n_rounds_done: int, deadline: Deadline) -> None:
        """Try every centre for the rows that prefer their own the least. The right one may be far from it."""
        if self.k <= _MOST_LISTED:
            return
        share = _EARLY_DOUBTFUL_SHARE if n_rounds_done < _EARLY_ROUNDS else _DOUBTFUL_SHARE
        if self.is_rough:
            share *= np.clip(_CENTERS_FOR_ALL_DOUBTS / self.k, _LEAST_PART_OF_DOUBTS, 1)
        closeness = self.distances / (self.distances + self.rival_distances + 1e-300)
        doubtful = np.flatnonzero(closeness >= np.quantile(closeness, 1 - share))
        for rows in np.array_split(doubtful, 1 + int(len(doubtful) * self.centers.size / _WORK_AT_ONCE)):
            if deadline.has_passed:
                return
            labels, distances = self._nearest_of_all(rows)
            moved = rows[(labels[rows] != self.labels[rows]) & (labels[rows] != self.rivals[rows])]
            self._hand_over(moved, labels[moved], distances[moved])

    def _nearest_of_all(self, rows: Indices) -> tuple[Labels, Floats]:
        bounds = np.append(np.arange(0, len(rows), _ROWS_IN_A_GROUP), len(rows))
        lists = np.tile(np.arange(self.k), len(bounds) - 1), np.arange(len(bounds)) * self.k
        return self.sample.nearest((rows, bounds), self.centers, lists)

    def _parts(self, counts: Indices, n_steps: int) -> tuple[Floats, Labels, Floats]:
        """Cut each cluster into so many parts. Gives their centres, and the label and distance of their rows.

        A centre on a row would win that row alone. So the parts start just beside the old centre, each
        towards a row that is drawn by cost, and first go to their means, which far groups can draw away.
        """
        groups = sort_by_label(np.where(counts[self.labels] > 0, self.labels, -1), self.k)
        parents = np.repeat(np.arange(self.k), counts)
        aims = self.sample.points(_draw_rows(groups, self._costs(self.distances), counts, self.rng))
        aims -= self.centers[parents]
        lengths = np.sqrt(np.vecdot(aims, aims))
        common = np.bincount(parents, lengths)[parents] / counts[parents]
        centers = self.centers[parents] + aims * (_NUDGE * common / (lengths + 1e-300))[:, None]
        lists = np.arange(len(centers)), np.append(0, np.cumsum(counts))
        labels, distances = self.sample.nearest(groups, centers, lists)
        for number in range(n_steps):
            self.sample.move(centers, labels, distances, Step(_COARSE if number else _TO_THE_MEAN))
            labels, distances = self.sample.nearest(groups, centers, lists)
        return centers, labels, distances

    def _exchange(self) -> bool:
        """Close centres that are hardly missed, to halve clusters that gain more. Says whether any did."""
        k, labels, costs = self.k, self.labels, self._costs(self.distances)
        totals = np.bincount(labels, costs, k)
        tried = (totals > 0) & (totals >= np.median(totals))
        if not tried.any():
            return False
        halves, sides, distances = self._parts(2 * tried, n_steps=2)
        gains = np.bincount(labels, costs - self._costs(distances), k) * tried
        losses = np.bincount(labels, self._costs(self.rival_distances) - costs, k)
        # The rival of a random row of a cluster is likely the centre that would take most of it.
        successors = (np.arange(k) + 1) % k
        successors[labels] = self.rivals
        closed, halved = _pair_up(_SHARE_OF_LOSS * losses, gains, successors)

        # One half of a halved cluster keeps its label, and the other takes that of a closed centre.
        firsts, slots = 2 * (np.cumsum(tried) - 1)[halved], np.zeros(len(halves), np.int32)
        self.centers[halved], self.centers[closed] = halves[firsts], halves[firsts + 1]
        slots[firsts], slots[firsts + 1] = halved, closed
        is_closed, is_halved = (np.bincount(own, minlength=k) > 0 for own in (closed, halved))
        # The rows of a closed centre go to their rivals, and those of a halved cluster to their half.
        left, cut = np.flatnonzero(is_closed[labels]), np.flatnonzero(is_halved[labels])
        rivals = np.where(is_closed[self.rivals[left]], successors[labels[left]], self.rivals[left])
        labels[left], self.distances[left] = rivals, self.rival_distances[left]
        labels[cut], self.distances[cut] = slots[sides[cut]], distances[cut]
        return len(closed) > 0


def _draw_rows(groups: Lists, odds: Floats, counts: Indices, rng: np.random.Generator) -> Indices:
    """So many rows of each group, one from each equal share of its odds."""
    (order, bounds), owners = groups, np.repeat(np.arange(len(counts)), counts)
    reached, start, stop = np.append(0, np.cumsum(odds[order])), bounds[owners], bounds[owners + 1]
    ranks = np.arange(len(owners)) - np.searchsorted(owners, owners)
    shares = (ranks + rng.random(len(owners))) / counts[owners]
    targets = reached[start] + (reached[stop] - reached[start]) * shares
    rows: Indices = order[np.clip(np.searchsorted(reached, targets, "right") - 1, start, stop - 1)]
    return rows


def _pair_up(losses: NDArray[Any], gains: NDArray[Any], successors: Indices) -> tuple[Indices, Indices]:
    """Which centres close, and which clusters are halved in their place.

    Two centres that share a cluster are each missed little, so one that closes keeps its successor open.
    """
    pairs: dict[int, int] = {}
    kept, takers = set[int](), iter(np.argsort(-gains, kind="stable").tolist())
    for giver in np.argsort(losses, kind="stable").tolist():
        if giver in kept or successors[giver] in pairs:
            continue
        taker = next((label for label in takers if label != giver and label not in pairs), None)
        if taker is None or not gains[taker] > max(losses[giver], 0):
            break
        pairs[giver] = taker
        kept.update((taker, successors[giver]))
    return np.array(list(pairs), np.int64), np.array(list(pairs.values()), np.int64)
