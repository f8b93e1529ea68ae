"""The siting solver: draw a sample, search it, and take the plan to all the rows, in steps that resume.

A state's stage says what comes next:

- start: seed the sites.
- search: one instalment of the search on the sample.
- swap, check or price: one pass, if the sample does not have all the rows. See `checks` and `pricing`.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._blocks import Passes, complete
from ..._errors import InfeasibleError, InputError, option
from ..._metrics.discrete import DiscreteMetric
from ..._metrics.matrix import Matrix
from ..._model.domains import Anywhere, InRegion
from ..._model.formulation import Formulation
from ..._model.objectives import MarketShare, TotalCost, WorstDistance
from ..._model.rules import Budget, CoverEach, RequiredShare
from ..._model.solution import Solution
from ..._progress import announce
from ..._summaries.capacity.borders import MeasureBorders
from ..._summaries.capacity.priced import Flows, PricedAssignment
from ..._summaries.reach import FindStranded
from ..._summaries.statistics import Measure
from ..._summaries.swaps import PriceSwaps
from ..local_search.start import Start
from ..options import Options
from ..sampling.importance import sensitive_sample
from ..solver import Solver, Task
from ..state import State, ids_of
from . import proof
from .checks import Swap, checked, paying_swaps, swapped
from .cut_bound import cut_bound, has_cuts
from .exact import reallocated
from .instance import SPARE, Instance, SiteSet
from .mip import GAP
from .plan import Plan, Rank, allocate, best_of
from .pricing import BorderSample, priced, unpriced
from .refusals import within_rules
from .relocate import relocated
from .samples import gathered
from .search import Search, is_searched_exactly, searched_rows
from .starts import around, given_sites, seeded, weber_centers, weber_problem
from .transport import Allocation

_PREFIX = "siting: "
_SLIGHT = 1e-9  # A point of weight 0 counts for this share of the typical weight of a point with its load.
_LOOSE = 0.1  # Limits on loads matter little if price times load is at most this share of the cost.
# Within these shares of what free sites cost, a region or a list of candidates leaves little to search for.
_CLOSE_IN_A_REGION, _CLOSE_AT_CANDIDATES = 1e-3, 0.02
_EFFORTS_AFTER_CHECKS, _MOST_CHECKS, _MOST_CHECKS_OF_A_RULE = (0.5, 0.15), 8, 24
_OFFERS_FOR_A_SITE, _FEW_SITES, _FEW_PAIRS, _STRANDED_ROWS, _MOST_RETURNS = 12, 256, 1e8, 2000, 8
_ROWS_IN_A_BAND, _ROWS_IN_A_BAND_PER_SITE, _UNSURE_SHARE = 3000, 150, 1e-4
# After so many passes any plan that holds will do, and the samples grow until one is found.
_PASSES_FOR_PRICES, _MOST_PASSES = 6, 14


class Siting(Solver):
    def takes(self, problem: Formulation, options: Options) -> bool:
        return True

    def check(self, problem: Formulation, options: Options) -> None:
        if isinstance(problem.objective, WorstDistance):
            asked = option("objective", problem.objective.name)
            if problem.capacity is not None:
                raise InputError(
                    f"{asked} cannot go with {option('capacity')} or {option('min_load')}. "
                    f"{option('objective', 'coverage')} can.",
                    parameter="capacity",
                )
            if not problem.is_nearest:
                other = next(rule.parameter for rule in problem.all_rules if rule.reassigns)
                raise InputError(f"{asked} cannot go with {option(other)}.", parameter=other)
        if isinstance(problem.metric, Matrix) and not problem.domain.is_listed and problem.n_new != 0:
            problem.metric.require_sure_sites()
        if problem.seeks_natural_k and not isinstance(problem.objective, TotalCost):
            raise InputError(
                f"{option('objective', problem.objective.name)} cannot go with "
                f"{option('n_clusters', 'auto')}, as more centres are always better. Give their number, or "
                f"{option('penalty')}.",
                parameter="n_clusters",
            )
        if problem.seeks_natural_k and isinstance(problem.metric, DiscreteMetric):
            raise InputError(
                "The natural number of clusters is found from coordinates, so it cannot go with "
                f"{problem.metric.title}. Give {option('n_clusters')}, {option('penalty')}, or a cost for "
                "each site.",
                parameter="n_clusters",
            )

    def relaxation(self, problem: Formulation, options: Options) -> Formulation | None:
        relaxed = replace(problem, domain=Anywhere())
        return (
            relaxed
            if isinstance(problem.domain, InRegion) and options.init is None and not relaxed.extras
            else None
        )

    def solve(self, task: Task) -> Passes[list[State]]:
        options, instances = task.options, (yield from _instances(task))
        # States that another solver or release left say nothing here but where their centres are.
        earlier = (
            []
            if all(state.stage.startswith(_PREFIX) for state in task.journal.states)
            else task.journal.states
        )
        n_fixed = task.problems[0].n_fixed
        starts = [state.memory.get("trial", state.centers[n_fixed:]) for state in earlier or task.relaxed]
        if earlier:
            task.journal.states = []
        runs, firsts = [], []
        for number in range(options.n_init):
            for place, instance in enumerate(instances):
                init = None if number else starts[place] if place < len(starts) else options.init
                is_relaxed = bool(task.relaxed and not (number or earlier))
                share = 1 / (options.n_init * len(instances) - len(runs))
                runs.append(
                    Run(instance, options, task.seed(number), task.totals.n_points, init, is_relaxed, share)
                )
                firsts.append(State(_PREFIX + "start", task.problems[0].fixed.places))
        best = task.best(
            (yield from task.run(runs, lambda: firsts)), lambda _, state: tuple(state.memory["rank"])
        )
        return [_final(problem, state) for problem, state in zip(task.problems, best, strict=True)]


def _instances(task: Task) -> Passes[list[Instance | InputError]]:
    """For each problem, its instance on the sample, or the error if the totals rule it out."""
    demand, loads = yield from gathered(task)
    instances: list[Instance | InputError] = []
    for problem in task.problems:
        problem = replace(problem, metric=demand.problem.metric)
        instance = Instance.of(problem, demand, task.options.deadline, loads.grain if loads else 0.0)
        if loads is not None:
            instance = replace(
                instance, slight=_SLIGHT * task.totals.weight / (loads.total or task.totals.n_points)
            )
        found = within_rules(instance, loads)
        if problem.rule(CoverEach) and not (instance.is_nearest or demand.is_complete):
            other = next(rule for rule in instance.rules if rule.reassigns)
            found = InputError(
                f"{option('cover_each')} cannot go with {option(other.parameter)} on "
                f"{task.totals.n_points:,} rows, which are allocated by prices that know no groups. Give "
                f"{option('cover')}, or join nearby rows.",
                parameter="cover_each",
            )
        found = _with_room_for_backup(found) if isinstance(found, Instance) else found
        if isinstance(found, Instance) and problem.seeks_natural_k and found.count.fewest < found.count.most:
            free = weber_problem(problem)
            sample = yield from sensitive_sample(free, task.totals.n_points, task.rough, task.seed())
            start = Start(free, sample, task.seed(), task.options.effort, deadline=task.options.deadline)
            k = int(np.clip(problem.n_fixed + len(start.natural_centers()), *found.count[:2]))
            found = found.with_count(k, found.count.most if found.rules else k)
        instances.append(found)
    return instances


def _with_room_for_backup(instance: Instance) -> Instance | InputError:
    (fewest, most, _), backup = instance.count, instance.problem.backup
    if backup > most and (instance.required_share or not instance.objective.is_separable):
        return InfeasibleError(
            f"{option('backup', backup)} needs at least {backup} open sites, but only {most} may open.",
            parameter="backup",
        )
    return (
        instance.with_count(max(fewest, backup), most)
        if isinstance(instance.objective, WorstDistance)
        else instance
    )


def _final(problem: Formulation, state: State) -> State:
    """With no memory but the allocation or the refusal, and without idle sites."""
    if state.refusal is not None:
        return state
    if "rule_prices" in state.memory:
        return state.but(memory=problem.assignment(state.centers, state.memory).allocation, statistics=None)
    kept = state.memory.get("is_kept", np.ones(len(state.centers), bool))
    statistics = None if state.statistics is None else state.statistics.only(kept)
    return state.but(centers=state.centers[kept], ids=ids_of(state)[kept], memory={}, statistics=statistics)


@dataclass(frozen=True, eq=False)
class Run:
    """One start for one problem."""

    source: Instance | InputError
    options: Options
    seed: int
    n_points: int
    """Of all the rows."""
    init: Floats | None = None
    is_relaxed: bool = False
    """Whether `init` is the best that sites can do if they may go anywhere."""
    share_of_time: float = 1.0
    """Of what is left of a time limit. Runs search one after another."""

    def step(self, state: State) -> Passes[State]:
        if isinstance(self.source, InputError):
            return _refused(state, self.source)
        rng = np.random.default_rng((self.seed, state.n_iter))
        instance = replace(self.source, margin=float(state.memory.get("margin", 0.0)))
        if len(witnesses := state.memory.get("witnesses", ())):
            instance = replace(
                instance, demand=instance.demand.with_witnesses(witnesses[:, :-1], witnesses[:, -1])
            )
        stage = state.stage.removeprefix(_PREFIX)
        if stage in ("start", "search"):
            instance = replace(instance, deadline=instance.deadline.part(self.share_of_time))
            return (self._start if stage == "start" else self._search)(instance, state, rng)
        passes = {"swap": self._swap, "check": self._check, "price": self._price}[stage](instance, state, rng)
        return (
            complete(instance.demand.sample, passes) if instance.demand.is_complete else (yield from passes)
        )

    def _start(self, instance: Instance, state: State, rng: np.random.Generator) -> State:
        announce("Finding a start")
        demand, problem, share = instance.demand, instance.problem, instance.rule(RequiredShare)
        if share is not None and not (demand.is_complete or instance.is_nearest):
            # Twice the standard error of the share on the sample.
            instance = replace(instance, margin=2 * math.sqrt(share.share * (1 - share.share) / len(demand)))
        plan = allocate(
            instance.as_nearest,
            seeded(instance, rng, None if self.init is None else given_sites(instance, self.init)),
        )
        coarse = instance.thinned(searched_rows(instance, len(plan.sites)), plan.sites, rng)
        plan, free = relocated(plan.under(coarse), 1e-3, 20)[0], self.init if self.is_relaxed else None
        if self.init is None and self._gains_from_free_sites(plan):
            effort = self.options.effort * (1 if instance.is_nearest and coarse is not instance else 0.3)
            free = weber_centers(instance, min(effort, 1), self.seed)
            plan = best_of(plan, allocate(coarse, seeded(instance, rng, given_sites(instance, free))))
        state = (
            _holding(state, plan).but(stage=_PREFIX + "search").remembering(margin=np.array(instance.margin))
        )
        if free is not None and not instance.rules and (instance.is_free or coarse is not instance):
            floor = allocate(instance, instance.fixed + SiteSet.free(free)).cost
            plan = relocated(plan.under(instance), 2e-5, 6)[0]
            if not len(problem.closable) and plan.cost <= floor * (
                1 + (_CLOSE_IN_A_REGION if instance.is_free else _CLOSE_AT_CANDIDATES)
            ):
                return self._finish(plan, state, rng)
            state = _holding(state, plan)
        return state

    def _gains_from_free_sites(self, plan: Plan) -> bool:
        """Whether the answer for sites that may go anywhere, with no rule, is a start worth its time."""
        instance, problem, k = plan.instance, plan.instance.problem, len(plan.sites)
        if (
            not isinstance(instance.objective, TotalCost)
            or problem.metric.is_discrete
            or problem.has_site_costs
        ):
            return False
        if (
            instance.count.most_new < k - len(instance.fixed)
            or k == len(instance.fixed)
            or problem.seeks_fewest
        ):
            return False
        if not instance.is_nearest:
            return (
                bool(np.abs(plan.allocation.prices) @ plan.loads <= _LOOSE * plan.cost)
                and instance.n_sites > 20 * k
            )
        return instance.is_free or instance.n_sites > k * max(60, 500_000 / len(instance.demand))

    def _search(self, instance: Instance, state: State, rng: np.random.Generator) -> State:
        """Instalments double in effort, so a higher effort goes on from the answer of a lower one."""
        announce("Searching for the best sites")
        spent, plan = float(state.memory.get("spent", 0.0)), _held_plan(instance, state)
        effort = min(spent + 1, self.options.effort - spent)
        # On a sample that is to be drawn again, the first search need only be rough.
        is_rough = self._next_stage(instance, len(plan.sites)) == "check"
        found = Search(rng).best(plan, effort * (0.05 if is_rough else 1))
        if spent and len(plan.sites) <= 16 and not (instance.is_nearest or instance.deadline.has_passed):
            # One instalment all but exhausts the surroundings of a small plan, so others begin elsewhere.
            for _ in range(math.ceil(effort)):
                found = best_of(found, Search(rng).best(allocate(instance, seeded(instance, rng)), 1.0))
        state = _holding(state, found).remembering(spent=np.array(spent + effort))
        if spent + effort < self.options.effort and not (is_rough or instance.deadline.has_passed):
            return state
        return self._finish(found, state, rng)

    def _next_stage(self, instance: Instance, k: int) -> str | None:
        demand = instance.demand
        if not instance.is_nearest:
            return None if demand.is_complete else "price"
        if isinstance(instance.objective, MarketShare) and not instance.required_share:
            return None
        if instance.rules or not isinstance(instance.objective, TotalCost):
            return None if demand.is_complete else "check"
        if instance.is_free or instance.n_sites == len(instance.fixed):
            return None
        saw_all_points = demand.is_complete and len(demand) <= SPARE * searched_rows(instance, k)
        saw_all_sites = len(demand) * instance.n_sites <= 2e6 or instance.n_sites <= 24 * k
        return None if saw_all_points and saw_all_sites else "swap"

    def _finish(self, plan: Plan, state: State, rng: np.random.Generator) -> State:
        """The last descent, to which `tol` and `max_iter` apply.

        Then the plan is final, or goes to the passes.
        """
        instance, options, converged = plan.instance, self.options, True
        is_small = instance.demand.is_complete and len(instance.demand) <= 3000
        if isinstance(instance.objective, TotalCost) and (
            is_small or options.tol is not None or options.max_iter
        ):
            tol = (1e-9 if is_small else 2e-5) if options.tol is None else options.tol
            plan, converged = relocated(plan, tol, options.max_iter or 300)
        if (
            instance.is_single_source
            and not instance.is_nearest
            and (plan.violation or not is_searched_exactly(instance))
        ):
            announce("Allocating the points")
            split = plan.under(replace(instance, demand=replace(instance.demand, numbers=None)))
            if not split.violation and (plan.violation or plan.cost - split.cost > 1e-5 * plan.cost):
                plan = reallocated(plan, 5.0 if plan.violation else 0.25 * options.effort)
        plan = plan.without_idle_sites() if instance.rule(Budget) else plan
        stage = self._next_stage(instance, len(plan.sites))
        # Points with no way to any site get their own error, which names them, when the plan is scored.
        if plan.violation and instance.rules:
            found = (
                proof.verdict(plan.under(replace(instance, margin=0.0)), rng) if stage != "check" else plan
            )
            if isinstance(found, InputError):
                return _refused(state, found, plan.rank)
            plan = found
        return finished(plan, state, stage, "converged" if converged else "max_iter")

    def _swap(self, instance: Instance, state: State, rng: np.random.Generator) -> Passes[State]:
        """Try the pending swaps, and price the next in the same pass. If they fail together, try fewer."""
        announce(f"Pricing swaps on all points: iteration {state.n_iter}")
        problem, swaps = (
            instance.problem,
            [Swap(saving, int(a), int(b)) for saving, a, b in state.memory.get("swaps", ())],
        )
        sites, value = SiteSet.listed(problem, swapped(ids_of(state), swaps)), float(state.memory["rank"][2])
        options = instance.closable + instance.candidates
        if problem.metric.centers_are_points and len(options) > max(
            _FEW_SITES, _OFFERS_FOR_A_SITE * len(sites), _FEW_PAIRS / self.n_points
        ):
            options = (
                instance.closable
                + instance.candidates[
                    around(instance, sites[len(instance.fixed) :], _OFFERS_FOR_A_SITE, 0.02, rng)
                ]
            )
        offered, assignment = options[~np.isin(options.ids, sites.ids)], problem.assignment(sites.centers)
        statistics, prices, *stranded = yield [
            Measure(assignment),
            PriceSwaps(assignment, instance.embed(offered), 4 * value),
            *([FindStranded(assignment, _STRANDED_ROWS)] if problem.metric.is_discrete else []),
        ]
        cost = statistics.objective + float(instance.opening[sites.ids].sum())
        if math.isinf(cost) and not swaps:
            if instance.demand.is_complete or state.memory.get("returns", 0) >= _MOST_RETURNS:
                return state.but(stop_reason="converged")
            missed = np.column_stack([stranded[0].points, stranded[0].weights])
            return _returned(
                state, witnesses=np.concatenate([missed, state.memory.get("witnesses", missed[:0])])
            )
        if swaps and not cost < value:
            swaps = swaps[: len(swaps) // 3 or len(swaps) // 2]
        else:
            state = state.but(
                centers=sites.centers,
                ids=sites.ids,
                statistics=None if instance.demand.is_complete else statistics,
            )
            state = state.remembering(
                rank=np.array([0, 0, cost, 0, 0]), is_kept=_is_kept(instance, sites, statistics.counts)
            )
            swaps, has_all = (
                paying_swaps(instance, prices, sites, offered, 1e-12 * cost),
                len(offered) + len(sites) == instance.n_sites,
            )
            tol = (
                (1e-11 if has_all else 5e-6 if instance.demand.is_complete else 3e-5)
                if self.options.tol is None
                else self.options.tol
            )
            swaps = swaps if sum(swap.saving for swap in swaps) > tol * cost else []
        state = state.remembering(swaps=np.array(swaps, dtype=np.float64)).recorded(statistics.objective)
        return state.but(stop_reason=self._stop_reason(state, is_done=not swaps))

    def _check(self, instance: Instance, state: State, rng: np.random.Generator) -> Passes[State]:
        """Judge the trial on all the rows, and improve it on a new sample. The state has the best so far."""
        announce("Checking the plan on all points")
        memory, objective, turn = state.memory, instance.objective, int(state.memory.get("checks", 0))
        trial, radius = SiteSet(memory["trial"], memory["trial_ids"]), float(memory["radius"])
        must_cover_all = instance.required_share == 1 or (
            isinstance(objective, WorstDistance) and objective.cover in (None, 1)
        )
        witnesses = memory.get("witnesses", np.empty((0, instance.problem.distance.n_columns + 1)))
        found = yield from checked(instance, trial, radius, must_cover_all, witnesses, self.seed)
        plan = allocate(replace(instance, demand=found.demand, margin=0.0), trial)
        rank = plan.rank._replace(total_distance=found.statistics.objective)
        if (
            value := found.statistics.objective if isinstance(objective, TotalCost) else found.value
        ) is not None:
            rank = rank._replace(cost=plan.cost - objective.cost(plan) + value)
        if found.unseen:
            rank = rank._replace(violation=rank.violation + found.unseen, n_required=0)
        if not turn or rank < tuple(memory["rank"]):
            state = state.but(centers=trial.centers, ids=trial.ids, statistics=found.statistics).remembering(
                rank=np.array(rank)
            )
        state = state.remembering(checks=np.array(turn + 1), witnesses=found.witnesses).recorded(
            found.statistics.objective
        )
        if state.memory["rank"][0]:
            # Where not even the sample can keep the rules, more passes cannot help.
            is_hopeless = turn > (rank.violation <= 0.01) and memory["expected"] >= rank.violation / 2
            if is_hopeless or turn >= _MOST_CHECKS_OF_A_RULE or (turn > 1 and instance.deadline.has_passed):
                return _refused(state, proof.no_plan(plan, plan.instance, is_impossible=False), rank)
        else:
            as_expected = not must_cover_all or found.farthest <= radius
            is_done = turn >= _MOST_CHECKS or (
                turn >= len(_EFFORTS_AFTER_CHECKS) and not rank.violation and as_expected
            )
            if reason := self._stop_reason(state, is_done=is_done):
                return state.but(stop_reason=reason)
        margin = min(5e-4 * 1.7 ** max(turn - 1, 0), 0.2) * (
            1 if must_cover_all else 1 - instance.required_share
        )
        effort = self.options.effort * (
            _EFFORTS_AFTER_CHECKS[turn] if turn < len(_EFFORTS_AFTER_CHECKS) else 0.0
        )
        return _on_trial(state, Search(rng).best(plan.under(replace(plan.instance, margin=margin)), effort))

    def _price(self, instance: Instance, state: State, rng: np.random.Generator) -> Passes[State]:
        """One pass, after which the state has better prices, or else the final plan."""
        sites, passes = SiteSet(state.centers, ids_of(state)), int(state.memory["passes"]) + 1
        announce(f"Pricing the sites on all points: pass {passes}")
        assignment = instance.problem.assignment(state.centers, state.memory)
        assert isinstance(assignment, PricedAssignment)
        size = max(_ROWS_IN_A_BAND, min(_ROWS_IN_A_BAND_PER_SITE * len(sites), 200_000)) * (
            1 if passes <= _PASSES_FOR_PRICES else 4
        )
        [borders] = yield [MeasureBorders(assignment, float(state.memory["scale"]), size, self.seed + passes)]
        sample = BorderSample(instance, sites, assignment, borders)
        following, (overload, shortfall) = (
            sample.next_assignment(),
            sample.violations(sample.estimate, sample.factors),
        )
        is_near = sample.unsure_share <= _UNSURE_SHARE and following.rule.listed is assignment.rule.listed
        if is_near or passes >= _PASSES_FOR_PRICES or instance.deadline.has_passed:
            if not any(violations := sample.violations(sample.final, 1.0)):
                final, cost = sample.finished()
                own = (
                    instance.opening[sites.ids].sum()
                    + instance.problem.closing_cost(sites.ids) / instance.problem.rate
                )
                rank = Rank.of(instance, len(sites), 0.0, cost + float(own), 0.0)
                state = state.remembering(**final.allocation, rank=np.array(rank)).recorded(cost)
                return state.but(stop_reason=str(state.memory["reason"]))
            if passes >= _MOST_PASSES or (overload and passes >= _PASSES_FOR_PRICES):
                missed = [f"misses by {100 * max(violations):.2g}% of the demand"]
                return _refused(
                    state,
                    proof.no_plan(
                        allocate(instance, sites), instance, is_impossible=False, shortfalls=missed
                    ),
                )
        if (
            shortfall > 1e-9
            and passes > 1
            and state.memory.get("returns", 0) < 3
            and instance.count.most > len(instance.fixed)
        ):
            return _returned(state, margin=np.array(1.5 * instance.margin + 1.5 * shortfall))
        return state.remembering(**following.allocation, passes=np.array(passes)).recorded(borders.cost)

    def _stop_reason(self, state: State, *, is_done: bool) -> str | None:
        if is_done:
            return "converged"
        if self.options.deadline.has_passed:
            return "time_limit"
        return "max_iter" if state.n_iter >= (self.options.max_iter or 1000) else None


def finished(plan: Plan, state: State, stage: str | None, reason: str) -> State:
    """The state for a plan whose search has ended: final, or ready for the passes of `stage`."""
    instance, plan = plan.instance, plan.only(plan.sites.order)
    sites = SiteSet(instance.problem.metric.canonical(plan.sites.centers) + 0.0, plan.sites.ids)
    plan, reason = replace(plan, sites=sites), "time_limit" if instance.deadline.has_passed else reason
    kept = {name: state.memory[name] for name in ("margin", "witnesses", "returns") if name in state.memory}
    state = state.but(centers=sites.centers, ids=sites.ids, stage=_PREFIX + (stage or "final"), memory=kept)
    state = state.remembering(rank=np.array(plan.rank)).but(stop_reason=None if stage else reason)
    if not instance.is_nearest:
        assignment, scale = priced(plan)
        return state.remembering(
            **assignment.allocation, scale=np.array(scale), passes=np.array(0), reason=np.array(reason)
        )
    if stage is None:
        return state.remembering(
            is_kept=_is_kept(
                instance, sites, np.bincount(plan.flows.labels + 1, minlength=len(sites) + 1)[1:]
            )
        )
    return _on_trial(state, plan) if stage == "check" else state


def _is_kept(instance: Instance, sites: SiteSet, counts: Any) -> Any:
    """Under the plain total distance, idle new sites go, unless k is given and they are paid for."""
    problem = instance.problem
    is_paid = problem.n_new is not None and problem.site_cost(sites.ids) > 0
    kept = (
        (counts > 0)
        | ~instance.is_new(sites)
        | is_paid
        | bool(instance.rules)
        | (not isinstance(instance.objective, TotalCost))
    )
    kept[0] |= not kept.any()  # If every point is an outlier wherever the sites go, one must remain.
    return kept


def _on_trial(state: State, plan: Plan) -> State:
    objective, sites = plan.instance.objective, plan.sites[plan.sites.order]
    radius = np.inf if objective.radius is None else objective.radius
    if isinstance(objective, WorstDistance):
        radius = plan.reach(objective.allowance(plan.instance.demand.weight))
    centers = plan.instance.problem.metric.canonical(sites.centers)
    return state.remembering(
        trial=centers, trial_ids=sites.ids, radius=np.array(radius), expected=np.array(plan.violation)
    )


def _holding(state: State, plan: Plan) -> State:
    """With the plan in it. An allocation is kept only if it cannot be told from the sites."""
    flows, distances, prices, surcharge, scarcities = plan.allocation
    state = state.but(centers=plan.sites.centers, ids=plan.sites.ids).remembering(
        prices=prices, guess=np.array(surcharge)
    )
    if scarcities is not None:
        state = state.remembering(scarcities=scarcities)
    if plan.instance.demand.numbers is not None and not plan.instance.is_nearest:
        state = state.remembering(flows=np.column_stack([*flows, distances]))
    return state.recorded(plan.instance.objective.cost(plan))


def _held_plan(instance: Instance, state: State) -> Plan:
    sites, prices, surcharge = (
        SiteSet(state.centers, ids_of(state)),
        state.memory["prices"],
        float(state.memory["guess"]),
    )
    scarcities = state.memory.get("scarcities")
    if "flows" not in state.memory:
        return allocate(instance, sites, prices, surcharge=surcharge, scarcities=scarcities)
    rows, labels, shares, distances = state.memory["flows"].T.copy()
    flows = Flows(rows.astype(np.int64), labels.astype(np.int32), shares)
    return Plan(instance, sites, Allocation(flows, distances, prices, surcharge, scarcities))


def _returned(state: State, **learnt: Any) -> State:
    """Back to the search, with what the passes have shown the sample to lack."""
    kept = {name: state.memory[name] for name in ("margin", "witnesses") if name in state.memory}
    guesses = {"prices": state.memory.get("prices", np.zeros(len(state.centers))), "guess": np.array(0.0)}
    memory = kept | guesses | learnt | {"returns": np.array(state.memory.get("returns", 0) + 1)}
    return state.but(stage=_PREFIX + "search", memory=memory, statistics=None)


def _refused(state: State, error: InputError, rank: Rank | None = None) -> State:
    return state.refused(error).remembering(rank=np.array(rank or [np.inf]))


def proven(task: Task, solution: Solution) -> Passes[tuple[State | None, float | None]]:
    """By the exact search, if the problem is small enough: a better final state or None, and a bound or None.

    The bound is infinite if the plan is proven the best, so that no rounding leaves a gap.
    """
    problem = solution.problem
    if problem.domain.candidates is None and problem.count.max_new != 0 and problem.n_new != 0:
        return None, None
    instance = None
    if task.totals.n_points * len(problem.sites) <= proof.MOST_PAIRS:
        [instance] = yield from _instances(replace(task, problems=[problem]))
    if (
        not isinstance(instance, Instance)
        or not instance.demand.is_complete
        or instance.problem.metric is not problem.metric
    ):
        return None, (yield from cut_bound(task, solution)) if has_cuts(problem) else None
    announce("Proving a lower bound with an integer program")
    sites, assignment = SiteSet(solution.centers, solution.ids), solution.assignment
    plan = (
        unpriced(instance, sites, assignment)
        if isinstance(assignment, PricedAssignment)
        else allocate(instance, sites)
    )
    if plan.violation:  # Idle sites were left out.
        plan = allocate(instance, seeded(instance, np.random.default_rng(task.seed()), sites))
    gap = GAP if task.options.certify is True else max(task.options.certify * solution.gap_scale - GAP, GAP)
    best, bound = proof.proven(plan, gap, task.options.effort, np.random.default_rng(task.seed()))
    if bound is not None and not problem.seeks_fewest:
        bound = np.inf if bound >= best.cost else bound * problem.rate
        bound += solution.costs["handling"] * (problem.common_handling is not None)
    if best.under(instance).rank[:4] >= plan.rank[:4]:
        return None, bound
    return _final(
        problem, finished(best, State("", sites.centers), None, solution.diagnostics.stop_reason)
    ), bound
