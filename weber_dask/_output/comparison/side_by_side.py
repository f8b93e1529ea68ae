"""Results side by side: their figures, and what each changes from the first, as numbers and in words.

The terminal and the page say the same.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pyarrow as pa

from ..._arrays import Indices
from ..._crs import WGS84, convert
from ..._model.objectives import OBJECTIVES
from ..._model.solution import percent_at_most
from ..._phrases import and_joined, counted
from ..._progress import announce
from ..place_names import NEAR_KM, ground_unit, locations_of
from ..report.numbers import (
    Ruler,
    in_words,
    percent,
    printable,
    rounded,
    told_apart,
    with_shares_within,
    within_heading,
)
from ..report.wording import for_readers, is_withheld, no_plan_sentence
from ..summary import plain
from ..tables import COST_COLUMNS
from .changes import Change, Moves, common_numbers
from .scenario import Scenario

_LOCATION = re.compile(r"near |some way from |\d+ (km|mi) [NESW]+ of ")
"""How the title of a site with no name of its own begins."""
_MOST_NAMED = 6
_MOST_LIMITS = _MOST_GROUPS = 12
_DISTANCES = "mean_distance", "median_distance", "p90_distance", "max_distance"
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
        for names_in in (lambda scenario: scenario.solution.own_names, self._locations):
            for scenario, numbers in zip(self.scenarios, self.numbers, strict=True):
                for number, title in zip(numbers.tolist(), names_in(scenario), strict=False):
                    titles[number] = titles[number] or title
        # Two sites near one town must not read the same.
        uses = Counter(filter(None, titles))
        return [f"{title} (site {site})" if uses[title] > 1 else title for site, title in enumerate(titles)]

    def _locations(self, scenario: Scenario) -> Sequence[str]:
        solution = scenario.solution
        if solution.locations and solution.provenance.confidential == self.confidential:
            return solution.locations
        if (sites := scenario.map_sites) is None or scenario.map_crs is None:
            return ()
        places = convert(sites, scenario.map_crs, WGS84)
        return locations_of(places, 2 * NEAR_KM, ground_unit(scenario.unit), is_vague=self.confidential)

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
                rows.append(self._figures_of(index, scenario))
        return rows

    def columns(self) -> dict[str, list[Any]]:
        rows = {row["scenario"]: row for row in self.figures}
        rows |= {name: {"scenario": name, "no_plan": reason} for name, reason in self.unsolved.items()}
        return {
            heading: [rows[name].get(heading) for name in self.names]
            for heading in (*self.figures[0], "no_plan")
        }

    def flow_columns(self) -> dict[str, list[Any]]:
        rows, names = [], ["", *self.titles]
        for index, (flows, _) in self.tallies.items():
            scenario, total = self.scenarios[index].name, self.scenarios[index].solution.totals.weight
            for old, new, weight, count in zip(*(values.tolist() for values in flows), strict=True):
                rows.append(
                    (scenario, old, names[old + 1], new, names[new + 1], count, weight, weight / total)
                )
        return {heading: [row[place] for row in rows] for place, heading in enumerate(FLOW_COLUMNS)}

    def _figures_of(self, index: int, scenario: Scenario) -> Figures:
        record, solution, within = scenario.record, scenario.solution, _shares_within(scenario)
        objective, weight = solution.problem.objective, solution.totals.weight
        service = record.get("service") or {}
        is_travel, unserved = objective.quantity == "travel", service.get("outlier_weight")
        has_cost = is_travel or (scenario.is_in_money and "profit" not in record)
        costs = {
            heading: scenario.costs[part] if has_cost else None for part, heading in COST_COLUMNS.items()
        }
        transport, sites = costs.pop("transport_cost"), costs.pop("site_cost")
        n_moved, moved = (None, None) if index else (0, 0.0)
        if index in self.tallies:
            flows, _ = self.tallies[index]
            n_moved, moved = int(flows.rows.sum()), plain(flows.weights.sum())
        return {
            "scenario": scenario.name,
            "objective": objective.name,
            "sites": solution.k,
            "total_cost": record["penalized_objective"] if has_cost else None,
            "transport_cost": transport if is_travel else None,
            "site_cost": sites,
            "total_distance": solution.score.total_distance,
            "unit": scenario.unit,
            **{key: service.get(key) for key in _DISTANCES},
            **{within_heading(limit): within.get(limit) for limit in self.limits},
            "unserved_share": None if unserved is None else unserved / weight,
            "gap": record.get("gap"),
            "sites_opened": len(self.opened(index)),
            "sites_closed": len(self.closed(index)),
            "points_changing_site": n_moved,
            "weight_changing_site": moved,
            "share_changing_site": moved and min(moved / weight, 1.0),
            "opened": "; ".join(self.site_names(self.opened(index))),
            "closed": "; ".join(self.site_names(self.closed(index))),
            "total_weight": weight,
            "cost_per_unit": record["penalized_objective"] / weight if has_cost else None,
            **costs,
            "goal_share": 1 - solution.score.objective / weight if objective.quantity == "demand" else None,
            "captured": record.get("captured"),
            "profit": record.get("profit"),
            "skipped_share": solution.skipped_share,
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
            "The scenarios’ demand differs, so compare the figures for each unit.": self.demands_differ,
            f"The points of {and_joined(elsewhere)} differ, so who moves is unknown.": elsewhere,
            f"Up to {percent(skipped)} of the demand was skipped. All figures are of the rest.": skipped,
            f"The scenarios measure distance in different ways: {', '.join(metrics)}.": len(metrics) > 1,
            "The scenarios’ total costs are on different terms, so compare the service.": (
                n_costs > 1 and len(self._kinds_of_cost) > 1
            ),
            "The scenarios charge transport at different rates.": (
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


def _measure(comparison: SideBySide, *, per_unit: bool) -> tuple[str, str, Callable[[float], str]]:
    """The figure by which the scenarios are best ranked: its key, its name, and its text."""
    ruler = Ruler(comparison.scenarios[0].unit)
    objectives = [own.solution.problem.objective for own in comparison.scenarios]
    goals = {(own.quantity, own.gained, own.radius, own.settings().get("cover")) for own in objectives}
    if comparison.costs_are_alike and comparison.scenarios[0].is_in_money:
        if per_unit:
            return "cost_per_unit", "cost for each unit", in_words
        return "total_cost", "total cost", in_words
    if all(row["profit"] is not None for row in comparison.figures):
        return "profit", "profit", in_words
    if len(goals) == 1 and objectives[0].quantity == "demand":
        return "goal_share", f"share of the demand {objectives[0].gained}", percent
    if len(goals) == 1 and objectives[0].quantity == "distance" and objectives[0].cover is None:
        return "max_distance", f"worst {ruler.noun}", ruler.distance
    if comparison.costs_are_alike and any(row["mean_distance"] is None for row in comparison.figures):
        return "cost_per_unit", f"average {ruler.noun}", ruler.distance
    return "mean_distance", f"average {ruler.noun}", ruler.distance


def headline(comparison: SideBySide) -> str:
    # A scenario of growth tests a plan and is no rival to it, so like is ranked with like where it can be.
    pairs = zip(comparison.figures, comparison.scenarios, strict=True)
    alike = [row for row, scenario in pairs if scenario.has_demand_of(comparison.scenarios[0])]
    rows = alike if len(alike) > 1 else comparison.figures
    key, name, text = _measure(comparison, per_unit=rows is not alike)
    name += " for the same demand" * (len(rows) < len(comparison.figures))
    if len(rows) == 1:
        return f"Only “{printable(rows[0]['scenario'], 40)}” has a plan"
    if any(row[key] is None for row in rows):
        return f"{len(rows)} scenarios side by side"
    is_gain = key in ("goal_share", "profit")
    first, best = rows[0], (max if is_gain else min)(rows, key=lambda row: row[key])
    if len({text(row[key]) for row in rows}) == 1:
        return f"Every scenario has about the same {name}: {text(best[key])}"
    extreme = "highest" if is_gain else "lowest"
    claim = f"“{printable(best['scenario'], 40)}” has the {extreme} {name}: {text(best[key])}"
    if best is first:
        return claim
    against = f"against {text(first[key])} in" if is_gain else f"{percent(1 - best[key] / first[key])} below"
    return f"{claim}, {against} “{printable(first['scenario'], 40)}”"


def differences(comparison: SideBySide) -> list[tuple[str, str]]:
    """Each scenario's name, and what it changes from the first, or why it has no plan."""
    texts = {own.name: _difference(comparison, index) for index, own in enumerate(comparison.scenarios)}
    texts |= {
        name: no_plan_sentence(for_readers(why, shows_names=False))
        for name, why in comparison.unsolved.items()
    }
    return list(zip(told_apart(comparison.names, 40), map(texts.__getitem__, comparison.names), strict=True))


def _difference(comparison: SideBySide, index: int) -> str:
    row = comparison.figures[index]
    if not index:
        return f"{counted(row['sites'], 'site')}. The others are measured against this."
    acts = []
    for verb, sites in (("opens", comparison.opened(index)), ("closes", comparison.closed(index))):
        named = sites if len(sites) == _MOST_NAMED + 1 else sites[:_MOST_NAMED]
        names = told_apart(comparison.site_names(named), 60)
        names = [f"a site {name}" if _LOCATION.match(name) else name for name in names]
        names += [f"{len(sites) - len(names):,} more"] * (len(sites) > len(names))
        acts += [f"{verb} {and_joined(names)}"] * bool(names)
    for earlier, numbers in zip(comparison.scenarios[1:index], comparison.numbers[1:], strict=False):
        if acts and set(numbers) == set(comparison.numbers[index]):
            acts = [f"has the sites of “{printable(earlier.name, 40)}”"]
            break
    sentence = f"{counted(row['sites'], 'site')}. It {'; it '.join(acts) or 'has the same sites'}."
    if row["share_changing_site"] is not None:
        return f"{sentence} {percent(row['share_changing_site'])} of the demand changes site."
    points = row["points_changing_site"]
    return sentence if points is None else f"{sentence} Points that change site: {points:,}."


def _group_figures(
    comparison: SideBySide, ruler: Ruler
) -> Iterator[tuple[str, Callable[[float], str], dict[str, float]]]:
    """For the worst-served values of a breakdown: a label, how to spell the figure, and that by scenario.

    It is the share within a distance that all the breakdowns have, or else the average distance.
    """
    scenarios = [own for own in comparison.scenarios if own.record.get("breakdown")]
    if not scenarios:
        return
    column, radius = scenarios[0].record["breakdown_column"], scenarios[0].solution.problem.radius
    scenarios = [own for own in scenarios if own.record["breakdown_column"] == column]
    tables = {own.name: list(map(with_shares_within, own.record["breakdown"])) for own in scenarios}
    limits = [
        limit
        for limit in filter(None, [radius, *comparison.limits])
        if all(within_heading(limit) in rows[0] for rows in tables.values())
    ]
    text: Callable[[float], str]
    key, title, text = "mean_distance", f"Average {ruler.noun}", ruler.distance
    if limits:
        key, title, text = within_heading(limits[0]), ruler.within(limits[0]), percent
    groups: dict[str, dict[str, float]] = {}
    for name, rows in tables.items():
        for row in rows:
            if row[key] is not None and not is_withheld(
                row["n_points"], confidential=comparison.confidential
            ):
                groups.setdefault(row["value"] or "(empty)", {})[name] = row[key]
    sign = 1 if limits else -1
    worst = sorted(groups, key=lambda value: min(sign * own for own in groups[value].values()))[:_MOST_GROUPS]
    for value, shown in zip(worst, told_apart(worst, 30), strict=True):
        yield f"{title}: {shown}", text, groups[value]


def figure_rows(comparison: SideBySide) -> list[list[str]]:
    """A row for each figure that says something: its name, and a text for each scenario."""
    ruler, whole, cost = Ruler(comparison.scenarios[0].unit), "{:,}".format, partial(rounded, digits=5)
    gained = {own.name: own.solution.problem.objective.gained for own in comparison.scenarios}
    # Demand that is covered and demand that is won are different figures, so each has a row of its own.
    figures = {
        row["scenario"]: row | {gained[row["scenario"]]: row["goal_share"]} for row in comparison.figures
    }
    rows = []

    def add(label: str, key: str, text: Callable[[Any], str], is_wanted: object = True) -> None:
        known = {
            name: text(row[key]) for name, row in figures.items() if is_wanted and row.get(key) is not None
        }
        cells = dict.fromkeys(figures, "–") | known
        if known:
            rows.append(
                [label, *(cells.get(name, "no plan" * (key == "sites")) for name in comparison.names)]
            )

    def is_used(key: str) -> bool:
        return any(row[key] for row in figures.values())

    def change(value: float) -> str:
        difference = value - comparison.figures[0]["total_cost"]
        return "+" * (difference > 0) + cost(difference)

    in_money, differ = any(own.is_in_money for own in comparison.scenarios), comparison.demands_differ
    parts, goals = (
        list(filter(is_used, COST_COLUMNS.values())),
        {row["objective"] for row in figures.values()},
    )
    add("Goal", "objective", lambda name: OBJECTIVES[name].title, len(goals) > 1)
    add("Sites", "sites", whole)
    add("Total demand", "total_weight", cost, differ)
    add("Total cost" if in_money else f"Weight × {ruler.noun}", "total_cost", cost)
    for key in parts:
        add(key.replace("_", " ").capitalize(), key, cost, len(parts) > 1)
    add("Change in total cost", "total_cost", change, in_money and comparison.costs_are_alike)
    add("Cost for each unit", "cost_per_unit", cost, differ and in_money)
    add("Profit", "profit", cost)
    for state in dict.fromkeys(gained.values()):
        add(f"Demand {state}", state, percent)
    add(f"Average {ruler.noun}", "mean_distance", ruler.distance)
    add("90th percentile", "p90_distance", ruler.distance)
    add(f"Greatest {ruler.noun}", "max_distance", ruler.distance)
    for limit in comparison.limits[:_MOST_LIMITS]:
        key = within_heading(limit)
        is_the_goal = all(
            row[key] is not None and percent(row[key]) == percent(row.get("covered") or -1)
            for row in figures.values()
        )
        add(ruler.within(limit), key, percent, not is_the_goal)
    for label, text, by_scenario in _group_figures(comparison, ruler):
        for name, value in by_scenario.items():
            figures[name][label] = value
        add(label, label, text)
    add("Unserved", "unserved_share", percent, is_used("unserved_share"))
    add("Skipped, and in no figure", "skipped_share", percent, is_used("skipped_share"))
    add("Proven gap, at most", "gap", lambda gap: percent_at_most(gap) if gap else "0%")
    add("Sites opened", "sites_opened", whole)
    add("Sites closed", "sites_closed", whole)
    add("Demand that changes site", "share_changing_site", percent)
    add("Points that change site", "points_changing_site", whole)
    return rows
