"""A fit from end to end: survey the points, draw a sample, run the starts, and keep the best for each k."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from .._arrays import Floats
from .._blocks import Data
from .._engine.points import Points
from .._metrics.names import resolve_metric
from .._progress import announce
from .._solvers.choose_k.criterion import CRITERION
from .._solvers.local_search.ladder import first_states, ladder, seed_of
from .._solvers.local_search.start import DefaultSolver
from .._solvers.loop import run
from .._solvers.outcome import Outcome
from .._solvers.paper import steps as paper
from .._solvers.problem import Problem
from .._solvers.sampling.importance import first_draw, rough_sample, sensitive_sample
from .._solvers.sampling.sample import Sample
from .._solvers.state import State, unrolled
from .._summaries.draws import Drawn
from .._summaries.statistics import Measure
from .._summaries.survey import MeasureChecksums, MeasureMoments, MeasureTotals, Totals
from .checkpoints import Checkpoint
from .settings import Settings, checked_seed

_DONE = "done"


@dataclass(frozen=True)
class _Survey:
    totals: Totals
    drawn: Drawn
    scale: Floats | None


def solve(points: Points, series: Sequence[Settings], random_state: Any, location: Any) -> list[Outcome]:
    """An outcome for each of the settings, which differ in a rising `n_clusters` alone."""
    largest, n_passes = series[-1], points.n_passes
    seed, given = checked_seed(random_state)
    fingerprint = {}
    if location is not None:
        ks = [settings.n_clusters or "auto" for settings in series]
        fingerprint = largest.fingerprint() | {"n_clusters": ks if len(ks) > 1 else ks[0]}
    checkpoint = Checkpoint(location, fingerprint, seed, seed_is_given=given)
    survey = _survey(points, largest, checkpoint)
    metric = resolve_metric(largest.metric, points.n_columns, survey.scale)
    problems = [settings.problem(metric) for settings in series]
    if not checkpoint.states or checkpoint.states[0].stage != _DONE:
        try:
            checkpoint.note(_answers(points, series, problems, survey, checkpoint))
        except BaseException:
            with contextlib.suppress(OSError):  # The first error says more than a second would.
                checkpoint.save()
            raise
        checkpoint.save()
    criterion = CRITERION if largest.penalty is None else "objective + penalty × k"
    return [
        Outcome(
            centers=state.centers,
            objective=state.known.objective,
            penalized_objective=problem.value(state),
            counts=state.known.counts,
            weights=state.known.weights,
            costs=state.known.costs,
            n_fixed=problem.n_fixed,
            n_points=survey.totals.n_points,
            n_skipped=survey.totals.n_skipped,
            total_weight=survey.totals.weight,
            scale=survey.scale,
            n_passes=points.n_passes - n_passes,
            n_iter=state.n_iter,
            stop_reason=str(state.stop_reason),
            history=unrolled(state.history),
            criterion=criterion if largest.n_clusters is None else None,
            seed=checkpoint.seed,
        )
        for problem, state in zip(problems, checkpoint.states, strict=True)
    ]


def _survey(points: Points, settings: Settings, checkpoint: Checkpoint) -> _Survey:
    """The first pass. It also finds any bad value, before time is spent."""
    announce("Reading the points")
    n_new = settings.n_starting
    _require_rows(points.n_rows, settings)
    k = None if n_new is None else n_new + len(settings.fixed_centers)
    asked: dict[str, Any] = {
        "totals": MeasureTotals(resolve_metric(settings.metric, points.n_columns)),
        "drawn": first_draw(k, points.n_rows, points.n_columns, seed_of(checkpoint.seed, 0)),
    }
    if settings.standardize:
        asked["moments"] = MeasureMoments()
    if checkpoint.is_kept:
        asked["checksums"] = MeasureChecksums()
    answers = dict(zip(asked, points.reduce(list(asked.values())), strict=True))
    totals = answers["totals"]
    if not totals.n_points:
        raise ValueError(f"There are no rows to use: all {totals.n_skipped:,} lack a coordinate or a weight.")
    if not totals.weight > 0:
        raise ValueError("All the weights are zero. At least one must be positive.")
    _require_rows(totals.n_points, settings)
    if checkpoint.is_kept:
        shape = {"the number of rows": points.n_rows, "the number of columns": points.n_columns}
        names = "the checksum of the coordinates", "the checksum of the weights"
        checkpoint.bind(
            shape | {name: f"{c:016x}" for name, c in zip(names, answers["checksums"], strict=True)}
        )
    return _Survey(totals, answers["drawn"], answers["moments"].scale if settings.standardize else None)


def _require_rows(n_rows: int, settings: Settings) -> None:
    if settings.n_clusters is not None and n_rows < (
        n_new := settings.n_clusters - len(settings.fixed_centers)
    ):
        raise ValueError(
            f"There are fewer rows (n_samples={n_rows}) than the {n_new} centres that "
            f"n_clusters={settings.n_clusters} asks to place."
        )


def _answers(
    points: Points,
    series: Sequence[Settings],
    problems: list[Problem],
    survey: _Survey,
    checkpoint: Checkpoint,
) -> list[State]:
    """The best state for each problem, with sums over the rows themselves."""
    # Where the fixed centres are all that is allowed, there is nothing to solve.
    given = [State(_DONE, p.fixed, stop_reason="converged") for p in problems if 0 in (p.n_new, p.most_new)]
    states: list[State] = []
    on_points = False
    if len(given) < len(problems):
        sample = rough_sample(survey.drawn)
        method = _by_default if series[0].solver is None else _by_paper
        states, on_points = method(
            points, series[len(given) :], problems[len(given) :], sample, survey, checkpoint
        )
    states = [state.but(centers=_canonical(problems[0], state.centers)) for state in given + states]
    if given or not on_points:
        answers = points.reduce([Measure(problems[0].assignment(state.centers)) for state in states])
        states = [state.but(statistics=statistics) for state, statistics in zip(states, answers, strict=True)]
    for place, state in enumerate(states):
        # More centres never cost more, even if the solver could find no use for them.
        if place and state.known.objective > states[place - 1].known.objective:
            state = states[place - 1]
        states[place] = (state if state.n_iter else state.iterated(0.0)).but(stage=_DONE, memory={})
    return states


def _canonical(problem: Problem, centers: Floats) -> Floats:
    return problem.metric.canonical(centers) + 0.0  # Adding zero turns −0 into 0.


def _best(problems: Sequence[Problem], states: Sequence[State]) -> list[State]:
    """For each problem, the best of its starts. `states` has every problem's first start, then the second."""
    return [min(states[place :: len(problems)], key=problem.value) for place, problem in enumerate(problems)]


def _by_default(
    points: Points,
    series: Sequence[Settings],
    problems: list[Problem],
    rough: Sample,
    survey: _Survey,
    checkpoint: Checkpoint,
) -> tuple[list[State], bool]:
    settings, metric = series[-1], problems[-1].metric.rounded()
    problems = [replace(problem, metric=metric) for problem in problems]
    sample = sensitive_sample(
        problems[-1], points, survey.totals.n_points, rough, seed_of(checkpoint.seed, 0)
    )
    data: Data = sample if sample.complete else points
    options = settings.effort, settings.tol, settings.max_iter
    starts = [
        [
            DefaultSolver(
                p, sample, seed_of(checkpoint.seed, start), *options, None if start else settings.init
            )
            for p in problems
        ]
        for start in range(settings.n_init)
    ]
    solvers = [solver for start in starts for solver in start]
    states = checkpoint.states
    if not states:
        states = (
            first_states(solvers) if len(problems) == 1 else [s for start in starts for s in ladder(start)]
        )
    best = _best(problems, run(data, solvers, states, checkpoint.note))
    for place in range(1, len(best)):
        if best[place].known.objective > best[place - 1].known.objective:
            [best[place]] = run(data, [solvers[place]], [solvers[place].grown(best[place - 1])])
    return best, data is points


def _by_paper(
    points: Points,
    series: Sequence[Settings],
    problems: list[Problem],
    rough: Sample,
    survey: _Survey,
    checkpoint: Checkpoint,
) -> tuple[list[State], bool]:
    announce("Running the paper's solver")
    settings, data = series[-1], rough if rough.complete else points
    assert settings.solver is not None
    limits = paper.TOL if settings.tol is None else settings.tol, settings.max_iter or paper.MAX_ITER
    solvers = [
        paper.PaperRun(settings.solver, problem, survey.totals.weight, *limits) for problem in problems
    ]
    states = checkpoint.states or [
        solver.start(rough, own.n_starting or 0, seed_of(checkpoint.seed, start), None if start else own.init)
        for start in range(settings.n_init)
        for solver, own in zip(solvers, series, strict=True)
    ]
    return _best(problems, run(data, solvers * settings.n_init, states, checkpoint.note)), data is points
