"""Results side by side: their figures, and what each changes from the first."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..._arrays import Indices
from ..._errors import InputError
from ..._progress import announce
from ..._summaries.density import Density, draw_density
from ..restore import blaming
from .changes import Reassignment, changes
from .demand import shared_demand
from .matching import common_numbers
from .scenario import Scenario

MOST_SCENARIOS = 12
Figures = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Comparison:
    scenarios: Sequence[Scenario]
    numbers: Sequence[Indices]
    """For each scenario, the number of each centre among all the sites."""
    changes: Sequence[Reassignment | None]
    density: Density | None
    """None if the demand's places could not be read again."""
    confidential: bool

    @classmethod
    def of(cls, scenarios: Sequence[Scenario], *, confidential: bool = False) -> Self:
        if not 2 <= len(scenarios) <= MOST_SCENARIOS:
            raise InputError(f"A comparison takes 2 to {MOST_SCENARIOS} results, not {len(scenarios)}.")
        announce("Reading the demand")
        demand, density = shared_demand(scenarios), None
        if demand is not None and demand.checksum.places is not None:
            density = Density(*demand.points.reduce([draw_density(demand.points.n_columns)]))
        numbers = common_numbers(scenarios)
        confidential |= any(scenario.record.get("confidential") for scenario in scenarios)
        return cls(scenarios, numbers, changes(scenarios, numbers, demand), density, confidential)

    @cached_property
    def titles(self) -> list[str]:
        """For each of all the sites its own name in any scenario, or else the first that it is given."""
        titles = [""] * (1 + max(int(own.max()) for own in self.numbers))
        for own_only in (True, self.confidential):
            for scenario, numbers in zip(self.scenarios, self.numbers, strict=True):
                for number, title in zip(
                    numbers.tolist(), scenario.titles(confidential=own_only), strict=True
                ):
                    titles[number] = titles[number] or title
        return titles

    def opened(self, index: int) -> Indices:
        return np.setdiff1d(self.numbers[index], self.numbers[0])

    def closed(self, index: int) -> Indices:
        return np.setdiff1d(self.numbers[0], self.numbers[index])

    def names(self, sites: Indices) -> list[str]:
        return [self.titles[site] or f"site {site}" for site in sites.tolist()]

    @cached_property
    def limits(self) -> list[float]:
        """Every distance for which some scenario knows the share of the demand within it."""
        return sorted({limit for scenario in self.scenarios for limit in _shares_within(scenario)})

    @cached_property
    def figures(self) -> list[Figures]:
        """The rows of comparison.csv. None is a figure that is not known, or has no meaning."""
        rows = []
        for index, scenario in enumerate(self.scenarios):
            with blaming(scenario.folder):
                rows.append({"scenario": scenario.name, **self._own(scenario), **self._against_first(index)})
        return rows

    def _own(self, scenario: Scenario) -> Figures:
        record, within = scenario.record, _shares_within(scenario)
        service, objective = record.get("service") or {}, record["settings"].get("objective", "total")
        total = record.get("total_distance", record["objective"])
        transport = record.get("transport_cost", record["objective"])
        has_cost = objective == "total" or _is_in_money(scenario)
        unserved = service.get("outlier_weight")
        return {
            "objective": objective,
            "sites": len(scenario.centers),
            "total_cost": record["penalized_objective"] if has_cost else None,
            "transport_cost": transport if objective == "total" else None,
            "site_cost": record.get("site_cost", record["penalized_objective"] - transport)
            if has_cost
            else None,
            "total_distance": total,
            "unit": scenario.unit,
            **{
                f"{name}_distance": service.get(f"{name}_distance")
                for name in ("mean", "median", "p90", "max")
            },
            **{f"within_{limit:.15g}": within.get(limit) for limit in self.limits},
            "unserved_share": None if unserved is None else unserved / record["total_weight"],
            "gap": record.get("gap"),
        }

    def _against_first(self, index: int) -> Figures:
        change = self.changes[index] if index else Reassignment(0, 0.0)
        weight = None if change is None else change.weight
        opened, closed = self.opened(index), self.closed(index)
        return {
            "sites_opened": len(opened),
            "sites_closed": len(closed),
            "points_changing_site": None if change is None else change.n_points,
            "weight_changing_site": weight,
            "share_changing_site": None if weight is None else min(weight / self.total_weight, 1.0),
            "opened": "; ".join(self.names(opened)),
            "closed": "; ".join(self.names(closed)),
        }

    @property
    def total_weight(self) -> float:
        return float(self.scenarios[0].record["total_weight"])

    @property
    def costs_are_alike(self) -> bool:
        """Whether the total costs measure the same thing: transport, and all in money or none."""
        kinds = {
            (row["objective"], _is_in_money(own))
            for row, own in zip(self.figures, self.scenarios, strict=True)
        }
        return len(kinds) == 1 and self.figures[0]["objective"] == "total"

    def remarks(self) -> list[str]:
        """What a reader must know before trusting the figures."""
        records, others = [scenario.record for scenario in self.scenarios], self.changes[1:]
        metrics = dict.fromkeys(str(record.get("metric_label")) for record in records)
        rates = {record["settings"].get("rate", 1) for record in records}
        remarks = {
            f"They measure distance in different ways: {', '.join(metrics)}.": len(metrics) > 1,
            "Their total costs are on different terms, so the service is the fairer comparison.": (
                not self.costs_are_alike and sum(row["total_cost"] is not None for row in self.figures) > 1
            ),
            "They charge transport at different rates.": self.costs_are_alike and len(rates) > 1,
            "The demand could not be read again from the assignments or the input, so only points are "
            "counted, "
            "not their weight.": any(change is not None and change.weight is None for change in others),
            "Who changes site is not known where a result has no labels.": None in others,
            "A point that sites share counts at the site with its largest share.": any(
                record["settings"].get("split") for record in records
            ),
        }
        return [text for text, applies in remarks.items() if applies]


def _is_in_money(scenario: Scenario) -> bool:
    record = scenario.record
    return "rate" in record["settings"] or not math.isclose(
        record["penalized_objective"], record["objective"]
    )


def _shares_within(scenario: Scenario) -> dict[float, float]:
    record = scenario.record
    with blaming(scenario.folder):
        shares = {
            float(own["distance"]): own["share"] for own in (record.get("service") or {}).get("within", ())
        }
        radius = record["settings"].get("radius")
        return shares if record.get("covered") is None else shares | {float(radius): record["covered"]}
