"""A pass that tells how well centres serve all the points, and draws the sample on which to improve them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._blocks import Block, Passes
from ..._summaries.assignment import Assignment
from ..._summaries.draws import Draw, Drawn, by_weight
from ..._summaries.extremes import Extremes, FindExtremes
from ..._summaries.service import MeasureService
from ..._summaries.statistics import Measure, Statistics
from ..sampling.sample import Sample, distinct
from .goal import Attainment, Goal

# Points between this share of the radius and the radius are the ones that a small move may lose.
_RIM = 0.9
_CELLS_PER_RADIUS = 24
# Extreme points are in a sample to show where demand is, not how much. They have this share of their weight.
_FAINT = 1e-9


@dataclass(frozen=True, eq=False)
class _ByWeightBeyond:
    assignment: Assignment
    limit: float

    def __call__(self, block: Block) -> Floats:
        return np.where(self.assignment.assign(block)[1] > self.limit, by_weight(block), 0.0)


class Check(NamedTuple):
    service: Attainment
    statistics: Statistics
    drawn: Sample
    extremes: Extremes

    def sample_with(self, points: Floats, weights: Floats) -> Sample:
        """The drawn sample and these extreme points."""
        if self.drawn.complete:
            return self.drawn
        joined = np.concatenate([self.drawn.points, points]), np.append(self.drawn.weights, _FAINT * weights)
        return distinct(*joined, complete=False)


def checked(
    goal: Goal, centers: Floats, radius: float, size: int, seed: int, *, is_first: bool
) -> Passes[Check]:
    """`radius` is the goal's, or an estimate of the worst distance. The sample has about `size` rows."""
    assignment = goal.problem.assignment(centers)
    radius = min(radius, np.finfo(float).max)
    # The nearer to being left out, the more densely points are drawn.
    draws = [
        Draw(_ByWeightBeyond(assignment, limit), max(int(share * size), 1), seed)
        for limit, share in ((-1.0, 0.3 if goal.share == 1 else 0.8), (_RIM * radius, 0.2), (radius, 0.2))
    ]
    finding = FindExtremes(assignment, _RIM * radius, radius / _CELLS_PER_RADIUS, size // 8)
    if is_first and goal.share == 1:
        # Lone points matter wherever they are, also next to centres that may yet move away.
        finding = FindExtremes(assignment, -1.0, 3 * radius / _CELLS_PER_RADIUS, size // 4)
    statistics, levels, extremes, *drawn = yield [
        Measure(assignment),
        MeasureService(assignment, [radius]),
        finding,
        *draws,
    ]
    weight, [(_, share)] = levels.total_weight, levels.shares_within
    # A share is rounded, and must not hide the lightest point.
    beyond = max(weight * (1 - share), 1e-300) if levels.max_distance > radius else 0.0
    reach = levels.max_distance if goal.share in (0, 1) else levels.quantile(goal.share)
    service = Attainment(weight, beyond if goal.radius < np.inf else 0.0, reach, statistics.objective)
    return Check(service, statistics, _sample(draws, drawn, (weight - beyond, beyond)), extremes)


def _sample(draws: list[Draw], answers: list[Drawn], totals: tuple[float, float]) -> Sample:
    """All the draws as one sample, whose weights within the radius and beyond it add up to the `totals`."""
    columns = zip(*(drawn.joined()[1:4] for drawn in answers), strict=True)
    rows, points, weights = map(np.concatenate, columns)
    once = np.unique(rows, return_index=True)[1]
    block = Block(0, points.take(once, 0), weights[once])
    if answers[0].threshold == 0:
        return distinct(block.points, weights[once], complete=True)
    # The draws use the same random numbers, so a row's chance is the greatest of its chances.
    importances = [np.asarray(draw.importance(block)) for draw in draws]
    chances = [
        each / drawn.threshold if drawn.threshold else each > 0
        for each, drawn in zip(importances, answers, strict=True)
    ]
    weights, is_beyond = weights[once] / np.minimum(np.max(chances, axis=0), 1), importances[-1] > 0
    for side, total in zip((~is_beyond, is_beyond), totals, strict=True):
        if side.any() and total > 1e-9 * sum(totals):
            weights[side] *= total / weights[side].sum()
    return distinct(block.points, weights, complete=False)
