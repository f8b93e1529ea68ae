"""The pairs of a table, kept on disk in the order of their points, with those that it implies."""

import tempfile
from collections.abc import Callable, Collection, Iterator
from functools import cached_property
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ..._arrays import Floats, Indices
from ..._errors import InputError
from .. import limits
from ..remarks import Remarks, listed, shown
from .cells import noun_of
from .ids import plain_id, refuse_lookalikes

_PAIR = np.dtype([("point", np.int64), ("site", np.int32), ("value", np.float64)])
_PAIRS_AT_ONCE = 1 << 20
_MOST_MISSPELT = 10


class PairStore:
    """Pairs are added in any order, and then read back by point.

    An absent distance is infinite, so those are not kept. An infinite cost is, as it bars its lane.
    """

    def __init__(self, name: str, role: str, remarks: Remarks) -> None:
        self.name, self._role, self.remarks = name, role, remarks
        self.unit_name: str | None = None
        self.is_long = False
        self.points: dict[str, int] = {}
        """The number of each id. It stays empty if rows go by their position."""
        self.sites: dict[str, int] = {}
        self.doubtful: list[str] = []
        """The columns of a wide table that may be no sites."""
        self.n_points = 0
        self._largest = np.zeros(0)
        """The two largest values that differ."""
        self._file: IO[bytes] = tempfile.TemporaryFile()  # noqa: SIM115

    def __del__(self) -> None:
        self._file.close()

    def add(self, points: Indices, sites: Indices, values: Floats) -> None:
        pairs = np.empty(len(points), _PAIR)
        pairs["point"], pairs["site"], pairs["value"] = points, sites, values
        self._file.seek(0, 2)
        self._file.write(pairs[values < np.inf if self._role == "distances" else ~np.isnan(values)].tobytes())
        if self._role != "distances":  # Those stay on disk.
            limits.check_count(self._file.tell() // _PAIR.itemsize, limits.LANES, self.name, "lanes")
        self.n_points = max(self.n_points, int(points.max(initial=-1)) + 1)
        top = values.max(where=values < np.inf, initial=0)
        self._largest = np.unique([*self._largest, top, values.max(where=values < top, initial=0)])[-2:]

    def add_rows(self, first: int, table: Floats, *, turned: bool = False) -> None:
        """Add the rows of a matrix, of which the first has this number. If `turned`, they are the sites."""
        step = max(1, _PAIRS_AT_ONCE // table.shape[1])
        for top in range(0, len(table), step):
            rows, columns = np.indices((part := table[top : top + step]).shape).reshape(2, -1)
            rows += first + top
            self.add(columns if turned else rows, rows if turned else columns, part.ravel())

    def unused_points(self, ids: Collection[str], whose: str) -> list[str]:
        """The points that another table's `ids` lack, unless they are only spelt otherwise there."""
        refuse_lookalikes(unused := [text for text in self.points if text not in ids], ids, self.name, whose)
        return unused

    def drop_sentinel(self) -> None:
        """Routers and modellers write a huge round number where there is no way."""
        if len(self._largest) < 2 or not self._largest[0] or not _is_sentinel(*self._largest):
            return
        sentinel = self._largest[1]
        self._rewrite(lambda pairs: np.putmask(pairs["value"], pairs["value"] == sentinel, np.inf))
        self.remarks.note(f"In {self.name}, {sentinel:,.15g} was taken to mean that there is no way.")

    def merge_lookalike_sites(self) -> None:
        """Names that differ only as typed names do are one site, unless some point has a pair with each."""
        alike: dict[str, list[str]] = {}
        for text in self.sites:
            alike.setdefault(plain_id(text), []).append(text)
        groups = [texts for texts in alike.values() if len(texts) > 1]
        kept = {text: text for text in self.sites}
        for texts in groups:
            numbers = [self.sites[text] for text in texts]
            # Generated codes may well differ in nothing but their case, and then many do.
            if len(groups) <= _MOST_MISSPELT and self._counts_of(numbers).max(initial=0) <= 1:
                commonest = max(texts, key=lambda text: self._counts_of([self.sites[text]]).sum())
                kept |= dict.fromkeys(texts, commonest)
                self.remarks.note(f"In {self.name}, {listed(texts)} were taken for one site.")
            else:
                self.remarks.warn(
                    f"{self.name} has sites that are spelt nearly alike, and count as different: "
                    f"{listed(texts)}."
                )
        if any(text != own for text, own in kept.items()):
            self.sites = {text: number for number, text in enumerate(dict.fromkeys(kept.values()))}
            renumbered = np.array([self.sites[own] for own in kept.values()], np.int32)
            self._rewrite(lambda pairs: np.copyto(pairs["site"], renumbered[pairs["site"]]))

    def _counts_of(self, sites: list[int]) -> Indices:
        """For each point that has a pair with any of some sites, how many."""
        points = [pairs["point"][np.isin(pairs["site"], sites)] for pairs in self._chunks()]
        return np.unique(np.concatenate([np.empty(0, np.int64), *points]), return_counts=True)[1]

    def _rewrite(self, change: Callable[[NDArray[Any]], None]) -> None:
        """Change the pairs in place, a chunk at a time."""
        with self._file as old:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
            for pairs in map(np.copy, self._chunks(old)):
                change(pairs)
                self.add(pairs["point"], pairs["site"], pairs["value"])

    def complete_square(self, demand: Collection[str]) -> None:
        """Where points and sites are the same places, fill in the half or the diagonal that was left out."""
        places = list(dict.fromkeys([*self.points, *self.sites]))
        both = self.points.keys() & self.sites.keys()
        # The numbers of customers and of depots are alike by chance, so those must show more.
        by_chance = all(text.isdecimal() for text in self.sites)
        is_square = len(both) >= (len(places) - 2 if by_chance else len(places) / 2) and len(places) > 2
        is_half = is_square and self._mirror(places, by_chance)
        if is_half:
            self.remarks.note(f"{self.name} has each pair of places once, so it was taken to hold both ways.")
        own = [text for text in self.sites if text in self.points or text in demand]
        if by_chance and not is_half and not (own and len(own) == len(self.sites) == len(self.points) > 2):
            return
        points = np.array([self.points.setdefault(text, len(self.points)) for text in own], np.int64)
        sites = np.array([self.sites[text] for text in own], np.int64)
        point_of = np.full(len(self.sites), -1)
        point_of[sites] = points
        if own and not any((pairs["point"] == point_of[pairs["site"]]).any() for pairs in self._chunks()):
            self.add(points, sites, np.zeros(len(own)))
            self.remarks.note(f"{self.name} has no distance from a place to itself, which was taken to be 0.")

    def _mirror(self, places: list[str], by_chance: bool) -> bool:
        """Add the other half, if no pair has a distance both ways. That half may be empty, or all zeros."""
        n, number = len(places), {text: place for place, text in enumerate(places)}
        place_of_site = np.array([number[text] for text in self.sites])

        def ends(pairs: NDArray[Any]) -> Indices:
            """One number for a pair of places, whichever way it goes."""
            one, other = pairs["point"], pairs["site"]
            return np.asarray(np.minimum(one, other) * n + np.maximum(one, other))

        kept, seen = [], np.empty(0, np.int64)
        for pairs in map(np.copy, self._chunks()):
            pairs["site"] = place_of_site[pairs["site"]]
            kept.append(pairs)
            is_given = (pairs["value"] > 0) & (pairs["point"] != pairs["site"])
            seen = np.sort(np.append(seen, ends(pairs[is_given])))
            if (np.diff(seen) == 0).any():
                return False
        pairs = np.concatenate(kept)
        is_full = len(seen) > 100 or (len(seen) >= 0.9 * n * (n - 1) / 2 and n > 3)
        has_diagonal = pairs["value"][pairs["point"] == pairs["site"]].any()
        if len(seen) < 3 or (by_chance and (has_diagonal or not is_full)):
            return False
        pairs = pairs[np.argsort(-pairs["value"], kind="stable")]
        pairs = pairs[np.unique(ends(pairs), return_index=True)[1]]
        self._file.truncate(0)
        self.points, self.sites = number, dict(number)
        self.add(pairs["point"], pairs["site"], pairs["value"])
        pairs = pairs[pairs["point"] != pairs["site"]]
        self.add(pairs["site"], pairs["point"], pairs["value"])
        return True

    def _chunks(self, file: IO[bytes] | None = None) -> Iterator[NDArray[Any]]:
        (file := file or self._file).seek(0)
        while len(pairs := np.frombuffer(file.read(_PAIRS_AT_ONCE * _PAIR.itemsize), _PAIR)):
            yield pairs

    @cached_property
    def counts(self) -> Indices:
        """The number of pairs of each point. None can be added once it has been asked for."""
        counts = np.zeros(max(self.n_points, len(self.points)), np.int64)
        for pairs in self._chunks():
            np.add.at(counts, pairs["point"], 1)
        return counts

    @cached_property
    def width(self) -> int:
        """The length of a row: one for each site, or less if the rows are as `SparseMatrix` takes them."""
        return min(2 * int(self.counts.max(initial=1)), len(self.sites))

    def pairs_of(self, points: Indices) -> tuple[Indices, Indices, Floats]:
        """For each pair of these points: its point's place among them, its site and its value."""
        counts = np.where(points < 0, 0, self.counts[points])
        owners = np.repeat(np.arange(len(points)), counts)
        starts, stored = self._sorted
        pairs = stored[starts[points][owners] + _ranks(owners)]
        pairs = pairs[np.lexsort([pairs["site"], owners])]
        is_new = np.ones(len(pairs), bool)
        is_new[1:] = (np.diff(owners) != 0) | (np.diff(pairs["site"]) != 0)
        if len(twice := pairs[~is_new & (pairs["value"] != np.roll(pairs["value"], 1))]):
            point, site = list(self.points)[twice["point"][0]], list(self.sites)[twice["site"][0]]
            pair = f"{noun_of(self._role)} from {shown(point)} to {shown(site)}"
            raise InputError(f"{self.name} has more than one {pair}.", parameter=self._role)
        return owners[is_new], pairs["site"][is_new].astype(np.int64), pairs["value"][is_new]

    def rows(self, points: Indices) -> Floats:
        """The rows of these points, as `MatrixTable` lays them out."""
        owners, sites, values = self.pairs_of(points)
        rows = np.full((len(points), self.width), np.inf)
        if self.width == len(self.sites):
            rows[owners, sites] = values
        else:
            rows[:, : self.width // 2], ranks = 0, _ranks(owners)
            rows[owners, ranks], rows[owners, self.width // 2 + ranks] = sites, values
        return rows

    @cached_property
    def _sorted(self) -> tuple[Indices, NDArray[Any]]:
        """Where each point's pairs start, and the pairs. It is a counting sort, from one file to another."""
        starts = np.cumsum(self.counts) - self.counts
        with tempfile.TemporaryFile() as file:
            stored, free = np.memmap(file, _PAIR, "w+", shape=int(self.counts.sum()) + 1), starts.copy()
        for pairs in self._chunks():
            pairs = pairs[np.argsort(pairs["point"], kind="stable")]
            points, firsts, counts = np.unique(pairs["point"], return_index=True, return_counts=True)
            stored[np.repeat(free[points] - firsts, counts) + np.arange(len(pairs))] = pairs
            free[points] += counts
        self._file.close()
        return starts, stored


def _ranks(owners: Indices) -> Indices:
    """For each of some numbers in rising order, how many equal ones come before it."""
    return np.arange(len(owners)) - np.searchsorted(owners, owners)


def _is_sentinel(next_largest: float, largest: float) -> bool:
    """Whether a value is all nines, a power of ten or an integer's limit in some unit, and stands alone."""
    if largest >= 9999 and set(f"{largest:.15g}") <= set("9."):
        return largest > 2 * next_largest
    integers = np.outer(2.0 ** np.array([15, 16, 31, 32, 63, 64]), [1, 1 / 60, 1 / 3600, 1 / 1609.344])
    shifts = np.log10(largest / np.append(integers, [1, 999]))
    is_round = largest >= 999 and (np.abs(shifts - shifts.round()) < 2e-5).any()
    return bool(largest > (10 if is_round else 1e6) * next_largest)
