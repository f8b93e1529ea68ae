"""From what users pass as `metric` to a `Metric`, to JSON and to words."""

import re
from abc import ABC, abstractmethod
from typing import Any

from .._arrays import Floats
from .._errors import InputError, option
from .matrix import Matrix
from .metric import Metric
from .norms import Chebyshev, Euclidean, Manhattan, lp_metric, lp_name
from .sphere import Angular, GreatCircle

_METRICS: dict[str, type[Metric]] = {
    "l2": Euclidean,
    "euclidean": Euclidean,
    "l1": Manhattan,
    "manhattan": Manhattan,
    "cityblock": Manhattan,
    "linf": Chebyshev,
    "chebyshev": Chebyshev,
    "great_circle": GreatCircle,
    "precomputed": Matrix,
    "angular": Angular,
}
_LP = re.compile(r"l(-?[0-9]+(\.[0-9]+)?(e[+-]?[0-9]+)?)")


class MetricSource(ABC):
    """An object that users may pass as `metric`: a gauge, or roads."""

    @abstractmethod
    def _bind(self, n_columns: int, scale: Floats | None) -> Metric:
        """The metric for points with this many columns; a ValueError if the gauge does not fit them."""

    @abstractmethod
    def _describe(self, n_columns: int | None) -> Any:
        """A JSON object that tells this gauge from others."""

    @abstractmethod
    def _label(self) -> str:
        """A few words for people."""


def resolve_metric(metric: Any, n_columns: int, scale: Floats | None = None) -> Metric:
    """The metric that a name or a gauge stands for."""
    if isinstance(metric, MetricSource):
        return metric._bind(n_columns, scale)
    name = _canonical(metric)
    if name in _METRICS:
        return _METRICS[name](n_columns, scale)
    return lp_metric(float(name[1:]), n_columns, scale)


def describe_metric(metric: Any, n_columns: int | None = None) -> Any:
    """A JSON value for the metric. Given `n_columns`, a user's own gauge is told apart by its values."""
    return metric._describe(n_columns) if isinstance(metric, MetricSource) else _canonical(metric)


def metric_label(metric: Any) -> str:
    """The metric in one short line."""
    return metric._label() if isinstance(metric, MetricSource) else _canonical(metric)


def checked_exponent(p: float) -> float:
    """The p of an ℓp norm."""
    if not p >= 1:
        raise InputError(f"p must be at least 1, not {p:g}: below that the unit ball is not convex.")
    return p


def _canonical(metric: Any) -> str:
    if isinstance(metric, type) and issubclass(metric, MetricSource):
        raise TypeError(f"metric is the class {metric.__name__}. Pass an instance: {metric.__name__}(...).")
    if not isinstance(metric, str):
        raise TypeError(f"metric must be a name, Roads or a gauge from weber_dask.gauges, not {metric!r}.")
    if metric == "haversine":
        raise InputError(
            'metric="haversine" means radians in scikit-learn. '
            'Use metric="great_circle", which takes (latitude, longitude) in degrees and gives kilometres.'
        )
    if metric == "cosine":
        raise InputError(
            f"{option('metric', 'cosine')} would be 1 − cos, which is a squared distance. "
            f"Use {option('metric', 'angular')}, the angle in radians, which has the same nearest centres.",
            parameter="metric",
        )
    if metric in _METRICS:
        return _METRICS[metric].name
    if match := _LP.fullmatch(metric):
        return lp_name(checked_exponent(float(match[1])))
    raise InputError(
        f"Unknown metric {metric!r}. Use one of {', '.join(_METRICS)}, an ℓp norm such as l1.5, or a gauge."
    )
