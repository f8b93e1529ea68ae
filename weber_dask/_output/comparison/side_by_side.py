"""Results side by side: their figures, and what each changes from the first."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from ..._arrays import Indices
from ..._crs import WGS84, convert
from ..._phrases import and_joined
from ..._progress import announce
from ..place_names import NEAR_KM, ground_unit, locations_of
from ..report.numbers import percent
from ..tables import COST_COLUMNS
from .changes import Change, Moves, common_numbers
from .scenario import Scenario

Figures = dict[str, Any]
FLOW_COLUMNS = {
    "scenario": pa.string(),
    "from_site": pa.int64(),
    "from_name": pa.string(),
    "to_site": pa.int64(),
    "to_name": pa.string(),
    "points": pa.int64(),
    "weight": pa.float64(),
    "share": pa.float64(),
}


class SideBySide:
    """`names` are those of the `scenarios` and of the `unsolved` ones, in the user's order."""

    def __init__(
        self,
        names: Sequence[str],
        scenarios: Sequence[Scenario],
        unsolved: Mapping[str, str],
        confidential: bool,
        command: Sequence[str],
    ) -> None:
        self.names, self.scenarios, self.unsolved, self.command = names, scenarios, unsolved, command
        self.confidential = confidential or any(own.solution.provenance.confidential for own in scenarios)
        if self.confidential:
            self.scenarios = [replace(own, solution=own.solution.anonymous()) for own in scenarios]
        self.numbers = common_numbers(scenarios)
        """For each scenario, the number of each centre among all the sites."""

    @cached_property
    def titles(self) -> list[str]:
        """For each site its own name in any scenario, or else the first place that it is given."""
        titles = [""] * (1 + max(int(own.max()) for own in self.numbers))
        for names_in in (lambda scenario: scenario.own_names, self._locations):
            for scenario, numbers in zip(self.scenarios, self.numbers, strict=True):
                for number, title in zip(numbers.tolist(), names_in(scenario), strict=False):
                    titles[number] = titles[number] or title
        # Two sites near one town must not read the same.
        repeated = {
            title for title, count in zip(*np.unique(titles, return_counts=True), strict=True) if count > 1
        }
        return [
            f"{title} (site {site})" if title and title in repeated else title
            for site, title in enumerate(titles)
        ]

    def _locations(self, scenario: Scenario) -> Sequence[str]:
        solution = scenario.solution
        if solution.locations and solution.provenance.confidential == self.confidential:
            return solution.locations
        if (sites := scenario.map_sites) is None or scenario.map_crs is None:
            return ()
        return locations_of(
            convert(sites, scenario.map_crs, WGS84),
            2 * NEAR_KM,
            ground_unit(scenario.unit),
            is_vague=self.confidential,
        )

    def site_names(self, sites: Indices) -> list[str]:
        return ["no site" if site < 0 else self.titles[site] or f"site {site}" for site in sites.tolist()]

    def opened(self, index: int) -> Indices:
        return np.setdiff1d(self.numbers[index], self.numbers[0])

    def closed(self, index: int) -> Indices:
        return np.setdiff1d(self.numbers[0], self.numbers[index])

    def with_demand(self, scenario: Scenario) -> Scenario:
        """The first scenario with the same demand whose rows can be read, so that they are read once."""
        alike = [own for own in self.scenarios if own.has_demand_of(scenario)]
        with_places = (own for own in alike if own.demand and own.demand.has_places)
        return next(with_places, None) or next((own for own in alike if own.demand), scenario)

    @cached_property
    def changes(self) -> dict[int, Change]:
        """By the index of each later scenario that has the first one's points, if both have labels."""
        announce("Reading the demand")
        first = self.scenarios[0]
        return {
            index: Change(first, own, (self.numbers[0], self.numbers[index]), self.with_demand(own).demand)
            for index, own in enumerate(self.scenarios)
            if index and own.has_points_of(first) and first.labels and own.labels
        }

    @cached_property
    def tallies(self) -> dict[int, tuple[Moves, Moves]]:
        return {index: change.tally() for index, change in self.changes.items()}

    @cached_property
    def limits(self) -> list[float]:
        """Every distance for which some scenario knows the share of the demand within it."""
        return sorted({limit for scenario in self.scenarios for limit in _shares_within(scenario)})

    @cached_property
    def figures(self) -> list[Figures]:
        """For each scenario that has a plan. None is a figure that is not known, or has no meaning."""
        rows = []
        for index, scenario in enumerate(self.scenarios):
            with scenario.blamed():
                own, further = self._own(scenario), self._further(scenario)
            rows.append({"scenario": scenario.name, **own, **self._against_first(index), **further})
        return rows

    def columns(self) -> dict[str, list[Any]]:
        rows = {row["scenario"]: row for row in self.figures}
        rows |= {name: {"scenario": name, "no_plan": reason} for name, reason in self.unsolved.items()}
        return {
            heading: [rows[name].get(heading) for name in self.names]
            for heading in (*self.figures[0], "no_plan")
        }

    def flow_columns(self) -> dict[str, list[Any]]:
        rows = []
        for index, (flows, _) in self.tallies.items():
            scenario, names = self.scenarios[index], ["", *self.titles]
            rows += [
                (
                    scenario.name,
                    old,
                    names[old + 1],
                    new,
                    names[new + 1],
                    count,
                    weight,
                    weight / scenario.solution.totals.weight,
                )
                for old, new, weight, count in zip(*(values.tolist() for values in flows), strict=True)
            ]
        return {heading: [row[place] for row in rows] for place, heading in enumerate(FLOW_COLUMNS)}

    def _own(self, scenario: Scenario) -> Figures:
        record, solution, within = scenario.record, scenario.solution, _shares_within(scenario)
        service, is_travel = record.get("service") or {}, solution.problem.objective.quantity == "travel"
        has_cost = is_travel or (scenario.is_in_money and "profit" not in record)
        unserved = service.get("outlier_weight")
        return {
            "objective": solution.problem.objective.name,
            "sites": solution.k,
            "total_cost": record["penalized_objective"] if has_cost else None,
            "transport_cost": scenario.costs["transport"] if is_travel else None,
            "site_cost": scenario.costs["sites"] if has_cost else None,
            "total_distance": solution.score.total_distance,
            "unit": scenario.unit,
            **{
                f"{name}_distance": service.get(f"{name}_distance")
                for name in ("mean", "median", "p90", "max")
            },
            **{f"within_{limit:.15g}": within.get(limit) for limit in self.limits},
            "unserved_share": None if unserved is None else unserved / solution.totals.weight,
            "gap": record.get("gap"),
        }

    def _further(self, scenario: Scenario) -> Figures:
        record, solution = scenario.record, scenario.solution
        weight, cost = solution.totals.weight, self._own(scenario)["total_cost"]
        parts = {
            heading: scenario.costs[part]
            for part, heading in COST_COLUMNS.items()
            if part not in ("transport", "sites")
        }
        is_share = solution.problem.objective.quantity == "demand"
        return {
            "total_weight": weight,
            "cost_per_unit": None if cost is None else cost / weight,
            **{heading: None if cost is None else value for heading, value in parts.items()},
            "goal_share": 1 - solution.score.objective / weight if is_share else None,
            "captured": record.get("captured"),
            "profit": record.get("profit"),
            "skipped_share": solution.skipped_share,
        }

    def _against_first(self, index: int) -> Figures:
        opened, closed = self.opened(index), self.closed(index)
        n_points, weight = (0, 0.0) if index == 0 else (None, math.nan)
        if index in self.tallies:
            flows, _ = self.tallies[index]
            n_points, weight = int(flows.rows.sum()), float(flows.weights.sum())
        share = min(weight / self.scenarios[index].solution.totals.weight, 1.0)
        return {
            "sites_opened": len(opened),
            "sites_closed": len(closed),
            "points_changing_site": n_points,
            "weight_changing_site": None if math.isnan(weight) else weight,
            "share_changing_site": None if math.isnan(weight) else share,
            "opened": "; ".join(self.site_names(opened)),
            "closed": "; ".join(self.site_names(closed)),
        }

    @cached_property
    def demands_differ(self) -> bool:
        return not all(own.has_demand_of(self.scenarios[0]) for own in self.scenarios[1:])

    @property
    def _kinds_of_cost(self) -> set[tuple[str, bool]]:
        return {(own.solution.problem.objective.quantity, own.is_in_money) for own in self.scenarios}

    @property
    def costs_are_alike(self) -> bool:
        """Whether the total costs measure the same thing: travel, and all in money or none."""
        return self._kinds_of_cost in ({("travel", True)}, {("travel", False)})

    def remarks(self) -> list[str]:
        """What a reader must know before trusting the figures."""
        scenarios, first = self.scenarios, self.scenarios[0]
        metrics = dict.fromkeys(str(own.record.get("metric_label")) for own in scenarios)
        n_costs = sum(row["total_cost"] is not None for row in self.figures)
        others = {index: own for index, own in enumerate(scenarios) if index and index not in self.changes}
        elsewhere = [f"“{own.name}”" for own in others.values() if not own.has_points_of(first)]
        skipped = max(own.solution.skipped_share for own in scenarios)
        remarks = {
            "The demand differs among them, so it is fairer to compare for each unit.": self.demands_differ,
            f"The points of {and_joined(elsewhere)} differ, so who moves is unknown.": elsewhere,
            f"Up to {percent(skipped)} of the demand was skipped. All figures are of the rest.": skipped,
            f"They measure distance in different ways: {', '.join(metrics)}.": len(metrics) > 1,
            "Their total costs are on different terms, so the service is the fairer comparison.": (
                n_costs > 1 and len(self._kinds_of_cost) > 1
            ),
            "They charge transport at different rates.": (
                self.costs_are_alike and len({own.solution.problem.rate for own in scenarios}) > 1
            ),
            "The demand could not be read again from the assignments or the input, so only points are "
            "counted, not their weight.": any(
                np.isnan(flows.weights).any() for flows, _ in self.tallies.values()
            ),
            "Who changes site is not known where a result has no labels.": len(others) > len(elsewhere),
            "A point that sites share counts at the site with its largest share.": any(
                own.record["settings"].get("split") for own in scenarios
            ),
        }
        return [text for text, applies in remarks.items() if applies]


def _shares_within(scenario: Scenario) -> dict[float, float]:
    record, radius = scenario.record, scenario.solution.problem.radius
    with scenario.blamed():
        shares = {
            float(own["distance"]): own["share"] for own in (record.get("service") or {}).get("within", ())
        }
    return shares if record.get("covered") is None or radius is None else shares | {radius: record["covered"]}
