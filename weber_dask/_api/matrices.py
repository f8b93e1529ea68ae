"""Matching a matrix of distances to the metric that was asked for, and to an earlier result."""

from dataclasses import replace
from typing import Any

from .._errors import InputError, option
from .._metrics.matrix import Matrix
from .._metrics.matrix_table import SITE_ID, MatrixTable
from .._metrics.metric import Metric
from .._metrics.names import metric_label
from .._model.sites import SiteTable
from .._model.solution import Solution
from .._readers.dataset import Dataset
from .._readers.matrices.dataset import columns_of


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
