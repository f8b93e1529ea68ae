"""What a row pays at a site where distance does not tell: on a lane with a cost, or if it must stay put.

A *fare* is the cost of a unit of weight between a row and a site, in the objective's units. NaN says that the
distance decides as usual, and infinity that the pair is barred.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from ..._arrays import Floats, Indices, Mask

LANE = "lane"
"""The role, among the keys of some rows, of their `Lanes.origins`."""


class Lanes(NamedTuple):
    """A sparse table by rows. Rows with one id, such as the customers of one zone, share their lanes."""

    origins: Indices
    """For each row of the demand, or each supplier, the number of its id; −1 if the table has none for it."""
    starts: Indices
    """The lanes of the origin `o` are those from `starts[o]` up to `starts[o + 1]`."""
    sites: Indices
    values: Floats
    n_sites: int

    @classmethod
    def of(cls, table: Floats) -> Self:
        """The inverse of `dense`."""
        rows, sites = np.nonzero(~np.isnan(table))
        starts = np.searchsorted(rows, np.arange(len(table) + 1))
        return cls(np.arange(len(table)), starts, sites, table[rows, sites], table.shape[1])

    def dense(self, rows: Indices | slice) -> Floats:
        """The money from each of some rows to each site, and NaN where the table has no lane."""
        return self.between(self.origins[rows], np.arange(self.n_sites))

    def between(self, origins: Indices, sites: Indices) -> Floats:
        """Likewise from some origins to some sites, either of which may be −1."""
        counts = np.where(origins < 0, 0, self.starts[origins + 1] - self.starts[origins])
        owners = np.repeat(np.arange(len(origins)), counts)
        lanes = np.repeat(self.starts[origins] + counts - np.cumsum(counts), counts) + np.arange(len(owners))
        wanted, repeats = np.unique(sites, return_inverse=True)
        # The lanes to all the other sites go to a last column, which is dropped.
        columns = np.full(self.n_sites + 1, len(wanted))
        columns[wanted] = np.arange(len(wanted))
        table = np.full((len(origins), len(wanted) + 1), np.nan)
        table[owners, columns[self.sites[lanes]]] = self.values[lanes]
        return table[:, repeats]


@dataclass(frozen=True, eq=False)
class Tariff:
    """The fares to some sites. Rows are known by their keys, and without those are not bound."""

    ids: Indices
    columns: Indices
    """For each site, its number in `lanes`, or −1."""
    lanes: Lanes | None = None
    rate: float | None = None
    """Money for a unit of the objective. Without it, a pair that has no lane is barred."""
    role: str = ""
    """That of the keys which name the site that a row must keep."""
    codes: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    """The keys that bind, in rising order."""
    keepers: Mask | None = None
    """For each of the `codes` and each site, whether the site may serve such a row."""

    def at(self, sites: Indices) -> Self:
        keepers = None if self.keepers is None else self.keepers[:, sites]
        return replace(self, ids=self.ids[sites], columns=self.columns[sites], keepers=keepers)

    def keys_of(self, numbers: Indices, keys: Mapping[str, Indices]) -> Mapping[str, Indices]:
        """The keys of the rows with these numbers, with their lanes added."""
        return keys if self.lanes is None else {**keys, LANE: self.lanes.origins[numbers]}

    def is_kept(self, keys: Mapping[str, Indices], n_rows: int) -> Mask:
        if self.keepers is None or self.role not in keys:
            return np.zeros(n_rows, bool)
        return np.isin(keys[self.role], self.codes)

    def fares(self, keys: Mapping[str, Indices], n_rows: int) -> Floats:
        """A table with a row for each row, and a column for each site."""
        if self.lanes is None or LANE not in keys:
            fares = np.full((n_rows, len(self.columns)), np.nan)
        elif self.rate is None:
            fares = self.lanes.between(keys[LANE], self.columns)
            fares[np.isnan(fares)] = np.inf
        else:
            fares = self.lanes.between(keys[LANE], self.columns) / self.rate
        if self.keepers is not None and len(kept := np.flatnonzero(self.is_kept(keys, n_rows))):
            allowed = self.keepers[np.searchsorted(self.codes, keys[self.role][kept])]
            fares[kept] = np.where(allowed, fares[kept], np.inf)
        return fares
