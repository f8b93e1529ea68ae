"""Passes that take a plan from a sample to all the rows, where each point goes to its nearest site.

For the plain total distance, a pass prices every swap of an open site for one nearby. For anything else, it
measures the plan and draws a new sample, which is dense where points are nearly or just left out.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._arrays import Floats, Indices, Mask
from ..._blocks import Block, Passes, Summary
from ..._model.rules import CoverEach
from ..._summaries.assignment import Assignment
from ..._summaries.breakdown import Breakdown, MeasureBreakdown
from ..._summaries.draws import Drawn, Importance, by_weight
from ..._summaries.extremes import FindExtremes
from ..._summaries.service import MeasureService
from ..._summaries.statistics import Measure, Statistics
from ..._summaries.swaps import SwapPrices
from ..sampling.importance import sample_size
from .instance import Demand, Instance, SiteSet, calibrated
from .samples import ByGroup, DrawWithKeys, demand_of

NONE = -1
_RIM = 0.9  # Points between this share of the radius and the radius are the ones that a small move may lose.
_CELLS_PER_RADIUS = 24


class Checked(NamedTuple):
    statistics: Statistics
    demand: Demand
    """A sample whose weight beyond the radius, and within it, is that of all the rows."""
    witnesses: Floats
    """The farthest points of this pass and of earlier ones, with their weights as a last column."""
    farthest: float
    """The distance within which every point is covered."""
    value: float | None
    """Of the objective, if the sample cannot tell it."""
    unseen: float
    """The violation that the sample cannot show, as it has no row of what some group leaves out."""


@dataclass(frozen=True, eq=False)
class _ByWeightBeyond:
    assignment: Assignment
    limit: float
    weigh: Importance

    def __call__(self, block: Block) -> Floats:
        return np.where(self.assignment.cover_distances(block) > self.limit, self.weigh(block), 0.0)


def checked(
    instance: Instance, sites: SiteSet, radius: float, must_cover_all: bool, witnesses: Floats, seed: int
) -> Passes[Checked]:
    """`radius` is the problem's, or an estimate of the worst distance."""
    problem, radius = instance.problem, min(radius, np.finfo(float).max)
    assignment, size = problem.assignment(sites.centers), sample_size(len(sites), problem.distance.n_columns)
    parts = (-1.0, 0.3 if must_cover_all else 0.8), (_RIM * radius, 0.2), (radius, 0.2)
    each, known = None if must_cover_all else instance.rule(CoverEach), instance.demand
    weigh: Importance = by_weight
    if each is not None:
        weigh = ByGroup(
            np.unique(known.keys["breakdown"]), np.bincount(known.groups, known.weights).astype(np.float64)
        )
    draws = [
        DrawWithKeys(_ByWeightBeyond(assignment, limit, weigh), int(share * size) + 1, seed)
        for limit, share in parts
    ]
    finding = FindExtremes(assignment, _RIM * radius, radius / _CELLS_PER_RADIUS, size // 8)
    if must_cover_all and not len(witnesses):
        # Lone points matter wherever they are, also next to sites that may yet move away.
        finding = FindExtremes(assignment, -1.0, 3 * radius / _CELLS_PER_RADIUS, size // 4)
    gains = problem.objective.gains(assignment, problem.attribute("attraction", sites.ids))
    further: dict[str, Summary[Any]] = {} if gains is None else {"gains": gains}
    if each is not None:
        further["groups"] = MeasureBreakdown(assignment, [radius])
    statistics, levels, extremes, *answers = yield [
        Measure(assignment),
        MeasureService(assignment, [radius]),
        finding,
        *draws,
        *further.values(),
    ]
    answers, found = answers[: len(draws)], dict(zip(further, answers[len(draws) :], strict=True))
    demand = demand_of(problem, Drawn(answers[0].threshold, sum((drawn.pieces for drawn in answers), ())))
    assert demand.numbers is not None
    demand = demand.take(np.unique(demand.numbers, return_index=True)[1])
    # The draws use the same random numbers, so a row's chance is the greatest of its chances.
    block, chances = Block(0, demand.places, demand.weights, keys=demand.keys), np.zeros(len(demand))
    for draw, drawn in zip(draws, answers, strict=True):
        importance = np.asarray(draw.importance(block))
        chances = np.maximum(chances, importance / drawn.threshold if drawn.threshold else importance > 0)
    witnesses = np.concatenate([np.column_stack([extremes.points, extremes.weights]), witnesses])[:size]
    demand = demand.take(np.arange(len(demand)), 1 / np.minimum(chances, 1))
    figures = max(statistics.farthest, levels.max_backup_distance), found["gains"][-1] if gains else None
    if each is not None:
        demand, unseen = _calibrated_by_group(demand, sites, each, found["groups"])
        return Checked(statistics, demand, witnesses[:0], *figures, unseen)
    demand = demand.with_witnesses(witnesses[:, :-1], witnesses[:, -1])
    weights, is_beyond = demand.weights.copy(), demand.ranked_distances(sites, problem.backup) > radius
    within = float(levels.weights_within[0])
    for side, total in ((~is_beyond, within), (is_beyond, levels.total_weight - within)):
        if side.any() and total > 1e-9 * levels.total_weight:
            weights[side] *= total / weights[side].sum()
    return Checked(statistics, replace(demand, weights=weights), witnesses, *figures, 0.0)


def _calibrated_by_group(
    demand: Demand, sites: SiteSet, each: CoverEach, groups: Breakdown
) -> tuple[Demand, float]:
    """With the true weight on each side of the radius in each group, and what that leaves `unseen`."""
    is_beyond = demand.ranked_distances(sites, demand.problem.backup) > each.radius
    strata, within = (
        2 * np.searchsorted(groups.codes, demand.keys["breakdown"]) + is_beyond,
        groups.weights_within[:, 0],
    )
    totals = np.column_stack([within, np.maximum(groups.weights - within, 1e-16 * within)])
    weights = calibrated(demand.weights, strata, totals.ravel())
    seen = np.bincount(strata, weights, totals.size).astype(np.float64).reshape(totals.shape)
    unseen = each.excess(groups.weights, totals[:, 1]) - each.excess(seen.sum(axis=1), seen[:, 1])
    return replace(demand, weights=weights), unseen if unseen > 1e-12 else 0.0


class Swap(NamedTuple):
    saving: float
    opened: int
    """An id, or `NONE`."""
    closed: int


def swapped(ids: Indices, swaps: list[Swap]) -> Indices:
    kept = np.setdiff1d(ids, [swap.closed for swap in swaps])
    return np.union1d(kept, np.array([swap.opened for swap in swaps if swap.opened != NONE], np.int64))


def paying_swaps(
    instance: Instance, prices: SwapPrices, sites: SiteSet, offered: SiteSet, least: float
) -> list[Swap]:
    """Swaps that save more than `least`, the best first. Any first few of them keep the number of sites.

    Each was priced alone. A site may step to another in its own area while its neighbours do so too, but any
    other swap must have the areas that it touches to itself.
    """
    n_fixed, (fewest, most, most_new) = len(instance.fixed), instance.count
    ids, is_new, reliefs = (
        sites.ids[n_fixed:],
        instance.is_new(sites)[n_fixed:],
        sparse.csc_array(prices.reliefs[n_fixed:]),
    )
    losses, gains = (
        prices.losses[n_fixed:] - instance.opening[ids],
        prices.savings - instance.opening[offered.ids],
    )
    swaps, taken, count, n_new = list[Swap](), set[int](), len(sites), int(is_new.sum())
    for saving, column, label in _single_swaps(gains, losses, reliefs, is_new, least):
        opened, closed = (
            NONE if at == NONE else int(of[at]) for of, at in ((offered.ids, column), (ids, label))
        )
        touched = {closed}
        if opened != NONE:
            own = slice(*reliefs.indptr[column : column + 2])
            labels, amounts = reliefs.indices[own], reliefs.data[own]
            steps_aside = len(labels) and labels[amounts.argmax()] == label
            touched |= {opened, *([] if steps_aside else ids[labels].tolist())}
        after = count + (opened != NONE) - (closed != NONE)
        new_after = n_new + (opened >= instance.problem.n_existing) - (closed >= instance.problem.n_existing)
        if fewest <= after <= most and new_after <= most_new and taken.isdisjoint(touched):
            swaps.append(Swap(saving, opened, closed))
            taken, count, n_new = taken | touched - {NONE}, after, new_after
    return swaps


def _single_swaps(
    gains: Floats, losses: Floats, reliefs: Any, is_new: Mask, least: float
) -> list[tuple[float, int, int]]:
    """Each saving above `least`, falling, with the column that opens and the label that closes."""
    near, columns, labels = reliefs.tocoo(), np.arange(len(gains)), np.arange(len(losses))
    kinds = [
        (gains[near.col] - losses[near.row] + near.data, near.col, near.row),
        (gains, columns, np.full(len(gains), NONE)),
        (-losses, np.full(len(losses), NONE), labels),
    ]
    # A far swap closes the site that is missed least: of the new ones, or of the existing.
    for own in (labels[is_new], labels[~is_new]):
        if len(own):
            idlest = own[losses[own].argmin()]
            kinds.append((gains - losses[idlest], columns, np.full(len(gains), idlest)))
    savings, opened, closed = map(np.concatenate, zip(*kinds, strict=True))
    paying = np.flatnonzero(savings > least)
    order = paying[np.argsort(-savings[paying], kind="stable")]
    return list(zip(savings[order].tolist(), opened[order].tolist(), closed[order].tolist(), strict=True))
