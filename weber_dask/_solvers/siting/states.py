"""How a plan is kept in a `State`, which a checkpoint can store."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._arrays import Indices, Mask
from ..._errors import InputError
from ..._model.formulation import Formulation
from ..._model.objectives import TotalCost, WorstDistance
from ..._summaries.capacity.priced import Flows
from ..solver import State, ids_of
from .instance import Instance, SiteSet
from .plan import Plan, Rank, allocate
from .pricing import priced
from .transport import Allocation

PREFIX = "siting: "
"""Of this solver's stages."""


def holding(state: State, plan: Plan) -> State:
    """With the plan in it. An allocation is kept only if it cannot be told from the sites."""
    flows, distances, prices, surcharge, scarcities = plan.allocation
    state = state.but(centers=plan.sites.centers, ids=plan.sites.ids)
    state = state.remembering(prices=prices, guess=np.array(surcharge))
    if scarcities is not None:
        state = state.remembering(scarcities=scarcities)
    if plan.instance.demand.numbers is not None and not plan.instance.is_nearest:
        state = state.remembering(flows=np.column_stack([*flows, distances]))
    return state.recorded(plan.instance.objective.cost(plan))


def held_plan(instance: Instance, state: State, *, is_rough: bool = False) -> Plan:
    """The inverse of `holding`. A rough plan spares the allocation: each point has its nearest site."""
    sites, memory = SiteSet(state.centers, ids_of(state)), state.memory
    prices, surcharge, scarcities = memory["prices"], float(memory["guess"]), memory.get("scarcities")
    if "flows" in memory:
        rows, labels, shares, distances = memory["flows"].T.copy()
        flows = Flows(rows.astype(np.int64), labels.astype(np.int32), shares)
    elif is_rough:
        flows, distances, *_ = allocate(instance.keeping(lambda rule: not rule.reassigns), sites).allocation
    else:
        return allocate(instance, sites, prices, surcharge=surcharge, scarcities=scarcities)
    return Plan(instance, sites, Allocation(flows, distances, prices, surcharge, scarcities))


def finished(plan: Plan, state: State, stage: str | None, reason: str) -> State:
    """The state for a plan whose search has ended: final, or ready for the passes of `stage`."""
    instance, plan = plan.instance, plan.only(plan.sites.order)
    sites = SiteSet(instance.problem.metric.canonical(plan.sites.centers) + 0.0, plan.sites.ids)
    plan, reason = replace(plan, sites=sites), "time_limit" if instance.deadline.has_passed else reason
    memory = _lessons(state) | {"rank": np.array(plan.rank), "reason": np.array(reason)}
    state = state.but(centers=sites.centers, ids=sites.ids, stage=PREFIX + (stage or "final"), memory=memory)
    state = state.but(stop_reason=None if stage else reason)
    if not instance.is_nearest:
        assignment, scale = priced(plan)
        return state.remembering(**assignment.allocation, scale=np.array(scale), passes=np.array(0))
    if stage is None:
        counts = np.bincount(plan.flows.labels + 1, minlength=len(sites) + 1)[1:]
        return state.remembering(is_kept=kept_sites(instance, sites, counts))
    return on_trial(state, plan) if stage == "check" else state


def on_trial(state: State, plan: Plan) -> State:
    """With the plan as the one for the next pass to check."""
    objective, sites = plan.instance.objective, plan.sites[plan.sites.order]
    radius = np.inf if objective.radius is None else objective.radius
    if isinstance(objective, WorstDistance):
        radius = plan.reach(objective.allowance(plan.instance.demand.weight))
    trial = {"trial": plan.instance.problem.metric.canonical(sites.centers), "trial_ids": sites.ids}
    return state.remembering(**trial, radius=np.array(radius), expected=np.array(plan.violation))


def returned(state: State, **lessons: Any) -> State:
    """Back to the search, with what the passes have shown the sample to lack."""
    guesses = {"prices": state.memory.get("prices", np.zeros(len(state.centers))), "guess": np.array(0.0)}
    memory = _lessons(state) | guesses | lessons | {"returns": np.array(state.memory.get("returns", 0) + 1)}
    return state.but(stage=PREFIX + "search", memory=memory, statistics=None)


def _lessons(state: State) -> dict[str, Any]:
    return {name: state.memory[name] for name in ("margin", "witnesses", "returns") if name in state.memory}


def refused(state: State, error: InputError, rank: Rank | None = None) -> State:
    return state.refused(error).remembering(rank=np.array(rank or [np.inf]))


def kept_sites(instance: Instance, sites: SiteSet, counts: Indices) -> Mask:
    """Under the plain total distance, idle new sites go, unless k is given and they are paid for."""
    problem = instance.problem
    is_paid = problem.n_new is not None and problem.site_cost(sites.ids) > 0
    keeps_all = is_paid or bool(instance.rules) or not isinstance(instance.objective, TotalCost)
    kept: Mask = (counts > 0) | ~instance.is_new(sites) | keeps_all
    kept[0] |= not kept.any()  # If every point is an outlier wherever the sites go, one must remain.
    return kept


def final(problem: Formulation, state: State) -> State:
    """With no memory but the allocation or the refusal, and without idle sites."""
    if state.refusal is not None:
        return state
    if "rule_prices" in state.memory:
        return state.but(memory=problem.assignment(state.centers, state.memory).allocation, statistics=None)
    kept = state.memory.get("is_kept", np.ones(len(state.centers), bool))
    statistics = None if state.statistics is None else state.statistics.only(kept)
    return state.but(centers=state.centers[kept], ids=ids_of(state)[kept], memory={}, statistics=statistics)
