"""How distance is to be measured, as the user asked for it."""

from dataclasses import dataclass
from typing import Any

from .._arrays import Floats
from .._metrics.metric import Metric
from .._metrics.names import describe_metric, metric_label, resolve_metric


@dataclass(frozen=True, eq=False)
class Distance:
    metric: Any
    """A name or a gauge."""
    n_columns: int
    standardize: bool = False
    was_chosen: bool = False
    """Whether the user left the metric, and with it the choice among a frame's columns, to the library."""

    def bound(self, scale: Floats | None = None) -> Metric:
        """The metric that kernels use. With `standardize`, `scale` comes from the first pass."""
        return resolve_metric(self.metric, self.n_columns, scale)

    @property
    def description(self) -> Any:
        """A JSON value from which the metric can be restored, or at least recognised."""
        return describe_metric(self.metric, self.n_columns)

    @property
    def label(self) -> str:
        return metric_label(self.metric)

    def to_json(self) -> dict[str, Any]:
        return {"standardize": self.standardize}
