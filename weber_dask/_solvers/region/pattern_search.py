"""Moving centres within a region by pattern search, which needs no gradient and so follows any border."""

import numpy as np

from ..._arrays import Floats, Indices, Labels
from ..._model.formulation import Formulation
from ..._summaries.groups import sort_by_label
from ..sampling.sample import Sample
from .offers import close_offers, cluster_widths

_FINEST, _FINEST_ON_A_SAMPLE = 1e-5, 3e-3
"""Radii are shares of a cluster's width. A sample misplaces a centre by more than the second."""
_WIDEST, _SHRINK, _GROW, _MOST_ROUNDS = 0.2, 0.4, 1.6, 80


def slid(
    problem: Formulation, sample: Sample, centers: Floats, movable: Indices, labels: Labels | None = None
) -> Floats:
    """The centres after rounds in which each movable one goes to the best place close by for its points.

    Points go to their nearest centres between rounds, unless their `labels` are given. No round makes the
    answer on the sample worse.
    """
    metric, centers = problem.metric, centers.copy()
    points, widths = metric.embed(sample.points), cluster_widths(problem, sample, centers[movable], centers)
    radii, finest = np.full(len(movable), _WIDEST), _FINEST if sample.complete else _FINEST_ON_A_SAMPLE
    for turn in range(_MOST_ROUNDS):
        if not len(live := np.flatnonzero(radii > finest)):
            break
        nearest, distances = metric.assign(points, metric.embed(centers))
        order, bounds = sort_by_label((nearest if labels is None else labels) + 1, len(centers) + 1)
        offers = close_offers(problem, sample, centers[movable[live]], (radii * widths)[live], turn)
        reach = _reach(problem, distances, sample.weights)
        enough = _covers_enough(problem, distances, sample.weights)
        for place, own in zip(live, offers, strict=True):
            rows = order[bounds[movable[place] + 1] : bounds[movable[place] + 2]]
            table = metric.table(points[rows], metric.embed(own))
            best = _best(problem, table, sample.weights[rows], reach, enough=enough)
            centers[movable[place]] = own[best]
            radii[place] = min(radii[place] * _GROW, _WIDEST) if best else radii[place] * _SHRINK
    return centers


def _reach(problem: Formulation, distances: Floats, weights: Floats) -> float:
    """The distance within which a move must keep as much weight as there is now."""
    objective = problem.objective
    if objective.name == "worst" and objective.cover is not None:
        return float(np.quantile(distances, objective.cover, weights=weights, method="inverted_cdf"))
    return objective.radius if objective.has_goal and objective.radius is not None else np.inf


def _covers_enough(problem: Formulation, distances: Floats, weights: Floats) -> bool:
    """Whether a required share holds, so that to cover more is worth no distance."""
    objective = problem.objective
    if objective.name != "total" or objective.radius is None:
        return False
    return bool(weights[distances > objective.radius].sum() <= objective.allowance(weights.sum()))


def _best(problem: Formulation, table: Floats, weights: Floats, reach: float, *, enough: bool) -> int:
    """The best column of a table of distances from points to places. Ties go to the first."""
    objective = problem.objective
    totals = np.einsum("i,ij->j", weights, np.minimum(table, objective.outlier_distance or np.inf))
    totals[0] *= 1 - 1e-12
    if objective.name == "worst" and objective.cover is None:
        return int(np.lexsort((totals, table.max(axis=0, initial=0)))[0])
    beyond = np.einsum("i,ij->j", weights, table > reach)
    return int(np.lexsort((totals, np.maximum(beyond, beyond[0]) if enough else beyond))[0])
