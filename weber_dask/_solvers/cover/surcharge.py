"""The least total distance under limits on the loads, with a required share within the radius.

The share is relaxed in Lagrange's way: weight that is not covered pays a *surcharge*, so that the cost is
again a sum over the points, as the solver for capacities needs. A higher surcharge covers more, at a higher
true cost.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._blocks import Passes
from ..._errors import InputError
from ..._model.formulation import Formulation
from ..._model.sites import SiteTable
from ..._summaries.service import MeasureService
from ..._summaries.statistics import Measure
from ..capacity.solver import CapacitySolver, may_open_together, range_of_k
from ..solver import Task
from ..state import State, ids_of
from .refusals import share_missed
from .solver import CoverSearch

_DEAR = 1e5
_SURCHARGES = 1.0, 4.0, 32.0, _DEAR  # As multiples of what a unit of weight costs without one.
_SURCHARGES_AT_GIVEN_SITES = 1.0, _DEAR
_MOST_NARROWINGS = 4
_CLOSE_ENOUGH = 1e-3
_EFFORT_OF_A_REFIT = 0.25


class Attempt(NamedTuple):
    """A plan with its figures over all the points."""

    state: State
    share: float
    cost: float
    """The total distance and the sites' costs, without the surcharge."""
    holds: bool

    @property
    def rank(self) -> tuple[float, float]:
        return -1.0 if self.holds else -self.share, self.cost


def least_total_for_share(task: Task, problem: Formulation) -> Passes[State]:
    search = SurchargeSearch(task, problem)
    best = yield from (search.fewest() if problem.seeks_fewest else search.cheapest())
    if not best.holds:
        raise share_missed(problem, len(best.state.centers), best.share)
    return best.state


@dataclass(frozen=True, eq=False)
class SurchargeSearch:
    task: Task
    problem: Formulation

    def cheapest(self, *known: Attempt) -> Passes[Attempt]:
        """The best plan for a number of centres that is given, or that the costs choose."""
        options = self.task.options
        plain = yield from self._fitted(0.0, options.init, options.effort)
        attempts = [plain] if plain.holds else (yield from self._surcharged(plain))
        if self.problem.n_new == 0:
            return _best([*attempts, *known])
        attempts += known
        if not plain.holds:
            attempts += yield from self._overlooked(attempts)
        for start in self._start():
            attempts += yield from self._at_sites(start)
        return _best(attempts)

    def _overlooked(self, attempts: list[Attempt]) -> Passes[list[Attempt]]:
        """A surcharge skips plans that only just hold, as where it opens a site and moving one would do."""
        best, short = _best(attempts), _best([attempt for attempt in attempts if not attempt.holds])
        found, k = [], len(short.state.centers)
        if best.holds and k < len(best.state.centers):
            fewer = replace(self.problem, count=replace(self.problem.count, max_clusters=k))
            found += yield from SurchargeSearch(self.task.aside([], init=None), fewer)._surcharged(short)
        for rival in [_best(attempts + found).state, short.state, *(yield from self._without_limits())]:
            found += yield from self._at_sites(rival)
        return found

    def _start(self) -> list[State]:
        """The sites of `init`, if they may be open together. A search can stray from them."""
        problem, init = self.problem, self.task.options.init
        if init is None:
            return []
        at_closable = (init[:, None] == problem.closable.places).all(axis=2)
        kept, new = np.flatnonzero(at_closable.any(axis=0)), problem.project(init[~at_closable.any(axis=1)])
        ids = problem.identify(np.concatenate([problem.fixed.places, new]))
        ids = np.insert(ids, problem.n_fixed, problem.n_fixed + kept)
        centers = np.concatenate([problem.fixed.places, problem.closable.places[kept], new])
        return [State("done", centers, ids=ids)] if may_open_together(problem, ids) else []

    def fewest(self) -> Passes[Attempt]:
        """Count up in doubling steps from the least number with room, and bisect once the share holds."""
        fewest, most, unit_cost = yield from range_of_k(self.task, self.problem)
        surcharge = _DEAR * unit_cost
        too_few, enough, step = fewest - 1, most + 1, 1
        attempts: list[Attempt] = []
        while enough - too_few > 1:
            k = min(too_few + step, most) if enough > most else (too_few + enough) // 2
            found = yield from self._with_k(k)._refitted(surcharge, None, self.task.options.effort)
            attempts += found
            too_few, enough = (too_few, k) if found and found[0].holds else (k, enough)
            step *= 2
        if enough > most:
            return _best(attempts) if attempts else (yield from self._with_k(most).cheapest())
        known = [attempt for attempt in attempts if len(attempt.state.centers) == enough]
        try:
            return (yield from self._with_k(enough).cheapest(*known))
        except InputError:
            return known[0]

    def _with_k(self, k: int) -> "SurchargeSearch":
        return SurchargeSearch(self.task.aside([], init=None), self.problem.with_k(k))

    def _surcharged(self, plain: Attempt) -> Passes[list[Attempt]]:
        """Raise the surcharge until the share holds, then narrow it down."""
        weight, options = self.task.totals.weight, self.task.options
        attempts, effort = [plain], _EFFORT_OF_A_REFIT * options.effort
        unit = max(plain.cost / weight, self.problem.objective.radius or 0.0) or 1.0
        for factor in _SURCHARGES_AT_GIVEN_SITES if self.problem.n_new == 0 else _SURCHARGES:
            init = self._new_centers(_best(attempts).state)
            attempts += yield from self._refitted(
                factor * unit, init, options.effort if factor == _DEAR else effort
            )
            if attempts[-1].holds:
                break
        else:
            return attempts
        short, held = _best(attempts[:-1]), attempts[-1]
        for _ in range(_MOST_NARROWINGS):
            # At this surcharge the two cost the same, so any plan that beats them lies between them.
            surcharge = (held.cost - short.cost) / (weight * (held.share - short.share))
            spare = weight * (held.share - (self.problem.objective.cover or 0.0))
            if surcharge * spare <= _CLOSE_ENOUGH * held.cost:
                break
            found = yield from self._refitted(surcharge, self._new_centers(held.state), effort)
            attempts += found
            if found and found[0].holds and found[0].cost < held.cost:
                held = found[0]
            elif found and not found[0].holds and found[0].share > short.share:
                short = found[0]
            else:
                break
        return attempts

    def _without_limits(self) -> Passes[list[State]]:
        """The answer if loads had no limits, whose search keeps the share exactly. There may be none."""
        relaxed, effort = replace(self.problem, capacity=None), _EFFORT_OF_A_REFIT * self.task.options.effort
        try:
            [state] = yield from CoverSearch().solve(self.task.aside([relaxed], effort=effort, n_init=1))
        except InputError:
            return []
        return [state if state.ids is not None else state.but(ids=relaxed.identify(state.centers))]

    def _at_sites(self, state: State) -> Passes[list[Attempt]]:
        """The best allocation to the state's centres, if any keeps the limits."""
        problem, ids = self.problem, ids_of(state)
        limits = {name: problem.attribute(name, ids) for name in ("capacity", "min_load", "cost")}
        given = problem.with_only(SiteTable(state.centers, limits))
        try:
            found = yield from SurchargeSearch(self.task.aside([], init=None, n_init=1), given).cheapest()
        except InputError:
            return []
        return [found._replace(state=found.state.but(ids=ids))]

    def _refitted(self, surcharge: float, init: Floats | None, effort: float) -> Passes[list[Attempt]]:
        """One attempt, or none if no plan was found that keeps the limits."""
        try:
            return [(yield from self._fitted(surcharge, init, effort))]
        except InputError:
            return []

    def _fitted(self, surcharge: float, init: Floats | None, effort: float) -> Passes[Attempt]:
        problem, objective = self.problem, self.problem.objective
        priced = replace(problem, objective=replace(objective, cover=None, surcharge=surcharge))
        [state] = yield from CapacitySolver().solve(self.task.aside([priced], init=init, effort=effort))
        assignment = problem.assignment(state.centers, state.memory)
        statistics, levels = yield [
            Measure(assignment),
            MeasureService(assignment, [objective.radius or 0.0]),
        ]
        [(_, share)] = levels.shares_within
        cost = statistics.objective + problem.site_cost(ids_of(state)) / problem.rate
        return Attempt(state.but(statistics=statistics), share, cost, objective.is_met_by(share))

    def _new_centers(self, state: State) -> Floats | None:
        ids = ids_of(state)
        is_new = (ids < 0) | (ids >= self.problem.n_existing)
        return state.centers[is_new] if is_new.any() else None


def _best(attempts: list[Attempt]) -> Attempt:
    """The cheapest that holds the share, or else the one that comes nearest."""
    return min(attempts, key=lambda attempt: attempt.rank)
