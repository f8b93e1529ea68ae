"""What the names of columns say: which metric suits them, and whether they come in the right order."""

import warnings
from collections.abc import Sequence
from typing import Any

from .._crs import is_geographic
from .._errors import InputError, option
from .._metrics.metric import Metric
from .._model.solution import Provenance, made_up_names
from .._progress import note
from .._readers.dataset import Dataset
from .._readers.inference.vocabulary import axis_of, geographic_pairs, planar_pairs
from .._readers.roads.network import Roads
from .._readers.table_dataset import TableDataset
from .matrices import metric_of_table, table_of


def is_auto(metric: Any) -> bool:
    return isinstance(metric, str) and metric == "auto"


def takes_degrees(metric: Any) -> bool:
    return (
        metric.is_geographic
        if isinstance(metric, Roads)
        else isinstance(metric, str) and metric == "great_circle"
    )


def takes_distances(metric: Any) -> bool:
    return isinstance(metric, str) and metric == "precomputed"


def chosen_metric(metric: Any, data: Dataset) -> Any:
    """The name or gauge to use: for "auto", the one that the data's file or reference system asks for."""
    if (table := table_of(data)) is not None:
        return metric_of_table(metric, table)
    if not is_auto(metric):
        return metric
    if data.metric is not None:
        return data.metric
    return "great_circle" if is_geographic(data.crs) else "l2"


def require_same_order(columns: Sequence[str] | None, known: Sequence[str] | None, whose: str) -> None:
    expected = [] if known is None else list(known)
    if columns and any(name in expected and name != expected[place] for place, name in enumerate(columns)):
        raise InputError(
            f"Columns go by position, and the feature names are in another order: {whose} {expected}, "
            f"but these are {list(columns)}.",
            parameter="X",
        )


def require_latitude_first(columns: Sequence[str] | None, metric: Metric) -> None:
    if not columns or not is_geographic(metric.crs):
        return
    if [pair.first for pair in planar_pairs(columns)] == [columns[0]]:
        warnings.warn(
            f"{metric.name} takes {columns[0]!r} for the latitude and {columns[1]!r} for the longitude, but "
            f"x is usually the longitude. If it is here, swap them: select {list(columns)[::-1]}.",
            stacklevel=5,
        )
    if [axis_of(name) for name in columns] == ["lon", "lat"]:
        raise InputError(
            f"The columns {list(columns)} are named (longitude, latitude), but {metric.name} takes "
            f"(latitude, longitude). Swap them: select {list(columns)[::-1]}.",
            parameter="X",
        )


def column_order(data: Dataset, theirs: Sequence[str], saved: Provenance, folder: str) -> list[int]:
    """For each column of the input, the column of a saved result that means the same."""
    ours = data.columns or made_up_names(data.n_columns)
    both = f"{folder} has the columns {', '.join(theirs)}, and the input has {', '.join(ours)}."
    if len(ours) != len(theirs):
        raise InputError(
            f"{both} Name the {len(theirs)} that correspond with {option('columns')}.", parameter="columns"
        )
    folded = [[name.strip().casefold() for name in names] for names in (ours, theirs)]
    if len(set(folded[0])) == len(ours) and set(folded[0]) == set(folded[1]):
        return [folded[1].index(name) for name in folded[0]]
    on_earth, was_on_earth = is_geographic(data.crs), is_geographic(saved.crs)
    guessed = isinstance(data, TableDataset) and data.options.columns is None
    our_axes, their_axes = _north_east(ours, on_earth), _north_east(theirs, was_on_earth)
    if our_axes and their_axes and (guessed or on_earth):
        order = [their_axes[our_axes.index(index)] for index in range(2)]
        if not (was_on_earth and on_earth):
            note(f"{both} {theirs[order[0]]} was taken for {ours[0]}, and the other for {ours[1]}.")
        return order
    # Latitude is put first, so a bare array of the same table may well have had the other order.
    if on_earth or (saved.columns and guessed):
        advice = "" if on_earth else f"; {option('columns')} gives another"
        warnings.warn(f"{both} They are matched in this order{advice}.", stacklevel=2)
    return list(range(len(ours)))


def _north_east(columns: Sequence[str], on_earth: bool) -> list[int] | None:
    """Of two columns, which runs north and which east, if that is known."""
    if len(columns) != 2:
        return None
    if on_earth:
        return [0, 1]
    named = [(pair.first, pair.second) for pair in geographic_pairs(columns)]
    named += [(pair.second, pair.first) for pair in planar_pairs(columns)]
    return [columns.index(name) for name in named[0]] if named else None
