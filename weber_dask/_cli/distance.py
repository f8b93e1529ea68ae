"""Which metric a run uses."""

from typing import Any

from .._crs import is_geographic
from .._metrics.metric import Metric
from .._metrics.names import describe_metric, resolve_metric
from .._readers.dataset import Dataset
from .request import Request

GREAT_CIRCLE = "great_circle"


def asked_metric(request: Request) -> Any:
    """The name or gauge that the flags give. None leaves it to the columns."""
    if request.gauge is not None:
        from ..gauges._files import read_gauge

        return read_gauge(request.gauge)
    if request.metric is None:
        return None
    name = request.metric.replace("great-circle", GREAT_CIRCLE).replace("haversine", GREAT_CIRCLE)
    try:
        describe_metric(name)
    except ValueError:
        raise ValueError(
            f"--metric {request.metric!r} is not known. Use great_circle, l2, l1, linf, or l with a power "
            "of 1 or more, such as l1.5. For any other unit ball, use --gauge FILE."
        ) from None
    return name


def settle_metric(asked: Any, demand: Dataset, *, standardize: bool) -> tuple[Any, Metric]:
    """The name or gauge to use, and the metric that it stands for, before any standardisation."""
    metric = asked if asked is not None else GREAT_CIRCLE if is_geographic(demand.crs) else "l2"
    if metric == GREAT_CIRCLE and len(demand.columns) != 2:
        raise ValueError(
            f"Great-circle distance needs a latitude and a longitude, but the columns are "
            f"{', '.join(demand.columns)}. Name two with --columns, or give another --metric."
        )
    if metric == GREAT_CIRCLE and standardize:
        raise ValueError(
            "--standardize cannot go with great_circle, which measures kilometres between latitudes and "
            "longitudes. Leave it out, or give another --metric, such as l2."
        )
    return metric, resolve_metric(metric, len(demand.columns))
