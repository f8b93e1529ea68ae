"""The test that every block passes before a kernel sees it."""

from collections.abc import Sequence

import numpy as np

from .._arrays import Floats
from .._errors import InputError

LARGEST = 1e150
"""Beyond this magnitude a squared distance can overflow."""


class BadValueError(InputError):
    """A coordinate or weight that cannot be used, with its place."""

    def __init__(self, message: str, row: int = 0, column: int = 0) -> None:
        super().__init__(message)
        self.row, self.column = row, column


def check_points(points: Floats, start: int, columns: Sequence[str] | None = None) -> None:
    """Raise for the first NaN, infinite or huge coordinate. `start` is the number of the first row."""
    if points.max() <= LARGEST and points.min() >= -LARGEST:
        return
    row, column = (int(index) for index in np.argwhere(~(np.abs(points) <= LARGEST))[0])
    name = repr(columns[column]) if columns else column
    raise BadValueError(
        f"The points contain {_describe(points[row, column])} in row {start + row}, column {name} "
        "(rows count from 0).",
        start + row,
        column,
    )


def check_weights(weights: Floats, start: int) -> None:
    """Raise for the first NaN, infinite, huge or negative weight."""
    if weights.max() <= LARGEST and weights.min() >= 0:
        return
    row = int(np.argmin((weights >= 0) & (weights <= LARGEST)))
    value = weights[row]
    what = f"a negative weight, {value:g}," if -np.inf < value < 0 else _describe(value)
    raise BadValueError(f"The weights contain {what} in row {start + row} (rows count from 0).", start + row)


def _describe(value: float) -> str:
    if np.isnan(value):
        return "NaN"
    if np.isinf(value):
        return "infinity"
    return f"{value:g}, which is too large (the limit is {LARGEST:g} in magnitude),"
