"""`fit_groups`: one estimator for each value of a key."""

from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from .._errors import InputError, as_argument, spelling_by_default
from .._output.folder import Folder
from .._readers.frames import align_to_rows
from .estimator import WeberClustering
from .fitted_rows import RecordedPoints
from .group_tasks import GroupSearch
from .groups import Groups, scratch_folder, solve_groups
from .search import Seed
from .solve import provenance_of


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
    with (
        template._progress(),
        spelling_by_default(as_argument),
        ExitStack() as stack,
    ):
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
        search = GroupSearch(request.options, Seed.of(request.seed))
        solutions = solve_groups([problem], groups, search, template.checkpoint)
        models = {}
        each_group = groups.rows.of_groups(groups.with_demand).each_group()
        for (group, [solution]), points in zip(solutions.items(), each_group, strict=True):
            # The checkpoint is that of all the groups, and would refuse a later fit of this one model.
            model = WeberClustering(**estimator_arguments).set_params(checkpoint=None)
            rows = RecordedPoints(points).rows(solution.assignment)
            model._adopt(replace(solution, provenance=provenance_of(data)).after_passes(data.n_passes), rows)
            models[groups.keys[group]] = model
    return models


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
