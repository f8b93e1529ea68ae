"""Centres in a region, under any objective and limits.

If the free answer lies in the region, it stands. If not, the region is replaced by candidates, for which
every objective has a solver: first spread over the demand, then in ever closer rings around the centres.
That work is done on a sample, and a last choice among the rings on all the points.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._blocks import Passes, complete
from ..._errors import InputError
from ..._model.domains import Anywhere, Candidates, Region
from ..._model.problem import Problem
from ..._model.sites import SiteTable
from ..._progress import announce
from ..._summaries.survey import Totals
from ..options import Options
from ..sampling.importance import sensitive_sample, thinned
from ..sampling.sample import Sample
from ..solver import Solver, Task
from ..state import State
from .offers import close_offers, cluster_widths, spread_offers

_SEARCHED_ROWS, _SEARCHED_ROWS_PER_CENTER = 12_000, 150
_CLOSE_EFFORT = 0.03
_FIRST_RADIUS, _SHRINK, _MOST_ROUNDS = 0.15, 0.3, 24
_LAST_RADIUS, _LAST_RADIUS_ON_A_SAMPLE = 1e-4, 1e-2
"""Radii are shares of a cluster's width. Near an optimum the cost grows with their square."""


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

    def step(self, state: State) -> Passes[State]:
        if state.stage == "free":
            free = yield from self._solved(self.task, replace(self.problem, domain=Anywhere()))
            new = self._new(free)
            return (
                free
                if np.array_equal(self.problem.project(new), new)
                else free.but(stage="bound", stop_reason=None)
            )
        try:
            return (yield from self._among_offers(state))
        except InputError:
            # A tight share or tight capacities may hold at no offer. Their solvers can keep to a region too.
            return (yield from self._solved(self.task, self.problem))

    def _among_offers(self, free: State) -> Passes[State]:
        announce("Keeping the sites to the region")
        task, problem, seed = self.task, self.problem, self.task.seed()
        anywhere = replace(problem, domain=Anywhere())
        sample = yield from sensitive_sample(anywhere, task.totals.n_points, task.rough, seed)
        sample = thinned(
            anywhere, sample, max(_SEARCHED_ROWS, _SEARCHED_ROWS_PER_CENTER * len(free.centers)), seed
        )
        spread = spread_offers(problem, sample, self._new(free), seed)
        k = len(free.centers) if problem.seeks_natural_k else None
        state = self._on(
            sample, self._offering(spread, k), effort=task.options.effort / 2, init=self._init(free)
        )
        if not len(self._new(state)):
            return (yield from self._solved(task, self._offering(spread, k)))
        state, offers = self._refined(sample, state, k)
        last = self._offering(np.concatenate([offers, spread]), k)
        return (
            yield from self._solved(
                task.aside([last], effort=_CLOSE_EFFORT, init=self._init(state), n_init=1), last
            )
        )

    def _refined(self, sample: Sample, state: State, k: int | None) -> tuple[State, Floats]:
        """The answer after rounds among close offers, and the offers around it for the last choice."""
        problem, centers = self.problem, self._new(state)
        widths = cluster_widths(problem, sample, centers, state.centers)
        radii, finest = (
            np.full(len(centers), _FIRST_RADIUS),
            _LAST_RADIUS if sample.complete else _LAST_RADIUS_ON_A_SAMPLE,
        )
        for turn in range(_MOST_ROUNDS):
            offers = close_offers(problem, sample, centers, radii * widths, turn)
            state = self._on(sample, self._offering(offers, k), effort=_CLOSE_EFFORT, init=self._init(state))
            if not len(moved := self._new(state)):
                return state, offers
            before = problem.metric.nearest(moved, centers)[0]
            # A centre that went to its outer ring may have further to go.
            went_far = np.abs(moved - centers[before]).max(axis=1) > 0.5 * (radii * widths)[before]
            centers, widths, radii = moved, widths[before], radii[before] * np.where(went_far, 1, _SHRINK)
            if radii.max() < finest:
                break
        last = [close_offers(problem, sample, centers, finest * widths * factor, turn) for factor in (1, 5)]
        return state, np.concatenate(last)

    def _offering(self, places: Floats, k: int | None) -> Problem:
        """The problem with these places as its candidates, each like a freely placed centre."""
        problem, places = self.problem, np.unique(places, axis=0)
        like_free = {
            name: problem.attribute(name, np.full(len(places), -1))
            for name in ("capacity", "min_load", "cost")
        }
        if k is not None:
            problem = problem.with_k(k)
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

    def _on(self, sample: Sample, problem: Problem, **options: Any) -> State:
        whole = Sample(sample.points, sample.weights, complete=True, loads=sample.loads)
        totals = Totals(len(sample), 0, float(sample.weights.sum()))
        task = replace(self.task.aside([problem], n_init=1, **options), rough=whole, totals=totals)
        return complete(whole, self._solved(task, problem))

    def _solved(self, task: Task, problem: Problem) -> Passes[State]:
        """The state that another solver ends in, with ids as they are for the region's own problem."""
        [state] = yield from self.others(problem, task.options).solve(task.aside([problem]))
        ids = problem.identify(state.centers) if state.ids is None else state.ids
        return state.but(ids=np.where(ids < problem.n_existing, ids, -1))

    @staticmethod
    def _new(state: State) -> Floats:
        assert state.ids is not None
        return state.centers[state.ids < 0]
