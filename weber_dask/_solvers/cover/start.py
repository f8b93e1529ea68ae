"""One start of the solver: answer on a sample, check on all the points, and answer again on a better sample.

A state holds the best centres that a pass has checked, and in its memory the next ones to check.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Floats, Indices
from ..._blocks import Passes, complete
from ..._model.objectives import TotalCost
from ..._progress import announce
from ..._summaries.statistics import Measure
from ..sampling.importance import sample_size
from ..sampling.sample import Sample
from ..solver import Task
from ..state import State
from .check import Check, checked
from .goal import Goal, Rank
from .placement import Placement
from .search import best_placement
from .study import Study

# The share of the effort that the search gets after each pass. After these the centres are only mended.
_EFFORTS = (1.0, 0.3, 0.1)
_FIRST_EFFORT, _EFFORT_FOR_TIES = 0.05, 0.1
_MOST_PASSES, _MOST_PASSES_FOR_A_SHARE = 12, 40
_FIRST_MARGIN = 5e-4


@dataclass(frozen=True, eq=False)
class CoverStart:
    goal: Goal
    task: Task
    seed: int
    init: Floats | None

    def first_state(self) -> State:
        return State("search", self.goal.problem.fixed.places)

    def step(self, state: State) -> Passes[State]:
        if state.stage == "search":
            announce("Searching for a cover")
            return self._searched(state, self.task.rough, self._start(), _FIRST_EFFORT, margin=0.0)
        announce("Checking the cover on all the points")
        memory, problem = state.memory, self.goal.problem
        trial = Placement(memory["trial"], memory["trial_ids"])
        size = sample_size(len(trial) + problem.n_fixed, self.task.rough.points.shape[1])
        centers, ids = self._ordered(trial)
        check = yield from checked(
            self.goal, centers, float(memory["radius"]), size, self.task.seed(), is_first=not state.n_iter
        )
        rank = self.goal.rank(check.service, trial.ids)
        if "rank" not in memory or rank < Rank(*memory["rank"]):
            state = state.but(centers=centers, ids=ids, statistics=check.statistics)
            state = state.remembering(rank=np.array(rank), uncovered=np.array(check.service.uncovered))
        state = state.iterated(0.0)
        if reason := self._stop_reason(state, rank, check):
            return state.but(stop_reason=reason)
        return self._improved(state, trial, check)

    def _improved(self, state: State, trial: Placement, check: Check) -> State:
        """With the extreme points of this pass, and with what the new sample makes of the trial."""
        extremes = {}
        for name in ("points", "weights"):
            found = getattr(check.extremes, name)
            extremes[name] = np.concatenate([found, state.memory.get(name, found[:0])])[
                : 2 * len(check.drawn)
            ]
        turn = state.n_iter - 1
        effort = _EFFORTS[turn] if turn < len(_EFFORTS) else 0.0
        margin = min(_FIRST_MARGIN * 1.7 ** max(turn - 1, 0), 0.2) * (not check.drawn.complete)
        return self._searched(
            state.remembering(**extremes), check.sample_with(**extremes), trial, effort, margin
        )

    def _searched(
        self, state: State, sample: Sample, start: Placement, effort: float, margin: float
    ) -> State:
        """Answer on the sample. If it is complete that is the end, and else the answer is the next trial."""
        goal, effort = self.goal, (1.0 if sample.complete else effort) * self.task.options.effort
        study = Study(goal, sample, np.random.default_rng((self.seed, state.n_iter)), margin)
        is_main = effort > 0 and (sample.complete or state.n_iter == 1)
        placement = best_placement(
            study, start, effort, (lambda k: self._relaxed(study, k)) if is_main else None
        )
        distances = study.distances(placement)
        if not sample.complete:
            radius = study.reach(distances, study.allowance) if goal.name == "worst" else goal.radius
            trial = {"trial": placement.centers, "trial_ids": placement.ids, "radius": np.array(radius)}
            return state.but(stage="check").remembering(
                **trial, expected=np.array(study.rank(placement).shortfall)
            )
        centers, ids = self._ordered(placement)
        memory = {
            "rank": np.array(study.rank(placement)),
            "uncovered": np.array(study.beyond(distances, goal.radius)),
        }
        [statistics] = sample.reduce([Measure(goal.problem.assignment(centers))])
        state = state.but(centers=centers, ids=ids, statistics=statistics, memory=memory).iterated(0.0)
        return state.but(statistics=None, stop_reason="converged")

    def _stop_reason(self, state: State, rank: Rank, check: Check) -> str | None:
        goal, n_passes = self.goal, state.n_iter
        if Rank(*state.memory["rank"]).shortfall > 0:
            # Where not even the sample can be covered, more passes cannot help.
            is_hopeless = n_passes > (1 if rank.shortfall > 0.01 else len(_EFFORTS))
            is_hopeless &= bool(state.memory["expected"] >= rank.shortfall / 2 > 0)
            return "max_iter" if is_hopeless or n_passes >= _MOST_PASSES_FOR_A_SHARE else None
        is_estimate = check.service.uncovered > 0 or 0 < goal.share < 1
        as_expected = goal.name != "worst" or is_estimate or check.service.reach <= state.memory["radius"]
        if n_passes > len(_EFFORTS) and rank.shortfall == 0 and as_expected:
            return "converged"
        limit = self.task.options.max_iter
        return (
            "max_iter" if limit and n_passes >= limit else "converged" if n_passes >= _MOST_PASSES else None
        )

    def _start(self) -> Placement:
        problem = self.goal.problem
        if self.init is None:
            return Placement.free(problem.fixed.places[:0])
        centers = np.concatenate([problem.fixed.places, problem.project(self.init)])
        given = Placement(centers, problem.identify(centers))[problem.n_fixed :]
        return given[:0].followed_by(given)[: self.goal.limits.most_new]

    def _relaxed(self, study: Study, count: int | None) -> Placement:
        """The answer on the sample to the same problem for the plain total distance."""
        problem = self.goal.problem
        plain = replace(
            problem,
            objective=TotalCost(
                rate=problem.objective.rate, outlier_distance=problem.objective.outlier_distance
            ),
        )
        plain = plain if count is None else plain.with_k(count + problem.n_fixed)
        whole = Sample(study.sample.points, study.weights, complete=True)
        effort = self.task.options.effort * (1.0 if self.goal.name == "total" else _EFFORT_FOR_TIES)
        task = replace(self.task.aside([plain], n_init=1, init=None, effort=effort), rough=whole)
        solver = next((each for each in task.solvers if each.takes(plain, task.options)), None)
        if solver is None:
            return study.extended(study.closable[:0], count or study.limits.fewest)
        [state] = complete(whole, solver.solve(task))
        placement = Placement(
            state.centers, plain.identify(state.centers) if state.ids is None else state.ids
        )
        return study.extended(placement[problem.n_fixed :], study.limits.fewest if count is None else count)

    def _ordered(self, placement: Placement) -> tuple[Floats, Indices]:
        """All the centres as a problem orders them, and their ids."""
        problem = self.goal.problem
        placement = placement[np.lexsort((*placement.centers.T[::-1], placement.ids, placement.is_free))]
        centers = np.concatenate([problem.fixed.places, problem.metric.canonical(placement.centers)])
        return centers, np.append(np.arange(problem.n_fixed), placement.ids)
