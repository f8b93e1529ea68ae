"""The sites on which multipliers are tried. It is a guess at those that matter, and no proof rests on it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._arrays import Floats, Indices, Mask

MOST_PAIRS = 3e6
"""Of a site and a cell that it can serve."""

_SPACING = 0.15


@dataclass(frozen=True, eq=False)
class Pool:
    """Listed sites, and then free ones."""

    listed: Indices
    places: Floats
    """Of the free ones, embedded."""

    def __len__(self) -> int:
        return len(self.listed) + len(self.places)

    def rows(self, free_row: int) -> Indices:
        return np.append(self.listed, np.full(len(self.places), free_row))

    def only(self, kept: Mask) -> Self:
        return type(self)(self.listed[kept[: len(self.listed)]], self.places[kept[len(self.listed) :]])

    def joined(self, other: Self) -> Self:
        return type(self)(np.union1d(self.listed, other.listed), np.vstack([self.places, other.places]))


def first_that_fit(priorities: Floats, sizes: Floats | Indices, room: float, fewest: int) -> Mask:
    """Choose by positive priority, while the sizes fit in `room` or there are fewer than `fewest`."""
    order = np.argsort(-priorities, kind="stable")
    chosen = np.zeros(len(order), dtype=bool)
    chosen[order] = (np.cumsum(sizes[order]) <= room) | (np.arange(len(order)) < fewest)
    return chosen & (priorities > 0)


def spread_out(places: Floats, gains: Floats, reaches: Floats) -> Floats:
    """The best place in each box of a grid whose width is a small part of how far sites there reach."""
    order = np.argsort(-gains, kind="stable")
    powers = np.floor(np.log2(np.maximum(_SPACING * reaches[order], 1e-150)))[:, None]
    boxes = np.hstack([powers, np.floor(places[order] / 2**powers)])
    return places[order[np.unique(boxes, axis=0, return_index=True)[1]]]
