"""What can be minimised. A new objective is a file here and an entry in `OBJECTIVES`."""

import math
from collections.abc import Mapping
from typing import Any

from ..._arguments import number, optional
from ..._errors import InputError, option
from .coverage import Coverage
from .objective import Objective
from .total import Total
from .worst import Worst

__all__ = ["Coverage", "Objective", "Total", "Worst", "objective_of"]

OBJECTIVES: dict[str, type[Objective]] = {kind.name: kind for kind in (Total, Coverage, Worst)}


def objective_of(arguments: Mapping[str, Any]) -> Objective:
    """The objective that the estimator's arguments ask for."""
    limit = optional(arguments, "outlier_distance", number, positive=True, finite=False)
    name, cover = arguments.get("objective", Total.name), optional(arguments, "cover", number, positive=True)
    if not isinstance(name, str) or name not in OBJECTIVES:
        raise InputError(
            f"{option('objective')} must be one of {', '.join(OBJECTIVES)}, not {name!r}.",
            parameter="objective",
        )
    if cover is not None and cover > 1:
        raise InputError(
            f"{option('cover')} is a share from 0 to 1, such as 0.95, not {cover:g}.", parameter="cover"
        )
    return OBJECTIVES[name](
        None if limit == math.inf else limit, optional(arguments, "radius", number), cover
    )
