"""What a problem needs of the thing that it minimises."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal

from ..._arrays import Floats
from ..._blocks import Passes
from ..._errors import InputError, option
from ..._options import DISTANCE, POSITIVE, SHARE, Declared, Option, Section, number
from ..._summaries.assignment import Assignment
from ..._summaries.service import ServiceLevels
from ..._summaries.statistics import Statistics

RADIUS = Option("radius", DISTANCE, Section.GOAL, "Demand within this distance of its site is covered.")
COVER = Option(
    "cover",
    SHARE,
    Section.GOAL,
    "The share, such as 95%, that must be within --radius. Without -k or costs, k is the fewest that can "
    "do it. Under --objective worst, the share whose greatest distance counts.",
)
RATE = Option("rate", POSITIVE, Section.MONEY, "Money for one unit of weight times distance.")
OUTLIER_DISTANCE = Option(
    "outlier_distance",
    DISTANCE,
    Section.GOAL,
    "A point farther than this from every site costs as if at this distance, and gets no site.",
)


@dataclass(frozen=True, kw_only=True, repr=False)
class Objective(Declared, ABC):
    """A distance may be a text with a unit when it is given. In a `Formulation` it is a number."""

    name: ClassVar[str]
    """The value of the option `objective`."""
    title: ClassVar[str]
    """What `value` is, for the heading of a column or an axis."""
    quantity: ClassVar[Literal["travel", "demand", "distance"]]
    """What `value` measures: weight times distance, a weight that is missed, or a distance."""
    gained: ClassVar[str] = ""
    """What becomes of the demand that is not missed, such as "covered"."""

    rate: Annotated[float | None, RATE] = None
    outlier_distance: Annotated[Any, OUTLIER_DISTANCE] = None
    radius: Annotated[Any, RADIUS] = None
    cover: float | None = None
    """A share of the weight, from 0 to 1."""
    surcharge: float = 0.0
    """What `TotalCost.point_cost` adds for uncovered weight. A solver sets it; `value` leaves it out."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.outlier_distance == math.inf:
            object.__setattr__(self, "outlier_distance", None)

    def check(self) -> None:
        """Refuse distances that do not go together, once they are in one unit."""
        if self.outlier_distance is not None:
            number("outlier_distance", self.outlier_distance, positive=True)
        if self.radius is not None:
            number("radius", self.radius)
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
        """Results and checkpoints store these keys, so none may be renamed."""
        name = {} if self.name == "total" else {"objective": self.name}
        return {"outlier_distance": None} | name | self.settings()
