"""Where the demand lies, as a bounded weighted sample from which a map can be drawn.

A grid would need its extent and, beyond two dimensions, its projection before the pass, and one far point
would stretch it. A sample needs neither. Heavy rows are always kept, and small data is kept whole.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Indices
from .._blocks import Block
from .draws import Draw, Drawn, DrawnRows, by_weight


class _Sample(NamedTuple):
    drawn: Drawn
    """Its points are followed by the rows' keys, which a float holds exactly."""
    roles: tuple[str, ...]


class _DrawDensity:
    def __init__(self, size: int) -> None:
        self.size, self._draw = size, Draw(by_weight, size, seed=0)

    def measure(self, block: Block) -> _Sample:
        drawn, roles = self._draw.measure(block), tuple(sorted(block.keys))
        [piece] = drawn.pieces
        keys = [block.keys[role][piece.numbers - block.start] for role in roles]
        piece = piece._replace(points=np.column_stack([piece.points, *keys]))
        return _Sample(Drawn(drawn.threshold, (piece,)), roles)

    def merge(self, left: _Sample, right: _Sample) -> _Sample:
        return _Sample(self._draw.merge(left.drawn, right.drawn), left.roles)


def draw_density(n_columns: int) -> _DrawDensity:
    """The summary whose answer makes a `Density`."""
    return _DrawDensity(max(500, min(50_000, (1 << 18) // n_columns)))


class Density:
    def __init__(self, sample: _Sample) -> None:
        self._drawn, self._roles = sample

    def sample(self, size: int = 2**62) -> tuple[Floats, Floats]:
        """Points, at most `size` of them, and the weight that each stands for. Chunking does not matter."""
        rows = self.rows(size)
        return rows.points, rows.weights

    def rows(self, size: int = 2**62) -> DrawnRows:
        """The same sample, with each point's row in the input and the load that it stands for."""
        kept = self._drawn.thinned(size)
        rows = kept.joined()
        weights = rows.weights.clip(min=kept.threshold)
        points = np.ascontiguousarray(rows.points[:, : rows.points.shape[1] - len(self._roles)])
        return rows._replace(points=points, weights=weights, loads=rows.loads * (weights / rows.weights))

    def keys(self, size: int = 2**62) -> dict[str, Indices]:
        """The `Block.keys` of the same sample, on which a row's site may depend."""
        last_columns = self._drawn.thinned(size).joined().points.T[::-1]
        return {
            role: own.astype(np.int64) for role, own in zip(self._roles[::-1], last_columns, strict=False)
        }

    def is_whole(self, size: int = 2**62) -> bool:
        """Whether `sample(size)` has every row of positive weight."""
        return self._drawn.thinned(size).threshold == 0
