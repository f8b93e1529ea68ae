"""What can be minimised. A new objective is a file here and an entry in `OBJECTIVES`."""

import math
from collections.abc import Mapping
from typing import Any

from ..arguments import number, optional
from .objective import Objective
from .total import Total

__all__ = ["Objective", "Total", "objective_of"]

OBJECTIVES: dict[str, type[Objective]] = {kind.name: kind for kind in (Total,)}


def objective_of(arguments: Mapping[str, Any]) -> Objective:
    """The objective that the estimator's arguments ask for."""
    limit = optional(arguments, "outlier_distance", number, positive=True, finite=False)
    return OBJECTIVES[arguments.get("objective", Total.name)](None if limit == math.inf else limit)
