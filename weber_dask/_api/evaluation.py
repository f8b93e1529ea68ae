"""One pass, for users."""

from dataclasses import dataclass
from typing import Any

from .._arrays import Floats, Indices
from .._options import number
from .._summaries.statistics import Measure
from .._summaries.survey import Totals
from .demand import open_demand
from .settings import problem_of
from .sites import places


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What `evaluate` returns. Outliers count in `objective` and `envelope`, and in nothing else."""

    objective: float
    """The weighted sum of distances to the nearest centre."""
    envelope: float
    """The same sum with each distance replaced by its Moreau envelope."""
    gradient: Floats
    """Of the envelope, shape (k, d); a subgradient of the objective if `mu` is 0."""
    counts: Indices
    """For each centre, its rows of positive weight."""
    weights: Floats
    """For each centre, the weight that it serves."""
    costs: Floats
    """For each centre, its part of the objective."""


def evaluate(
    X: Any,
    centers: Any,
    *,
    metric: Any = "auto",
    mu: float = 0.0,
    sample_weight: Any = None,
    outlier_distance: float | None = None,
) -> Evaluation:
    """Measure a set of centres in one pass over the points: the pass that the solvers use.

    Parameters
    ----------
    X : array, dataframe, path or URL
        The points, in any form that `WeberClustering.fit` takes.
    centers : array of shape (k, d)
    metric : str or gauge
        As for `WeberClustering`.
    mu : float
        The smoothing of the envelope; in kilometres for ``"great_circle"``.
    sample_weight : one-dimensional array, optional
    outlier_distance : float, optional
        A point costs at most its weight times this distance.

    Returns
    -------
    Evaluation
        A frozen dataclass with `objective`, `envelope`, `gradient`, `counts`, `weights` and `costs`. For
        ``"great_circle"`` the gradient is for each kilometre moved (north, east). For ``"angular"`` it is
        for each radian, and at right angles to its centre.

    Examples
    --------
    >>> from weber_dask import evaluate
    >>> result = evaluate([[0, 0], [3, 4], [9, 9]], [[0, 0], [9, 8]])
    >>> result.objective, result.counts
    (6.0, array([2, 1]))
    """
    data = open_demand(X, metric, sample_weight=sample_weight, features=True)
    problem = problem_of(data, {"metric": metric, "outlier_distance": outlier_distance})._formulation
    assignment = problem.assignment(places("centers", centers, problem.metric, data.columns, data.crs))
    [statistics] = data.points.reduce([Measure(assignment, number("mu", mu))])
    Totals(data.points.n_rows, 0, statistics.total_weight).checked()
    return Evaluation(
        statistics.objective,
        statistics.envelope,
        problem.metric.components(assignment.centers, statistics.gradient).copy(),
        statistics.counts,
        statistics.weights.copy(),
        statistics.costs.copy(),
    )
