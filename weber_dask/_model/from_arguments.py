"""From the parts of a problem, or from flat settings, to a `Formulation`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Floats
from .._errors import InputError, option
from .._metrics.discrete import DiscreteMetric
from .._options import DISTANCE
from .count import Count
from .distance import Distance, in_own_unit
from .domains import Ashore, InRegion, domain_of
from .domains.all_sites import unopened_sites
from .formulation import Formulation
from .objectives import OBJECTIVE, OBJECTIVES, Objective, TotalCost
from .rules import RULES, Capacity, CoverEach, Region, RequiredShare, Rule
from .sites import ATTRIBUTES, SiteTable

SITE_ARGUMENTS = ("fixed_centers", "closable_centers", "candidates")


def goal_of(settings: Mapping[str, Any]) -> tuple[Objective, list[Rule]]:
    """The objective and the rules that settings ask for. A rule is asked for by any option of its own."""
    name = OBJECTIVE.checked(settings.get("objective") or TotalCost.name)
    objective = OBJECTIVES[name].of(settings, option("objective", name))
    given = {key for key, value in settings.items() if value is not None and value is not False}
    left = given - objective.option_names()
    rules = [kind.of(settings, option(min(own))) for kind in RULES if (own := left & kind.option_names())]
    left -= {key for rule in rules for key in rule.option_names()}
    for other, kind in OBJECTIVES.items():
        for stray in sorted(left & kind.option_names()):
            raise InputError(
                f"{option(stray)} is for {option('objective', other)}, so it cannot go with "
                f"{option('objective', name)}.",
                parameter=stray,
            )
    return objective, rules


def distance_of(settings: Mapping[str, Any], n_columns: int, crs: str | None = None) -> Distance:
    return Distance.of(settings).on(n_columns, crs)


def problem_of(
    settings: Mapping[str, Any],
    distance: Distance,
    sites: Mapping[str, SiteTable],
    scale: Floats | None = None,
    region: InRegion | Ashore | None = None,
) -> Formulation:
    return formulate(distance, *goal_of(settings), Count.of(settings), sites, scale, region)


def formulate(
    distance: Distance,
    objective: Objective,
    rules: Sequence[Rule],
    count: Count,
    sites: Mapping[str, SiteTable],
    scale: Floats | None = None,
    region: InRegion | Ashore | None = None,
) -> Formulation:
    """`sites` has those of the `SITE_ARGUMENTS` that were given, and `region` the `Region`, already read."""
    metric = distance.bound(scale)

    def in_unit(name: str, length: Any) -> Any:
        return in_own_unit(name, length, metric)

    rules = [rule.converted(DISTANCE, in_unit) for rule in rules]
    objective = _with_required_radius(objective.converted(DISTANCE, in_unit), rules)
    objective.check()
    none = SiteTable.at(np.empty((0, metric.n_center_columns)))
    has_all_sites = isinstance(metric, DiscreteMetric) and "candidates" not in sites
    if isinstance(metric, DiscreteMetric) and has_all_sites:
        sites = {
            **sites,
            "candidates": unopened_sites(metric, [getattr(objective, "competitors", none), *sites.values()]),
        }
    settings = [part.settings() for part in (objective, *rules)]
    defaults = {name: own[name] for own in settings for name in ATTRIBUTES if name in own}
    tables = {
        name: table.with_defaults(**defaults, cost=(count.penalty or 0.0) if name == "candidates" else 0.0)
        for name, table in sites.items()
    }
    limits = next((rule for rule in rules if isinstance(rule, Capacity)), Capacity())
    problem = Formulation(
        distance,
        metric,
        objective,
        domain_of(tables.get("candidates"), region, are_all_sites=has_all_sites),
        count,
        fixed=tables.get("fixed_centers", none),
        closable=tables.get("closable_centers", none),
        capacity=limits.if_binding(tables.values()),
        rules=tuple(rule for rule in rules if not isinstance(rule, Capacity | Region)),
    )
    _require_nearest(problem)
    return problem


def _require_nearest(problem: Formulation) -> None:
    """Where a point counts several sites, it cannot be sent to one of them."""
    other, objective = next((rule for rule in problem.all_rules if rule.reassigns), None), problem.objective
    if other is not None and (problem.backup > 1 or not objective.is_separable):
        asked = (
            option("backup", problem.backup) if problem.backup > 1 else option("objective", objective.name)
        )
        named = (
            f"{option('capacity')} or {option('min_load')}"
            if other is problem.capacity
            else option(other.parameter)
        )
        raise InputError(
            f"{asked} cannot go with {named}: it counts several sites for a point, and sends it to none."
            + f" To ignore such a column of a site file, give {option('Sites.capacity', 'none')}."
            * ("capacity" in problem.sites.stated),
            parameter=other.parameter,
        )


def _with_required_radius(objective: Objective, rules: Sequence[Rule]) -> Objective:
    for required in (rule for rule in rules if isinstance(rule, RequiredShare | CoverEach)):
        if "cover" in objective.option_names():
            raise InputError(
                f"{option(required.parameter)} cannot go with {option('objective', objective.name)}.",
                parameter=required.parameter,
            )
        if objective.radius not in (None, required.radius):
            raise InputError(
                f"A problem has one radius, but {objective!r} and {required!r} have two.", parameter="radius"
            )
        objective = replace(objective, radius=required.radius)
    return objective
