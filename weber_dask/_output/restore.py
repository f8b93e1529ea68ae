"""A saved result as a solution again, with every value checked and its labels read lazily."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Indices
from .._blocks import Block
from .._crs import WGS84, system_named
from .._engine.locations import zarr_store
from .._errors import InputError, option
from .._model.count import Count
from .._model.distance import Distance
from .._model.domains import InRegion
from .._model.formulation import SITE_ARGUMENTS, Formulation, formulation_of
from .._model.rules.lane_costs import LaneTable
from .._model.score import Score, Supply
from .._model.sites import ATTRIBUTES, SiteTable
from .._model.solution import Diagnostics, Group, Provenance, Solution, default_column_names
from .._readers.roads.network import describes_roads, restore_roads
from .._summaries.assignment import Assignment
from .._summaries.capacity.points import Lanes
from .._summaries.survey import Totals
from ..gauges._descriptions import restore_metric
from . import summary
from .draft import LABELS
from .folder import Folder
from .summary import Record


def restore_solution(
    folder: Folder, record: Record, metric: Any = None, *, grouped: bool = False
) -> Solution:
    """`metric` is the user's own gauge, if the result was made with one.

    A result with a plan for each group is refused, unless the caller can take a `grouped` one.
    """
    if "groups" in record and not grouped:
        raise _no_one_rule(folder.shown)
    if record.get("kind") == "sweep":
        example = next((name for name in folder.names() if "=" in name), "k=N")
        raise InputError(
            f"{folder.shown} is a sweep. Choose the result of one step, such as {folder.show(example)}."
        )
    with blaming(folder):
        description = record["metric"]
    metric = (restore_roads if describes_roads(description) else restore_metric)(description, metric)
    with blaming(folder):
        return _grouped(record, metric) if "groups" in record else _solution(record, metric)


def saved_sites(folder: Folder, record: Record) -> tuple[SiteTable, Provenance]:
    """Only a result's centres, with their names and the meaning of their columns."""
    solution = without_metric(folder, record)
    return solution.open_sites, solution.provenance


def without_metric(folder: Folder, record: Record, *, grouped: bool = False) -> Solution:
    """All of a result but its way of measuring, so that it needs no roads, matrix or gauge."""
    with blaming(folder):
        settings = _without_units(record)
    plain = {name: value for name, value in record.items() if name != "n_features"}
    plain |= {"metric": "l2", "geographic": _is_geographic(record), "settings": settings}
    return restore_solution(folder, plain, grouped=grouped)


@contextmanager
def blaming(folder: Folder) -> Iterator[None]:
    try:
        yield
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError, IndexError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"{folder.show(summary.NAME)} is damaged: {cause}.") from error


def _solution(record: Record, metric: Any) -> Solution:
    k, d = int(record["n_clusters"]), len(record["columns"])
    centers, problem = _finite(record, "centers", (k, d)), _problem(record, metric, d)
    options = {name: value for name, value in record["settings"].items() if name not in problem.to_json()}
    checksums = [int(text, 16) for text in record.get("checksums", ())]
    return Solution(
        problem,
        problem.assignment(centers, _allocation(record)),
        _ids(record, problem, centers),
        Score.unknown(k) if record.get("edited") else _score(record, k),
        Totals(int(record["n_points"]), int(record["n_skipped"]), float(_finite(record, "total_weight"))),
        Diagnostics(
            record["kind"],
            options,
            int(record["n_passes"]),
            int(record["n_iter"]),
            record["stop_reason"] or "converged",
            [dict(step) for step in record["history"]],
        ),
        _provenance(record, d),
        lower_bound=None if record.get("lower_bound") is None else float(_finite(record, "lower_bound")),
        checksums=None if len(checksums) != 2 else (checksums[0], checksums[1]),
        saved_names={name: _texts(texts, k) for name, texts in record.get("site_names", {}).items()},
        # Earlier formats have only titles, which may hold texts of the demand that nobody asked for.
        locations=[str(text) for text in record.get("locations", ())],
        # An earlier format does not say which, so any may.
        on_demand=[int(site) for site in record.get("sites_on_demand", range(k + len(problem.closable)))],
        supply=_supply(record),
        site_figures={
            name: np.array(values, dtype=float).reshape(k)
            for name, values in record.get("site_figures", {}).items()
        },
    )


class _ByGroup(Assignment):
    """Stands for the assignment of a loaded result in which each group has its own sites."""

    is_nearest = False

    def assign(self, block: Block) -> NoReturn:
        raise _no_one_rule("This result")


def _no_one_rule(result: str) -> InputError:
    return InputError(
        f"{result} has a plan for each group, and no one rule for new points. Its centers.csv has the sites, "
        f"for use with {option('by')}."
    )


def _grouped(record: Record, metric: Any) -> Solution:
    """The record has the sites of all the groups, and the limits on the number of each group's."""
    settings = dict(record["settings"])
    by, count = settings.pop("by"), Count.of(settings)
    unlimited = {name: value for name, value in settings.items() if name not in Count.option_names()}
    whole = _solution(record | {"settings": unlimited | {"penalty": count.penalty}}, metric)
    return replace(
        whole,
        problem=replace(whole.problem, count=count, by=by),
        assignment=_ByGroup(whole.problem.metric, whole.centers),
        groups=[_group(whole, figures) for figures in record["groups"]],
    )


def _group(whole: Solution, figures: Record) -> Group:
    """One group's sites, as given ones."""
    numbers, score = np.array(figures["centers"], dtype=np.int64), whole.score
    solution = replace(
        Solution.given(whole.problem.with_only(whole.open_sites.take(numbers))),
        score=Score(
            *(figures[key] for key in ("objective", "total_distance", "max_distance", "covered")),
            *(values[numbers] for values in (score.counts, score.weights, score.costs, score.loads)),
        ),
        totals=Totals(int(figures["n_points"]), 0, float(figures["total_weight"])),
        provenance=whole.provenance,
        lower_bound=figures["lower_bound"],
    )
    return Group(figures["group"], str(figures["group"]), solution, numbers)


def _supply(record: Record) -> Supply | None:
    if "supply" not in record:
        return None
    kinds = zip(Supply._fields, (np.int64, np.int64, float, float), strict=True)
    return Supply._make(np.array(record["supply"][name], dtype=kind) for name, kind in kinds)


def _problem(record: Record, metric: Any, d: int) -> Formulation:
    # What unit a matrix had is no part of its metric's name.
    settings = (_without_units(record) if "n_features" in record else record["settings"]) | {"metric": metric}
    scale = None if record["scale"] is None else _finite(record, "scale", (d,))
    if scale is not None and not (scale > 0).all():
        raise ValueError('"scale" must be positive')
    sites = {name: _sites(record, name, d) for name in SITE_ARGUMENTS if settings.get(name)}
    if "closed" in record:
        sites["closable_centers"] = _named_as_closed(sites["closable_centers"], record)
    settings |= {name: _sites(record, name, d) for name in ("suppliers", "competitors") if settings.get(name)}
    if inbound := settings.get("inbound"):
        keys = np.array(inbound["sites"], np.int64)
        costs = np.array(inbound["costs"], float).reshape(len(settings["suppliers"]), len(keys))
        settings["inbound"] = LaneTable(Lanes.of(np.where(costs < 0, np.inf, costs)), keys)
    if lanes := settings.get("lane_costs"):
        settings["lane_costs"] = LaneTable(None, np.empty(0, np.int64), str(lanes["checksum"]))
    distance = Distance.of(settings).on(int(record.get("n_features", d)), _crs_of_centers(record))
    region = InRegion.restored(settings, on_earth=_is_geographic(record))
    return formulation_of(settings, distance, sites, scale, region)


def _without_units(record: Record) -> Record:
    return {name: value for name, value in record["settings"].items() if name not in ("units", "speed")}


def _sites(record: Record, role: str, d: int) -> SiteTable:
    given = record["settings"][role]
    given = given if isinstance(given, dict) else {"places": given}
    n = len(given["places"])
    # JSON has null for the infinite capacity of a site with no limit.
    stated = {
        key: np.nan_to_num(np.array(given[key], float).reshape(n), nan=np.inf)
        for key in ATTRIBUTES
        if key in given
    }
    if role == "suppliers":  # They need have no places.
        places = np.array(given["places"], float).reshape(n, d)
    else:
        places = _finite({role: given["places"]}, role, (n, d))
    names = record.get(f"{role.removesuffix('s')}_names", {})
    sites = SiteTable.at(places, {column: _texts(own, n) for column, own in names.items()}, **stated)
    return replace(sites, confidential=role in record.get("confidential_sites", ()))


def _named_as_closed(closable: SiteTable, record: Record) -> SiteTable:
    closed = np.setdiff1d(np.arange(len(closable)), np.array(record["site_ids"]) - record["n_fixed"]).tolist()
    names = {}
    for column, texts in record["closed"]["site_names"].items():
        by_row = dict(zip(closed, _texts(texts, len(closed)), strict=True))
        names[column] = [by_row.get(row, "") for row in range(len(closable))]
    return replace(closable, names=names)


def _ids(record: Record, problem: Formulation, centers: Floats) -> Indices:
    if "site_ids" not in record:
        return problem.identify(centers)
    ids = _finite(record, "site_ids", (len(centers),)).astype(np.int64)
    if ids.min() < -1 or ids.max() >= len(problem.sites):
        raise ValueError('"site_ids" must be rows of the given sites')
    return ids


def _allocation(record: Record) -> dict[str, NDArray[Any]]:
    saved = record.get("allocation", {})
    return {name: np.array(own["values"], dtype=np.dtype(own["type"])) for name, own in saved.items()}


def _score(record: Record, k: int) -> Score:
    objective, sites, settings = float(_finite(record, "objective")), record["sites"], record["settings"]
    _finite(record, "penalized_objective")
    counts, weights, costs = (_finite(sites, key, (k,)) for key in ("points", "weight", "cost"))
    # Format 1 need not have these. Its objective is the total distance, and its loads are the weights.
    total, loads = record.get("total_distance", objective), sites.get("load", weights)
    farthest = record.get("max_distance", record.get("service", {}).get("max_distance"))
    total, farthest = np.array([total, farthest], dtype=float).tolist()
    transport = None
    if settings.get("lane_costs"):
        transport = _finite(sites, "transport_cost", (k,)) / (settings.get("rate") or 1)
    by_center = counts.astype(np.int64), weights, costs, np.array(loads, float), transport
    return Score(objective, total, farthest, record.get("covered"), *by_center)


def _provenance(record: Record, d: int) -> Provenance:
    columns = () if "n_features" in record else tuple(_texts(record["columns"], d))
    return Provenance(
        columns=() if columns == default_column_names(d) else columns,
        crs=_crs_of_centers(record),
        source_crs=record.get("crs") if _is_geographic(record) and record.get("crs") != WGS84 else None,
        weight_column=record.get("weight_column"),
        load_column=record.get("load_column"),
        name_column=record.get("name_column"),
        breakdown_column=record.get("breakdown_column", "group"),
        skipped_weight=float(record.get("skipped_weight") or 0),
        confidential=bool(record.get("confidential")),
        cell_order=tuple(_texts(record["cell_order"], d)) if record.get("cell_order") else None,
    )


def _crs_of_centers(record: Record) -> str | None:
    """The record names the input's own system, which the centres are in unless they are geographic."""
    own = system_named(record.get("crs"))
    return WGS84 if _is_geographic(record) else own


def _is_geographic(record: Record) -> bool:
    return bool(record.get("geographic", record.get("metric") == "great_circle"))


def _finite(record: Mapping[str, Any], key: str, shape: tuple[int, ...] = ()) -> Floats:
    try:
        values = np.array(record[key], dtype=np.float64)
    except (ValueError, TypeError):
        values = np.empty(0)
    if values.shape != shape or not values.size or not np.isfinite(values).all():
        expected = f"finite numbers of shape {shape}" if shape else "a finite number"
        raise ValueError(f'"{key}" must be {expected}')
    return values


def _texts(values: Any, size: int) -> list[str]:
    if not isinstance(values, list) or len(values) != size or not all(isinstance(v, str) for v in values):
        raise ValueError(f"a list of names must have {size} texts")
    return values


class _GuardedLabels:
    """Zarr reads a chunk that has gone as the fill value, and one of a later result as if it were ours."""

    def __init__(self, folder: Folder, array: Any) -> None:
        self.folder, self.array, self.written = folder, array, folder.read(summary.NAME)
        self.shape, self.dtype, self.ndim = array.shape, array.dtype, 1

    def __getitem__(self, key: Any) -> Any:
        folder, step = self.folder, self.array.chunks[0]
        start, stop, _ = (key[0] if isinstance(key, tuple) else key).indices(self.shape[0])
        for name in (f"{LABELS}/c/{chunk}" for chunk in range(start // step, -(-stop // step))):
            if not folder.exists(name):
                raise FileNotFoundError(f"Some labels are missing: {folder.show(name)} has gone.")
        labels = self.array[key]
        if not folder.is_file(summary.NAME) or folder.read(summary.NAME) != self.written:
            raise InputError(f"The result in {folder.shown} has changed since it was loaded. Load it again.")
        return labels


def lazy_labels(folder: Folder, n_rows: int) -> Any:
    import dask.array as da
    import zarr

    try:
        array = zarr.open_array(zarr_store(folder.url(LABELS), read_only=True), mode="r")
    except (ValueError, TypeError, KeyError, FileNotFoundError) as error:
        raise InputError(f"{folder.show(LABELS)} is damaged: {error}") from error
    if array.shape != (n_rows,):
        raise InputError(
            f"{folder.show(LABELS)} has shape {array.shape}, but the result has {n_rows:,} rows."
        )
    labels = _GuardedLabels(folder, array)
    return da.from_array(labels, chunks=array.chunks, name=False, fancy=False, meta=array[:0])
