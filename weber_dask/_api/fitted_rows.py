"""What the estimator knows of the rows that it was fitted on, be they all the points or one batch."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._arrays import Floats, Indices, Labels
from .._blocks import Block, Summary, complete
from .._engine.points import Points
from .._errors import InputError, option
from .._model.formulation import Formulation
from .._model.objectives import TotalCost
from .._model.score import scored
from .._model.solution import Solution
from .._output.publication import provenance_of
from .._solvers.options import Options
from .._solvers.stream import Stream
from .._summaries.assignment import Assignment
from .._summaries.service import MeasureService
from .._summaries.statistics import Measure
from .._summaries.survey import MeasureTotals
from .problem import Problem
from .search import Request

_NO_ROW = np.iinfo(np.int64).max


@dataclass(eq=False)
class Rows:
    """The results for points that were in memory. A saved result has its labels alone."""

    labels: Any = None
    distances: Floats | None = None
    k: int = 0
    weightless: Sequence[Indices] = ()
    """The rows that count in no figure."""

    @cached_property
    def exemplars(self) -> Indices | None:
        return None if self.distances is None else _nearest_rows(self.labels, self.distances, self.k)[0]

    @cached_property
    def max_distances(self) -> Floats | None:
        if self.distances is None:
            return None
        labels, greatest = self.labels.copy(), np.zeros(self.k + 1)  # The label −1 falls on the last place.
        for rows in self.weightless:
            labels[rows] = -1
        np.fmax.at(greatest, labels, self.distances)
        return greatest[:-1]


class LazyRows:
    """Each result is made on first use, because even importing `dask.array` takes a second."""

    def __init__(self, points: Points, assignment: Assignment) -> None:
        self._points, self._assignment = points.deferred(), assignment

    @cached_property
    def labels(self) -> Any:
        return self._points.map_rows(self._assignment.label, np.int32)

    @cached_property
    def distances(self) -> Any:
        return self._points.map_rows(partial(_distances, self._assignment), np.float64)

    @cached_property
    def exemplars(self) -> Indices | None:
        if self._points.shuffled:  # The number of such a row would mean nothing.
            return None
        rows: Indices = self._points.reduce([_FindExemplars(self._assignment)])[0][0]
        return rows

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("labels", "distances")}


class RecordedPoints:
    """Points that keep each row's result from the latest pass that measured some centres.

    Those are nearly always the final ones, and with many centres another pass would be much of the fit.
    """

    def __init__(self, points: Points) -> None:
        self._points = points
        self._latest: _Record | None = None

    def reduce(self, summaries: Sequence[Summary[Any]]) -> list[Any]:
        last = summaries[-1] if summaries else None
        if self._points.lazy or not self._points.scan.in_memory or not isinstance(last, Measure):
            return self._points.reduce(summaries)
        return self._points.reduce([*summaries, self._record(last.assignment)])[:-1]

    def rows(self, assignment: Assignment) -> Rows | LazyRows:
        """The results under the final assignment."""
        if self._points.lazy:
            return LazyRows(self._points, assignment)
        record = self._latest
        if record is None or not _are_alike(record.assignment, assignment):
            record = self._record(assignment)
            record.labels[:] = self._points.map_rows(record.label, np.int32)
        rows = Rows(record.labels, record.distances, len(assignment.centers), record.weightless)
        if len(assignment.flows[0]):  # A shared row has one label, but counts at several centres.
            rows.max_distances = self._points.reduce([MeasureService(assignment)])[0].max_distances
        return rows

    def _record(self, assignment: Assignment) -> "_Record":
        n, latest = self._points.n_rows, self._latest
        arrays = (np.empty(n, np.int32), np.empty(n)) if latest is None else (latest.labels, latest.distances)
        self._latest = _Record(assignment, *arrays)
        return self._latest


def _are_alike(a: Assignment, b: Assignment) -> bool:
    same_rule = a.is_nearest and b.is_nearest and a.metric is b.metric and a.max_cost == b.max_cost
    return a is b or (same_rule and np.array_equal(a.centers, b.centers))


def _distances(assignment: Assignment, block: Block) -> Floats:
    distances = assignment.assign(block)[1]
    return distances if block.skipped is None else np.where(block.skipped, np.nan, distances)


@dataclass(frozen=True, eq=False)
class _Record:
    """The summary that writes each row's result into arrays of this process."""

    assignment: Assignment
    labels: Labels
    distances: Floats
    weightless: list[Indices] = field(default_factory=list)

    def label(self, block: Block) -> Labels:
        """Give the block's labels, and write its distances."""
        self.distances[block.start : block.start + len(block.points)] = _distances(self.assignment, block)
        if block.weights is not None:
            self.weightless.append(block.start + np.flatnonzero(block.weights == 0))
        return self.assignment.label(block)

    def measure(self, block: Block) -> None:
        self.labels[block.start : block.start + len(block.points)] = self.label(block)

    def merge(self, left: None, right: None) -> None:
        return None


def _nearest_rows(labels: Labels, distances: Floats, k: int, start: int = 0) -> tuple[Indices, Floats]:
    """For each centre the first of its nearest rows, or −1 if it has none; and that row's distance."""
    least, rows = np.full(k + 1, np.inf), np.full(k + 1, _NO_ROW)  # The label −1 falls on the last place.
    np.fmin.at(least, labels, distances)
    nearest = np.flatnonzero(distances == least[labels])
    np.minimum.at(rows, labels[nearest], start + nearest)
    return np.where(rows == _NO_ROW, -1, rows)[:k], least[:k]


@dataclass(frozen=True, eq=False)
class _FindExemplars:
    assignment: Assignment

    def measure(self, block: Block) -> tuple[Indices, Floats]:
        labels, distances = self.assignment.label(block), _distances(self.assignment, block)
        return _nearest_rows(labels, distances, len(self.assignment.centers), block.start)

    def merge(self, left: tuple[Indices, Floats], right: tuple[Indices, Floats]) -> tuple[Indices, Floats]:
        return np.where(right[1] < left[1], right[0], left[0]), np.minimum(left[1], right[1])


def require_streamable(problem: Formulation, options: Options, checkpoint: Any) -> None:
    """Refuse what must hold for every row, since most rows are forgotten."""
    present = {
        option("objective", problem.objective.name): not isinstance(problem.objective, TotalCost),
        option("cover"): problem.cover is not None,
        f"{option('capacity')} or {option('min_load')}": problem.capacity is not None,
        f"a matrix or roads as the {option('metric')}": problem.metric.is_discrete,
        option("certify"): options.certify is not False,
        option("checkpoint"): checkpoint is not None,
    }
    if name := next((name for name, is_given in present.items() if is_given), None):
        raise InputError(
            f"partial_fit keeps only a sample of the rows, so it cannot go with {name}. Use fit, which also "
            "takes data that is larger than memory."
        )


def learn_batch(
    stream: Stream | None, fitted: Solution | None, stated: Problem, request: Request, points: RecordedPoints
) -> tuple[Stream, Solution]:
    """The stream after the problem's points, and its solution with the figures of those points."""
    problem, data = stated._formulation, stated._data
    before = data.n_passes
    [totals] = points.reduce([MeasureTotals(problem.metric)])
    if stream is None:
        totals, seed = totals.checked(), request.seed
        stream = Stream.first(problem, seed) if fitted is None else Stream.after(fitted, seed)
    stream = stream.learned(problem, request.options, data.points.blocks())
    solution = stream.solution
    assert solution is not None
    [statistics] = points.reduce([Measure(solution.assignment, gradient=False)])
    score = complete(points, scored(problem.objective, solution.assignment, statistics))
    solution = replace(solution, score=score, totals=totals, provenance=provenance_of(data))
    return stream, solution.after_passes(data.n_passes - before)
