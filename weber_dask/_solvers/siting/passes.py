"""The steps that read all the rows, to finish a plan that was found on a sample. Each makes one pass."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._blocks import Passes
from ..._model.objectives import TotalCost, WorstDistance
from ..._progress import announce
from ..._summaries.capacity.borders import MeasureBorders
from ..._summaries.capacity.priced import PricedAssignment
from ..._summaries.reach import FindStranded
from ..._summaries.statistics import Measure
from ..._summaries.swaps import PriceSwaps
from ..options import Options
from ..state import State, ids_of
from . import proof
from .checks import Checked, Swap, checked, paying_swaps, swapped
from .instance import Instance, SiteSet
from .plan import Plan, Rank, allocate
from .pricing import BorderSample
from .questions import answer
from .starts import around
from .states import kept_sites, on_trial, refused, returned

_OFFERS_FOR_A_SITE, _FEW_SITES, _FEW_PAIRS, _STRANDED_ROWS, _MOST_RETURNS = 12, 256, 1e8, 2000, 8
_TOL_IF_ALL_ARE_PRICED, _TOL_IN_MEMORY, _TOL, _MAX_ITER = 1e-11, 5e-6, 3e-5, 1000
_EFFORTS_AFTER_CHECKS, _MOST_CHECKS, _MOST_CHECKS_OF_A_RULE, _FIRST_MARGIN = (0.5, 0.15), 8, 24, 5e-4
_ROWS_IN_A_BAND, _ROWS_IN_A_BAND_PER_SITE, _MOST_ROWS_IN_A_BAND, _UNSURE_SHARE = 3000, 150, 200_000, 1e-4
# After so many passes any plan that holds will do, and the samples grow until one is found.
_PASSES_FOR_PRICES, _MOST_PASSES, _GROWTH = 6, 14, 4


@dataclass(frozen=True, eq=False)
class Pass:
    instance: Instance
    state: State
    options: Options
    seed: int
    n_points: int
    rng: np.random.Generator

    def swap(self) -> Passes[State]:
        """Try the pending swaps, and price the next in the same pass. If they fail together, try fewer."""
        instance, state, problem = self.instance, self.state, self.instance.problem
        announce(f"Pricing swaps on all points: iteration {state.n_iter}")
        swaps = [Swap(saving, int(a), int(b)) for saving, a, b in state.memory.get("swaps", ())]
        sites, before = (
            SiteSet.listed(problem, swapped(ids_of(state), swaps)),
            Rank(*state.memory["rank"]).cost,
        )
        offered, assignment = self._offered(sites), problem.assignment(sites.centers)
        statistics, prices, *stranded = yield [
            Measure(assignment),
            PriceSwaps(assignment, instance.embed(offered), 4 * before),
            *([FindStranded(assignment, _STRANDED_ROWS)] if problem.metric.is_discrete else []),
        ]
        cost = statistics.objective + float(instance.opening[sites.ids].sum())
        if math.isinf(cost) and not swaps:
            if instance.demand.is_complete or state.memory.get("returns", 0) >= _MOST_RETURNS:
                return state.but(stop_reason="converged")
            missed = np.column_stack([stranded[0].points, stranded[0].weights])
            return returned(state, witnesses=np.vstack([missed, state.memory.get("witnesses", missed[:0])]))
        if swaps and not cost < before:
            swaps = swaps[: len(swaps) // 3 or len(swaps) // 2]
        else:
            on_rows, rank = None if instance.demand.is_complete else statistics, Rank(0, 0, cost, 0, 0)
            state = state.but(centers=sites.centers, ids=sites.ids, statistics=on_rows)
            state = state.remembering(
                rank=np.array(rank), is_kept=kept_sites(instance, sites, statistics.counts)
            )
            swaps = paying_swaps(instance, prices, sites, offered, 1e-12 * cost)
            if sum(swap.saving for swap in swaps) <= self._tol(len(offered) + len(sites)) * cost:
                swaps = []
        state = state.remembering(swaps=np.array(swaps, dtype=np.float64)).recorded(statistics.objective)
        return state.but(stop_reason=self._stop_reason(state, is_done=not swaps))

    def _offered(self, sites: SiteSet) -> SiteSet:
        """The closed sites that a pass prices: all, if that costs little more than reading the points."""
        instance, candidates = self.instance, self.instance.candidates
        few = max(_FEW_SITES, _OFFERS_FOR_A_SITE * len(sites), _FEW_PAIRS / self.n_points)
        if instance.problem.metric.centers_are_points and instance.n_sites > few:
            candidates = candidates[
                around(instance, sites[len(instance.fixed) :], _OFFERS_FOR_A_SITE, 0.02, self.rng)
            ]
        options = instance.closable + candidates
        return options[~np.isin(options.ids, sites.ids)]

    def _tol(self, n_priced: int) -> float:
        if self.options.tol is not None:
            return self.options.tol
        if n_priced == self.instance.n_sites:
            return _TOL_IF_ALL_ARE_PRICED
        return _TOL_IN_MEMORY if self.instance.demand.is_complete else _TOL

    def check(self) -> Passes[State]:
        """Judge the trial on all the rows, and improve it on a new sample. The state has the best so far."""
        announce("Checking the plan on all points")
        instance, state, objective, memory = (
            self.instance,
            self.state,
            self.instance.objective,
            self.state.memory,
        )
        trial, radius, turn = (
            SiteSet(memory["trial"], memory["trial_ids"]),
            float(memory["radius"]),
            int(memory.get("checks", 0)),
        )
        share = (objective.cover or 1.0) if isinstance(objective, WorstDistance) else instance.required_share
        witnesses = memory.get("witnesses", np.empty((0, instance.problem.distance.n_columns + 1)))
        found = yield from checked(instance, trial, radius, share == 1, witnesses, self.seed)
        plan = allocate(replace(instance, demand=found.demand, margin=0.0), trial)
        rank = _exact_rank(plan, found)
        if not turn or rank < tuple(memory["rank"]):
            state = state.but(centers=trial.centers, ids=trial.ids, statistics=found.statistics)
            state = state.remembering(rank=np.array(rank))
        state = state.remembering(checks=np.array(turn + 1), witnesses=found.witnesses)
        state = state.recorded(found.statistics.objective)
        if Rank(*state.memory["rank"]).violation:
            # Where not even the sample can keep the rules, more passes cannot help.
            is_hopeless = turn > (rank.violation <= 0.01) and memory["expected"] >= rank.violation / 2
            if is_hopeless or turn >= _MOST_CHECKS_OF_A_RULE or (turn > 1 and instance.deadline.has_passed):
                return refused(state, proof.no_plan(plan, plan.instance, is_impossible=False), rank)
        else:
            as_expected = not rank.violation and (share < 1 or found.farthest <= radius)
            is_done = turn >= (len(_EFFORTS_AFTER_CHECKS) if as_expected else _MOST_CHECKS)
            if reason := self._stop_reason(state, is_done=is_done):
                return state.but(stop_reason=reason)
        margin = min(_FIRST_MARGIN * 1.7 ** max(turn - 1, 0), 0.2) * (
            1 if share == 1 else 1 - instance.required_share
        )
        effort = self.options.effort * sum(_EFFORTS_AFTER_CHECKS[turn : turn + 1])
        return on_trial(state, answer(plan.under(replace(plan.instance, margin=margin)), effort, self.rng))

    def price(self) -> Passes[State]:
        """After it the state has better prices, or else the final plan."""
        instance, state, problem = self.instance, self.state, self.instance.problem
        sites, passes = SiteSet(state.centers, ids_of(state)), int(state.memory["passes"]) + 1
        announce(f"Pricing the sites on all points: pass {passes}")
        assignment = problem.assignment(state.centers, state.memory)
        assert isinstance(assignment, PricedAssignment)
        size = min(max(_ROWS_IN_A_BAND, _ROWS_IN_A_BAND_PER_SITE * len(sites)), _MOST_ROWS_IN_A_BAND)
        size *= 1 if passes <= _PASSES_FOR_PRICES else _GROWTH
        [borders] = yield [MeasureBorders(assignment, float(state.memory["scale"]), size, self.seed + passes)]
        sample = BorderSample(instance, sites, assignment, borders)
        following = sample.next_assignment()
        overload, shortfall = sample.violations(sample.estimate, sample.factors)
        is_near = sample.unsure_share <= _UNSURE_SHARE and following.rule.listed is assignment.rule.listed
        if is_near or passes >= _PASSES_FOR_PRICES or instance.deadline.has_passed:
            if not any(violations := sample.violations(sample.final, 1.0)):
                last, cost = sample.finished()
                site_costs = (
                    instance.opening[sites.ids].sum() + problem.closing_cost(sites.ids) / problem.rate
                )
                rank = Rank.of(instance, len(sites), 0.0, cost + float(site_costs), 0.0)
                state = state.remembering(**last.allocation, rank=np.array(rank)).recorded(cost)
                return state.but(stop_reason=str(state.memory["reason"]))
            if passes >= _MOST_PASSES or (overload and passes >= _PASSES_FOR_PRICES):
                plan, missed = (
                    allocate(instance, sites),
                    f"misses by {100 * max(violations):.2g}% of the demand",
                )
                return refused(state, proof.no_plan(plan, instance, is_impossible=False, shortfalls=[missed]))
        may_return = instance.count.most > len(instance.fixed) and state.memory.get("returns", 0) < 3
        if shortfall > 1e-9 and passes > 1 and may_return:  # No allocation to these sites keeps the share.
            return returned(state, margin=np.array(1.5 * instance.margin + 1.5 * shortfall))
        return state.remembering(**following.allocation, passes=np.array(passes)).recorded(borders.cost)

    def _stop_reason(self, state: State, *, is_done: bool) -> str | None:
        if is_done:
            return str(state.memory["reason"])
        if self.options.deadline.has_passed:
            return "time_limit"
        return "max_iter" if state.n_iter >= (self.options.max_iter or _MAX_ITER) else None


def _exact_rank(plan: Plan, found: Checked) -> Rank:
    """The rank of a plan on the sample of a check, with what the pass has measured in place of estimates."""
    objective, rank = plan.instance.objective, plan.rank._replace(total_distance=found.statistics.objective)
    value = found.statistics.objective if isinstance(objective, TotalCost) else found.value
    if value is not None:
        rank = rank._replace(cost=plan.cost - objective.cost(plan) + value)
    return rank._replace(violation=rank.violation + found.unseen, n_required=0) if found.unseen else rank
