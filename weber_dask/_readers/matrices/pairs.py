"""Reading a table of pairs in whichever shape it has. The ids in the other tables settle what is in doubt.

A long table has a row for each pair. A wide one has a row for each point and a column for each site, or the
other way round. "Point" stands for the origin of a pair, which for inbound costs is a supplier.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa

from ..._errors import InputError, option
from ..arrow_arrays import id_texts, matches
from ..formats.tsplib import Tsplib, read_explicit
from ..inference.columns import Kind, Profile, find_column, require_column
from ..inference.totals import LABEL, MENTION
from ..inference.vocabulary import (
    axis_of,
    names_cost,
    names_distance,
    names_site,
    names_weight,
    words,
)
from ..options import ReadOptions
from ..pieces import cells_in
from ..remarks import Finding, Remarks, listed, shown
from ..table import Batch, TableFile, unnamed
from .cells import ValueReader, holds_values, site_columns, unit_in
from .ids import (
    best_match,
    distinct_ids,
    id_columns,
    may_hold_ids,
    no_match,
    numbered,
    surest_column,
)
from .pair_store import PairStore

SUMS = Finding("Left out {rows} of totals or notes ({places}).", warning=False)
_MOST_LONG_COLUMNS = 12
_ROWS_FOR_A_POINT = 1.5
_DESTINATIONS = {"to", "destination", "dest", "target"}
_RANKS = {"rank", "ranking", "order"}
_MONEY = {"rate", "rates", "tariff", "freight", "per", "usd", "eur", "gbp", "chf"}


@dataclass
class PairReader:
    """Reads `tables` for the rows of `inputs`, whose `used` columns are coordinates, weights or loads."""

    tables: Sequence[TableFile]
    inputs: Sequence[TableFile]
    used: Collection[str]
    options: ReadOptions
    remarks: Remarks
    known_sites: Mapping[str, set[str]] = field(default_factory=dict)
    """By column, the texts of the sites, if those are known beforehand."""
    id_column: str | None = None
    """Set by `read`: the column of the inputs that joins them. None if their rows go by position."""
    pair_columns: Sequence[str] = ()
    """Set by `read`: the columns of a long table's sites and values."""

    def __post_init__(self) -> None:
        self._first, self._profile = self.tables[0], Profile(self.tables[0])
        self.is_input = [table.origin for table in self.tables] == [table.origin for table in self.inputs]

    def read(self) -> PairStore:
        if isinstance(self._first, Tsplib):
            store = read_explicit(self._first)
            match = (
                None
                if self.is_input
                else best_match(self._our_ids, {"node": set(store.points)}, self.options.id)
            )
            self.id_column = "node" if self.is_input else match and match[0]
            return store
        store = PairStore(self._first.name, self.options.role)
        theirs, n_rows = distinct_ids(self.tables, self._id_candidates())
        if (label := self._label_of_sites_in_rows(theirs)) is not None:
            self._read_turned(store, label)
        else:
            point = self._point_column(theirs)
            if point is not None and self._is_long(point, n_rows >= _ROWS_FOR_A_POINT * len(theirs[point])):
                self._read_long(store, point, theirs)
            else:
                self._read_wide(store, point)
        store.drop_sentinel(self.remarks)
        if self.options.role == "distances" and store.points and self._first.named:
            store.complete_square(self._demand_ids, self.remarks)
        return store

    def id_cells(self) -> Iterator[pa.Array]:
        """The inputs' ids, in pieces that cover all their rows in order."""
        for table in self.inputs:
            yield from cells_in(table, str(self.id_column), self.inputs[0])

    @cached_property
    def _our_ids(self) -> dict[str, set[str]]:
        first = self.inputs[0]
        others = [name for name in first.names if name not in self.used]
        return distinct_ids(self.inputs, id_columns(Profile(first), self.options.id, others))[0]

    @property
    def _demand_ids(self) -> Collection[str]:
        return () if self.is_input or self.id_column is None else self._our_ids[self.id_column]

    def _id_candidates(self) -> list[str]:
        """The columns that may have the ids of the points. Of equally good ones, those of sites come last."""
        table, profile = self._first, self._profile
        if table.assignments == "none":
            return []
        names = [name for name in table.names if not (self.is_input and name in self.used)]
        names = [name for name in names if name != self.options.site_id or name == table.names[0]]
        names = [
            name for name in names if profile[name].kind is not Kind.TEXT or not holds_values(profile[name])
        ]
        if len(table.names) > _MOST_LONG_COLUMNS:
            keys = {
                *names[:1],
                *table.keys,
                *(self.inputs[0].names if table.named and not self.is_input else ()),
            }
            names = [name for name in names if name in keys or profile[name].kind is Kind.TEXT]
        found = id_columns(profile, self.options.id, names)
        return sorted(found, key=lambda name: (name == self.options.site_id, _names_destination(name)))

    def _is_surely_ids(self, name: str) -> bool:
        column, is_row_name = self._profile[name], self._first.named and name == unnamed(0)
        return column.is_id or is_row_name or (column.kind is Kind.TEXT and not holds_values(column))

    def _label_of_sites_in_rows(self, theirs: Mapping[str, set[str]]) -> str | None:
        """The column that names the sites, if the headings have more of the points' ids than any column."""
        first = self._first
        labels = [
            name
            for name in theirs
            if self._is_surely_ids(name) or (name == first.names[0] and names_site(name))
        ]
        if self.is_input or not first.named or not labels:
            return None
        headings = {"": set(first.names) - set(labels)}
        if (match := best_match(self._our_ids, headings, None)) is None:
            return None
        in_rows = max(len(own & ids) for own in self._our_ids.values() for ids in theirs.values())
        if len(self._our_ids[match[0]] & headings[""]) <= in_rows + 1 - (in_rows == 0):
            return None
        self.id_column = match[0]
        return self._best_for_sites(labels, theirs) or min(
            labels, key=lambda name: self._profile[name].counts_rows
        )

    def _best_for_sites(self, columns: Sequence[str], theirs: Mapping[str, set[str]]) -> str | None:
        """Of some columns, the one that the user names, or else the one with most ids of the known sites."""
        if self.options.site_id and (named := find_column(self._first, self.options.site_id)) in columns:
            return named
        found = {name: theirs[name] for name in columns if name in theirs and self._is_surely_ids(name)}
        return (match := best_match(self.known_sites, found, None)) and match[1]

    def _point_column(self, theirs: dict[str, set[str]]) -> str | None:
        """The column of the points' ids, or None if the table has only numbers. This sets `id_column`."""
        table, asked = self._first, self.options.id
        if self.is_input:
            point = require_column(table, asked, "id") if asked else next(iter(theirs), None)
            is_sure = asked or (point and (self._is_surely_ids(point) or self._is_long(point, False)))
            self.id_column = point if is_sure else None
            return self.id_column
        ours = self._our_ids if theirs else {}

        def is_evident(column: str) -> bool:
            # Whole distances are bound to equal some whole ids by chance.
            named = self._is_surely_ids(column) or find_column(self.inputs[0], column) is not None
            return named or any(ids == theirs[column] for ids in ours.values())

        likely = {column: ids for column, ids in theirs.items() if asked or is_evident(column)}
        if not likely and theirs and self._is_long(next(iter(theirs)), False):
            likely = theirs
        if not likely and asked is None:
            return None
        order = sorted(
            likely, key=lambda column: self._profile[column].counts_rows
        )  # Row numbers match by chance.
        if (match := best_match(ours, {column: likely[column] for column in order}, asked)) is None:
            raise no_match("id", (self.inputs[0].name, table.name), ours, likely, asked=asked)
        self.id_column = surest_column(Profile(self.inputs[0]), ours, match, likely[match[1]], asked, "id")
        self.remarks.note(
            f"{self.inputs[0].name} is joined to {table.name} by {shown(self.id_column)} and "
            f"{shown(match[1])}."
        )
        return match[1]

    def _is_long(self, point: str, has_repeats: bool) -> bool:
        table, profile, options = self._first, self._profile, self.options
        if not 3 <= len(table.names) <= _MOST_LONG_COLUMNS:
            return False
        if (
            has_repeats
            or options.distance_column
            or (options.site_id and find_column(table, options.site_id))
        ):
            return True
        # Each point has about one row, which may be its only lane. Then some other column must name a site.
        others = [
            name
            for name in table.names
            if name != point
            and not (names_weight(name) and name in self.inputs[0].names)
            and not axis_of(name)
        ]
        labels = [
            name
            for name in others
            if may_hold_ids(profile[name])
            and not (profile[name].kind is Kind.TEXT and holds_values(profile[name]))
        ]
        texts = [name for name in labels if profile[name].kind is Kind.TEXT]
        if any(set(profile[name].sample) <= set(table.names) for name in texts):  # As "nearest depot".
            return False
        values = [name for name in others if name not in texts]
        measures = [
            name for name in values if names_distance(name) or names_cost(name) or "per" in words(name)
        ]
        if len(measures) == 1 and len(set(values) - {*measures, *labels}) < 2:
            return bool(labels)
        is_named = any(_names_destination(name) for name in texts)
        return bool(texts) and (len(values) == 1 or is_named or len(measures) == len(values))

    def _batches(self, table: TableFile, point: str | None, site: str | None = None) -> Iterator[Batch]:
        """The rows, without those that sum up others. An id that the demand has is never a sum."""
        for batch in table.batches(None, self.remarks):
            if batch.faults:
                raise InputError(str(next(iter(batch.faults.values()))), parameter=self.options.role)
            if point is None:
                yield batch
                continue
            ids = id_texts(batch.column(point))
            distinct = ids.unique()
            sums = {
                text
                for text in distinct.filter(matches(distinct, MENTION)).to_pylist()
                if text not in self._demand_ids
            }
            is_sum = (
                matches(ids, LABEL) & np.isin(ids.to_numpy(False), list(sums))
                if sums
                else np.zeros(len(batch), bool)
            )
            if site is not None:
                sites = id_texts(batch.column(site))
                if (odd := (own := sites.unique()).filter(matches(own, f"^$|{LABEL}"))).to_pylist():
                    is_known = np.isin(ids.to_numpy(False), list(self._demand_ids)) & matches(sites, "^$")
                    is_sum |= np.isin(sites.to_numpy(False), odd.to_pylist()) & ~is_known
            table.report(self.remarks, SUMS, batch.places[is_sum])
            if not is_sum.all():
                yield batch.keep(~is_sum) if is_sum.any() else batch

    def _read_long(self, store: PairStore, point: str, theirs: Mapping[str, set[str]]) -> None:
        first, role = self._first, self.options.role
        site = self._best_for_sites([name for name in first.names if name != point], theirs)
        value = self._value_column({point, site, *(self.used if self.is_input else ())})
        site = site or self._site_column(point, value)
        self.remarks.note(
            f"{first.name} has the {shown(value)} from each {shown(point)} to each {shown(site)}."
        )
        store.is_long, store.unit_name, self.pair_columns = True, unit_in(value), (site, value)
        for table in self.tables:
            own = [require_column(table, name, role) for name in (point, site, value)]
            reader = ValueReader(table, own[2:], self.options, self.remarks)
            for batch in self._batches(table, *own[:2]):
                points = numbered(batch.column(own[0]), store.points)
                sites = numbered(batch.column(own[1]), store.sites)
                for column, numbers, known in ((own[0], points, store.points), (own[1], sites, store.sites)):
                    if "" in known:
                        place = table.place(batch.places[np.argmax(numbers == known[""])])
                        raise InputError(f"{place}, column {shown(column)}, has no id.", parameter=role)
                store.add(points, sites, reader.read(batch)[:, 0])
            store.unit_name = "min" if reader.is_in_minutes else None if reader.forms else store.unit_name
        store.merge_lookalike_sites(self.remarks)

    def _value_column(self, taken: Collection[str | None]) -> str:
        table, profile, role = self._first, self._profile, self.options.role
        if self.options.distance_column is not None:
            return require_column(table, self.options.distance_column, "distance_column")
        numbers = [name for name in table.names if name not in taken and holds_values(profile[name])]
        is_amount = {name: names_weight(name) and "per" not in words(name) for name in numbers}
        numbers = [name for name in numbers if not profile[name].is_id and not is_amount[name]] or numbers
        money = [name for name in numbers if names_cost(name) or _MONEY.intersection(words(name))]
        lengths = [name for name in numbers if names_distance(name) and name not in money]
        likely = (
            (lengths or money) if role == "distances" else (money or [n for n in numbers if n not in lengths])
        )
        likely = likely or [name for name in numbers if not may_hold_ids(profile[name])] or numbers[-1:]
        if len(likely) != 1:
            noun, advice = (
                ("distance", f"Name one with {option('distance_column')}.")
                if role == "distances"
                else ("cost", 'Head the one that is meant "cost" or "rate".')
            )
            found = f"{listed(likely)} may each be the {noun}" if likely else f"no column has {noun}s"
            raise InputError(
                f"In {table.name}, {found}. {advice}",
                parameter="distance_column" if role == "distances" else role,
            )
        return likely[0]

    def _site_column(self, point: str, value: str) -> str:
        """The column that best tells apart the rows of one point, and has the fewest values for that."""
        table = self._first
        points = numbered(table.head.column(point), {})

        def merit(name: str) -> tuple[int, bool, bool, int]:
            sites = numbered(table.head.column(name), {})
            # A site's rank by distance tells a point's rows apart as well as its id does.
            is_rank = not _RANKS.isdisjoint(words(name))
            n_pairs = len(np.unique(points * len(points) + sites))
            return n_pairs, not is_rank, _names_destination(name), -int(sites.max())

        others = [name for name in table.names if name not in (point, value)]
        if not (usable := [name for name in others if may_hold_ids(self._profile[name])]):
            raise InputError(
                f"No column of {table.name} has the ids of sites. Name it with {option('site_id')}.",
                parameter="site_id",
            )
        return max(usable, key=merit)

    def _read_turned(self, store: PairStore, label: str) -> None:
        columns = [name for name in self._first.names if name in self._demand_ids and name != label]
        store.points = {name: number for number, name in enumerate(columns)}
        self.remarks.note(
            f"{self._first.name} has a row for each site, by {shown(label)}, and a column for each "
            f"{shown(str(self.id_column))} of {self.inputs[0].name}."
        )
        self._read_rows(store, label, columns, turned=True)

    def _read_wide(self, store: PairStore, point: str | None) -> None:
        first = self._first
        shared = [name for name in first.names if first.named and name in self.inputs[0].names]
        # A wide table may repeat the input's columns, unless the input has its distances too.
        reserved = self.used if self.is_input else shared if len(shared) < len(first.names) - 1 else ()
        texts = [find_column(first, name) for _, name in self.options.text_columns] if self.is_input else []
        columns, store.doubtful = site_columns(
            self._profile, {*reserved, *texts, point}, self.options.role, self.remarks
        )
        # Without a header, a site's id is the number of its column, from 0, as in Python.
        store.sites = {name if first.named else str(number): number for number, name in enumerate(columns)}
        self._read_rows(store, point, columns, turned=False)

    def _read_rows(self, store: PairStore, label: str | None, columns: list[str], *, turned: bool) -> None:
        role, ids, n_rows = self.options.role, store.sites if turned else store.points, 0
        for table in self.tables:
            own = label and require_column(table, label, role)
            reader = ValueReader(
                table, [require_column(table, name, role) for name in columns], self.options, self.remarks
            )
            for batch in self._batches(table, own):
                if (
                    own
                    and (repeats := numbered(batch.column(own), ids) != n_rows + np.arange(len(batch))).any()
                ):
                    row = int(repeats.argmax())
                    text = id_texts(batch.column(own))[row].as_py()
                    raise InputError(
                        f"{table.place(batch.places[row])}, repeats the id {shown(text)}.", parameter=role
                    )
                store.add_rows(n_rows, reader.read(batch), turned=turned)
                n_rows += len(batch)
            store.unit_name = "min" if reader.is_in_minutes else None


def _names_destination(name: str) -> bool:
    """Whether a heading is that of the sites, where points and sites have the same ids."""
    return bool(_DESTINATIONS.intersection(words(name))) or (names_site(name) and "name" not in words(name))
