"""Moving the free centres of a placement: to enclose points, to cover more of them, or to be nearer to them.

Each aim has corners or steps. A smooth function stands in for it, and is sharpened in stages.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import expit

from ..._arrays import Floats, Indices, Mask
from .descent import Clusters, Loss
from .placement import Placement
from .study import Study

_STEP_WIDTHS = (0.15, 0.08, 0.04, 0.02, 0.008, 0.003)
_SHARPENING = 6.0
# What a held point beyond the radius pays for a unit of distance, as a multiple of its cluster's weight.
# A high fine slows the descent, so it is raised only where it proves too low.
_FINE = 4.0
_PRICINGS = 14


def _recentred(
    study: Study, placement: Placement, rows: Indices, move: Callable[[Clusters, Floats], Floats]
) -> Placement:
    """Give these points to their nearest free centres, and move those to allowed places."""
    centers = placement.centers[placement.is_free]
    if not (len(centers) and len(rows)):
        return placement
    clusters = Clusters(study.metric, study.points, study.nearest(centers)[0], rows)
    centers[clusters.owners] = study.problem.project(move(clusters, centers[clusters.owners]))
    return placement.moved(centers)


def _other_distances(study: Study, placement: Placement) -> Floats:
    """To the centres that cannot move."""
    return study.distances(placement[~placement.is_free])


def _widths(first: float, last: float) -> Floats:
    return np.geomspace(first, last, int(np.ceil(np.log(first / last) / np.log(_SHARPENING))) + 1)


def _n_steps(clusters: Clusters, precision: float) -> int:
    return min(8 + 3 * clusters.points.shape[1], 40) * (3 if precision < 1e-6 else 1)


def enclosing(study: Study, placement: Placement, rows: Indices, precision: float) -> Placement:
    """Each free centre at the middle of the least ball around its share of these points."""

    def move(clusters: Clusters, centers: Floats) -> Floats:
        radii = clusters.greatest(clusters.distances(centers))
        best, least = centers.copy(), radii.copy()
        for width in _widths(0.03, min(precision, 0.01)):
            widths = np.maximum(width * least, 1e-100)
            centers = clusters.descended(
                centers, _soft_maximum(clusters, widths), widths, _n_steps(clusters, precision)
            )
            radii = clusters.greatest(clusters.distances(centers))
            best[radii < least], least = centers[radii < least], np.minimum(radii, least)
        return best

    return _recentred(study, placement, rows, move)


def _soft_maximum(clusters: Clusters, widths: Floats) -> Loss:
    def loss(distances: Floats) -> tuple[Floats, Floats]:
        greatest = clusters.greatest(distances)
        terms = np.exp(np.maximum((distances - greatest[clusters.labels]) / widths[clusters.labels], -80))
        sums = clusters.sums(terms)
        return greatest + widths * np.log(sums), terms / sums[clusters.labels]

    return loss


def covering_more(study: Study, placement: Placement, radius: float) -> Placement:
    """Move the free centres so that more weight lies within the radius."""
    needy = _other_distances(study, placement) > radius
    best, least = placement, study.beyond(study.distances(placement), radius)
    for width in _STEP_WIDTHS if least and radius else ():
        # The smoothed step is flat far from the radius, so points there add nothing to the gradient.
        near_rim = (
            np.abs(study.nearest(placement.centers[placement.is_free])[1] - radius) < 12 * width * radius
        )
        placement = _priced(study, placement, needy & near_rim, radius, width * radius, np.inf)
        uncovered = study.beyond(study.distances(placement), radius)
        if uncovered < least:
            best, least = placement, uncovered
        elif uncovered > least and width == _STEP_WIDTHS[1]:
            placement = best
    return best


def _priced(
    study: Study, placement: Placement, taken: Mask, radius: float, width: float, price: float
) -> Placement:
    """Descend on the uncovered weight, as a smooth step at the radius, plus the total over `price`."""
    max_cost = study.goal.max_cost

    def move(clusters: Clusters, centers: Floats) -> Floats:
        weights = study.weights[clusters.rows]

        def loss(distances: Floats) -> tuple[Floats, Floats]:
            out = expit((distances - radius) / width)
            values = out + np.minimum(distances, max_cost) / price
            return clusters.sums(weights * values), weights * (
                out * (1 - out) / width + (distances < max_cost) / price
            )

        return clusters.descended(centers, loss, np.full(len(centers), width), 10, is_convex=False)

    return _recentred(study, placement, np.flatnonzero(taken), move)


def trading_cover(study: Study, placement: Placement, radius: float) -> Placement:
    """Put a price on uncovered weight, and seek the least price at which the required share holds."""
    others, best = _other_distances(study, placement), placement
    price, factor, was_short = radius, 3.0, None
    for width in np.geomspace(0.06, 0.01, _PRICINGS):
        served = study.nearest(placement.centers[placement.is_free])[1] < others
        placement = _priced(study, placement, served, radius, width * radius, price)
        best, is_short = study.best(best, placement), study.rank(placement).shortfall > 0
        factor = factor if was_short in (None, is_short) else factor**0.6
        price, was_short = price * factor if is_short else price / factor, is_short
    return best


def drawn_in(
    study: Study, placement: Placement, radius: float, allowance: float, precision: float
) -> Placement:
    """Each free centre at its points' median, as far as it can go while the nearest points stay covered.

    Those are all but `allowance` of the weight. If some are beyond the radius, it first brings them within.
    """
    others, own = _other_distances(study, placement), study.nearest(placement.centers[placement.is_free])[1]
    distances, max_cost = np.minimum(own, others), study.goal.max_cost
    is_held = (distances <= study.reach(distances, allowance)) & (others > radius)
    limit = radius * (1 - study.margin * (allowance == 0))

    def move(clusters: Clusters, centers: Floats) -> Floats:
        held, weights = is_held[clusters.rows], (study.weights * (own < others))[clusters.rows]
        fines = _FINE * clusters.sums(study.weights[clusters.rows])[clusters.labels[held]]

        def judged(centers: Floats) -> tuple[Floats, Floats]:
            distances = clusters.distances(centers)
            excess = clusters.greatest(np.where(held, np.maximum(distances - limit, 0), 0))
            return excess, clusters.sums(weights * np.minimum(distances, max_cost))

        def loss(distances: Floats) -> tuple[Floats, Floats]:
            values, slopes = weights * np.minimum(distances, max_cost), weights * (distances < max_cost)
            beyond = (distances[held] - limit) / width
            near = np.flatnonzero(beyond > -30)
            values[held_rows[near]] += fines[near] * width * np.logaddexp(0, beyond[near])
            slopes[held_rows[near]] += fines[near] * expit(beyond[near])
            return clusters.sums(values), slopes

        held_rows, best, (least_excess, least) = np.flatnonzero(held), centers.copy(), judged(centers)
        for width in min(radius, 3 * clusters.distances(centers).max()) * _widths(0.02, precision) + 1e-100:
            centers = clusters.descended(
                centers, loss, np.full(len(centers), width), _n_steps(clusters, precision)
            )
            excess, total = judged(centers)
            fines[excess[clusters.labels[held]] > 0] *= _FINE
            better = (excess < least_excess) | ((excess == least_excess) & (total < least))
            best[better], least_excess[better], least[better] = centers[better], excess[better], total[better]
        return best

    return _recentred(study, placement, np.flatnonzero(is_held | (own < others)), move)
