"""One result as a comparison reads it, saved or in memory. A saved one needs no roads or gauge."""

import contextlib
import math
import os
import re
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import PurePosixPath
from typing import Any, NamedTuple, Self

import numpy as np

from ..._arrays import Floats, Indices, Labels
from ..._errors import InputError, option
from ..._metrics.matrix import Matrix
from ..._metrics.norms import Euclidean
from ..._model.solution import NoPlan, Solution
from ..._phrases import without_credentials
from ..._progress import redirecting_notes
from ..._readers.dataset import Dataset
from ..._readers.opening import Like, open_dataset, open_weights, options_like
from ..._readers.options import ReadOptions
from ..._readers.roads.network import describes_roads
from ..._summaries.assignment import Assignment
from ..._summaries.draws import Density, draw_density
from ..._summaries.survey import DemandChecksum, MeasureDemand, MeasureTotals
from ..draft import LABELS, open_result
from ..folder import Folder
from ..publication import Publication
from ..restore import blaming, lazy_labels, restore_solution, without_metric
from ..summary import Record, plain, record_of

_LABELS_AT_ONCE = 1 << 22
Compared = str | os.PathLike[str] | tuple[Solution, Dataset] | NoPlan


class Demand(NamedTuple):
    """The rows that a result was made for."""

    data: Dataset
    checksum: DemandChecksum
    has_places: bool
    """False if only the weights were found."""
    is_copy: bool = False
    """Whether they come from the result's assignments, and so have its columns too."""


@dataclass(frozen=True, eq=False)
class Scenario:
    name: str
    record: Record
    solution: Solution
    """That of a saved result is `without_metric`."""
    folder: Folder | None = None
    data: Dataset | None = None
    """Of a result in memory."""

    @classmethod
    def saved(cls, name: str, location: str | os.PathLike[str]) -> Self:
        folder, record = open_result(location)
        solution = without_metric(folder, record, grouped=True)
        if record.get("edited"):
            raise InputError(
                f"{folder.shown} has centres that were edited and never measured, so it has no figures to "
                f"compare. Save it with {option('X')}."
            )
        return cls(name, record, solution, folder)

    @classmethod
    def in_memory(cls, name: str, solution: Solution, data: Dataset) -> Self:
        if solution.service is None:
            [solution], _ = Publication(data).measured([solution])
        return cls(name, plain(record_of(solution)), solution, data=data)

    @property
    def shown(self) -> str:
        return repr(self.name) if self.folder is None else self.folder.shown

    def blamed(self) -> contextlib.AbstractContextManager[None]:
        """For reading those keys of the record that restoring it has not checked."""
        return contextlib.nullcontext() if self.folder is None else blaming(self.folder)

    @property
    def n_rows(self) -> int:
        return self.solution.totals.n_points + self.solution.totals.n_skipped

    @property
    def is_matrix(self) -> bool:
        """Whether its centres are columns of a table of distances."""
        return bool(self.record["metric"] == "precomputed")

    @property
    def unit(self) -> str:
        """Of its distances; "" if it is that of the coordinates or the matrix, and not known."""
        if self.record["scale"] is not None:
            return "SD"
        return str(self.record.get("unit") or "km" * (self.record["metric"] == "great_circle"))

    @property
    def is_in_money(self) -> bool:
        return self.record.get("in_money") or self.solution.problem.is_in_money

    @property
    def costs(self) -> Mapping[str, float]:
        """Results of earlier formats do not record the parts, but have all that it takes to know them."""
        return self.record.get("costs") or self.solution.costs

    @property
    def is_free(self) -> np.ndarray:
        """Which of its sites could go anywhere, so that another run may find them slightly elsewhere."""
        is_discrete = self.is_matrix or describes_roads(self.record["metric"])
        return (self.solution.ids < 0) & (not is_discrete)

    @property
    def map_sites(self) -> Floats | None:
        """Where a map has its centres; None if they have no coordinates."""
        if not self.is_matrix:
            return self.solution.centers
        with self.blamed():
            drawn = self.record.get("map")
            return drawn and np.array(drawn["sites"], float)[: self.solution.k]

    @property
    def map_crs(self) -> str | None:
        return self.record.get("map", {}).get("crs") if self.is_matrix else self.solution.crs

    @cached_property
    def assignment(self) -> Assignment | None:
        """The rule that gives any place its centre. None if there is none, or it needs what is not here."""
        if self.is_matrix or "groups" in self.record:
            return None
        try:
            rule = (
                self.solution if self.folder is None else restore_solution(self.folder, self.record)
            ).assignment
        except InputError:
            return None
        return rule if rule.follows_places else None

    @cached_property
    def checksum(self) -> DemandChecksum | None:
        """The first release recorded none, so there it is taken from the rows."""
        return self._recorded_checksum or (self.demand and self.demand.checksum)

    @property
    def _recorded_checksum(self) -> DemandChecksum | None:
        given = self.record.get("demand_checksum")
        return DemandChecksum(given.get("places"), given.get("weights")) if isinstance(given, dict) else None

    def has_points_of(self, other: "Scenario") -> bool:
        """Whether both are for the same rows, whatever their weights."""
        places = [own.checksum and own.checksum.places for own in (self, other)]
        return self.n_rows == other.n_rows and (not all(places) or places[0] == places[1])

    def has_demand_of(self, other: "Scenario") -> bool:
        weights = [own.checksum and own.checksum.weights for own in (self, other)]
        is_as_heavy = math.isclose(self.solution.totals.weight, other.solution.totals.weight)
        return self.has_points_of(other) and is_as_heavy and (not all(weights) or weights[0] == weights[1])

    @cached_property
    def demand(self) -> Demand | None:
        """The rows of its assignments, or else of its input, if they are still those that it was made for."""
        if self.data is not None:
            assert self._recorded_checksum is not None
            return Demand(self.data, self._recorded_checksum, "map" in self.record or not self.is_matrix)
        for inputs, options, has_places, is_copy in self._sources():
            # A source may have been moved or changed in any way since, and the next one may still do.
            with contextlib.suppress(InputError, OSError), redirecting_notes(lambda text: None):
                dataset = (open_dataset if has_places else open_weights)(inputs, options)
                data = dataset.in_system(self.map_crs)
                for scale in filter(None, map(self.record.get, ("weight_scale", "weight_factor"))):
                    data = data.scaled(scale)
                if data.points.n_rows == self.n_rows and (checksum := self._verified(data, has_places)):
                    return Demand(data, checksum, has_places, is_copy)
        return None

    def _verified(self, data: Dataset, has_places: bool) -> DemandChecksum | None:
        measure = MeasureDemand(with_places=has_places and not self.is_matrix)
        recorded = self._recorded_checksum
        sums, totals = data.points.reduce([measure, MeasureTotals(Euclidean(data.points.n_columns))])
        found = measure.written(sums)
        is_same = recorded is None or (
            found.weights == recorded.weights and found.places in (None, recorded.places)
        )
        return found if is_same and math.isclose(totals.weight, self.solution.totals.weight) else None

    def _sources(self) -> Iterator[tuple[list[str], ReadOptions, bool, bool]]:
        """What to read, how, whether that gives the places too, and whether it is the assignments."""
        assert self.folder is not None
        record, known = self.record, self.solution.provenance
        # Partitions are listed in the order of their rows, which need not be that of their names.
        own = [self.folder.url(name) for name in record["files"] if re.match(r"assignments[./]", str(name))]
        sources = [inputs for inputs in (own, list(record.get("inputs") or ())) if inputs]
        weight = known.weight_column
        options = ReadOptions(
            weight=weight, name=known.name_column, skip_bad="bad_rows.csv" in record["files"]
        )
        like = Like(known.columns, known.cell_order, known.input_crs)
        if self.is_matrix:
            like = Like(tuple(record.get("map", {}).get("columns", ())), None, self.map_crs)
        for inputs in sources if like.columns or not self.is_matrix else ():
            # A point store has its weights already, and takes no name for them.
            for column in dict.fromkeys([weight, None]):
                yield inputs, options_like(inputs, replace(options, weight=column), like), True, inputs is own
        for inputs in sources if weight else ():
            yield inputs, options, False, inputs is own

    def density(self) -> Density | None:
        if self.demand is None or not self.demand.has_places:
            return None
        return Density(*self.demand.data.points.reduce([draw_density(self.demand.data.points.n_columns)]))

    def map_places(self, points: Floats) -> Floats:
        """The coordinates of rows of its `demand`."""
        metric = self.solution.problem.metric
        return metric.map_places(points) if self.data is not None and isinstance(metric, Matrix) else points

    @cached_property
    def labels(self) -> "RowLabels | None":
        """Each row's centre: as it was saved, or else worked out again. None if it cannot be."""
        if self.folder is not None and LABELS in self.record["files"]:
            return RowLabels(lazy_labels(self.folder, self.n_rows))
        score = self.solution.score
        rule = self.solution.assignment if self.folder is None else self.assignment
        # Prices apply to loads, which are not read again.
        needs_loads = self.solution.problem.capacity and not np.array_equal(score.loads, score.weights)
        if rule is None or (needs_loads and self.folder is not None) or self.demand is None:
            return None
        if self.folder is not None and not self.demand.has_places:
            return None
        with tempfile.TemporaryFile(prefix="weber-dask-") as file:
            labels = np.memmap(file, np.int32, "w+", shape=self.n_rows)
        for block in self.demand.data.points.blocks():
            labels[block.start : block.start + len(block.points)] = rule.label(block)
        return RowLabels(labels)


class RowLabels:
    """Labels that are read a slab at a time."""

    def __init__(self, array: Any) -> None:
        self._array, self._slab, self._held = array, -1, np.empty(0, np.int32)

    def at(self, rows: Indices) -> Labels:
        """Of rows in rising order. The slab that was read last is kept for the next call."""
        slabs, labels = rows // _LABELS_AT_ONCE, np.empty(len(rows), np.int32)
        for slab in np.unique(slabs).tolist():
            if slab != self._slab:
                self._slab = slab
                self._held = np.asarray(self._array[slab * _LABELS_AT_ONCE :][:_LABELS_AT_ONCE])
            labels[slabs == slab] = self._held[rows[slabs == slab] % _LABELS_AT_ONCE]
        return labels


def names_of(locations: Sequence[str | os.PathLike[str]]) -> list[str]:
    """Each result is named by as many of the last parts of its path as tell them all apart."""
    paths = [PurePosixPath(without_credentials(Folder(location).url())).parts for location in locations]
    for index, path in enumerate(paths):
        if path in paths[:index]:
            raise InputError(f"{locations[index]} is given twice.")
    names = []
    for depth in range(1, max(map(len, paths), default=0) + 1):
        # A sweep's folder "k=5" means little without the sweep's own name.
        names = [str(PurePosixPath(*path[-depth - ("=" in path[-1]) :])) for path in paths]
        if len(set(names)) == len(names):
            break
    return names


def require_alike(first: Scenario, other: Scenario) -> None:
    """Refuse results whose distances or sites cannot be set side by side."""
    pair = first, other
    units = [own.unit or "no stated unit" for own in pair]
    sizes = [own.solution.centers.shape[1] for own in pair]
    systems = [own.solution.crs for own in pair]
    differences = {
        f"their units differ: {units[0]} against {units[1]}": units[0] != units[1],
        "the sites of one are columns of a table of distances, and those of the other are places": (
            first.is_matrix != other.is_matrix
        ),
        f"their points have {sizes[0]} against {sizes[1]} coordinates": sizes[0] != sizes[1],
        f"their reference systems differ: {systems[0]} against {systems[1]}": all(systems)
        and len(set(systems)) > 1,
    }
    for text in filter(differences.get, differences):
        raise InputError(f"{first.shown} and {other.shown} cannot be compared: {text}.")
