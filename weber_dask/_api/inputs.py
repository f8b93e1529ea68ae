"""Opening the demand as a metric or a fitted model takes it."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any

from .._crs import is_geographic
from .._errors import InputError, option
from .._model.formulation import Formulation
from .._model.solution import Provenance, Solution
from .._progress import note
from .._readers.dataset import Dataset
from .._readers.formats.raster import FROM_DENSITY, Raster
from .._readers.frames import geometry_of, has_only_numbers, headings_of, is_frame, settled
from .._readers.inference.degrees import refuse_flat_degrees, refuse_radians
from .._readers.inference.named_columns import find_column
from .._readers.inference.profile import Profile
from .._readers.inference.vocabulary import geographic_pairs, names_coordinates, names_weight, words
from .._readers.opening import Like, are_paths, open_dataset
from .._readers.options import ReadOptions
from .._readers.remarks import listed
from .._readers.roads.edges import node_column
from .._readers.roads.network import Roads
from .._readers.table_dataset import TableDataset
from .columns import is_auto, require_latitude_first, require_same_order, takes_degrees, takes_distances
from .matrices import require_same_sites
from .systems import measurable


def open_to_measure(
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
    source = settled(source)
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


def open_like(
    source: Any,
    options: ReadOptions | None,
    solution: Solution,
    *,
    sample_weight: Any = None,
    load: Any = None,
    features: bool = False,
) -> Dataset:
    """The points, read as those of the solution were, by the same columns of weight and load."""
    source, known, metric = settled(source), solution.provenance, solution.problem.metric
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
