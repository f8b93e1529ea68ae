"""The compiled gauges, which are immutable values whose methods run the kernels: ℓp norms and ellipsoids."""

from abc import abstractmethod
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats
from .._errors import InputError
from .._metrics.elliptic import Elliptic
from .._metrics.metric import Metric, slopes
from .._metrics.names import checked_exponent
from .._metrics.norms import lp_metric, lp_name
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


class Lp(CompiledGauge):
    """The norm (Σ |zⱼ|ᵖ)^(1/p), in any number of dimensions.

    Parameters
    ----------
    p : float
        At least 1, and infinity is allowed. Between 1 and 2 it lies between travel on a street grid and
        travel in a straight line.

    Examples
    --------
    >>> from weber_dask.gauges import Lp
    >>> Lp(3).value([[3, 4, 5]]).round(6)
    array([6.])
    """

    _type, _fields = "lp", ("p",)
    p: float

    def __init__(self, p: float) -> None:
        if isinstance(p, bool) or not isinstance(p, Real):
            raise TypeError(f"p must be a number, not {p!r}.")
        vars(self).update(p=checked_exponent(float(p)))

    def _metric(self, n_columns: int, scale: Floats | None) -> Metric:
        return lp_metric(self.p, n_columns, scale)

    def _label(self) -> str:
        return lp_name(self.p)


class Ellipsoid(CompiledGauge):
    """The gauge whose unit ball is the set of x with (x − c)ᵀ M (x − c) ≤ 1.

    Parameters
    ----------
    matrix : array-like of shape (d, d)
        M, symmetric and positive definite. The inverse of a covariance gives Mahalanobis distance.
    center : array-like of shape (d,), optional
        c, by default the origin. A trip from a point to a centre is cheaper in the direction of c, as if
        carried by a wind. The origin must stay inside: cᵀMc < 1.

    Examples
    --------
    At speed 1 in a current of 0.5 to the east, the time to go 3 east, and 3 west:

    >>> from weber_dask.gauges import Ellipsoid
    >>> Ellipsoid([[1, 0], [0, 1]], center=[0.5, 0]).value([[3, 0], [-3, 0]]).round(6)
    array([2., 6.])
    """

    _type, _fields = "ellipsoid", ("matrix", "center")
    matrix: Floats
    center: Floats

    def __init__(self, matrix: ArrayLike, center: ArrayLike | None = None) -> None:
        matrix = numbers(matrix, "matrix")
        if matrix.ndim != 2 or not 0 < len(matrix) == matrix.shape[1]:
            raise InputError(f"matrix must be square, of shape (d, d), not {matrix.shape}.")
        center = numbers(np.zeros(len(matrix)) if center is None else center, "center")
        if center.shape != (len(matrix),):
            raise InputError(
                f"center must have shape ({len(matrix)},), the dimension of matrix, not {center.shape}."
            )
        if np.isinf(center).any():
            raise InputError("There is an infinity in center.")
        root = _cholesky(matrix)
        shift = root @ center
        size = float(np.linalg.norm(shift))
        if not size < 1 - 2 * NEAREST_BOUNDARY:
            place = "outside it" if size > 1 + 2 * NEAREST_BOUNDARY else "on its boundary"
            raise InputError(
                f"The origin must lie strictly inside the ellipsoid, but it is {place}: "
                f"center @ matrix @ center is {size * size:.6g}, and must be below 1."
            )
        # With M = RᵀR and s = Rc, solving ‖Rz − ρs‖ = ρ gives ρ = ‖SRz‖ − ⟨s, SRz⟩, where S scales by
        # 1/(1 − ‖s‖²) along s and by the root of that across it. QR makes SR triangular again.
        across = 1 / np.sqrt((1 - size) * (1 + size))
        stretch = across * (np.eye(len(matrix)) + np.outer(shift, shift) * across**2 / (1 + across))
        turn, self._factor = np.linalg.qr(stretch @ root)
        self._lean = -shift @ turn
        vars(self).update(matrix=matrix, center=center)

    def _metric(self, n_columns: int, scale: Floats | None) -> Metric:
        self._require_dimension(len(self.matrix), n_columns)
        return Elliptic(self._factor, self._lean, scale)

    def _label(self) -> str:
        return "off-centre ellipsoid" if self.center.any() else "ellipsoid"


def _cholesky(matrix: Floats) -> Floats:
    """The upper triangular R with RᵀR = M. The tests are made at unit diagonal, so units do not matter."""
    if np.isinf(matrix).any():
        raise InputError("There is an infinity in matrix, so the ellipsoid is flat.")
    unbounded = "matrix must be positive definite, but it {}, so the ellipsoid is unbounded."
    if (np.diag(matrix) <= 0).any():
        raise InputError(unbounded.format(f"has {np.diag(matrix).min():g} on its diagonal"))
    units = np.sqrt(np.diag(matrix))
    balanced = matrix / units / units[:, None]
    # The computed inverse of a covariance is symmetric only to rounding, which may be single precision.
    if np.abs(balanced - balanced.T).max() > 1e-5:
        i, j = np.unravel_index(np.abs(balanced - balanced.T).argmax(), matrix.shape)
        raise InputError(
            f"matrix must be symmetric, but entry [{i}, {j}] is {matrix[i, j]:g} "
            f"and entry [{j}, {i}] is {matrix[j, i]:g}."
        )
    balanced = (balanced + balanced.T) / 2
    least, greatest = np.linalg.eigvalsh(balanced)[[0, -1]]
    if least <= 1e-14 * greatest:
        singular = least > -1e-14 * greatest
        raise InputError(unbounded.format("is singular" if singular else "has a negative eigenvalue"))
    root: Floats = np.linalg.cholesky(balanced).T * units
    return root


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
