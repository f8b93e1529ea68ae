"""A sample in an eighth of the memory, large enough for thousands of centres in hundreds of columns."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._arrays import Floats, Indices, Labels
from ..._blocks import Block, Passes
from ..._kernels.coded_rows import encode, move_centers, nearest_listed
from ..._kernels.groups import sort_by_label
from ..._kernels.hashing import fill_with_uniforms
from ..._kernels.traversal import read_only
from ..._metrics.metric import Metric
from ..._model.formulation import Formulation
from ..._progress import announce
from ..._summaries.assignment import Assignment, embedded_points
from ..._threads import on_threads, thread_count
from ..sampling.sample import Sample, SearchSample

_MOST_BYTES = 380_000_000
_OTHER_BYTES_OF_A_ROW = 120  # Its weight, and the labels and distances that the search keeps.
_SPARE = 1.5
_STEPS_FOR_ORIGINS = 3
_VALUES_FOR_A_TASK = 500_000
_TASKS_FOR_A_THREAD = 4
_NOT_WANTED = np.empty(0)

Lists = tuple[Indices, Indices]
"""Numbers, and where each of some runs of them starts: the rows of each group, or its centres."""


class Step(NamedTuple):
    smoothing: float
    """μ, as a share of a cluster's mean distance. A very large one makes the step go to the mean."""
    gain: float = 1.0
    """The length, as a multiple of Weiszfeld's step."""
    max_cost: float = np.inf


class CodedRows(NamedTuple):
    """Embedded rows, in the form that `_kernels.coded_rows` describes."""

    values: NDArray[np.int8]
    steps: Floats
    cells: Labels
    weights: Floats
    distances: Floats
    """From the cell's origin."""


@dataclass(frozen=True, eq=False)
class CodedSample:
    """All coordinates here are embedded."""

    metric: Metric
    origins: Floats
    rows: CodedRows
    is_whole: bool
    """Whether every row of the data is in it."""

    def __len__(self) -> int:
        return len(self.rows.weights)

    @property
    def error(self) -> float:
        """Σ weight × the distance by which coding moved a row."""
        return float((self.rows.weights * self.rows.steps).sum() * np.sqrt(self.origins.shape[1] / 12))

    def points(self, rows: Indices) -> Floats:
        coded = self.rows
        points: Floats = self.origins[coded.cells[rows]] + coded.values[rows] * coded.steps[rows, None]
        return points

    def nearest(
        self, groups: Lists, centers: Floats, lists: Lists, own_distances: Floats = _NOT_WANTED
    ) -> tuple[Labels, Floats]:
        """For each row the nearest of the centres that are listed for its group: −1 for a row in none.

        If the groups are the centres' clusters, `own_distances` can be given each row's from its own centre.
        """
        labels, distances = np.full(len(self), -1, np.int32), np.zeros(len(self))
        self._on_threads(nearest_listed, groups, centers, lists, (labels, distances, own_distances))
        return labels, distances

    def move(self, centers: Floats, labels: Labels, distances: Floats, step: Step) -> None:
        """Move each centre, in place, towards the median of its rows."""
        groups = sort_by_label(labels, len(centers))
        self._on_threads(move_centers, groups, centers, (self.rows.weights, distances), tuple(step))

    def _on_threads(self, kernel: Callable[..., None], groups: Lists, *arguments: Any) -> None:
        """Run a kernel on runs of groups that have about as many rows each."""
        bounds, codes, routines = groups[1], (*self.rows[:3], read_only(self.origins)), self.metric.routines
        n_tasks = bounds[-1] * self.origins.shape[1] // _VALUES_FOR_A_TASK
        n_tasks = min(n_tasks, _TASKS_FOR_A_THREAD * thread_count()) if n_tasks > 1 else 1
        cuts = np.searchsorted(bounds, np.arange(n_tasks) * bounds[-1] // n_tasks)
        runs = list(pairwise([*cuts.tolist(), len(bounds) - 1]))
        on_threads(lambda run: kernel(routines, codes, groups, *run, *arguments), runs)


@dataclass(frozen=True, eq=False)
class _Draw:
    """Asks for coded rows, each with the chance `least` + weight × (`by_weight` + `by_cost` × its cost)."""

    cells: Assignment
    least: float
    by_weight: float
    by_cost: float
    seed: int

    def measure(self, block: Block) -> list[CodedRows]:
        uniforms = np.empty(len(block.points))
        fill_with_uniforms(self.seed, block.start, uniforms)
        points, (cells, distances) = embedded_points(self.cells.metric, block), self.cells.assign(block)
        weights = np.ones(len(points)) if block.weights is None else block.weights
        costs = np.minimum(distances, self.cells.max_cost)
        chances = np.minimum(self.least + weights * (self.by_weight + self.by_cost * costs), 1.0)
        rows = np.flatnonzero((uniforms <= chances) & (weights > 0))
        codes = np.empty((len(rows), points.shape[1]), np.int8), np.empty(len(rows)), cells[rows]
        encode(read_only(points), rows, (*codes, read_only(self.cells.embedded_centers)))
        return [CodedRows(*codes, weights[rows] / chances[rows], distances[rows])]

    def merge(self, left: list[CodedRows], right: list[CodedRows]) -> list[CodedRows]:
        return left + right


def coded_sample(
    problem: Formulation, n_points: int, rough: Sample, n_cells: int, size: int, seed: int
) -> Passes[CodedSample]:
    """Draw about `size` rows in one pass, or all of them if they are not many more.

    A third are drawn evenly, a third by weight, and a third by cost, which finds small groups that lie far
    away. The origins are the means of `n_cells` parts of the `rough` sample.
    """
    announce("Drawing a sample")
    metric, rng = problem.metric, np.random.default_rng(seed)
    points, weights = metric.embed(rough.points), rough.weights
    searched = SearchSample(metric, points, weights, np.full(len(points), np.inf), np.zeros(len(points)))
    origins = points[rng.choice(len(points), min(n_cells, len(points)), replace=False)]
    for _ in range(_STEPS_FOR_ORIGINS):
        labels, distances = searched.nearest(origins)
        origins = searched.means(origins, labels, distances, weights > 0)
    cells = problem.assignment(metric.restore(origins))
    cost = searched.total(np.minimum(distances, cells.max_cost)) or np.inf
    most = _MOST_BYTES // (points.shape[1] + _OTHER_BYTES_OF_A_ROW)
    is_whole, third = n_points <= min(_SPARE * size, most), min(size, most) / 3
    draw = _Draw(cells, 1.0 if is_whole else third / n_points, third / weights.sum(), third / cost, seed)
    [pieces] = yield [draw]
    return CodedSample(metric, cells.embedded_centers, _by_cell(pieces, len(origins)), is_whole)


def _by_cell(pieces: list[CodedRows], n_cells: int) -> CodedRows:
    """Join the pieces in the order of their cells, so that the rows of a cluster are near in memory."""
    order = sort_by_label(np.concatenate([piece.cells for piece in pieces]), n_cells)[0]
    places, start = np.empty_like(order), 0
    places[order] = np.arange(len(order))
    joined: list[Any] = [np.empty((len(order), *array.shape[1:]), array.dtype) for array in pieces[0]]
    for piece in pieces:
        own, start = places[start : start + len(piece.cells)], start + len(piece.cells)
        for target, array in zip(joined, piece, strict=True):
            target[own] = array
    pieces.clear()  # Whoever made the pass holds this list until the next.
    return CodedRows(*joined)
