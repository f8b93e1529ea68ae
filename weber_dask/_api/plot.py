"""The report's map in Matplotlib."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import InputError
from .._output.place_names import TOWNS_CREDIT
from .._output.publication import Publication
from .._output.report.axes import paint
from .._output.report.scene import compose_scene, road_credit
from .estimator import WeberClustering

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot(model: WeberClustering, X: Any, *, sample_weight: Any = None, ax: Axes | None = None) -> Axes:
    """Draw the map of a fitted model: the demand, the sites and their territories.

    This is the map of the command's report. Latitude and longitude under ``metric="great_circle"`` get an
    equal-area projection with coastlines and borders, and one column gets a histogram. More than two columns
    are projected onto their first two principal components, with each point in the colour of its site.

    Parameters
    ----------
    model : WeberClustering
        A fitted or loaded estimator.
    X : array, dataframe, path or URL
        The demand, in any form that ``fit`` takes and of any size. It is read once, and a weighted sample of
        at most 50,000 points is drawn.
    sample_weight : array, optional
        A weight for each row.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        With one or two columns and no great-circle distance, its coordinates are those of `X`.

    Examples
    --------
    >>> import numpy as np
    >>> import weber_dask
    >>> X = np.random.default_rng(0).normal(size=(500, 2))
    >>> model = weber_dask.WeberClustering(4, random_state=0).fit(X)
    >>> ax = weber_dask.plot(model, X)
    >>> ax.get_xlabel()
    'Column 0'
    """
    try:
        import matplotlib.axes
    except ImportError as error:
        raise ImportError("plot needs Matplotlib. Install it with: pip install 'weber-dask[plot]'") from error
    if not isinstance(model, WeberClustering):
        raise TypeError(f"model must be a fitted WeberClustering, not {type(model).__name__}.")
    if ax is not None and not isinstance(ax, matplotlib.axes.Axes):
        raise TypeError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}.")
    solution, data = model._applied(X, sample_weight, None)
    [solution], density = Publication(data).measured([solution])
    if not solution.provenance.columns:
        solution = replace(
            solution, provenance=replace(solution.provenance, columns=("Column 0", "Column 1"))
        )
    scene, [plan] = compose_scene([solution], [np.arange(solution.k)], density)
    if scene is None:
        raise InputError("These points have only distances, and no coordinates to draw.", parameter="X")
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=(10, 0.6 + 9.2 / scene.view.frame.aspect), layout="constrained")
    paint(scene, scene.overlay(plan), ax)
    credits = [
        road_credit(solution.problem.distance.description),
        TOWNS_CREDIT * (scene.view.earth is not None),
    ]
    if credit := " ".join(credits).strip():
        ax.text(0.01, 0.99, credit, size="x-small", va="top", transform=ax.transAxes)
    return ax
