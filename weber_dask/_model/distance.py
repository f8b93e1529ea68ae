"""How distance is to be measured, as the user asked for it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats
from .._errors import InputError, option
from .._metrics.discrete import DiscreteMetric
from .._metrics.matrix import Matrix
from .._metrics.metric import Metric
from .._metrics.names import describe_metric, metric_label, resolve_metric
from .._metrics.roads import RoadDistance
from .._metrics.sphere import GreatCircle
from .._units import conversion, split_unit


@dataclass(frozen=True, eq=False)
class Distance:
    metric: Any
    """A name or a gauge."""
    n_columns: int
    standardize: bool = False
    was_chosen: bool = False
    """Whether the user left the metric, and with it the choice among a frame's columns, to the library."""
    units: str | None = None
    """The unit of all distances, if it is not to be the metric's own."""
    detour: float = 1.0
    data_unit: str | None = None
    """The unit of planar coordinates, if the data says it."""

    def bound(self, scale: Floats | None = None) -> Metric:
        """The metric that kernels use. With `standardize`, `scale` comes from the first pass."""
        metric = resolve_metric(self.metric, self.n_columns, scale)
        unit = metric.unit_name or (None if self.standardize or _has_own_unit(metric) else self.data_unit)
        if (factor := self._detour(metric) * self._conversion(unit)) != 1:
            metric = self._times(metric, factor)
        metric.unit_name = self.units or unit
        return metric

    def _detour(self, metric: Metric) -> float:
        if self.detour != 1 and (self.standardize or _has_own_unit(metric)):
            other = option("standardize") if self.standardize else _title(metric)
            raise InputError(
                f"{option('detour')} lengthens straight lines, so it cannot go with {other}.",
                parameter="detour",
            )
        return self.detour

    def _conversion(self, unit: str | None) -> float:
        factor = 1.0 if self.units is None else conversion(unit, self.units)
        if factor is None:
            known = f"these are in {unit}" if unit else "the unit of these is not known"
            raise InputError(
                f"{option('units', self.units)} converts distances, but {known}.", parameter="units"
            )
        return factor

    def _times(self, metric: Metric, factor: float) -> Metric:
        if isinstance(metric, GreatCircle):
            return GreatCircle(self.n_columns, radius=metric.radius * factor)
        if isinstance(metric, Matrix | RoadDistance):
            return metric.times(factor)
        return resolve_metric(self.metric, self.n_columns, np.full(self.n_columns, 1 / factor))

    @property
    def description(self) -> Any:
        """A JSON value from which the metric can be restored, or at least recognised."""
        return describe_metric(self.metric, self.n_columns)

    @property
    def label(self) -> str:
        return metric_label(self.metric)

    def to_json(self) -> dict[str, Any]:
        given = {"units": self.units, "detour": None if self.detour == 1 else self.detour}
        return {"standardize": self.standardize} | {name: value for name, value in given.items() if value}


def in_own_unit(parameter: str, distance: Any, metric: Metric) -> Any:
    """A distance that carries a unit, such as "500mi", as a number in the metric's. Any other stays."""
    number, unit = split_unit(distance) if isinstance(distance, str) else (distance, "")
    if not unit:
        return distance
    if (factor := conversion(unit, metric.unit_name)) is None:
        known = f"distances are in {metric.unit_name}" if metric.unit_name else "the data's unit is not known"
        raise InputError(f"{option(parameter, distance)} has a unit, but {known}.", parameter=parameter)
    try:
        return float(number) * factor
    except ValueError:
        raise InputError(f"{option(parameter, distance)} is no distance.", parameter=parameter) from None


def _has_own_unit(metric: Metric) -> bool:
    """Whether a distance is something else than the length of a line on a map."""
    return metric.is_discrete or (metric.is_spherical and not isinstance(metric, GreatCircle))


def _title(metric: Metric) -> str:
    return metric.title if isinstance(metric, DiscreteMetric) else option("metric", metric.name)
