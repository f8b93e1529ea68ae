"""The geometries of a vector file themselves, for areas such as a region."""

import os
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from .._crs import WGS84, convert_xy, is_projected, system_named, system_of_srid
from .._engine.checks import is_a
from .._errors import InputError
from .._geo.shapes import Shapes, has_bad_numbers, repair
from .._progress import note
from . import limits
from .formats import open_tables
from .formats.parquet import Parquet
from .inference.columns import Kind
from .options import ReadOptions
from .point_cells import first_srid, shapes_in, srids_in
from .remarks import Finding, Remarks, reading
from .table import REPAIRED, ShapeBatch, TableFile

_OUTLINE_CHARACTERS = 256 << 20
"""One feature may be the coast of a continent."""
_EMPTY = Finding("Left out {rows} with no geometry ({places}).", warning=False)


def read_geometries(source: Any, *, layer: str | None = None) -> tuple[Shapes, str | None]:
    """Valid geometries in (x, y) order, none of them empty, and their reference system if it is known.

    `source` is the path or URL of any vector file, a GeoDataFrame or GeoSeries, or Shapely's geometries.
    One that is invalid is repaired, with a note. If it jumped across the date line, its longitudes then run
    on past 180. All are converted to the first system that is declared.
    """
    import shapely

    remarks, found, first, n_vertices = Remarks(), [], None, 0
    for name, unit, crs, batch in _batches(source, layer, remarks):
        first = first or crs
        shapes = shapely.force_2d(_valid(batch, name, unit, crs, remarks))
        n_vertices += int(shapely.get_num_coordinates(shapes).sum())
        limits.check_count(n_vertices, limits.REGION_VERTICES, name, "vertices", "Simplify the outlines.")
        found.append(shapely.transform(shapes, partial(convert_xy, source=crs, target=first)))
    for text in remarks.texts(warning=True) + remarks.texts(warning=False):
        note(text)
    if not sum(map(len, found)):
        raise InputError(f"{source if isinstance(source, str | os.PathLike) else 'It'} has no geometry.")
    return np.concatenate(found), first


def _batches(
    source: Any, layer: str | None, remarks: Remarks
) -> Iterator[tuple[str, str, str | None, ShapeBatch]]:
    """Each with the name of its source, the word for a row there, and its reference system."""
    if not isinstance(source, str | os.PathLike):
        is_frame = is_a(source, "geopandas", "GeoDataFrame", "GeoSeries")
        crs = system_named(source.crs) if is_frame else None
        yield "the geometries", "row", crs, _in_memory(source.geometry.array if is_frame else source)
        return
    options = ReadOptions(layer=layer, feature_characters=_OUTLINE_CHARACTERS)
    for table in open_tables(source, options, remarks):
        declared = table.geometry if isinstance(table, Parquet) else table.declared
        usual = declared and (declared.crs or (WGS84 if declared.geographic else None))
        with reading(table.name, table.kind):
            for srid, batch in _shapes_of(table, declared.columns if declared else ()):
                if (crs := system_of_srid(srid) if srid else usual) is None and srid:
                    raise InputError(f"{table.name} has the SRID {srid}, which is no known reference system.")
                yield table.name, table.unit, crs, batch


def _in_memory(source: Any) -> ShapeBatch:
    import shapely

    shapes = np.asarray(source, dtype=object).reshape(-1)
    if not shapely.is_valid_input(shapes).all():
        kind = type(source).__name__
        raise TypeError(f"Expected a path, a GeoDataFrame or a Shapely geometry, not {kind}.")
    return ShapeBatch(shapes, np.zeros(len(shapes), bool), np.arange(len(shapes)))


def _shapes_of(table: TableFile, declared: Sequence[str]) -> Iterator[tuple[int, ShapeBatch]]:
    """A format's own geometries, or else a column of well-known text or binary. Each batch has one SRID."""
    if (batches := table.shapes()) is not None:
        yield from ((0, batch) for batch in batches)
        return
    columns = (name for name in (*declared, *table.names) if table[name].kind is Kind.GEOMETRY)
    if column := next(columns, None):
        usual = first_srid(table[column].cells)
        for batch in table.batches(None, table.remarks):
            (shapes, given), srids = shapes_in(batch.column(column)), srids_in(batch.column(column))
            srids[srids == 0] = usual
            for srid in dict.fromkeys(srids.tolist()):
                rows = srids == srid
                yield srid, ShapeBatch(shapes[rows], given[rows], batch.places[rows])


def _valid(batch: ShapeBatch, name: str, unit: str, crs: str | None, remarks: Remarks) -> Shapes:
    import shapely

    shapes, given, places = batch
    if (bad := has_bad_numbers(shapes) | (given & shapely.is_missing(shapes))).any():
        raise InputError(f"In {name}, {unit} {places[bad][0]} has a geometry that cannot be read.")
    shapes, repaired = repair(shapes, on_earth=not is_projected(crs))
    empty = shapely.is_missing(shapes) | shapely.is_empty(shapes)
    for finding, rows in ((REPAIRED, repaired), (_EMPTY, empty)):
        remarks.count(finding, int(rows.sum()), name, unit, places[rows])
    return shapes[~empty]
