"""plan.gpkg: the sites, their territories, the demand, and a line from each point to its site."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyogrio
import shapely

from ..._errors import InputError, option
from ..._metrics.matrix import Matrix
from ..._model.formulation import Formulation
from ..._progress import note
from ..._readers.dataset import Dataset
from ..._readers.point_cells import spelled
from ..._readers.spreadsheet import free_name
from ..summary import record_of
from ..tables import CONFIDENTIAL, as_table, closed_columns
from . import FIXED_DATE, Contents, typed_rows, with_site_columns
from .geometries import PlanMap, as_points

MOST_POINTS = 1_000_000
"""Above this many rows, the layers with a feature for each are left out."""
_MOST_COLUMNS = 1900  # SQLite allows 2,000 columns in a table.
_BATCH_ROWS = 1 << 16
_GEOMETRY = "geom"
_NOT_FIGURES = ("center", "x", "y", "latitude", "longitude", CONFIDENTIAL)


def check(problem: Formulation, data: Dataset) -> None:
    metric = problem.metric
    n_columns = len(metric.map_columns) if isinstance(metric, Matrix) else metric.n_columns
    if n_columns != 2:
        raise InputError(
            f"{option('export', 'gpkg')} draws a map, which needs two coordinates, and the points have "
            f"{n_columns:,}. Name the two with {option('columns')}.",
            parameter="export",
        )


def write(path: Path, contents: Contents) -> None:
    earlier = pyogrio.get_gdal_config_option("OGR_CURRENT_DATE")
    pyogrio.set_gdal_config_options({"OGR_CURRENT_DATE": f"{FIXED_DATE.isoformat()}.000Z"})
    try:
        _write_layers(path, contents)
    finally:
        pyogrio.set_gdal_config_options({"OGR_CURRENT_DATE": earlier})


def _write_layers(path: Path, contents: Contents) -> None:
    data, is_sweep = contents.data, contents.is_sweep
    is_whole = data.points.n_rows <= MOST_POINTS
    if not (is_whole or is_sweep):
        note(
            f"plan.gpkg has no layers demand and lines, as they are written for at most {MOST_POINTS:,} rows."
        )
    maps = PlanMap.of_each(contents.solutions, data.points if is_whole else contents.density)
    sites, last = contents.sites(), maps[-1]
    crs = last.crs

    def add(layer: str, kind: str, table: pa.Table, shapes_of: Callable[[PlanMap], Any]) -> None:
        _add(path, layer, kind, crs, [(table, np.concatenate([shapes_of(own) for own in maps]))])

    add("sites", "Point", sites, lambda own: as_points(own.site_xy))
    add("territories", "MultiPolygon", sites, lambda own: own.territories(len(maps)))
    if (suppliers := last.solution.suppliers) is not None and (inbound := contents.inbound()) is not None:
        add("suppliers", "Point", contents.suppliers(), lambda own: own.points_of(suppliers))
        add("inbound", "MultiLineString", inbound, PlanMap.inbound_lines)
    if (rivals := last.solution.competitors) is not None:
        table = as_table(with_site_columns({"competitor": np.arange(len(rivals))}, rivals))
        _add(path, "competitors", "Point", crs, [(table, last.points_of(rivals))])
    if (costs := contents.costs()) is not None:
        pyogrio.write_arrow(costs, str(path), layer="costs", driver="GPKG")
    if is_sweep:
        return
    if is_whole:
        figures = _site_figures(sites, last.solution.columns)
        _add(path, "demand", "Point", crs, _demand(data, last, figures))
        lines, kind = last.lines()
        _add(path, "lines", kind, crs, _lines(last, lines, figures))
    if len(last.solution.closed):
        table = pa.table(closed_columns(record_of(last.solution)))
        _add(path, "closed", "Point", crs, [(table, last.points_of(last.solution.closed))])


def _site_figures(sites: pa.Table, coordinates: Sequence[str]) -> pa.Table:
    kept = [name for name in sites.column_names if name not in (*_NOT_FIGURES, *coordinates)]
    return sites.select(kept).rename_columns(
        [name if name.startswith("site_") else f"site_{name}" for name in kept]
    )


def _beside(columns: Mapping[str, Any], figures: pa.Table, labels: Any) -> pa.Table:
    """Some columns, and then the figures of each row's site."""
    own = figures.take(pa.array(labels, mask=labels < 0))
    return pa.Table.from_arrays([*columns.values(), *own.columns], [*columns, *own.column_names])


def _demand(data: Dataset, plan: PlanMap, figures: pa.Table) -> Iterator[tuple[pa.Table, Any]]:
    """The input's own columns, as in the assignments, and the weight as a number."""
    solution, start = plan.solution, 0
    rows = typed_rows(data, solution, MOST_POINTS)
    names = rows.schema.names
    if len(names) > _MOST_COLUMNS:
        note(f"The layer demand of plan.gpkg has only the first {_MOST_COLUMNS:,} columns of the input.")
    for batch in rows.batches:
        span, cells = slice(start, start := start + len(batch[0])), dict(zip(names, batch, strict=True))
        columns = {name: cells[name] for name in dict.fromkeys([*names[:_MOST_COLUMNS], *rows.added])}
        # Text cannot be summed or drawn by size in a GIS.
        weight = data.weight_column if data.weight_column in columns else free_name("weight", columns)
        columns[str(weight)] = pa.array(plan.demand.weights[span], from_pandas=True)
        columns[free_name("row", columns)] = np.arange(span.start, span.stop)
        yield _beside(columns, figures, plan.demand.labels[span]), as_points(plan.demand_xy[span])


def _lines(plan: PlanMap, lines: Any, figures: pa.Table) -> Iterator[tuple[pa.Table, Any]]:
    flows = plan.demand.flows
    for start in range(0, max(len(flows["row"]), 1), _BATCH_ROWS):
        span = slice(start, start + _BATCH_ROWS)
        columns = {name: values[span] for name, values in flows.items()}
        yield _beside(columns, figures, columns["center"]), lines(span)


def _add(path: Path, layer: str, kind: str, crs: str | None, parts: Iterable[tuple[pa.Table, Any]]) -> None:
    """Write a layer from its tables and their geometries, one part at a time."""
    tables = (_features(table, shapes) for table, shapes in parts)
    first = next(tables)
    batches = (batch for table in chain([first], tables) for batch in table.to_batches())
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        pyogrio.write_arrow(
            pa.RecordBatchReader.from_batches(first.schema, batches),
            str(path),
            layer=layer,
            driver="GPKG",
            geometry_name=_GEOMETRY,
            geometry_type=kind,
            crs=crs,
            dataset_options={} if path.exists() else {"VERSION": "1.2"},  # Older programs warn of later ones.
        )


def _features(table: pa.Table, shapes: Any) -> pa.Table:
    """With names that differ in more than their case, and types that a GeoPackage has."""
    columns: dict[str, Any] = {}
    for name, cells in zip(table.column_names, table.columns, strict=True):
        columns[free_name(name, [*columns, "fid", _GEOMETRY])] = (
            spelled(cells) if pa.types.is_null(cells.type) else cells
        )
    wkb = shapely.to_wkb(np.where(shapely.is_empty(shapes), None, shapes))
    return pa.table({**columns, _GEOMETRY: pa.array(wkb, pa.binary())})
