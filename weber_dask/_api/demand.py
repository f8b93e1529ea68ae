"""Opening the demand as a metric or a fitted model takes it, and what its columns say of the metric."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._crs import WGS84, distortion, is_geographic, is_projected, label_of
from .._engine.locations import Location
from .._errors import InputError, option
from .._metrics.matrix import Matrix
from .._metrics.matrix_table import SITE_ID, MatrixTable
from .._metrics.metric import Metric
from .._metrics.names import MetricSource, metric_label
from .._model.distance import Distance
from .._model.formulation import Formulation
from .._model.solution import Provenance, Solution
from .._progress import note, warn
from .._readers.dataset import Dataset
from .._readers.formats.raster import FROM_DENSITY, Raster
from .._readers.frames import as_frame, geometry_of, has_only_numbers, headings_of, is_frame
from .._readers.inference.systems import are_swapped, refuse_flat_degrees, refuse_radians
from .._readers.inference.vocabulary import (
    axis_of,
    geographic_pairs,
    names_coordinates,
    names_weight,
    planar_pairs,
    words,
)
from .._readers.opening import Like, open_dataset
from .._readers.options import ReadOptions
from .._readers.remarks import listed
from .._readers.roads.network import Roads, options_for_nodes
from .._readers.table_dataset import TableDataset

_MOST_DISTORTION = 0.01
_TRIED_ROWS = 200
"""Of each batch, besides its outermost points."""


class Source(NamedTuple):
    """Demand that a `Problem` is to open in another way than `read` would by default."""

    points: Any
    options: ReadOptions = ReadOptions()
    sample_weight: Any = None
    load: Any = None
    features: bool = False
    scale: Any = None
    """What `Dataset.scaled` takes."""

    def open(self, metric: Any, standardize: bool) -> Dataset:
        amounts = {"sample_weight": self.sample_weight, "load": self.load}
        return open_demand(self.points, metric, standardize, self.options, **amounts, features=self.features)


def read(
    inputs: Any,
    *,
    columns: Sequence[str] | str | None = None,
    weight: Any = None,
    load: Any = None,
    name: str | None = None,
    scratch: Location | None = None,
    **options: Any,
) -> Dataset:
    """Read demand as the command does.

    Parameters
    ----------
    inputs : path, URL, several of them, a frame, an array or a point store
        Files, folders or globs are joined in order. A frame of pandas, GeoPandas, polars, Arrow, Dask or
        xarray is read as the same table from a file would be.
    columns : sequence of str, optional
        The coordinates. By default latitude and longitude, else x, y and z, else the number columns.
    weight : a column's name, or a value for each row, optional
        The demand at each point.
    load : like `weight`, optional
        What each point uses of a capacity. By default that is its weight.
    name : str, optional
        The column that names the rows, for the report to show.
    scratch : path or URL, optional
        A vacant place to keep the points of a large table. A cluster's workers must see it. By default
        a temporary folder on this machine serves.
    **options
        The command's other input flags, such as `current`, `must`, `breakdown`, `crs` and `skip_bad`.
        `distances` takes a path or a frame.

    Returns
    -------
    Dataset

    Examples
    --------
    >>> import pathlib
    >>> from weber_dask import WeberClustering, read
    >>> _ = pathlib.Path("shops.csv").write_text("x;y;orders\\n0;0;1\\n3,5;0;9\\n")
    >>> WeberClustering(1).fit(read("shops.csv", weight="orders")).cluster_centers_
    array([[3.5, 0. ]])
    """
    given = ReadOptions.of({"columns": columns, "name": name}, **options)
    dataset = open_dataset(inputs, given, sample_weight=weight, load=load)
    dataset.scratch = scratch
    warn_of_rows(dataset)
    return dataset


def open_demand(
    source: Any,
    metric: Any,
    standardize: bool = False,
    options: ReadOptions | None = None,
    *,
    sample_weight: Any = None,
    load: Any = None,
    features: bool = False,
) -> Dataset:
    """Any demand, in the form and the reference system that the metric takes.

    `features` is for the estimator: a frame of nothing but numbers is then a matrix of features, and what the
    reader warns of is issued as Python's warnings.
    """
    source = as_frame(source)
    options = _options_for(metric, source, options or ReadOptions())
    plain = features and _are_features(source, metric, options)
    data = open_dataset(source, options, sample_weight=sample_weight, load=load, features=plain)
    if _is_named(metric, "auto") and isinstance(data, TableDataset) and data.metric is None:
        if features and is_frame(source):
            _refuse_features_beside_degrees(data)
        if data.crs is None and not standardize:
            refuse_flat_degrees(data.first, data.layout, is_chosen=data.options.columns is not None)
    if options.degrees and not isinstance(data, TableDataset) and data.n_columns == 2 and data.is_in_memory:
        refuse_radians(next(data.coordinates())[:1000], data.columns or (), option("X"))
    data = _on_plane_or_ground(data, metric, standardize, warn if features else note)
    if features and not isinstance(source, Dataset):
        warn_of_rows(data)
    return data.as_distances() if _is_named(metric, "precomputed") else data


def open_demand_like(
    source: Any,
    options: ReadOptions | None,
    solution: Solution,
    *,
    sample_weight: Any = None,
    load: Any = None,
    features: bool = False,
) -> Dataset:
    """The points, read as those of the solution were, by the same columns of weight and load."""
    source, known, metric = as_frame(source), solution.provenance, solution.problem.metric
    asked = solution.problem.distance.metric if metric.centers_are_points else "precomputed"
    options = replace(
        _options_for(asked, source, options or ReadOptions()), degrees=is_geographic(metric.crs)
    )
    inherited = _inherited_columns(known, options, sample_weight, load)
    options = replace(options, **{name: own for name, own in inherited.items() if own in headings_of(source)})
    plain = features and _are_features_like(source, solution, options)
    like = Like(known.columns, known.cell_order, known.input_crs)
    data = open_dataset(source, options, sample_weight=sample_weight, load=load, like=like, features=plain)
    if isinstance(data, TableDataset):
        own = {"weight": data.weight_column, "load": data.load_column}
        found = {
            name: column for name, column in inherited.items() if not own[name] and data.first.find(column)
        }
        if isinstance(data.first, Raster) and inherited.get("weight") == FROM_DENSITY:
            found["weight"] = FROM_DENSITY
        data = open_dataset(data, ReadOptions(**found))
    data = data.in_system(solution.crs) if metric.centers_are_points else data.as_distances()
    if features:
        _require_same_features(data, solution)
        if not isinstance(source, Dataset):
            warn_of_rows(data)
    return data


def _inherited_columns(known: Provenance, options: ReadOptions, weight: Any, load: Any) -> dict[str, Any]:
    """By option, the columns of weight and load that an earlier fit had, where none is given now."""
    columns = {"weight": known.weight_column, "load": known.load_column}
    given = {"weight": weight is not None or options.weight, "load": load is not None or options.load}
    return {
        name: own for name, own in columns.items() if not given[name] and own not in (None, *known.columns)
    }


def _require_same_features(data: Dataset, solution: Solution) -> None:
    metric = solution.problem.metric
    _require_same_sites(data, solution)
    if data.n_columns != metric.n_columns:
        raise InputError(
            f"X has {data.n_columns} features, but WeberClustering is expecting {metric.n_columns} features "
            f"as input.",
            parameter="X",
        )
    require_latitude_first(data.columns, metric)
    require_same_order(data.columns, solution.provenance.columns, "the model was fitted on")
    # A fit on a frame puts the latitude first, wherever the frame had it.
    columns = solution.provenance.columns
    is_in_doubt = columns and metric.crs == WGS84 and data.columns is None and data.is_in_memory
    if is_in_doubt and are_swapped(next(data.coordinates()), lambda: iter([solution.centers])):
        raise InputError(
            "These points lie far from the centres, and among them if their coordinates are swapped. Give "
            f"them as (latitude, longitude). If they are so already, give a frame with {list(columns)}.",
            parameter="X",
        )


def _require_same_sites(data: Dataset, solution: Solution) -> None:
    """A fitted model knows its sites by their columns, so a table must have them at the same places."""
    table, metric = table_of(data), solution.problem.metric
    if table is None or not isinstance(metric, Matrix):
        return
    ids = solution.site_names.get(SITE_ID, [""] * solution.k)
    pairs = zip(solution.center_indices.tolist(), ids, strict=True)
    alike = (len(table.site_ids), table.n_columns) == (metric.n_sites, metric.n_columns)
    if not (alike and all(text in ("", table.site_ids[column]) for column, text in pairs)):
        raise InputError(
            "This table of distances is not laid out as the one that the model was fitted on. "
            "`weber-dask assign` matches the sites by their ids.",
            parameter="X",
        )


def distance_for(data: Dataset, asked: Distance) -> Distance:
    """The distance as it applies to these points. For "auto", their file or reference system chooses."""
    metric, is_auto = asked.metric, _is_named(asked.metric, "auto")
    if (table := table_of(data)) is not None:
        if not (is_auto or _is_named(metric, Matrix.name) or isinstance(metric, MatrixTable)):
            raise InputError(
                f"The points come with their {option('distances')}, so they cannot go with "
                f"{option('metric', metric_label(metric))}. Give {option('metric', Matrix.name)}.",
                parameter="metric",
            )
        metric = table
    elif is_auto:
        metric = data.metric or ("great_circle" if is_geographic(data.crs) else "l2")
    distance = replace(asked, metric=metric, was_chosen=is_auto).on(data.n_columns, data.crs)
    require_latitude_first(data.columns, distance.bound())
    return distance


def table_of(data: Dataset) -> MatrixTable | None:
    """The layout of the input's distances, if they were read from a table."""
    return data.metric if isinstance(data.metric, MatrixTable) else None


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
        warn(
            f"{metric.name} takes {columns[0]!r} for the latitude and {columns[1]!r} for the longitude, but "
            f"x is usually the longitude. If it is here, swap them: select {list(columns)[::-1]}."
        )
    if [axis_of(name) for name in columns] == ["lon", "lat"]:
        raise InputError(
            f"The columns {list(columns)} are named (longitude, latitude), but {metric.name} takes "
            f"(latitude, longitude). Swap them: select {list(columns)[::-1]}.",
            parameter="X",
        )


def require_fixed_order(data: Dataset, problem: Formulation) -> None:
    """A plan that may pass over a point's nearest site knows some of its points by their row numbers."""
    if not problem.is_nearest and not data.paths and data.points.lazy and data.points.shuffled:
        raise InputError(
            f"A plan that may send a point past its nearest site, as under {option('capacity')}, needs rows "
            "in a fixed order. The points come from a Dask dataframe that was shuffled, by a merge, sort "
            "or the like. Use df = df.persist() first, or write it to Parquet.",
            parameter="X",
        )


def warn_of_rows(data: Dataset) -> None:
    """Read a table's rows, and pass on what the reader warns of."""
    for text in data.warnings if data.n_rows else ():
        warn(text)


def warn_of_lost_amounts(solution: Solution, data: Dataset) -> None:
    """A result's weights and loads carry over by their columns' names, and these points may lack them."""
    column, score = solution.provenance.weight_column, solution.score
    if solution.totals.weight != solution.totals.n_points and data.weight_column is None:
        warn(
            f"The plan was weighted{f' by {column!r}' if column else ''}, but these points have no such "
            "column, so every row counts 1. For weighted figures, give the weights."
        )
    had_loads = not np.allclose(score.loads, score.weights, equal_nan=True)
    if solution.problem.capacity and had_loads and not data.has_loads:
        warn(
            "The plan's limits were on loads, but here each point's weight counts against them. To count "
            f"loads, give {option('load')}."
        )


def _is_named(metric: Any, name: str) -> bool:
    return isinstance(metric, str) and metric == name


def _takes_degrees(metric: Any) -> bool:
    return metric.is_geographic if isinstance(metric, Roads) else _is_named(metric, "great_circle")


def _options_for(metric: Any, source: Any, options: ReadOptions) -> ReadOptions:
    options = replace(options, degrees=_takes_degrees(metric))
    if _is_named(metric, "precomputed") and options.distances is None:
        return replace(options, is_matrix=True)
    if isinstance(metric, Roads) and metric.takes_nodes:
        return options_for_nodes(metric, source, options)
    return options


def _is_numeric(frame: Any, options: ReadOptions) -> bool:
    """Whether a frame has nothing that only a table has: texts, a geometry, or a matrix's labelled rows."""
    is_labelled = (
        options.is_matrix and getattr(getattr(frame, "index", None), "inferred_type", "") == "string"
    )
    return has_only_numbers(frame, [options.by]) and geometry_of(frame) is None and not is_labelled


def _are_features(source: Any, metric: Any, options: ReadOptions) -> bool:
    """Whether every column of a frame is a coordinate, as in scikit-learn."""
    if not is_frame(source):
        return True
    names = list(map(str, headings_of(source)))
    is_table = _is_named(metric, "auto") and (_has_degrees(source, names) or any(map(_names_an_id, names)))
    return _is_numeric(source, options) and not is_table


def _are_features_like(source: Any, solution: Solution, options: ReadOptions) -> bool:
    if not is_frame(source):
        return True
    names, known = list(map(str, headings_of(source))), solution.provenance
    was_a_table = solution.problem.distance.was_chosen or known.input_crs is not None
    has_places = names_coordinates(names) and (known.crs is not None or len(names) > len(known.columns))
    has_ids = any(_names_an_id(name) and name not in known.columns for name in names)
    return _is_numeric(source, options) and not (was_a_table and (has_places or has_ids))


def _names_an_id(name: str) -> bool:
    return words(name)[-1:] == ("id",) or words(name)[:1] == ("unnamed",)


def _has_degrees(frame: Any, names: list[str]) -> bool:
    """Some languages have one word for length and longitude, so the values must agree with the headings."""
    if not geographic_pairs(names):
        return False
    try:
        return is_geographic(open_dataset(frame).crs)
    except InputError:
        return True


def _refuse_features_beside_degrees(data: TableDataset) -> None:
    """Further numbers beside a latitude and a longitude may be demand, or features to cluster by."""
    has_amounts = data.weight_column or data.load_column
    if has_amounts or not is_geographic(data.crs) or not _is_numeric(data.source, data.options):
        return
    used = {*data.layout.columns, *data.first.keys, data.options.by}
    if others := [name for name in data.first.names if name not in used and not data.first[name].is_id]:
        weight = next(filter(names_weight, others), others[0])
        raise InputError(
            f"The frame has {listed(others, 5)} beside its latitude and longitude. To place sites on the "
            f"Earth, give {option('sample_weight', weight)}, or select {list(data.map_columns)} alone. To "
            f"cluster by all the columns, give {option('metric', 'l2')}.",
            parameter="sample_weight",
        )


def _on_plane_or_ground(
    data: Dataset, metric: Any, standardize: bool, say: Callable[[str], object]
) -> Dataset:
    """The input as the metric takes it. "auto" leaves a plane that distorts distance for the ground."""
    crs = data.crs
    if crs is None or not is_projected(crs):
        return data
    if _takes_degrees(metric):
        return data.in_system(WGS84)
    is_meant = isinstance(metric, Roads) or (not isinstance(metric, MetricSource) and metric == "euclidean")
    if standardize or is_meant or (share := _distortion(data, crs)) <= _MOST_DISTORTION:
        return data
    fault = f"{label_of(crs)} distorts distance by {share:.1%} where some of the points lie"
    if _is_named(metric, "auto"):
        say(
            f"{fault}, so distances are measured on the ground, along great circles between latitudes and "
            f"longitudes. {option('metric', 'euclidean')} keeps the plane."
        )
        return data.in_system(WGS84)
    warn(f"{fault}. {option('metric', 'great_circle')} measures on the ground.")
    return data


def _distortion(data: Dataset, crs: str) -> float:
    """The first distortion found that is too great, or else the greatest. This may read all the rows."""
    declared = data.declared
    if len(data.paths) == 1 and declared and declared.crs == crs and declared.bounds:
        lowest, highest = np.reshape(declared.bounds, (2, 2))
        grid = np.meshgrid(*np.linspace(lowest, highest, 9).T)
        if (share := distortion(np.reshape(grid, (2, -1)).T, crs)) <= _MOST_DISTORTION:
            return share
    share = 0.0
    for points in filter(len, data.coordinates()):
        step = math.ceil(len(points) / _TRIED_ROWS)
        rows = [*points.argmin(axis=0), *points.argmax(axis=0), *range(0, len(points), step)]
        if (share := max(share, distortion(points[rows], crs))) > _MOST_DISTORTION:
            break
    return share
