"""The report's map, painted on Matplotlib axes."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._errors import InputError
from ..._summaries.density import MeasureDensity
from . import drawing
from .drawing import NOMINAL_WIDTH, Dots, Mark
from .scene import Overlay, Scene
from .views import View
from .wording import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..._api.clustering import WeberClustering

# A column may be called "$ per ft^2", which is no formula.
_PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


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
    from ..._api.clustering import WeberClustering

    if not isinstance(model, WeberClustering):
        raise TypeError(f"model must be a fitted WeberClustering, not {type(model).__name__}.")
    if ax is not None and not isinstance(ax, matplotlib.axes.Axes):
        raise TypeError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}.")
    points = model._like_fitted(X, sample_weight)
    assignment, n_fixed = model._network(), model._outcome.n_fixed
    (density,) = points.reduce([MeasureDensity(assignment)])
    if not len(density.weights):
        raise InputError("All the weights are 0, so there is no demand to draw.")
    names = points.columns or getattr(model, "feature_names_in_", ["Column 0", "Column 1"])
    scene = Scene(density, [assignment], [printable(str(name)) for name in names[:2]])
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=(10, 0.6 + 9.2 / scene.view.frame.aspect), layout="constrained")
    paint(scene, scene.overlay(assignment, n_fixed), n_fixed, ax)
    return ax


def paint(scene: Scene, overlay: Overlay, n_fixed: int, ax: Axes) -> None:
    """Paint a scene with marks in proportion to the axes' present width."""
    _frame(scene.view, ax)
    pen = ax.bbox.width / ax.figure.dpi * 72 / NOMINAL_WIDTH
    _marks(
        [*overlay.tints, *scene.view.backdrop, *scene.demand, *overlay.demand, *overlay.territories], pen, ax
    )
    _sites(overlay, n_fixed, max(pen, 0.6), ax)
    if bar := scene.scale_bar():
        share, label = bar
        ax.plot([0.02, 0.02 + share], [0.03, 0.03], color=drawing.INK, linewidth=1.2, transform=ax.transAxes)
        ax.text(0.02, 0.04, label, color=drawing.INK, size="small", va="bottom", transform=ax.transAxes)
    if overlay.off_map:
        ax.text(0.99, 0.015, overlay.off_map, size="x-small", ha="right", va="bottom", transform=ax.transAxes)


def _frame(view: View, ax: Axes) -> None:
    frame = view.frame
    for axis, labels in ((ax.xaxis, view.x_axis), (ax.yaxis, view.y_axis)):
        axis.set_label_text(labels.title, **_PLAIN)
        axis.set_ticks([at for at, _ in labels.ticks], [text for _, text in labels.ticks])
    ax.set(xlim=(frame.left, frame.right), ylim=(frame.bottom, frame.top))
    ax.set_aspect(frame.width / frame.height / frame.aspect)
    ax.grid(False)
    ax.tick_params(length=0, labelsize="small")
    ax.spines[:].set_color(drawing.BORDER)
    ax.apply_aspect()


def _marks(marks: Iterable[Mark], pen: float, ax: Axes) -> None:
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    for mark in marks:
        if isinstance(mark, Dots):
            x, y = mark.xy.T
            ax.scatter(x, y, s=(2 * pen * mark.radius) ** 2, color=mark.color, linewidths=0, zorder=1)
        elif mark.paths:
            parts = [
                Path(np.vstack([xy, xy[:1]]), closed=True) if mark.fill else Path(xy) for xy in mark.paths
            ]
            patch = PathPatch(
                Path.make_compound_path(*parts),
                facecolor=mark.fill or "none",
                edgecolor=mark.stroke or "none",
                linewidth=pen * mark.width,
                joinstyle="round",
                zorder=1,
            )
            # add_patch would walk every vertex to widen limits that are already set.
            ax.add_artist(patch)


def _sites(overlay: Overlay, n_fixed: int, pen: float, ax: Axes) -> None:
    from matplotlib.lines import Line2D

    side, hollow, colors = 2 * pen * overlay.radius, overlay.outside, np.array(overlay.colors)
    faces = np.where(hollow, drawing.PAPER, colors)
    edges = np.where(hollow, colors, drawing.INK if overlay.demand else drawing.PAPER)
    keys = []
    for rows, marker, label in (
        (slice(n_fixed), "s", "Existing site"),
        (slice(n_fixed, None), "o", "New site"),
    ):
        x, y = overlay.sites[rows].T
        if len(x):
            paints: dict[str, Any] = {"c": faces[rows].tolist(), "edgecolors": edges[rows].tolist()}
            ax.scatter(x, y, s=side**2, marker=marker, linewidths=side / 14, label=label, zorder=3, **paints)
            color = drawing.BORDER if overlay.demand else colors[rows][0]
            keys.append(Line2D([], [], linestyle="", marker=marker, color=color, label=label))
    if len(keys) > 1:
        ax.legend(handles=keys, loc="upper right", fontsize="small")
    style: dict[str, Any] = {"size": 0.55 * side, "weight": "bold", "ha": "center", "va": "center_baseline"}
    for site, (x, y) in enumerate(overlay.sites if overlay.numbered else ()):
        ink = colors[site] if hollow[site] else drawing.PAPER
        ax.text(x, y, str(site), color=ink, clip_on=True, zorder=4, **style)
