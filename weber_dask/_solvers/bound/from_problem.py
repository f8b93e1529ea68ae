"""From the user's problem to the relaxation that is bounded, and what is lost on the way."""

import math
from dataclasses import replace

import numpy as np

from ..._errors import InputError, option
from ..._kernels.site_kinds import CLOSABLE, FIXED, kinds_of
from ..._model.count import Count
from ..._model.domains import Anywhere, Candidates
from ..._model.formulation import Formulation
from ..._model.rules import Capacity, RequiredShare
from ..._model.sites import SiteTable
from ..._model.solution import Solution
from .relaxation import Openings, Relaxation
from .space import MOST_DIMENSIONS

_NO_REAL_LIMIT = 1e6
# Solvers meet a capacity or a share up to rounding, and the bound must allow what they allow.
_LEEWAY = 1e-9


def has_free_sites(problem: Formulation) -> bool:
    return problem.domain.candidates is None and 0 not in (
        problem.n_new,
        problem.most_new,
        problem.count.max_new,
    )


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


def relaxed(problem: Formulation, n_centers: int) -> Relaxation:
    """Opening costs and limits. `n_centers` is the answer's count, which holds if no cost chose it."""
    free, sites, n_open = has_free_sites(problem), problem.sites, n_centers - problem.n_fixed
    ids = np.append(np.arange(len(sites)), np.full(int(free), -1))
    kinds = kinds_of(ids, problem.n_fixed, problem.n_existing)
    costs, capacities = (
        problem.attribute("cost", ids) / problem.rate,
        problem.attribute("capacity", ids) * (1 + _LEEWAY),
    )
    if problem.n_new is not None or problem.seeks_natural_k:
        fewest, most = n_open, float(max(n_open, problem.n_new or 0))
    else:
        fewest, most = problem.fewest_new, _limit(problem.most_new)
    openings = Openings(sites.places, kinds, costs, capacities)
    most_new = _limit(problem.max_new)
    return Relaxation(openings, free, fewest, most, most_new, problem.objective.max_cost)


def counting(relaxation: Relaxation, radius: float, cover: float, weight: float) -> Relaxation:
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
