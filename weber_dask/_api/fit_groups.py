"""`fit_groups`: one estimator for each value of a key."""

import tempfile
import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from .._engine.frames.pandas_frames import warn_of_another_order
from .._errors import InputError
from .._readers.dataset import Dataset
from .._readers.input import Input, is_table_path
from .._readers.opening import open_dataset
from .._readers.options import ReadOptions
from .columns import headings_of, takes_degrees, warn_of_flat_degrees, without_columns
from .estimator import WeberClustering
from .groups import GroupedRequest, Groups, solve_groups
from .inputs import open_for_fit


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
    with template._progress(), tempfile.TemporaryDirectory(prefix="weber-dask-") as folder:
        data, keys = _opened(X, by, sample_weight, load, template.metric)
        request = GroupedRequest.stated(template._settings(), data, column)
        warn_of_flat_degrees(data, template.metric)
        groups = Groups(data, keys, column, Path(folder))
        solutions, cautions = solve_groups(request, groups, template.random_state, template.checkpoint)
        models = {}
        for group, [solution] in solutions.items():
            # The checkpoint is that of all the groups, and would refuse a later fit of this one model.
            model = models[groups.keys[group]] = WeberClustering(**estimator_arguments).set_params(
                checkpoint=None
            )
            labels = groups.rows.points(group).map_rows(solution.assignment.label, np.int32)
            model._adopt(solution.after_passes(data.n_passes), labels)
    for text in cautions:
        warnings.warn(text, stacklevel=2)
    return models


def _opened(X: Any, by: Any, sample_weight: Any, load: Any, metric: Any) -> tuple[Input, Iterable[pa.Array]]:
    """The points, and their keys in pieces."""
    if isinstance(by, str) and (isinstance(X, Dataset) or is_table_path(X)):
        inputs, options = (
            (X.inputs, X.options)
            if isinstance(X, Dataset)
            else ([str(X)], ReadOptions(degrees=takes_degrees(metric)))
        )
        named = {
            name: value
            for name, value in (("weight", sample_weight), ("load", load))
            if isinstance(value, str)
        }
        dataset = open_dataset(inputs, replace(options, by=by, **named))  # type: ignore[arg-type]
        return open_for_fit(dataset, sample_weight, load, metric, False), dataset.cells_of(by)
    if isinstance(by, str):
        if by not in headings_of(X):
            raise InputError(f"by names the column {by!r}, which X does not have.", parameter="by")
        X, by = without_columns(X, [by]), X[by]
    warn_of_another_order(X, by, "by")
    data = open_for_fit(X, sample_weight, load, metric, False)
    if data.dataset is None and data.points.shuffled:
        raise InputError(
            "by cannot be lined up with a Dask dataframe that was shuffled. Use df = df.persist() first.",
            parameter="by",
        )
    return data, _pieces(by)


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
