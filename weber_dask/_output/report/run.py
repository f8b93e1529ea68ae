"""All that a report needs to know of a fit, an assign or a sweep."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from ..._arrays import Floats, Indices
    from ..._summaries.assignment import Assignment
    from ..._summaries.density import Density
    from ..._summaries.service import ServiceLevels


@dataclass(frozen=True, kw_only=True)
class Plan:
    """One set of k sites, and how well it serves the demand."""

    assignment: Assignment
    """The metric, the centres in the input's coordinates, and the outlier distance."""
    objective: float
    """The total weighted distance, with outliers at the outlier distance."""
    counts: Indices
    """For each site, its rows of positive weight. Outliers count in none of these three."""
    weights: Floats
    """For each site, the weight that it serves."""
    costs: Floats
    """For each site, the sum of weight times distance."""
    service: ServiceLevels
    """The answer of `MeasureService(network, within)`."""
    n_fixed: int = 0
    """How many of the sites, from the first, exist already. All of them in an assign."""
    names: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """Text columns of the site files: k values for each, "" where a site has none."""
    penalized_objective: float | None = None
    """The objective plus the penalties. Read only if the run has a penalty."""
    history: Sequence[Mapping[str, Any]] = ()
    """The estimator's `history_`. Empty if nothing was optimised."""
    stop_reason: str | None = None
    """The estimator's `stop_reason_`. None if nothing was optimised."""

    @property
    def k(self) -> int:
        return len(self.assignment.centers)


@dataclass(frozen=True, kw_only=True)
class Run:
    """One use of the command."""

    kind: Literal["fit", "assign", "sweep"]
    plans: Sequence[Plan]
    """One plan; for a sweep, one for each k, in rising order."""
    density: Density
    """The answer of `MeasureDensity(network)`. It is the same for every network, so a sweep needs one."""
    command: Sequence[str]
    """The words that reproduce the run, from "weber-dask" on, unquoted."""
    inputs: Sequence[str]
    """The input files, as the user named them."""
    columns: Sequence[str]
    """A name for each coordinate, latitude first."""
    n_points: int
    """Rows used."""
    n_skipped: int = 0
    """Rows left out for want of a coordinate or a weight."""
    weight_column: str | None = None
    """The name of the weights. None if every row weighs 1."""
    geographic: bool = False
    """Whether the columns are latitude and longitude. Great-circle distance implies it."""
    baseline: ServiceLevels | None = None
    """The service of the existing sites alone, if the run adds new ones to them."""
    penalty: float | None = None
    """The cost of one new site, if that chose k."""
    criterion: str | None = None
    """The estimator's `criterion_`: how k was chosen. None if k was given."""
    n_candidates: int | None = None
    """How many allowed sites there were. None if sites could go anywhere."""
    n_passes: int | None = None
    """How often the run read all the points."""
    notes: Sequence[str] = ()
    """Warnings and remarks that a reader of the result should see, a sentence each."""
