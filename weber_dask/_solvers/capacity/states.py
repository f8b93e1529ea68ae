"""How a plan is kept in a `State`, which a checkpoint can store."""

from dataclasses import replace

import numpy as np

from ..._arrays import Floats
from ..._model.formulation import Formulation
from ..._summaries.capacity.priced import UNSERVED, PricedAssignment, PriceRule
from ..state import History, State, ids_of
from .instance import Instance
from .plan import Plan
from .terms import FREE


def recorded(state: State, objective: float) -> State:
    """Count an iteration. Before the last, its objective may be a sample's."""
    entry = {"objective": float(objective), "n_clusters": len(state.centers), "mu": 0.0}
    return state.but(n_iter=state.n_iter + 1, history=History(entry, state.history))


def holding(state: State, plan: Plan) -> State:
    state = state.but(centers=plan.centers, ids=plan.ids).remembering(prices=plan.prices, labels=plan.labels)
    return recorded(state, plan.allocation.cost)


def held_plan(instance: Instance, state: State) -> Plan:
    """The state's centres on these points. Its labels count only if the points are those that they label."""
    labels = state.memory["labels"] if len(state.memory["labels"]) == len(instance.points) else None
    return instance.plan(state.centers, ids_of(state), state.memory["prices"], labels)


def ruled(problem: Formulation, state: State, prices: Floats, rule: PriceRule) -> State:
    """With the arrays of a `PricedAssignment` as its only memory."""
    assignment = PricedAssignment(problem.metric, state.centers, problem.objective, prices, rule)
    return state.but(memory=assignment.allocation)


def in_order(problem: Formulation, plan: Plan) -> Plan:
    """The same plan with its centres as results have them: by id, and the free ones last."""
    order = np.argsort(np.where(plan.ids == FREE, len(problem.sites), plan.ids), kind="stable")
    flows, relabelled = plan.allocation.flows, np.append(np.argsort(order), UNSERVED).astype(np.int32)
    flows = flows._replace(labels=relabelled[flows.labels])
    allocation = plan.allocation._replace(flows=flows, prices=plan.prices[order])
    centers = problem.metric.canonical(plan.centers[order]) + 0.0
    return replace(plan, centers=centers, ids=plan.ids[order], allocation=allocation)
