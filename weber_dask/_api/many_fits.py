"""Several estimators from one reading of the points: one for each k, or one for each group of rows."""

from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from .._blocks import complete
from .._errors import InputError
from .._model.solution import NoPlan, Solution
from .._options import whole
from .._output.folder import Folder
from .._output.publication import provenance_of
from .._progress import warn
from .._readers.frames import align_to_rows
from .estimator import WeberClustering
from .fitted_rows import LazyRows, RecordedPoints, Rows
from .groups import Groups, scratch_folder, solve_groups
from .solve import planning


def sweep(
    X: Any, ks: Iterable[int], *, sample_weight: Any = None, load: Any = None, **estimator_arguments: Any
) -> dict[int, WeberClustering]:
    """Fit each number of centres in `ks`, in about as many passes as one fit takes.

    Each k starts from its neighbours' answers, and the objective never rises with k.

    Parameters
    ----------
    X : array, dataframe, path or URL
        The points, in any form that `WeberClustering.fit` takes.
    ks : iterable of int
        The numbers of centres, fixed ones included.
    sample_weight, load : one-dimensional array or a column's name, optional
    **estimator_arguments
        Any arguments of `WeberClustering` but `n_clusters`, `penalty`, `max_clusters` and `init`.

    Returns
    -------
    dict
        From k, in rising order, to a fitted estimator whose `labels_` is a lazy Dask array. Its `n_passes_`
        is that of the whole sweep.

    Examples
    --------
    >>> from weber_dask import sweep
    >>> X = [[0], [1], [2], [10], [11], [12], [30], [31], [32]]
    >>> {k: round(model.objective_, 6) for k, model in sweep(X, range(1, 4), random_state=0).items()}
    {1: 92.0, 2: 32.0, 3: 6.0}
    """
    if isinstance(ks, str) or not np.iterable(ks):
        raise TypeError(f"ks must be whole numbers, such as range(1, 31), not {ks!r}.")
    wanted = sorted({whole("ks", k) for k in ks})
    if not wanted:
        raise InputError("ks is empty. Give at least one number of centres.", parameter="ks")
    for name in ("n_clusters", "penalty", "max_clusters", "init"):
        if estimator_arguments.pop(name, None) is not None:
            raise InputError(
                f"A sweep takes its numbers of centres from ks, so it cannot take {name}.", parameter=name
            )
    template = WeberClustering(**estimator_arguments)
    with template._fitting():
        problems, request = template._stated(X, sample_weight, load, wanted)
        request.check(*problems)
        points = problems[0]._data.points
        outcomes = complete(points, planning(problems, request, template.checkpoint))
    models = {}
    for k, found in zip(wanted, outcomes, strict=True):
        if isinstance(found, NoPlan):
            warn(f"There is no plan for k = {k}, so it is left out.")
        else:
            rows = LazyRows(points, found.assignment)
            models[k] = _fitted(estimator_arguments | {"n_clusters": k}, found, rows)
    return models


def fit_groups(
    X: Any, by: Any, *, sample_weight: Any = None, load: Any = None, **estimator_arguments: Any
) -> dict[Any, WeberClustering]:
    """Fit each group of rows, reading the points once for all of them.

    Parameters
    ----------
    X : array, dataframe, Dataset, path or URL
        The points, in any form that `WeberClustering.fit` takes.
    by : str or one-dimensional array
        The name of a column, which is then no coordinate, or a key for each row. At most 10,000 differ.
    sample_weight, load : one-dimensional array or a column's name, optional
    **estimator_arguments
        Any arguments of `WeberClustering` but `init` and `standardize`. Tables and frames of sites that have
        the column `by` are split by it.

    Returns
    -------
    dict
        From each key to a fitted estimator, whose `labels_` are those of the group's rows that were not
        skipped. Rows with an empty key are the group None. A group with no weight is left out.

    Examples
    --------
    >>> from weber_dask import fit_groups
    >>> models = fit_groups([[0], [1], [5], [40]], ["a", "a", "a", "b"], n_clusters=1)
    >>> {key: model.cluster_centers_.tolist() for key, model in models.items()}
    {'a': [[1.0]], 'b': [[40.0]]}
    """
    template, column = WeberClustering(**estimator_arguments), by if isinstance(by, str) else "group"
    with template._fitting(), ExitStack() as stack:
        [problem], request = template._stated(X, sample_weight, load, by=by if isinstance(by, str) else None)
        data = problem._data
        request.check_groups(problem)
        if not isinstance(by, str) and not data.paths and data.points.shuffled:
            raise InputError(
                "by cannot be lined up with a Dask dataframe that was shuffled. Use df = df.persist() first.",
                parameter="by",
            )
        keys = by if isinstance(by, str) else _pieces(align_to_rows(X, by, "by"))
        stack.callback(Folder(folder := scratch_folder(data)).remove, "")
        groups = Groups(data, keys, column, folder)
        solutions = solve_groups([problem], groups, request, template.checkpoint)
        models = {}
        each_group = groups.rows.of_groups(groups.with_demand).each_group()
        for (group, [solution]), points in zip(solutions.items(), each_group, strict=True):
            rows = RecordedPoints(points).rows(solution.assignment)
            solution = replace(solution, provenance=provenance_of(data)).after_passes(data.n_passes)
            models[groups.keys[group]] = _fitted(estimator_arguments, solution, rows)
    return models


def _fitted(arguments: dict[str, Any], solution: Solution, rows: Rows | LazyRows) -> WeberClustering:
    # The checkpoint is that of all the fits, and would refuse a later fit of this one model.
    model = WeberClustering(**arguments)
    model.checkpoint = None
    model._adopt(solution, rows)
    return model


def _pieces(keys: Any) -> Iterable[pa.Array]:
    """A Dask array or series is computed a part at a time."""
    for part in keys.to_delayed() if hasattr(keys, "to_delayed") else [keys]:
        values = part.compute() if part is not keys else part
        try:
            if hasattr(values, "__arrow_c_stream__") and not hasattr(values, "index"):
                yield from pa.chunked_array(values).chunks
            else:
                yield pa.array(
                    values if isinstance(values, list) or hasattr(values, "index") else np.asarray(values),
                    from_pandas=True,
                )
        except (pa.ArrowException, TypeError) as error:
            raise InputError(
                f"by must be a column's name, or one key of one type for each row: {error}", parameter="by"
            ) from None
