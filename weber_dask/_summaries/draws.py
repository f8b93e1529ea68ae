"""Priority sampling (Duffield, Lund and Thorup): a sample of bounded size, drawn in one pass.

A row's priority is its importance over a uniform number that is hashed from the seed and its row number.
The rows whose priority exceeds a threshold τ are a sample in which each has the chance min(1, importance/τ).
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from .._arrays import Floats, Indices
from .._blocks import Block
from .._kernels.hashing import fill_with_uniforms
from .assignment import Assignment, weights_of

_MOST_PIECES = 64
_ALL = 2**62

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
    keys: Mapping[str, Indices] = {}
    """As in a `Block`."""

    @classmethod
    def joined(cls, pieces: Iterable["DrawnRows"]) -> "DrawnRows":
        *arrays, keys = zip(*pieces, strict=True)
        joined_keys = {role: np.concatenate([own[role] for own in keys]) for role in keys[0]}
        return cls._make([*map(np.concatenate, arrays), joined_keys])

    def take(self, places: Indices) -> "DrawnRows":
        keys = {role: codes[places] for role, codes in self.keys.items()}
        return DrawnRows._make([*(values.take(places, 0) for values in self[:-1]), keys])

    def as_block(self) -> Block:
        """For working out these rows' labels or importance again."""
        return Block(0, self.points, self.weights)


@dataclass(frozen=True, eq=False)
class Drawn:
    """The rows with a priority above the threshold, in row order."""

    threshold: float
    pieces: tuple[DrawnRows, ...]
    """They are joined late, to save copying."""

    def joined(self) -> DrawnRows:
        return DrawnRows.joined(self.pieces)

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
        points, keys = block.points.take(rows, 0), {role: codes[rows] for role, codes in block.keys.items()}
        return Drawn(
            threshold, (DrawnRows(priorities[rows], block.start + rows, points, weights, loads, keys),)
        )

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


def draw_density(n_columns: int) -> Draw:
    """The summary whose answer makes a `Density`."""
    return Draw(by_weight, max(500, min(50_000, (1 << 18) // n_columns)), seed=0)


class Density:
    """Where the demand lies, as a bounded weighted sample from which a map can be drawn.

    A grid would need its extent and, beyond two dimensions, its projection before the pass, and one far point
    would stretch it. A sample needs neither. Heavy rows are always kept, and small data is kept whole.
    """

    def __init__(self, drawn: Drawn) -> None:
        self._drawn = drawn

    def rows(self, size: int = _ALL) -> DrawnRows:
        """At most `size` rows, with the weights and loads that they stand for. Chunking does not matter."""
        kept = self._drawn.thinned(size)
        rows = kept.joined()
        weights = np.maximum(rows.weights, kept.threshold)
        return rows._replace(weights=weights, loads=rows.loads * (weights / rows.weights))

    def sample(self, size: int = _ALL) -> tuple[Floats, Floats]:
        rows = self.rows(size)
        return rows.points, rows.weights

    def keys(self, size: int = _ALL) -> dict[str, Indices]:
        return dict(self.rows(size).keys)

    def is_whole(self, size: int = _ALL) -> bool:
        """Whether `rows(size)` has every row of positive weight."""
        return self._drawn.thinned(size).threshold == 0
