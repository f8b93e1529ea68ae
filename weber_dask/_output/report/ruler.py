"""Distances in words, in the unit of a run."""

import math
from dataclasses import dataclass

from .numbers import rounded


@dataclass(frozen=True)
class Ruler:
    unit: str
    """Such as "km" or "min"; "" if it is not known."""

    @property
    def noun(self) -> str:
        return "travel time" if self.unit == "min" else "distance"

    def distance(self, value: float) -> str:
        if not math.isfinite(value):
            return "out of reach"
        if self.unit == "km" and 0 < value < 0.9995:
            return f"{rounded(1000 * value)}\xa0m"
        return f"{rounded(value)}\xa0{self.unit}".strip()

    def limit(self, value: float) -> str:
        """A distance that the user gave, with all its digits."""
        return f"{rounded(value, 10)}\xa0{self.unit}".strip()

    def titled(self, quantity: str) -> str:
        """The heading of a column or an axis. In `quantity`, {} stands for the noun."""
        title = quantity.format(self.noun)
        return title[0].upper() + title[1:] + f" ({self.unit})" * bool(self.unit)
