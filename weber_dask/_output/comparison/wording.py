"""A comparison in words and figures. The terminal and the page say the same."""

from collections.abc import Callable
from typing import Any

from ..._model.objectives import OBJECTIVES
from ..._model.solution import percent_at_most
from ..._phrases import and_joined, counted
from ..report.numbers import Ruler, in_words, percent, printable, rounded, told_apart
from ..report.wording import for_readers
from ..tables import COST_COLUMNS
from .side_by_side import SideBySide

_MOST_NAMED = 6
_MOST_LIMITS = 12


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
        name: f"No plan. {for_readers(why, shows_names=False)}" for name, why in comparison.unsolved.items()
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
        names = [f"a site {name}" if name.startswith("near ") else name for name in names]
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


def figure_rows(comparison: SideBySide) -> list[list[str]]:
    """A row for each figure that says something: its name, and a text for each scenario."""
    ruler, figures, whole = Ruler(comparison.scenarios[0].unit), comparison.figures, "{:,}".format

    def cost(value: float) -> str:
        return rounded(value, 5)

    def is_used(key: str) -> bool:
        return any(row[key] for row in figures)

    in_money, differ = any(own.is_in_money for own in comparison.scenarios), comparison.demands_differ
    parts = [key for key in COST_COLUMNS.values() if is_used(key)]
    first_cost = figures[0]["total_cost"]
    gained = max(own.solution.problem.objective.gained for own in comparison.scenarios)
    kinds: list[tuple[str, str, Callable[[Any], str], bool]] = [
        (
            "Goal",
            "objective",
            lambda name: OBJECTIVES[name].title,
            len({row["objective"] for row in figures}) > 1,
        ),
        ("Sites", "sites", whole, True),
        ("Total demand", "total_weight", cost, differ),
        ("Total cost" if in_money else f"Weight × {ruler.noun}", "total_cost", cost, True),
        *((key.replace("_", " ").capitalize(), key, cost, len(parts) > 1) for key in parts),
        (
            "Change in total cost",
            "total_cost",
            lambda own: "+" * (own > first_cost) + cost(own - first_cost),
            in_money and comparison.costs_are_alike,
        ),
        ("Cost for each unit", "cost_per_unit", cost, differ and in_money),
        ("Profit", "profit", cost, True),
        (f"Demand {gained}", "goal_share", percent, True),
        (f"Average {ruler.noun}", "mean_distance", ruler.distance, True),
        ("90th percentile", "p90_distance", ruler.distance, True),
        (f"Greatest {ruler.noun}", "max_distance", ruler.distance, True),
        *(
            (ruler.within(limit), f"within_{limit:.15g}", percent, True)
            for limit in comparison.limits[:_MOST_LIMITS]
        ),
        ("Unserved", "unserved_share", percent, is_used("unserved_share")),
        ("Skipped, and in no figure", "skipped_share", percent, is_used("skipped_share")),
        ("Proven gap, at most", "gap", lambda gap: percent_at_most(gap) if gap else "0%", True),
        ("Sites opened", "sites_opened", whole, True),
        ("Sites closed", "sites_closed", whole, True),
        ("Demand that changes site", "share_changing_site", percent, True),
        ("Points that change site", "points_changing_site", whole, True),
    ]
    by_name = {row["scenario"]: row for row in figures}

    def cell(name: str, key: str, text: Callable[[Any], str]) -> str:
        if name not in by_name:
            return "no plan" if key == "sites" else ""
        return "–" if by_name[name][key] is None else text(by_name[name][key])

    return [
        [label, *(cell(name, key, text) for name in comparison.names)]
        for label, key, text, is_wanted in kinds
        if is_wanted and any(row[key] is not None for row in figures)
    ]
