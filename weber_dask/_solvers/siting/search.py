"""The search on points in memory, for an objective that is a sum.

A heuristic solves the problem without the rules that it does not know, which gives a start and promising
sites. The exact search does the rest. So a new objective or rule needs nothing here.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._deadline import Deadline
from ..._model.objectives import Coverage
from ..._model.rules import Closing, CoverEach, Plots, RequiredShare, Spacing
from ..._progress import announce
from . import capacitated, exchange, interchange, p_median
from .covering import Covering
from .exact import ExactSearch
from .instance import SPARE, Demand, Instance, SiteSet
from .mip import GAP, Mip
from .plan import Plan, allocate, best_of
from .relocate import relocated, rings
from .starts import limited, pool

MOST_PAIRS = 250_000
"""Of points and sites, for the exact search to have all the sites."""
FEW_SITES = 100
"""Among so few, the exact search beats even the heuristics for nearest sites."""
MOST_ROWS_UNTHINNED = 30_000
"""The exact search takes no more."""
_FEW_PAIRS = 25_000  # Up to these, it also beats annealing where that does well.
_PAIRS_OF_A_POOL = 40_000  # For a part of the sites.
_MANY_POINTS = 500
_GAP_ON_A_SAMPLE = 5e-4  # A smaller one would only fit the noise.
_SHARE_FOR_A_START = 0.15  # Of the default effort, and of a time limit.
_WORK_IN_OVERTIME = 5.0  # In nominal seconds.

_MOST_TIGHTENINGS = 4  # Of a rule that thinned points have misjudged.
_TOL, _POINTS_IN_ALL_MOVES = 2e-5, 300_000  # For relocation.
_SURCHARGES = 0.5, 3.0, 100.0  # As multiples of `Costing.unit`.
_NARROWINGS = 3  # Between the last that fell short and the first that held.


class Search:
    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self._coverings: dict[Demand, Covering] = {}

    def improved(self, plan: Plan, effort: float) -> Plan:
        """For an objective that is a sum. Many points are thinned first, and then refine the answer."""
        instance = plan.instance
        if interchange.supports(instance):
            return self._by_interchange(plan, effort)
        coarse, found = instance.thinned(searched_rows(instance, len(plan.sites)), plan.sites, self.rng), plan
        if coarse is instance or not instance.has_choice:
            return self._improved_in_full(plan, effort)
        for attempt in range(_MOST_TIGHTENINGS):
            found = self._improved_in_full(found.under(coarse), effort / (1 + 2 * attempt))
            fine = self._refined(found, instance, effort)
            plan = best_of(plan, fine)
            if not fine.violation or found.violation or (instance.deadline.has_passed and not plan.violation):
                break
            # The thinned points have misjudged a rule. They get a margin, and the points that they missed.
            costing = instance.costing
            is_missed = np.isinf(costing.unit_costs(fine.distances)) & np.isinf(costing.max_cost)
            missed = self.rng.permutation(np.unique(fine.flows.rows[is_missed]))[: len(coarse.demand) // 4]
            witnesses, weights = instance.demand.take(missed), instance.points.weights[missed]
            demand = coarse.demand.with_witnesses(witnesses.places, weights, witnesses.keys)
            margin = 1.5 * coarse.margin + 1.3 * min(fine.violation, 0.05)
            coarse = replace(coarse, demand=demand, margin=margin)
        if plan.violation and len(instance.demand) <= MOST_ROWS_UNTHINNED and not instance.is_feasibility:
            plan = self._improved_in_full(plan, effort)
        return plan

    def _by_interchange(self, plan: Plan, effort: float) -> Plan:
        instance, plain = plan.instance, plan.instance.without(CoverEach)
        effort = max(effort, 0.1 if instance.is_feasibility else 1.0) if plan.violation else effort
        if not (interchange.supports(plain) or instance.is_feasibility):
            # The faster heuristics give a start, and the answer if it happens to serve each group.
            start = self.improved(plan.under(plain), effort / 2).under(instance)
            plan = best_of(plan, interchange.improved(start, effort, self.rng) if start.violation else start)
        else:
            plan = interchange.improved(plan, effort, self.rng)
        is_small = instance.n_sites <= FEW_SITES or (plan.violation and not instance.is_feasibility)
        if is_small and effort and fits_the_program(instance) and not plan.suffices:
            plan = self.by_program(plan, [], effort * (1 if plan.violation else 0.1), has_all=True)
        return plan

    def _refined(self, found: Plan, instance: Instance, effort: float) -> Plan:
        """An answer for thinned points, on all of them. Allocation is slow, so it is first moved on more."""
        if instance.is_nearest:
            return _relocated(found.under(instance))
        announce("Refining the sites on more points")
        medium = instance.thinned(max(8000, 250 * len(found.sites)), found.sites, self.rng)
        plan = found.under(medium if medium is instance else replace(medium, margin=found.instance.margin))
        if not (instance.is_free or _has_unknown_rules(instance) or instance.rule(RequiredShare)):
            plan = capacitated.improved(plan, min(effort, 3), self.rng)
        plan = _relocated(plan)
        return plan if medium is instance else _relocated(plan.under(instance))

    def _improved_in_full(self, plan: Plan, effort: float) -> Plan:
        instance = plan.instance
        if plan.suffices or (instance.deadline.has_passed and not plan.violation):
            return plan
        relaxed = instance.without(Plots, Spacing)
        if len(relaxed.rules) < len(instance.rules) and not _is_for_the_program(relaxed):
            # Good sites tend to lie apart anyway, so the slow search can wait.
            plan = best_of(plan, kept := self._improved_in_full(plan.under(relaxed), effort).under(instance))
            if not kept.violation:
                return plan
        if plan.violation or _has_unknown_rules(instance):
            # A broken rule gets the full effort, unless more sites can simply be opened to keep it.
            may_add = instance.is_nearest and instance.count.most >= instance.n_sites
            is_hard = plan.violation and not (instance.is_feasibility or may_add)
            effort = max(effort, 1.0 if is_hard else 0.1)
        is_exact = _is_for_the_program(instance)
        if not instance.has_choice:
            found, is_optimal = [plan], instance.is_nearest
        elif is_exact and fits_the_program(instance):
            # The exact search has all the sites, so the heuristic need only give it a start.
            hurried = replace(instance, deadline=instance.deadline.part(_SHARE_FOR_A_START))
            start = replace(plan, instance=hurried)
            found, is_optimal = self._by_heuristic(start, min(effort, _SHARE_FOR_A_START))
            found = [replace(own, instance=instance) for own in found]
        else:
            found, is_optimal = self._by_heuristic(plan, effort)
        best = _relocated(best_of(plan, *found))
        if best.suffices or (is_optimal and not _has_unknown_rules(instance) and not best.violation):
            return best
        if (is_exact and effort) or len(found) > 1 or (best.violation and not instance.is_feasibility):
            has_all = is_exact or best.violation > 0
            best = self.by_program(best, [own.sites for own in found], effort, has_all=has_all)
        return best

    def _by_heuristic(self, plan: Plan, effort: float) -> tuple[list[Plan], bool]:
        """The plans that a heuristic finds, and whether one is as good as proven for the rules it knows."""
        instance, share = plan.instance, plan.instance.rule(RequiredShare)
        known = instance.keeping(lambda rule: rule.is_priced or rule.reassigns)
        if instance.rule(Closing):  # To keep a site is as much cheaper, but the heuristics take no gains.
            saved = instance.problem.closing_costs / instance.problem.rate
            known = replace(known, opening=np.maximum(instance.opening - saved, 0.0))
        objective = instance.objective
        if known.is_nearest and objective.quantity == "demand" and objective.radius is not None:
            start = plan.under(known)
            if len(start.sites) < instance.count.fewest:
                start = allocate(known, limited(known, start.sites, self.rng))
            found = self.covering(instance).improved(start, effort) if effort else start
            return [found.under(instance)], False

        def run(start: Plan, effort: float) -> tuple[Plan, bool]:
            if start.instance.is_nearest:
                return p_median.improved(start, effort * (0.15 if instance.is_free else 1), self.rng)
            return capacitated.improved(start, effort, self.rng), False

        if share is None or (share.share == 1 and (instance.is_feasibility or not known.is_nearest)):
            found, is_optimal = run(plan.under(known), effort)
            others = [self._covered(found.under(instance), effort)] if share and found.violation else []
            return [found.under(instance), *others], is_optimal and not instance.is_free
        return self._with_surcharges(plan, known, run, effort)

    def _with_surcharges(
        self, plan: Plan, known: Instance, run: Callable[[Plan, float], tuple[Plan, bool]], effort: float
    ) -> tuple[list[Plan], bool]:
        """Lagrange's method for a required share: weight beyond the radius pays until enough is within."""
        instance, share = plan.instance, plan.instance.rule(RequiredShare)
        assert share is not None
        objective = replace(instance.objective, radius=share.radius)
        relaxed = replace(known.without(RequiredShare), objective=objective)

        def tried(surcharge: float, start: Plan) -> Plan:
            priced = replace(relaxed, surcharge=surcharge)
            labels = start.labels if start.instance.demand is priced.demand else None
            begun = allocate(priced, start.sites, start.allocation.prices, labels)
            return relocated(run(begun, effort / 4)[0], 1e-3, 10)[0].under(relaxed)

        def shortfall(own: Plan) -> float:
            return own.weight_beyond(share.radius) - share.allowance(instance)

        short, is_optimal = plan.under(relaxed), False
        if not instance.is_feasibility:
            short, is_optimal = run(short, effort)
        found = [held := short]
        if shortfall(short) <= 0:
            return [short.under(instance)], is_optimal and not instance.is_free
        unit = relaxed.costing.unit
        for factor in _SURCHARGES[-1:] if instance.is_feasibility else _SURCHARGES:
            if shortfall(held) > 0 and not instance.deadline.has_passed:
                short, held = held, tried(factor * unit, held)
                found.append(held)
        for _ in range(0 if instance.is_feasibility or known.is_nearest else _NARROWINGS):
            if shortfall(held) > 0 or instance.deadline.has_passed:
                break
            # At this surcharge the two cost the same, so any plan that beats them lies between them.
            found.append(tried(max(held.cost - short.cost, 0.0) / (shortfall(short) - shortfall(held)), held))
            if not shortfall(held) < shortfall(found[-1]) < shortfall(short):
                break
            short, held = (found[-1], held) if shortfall(found[-1]) > 0 else (short, found[-1])
        found = [own.under(instance) for own in found]
        if instance.is_free:  # Free sites move until the share just holds, from either side.
            found += [relocated(own.under(instance), _TOL, 3)[0] for own in (short, held)]
        if best_of(plan, *found).violation:
            found.append(self._covered(best_of(*found), effort))
        if known.is_nearest and effort:
            for start in (best_of(plan, *found), found[0]):
                found.append(exchange.improved(start.under(known), effort / 2, self.rng).under(instance))
        return [best_of(*found)] if instance.is_feasibility else found, False

    def _covered(self, plan: Plan, effort: float) -> Plan:
        """Sites that are chosen for the required share alone."""
        instance, share = plan.instance, plan.instance.rule(RequiredShare)
        assert share is not None
        question = covering_question(replace(instance, rules=()), share.radius, share.share)
        return self.covering(instance).improved(plan.under(question), max(effort, 0.3)).under(instance)

    def covering(self, instance: Instance) -> Covering:
        return self._coverings.setdefault(instance.demand, Covering(instance.demand, self.rng))

    def by_program(self, plan: Plan, others: list[SiteSet], effort: float, *, has_all: bool) -> Plan:
        """The exact search among the sites of some plans and, as far as there is room, all the others."""
        instance, n = plan.instance, len(plan.instance.demand)
        if n > MOST_ROWS_UNTHINNED:
            return plan
        announce("Searching with an integer program")
        takes_all = has_all and fits_the_program(instance)
        size = (MOST_PAIRS if takes_all else _PAIRS_OF_A_POOL * max(effort, 0.2) ** 0.5) / n
        if instance.is_free:
            size = min(size, 10 * len(plan.sites) + 30)
        size = max(size, 2 * len(plan.sites) * has_all)
        sites = plan.sites.followed_by(*others, pool(instance, plan.sites, size, self.rng))
        # Larger programs and plans get more work, and less where the heuristics know every rule.
        work = effort * (0.045 * math.sqrt(n * len(sites)) + 5) * max(len(plan.sites) / 20, 1) ** 0.7
        if not has_all or (instance.is_nearest and not (instance.rules or plan.violation)):
            work /= 5
        gap = GAP if instance.demand.is_complete else _GAP_ON_A_SAMPLE
        work /= 1 + instance.is_free
        # With many points the tree is seldom finished, and its later nodes seldom give a better plan.
        patience = work / 3 if n > _MANY_POINTS else np.inf
        plan = ExactSearch(Mip(plan, sites), self.rng, gap).run(work, patience)
        if plan.violation and instance.deadline.has_passed and not instance.is_feasibility:
            plan = self._in_overtime(plan, sites)
        plan = _relocated(plan)
        needs_rings = instance.is_free and _has_unknown_rules(
            instance.keeping(lambda rule: rule.restricts_moves)
        )
        return self._among_rings(plan, work / 5) if needs_rings else plan

    def _in_overtime(self, plan: Plan, sites: SiteSet) -> Plan:
        """The first plan that keeps the rules. One that is a little late is worth more than none."""
        instance = plan.instance
        start = replace(plan, instance=replace(instance, deadline=Deadline(), is_feasibility=True))
        found = ExactSearch(Mip(start, plan.sites.followed_by(sites)), self.rng).run(_WORK_IN_OVERTIME)
        return replace(found, instance=instance)

    def _among_rings(self, plan: Plan, work: float) -> Plan:
        """Pattern search by the program, for rules that relocation does not know.

        The rings widen until the rules hold, and narrow whenever they gain little.
        """
        demand = plan.instance.demand
        mean = plan.rank.total_distance / demand.weight
        radius = 0.3 * (mean or float(demand.nearest(plan.sites[:1])[1].max()) or 1.0)
        for _ in range(int(np.clip(_PAIRS_OF_A_POOL / (len(demand) * len(plan.sites)), 8, 60))):
            if plan.suffices or plan.instance.deadline.has_passed or not plan.sites.is_free.any():
                break
            sites = plan.sites.followed_by(plan.instance.closable, rings(plan, radius, self.rng))
            before = plan
            plan = relocated(ExactSearch(Mip(plan, sites), self.rng, 1e-5).run(work), _TOL, 10)[0]
            if plan.violation:
                radius *= 3
            elif not before.violation and before.cost - plan.cost <= 1e-3 * abs(plan.cost):
                radius *= 0.5
                if radius < 2e-3 * plan.rank.total_distance / demand.weight:
                    break
        return plan


def covering_question(instance: Instance, radius: float, share: float) -> Instance:
    """Any plan will do that keeps the rules and has this share within the radius."""
    rules = (*instance.without(RequiredShare).rules, *([RequiredShare(share, radius)] if share else []))
    objective = instance.objective
    if instance.is_nearest:
        objective = Coverage(radius, backup=objective.backup)
    no_costs = np.zeros_like(instance.opening)
    return replace(instance, objective=objective, rules=rules, opening=no_costs, is_feasibility=True)


def most_moves(plan: Plan) -> int:
    """How often to move the sites and allocate again. On many points the last few moves are not worth it."""
    return max(_POINTS_IN_ALL_MOVES // len(plan.instance.demand), 2)


def _relocated(plan: Plan) -> Plan:
    return relocated(plan, _TOL, most_moves(plan))[0]


def searched_rows(instance: Instance, k: int) -> int:
    """How many points the method for an instance can search."""
    if interchange.supports(instance):
        return len(instance.demand)  # It thins for itself.
    if not instance.is_nearest or _has_unknown_rules(instance):
        return max(1000, 40 * k) if len(instance.demand) > 3000 else 3000
    if instance.objective.quantity != "travel":
        return len(instance.demand)  # The covering heuristic thins for itself.
    if instance.is_free:
        return max(1500, 100 * k)
    return max(12_000, 150 * k, min(2_000_000 // instance.n_sites, 50_000))


def searches_all_rows(instance: Instance, k: int) -> bool:
    return instance.demand.is_complete and len(instance.demand) <= SPARE * searched_rows(instance, k)


def fits_the_program(instance: Instance) -> bool:
    return not instance.is_free and len(instance.demand) * instance.n_sites <= MOST_PAIRS


def is_searched_exactly(instance: Instance) -> bool:
    """Whether the exact search gets all the points and all the sites."""
    is_thinned = len(instance.demand) > SPARE * searched_rows(instance, instance.count.fewest)
    return _is_for_the_program(instance) and fits_the_program(instance) and not is_thinned


def _has_unknown_rules(instance: Instance) -> bool:
    """Whether the heuristics are blind to a rule, or to a part of the objective."""
    return not instance.objective.is_separable or not all(rule.is_priced for rule in instance.rules)


def _is_for_the_program(instance: Instance) -> bool:
    """Whether the exact search is likely to beat the heuristic in a reasonable time."""
    if _has_unknown_rules(instance) or instance.is_free:
        return _has_unknown_rules(instance)
    if instance.is_nearest:
        return instance.n_sites <= FEW_SITES and fits_the_program(instance)
    n, (lower, upper) = len(instance.demand), instance.limits
    if not instance.has_choice:  # The transport problem is exact, if points may be split.
        return instance.is_single_source and n * instance.count.most <= _FEW_PAIRS
    # Annealing does well among candidates with equal limits, if points may be split or nearly each has one.
    ids = instance.candidates.ids
    has_equal_limits = len(set(zip(lower[ids], upper[ids], strict=True))) <= 1
    if instance.problem.n_existing or len(instance.rules) > 1 or not has_equal_limits:
        return True
    if instance.n_sites > min(n / 2, 3 * FEW_SITES) and not instance.problem.has_site_costs:
        return n * instance.n_sites <= 1000
    return instance.is_single_source or n * instance.n_sites <= _FEW_PAIRS
