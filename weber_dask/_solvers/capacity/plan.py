"""Open centres, and who serves which of some points in memory."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Indices, Labels
from ..._summaries.capacity.priced import Flows


class Allocation(NamedTuple):
    flows: Flows
    prices: Floats
    """The duals of the transport problem, in which points may be shared."""
    breach: float
    """The load beyond limits, with the load that is left unserved although it must be served."""
    cost: float


@dataclass(frozen=True, eq=False)
class Plan:
    centers: Floats
    ids: Indices
    allocation: Allocation
    opening: float

    @property
    def prices(self) -> Floats:
        return self.allocation.prices

    @property
    def labels(self) -> Labels:
        """The centre that has the largest share of each point."""
        return self.allocation.flows.largest().labels

    @property
    def value(self) -> float:
        return self.allocation.cost + self.opening

    @property
    def score(self) -> tuple[float, float]:
        return score_of(self.allocation.breach, self.value)


def score_of(breach: float, value: float) -> tuple[float, float]:
    """What ranks plans. The breach is rounded so that its last bits do not outweigh the value."""
    return float(np.float32(breach)), value


def best_of(*plans: Plan) -> Plan:
    """The first of those with the least score."""
    return min(plans, key=lambda plan: plan.score)
