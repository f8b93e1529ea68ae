"""Opening the demand as a metric or a fitted model takes it."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._arrays import Floats
from .._crs import WGS84, distortion, is_geographic, is_projected, label_of
from .._engine.locations import Location
from .._errors import InputError, option
from .._metrics.matrix import Matrix
from .._metrics.matrix_table import SITE_ID, MatrixTable
from .._metrics.metric import Metric
from .._metrics.names import MetricSource, metric_label
from .._model.formulation import Formulation
from .._model.sites import SiteTable
from .._model.solution import Provenance, Solution, default_column_names
from .._progress import note
from .._readers.dataset import Dataset
from .._readers.formats.raster import FROM_DENSITY, Raster
from .._readers.frames import as_frame, geometry_of, has_only_numbers, headings_of, is_frame
from .._readers.inference.columns import Profile, find_column
from .._readers.inference.systems import refuse_flat_degrees, refuse_radians
from .._readers.inference.vocabulary import (
    axis_of,
    geographic_pairs,
    names_coordinates,
    names_weight,
    planar_pairs,
    words,
)
from .._readers.matrices.dataset import columns_of
from .._readers.opening import Like, are_paths, open_dataset
from .._readers.options import ReadOptions
from .._readers.remarks import listed
from .._readers.roads.edges import node_column
from .._readers.roads.network import Roads
from .._readers.table_dataset import TableDataset


# JOINED Matching a matrix of distances to the metric that was asked for, and to an earlier result.
def table_of(data: Dataset) -> MatrixTable | None:
    """The layout of the input's distances, if they were read from a table."""
    return data.metric if isinstance(data.metric, MatrixTable) else None


def metric_of_table(metric: Any, table: MatrixTable) -> MatrixTable:
    if isinstance(metric, MatrixTable) or (isinstance(metric, str) and metric in ("auto", Matrix.name)):
        return table
    raise InputError(
        f"The points come with their {option('distances')}, so they cannot go with "
        f"{option('metric', metric_label(metric))}. Give {option('metric', Matrix.name)}.",
        parameter="metric",
    )


def require_same_sites(data: Dataset, solution: Solution) -> None:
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


def sites_in_matrix(sites: SiteTable, metric: Metric, data: Dataset, folder: str) -> SiteTable:
    """The sites of an earlier result as columns of this matrix: by their ids, if both have some."""
    table, ids = table_of(data), sites.names.get(SITE_ID)
    if table is not None and ids is not None:
        return replace(sites, places=columns_of(ids, table, folder))
    if sites.places.shape[1] != 1:
        raise InputError(f"The sites of {folder} have coordinates, but those of a matrix are its columns.")
    return replace(sites, places=metric.embed_centers(sites.places))


def with_site_ids(sites: SiteTable, data: Dataset) -> SiteTable:
    """Sites that were given by their columns, with the ids that the table has for them."""
    if (table := table_of(data)) is None:
        return sites
    return replace(sites, names={SITE_ID: [table.site_ids[int(column)] for column in sites.places[:, 0]]})


# JOINED What the names of columns say: which metric suits them, and whether they come in the right order.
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
    ours = data.columns or default_column_names(data.n_columns)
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


# JOINED In which reference system an input is measured: on its own plane, or on the ground.
MOST_DISTORTION = 0.01
_TRIED_ROWS = 200
"""Of each batch, besides its outermost points."""


def measurable(data: Dataset, metric: Any, standardize: bool, say: Callable[[str], object]) -> Dataset:
    """The input as the metric takes it. "auto" leaves a plane that distorts distance for the ground."""
    crs = data.crs
    if crs is None or not is_projected(crs):
        return data
    if takes_degrees(metric):
        return data.in_system(WGS84)
    is_meant = isinstance(metric, Roads) or (not isinstance(metric, MetricSource) and metric == "euclidean")
    if standardize or is_meant or (share := _distortion(data, crs)) <= MOST_DISTORTION:
        return data
    fault = f"{label_of(crs)} distorts distance by {share:.1%} where some of the points lie"
    if is_auto(metric):
        say(
            f"{fault}, so distances are measured on the ground, along great circles between latitudes and "
            f"longitudes. {option('metric', 'euclidean')} keeps the plane."
        )
        return data.in_system(WGS84)
    warnings.warn(f"{fault}. {option('metric', 'great_circle')} measures on the ground.", stacklevel=5)
    return data


def _distortion(data: Dataset, crs: str) -> float:
    """The first distortion found that is too great, or else the greatest. This may read all the rows."""
    declared = data.declared
    if len(data.paths) == 1 and declared and declared.crs == crs and declared.bounds:
        lowest, highest = np.reshape(declared.bounds, (2, 2))
        grid = np.meshgrid(*np.linspace(lowest, highest, 9).T)
        if (share := distortion(np.reshape(grid, (2, -1)).T, crs)) <= MOST_DISTORTION:
            return share
    return _first_excess(data.coordinates(), crs)


def _first_excess(batches: Iterable[Floats], crs: str) -> float:
    share = 0.0
    for points in filter(len, batches):
        rows = [
            *points.argmin(axis=0),
            *points.argmax(axis=0),
            *range(0, len(points), -(-len(points) // _TRIED_ROWS)),
        ]
        if (share := max(share, distortion(points[rows], crs))) > MOST_DISTORTION:
            break
    return share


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
    is_as_opened = options in (None, ReadOptions()) and sample_weight is None and load is None
    if isinstance(source, Dataset) and is_as_opened and source.measured_for == (metric, standardize):
        return source
    source = as_frame(source)
    options = _options_for(metric, source, options or ReadOptions())
    plain = features and _are_features(source, metric, options)
    data = open_dataset(source, options, sample_weight=sample_weight, load=load, features=plain)
    if is_auto(metric) and isinstance(data, TableDataset) and data.metric is None:
        if features and is_frame(source):
            _refuse_features_beside_degrees(data)
        if data.crs is None and not standardize:
            refuse_flat_degrees(Profile(data.first), data.layout, is_chosen=data.options.columns is not None)
    if (
        takes_degrees(metric)
        and not isinstance(data, TableDataset)
        and data.n_columns == 2
        and data.is_in_memory
    ):
        refuse_radians(next(data.coordinates())[:1000], data.columns or (), option("X"))
    data = measurable(data, metric, standardize, partial(warnings.warn, stacklevel=5) if features else note)
    if features and not isinstance(source, Dataset):
        warn_of_rows(data)
    data = data.as_distances() if takes_distances(metric) else data
    data.measured_for = metric, standardize
    return data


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
            name: column
            for name, column in inherited.items()
            if not own[name] and find_column(data.first, column)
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
    require_same_sites(data, solution)
    if data.n_columns != metric.n_columns:
        raise InputError(
            f"X has {data.n_columns} features, but WeberClustering is expecting {metric.n_columns} features "
            f"as input.",
            parameter="X",
        )
    require_latitude_first(data.columns, metric)
    require_same_order(data.columns, solution.provenance.columns, "the model was fitted on")


def require_fixed_order(data: Dataset, problem: Formulation) -> None:
    """A plan that may pass over a point's nearest site knows some of its points by their row numbers."""
    if not problem.is_nearest and not data.paths and data.points.lazy and data.points.shuffled:
        raise InputError(
            f"A plan that may send a point past its nearest site, as under {option('capacity')}, needs rows "
            "in a fixed order. The points come from a Dask dataframe that was shuffled, by a merge, sort "
            "or the like. Use df = df.persist() first, or write it to Parquet.",
            parameter="X",
        )


def warn_of_rows(data: Dataset, stacklevel: int = 6) -> None:
    """Read a table's rows, and pass on what the reader warns of."""
    if data.n_rows:
        for text in data.warnings:
            warnings.warn(text, stacklevel=stacklevel)


def _options_for(metric: Any, source: Any, options: ReadOptions) -> ReadOptions:
    options = replace(options, degrees=takes_degrees(metric))
    if takes_distances(metric) and options.distances is None:
        return replace(options, is_matrix=True)
    if isinstance(metric, Roads) and metric.takes_nodes and options.columns is None:
        if isinstance(source, TableDataset) and source.options.columns is None:
            return replace(
                options,
                columns=(node_column(source.source[0] if source.paths else source.source, source.options),),
            )
        if are_paths(source) or (is_frame(source) and not has_only_numbers(source)):
            first = source[0] if isinstance(source, list | tuple) else source
            return replace(options, columns=(node_column(first, options),))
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
    is_table = is_auto(metric) and (_has_degrees(source, names) or any(map(_names_an_id, names)))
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
    frame, profile = data.source, Profile(data.first)
    if (
        data.weight_column
        or data.load_column
        or not is_geographic(data.crs)
        or not _is_numeric(frame, data.options)
    ):
        return
    used = {*data.layout.columns, *data.first.keys, data.options.by}
    if others := [name for name in data.first.names if name not in used and not profile[name].is_id]:
        weight = next(filter(names_weight, others), others[0])
        raise InputError(
            f"The frame has {listed(others, 5)} beside its latitude and longitude. To place sites on the "
            f"Earth, give {option('sample_weight', weight)}, or select {list(data.map_columns)} alone. To "
            f"cluster by all the columns, give {option('metric', 'l2')}.",
            parameter="sample_weight",
        )


# JOINED The command's reader, for Python.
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
    warn_of_rows(dataset, stacklevel=3)
    return dataset
