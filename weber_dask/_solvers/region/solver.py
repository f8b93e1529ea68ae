"""Centres in a region, under any objective and limits.

If the free answer lies in the region, it stands. If not, candidates spread over the demand stand in for the
region, since every objective has a solver for those, and the chosen ones then slide to the best places close
by. That is done on a sample. Where there are limits to keep, a last choice is made on all the points.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Floats
from ..._blocks import Block, Passes, complete
from ..._errors import InputError
from ..._model.domains import Anywhere, Candidates, Region
from ..._model.problem import Problem
from ..._model.sites import SiteTable
from ..._progress import announce
from ..._summaries.statistics import Measure
from ..._summaries.survey import Totals
from ..options import Options
from ..sampling.importance import sensitive_sample, thinned
from ..sampling.sample import Sample
from ..solver import Solver, Task
from ..state import State
from .offers import close_offers, cluster_widths, spread_offers
from .sliding import slid

_SEARCHED_ROWS, _SEARCHED_ROWS_PER_CENTER = 3000, 100
_SEARCH_EFFORT, _LAST_EFFORT = 0.5, 0.03
_CLOSE_ENOUGH = 1e-3
"""A region cannot lower the cost, so within this share of the free answer a search has little to gain."""
_LAST_RADII = (0.003, 0.03)


class RegionSearch(Solver):
    def __init__(self, others: Callable[[Problem, Options], Solver]) -> None:
        self._others = others
        """Gives the solver of a problem, leaving this one out."""

    def takes(self, problem: Problem, options: Options) -> bool:
        return isinstance(problem.domain, Region)

    def check(self, problem: Problem, options: Options) -> None:
        self._others(replace(problem, domain=Anywhere()), options)

    def solve(self, task: Task) -> Passes[list[State]]:
        fits = [_RegionFit(task.aside([problem]), self._others) for problem in task.problems]
        states = yield from task.run(fits, lambda: [State("free", np.empty((0, 2))) for _ in fits])
        return states


@dataclass(frozen=True, eq=False)
class _RegionFit:
    """One problem. Its stages are "free" and then, if need be, "bound"."""

    task: Task
    others: Callable[[Problem, Options], Solver]

    @property
    def problem(self) -> Problem:
        return self.task.problems[0]

    @property
    def _anywhere(self) -> Problem:
        return replace(self.problem, domain=Anywhere())

    def step(self, state: State) -> Passes[State]:
        if state.stage == "free":
            free = yield from self._solved(self.task, self._anywhere)
            new = self._new(free)
            return (
                free
                if np.array_equal(self.problem.project(new), new)
                else free.but(stage="bound", stop_reason=None)
            )
        announce("Keeping the sites to the region")
        task, problem = self.task, self.problem
        sample = yield from sensitive_sample(self._anywhere, task.totals.n_points, task.rough, task.seed())
        if problem.capacity is None and not problem.objective.has_goal and problem.objective.name == "total":
            return self._least_total(state, sample)
        try:
            return (yield from self._within_limits(state, sample))
        except InputError:
            # A tight share or tight capacities may hold at no offer. Their solvers can keep to a region too.
            return (yield from self._solved(task, problem))

    def _least_total(self, free: State, sample: Sample) -> State:
        def cost(state: State) -> float:
            assert state.ids is not None
            [statistics] = sample.reduce([Measure(self.problem.assignment(state.centers))])
            return statistics.objective + self.problem.site_cost(state.ids) / self.problem.rate

        best = self._slid(free, sample)
        if cost(best) > (1 + _CLOSE_ENOUGH) * cost(free):
            found = self._among_spread(free, sample)[0]
            best = min(best, self._slid(found, sample), key=cost)
        return best.but(statistics=None, stop_reason="converged")

    def _within_limits(self, free: State, sample: Sample) -> Passes[State]:
        """The last choice is among the slid centres, rings around them and the spread offers."""
        problem = self.problem
        found, spread = self._among_spread(free, sample)
        state, offers = self._slid(found, sample), [spread]
        if len(new := self._new(state)):
            widths = cluster_widths(problem, sample, new, state.centers)
            offers += [
                close_offers(problem, sample, new, share * widths, 0).reshape(-1, 2) for share in _LAST_RADII
            ]
        last = self._offering(np.concatenate(offers), free)
        task = self.task.aside([last], effort=_LAST_EFFORT, init=self._init(state), n_init=1)
        return (yield from self._solved(task, last))

    def _among_spread(self, free: State, sample: Sample) -> tuple[State, Floats]:
        """The answer among offers all over the demand, and those offers."""
        seed, size = self.task.seed(), max(_SEARCHED_ROWS, _SEARCHED_ROWS_PER_CENTER * len(free.centers))
        few = thinned(self._anywhere, sample, size, seed)
        few = Sample(few.points, few.weights, complete=True, loads=few.loads)
        spread = spread_offers(self.problem, few, self._new(free), seed)
        problem = self._offering(spread, free)
        task = self.task.aside(
            [problem], n_init=1, effort=_SEARCH_EFFORT * self.task.options.effort, init=self._init(free)
        )
        task = replace(task, rough=few, totals=Totals(len(few), 0, float(few.weights.sum())))
        return complete(few, self._solved(task, problem)), spread

    def _slid(self, state: State, sample: Sample) -> State:
        assert state.ids is not None
        problem, movable, centers = self.problem, np.flatnonzero(state.ids < 0), state.centers.copy()
        if not len(movable):
            return state
        centers[movable], labels = problem.project(centers[movable]), None
        if problem.capacity is not None:
            plan = problem.assignment(centers, state.memory).for_new_points()
            labels = plan.label(Block(0, sample.points, sample.weights, loads=sample.loads))
        return state.but(centers=slid(problem, sample, centers, movable, labels))

    def _offering(self, places: Floats, free: State) -> Problem:
        """The problem with these places as its candidates, each like a freely placed centre."""
        problem, places = self.problem, np.unique(places, axis=0)
        like_free = {
            name: problem.attribute(name, np.full(len(places), -1))
            for name in ("capacity", "min_load", "cost")
        }
        if problem.seeks_natural_k:
            problem = problem.with_k(len(free.centers))
        if problem.n_new is not None and problem.n_new > len(places) + len(problem.closable):
            problem = problem.with_k(problem.n_existing + len(places))
        return replace(problem, domain=Candidates(SiteTable(places, **like_free)))  # type: ignore[arg-type]

    def _init(self, state: State) -> Floats | None:
        """The state's centres but for the fixed ones, as a start among the offers."""
        n_existing = len(state.centers) - len(new := self._new(state))
        centers = np.concatenate(
            [state.centers[self.problem.n_fixed : n_existing], self.problem.project(new)]
        )
        return centers if len(centers) and self.problem.n_new in (None, len(centers)) else None

    def _solved(self, task: Task, problem: Problem) -> Passes[State]:
        """The state that another solver ends in, with ids as they are for the region's own problem."""
        [state] = yield from self.others(problem, task.options).solve(task.aside([problem]))
        ids = problem.identify(state.centers) if state.ids is None else state.ids
        return state.but(ids=np.where(ids < problem.n_existing, ids, -1))

    @staticmethod
    def _new(state: State) -> Floats:
        assert state.ids is not None
        return state.centers[state.ids < 0]
