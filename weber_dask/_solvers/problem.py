"""What is to be minimised."""

from dataclasses import dataclass

from .._arrays import Floats
from .._metrics.metric import Metric
from .._summaries.assignment import Assignment
from .state import State


@dataclass(frozen=True, eq=False)
class Problem:
    """Everywhere in the solvers, the fixed centres come first and the new ones follow."""

    metric: Metric
    fixed: Floats
    """Existing sites; an array with no rows if there are none."""
    n_new: int | None = None
    """How many new centres are wanted, or None if that is to be chosen."""
    most_new: int | None = None
    """The cap on that choice."""
    penalty: float | None = None
    candidates: Floats | None = None
    outlier_distance: float | None = None

    @property
    def n_fixed(self) -> int:
        return len(self.fixed)

    @property
    def fewest_new(self) -> int:
        return 0 if self.n_fixed else 1

    def assignment(self, centers: Floats) -> Assignment:
        return Assignment(self.metric, centers, self.outlier_distance)

    def value(self, state: State) -> float:
        """The objective, plus the penalty for each new centre."""
        return state.known.objective + (self.penalty or 0.0) * (len(state.centers) - self.n_fixed)
