"""Priority sampling (Duffield, Lund and Thorup): a sample of bounded size, drawn in one pass.

A row's priority is its importance over a uniform number that is hashed from the seed and its row number.
The rows whose priority exceeds a threshold τ are a sample in which each has the chance min(1, importance/τ).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from .._arrays import Floats, Indices
from .._blocks import Block
from .._kernels.hashing import fill_with_uniforms
from .assignment import Assignment, weights_of

_MOST_PIECES = 64


Importance: TypeAlias = Callable[[Block], Floats | float]


def by_weight(block: Block) -> Floats | float:
    return 1.0 if block.weights is None else block.weights


@dataclass(frozen=True, eq=False)
class ByCost:
    """Weight times distance: it finds small groups that lie far from every centre."""

    assignment: Assignment

    def __call__(self, block: Block) -> Floats:
        distances = self.assignment.assign(block)[1]
        if self.assignment.max_cost < np.inf:
            distances = np.minimum(distances, self.assignment.max_cost)
        return distances if block.weights is None else distances * block.weights


@dataclass(frozen=True, eq=False)
class ByShare:
    """Weight times a factor for each cluster: it gives light clusters as many rows as heavy ones."""

    assignment: Assignment
    factors: Floats

    def __call__(self, block: Block) -> Floats:
        factors = self.factors.take(self.assignment.assign(block)[0])
        return factors if block.weights is None else factors * block.weights


class DrawnRows(NamedTuple):
    priorities: Floats
    numbers: Indices
    points: Floats
    weights: Floats
    loads: Floats

    def take(self, places: Indices) -> "DrawnRows":
        return DrawnRows._make(values.take(places, 0) for values in self)


@dataclass(frozen=True, eq=False)
class Drawn:
    """The rows with a priority above the threshold, in row order."""

    threshold: float
    pieces: tuple[DrawnRows, ...]
    """They are joined late, to save copying."""

    def joined(self) -> DrawnRows:
        return DrawnRows(*map(np.concatenate, zip(*self.pieces, strict=True)))

    def thinned(self, size: int) -> "Drawn":
        """What a draw of at most `size` rows would have given."""
        priorities = np.concatenate([piece.priorities for piece in self.pieces])
        threshold = _threshold(priorities, size, self.threshold)
        pieces = tuple(piece.take(np.flatnonzero(piece.priorities > threshold)) for piece in self.pieces)
        thin = Drawn(threshold, pieces)
        return thin if len(pieces) <= _MOST_PIECES // 2 else Drawn(threshold, (thin.joined(),))


class Draw:
    """Asks for the `size` rows of highest priority, leaving out any at or below `floor`."""

    def __init__(self, importance: Importance, size: int, seed: int, floor: float = 0.0) -> None:
        self.importance, self.size, self.seed = importance, size, seed
        # No part's threshold exceeds the whole's. So the floor may rise to any that is seen, in any order,
        # without changing the final answer: later blocks then have few rows to sort.
        self.floor = floor

    def measure(self, block: Block) -> Drawn:
        if (Draw, self.seed) not in block.shared:
            block.shared[Draw, self.seed] = np.empty(len(block.points))
            fill_with_uniforms(self.seed, block.start, block.shared[Draw, self.seed])
        priorities = self.importance(block) / block.shared[Draw, self.seed]
        threshold = _threshold(priorities, self.size, self.floor)
        self.floor = max(self.floor, threshold)
        rows = np.flatnonzero(priorities > threshold)
        weights = weights_of(block, rows)
        loads = weights if block.loads is None else block.loads[rows]
        piece = DrawnRows(priorities[rows], block.start + rows, block.points.take(rows, 0), weights, loads)
        return Drawn(threshold, (piece,))

    def merge(self, left: Drawn, right: Drawn) -> Drawn:
        both = Drawn(max(left.threshold, right.threshold), left.pieces + right.pieces)
        few = sum(len(piece.numbers) for piece in both.pieces) <= self.size
        if few and left.threshold == right.threshold and len(both.pieces) <= _MOST_PIECES:
            return both
        both = both.thinned(self.size)
        self.floor = max(self.floor, both.threshold)
        return both


def _threshold(priorities: Floats, size: int, floor: float) -> float:
    """The least number, from `floor` up, that at most `size` priorities exceed."""
    if np.count_nonzero(priorities > floor) <= size:
        return floor
    return float(np.partition(priorities[priorities > floor], -size - 1)[-size - 1])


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
    """Where the demand lies, as a bounded weighted sample from which a map can be drawn.

    A grid would need its extent and, beyond two dimensions, its projection before the pass, and one far point
    would stretch it. A sample needs neither. Heavy rows are always kept, and small data is kept whole.
    """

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
