"""The paper's Algorithms 1 to 3: gradient steps on the envelope as μ falls, with deletion and merges.

For merges a state remembers the last pricing: for each pair its `members` (checksums of its two clusters),
its `medians` and its `margins` (by how much the merge would raise f + λk), and the centres `priced_at`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from numbers import Integral, Real

import numpy as np

from ..._arrays import Floats, Indices
from ..._blocks import Passes
from ..._deadline import Deadline
from ..._errors import InputError, option
from ..._model.formulation import Formulation
from ..._progress import announce
from ..._summaries.statistics import Change, Measure, PriceChanges
from ..options import Options
from ..sampling.sample import Sample
from ..solver import Solver, State, Task, penalized
from .polish import find_medians

_MEDIAN_TOL = 1e-6
_TOL, _MAX_ITER, _FIRST_K = 1e-6, 10_000, 20


@dataclass(frozen=True, kw_only=True)
class PaperSolver:
    """Settings of the paper's method, to pass as the `solver` of `WeberClustering`.

    The method needs thousands of passes, and its μ is in the data's own units. It is here to reproduce the
    paper and to compare with; the default solver is both faster and better.

    Parameters
    ----------
    mu : sequence of float
        The smoothing of each stage, in order. For great-circle distance, in degrees of arc.
    step : float
        The step length is `step`·μ/m, where m is the total weight. Descent is certain only below 2.
    merge_every : int
        With a penalty, merges are tried once in this many iterations.
    merge_quantile : float
        Two centres may merge if their distance is within this quantile of all such distances.

    Examples
    --------
    >>> from weber_dask import PaperSolver, WeberClustering
    >>> solver = PaperSolver(mu=(1, 0.1), step=1.5)
    >>> model = WeberClustering(1, solver=solver, random_state=0).fit([[0], [1], [5]])
    >>> model.cluster_centers_.round(3)
    array([[1.]])
    """

    mu: Sequence[float] = (1, 0.5, 0.2, 0.1, 0.01)
    step: float = 1.8
    merge_every: int = 1
    merge_quantile: float = 0.1

    def __post_init__(self) -> None:
        given = tuple(self.mu) if np.iterable(self.mu) and not isinstance(self.mu, str) else (self.mu,)
        stages = tuple(_number("mu", mu) for mu in given)
        step, quantile = _number("step", self.step), _number("merge_quantile", self.merge_quantile)
        if not stages:
            raise InputError("mu must have at least one value.")
        for name, value in [*(("mu", mu) for mu in stages), ("step", step)]:
            if not 0 < value < math.inf:
                raise InputError(f"{name} must be positive and finite, not {value!r}.")
        if isinstance(self.merge_every, bool) or not isinstance(self.merge_every, Integral):
            raise TypeError(f"merge_every must be a whole number, not {self.merge_every!r}.")
        if self.merge_every < 1:
            raise InputError(f"merge_every must be at least 1, not {self.merge_every!r}.")
        if not 0 <= quantile <= 1:
            raise InputError(f"merge_quantile must be from 0 to 1, not {quantile!r}.")
        # NumPy's numbers cannot be saved as JSON, and a float32 would make every step one too.
        plain = {"mu": stages, "step": step, "merge_every": int(self.merge_every), "merge_quantile": quantile}
        for name, setting in plain.items():
            object.__setattr__(self, name, setting)


def _number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} takes numbers, not {value!r}.")
    return float(value)


class PaperMethod(Solver):
    def takes(self, problem: Formulation, options: Options) -> bool:
        return options.solver == "paper" or isinstance(options.solver, PaperSolver)

    def check(self, problem: Formulation, options: Options) -> None:
        paper = option("solver", "paper")
        if problem.extras:
            raise InputError(f"{paper} cannot go with {problem.extras[0]}.", parameter="solver")
        if problem.seeks_natural_k:
            raise InputError(
                f"{paper} needs {option('n_clusters')} or {option('penalty')}.", parameter="n_clusters"
            )

    def settings(self, options: Options) -> PaperSolver:
        return options.solver if isinstance(options.solver, PaperSolver) else PaperSolver()

    def n_starting(self, problem: Formulation, options: Options) -> int:
        if (given := super().n_starting(problem, options)) is not None:
            return given
        if problem.most_new is not None:
            return problem.most_new
        return _FIRST_K - problem.n_fixed if problem.n_fixed < _FIRST_K else _FIRST_K

    def solve(self, task: Task) -> Passes[list[State]]:
        announce("Running the paper's solver")
        options, rough = task.options, task.rough
        limits = _TOL if options.tol is None else options.tol, options.max_iter or _MAX_ITER, options.deadline
        runs = [_PaperRun(self.settings(options), own, task.totals.weight, *limits) for own in task.problems]

        def begin() -> list[State]:
            return [
                run.start(
                    rough, self.n_starting(run.problem, options), task.seed(n), None if n else options.init
                )
                for n in range(options.n_init)
                for run in runs
            ]

        states = yield from task.run(runs * options.n_init, begin, rough if rough.complete else None)
        return [state.final(on_rows=not rough.complete) for state in task.best(states, penalized)]


@dataclass(frozen=True, eq=False)
class _PaperRun:
    """One start of the paper's method.

    Its memory has the `level`, which is the place of the current μ in the settings, and the `deadline`, which
    is the iteration at which that stage must end.
    """

    settings: PaperSolver
    problem: Formulation
    total_weight: float
    tol: float
    max_iter: int
    deadline: Deadline

    def start(self, sample: Sample, k: int, seed: int, init: Floats | None = None) -> State:
        """Begin at `init`, or else at k random data points."""
        if init is None:
            clocks = np.random.default_rng(seed).exponential(size=len(sample)) / sample.weights
            init = sample.points[np.argsort(clocks, kind="stable")[:k]]
        return self._at_level(State("step", np.concatenate([self.problem.fixed.places, init])), 0)

    def step(self, state: State) -> Passes[State]:
        problem, settings, level = self.problem, self.settings, int(state.memory["level"])
        mu, statistics = settings.mu[level] * problem.metric.unit, state.statistics
        if state.stage == "begin" or statistics is None:
            [statistics] = yield [Measure(problem.assignment(state.centers), mu)]
        steps = statistics.gradient * (-settings.step * mu / self.total_weight)
        if problem.n_fixed:
            steps[: problem.n_fixed] = 0
        centers = problem.metric.move(state.centers, steps)
        [statistics] = yield [Measure(problem.assignment(centers), mu)]
        state = self._without_empty(state.but(stage="step", centers=centers, statistics=statistics))
        merges = 0
        if problem.penalty is not None and state.n_iter % settings.merge_every == 0:
            state, merges = yield from _merge_pairs(
                problem, state, settings.merge_quantile, mu, self.deadline
            )
        state = state.iterated(settings.mu[level], envelope=state.known.envelope, merges=merges)
        if self.deadline.has_passed:
            return self._without_empty(state).but(stop_reason="time_limit")
        converged = self._stationary(state)
        if not converged and state.n_iter < int(state.memory["deadline"]):
            return state
        last = level + 1 == len(settings.mu)
        if not last and state.n_iter < self.max_iter:
            return self._at_level(state, level + 1)
        # A merge can empty a third cluster, and no step is left to delete it.
        return self._without_empty(state).but(stop_reason="converged" if converged and last else "max_iter")

    def _without_empty(self, state: State) -> State:
        """Delete the new centres that serve nobody."""
        statistics = state.known
        if np.count_nonzero(statistics.weights) == len(state.centers):
            return state
        kept = statistics.weights > 0
        kept[: self.problem.n_fixed] = True
        kept[0] |= not kept.any()
        return state.but(centers=state.centers[kept], statistics=statistics.only(kept))

    def _stationary(self, state: State) -> bool:
        """The paper's stop rule: ‖∇‖ ≤ tol·(‖x‖ + 1)."""
        metric, new = self.problem.metric, slice(self.problem.n_fixed, None)
        x = state.centers[new] if metric.is_spherical else metric.embed(state.centers[new])
        return _length(state.known.gradient[new]) <= self.tol * (_length(x) + 1)

    def _at_level(self, state: State, level: int) -> State:
        """Begin a stage, which may use the iterations left divided by the stages left."""
        share = max((self.max_iter - state.n_iter) // (len(self.settings.mu) - level), 1)
        return state.but(stage="begin").remembering(
            level=np.array(level), deadline=np.array(state.n_iter + share)
        )


def _length(vectors: Floats) -> float:
    flat = vectors.ravel()
    return math.sqrt(flat.dot(flat))


def _merge_pairs(
    problem: Formulation, state: State, quantile: float, mu: float, deadline: Deadline
) -> Passes[tuple[State, int]]:
    """Merge the closest pair that does not raise f + λk, again and again. Gives the number of merges too."""
    limit, count = None, 0
    while len(state.centers) - problem.n_fixed > 1 and not deadline.has_passed:
        embedded = problem.metric.embed(state.centers)
        pairs, gaps = _gaps(problem, embedded)
        if limit is None:
            limit = _quantile(gaps, quantile)
        [near] = (gaps <= limit).nonzero()
        pairs = pairs.take(near, 0)
        members = np.concatenate([state.known.members[pairs], state.known.weights[pairs]], axis=1)
        if not len(pairs) or _none_can_pass(problem, state, embedded, members):
            break
        state = yield from _priced(problem, state, pairs, members, deadline)
        [passing] = (state.memory["margins"] <= 0).nonzero()
        if not len(passing):
            break
        closest = passing[gaps[near[passing]].argmin()]
        (first, second), centers = pairs[closest], state.centers.copy()
        centers[first] = state.memory["medians"][closest]
        centers = np.delete(centers, second, axis=0)
        [statistics] = yield [Measure(problem.assignment(centers), mu)]
        state, count = state.but(centers=centers, statistics=statistics), count + 1
    return state, count


@cache
def _pairs(first: int, k: int) -> Indices:
    return np.column_stack(np.triu_indices(k - first, 1)) + first


def _gaps(problem: Formulation, embedded: Floats) -> tuple[Indices, Floats]:
    """Every pair of new centres, and their Euclidean distance; on the sphere, half their angle."""
    pairs = _pairs(problem.n_fixed, len(embedded))
    ends = embedded.take(pairs.T, 0)
    gaps = np.sqrt(_squared_lengths(ends[0] - ends[1]))
    if problem.metric.is_spherical:
        gaps = np.arctan2(gaps, np.sqrt(_squared_lengths(ends[0] + ends[1])))
    return pairs, gaps


def _squared_lengths(rows: Floats) -> Floats:
    lengths: Floats = np.vecdot(rows, rows)
    return lengths


def _quantile(values: Floats, share: float) -> float:
    """Interpolated linearly. NumPy's own takes longer than a whole iteration on small data."""
    place = share * (len(values) - 1)
    around = np.sort(values)[int(place) : int(place) + 2].tolist()
    return float(around[0] + (around[-1] - around[0]) * (place % 1))


def _none_can_pass(problem: Formulation, state: State, embedded: Floats, members: Floats) -> bool:
    """Whether the last pricing still rules out every merge.

    A pair with the same points has the same median. And if no centre has moved more than δ, no point's
    distance has changed by more than ‖F°‖δ, with or without the merge.
    """
    memory, metric = state.memory, problem.metric
    then = memory.get("priced_at")
    if then is None or len(then) != len(embedded) or members.tobytes() != memory["members"].tobytes():
        return False
    # An arc is at most π/2 times its chord.
    slope = math.sqrt(metric.stiffness) * (math.pi / 2 if metric.is_spherical else 1)
    drift = slope * math.sqrt(max(_squared_lengths(embedded - then).tolist()))
    return bool(min(memory["margins"].tolist()) > 2 * state.known.total_weight * drift)


def _priced(
    problem: Formulation, state: State, pairs: Indices, members: Floats, deadline: Deadline
) -> Passes[State]:
    """Remember each pair's median, and by how much merging into it would raise f + λk."""
    metric, statistics, assignment = problem.metric, state.known, problem.assignment(state.centers)
    # A pair whose clusters have the same points as at the last pricing has the same median.
    last = state.memory["members"].tolist() if "members" in state.memory else []
    known = {tuple(key): place for place, key in enumerate(last)}
    places = np.array([known.get(tuple(key), -1) for key in members.tolist()])
    medians, fresh = np.empty((len(pairs), state.centers.shape[1])), places < 0
    if not fresh.all():
        medians[~fresh] = state.memory["medians"][places[~fresh]]
    if fresh.any():
        groups = pairs[fresh]
        weights, (a, b) = statistics.weights[groups], groups.T
        total, span = weights.sum(axis=1), assignment.embedded_centers[b] - assignment.embedded_centers[a]
        total[total == 0] = 1  # Earlier merges of this step may have emptied both clusters.
        starts = metric.move(state.centers[a], span * (weights[:, 1] / total)[:, None])
        spread = np.linalg.norm(span, axis=1) * np.sqrt(metric.stiffness) * weights.min(axis=1)
        radii = (statistics.costs[groups].sum(axis=1) + spread) / total
        medians[fresh] = yield from find_medians(assignment, groups, starts, radii, _MEDIAN_TOL, deadline)
    changes = [
        Change(tuple(pair), center[None]) for pair, center in zip(pairs.tolist(), medians, strict=True)
    ]
    [prices] = yield [PriceChanges(assignment, changes)]
    return state.remembering(
        members=members,
        medians=medians,
        margins=prices - problem.penalty,
        priced_at=assignment.embedded_centers,
    )
