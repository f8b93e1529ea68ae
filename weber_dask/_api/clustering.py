"""The scikit-learn estimator."""

import contextlib
import copy
import os
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._display import showing_progress
from .._engine.inputs import as_points
from .._engine.points import Points
from .._metrics.names import resolve_metric
from .._solvers.outcome import Outcome
from .._summaries.assignment import Assignment
from .._summaries.statistics import Measure
from .advice import warn_about
from .arguments import outlier_cap, require_latitude_first, require_same_order
from .fitting import solve
from .settings import checked_settings


@dataclass(frozen=True)
class _LazyLabels:
    """Labels whose Dask array is built on first use, because importing `dask.array` takes a second."""

    points: Points
    assignment: Assignment


class WeberClustering(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BaseEstimator):
    """Place centres so that the weighted sum of distances to the nearest centre is least.

    Distances are not squared, so this is k-median with free centres: the multi-source Weber problem.

    Parameters
    ----------
    n_clusters : int or "auto"
        With ``"auto"`` and a `penalty`, minimise objective + penalty × k. With ``"auto"`` alone, find the
        natural number of clusters.
    penalty : float, optional
        What one new centre costs, in the objective's units.
    max_clusters : int, optional
        With ``"auto"``, the most centres allowed. By default there is no cap with a penalty, and 200
        without. The paper's solver starts from this many, or from 20.
    metric : str or gauge
        ``"l2"``, ``"l1"``, ``"linf"``, another ℓp norm such as ``"l1.5"``, a gauge from `weber_dask.gauges`,
        or ``"great_circle"``: kilometres between (latitude, longitude) pairs in degrees.
    standardize : bool
        Measure distances in standard deviations of each column. Coordinates keep their own units.
    solver : "auto", "paper" or PaperSolver
    init : array of shape (new centres, d), optional
        Where the first start begins.
    n_init : int
        Independent starts, of which the best is kept. Raising `effort` usually gains more.
    effort : float
        Scales the default solver's global search, in work and not in seconds. 0 is local descent only.
    tol : float, optional
        The default solver stops when an iteration lowers the objective by less than this share of it.
        The paper's solver stops when ‖gradient‖ ≤ tol × (‖centres‖ + 1).
    max_iter : int, optional
        The most iterations over all the points: 1,000 by default, and 10,000 for the paper's solver.
    fixed_centers : array of shape (existing sites, d), optional
        They come first in `cluster_centers_` and count toward `n_clusters`. They never move or close, and
        pay no penalty.
    candidates : array of shape (allowed sites, d), optional
        New centres must be rows of this array.
    outlier_distance : float, optional
        A point costs at most its weight times this distance. One that lies farther gets the label −1.
    checkpoint : path, optional
        A folder in which `fit` saves its state, and from which it continues.
    random_state : int, RandomState or Generator, optional
    verbose : bool
        Show progress on standard error.

    Attributes
    ----------
    cluster_centers_ : ndarray of shape (k, d)
    n_clusters_ : int
    objective_ : float
        The cost of `cluster_centers_` over all the points: never smoothed, never estimated.
    penalized_objective_ : float
        `objective_` plus the penalty for each new centre.
    labels_ : int32 array
        Each row's nearest centre. It is a lazy Dask array unless `X` was NumPy or pandas.
    scale_ : ndarray or None
        With `standardize`, what each column was divided by.
    criterion_ : str or None
        How k was chosen; None if it was given.
    n_passes_ : int
        How often `fit` read all the points.
    n_iter_ : int
    stop_reason_ : "converged" or "max_iter"
    history_ : list of dict
        The ``objective``, ``n_clusters`` and ``mu`` after each iteration over all the points.

    Examples
    --------
    >>> from weber_dask import WeberClustering
    >>> X = [[0], [1], [2], [10], [11], [12], [30], [31], [32]]
    >>> model = WeberClustering(3, random_state=0).fit(X)
    >>> sorted(model.cluster_centers_.ravel().tolist()), model.objective_
    ([1.0, 11.0, 31.0], 6.0)
    """

    def __init__(
        self,
        n_clusters: int | str = "auto",
        *,
        penalty: float | None = None,
        max_clusters: int | None = None,
        metric: Any = "l2",
        standardize: bool = False,
        solver: Any = "auto",
        init: Any = None,
        n_init: int = 1,
        effort: float = 1.0,
        tol: float | None = None,
        max_iter: int | None = None,
        fixed_centers: Any = None,
        candidates: Any = None,
        outlier_distance: float | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self.n_clusters = n_clusters
        self.penalty = penalty
        self.max_clusters = max_clusters
        self.metric = metric
        self.standardize = standardize
        self.solver = solver
        self.init = init
        self.n_init = n_init
        self.effort = effort
        self.tol = tol
        self.max_iter = max_iter
        self.fixed_centers = fixed_centers
        self.candidates = candidates
        self.outlier_distance = outlier_distance
        self.checkpoint = checkpoint
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Place the centres, on the active Dask client if there is one, and else on local threads.

        Parameters
        ----------
        X : array, dataframe, path or URL
            A NumPy, Dask or Zarr array, a pandas or Dask dataframe, or where to find a Zarr array or a
            point store.
        y : ignored
        sample_weight : one-dimensional array, series, path or URL, optional
        """
        with self._progress():
            n_passes = X.n_passes if isinstance(X, Points) else 0
            points = self._points(X, sample_weight)
            settings = checked_settings(self.get_params(deep=False), points.n_columns, points.columns)
            [outcome] = solve(points, [settings], self.random_state, self.checkpoint)
            self._adopt(outcome, points)
            if not points.lazy:
                self.labels_ = points.map_rows(self._network().label, np.int32)
        self.n_passes_ = points.n_passes - n_passes
        self._outcome = replace(outcome, n_passes=self.n_passes_)
        warn_about(outcome, settings)
        return self

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> Any:
        """Fit, and return `labels_`."""
        return self.fit(X, sample_weight=sample_weight).labels_

    def predict(self, X: Any) -> Any:
        """Each row's nearest centre, with ties to the lowest index; −1 for an outlier or a skipped row."""
        return self._like_fitted(X).map_rows(self._network().label, np.int32)

    def transform(self, X: Any) -> Any:
        """The distance from each row to every centre, whatever the outlier distance."""
        return self._like_fitted(X).map_rows(self._network().distances, np.float64, self.n_clusters_)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Minus the objective of these points at the fitted centres."""
        [statistics] = self._like_fitted(X, sample_weight).reduce([Measure(self._network())])
        return -float(statistics.objective)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the result, without labels, as JSON and CSV that `weber_dask.load` reads."""
        from .saving import save

        check_is_fitted(self)
        save(self, folder, overwrite=overwrite)

    @property
    def labels_(self) -> Any:
        labels = vars(self).get("_labels")
        if labels is None:
            raise AttributeError(
                "There is no labels_: the model is not fitted, or was loaded without labels."
            )
        if isinstance(labels, _LazyLabels):
            labels = self._labels = labels.points.map_rows(labels.assignment.label, np.int32)
        return labels

    @labels_.setter
    def labels_(self, labels: Any) -> None:
        self._labels = labels

    @property
    def _n_features_out(self) -> int:
        return self.n_clusters_

    def _progress(self) -> contextlib.AbstractContextManager[None]:
        return showing_progress(each_stage=True) if self.verbose else contextlib.nullcontext()

    def _points(self, X: Any, sample_weight: Any) -> Points:
        points = as_points(X, sample_weight)
        require_latitude_first(points.columns, resolve_metric(self.metric, points.n_columns))
        return points

    def _like_fitted(self, X: Any, sample_weight: Any = None) -> Points:
        """The points, if they have the columns that the model was fitted on."""
        check_is_fitted(self)
        points = as_points(X, sample_weight)
        if points.n_columns != self.n_features_in_:
            raise ValueError(
                f"X has {points.n_columns} features, but WeberClustering is expecting "
                f"{self.n_features_in_} features as input."
            )
        require_latitude_first(points.columns, self._network().metric)
        require_same_order(
            points.columns, getattr(self, "feature_names_in_", None), "the model was fitted on"
        )
        return points

    def _adopt(self, outcome: Outcome, points: Points | None = None) -> None:
        """Set the fitted attributes. Those that come from the points are left out if there are none."""
        self._outcome = outcome
        self.cluster_centers_ = outcome.centers.copy()
        self.n_clusters_, self.n_features_in_ = outcome.centers.shape
        self.objective_, self.penalized_objective_ = outcome.objective, outcome.penalized_objective
        self.scale_, self.criterion_ = outcome.scale, outcome.criterion
        self.n_passes_, self.n_iter_ = outcome.n_passes, outcome.n_iter
        self.stop_reason_, self.history_ = outcome.stop_reason, outcome.history
        self._measure = self.metric, outlier_cap(self.outlier_distance)
        self._labels = None
        self.__dict__.pop("feature_names_in_", None)
        if points is not None:
            if points.columns:
                self.feature_names_in_ = np.array(points.columns, dtype=object)
            lazy = copy.copy(points)
            lazy.lazy = True
            self._labels = _LazyLabels(lazy, self._network())

    def _network(self) -> Assignment:
        """The centres under the metric that they were fitted with, whatever `set_params` did since."""
        metric, cap = self._measure
        centers = np.array(self.cluster_centers_, dtype=np.float64)
        return Assignment(resolve_metric(metric, self.n_features_in_, self.scale_), centers, cap)
