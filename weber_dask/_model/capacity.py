"""Limits on the load of a centre."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Capacity:
    """The limits of a centre that is none of the problem's `sites`. Those carry their own."""

    capacity: float = math.inf
    min_load: float = 0.0
    split: bool = False
    """Whether a point may be shared among centres."""
