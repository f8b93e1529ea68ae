"""The command's reader, for Python."""

import os
import warnings
from collections.abc import Sequence
from typing import Any

from .._engine.locations import Location
from .._readers.dataset import Dataset
from .._readers.opening import open_dataset
from .._readers.options import ReadOptions


def read(
    inputs: Location | Sequence[Location],
    *,
    columns: Sequence[str] | str | None = None,
    weight: str | None = None,
    load: str | None = None,
    name: str | None = None,
    scratch: Location | None = None,
    **dialect: Any,
) -> Dataset:
    """Read tables as the command does, for use as `X`.

    Parameters
    ----------
    inputs : path, URL, or several of them
        Files, folders or globs, which are joined in order.
    columns : sequence of str, optional
        The coordinates. By default latitude and longitude, else x, y and z, else the number columns.
    weight : str, optional
        The column with the demand at each point.
    load : str, optional
        The column with what each point uses of a capacity. By default that is its weight.
    name : str, optional
        The column that names the rows, and so the places near each site. By default it is detected.
    scratch : path or URL, optional
        A vacant place to keep the points of a large table. A cluster's workers must see it. By default
        a temporary folder on this machine serves.
    **dialect
        The command's other input flags: `strict`, `skip_bad`, `delimiter`, `decimal`, `encoding`, `sheet`,
        `layer` and `crs`,
        and for a matrix `distances`, `id`, `site_id` and `distance_column`.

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
    paths = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
    names = columns.split(",") if isinstance(columns, str) else columns
    options = ReadOptions(
        columns=None if names is None else tuple(names), weight=weight, load=load, name=name, **dialect
    )
    dataset = open_dataset([os.fspath(path) for path in paths], options)
    dataset.points(scratch)
    for text in dataset.warnings:
        warnings.warn(text, stacklevel=2)
    return dataset
