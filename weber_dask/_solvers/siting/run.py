"""One start for one problem, in steps that resume. A state's stage says what comes next:

- start: seed the sites.
- search: one round of the search on the sample.
- swap, check or price: one pass, if the search did not have all the rows. See `passes`.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Floats
from ..._blocks import Passes, complete
from ..._errors import InputError
from ..._model.objectives import MarketShare, TotalCost
from ..._model.rules import Budget, RequiredShare
from ..._progress import announce
from ..options import Options
from ..solver import State
from . import passes
from .exact import reallocated
from .instance import SPARE, Instance, SiteSet
from .plan import Plan, allocate, best_of
from .questions import answer
from .refusals import verdict
from .relocate import relocated
from .search import is_searched_exactly, most_moves, searched_rows, searches_all_rows
from .starts import given_sites, seeded, weber_centers
from .states import PREFIX, finished, held_plan, holding, refused

_LOOSE = 0.1  # Limits on loads matter little if price times load is at most this share of the cost.
# Within these shares of what free sites cost, a region or a list of candidates leaves little to search for.
_CLOSE_IN_A_REGION, _CLOSE_AT_CANDIDATES = 1e-3, 0.02
_ROUGH_EFFORT, _MOST_SITES_RESTARTED = 0.05, 16
_FEW_POINTS, _MANY_POINTS, _MOST_REPACKED = 3000, 50_000, 200_000


@dataclass(frozen=True, eq=False)
class Run:
    source: Instance | InputError
    options: Options
    seed: int
    n_points: int
    """Of all the rows."""
    share_of_time: float = 1.0
    """Of what is left of a time limit. Runs search one after another."""
    init: Floats | None = None
    is_relaxed: bool = False
    """Whether `init` is the best that sites can do if they may go anywhere."""

    def step(self, state: State) -> Passes[State]:
        if isinstance(self.source, InputError):
            return refused(state, self.source)
        instance = replace(self.source, margin=float(state.memory.get("margin", 0.0)))
        if len(witnesses := state.memory.get("witnesses", np.empty(0))):
            demand = instance.demand.with_witnesses(witnesses[:, :-1], witnesses[:, -1])
            instance = replace(instance, demand=demand)
        stage, rng = state.stage.removeprefix(PREFIX), np.random.default_rng((self.seed, state.n_iter))
        if stage in ("start", "search"):
            instance = replace(instance, deadline=instance.deadline.part(self.share_of_time))
            return (self._start if stage == "start" else self._search)(instance, state, rng)
        one_pass = passes.Pass(instance, state, self.options, self.seed, self.n_points, rng)
        work = {"swap": one_pass.swap, "check": one_pass.check, "price": one_pass.price}[stage]()
        return complete(instance.demand.sample, work) if instance.demand.is_complete else (yield from work)

    def _start(self, instance: Instance, state: State, rng: np.random.Generator) -> State:
        announce("Finding a start")
        demand, share = instance.demand, instance.rule(RequiredShare)
        if share is not None and not (demand.is_complete or instance.is_nearest):
            # Twice the standard error of the share on the sample.
            instance = replace(instance, margin=2 * math.sqrt(share.share * (1 - share.share) / len(demand)))
        state = state.but(stage=PREFIX + "search").remembering(margin=np.array(instance.margin))
        sites = seeded(instance, rng, None if self.init is None else given_sites(instance, self.init))
        coarse = instance.thinned(searched_rows(instance, len(sites)), sites, rng)
        plan, free = allocate(coarse, sites), self.init if self.is_relaxed else None
        plan = relocated(plan, 1e-3, min(most_moves(plan), 20))[0]
        if self.init is None and _gains_from_free_sites(plan):
            effort = self.options.effort * (1 if instance.is_nearest and coarse is not instance else 0.3)
            free = weber_centers(instance, min(effort, 1), self.seed)
            plan = best_of(plan, allocate(coarse, seeded(instance, rng, given_sites(instance, free))))
        if free is None or instance.rules or (coarse is instance and not instance.is_free):
            return holding(state, plan)
        plan = relocated(plan.under(instance), 2e-5, 6)[0]
        excess = _CLOSE_IN_A_REGION if instance.is_free else _CLOSE_AT_CANDIDATES
        is_close = plan.cost <= (1 + excess) * allocate(instance, instance.fixed + SiteSet.free(free)).cost
        state = holding(state, plan)
        return self._finish(plan, state, rng) if is_close and not len(instance.closable) else state

    def _search(self, instance: Instance, state: State, rng: np.random.Generator) -> State:
        """Each round has twice the effort of the last, so a higher effort goes on from a lower one's plan."""
        announce("Searching for the best sites")
        spent, k = float(state.memory.get("spent", 0.0)), len(state.centers)
        effort = min(spent + 1, self.options.effort - spent)
        is_thinned = len(instance.demand) > max(_MANY_POINTS, SPARE * searched_rows(instance, k))
        is_plain = instance.rules == (instance.problem.capacity,) and instance.has_choice
        plan = held_plan(instance, state, is_rough=is_thinned and is_plain and not spent)
        # On a sample that is to be drawn again, the first search need only be rough.
        is_rough = _next_stage(instance, k) == "check"
        found = answer(plan, effort * (_ROUGH_EFFORT if is_rough else 1), rng)
        # With few sites, more effort from the same start finds the same plan, so new starts are tried. Where
        # costs and room decide the number of listed sites, even the first start is easily trapped.
        is_rugged = is_plain and instance.problem.has_site_costs and not (instance.is_free or is_thinned)
        is_annealed = not (instance.is_nearest or is_searched_exactly(instance))
        if (spent or is_rugged) and is_annealed and k <= _MOST_SITES_RESTARTED:
            for _ in range(math.ceil(effort)):
                if not instance.deadline.has_passed:
                    found = best_of(found, answer(allocate(instance, seeded(instance, rng)), 1.0, rng))
        state = holding(state, found).remembering(spent=np.array(spent + effort))
        if spent + effort < self.options.effort and not (is_rough or instance.deadline.has_passed):
            return state
        return self._finish(found, state, rng)

    def _finish(self, plan: Plan, state: State, rng: np.random.Generator) -> State:
        """The last descent, to which `tol` and `max_iter` apply, and the last allocation."""
        instance, tol, max_iter, converged = plan.instance, self.options.tol, self.options.max_iter, True
        is_small = instance.demand.is_complete and len(instance.demand) <= _FEW_POINTS
        if isinstance(instance.objective, TotalCost) and (is_small or tol is not None or max_iter):
            default_tol = 1e-9 if is_small else 2e-5
            plan, converged = relocated(plan, default_tol if tol is None else tol, max_iter or 300)
        may_pack_better = len(instance.demand) <= _MOST_REPACKED and not is_searched_exactly(instance)
        if instance.is_single_source and not instance.is_nearest and (plan.violation or may_pack_better):
            announce("Allocating the points")
            split = plan.under(instance.as_split)
            if not split.violation and (plan.violation or plan.cost - split.cost > 1e-5 * plan.cost):
                work = min(1e-3 * len(instance.demand), 0.25) * self.options.effort
                plan = reallocated(plan, 5.0 if plan.violation else work)
        plan = plan.without_idle_sites() if instance.rule(Budget) else plan
        stage = _next_stage(instance, len(plan.sites))
        # Without rules only points with no way to a site can be at fault. Scoring names them in its error.
        if plan.violation and instance.rules and stage != "check":
            found = verdict(plan.under(replace(instance, margin=0.0)), rng)
            if isinstance(found, InputError):
                return refused(state, found, plan.rank)
            plan = found
        return finished(plan, state, stage, "converged" if converged else "max_iter")


def _gains_from_free_sites(plan: Plan) -> bool:
    """Whether the answer for sites that may go anywhere, with no rule, is a start worth its time."""
    instance, problem, k = plan.instance, plan.instance.problem, len(plan.sites)
    if not isinstance(instance.objective, TotalCost) or problem.has_site_costs or problem.seeks_fewest:
        return False
    if problem.metric.is_discrete or not 0 < k - len(instance.fixed) <= instance.count.most_new:
        return False
    if not instance.is_nearest:
        rent = (np.abs(plan.allocation.prices) * plan.loads).sum()
        return bool(rent <= _LOOSE * plan.cost) and instance.n_sites > 20 * k
    return instance.is_free or instance.n_sites > k * max(60, 500_000 / len(instance.demand))


def _next_stage(instance: Instance, k: int) -> str | None:
    """The passes that a plan needs after the search, if any."""
    demand = instance.demand
    if not instance.is_nearest:
        return None if demand.is_complete else "price"
    if isinstance(instance.objective, MarketShare) and not instance.required_share:
        return None
    if instance.rules or not isinstance(instance.objective, TotalCost):
        return None if demand.is_complete else "check"
    if instance.is_free or instance.n_sites == len(instance.fixed):
        return None
    saw_all_sites = len(demand) * instance.n_sites <= 2e6 or instance.n_sites <= 24 * k
    return None if searches_all_rows(instance, k) and saw_all_sites else "swap"
