"""A plan for any number of rows in little memory: a price for each centre, and a list of exceptions.

A row goes to the centre with the least weight × cost + load × price, or stays unserved if that is cheaper.
The rows for which the plan says otherwise, and those that centres share, are listed by number.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ..._arrays import Floats, Indices, Labels
from ..._blocks import Block
from ..._kernels.hashing import GOLDEN_BITS
from ..._metrics.metric import Metric
from ..assignment import Assignment, Served, embedded_points, shared_work, weights_of
from .points import Costing, LoadedPoints, Tariff, counted_weights

UNSERVED = -1


class Flows(NamedTuple):
    """Who serves how much of which row. The rows rise, and a row's largest share comes first."""

    rows: Indices
    labels: Labels
    shares: Floats

    @classmethod
    def whole(cls, rows: Indices, labels: Labels) -> Self:
        return cls(rows, labels.astype(np.int32), np.ones(len(rows)))

    @classmethod
    def ordered(cls, *parts: "Flows") -> "Flows":
        flows = cls(*map(np.concatenate, zip(*parts, strict=True)))
        return flows.take(np.lexsort((flows.labels, -flows.shares, flows.rows)))

    def take(self, entries: Any) -> "Flows":
        return Flows(self.rows[entries], self.labels[entries], self.shares[entries])

    def largest(self) -> "Flows":
        """The first entry of each row."""
        return self.take(np.diff(self.rows, prepend=-1) > 0)


def no_flows() -> Flows:
    return Flows.whole(np.empty(0, np.int64), np.empty(0, np.int32))


@dataclass(frozen=True, eq=False)
class PriceRule:
    prices: Floats
    """For a unit of load at each centre, in the objective's units."""
    tilt: float = 0.0
    """The scale of `LoadedPoints.tilts`."""
    slight: float = 1e-9
    """See `counted_weights`."""
    listed: Flows = field(default_factory=no_flows)
    tariff: Tariff | None = None
    charges: Floats | None = None
    """The part of the prices that is for handling and supply."""
    scarcities: Floats | None = None
    """For each supplier, the worth of a unit of its capacity; not finite if it is closed."""

    def points(
        self, metric: Metric, costing: Costing, numbers: Indices, keys: Mapping[str, Indices], *own: Floats
    ) -> LoadedPoints:
        """Rows as this rule prices them, from their numbers, embedded coordinates, weights and loads."""
        embedded, weights, loads = own
        tilts = None
        if self.tilt:
            # Multiples of the golden ratio, modulo 1, lie evenly in any long run of rows.
            turns = numbers.astype(np.uint64) * GOLDEN_BITS
            tilts = (turns >> np.uint64(11)).astype(np.float64) * (self.tilt * 2.0**-53)
        weights = counted_weights(weights, loads, self.slight)
        keys = {} if self.tariff is None else self.tariff.keys_of(numbers, keys)
        return LoadedPoints(metric, costing, embedded, weights, loads, tilts, self.tariff, keys)


class Choices(NamedTuple):
    """What the prices alone say of each point."""

    labels: Labels
    """May be `UNSERVED`."""
    distances: Floats
    costs: Floats
    margins: Floats
    """How much more the next best choice costs."""


def choose(points: LoadedPoints, embedded_centers: Floats, prices: Floats) -> Choices:
    labels, distances, costs = points.offers(embedded_centers, prices, 2)
    priced, unserved = costs + points.loads[:, None] * prices[labels], points.unserved_costs
    first, second = priced[:, 0], priced[:, 1] if len(prices) > 1 else np.inf
    left = (first > unserved) | (first == np.inf)
    with np.errstate(invalid="ignore"):
        margins = np.abs(np.minimum(second, unserved) - first)
    chosen = (
        np.where(left, UNSERVED, labels[:, 0]),
        distances[:, 0].copy(),
        np.where(left, unserved, costs[:, 0]),
    )
    return Choices(*chosen, np.nan_to_num(margins, nan=np.inf, posinf=np.inf, copy=False))


class PricedAssignment(Assignment):
    """`prices` are the worth of a unit of room. Those of the `rule` have the charges too, and may lag."""

    is_nearest = False

    def __init__(
        self, metric: Metric, centers: Floats, costing: Costing, prices: Floats, rule: PriceRule
    ) -> None:
        super().__init__(metric, centers, costing.objective.outlier_distance)
        self.costing, self.prices, self.rule = costing, prices, rule

    @classmethod
    def restored(
        cls,
        metric: Metric,
        centers: Floats,
        costing: Costing,
        allocation: Mapping[str, NDArray[Any]],
        tariff: Tariff | None = None,
    ) -> Self:
        """`tariff` is that of all the problem's sites."""
        listed = Flows(allocation["rows"], allocation["labels"], allocation["shares"])
        tilt, slight = allocation["scales"].tolist()
        tariff = tariff.at(allocation["ids"]) if tariff and "ids" in allocation else None
        inbound = allocation.get("charges"), allocation.get("scarcities")
        rule = PriceRule(allocation["rule_prices"], tilt, slight, listed, tariff, *inbound)
        return cls(metric, centers, costing, allocation["prices"], rule)

    @property
    def allocation(self) -> dict[str, NDArray[Any]]:
        rule = self.rule
        scales = np.array([rule.tilt, rule.slight])
        arrays = {"prices": self.prices, "rule_prices": rule.prices, "scales": scales}
        arrays["surcharge"] = np.array([self.costing.finite_surcharge])
        further = {"charges": rule.charges, "scarcities": rule.scarcities}
        further["ids"] = None if rule.tariff is None else rule.tariff.ids  # type: ignore[assignment]
        return (
            arrays | rule.listed._asdict() | {name: own for name, own in further.items() if own is not None}
        )

    @property
    def has_lanes(self) -> bool:
        return self.rule.tariff is not None and self.rule.tariff.lanes is not None

    @property
    def follows_places(self) -> bool:
        return self.rule.tariff is None

    @property
    def flows(self) -> tuple[Indices, Indices, Floats]:
        """Of the rows that are shared. A share that is left unserved has the label −1."""
        rows, labels, shares = self.rule.listed.take(self.rule.listed.shares < 1)
        return rows, labels.astype(np.int64), shares

    def for_new_points(self) -> "PricedAssignment":
        charges = 0.0 if self.rule.charges is None else self.rule.charges
        rule = PriceRule(self.prices + charges, slight=self.rule.slight, charges=self.rule.charges)
        return PricedAssignment(self.metric, self.centers, self.costing, self.prices, rule)

    def for_sample(self, rows: Indices) -> "PricedAssignment":
        sampled, tariff = self.for_new_points(), self.rule.tariff
        if tariff is not None and tariff.lanes is not None:
            tariff = replace(tariff, lanes=tariff.lanes._replace(origins=tariff.lanes.origins[rows]))
        sampled.rule = replace(sampled.rule, tariff=tariff)
        return sampled

    def unit_costs(self, block: Block) -> Floats:
        if not self.has_lanes:
            return super().unit_costs(block)
        labels, distances, *_, rows = self.served(block)
        rows = np.arange(len(labels)) if rows is None else rows
        return distances + self.points(block).lane_extras(rows, labels, distances)

    def points(self, block: Block) -> LoadedPoints:
        n, weights = len(block.points), weights_of(block)
        own = embedded_points(self.metric, block), weights, weights if block.loads is None else block.loads
        numbers = np.arange(block.start, block.start + n)
        return self.rule.points(self.metric, self.costing, numbers, block.keys, *own)

    def listed_in(self, block: Block) -> Flows:
        """The exceptions in a block, by their rows within it."""
        first, last = np.searchsorted(self.rule.listed.rows, [block.start, block.start + len(block.points)])
        listed = self.rule.listed.take(slice(first, last))
        return listed._replace(rows=listed.rows - block.start)

    def served(self, block: Block) -> Served:
        return shared_work(block, PricedAssignment, self, lambda: self._served(block))

    def assign(self, block: Block) -> tuple[Labels, Floats]:
        served, n = self.served(block), len(block.points)
        return served.labels[:n], served.distances[:n]

    def label(self, block: Block) -> Labels:
        served, n = self.served(block), len(block.points)
        left = served.unserved[:n] if block.skipped is None else served.unserved[:n] | block.skipped
        return np.where(left, UNSERVED, served.labels[:n])

    def _served(self, block: Block) -> Served:
        points, listed, n = self.points(block), self.listed_in(block), len(block.points)
        labels, distances, _, _ = choose(points, self.embedded_centers, self.rule.prices)
        # A listed row's first entry takes the row's own place, and its others follow the last row.
        further = np.diff(listed.rows, prepend=-1) == 0
        entries = np.where(further, n - 1 + np.cumsum(further), listed.rows)
        rows = np.append(np.arange(n), listed.rows[further])
        labels, distances = labels[rows], distances[rows]
        labels[entries] = listed.labels
        distances[entries] = points.take(listed.rows).distances_to(self.embedded_centers, listed.labels)
        unserved = labels == UNSERVED
        if unserved.any():
            nearest = self.metric.assign(points.embedded[rows[unserved]], self.embedded_centers)
            labels[unserved], distances[unserved] = nearest
        if not further.any():
            return Served(labels, distances, block.weights, block.loads, unserved)
        shares = np.ones(len(rows))
        shares[entries] = listed.shares
        weights = shares if block.weights is None else shares * block.weights[rows]
        loads = None if block.loads is None else shares * block.loads[rows]
        return Served(labels, distances, weights, loads, unserved, rows)
