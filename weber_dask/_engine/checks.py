"""The test that every block passes before a kernel sees it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import Floats
from .._errors import InputError, option

LARGEST = 1e150
"""Beyond this magnitude a squared distance can overflow."""


_NOUNS = {"sample_weight": "weight", "load": "load"}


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
    if _passes_in_one_sweep(points):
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


def _passes_in_one_sweep(rows: Floats) -> bool:
    """A sufficient test, which is quicker for many columns: no row's length is near the limit."""
    if rows.shape[1] < 100 or rows.dtype != np.float64:
        return False
    with np.errstate(all="ignore"):
        return bool(np.vecdot(rows, rows).max() < 0.5 * LARGEST**2)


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
