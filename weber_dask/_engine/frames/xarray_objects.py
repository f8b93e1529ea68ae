"""xarray's two-dimensional arrays, and its datasets of variables along one dimension."""

from typing import Any

import numpy as np

from ..._errors import InputError, option
from ..checks import require_real
from ..kinds import is_a
from .unpacked import Unpacked, named_columns, text_names


def recognizes(X: Any) -> bool:
    return is_a(X, "xarray", "Dataset") or (is_a(X, "xarray", "DataArray") and X.ndim == 2)


def unpack(X: Any, amounts: dict[str, Any]) -> Unpacked:
    return _unpack_dataset(X, amounts) if is_a(X, "xarray", "Dataset") else _unpack_array(X, amounts)


def _unpack_array(array: Any, amounts: dict[str, Any]) -> Unpacked:
    """The labels of the second dimension name the columns. A coordinate along the first can be named too."""
    along, across = array.dims
    values = array.data
    names = text_names(array[across].values.tolist()) or ()
    beside = {name: each.data for name, each in array.coords.items() if each.dims == (along,)}
    named = named_columns(amounts, [*names, *beside])
    columns = {
        parameter: values[:, names.index(name)] if name in names else beside[name]
        for parameter, name in named.items()
    }
    kept = [i for i, name in enumerate(names) if name not in named.values()]
    coordinates = values if len(kept) == len(names) else values[:, kept]
    return Unpacked(coordinates, amounts | columns, tuple(names[i] for i in kept) or None)


def _unpack_dataset(dataset: Any, amounts: dict[str, Any]) -> Unpacked:
    """The columns are the data variables, and the coordinates that are numbers, but for the index."""
    if len(dataset.sizes) != 1:
        raise InputError(
            f"The variables of {option('X')} must lie along one dimension, not {list(dataset.sizes)}. "
            "Flatten a grid with Dataset.stack, or select the one array of points.",
            parameter="X",
        )
    variables = {name: each for name, each in dataset.variables.items() if each.ndim == 1}
    named = named_columns(amounts, list(variables))
    kept = {
        name: each.data
        for name, each in variables.items()
        if name not in (*named.values(), *dataset.sizes)
        and (name in dataset.data_vars or each.dtype.kind in "iuf")
    }
    for name, values in kept.items():
        require_real(values.dtype, "X", name)
    # NumPy hands the stacking over to Dask if any of the variables is lazy.
    coordinates = np.stack(list(kept.values()), axis=1) if kept else np.empty((*dataset.sizes.values(), 0))
    columns = {parameter: variables[name].data for parameter, name in named.items()}
    return Unpacked(coordinates, amounts | columns, text_names(kept))
