"""How much of the demand each result serves from another site than the first result does."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..._arrays import Indices
from ..._blocks import Block, block_rows
from .demand import FoundDemand
from .scenario import Scenario


@dataclass(frozen=True)
class Reassignment:
    """Exact, over all the rows. A point that is served in only one of the two counts as changing."""

    n_points: int
    weight: float | None
    """None if the weights could not be read again."""


def changes(
    scenarios: Sequence[Scenario], numbers: Sequence[Indices], demand: FoundDemand | None
) -> list[Reassignment | None]:
    """None for a result whose labels, or the first one's, are neither saved nor can be worked out."""
    located = demand is not None and demand.checksum.places is not None
    known = [own.has_labels or (located and own.can_label) for own in scenarios]
    others = [index for index in range(1, len(scenarios)) if known[0] and known[index]]
    counts, weights = np.zeros(len(scenarios), np.int64), np.zeros(len(scenarios))
    for block in _blocks(scenarios[0], demand) if others else ():
        before = _sites(scenarios[0], numbers[0], block)
        for index in others:
            moved = _sites(scenarios[index], numbers[index], block) != before
            counts[index] += np.count_nonzero(moved)
            weights[index] += np.count_nonzero(moved) if block.weights is None else block.weights[moved].sum()
    first = scenarios[0].record
    is_unweighted = first.get("weight_column") is None and first["total_weight"] == first["n_points"]
    return [
        Reassignment(int(counts[index]), float(weights[index]) if demand or is_unweighted else None)
        if index in others
        else None
        for index in range(len(scenarios))
    ]


def _blocks(scenario: Scenario, demand: FoundDemand | None) -> Iterator[Block]:
    """Without the demand, blocks that only number the rows."""
    if demand is not None:
        yield from demand.points.blocks()
        return
    for start in range(0, scenario.n_rows, size := block_rows(1)):
        yield Block(start, np.empty((min(size, scenario.n_rows - start), 0)))


def _sites(scenario: Scenario, numbers: Indices, block: Block) -> Indices:
    """Each row's site by its common number, or −1."""
    if scenario.has_labels:
        labels = scenario.labels_at(block.start + np.arange(len(block.points)))
    else:
        assert scenario.assignment is not None
        labels = scenario.assignment.label(block)
    sites: Indices = np.append(numbers, -1)[labels]
    return sites
