"""A set of sites with all that is known of it, as summary.json records it and as the report takes it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .._api.saving import outcome_record
from .._crs import is_geographic
from .._output.report.run import Plan
from .._output.summary import Record
from .._solvers.outcome import Outcome
from .._summaries.assignment import Assignment
from .._summaries.service import ServiceLevels
from .job import Job
from .wording import without_credentials


@dataclass(frozen=True)
class Answer:
    outcome: Outcome
    metric: Any
    """The name or gauge."""
    assignment: Assignment
    settings: Mapping[str, Any]
    names: Mapping[str, Sequence[str]]

    @property
    def existing(self) -> Assignment | None:
        """The existing sites alone, if new ones are added to them."""
        assignment, n_fixed = self.assignment, self.outcome.n_fixed
        if not 0 < n_fixed < len(assignment.centers):
            return None
        return Assignment(assignment.metric, assignment.centers[:n_fixed], self.settings["outlier_distance"])

    def plan(self, service: ServiceLevels) -> Plan:
        outcome = self.outcome
        optimised = bool(outcome.history) and outcome.n_fixed < len(outcome.centers)
        return Plan(
            assignment=self.assignment,
            objective=outcome.objective,
            counts=outcome.counts,
            weights=outcome.weights,
            costs=outcome.costs,
            service=service,
            n_fixed=outcome.n_fixed,
            names=self.names,
            penalized_objective=outcome.penalized_objective,
            history=outcome.history if optimised else (),
            stop_reason=outcome.stop_reason if optimised else None,
        )

    def record(
        self, job: Job, kind: str, service: ServiceLevels, baseline: ServiceLevels | None, n_passes: int
    ) -> Record:
        demand = job.demand
        record = outcome_record(kind, self.outcome, self.metric, demand.columns, self.settings)
        record["sites"]["max_distance"] = service.max_distances
        bulky = {key: record.pop(key) for key in ("centers", "sites", "history", "settings")}
        return {
            **record,
            "n_passes": n_passes,
            "weight_column": demand.weight_column,
            "geographic": is_geographic(demand.crs) or self.assignment.metric.geographic,
            "cell_order": demand.cell_order,
            "service": service.as_dict(),
            "existing_service": None if baseline is None else baseline.as_dict(),
            "inputs": [without_credentials(name) for name in job.request.inputs],
            "command": list(job.request.command),
            "notes": job.notes,
            "warnings": job.warnings,
            "site_names": self.names,
            **bulky,
        }
