"""Tables of text and numbers, and their division into parts that fit a sheet of paper."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Floats, Indices
from .numbers import aligned, percent

_LETTERS_ON_PAPER = 124
_LONGEST_UNBROKEN = 18
"""Longer text wraps on paper."""


@dataclass(frozen=True)
class Column:
    title: str
    texts: Sequence[str]
    ranks: Sequence[int] | None = None
    """For numbers, the order to sort by, which their rounded texts have lost. A missing number has -1."""
    bars: Sequence[int] | None = None
    """The length of a bar behind each cell, in percent."""
    is_amount: bool = False
    """Whether a reader looks for the largest first."""

    @property
    def letters(self) -> int:
        longest = max(map(len, [*self.texts, *self.title.split()]), default=0)
        return 3 + (min(longest, _LONGEST_UNBROKEN) if self.ranks is None else longest)


@dataclass(frozen=True)
class Table:
    keys: Sequence[int]
    """The site, or the k, of each row."""
    columns: Sequence[Column]
    remark: str = ""
    n_leading: int = 1
    """How many columns say what a row is about. They stay in view."""

    def parts(self, starts: Sequence[int] = ()) -> list["Table"]:
        """Each repeats the leading columns. Those between two `starts` stay together if they can."""
        leading, groups = self.columns[: self.n_leading], list[list[Column]]([[]])
        if sum(column.letters for column in self.columns) <= _LETTERS_ON_PAPER:
            return [self]
        for index, column in enumerate(self.columns[self.n_leading :], self.n_leading):
            stop = min((start for start in starts if start > index), default=len(self.columns))
            coming = self.columns[index:stop] if index in starts else [column]
            if (
                groups[-1]
                and sum(own.letters for own in (*leading, *groups[-1], *coming)) > _LETTERS_ON_PAPER
            ):
                groups.append([])
            groups[-1].append(column)
        return [
            replace(self, columns=[*leading, *group], remark=self.remark * (group is groups[-1]))
            for group in groups
        ]


def numbers(title: str, values: Floats | Indices, texts: Sequence[str] | None = None) -> Column:
    ranks = np.where(np.isnan(values), -1, np.unique(values, return_inverse=True)[1])
    return Column(title, aligned(values.tolist()) if texts is None else texts, ranks.tolist())


def amounts(title: str, values: Floats | Indices, digits: int = 3) -> Column:
    return replace(numbers(title, values, aligned(values.tolist(), digits)), is_amount=True)


def shares(title: str, values: Floats, *, bars: bool = True) -> Column:
    column = numbers(
        title, values, ["–" if np.isnan(share) else percent(share, padded=True) for share in values]
    )
    known = np.nan_to_num(values)
    lengths = np.rint(100 * known / (known.max() or 1)).astype(int).tolist()
    return replace(column, bars=lengths if bars else None, is_amount=True)
