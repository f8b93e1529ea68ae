"""Deletions, merges and openings. The sample proposes them, and one pass prices many."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..._arrays import Floats, Indices
from ..._blocks import Passes
from ..._model.formulation import Formulation
from ..._summaries.groups import Change, PriceChanges, sort_by_label
from ..sampling.sample import Sample
from ..sampling.search_sample import SearchSample, centers_of
from ..sampling.seeding import seeded
from ..state import State

# A change goes to all the data if the sample says that it misses by less than this share of the
# penalty. That is several times the sampling error.
_DOUBT = 0.1
_NEIGHBORS = 4


def revised(
    problem: Formulation, sample: Sample, state: State, changes: list[Change]
) -> Passes[tuple[Floats | None, Floats | None, float]]:
    """The centres after the changes that pay and are far apart, or None if no change pays.

    If there are several, it also gives the centres after the best alone. Last comes the saving promised.
    """
    assignment, penalty, objective = (
        problem.assignment(state.centers),
        problem.penalty or 0.0,
        state.known.objective,
    )
    charges = penalty * np.array([change.growth for change in changes])
    if changes and not sample.complete:
        [prices] = sample.reduce([PriceChanges(assignment, changes)])
        likely = np.flatnonzero(prices + charges < _DOUBT * penalty)
        changes, charges = [changes[place] for place in likely], charges[likely]
    if not changes:
        return None, None, 0.0
    [prices] = yield [PriceChanges(assignment, changes)]
    savings = -(prices + charges)
    paying = [place for place in np.argsort(-savings, kind="stable") if savings[place] > 1e-12 * objective]
    chosen = [paying[place] for place in _apart(problem, state.centers, [changes[p] for p in paying])]
    if not chosen:
        return None, None, 0.0
    alone = applied(state.centers, [changes[chosen[0]]]) if len(chosen) > 1 else None
    return applied(state.centers, [changes[place] for place in chosen]), alone, float(savings[chosen].sum())


def applied(centers: Floats, changes: Sequence[Change]) -> Floats:
    removed = [label for change in changes for label in change.removed]
    return np.concatenate([np.delete(centers, removed, axis=0), *(change.inserted for change in changes)])


def proposals(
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
    if problem.penalty is not None:
        order, bounds = sort_by_label(searched.served(embedded)[0], len(embedded))
        clusters = np.split(order, bounds[1:-1])
        if len(embedded) > problem.fewest_new:
            found += [((label,), embedded[:0]) for label in range(len(embedded))]
            found += _merges(searched, embedded, clusters, rng)
        if opening and (problem.most_new is None or len(embedded) < problem.most_new):
            found += _openings(searched, embedded, clusters, rng)
    if not found:
        return []
    inserted = centers_of(problem, sample, np.concatenate([new for _, new in found]))
    parts = np.split(inserted, np.cumsum([len(new) for _, new in found])[:-1])
    return [
        Change(tuple(problem.n_fixed + label for label in removed), part)
        for (removed, _), part in zip(found, parts, strict=True)
    ]


_Proposal = tuple[tuple[int, ...], Floats]


def _closest(searched: SearchSample, places: Floats, center: Floats, count: int) -> Indices:
    return np.argsort(searched.metric.assign(places, center[None])[1], kind="stable")[:count]


def _merges(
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


def _openings(
    searched: SearchSample, embedded: Floats, clusters: list[Indices], rng: np.random.Generator
) -> Iterator[_Proposal]:
    """For each cluster, two centres in place of its one."""
    for label, rows in enumerate(clusters):
        own, center = searched.take(rows), embedded[label : label + 1]
        start = seeded(own, rng, len(center) + 1, start=center)
        if len(start) > len(center):
            yield (label,) * len(center), own.improved(start, rng)[0]


def _apart(problem: Formulation, centers: Floats, changes: list[Change]) -> list[int]:
    """Take changes in order, but none that closes a centre on which another relies, or breaks a cap."""
    metric, taken, k = problem.metric, [], len(centers) - problem.n_fixed
    embedded, closed, relied_on = metric.embed(centers), set[int](), set[int]()
    for place, change in enumerate(changes):
        places = np.concatenate([embedded[list(change.removed)], metric.embed(change.inserted)])
        nearest = np.argsort(metric.assign(embedded, places)[1], kind="stable")[
            : len(change.removed) + _NEIGHBORS
        ]
        near = {*nearest.tolist(), *change.removed}
        within = problem.fewest_new <= k + change.growth <= (problem.most_new or np.inf)
        if (
            (within or change.growth == 0)
            and closed.isdisjoint(near)
            and relied_on.isdisjoint(change.removed)
        ):
            taken.append(place)
            k += change.growth
            closed.update(change.removed)
            relied_on.update(near)
    return taken
