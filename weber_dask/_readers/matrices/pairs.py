"""Reading a table of pairs in whichever shape it has. The ids in the other tables settle what is in doubt.

A long table has a row for each pair. A wide one has a row for each point and a column for each site, or the
other way round. "Point" stands for the origin of a pair, which for inbound costs is a supplier.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from ..._arrays import Indices
from ..._errors import InputError, option
from .. import limits
from ..arrow_arrays import distinct_texts, id_texts, matches, text_array
from ..dataset import Dataset
from ..formats import open_tables
from ..formats.tsplib import Tsplib
from ..inference.totals import LABEL
from ..inference.vocabulary import (
    geographic_pairs,
    names_cost,
    names_distance,
    names_id,
    names_site,
    names_weight,
    words,
)
from ..options import ReadOptions
from ..remarks import Finding, Remarks, shown
from ..table import Batch, TableFile, unnamed
from .cells import ValueReader, holds_names, is_only_a_measure, site_columns, value_column
from .ids import best_match, distinct_ids, id_columns, may_hold_ids, no_match, numbered, surest_column
from .pair_store import PairStore

SUMS = Finding("Left out {rows} of totals or notes ({places}).", warning=False)
_MOST_LONG_COLUMNS = 12
_ROWS_FOR_A_POINT = 1.5
_DESTINATIONS = {"to", "destination", "dest", "target"}
_RANKS = {"rank", "ranking", "order"}


def pair_tables(source: Any, role: str, demand: Dataset, remarks: Remarks) -> list[TableFile]:
    """The tables of pairs in a source, but for those without rows."""
    tables = open_tables(source, replace(demand.options_for(role), is_matrix=True), remarks)
    for table in tables if role != "distances" else ():
        table.limit_rows(limits.LANES, "lanes")
    if not (filled := [table for table in tables if table.is_array or len(table.head)]):
        tables[0].require_rows()
    return filled


@dataclass
class PairReader:
    """Reads `tables` for the rows of `inputs`, whose `used` columns are coordinates, weights or loads."""

    tables: Sequence[TableFile]
    inputs: Sequence[TableFile]
    used: Collection[str]
    options: ReadOptions
    known_sites: Mapping[str, set[str]] = field(default_factory=dict)
    """By column, the texts of the sites, if those are known beforehand."""
    id_column: str | None = None
    """Set by `read`: the column of the inputs that joins them. None if their rows go by position."""
    pair_columns: Sequence[str] = ()
    """Set by `read`: the columns of a long table's sites and values."""

    def __post_init__(self) -> None:
        self._first, self._role = self.tables[0], self.options.role
        self._store = PairStore(self._first.name, self._role, self._first.remarks)
        self.is_input = [table.origin for table in self.tables] == [table.origin for table in self.inputs]

    def read(self) -> PairStore:
        store, first = self._store, self._first
        if isinstance(first, Tsplib):
            store.add_rows(0, matrix := first.matrix())
            store.points = store.sites = {str(number + 1): number for number in range(len(matrix))}
            ours = {"node": set(store.points)} if self.is_input else self._our_ids
            match = best_match(ours, {"node": set(store.points)}, None if self.is_input else self.options.id)
            self.id_column = match and match[0]
            return store
        theirs, n_rows = distinct_ids(self.tables, self._id_candidates())
        if (label := self._label_of_sites_in_rows(theirs)) is not None:
            self._read_turned(label)
        elif (point := self._point_column(theirs)) and self._is_long(point, n_rows / len(theirs[point])):
            self._read_long(point, theirs)
        else:
            self._read_wide(point)
        store.drop_sentinel()
        if self._role == "distances" and store.points and first.named:
            store.complete_square(self._demand_ids)
        return store

    def ids(self) -> Iterator[pa.Array]:
        """The inputs' ids, in pieces that cover all their rows in order."""
        for table in self.inputs:
            yield from table.cells_of(str(self.id_column), self.inputs[0])

    @cached_property
    def _our_ids(self) -> dict[str, set[str]]:
        return distinct_ids(self.inputs, id_columns(self.inputs[0], self.options.id, self.used))[0]

    @property
    def _demand_ids(self) -> Collection[str]:
        return () if self.is_input or self.id_column is None else self._our_ids[self.id_column]

    def _id_candidates(self) -> list[str]:
        """The columns that may have the ids of the points. Of equally good ones, those of sites come last."""
        table, site_id = self._first, self.options.site_id
        if table.is_array:
            return []
        left_out = {*(self.used if self.is_input else ()), site_id if site_id != table.names[0] else None}
        left_out |= {name for name in table.names if table[name].is_text and not holds_names(table[name])}
        if len(table.names) > _MOST_LONG_COLUMNS:  # Most are sites, whose whole distances would pass for ids.
            names = [name for name in table.names if name not in left_out]
            shared = self.inputs[0].names if table.named and not self.is_input else ()
            keys = {*names[:1], *table.keys, *shared}
            left_out |= {name for name in names if name not in keys and not table[name].is_text}
        found = id_columns(table, self.options.id, left_out)
        return sorted(found, key=lambda name: (name == site_id, _names_destination(name)))

    def _is_surely_ids(self, name: str) -> bool:
        table = self._first
        return table[name].is_id or holds_names(table[name]) or (table.named and name == unnamed(0))

    def _label_of_sites_in_rows(self, theirs: Mapping[str, set[str]]) -> str | None:
        """The column that names the sites, if the headings have more of the points' ids than any column."""
        first = self._first
        labels = [
            own for own in theirs if self._is_surely_ids(own) or (own == first.names[0] and names_site(own))
        ]
        if self.is_input or not first.named or not labels:
            return None
        headings = set(first.names) - set(labels)
        if (match := best_match(self._our_ids, {"": headings})) is None:
            return None
        in_rows = max(len(own & ids) for own in self._our_ids.values() for ids in theirs.values())
        if in_rows and len(self._our_ids[match[0]] & headings) <= in_rows + 1:
            return None
        self.id_column = match[0]
        return self._best_for_sites(labels, theirs) or min(labels, key=lambda name: first[name].counts_rows)

    def _best_for_sites(self, columns: Sequence[str], theirs: Mapping[str, set[str]]) -> str | None:
        """Of some columns, the one that the user names, or else the one with most ids of the known sites."""
        if self.options.site_id and (named := self._first.find(self.options.site_id)) in columns:
            return named
        found = {name: theirs[name] for name in columns if name in theirs and self._is_surely_ids(name)}
        return (match := best_match(self.known_sites, found)) and match[1]

    def _point_column(self, theirs: dict[str, set[str]]) -> str | None:
        """The column of the points' ids, or None if the table has only numbers. This sets `id_column`."""
        table, demand, asked = self._first, self.inputs[0], self.options.id
        if self.is_input:
            point = table.require(asked, "id") if asked else next(iter(theirs), None)
            is_sure = asked or (point and (self._is_surely_ids(point) or self._is_long(point)))
            self.id_column = point if is_sure else None
            return self.id_column
        ours = self._our_ids if theirs else {}
        # Whole distances are bound to equal some whole ids by chance.
        likely = [
            name
            for name, ids in theirs.items()
            if asked or self._is_surely_ids(name) or demand.find(name) or ids in ours.values()
        ]
        if not likely and theirs and self._is_long(next(iter(theirs))):
            likely = list(theirs)
        if not likely and asked is None:
            return None
        # So are row numbers, which therefore come last.
        ordered = {name: theirs[name] for name in sorted(likely, key=lambda name: table[name].counts_rows)}
        if (match := best_match(ours, ordered, asked)) is None:
            tried = {name: theirs[name] for name in likely}
            raise no_match("id", (demand.name, ours), (table.name, tried), asked=asked)
        shared = {name: len(ids & theirs[match[1]]) for name, ids in ours.items()}
        self.id_column = surest_column(demand, shared, match, asked, "id")
        table.remarks.note(
            f"{demand.name} is joined to {table.name} by {shown(self.id_column)} and {shown(match[1])}."
        )
        return match[1]

    def _is_long(self, point: str, rows_for_a_point: float = 1) -> bool:
        table, options = self._first, self.options
        if not 3 <= len(table.names) <= _MOST_LONG_COLUMNS:
            return False
        is_said = options.distance_column or (options.site_id and table.find(options.site_id))
        if is_said or rows_for_a_point >= _ROWS_FOR_A_POINT:
            return True
        return self._has_one_lane_for_each_point(point)

    def _has_one_lane_for_each_point(self, point: str) -> bool:
        """Whether a table with about one row for each point is long. Then some other column names a site."""
        table, weights = self._first, filter(names_weight, self.inputs[0].names)
        degrees = (name for pair in geographic_pairs(table.names) for name in pair[:2])
        others = set(table.names) - {point, *weights, *degrees}
        texts = {name for name in others if holds_names(table[name])}
        if any(set(table[name].sample) <= set(table.names) for name in texts):  # As "nearest depot".
            return False
        numbers = others - texts
        measures = {
            name for name in numbers if names_distance(name) or names_cost(name) or "per" in words(name)
        }
        if texts:
            is_said = any(map(_names_destination, texts)) or (
                len(numbers) < 3 and any(map(is_only_a_measure, measures))
            )
            return is_said or len(numbers) == 1 or measures == numbers
        # Whole distances look like ids, and a site may be called Miles City, so the headings must be clear.
        codes = [name for name in numbers - measures if table[name].is_number and may_hold_ids(table[name])]
        is_clear = any(map(is_only_a_measure, measures))
        if is_clear and len(codes) == 1 and len(numbers) == 2:
            return True
        return bool(measures) and any(self._holds_ids_of_sites(name, is_clear) for name in codes)

    def _holds_ids_of_sites(self, name: str, is_beside_a_measure: bool) -> bool:
        """A heading such as "Hub" may be that of ids, or the name of one site. Ids tend to repeat."""
        texts, parts = self._first[name].sample, words(name)
        if any(set(texts) <= set(ids) for ids in self.known_sites.values()):
            return True
        is_headed_so = all(names_id(word) or _names_destination(word) for word in parts)
        return is_headed_so and (is_beside_a_measure or names_id(name) or 2 * len(set(texts)) <= len(texts))

    def _batches(self, table: TableFile, point: str | None, site: str | None = None) -> Iterator[Batch]:
        """The rows, without those that sum up others. An id that the demand has is never a sum."""
        for batch in table.batches(None, table.remarks):
            if batch.faults:
                raise InputError(str(next(iter(batch.faults.values()))), parameter=self._role)
            is_sum = np.zeros(len(batch), bool)
            if point is not None:
                ids, rows = distinct_texts(batch.column(point))
                is_known = np.array([text in self._demand_ids for text in ids])
                is_sum = (matches(text_array(ids), LABEL) & ~is_known)[rows]
                if site is not None:
                    sites, of_rows = distinct_texts(batch.column(site))
                    is_note = np.array([not text for text in sites])[of_rows] & ~is_known[rows]
                    is_sum |= is_note | matches(text_array(sites), LABEL)[of_rows]
            table.report(table.remarks, SUMS, batch.places[is_sum])
            if not is_sum.all():
                yield batch.keep(~is_sum)

    def _read_long(self, point: str, theirs: Mapping[str, set[str]]) -> None:
        store, first, role, asked = self._store, self._first, self._role, self.options.distance_column
        site = self._best_for_sites([name for name in first.names if name != point], theirs)
        taken = {point, site, *(self.used if self.is_input else ())}
        value = value_column(first, taken, role) if asked is None else first.require(asked, "distance_column")
        site = site or self._site_column(point, value)
        first.remarks.note(
            f"{first.name} has the {shown(value)} from each {shown(point)} to each {shown(site)}."
        )
        store.is_long, self.pair_columns = True, (site, value)
        for table in self.tables:
            own_point, own_site, own_value = (table.require(name, role) for name in (point, site, value))
            reader = ValueReader(table, [own_value], role)
            for batch in self._batches(table, own_point, own_site):
                points = self._numbers(table, batch, own_point, store.points)
                sites = self._numbers(table, batch, own_site, store.sites)
                store.add(points, sites, reader.read(batch)[:, 0])
            store.unit_name = reader.unit(value)
        store.merge_lookalike_sites()

    def _numbers(self, table: TableFile, batch: Batch, column: str, known: dict[str, int]) -> Indices:
        numbers = numbered(batch.column(column), known)
        if "" in known:
            place = table.place(batch.places[np.argmax(numbers == known[""])], column)
            raise InputError(f"{place}, has no id.", parameter=self._role)
        return numbers

    def _site_column(self, point: str, value: str) -> str:
        """The column that best tells apart the rows of one point, and has the fewest values for that."""
        table = self._first
        points = numbered(table.head.column(point), {})

        def merit(name: str) -> tuple[int, bool, bool, int]:
            sites = numbered(table.head.column(name), {})
            n_pairs = len(np.unique(points * len(points) + sites))
            # A site's rank by distance tells a point's rows apart as well as its id does.
            return n_pairs, _RANKS.isdisjoint(words(name)), _names_destination(name), -int(sites.max())

        others = (name for name in table.names if name not in (point, value))
        if usable := [name for name in others if may_hold_ids(table[name])]:
            return max(usable, key=merit)
        raise InputError(
            f"No column of {table.name} has the ids of sites. Name it with {option('site_id')}.",
            parameter="site_id",
        )

    def _read_turned(self, label: str) -> None:
        columns = [name for name in self._first.names if name in self._demand_ids and name != label]
        self._store.points = {name: number for number, name in enumerate(columns)}
        self._first.remarks.note(
            f"{self._first.name} has a row for each site, by {shown(label)}, and a column for each "
            f"{shown(str(self.id_column))} of {self.inputs[0].name}."
        )
        self._read_rows(label, columns, turned=True)

    def _read_wide(self, point: str | None) -> None:
        store, first = self._store, self._first
        if self.is_input:
            reserved = [*self.used, *(first.find(name) for _, name in self.options.text_columns)]
        else:  # A wide table may repeat the input's columns, unless the input has its distances too.
            shared = set(first.names).intersection(self.inputs[0].names if first.named else ())
            reserved = [*shared] if len(shared) < len(first.names) - 1 else []
        columns, store.doubtful = site_columns(first, {*reserved, point}, self._role)
        # Without a header, a site's id is the number of its column, from 0, as in Python.
        store.sites = {name if first.named else str(number): number for number, name in enumerate(columns)}
        self._read_rows(point, columns, turned=False)

    def _read_rows(self, label: str | None, columns: list[str], *, turned: bool) -> None:
        store, role, n_rows = self._store, self._role, 0
        ids = store.sites if turned else store.points
        for table in self.tables:
            own = label and table.require(label, role)
            reader = ValueReader(table, [table.require(name, role) for name in columns], role)
            for batch in self._batches(table, own):
                expected = n_rows + np.arange(len(batch))
                found = numbered(batch.column(own), ids) if own else expected
                if (found != expected).any():
                    row = int(np.argmax(found != expected))
                    text = shown(id_texts(batch.column(str(own)))[row].as_py())
                    raise InputError(
                        f"{table.place(batch.places[row])}, repeats the id {text}.", parameter=role
                    )
                store.add_rows(n_rows, reader.read(batch), turned=turned)
                n_rows += len(batch)
            store.unit_name = reader.unit("")


def _names_destination(name: str) -> bool:
    """Whether a heading is that of the sites, where points and sites have the same ids."""
    return bool(_DESTINATIONS.intersection(words(name))) or (names_site(name) and "name" not in words(name))
