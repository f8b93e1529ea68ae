"""A fitted estimator from a saved result."""

import os
from typing import Any

import numpy as np

from .._model.from_arguments import SITE_ARGUMENTS
from .._model.sites import Sites
from .._model.solution import Solution
from .._output.draft import open_result
from .._output.layouts import LABELS
from .._output.restore import restored
from .._solvers.paper.steps import PaperSolver
from .estimator import WeberClustering
from .save import Origin


def load(folder: str | os.PathLike[str], *, metric: Any = None) -> WeberClustering:
    """Read a fitted estimator from a folder that `save` or the `weber-dask` command wrote.

    Parameters
    ----------
    folder : str or path
        A folder or an fsspec URL. Of a sweep, give one of the folders `k=N`.
    metric : gauges.Gauge, optional
        If the fit used a gauge class of your own, an instance of it: files never hold code.

    Returns
    -------
    WeberClustering
        Fitted. If the folder has labels, `labels_` is a Dask array that reads them when computed.

    Examples
    --------
    >>> import tempfile
    >>> from weber_dask import WeberClustering, load
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     WeberClustering(1).fit([[0.0], [1.0], [5.0]]).save(folder)
    ...     round(load(folder).objective_, 6)
    5.0
    """
    origin = Origin(*open_result(folder))
    solution = restored(*origin, metric)
    model = WeberClustering(**_arguments(solution))
    model._adopt(solution, origin=origin)
    if LABELS in origin.record["files"] and origin.folder.exists(LABELS):
        from .._output.labels import lazy_labels

        model.labels_ = lazy_labels(origin.folder, solution.totals.n_points + solution.totals.n_skipped)
    return model


def _arguments(solution: Solution) -> dict[str, Any]:
    arguments = (
        solution.problem.to_json() | solution.problem.domain.arguments() | dict(solution.diagnostics.options)
    )
    if isinstance(solver := arguments.get("solver"), dict):
        arguments["solver"] = PaperSolver(**solver)
    if arguments.get("init") is not None:
        arguments["init"] = np.array(arguments["init"], dtype=float)
    for name in SITE_ARGUMENTS:
        if isinstance(sites := arguments.get(name), dict):
            arguments[name] = Sites(**sites)
    known = WeberClustering().get_params()
    return {name: arguments[name] for name in known if name in arguments} | {
        "metric": solution.problem.distance.metric
    }
