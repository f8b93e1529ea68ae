"""The base class of all gauges, and the test of a user's own."""

from abc import abstractmethod
from numbers import Integral
from typing import Any

import numpy as np

from .._arrays import Floats
from .._errors import InputError
from .._metrics.metric import Metric
from .._metrics.names import MetricSource
from .._metrics.probing import check_pair, probe, values_of
from .._metrics.user import UserMetric


class Gauge(MetricSource):
    """A distance defined by two NumPy methods. Subclass it to use a unit ball F of your own.

    F must be convex and bounded, with the origin strictly inside. It need not be symmetric: the gauge is
    applied to centre minus point. The methods may be called from several threads at once, and the
    instance is pickled to reach the workers of a cluster. `check_gauge` tests that the two agree.

    Examples
    --------
    A street grid on which a step north or south costs three times as much:

    >>> import numpy as np
    >>> from weber_dask.gauges import Gauge, check_gauge
    >>> class Streets(Gauge):
    ...     prices = np.array([1.0, 3.0])
    ...
    ...     def value(self, z):
    ...         return np.abs(z) @ self.prices
    ...
    ...     def project_polar(self, u):
    ...         return np.clip(u, -self.prices, self.prices)
    >>> check_gauge(Streets(), 2)
    """

    @abstractmethod
    def value(self, z: Floats) -> Floats:
        """The gauge of each row: the least t ≥ 0 for which it lies in tF.

        Parameters
        ----------
        z : ndarray of shape (n, d)
            Centres minus points.

        Returns
        -------
        ndarray of shape (n,)
        """

    @abstractmethod
    def project_polar(self, u: Floats) -> Floats:
        """The nearest point to each row, by Euclidean distance, of F° = {v : ⟨v, x⟩ ≤ 1 for all x in F}.

        Parameters
        ----------
        u : ndarray of shape (n, d)

        Returns
        -------
        ndarray of shape (n, d)
        """

    def _bind(self, n_columns: int, scale: Floats | None) -> Metric:
        return UserMetric(self, probe(self, n_columns), scale)

    def _describe(self, n_columns: int | None) -> dict[str, Any]:
        description: dict[str, Any] = {"type": "custom", "class": type(self).__name__}
        if n_columns is not None:
            # Square roots are exact to the last bit everywhere, so every machine asks about the same rows.
            rows = np.sqrt(np.arange(2.0, 2 + 8 * n_columns) * 1009).reshape(8, n_columns) % 1 - 0.5
            values = values_of(self, np.vstack([rows, -rows]))
            description |= {"n_columns": n_columns, "values": [float(f"{value:.8g}") for value in values]}
        return description

    def _label(self) -> str:
        return f"custom gauge {type(self).__name__}"


def check_gauge(gauge: Gauge, d: int) -> None:
    """Test that `value` is a gauge and that `project_polar` belongs to it.

    The tests use a few thousand vectors of many lengths, always the same ones, and allow a relative error
    of 10⁻⁶. They are: shapes and finite results; a unit ball that is bounded and has the origin inside;
    positive homogeneity; the triangle inequality; rows that do not affect each other; and the conditions
    under which a point is the projection onto the polar set.

    Parameters
    ----------
    gauge : Gauge
    d : int
        The number of columns of the points that it is for.

    Raises
    ------
    ValueError
        Naming the first test that fails, and a vector at which it does.

    Examples
    --------
    >>> from weber_dask.gauges import Lp, check_gauge
    >>> check_gauge(Lp(1.5), 2)
    """
    if not isinstance(gauge, Gauge):
        raise TypeError(f"gauge must be an instance of a subclass of Gauge, not {gauge!r}.")
    if isinstance(d, bool) or not isinstance(d, Integral):
        raise TypeError(f"d must be a whole number, not {d!r}.")
    if d < 1:
        raise InputError(f"d must be at least 1, not {d}.")
    try:
        check_pair(gauge, probe(gauge, int(d)), tolerance=1e-6, n=4096)
    except ValueError:
        raise
    except Exception as error:
        raise InputError(
            f"{type(gauge).__name__} failed on vectors of dimension {d}: {type(error).__name__}: {error}"
        ) from error
