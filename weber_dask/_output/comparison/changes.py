"""Which sites of several results are the same site, and which demand goes from one site to another."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import IO, NamedTuple

import numpy as np
import pyarrow as pa
from scipy.spatial import KDTree

from ..._arrays import Floats, Indices, Labels
from ..._blocks import Block, block_rows
from ..._metrics.matrix_table import SITE_ID
from ..._readers.arrow_arrays import as_text, from_numpy, is_binary_type, text_array, whole
from ..._readers.assignments import AddedColumns
from ..._readers.spreadsheet import CsvWriter, free_name
from ..._summaries.assignment import Assignment
from ..territories import NO_SITE
from .scenario import Demand, Scenario

MOST_MOVERS = 20
_SAME_PLACE = 1e-3
"""A freely placed site is the same as another within this share of the extent of all the sites."""
_CHANGE_COLUMNS = ("scenario", "row", "weight", "from_site", "from_name", "to_site", "to_name")
_VERDICTS = ("center", "distance", "center_name", "cost_to_serve", "skip_reason")


class _Site(NamedTuple):
    position: Floats
    is_free: bool
    name: str
    texts: set[str]
    """All that its file says of it: names, ids and its plot."""

    def is_same(self, other: "_Site", apart: float, slack: float) -> bool:
        """For sites within `slack` of each other. Listed ones at one place may be sizes of a plot."""
        if self.is_free or other.is_free:
            return True
        has_other_name = self.name not in other.texts and other.name not in self.texts
        return apart <= 1e-9 * slack and not (self.name and other.name and has_other_name)


def common_numbers(scenarios: Sequence[Scenario]) -> list[Indices]:
    """For each result, the number of each centre among all the sites. That is its own, if free."""
    positions = _positions(scenarios)
    slack = _SAME_PLACE * float(np.linalg.norm(np.ptp(np.concatenate(positions), axis=0)))
    known, found = dict[int, _Site](), []
    for scenario, places in zip(scenarios, positions, strict=True):
        names, columns = scenario.solution.own_names, scenario.solution.site_names.values()
        sites = [
            _Site(places[center], is_free, names[center], {texts[center] for texts in columns})
            for center, is_free in enumerate(scenario.is_free)
        ]
        numbers = _matched(sites, known, slack)
        new = np.flatnonzero(numbers < 0)
        keeping, others = new[new >= len(known)], new[new < len(known)]
        numbers[keeping] = keeping
        numbers[others] = np.setdiff1d(len(known) + np.arange(len(new)), keeping)
        known |= {int(numbers[center]): sites[center] for center in new}
        found.append(numbers)
    return found


def _matched(sites: Sequence[_Site], known: dict[int, _Site], slack: float) -> Indices:
    """The number of the known site that each site is, or −1. The closest pairs are matched first."""
    numbers, keys, taken = np.full(len(sites), -1), list(known), set[int]()
    if not known:
        return numbers
    ours, theirs = (KDTree([site.position for site in own]) for own in (sites, known.values()))
    pairs = ours.sparse_distance_matrix(theirs, slack, output_type="ndarray")
    for center, place, apart in np.sort(pairs, order=["v", "i", "j"]).tolist():
        number = keys[place]
        if numbers[center] < 0 and number not in taken and sites[center].is_same(known[number], apart, slack):
            numbers[center] = number
            taken.add(number)
    return numbers


def _positions(scenarios: Sequence[Scenario]) -> list[Floats]:
    """The centres; but tables of distances may list their sites in any order, so those go by their ids."""
    ids = [scenario.solution.site_names.get(SITE_ID, []) for scenario in scenarios]
    if not (scenarios[0].is_matrix and all(ids)):
        return [scenario.solution.centers for scenario in scenarios]
    ranks = np.unique(np.concatenate(ids), return_inverse=True)[1].astype(float)
    return np.split(ranks[:, None], np.cumsum([len(own) for own in ids])[:-1])


class Moves(NamedTuple):
    """Some rows that change site, or sums of them. A point served in only one of two plans changes."""

    before: Indices
    """The site by its common number, or `NO_SITE`."""
    after: Indices
    weights: Floats
    """NaN if the weights could not be read again."""
    rows: Indices
    """Each one's row in the input; or for sums, how many rows."""

    def take(self, entries: Indices) -> "Moves":
        return Moves._make(values[entries] for values in self)

    def joined(self, other: "Moves") -> "Moves":
        return Moves._make(map(np.concatenate, zip(self, other, strict=True)))

    def summed(self) -> "Moves":
        """Of entries that count rows: one for each pair of sites, the heaviest first."""
        pairs, pair_of = np.unique(np.column_stack([self.before, self.after]), axis=0, return_inverse=True)
        weights, counts = (np.bincount(pair_of, own, len(pairs)) for own in (self.weights, self.rows))
        sums = Moves(pairs[:, 0], pairs[:, 1], weights.astype(float), counts.astype(np.int64))
        return sums.take(np.lexsort((-sums.rows, -sums.weights)))


@dataclass(frozen=True, eq=False)
class Change:
    """The rows that a scenario serves from another site than the first scenario does."""

    first: Scenario
    scenario: Scenario
    numbers: tuple[Indices, Indices]
    demand: Demand | None
    """With the weights of `scenario`."""

    def moves(self) -> Iterator[Moves]:
        """Over all the rows, a block at a time."""
        for start, weights in self._weights():
            rows = start + np.arange(len(weights))
            before, after = self.sites_at(rows)
            moved = before != after
            yield Moves(before[moved], after[moved], weights[moved], rows[moved])

    def sites_at(self, rows: Indices) -> list[Indices]:
        """Each row's site by its common number, in the first scenario and in this one."""
        labels = (own.labels.at(rows) for own in (self.first, self.scenario) if own.labels)
        return [np.append(numbers, NO_SITE)[own] for numbers, own in zip(self.numbers, labels, strict=True)]

    def tally(self) -> tuple[Moves, Moves]:
        """The sums from site to site, and the heaviest rows that move."""
        none = np.empty(0, np.int64)
        flows = heaviest = Moves(none, none, np.empty(0), none)
        for moves in self.moves():
            flows = flows.joined(moves._replace(rows=np.ones_like(moves.rows))).summed()
            heaviest = heaviest.joined(moves)
            heaviest = heaviest.take(np.argsort(-heaviest.weights, kind="stable")[:MOST_MOVERS])
        return flows, heaviest

    def _weights(self) -> Iterator[tuple[int, Floats]]:
        """The first row and the weights of each block."""
        if self.demand is not None:
            for block in self.demand.data.points.blocks():
                yield block.start, np.ones(len(block.points)) if block.weights is None else block.weights
            return
        solution, n_rows = self.scenario.solution, self.scenario.n_rows
        is_unweighted = (
            solution.provenance.weight_column is None and solution.totals.weight == solution.totals.n_points
        )
        for start in range(0, n_rows, size := block_rows(1)):
            yield start, np.full(min(size, n_rows - start), 1.0 if is_unweighted else np.nan)


class _NoRule(Assignment):
    """Lets a table's own rows be read, with nothing worked out for them."""

    def __init__(self) -> None:
        """It needs no centres."""

    def assign(self, block: Block) -> tuple[Labels, Floats]:
        return self.label(block), np.zeros(len(block.points))

    def label(self, block: Block) -> Labels:
        return np.zeros(len(block.points), np.int32)


class _OwnCells:
    """The input's own columns, for rows that are asked for in rising order."""

    def __init__(self, demand: Demand | None) -> None:
        self.columns: dict[str, int] = {}
        self._start, self._batch = 0, list[pa.Array]()
        if demand is not None and demand.data.is_table:
            rows = demand.data.assigned_rows(AddedColumns(_NoRule()))
            ours = {*rows.added, *_VERDICTS * demand.is_copy}
            self._batches = rows.batches
            self.columns = {
                field.name: index
                for index, field in enumerate(rows.schema)
                if field.name not in ours
                and not (is_binary_type(field.type) or pa.types.is_nested(field.type))
            }

    def of(self, rows: Indices) -> dict[str, pa.Array]:
        parts: dict[str, list[pa.Array]] = {name: [] for name in self.columns}
        while len(rows) and self.columns:
            end = self._start + (len(self._batch[0]) if self._batch else 0)
            if rows[0] >= end:
                self._start, self._batch = end, next(self._batches)
                continue
            here, rows = from_numpy(rows[rows < end] - self._start), rows[rows >= end]
            for name, index in self.columns.items():
                parts[name].append(as_text(whole(self._batch[index]).take(here)))
        return {name: pa.concat_arrays(own) for name, own in parts.items() if own}


def write_changes(
    file: IO[bytes], changes: Sequence[Change], titles: Sequence[str], *, confidential: bool
) -> None:
    """A row for each that moves in each scenario, with the input's own columns unless it is confidential."""
    cells = [_OwnCells(None if confidential else change.demand) for change in changes]
    own = list(dict.fromkeys(name for table in cells for name in table.columns))
    headings = [free_name(name, own) for name in _CHANGE_COLUMNS]
    writer = CsvWriter(file, [*headings, *own], delimiter=",", decimal=".", bom=True)
    names = text_array(["", *titles])
    for change, table in zip(changes, cells, strict=True):
        for moves in change.moves():
            found, n = table.of(moves.rows), len(moves.rows)
            columns = [text_array([change.scenario.name] * n), *map(from_numpy, (moves.rows, moves.weights))]
            for sites in (moves.before, moves.after):
                columns += [from_numpy(sites), names.take(from_numpy(sites + 1))]
            columns += [found[name] if name in found else text_array([""] * n) for name in own]
            writer.write(columns)
