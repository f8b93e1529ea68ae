"""The paper's Algorithms 1 to 3: gradient steps on the envelope as μ falls, with deletion and merges."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np

from ..._arrays import Floats
from ..._blocks import Passes
from ..._deadline import Deadline
from ..._errors import InputError
from ..._model.formulation import Formulation
from ..._summaries.statistics import Measure
from ..sampling.sample import Sample
from ..state import State
from .merges import merged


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


@dataclass(frozen=True, eq=False)
class PaperRun:
    """One start of the paper's method. `memory["level"]` is the place of the current μ in the settings."""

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
        state, merges = (
            self._without_empty(state.but(stage="step", centers=centers, statistics=statistics)),
            0,
        )
        if problem.penalty is not None and state.n_iter % settings.merge_every == 0:
            state, merges = yield from merged(problem, state, settings.merge_quantile, mu, self.deadline)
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
