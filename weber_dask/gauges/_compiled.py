"""What the compiled gauges share: they are immutable values, and their methods run the kernels."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats
from .._errors import InputError
from .._metrics.metric import Metric
from .._metrics.slopes import slopes
from ._gauge import Gauge

NEAREST_BOUNDARY = 1e-8
"""How near the origin may lie to the boundary, as a share of the ball's width. Nearer, rounding decides."""


class CompiledGauge(Gauge):
    _type: ClassVar[str]
    """Its name in gauge files."""
    _fields: ClassVar[tuple[str, ...]]
    """The arguments of the constructor, which are also attributes."""

    @abstractmethod
    def _metric(self, n_columns: int, scale: Floats | None) -> Metric:
        """The compiled metric; a ValueError if the gauge has another dimension."""

    def value(self, z: ArrayLike) -> Floats:
        rows = _rows(z, "z")
        return self._metric(rows.shape[1], None).nearest(-rows, np.zeros((1, rows.shape[1])))[1]

    def project_polar(self, u: ArrayLike) -> Floats:
        rows = _rows(u, "u")
        return slopes(self._metric(rows.shape[1], None), rows, 1.0)

    @property
    def _is_compiled(self) -> bool:
        """False for a user's subclass that has replaced one of the two methods."""
        kind = type(self)
        return kind.value is CompiledGauge.value and kind.project_polar is CompiledGauge.project_polar

    def _bind(self, n_columns: int, scale: Floats | None) -> Metric:
        return self._metric(n_columns, scale) if self._is_compiled else super()._bind(n_columns, scale)

    def _describe(self, n_columns: int | None) -> dict[str, Any]:
        if not self._is_compiled:
            return super()._describe(n_columns)
        # JSON has no infinity.
        values = ("inf" if value == np.inf else value for value in self._arguments())
        return {"type": self._type, **dict(zip(self._fields, values, strict=True))}

    def _arguments(self) -> list[Any]:
        return [np.asarray(getattr(self, field)).tolist() for field in self._fields]

    def __eq__(self, other: object) -> bool:
        if not self._is_compiled:
            return self is other
        return type(other) is type(self) and self._arguments() == other._arguments()

    def __hash__(self) -> int:
        return hash((type(self), *(tuple(np.ravel(value).tolist()) for value in self._arguments())))

    def __repr__(self) -> str:
        shown = (f"{field}={_abridged(getattr(self, field))}" for field in self._fields)
        return f"{type(self).__name__}({', '.join(shown)})"

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._fields:
            raise AttributeError(f"A {type(self).__name__} cannot be changed. Make a new one.")
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)
        super().__delattr__(name)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Copied and unpickled arrays come back writable.
        for name, value in state.items():
            if name in self._fields and isinstance(value, np.ndarray):
                value.flags.writeable = False
        vars(self).update(state)

    def _require_dimension(self, own: int, n_columns: int) -> None:
        if own != n_columns:
            raise InputError(
                f"The {self._type} has dimension {own}, but the points have dimension {n_columns}."
            )


def numbers(given: ArrayLike, name: str) -> Floats:
    """A read-only copy as floats."""
    try:
        array = np.asarray(given)
    except ValueError:
        raise InputError(f"The rows of {name} must all have the same length.") from None
    if array.dtype.kind == "O" and all(hasattr(item, "__float__") for item in array.flat):
        array = array.astype(np.float64)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must hold real numbers only.")
    array = np.array(array, dtype=np.float64, order="C")
    if np.isnan(array).any():
        raise InputError(f"There is a NaN in {name}.")
    array.flags.writeable = False
    return array


def _rows(given: ArrayLike, name: str) -> Floats:
    rows = numbers(given, name)
    if rows.ndim != 2 or rows.shape[1] == 0:
        raise InputError(f"{name} must have shape (n, d), one vector to a row, not {rows.shape}.")
    if np.isinf(rows).any():
        raise InputError(f"There is an infinity in {name}.")
    return rows


def _abridged(value: Any) -> str:
    array = np.asarray(value)
    return repr(array.tolist()) if array.size <= 36 else f"<{' x '.join(map(str, array.shape))} array>"
