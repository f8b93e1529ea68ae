"""The scikit-learn estimator."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted, check_random_state

from .._arrays import Floats
from .._blocks import complete
from .._display import showing_progress
from .._errors import InputError, as_argument, option, spelling_by_default
from .._model.count import K
from .._model.score import scored
from .._model.solution import Solution
from .._output.draft import drafting
from .._output.publication import Outputs, Publication, commit_solution
from .._output.summary import Record, record_of
from .._output.tables import CENTERS, center_table, flow_table
from .._progress import warn
from .._readers.dataset import Dataset
from .._readers.options import ReadOptions
from .._solvers.options import Options
from .._solvers.stream import Stream
from .._summaries.service import Service
from .._summaries.statistics import Measure
from .demand import Source, open_demand_like, warn_of_lost_amounts
from .fitted_rows import LazyRows, RecordedPoints, Rows, learn_batch, require_streamable
from .given_sites import applied
from .problem import Problem, Readings
from .search import Request, warn_of
from .settings import problem_of
from .sites import places
from .solve import planning

if TYPE_CHECKING:
    import pyarrow as pa

    from .._output.report.page import Report


class WeberClustering(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BaseEstimator):
    """Place centres so that the weighted sum of distances to the nearest centre is least.

    Distances are not squared, so this is k-median with free centres: the multi-source Weber problem. For
    siting, `Problem` and `solve` can state more.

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
    metric : str, gauge or Roads
        ``"l2"``, ``"l1"``, ``"linf"``, another ℓp norm such as ``"l1.5"``, a gauge from `weber_dask.gauges`,
        ``"angular"``: radians between vectors of any length, with unit vectors as centres,
        or ``"great_circle"``: kilometres between (latitude, longitude) pairs in degrees.
        The default is ``"great_circle"`` for data known to be latitude and longitude, and else ``"l2"``.
        With ``"precomputed"``, `X` has a row for each point and its distance to a site in each column, or
        infinity; sites are then given and returned as column numbers. `Roads` measure along a network.
    units : "km", "m", "mi" or "ft", optional
        The unit of every distance, given or returned, where the data's own unit is known.
    detour : float
        Multiplies straight-line distances.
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
    fixed_centers : array of shape (existing sites, d), table or Sites, optional
        They come first in `cluster_centers_` and count toward `n_clusters`. They never move or close, and
        pay no penalty.
    candidates : array of shape (allowed sites, d), table or Sites, optional
        New centres must be rows of this array.
    outlier_distance : float, optional
        A point costs at most its weight times this distance. One that lies farther gets the label −1.
    objective : "total", "coverage" or "worst"
        Minimise weight × distance, the weight that is not covered, or the greatest distance.
    radius : float, optional
        A point at most this far from its centre is covered.
    cover : float, optional
        The share of the weight that must lie within `radius`; with ``"auto"`` and no costs, k is the fewest
        that can. With ``"worst"``, the share whose greatest distance counts.
    closable_centers : array, table or Sites, optional
        Existing sites that stay where they are, or close. Those kept follow the fixed ones, count toward
        `n_clusters`, and pay their own cost but no penalty.
    max_new : int, optional
        The most new centres.
    region, avoid : path, GeoDataFrame, Shapely geometry or "land", optional
        New centres lie in `region` and outside `avoid`. A geometry is in x, y (longitude, latitude) order.
    capacity, min_load : float, optional
        The most and the least load of each open centre that states none of its own.
    split : bool
        Let centres share a point.
    rate : float
        Money for one unit of the objective, beside the penalty and the sites' costs.
    certify : bool or float
        Prove a lower bound. A number is the relative gap at which to stop.
    time_limit : float or str, optional
        Seconds, or a text such as ``"5m"``. The search stops then, with the best centres so far.
    checkpoint : path, optional
        A folder in which `fit` saves its state, and from which it continues.
    random_state : int, RandomState or Generator, optional
    verbose : bool
        Show progress on standard error.

    Attributes
    ----------
    cluster_centers_ : ndarray of shape (k, d)
    center_indices_ : ndarray of shape (k,)
        For each centre its row in `candidates`, or its column in a matrix, or −1.
    sites_ : pyarrow.Table
        The columns of centers.csv.
    n_clusters_ : int
    objective_ : float
        The cost of `cluster_centers_` over all the points: never smoothed, never estimated.
    penalized_objective_ : float
        `rate` × `objective_`, plus the penalties and the sites' costs.
    total_distance_, max_distance_ : float
        Weight × distance, and the greatest distance of a point of positive weight, whatever the objective.
    covered_ : float or None
        With a `radius`, the share of the weight within it.
    loads_, prices_ : ndarray of shape (k,)
        Each centre's load, and the money that one more unit of its capacity would save.
    flows_ : pyarrow.Table
        The `row`, `center` and `share` of each part of the points that `split` shares.
    lower_bound_, gap_ : float or None
        With `certify`, what no answer can beat, and 1 − `lower_bound_` / `penalized_objective_`. Where the
        fewest centres are sought, they are of k.
    labels_ : int32 array
        Each row's centre: the nearest, unless capacities forbid it. It is a lazy Dask array unless `X` was an
        array or a frame in memory.
    distances_ : float64 array
        Each row's distance from its centre; an outlier's from the nearest. It is lazy where `labels_` is.
    exemplars_ : int64 array of shape (k,)
        For each centre the number of the nearest of its rows, or −1 if it has none.
    scale_ : ndarray or None
        With `standardize`, what each column was divided by.
    criterion_ : str or None
        How k was chosen; None if it was given.
    n_passes_ : int
        How often `fit` read all the points.
    n_iter_ : int
    stop_reason_ : "converged", "max_iter" or "time_limit"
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
        metric: Any = "auto",
        standardize: bool = False,
        units: str | None = None,
        detour: float = 1.0,
        solver: Any = "auto",
        init: Any = None,
        n_init: int = 1,
        effort: float = 1.0,
        tol: float | None = None,
        max_iter: int | None = None,
        fixed_centers: Any = None,
        candidates: Any = None,
        outlier_distance: float | None = None,
        objective: str = "total",
        radius: float | None = None,
        cover: float | None = None,
        closable_centers: Any = None,
        max_new: int | None = None,
        region: Any = None,
        avoid: Any = None,
        capacity: float | None = None,
        min_load: float | None = None,
        split: bool = False,
        rate: float = 1.0,
        certify: bool | float = False,
        time_limit: float | str | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self.n_clusters = n_clusters
        self.penalty = penalty
        self.max_clusters = max_clusters
        self.metric = metric
        self.standardize = standardize
        self.units = units
        self.detour = detour
        self.solver = solver
        self.init = init
        self.n_init = n_init
        self.effort = effort
        self.tol = tol
        self.max_iter = max_iter
        self.fixed_centers = fixed_centers
        self.candidates = candidates
        self.outlier_distance = outlier_distance
        self.objective = objective
        self.radius = radius
        self.cover = cover
        self.closable_centers = closable_centers
        self.max_new = max_new
        self.region = region
        self.avoid = avoid
        self.capacity = capacity
        self.min_load = min_load
        self.split = split
        self.rate = rate
        self.certify = certify
        self.time_limit = time_limit
        self.checkpoint = checkpoint
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, load: Any = None) -> Self:
        """Place the centres, on the active Dask client if there is one, and else on local threads.

        Parameters
        ----------
        X : array, dataframe, Dataset, path or URL
            A NumPy, Dask or Zarr array, a dataframe, what `read` gave, or where to find a table, a Zarr array
            or a point store.
        y : ignored
        sample_weight : one-dimensional array, series, path or URL, or a column's name, optional
        load : like `sample_weight`, optional
            What each point uses of a capacity. By default that is its weight.
        """
        with self._fitting():
            [problem], request = self._stated(X, sample_weight, load)
            request.check(problem)
            data, points = problem._data, RecordedPoints(problem._data.points)
            before = data.n_passes
            [solution] = complete(points, planning([problem], request, self.checkpoint))
        assert isinstance(solution, Solution)  # A single problem that has no plan raises.
        rows = points.rows(solution.assignment)
        self._adopt(solution.after_passes(data.n_passes - before), rows)
        return self

    def partial_fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Learn from one more batch of rows, in bounded memory and in any order of batches.

        The centres then serve all the batches so far. `labels_`, `distances_`, `exemplars_` and the costs
        are those of this batch. After `fit` or `load`, each centre stands for the rows that it had.

        Examples
        --------
        >>> from weber_dask import WeberClustering
        >>> model = WeberClustering(2, random_state=0)
        >>> for batch in [[0], [1], [2]], [[10], [11], [12]]:
        ...     model = model.partial_fit(batch)
        >>> sorted(model.cluster_centers_.ravel().tolist())
        [1.0, 11.0]
        """
        fitted = self._current() if hasattr(self, "_solution") else None
        with self._fitting():
            if fitted is not None:
                X, sample_weight = self._opened(X, sample_weight), None
            [problem], request = self._stated(X, sample_weight, None)
            require_streamable(problem._formulation, request.options, self.checkpoint)
            request.check(problem)
            points = RecordedPoints(problem._data.points)
            stream, solution = learn_batch(vars(self).get("_stream"), fitted, problem, request, points)
            warn_of(solution, ConvergenceWarning)
        self._adopt(solution, points.rows(solution.assignment))
        self._stream: Stream | None = stream
        return self

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None, load: Any = None) -> Any:
        """Fit, and return `labels_`."""
        return self.fit(X, sample_weight=sample_weight, load=load).labels_

    def predict(self, X: Any) -> Any:
        """Each row's nearest centre, with ties to the lowest index; −1 for an outlier or a skipped row.

        With capacities, it is the centre with the least distance plus price.
        """
        return self._opened(X).points.map_rows(self._current().assignment.for_new_points().label, np.int32)

    def transform(self, X: Any) -> Any:
        """The distance from each row to every centre, whatever the outlier distance."""
        points, solution = self._opened(X).points, self._current()
        return points.map_rows(solution.assignment.distances, np.float64, solution.k)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Minus the objective of these points at the fitted centres."""
        points, solution = self._opened(X, sample_weight).points, self._current()
        assignment = solution.assignment.for_new_points()
        [statistics] = points.reduce([Measure(assignment)])
        scoring = scored(solution.problem.objective, assignment, statistics, solution.attractions)
        return -complete(points, scoring).objective

    def service_levels(
        self, X: Any, *, sample_weight: Any = None, load: Any = None, within: Sequence[float] = ()
    ) -> Service:
        """How far these points are from their centres, and the share of them `within` some distances."""
        solution, data = self._applied(X, sample_weight, load)
        [solution], _ = Publication(data, outputs=Outputs(within)).measured([solution])
        return solution.levels.figures()

    def report(
        self,
        X: Any,
        *,
        sample_weight: Any = None,
        load: Any = None,
        within: Sequence[float] = (),
        confidential: bool = False,
    ) -> "Report":
        """The command's report for these points. It shows in a notebook, and has `save(path)`.

        If `confidential`, it has the position and name of no single point.
        """
        solution, data = self._applied(X, sample_weight, load)
        return Publication(data, outputs=Outputs(within, confidential=confidential)).report([solution])

    def save(
        self,
        folder: str | os.PathLike[str],
        X: Any = None,
        *,
        sample_weight: Any = None,
        load: Any = None,
        within: Sequence[float] = (),
        assignments: str | None = None,
        export: Sequence[str] | str = (),
        confidential: bool = False,
        overwrite: bool = False,
    ) -> None:
        """Write the result, which `weber_dask.load` reads.

        With `X`, it has all that the command writes: labels, assignments, service levels and the report.
        `assignments` is their form, ``"csv"``, ``"parquet"``, ``"partitioned"`` or ``"none"``.
        `export` may add ``"xlsx"`` and ``"gpkg"``, and `confidential` is as in `report`. Without `X`, it
        has the summary and the centres.
        """
        if X is None and (len(within) or len(export) or assignments not in (None, "none")):
            raise InputError(
                "within, assignments and export describe the points, so save needs X too.", parameter="X"
            )
        if X is None:
            self._save_alone(folder, overwrite)
        else:
            solution, data = self._applied(X, sample_weight, load)
            outputs = Outputs(within, assignments, export, confidential)
            Publication(data, outputs).save(solution, folder, overwrite=overwrite)

    @property
    def labels_(self) -> Any:
        return self._of_rows("labels", "was loaded without labels")

    @labels_.setter
    def labels_(self, labels: Any) -> None:
        self._rows: Rows | LazyRows = Rows(labels)

    @property
    def distances_(self) -> Any:
        return self._of_rows("distances", "was loaded")

    @property
    def exemplars_(self) -> Any:
        return self._of_rows("exemplars", "was loaded, or its rows have no fixed order")

    @property
    def sites_(self) -> "pa.Table":
        return center_table(self._record())

    @property
    def flows_(self) -> "pa.Table":
        return flow_table(self._current().assignment)

    @property
    def _n_features_out(self) -> int:
        return self.n_clusters_

    def _of_rows(self, name: str, other_cause: str) -> Any:
        values = getattr(vars(self).get("_rows", Rows()), name)
        if values is None:
            raise AttributeError(f"There is no {name}_: the model is not fitted, or {other_cause}.")
        return values

    @contextlib.contextmanager
    def _fitting(self) -> Iterator[None]:
        progress = showing_progress(each_stage=True) if self.verbose else contextlib.nullcontext()
        with progress, spelling_by_default(as_argument):
            yield

    def _stated(
        self, X: Any, sample_weight: Any, load: Any, ks: Sequence[int] = (), by: str | None = None
    ) -> tuple[list[Problem], Request]:
        """The arguments as a problem, or as one for each of `ks`, and as the request to solve it."""
        K.checked(self.n_clusters)
        # A cluster's centre may lie in a lake, and a rate of 1 is no sign of money.
        own = {
            "region": "anywhere" if self.region is None else self.region,
            "rate": None if self.rate == 1 else self.rate,
        }
        settings = self.get_params(deep=False) | own
        options = Options.of(settings, tol=self.tol, max_iter=self.max_iter)
        seed = check_random_state(None) if self.random_state is None else self.random_state
        request = Request.of(
            {"random_state": seed}, options=options, is_for_a_report=False, shortfall=ConvergenceWarning
        ).started()
        source = Source(X, ReadOptions(by=by), sample_weight, load, features=True)
        with Readings().shared():
            steps = [{"n_clusters": k} for k in ks] or [{}]
            problems = [problem_of(source, settings | step) for step in steps]
        if self.init is not None:
            init = _starting_centers(self.init, problems[0])
            request = replace(request, options=replace(request.options, init=init))
        return problems, request

    def _record(self) -> Record:
        """It has each centre's greatest distance only if that takes no pass."""
        solution, rows = self._current(), self._rows
        record = record_of(solution)
        if solution.score.is_known and isinstance(rows, Rows) and rows.max_distances is not None:
            record["sites"]["max_distance"] = rows.max_distances
        return record

    def _save_alone(self, folder: Any, overwrite: bool) -> None:
        with drafting(folder, overwrite=overwrite) as draft:
            draft.require_room([CENTERS])
            if not self._current().score.is_known:
                warn(
                    "cluster_centers_ was edited, so the result is saved without costs and counts. Give X to "
                    "measure them."
                )
            commit_solution(draft, self._record())

    def _adopt(self, solution: Solution, rows: Rows | LazyRows | None = None) -> None:
        """Set the fitted attributes. They are copies, so that the solution stays as it was found."""
        self._solution, self._rows, self._stream = solution, rows or Rows(), None
        problem, diagnostics = solution.problem, solution.diagnostics
        self.cluster_centers_, self.n_clusters_ = solution.centers.copy(), solution.k
        self.center_indices_ = solution.center_indices
        self.n_features_in_ = problem.distance.n_columns
        self.objective_, self.penalized_objective_ = solution.score.objective, solution.penalized_objective
        score = solution.score
        self.total_distance_ = score.total_distance
        self.max_distance_ = score.max_distance
        self.covered_ = score.covered
        self.loads_, self.prices_ = score.loads.copy(), problem.rate * solution.assignment.prices
        self.lower_bound_, self.gap_ = solution.lower_bound, solution.gap
        self.scale_ = None if problem.scale is None else problem.scale.copy()
        self.criterion_, self.stop_reason_ = problem.criterion, diagnostics.stop_reason
        self.n_passes_, self.n_iter_ = diagnostics.n_passes, diagnostics.n_iter
        self.history_ = [dict(step) for step in diagnostics.history]
        self.__dict__.pop("feature_names_in_", None)
        if solution.provenance.columns:
            self.feature_names_in_ = np.array(solution.provenance.columns, dtype=object)

    def _current(self) -> Solution:
        """The solution with `cluster_centers_` as they now stand, whatever `set_params` did since the fit."""
        check_is_fitted(self)
        solution, centers = self._solution, np.array(self.cluster_centers_, dtype=np.float64)
        return solution if np.array_equal(centers, solution.centers) else solution.moved_to(centers)

    def _opened(self, X: Any, sample_weight: Any = None, load: Any = None) -> Dataset:
        """With the fit's columns of weights and loads, where `X` has them and no others are given."""
        if self._current().problem.lane_costs is not None:
            raise InputError(
                "This plan goes by lane costs, which other points lack. Give theirs to `weber-dask assign "
                "--lane-costs`, or to a Problem whose `keeping` takes this plan.",
                parameter="X",
            )
        return open_demand_like(
            X, None, self._current(), sample_weight=sample_weight, load=load, features=True
        )

    def _applied(self, X: Any, sample_weight: Any, load: Any) -> tuple[Solution, Dataset]:
        """These points, and the solution as it holds for them."""
        solution, data = self._current(), self._opened(X, sample_weight, load)
        warn_of_lost_amounts(solution, data)
        return applied(solution, data), data


def _starting_centers(init: Any, problem: Problem) -> Floats:
    if isinstance(init, str) and init in ("random", "k-means++"):
        raise InputError(
            f"init takes the starting centres, one to a row, not {init!r}. Leave it out to seed them.",
            parameter="init",
        )
    stated = problem._formulation
    centers = places("init", init, stated.metric, problem._data)
    has = f"init has {len(centers)} rows" + f", beside {stated.n_fixed} fixed_centers" * bool(stated.n_fixed)
    if stated.n_new not in (None, len(centers)):
        raise InputError(
            f"{has}, but {option('n_clusters', stated.count.n_clusters)}. It must have one row for each new "
            "centre.",
            parameter="init",
        )
    if stated.most_new is not None and len(centers) > stated.most_new:
        most = stated.n_fixed + stated.most_new
        raise InputError(f"{has}, which is more than {option('max_clusters', most)}.", parameter="init")
    return centers
