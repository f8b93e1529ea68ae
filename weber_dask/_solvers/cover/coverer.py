"""One covering question at a time: which centres leave the least weight beyond a given radius?"""

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Indices
from ..._kernels.covering import CoverCounts
from ..._summaries.extremes import cells_of, farthest_of_cells
from .placement import Placement
from .recentering import covering_more, enclosing
from .rims import rim_places
from .set_cover import SetCover
from .study import Study
from .thinning import n_rows_beside, near_pairs, room, some_places, some_rows

# Pairs of site and point that a search for a full cover looks at, for a unit of effort.
_FORCING = 5e8
_MOST_ADDITIONS = 6
_FEWEST_RIMS = 6000
_REMEMBERED = 8
_CLOSE_PLACES_PER_CENTER = 20


class Question(NamedTuple):
    radius: float
    allowance: float
    """The weight that may lie beyond the radius."""
    limits: CoverCounts
    price: float | None = None
    """Money for a unit of uncovered weight, beside the sites' costs. With None those do not count."""
    suffices: bool = True
    """Whether any answer within the allowance will do."""


class Coverer:
    """It keeps what helps the next question: which points are hard to cover, and good free places."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.watched = np.zeros(len(study), dtype=bool)
        """The points on which a full cover is sought. Those that such a cover misses join them."""
        self.pressure = np.ones(len(study))
        self.remembered: list[Placement] = []

    def answer(self, question: Question, start: Placement, effort: float) -> Placement:
        """The best centres found. `start` may have too many."""
        if question.allowance == 0 and question.price is None:
            return self._covering_all(question, start, effort)
        best, n_rounds = start, 3 if self.study.is_free and effort >= 0.5 else 1
        for _ in range(n_rounds):
            if not self._suffices(question, best):
                best, is_whole = self._improved(question, best, effort / min(n_rounds, 2), is_close=False)
                for _ in range(0 if is_whole or self.study.is_free else 2):
                    best = self._improved(question, best, effort / 8, is_close=True)[0]
        return best

    def holds(self, question: Question, placement: Placement) -> bool:
        return self._score(question, placement)[0] == 0

    def watch(self, distances: Floats, radius: float, count: int) -> bool:
        """Add some of the points beyond the radius to the watched ones. Says whether there were any."""
        rows = np.flatnonzero((distances > radius) & ~self.watched)
        cells = cells_of(self.study.metric, self.study.points[rows], radius / 8)
        self.watched[rows[farthest_of_cells(cells, distances[rows], count)]] = True
        return len(rows) > 0

    def _suffices(self, question: Question, placement: Placement) -> bool:
        return question.suffices and self.holds(question, placement)

    def _score(self, question: Question, placement: Placement) -> tuple[float, float]:
        study, (fewest, most, _) = self.study, question.limits
        uncovered = study.beyond(study.distances(placement), question.radius)
        excess = max(uncovered - question.allowance, 0.0) if fewest <= len(placement) <= most else math.inf
        if question.price is None:
            return excess, uncovered
        return excess, question.price * uncovered + float(study.goal.costs(placement.ids).sum())

    def _covering_all(self, question: Question, placement: Placement, effort: float) -> Placement:
        study, radius = self.study, question.radius
        product = room(study, radius, effort)
        if not self.watched.any():
            self._watch_evenly(radius, n_rows_beside(len(study.places), product))
        for _ in range(_MOST_ADDITIONS):
            rows = np.flatnonzero(self.watched & (study.fixed_distances > radius))
            urgency = self.pressure[rows] * study.rng.random(len(rows))
            pool = self._pool(placement, rows[np.argsort(-urgency)], radius, product / max(len(rows), 1), 0.3)
            instance, rows = self._instance(question, rows, np.ones(len(rows)), pool)
            pressure, chosen = self.pressure[rows], np.arange(min(len(placement), question.limits.most))
            if len(rows):
                chosen = instance.forced(np.arange(len(placement)), pressure, _FORCING * effort, study.rng)
            # Halve the pressure so far, or points that were hard once would outweigh newly missed ones.
            self.pressure[rows] = 1 + 0.5 * (pressure - 1)
            placement = self._enclosed(pool[chosen], radius)
            distances = study.distances(placement)
            missed = self.watch(distances, radius, 4 * len(placement) + 100)
            if not missed or instance.score(chosen)[0] > 0:
                break
        return placement

    def _watch_evenly(self, radius: float, size: int) -> None:
        study = self.study
        rows = np.arange(len(study))
        if len(study) > size:
            rows = np.unique(cells_of(study.metric, study.points, radius / 4), return_index=True)[1]
            rows = study.rng.permutation(rows)[: size // 2]
        self.watched[rows] = True

    def _enclosed(self, placement: Placement, radius: float) -> Placement:
        """With the free centres in the middle of their watched points, which leaves most room for others."""
        study = self.study
        if not placement.is_free.any():
            return placement
        rows = np.flatnonzero(self.watched & (study.distances(placement[~placement.is_free]) > radius))
        moved = enclosing(study, enclosing(study, placement, rows, 3e-3), rows, 1e-3)
        self.remembered = [moved[moved.is_free], *self.remembered][:_REMEMBERED]
        return min(moved, placement, key=lambda each: study.distances(each)[rows].max(initial=0.0))

    def _improved(
        self, question: Question, placement: Placement, effort: float, *, is_close: bool
    ) -> tuple[Placement, bool]:
        """One search, and whether it saw every point and place. A close one has more points, fewer places."""
        study, radius, distances = self.study, question.radius, self.study.distances(placement)
        product, needy = room(study, radius, effort * (8 if is_close else 1)), study.fixed_distances > radius
        n_places = _CLOSE_PLACES_PER_CENTER * (len(placement) + 5) if is_close else len(study.places)
        # Where little is uncovered, that little decides what is best. It gets a third of the rows.
        boost = max(study.weight / 2 / max(study.beyond(distances, radius), 1e-100 * study.weight), 1.0)
        importance = study.weights * needy * np.where(distances > radius, boost, 1.0)
        rows, weights = some_rows(study, importance, n_rows_beside(n_places, product))
        urgency = (
            weights
            * study.rng.random(len(rows))
            / (0.02 + np.abs(distances[rows].clip(0, 2 * radius) / (radius or 1) - 1))
        )
        size = product / max(len(rows), 1)
        pool = self._pool(placement, rows[np.argsort(-urgency)], radius, size, 0.8 if is_close else 0.2)
        is_whole = len(rows) == np.count_nonzero(needy) and size >= len(study.places)
        instance, rows = self._instance(question, rows, weights, pool)
        if not len(rows):
            return placement[: question.limits.most], True
        found = pool[instance.annealed(np.arange(len(placement)), effort, study.rng)]
        if found.is_free.any():
            found = covering_more(study, found, radius)
            self.remembered = [found[found.is_free], *self.remembered][:_REMEMBERED]
        return min(placement, found, key=lambda each: self._score(question, each)), is_whole

    def _pool(
        self, placement: Placement, urgent: Indices, radius: float, size: float, share_near: float
    ) -> Placement:
        """The places to choose from, `placement` first. Free ones include some for the urgent points."""
        study = self.study
        if not (study.is_free and study.limits.most_new):
            return some_places(study, placement, math.ceil(size), share_near, urgent)
        pool = some_places(
            study, placement, math.ceil(min(0.7 * size, len(urgent) + 500)), share_near, urgent
        )
        n_rims = min(max(len(pool), _FEWEST_RIMS), max(size - len(pool), 0))
        return pool.followed_by(sum(self.remembered, rim_places(study, urgent, radius, int(n_rims))))

    def _instance(
        self, question: Question, rows: Indices, weights: Floats, pool: Placement
    ) -> tuple[SetCover, Indices]:
        """The question for these points and places, and the rows of the points that any place covers."""
        study, covers = self.study, near_pairs(self.study, rows, pool, question.radius)
        covers.data = np.ones(covers.nnz, dtype=bool)
        reached = np.diff(covers.indptr) > 0
        allowance = max(question.allowance - float(weights[~reached].sum()), 0.0)
        costs = np.zeros(len(pool))
        if question.price is not None and (money := study.goal.costs(pool.ids)).any():
            # With no price, uncovered weight only settles ties between equal costs.
            costs = money / (question.price or 1e-4 * money[money > 0].min() / study.weight)
        enough = allowance if question.suffices else 0.0
        sites = costs, study.is_new(pool.ids), question.limits
        return SetCover(covers[reached], weights[reached], *sites, allowance, enough), rows[reached]
