"""One round of the search: choose a pool of sites, list each point's near ones, and search on the lists."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats, Indices
from ..._blocks import Passes
from ..._model.formulation import Formulation
from ..._summaries.swaps import ListSites, NearSites
from .lists import Lists, NeighborLists
from .menu import Menu
from .search import search

_LITTLE_WORK, _MOST_PAIRS = 10_000_000, 2_500_000
_FEWEST_FOR_A_CENTER, _MOST_FOR_A_CENTER = 24, 60
_PROBES = 200
_MOST_STRETCH, _STRETCH_OF_A_DESCENT, _MOST_GROWTH = 1.5, 1.15, 2.5


@dataclass(frozen=True, eq=False)
class Rounds:
    problem: Formulation
    menu: Menu
    n_rows: int
    """How many rows are searched."""
    points: Floats
    """Some or all of those rows, embedded."""

    def improve(
        self, chosen: Indices, n_trials: int, nearby: bool, rng: np.random.Generator
    ) -> Passes[tuple[Indices, bool]]:
        """An answer that costs no more on the searched rows, and whether every site was in the pool.

        If the sites are too many for that, the pool has those around the centres: `nearby` alone, or with
        others from all over the map.
        """
        problem, menu = self.problem, self.menu
        assignment = menu.assignment(problem, chosen)
        stretch, density = self._stretch(
            assignment.embedded_centers, _MOST_STRETCH if n_trials else _STRETCH_OF_A_DESCENT, rng
        )
        pool, k = np.arange(len(menu)), max(len(chosen), 1)
        if len(menu) > max(room := int(_MOST_PAIRS / (density * self.n_rows)), _FEWEST_FOR_A_CENTER * k):
            each = int(
                np.clip(
                    room // k, _FEWEST_FOR_A_CENTER, _MOST_FOR_A_CENTER if n_trials else _FEWEST_FOR_A_CENTER
                )
            )
            parts = [chosen, np.arange(menu.n_closable)]
            if len(chosen):
                parts.append(
                    menu.around(problem, chosen, self.points, each // 3, 0.1 if nearby else 0.3, rng)
                )
            if not (nearby and len(chosen)):
                parts.append(menu.spread(problem, self.points, each * k * 2 // 3, rng))
            pool = np.unique(np.concatenate(parts))
        [pieces] = yield [ListSites(assignment, problem.n_fixed, menu.embedded[pool], stretch)]
        found = search(self._lists(pieces, pool), np.isin(pool, chosen), n_trials, rng)
        return pool[found.is_open], len(pool) == len(menu)

    def _stretch(self, centers: Floats, most: float, rng: np.random.Generator) -> tuple[float, float]:
        """How far past its second centre a point's list goes, and the share of the sites that it then has.

        In many dimensions all distances are alike, and a small stretch takes in every site.
        """
        metric, sites = self.problem.metric, self.menu.embedded
        if self.n_rows * len(sites) * max(len(centers), 10) <= _LITTLE_WORK or len(centers) < 2:
            return np.inf, 1.0
        points, sites = (rows[rng.permutation(len(rows))[:_PROBES]] for rows in (self.points, sites))
        second = metric.two_nearest(points, centers)[2]
        pairs = metric.pairs_within(points, sites, np.minimum(most * second, self.problem.objective.max_cost))
        ratios = np.sort(pairs.distances / (np.repeat(second, np.diff(pairs.starts)) + 1e-300))
        count = min(int(_MOST_GROWTH * np.count_nonzero(ratios <= 1)) + _PROBES, len(ratios))
        stretch = most if count == len(ratios) else max(float(ratios[count]), 1.01)
        return stretch, max(count / (len(points) * len(sites)), 1 / len(centers))

    def _lists(self, pieces: list[NearSites], pool: Indices) -> NeighborLists:
        counts = np.concatenate([np.diff(piece.pairs.starts) for piece in pieces])
        weights = np.concatenate([piece.weights for piece in pieces])
        costs = np.concatenate([piece.pairs.distances for piece in pieces]) * np.repeat(weights, counts)
        lists = Lists(
            np.append(0, np.cumsum(counts)), np.concatenate([p.pairs.centers for p in pieces]), costs
        )
        max_costs, menu = weights * np.concatenate([piece.max_costs for piece in pieces]), self.menu
        return NeighborLists.of(
            lists, max_costs, menu.opening_costs[pool], menu.is_new[pool], menu.limits(self.problem)
        )
