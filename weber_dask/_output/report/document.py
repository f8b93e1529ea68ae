"""One HTML file that needs nothing else and can be mailed: its tables, and its maps as SVG paths."""

import base64
import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from importlib import resources
from typing import Any

import jinja2
import numpy as np

from ..._arrays import Floats, Indices
from ..._version import __version__
from . import drawing
from .drawing import NOMINAL_WIDTH, Dots, Frame, Mark
from .numbers import aligned, percent, printable, told_apart

UNITS = 8 * NOMINAL_WIDTH
"""The map's width in SVG units, which is fine enough for its closest zoom."""
SIZE_LIMIT = 2_900_000
"""In bytes of UTF-8."""
MOST_ROWS = 2500
"""Of the tables of sites, at full detail."""
_LETTERS_ON_PAPER = 124
LONGEST_UNBROKEN = 18
"""Longer text wraps on paper."""
_STYLES = ("page.css", "map.css", "tables.css")
_SCRIPTS = ("map.js", "tables.js", "selection.js", "search.js")


@dataclass(frozen=True)
class Column:
    title: str
    texts: Sequence[str]
    ranks: Sequence[int] | None = None
    """For numbers, the order to sort by, which their rounded texts have lost. A missing number has -1."""
    bars: Sequence[int] | None = None
    """The length of a bar behind each cell, in percent."""
    is_amount: bool = False
    """Whether a reader looks for the largest first."""
    tints: Sequence[int] | None = None
    """The strength of a colour behind each cell, from −100 for one colour to 100 for another."""

    @property
    def letters(self) -> int:
        longest = max(map(len, [*self.texts, *self.title.split()]), default=0)
        return 3 + (min(longest, LONGEST_UNBROKEN) if self.ranks is None else longest)


@dataclass(frozen=True)
class Table:
    columns: Sequence[Column]
    remark: str = ""
    n_leading: int = 1
    """How many columns say what a row is about. They stay in view."""
    keys: Sequence[int | str] = ()
    """The site, the group or the step of each row."""
    starts: Sequence[int] = ()
    """The columns from each of these to the next stay together on paper, if they can."""

    def parts(self) -> list["Table"]:
        """For paper. Each repeats the leading columns."""
        leading, groups = self.columns[: self.n_leading], list[list[Column]]([[]])
        if sum(column.letters for column in self.columns) <= _LETTERS_ON_PAPER:
            return [self]
        for index, column in enumerate(self.columns[self.n_leading :], self.n_leading):
            stop = min((start for start in self.starts if start > index), default=len(self.columns))
            coming = self.columns[index:stop] if index in self.starts else [column]
            letters = sum(own.letters for own in (*leading, *groups[-1], *coming))
            if groups[-1] and letters > _LETTERS_ON_PAPER:
                groups.append([])
            groups[-1].append(column)
        return [replace(self, columns=[*leading, *group]) for group in groups]


def names(title: str, texts: Sequence[str]) -> Column:
    """A user's texts. If they all spell numbers, they sort as numbers."""
    title, shown = printable(title, 40), told_apart(texts, 80)
    try:
        values = np.array([text or "nan" for text in texts], dtype=float)
    except ValueError:
        return Column(title, shown)
    return numbers(title, values, shown) if np.isfinite(values).any() else Column(title, shown)


def figures(title: str, texts: Sequence[str]) -> Column:
    """Numbers of different kinds, one under another, which there is no sense in sorting."""
    return Column(title, texts, ranks=[])


def numbers(title: str, values: Floats | Indices, texts: Sequence[str] | None = None) -> Column:
    ranks = np.where(np.isnan(values), -1, np.unique(values, return_inverse=True)[1])
    return Column(title, aligned(values.tolist()) if texts is None else texts, ranks.tolist())


def amounts(title: str, values: Floats | Indices, digits: int = 3) -> Column:
    return replace(numbers(title, values, aligned(values.tolist(), digits)), is_amount=True)


def shares(title: str, values: Floats, full_bar: float | None = 1.0) -> Column:
    """`full_bar` is the share whose bar fills its cell. With None there are no bars."""
    texts = ["–" if np.isnan(share) else percent(share, padded=True) for share in values]
    lengths = np.rint(100 * (np.nan_to_num(values) / (full_bar or 1)).clip(0, 1)).astype(int).tolist()
    return replace(numbers(title, values, texts), bars=None if full_bar is None else lengths, is_amount=True)


def largest(values: Floats) -> float:
    return float(np.nan_to_num(values).max(initial=0))


def within_size_limit(render: Callable[[float], str]) -> str:
    """The page at the greatest detail, from 1 down, that keeps it within `SIZE_LIMIT`."""
    detail = 1.0
    # Every part that can grow is either cut to a fixed length or shrinks with the detail, so this ends.
    while (size := len((page := render(detail)).encode(errors="replace"))) > SIZE_LIMIT:
        detail *= 0.8 * SIZE_LIMIT / size
    return page


def fill_template(template: str, **values: Any) -> str:
    script = "\n".join(['"use strict";', *map(_asset, _SCRIPTS)])
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    values |= {"style": "\n".join(map(_asset, _STYLES)), "script": script, "script_hash": digest}
    return _environment().get_template(f"{template}.html.jinja").render(values)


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
    environment.globals |= {"path_data": _path_data, "units": UNITS}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False}
    return environment


def _path_data(mark: Mark, frame: Frame) -> str:
    if isinstance(mark, Dots):
        return _dots(_on_grid(frame.snapped(mark.xy), frame))
    return "".join(_line(_on_grid(path, frame), closed=mark.fill is not None) for path in mark.paths)


def _on_grid(xy: Floats, frame: Frame) -> Indices:
    height = round(UNITS / frame.aspect)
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
