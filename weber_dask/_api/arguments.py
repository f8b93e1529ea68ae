"""Checks on single arguments, whose errors name the argument."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._arrays import Floats
from .._engine.inputs import as_points
from .._metrics.metric import Metric
from .._readers.inference.vocabulary import axis_of


def whole(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}.")
    return int(value)


def number(name: str, value: Any, *, positive: bool = False, finite: bool = True) -> float:
    """A number that is not negative."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    amount = float(value)
    if not (amount > 0 if positive else amount >= 0) or (finite and amount == math.inf):
        kind = "positive" if positive else "0 or more"
        raise ValueError(f"{name} must be {kind}{' and finite' * finite}, not {value}.")
    return amount


def outlier_cap(value: Any) -> float | None:
    cap = math.inf if value is None else number("outlier_distance", value, positive=True, finite=False)
    return None if cap == math.inf else cap


def sites(
    name: str, value: Any, metric: Metric, columns: Sequence[str] | None, *, may_be_empty: bool = False
) -> Floats:
    """A private copy of an array of places, one to a row, that the metric can measure."""
    d = metric.n_columns
    if (
        may_be_empty
        and isinstance(value, Sequence | np.ndarray)
        and not isinstance(value, str)
        and not len(value)
    ):
        return np.empty((0, d))
    if isinstance(value, str) and name == "init" and value in ("random", "k-means++"):
        raise ValueError(
            f"init takes the starting centres, one to a row, not {value!r}. Leave it out to seed them."
        )
    try:
        points = as_points(value)
        if points.n_columns != d:
            raise ValueError(f"It has {points.n_columns} columns, but the points have {d}.")
        require_latitude_first(points.columns, metric)
        require_same_order(points.columns, columns, "the points have")
        places = np.concatenate([block.points for block in points.blocks()])
        metric.embed(places)
    except (ValueError, TypeError) as error:
        kind = ValueError if isinstance(error, ValueError) else TypeError
        raise kind(f"Cannot use {name}. {str(error).replace('X ', 'It ', 1)}") from None
    return places


def require_same_order(columns: Sequence[str] | None, known: Sequence[str] | None, whose: str) -> None:
    expected = [] if known is None else list(known)
    if columns and any(name in expected and name != expected[place] for place, name in enumerate(columns)):
        raise ValueError(
            f"Columns go by position, and the feature names are in another order: {whose} {expected}, "
            f"but these are {list(columns)}."
        )


def require_latitude_first(columns: Sequence[str] | None, metric: Metric) -> None:
    if columns and metric.geographic and [axis_of(name) for name in columns] == ["lon", "lat"]:
        raise ValueError(
            f"The columns {list(columns)} are named (longitude, latitude), but great_circle takes "
            f"(latitude, longitude). Swap them: select {list(columns)[::-1]}."
        )
