"""Testing a user's gauge."""

from numbers import Integral

from .._errors import InputError
from .._metrics.probing import check_pair, probe
from ._gauge import Gauge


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
