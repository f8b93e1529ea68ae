"""Ellipsoids as unit balls."""

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats
from .._errors import InputError
from .._metrics.elliptic import Elliptic
from .._metrics.metric import Metric
from ._compiled import NEAREST_BOUNDARY, CompiledGauge, numbers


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
