"""A file of sites beside a matrix: its rows are the matrix's sites, by their ids."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._arrays import Floats
from ..._errors import InputError
from ..._metrics.matrix_table import SITE_ID, MatrixTable
from ..inference.profile import Profile
from ..remarks import Remarks
from ..sites import SiteColumns, SiteFile, read_sites
from ..table import TableFile
from .dataset import MatrixDataset
from .ids import best_match, distinct_ids, id_columns, no_match, some_ids, surest_column


def read_matrix_sites(
    tables: Sequence[TableFile], like: MatrixDataset, wanted: SiteColumns, remarks: Remarks
) -> SiteFile:
    """Its `coordinates` are the numbers of columns. Any true coordinates are kept among its `names`."""
    column = _id_column(tables, like, list(wanted.named.values()))
    file = read_sites(tables, like, replace(wanted, id=column, needs_places=False), remarks)
    names = dict(file.names)
    names = {SITE_ID: names.pop(column), **{key: texts for key, texts in names.items() if key != SITE_ID}}
    for heading, values in zip(like.matrix.map_columns, file.coordinates.T, strict=False):
        names[heading] = ["" if np.isnan(value) else repr(value) for value in values.tolist()]
    # Rows with one id and attributes of their own are the sizes that a site may have.
    if not file.attributes and (twice := [text for text, n in Counter(names[SITE_ID]).items() if n > 1]):
        raise InputError(f"{tables[0].name} repeats {some_ids(twice)}.", parameter="site_id")
    return replace(file, coordinates=columns_of(names[SITE_ID], like.matrix, tables[0].name), names=names)


def columns_of(ids: Sequence[str], matrix: MatrixTable, source: str) -> Floats:
    """The centres with these ids. `source` is where they come from."""
    numbers = {text: number for number, text in enumerate(matrix.site_ids)}
    if unknown := [text for text in ids if text not in numbers]:
        raise InputError(
            f"{source} has {some_ids(unknown)}, which no distance leads to.", parameter="site_id"
        )
    return np.array([[numbers[text]] for text in ids], dtype=np.float64)


def _id_column(tables: Sequence[TableFile], like: MatrixDataset, numbers: Sequence[str]) -> str:
    asked = like.options.site_id
    if not len(tables[0].head):
        raise InputError(f"{tables[0].name} has no data rows.")
    names = [name for name in tables[0].names if name not in numbers]
    columns = id_columns(Profile(tables[0]), asked, names)
    ours, theirs = distinct_ids(tables, columns)[0], {SITE_ID: set(like.matrix.site_ids)}
    # The name that was asked for may be only the matrix's own.
    match = best_match(ours, theirs, asked) or best_match(ours, theirs, None)
    if match is None:
        raise no_match("site_id", (tables[0].name, like.distances_name), ours, theirs, asked=None)
    return surest_column(Profile(tables[0]), ours, match, theirs[SITE_ID], asked, "site_id")
