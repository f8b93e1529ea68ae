"""What a pass learns of the points as a whole: totals, moments, checksums and repeated rows."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats
from .._blocks import Block
from .._errors import InputError
from .._kernels.hashing import checksum, first_occurrences
from .._kernels.traversal import read_only
from .._metrics.metric import Metric
from .assignment import embedded_points, weights_of


class Totals(NamedTuple):
    n_points: int
    n_skipped: int
    weight: float

    def checked(self) -> "Totals":
        """Refuse points among which there is no demand."""
        if not self.n_points:
            raise InputError(
                f"There are no rows to use: all {self.n_skipped:,} lack a coordinate or a weight."
            )
        if not self.weight > 0:
            raise InputError(
                "All the weights are zero. At least one must be positive.", parameter="sample_weight"
            )
        return self


class MeasureTotals:
    """Counts rows and weight, and lets the metric refuse points that it cannot measure."""

    def __init__(self, metric: Metric) -> None:
        self.metric = metric

    def measure(self, block: Block) -> Totals:
        embedded_points(self.metric, block)
        skipped = 0 if block.skipped is None else int(block.skipped.sum())
        weight = len(block.points) if block.weights is None else block.weights.sum()
        return Totals(len(block.points) - skipped, skipped, float(weight))

    def merge(self, left: Totals, right: Totals) -> Totals:
        return Totals(
            left.n_points + right.n_points, left.n_skipped + right.n_skipped, left.weight + right.weight
        )


@dataclass(frozen=True, eq=False)
class Moments:
    """Of each column."""

    weight: float
    mean: Floats
    squares: Floats
    """The sum of squared deviations from the mean."""

    @property
    def scale(self) -> Floats:
        """For unweighted rows: the standard deviation with ddof 1, or 1 where there is none."""
        return np.where(self.squares > 0, np.sqrt(self.squares / max(self.weight - 1, 1)), 1.0)

    def __add__(self, other: "Moments") -> "Moments":
        if not (self.weight and other.weight):
            return self if self.weight else other
        weight, gap = self.weight + other.weight, other.mean - self.mean
        between = gap**2 * (self.weight * other.weight / weight)
        return Moments(
            weight, self.mean + gap * (other.weight / weight), self.squares + other.squares + between
        )


class MeasureMoments:
    """Asks for the unweighted `Moments` of the rows that were not skipped."""

    def measure(self, block: Block) -> Moments:
        points = block.points if block.skipped is None else block.points[~block.skipped]
        if not len(points):
            return Moments(0, np.zeros(points.shape[1]), np.zeros(points.shape[1]))
        # Measuring from the first row makes a constant column's deviations exactly zero.
        offsets = np.subtract(points.T, points[0][:, None], order="C")
        shift = offsets.mean(axis=1)
        offsets -= shift[:, None]
        return Moments(len(points), points[0] + shift, np.square(offsets, out=offsets).sum(axis=1))

    def merge(self, left: Moments, right: Moments) -> Moments:
        return left + right


class MeasureChecksums:
    """Checksums of the coordinates, and of the weights with any loads and named sites. Any change shows."""

    def measure(self, block: Block) -> tuple[int, int]:
        def of(values: NDArray[Any], start: int = block.start) -> int:
            return int(checksum(read_only(values.ravel()).view(np.uint64), start))

        # An odd factor loses nothing modulo 2⁶⁴, and tells one array from another.
        arrays = {
            1: weights_of(block),
            3: block.loads,
            5: block.keys.get("must"),
            7: block.keys.get("current"),
        }
        of_weights = sum(factor * of(values) for factor, values in arrays.items() if values is not None)
        return of(block.points, block.start * block.points.shape[1]), of_weights % 2**64

    def merge(self, left: tuple[int, int], right: tuple[int, int]) -> tuple[int, int]:
        return (left[0] + right[0]) % 2**64, (left[1] + right[1]) % 2**64


class DemandChecksum(NamedTuple):
    """By this, in hexadecimal, results can tell whether they are for the same demand."""

    places: str | None
    """None for rows of distances, which differ from one way of travelling to the next."""
    weights: str | None


class MeasureDemand(MeasureChecksums):
    """The checksums without any loads, which belong to a scenario and not to the demand."""

    def __init__(self, *, with_places: bool) -> None:
        self.with_places = with_places

    def measure(self, block: Block) -> tuple[int, int]:
        points = block.points if self.with_places else np.empty((len(block.points), 0))
        return super().measure(Block(block.start, points, block.weights))

    def written(self, sums: tuple[int, int]) -> DemandChecksum:
        return DemandChecksum(f"{sums[0]:016x}" if self.with_places else None, f"{sums[1]:016x}")


class JoinedRows(NamedTuple):
    points: Floats
    weights: Floats
    loads: Floats


class JoinRepeats:
    """Asks for the distinct rows of positive weight. The answer is None if there are more than `most`."""

    def __init__(self, most: int) -> None:
        self.most = most
        # Once any part has too many, so has the whole, and later blocks need not be looked at.
        self.too_many = False

    def measure(self, block: Block) -> JoinedRows | None:
        weights = weights_of(block)
        rows = JoinedRows(block.points, weights, weights if block.loads is None else block.loads)
        return self._joined(rows if weights.all() else JoinedRows(*(own[weights > 0] for own in rows)))

    def merge(self, left: JoinedRows | None, right: JoinedRows | None) -> JoinedRows | None:
        if left is None or right is None:
            return None
        return self._joined(JoinedRows(*map(np.concatenate, zip(left, right, strict=True))))

    def _joined(self, rows: JoinedRows) -> JoinedRows | None:
        if self.too_many:
            return None
        firsts = first_occurrences(read_only(rows.points).view(np.uint64))
        kept = np.flatnonzero(firsts == np.arange(len(firsts)))
        if len(kept) > self.most:
            self.too_many = True
            return None
        weights, loads = (np.bincount(firsts, own)[kept].astype(np.float64) for own in rows[1:])
        return JoinedRows(rows.points[kept], weights, loads)
