"""What is to be minimised, over which centres and under which limits; and how that is put together."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Indices, digest
from .._errors import InputError, option
from .._metrics.discrete import DiscreteMetric
from .._metrics.metric import Metric
from .._options import DISTANCE
from .._summaries.assignment import Assignment
from .._summaries.capacity.points import Costing, Tariff
from .._summaries.capacity.priced import PricedAssignment
from .count import Count
from .distance import Distance, in_metric_unit
from .domains import Anywhere, Candidates, Domain, unopened_sites
from .objectives import OBJECTIVE, OBJECTIVES, Objective, TotalCost
from .rules import (
    RULES,
    Budget,
    Capacity,
    Closing,
    Handling,
    LaneCosts,
    Must,
    Plots,
    Region,
    RequiredShare,
    Rule,
    ShareWithin,
    Suppliers,
)
from .rules.lane_costs import LaneTable
from .sites import ATTRIBUTES, SiteTable, joined

MOST_NATURAL_CLUSTERS = 200
SITE_ARGUMENTS = ("fixed_centers", "closable_centers", "candidates")
_PRICES = {"cost", "handling", "closing_cost", "suppliers", "lane_costs"}
R = TypeVar("R", bound=Rule)


@dataclass(frozen=True, eq=False)
class Formulation:
    """A problem with its files read and its units converted: all that solvers and results know of it.

    Centres are always in the order: fixed, closable ones that are kept, new.

    A centre's *id* is its row in `sites`, or −1 if it was placed freely.
    """

    distance: Distance
    metric: Metric
    """`distance` in the form that measures it."""
    objective: Objective
    domain: Domain
    count: Count
    fixed: SiteTable
    """Existing sites that stay open."""
    closable: SiteTable
    """Existing sites that stay where they are, or close."""
    capacity: Capacity | None = None
    """None if no centre has a limit on its load."""
    rules: tuple[Rule, ...] = ()
    """Those besides the capacity and the region."""
    by: str | None = None
    """If it joins the problems of several groups, the column of their keys. `count` then holds for each."""

    def __post_init__(self) -> None:
        if self.by is not None:
            return  # Each group's own problem has been checked.
        self.count.check(self.n_fixed, len(self.closable))
        if self.count.n_clusters is not None and isinstance(self.domain, Candidates):
            self.domain.check_room(self.count.n_clusters, self.count.n_clusters - self.n_existing)

    def check(self) -> None:
        """Refuse an objective or a rule that lacks what it needs to place new sites."""
        for rule in self.rules if self.may_build else ():
            rule.check(self)
        if isinstance(self.objective, TotalCost):
            self.objective.check_lanes(has_free_sites=self.may_build and self.domain.candidates is None)

    def rule(self, kind: type[R]) -> R | None:
        return next((rule for rule in self.rules if isinstance(rule, kind)), None)

    @property
    def rate(self) -> float:
        """Money for one unit of the objective."""
        return self.objective.rate or 1.0

    @property
    def radius(self) -> float | None:
        """A point at most this far from its centre is covered."""
        radius: float | None = self.objective.radius
        return radius

    @property
    def cover(self) -> float | None:
        """The share of the weight that must lie within `radius`."""
        return None if (required := self.rule(RequiredShare)) is None else required.share

    @property
    def required_share(self) -> float:
        """The share of all the weight that the rules need within `radius`, be it through each group's."""
        return max((rule.required_share for rule in self.rules), default=0.0)

    @property
    def backup(self) -> int:
        """How many open sites within `radius` cover a point."""
        return self.objective.backup

    @cached_property
    def sites(self) -> SiteTable:
        """The fixed sites, the closable ones and the candidates."""
        candidates = self.domain.candidates
        return joined([self.fixed, self.closable, *([] if candidates is None else [candidates])])

    @property
    def n_fixed(self) -> int:
        return len(self.fixed)

    @property
    def n_existing(self) -> int:
        """Ids from 0 up to this are of fixed and closable sites."""
        return len(self.fixed) + len(self.closable)

    @property
    def n_new(self) -> int | None:
        """How many centres are wanted besides the fixed ones, or None if that is to be chosen."""
        if self.adds_most_new:
            listed = [] if self.domain.candidates is None else [len(self.sites) - self.n_fixed]
            return min(self._limits_on_new + listed)
        return None if self.count.n_clusters is None else self.count.n_clusters - self.n_fixed

    @property
    def may_build(self) -> bool:
        return self.n_new != 0 and self.count.max_new != 0

    @property
    def fewest_new(self) -> int:
        return 0 if self.n_fixed else 1

    @property
    def most_new(self) -> int | None:
        """The limit on a chosen `n_new`, if there is one."""
        if self.count.max_clusters is None and self.seeks_natural_k:
            return min([max(MOST_NATURAL_CLUSTERS - self.n_fixed, 0), *self._limits_on_new])
        return min(self._limits_on_new, default=None)

    @property
    def _limits_on_new(self) -> list[int]:
        limits = [] if self.count.max_clusters is None else [self.count.max_clusters - self.n_fixed]
        return limits + ([] if self.max_new is None else [len(self.closable) + self.max_new])

    @property
    def max_new(self) -> int | None:
        """The most new sites. Free ones are all alike, so that a budget only limits their number."""
        budget = self.rule(Budget) if self.domain.candidates is None else None
        limits = self.count.max_new, None if budget is None else budget.most_free_sites
        return min((limit for limit in limits if limit is not None), default=None)

    @property
    def penalty(self) -> float | None:
        """What a freely placed centre costs, in the objective's units."""
        return None if self.count.penalty is None else self.count.penalty / self.rate

    @property
    def has_site_costs(self) -> bool:
        """Whether any site that may open or close states a cost of its own."""
        return any(
            table is not None and "cost" in table.stated for table in (self.closable, self.domain.candidates)
        )

    @property
    def is_in_money(self) -> bool:
        """Whether the penalised objective is more than the objective."""
        has_prices = bool(self.objective.settings().keys() & _PRICES or self.sites.stated & _PRICES)
        return self.rate != 1 or self.count.penalty is not None or has_prices

    @property
    def seeks_cheapest_k(self) -> bool:
        has_costs = self.count.penalty is not None or self.has_site_costs
        is_afforded = self.rule(Budget) is not None and self.cover is None
        return self.count.n_clusters is None and (has_costs or is_afforded)

    @property
    def seeks_fewest(self) -> bool:
        """Whether k is to be the fewest centres that cover the required share, or else all that can be."""
        has_goal = self.objective.has_goal or self.required_share > 0
        return self.count.n_clusters is None and not self.seeks_cheapest_k and has_goal

    @property
    def adds_most_new(self) -> bool:
        """Whether `max_new` alone says how many sites join the existing ones. Each lowers the objective."""
        is_open = self.count.n_clusters is None and not (self.seeks_cheapest_k or self.seeks_fewest)
        return is_open and self.count.max_new is not None and self.n_existing > 0

    @property
    def seeks_natural_k(self) -> bool:
        return self.n_new is None and not (self.seeks_cheapest_k or self.seeks_fewest)

    @property
    def criterion(self) -> str | None:
        """How the number of centres is chosen; None if it is given."""
        if self.seeks_cheapest_k and self.count.penalty is None and not self.has_site_costs:
            return "the best that the budget affords"
        if self.seeks_cheapest_k:
            return "objective + site costs" if self.has_site_costs else "objective + penalty × k"
        if self.seeks_fewest and not self.required_share:
            limited = "the limit on their number allows" if self._limits_on_new else "any sites can"
            return f"the fewest that cover as much as {limited}"
        if self.seeks_fewest and self.required_share < 1:
            return "the fewest that keep the required share"
        if self.seeks_fewest:
            return "the fewest that cover the demand"
        if self.adds_most_new:
            return "the limit on new sites"
        return "minimum description length" if self.seeks_natural_k else None

    @cached_property
    def all_rules(self) -> tuple[Rule, ...]:
        """With the capacity, and with those that the objective and the site files imply."""
        implied = [
            Plots.of_sites(self) if self.n_new != 0 else None,
            Closing() if self.closing_costs.any() else None,
            Handling() if self.common_handling is None else None,
            self._suppliers,
            LaneCosts() if self.lane_costs is not None else None,
        ]
        stated = (rule for rule in self.rules if self.n_new != 0 or not rule.limits_new_sites)
        return tuple(rule for rule in (self.capacity, *stated, *implied) if rule is not None)

    @property
    def lane_costs(self) -> LaneTable | None:
        return self.objective.lane_costs if isinstance(self.objective, TotalCost) else None

    @property
    def _suppliers(self) -> Suppliers | None:
        if not isinstance(objective := self.objective, TotalCost) or objective.suppliers is None:
            return None
        table, lanes = objective.inbound, None
        if table is not None:
            lanes = table.lanes.between(table.lanes.origins, table.columns(self.sites))
        return Suppliers(objective.suppliers, objective.supply_rate, lanes)

    @cached_property
    def tariff(self) -> Tariff | None:
        """The fares to every site, by id. None if distance alone tells what a pair costs."""
        table, must = self.lane_costs, self.rule(Must)
        if table is None and must is None:
            return None
        ids = np.append(np.arange(len(self.sites)), -1)
        tariff = Tariff(ids, ids)
        if table is not None and table.lanes is not None:
            tariff = Tariff(ids, table.columns(self.sites), table.lanes, self.objective.rate)
        return tariff if must is None else must.added_to(tariff, self.sites)

    @property
    def common_handling(self) -> float | None:
        """What every unit of load pays for handling in any plan. None if that depends on the plan."""
        if not isinstance(self.objective, TotalCost):
            return 0.0
        ids = np.arange(self.n_fixed if self.n_new == 0 else len(self.sites))
        is_free = self.domain.candidates is None and self.n_new != 0
        rates = self.attribute("handling", np.append(ids, -1) if is_free else ids)
        is_avoidable = rates.any() and self.objective.outlier_distance is not None
        return None if is_avoidable or np.ptp(rates) else float(rates[0])

    @cached_property
    def closing_costs(self) -> Floats:
        """By id, the money that is paid if a site is not open."""
        return np.pad(
            self.closable.column("closing_cost"), (self.n_fixed, len(self.sites) - self.n_existing + 1)
        )

    @property
    def is_nearest(self) -> bool:
        """Whether each point goes to its nearest open site."""
        return not any(rule.reassigns for rule in self.all_rules)

    @property
    def extras(self) -> list[str]:
        """The arguments by which this is more than the total distance to freely placed centres, as spelt."""
        present = {
            option("objective", self.objective.name): not isinstance(self.objective, TotalCost),
            option("candidates"): self.domain.candidates is not None,
            **dict.fromkeys(map(option, self.domain.shapes), True),
            option("closable_centers"): len(self.closable) > 0,
            f"{option('capacity')} or {option('min_load')}": self.capacity is not None,
            **{option(rule.parameter): True for rule in self.all_rules if rule is not self.capacity},
        }
        return [argument for argument, given in present.items() if given]

    def with_k(self, n_clusters: int) -> Self:
        """The same problem for a given number of centres."""
        return replace(
            self, count=replace(self.count, n_clusters=n_clusters, max_clusters=None, penalty=None)
        )

    def with_only(self, sites: SiteTable) -> Self:
        """The same problem with these sites as its fixed centres, and no others."""
        rules, closable = tuple(rule.for_only(sites) for rule in self.rules), self.closable.take(np.arange(0))
        return replace(self, fixed=sites, closable=closable, count=Count(len(sites)), rules=rules)

    def with_rule(self, rule: Rule) -> Self:
        """With a rule that takes the place of any other of its kind."""
        rules = tuple(rule if type(own) is type(rule) else own for own in self.rules)
        return replace(self, rules=rules if self.rule(type(rule)) else (*self.rules, rule))

    def without(self, *kinds: type[Rule]) -> Self:
        """Without the rules of these kinds. What lies within the radius is still measured."""
        return replace(self, rules=tuple(rule for rule in self.rules if not isinstance(rule, kinds)))

    def today(self) -> Self:
        """The existing sites alone, with their capacities, suppliers and the points that must keep them."""
        rules = tuple(rule for rule in self.rules if isinstance(rule, Must))
        return replace(self, rules=rules).with_only(joined([self.fixed, self.closable]))

    @property
    def scale(self) -> Floats | None:
        """With `standardize`, what each column is divided by, once that is known."""
        return self.metric.scale if self.distance.standardize else None

    def scaled(self, scale: Floats | None) -> Self:
        """The same problem once the columns' standard deviations are known."""
        return self if scale is None else replace(self, metric=self.distance.bound(scale))

    def project(self, centers: Floats) -> Floats:
        """The allowed places that are nearest to these new centres."""
        return self.domain.project(centers, self.metric)

    def costing(self, surcharge: float = 0.0) -> Costing:
        """What a point pays at each distance, with the multiplier of the required share."""
        return Costing(self.objective, self.radius, math.inf if self.cover == 1 else surcharge)

    def assignment(self, centers: Floats, allocation: Mapping[str, NDArray[Any]] | None = None) -> Assignment:
        """The rule that gives each point a centre. `allocation` is what a solver adds to the nearest one."""
        if allocation:
            costing = self.costing(float(allocation.get("surcharge", [0.0])[0]))
            return PricedAssignment.restored(self.metric, centers, costing, allocation, self.tariff)
        return Assignment(self.metric, centers, self.objective.outlier_distance, self.backup)

    def identify(self, centers: Floats) -> Indices:
        """The ids of centres that are the fixed ones, and then new ones."""
        rows = self.domain.identify(centers[self.n_fixed :], self.metric)
        return np.concatenate([np.arange(self.n_fixed), np.where(rows < 0, -1, self.n_existing + rows)])

    def site_cost(self, ids: Indices) -> float:
        """What it costs to have these centres open, in money."""
        return math.fsum(self.attribute("cost", ids))

    def closing_cost(self, ids: Indices) -> float:
        """What it costs to close the closable sites that are not among these centres, in money."""
        return math.fsum(np.delete(self.closing_costs, ids)) if len(self.closable) else 0.0

    def handling_cost(self, ids: Indices, loads: Floats) -> float:
        """In money. It counts only toward the total cost."""
        rates = self.attribute("handling", ids)
        return math.fsum(rates * loads) if rates.any() and isinstance(self.objective, TotalCost) else 0.0

    def attribute(self, name: str, ids: Indices) -> Floats:
        """One of the `ATTRIBUTES` for each of these centres."""
        given = self.objective.settings() | {"cost": self.count.penalty or 0.0}
        for rule in filter(None, (self.capacity, *self.rules)):
            given |= rule.settings()
        values: Floats = np.append(self.sites.column(name), given.get(name, ATTRIBUTES[name]))[ids]
        return values

    def to_json(self) -> dict[str, Any]:
        """The settings that state this problem, but for the metric."""
        return {
            **self.count.to_json(),
            **self.objective.to_json(),
            **self.distance.to_json(),
            "fixed_centers": self.fixed.to_json(),
            "candidates": None,
            **self.domain.to_json(),
            **({"closable_centers": self.closable.to_json()} if len(self.closable) else {}),
            **({} if self.capacity is None else self.capacity.to_json()),
            **{name: value for rule in self.rules for name, value in rule.to_json().items()},
            **({} if self.by is None else {"by": self.by}),
        }

    def fingerprint(self) -> dict[str, Any]:
        """JSON values that differ if the answer may. Checkpoints store them, so none may be renamed."""
        described = {"metric": self.distance.description, "fixed_centers": self.fixed.places}
        if self.fixed.stated:
            del described["fixed_centers"]
        if (tariff := self.tariff) is not None and tariff.keepers is not None:
            described["the sites that points keep"] = np.append(tariff.codes, np.flatnonzero(tariff.keepers))
        fingerprint: dict[str, Any] = digest(self.to_json() | self.domain.fingerprint() | described)
        return fingerprint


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


def formulation_of(
    settings: Mapping[str, Any],
    distance: Distance,
    sites: Mapping[str, SiteTable],
    scale: Floats | None = None,
    region: Domain | None = None,
) -> Formulation:
    return formulate(distance, *goal_of(settings), Count.of(settings), sites, scale, region)


def formulate(
    distance: Distance,
    objective: Objective,
    rules: Sequence[Rule],
    count: Count,
    sites: Mapping[str, SiteTable],
    scale: Floats | None = None,
    region: Domain | None = None,
) -> Formulation:
    """`sites` has those of the `SITE_ARGUMENTS` that were given, and `region` the `Region`, already read."""
    metric = distance.bound(scale)

    def in_unit(name: str, length: Any) -> Any:
        return in_metric_unit(name, length, metric)

    rules = [rule.converted(DISTANCE, in_unit) for rule in rules]
    objective = _with_required_radius(objective.converted(DISTANCE, in_unit), rules)
    objective.check()
    none = SiteTable.at(np.empty((0, metric.n_center_columns)))
    is_listed = "candidates" in sites
    if isinstance(metric, DiscreteMetric) and not is_listed:
        taken = [getattr(objective, "competitors", none), *sites.values()]
        sites = {**sites, "candidates": unopened_sites(metric, taken)}
    settings = [part.settings() for part in (objective, *rules)]
    defaults = {name: own[name] for own in settings for name in ATTRIBUTES if name in own}
    tables = {
        name: table.with_defaults(**defaults, cost=(count.penalty or 0.0) if name == "candidates" else 0.0)
        for name, table in sites.items()
    }
    domain = region or Anywhere()
    if "candidates" in tables:
        domain = Candidates(tables["candidates"], region, is_listed=is_listed)
    limits = next((rule for rule in rules if isinstance(rule, Capacity)), Capacity())
    problem = Formulation(
        distance,
        metric,
        objective,
        domain,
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
    if other is None or (problem.backup == 1 and objective.is_separable):
        return
    asked = option("backup", problem.backup) if problem.backup > 1 else option("objective", objective.name)
    named = option(other.parameter) + f" or {option('min_load')}" * (other is problem.capacity)
    message = f"{asked} cannot go with {named}: it counts several sites for a point, and sends it to none."
    if "capacity" in problem.sites.stated:
        message += f" To ignore such a column of a site file, give {option('Sites.capacity', 'none')}."
    raise InputError(message, parameter=other.parameter)


def _with_required_radius(objective: Objective, rules: Sequence[Rule]) -> Objective:
    """The objective with the radius of a required share, so that results measure what lies within it."""
    for required in (rule for rule in rules if isinstance(rule, ShareWithin)):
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
