"""Centres in a region, under any objective and limits.

If the free answer lies in the region, it stands. If not, candidates spread over the demand stand in for the
region, since every objective has a solver for those, and the chosen ones then slide to the best places close
by. That is done on a sample. Where there are limits to keep, a last choice is made on all the points.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Floats
from ..._blocks import Block, Passes, complete
from ..._errors import InputError
from ..._model.domains import Anywhere, Candidates, InRegion
from ..._model.formulation import Formulation
from ..._model.score import scored
from ..._model.sites import SiteTable
from ..._progress import announce
from ..._summaries.statistics import Measure
from ..._summaries.survey import Totals
from ..options import Options
from ..sampling.importance import sensitive_sample, thinned
from ..sampling.sample import Sample
from ..solver import Solver, Task
from ..state import State, ids_of
from .offers import close_offers, cluster_widths, spread_offers
from .pattern_search import slid

_SEARCHED_ROWS, _SEARCHED_ROWS_PER_CENTER = 1500, 100
_SEARCH_EFFORT, _LAST_EFFORT = 0.5, 0.03
_MOST_DESCENTS, _CENTERS_IN_ALL_DESCENTS = 4, 40
_CLOSE_ENOUGH = 1e-3
"""A region cannot lower the cost, so within this share of the free answer a search has little to gain."""
_WORTH_SLIDING = 0.02
"""If moving the free centres into the region costs more than this share, they are a poor start."""
_LAST_RADII = (0.003, 0.03)


class RegionSearch(Solver):
    def __init__(self, others: Callable[[Formulation, Options], Solver]) -> None:
        self._others = others
        """Gives the solver of a problem, leaving this one out."""

    def takes(self, problem: Formulation, options: Options) -> bool:
        return isinstance(problem.domain, InRegion)

    def check(self, problem: Formulation, options: Options) -> None:
        self._others(replace(problem, domain=Anywhere()), options)

    def solve(self, task: Task) -> Passes[list[State]]:
        fits = [_RegionFit(task.aside([problem]), self._others) for problem in task.problems]
        states = yield from task.run(fits, lambda: [State("free", np.empty((0, 2))) for _ in fits])
        return states


@dataclass(frozen=True, eq=False)
class _RegionFit:
    """One problem. Its stages are "free" and then, if need be, "bound"."""

    task: Task
    others: Callable[[Formulation, Options], Solver]

    @property
    def problem(self) -> Formulation:
        return self.task.problems[0]

    @property
    def _anywhere(self) -> Formulation:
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
        return (yield from self._within_limits(state, sample))

    def _least_total(self, free: State, sample: Sample) -> State:
        def cost(state: State) -> float:
            [statistics] = sample.reduce([Measure(self.problem.assignment(state.centers))])
            return statistics.objective + self.problem.site_cost(ids_of(state)) / self.problem.rate

        best, least = self._projected(free), cost(free)
        if cost(best) <= (1 + _WORTH_SLIDING) * least:
            best = self._slid(best, sample)
        if cost(best) > (1 + _CLOSE_ENOUGH) * least:
            # The free search has spent one unit of effort. Swaps from its answer get most of what is left.
            found = self._among_spread(free, sample, max(self.task.options.effort - 1, 0))[0]
            best = min(best, self._slid(found, sample), key=cost)
        return best.but(statistics=None, stop_reason="converged")

    def _within_limits(self, free: State, sample: Sample) -> Passes[State]:
        """The better of the free answer moved into the region, and of a search all over it."""
        found: list[tuple[float, State]] = []
        with suppress(InputError):
            moved = yield from self._last_choice(self._slid(free, sample), free, sample)
            found.append(((yield from self._value(moved)), moved))
            if found[0][0] <= (1 + _CLOSE_ENOUGH) * (yield from self._value(free)):
                return moved
        with suppress(InputError):
            among, spread = self._among_spread(free, sample, self.task.options.effort)
            searched = yield from self._last_choice(self._slid(among, sample), free, sample, spread)
            found.append(((yield from self._value(searched)), searched))
        if found:
            return min(found, key=lambda pair: pair[0])[1]
        # A tight share or tight capacities may hold at no offer. Their solvers can keep to a region too.
        return (yield from self._solved(self.task, self.problem))

    def _last_choice(self, state: State, free: State, sample: Sample, *others: Floats) -> Passes[State]:
        """On all the points, among the state's centres and rings around them. Without `others`, k stays."""
        problem, offers = self.problem, [self._new(state), *others]
        if len(new := self._new(state)):
            widths = cluster_widths(problem, sample, new, state.centers)
            offers += [
                close_offers(problem, sample, new, share * widths, 0).reshape(-1, 2) for share in _LAST_RADII
            ]
        last = self._offering(np.concatenate(offers), free)
        last = last if others else last.with_k(len(state.centers))
        task = self.task.aside([last], effort=_LAST_EFFORT, init=self._init(state), n_init=1)
        return (yield from self._solved(task, last))

    def _value(self, state: State) -> Passes[float]:
        """What the problem minimises, over all the points."""
        problem, assignment = self.problem, self.problem.assignment(state.centers, state.memory)
        if problem.seeks_fewest:
            return len(state.centers)
        [statistics] = yield [Measure(assignment)]
        score = yield from scored(problem.objective, assignment, statistics)
        return problem.rate * score.objective + problem.site_cost(ids_of(state))

    def _among_spread(self, free: State, sample: Sample, effort: float) -> tuple[State, Floats]:
        """The answer among offers all over the demand, and those offers."""
        seed, size = self.task.seed(), max(_SEARCHED_ROWS, _SEARCHED_ROWS_PER_CENTER * len(free.centers))
        few = thinned(self._anywhere, sample, size, seed)
        few = Sample(few.points, few.weights, complete=True, loads=few.loads)
        spread = spread_offers(self.problem, few, self._new(free), seed)
        problem = self._offering(spread, free)
        # Without a search, further starts help few centres. With many, each start errs somewhere.
        n_starts = 1 if effort else min(max(_CENTERS_IN_ALL_DESCENTS // len(free.centers), 1), _MOST_DESCENTS)
        task = self.task.aside(
            [problem],
            n_init=n_starts,
            effort=_SEARCH_EFFORT * effort,
            init=self._init(free),
        )
        task = replace(task, rough=few, totals=Totals(len(few), 0, float(few.weights.sum())))
        return complete(few, self._solved(task, problem)), spread

    def _projected(self, state: State) -> State:
        centers, movable = state.centers.copy(), ids_of(state) < 0
        if movable.any():
            centers[movable] = self.problem.project(centers[movable])
        return state.but(centers=centers)

    def _slid(self, state: State, sample: Sample) -> State:
        problem, movable, labels = self.problem, np.flatnonzero(ids_of(state) < 0), None
        if not len(movable):
            return state
        centers = self._projected(state).centers
        if problem.capacity is not None:
            plan = problem.assignment(centers, state.memory).for_new_points()
            labels = plan.label(Block(0, sample.points, sample.weights, loads=sample.loads))
        return state.but(centers=slid(problem, sample, centers, movable, labels))

    def _offering(self, places: Floats, free: State) -> Formulation:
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
        return replace(problem, domain=Candidates(SiteTable(places, like_free)))

    def _init(self, state: State) -> Floats | None:
        """The state's centres but for the fixed ones, as a start among the offers."""
        n_existing = len(state.centers) - len(new := self._new(state))
        centers = np.concatenate(
            [state.centers[self.problem.n_fixed : n_existing], self.problem.project(new)]
        )
        return centers if len(centers) and self.problem.n_new in (None, len(centers)) else None

    def _solved(self, task: Task, problem: Formulation) -> Passes[State]:
        """The state that another solver ends in, with ids as they are for the region's own problem."""
        [state] = yield from self.others(problem, task.options).solve(task.aside([problem]))
        ids = problem.identify(state.centers) if state.ids is None else state.ids
        return state.but(ids=np.where(ids < problem.n_existing, ids, -1))

    @staticmethod
    def _new(state: State) -> Floats:
        return state.centers[ids_of(state) < 0]
