"""The report's map, painted on Matplotlib axes."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from . import drawing
from .drawing import NOMINAL_WIDTH, Dots, Mark
from .markers import SIDE, SIDES
from .scene import Overlay, Scene
from .views import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A column may be called "$ per ft^2", which is no formula.
_PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
_SHAPES = {"existing": "s", "new": "o", "closed": "X"}
_PIN_SHAPES = {"supplier": "^", "competitor": "D", "worst": "+"}
_MOST_NUMBERED = 60


def paint(scene: Scene, overlay: Overlay, ax: Axes) -> None:
    """Paint a scene with marks in proportion to the axes' present width."""
    _frame(scene.view, ax)
    pen = ax.bbox.width / ax.figure.dpi * 72 / NOMINAL_WIDTH
    _marks([*overlay.tints, *scene.backdrop, *scene.demand, *overlay.marks, *overlay.territories], pen, ax)
    _sites(overlay, scene.by_site, max(pen, 0.6), ax)
    _pins(overlay, max(pen, 0.6), ax)
    _arrows(overlay, pen, ax)
    _labels(overlay, pen, ax)
    if bar := scene.scale_bar():
        share, label = bar
        ax.plot([0.98 - share, 0.98], [0.03, 0.03], color=drawing.INK, linewidth=1.2, transform=ax.transAxes)
        style: dict[str, Any] = {"color": drawing.INK, "size": "small", "ha": "right", "va": "bottom"}
        ax.text(0.98, 0.04, label, transform=ax.transAxes, **style)
    if overlay.off_map:
        ax.text(0.6, 0.01, overlay.off_map, size="x-small", ha="center", va="bottom", transform=ax.transAxes)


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


def _sites(overlay: Overlay, by_site: bool, pen: float, ax: Axes) -> None:
    from matplotlib.lines import Line2D

    numbered = len(overlay.markers) <= _MOST_NUMBERED
    side = pen * (SIDE if numbered else float(np.clip(140 / math.sqrt(len(overlay.markers)), 2.4, 12)))
    inside, keys = [marker for marker in overlay.markers if marker.bearing is None], []
    for kind, shape in _SHAPES.items():
        if own := [marker for marker in inside if marker.kind == kind]:
            label, colors = f"{kind.title()} site", [marker.color for marker in own]
            x, y = np.array([marker.xy for marker in own]).T
            edge = drawing.INK if by_site else drawing.PAPER
            ax.scatter(
                x, y, side**2, colors, marker=shape, edgecolors=edge, lw=side / 14, label=label, zorder=3
            )
            color = drawing.BORDER if by_site else colors[0]
            keys.append(Line2D([], [], linestyle="", marker=shape, color=color, label=label))
    if len(keys) > 1:
        ax.legend(handles=keys, loc="upper right", fontsize="small")
    style: dict[str, Any] = {"size": 0.55 * side, "weight": "bold", "ha": "center", "va": "center_baseline"}
    for marker in inside if numbered else ():
        if marker.kind != "closed":
            x, y = marker.xy
            ax.text(x, y, marker.text, color=drawing.PAPER, clip_on=True, zorder=4, **style)


def _pins(overlay: Overlay, pen: float, ax: Axes) -> None:
    for kind, shape in _PIN_SHAPES.items():
        if own := [pin.at for pin in overlay.pins if pin.kind == kind]:
            x, y = np.transpose(own)
            color = drawing.SPOT_KINDS[kind]
            ax.plot(x, y, shape, color=color, markersize=9 * pen, transform=ax.transAxes, zorder=2)


def _arrows(overlay: Overlay, pen: float, ax: Axes) -> None:
    for marker in overlay.markers:
        if marker.bearing is not None:
            x, y = marker.at
            ax.text(
                x,
                y,
                f"{'↑↗→↘↓↙←↖'[round(marker.bearing / 45) % 8]} {marker.text}  {marker.arrow_text}",
                size=11 * pen,
                ha="left" if x < 0.5 else "right",
                va="bottom" if y < 0.5 else "top",
                bbox={"boxstyle": "round", "facecolor": drawing.PAPER, "edgecolor": marker.color},
                transform=ax.transAxes,
                **_PLAIN,
            )


def _labels(overlay: Overlay, pen: float, ax: Axes) -> None:
    from matplotlib.patheffects import withStroke

    for label in overlay.labels:
        if label.least_width <= NOMINAL_WIDTH:
            name, (across, up) = label.name, SIDES[label.side]
            ax.annotate(
                name.text,
                tuple(name.at),
                (across * name.gap * pen, up * name.gap * pen),
                xycoords="axes fraction",
                textcoords="offset points",
                ha=("center", "left", "right")[across],
                va=("center", "bottom", "top")[up],
                size=11 * pen,
                weight="bold" if name.is_bold else "normal",
                color=drawing.INK,
                path_effects=[withStroke(linewidth=2.5 * pen, foreground=drawing.PAPER)],
                **_PLAIN,
            )
