"""The problem that is bounded: every answer to the user's problem is an answer to it, at no greater cost."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Floats, Indices
from ..._errors import InputError, option
from ..._kernels.site_kinds import CLOSABLE, FIXED, NEW, kinds_of
from ..._model.count import Count
from ..._model.domains import Anywhere, Candidates
from ..._model.formulation import Formulation
from ..._model.rules import Capacity, RequiredShare
from ..._model.sites import SiteTable
from ..._model.solution import Solution

ROUNDING = 1e-10
"""A generous bound on the relative error of a sum, or of a distance that is not a small difference."""

MOST_DIMENSIONS = 3
_NO_REAL_LIMIT = 1e6
# Solvers meet a capacity or a share up to rounding, and the bound must allow what they allow.
_LEEWAY = 1e-9


@dataclass(frozen=True, eq=False)
class RelaxedSites:
    """Sites that may be open. A free site, which may lie anywhere, is listed once and has no place."""

    places: Floats
    """In the user's coordinates."""
    kinds: Indices
    costs: Floats
    """In the objective's units."""
    capacities: Floats

    def __len__(self) -> int:
        return len(self.kinds)


@dataclass(frozen=True, eq=False)
class Relaxation:
    """Open some sites and serve each point once, for the least sum of opening costs and weight × cost."""

    sites: RelaxedSites
    """If `free`, the last stands for any number of sites."""
    free: bool
    fewest: int
    most: float
    """Limits on the number of open sites that are not fixed."""
    most_new: float = math.inf
    max_cost: float = math.inf
    """What it costs to leave a unit of weight unserved."""
    radius: float | None = None
    """If given, a site serves at no cost within it, and not at all beyond. Else the cost is the distance."""
    spare: float = 0.0
    """The weight that may be left unserved at no cost."""

    def highest_multiplier(self, spare_price: float) -> float:
        return min(self.max_cost, spare_price) if self.spare else self.max_cost

    def bound(self, total: float, gains: Floats, spare_price: float = 0.0) -> float:
        """What no answer can beat, if Σ weight × multiplier is `total` and no site gains more than `gains`.

        No multiplier may exceed `highest_multiplier`, and `spare_price` must not be negative.
        """
        taken = self._greatest_profit(gains * (1 + ROUNDING)) + spare_price * self.spare * (1 + ROUNDING)
        return total - taken - ROUNDING * (total + abs(taken))

    def bound_by_peaks(
        self, weighted: Floats, gains: Floats, peaks: Floats, spare_price: float = 0.0
    ) -> float:
        """The same with free sites. `weighted` is weight × multiplier, and `gains` are of the listed sites.

        No free site to which a cell gives anything gains more than that cell's peak. If each weight is cut by
        the factor min(1, top / peak), no free site gains more than `top`, and no answer costs more than it
        did. So one high peak spoils only its own surroundings.
        """
        order = np.argsort(peaks, kind="stable")
        peaks, weighted = peaks[order], weighted[order]
        whole = np.append(0.0, np.cumsum(weighted))
        cut = np.append(np.cumsum((weighted / np.where(peaks > 0, peaks, np.inf))[::-1])[::-1], 0.0)

        def bound_at(top: float) -> float:
            n_whole = np.searchsorted(peaks, top, side="right")
            return self.bound(whole[n_whole] + top * cut[n_whole], np.append(gains, top), spare_price)

        return _top_of_concave(
            bound_at, np.unique(np.append(peaks, self.sites.costs[-1] * (1 - 2 * ROUNDING)))
        )

    def _greatest_profit(self, gains: Floats) -> float:
        """The most that gain less cost can add up to, over the sets of sites that may be open together.

        The limits are on nested groups, so taking the most profitable first is exact.
        """
        profits, kinds = gains - self.sites.costs, self.sites.kinds
        new = profits[kinds == NEW]
        if self.free:
            copies = min(self.most, self.most_new, math.inf if profits[-1] > 0 else self.fewest)
            if copies == math.inf:
                return math.inf
            new = np.full(int(copies), profits[-1])
        chosen = _greatest(np.append(profits[kinds == CLOSABLE], _greatest(new, self.most_new)), self.most)
        optional = np.maximum(chosen[self.fewest :], 0.0)
        return float(profits[kinds == FIXED].sum() + chosen[: self.fewest].sum() + optional.sum())


def _greatest(values: Floats, count: float) -> Floats:
    return np.sort(values)[::-1][: int(min(count, len(values)))]


def _top_of_concave(function: Callable[[float], float], choices: Floats) -> float:
    """The greatest value at sorted choices. Each scan leaves those between the best one's neighbours."""
    while True:
        tried = np.unique(np.linspace(0, len(choices) - 1, 9).astype(int))
        values = [function(choice) for choice in choices[tried]]
        if len(tried) == len(choices):
            return max(values)
        best = int(np.argmax(values))
        choices = choices[tried[max(best - 1, 0)] : tried[min(best + 1, len(tried) - 1)] + 1]


def has_free_sites(problem: Formulation) -> bool:
    may_open = 0 not in (problem.n_new, problem.most_new, problem.count.max_new)
    return may_open and problem.domain.candidates is None


def fits_in_space(problem: Formulation) -> bool:
    """Whether boxes and cells can be used."""
    return not problem.metric.is_discrete and problem.metric.n_columns <= MOST_DIMENSIONS


def require_provable(problem: Formulation) -> None:
    """Refuse a problem that cannot be bounded, before any point is read."""
    if has_free_sites(problem) and problem.objective.is_maximized:
        raise InputError(
            f"{option('certify')} bounds {option('objective', problem.objective.name)} only among listed "
            f"sites. Give {option('candidates')}.",
            parameter="certify",
        )
    if has_free_sites(problem) and not fits_in_space(problem):
        raise InputError(
            f"{option('certify')} cannot bound sites that may lie anywhere in {problem.metric.n_columns} "
            f"dimensions: {MOST_DIMENSIONS} is the most. With {option('candidates')} there is no such limit.",
            parameter="certify",
        )


def relax(problem: Formulation, n_centers: int) -> Relaxation:
    """Opening costs and limits. `n_centers` is the answer's count, which holds if no cost chose it."""
    free, sites, n_open = has_free_sites(problem), problem.sites, n_centers - problem.n_fixed
    ids = np.append(np.arange(len(sites)), np.full(int(free), -1))
    kinds = kinds_of(ids, problem.n_fixed, problem.n_existing)
    costs = problem.attribute("cost", ids) / problem.rate
    capacities = problem.attribute("capacity", ids) * (1 + _LEEWAY)
    if problem.n_new is not None or problem.seeks_natural_k:
        fewest, most = n_open, float(max(n_open, problem.n_new or 0))
    else:
        fewest, most = problem.fewest_new, _limit(problem.most_new)
    relaxed_sites = RelaxedSites(sites.places, kinds, costs, capacities)
    most_new = _limit(problem.max_new)
    return Relaxation(relaxed_sites, free, fewest, most, most_new, problem.objective.max_cost)


def relax_to_count(relaxation: Relaxation, radius: float, cover: float, weight: float) -> Relaxation:
    """The relaxation in which sites cost 1 each, and must have a share of the weight within the radius."""
    sites = replace(relaxation.sites, costs=(relaxation.sites.kinds != FIXED).astype(np.float64))
    spare = 0.0 if cover == 1 else (1 - cover + _LEEWAY) * weight
    most_new = relaxation.most_new if (sites.kinds == CLOSABLE).any() else math.inf
    return Relaxation(sites, relaxation.free, 0, math.inf, most_new, radius=radius, spare=spare)


def same_size_problem(given: Formulation) -> Formulation:
    """As many centres as the fixed ones, at no cost and with their greatest capacity, placed anew."""
    k, none, domain = given.n_fixed, given.fixed.take(np.arange(0)), given.domain
    capacity = given.capacity and Capacity(float(given.fixed.capacity.max()))
    if domain.candidates is not None:
        sites = SiteTable.at(np.vstack([given.fixed.places, np.unique(domain.candidates.places, axis=0)]))
        pull = float(given.fixed.column("attraction").max())
        domain = Candidates(sites.with_defaults(capacity=(capacity or Capacity()).capacity, attraction=pull))
    objective = type(given.objective).of(given.objective.settings() | {"handling": None})
    return replace(
        given,
        objective=objective,
        domain=domain,
        count=Count(k),
        fixed=none,
        closable=none,
        capacity=capacity,
    )


def of_same_size(given: Solution) -> Solution:
    """Given centres as an answer to `same_size_problem`."""
    problem = same_size_problem(given.problem)
    ids = np.full(given.k, -1) if problem.domain.candidates is None else np.arange(given.k)
    return replace(given, problem=problem, ids=ids)


def ignored_limits(problem: Formulation) -> list[str]:
    """The arguments that the relaxation leaves out."""
    least_load = problem.sites.min_load.any() or (
        problem.capacity is not None and problem.capacity.min_load > 0
    )
    ignored = {
        "region": not isinstance(problem.domain, Anywhere | Candidates),
        "min_load": least_load,
        "backup": problem.backup > 1 and (problem.required_share > 0 or not problem.objective.is_separable),
        "full_radius": "full_radius" in problem.objective.settings(),
        **{
            rule.parameter: not (isinstance(rule, RequiredShare) and problem.seeks_fewest)
            for rule in problem.all_rules
            if rule.parameter not in ("capacity", "handling", "suppliers", "lane_costs")
        },
    }
    return [name for name, is_ignored in ignored.items() if is_ignored]


def _limit(count: int | None) -> float:
    return math.inf if count is None or count > _NO_REAL_LIMIT else float(count)
