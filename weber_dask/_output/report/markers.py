"""The sites on a map, and names that overlap nothing at any size and zoom.

Text keeps its size while the map grows, so a wider map only has more room. Each name therefore gets one side
of its place, and the least width of the whole map, in pixels, from which on it is shown.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple
from unicodedata import east_asian_width

import numpy as np

from ..._arrays import Floats
from .map_plan import MapPlan, SiteKind
from .numbers import printable, told_apart
from .views import View

SIDES = {"right": (1, 0), "left": (-1, 0), "above": (0, 1), "below": (0, -1)}
_LETTER_WIDTH, _LINE_HEIGHT = 7.2, 14.0
_BOLDER = 1.2
_WIDEST = 20_000.0
"""No screen at the closest zoom is wider."""
SIDE = 20
"""Of a marker that bears its number, in pixels."""
_MOST_ARROWS = 5
_ARROW_SIZE = (0.35, 0.08)
"""About what an arrow and its name cover, in fractions of the frame."""
_HIDING = 0.03
"""Markers this near each other, in fractions of the frame, overlap on a small screen."""
_MOST_NAMED_SITES = 300
_LONGEST_NAME = 32


class Name(NamedTuple):
    text: str
    at: Floats
    """In fractions of the frame."""
    gap: float
    """Pixels between the place and the text."""
    margin: float
    """Pixels to keep free around the text. It thins out the names that matter less."""
    least_width: float = 0.0
    kind: str = "row"
    """What it names: a "site", a "closed" one, a "town", a "row" of the input, or a kind of `Spot`."""

    @property
    def is_bold(self) -> bool:
        return self.kind not in ("row", "town")


@dataclass(frozen=True)
class Label:
    name: Name
    side: str
    least_width: int


def text_width(text: str) -> float:
    return _LETTER_WIDTH * sum(1.8 if east_asian_width(letter) in "WF" else 1 for letter in text)


def place_labels(names: Sequence[Name], obstacles: Floats, aspect: float) -> list[Label]:
    """Earlier names have the first choice. An obstacle is a row: x, y, and half its width and height."""
    to_widths = np.array([1, 1 / aspect])
    # Every box has an anchor in map widths, and its middle and half its size in pixels.
    anchors = np.concatenate([obstacles[:, :2], np.reshape([name.at for name in names], (-1, 2))]) * to_widths
    middles, halves, shown_from = np.zeros_like(anchors), np.zeros_like(anchors), np.zeros(len(anchors))
    halves[: len(obstacles)] = obstacles[:, 2:]
    directions, labels = np.array(list(SIDES.values()), dtype=float), []
    for n, name in enumerate(names, len(obstacles)):
        half = np.array([text_width(name.text) * (_BOLDER if name.is_bold else 1), _LINE_HEIGHT]) / 2
        choices = directions * (half + name.gap)
        clear = _clear_from(
            anchors[n] - anchors[:n], choices[:, None] - middles[:n], half + name.margin + halves[:n]
        )
        # A clash does not count if it is over before the other name appears.
        least = np.where(clear > shown_from[:n], clear, 0).max(axis=1, initial=name.least_width)
        room = np.maximum([anchors[n], to_widths - anchors[n]], 1e-9)
        inside = np.maximum((half - choices) / room[0], (half + choices) / room[1]).max(axis=1)
        least = np.maximum(least, inside)
        # No map is under 300 pixels wide, so sides that fit by then tie, and the first of them wins.
        side = int(np.argmin(np.maximum(least, 300)))
        middles[n], halves[n], shown_from[n] = choices[side], half, least[side]
        if least[side] < _WIDEST:
            labels.append(Label(name, list(SIDES)[side], int(np.ceil(least[side]))))
        else:
            shown_from[n] = np.inf
    return labels


def _clear_from(apart: Floats, offsets: Floats, touching: Floats) -> Floats:
    """The width beyond which two boxes never overlap: they do while |width × apart + offset| < touching."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ends = (touching - np.sign(apart) * offsets) / np.abs(apart)
    ends = np.where(apart == 0, np.where(np.abs(offsets) < touching, np.inf, 0), ends)
    widths: Floats = ends.min(axis=-1)
    return widths


@dataclass(frozen=True)
class Marker:
    site: int
    """Its row in the plan."""
    number: int
    kind: SiteKind
    title: str
    color: str
    xy: Floats
    at: Floats
    """In fractions of the frame."""
    bearing: float | None = None
    """For a site beyond the frame, whose marker is an arrow at the edge: degrees clockwise from up."""
    beyond: str = ""
    """How far beyond the edge, if that can be said."""
    is_aside: bool = False
    """Whether it closes where another site stands, and so is drawn beside that one."""

    @property
    def text(self) -> str:
        return "×" if self.kind == "closed" else str(self.number)

    @property
    def arrow_text(self) -> str:
        return ", ".join(filter(None, [printable(self.title, 20), self.beyond or "off the map"]))


def markers_of(plan: MapPlan, sites: Sequence[int], colors: Sequence[str], view: View) -> list[Marker]:
    """Markers for these rows of the plan. Of those beyond the frame, only the first few get one."""
    xy = view.project(plan.sites[list(sites)])
    markers, far = list[Marker](), list[Marker]()
    for site, own, at in zip(sites, xy, view.frame.fractions(view.frame.snapped(xy)), strict=True):
        title = printable(plan.titles[site])
        marker = Marker(site, int(plan.numbers[site]), plan.kinds[site], title, colors[site], own, at)
        (markers if np.abs(at - 0.5).max() <= 0.5 else far).append(marker)
    open_at = np.reshape([marker.at for marker in markers if marker.kind != "closed"], (-1, 2))
    for index, marker in enumerate(markers):
        if marker.kind == "closed" and (np.abs(open_at - marker.at).max(axis=1) < _HIDING).any():
            markers[index] = replace(marker, is_aside=True)
    for marker in far[:_MOST_ARROWS]:
        markers.append(_as_arrow(marker, plan.sites[marker.site], view, markers))
    return markers


def _as_arrow(marker: Marker, place: Floats, view: View, others: Sequence[Marker]) -> Marker:
    """It goes to the edge on the site's side, as near a corner as it can without hiding another marker."""
    offset = marker.at - 0.5
    edge = 0.5 + 0.5 * offset / np.abs(offset).max()
    beyond = view.way_to(view.frame.positions(edge), place) if view.way_to else ""
    on_right, on_top = edge > (0.5, 0.7)
    # The scale bar is at the bottom right.
    heights = np.linspace(0.1 if on_right else 0.015, 0.985, 10)[:: -1 if on_top else 1]
    spots = np.column_stack([np.full(len(heights), 0.99 if on_right else 0.01), heights])
    taken = np.reshape([own.at for own in others], (-1, 2))
    hidden = (np.abs(spots[:, None] - taken) < _ARROW_SIZE).all(axis=2)
    # Another arrow is worse to hide than any number of markers, which zooming can uncover.
    at = spots[np.argmin(hidden @ [1 if own.bearing is None else len(others) for own in others])]
    bearing = math.degrees(math.atan2(offset[0] * view.frame.aspect, offset[1]))
    return replace(marker, at=at, bearing=bearing, beyond=beyond)


class Pin(NamedTuple):
    """A `Spot` as it is drawn."""

    kind: str
    title: str
    at: Floats


def pins_of(plan: MapPlan, view: View) -> list[Pin]:
    pins = [Pin(spot.kind, printable(spot.title), view.fractions(spot.place[None])[0]) for spot in plan.spots]
    return [pin for pin in pins if np.abs(pin.at - 0.5).max() <= 0.5]


def labels_of(
    markers: Sequence[Marker], pins: Sequence[Pin], others: Sequence[Name], aspect: float
) -> list[Label]:
    """The names of the sites come first, then those of the pins, and then the `others`."""
    named = [marker for marker in markers if marker.title and marker.bearing is None][:_MOST_NAMED_SITES]
    named.sort(key=lambda marker: marker.kind != "new")
    names = [
        # A label beside two markers must say which of them it names.
        Name(f"{text} closes", marker.at, SIDE + 4 if marker.is_aside else SIDE / 2 + 3, 1, kind="closed")
        if marker.kind == "closed"
        else Name(text, marker.at, SIDE / 2 + 3, 1, kind="site")
        for marker, text in zip(named, told_apart([own.title for own in named], _LONGEST_NAME), strict=True)
    ]
    pinned = [pin for pin in pins if pin.kind != "competitor"]
    names += [Name(printable(pin.title, _LONGEST_NAME), pin.at, SIDE / 2, 1, kind=pin.kind) for pin in pinned]
    obstacles = [
        (*marker.at, SIDE / 2, SIDE / 2)
        if marker.bearing is None
        else (*marker.at, 3.5 * SIDE + text_width(marker.arrow_text), SIDE + 6)
        for marker in markers
        if not marker.is_aside
    ]
    obstacles += [(*pin.at, SIDE / 3, SIDE / 3) for pin in pinned]
    return place_labels([*names, *others], np.reshape(obstacles, (-1, 4)), aspect)


def place_names(names: Sequence[str], at: Floats, kind: str, titles: Sequence[str], most: int) -> list[Name]:
    """Names for the first few of some places that lie on the map. `titles` are those of the sites."""
    taken, found = {title.removeprefix("near ") for title in titles}, []
    for rank, row in enumerate(np.flatnonzero(np.abs(at - 0.5).max(axis=1) <= 0.5)[:most].tolist()):
        # Names grow in number with the map's area. One that a site bears waits for a close view.
        least_width = max(110 * math.sqrt(rank), 3000 * (names[row] in taken))
        found.append(Name(printable(names[row], _LONGEST_NAME), at[row], 4, 2, least_width, kind))
    return found
