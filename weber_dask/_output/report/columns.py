"""Tables of text and numbers, and their division into parts that fit a sheet of paper."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Floats, Indices
from .numbers import aligned, percent, printable, told_apart

_LETTERS_ON_PAPER = 124
LONGEST_UNBROKEN = 18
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
    tints: Sequence[int] | None = None
    """The strength of a colour behind each cell, from −100 for one colour to 100 for another."""

    @property
    def letters(self) -> int:
        longest = max(map(len, [*self.texts, *self.title.split()]), default=0)
        return 3 + (min(longest, LONGEST_UNBROKEN) if self.ranks is None else longest)


@dataclass(frozen=True)
class Table:
    columns: Sequence[Column]
    remark: str = ""
    n_leading: int = 1
    """How many columns say what a row is about. They stay in view."""
    keys: Sequence[int | str] = ()
    """The site, the group or the step of each row."""
    starts: Sequence[int] = ()
    """The columns from each of these to the next stay together on paper, if they can."""

    def parts(self) -> list["Table"]:
        """For paper. Each repeats the leading columns."""
        leading, groups = self.columns[: self.n_leading], list[list[Column]]([[]])
        if sum(column.letters for column in self.columns) <= _LETTERS_ON_PAPER:
            return [self]
        for index, column in enumerate(self.columns[self.n_leading :], self.n_leading):
            stop = min((start for start in self.starts if start > index), default=len(self.columns))
            coming = self.columns[index:stop] if index in self.starts else [column]
            if (
                groups[-1]
                and sum(own.letters for own in (*leading, *groups[-1], *coming)) > _LETTERS_ON_PAPER
            ):
                groups.append([])
            groups[-1].append(column)
        return [replace(self, columns=[*leading, *group]) for group in groups]


def names(title: str, texts: Sequence[str]) -> Column:
    """A user's texts. If they all spell numbers, they sort as numbers."""
    title, shown = printable(title, 40), told_apart(texts, 80)
    try:
        values = np.array([text or "nan" for text in texts], dtype=float)
    except ValueError:
        return Column(title, shown)
    return numbers(title, values, shown) if np.isfinite(values).any() else Column(title, shown)


def figures(title: str, texts: Sequence[str]) -> Column:
    """Numbers of different kinds, one under another, which there is no sense in sorting."""
    return Column(title, texts, ranks=[])


def numbers(title: str, values: Floats | Indices, texts: Sequence[str] | None = None) -> Column:
    ranks = np.where(np.isnan(values), -1, np.unique(values, return_inverse=True)[1])
    return Column(title, aligned(values.tolist()) if texts is None else texts, ranks.tolist())


def amounts(title: str, values: Floats | Indices, digits: int = 3) -> Column:
    return replace(numbers(title, values, aligned(values.tolist(), digits)), is_amount=True)


def shares(title: str, values: Floats, full_bar: float | None = 1.0) -> Column:
    """`full_bar` is the share whose bar fills its cell. With None there are no bars."""
    texts = ["–" if np.isnan(share) else percent(share, padded=True) for share in values]
    lengths = np.rint(100 * (np.nan_to_num(values) / (full_bar or 1)).clip(0, 1)).astype(int).tolist()
    return replace(numbers(title, values, texts), bars=None if full_bar is None else lengths, is_amount=True)


def largest(values: Floats) -> float:
    return float(np.nan_to_num(values).max(initial=0))
