"""Choosing the sites on which multipliers are tried. They are a guess, and no proof rests on them."""

import math

import numpy as np

from ..._arrays import Floats, Indices, Mask
from ..._kernels.site_kinds import FIXED, NEW
from .costs import Costs, Proof, SitePool
from .smoothed import SmoothedBound

_MOST_PAIRS = 3e6  # A pair is a site and a cell that it can serve.
_COLD = 12.0  # A site leaves the pool once the smoothed bound opens less than exp(−_COLD) of it.
_SPACING = 0.15

Random = np.random.Generator


def first_pool(costs: Costs, multipliers: Floats, sizes: Floats, n_open: int, random: Random) -> SitePool:
    """Listed sites at random, existing ones first, and free sites at cells that offer much."""
    relaxation, cells = costs.relaxation, costs.cells
    offers = np.cumsum(cells.weights * multipliers)
    seeds = np.unique(offers.searchsorted(offers[-1] * random.random(10 * n_open * relaxation.free)))
    priorities = random.random(len(sizes)) + (relaxation.sites.kinds[: len(sizes)] != NEW)
    listed = _first_that_fit(priorities, sizes, _MOST_PAIRS / 2, 3 * n_open)
    return SitePool(np.flatnonzero(listed), cells.points[seeds])


def renewed(smoothed: SmoothedBound, proof: Proof, gains: Floats, level: float, random: Random) -> SitePool:
    """Keep the sites that are open at all, and add others that come near their hurdles.

    `gains` are the exact ones of the old pool, and `level` is the best of its free sites.
    """
    sizes, openings, n_open = smoothed.catchments.sizes, smoothed.openings, smoothed.n_open
    kept = _first_that_fit(openings * (openings > math.exp(-_COLD)), sizes, 0.7 * _MOST_PAIRS, 2 * n_open)
    old = smoothed.pool.only(kept)
    rows, is_urgent = _promising_rows(smoothed, proof, gains, old.listed)
    places = _promising_places(smoothed, proof, level)
    new_sizes = np.append(proof.listed.sizes[rows], np.full(len(places), sizes.sum() / max(len(sizes), 1)))
    priorities = random.random(len(new_sizes)) + np.append(is_urgent, np.ones(len(places)))
    added = _first_that_fit(priorities, new_sizes, _MOST_PAIRS - sizes[kept].sum(), n_open)
    return old.joined(SitePool(rows, places).only(added))


def _promising_rows(
    smoothed: SmoothedBound, proof: Proof, gains: Floats, known: Indices
) -> tuple[Indices, Mask]:
    """Listed sites that are near their hurdles, and which of them are over."""
    rows = np.setdiff1d(np.arange(len(proof.listed.gains)), known)
    # Smoothing lifts the gains of the open sites, and the hurdles with them.
    lift = ((smoothed.gains - gains) * smoothed.openings).sum() / max(smoothed.openings.sum(), 1.0)
    margins = proof.listed.gains[rows] + lift - smoothed.hurdles(rows)
    margins[smoothed.relaxation.sites.kinds[rows] == FIXED] = np.inf
    near = margins > -_COLD * smoothed.softening.temperature
    near[np.argsort(-margins, kind="stable")[: smoothed.n_open]] = True
    return rows[near], margins[near] > 0


def _promising_places(smoothed: SmoothedBound, proof: Proof, level: float) -> Floats:
    """The best place met in each box of a grid whose width is a small part of how far sites there reach."""
    costs, search = smoothed.costs, proof.boxes
    if search is None or costs.space is None:
        return costs.cells.points[:0]
    good = np.flatnonzero(search.gains > max(level - smoothed.softening.temperature, 0.0))
    good = good[np.argsort(-search.gains[good], kind="stable")]
    reaches = (smoothed.start if costs.within is None else costs.within)[good] / costs.space.steepest
    powers = np.floor(np.log2(np.maximum(_SPACING * reaches, 1e-150)))[:, None]
    boxes = np.hstack([powers, np.floor(search.places[good] / 2**powers)])
    return search.places[good[np.unique(boxes, axis=0, return_index=True)[1]]]


def _first_that_fit(priorities: Floats, sizes: Floats | Indices, room: float, fewest: int) -> Mask:
    """Choose by positive priority, while the sizes fit in `room` or there are fewer than `fewest`."""
    order = np.argsort(-priorities, kind="stable")
    chosen = np.zeros(len(order), dtype=bool)
    chosen[order] = (np.cumsum(sizes[order]) <= room) | (np.arange(len(order)) < fewest)
    return chosen & (priorities > 0)
