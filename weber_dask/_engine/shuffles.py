"""Rows with no fixed order.

Dask merges, sorts and regroups a dataframe by a shuffle, which puts the rows of each new partition in the
order in which they happen to arrive. Nothing can be paired with such rows by position.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .._errors import InputError, option
from .kinds import is_dask_array

_ARRAY_ADVICE = (
    "This Dask array comes from a dataframe that was shuffled, by a merge, sort or the like, so its rows "
    "come in another order each time it is computed, and labels would not line up with them. Pass the "
    "dataframe itself, or use df = df.persist() first."
)


@dataclass(frozen=True)
class Shuffled:
    """Says that the user's rows may come in another order when they are next computed."""

    advice: str
    """What to tell a user who asks for a value for each row."""
    map_rows: Callable[..., Any] | None = None
    """Makes results that stay with their rows, where there is a way."""


def shuffles_in(array: Any) -> set[Any]:
    """The keys of the shuffles that an array's rows go through. Those made of plain tasks keep an order."""
    if not is_dask_array(array):
        return set()
    layers = (layer for layer in array.dask.layers.values() if layer.is_materialized())
    return {key for layer in layers for key, task in layer.items() if _is_shuffle(key, task)}


def _is_shuffle(key: Any, task: Any) -> bool:
    through_disk = str(key[0] if isinstance(key, tuple) else key).startswith("zpartd-")
    between_workers = type(getattr(task, "spec", None)).__name__ == "DataFrameShuffleSpec"
    return through_disk or between_workers


def common_shuffle(arrays: dict[str, Any]) -> Shuffled | None:
    """Whether the rows of `X` are shuffled. Raises unless its weights and loads are shuffled with them."""
    shuffles = shuffles_in(arrays["X"])
    for parameter, array in arrays.items():
        if array.shape and parameter != "X" and shuffles_in(array) != shuffles:
            raise InputError(
                f"Cannot pair {option(parameter)} with the rows of {option('X')}: one of them comes from a "
                "Dask dataframe that was shuffled, by a merge, sort or the like, and has another order each "
                "time it is computed. Pass one dataframe and name its column, as in "
                f"{option(parameter, 'demand')}, or use df = df.persist() first.",
                parameter=parameter,
            )
    return Shuffled(_ARRAY_ADVICE) if shuffles else None
