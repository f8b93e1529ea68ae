"""One HTML file that needs nothing else and can be mailed, with its maps as SVG paths."""

import base64
import hashlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Any

import jinja2
import numpy as np

from ..._arrays import Floats, Indices
from ..._version import __version__
from . import drawing
from .columns import LONGEST_UNBROKEN
from .drawing import NOMINAL_WIDTH, Dots, Frame, Mark
from .scene import Overlay, Scene

UNITS = 8 * NOMINAL_WIDTH
"""The map's width in SVG units, which is fine enough for its closest zoom."""


@dataclass(frozen=True)
class Path:
    data: str
    fill: str | None
    stroke: str | None
    width: float
    site: int | None = None


def height_of(frame: Frame) -> int:
    return round(UNITS / frame.aspect)


def paths(marks: Iterable[Mark], frame: Frame) -> list[Path]:
    painted = []
    for mark in marks:
        if isinstance(mark, Dots):
            painted.append(
                Path(
                    _dots(_on_grid(frame.snapped(mark.xy), frame)),
                    None,
                    mark.color,
                    round(2 * mark.radius, 2),
                )
            )
        else:
            data = "".join(_line(_on_grid(path, frame), closed=mark.fill is not None) for path in mark.paths)
            painted.append(Path(data, mark.fill, mark.stroke, mark.width, mark.site))
    return [path for path in painted if path.data]


def _on_grid(xy: Floats, frame: Frame) -> Indices:
    height = height_of(frame)
    return np.rint(frame.fractions(xy) * (UNITS, -height) + (0, height)).astype(np.int64)


def _dots(xy: Indices) -> str:
    # A line of no length with round ends is a disc. Going strip by strip keeps the steps short.
    steps = np.diff(xy[np.lexsort((xy[:, 0], xy[:, 1] // 100))], axis=0, prepend=0)
    return ("m%d %dh0" * len(steps) % tuple(steps.ravel().tolist())).replace(" -", "-")


def _line(xy: Indices, *, closed: bool) -> str:
    steps = np.diff(xy, axis=0)
    steps = steps[steps.any(axis=1)]
    if not len(steps):
        return ""
    data = f"M{xy[0, 0]} {xy[0, 1]}l" + " ".join(map(str, steps.ravel().tolist())) + "z" * closed
    return data.replace(" -", "-")


@dataclass(frozen=True)
class Layers:
    """A plan's overlay as the page paints it."""

    overlay: Overlay
    tints: list[Path]
    marks: list[Path]
    territories: list[Path]

    @classmethod
    def of(cls, overlay: Overlay, frame: Frame) -> "Layers":
        return cls(
            overlay, *(paths(own, frame) for own in (overlay.tints, overlay.marks, overlay.territories))
        )


@dataclass(frozen=True)
class Sheet:
    """What all the plans' maps share, as the page paints it."""

    scene: Scene
    box: tuple[int, int]
    paths: list[Path]

    @classmethod
    def of(cls, scene: Scene) -> "Sheet":
        frame = scene.view.frame
        return cls(scene, (UNITS, height_of(frame)), paths([*scene.backdrop, *scene.demand], frame))


SIZE_LIMIT = 2_900_000
"""In bytes of UTF-8."""
MOST_ROWS = 2500
"""Of the tables of sites, at full detail."""
_STYLES = ("page.css", "map.css", "tables.css")
_SCRIPTS = ("map.js", "tables.js", "selection.js", "search.js")


def within_size_limit(render: Callable[[float], str]) -> str:
    """The page at the greatest detail, from 1 down, that keeps it within `SIZE_LIMIT`."""
    detail = 1.0
    # Every part that can grow is either cut to a fixed length or shrinks with the detail, so this ends.
    while (size := len((page := render(detail)).encode(errors="replace"))) > SIZE_LIMIT:
        detail *= 0.8 * SIZE_LIMIT / size
    return page


def fill_template(template: str, **values: Any) -> str:
    script = "\n".join(['"use strict";', *map(_asset, _SCRIPTS)])
    return (
        _environment()
        .get_template(f"{template}.html.jinja")
        .render(
            style="\n".join(map(_asset, _STYLES)),
            script=script,
            script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
            **values,
        )
    )


@cache
def _asset(name: str) -> str:
    return (resources.files(__package__) / "assets" / name).read_text(encoding="utf-8")


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"drawing": drawing, "longest_unbroken": LONGEST_UNBROKEN, "version": __version__}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False}
    return environment
