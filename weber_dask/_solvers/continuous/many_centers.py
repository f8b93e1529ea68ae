"""The default solver where columns are many, and centres are too or the answer may be rough.

One pass draws a `CodedSample`, `Clusters` searches it, and one more pass measures the answer. Further
passes are made only where they are cheap, or where the sample leaves much to gain.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..._arrays import Indices
from ..._blocks import Passes, complete
from ..._kernels.relocation import MOST_NARROW_DIMENSIONS
from ..._model.formulation import Formulation
from ..._progress import announce
from ..._summaries.statistics import Measure
from ..options import Options
from ..solver import State, Task, penalized
from .coded_sample import CodedSample, coded_sample
from .polish import MAX_ITER, Polish
from .split_merge import Clusters

# Up to these, annealing takes a few seconds, and finds a little more.
_MOST_ANNEALED_CENTERS, _MOST_ANNEALED_COORDINATES, _MOST_ANNEALED_WORK = 48, 12_000, 1e8
_FEWEST_CENTERS = 8
_STEPS, _SMOOTHING = 2, 0.01  # Steps on all the points, and their μ as a share of the mean distance.
# With few centres or few columns, a pass takes little longer than reading the points does.
_FEW_CENTERS, _FEW_COLUMNS = 100, 16
_ROWS_FOR_A_CENTER = 256
_ROUNDS, _QUICK_ROUNDS, _LEAST_EFFORT = (6, 30), (2, 5), 0.15  # The fewest and the most.
# A round takes about rows × columns × (k + this many) units of work. A search may have that much.
_CENTERS_FOR_OTHER_WORK, _WORK = 1500, 1e11
_TOL, _TOL_IN_FEW_COLUMNS, _TOL_IF_BLURRED = 2.5e-3, 1e-3, 5e-5
# Coding has blurred the clusters if it moved the rows by this share of their distance from their centres.
_BLUR = 0.2


def _has_many_centers(problem: Formulation) -> bool:
    k, d = problem.n_new or 0, problem.metric.n_columns
    return d > _FEW_COLUMNS and k > _MOST_ANNEALED_CENTERS and k * d > _MOST_ANNEALED_COORDINATES


def suits_coding(problem: Formulation, options: Options) -> bool:
    """Whether the problem is one for this method, if its points are."""
    metric = problem.metric
    if not metric.is_round or metric.n_columns <= MOST_NARROW_DIMENSIONS or problem.n_fixed:
        return False
    is_rough = not options.effort and options.init is None and problem.objective.max_cost == np.inf
    return _has_many_centers(problem) or (is_rough and (problem.n_new or 0) >= _FEWEST_CENTERS)


def takes_coded(task: Task) -> bool:
    """Whether to use this method. Few points, or few distinct ones, are better searched as they are."""
    problem, rough, k = task.problems[-1], task.rough, task.problems[-1].n_new or 0
    if not suits_coding(problem, task.options):
        return False
    if rough.complete:
        is_large = k * rough.points.size > _MOST_ANNEALED_WORK
        return _has_many_centers(problem) and len(rough) >= 2 * k and is_large
    return 2 * len(rough) > rough.n_rows and (_has_many_centers(problem) or len(task.problems) == 1)


def n_cells(problem: Formulation) -> int:
    """With √k cells, finding a row's cell takes as long as finding its centre within that."""
    return math.isqrt(problem.n_new or 1)


def coded_states(task: Task) -> Passes[list[State]]:
    """The final state for each of the task's problems."""
    sample = task.rough if task.rough.complete else None
    starts = [_Start(task, problem, n) for n in range(task.options.n_init) for problem in task.problems]

    def begin() -> Passes[list[State]]:
        states: dict[_Start, State] = {}
        for place, problem in enumerate(task.problems):  # In turn, since each sample may take much memory.
            drawing = _drawn(task, problem)
            coded = (yield from drawing) if sample is None else complete(sample, drawing)
            states |= {start: start.searched(coded) for start in starts[place :: len(task.problems)]}
            del coded
        return [states[start] for start in starts]

    states = yield from task.run(starts, begin, sample)
    return [state.final(on_rows=sample is None) for state in task.best(states, penalized)]


def _drawn(task: Task, problem: Formulation) -> Passes[CodedSample]:
    size = int((problem.n_new or 0) * _ROWS_FOR_A_CENTER * max(task.options.effort, 1))
    n_points = len(task.rough) if task.rough.complete else task.totals.n_points
    return coded_sample(problem, n_points, task.rough, n_cells(problem), size, task.seed())


@dataclass(frozen=True, eq=False)
class _Start:
    task: Task
    problem: Formulation
    number: int

    def searched(self, sample: CodedSample) -> State:
        """The state after a search on the sample."""
        announce("Searching for the best places")
        problem, options, metric = self.problem, self.task.options, self.problem.metric
        rng = np.random.default_rng(self.task.seed(self.number))
        clusters = Clusters(sample, rng, is_rough=not options.effort)
        init, n_rounds = None if self.number else options.init, self._n_rounds(sample)
        if init is not None:
            clusters.start_at(metric.embed(init))
        else:
            clusters.divide(problem.n_new or 0)
            if problem.objective.max_cost < np.inf:
                # A group that is beyond the outlier distance pulls on no centre, and would never be found.
                clusters.search(n_rounds // 2, options.deadline)
        clusters.max_cost = problem.objective.max_cost
        # A start that the user gave is only descended from, unless there is a search.
        clusters.search(n_rounds, options.deadline, exchanging=init is None or options.effort > 0)
        return self._first_state(clusters)

    def _first_state(self, clusters: Clusters) -> State:
        """Its stage is "descend" if there is to be a polish, and else "step"."""
        sample, options, metric = clusters.sample, self.task.options, self.problem.metric
        is_blurred = sample.error > _BLUR * clusters.cost
        is_asked = options.tol is not None or options.max_iter is not None
        are_passes_cheap = clusters.k <= _FEW_CENTERS or metric.n_columns <= _FEW_COLUMNS
        centers = metric.restore(clusters.centers)
        if is_blurred or is_asked or (are_passes_cheap and not sample.is_whole):
            return State("descend", centers, memory={"blurred": np.array(is_blurred)})
        # A centre that is fitted to m rows costs about 1/2m too much on the others.
        excess = 0.0 if sample.is_whole else clusters.k / (2 * len(sample))
        mu = _SMOOTHING * clusters.cost / sample.rows.weights.sum()
        n_steps = _STEPS if excess * options.effort > _TOL else 0
        return State("step", centers, memory={"steps_left": np.array(n_steps), "mu": np.array(mu)})

    def _n_rounds(self, sample: CodedSample) -> int:
        k, effort = self.problem.n_new or 0, self.task.options.effort
        # On small data a round is so cheap that there may be many.
        rounds = np.clip(_WORK / (sample.rows.values.size * (k + _CENTERS_FOR_OTHER_WORK)), *_ROUNDS)
        # A rough answer gets about the work of the passes that it needs anyway.
        passes = self.task.totals.n_points // len(sample) * min(k / _FEW_CENTERS, 1)
        quick = int(np.clip(passes, *_QUICK_ROUNDS))
        return math.ceil(max(quick, rounds * max(effort, _LEAST_EFFORT * sample.is_whole)))

    def step(self, state: State) -> Passes[State]:
        task, problem, options = self.task, self.problem, self.task.options
        if state.stage == "step":
            return (yield from self._plain_step(state))
        announce(f"Polishing on all points: iteration {state.n_iter + 1}")
        blurred = state.memory.get("blurred", False)
        usual = _TOL_IN_FEW_COLUMNS if problem.metric.n_columns <= _FEW_COLUMNS else _TOL
        tol = (_TOL_IF_BLURRED if blurred else usual) if options.tol is None else options.tol
        seed, max_iter = task.seed(self.number), options.max_iter or MAX_ITER
        polish = Polish(problem, task.rough, seed, options.deadline, tol, max_iter)
        if state.stage == "search":  # A checkpoint of the general method, whose sums are over its sample.
            state = State("descend", state.centers)
        return (yield from polish.step(state)).remembering(blurred=np.array(blurred))

    def _plain_step(self, state: State) -> Passes[State]:
        """Weiszfeld's step, or after the last a measurement. L-BFGS would take far more memory."""
        announce("Measuring on all points")
        assignment, deadline = self.problem.assignment(state.centers), self.task.options.deadline
        stepping = state.memory["steps_left"] > 0 and not deadline.has_passed
        [sums] = yield [Measure(assignment, float(state.memory["mu"]), gradient=bool(stepping))]
        if not sums.counts.all():
            return self._refilled(state, np.flatnonzero(sums.counts == 0))
        state = state.but(statistics=sums).iterated(float(state.memory["mu"]))
        if deadline.has_passed or not stepping:
            return state.but(stop_reason="time_limit" if deadline.has_passed else "converged")
        centers = self.problem.metric.move(state.centers, -sums.gradient / sums.curvatures[:, None])
        steps_left = state.memory["steps_left"] - 1
        return state.but(centers=centers, statistics=None).remembering(steps_left=steps_left)

    def _refilled(self, state: State, empty: Indices) -> State:
        """With the empty centres on far points, to be measured again. The polish would take many passes."""
        points, centers = self.task.rough.points, state.centers.copy()
        distances = self.problem.metric.nearest(points, centers)[1]
        if np.count_nonzero(distances) < len(empty):
            return State("descend", centers)
        farthest = np.argsort(-distances, kind="stable")[: len(empty)]
        centers[empty] = self.problem.metric.canonical(points[farthest])
        return state.but(centers=centers)
