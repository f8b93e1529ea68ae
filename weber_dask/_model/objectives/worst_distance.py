"""The greatest distance, or the least distance within which a share of the weight lies."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from ..._arrays import Floats
from ..._blocks import Passes
from ..._errors import InputError, option
from ..._summaries.assignment import Assignment
from ..._summaries.service import MeasureService, ServiceLevels, exact_reach
from ..._summaries.statistics import Statistics
from .objective import COVER, Objective, allowance

if TYPE_CHECKING:
    from ..._solvers.siting.plan import Plan


@dataclass(frozen=True, kw_only=True, repr=False)
class WorstDistance(Objective):
    """The least greatest distance: the p-center problem.

    Parameters
    ----------
    cover : float, optional
        Only the nearest share of the weight counts, such as 0.99.
    backup : int
        A point's distance is to the farthest of this many nearest sites.

    Examples
    --------
    >>> from weber_dask import WorstDistance
    >>> WorstDistance(cover=0.99)
    WorstDistance(cover=0.99)
    """

    name = "worst"
    title = "Worst distance"
    quantity = "distance"

    cover: Annotated[float | None, COVER] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.outlier_distance is not None:
            raise InputError(
                f"{option('objective', self.name)} cannot go with {option('outlier_distance')}, which would "
                f"be the worst distance itself. To leave out the farthest points, give "
                f"{option('cover', 0.99)}.",
                parameter="outlier_distance",
            )

    @property
    def is_separable(self) -> bool:
        return self.backup == 1

    def point_cost(self, distances: Floats) -> Floats:
        return distances

    def allowance(self, weight: float) -> float:
        """How much of `weight` may lie beyond the worst distance."""
        return allowance(self.cover or 1.0, weight)

    def cost(self, plan: "Plan") -> float:
        return plan.reach(self.allowance(plan.instance.demand.weight))

    def value(
        self, assignment: Assignment, statistics: Statistics, service: ServiceLevels | None
    ) -> Passes[float]:
        if self.cover in (None, 1) and self.backup == 1:
            return statistics.farthest
        if service is None:
            [service] = yield [MeasureService(assignment)]
        if self.cover is None or self.cover == 1:
            return service.max_backup_distance
        return (
            yield from exact_reach(
                assignment, self.allowance(statistics.total_weight), service.quantile(self.cover)
            )
        )
