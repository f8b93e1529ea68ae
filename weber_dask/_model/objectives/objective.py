"""What a problem needs of the thing that it minimises."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from ..._arrays import Floats
from ..._blocks import Passes
from ..._errors import InputError, option
from ..._summaries.assignment import Assignment
from ..._summaries.service import ServiceLevels
from ..._summaries.statistics import Statistics


@dataclass(frozen=True)
class Objective(ABC):
    """A subclass checks in `__post_init__` that its fields go together."""

    name: ClassVar[str]
    """The value of the argument `objective`."""
    title: ClassVar[str]
    """What `value` is, for the heading of a column or an axis."""

    outlier_distance: float | None = None
    """A point farther than this from its centre belongs to none."""
    radius: float | None = None
    """A point at most this far from its centre is covered."""
    cover: float | None = None
    """A share of the weight, from 0 to 1."""
    surcharge: float = 0.0
    """What `Total.point_cost` adds for uncovered weight. A solver sets it; `value` leaves it out."""

    def __post_init__(self) -> None:
        if self.cover is not None and self.radius is None:
            raise InputError(
                f"{option('cover')} needs {option('radius')}: the distance within which that share must lie.",
                parameter="radius",
            )
        if self.radius is not None and self.radius > (self.outlier_distance or math.inf):
            raise InputError(
                f"{option('radius', self.radius)} is beyond "
                f"{option('outlier_distance', self.outlier_distance)}, so outliers would count as covered.",
                parameter="radius",
            )

    @property
    def has_goal(self) -> bool:
        """Whether there is a share to cover, so that a free k can be the fewest centres that do."""
        return self.cover is not None

    @property
    def max_cost(self) -> float:
        """The most that a unit of weight can cost, which is also what it costs to leave it unserved."""
        return math.inf if self.outlier_distance is None else self.outlier_distance

    def allowance(self, weight: float) -> float:
        """How much of `weight` need not be covered. The margin keeps rounding from deciding a tie."""
        return 0.0 if self.cover == 1 else weight * (1 - (self.cover or 0.0) + 1e-13)

    def is_met_by(self, share: float) -> bool:
        """Whether it is enough to cover this share of the weight."""
        return 1 - share <= self.allowance(1.0)

    @abstractmethod
    def point_cost(self, distances: Floats) -> Floats:
        """What a unit of weight costs at each distance from its centre."""

    @abstractmethod
    def value(
        self, assignment: Assignment, statistics: Statistics, service: ServiceLevels | None
    ) -> float | Passes[float]:
        """The objective over all the points, or the passes that find it.

        If there is a `radius`, `service` has the weight within it.
        """

    def to_json(self) -> dict[str, Any]:
        asked = {
            "objective": None if self.name == "total" else self.name,
            "radius": self.radius,
            "cover": self.cover,
        }
        return {"outlier_distance": self.outlier_distance} | {n: v for n, v in asked.items() if v is not None}
