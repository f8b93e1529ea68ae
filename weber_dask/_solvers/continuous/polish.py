"""The default solver's local work, on a sample or on all the points alike.

It has three stages, and goes back to the first whenever a later one gains:

- descend: L-BFGS on the envelope, each centre scaled by its curvature. One pass for each iteration.
- settle: hold the clusters still and move each centre to its exact median. It gets past the kinks that
  stall a descent, but takes many passes, so it is for data in memory or a very small `tol`.
- revise: delete, merge or open centres, as the sample proposes. One pass prices many such changes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats, Indices
from ..._blocks import Passes
from ..._deadline import Deadline
from ..._kernels import traversal
from ..._kernels.groups import sort_by_label
from ..._kernels.quasi_newton import LENGTH, LOW_SLOPE, Minimizer
from ..._model.formulation import Formulation
from ..._summaries.assignment import Assignment
from ..._summaries.statistics import Change, Measure, PriceChanges, Probe
from ..sampling.sample import Sample, SearchSample, centers_of, search_sample
from ..sampling.seeding import seed_centers
from ..solver import State, penalized

MAX_ITER = 1000

# The distance within which a kink is smoothed, as a share of its cluster's mean distance.
_REACH = 1e-3
_SHORTEST_STEP = 1e-3
_SURE_SHARE = 0.02  # A next step that promises only this share of `tol` is not worth a pass to check.
# Once a step gains less than this share of the objective, the stage that settles centres is quicker.
_HANDOVER = 1e-6
_ONLY = np.zeros(1, dtype=np.int64)  # The objective is the minimizer's only function.

# The exact median starts with this reach, and divides it by the second number until it is small enough.
_FIRST_REACH, _SHRINK = 0.03, 20.0

# A change goes to all the data if the sample says that it misses by less than this share of the
# penalty. That is several times the sampling error.
_SAMPLING_MARGIN = 0.1
_NEIGHBORS = 4

_Proposal = tuple[tuple[int, ...], Floats]
"""Which of the new centres to close, and the embedded ones to open."""


@dataclass(frozen=True)
class Polish:
    problem: Formulation
    sample: Sample
    """It suggests the smoothing μ, new places for empty centres, and changes."""
    seed: int
    deadline: Deadline
    tol: float
    max_iter: int = MAX_ITER
    settling: bool = False
    """Whether the stage "settle" follows a descent."""
    opening: bool = False
    """Whether the stage "revise" may open centres."""
    may_skip: bool = False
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
            searched = search_sample(problem, self.sample, self.deadline)
            added = seed_centers(searched, rng, wanted, start=embedded)[len(embedded) :]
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
            if self.may_skip and -minimizer.scalars[0, LOW_SLOPE] <= self.tol * before.objective:
                return self._iterated(self._after("descend", state))
        centers = problem.metric.move(state.centers, steps)
        [statistics] = yield [Measure(problem.assignment(centers), memory["mus"])]
        trial = state.but(centers=centers, statistics=statistics)
        # Except under ℓ2 the envelope jumps where a point changes its centre, so the objective is the judge.
        steps = self._advance(minimizer, trial)
        if statistics.objective < before.objective:
            state = trial
        tries = memory.get("tries", np.array(0)) + 1
        # So many steps for so few centres mean that they are creeping along a kink.
        is_stalled = self.settling and tries > 8 + 2 * (len(centers) - problem.n_fixed)
        if is_stalled or self._has_converged(minimizer, before.objective, state.known.objective):
            state = self._after("descend", state)
        state = state.remembering(
            scalars=minimizer.scalars, vectors=minimizer.vectors, steps=steps, tries=tries
        )
        return self._iterated((yield from self._without_empties(state)))

    def _has_converged(self, minimizer: Minimizer, before: float, after: float) -> bool:
        """Whether the last step gained too little, and the next one promises no more."""
        length, slope = minimizer.scalars[0, [LENGTH, LOW_SLOPE]]
        gain, promise = before - after, -0.5 * length * slope
        negligible = before * (max(self.tol, _HANDOVER) if self.settling else self.tol)
        is_sure = gain > 0 and promise <= _SURE_SHARE * negligible
        return bool(max(gain, promise) <= negligible or is_sure or length < _SHORTEST_STEP)

    def _advance(self, minimizer: Minimizer, state: State) -> Floats:
        """Tell the minimizer the sums at the state's centres, and give its next steps."""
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
        medians = yield from find_medians(
            assignment, groups, state.centers[new], before.radii[new], self.tol, self.deadline
        )
        # An optimum often lies on a data point, which smoothing only comes near.
        nearest, _ = metric.assign(metric.embed(medians), metric.embed(self.sample.points))
        points, no_mus = self.sample.points[nearest], np.zeros(len(medians))
        at_medians, at_points = yield [Probe(assignment, groups, own, no_mus) for own in (medians, points)]
        medians = np.where((at_points.costs <= at_medians.costs * (1 + 1e-13))[:, None], points, medians)
        settled = yield from self.measured(state, np.concatenate([problem.fixed.places, medians]))
        if not settled.known.objective <= before.objective:
            return self._iterated(self._after("settle", state))
        small = before.objective - settled.known.objective <= self.tol * before.objective
        if small or np.array_equal(before.members, settled.known.members):
            settled = self._after("settle", settled)
        return self._iterated(settled)

    def _revise(self, state: State) -> Passes[State]:
        problem = self.problem
        rng = np.random.default_rng((self.seed, state.n_iter))
        searched = search_sample(problem, self.sample, self.deadline)
        changes = _propose_changes(problem, self.sample, searched, state.centers, self.opening, rng)
        changes, promised = yield from _paying_changes(problem, self.sample, state, changes)
        if changes:
            before = penalized(problem, state)
            changed = yield from self.measured(state, _apply(state.centers, changes))
            # Changes that were priced apart can still get in each other's way. The best alone cannot.
            if len(changes) > 1 and before - penalized(problem, changed) < 0.9 * promised:
                changed = yield from self.measured(state, _apply(state.centers, changes[:1]))
            if penalized(problem, changed) < before:
                return self._iterated(changed)
        return self._iterated(state.but(stop_reason="converged"))

    def _after(self, stage: str, state: State) -> State:
        if stage == "descend" and self.settling:
            return state.but(stage="settle")
        if self.problem.penalty is not None:
            return state.but(stage="revise")
        return state.but(stop_reason="converged")

    def _iterated(self, state: State) -> State:
        return state.iterated(float(state.memory["mus"].mean()))


def find_medians(
    assignment: Assignment,
    groups: Indices,
    centers: Floats,
    radii: Floats,
    tol: float,
    deadline: Deadline | None = None,
) -> Passes[Floats]:
    """Minimise the cost of serving each row of `groups` from one centre, to a relative `tol`.

    Each problem is convex. L-BFGS minimises its envelope from `centers`, at mean distances `radii`.
    At a stationary point the cost exceeds the least by at most the slack Σ w(ρ − ⟨v, z⟩), by duality, so
    μ shrinks until the slack is small enough, or the `deadline` passes.
    """
    metric, tol = assignment.metric, max(tol, 1e-13)
    centers, best, least = centers.copy(), centers.copy(), np.full(len(centers), np.inf)
    d, slope = assignment.embedded_centers.shape[1], np.sqrt(metric.stiffness)
    # A lopsided ball has directions in which the slope is only this share of the greatest.
    gentlest = 1 / metric.estimated_asymmetry
    most_tries = (30 + 8 * d) * (1 - np.log10(gentlest))
    mus, steps = _FIRST_REACH * radii / (gentlest * metric.stiffness), np.zeros((len(centers), d))
    minimizer, tries = Minimizer.of(len(centers), d), np.zeros(len(centers), dtype=int)
    live = np.flatnonzero(radii > 0)
    while len(live) and not (deadline and deadline.has_passed):
        trials = metric.move(centers[live], steps[live])
        [statistics] = yield [Probe(assignment, groups[live], trials, mus[live])]
        sums = statistics.table[:-1, traversal.WEIGHT : traversal.MEMBERS]
        weights, costs, slacks, smoothings, curvatures = sums.T
        better = costs < least[live]
        best[live[better]], least[live[better]] = trials[better], costs[better]
        # The curvature assumes no kinks, so a first step is also kept within reach of the previous μ.
        gradient_norms = np.sqrt(np.square(statistics.gradient).sum(axis=1))
        strides = 1 / (np.maximum(curvatures, gradient_norms / (_SHRINK * slope * mus[live])) + 1e-300)
        diagonals = np.repeat(strides, d).reshape(-1, d)
        accepted, steps[live] = minimizer.advance(
            live, costs - slacks - smoothings, statistics.gradient, diagonals, searching=True
        )
        centers[live[accepted]] = trials[accepted]
        tries[live] += 1
        # The gradient times the mean distance estimates what is left to gain at this μ.
        allowed = np.maximum(0.3 * slacks, 0.03 * np.sqrt(tol) * costs)
        flat = gradient_norms * costs <= gentlest * slope * weights * allowed
        solved = (accepted & flat) | (tries[live] > most_tries) | ~steps[live].any(axis=1)
        if solved.any():  # These go on with a smaller μ, unless theirs is small enough.
            is_fine = (slacks <= tol * costs) | (mus[live] * metric.stiffness < 0.1 * tol * radii[live])
            again = live[solved]
            mus[again] /= _SHRINK
            steps[again], tries[again] = 0.0, 0
            minimizer.restart(again)
            live = live[~(solved & is_fine)]
    return best


def _propose_changes(
    problem: Formulation,
    sample: Sample,
    searched: SearchSample,
    centers: Floats,
    opening: bool,
    rng: np.random.Generator,
) -> list[Change]:
    """Changes that may pay, judging by the sample. `searched` is the sample in its embedded form."""
    embedded = problem.metric.embed(centers[problem.n_fixed :])
    found: list[_Proposal] = []
    order, bounds = sort_by_label(searched.served(embedded)[0], len(embedded))
    clusters = np.split(order, bounds[1:-1])
    if len(embedded) > problem.fewest_new:
        found += [((label,), embedded[:0]) for label in range(len(embedded))]
        found += _propose_merges(searched, embedded, clusters, rng)
    if opening and (problem.most_new is None or len(embedded) < problem.most_new):
        found += _propose_splits(searched, embedded, clusters, rng)
    if not found:
        return []
    inserted = centers_of(problem, sample, np.concatenate([new for _, new in found]))
    parts = np.split(inserted, np.cumsum([len(new) for _, new in found])[:-1])
    return [
        Change(tuple(problem.n_fixed + label for label in removed), part)
        for (removed, _), part in zip(found, parts, strict=True)
    ]


def _propose_merges(
    searched: SearchSample, embedded: Floats, clusters: list[Indices], rng: np.random.Generator
) -> Iterator[_Proposal]:
    pairs = {
        (min(label, other), max(label, other))
        for label, center in enumerate(embedded)
        for other in _closest(searched, embedded, center, 3).tolist()
        if other != label
    }
    for a, b in sorted(pairs):
        both = searched.take(np.concatenate([clusters[a], clusters[b]]))
        heavier = max(a, b, key=lambda label: searched.weights[clusters[label]].sum())
        yield (a, b), both.improved(embedded[heavier : heavier + 1], rng)[0]


def _propose_splits(
    searched: SearchSample, embedded: Floats, clusters: list[Indices], rng: np.random.Generator
) -> Iterator[_Proposal]:
    """For each cluster, two centres in place of its one. With no new centre yet, a first one."""
    for label, rows in enumerate(clusters):
        own, center = searched.take(rows), embedded[label : label + 1]
        start = seed_centers(own, rng, len(center) + 1, start=center)
        if len(start) > len(center):
            yield (label,) * len(center), own.improved(start, rng)[0]


def _closest(searched: SearchSample, places: Floats, center: Floats, count: int) -> Indices:
    return np.argsort(searched.metric.assign(places, center[None])[1], kind="stable")[:count]


def _paying_changes(
    problem: Formulation, sample: Sample, state: State, changes: list[Change]
) -> Passes[tuple[list[Change], float]]:
    """The changes that pay and are far apart, the best first, and what they promise to save together."""
    assignment = problem.assignment(state.centers)
    penalty = problem.penalty or 0.0
    objective = state.known.objective
    charges = penalty * np.array([change.growth for change in changes])
    if changes and not sample.complete:
        [prices] = sample.reduce([PriceChanges(assignment, changes)])
        likely = np.flatnonzero(prices + charges < _SAMPLING_MARGIN * penalty)
        changes, charges = [changes[place] for place in likely], charges[likely]
    if not changes:
        return [], 0.0
    [prices] = yield [PriceChanges(assignment, changes)]
    savings = -(prices + charges)
    paying = [place for place in np.argsort(-savings, kind="stable") if savings[place] > 1e-12 * objective]
    chosen = [paying[place] for place in _independent(problem, state.centers, [changes[p] for p in paying])]
    return [changes[place] for place in chosen], float(savings[chosen].sum())


def _independent(problem: Formulation, centers: Floats, changes: list[Change]) -> list[int]:
    """Take changes in order, but none that closes a centre on which another relies, or breaks a cap."""
    metric, taken, k = problem.metric, [], len(centers) - problem.n_fixed
    embedded, closed, relied_on = metric.embed(centers), set[int](), set[int]()
    fewest, most = problem.fewest_new, problem.most_new or np.inf
    for place, change in enumerate(changes):
        places = np.concatenate([embedded[list(change.removed)], metric.embed(change.inserted)])
        nearest = np.argsort(metric.assign(embedded, places)[1], kind="stable")
        near = {*nearest[: len(change.removed) + _NEIGHBORS].tolist(), *change.removed}
        is_allowed = not change.growth or fewest <= k + change.growth <= most
        if is_allowed and closed.isdisjoint(near) and relied_on.isdisjoint(change.removed):
            taken.append(place)
            k += change.growth
            closed.update(change.removed)
            relied_on.update(near)
    return taken


def _apply(centers: Floats, changes: Sequence[Change]) -> Floats:
    removed = [label for change in changes for label in change.removed]
    return np.concatenate([np.delete(centers, removed, axis=0), *(change.inserted for change in changes)])
