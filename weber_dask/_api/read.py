"""The command's reader, for Python."""

from collections.abc import Sequence
from typing import Any

from .._engine.locations import Location
from .._readers.dataset import Dataset
from .._readers.opening import open_dataset
from .._readers.options import ReadOptions
from .inputs import warn_of_rows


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
