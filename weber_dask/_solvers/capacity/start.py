"""One start of the solver. Its stages:

- search: choose the sites on a small sample, or on all the points if they are few, in instalments.
- refine: move the centres on ever larger samples. If the largest has all the rows, its plan is the answer.
- price: otherwise keep the centres, and find the plan for all the rows in a few passes.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._arrays import Floats, Indices
from ..._blocks import Passes
from ..._progress import announce
from ..._summaries.capacity.borders import MeasureBorders
from ..._summaries.capacity.priced import PricedAssignment, PriceRule, choose
from ..solver import Task
from ..state import History, State
from .instance import Instance
from .plan import Plan, best_of
from .pricing import BorderSample, exceptions
from .recentering import descended
from .refusals import no_plan
from .regions import Budget
from .relaxation import as_sample, unlimited_centers
from .samples import thinned
from .search import on_points, searched, with_integer_program
from .seeding import seeded_centers
from .terms import FREE

_SEARCHED_WHOLE = 3000
_SEARCHED_ROWS, _SEARCHED_ROWS_PER_CENTER = 1000, 40
_MEDIUM_ROWS, _MEDIUM_ROWS_PER_CENTER = 8000, 250
_BUDGET = Budget(trials=300, work=8e5)
_BUDGET_IF_THINNED = Budget(trials=80, work=7e5)  # A longer search would mostly fit the sample's noise.
_MOST_PAID_CENTERS = 30  # Beyond these, the total work grows only slowly.
_LOOSE = 0.1  # Limits matter little if price times load is at most this share of the cost.
_TOL_IF_SEARCHED_WHOLE, _TOL, _ROUGH_TOL = 1e-9, 2e-5, 1e-3
_MAX_ITER, _MAX_ITER_ON_LARGE = 100, 6
_NODES = 200

_ROWS_IN_A_BAND, _ROWS_IN_A_BAND_PER_CENTER = 3000, 150
_TILT = 1e-6  # At most, as a share of the mean cost of a unit of load.
_UNSURE_SHARE = 1e-4
_PASSES_FOR_PRICES, _MOST_PASSES = 6, 14


@dataclass(frozen=True, eq=False)
class CapacityStart:
    task: Task
    instance: Instance
    guide: Floats
    """Rough centres, by which samples are spread."""
    slight: float
    """See `counted_weights`."""
    seed: int
    init: Floats | None

    def start(self) -> State:
        instance = self._searched
        plan = descended(
            instance, instance.plan(*seeded_centers(instance, (self.seed,), self._given())), _ROUGH_TOL, 20
        )[0]
        memory: dict[str, Any] = {"done": np.array(0)}
        if self._is_loose(plan):
            centers, ids = unlimited_centers(
                self.task, instance.problem, as_sample(self._medium), min(self._effort, 1)
            )
            if instance.terms.allows(ids):
                plan, memory = (
                    best_of(plan, instance.plan(centers, ids)),
                    memory | {"rival": centers, "rival_ids": ids},
                )
        return _holding(State("search", plan.centers, memory=memory), plan)

    def step(self, state: State) -> Passes[State]:
        if state.stage == "price":
            return (yield from self._price(state))
        return self._search(state) if state.stage == "search" else self._refine(state)

    @property
    def _effort(self) -> float:
        return self.task.options.effort

    @cached_property
    def _medium(self) -> Instance:
        size = max(_MEDIUM_ROWS, _MEDIUM_ROWS_PER_CENTER * len(self.guide))
        return thinned(self.instance, size, self.guide, self.seed)

    @cached_property
    def _searched(self) -> Instance:
        if len(self.instance.points) <= _SEARCHED_WHOLE:
            return self.instance
        size = max(_SEARCHED_ROWS, _SEARCHED_ROWS_PER_CENTER * len(self.guide))
        return thinned(self.instance, size, self.guide, self.seed)

    @property
    def _is_given(self) -> bool:
        return self.instance.terms.most == self.instance.problem.n_fixed

    def _given(self) -> tuple[Floats, Indices] | None:
        """The centres of `init` at allowed places, as many of them as may be new."""
        problem, terms = self.instance.problem, self.instance.terms
        if self.init is None:
            return None
        centers = problem.project(self.init)[: min(terms.most_new, terms.most - problem.n_fixed)]
        ids = problem.identify(np.concatenate([problem.fixed.places, centers]))[problem.n_fixed :]
        once = (ids == FREE) | np.isin(np.arange(len(ids)), np.unique(ids, return_index=True)[1])
        return centers[once], ids[once]

    def _is_loose(self, plan: Plan) -> bool:
        instance = self._searched
        problem, points = instance.problem, instance.points
        if self._is_given or self.init is not None:
            return False
        if len(problem.closable) or problem.has_site_costs or problem.count.max_new is not None:
            return False
        if problem.objective.has_goal:
            # Prices say little of a cover. One that is required may not exist at all.
            return problem.objective.cover is None
        flows = plan.allocation.flows
        rent = (
            np.append(np.abs(plan.prices), 0.0)[flows.labels] * flows.shares * points.loads[flows.rows]
        ).sum()
        return not problem.seeks_natural_k and bool(rent <= _LOOSE * plan.allocation.cost)

    def _search(self, state: State) -> State:
        instance, done = self._searched, int(state.memory["done"])
        plan = instance.plan(state.centers, _ids(state), state.memory["prices"], state.memory["labels"])
        # A plan that breaks a limit is no answer, so it gets a full search whatever the effort.
        effort = max(self._effort, 2.0) if plan.allocation.breach else self._effort
        if done >= effort or self._is_given:
            return state.but(stage="refine")
        announce("Searching for the best sites")
        budget = (_BUDGET if instance is self.instance else _BUDGET_IF_THINNED).times(min(effort - done, 1))
        budget = replace(budget, work=budget.work * math.sqrt(min(_MOST_PAID_CENTERS / len(plan.ids), 1)))
        found = searched(instance, on_points(instance, plan), budget, (self.seed, done))
        plan = best_of(plan, descended(instance, found, _TOL, _MAX_ITER)[0])
        return _holding(state.remembering(done=np.array(done + 1)), plan)

    def _refine(self, state: State) -> State:
        announce("Allocating the points")
        instance, options, nodes = (
            self.instance,
            self.task.options,
            math.ceil(_NODES * max(self._effort, 0.1)),
        )
        max_iter, tol = options.max_iter or _MAX_ITER, _TOL if options.tol is None else options.tol
        if self._searched is instance:
            plan = instance.plan(state.centers, _ids(state), state.memory["prices"], state.memory["labels"])
            tol = _TOL_IF_SEARCHED_WHOLE if options.tol is None else tol
        else:
            plan = self._on_medium(state)
            plan = instance.plan(plan.centers, plan.ids, plan.prices)
        large = instance is not self._medium and options.max_iter is None
        plan, converged = descended(instance, plan, tol, _MAX_ITER_ON_LARGE if large else max_iter)
        reason = np.array("converged" if converged or large else "max_iter")
        if instance.numbers is None:
            return self._unpriced(_holding(state, _ordered(instance, plan)), plan).remembering(reason=reason)
        plan = best_of(plan, instance.plan(plan.centers, plan.ids, plan.prices, plan.labels, nodes))
        solved, impossible = with_integer_program(instance, plan, self._effort)
        if solved is not plan:
            plan = descended(instance, solved, tol, max_iter)[0]
        if plan.allocation.breach:
            raise no_plan(instance.problem, instance.terms, plan.allocation.breach, proved=impossible)
        plan = _ordered(instance, plan)
        chosen = choose(instance.points, instance.embed(plan.centers), plan.prices)
        listed = exceptions(instance.points, instance.numbers, chosen, plan.prices, plan.allocation.flows)
        rule = PriceRule(plan.prices, slight=self.slight, listed=listed)
        state = self._ruled(_holding(state, plan), plan.prices, rule)
        return state.remembering(value=np.array(plan.value)).but(stop_reason=str(reason))

    def _on_medium(self, state: State) -> Plan:
        instance, memory = self._medium, state.memory
        plan = instance.plan(state.centers, _ids(state), memory["prices"])
        if len(instance.optional_ids) and self._effort and not self._is_given:
            plan = searched(instance, plan, _BUDGET_IF_THINNED.times(min(self._effort, 3)), (self.seed, 0, 0))
        plans = [plan, *([instance.plan(memory["rival"], memory["rival_ids"])] if "rival" in memory else [])]
        return best_of(*(descended(instance, plan, _TOL, _MAX_ITER)[0] for plan in plans))

    def _unpriced(self, state: State, plan: Plan) -> State:
        """The state before the first pass, with the sample's prices."""
        load, prices = self.instance.points.loads.sum(), state.memory["prices"]
        served = plan.allocation.cost if not plan.allocation.breach else np.abs(prices).max() * load * 1e-6
        scale = (served / load if load else 0.0) or 1.0
        state = self._ruled(state, prices, PriceRule(prices, _TILT * scale / len(prices), self.slight))
        return state.but(stage="price").remembering(scale=np.array(scale), passes=np.array(0))

    def _price(self, state: State) -> Passes[State]:
        instance, memory, k = self.instance, state.memory, len(state.centers)
        problem, terms, passes = instance.problem, instance.terms, int(memory["passes"]) + 1
        announce(f"Pricing the sites on all points: pass {passes}")
        assignment = PricedAssignment.restored(problem.metric, state.centers, problem.objective, memory)
        size = max(_ROWS_IN_A_BAND, _ROWS_IN_A_BAND_PER_CENTER * k) * (
            1 if passes <= _PASSES_FOR_PRICES else 4
        )
        [borders] = yield [MeasureBorders(assignment, float(memory["scale"]), size, self.seed + passes)]
        sample = BorderSample(assignment, borders, terms.limits(_ids(state)), terms.whole)
        prices, rule = sample.estimate.prices, sample.next_rule()
        kept = {name: memory[name] for name in ("scale", "reason")}
        is_near = sample.unsure_load <= _UNSURE_SHARE * borders.loads.sum()
        if (is_near and rule.listed is assignment.rule.listed) or passes >= _PASSES_FOR_PRICES:
            if (found := sample.finished()) is not None:
                value = found[1] + terms.opening[_ids(state)].sum()
                state = self._ruled(state, prices, found[0]).remembering(value=np.array(value))
                return _recorded(state, found[1]).but(stop_reason=str(memory["reason"]))
            if passes >= _MOST_PASSES or (sample.estimate.breach and passes >= 3):
                raise no_plan(problem, terms, sample.breach, proved=False)
        return _recorded(self._ruled(state, prices, rule), borders.cost).remembering(
            passes=np.array(passes), **kept
        )

    def _ruled(self, state: State, prices: Floats, rule: PriceRule) -> State:
        problem = self.instance.problem
        return state.but(
            memory=PricedAssignment(problem.metric, state.centers, problem.objective, prices, rule).allocation
        )


def _ids(state: State) -> Indices:
    assert state.ids is not None
    return state.ids


def _recorded(state: State, objective: float) -> State:
    entry = {"objective": float(objective), "n_clusters": len(state.centers), "mu": 0.0}
    return state.but(n_iter=state.n_iter + 1, history=History(entry, state.history))


def _holding(state: State, plan: Plan) -> State:
    state = state.but(centers=plan.centers, ids=plan.ids).remembering(prices=plan.prices, labels=plan.labels)
    return _recorded(state, plan.allocation.cost)


def _ordered(instance: Instance, plan: Plan) -> Plan:
    """The same plan with its centres as results have them: by id, and the free ones last."""
    order = np.argsort(np.where(plan.ids == FREE, len(instance.problem.sites), plan.ids), kind="stable")
    flows, relabelled = plan.allocation.flows, np.append(np.argsort(order), -1).astype(np.int32)
    allocation = plan.allocation._replace(
        flows=flows._replace(labels=relabelled[flows.labels]), prices=plan.prices[order]
    )
    centers = instance.problem.metric.canonical(plan.centers[order]) + 0.0
    return replace(plan, centers=centers, ids=plan.ids[order], allocation=allocation)
