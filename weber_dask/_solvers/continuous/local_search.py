"""The default solver for the total distance: a sample, a search on it, and a polish on all the points.

A start goes through the stage "search" on the sample, in instalments that need no pass. If the sample is
complete, that is all. If not, the stages of `Polish` follow on all the points.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..._arrays import Floats
from ..._blocks import Passes, complete
from ..._deadline import Deadline
from ..._model.formulation import Formulation
from ..._progress import advance, announce
from ..options import Options
from ..sampling.importance import samples_for, sensitive_sample, thin, where_centers_pay
from ..sampling.sample import Sample, SearchSample, centers_of, search_sample
from ..sampling.seeding import close_centers, seed_centers
from ..solver import Solver, State, Task, penalized, run, step_all
from .annealing import Budget, anneal, rebalance, starved
from .many_centers import coded_states, n_cells, suits_coding, takes_coded
from .natural_k import natural_centers, rows_for_natural_k
from .polish import MAX_ITER, Polish

_SEARCHED_ROWS, _SEARCHED_ROWS_PER_CENTER = 12_000, 150
_BUDGET = Budget(trials=400, work=5e7)
# A longer search on a thinned sample would mostly fit its noise.
_BUDGET_IF_THINNED = Budget(trials=45, work=2e7, may_skip=True)
_FIRST_EFFORTS = (0.0, 0.1, 0.3)  # Then 1, 2, 3 and so on.

_TOL_IF_SEARCHED_WHOLE, _TOL_IN_MEMORY = 1e-9, 2e-6
_TOL_FOR_A_CENTER, _MOST_TOL = 1e-6, 5e-5
# Local optima differ by several per cent. With no search among them, more digits are not worth passes.
_TOL_WITHOUT_SEARCH = 1e-3
_TRUSTED_ROWS = 50_000  # A rough answer from a sample of this size may need no step on all the points.

# The answer for a k that differs by more than this factor is no better a start than fresh seeds.
_NEAR_K = 1.5
_TOL_FROM_NEIGHBOR = 1e-3


class LocalSearch(Solver):
    def takes(self, problem: Formulation, options: Options) -> bool:
        return not problem.extras

    def n_starting(self, problem: Formulation, options: Options) -> int | None:
        return n_cells(problem) if suits_coding(problem, options) else super().n_starting(problem, options)

    def solve(self, task: Task) -> Passes[list[State]]:
        if takes_coded(task):
            return (yield from coded_states(task))
        options, metric = task.options, task.problems[-1].metric.rounded()
        problems = [replace(problem, metric=metric) for problem in task.problems]
        sample = yield from sensitive_sample(
            problems[-1],
            task.totals.n_points,
            task.rough,
            task.seed(),
            quick=not options.effort,
            deadline=options.deadline,
        )
        samples = samples_for(problems, sample, task.seed(), options.deadline)

        def start_of(problem: Formulation, own: Sample, number: int) -> Start:
            init = None if number else options.init
            limits = options.effort, options.tol, options.max_iter
            return Start(problem, own, task.seed(number), *limits, init, options.deadline)

        sweeps = [
            [start_of(problem, own, number) for problem, own in zip(problems, samples, strict=True)]
            for number in range(options.n_init)
        ]
        starts = [start for sweep in sweeps for start in sweep]

        def begin() -> list[State]:
            if len(problems) == 1:
                return _first_states(starts)
            return [state for sweep in sweeps for state in _first_states_of_sweep(sweep)]

        best = task.best((yield from task.run(starts, begin, sample if sample.complete else None)), penalized)
        for place in range(1, len(best)):
            if best[place].known.objective > best[place - 1].known.objective:
                again = step_all([starts[place]], [starts[place].grown(best[place - 1])])
                [best[place]] = complete(sample, again) if sample.complete else (yield from again)
        return [state.final(on_rows=not sample.complete) for state in best]


@dataclass(frozen=True, eq=False)
class Start:
    """One start. Its `problem` has the metric in its `rounded` form."""

    problem: Formulation
    sample: Sample
    seed: int
    effort: float = 1.0
    tol: float | None = None
    max_iter: int | None = None
    init: Floats | None = None
    deadline: Deadline = field(default_factory=Deadline)

    def first_state(self, embedded: Floats | None = None) -> State:
        """The first state: at the `embedded` centres if they are given, else at `init`, else at seeds."""
        if embedded is not None:
            centers = self._centers(embedded)
        elif self.init is not None:
            centers = self._given(self.init)
        else:
            centers = self._centers(self._seeds(self.searched))
        return State("search", centers, memory={"done": np.array(0)})

    def grown(self, smaller: State) -> State:
        """A state that goes on from the answer for fewer centres, and so ends no worse."""
        problem, rng = self.problem, np.random.default_rng(self.seed)
        embedded = self._embedded(smaller.centers)
        added = seed_centers(self.searched, rng, problem.n_new or 0, start=embedded)[len(embedded) :]
        return State("descend", np.concatenate([smaller.centers, centers_of(problem, self.sample, added)]))

    def natural_centers(self) -> Floats:
        """Embedded new centres, as many as the data has clusters."""
        problem = self.problem
        sample = thin(problem, self.sample, rows_for_natural_k(problem), self.seed, self.deadline)
        start = None if self.init is None else self._embedded(self._given(self.init))
        return natural_centers(problem, sample, start, self.effort > 0, self.seed, self.deadline)

    def step(self, state: State) -> Passes[State]:
        if state.stage == "search":
            if self.sample.complete:
                yield []  # Other starts take their turn, so that a time limit is shared among them.
            return self._search(state)
        announce(f"Polishing on all points: iteration {state.n_iter + 1}")
        polish = self._polish(len(state.centers))
        if state.statistics is None and self.init is not None:
            # The sample's answer has its noise, so a start that was good already may be the better one.
            given = self._given(self.init)
            if self.problem.penalty is not None or len(given) == len(state.centers):
                state = yield from polish.measured(state, state.centers, given)
        return (yield from polish.step(state))

    @cached_property
    def searched(self) -> SearchSample:
        """What the search works on."""
        return search_sample(self.problem, self._thinned, self.deadline)

    @cached_property
    def _thinned(self) -> Sample:
        """The rows to search. Under a penalty, a first seeding tells how many centres they are for."""
        problem, promising = self.problem, where_centers_pay(self.problem, self.sample, self.seed)

        def for_centers(k: int) -> Sample:
            size = max(_SEARCHED_ROWS, _SEARCHED_ROWS_PER_CENTER * k)
            return thin(problem, promising, size, self.seed, self.deadline)

        sample = for_centers(problem.n_new or 0)
        if problem.penalty is None or sample is promising:
            return sample
        return for_centers(len(self._seeds(search_sample(problem, sample, self.deadline))))

    def _seeds(self, searched: SearchSample) -> Floats:
        problem, rng = self.problem, np.random.default_rng(self.seed)
        most = problem.most_new if problem.n_new is None else problem.n_new
        return seed_centers(searched, rng, len(searched) if most is None else most, penalty=problem.penalty)

    def _embedded(self, centers: Floats) -> Floats:
        """The new ones among these centres, as the search takes them."""
        return self.problem.metric.embed(centers[self.problem.n_fixed :])

    def _given(self, init: Floats) -> Floats:
        return np.concatenate([self.problem.fixed.places, self.problem.project(init)])

    def _centers(self, embedded: Floats) -> Floats:
        if len(embedded) < self.problem.fewest_new:
            # No centre saves anything, but there must be one.
            embedded = self.searched.points[:1]
        return np.concatenate([self.problem.fixed.places, centers_of(self.problem, self.sample, embedded)])

    def _polish(self, k: int) -> Polish:
        """The polish on all the points, to which `tol` and `max_iter` apply."""
        if self.tol is not None:
            tol = self.tol
        elif self.sample.complete:
            tol = _TOL_IF_SEARCHED_WHOLE if self._thinned.complete else _TOL_IN_MEMORY
        else:
            tol = min(_TOL_FOR_A_CENTER * k, _MOST_TOL) if self.effort else _TOL_WITHOUT_SEARCH
        return Polish(
            self.problem,
            self.sample,
            self.seed,
            self.deadline,
            tol,
            self.max_iter or MAX_ITER,
            settling=self.sample.complete or 0 < tol < _TOL_FOR_A_CENTER,
            opening=self.effort > 0,
            may_skip=tol == _TOL_WITHOUT_SEARCH and len(self.sample) >= _TRUSTED_ROWS,
        )

    def _effort_of(self, instalment: int) -> float | None:
        """The effort to spend in an instalment; None past the last.

        On a complete sample a higher effort makes the same instalments and then more, and the best polished
        answer is kept, so it is never worse. The first is the local answer, which has no search.
        """
        if not self.sample.complete:
            count = max(math.ceil(self.effort), 1)
            return self.effort / count if instalment < count else None
        if instalment == 0:
            return 0.0
        if _effort_up_to(instalment) <= self.effort or (instalment == 1 and self.effort > 0):
            return _effort_up_to(instalment) - _effort_up_to(instalment - 1)
        return None

    def _search(self, state: State) -> State:
        """One instalment. The state keeps the best answer so far, and whether its polish converged."""
        done = int(state.memory["done"])
        effort, is_late = self._effort_of(done), self.deadline.has_passed
        if not self.sample.complete and (is_late or effort is None):
            return State("descend", state.centers)
        if is_late and done:
            return state.but(stop_reason="time_limit")
        if effort is None:
            return state.but(stop_reason="converged" if state.memory.get("converged", True) else "max_iter")
        announce("Searching for the best places")
        found = self._improved(state.centers, effort, seed=(self.seed, done))
        if not done or penalized(self.problem, found) < penalized(self.problem, state) * (1 - 1e-12):
            memory = {"converged": np.array(found.stop_reason == "converged")}
            state = found.but(stage="search", memory=memory, stop_reason=None)
        return state.remembering(done=np.array(done + 1))

    def _improved(self, centers: Floats, effort: float, seed: tuple[int, int]) -> State:
        """Anneal, polish, and find a better use for any centres that are left with almost no points."""
        problem = self.problem
        if effort > 0:
            budget = (_BUDGET if self._thinned.complete else _BUDGET_IF_THINNED).times(effort)
            centers = self._centers(anneal(problem, self.searched, self._embedded(centers), budget, seed))
        found = self._polished_on_sample(centers, effort)
        # A start that the user gave is only descended from, unless there is a search.
        if not (effort > 0 or self.init is None) or not self._has_starved_centers(found):
            return found
        embedded = self._embedded(found.centers)
        moved = rebalance(self.searched, embedded, np.random.default_rng(seed))
        if moved is embedded:
            return found
        again = self._polished_on_sample(self._centers(moved), effort)
        # A partial sample overrates a centre on a few of its rows, so its cost cannot decide.
        is_better = not self.sample.complete or penalized(problem, again) < penalized(problem, found)
        return again if is_better else found

    def _polished_on_sample(self, centers: Floats, effort: float) -> State:
        polish = self._polish(len(centers))
        if not self.sample.complete:
            polish = replace(polish, tol=_TOL_IN_MEMORY, max_iter=MAX_ITER, settling=True, may_skip=False)
        needs_all_digits = self.sample.complete and (self.tol is not None or self._thinned.complete)
        if not (effort or needs_all_digits):
            # Under ℓ2 only data points are kinks, so a rough answer does without settling.
            polish = replace(polish, tol=_TOL_WITHOUT_SEARCH / 10, settling=not self.problem.metric.is_round)
        return run(self.sample, [polish], [State("descend", centers)])[0]

    def _has_starved_centers(self, state: State) -> bool:
        return self.searched.is_wide and bool(starved(state.known.counts[self.problem.n_fixed :]).any())


def _effort_up_to(instalment: int) -> float:
    beyond = instalment - len(_FIRST_EFFORTS)
    return _FIRST_EFFORTS[instalment] if beyond < 0 else beyond + 1.0


def _first_states(starts: Sequence[Start]) -> list[State]:
    """Independent starts of one problem. A natural k is chosen once, or their costs could not be compared."""
    first = starts[0]
    if first.problem.n_new is not None or first.problem.penalty is not None:
        return [start.first_state() for start in starts]
    centers = first.natural_centers()
    given = first.problem.with_k(first.problem.n_fixed + len(centers))
    others = [replace(start, problem=given) for start in starts[1:]]
    return [first.first_state(centers), *(start.first_state() for start in others)]


def _first_states_of_sweep(starts: Sequence[Start]) -> list[State]:
    """A start for each k, in rising order, from the better of its two neighbours' answers."""
    announce("Finding a start for each k")
    rng = np.random.default_rng(starts[-1].seed)
    ks = [start.problem.n_new or 0 for start in starts]

    def from_neighbor(place: int, centers: Floats) -> Floats:
        searched = starts[place].searched
        centers = close_centers(searched, seed_centers(searched, rng, ks[place], start=centers), ks[place])
        return searched.improved(centers, rng, tolerance=_TOL_FROM_NEIGHBOR)[0]

    near = [larger <= _NEAR_K * smaller + 1 for smaller, larger in pairwise(ks)]
    found: list[Floats] = []
    for place, start in enumerate(starts):
        advance(place, len(starts))
        if place and near[place - 1]:
            found.append(from_neighbor(place, found[-1]))
        else:
            found.append(seed_centers(start.searched, rng, ks[place]))
    for place in np.flatnonzero(near)[::-1]:
        from_above = from_neighbor(place, found[place + 1])
        found[place] = min(found[place], from_above, key=starts[place].searched.cost)
    return [start.first_state(centers) for start, centers in zip(starts, found, strict=True)]
