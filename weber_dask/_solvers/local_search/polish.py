"""The default solver's local work, on a sample or on all the points alike.

It has three stages, and goes back to the first whenever a later one gains:

- descend: L-BFGS on the envelope, each centre scaled by its curvature. One pass for each iteration.
- settle: hold the clusters still and move each centre to its exact median. It gets past the kinks that
  stall a descent, but takes many passes, so it is for data in memory or a very small `tol`.
- revise: delete, merge or open centres, as `revision` proposes.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats
from ..._blocks import Passes
from ..._deadline import Deadline
from ..._kernels.quasi_newton import LENGTH, LOW_SLOPE
from ..._model.formulation import Formulation
from ..._summaries.groups import Probe
from ..._summaries.statistics import Measure
from ..medians import medians
from ..minimizer import Minimizer
from ..sampling.sample import Sample
from ..sampling.search_sample import SearchSample, centers_of
from ..sampling.seeding import seeded
from ..state import State, penalized
from .revision import proposals, revised

MAX_ITER = 1000

# The distance within which a kink is smoothed, as a share of its cluster's mean distance.
_REACH = 1e-3
_SHORTEST_STEP = 1e-3
_SURE_SHARE = 0.02  # A next step that promises only this share of `tol` is not worth a pass to check.
# Once a step gains less than this share of the objective, the stage that settles centres is quicker.
_HANDOVER = 1e-6
_ONLY = np.zeros(1, dtype=np.int64)


@dataclass(frozen=True)
class Polish:
    problem: Formulation
    sample: Sample
    """It suggests the smoothing μ, new places for empty centres, and changes."""
    searched: Callable[[], SearchSample]
    """Gives `sample` in the form that the search takes. Most fits never ask."""
    tol: float
    max_iter: int
    settling: bool
    opening: bool
    seed: int
    deadline: Deadline
    trusting: bool = False
    """Whether to do without even a first step, if it promises little."""

    def step(self, state: State) -> Passes[State]:
        if state.statistics is None:
            state = yield from self.measured(state, state.centers)
        if self.deadline.has_passed:
            return state.but(stop_reason="time_limit")
        if state.stage == "revise":
            state = yield from self._revise(state)
        elif state.stage == "settle":
            state = yield from self._settle(state)
        else:
            state = yield from self._descend(state)
        if self.deadline.has_passed:
            return state.but(stop_reason="time_limit")
        if state.stop_reason is None and state.n_iter >= self.max_iter:
            return state.but(stop_reason="max_iter")
        return state

    def measured(self, state: State, *choices: Floats) -> Passes[State]:
        """Start a descent from the best of some sets of centres, none of whose new centres is then empty."""
        problem = self.problem
        asked = [Measure(problem.assignment(centers), self._mus(centers)) for centers in choices]
        answers = yield asked
        states = [
            state.but(stage="descend", centers=centers, statistics=statistics, memory={"mus": measure.mus})
            for centers, measure, statistics in zip(choices, asked, answers, strict=True)
        ]
        return (yield from self._without_empties(min(states, key=lambda state: penalized(problem, state))))

    def _mus(self, centers: Floats) -> Floats:
        [statistics] = self.sample.reduce([Measure(self.problem.assignment(centers))])
        radii = statistics.radii
        return _REACH * np.maximum(radii, 1e-6 * radii.mean() + 1e-150) / self.problem.metric.stiffness

    def _without_empties(self, state: State) -> Passes[State]:
        problem, kept = self.problem, state.known.counts > 0
        kept[: problem.n_fixed] = True
        if kept.all():
            return state
        centers = state.centers[kept]
        if problem.penalty is None or not kept.any():
            embedded = problem.metric.embed(centers[problem.n_fixed :])
            wanted = len(kept) - problem.n_fixed if problem.penalty is None else 1
            rng = np.random.default_rng((self.seed, state.n_iter))
            added = seeded(self.searched(), rng, wanted, start=embedded)[len(embedded) :]
            if len(added):
                refilled = np.concatenate([centers, centers_of(problem, self.sample, added)])
                return (yield from self.measured(state, refilled))
        # If every point is an outlier wherever the centres may go, one must remain all the same.
        kept[0] |= not kept.any()
        memory = {"mus": state.memory["mus"][kept]}
        return state.but(centers=state.centers[kept], statistics=state.known.only(kept), memory=memory)

    def _descend(self, state: State) -> Passes[State]:
        problem, memory, before = self.problem, state.memory, state.known
        if "steps" in memory:
            minimizer, steps = Minimizer(memory["scalars"].copy(), memory["vectors"].copy()), memory["steps"]
        else:
            minimizer = Minimizer.of(1, before.gradient.size)
            steps = self._advance(minimizer, state)
            # A first step gains about twice what its slope promises.
            if self.trusting and -minimizer.scalars[0, LOW_SLOPE] <= self.tol * before.objective:
                return self._iterated(self._after("descend", state))
        centers = problem.metric.move(state.centers, steps)
        [statistics] = yield [Measure(problem.assignment(centers), memory["mus"])]
        trial = state.but(centers=centers, statistics=statistics)
        # Except under ℓ2 the envelope jumps where a point changes its centre, so the objective is the judge.
        steps = self._advance(minimizer, trial)
        if statistics.objective < before.objective:
            state = trial
        length, slope = minimizer.scalars[0, [LENGTH, LOW_SLOPE]]
        gain, promise = before.objective - state.known.objective, -0.5 * length * slope
        tol = max(self.tol, _HANDOVER) if self.settling else self.tol
        tries = memory.get("tries", np.array(0)) + 1
        # So many steps for so few centres mean that they are crawling along a kink.
        crawling = self.settling and tries > 8 + 2 * (len(centers) - problem.n_fixed)
        negligible = tol * before.objective
        arrived = max(gain, promise) <= negligible or (gain > 0 and promise <= _SURE_SHARE * negligible)
        if arrived or length < _SHORTEST_STEP or crawling:
            state = self._after("descend", state)
        state = state.remembering(
            scalars=minimizer.scalars, vectors=minimizer.vectors, steps=steps, tries=tries
        )
        return self._iterated((yield from self._without_empties(state)))

    def _advance(self, minimizer: Minimizer, state: State) -> Floats:
        statistics, curvatures = state.known, state.known.curvatures
        strides = np.divide(1, curvatures, out=np.zeros(len(curvatures)), where=curvatures > 0)
        gradient = statistics.gradient.copy()
        gradient[: self.problem.n_fixed] = 0
        measured = np.array([statistics.objective]), gradient.reshape(1, -1)
        diagonal = np.repeat(strides, gradient.shape[1])[None]
        _, steps = minimizer.advance(_ONLY, *measured, diagonal, searching=False)
        return steps.reshape(gradient.shape)

    def _settle(self, state: State) -> Passes[State]:
        problem, before, metric = self.problem, state.known, self.problem.metric
        assignment, new = problem.assignment(state.centers), slice(problem.n_fixed, None)
        groups = np.arange(len(state.centers))[new, None]
        embedded = yield from medians(
            assignment, groups, state.centers[new], before.radii[new], self.tol, self.deadline
        )
        # An optimum often lies on a data point, which smoothing only comes near.
        points = self.sample.points
        points = points[metric.assign(metric.embed(embedded), metric.embed(points))[0]]
        free, on_points = yield [
            Probe(assignment, groups, at, np.zeros(len(at))) for at in (embedded, points)
        ]
        embedded = np.where((on_points.costs <= free.costs * (1 + 1e-13))[:, None], points, embedded)
        settled = yield from self.measured(state, np.concatenate([problem.fixed.places, embedded]))
        if not settled.known.objective <= before.objective:
            return self._iterated(self._after("settle", state))
        small = before.objective - settled.known.objective <= self.tol * before.objective
        if small or np.array_equal(before.members, settled.known.members):
            settled = self._after("settle", settled)
        return self._iterated(settled)

    def _revise(self, state: State) -> Passes[State]:
        problem = self.problem
        rng = np.random.default_rng((self.seed, state.n_iter))
        changes = proposals(problem, self.sample, self.searched(), state.centers, self.opening, rng)
        together, alone, promised = yield from revised(problem, self.sample, state, changes)
        if together is None:
            return self._iterated(state.but(stop_reason="converged"))
        changed = yield from self.measured(state, together)
        # Changes that were priced apart can still get in each other's way.
        if alone is not None and penalized(problem, state) - penalized(problem, changed) < 0.9 * promised:
            changed = yield from self.measured(state, alone)
        if not penalized(problem, changed) < penalized(problem, state):
            return self._iterated(state.but(stop_reason="converged"))
        return self._iterated(changed)

    def _after(self, stage: str, state: State) -> State:
        if stage == "descend" and self.settling:
            return state.but(stage="settle")
        if self.problem.penalty is not None:
            return state.but(stage="revise")
        return state.but(stop_reason="converged")

    def _iterated(self, state: State) -> State:
        return state.iterated(float(state.memory["mus"].mean()))
