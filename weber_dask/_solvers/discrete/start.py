"""One start of the discrete solver: rounds of search on a sample, and then swaps priced on all the points.

A state has the stage "search" or "swap". A step of the first is one round, and of the second one pass.
"""

import math
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ..._arrays import Floats, Indices
from ..._blocks import Passes, complete
from ..._model.formulation import Formulation
from ..._progress import announce
from ..._summaries.reach import FindStranded
from ..._summaries.statistics import Measure
from ..._summaries.swaps import PriceSwaps
from ..options import Options
from ..sampling.sample import Sample
from ..state import State
from .demand import SearchDemand
from .menu import Menu
from .moves import Move, apply_moves, paying_moves
from .rounds import Rounds
from .seeds import within_limits

T = TypeVar("T")

_ROUNDS_FOR_AN_EFFORT = 2  # On a sample it is 1: a longer search would mostly fit its noise.
_FEWEST_TRIALS, _MOST_TRIALS, _ROWS_IN_ALL_TRIALS = 2, 9, 30_000
_DESCENTS, _NEARBY_ROUNDS = 2, 2
_OFFERS_FOR_A_CENTER, _FEW_SITES, _FEW_PAIRS = 12, 256, 1e8
_TOL_IF_ALL_ARE_PRICED, _TOL_IF_SEARCHED_WHOLE, _TOL, _MAX_ITER = 1e-11, 5e-6, 3e-5, 1000
_STRANDED_ROWS, _MOST_RESCUES = 2000, 8


def penalized_value(problem: Formulation, state: State) -> float:
    """The total distance, plus what the centres cost in its units."""
    ids = problem.identify(state.centers) if state.ids is None else state.ids
    return state.known.objective + problem.site_cost(ids) / problem.rate


@dataclass(frozen=True, eq=False)
class DiscreteStart:
    problem: Formulation
    menu: Menu
    demand: SearchDemand
    options: Options
    seed: int

    def state_at(self, chosen: Indices, state: State | None = None) -> State:
        ids = self.menu.ids_of(self.problem, chosen)
        centers = self.problem.sites.places[ids]
        return State("search", centers, ids=ids) if state is None else state.but(centers=centers, ids=ids)

    def state_near(self, new_centers: Floats) -> State:
        wanted = self.menu.nearest_entries(self.problem, new_centers)
        return self.state_at(within_limits(self.problem, self.menu, wanted, np.random.default_rng(self.seed)))

    def value(self, state: State) -> float:
        return penalized_value(self.problem, state)

    def step(self, state: State) -> Passes[State]:
        problem, menu = self.problem, self.menu
        if state.ids is None:  # Release 0.1.0 stored only the centres' places.
            return self.state_near(state.centers[problem.n_fixed :])
        chosen = menu.entries_of(problem, state.ids)
        if state.stage == "search":
            return (yield from self._search(state, chosen))
        announce(f"Pricing swaps on all points: iteration {state.n_iter + 1}")
        return (yield from _on(self.demand.whole, self._swap(state, chosen)))

    def _search(self, state: State, chosen: Indices) -> Passes[State]:
        """Descents, then rounds of trials, then descents among nearby sites if the pools left some out."""
        announce("Searching for the best places")
        done, effort, sample = int(state.memory.get("done", 0)), self.options.effort, self.demand.searched
        is_whole = sample is self.demand.whole
        n_rounds = math.ceil(effort * (_ROUNDS_FOR_AN_EFFORT if is_whole else 1))
        if sample is not None and "points" in state.memory:
            more = state.memory["points"], state.memory["weights"]
            sample = Sample(
                np.vstack([sample.points, more[0]]), np.append(sample.weights, more[1]), complete=False
            )
        rounds = Rounds(self.problem, self.menu, len(sample or ()) or self.demand.n_rows, self.demand.points)
        n_trials = min(max(_ROWS_IN_ALL_TRIALS // rounds.n_rows, _FEWEST_TRIALS), _MOST_TRIALS)
        n_trials *= 0 <= done - _DESCENTS < n_rounds
        left = _DESCENTS + n_rounds - done - 1
        work = rounds.improve(chosen, n_trials, left < 0, np.random.default_rng((self.seed, done)))
        chosen, had_all = yield from _on(sample, work)
        state = self.state_at(chosen, state).remembering(done=np.array(done + 1))
        return state if left + (0 if had_all else _NEARBY_ROUNDS) > 0 else state.but(stage="swap")

    def _swap(self, state: State, chosen: Indices) -> Passes[State]:
        """Try the pending moves, and price the next in the same pass. If they fail together, try fewer."""
        moves = [Move(saving, int(a), int(b)) for saving, a, b in state.memory.get("moves", ())]
        problem, menu, chosen = self.problem, self.menu, apply_moves(chosen, moves)
        assignment, offered = menu.assignment(problem, chosen), self._offered(chosen, state.n_iter)
        forfeit = 4 * self.value(state) if moves else self._forfeit(assignment.embedded_centers, chosen)
        statistics, prices, *stranded = yield [
            Measure(assignment),
            PriceSwaps(assignment, menu.embedded[offered], forfeit),
            *([FindStranded(assignment, _STRANDED_ROWS)] if problem.metric.is_discrete else []),
        ]
        trial = self.state_at(chosen, state).but(statistics=statistics)
        if math.isinf(statistics.objective) and not moves:
            return self._rescue(trial, stranded[0].points, stranded[0].weights)
        if moves and not self.value(trial) < self.value(state):
            moves = moves[: len(moves) // 3 or len(moves) // 2]
        else:
            state, all_are_priced = trial, len(offered) + len(chosen) == len(menu)
            moves = paying_moves(
                prices, menu, menu.limits(problem), chosen, offered, 1e-12 * self.value(state)
            )
            tol = self._tol(all_are_priced)
            moves = moves if sum(move.saving for move in moves) > tol * self.value(state) else []
        state = state.remembering(moves=np.array(moves, dtype=np.float64)).iterated(0.0)
        if not moves:
            return state.but(stop_reason="converged")
        return (
            state.but(stop_reason="max_iter")
            if state.n_iter >= (self.options.max_iter or _MAX_ITER)
            else state
        )

    def _tol(self, all_are_priced: bool) -> float:
        if self.options.tol is not None:
            return self.options.tol
        if all_are_priced:
            return _TOL_IF_ALL_ARE_PRICED
        return _TOL_IF_SEARCHED_WHOLE if self.demand.searched is self.demand.whole else _TOL

    def _offered(self, chosen: Indices, turn: int) -> Indices:
        """The closed sites that a pass prices: all, if that costs little more than reading the points."""
        menu, offered = self.menu, np.arange(len(self.menu))
        few = max(_FEW_SITES, _OFFERS_FOR_A_CENTER * len(chosen), _FEW_PAIRS / self.demand.n_rows)
        if self.problem.metric.centers_are_points and len(menu) > few and len(chosen):
            rng = np.random.default_rng((self.seed, turn, 1))
            around = menu.around(self.problem, chosen, self.demand.points, _OFFERS_FOR_A_CENTER, 0.02, rng)
            offered = np.append(np.arange(menu.n_closable), around)
        return np.setdiff1d(offered, chosen)

    def _forfeit(self, centers: Floats, chosen: Indices) -> float:
        """Several times the cost, by an estimate. No move that strands a point then seems to pay."""
        distances = self.problem.metric.assign(self.demand.points, centers)[1]
        farthest = float(distances.max(where=distances < np.inf, initial=0.0))
        return 4 * (farthest * self.demand.weight + float(self.menu.opening_costs[chosen].sum()))

    def _rescue(self, state: State, points: Floats, weights: Floats) -> State:
        """Search again with the rows that reach no centre, unless the search knew of them or often failed."""
        count = int(state.memory.get("rescues", 0)) + 1
        if self.demand.searched is self.demand.whole or count > _MOST_RESCUES:
            return state.but(stop_reason="converged")
        if "points" in state.memory:
            points, weights = (
                np.vstack([state.memory["points"], points]),
                np.append(state.memory["weights"], weights),
            )
        return state.but(
            stage="search", memory={"points": points, "weights": weights, "rescues": np.array(count)}
        )


def _on(sample: Sample | None, work: Passes[T]) -> Passes[T]:
    return (yield from work) if sample is None else complete(sample, work)
