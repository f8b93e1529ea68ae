"""What is checked of an argument: its kind, the order of its rows, and the values in every block."""

import os
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats
from .._errors import InputError, option

LARGEST = 1e150
"""Beyond this magnitude a squared distance can overflow."""
_RUN = 512  # BLAS starts no threads for a dot product of this length.
_NOUNS = {"sample_weight": "weight", "load": "load"}
_ARRAY_ADVICE = (
    "This Dask array comes from a dataframe that was shuffled, by a merge, sort or the like, so its rows "
    "come in another order each time it is computed, and labels would not line up with them. Pass the "
    "dataframe itself, or use df = df.persist() first."
)


def is_a(value: Any, module: str, *classes: str) -> bool:
    """`isinstance`, with no import: an object of a class can exist only if its module is loaded."""
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(value, tuple(getattr(loaded, name, ()) for name in classes))


def is_dask_array(value: Any) -> bool:
    return is_a(value, "dask.array", "Array")


def is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


class BadValueError(InputError):
    """A coordinate, weight or load that cannot be used, with its place."""

    def __init__(self, message: str, row: int = 0, column: int = 0, *, parameter: str = "X") -> None:
        super().__init__(message, parameter=parameter)
        self.row, self.column = row, column


def require_real(dtype: Any, parameter: str, column: object = None) -> None:
    """Refuse text, dates, complex numbers and records, in an argument or in one column of it."""
    if getattr(dtype, "kind", "O") in "biuf":
        return
    name = option(parameter) if column is None else f"the column {column!r} of {option(parameter)}"
    if getattr(dtype, "kind", None) == "c":  # scikit-learn's checks look for these words.
        raise InputError(f"Complex data not supported: {name} has type {dtype}.", parameter=parameter)
    raise InputError(f"Expected real numbers, but {name} has type {dtype}.", parameter=parameter)


def check_points(
    points: Floats, start: int, columns: Sequence[str] | None = None, unbounded: bool = False
) -> None:
    """Raise for the first NaN, infinite or huge coordinate. `start` is the number of the first row.

    `unbounded` values are distances, and may be as large as they like.
    """
    if _are_all_small(points):
        return
    if points.min() >= -LARGEST and (unbounded or points.max() <= LARGEST):
        return
    points = np.minimum(points, 0) if unbounded else points
    row, column = (int(index) for index in np.argwhere(~(np.abs(points) <= LARGEST))[0])
    name = repr(columns[column]) if columns else column
    raise BadValueError(
        f"The points contain {_describe(points[row, column])} in row {start + row}, column {name} "
        "(rows count from 0).",
        start + row,
        column,
    )


def _are_all_small(values: Floats) -> bool:
    """A sufficient test by the sum of squares, which takes half the time of the least and the greatest."""
    runs, rest = np.split(values.ravel(), [values.size - values.size % _RUN])
    runs = runs.reshape(-1, _RUN)
    with np.errstate(all="ignore"):
        return bool(np.vecdot(runs, runs).sum() + rest @ rest < 0.5 * LARGEST**2)


def check_weights(weights: Floats, start: int, parameter: str = "sample_weight") -> None:
    """Raise for the first NaN, infinite, huge or negative weight, or load."""
    if weights.max() <= LARGEST and weights.min() >= 0:
        return
    row = int(np.argmin((weights >= 0) & (weights <= LARGEST)))
    value, noun = weights[row], _NOUNS[parameter]
    what = f"a negative {noun}, {value:g}," if -np.inf < value < 0 else _describe(value)
    raise BadValueError(
        f"The {noun}s contain {what} in row {start + row} (rows count from 0).",
        start + row,
        parameter=parameter,
    )


def _describe(value: float) -> str:
    if np.isnan(value):
        return "NaN"
    if np.isinf(value):
        return "infinity"
    return f"{value:g}, which is too large (the limit is {LARGEST:g} in magnitude),"


@dataclass(frozen=True)
class Shuffled:
    """Says that the user's rows may come in another order when they are next computed.

    Dask merges, sorts and regroups a dataframe by a shuffle, which puts the rows of each new partition in the
    order in which they happen to arrive. Nothing can be paired with such rows by position.
    """

    advice: str
    """What to tell a user who asks for a value for each row."""
    map_rows: Callable[..., Any] | None = None
    """Makes results that stay with their rows, where there is a way."""


def shuffles_in(array: Any) -> set[Any]:
    """The keys of the shuffles that an array's rows go through. Those made of plain tasks keep an order."""
    if not is_dask_array(array):
        return set()
    layers = (layer for layer in array.dask.layers.values() if layer.is_materialized())
    return {key for layer in layers for key, task in layer.items() if _is_shuffle(key, task)}


def _is_shuffle(key: Any, task: Any) -> bool:
    through_disk = str(key[0] if isinstance(key, tuple) else key).startswith("zpartd-")
    between_workers = type(getattr(task, "spec", None)).__name__ == "DataFrameShuffleSpec"
    return through_disk or between_workers


def common_shuffle(arrays: dict[str, Any]) -> Shuffled | None:
    """Whether the rows of `X` are shuffled. Raises unless its weights and loads are shuffled with them."""
    shuffles = shuffles_in(arrays["X"])
    for parameter, array in arrays.items():
        if array.shape and parameter != "X" and shuffles_in(array) != shuffles:
            raise InputError(
                f"Cannot pair {option(parameter)} with the rows of {option('X')}: one of them comes from a "
                "Dask dataframe that was shuffled, by a merge, sort or the like, and has another order each "
                "time it is computed. Pass one dataframe and name its column, as in "
                f"{option(parameter, 'demand')}, or use df = df.persist() first.",
                parameter=parameter,
            )
    return Shuffled(_ARRAY_ADVICE) if shuffles else None
