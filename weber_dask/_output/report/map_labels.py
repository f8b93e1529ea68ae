"""Placing the names on a map so that none overlaps another, at any size and zoom.

Text keeps its size while the map grows, so a wider map only has more room. Each name therefore gets one side
of its place, and the least width of the whole map, in pixels, from which on it is shown.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple
from unicodedata import east_asian_width

import numpy as np

from ..._arrays import Floats

SIDES = {"right": (1, 0), "left": (-1, 0), "above": (0, 1), "below": (0, -1)}
_LETTER_WIDTH, _LINE_HEIGHT = 7.2, 14.0
_BOLDER = 1.2
_WIDEST = 30_000.0
"""No screen at the closest zoom is wider."""


class Name(NamedTuple):
    text: str
    at: Floats
    """In fractions of the frame."""
    gap: float
    """Pixels between the place and the text."""
    margin: float
    """Pixels to keep free around the text. It thins out the names that matter less."""
    least_width: float = 0.0
    is_site: bool = False


@dataclass(frozen=True)
class Label:
    name: Name
    side: str
    least_width: int


def text_width(text: str) -> float:
    return _LETTER_WIDTH * sum(1.8 if east_asian_width(letter) in "WF" else 1 for letter in text)


def lettered(names: Sequence[Name], obstacles: Floats, aspect: float) -> list[Label]:
    """Earlier names have the first choice. An obstacle is a row: x, y, and half its width and height."""
    to_widths = np.array([1, 1 / aspect])
    # Every box has an anchor in map widths, and its middle and half its size in pixels.
    anchors = np.concatenate([obstacles[:, :2], np.reshape([name.at for name in names], (-1, 2))]) * to_widths
    middles, halves, shown_from = np.zeros_like(anchors), np.zeros_like(anchors), np.zeros(len(anchors))
    halves[: len(obstacles)] = obstacles[:, 2:]
    directions, labels = np.array(list(SIDES.values()), dtype=float), []
    for n, name in enumerate(names, len(obstacles)):
        half = np.array([text_width(name.text) * (_BOLDER if name.is_site else 1), _LINE_HEIGHT]) / 2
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
