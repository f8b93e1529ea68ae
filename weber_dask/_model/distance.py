"""How distance is to be measured, as the user asked for it."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Annotated, Any, Self

import numpy as np

from .._arrays import Floats
from .._crs import unit_of
from .._errors import InputError, option
from .._metrics.discrete import DiscreteMetric
from .._metrics.matrix import Matrix
from .._metrics.metric import Metric
from .._metrics.names import describe_metric, metric_label, resolve_metric
from .._metrics.roads import RoadDistance
from .._metrics.sphere import GreatCircle
from .._options import (
    LENGTHS,
    POSITIVE,
    SWITCH,
    Declared,
    Kind,
    Option,
    Section,
    anything,
    choice,
    conversion,
    split_speed,
    split_unit,
)


def _speed(name: str, value: Any) -> str:
    if not (isinstance(value, str) and (speed := split_speed(value)) and speed[0] > 0):
        raise InputError(
            f"{option(name)} must be a positive speed with its unit, such as 5km/h, 30mph or 1.4m/s, "
            f"not {value!r}.",
            parameter=name,
        )
    return value


_METRIC = Option(
    "metric",
    Kind("NAME", anything, str.lower),
    Section.DISTANCE,
    "great_circle (km; the default for latitude and longitude), l2 (straight line; the default otherwise), "
    "l1 (street grid), linf, l with any power, such as l1.5, angular (radians between vectors, for "
    "embeddings), or precomputed (the input is a matrix).",
)
_STANDARDIZE = Option(
    "standardize", SWITCH, Section.DISTANCE, "Divide each column by its standard deviation before measuring."
)
_UNITS = Option("units", choice(*LENGTHS), Section.DISTANCE, "The unit of all distances, given and reported.")
_DETOUR = Option("detour", POSITIVE, Section.DISTANCE, "A factor on straight-line distances, such as 1.3.")
_SPEED = Option(
    "speed",
    Kind("SPEED", _speed),
    Section.DISTANCE,
    "Turn distances into minutes at this speed, such as 5km/h.",
)


@dataclass(frozen=True, eq=False, repr=False)
class Distance(Declared):
    """How distance is measured, as the `distance` of a `Problem` that needs more than a metric.

    Parameters
    ----------
    metric : str, gauge or Roads
        As `WeberClustering` takes it.
    standardize : bool
        Measure in standard deviations of each column.
    units : "km", "m", "mi" or "ft", optional
        The unit of every distance, given or returned, where the data's own unit is known.
    detour : float
        Multiplies straight-line distances.
    speed : str, optional
        Such as "5km/h" or "30mph". Every distance is then the minutes that it takes.

    Examples
    --------
    >>> from weber_dask import Distance
    >>> Distance(units="mi", detour=1.18)
    Distance(units='mi', detour=1.18)
    """

    metric: Annotated[Any, _METRIC] = "auto"
    _: KW_ONLY
    standardize: Annotated[bool, _STANDARDIZE] = False
    units: Annotated[str | None, _UNITS] = None
    detour: Annotated[float, _DETOUR] = 1.0
    speed: Annotated[str | None, _SPEED] = None
    n_columns: int = 0
    """Of the points. This and the fields below are set by `on`."""
    was_chosen: bool = False
    """Whether the user left the metric, and with it the choice among a frame's columns, to the library."""
    data_unit: str | None = None
    """The unit of planar coordinates, if the data says it."""

    def on(self, n_columns: int, crs: str | None = None) -> Self:
        """For points of this kind. It refuses what cannot go together."""
        distance = replace(self, n_columns=n_columns, data_unit=unit.name if (unit := unit_of(crs)) else None)
        distance.bound(np.ones(n_columns) if self.standardize else None)
        return distance

    def bound(self, scale: Floats | None = None) -> Metric:
        """The metric that kernels use. With `standardize`, `scale` comes from the first pass."""
        metric = resolve_metric(self.metric, self.n_columns, scale)
        unit = metric.unit_name or (None if self.standardize or _has_own_unit(metric) else self.data_unit)
        if (factor := self._detour(metric) * self._conversion(unit) * self._pace(unit)) != 1:
            metric = self._times(metric, factor)
        metric.unit_name = "min" if self.speed else self.units or unit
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
        factor = 1.0 if self.units is None or self.speed else conversion(unit, self.units)
        if factor is None:
            known = f"these are in {unit}" if unit else "the unit of these is not known"
            raise InputError(
                f"{option('units', self.units)} converts distances, but {known}.", parameter="units"
            )
        return factor

    def _pace(self, unit: str | None) -> float:
        """The minutes that one `unit` takes, or 1 if there is no speed."""
        if (speed := split_speed(self.speed or "")) is None:
            return 1.0
        factor = conversion(unit, speed[1])
        if self.units or self.standardize:
            cause = f"it cannot go with {option('units' if self.units else 'standardize')}"
        elif factor is None and unit:
            cause = f"it needs lengths, and these distances are in {unit}"
        elif factor is None:
            cause = f"it needs their unit, which is not known. For coordinates, {option('crs')} gives it"
        else:
            return factor / speed[0]
        raise InputError(
            f"{option('speed', self.speed)} turns distances into minutes, so {cause}.", parameter="speed"
        )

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
        return metric_label(self.metric) + (f" at {self.speed}" if self.speed else "")

    def to_json(self) -> dict[str, Any]:
        given = {name: value for name, value in self.settings().items() if name != "metric"}
        return {"standardize": False} | given


def in_metric_unit(parameter: str, distance: Any, metric: Metric) -> Any:
    """A distance that carries a unit, such as "500mi", as a number in the metric's. Any other stays."""
    number, unit = split_unit(distance) if isinstance(distance, str) else (distance, "")
    if not unit:
        return distance
    if (factor := conversion(unit, metric.unit_name)) is None:
        known = f"distances are in {metric.unit_name}" if metric.unit_name else "the data's unit is not known"
        message = f"{option(parameter, distance)} has a unit, but {known}."
        if conversion(unit, "min") and conversion(metric.unit_name, "km"):
            message += (
                f" For travel times, give {option('speed', '50km/h')} or the like, or {option('roads')}."
            )
        raise InputError(message, parameter=parameter)
    try:
        return float(number) * factor
    except ValueError:
        raise InputError(f"{option(parameter, distance)} is no distance.", parameter=parameter) from None


def _has_own_unit(metric: Metric) -> bool:
    """Whether a distance is something else than the length of a line on a map."""
    return metric.is_discrete or (metric.is_spherical and not isinstance(metric, GreatCircle))


def _title(metric: Metric) -> str:
    return metric.title if isinstance(metric, DiscreteMetric) else option("metric", metric.name)
