"""What can be minimised. A new objective is a file here and an entry in `OBJECTIVES`."""

from ..._options import Option, Section, choice
from .coverage import Coverage
from .market_share import MarketShare
from .objective import Objective
from .total_cost import TotalCost
from .worst_distance import WorstDistance

__all__ = ["Coverage", "MarketShare", "Objective", "TotalCost", "WorstDistance"]

OBJECTIVES: dict[str, type[Objective]] = {
    kind.name: kind for kind in (TotalCost, Coverage, WorstDistance, MarketShare)
}

OBJECTIVE = Option(
    "objective",
    choice(*OBJECTIVES),
    Section.GOAL,
    "What to minimise: weight times distance and the costs (total, the default), the demand beyond "
    "--radius (coverage), the greatest distance (worst), or the demand lost to --competitors (share).",
)
