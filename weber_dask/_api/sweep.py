"""Fits for many values of k that share their passes."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._blocks import complete
from .._errors import InputError, as_argument, spelling_by_default
from .._model.solution import NoPlan
from .._options import whole
from .._progress import warn
from .estimator import WeberClustering
from .fitted_rows import LazyRows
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
    with template._progress(), spelling_by_default(as_argument):
        problems, request = template._stated(X, sample_weight, load, wanted)
        request.check(*problems)
        points = problems[0]._data.points
        outcomes = complete(points, planning(problems, request, template.checkpoint))
    models = {}
    for k, found in zip(wanted, outcomes, strict=True):
        if isinstance(found, NoPlan):
            warn(f"There is no plan for k = {k}, so it is left out.")
            continue
        # The checkpoint is the sweep's, and would refuse a later fit of this one model.
        models[k] = WeberClustering(k, **estimator_arguments).set_params(checkpoint=None)
        models[k]._adopt(found, LazyRows(points, found.assignment))
    return models
