"""The report's map, painted on Matplotlib axes."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from . import drawing
from .drawing import NOMINAL_WIDTH, Dots, Mark
from .scene import Overlay, Scene
from .views import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A column may be called "$ per ft^2", which is no formula.
_PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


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
