"""What a problem needs of the thing that it minimises."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

import numpy as np

from ..._arrays import Floats
from ..._blocks import Block, Passes, Summary
from ..._errors import InputError, option
from ..._options import COUNT, DISTANCE, POSITIVE, SHARE, Declared, Option, Section, number
from ..._summaries.assignment import Assignment
from ..._summaries.service import ServiceLevels
from ..._summaries.statistics import Statistics

if TYPE_CHECKING:
    from ..._solvers.siting.instance import Instance
    from ..._solvers.siting.mip import Mip
    from ..._solvers.siting.plan import Plan

RADIUS = Option("radius", DISTANCE, Section.GOAL, "Demand within this distance of its site is covered.")
COVER = Option(
    "cover",
    SHARE,
    Section.GOAL,
    "The share, such as 95%, that must be within --radius. Without -k or costs, k is the fewest that can "
    "do it. Under --objective worst, the share whose greatest distance counts.",
)
BACKUP = Option(
    "backup",
    COUNT,
    Section.GOAL,
    "A point is covered only by this many open sites within --radius. Under --objective worst, its distance "
    "is to the farthest of that many nearest sites.",
)
RATE = Option("rate", POSITIVE, Section.MONEY, "Money for one unit of weight times distance.")
OUTLIER_DISTANCE = Option(
    "outlier_distance",
    DISTANCE,
    Section.GOAL,
    "A point farther than this from every site costs as if at this distance, and gets no site.",
)


def allowance(share: float, weight: float) -> float:
    """How much of `weight` a share leaves out. The margin keeps rounding from deciding a tie."""
    return 0.0 if share == 1 else weight * (1 - share + 1e-13)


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
    is_maximized: ClassVar[bool] = False
    """Whether users ask for the most that is gained, so that a plan's value and gap are of that."""

    rate: Annotated[float | None, RATE] = None
    outlier_distance: Annotated[Any, OUTLIER_DISTANCE] = None
    radius: Annotated[Any, RADIUS] = None
    backup: Annotated[int, BACKUP] = 1
    cover: float | None = field(default=None, init=False)
    """The share of the weight that counts. Only the worst distance takes one; a required share is a rule."""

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
        elif self.backup > 1 and self.quantity != "distance":
            raise InputError(
                f"{option('backup', self.backup)} counts the sites within a radius, so it needs "
                f"{option('radius')}, or else {option('objective', 'worst')}.",
                parameter="backup",
            )
        if self.radius is not None and self.radius > (self.outlier_distance or math.inf):
            raise InputError(
                f"{option('radius', self.radius)} is beyond "
                f"{option('outlier_distance', self.outlier_distance)}, so outliers would count as covered.",
                parameter="radius",
            )

    @property
    def has_goal(self) -> bool:
        """Whether it can be met in full, so that a free k can be the fewest centres that do."""
        return False

    @property
    def is_separable(self) -> bool:
        """Whether `point_cost` at each point's own site is all of it.

        If not, heuristics give only a start.
        """
        return True

    @property
    def max_cost(self) -> float:
        """The most that a unit of weight can cost, which is also what it costs to leave it unserved."""
        return math.inf if self.outlier_distance is None else self.outlier_distance

    def formulate(self, mip: "Mip", instance: "Instance") -> None:
        """Add its costs to the integer program, with any columns and rows that they need."""
        weights = instance.demand.weights
        mip.add_costs(mip.serve, weights[mip.pairs.points] * self.point_cost(mip.pairs.distances))
        mip.add_costs(mip.unserved, weights * (self.max_cost if self.max_cost < math.inf else 0.0))

    def cost(self, plan: "Plan") -> float:
        """Its value for a plan in memory.

        Demand that must be served and is not counts as a violation instead.
        """
        costs = self.point_cost(plan.distances)
        return float((plan.weights * np.where(costs < math.inf, costs, 0.0)).sum())

    @abstractmethod
    def point_cost(self, distances: Floats) -> Floats:
        """What a unit of weight costs at each distance from its centre."""

    def gained_shares(self, assignment: Assignment, attractions: Floats, block: Block) -> Floats | None:
        """If it has `gains`: the share that is gained of each entry that the assignment serves."""
        return None

    def gains(self, assignment: Assignment, attractions: Floats | None) -> Summary[Floats] | None:
        """Its own summary, if it needs one: the weight that each centre gains, and last its value."""
        return None

    def value(
        self, assignment: Assignment, statistics: Statistics, service: ServiceLevels | None
    ) -> float | Passes[float]:
        """The objective over all the points, or the passes that find it.

        If there is a `radius`, `service` has the weight within it. It is not asked if it has `gains`.
        """
        return statistics.objective

    def to_json(self) -> dict[str, Any]:
        """Results and checkpoints store these keys, so none may be renamed."""
        name = {} if self.name == "total" else {"objective": self.name}
        return {"outlier_distance": None} | name | self.settings()
