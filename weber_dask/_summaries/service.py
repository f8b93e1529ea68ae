"""Service levels: how far the demand is from its centres, in all and for each value of a column.

The mean, the greatest distance and the shares within given distances are exact. Quantiles come from a
histogram whose bins are the leading bits of each distance as a float. Those bins have the same relative
width at every scale and need no range in advance, so histograms of different blocks simply add.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Indices, Mask
from .._blocks import Block, Passes
from .._errors import InputError
from .assignment import Assignment, weights_of

_BINS = 1 << 15  # For an exact quantile.
_BITS = 8  # The bits of a distance's mantissa that tell its bin in the histogram.
_SHIFT = 52 - _BITS
QUANTILE_ERROR = 2.0**-_BITS
"""The greatest relative error of a quantile, 0.4%: the width of a bin."""


@dataclass(frozen=True)
class Service:
    """What `service_levels` returns: weighted figures, with outliers at their true distance."""

    mean_distance: float
    median_distance: float
    p90_distance: float
    p99_distance: float
    max_distance: float
    quantile_relative_error: float
    """The accuracy of the three quantiles. All else is exact."""
    within: list[dict[str, float]]
    """For each `distance` asked for, the `share` of the weight that is at most that far."""
    n_outliers: int
    outlier_weight: float


@dataclass(frozen=True)
class DistanceHistogram:
    """The weight and the cost in consecutive bins of positive distances, from bin number `first` on."""

    first: int
    sums: Floats
    """Shape (bins, 2)."""

    @classmethod
    def of(cls, distances: Floats, weights: Floats | None) -> DistanceHistogram:
        if distances.min() <= 0:
            positive = distances > 0
            distances, weights = distances[positive], None if weights is None else weights[positive]
        bins = distances.view(np.int64) >> _SHIFT
        first = int(bins.min()) if len(bins) else 0
        bins -= first
        costs = distances if weights is None else weights * distances
        sums = np.column_stack([np.bincount(bins, weights), np.bincount(bins, costs)])
        return cls(first, sums.astype(float))

    def __add__(self, other: DistanceHistogram) -> DistanceHistogram:
        if not len(self.sums) or not len(other.sums):
            return self if len(self.sums) else other
        first = min(self.first, other.first)
        sums = np.zeros((max(part.first + len(part.sums) for part in (self, other)) - first, 2))
        for part in (self, other):
            sums[part.first - first :][: len(part.sums)] += part.sums
        return DistanceHistogram(first, sums)


@dataclass(frozen=True)
class ServiceLevels:
    """Distances from the rows of positive weight to their centres, outliers at their true distance."""

    histogram: DistanceHistogram
    weight_at_zero: float
    """The weight that lies exactly on a centre."""
    max_distance: float
    farthest_row: int
    """The first row at `max_distance`, counted from 0; -1 if no row has any weight."""
    farthest_point: Floats
    max_distances: Floats
    """For each centre, the distance of its farthest row that is no outlier; 0 if it has none."""
    within: tuple[float, ...]
    weights_within: Floats
    n_outliers: int
    outlier_weight: float
    turned_away: bool = False
    """Whether some weight found no room. It is then within no distance, however near it lies."""
    stranded_weight: float = 0.0
    """What has no way to any centre. It is within no distance, and in no mean, quantile or maximum."""
    max_backup_distance: float = 0.0
    """Under backup, the greatest distance to a row's last backup. Shares within a distance go by those."""

    @property
    def total_weight(self) -> float:
        return self.weight_at_zero + float(self.histogram.sums[:, 0].sum())

    @property
    def mean(self) -> float:
        return float(self.histogram.sums[:, 1].sum()) / (self.total_weight or 1.0)

    @property
    def shares_within(self) -> list[tuple[float, float]]:
        """Each distance asked for, and the share of the weight, from 0 to 1, that is at most that far."""
        total = self.total_weight + self.stranded_weight
        # The two sums run in different orders, so "all of it" is decided by the distance.
        is_served = not (self.turned_away or self.stranded_weight)
        enough = max(self.max_distance, self.max_backup_distance) if is_served else math.inf
        return [
            (limit, 1.0 if limit >= enough else min(float(weight) / total, 1.0))
            for limit, weight in zip(self.within, self.weights_within, strict=True)
        ]

    def curve(self) -> tuple[Floats, Floats]:
        """Rising distances, from 0 to the greatest, and the share of the weight within each."""
        weights, costs = self.histogram.sums[self.histogram.sums[:, 0] > 0].T
        # A bin stands at its mean, which is exact where it holds one distance, as it does on small data.
        distances = np.minimum(np.append(0.0, costs / weights), self.max_distance)
        distances[-1] = self.max_distance
        reached = np.cumsum(np.append(self.weight_at_zero, weights))
        return distances, reached / reached[-1] if reached[-1] else np.ones(1)

    def quantile(self, share: float) -> float:
        """The least distance within which `share` of the weight lies, to a relative `QUANTILE_ERROR`."""
        distances, shares = self.curve()
        # The allowance keeps rounding from deciding a tie, such as exactly half of the weight.
        return float(distances[np.searchsorted(shares, share * (1 - 1e-12))])

    def figures(self) -> Service:
        return Service(
            mean_distance=self.mean,
            median_distance=self.quantile(0.5),
            p90_distance=self.quantile(0.9),
            p99_distance=self.quantile(0.99),
            max_distance=self.max_distance,
            quantile_relative_error=QUANTILE_ERROR,
            within=[{"distance": limit, "share": share} for limit, share in self.shares_within],
            n_outliers=self.n_outliers,
            outlier_weight=self.outlier_weight,
        )


class MeasureService:
    """The summary that gives the `ServiceLevels` of an assignment."""

    def __init__(self, assignment: Assignment, within: Iterable[float] = ()) -> None:
        self.assignment = assignment
        self.within = tuple(sorted({float(limit) for limit in within}))
        for limit in self.within:
            if not 0 <= limit < math.inf:
                raise InputError(
                    f"A service distance must be finite and not negative, but one is {limit}.",
                    parameter="within",
                )

    def measure(self, block: Block) -> ServiceLevels:
        labels, distances, weights, _, outlying, rows = self.assignment.served(block)
        if weights is not None and not weights.all():
            # A negative distance takes part in no maximum, and in no bin.
            distances, outlying = np.where(weights > 0, distances, -1.0), outlying & (weights > 0)

        def weight_of(rows: Mask) -> float:
            return float(np.count_nonzero(rows) if weights is None else np.einsum("i,i", weights, rows))

        n_outliers = int(np.count_nonzero(outlying))
        turned_away = n_outliers > 0 and not self.assignment.is_nearest
        cover_distances = np.where(outlying, np.inf, distances) if turned_away else distances
        stranded = farthest_backup = 0.0
        if self.assignment.backup > 1:
            cover_distances = self.assignment.cover_distances(block)
            farthest_backup = float(cover_distances.max(where=distances >= 0, initial=0.0))
        if self.assignment.metric.is_discrete and (no_way := np.isinf(distances)).any():
            stranded, distances = weight_of(no_way), np.where(no_way, -1.0, distances)
        entry = int(distances.argmax())
        row = entry if rows is None else int(rows[entry])
        max_distances = np.zeros(len(self.assignment.centers))
        np.maximum.at(max_distances, labels, np.where(outlying, 0.0, distances) if n_outliers else distances)
        return ServiceLevels(
            histogram=DistanceHistogram.of(distances, weights),
            weight_at_zero=weight_of(distances == 0),
            max_distance=max(float(distances[entry]), 0.0),
            farthest_row=block.start + row if distances[entry] >= 0 else -1,
            farthest_point=block.points[row].copy(),
            max_distances=max_distances,
            within=self.within,
            weights_within=np.array([weight_of(cover_distances <= limit) for limit in self.within]),
            n_outliers=n_outliers,
            outlier_weight=weight_of(outlying) if n_outliers else 0.0,
            turned_away=turned_away,
            stranded_weight=stranded,
            max_backup_distance=farthest_backup,
        )

    def merge(self, left: ServiceLevels, right: ServiceLevels) -> ServiceLevels:
        worse = right if right.max_distance > left.max_distance or left.farthest_row < 0 else left
        return ServiceLevels(
            histogram=left.histogram + right.histogram,
            weight_at_zero=left.weight_at_zero + right.weight_at_zero,
            max_distance=worse.max_distance,
            farthest_row=worse.farthest_row,
            farthest_point=worse.farthest_point,
            max_distances=np.maximum(left.max_distances, right.max_distances),
            within=self.within,
            weights_within=left.weights_within + right.weights_within,
            n_outliers=left.n_outliers + right.n_outliers,
            outlier_weight=left.outlier_weight + right.outlier_weight,
            turned_away=left.turned_away or right.turned_away,
            stranded_weight=left.stranded_weight + right.stranded_weight,
            max_backup_distance=max(left.max_backup_distance, right.max_backup_distance),
        )


class Bins(NamedTuple):
    """The occupied bins, in rising order."""

    numbers: Floats
    weights: Floats
    least: Floats
    greatest: Floats


class MeasureBins:
    """Asks for even bins of the distances from `low` to `high`, and one for all the distances above.

    They are even in the distance's bits, so that each pass settles 15 of them whatever the range.
    """

    def __init__(self, assignment: Assignment, low: float, high: float) -> None:
        self.assignment, self.low, self.high = assignment, low, high

    def measure(self, block: Block) -> Bins:
        distances = self.assignment.cover_distances(block)
        weights = weights_of(block)
        above = float(weights[distances > self.high].sum())
        rows = np.flatnonzero((distances >= self.low) & (distances <= self.high) & (weights > 0))
        low, high = np.array([self.low, self.high]).view(np.int64)
        inside = distances[rows] + 0.0
        numbers = (inside.view(np.int64) - low) // ((high - low) // _BINS + 1)
        inside = np.append(inside, np.inf)
        return _by_number([np.append(numbers, float(_BINS)), np.append(weights[rows], above), inside, inside])

    def merge(self, left: Bins, right: Bins) -> Bins:
        return _by_number(map(np.concatenate, zip(left, right, strict=True)))


def exact_reach(assignment: Assignment, allowance: float, estimate: float) -> Passes[float]:
    """The least distance beyond which at most `allowance` of the weight lies.

    Histograms close in on it, a pass at a time. A good estimate saves passes.
    """
    low, high = (0.99 * estimate, 1.01 * estimate) if estimate < np.inf else (0.0, np.inf)
    while True:
        [bins] = yield [MeasureBins(assignment, low, high)]
        too_much = np.flatnonzero(np.cumsum(bins.weights[::-1])[::-1] > allowance)
        if not len(too_much) and low > 0:  # It is below the range.
            low, high = 0.0, low
        elif len(too_much) and too_much[-1] == len(bins.weights) - 1:  # It is above.
            low, high = high, np.inf
        else:
            place = too_much[-1] if len(too_much) else 0
            low, high = float(bins.least[place]), float(bins.greatest[place])
            if low == high:
                return low


class Breakdown(NamedTuple):
    """An entry for each value that a row of positive weight has. Outliers count at their true distance."""

    codes: Indices
    """The values' `key_code`s, rising."""
    n_points: Floats
    weights: Floats
    reached: Floats
    """The weight that has a way to some site."""
    costs: Floats
    """Weight times distance, of that weight."""
    unserved: Floats
    weights_within: Floats
    """A column for each distance asked for."""
    max_distances: Floats


class MeasureBreakdown:
    """The summary that gives the `Breakdown` by `Block.keys["breakdown"]`."""

    def __init__(self, assignment: Assignment, within: Iterable[float]) -> None:
        self.assignment, self.within = assignment, np.array(list(within), dtype=float)

    def measure(self, block: Block) -> Breakdown:
        _, distances, weights, _, unserved, rows = self.assignment.served(block)
        codes = block.keys["breakdown"] if rows is None else block.keys["breakdown"][rows]
        weights = np.ones(len(codes)) if weights is None else weights
        has_way = np.isfinite(distances)
        lengths = np.where(has_way, distances, 0.0)
        # As in the service levels, a point that found no room is within no distance.
        cover_distances = distances if self.assignment.is_nearest else np.where(unserved, np.inf, distances)
        if self.assignment.backup > 1:  # No row is then shared.
            cover_distances = self.assignment.cover_distances(block)
        # The further entries of a shared row come after all the rows, and are no further points.
        is_row = np.arange(len(codes)) < len(block.points)
        within = weights[:, None] * (cover_distances[:, None] <= self.within)
        sums = is_row, weights, weights * has_way, weights * lengths, weights * unserved, within
        return _by_code(values[weights > 0] for values in (codes, *sums, lengths))

    def merge(self, left: Breakdown, right: Breakdown) -> Breakdown:
        return _by_code(map(np.concatenate, zip(left, right, strict=True)))


def _by_number(columns: Iterable[Any]) -> Bins:
    return Bins._make(_reduce_by_key(columns, [np.add, np.minimum, np.maximum]))


def _by_code(columns: Iterable[Any]) -> Breakdown:
    return Breakdown._make(_reduce_by_key(columns, [*[np.add] * 6, np.maximum]))


def _reduce_by_key(columns: Iterable[Any], reductions: Sequence[np.ufunc]) -> list[Any]:
    """One entry for each key in the first column, rising. Each other column is reduced in its own way."""
    keys, *others = columns
    order = np.argsort(keys, kind="stable")
    keys, starts = np.unique(keys[order], return_index=True)
    pairs = zip(reductions, others, strict=True)
    return [keys, *(reduction.reduceat(own[order].astype(float), starts) for reduction, own in pairs)]
