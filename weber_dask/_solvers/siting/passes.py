"""The steps that read all the rows, to finish a plan that was found on a sample. Each makes one pass.

- swap, for the plain total distance: price every swap of an open site for one nearby.
- check, for other problems in which each point goes to its nearest site: measure the plan, and draw a new
  sample that is dense where points are nearly or just left out.
- price, under limits on loads: correct the sites' prices. See `pricing`.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._arrays import Floats, Indices, Mask
from ..._blocks import Passes
from ..._model.objectives import TotalCost, WorstDistance
from ..._progress import announce
from ..._summaries.capacity.loads import MeasureBorders
from ..._summaries.capacity.priced import PricedAssignment
from ..._summaries.notable_rows import FindStranded
from ..._summaries.statistics import Measure
from ..._summaries.swaps import PriceSwaps, SwapPrices
from ..options import Options
from ..solver import State, ids_of
from .instance import Instance, SiteSet
from .plan import Plan, Rank, allocate
from .pricing import BorderSample
from .questions import answer
from .refusals import no_plan
from .samples import Checked, checked
from .search import searches_all_rows
from .starts import around
from .states import kept_sites, on_trial, refused, returned

NONE = -1

# For `Pass.swap`.
_OFFERS_FOR_A_SITE = 12  # The closed sites that are priced around each open one.
_FEW_SITES, _FEW_PAIRS = 256, 1e8  # Up to either of these, all sites are priced.
_STRANDED_ROWS = 2000  # Of rows that reach no site, so many go back to the search.
_MOST_RETURNS = 8
_TOL, _TOL_IF_ALL_WERE_SEARCHED, _TOL_IF_ALL_ARE_PRICED = 3e-5, 5e-6, 1e-11
_MAX_ITER = 1000

# For `Pass.check`.
_EFFORTS_AFTER_CHECKS = 0.5, 0.15
_MOST_CHECKS = 8
_MOST_CHECKS_OF_A_RULE = 24  # While it is still broken.
_FIRST_MARGIN = 5e-4

# For `Pass.price`.
_ROWS_IN_A_BAND, _ROWS_IN_A_BAND_PER_SITE, _MOST_ROWS_IN_A_BAND = 3000, 150, 200_000
_UNSURE_SHARE = 1e-4  # The prices are near enough once they would move so little unseen load.
_PASSES_FOR_PRICES = 6  # After so many any plan that holds will do, and the samples grow to find one.
_GROWTH, _MOST_PASSES = 4, 14


class Swap(NamedTuple):
    saving: float
    opened: int
    """An id, or `NONE`."""
    closed: int


def swapped(ids: Indices, swaps: list[Swap]) -> Indices:
    kept = np.setdiff1d(ids, [swap.closed for swap in swaps])
    return np.union1d(kept, np.array([swap.opened for swap in swaps if swap.opened != NONE], np.int64))


def paying_swaps(
    instance: Instance, prices: SwapPrices, sites: SiteSet, offered: SiteSet, least: float
) -> list[Swap]:
    """Swaps that save more than `least`, the best first. Any first few of them keep the number of sites.

    Each was priced alone. A site may step to another in its own area while its neighbours do so too, but any
    other swap must have the areas that it touches to itself.
    """
    n_fixed, (fewest, most, most_new) = len(instance.fixed), instance.count
    ids = sites.ids[n_fixed:]
    is_new = instance.is_new(sites)[n_fixed:]
    extras = sparse.csc_array(prices.extras[n_fixed:])
    losses = prices.losses[n_fixed:] - instance.opening[ids]
    gains = prices.savings - instance.opening[offered.ids]
    swaps, taken, count, n_new = list[Swap](), set[int](), len(sites), int(is_new.sum())
    for saving, column, label in _single_swaps(gains, losses, extras, is_new, least):
        opened, closed = (
            NONE if at == NONE else int(of[at]) for of, at in ((offered.ids, column), (ids, label))
        )
        touched = {closed}
        if opened != NONE:
            own = slice(*extras.indptr[column : column + 2])
            labels, amounts = extras.indices[own], extras.data[own]
            steps_aside = len(labels) and labels[amounts.argmax()] == label
            touched |= {opened, *([] if steps_aside else ids[labels].tolist())}
        after = count + (opened != NONE) - (closed != NONE)
        new_after = n_new + (opened >= instance.problem.n_existing) - (closed >= instance.problem.n_existing)
        if fewest <= after <= most and new_after <= most_new and taken.isdisjoint(touched):
            swaps.append(Swap(saving, opened, closed))
            taken, count, n_new = taken | touched - {NONE}, after, new_after
    return swaps


def _single_swaps(
    gains: Floats, losses: Floats, extras: Any, is_new: Mask, least: float
) -> list[tuple[float, int, int]]:
    """Each saving above `least`, falling, with the column that opens and the label that closes."""
    near, columns, labels = extras.tocoo(), np.arange(len(gains)), np.arange(len(losses))
    kinds = [
        (gains[near.col] - losses[near.row] + near.data, near.col, near.row),
        (gains, columns, np.full(len(gains), NONE)),
        (-losses, np.full(len(losses), NONE), labels),
    ]
    # A far swap closes the site that is missed least: of the new ones, or of the existing.
    for own in (labels[is_new], labels[~is_new]):
        if len(own):
            idlest = own[losses[own].argmin()]
            kinds.append((gains - losses[idlest], columns, np.full(len(gains), idlest)))
    savings, opened, closed = map(np.concatenate, zip(*kinds, strict=True))
    paying = np.flatnonzero(savings > least)
    order = paying[np.argsort(-savings[paying], kind="stable")]
    return list(zip(savings[order].tolist(), opened[order].tolist(), closed[order].tolist(), strict=True))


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
        sites = SiteSet.listed(problem, swapped(ids_of(state), swaps))
        before = Rank(*state.memory["rank"]).cost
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
            is_kept = kept_sites(instance, sites, statistics.counts)
            state = state.remembering(rank=np.array(rank), is_kept=is_kept)
            swaps = paying_swaps(instance, prices, sites, offered, 1e-12 * cost)
            if sum(swap.saving for swap in swaps) <= self._tol(len(offered) + len(sites)) * cost:
                swaps = []
        state = state.remembering(swaps=np.array(swaps, dtype=np.float64)).recorded(statistics.objective)
        return state.but(stop_reason=self._stop_reason(state, is_done=not swaps))

    def _offered(self, sites: SiteSet) -> SiteSet:
        """The closed sites that a pass prices: all, if that costs little more than reading the points."""
        instance, candidates, metric = self.instance, self.instance.candidates, self.instance.problem.metric
        # On roads a site costs a search over many junctions, however few the points are.
        work_of_a_site = max(self.n_points, 10 * instance.n_sites * metric.is_discrete)
        few = max(_FEW_SITES, _OFFERS_FOR_A_SITE * len(sites), _FEW_PAIRS / work_of_a_site)
        if metric.centers_are_points and instance.n_sites > few:
            movable = sites[len(instance.fixed) :]
            candidates = candidates[around(instance, movable, _OFFERS_FOR_A_SITE, 0.02, self.rng)]
        options = instance.closable + candidates
        return options[~np.isin(options.ids, sites.ids)]

    def _tol(self, n_priced: int) -> float:
        if self.options.tol is not None:
            return self.options.tol
        if n_priced == self.instance.n_sites:
            return _TOL_IF_ALL_ARE_PRICED
        return (
            _TOL_IF_ALL_WERE_SEARCHED if searches_all_rows(self.instance, len(self.state.centers)) else _TOL
        )

    def check(self) -> Passes[State]:
        """Judge the trial on all the rows, and improve it on a new sample. The state has the best so far."""
        announce("Checking the plan on all points")
        instance, state = self.instance, self.state
        objective, memory = instance.objective, state.memory
        trial = SiteSet(memory["trial"], memory["trial_ids"])
        radius = float(memory["radius"])
        turn = int(memory.get("checks", 0))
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
                return refused(state, no_plan(plan, plan.instance, is_impossible=False), rank)
        else:
            as_expected = not rank.violation and (share < 1 or found.farthest <= radius)
            is_done = turn >= (len(_EFFORTS_AFTER_CHECKS) if as_expected else _MOST_CHECKS)
            if reason := self._stop_reason(state, is_done=is_done):
                return state.but(stop_reason=reason)
        margin = min(_FIRST_MARGIN * 1.7 ** max(turn - 1, 0), 0.2)
        margin *= 1 if share == 1 else 1 - instance.required_share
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
                of_sites = instance.opening[sites.ids].sum() + problem.closing_cost(sites.ids) / problem.rate
                rank = Rank.of(instance, len(sites), 0.0, cost + of_sites, 0.0)
                state = state.remembering(**last.allocation, rank=np.array(rank)).recorded(cost)
                return state.but(stop_reason=str(state.memory["reason"]))
            if passes >= _MOST_PASSES or (overload and passes >= _PASSES_FOR_PRICES):
                plan = allocate(instance, sites)
                missed = f"misses by {100 * max(violations):.2g}% of the demand"
                return refused(state, no_plan(plan, instance, is_impossible=False, shortfalls=[missed]))
        may_return = instance.has_choice and state.memory.get("returns", 0) < 3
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
