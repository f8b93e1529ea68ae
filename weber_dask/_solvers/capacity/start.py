"""One start of the solver. Its stages:

- search: choose the sites on a small sample, or on all the points if they are few, in instalments.
- refine: move the centres on ever larger samples. If the largest has all the rows, its plan is the answer.
- price: otherwise keep the centres, and find the plan for all the rows in a few passes.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._arrays import Floats, Indices
from ..._blocks import Passes
from ..._progress import announce, silenced
from ..._summaries.capacity.priced import PriceRule, choose
from ..._threads import on_threads
from ..solver import Task
from ..state import State
from .border_sample import exceptions
from .instance import Instance
from .plan import Plan, best_of
from .pricing import priced_once, unpriced
from .recentering import descended
from .refusals import no_plan
from .regions import TrialBudget
from .relaxation import as_sample, unlimited_centers
from .samples import thinned
from .search import on_points, searched, with_integer_program
from .seeding import seeded_centers
from .states import held_plan, holding, in_order, ruled
from .terms import FREE

_SEARCHED_WHOLE, _MOST_SEARCHED_ROWS = 3000, 30_000
_SEARCHED_ROWS, _SEARCHED_ROWS_PER_CENTER = 1000, 40
_MEDIUM_ROWS, _MEDIUM_ROWS_PER_CENTER = 8000, 250
_BUDGET = TrialBudget(trials=300, work=8e5)
_BUDGET_IF_THINNED = TrialBudget(trials=80, work=7e5)  # A longer search would mostly fit the sample's noise.
_MOST_PAID_CENTERS = 30  # Beyond these, the total work grows only slowly.
_MOST_RESTARTED_CENTERS, _RESTARTS = 16, 4
_LOOSE = 0.1  # Limits matter little if price times load is at most this share of the cost.
_TOL_IF_SEARCHED_WHOLE, _TOL, _ROUGH_TOL = 1e-9, 2e-5, 1e-3
_MAX_ITER, _ROUGH_MAX_ITER, _MAX_ITER_ON_LARGE = 300, 20, 6
_NODES = 200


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
        seeds = seeded_centers(instance, (self.seed,), self._given())
        plan, _ = descended(instance, instance.plan(*seeds), _ROUGH_TOL, _ROUGH_MAX_ITER)
        state = State("search", plan.centers, memory={"done": np.array(0)})
        if self._is_loose(plan):
            sample, effort = as_sample(self._medium), min(self._effort, 1)
            centers, ids = unlimited_centers(self.task, instance.problem, sample, effort)
            if instance.terms.allows(ids):
                plan = best_of(plan, instance.plan(centers, ids))
                state = state.remembering(rival=centers, rival_ids=ids)
        return holding(state, plan)

    def step(self, state: State) -> Passes[State]:
        if state.stage == "price":
            return (yield from priced_once(self.instance, state, self.seed))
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
        """The closable sites among `init`, and its other centres at allowed places, as many as may open."""
        problem, terms = self.instance.problem, self.instance.terms
        if self.init is None:
            return None
        closable, room = problem.closable.places, terms.most - problem.n_fixed
        same = (self.init[:, None] == closable).all(axis=2)
        kept = np.flatnonzero(same.any(axis=0))[:room]
        centers = self.init[~same.any(axis=1)][: min(terms.most_new, room - len(kept))]
        centers = problem.project(centers) if len(centers) else centers
        ids = problem.identify(np.concatenate([problem.fixed.places, centers]))[problem.n_fixed :]
        once = (ids == FREE) | np.isin(np.arange(len(ids)), np.unique(ids, return_index=True)[1])
        return np.concatenate([closable[kept], centers[once]]), np.append(problem.n_fixed + kept, ids[once])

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
        rows, labels, shares = plan.allocation.flows
        rent = (np.append(np.abs(plan.prices), 0.0)[labels] * shares * points.loads[rows]).sum()
        return not problem.seeks_natural_k and bool(rent <= _LOOSE * plan.allocation.cost)

    def _search(self, state: State) -> State:
        instance, done = self._searched, int(state.memory["done"])
        plan = held_plan(instance, state)
        # A plan that breaks a limit is no answer, so it gets a full search whatever the effort.
        effort = max(self._effort, 2.0) if plan.allocation.breach else self._effort
        if done >= effort or self._is_given:
            return state.but(stage="refine")
        announce("Searching for the best sites")
        budget = (_BUDGET if instance is self.instance else _BUDGET_IF_THINNED).times(min(effort - done, 1))
        budget = replace(budget, work=budget.work * math.sqrt(min(_MOST_PAID_CENTERS / len(plan.ids), 1)))

        def searched_from(begun: Plan, heat: int, seed: tuple[int, ...]) -> Plan:
            found = searched(instance, begun, replace(budget, heat=budget.heat * heat), seed)
            return descended(instance, found, _TOL, _MAX_ITER)[0]

        def restarted(number: int) -> Plan:
            seed = self.seed, done, number
            with silenced():
                return searched_from(instance.plan(*seeded_centers(instance, seed)), 1 + number % 3, seed)

        if done and len(plan.ids) <= _MOST_RESTARTED_CENTERS:
            # One instalment all but exhausts the surroundings of a small plan, so the next begins elsewhere.
            plan = best_of(plan, *on_threads(restarted, range(_RESTARTS)))
        else:
            plan = best_of(plan, searched_from(on_points(instance, plan), 1, (self.seed, done)))
        return holding(state.remembering(done=np.array(done + 1)), plan)

    def _refine(self, state: State) -> State:
        announce("Allocating the points")
        instance = self.instance
        if self._searched is instance:
            plan = held_plan(instance, state)
        else:
            plan = self._on_medium(state)
            plan = instance.plan(plan.centers, plan.ids, plan.prices)
        plan, converged = self._polished(plan)
        reason = "converged" if converged else "max_iter"
        if instance.numbers is None:
            plan = in_order(instance.problem, plan)
            return unpriced(instance, state, plan, self.slight).remembering(reason=np.array(reason))
        plan = in_order(instance.problem, self._final(plan))
        chosen = choose(instance.points, instance.embed(plan.centers), plan.prices)
        listed = exceptions(instance.points, instance.numbers, chosen, plan.prices, plan.allocation.flows)
        rule = PriceRule(plan.prices, slight=self.slight, listed=listed)
        state = ruled(instance.problem, holding(state, plan), plan.prices, rule)
        return state.remembering(value=np.array(plan.value)).but(stop_reason=reason)

    def _polished(self, plan: Plan) -> tuple[Plan, bool]:
        """The descent to which `tol` and `max_iter` apply. After one on a large sample, few steps remain."""
        instance, tol, max_iter = self.instance, self.task.options.tol, self.task.options.max_iter
        if tol is None and max_iter is None and instance is not self._medium:
            return descended(instance, plan, _TOL, _MAX_ITER_ON_LARGE)[0], True
        if tol is None:
            tol = _TOL_IF_SEARCHED_WHOLE if instance is self._searched else _TOL
        return descended(instance, plan, tol, max_iter or _MAX_ITER)

    def _final(self, plan: Plan) -> Plan:
        """The best plan for all the rows that slower means can make of this one. It keeps every limit."""
        instance, nodes = self.instance, math.ceil(_NODES * max(self._effort, 0.1))
        chosen_on_sample = self._searched is not instance and not self._is_given
        if plan.allocation.breach and chosen_on_sample and len(instance.points) <= _MOST_SEARCHED_ROWS:
            # Sites that suit a sample's shared points may not hold the rows whole.
            plan = searched(instance, plan, _BUDGET.times(max(self._effort, 1)), (self.seed, 0, 1))
        plan = best_of(plan, instance.plan(plan.centers, plan.ids, plan.prices, plan.labels, nodes))
        solved, impossible = with_integer_program(instance, plan, self._effort)
        if solved.allocation.breach:
            raise no_plan(instance.problem, instance.terms, solved.allocation.breach, proved=impossible)
        return plan if solved is plan else self._polished(solved)[0]

    def _on_medium(self, state: State) -> Plan:
        instance, memory = self._medium, state.memory
        plan = held_plan(instance, state)
        if len(instance.optional_ids) and self._effort and not self._is_given:
            plan = searched(instance, plan, _BUDGET_IF_THINNED.times(min(self._effort, 3)), (self.seed, 0, 0))
        plans = [plan, *([instance.plan(memory["rival"], memory["rival_ids"])] if "rival" in memory else [])]
        return best_of(*(descended(instance, plan, _TOL, _MAX_ITER)[0] for plan in plans))
